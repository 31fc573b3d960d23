"""The exact check: the algebra bounds the equivalent set from above, verified points from below."""

import contextlib

import numpy as np

from bayesid.checks.exact import wording
from bayesid.checks.exact.proof import Proof, Prover
from bayesid.checks.exact.rescaling import simplest_form
from bayesid.checks.exact.rivals import Rivals, across_ridges, rivals_of
from bayesid.checks.exact.singular import Singular
from bayesid.checks.finding import Evidence, Finding, Verdict, VerdictEntry
from bayesid.equivalence.admissible import comparable_form
from bayesid.equivalence.comparison import Comparison, EquivalentPoint, deadline_after
from bayesid.equivalence.fields import PrecisionLost
from bayesid.equivalence.ridge import Ridge, distant_points, far_along, points_along, ridge_through
from bayesid.equivalence.sentences import describe, listed
from bayesid.errors import NotApplicable, OutOfTime
from bayesid.model.model import Model
from bayesid.solution.stationary_form import differencing_notes


def exact(model: Model, *, time_limit: float = 120.0, random_seed: int | None = None) -> Finding:
    """Find every parameter value that gives the observables the point's distribution.

    A parameter is `identified` when a Gröbner basis shows that no admissible equivalent point
    changes it. The other verdicts rest on points whose moments match to 30 digits or more.

    Parameters
    ----------
    model : Model
    time_limit : float
        Seconds. When they run out, the parameters that no finished stage fixes are `inconclusive`.
    random_seed : int, optional
        Chooses the primes and the random test points.

    Returns
    -------
    Finding
        Its `details` hold the `dimension` of the equivalent set at the point, its `equations` and
        `points_along` it, the twins as `equivalent_points`, the `rejected` solutions, and the
        `proof`. Its `files` hold Singular's input.

    Raises
    ------
    NotApplicable
        If Singular is missing or fails, or nothing is shown in time.

    References
    ----------
    Kocięcki and Kolasa, "A framework to analyze identification in DSGE models", Theorem 1.
    """
    deadline, rng = deadline_after(time_limit), np.random.default_rng(random_seed)
    original, model = model, comparable_form(model)
    singular = Singular(deadline)
    try:
        comparison = Comparison(model, deadline)
        ridge = ridge_through(comparison, rng)
        prover = Prover(simplest_form(comparison), singular, rng)
        proof = prover.prove()
    except OutOfTime:
        raise _out_of_time(time_limit) from None
    except (PrecisionLost, ZeroDivisionError, np.linalg.LinAlgError) as error:
        raise NotApplicable(
            f"the model is too close to a degenerate one at this point: {error}.",
            "move the point a little with --set, or rely on the search check.",
        ) from error
    rivals = rivals_of(proof, comparison, ridge, rng)
    parameters = {
        name: _verdict(name, comparison, ridge, proof, rivals) for name in model.estimated
    }
    verdicts = [entry["verdict"] for entry in parameters.values()]
    if not (proof.finished or Verdict.IDENTIFIED in verdicts or rivals.twins):
        raise _out_of_time(time_limit)

    equations = wording.equations_of(proof, ridge, rivals.live)
    scripts, along = list(singular.scripts), points_along(comparison, ridge)
    others: list[EquivalentPoint] = []
    with contextlib.suppress(OutOfTime), singular.using(0.25):
        comparison.deadline = singular.deadline
        starts = [comparison.own, *rivals.twins[:2]] if ridge.dimension else []
        for source in (
            *(far_along(comparison, ridge, x) for x in starts),
            across_ridges(proof, comparison, ridge, rivals, rng),
        ):
            for found in source:
                others.append(found)
    squared = prover.structure.squared
    details = {
        "dimension": ridge.dimension,
        "moving": list(ridge.moving),
        "equations": equations,
        "points_along": [found.values for found in along],
        "equivalent_points": [twin.values for twin in rivals.twins],
        "distant_points": distant_points(comparison, rivals.twins, [*others, *along]),
        "rejected": [{"values": dict(r.values), "reason": r.reason} for r in rivals.rejected],
        "proof": {
            "finished": proof.finished,
            "primes": list(proof.primes),
            "digits": list(proof.digits),
            "form": str(proof.scope.form),
            "all_regimes": proof.scope.is_complete,
            "assumptions": list(wording.ASSUMPTIONS),
            "unknowns": [f"{name}^2" if name in squared else name for name in model.estimated],
        },
    }
    files = {"exact.sing": wording.referee_script(model, squared, scripts)}
    notes = (
        *differencing_notes(original),
        *describe(comparison, ridge, rivals.twins, rivals.rejected),
        *wording.evidence_notes(proof, parameters, comparison.is_rounded),
    )
    return Finding("exact", "global", parameters, details, notes, files=files)


def _verdict(
    name: str, comparison: Comparison, ridge: Ridge, proof: Proof, rivals: Rivals
) -> VerdictEntry:
    def doubt(reason: str) -> VerdictEntry:
        return {"verdict": Verdict.INCONCLUSIVE, "reason": reason, "doubt": True}

    if name in ridge.moving:
        return {"verdict": Verdict.NOT_IDENTIFIED}
    is_flat = ridge.is_singular and name in ridge.flat
    if is_flat and comparison.is_rounded:
        return doubt(
            "the moments are flat in it to 13 digits, so the answer may hang on how the point's "
            "values were rounded"
        )
    open_in = [case for case in rivals.live if name not in case.values or name in case.changed]
    if any(name in twin.moved for twin in rivals.twins):
        if all(name in case.values for case in rivals.live) or not ridge.is_singular:
            return {"verdict": Verdict.LOCALLY_IDENTIFIED}
        return doubt("it differs at a twin, and may also move near the point")
    own = [case for case in rivals.live if not case.changed]
    if not own or all(set(ridge.moving) & set(case.values) for case in own):
        return doubt("the algebra misses equivalent points that were found numerically")
    if not open_in:
        is_exact = name in proof.fixed_exactly and not comparison.is_rounded
        evidence = Evidence.PROVED if is_exact else Evidence.COMPUTED
        return {
            "verdict": Verdict.IDENTIFIED,
            "evidence": evidence if proof.scope.is_complete else Evidence.SEARCHED,
        }
    for case in open_in:
        if len(case.values) == len(comparison.model.estimated):
            return doubt(
                f"a solution could be neither verified nor ruled out: {listed(case.changed)}"
            )
    if proof.finished and not all(case.is_cut_short for case in open_in):
        return doubt(
            "the equations have solutions at which it differs, and they could be neither verified "
            "nor shown to be inadmissible"
        )
    reason = "the algebra was not finished in time, and no finished stage fixes it"
    return {"verdict": Verdict.INCONCLUSIVE, "reason": reason}


def _out_of_time(time_limit: float) -> NotApplicable:
    return NotApplicable(
        f"nothing was proved within {time_limit:g} s and 4 GB.",
        "allow more time, fix some parameters, or rely on the search check.",
    )
