"""Warnings of what is not followed in a file, and of what its author may not have meant."""

import warnings
from collections.abc import Iterator
from pathlib import Path

from bayesid.errors import BayesidWarning, InputError
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.model.source import command_options
from bayesid.observables.seam import solution_at
from bayesid.readers.dynare.contents import Contents
from bayesid.readers.dynare.keywords import SIMULATIONS
from bayesid.solution.restrictions import broken_restriction

_FILTERS = ("hp_filter", "one_sided_hp_filter", "bandpass_filter", "bandpass")


def give_notes(contents: Contents, model: Model) -> None:
    notes = [
        *contents.notes,
        *_of_options(contents, model),
        *_of_matlab(contents, model),
        *_of_prior(contents, model),
    ]
    if contents.model.regime:
        notes.append(
            f"{contents.model.regime}: the model is taken in OccBin's reference regime, where no "
            "constraint binds. Periods in another regime may identify more."
        )
    if contents.model.complementarity:
        notes.append(
            f"{contents.model.complementarity}: as in Dynare's stochastic commands, the bound on "
            "this equation is ignored."
        )
    if contents.model.declared_linear and _is_nonlinear(model):
        notes.append(
            f"{contents.model.where}: the model is declared linear but is not. It is linearised "
            "around its steady state."
        )
    for note in notes:
        warnings.warn(note, BayesidWarning, stacklevel=4)
    model.warn_of_fixed_formulas(list(dict.fromkeys([*(model.chosen or ()), *model.overrides])))


def _is_nonlinear(model: Model) -> bool:
    return has_equations(model.equations) and not model.equations.is_linear


def _of_options(contents: Contents, model: Model) -> Iterator[str]:
    analysis, options = contents.analysis, contents.options
    reports_moments = analysis is None or analysis.keyword in SIMULATIONS
    yield from options.review(() if reports_moments or model.restrictions.moments else _FILTERS)
    yield from options.notes
    if model.estimation.datafile is None:  # or else reading the data reports them
        for field, cause, fix, where in model.estimation.unknown:
            if field == "datafile":
                yield f"{where}: {cause} To use the data, {fix}"
    if analysis and analysis.keyword == "method_of_moments":
        yield (
            f"{analysis.where}: method_of_moments is not followed. The checks judge all that the "
            "observables can tell, and what it matches may tell less: pass --moments "
            "matched_moments or matched_irfs to judge that."
        )
    for command in (
        [analysis] if analysis is contents.estimation else [analysis, contents.estimation]
    ):
        order = command and command_options(command.head).get("order")
        if not (command and order) or order.text == "1" or not _is_nonlinear(model):
            continue
        if command.keyword == "estimation":
            yield (
                f"{order.locate()}: order={order.text} asks for a particle filter. The likelihood "
                "here is that of the first-order solution, and the checks are at first order "
                "unless --order is given."
            )
        elif command.keyword != "identification":
            yield (
                f"{order.locate()}: order={order.text} is not followed. The model is solved and "
                "checked at first order, unless --order is given."
            )


def _of_matlab(contents: Contents, model: Model) -> Iterator[str]:
    # A line that could set a value in use is refused, and one that could set an option is named.
    settled, problems = contents.settled, contents.calibration.matlab.problems
    skipped = [x for x in problems if str(x.where) not in contents.edited]
    may_matter = (
        settled.from_results
        or settled.workspace.used_supplies
        or model.estimation.unknown
        or any(setting.value is None for setting in contents.options.settings.values())
    )
    for problem in skipped[:3]:
        yield (
            f"{problem.where}: {problem.cause} The line is skipped"
            f"{'' if may_matter else ', and the model does not depend on it'}."
        )
    if more := len({str(x.where) for x in skipped[3:]}):
        yield f"{skipped[3].where}: skipped {more} more MATLAB line{'s' * (more > 1)} from here on."
    folder, data = contents.calibration.matlab.folder, model.estimation.datafile
    if data and any(folder.key(Path(f"{data}{x}")) in folder.written for x in ("", ".mat")):
        yield (
            f"{data}: the model file writes these data itself, which is never done here. Any such "
            "file is read as an earlier run left it."
        )
    if settled.from_results:
        yield (
            f"{settled.results_file}: the MATLAB code cannot be followed, so "
            f"{', '.join(settled.from_results)} are taken from these results. They are frozen as "
            "that run of Dynare left them, whatever has changed since, and under --set."
        )
    for name, where in contents.settled.shadowed.items():
        if model.uses(name) and name not in model.overrides:
            yield (
                f"{where}: this does not set the parameter {name}, since Dynare hands a whole line "
                "to MATLAB when it starts with an undeclared name. Give it a line of its own."
            )


def _of_prior(contents: Contents, model: Model) -> Iterator[str]:
    for name in model.chosen or ():
        if not model.uses(name):
            yield f"{model.locate(name)}: {name} is estimated, but nothing in the model uses it."
    if contents.options.is_on("prior_trunc"):
        for name, prior in model.priors.items():
            whole = (contents.estimated.entries or {})[name].prior(name, 0) or prior
            values = {table[name] for table in (model.initial, model.calibration) if name in table}
            for x in values:
                if whole.lower < x < whole.upper and not prior.lower <= x <= prior.upper:
                    yield (
                        f"{model.locate(name)}: prior_trunc cuts the prior of {name} to "
                        f"[{prior.lower:.4g}, {prior.upper:.4g}], which leaves out its value {x:g}."
                    )
    if model.restrictions:
        try:
            with warnings.catch_warnings(action="ignore", category=BayesidWarning):
                broken = broken_restriction(solution_at(model))
        except InputError:
            return  # the first use of the model reports it
        if broken:
            yield f"{broken}. The prior rules out the file's own point."
