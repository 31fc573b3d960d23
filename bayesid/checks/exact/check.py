"""The exact check: the algebra bounds the equivalent set from above, verified points from below.

The modules, in the order in which they act:

- `rescaling` cancels the powers in a nonlinear model's coefficients.
- `regimes` chooses the equations and the number of states that any equivalent point can need.
- `coefficients` and `transcendental` tie the coefficients to the parameters by polynomials.
- `kociecki_kolasa` states observational equivalence as polynomials.
- `modular` gives the point's solution exactly, modulo a prime.
- `groebner` has `singular` find their basis, in stages, or else in `branches`.
- `real_solutions` splits the solutions into cases.
- `isolation` steps back from coefficients to parameters, by the arithmetic of `intervals`.
- `twins` verifies or rejects each case.
"""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np

from bayesid.checks.exact.groebner import Proof, Prover
from bayesid.checks.exact.polynomials import Polynomial, unknowns_in
from bayesid.checks.exact.real_solutions import Case
from bayesid.checks.exact.rescaling import simplest_form
from bayesid.checks.exact.singular import Singular
from bayesid.checks.exact.twins import JudgedCases, across_ridges, judge_cases
from bayesid.checks.finding import Evidence, Finding, Verdict, VerdictEntry
from bayesid.equivalence.admissible import comparable_form
from bayesid.equivalence.comparison import Comparison, EquivalentPoint, deadline_after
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
from bayesid.errors import NotApplicable, OutOfTime
from bayesid.model.model import Model
from bayesid.observables.seam import differencing_notes
from bayesid.support.processes import interrupted_at

#: The most time for points from all over the equivalent set.
DISTANT_SECONDS = 10.0
#: The default limit, and how much of it may pass without progress. Bases that end mostly end in
#: seconds. Whatever a longer limit adds may be spent on one.
_USUAL_SECONDS, _PATIENCE = 60.0, 15.0
#: How long after the time limit a step that overruns it is interrupted.
_GRACE_SECONDS = 3.0
#: Longer than this, the equations of a curve or surface are not worth reading.
MOST_EQUATIONS, MOST_TERMS = 10, 8

ASSUMPTIONS = (
    "The data are the observables' means, trends and autocovariances at first order.",
    "An equivalent point lies inside each parameter's range, with the ends that its prior allows.",
    "There, the base of every fractional power is positive or zero.",
    "It has a unique stable solution, with the same sunspots as the point.",
    "Without a closed form for the steady state, any steady state counts.",
    "Behind a power or a logarithm, a parameter is sought up to 1e12 in size, and up to 1e-12 "
    "from a pole or from a bound that its prior excludes.",
)


def exact(
    model: Model, *, time_limit: float = _USUAL_SECONDS, random_seed: int | None = None
) -> Finding:
    """Find every parameter value that gives the observables the point's distribution.

    A parameter is `identified` when a Gröbner basis shows that no admissible equivalent point
    changes it. The other verdicts rest on points whose moments were seen to match.

    Parameters
    ----------
    model : Model
    time_limit : float
        Seconds. When they run out, the parameters that no finished stage fixes are `inconclusive`.
        It also ends after 15 s without progress, or as much longer as the limit is above 60 s.
    random_seed : int, optional
        Chooses the primes and the random test points.

    Returns
    -------
    Finding
        An `identified` entry has its `evidence`, and an `inconclusive` one has `doubt` where a
        solution could be neither verified nor ruled out. The `details` hold the `dimension` of the
        equivalent set at the point, its `equations` and `points_along` it, the twins as
        `equivalent_points`, `distant_points` from all over the set, the `rejected` solutions, and
        the `proof`. The `files` hold Singular's input.

    Raises
    ------
    NotApplicable
        If Singular is missing or fails, or nothing is shown in time.

    References
    ----------
    Kocięcki and Kolasa, "A framework to analyze identification in DSGE models", Theorem 1.

    Examples
    --------
    >>> import bayesid
    >>> finding = bayesid.exact(bayesid.load("three_equation"), random_seed=1)
    >>> print(*finding.parameters["kappa"].values())
    identified proved
    """
    deadline, rng = deadline_after(time_limit), np.random.default_rng(random_seed)
    singular = Singular(deadline, _PATIENCE + max(0.0, time_limit - _USUAL_SECONDS))
    try:
        # SymPy can take hours over one expression.
        with contextlib.closing(singular.process), interrupted_at(deadline + _GRACE_SECONDS):
            return _by_algebra(model, singular, rng, time_limit)
    except OutOfTime:
        raise _out_of_time(time_limit) from None


