"""The exact check: the algebra bounds the equivalent set from above, verified points from below.

The modules, in the order in which they act:

- `rescaling` cancels the powers in a nonlinear model's coefficients.
- `regimes` chooses the equations and the number of states that any equivalent point can need.
- `coefficients` and `transcendental` tie the coefficients to the parameters by polynomials.
- `kociecki_kolasa` states observational equivalence as polynomials.
- `modular` gives the point's solution exactly, modulo a prime.
- `circuits` and `spectrum` draw small consequences from it, in a few coefficients each.
- `groebner` has `singular` find their basis, in stages, or else in `branches`.
- `real_solutions` splits the solutions into cases.
- `isolation` steps back from coefficients to parameters, by the arithmetic of `intervals`.
- `twins` verifies or rejects each case.
"""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bayesid.checks.exact.groebner import Proof, Prover
from bayesid.checks.exact.polynomials import Polynomial, unknowns_in
from bayesid.checks.exact.real_solutions import Case
from bayesid.checks.exact.rescaling import simplest_form
from bayesid.checks.exact.singular import PATIENCE, Singular
from bayesid.checks.exact.twins import JudgedCases, across_ridges, judge_cases
from bayesid.checks.finding import Evidence, Finding, Verdict, VerdictEntry
from bayesid.equivalence.admissible import comparable_form
from bayesid.equivalence.comparison import Comparison, EquivalentPoint
from bayesid.equivalence.fields import PrecisionLost
from bayesid.equivalence.ridge import (
    SAME_DETERMINACY,
    Ridge,
    assignments,
    describe,
    distant_points,
    far_along,
    points_along,
    ridge_through,
)
from bayesid.equivalence.store import verified
from bayesid.errors import NotApplicable
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.model.size import is_very_large
from bayesid.numerics.budget import Budget, Stopped, StoppedBy
from bayesid.observables.seam import differencing_notes

#: The algebra's steps in all, as multiples of its patience: for any model, and for each parameter.
_EFFORT, _EFFORT_A_PARAMETER = 4, 0.2
#: A time limit above this many seconds asks for more effort, in proportion.
_USUAL_SECONDS = 60.0
#: The steps that may go on points from all over the equivalent set.
_DISTANT_EFFORT = 2000
#: Longer than this, the equations of a curve or surface are not worth reading.
MOST_EQUATIONS, MOST_TERMS = 10, 8

ASSUMPTIONS = (
    "The data are the observables' means, trends and autocovariances at first order.",
    "An equivalent point lies inside each parameter's range, with the ends that its prior allows.",
    "There, the base of a power is not negative, unless its exponent is a whole number at the "
    "point, or moves along the point's ridge.",
    "It has a unique stable solution, with the same sunspots as the point.",
    "Without a closed form for the steady state, any steady state counts.",
    "Behind a power or a logarithm, a parameter is sought up to 1e12 in size, and up to 1e-12 "
    "from a pole or from a bound that its prior excludes.",
)


class ExactEntry(VerdictEntry):
    #: Whether it differs at a verified equivalent point away from the point's own ridge.
    twin: bool
    #: Whether it moves along a ridge through the point. None if that is not known.
    ridge: bool | None


