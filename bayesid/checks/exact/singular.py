"""Gröbner bases from Singular. Its input holds only numbers and the unknowns `x0`, `x1`, ..."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bayesid.checks.exact.polynomials import Polynomial, size_of, unknowns_in
from bayesid.checks.exact.process import SingularProcess, find_singular
from bayesid.equivalence.fields import Field, Reals, Residues
from bayesid.numerics.budget import Budget, StoppedBy

_TERM = re.compile(r"[+-]?(?:e[+-]|[^+-])+")
#: The steps that the algebra spends on what shows no progress. A step is about a millisecond's
#: work, and the bases that end mostly end in a few thousand.
PATIENCE = 5000
#: Megabytes. A basis that outgrows the first does not end within the usual patience.
_LEAST_MEMORY, _MOST_MEMORY = 512, 4096
#: Building, writing and reading this many terms is one step.
_TERMS_A_STEP = 30
#: A reduction in a system that is nearly linear still costs this share of the usual.
_LEAST_WEIGHT = 0.1


class Singular:
    """Computes bases, and holds the budget of the stage that the algebra is in."""

    def __init__(self, budget: Budget, patience: float = PATIENCE) -> None:
        memory = min(_MOST_MEMORY, max(_LEAST_MEMORY, patience / 30))
        self.process = SingularProcess(find_singular(), memory)
        self.budget, self.patience, self._whole = budget, patience, budget
        #: The scripts that ran to the end.
        self.scripts: list[str] = []

    @property
    def is_spent(self) -> bool:
        """Whether too little of the whole budget is left for a stage, or time is up."""
        return self._whole.left < self.patience / 10 or self._whole.stopped_by is StoppedBy.TIME

    @contextmanager
    def using(self, steps: float) -> Iterator[None]:
        """Allow the block no more than these steps."""
        whole, self.budget = self.budget, self.budget.part(steps)
        try:
            yield
        finally:
            self.budget = whole

    def basis(
        self, field: Field, polynomials: Sequence[Polynomial], title: str
    ) -> list[Polynomial]:
        """The reduced Gröbner basis in the degree reverse lexicographic order."""
        return self._ask(field, polynomials, "slimgb(given)", title)

    def eliminate(
        self, field: Field, polynomials: Sequence[Polynomial], kept: Collection[int], title: str
    ) -> list[Polynomial]:
        """A basis of what the polynomials imply for the `kept` unknowns alone."""
        others = "*".join(f"x{i}" for i in sorted(unknowns_in(polynomials)) if i not in kept)
        task = f'slimgb(eliminate(given, {others}, "slimgb"))' if others else "slimgb(given)"
        return self._ask(field, polynomials, task, title)

    def _ask(
        self, field: Field, polynomials: Sequence[Polynomial], task: str, title: str
    ) -> list[Polynomial]:
        if not polynomials:
            return []
        if self._whole.stopped_by is StoppedBy.TIME:  # the backstop is not waited for twice
            raise self.budget.stop(StoppedBy.TIME)
        self.budget.spend(1 + size_of(polynomials) / _TERMS_A_STEP)
        names = ", ".join(f"x{i}" for i in sorted(unknowns_in(polynomials))) or "x0"
        if isinstance(field, Reals):
            # Singular takes a difference for zero below the first figure, and prints no more
            # digits than that. A second ring prints them all.
            ring = f"(real, {field.trusted}, {field.digits - field.trusted})"
            wide = f"ring wide = (real, {field.digits}, {field.digits}), ({names}), dp;"
            show = [wide, "ideal answer = fetch(work, answer);"]
        else:
            assert isinstance(field, Residues)
            ring, show = str(field.prime), []
        before = [
            f'"// {title}";',
            f"ring work = {ring}, ({names}), dp;",
            "option(redSB);",
            "ideal given =\n" + ",\n".join(_write(field, p) for p in polynomials) + ";",
        ]
        task = f"ideal answer = {task};"
        after = [
            *show,
            "short = 0;",
            "string(simplify(answer, 3));",
            "kill work, wide;" if show else "kill work;",
        ]
        counted = f'option(prot, mem); {task} option(noprot, nomem); ""; "answer";'
        # Linear terms need only Gaussian elimination, in which a reduction costs little.
        nonlinear = sum(len(m) > 1 for p in polynomials for m in p.terms) / size_of(polynomials)
        weight = max(nonlinear, _LEAST_WEIGHT)
        lines = self.process.run("\n".join([*before, counted, *after]), self.budget, weight)
        self.scripts.append("\n".join([*before, task, *after]))
        text = "".join(x for x in lines[lines.index("answer") + 1 :] if not x.startswith("//"))
        return [p for part in text.split(",") if (p := _read(field, part)).terms]


def _write(field: Field, polynomial: Polynomial) -> str:
    def number(value: Any) -> str:
        if isinstance(field, Reals):
            return str(value.str(field.digits, radius=False, more=True))
        return str(int(value))

    terms: Iterable[list[str]] = (
        [f"number({number(weight)})", *(f"x{i}" for i in monomial)]
        for monomial, weight in polynomial.terms.items()
    )
    return " + ".join("*".join(factors) for factors in terms)


def _read(field: Field, text: str) -> Polynomial:
    terms = {}
    for term in _TERM.findall(text.replace("(", "").replace(")", "")):
        weight, monomial = field.number(-1 if term[0] == "-" else 1), list[int]()
        for factor in term.lstrip("+-").split("*"):
            if factor[0] == "x":
                unknown, _, power = factor[1:].partition("^")
                monomial += [int(unknown)] * int(power or 1)
            else:
                weight = weight * field.number(factor)
        terms[tuple(sorted(monomial))] = weight
    return Polynomial(terms).given(field, {})
