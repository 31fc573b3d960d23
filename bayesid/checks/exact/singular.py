"""Gröbner bases from Singular. Its input holds only numbers and the unknowns `x0`, `x1`, ..."""

import math
import re
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bayesid.checks.exact.polynomials import Polynomial, unknowns_in
from bayesid.checks.exact.process import MEMORY_LIMIT, Process, find_singular
from bayesid.equivalence.fields import Field, Reals, Residues
from bayesid.errors import OutOfTime

_TERM = re.compile(r"[+-]?(?:e[+-]|[^+-])+")
#: Bytes. A basis that grows faster than this does not end within the patience.
_LEAST_MEMORY, _MEMORY_A_SECOND = 2**29, 2**25


class Singular:
    def __init__(self, deadline: float, patience: float = math.inf) -> None:
        memory = min(MEMORY_LIMIT, max(_LEAST_MEMORY, _MEMORY_A_SECOND * patience))
        self.process, self.deadline = Process(find_singular(), int(memory)), deadline
        #: The seconds that are spent on any step which shows no progress.
        self.patience = patience
        #: The scripts that ran to the end.
        self.scripts: list[str] = []

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @contextmanager
    def using(self, share: float, seconds: float = math.inf) -> Iterator[None]:
        """Allow only this share of the time that is left, and no more than the `seconds`."""
        deadline = self.deadline
        self.deadline = time.monotonic() + min(share * self.seconds_left, seconds)
        try:
            yield
        finally:
            self.deadline = deadline

    def basis(
        self, field: Field, polynomials: Sequence[Polynomial], title: str, seconds: float = 1e9
    ) -> list[Polynomial]:
        """The reduced Gröbner basis in the degree reverse lexicographic order."""
        return self._ask(field, polynomials, "ideal answer = slimgb(given);", title, seconds)

    def eliminate(
        self,
        field: Field,
        polynomials: Sequence[Polynomial],
        kept: Collection[int],
        title: str,
        seconds: float = 1e9,
    ) -> list[Polynomial]:
        """A basis of what the polynomials imply for the `kept` unknowns alone."""
        others = "*".join(f"x{i}" for i in sorted(unknowns_in(polynomials)) if i not in kept)
        answer = f'slimgb(eliminate(given, {others}, "slimgb"))' if others else "slimgb(given)"
        return self._ask(field, polynomials, f"ideal answer = {answer};", title, seconds)

    def _ask(
        self, field: Field, polynomials: Sequence[Polynomial], task: str, title: str, seconds: float
    ) -> list[Polynomial]:
        if not polynomials:
            return []
        unknowns = sorted(unknowns_in(polynomials))
        # Singular gives each term two bytes for every unknown, and a basis is many times its input.
        if 2 * len(unknowns) * sum(len(p.terms) for p in polynomials) > self.process.memory / 8:
            raise OutOfTime
        names = ", ".join(f"x{i}" for i in unknowns) or "x0"
        if isinstance(field, Reals):
            # Singular takes a difference for zero below the first figure, and prints no more
            # digits than that. A second ring prints them all.
            ring = f"(real, {field.trusted}, {field.digits - field.trusted})"
            wide = f"ring wide = (real, {field.digits}, {field.digits}), ({names}), dp;"
            show = [wide, "ideal answer = fetch(work, answer);"]
        else:
            assert isinstance(field, Residues)
            ring, show = str(field.prime), []
        lines = [
            f'"// {title}";',
            f"ring work = {ring}, ({names}), dp;",
            "option(redSB);",
            "ideal given =\n" + ",\n".join(_write(field, p) for p in polynomials) + ";",
            task,
            *show,
            "short = 0;",
            "string(simplify(answer, 3));",
            "kill work, wide;" if show else "kill work;",
        ]
        script = "\n".join(lines)
        output = self.process.run(script, min(seconds, self.seconds_left))
        self.scripts.append(script)
        text = "".join(line for line in output.splitlines() if not line.startswith("//"))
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