def exact(
    model: Model, *, time_limit: float | None = None, random_seed: int | None = None
) -> Finding:
    """Find every parameter value that gives the observables the point's distribution.

    A parameter is `identified` when a Gröbner basis shows that no admissible equivalent point
    changes it. The other verdicts rest on points whose moments were seen to match. The effort is
    counted. Where it runs out, the parameters that no finished stage fixes are `inconclusive`.

    Parameters
    ----------
    model : Model
    time_limit : float, optional
        Seconds, after which it stops. A limit above 60 also raises the effort, in proportion.
    random_seed : int, optional
        Chooses the primes and the random test points.

    Returns
    -------
    Finding
        Each entry says whether a `twin` moves the parameter, and whether a `ridge` through the
        point does. An `identified` one has its `evidence`, and an `inconclusive` one has `doubt`
        where a solution could be neither verified nor ruled out. The `details` hold the
        `dimension` of the equivalent set at the point, its `equations` and `points_along` it, the
        twins as `equivalent_points`, `distant_points` from all over the set, the `rejected`
        solutions, the `proof`, and the `effort` in steps of about a millisecond.
        The `files` hold Singular's input.

    Raises
    ------
    NotApplicable
        If the model has no equations, or Singular is missing or fails.

    References
    ----------
    Kocięcki and Kolasa, "A framework to analyze identification in DSGE models", Theorem 1.

    Examples
    --------
    >>> import bayesid
    >>> entry = bayesid.exact(bayesid.load("three_equation"), random_seed=1).parameters["kappa"]
    >>> print(entry["verdict"], entry["evidence"])
    identified proved
    """
    if not has_equations(model.equations):
        raise NotApplicable(
            "a proof by algebra needs the model's equations, and this model has none.",
            "rely on the search check, which needs none.",
        )
    budget, names = Budget(time_limit=time_limit), comparable_form(model).estimated
    patience = PATIENCE * min(max(1, (time_limit or 0) / _USUAL_SECONDS), 1e6)
    steps = patience * (_EFFORT + _EFFORT_A_PARAMETER * len(names))
    singular = Singular(budget.part(steps), patience)
    with contextlib.closing(singular.process), budget.until_stopped():
        if is_very_large(model) and patience == PATIENCE:
            raise budget.stop(StoppedBy.EFFORT)
        try:
            return _by_algebra(model, singular, budget, np.random.default_rng(random_seed))
        except (PrecisionLost, ZeroDivisionError, np.linalg.LinAlgError) as error:
            raise NotApplicable(
                f"the algebra lost its precision at this point: {error}.",
                "rely on the search check.",
            ) from error
    entry = {"verdict": Verdict.INCONCLUSIVE, "twin": False, "ridge": None}
    entries = dict.fromkeys(names, entry | {"reason": _unfinished(budget.stopped_by)})
    return Finding("exact", "global", entries, stopped_by=budget.stopped_by)


def _by_algebra(
    original: Model, singular: Singular, budget: Budget, rng: np.random.Generator
) -> Finding:
    model = comparable_form(original)
    comparison = Comparison(model, budget, missing=model.missing)
    ridge = ridge_through(comparison)
    prover = Prover(simplest_form(comparison, ridge.moving), ridge.moving, singular, rng)
    proof = prover.prove()
    judged = judge_cases(proof, comparison, ridge, rng)
    stopped_by = budget.stopped_by
    # Differencing can lose the pattern of gaps, and then the algebra is that of complete data.
    gaps = original.missing.description if original.missing and not model.missing else None
    parameters = {
        name: _entry(name, comparison, ridge, proof, judged, gaps, stopped_by)
        for name in model.estimated
    }
    if not any(x.get("reason") == _unfinished(stopped_by) for x in parameters.values()):
        stopped_by = None  # a stage that stalls does no harm if others do its work

    equations, scripts = equations_of(proof, ridge, judged.live), list(singular.scripts)
    along, others = list[EquivalentPoint](), list[EquivalentPoint]()
    comparison.budget = budget.part(_DISTANT_EFFORT)
    with contextlib.suppress(Stopped), singular.using(singular.patience / 2):
        along = points_along(comparison, ridge)
        others.extend(_distant(proof, comparison, ridge, judged, rng))
    if budget.stopped_by is StoppedBy.TIME:
        stopped_by = StoppedBy.TIME
    squared, twins = prover.structure.squared, [twin.values for twin in judged.twins]
    distant = distant_points(comparison, judged.twins, [*others, *along])
    details = {
        "dimension": ridge.dimension,
        "moving": list(ridge.moving),
        "equations": equations,
        "points_along": [found.values for found in along],
        "equivalent_points": twins,
        "distant_points": [found.values for found in distant],
        "rejected": [{"values": dict(r.values), "reason": r.reason} for r in judged.rejected],
        "effort": round(budget.spent),
        "missing_data": model.missing is not None,
        "proof": {
            "finished": proof.finished,
            "primes": list(proof.primes),
            "digits": list(proof.digits),
            "form": str(proof.scope.form),
            "all_regimes": proof.scope.is_complete,
            "assumptions": list(ASSUMPTIONS),
            "unknowns": [f"{name}^2" if name in squared else name for name in model.estimated],
        },
    }
    notes = (
        *differencing_notes(original),
        *describe(comparison, ridge, judged.twins, judged.rejected),
        *evidence_notes(proof, parameters, comparison.is_rounded, stopped_by),
    )
    return Finding(
        "exact",
        "global",
        parameters,
        details,
        notes,
        files={"exact.sing": referee_script(model, squared, scripts)},
        stopped_by=stopped_by,
        equivalents=verified(dict.fromkeys([*judged.twins, *distant]), "exact"),
    )


