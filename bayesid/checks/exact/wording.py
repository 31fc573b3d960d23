"""The exact check's result in words, and the Singular input that a referee can run."""

from collections.abc import Mapping, Sequence

from bayesid.checks.exact.cases import Case
from bayesid.checks.exact.polynomials import Polynomial, unknowns_in
from bayesid.checks.exact.proof import Proof
from bayesid.checks.finding import Evidence, VerdictEntry
from bayesid.equivalence.ridge import Ridge
from bayesid.errors import OutOfTime
from bayesid.model.model import Model

#: Longer than this, the equations of a curve or surface are not worth reading.
MOST_EQUATIONS, MOST_TERMS = 10, 8

ASSUMPTIONS = (
    "The data are the observables' means, trends and autocovariances at first order.",
    "An equivalent point lies inside each parameter's range, with the ends that its prior allows.",
    "There, the base of every fractional power is positive or zero.",
    "It has a unique stable solution, with the same sunspots as the point.",
    "Without a closed form for the steady state, any steady state counts.",
    "Behind a power or a logarithm, a parameter is sought up to 1e12 in size, and up to 1e-12 "
    "from a bound that its prior excludes.",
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
    return [*notes, "Points that are indeterminate, or need other sunspots, are not covered."]


def equations_of(proof: Proof, ridge: Ridge, live: Sequence[Case]) -> list[str]:
    """The equations of the curve or surface through the point, where they are short."""
    own = [case for case in live if not case.changed]
    if not (ridge.dimension and proof.finished and proof.splitter and len(own) == 1):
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
