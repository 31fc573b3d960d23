"""The exact check: the algebra bounds the equivalent set from above, verified points from below."""

from typing import Any

import numpy as np

from bayesid.checks.exact import wording
from bayesid.checks.exact.proof import Proof, Prover
from bayesid.checks.exact.rescaling import simplest_form
from bayesid.checks.exact.rivals import Rivals, rivals_of
from bayesid.checks.exact.singular import Singular
from bayesid.checks.finding import Finding, Verdict
from bayesid.equivalence.admissible import require_stationary_point
from bayesid.equivalence.comparison import Comparison, deadline_after, is_rounded
from bayesid.equivalence.fields import PrecisionLost
from bayesid.equivalence.ridge import Ridge, points_along, ridge_through
from bayesid.equivalence.sentences import describe
from bayesid.errors import NotApplicable, OutOfTime
from bayesid.model.model import Model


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
        If Singular is missing or fails, nothing is proved in time, or an observable has a unit
        root.

    References
    ----------
    Kocięcki and Kolasa, "A framework to analyze identification in DSGE models", Theorem 1.
    """
    deadline, rng = deadline_after(time_limit), np.random.default_rng(random_seed)
    require_stationary_point(model)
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
    if not proof.finished and Verdict.IDENTIFIED not in verdicts:
        raise _out_of_time(time_limit)

    equations = wording.equations_of(proof, ridge, rivals.live)
    try:
        along = points_along(comparison, ridge)
    except OutOfTime:
        along = []
    squared = prover.structure.squared
    details = {
        "dimension": ridge.dimension,
        "moving": list(ridge.moving),
        "equations": equations,
        "points_along": along,
        "equivalent_points": rivals.twins,
        "rejected": rivals.rejected,
        "proof": {
            "finished": proof.finished,
            "primes": list(proof.primes),
            "digits": list(proof.digits),
            "form": str(proof.form),
            "assumptions": list(wording.ASSUMPTIONS),
            "unknowns": [f"{name}^2" if name in squared else name for name in model.estimated],
        },
    }
    files = {"exact.sing": wording.referee_script(model, squared, singular.scripts)}
    notes = _notes(model, ridge, proof, rivals)
    return Finding("exact", "global", parameters, details, notes, files=files)


def _verdict(
    name: str, comparison: Comparison, ridge: Ridge, proof: Proof, rivals: Rivals
) -> dict[str, Any]:
    def unclear(reason: str) -> dict[str, Any]:
        return {"verdict": Verdict.INCONCLUSIVE, "reason": reason}

    own = [case for case in rivals.live if not case.changed]
    if not own or all(set(ridge.moving) & set(case.values) for case in own):
        return unclear("the algebra misses equivalent points that were found numerically")
    if name in ridge.moving:
        return {"verdict": Verdict.NOT_IDENTIFIED}
    if ridge.is_singular and name in ridge.flat and is_rounded(comparison.model):
        return unclear(
            "the moments are flat in it to 13 digits, so the answer may hang on how the point's "
            "values were rounded"
        )
    has_few_values = all(name in case.values for case in rivals.live)
    if has_few_values and not any(name in case.changed for case in rivals.live):
        return {"verdict": Verdict.IDENTIFIED}
    if any(twin[name] != comparison.model.point[name] for twin in rivals.twins):
        if has_few_values or not ridge.is_singular:
            return {"verdict": Verdict.LOCALLY_IDENTIFIED}
        return unclear("it differs at a twin, and may also move near the point")
    if not proof.finished:
        return unclear("the Gröbner basis was not finished in time, and no finished stage fixes it")
    return unclear(
        "the equations have solutions at which it differs, and they could be neither verified "
        "nor shown to be inadmissible"
    )


def _notes(model: Model, ridge: Ridge, proof: Proof, rivals: Rivals) -> tuple[str, ...]:
    notes = describe(model, ridge, rivals.twins)
    if not proof.finished:
        notes.append("Time ran out, so `identified` rests on the stages that finished.")
    scope = "Rivals in another determinacy regime are not covered."
    return (*notes, f"Proved by {wording.how_proved(proof)}. {scope}")


def _out_of_time(time_limit: float) -> NotApplicable:
    return NotApplicable(
        f"nothing was proved within {time_limit:g} s and 4 GB.",
        "allow more time, fix some parameters, or rely on the search check.",
    )