def _distant(
    proof: Proof,
    comparison: Comparison,
    ridge: Ridge,
    judged: JudgedCases,
    rng: np.random.Generator,
) -> Iterator[EquivalentPoint]:
    starts = [comparison.own, *judged.twins[:2]] if ridge.dimension else []
    along = itertools.chain.from_iterable(far_along(comparison, ridge, x) for x in starts)
    return itertools.chain(along, across_ridges(proof, comparison, ridge, judged, rng))


def _entry(
    name: str,
    comparison: Comparison,
    ridge: Ridge,
    proof: Proof,
    judged: JudgedCases,
    gaps: str | None,
    stopped_by: StoppedBy | None,
) -> ExactEntry:
    """`gaps` describes missing values that the comparison does not allow for."""
    has_twin = any(name in twin.moved for twin in judged.twins)
    entry: ExactEntry = {"verdict": Verdict.INCONCLUSIVE, "twin": has_twin, "ridge": None}

    def doubt(reason: str) -> ExactEntry:
        return {**entry, "reason": reason, "doubt": True}

    if name in ridge.moving:
        return {**entry, "verdict": Verdict.NOT_IDENTIFIED, "ridge": True}
    if gaps:
        reason = f"it assumes complete data here, but values are missing: {gaps}"
        return (
            doubt(f"it differs at a twin, and {reason}") if has_twin else entry | {"reason": reason}
        )
    is_flat = ridge.is_singular and name in ridge.flat
    if is_flat and comparison.is_rounded:
        return doubt(
            "the moments are flat in it to 13 digits, so the answer may hang on how the point's "
            "values were rounded"
        )
    own = [case for case in judged.live if not case.changed]
    if not own or any(all(p in case.values for case in own) for p in ridge.moving):
        return doubt("the algebra misses equivalent points that were found numerically")
    if not ridge.is_singular or all(name in case.values for case in judged.live):
        entry["ridge"] = False
    if has_twin and entry["ridge"] is False:
        return {**entry, "verdict": Verdict.LOCALLY_IDENTIFIED}
    if has_twin:
        return doubt("it differs at a twin, and may also move near the point")
    open_in = [case for case in judged.live if name not in case.values or name in case.changed]
    if not open_in:
        is_exact = name in proof.fixed_exactly and not comparison.is_rounded
        evidence = Evidence.PROVED if is_exact else Evidence.COMPUTED
        if not (proof.scope.is_complete or name in proof.fixed_in_any_regime):
            evidence = Evidence.SEARCHED
        return {**entry, "verdict": Verdict.IDENTIFIED, "evidence": evidence}
    for case in open_in:
        if len(case.values) == len(comparison.model.estimated):
            return doubt(
                f"a solution could be neither verified nor ruled out: {assignments(case.changed)}"
            )
    if proof.finished and not all(case.is_cut_short or case.is_unreduced for case in open_in):
        return doubt(
            "the equations have solutions at which it differs, and they could be neither verified "
            "nor shown to be inadmissible"
        )
    return {**entry, "reason": _unfinished(stopped_by)}


def _unfinished(stopped_by: StoppedBy | None) -> str:
    if stopped_by is None:
        return "the stages of the algebra that apply to this model do not fix it"
    return f"the algebra ran out of {stopped_by} before any stage fixed it"


