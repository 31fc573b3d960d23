"""The parameter to fix, and the observable to add, that lift a weak parameter most."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesid.diagnosis.remedies.observing import is_singular
from bayesid.diagnosis.remedies.trials import Judge, Trial
from bayesid.diagnosis.verdicts import Findings
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name
from bayesid.observables.seam import solution_at
from bayesid.support.formats import listed

#: An observable that would leave no likelihood gets an error, of this share of variance.
NOISE = 0.1
#: A change is worth naming if it cuts the periods needed to this share.
_WORTHWHILE = 0.5
#: The information's cost grows as the observables' cube, so no more are added in one trial.
_MOST_AT_ONCE = 20


def ways_to_strengthen(
    model: Model, table: Findings, weak: Sequence[str], judge: Judge
) -> tuple[list[dict[str, Any]], list[str]]:
    """The best remedy of each kind for each weak parameter, each verified by `strength`. Notes."""
    partners = (table.entry("strength", name).get("best_to_fix") for name in weak)
    trials = [
        judge.run(Trial({"fix": [partner]}, model.fix(partner)), "strength")
        for partner in dict.fromkeys(filter(None, partners))
    ]
    notes, sds = [], _further_variables(model)
    is_few = 0 < len(sds) <= _MOST_AT_ONCE
    everything = judge.run(_observing(model, sds), "strength") if is_few else None
    hopeless = [name for name in weak if everything and everything.table.weakness(name).weak]
    singles = [_observing(model, {name: sd}) for name, sd in sds.items()]
    # One series that is observed without error can tell more than all of them with errors.
    singles = [x for x in singles if len(hopeless) < len(weak) or not x.change["measurement_error"]]
    trials += [judge.run(trial, "strength") for trial in judge.affordable(singles)]
    hopeless = [p for p in hopeless if all(x.table.weakness(p).weak for x in singles)]
    if hopeless:
        notes.append(
            f"No observable would help {listed(hopeless)} enough: the model is at fault. Even with "
            f"every variable observed, with errors of {NOISE:.0%} of the variance, it stays weak."
        )
    if judge.ran_out:
        notes.append("Not every remedy for weakness was tried. --time-limit allows more.")
    best = (_best(name, kind, table, trials) for name in weak for kind in ("fix", "observe"))
    return [remedy for remedy in best if remedy], notes


def _best(name: str, kind: str, table: Findings, trials: Sequence[Trial]) -> dict[str, Any] | None:
    after = {trial: trial.table.weakness(name) for trial in trials if kind in trial.change}
    periods = {trial: x.periods_needed for trial, x in after.items() if x.periods_needed}
    before = table.weakness(name)
    trial = min(periods, key=periods.__getitem__, default=None)
    if trial is None or periods[trial] > _WORTHWHILE * (before.periods_needed or np.inf):
        return None
    return {
        "parameter": name,
        **trial.change,
        "prior_share_before": before.prior_share,
        "prior_share": after[trial].prior_share,
        "weak": after[trial].weak,
        "periods": periods[trial],
        "verified_by": list(trial.findings),
    }


def _further_variables(model: Model) -> dict[str, float]:
    """Each unobserved variable that moves, with its sd or, given a unit root, its forecast's."""
    space = solution_at(model).variables
    variances = np.diag(space.autocovariances(0)[0])
    variances = np.where(np.isnan(variances), (space.responses(2) ** 2).sum(axis=(0, 2)), variances)
    least = 1e-20 * np.nanmax(variances, initial=0)
    pairs = zip(model.equations.declared, variances.tolist(), strict=False)
    return {y: x**0.5 for y, x in pairs if x > least and y not in model.observables}


def _observing(model: Model, sds: Mapping[str, float]) -> Trial:
    changed = replace(model.observe(*model.observables, *sds), chosen=model.estimated)
    errors = {}
    if len(sds) > 1 or is_singular(changed):
        errors = {y: NOISE**0.5 * sd for y, sd in sds.items()}
        sizes = {stderr_name(y): sd for y, sd in errors.items()}
        changed = replace(
            changed,
            noisy=tuple(dict.fromkeys((*model.noisy, *sds))),
            parameters=tuple(dict.fromkeys((*model.parameters, *sizes))),
            overrides={**model.overrides, **sizes},
        )
    change = {"observe": list(changed.observables), "added": list(sds)}
    return Trial(change | {"measurement_error": errors}, changed)
