"""Which combinations of the confounded parameters are identified, as formulas one can read.

A formula is identified if it has no slope along the null space. Candidates are the model's own
coefficients, and products and sums of a few terms whose slopes cancel at several random points.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, combinations, islice
from typing import NotRequired, TypedDict

import numpy as np
import sympy as sp

from bayesid.checks.finding import Verdict
from bayesid.checks.rank import terms as vocabulary
from bayesid.checks.rank.iskrev import moments_rank
from bayesid.checks.rank.terms import as_text, length
from bayesid.checks.rank.verdicts import (
    LocalVerdicts,
    evaluate,
    judge,
    judge_function,
    values_at_point,
)
from bayesid.equivalence.continuation import RidgePoint, Surface
from bayesid.errors import InputError
from bayesid.model.model import Model
from bayesid.model.symbols import symbol
from bayesid.model.tape import names_in
from bayesid.observables.point import point_of

#: Slopes are compared at this many points.
_POINTS = 7
#: Columns of unit length cancel if their sum is below this.
_TOLERANCE = 1e-8
_MOST_SETS = 40_000


class Combination(TypedDict):
    expression: str
    value: float
    name: NotRequired[str]


class IdentifiedGroup(TypedDict):
    parameters: list[str]
    needed: int
    combinations: list[Combination]
    complete: bool
    relations: list[str]


def identified_combinations(
    model: Model,
    *,
    order: int = 1,
    moments: str = "all",
    means: bool = True,
    restrictions: Sequence[str] = (),
) -> list[IdentifiedGroup]:
    """Find formulas of the confounded parameters that the data do identify, such as `a*b`.

    Parameters
    ----------
    model, order, moments, means, restrictions
        As for `iskrev`.

    Returns
    -------
    list of dict
        One for each group of confounded `parameters`. `needed` is the number of independent
        combinations that are identified. Each of `combinations` has an `expression`, verified to
        be the same at equivalent points, its `value`, and its `name` if the model gives it one.
        `complete` says whether as many were found as are needed. For the rest, `relations` may
        hold equations that the equivalent values satisfy, with numbers that belong to this point.
        All of this is local: a distant twin may still change a combination, as by its sign.

    Examples
    --------
    >>> import bayesid
    >>> (group,) = bayesid.identified_combinations(bayesid.load("an_schorfheide"))
    >>> group["parameters"], group["needed"]
    (['psi1', 'psi2', 'rho_m', 'stderr_e_m'], 3)
    """
    point = point_of(model, order, means, restrictions, moments, stacked=False)
    rank = moments_rank(point)
    judgement = judge(point, rank, moments_rank)
    groups = [g for g in judgement.groups if judgement.moves[g.members].all()]
    groups = [group for group in groups if len(group.members) > len(group.pivots)]
    if not groups:
        return []
    search = _TermSearch.around(point.problem.source, judgement)
    return [search.describe(g.members, len(g.members) - len(g.pivots)) for g in groups]


@dataclass(frozen=True)
class _TermSearch:
    model: Model
    judgement: LocalVerdicts
    #: A sizeable change of each parameter.
    reach: np.ndarray
    equivalent: list[RidgePoint]
    #: Unrelated points with their null spaces, which rule out coincidences of the calibration.
    generic: list[RidgePoint]
    terms: set[sp.Expr]
    names: dict[sp.Expr, str]

    @classmethod
    def around(cls, model: Model, judgement: LocalVerdicts) -> "_TermSearch":
        surface = judgement.surface
        equivalent = surface.equivalents(_POINTS) if surface else []
        generic = list(islice(_generic_points(surface), _POINTS)) if surface else []
        generic = generic if len(generic) == _POINTS else equivalent
        terms, names = vocabulary.model_terms(model), vocabulary.named_terms(model)
        reach = surface.continuation.reach if surface else np.ones(len(model.estimated))
        return cls(model, judgement, reach, equivalent, generic, terms, names)

    def describe(self, members: list[int], needed: int) -> IdentifiedGroup:
        parameters = [self.model.estimated[i] for i in members]
        formulas: list[sp.Expr] = []
        relations: dict[sp.Expr, str] = {}
        if len(self.equivalent) > 2:
            terms = self._terms_of(parameters)
            for formula in self._formulas(terms, parameters):
                if self._adds_to(formulas, formula, members) and self._is_identified(formula):
                    formulas.append(formula if formula in self.names else self._tidied(formula))
                if len(formulas) == needed:
                    break
            for formula, text in self._relations(terms) if len(formulas) < needed else ():
                if self._adds_to([*formulas, *relations], formula, members):
                    relations |= {formula: text} if self._is_identified(formula) else {}
                if len(formulas) + len(relations) == needed:
                    break
        return {
            "parameters": parameters,
            "needed": needed,
            "combinations": list(map(self._combination, formulas)),
            "complete": len(formulas) == needed,
            "relations": list(relations.values()),
        }

    def _combination(self, formula: sp.Expr) -> Combination:
        found = Combination(expression=as_text(formula), value=self._value(formula))
        if formula in self.names:
            found["name"] = self.names[formula]
        return found

    def _terms_of(self, parameters: list[str]) -> list[sp.Expr]:
        """Those that move with this group alone, shortest first."""
        moving = set(np.array(self.model.estimated)[self.judgement.moves].tolist())
        found = set()
        for term in self.terms | vocabulary.simple_terms(self.model, parameters):
            used = names_in([term]) & moving
            if used and used <= {*parameters}:
                found.add(self._tidied(term))
        return sorted(found, key=_simplest)

    def _tidied(self, term: sp.Expr) -> sp.Expr:
        """Without a number as a factor, and with each sum positive at the point."""
        factors = sp.Mul.make_args(term.as_coeff_Mul()[1])
        return sp.Mul(*(-x if x.is_Add and self._value(x) < 0 else x for x in factors))

    def _formulas(self, terms: list[sp.Expr], parameters: list[str]) -> Iterator[sp.Expr]:
        """Candidates: the ones that the model names, and then the shortest."""
        yield from (x for x in self.names if self._is_flat(x) and names_in([x]) & {*parameters})
        slopes, growths, flat = self._slopes(terms, self.generic)
        found = {term for term, is_flat in zip(terms, flat, strict=True) if is_flat}
        factors = [i for i, x in enumerate(terms) if not (flat[i] or x.is_Mul or x.is_Pow)]
        bare = [terms.index(symbol(name)) for name in parameters]
        for columns, pool, largest in (
            (growths, factors, 4),
            (growths, bare, len(bare)),
            (slopes, np.flatnonzero(~flat).tolist(), 3),
            (slopes, bare, len(bare)),
            (slopes, [i for i, x in enumerate(terms) if x.as_base_exp()[1] == 2], len(bare)),
        ):
            for chosen, weights in _cancellations(columns[:, pool], min(largest, 8)):
                if whole := _small_integers(weights, 4 if columns is growths else 16):
                    pairs = [(terms[pool[i]], n) for i, n in zip(chosen, whole, strict=True)]
                    if columns is growths:
                        found.add(sp.Mul(*(x**n for x, n in pairs)))
                    else:
                        found.add(sp.Add(*(n * x for x, n in pairs)).as_coeff_Add()[1])
        readable = (x for x in found if x.args and length(x) <= vocabulary.LONGEST)
        yield from sorted(readable, key=_simplest)

    def _relations(self, terms: list[sp.Expr]) -> Iterator[tuple[sp.Expr, str]]:
        """Lines and planes in the terms, each as a formula that is constant and as text."""
        slopes, _, flat = self._slopes(terms, self.equivalent)
        slopes[:, flat] = 0
        for chosen, weights in islice(_cancellations(slopes, 3), 300):
            *others, left = (terms[i] for i in chosen)
            factors = (-weights[:-1] / weights[-1]).tolist()
            formula = left - sp.Add(
                *(sp.Float(c) * x for c, x in zip(factors, others, strict=True))
            )
            right = "".join(
                f" {'-' if c < 0 else '+'} {abs(c):.6g}*"
                + (f"({as_text(x)})" if x.is_Add else as_text(x))
                for c, x in zip(factors, others, strict=True)
            )
            yield formula, f"{as_text(left)} = {self._value(formula):.6g}{right}"

    def _slopes(
        self, terms: list[sp.Expr], points: list[RidgePoint]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A column a term: its slopes along the null spaces, its log's, and whether all are 0."""
        slopes, growths, sizes = [], [], []
        for point in points:
            found = evaluate(self.model, terms, point.values)
            steps = np.abs(point.tangents / self.reach[:, None]).max(axis=0)
            with np.errstate(all="ignore"):
                slopes.append((point.tangents / steps).T @ found.tangent)
                sizes.append(np.abs(point.tangents / steps).T @ np.abs(found.tangent))
                growths.append(slopes[-1] / found.value)
        flat = np.abs(np.vstack(slopes)).max(axis=0) <= _TOLERANCE * np.vstack(sizes).max(axis=0)
        return np.vstack(slopes), np.vstack(growths), flat

    def _is_flat(self, formula: sp.Expr) -> bool:
        return bool(self._slopes([formula], self.generic)[2][0])

    def _adds_to(self, known: list[sp.Expr], formula: sp.Expr, members: list[int]) -> bool:
        """Whether it is no function of the known ones, nor of other groups' parameters."""
        at = self.equivalent[0].values
        found = evaluate(self.model, [*known, formula], at)
        gradients = found.tangent * self.reach[:, None]
        others = self.judgement.moves & ~np.isin(range(len(at)), members)
        sizes = np.linalg.norm(gradients[members], axis=0)
        if gradients[others].any() or not np.isfinite(sizes).all():
            return False
        if not sizes[-1] > _TOLERANCE * abs(found.value[-1]):
            return False
        return bool(np.linalg.svd(gradients[members] / sizes, compute_uv=False)[-1] > 1e-5)

    def _is_identified(self, formula: sp.Expr) -> bool:
        verdict = judge_function(self.model, formula, self.judgement)["verdict"]
        return verdict == Verdict.IDENTIFIED and bool(np.isfinite(self._value(formula)))

    def _value(self, formula: sp.Expr) -> float:
        return float(evaluate(self.model, [formula], values_at_point(self.model)).value[0])


