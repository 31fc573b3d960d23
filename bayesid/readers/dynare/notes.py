"""Warnings about things in a file that Dynare accepts, and that its author may not have meant."""

import warnings
from collections.abc import Iterator
from pathlib import Path

from bayesid.errors import BayesidWarning
from bayesid.model.model import Model
from bayesid.readers.dynare.contents import Contents


def give_notes(contents: Contents, model: Model, steady_file: Path | None) -> None:
    for note in _notes(contents, model, steady_file):
        warnings.warn(note, BayesidWarning, stacklevel=4)
    model.warn_of_frozen(list(dict.fromkeys([*(model.chosen or ()), *model.overrides])))


def _notes(contents: Contents, model: Model, steady_file: Path | None) -> Iterator[str]:
    if skipped := contents.calibration.matlab.skipped:
        lines = "1 MATLAB line" if len(skipped) == 1 else f"{len(skipped)} MATLAB lines"
        yield f"{skipped[0]}: skipped {lines} from here on, which the model does not depend on."
    if steady_file:
        yield (
            f"{steady_file} is not run. The steady state is solved from initval, and the "
            "parameters that the file would recompute stay fixed."
        )
    for name, where in contents.settled.shadowed.items():
        if model.uses(name) and name not in model.overrides:
            yield (
                f"{where}: this does not set the parameter {name}, since Dynare hands a whole line "
                "to MATLAB when it starts with an undeclared name. Give it a line of its own."
            )
    if contents.ignored_change:
        yield (
            f"{contents.ignored_change}: this is ignored. Values and shocks are those in force at "
            "the file's first stoch_simul, estimation or identification."
        )
    if contents.model.declared_linear and not model.equations.is_linear:
        yield (
            f"{contents.model.where}: the model is declared linear but is not. It is linearised "
            "around its steady state."
        )
    if "mode_file" in contents.options:
        yield (
            f"{contents.options['mode_file'].locate()}: mode_file is not read. The point comes "
            "from the calibration and estimated_params."
        )
    if "endogenous_prior" in contents.options:
        yield (
            f"{contents.options['endogenous_prior'].locate()}: endogenous_prior is not applied. "
            "The priors are those of estimated_params alone."
        )
    for name in model.chosen or ():
        if not model.uses(name):
            yield f"{model.locate(name)}: {name} is estimated, but nothing in the model uses it."