def evidence_notes(
    proof: Proof,
    entries: Mapping[str, VerdictEntry],
    is_rounded: bool,
    stopped_by: StoppedBy | None,
) -> list[str]:
    """What each `identified` rests on. Only exact arithmetic is called a proof."""
    kinds = {name: entry["evidence"] for name, entry in entries.items() if "evidence" in entry}
    notes = []
    if stopped_by:
        notes.append(
            f"The algebra ran out of {stopped_by}. What its finished stages show stands. "
            "A --time-limit above 60 allows it more."
        )
    primes = (
        f"the prime{'s' if len(proof.primes) > 1 else ''} {' and '.join(map(str, proof.primes))}"
    )
    digits = " and again in ".join(f"{digits}-digit" for digits in proof.digits)
    bases = (
        f"Gröbner bases modulo {primes}"
        if proof.primes
        else f"Gröbner bases in {digits} arithmetic"
    )
    if Evidence.PROVED in kinds.values():
        notes.append(
            f"Proved by {bases}, which give the real answer for all but finitely many primes."
        )
    if computed := [name for name, kind in kinds.items() if kind is Evidence.COMPUTED]:
        if is_rounded:
            how = f"by {bases}, but from rounded values, such as a long decimal"
        elif proof.primes:
            how = f"for {', '.join(computed)}, by listing the real solutions in {digits} arithmetic"
        else:
            how = f"by {bases}, as no exact form of the solution was found"
        notes.append(f"Computed {how}. That is strong evidence, and no formal proof.")
    if Evidence.SEARCHED in kinds.values():
        notes.append(
            f"Computed by {bases}, for the point's choice of stable roots and for the other policy "
            "regimes that a random search met. One that it missed could hold a twin."
        )
    return [*notes, SAME_DETERMINACY]


def equations_of(proof: Proof, ridge: Ridge, live: Sequence[Case]) -> list[str]:
    """The equations of the curve or surface through the point, where they are short."""
    own = [case for case in live if not case.changed]
    if not (ridge.dimension and proof.finished and proof.splitter and len(own) == 1):
        return []
    if own[0].is_unreduced:
        return []
    splitter, names = proof.splitter, proof.splitter.model.estimated
    kept = {names.index(name) for name in ridge.moving}
    with splitter.field.precision(), splitter.singular.using(splitter.singular.patience / 4):
        try:
            title = "the equations of the equivalent set"
            basis = splitter.singular.eliminate(splitter.field, own[0].polynomials, kept, title)
        except Stopped:
            return []
        point = dict(enumerate(splitter.system.point))
        is_sound = unknowns_in(basis) <= kept and not any(
            p.given(splitter.field, point).terms for p in basis
        )
    is_short = all(len(p.terms) <= MOST_TERMS for p in basis)
    if not (is_sound and is_short and len(kept) - ridge.dimension <= len(basis) <= MOST_EQUATIONS):
        return []
    return [_equation(p, names, splitter.structure.squared) for p in basis]


def _equation(polynomial: Polynomial, names: Sequence[str], squared: frozenset[str]) -> str:
    text = ""
    for monomial, weight in polynomial.terms.items():
        powers = {names[i]: monomial.count(i) * (1 + (names[i] in squared)) for i in monomial}
        factors = [name if power == 1 else f"{name}^{power}" for name, power in powers.items()]
        size = f"{abs(float(weight)):.8g}"
        term = "*".join(factors if factors and size == "1" else [size, *factors])
        text += f" {'-' if weight < 0 else '+'} {term}"
    return f"{text.removeprefix(' + ').strip()} = 0"


def referee_script(model: Model, squared: frozenset[str], scripts: Sequence[str]) -> str:
    header = [
        "Run with `Singular -q exact.sing`. Each part prints a reduced Gröbner basis, in which a",
        "line `x3-c` fixes x3. What one part fixes is put into the later ones as a number.",
        "The first unknowns are the estimated parameters, in the order of the JSON's `unknowns`:",
        f"{len(model.estimated)} of them, of which {len(squared)} are variances. The rest are",
        "coefficients, responses and the covariance gap Q.",
    ]
    comments = "\n".join(f"// {line}" for line in header).replace("ö", "oe")
    return "\n\n".join([comments, *scripts, "quit;\n"])