def _generic_points(surface: Surface) -> Iterator[RidgePoint]:
    """Neighbours at which the same parameters are confounded in as many ways."""
    continuation, misses = surface.continuation, 0
    rng = np.random.default_rng(0)
    lengths = chain([0.15] * (_POINTS + 2), [0.03] * (_POINTS + 2))
    for position, neighbour in continuation.neighbours(
        continuation.displaced(x, rng) for x in lengths
    ):
        try:
            rank = moments_rank(neighbour)
        except InputError:
            continue
        if rank.nullity == len(surface.pivots) and (rank.involved == surface.moves).all():
            tangents = (
                rank.null_space * (rank.scales * continuation.value_slopes(position))[:, None]
            )
            values = np.array(list(continuation.values(position).values()))
            yield RidgePoint(values, tangents, tangents[:, :0])
        elif (misses := misses + 1) > 2:
            return


def _simplest(expression: sp.Expr) -> tuple[int, str]:
    return length(expression), str(expression)


def _cancellations(columns: np.ndarray, largest: int) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each set of up to `largest` columns that cancels and has no subset that does, with weights.

    Where there are too many sets to try, only the first columns are used.
    """
    lengths = np.linalg.norm(columns, axis=0)
    usable = np.flatnonzero(np.isfinite(lengths) & (lengths > 0))
    for size in range(2, min(largest, len(columns) - 1, len(usable)) + 1):
        while math.comb(len(usable), size) > _MOST_SETS:
            usable = usable[:-1]
        sets = np.array(list(combinations(usable, size)))
        stacks = np.moveaxis(columns[:, sets] / lengths[sets], 0, 1)
        # The determinant is far cheaper than the singular values, and rules out most sets.
        suspect = np.linalg.det(stacks.mT @ stacks) < 1e-12
        _, values, vectors = np.linalg.svd(stacks[suspect], full_matrices=False)
        for members, spectrum, weights in zip(sets[suspect], values, vectors[:, -1], strict=True):
            single = spectrum[-1] < _TOLERANCE and spectrum[-2] > 1e3 * _TOLERANCE
            if single and np.abs(weights).min() > 1e3 * _TOLERANCE:
                yield members.tolist(), weights / lengths[members]


def _small_integers(weights: np.ndarray, largest: int) -> list[int] | None:
    """Whole numbers up to `largest` in the same proportions, if there are any."""
    ratios = weights / weights[np.argmax(np.abs(weights))]
    fractions = [Fraction(ratio).limit_denominator(largest) for ratio in ratios]
    common = math.lcm(*(fraction.denominator for fraction in fractions))
    if common > largest or np.abs(ratios - np.array(fractions, float)).max() > 1e-7:
        return None
    whole = [int(fraction * common) for fraction in fractions]
    return whole if sum(np.sign(whole)) + np.sign(whole[0]) / 2 > 0 else [-n for n in whole]