def _by_algebra(
    original: Model, singular: Singular, rng: np.random.Generator, time_limit: float
) -> Finding:
    model, deadline = comparable_form(original), singular.deadline
    try:
        comparison = Comparison(model, deadline)
        ridge = ridge_through(comparison)
        prover = Prover(simplest_form(comparison), singular, rng)
        proof = prover.prove(ridge.moving)
    except (PrecisionLost, ZeroDivisionError, np.linalg.LinAlgError) as error:
        raise NotApplicable(
            f"the algebra lost its precision at this point: {error}.",
            "rely on the search check.",
        ) from error
    judged = judge_cases(proof, comparison, ridge, rng)
    parameters = {
        name: _verdict(name, comparison, ridge, proof, judged) for name in model.estimated
    }
    verdicts = [entry["verdict"] for entry in parameters.values()]
    if not (proof.finished or Verdict.IDENTIFIED in verdicts or judged.twins):
        raise _out_of_time(time_limit)

    equations = equations_of(proof, ridge, judged.live)
    scripts, along = list(singular.scripts), points_along(comparison, ridge)
    others: list[EquivalentPoint] = []
    with contextlib.suppress(OutOfTime), singular.using(0.25, DISTANT_SECONDS):
        comparison.deadline = singular.deadline
        starts = [comparison.own, *judged.twins[:2]] if ridge.dimension else []
        for source in (
            *(far_along(comparison, ridge, x) for x in starts),
            across_ridges(proof, comparison, ridge, judged, rng),
        ):
            for found in source:
                others.append(found)
    squared = prover.structure.squared
    distant = distant_points(comparison, judged.twins, [*others, *along])
    details = {
        "dimension": ridge.dimension,
        "moving": list(ridge.moving),
        "equations": equations,
        "points_along": [found.values for found in along],
        "equivalent_points": [twin.values for twin in judged.twins],
        "distant_points": [found.values for found in distant],
        "rejected": [{"values": dict(r.values), "reason": r.reason} for r in judged.rejected],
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
    files = {"exact.sing": referee_script(model, squared, scripts)}
    notes = (
        *differencing_notes(original),
        *describe(comparison, ridge, judged.twins, judged.rejected),
        *evidence_notes(proof, parameters, comparison.is_rounded),
    )
    points = verified([*judged.twins, *distant], "exact")
    return Finding("exact", "global", parameters, details, notes, files=files, equivalents=points)


def _verdict(
    name: str, comparison: Comparison, ridge: Ridge, proof: Proof, judged: JudgedCases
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
    open_in = [case for case in judged.live if name not in case.values or name in case.changed]
    if any(name in twin.moved for twin in judged.twins):
        if all(name in case.values for case in judged.live) or not ridge.is_singular:
            return {"verdict": Verdict.LOCALLY_IDENTIFIED}
        return doubt("it differs at a twin, and may also move near the point")
    own = [case for case in judged.live if not case.changed]
    if not own or any(all(p in case.values for case in own) for p in ridge.moving):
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
                f"a solution could be neither verified nor ruled out: {assignments(case.changed)}"
            )
    if proof.finished and not all(case.is_cut_short or case.is_unreduced for case in open_in):
        return doubt(
            "the equations have solutions at which it differs, and they could be neither verified "
            "nor shown to be inadmissible"
        )
    reason = "the algebra was not finished in time, and no finished stage fixes it"
    return {"verdict": Verdict.INCONCLUSIVE, "reason": reason}


def _out_of_time(time_limit: float) -> NotApplicable:
    return NotApplicable(
        f"nothing was proved within the time and memory that a limit of {time_limit:g} s allows.",
        "raise --time-limit, fix some parameters, or rely on the search check.",
    )


def evidence_notes(
    proof: Proof, entries: Mapping[str, VerdictEntry], is_rounded: bool
) -> list[str]:
    """What each `identified` rests on. Only exact arithmetic is called a proof."""
    notes = (
        []
        if proof.finished
        else ["Time ran out, so `identified` rests on the stages that finished."]
    )
    kinds = {name: entry["evidence"] for name, entry in entries.items() if "evidence" in entry}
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
    with splitter.field.precision():
        try:
            title = "the equations of the equivalent set"
            basis = splitter.singular.eliminate(splitter.field, own[0].polynomials, kept, title, 2)
        except OutOfTime:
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
