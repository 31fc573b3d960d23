"""Code as formulas that hold for every value of the parameters.

The code is run once for each way through its branches on parameters. Where one side of a branch
fails, the other side's condition becomes a requirement. Where both give a result, `a` and `b`,
the formula is `w a + (1 - w) b` with the condition's indicator `w`. A root of `fsolve` becomes an
unknown with its equation.
"""

from collections import Counter
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from bayesid.errors import InputError, Location
from bayesid.model.calculus import apply
from bayesid.model.restrictions import Requirement
from bayesid.model.symbols import decimal, parts_of, steady
from bayesid.model.tape import in_order
from bayesid.readers.matlab import limits
from bayesid.readers.matlab.tracing import TOO_DEEP, Traced, Tracer
from bayesid.readers.matlab.values import ErrorCalled, Skipped, Unknown

type Result = sp.Expr | Unknown
#: An argument at which each function is defined.
_SAFE = {sp.log: 1, sp.asin: 0, sp.acos: 0, sp.atanh: 0, sp.acosh: 2, sp.exp: 0, sp.Pow: 1}


class NoFormula(Skipped):
    """A result could be computed only if the parameters in `inputs` were plain numbers."""

    inputs: frozenset[str]


def no_formula(cause: str, inputs: frozenset[str], where: Location) -> Unknown:
    fix = "write it with formulas, fzero or fsolve, or hold those parameters fixed."
    problem = NoFormula(cause, fix, where)
    problem.inputs = inputs
    return Unknown(problem)


@dataclass(frozen=True)
class Root:
    """An unknown of `fzero` or `fsolve`. In formulas it is the steady state of `name`."""

    name: str
    guess: float
    where: Location
    inputs: frozenset[str] = frozenset()

    @property
    def symbol(self) -> sp.Symbol:
        return steady(self.name)


@dataclass
class BranchResults:
    values: dict[Hashable, Result]
    #: For each root's name, what is zero.
    equations: dict[str, sp.Expr]
    requirements: list[Requirement] = field(default_factory=list)
    #: The conditions of the branches whose sides both give a result.
    switches: list[tuple[sp.Expr, Location]] = field(default_factory=list)


class _Path(Tracer):
    """One way through the code: the given choices first, and then those of the model's point."""

    most = limits.FORMULAS

    def __init__(self, branches: "Branches", choices: list[bool]) -> None:
        super().__init__(exact=True)
        self.branches, self.choices = branches, choices
        self.taken: dict[sp.Expr, tuple[bool, Traced, Location]] = {}
        self.equations: dict[str, sp.Expr] = {}
        self._calls: Counter[Location] = Counter()

    def decide(self, condition: Traced, where: Location) -> bool:
        formula, place = condition.formula, len(self.taken)
        if formula.is_Number:
            return bool(formula)
        if formula is TOO_DEEP or place > limits.ATTEMPTS:
            return bool(self.freeze(condition, where))
        choice = self.choices[place] if place < len(self.choices) else bool(condition.number)
        return self.taken.setdefault(formula, (choice, condition, where))[0]

    def freeze(self, x: Traced, where: Location) -> float:
        raise no_formula(
            "this has no formula that derivatives could pass through.", x.inputs, where
        )

    def root(
        self,
        residuals: Callable[[list[Traced]], list[Traced]],
        search: Callable[[], tuple[np.ndarray, bool]],
        where: Location,
    ) -> tuple[list[Traced], bool]:
        self._calls[where] += 1
        known, key = self.branches.solved, (where, self._calls[where])
        roots = self.branches.roots
        if key not in known:
            values, found = search()
            names = [f"root.{len(roots) + k}" for k in range(1, len(values) + 1)]
            for name, x in zip(names, np.nan_to_num(values, nan=1.0), strict=True):
                roots[name] = Root(name, float(x), where)
            # Off the point's own path the numbers mean nothing, and neither does a failure.
            known[key] = names, found or bool(self.choices)
        names, found = known[key]
        before = len(self.taken)
        gaps = residuals([Traced(roots[x].guess, steady(x), frozenset([x])) for x in names])
        tested = [condition for _, condition, _ in list(self.taken.values())[before:]]
        inputs = frozenset[str]().union(*(x.inputs for x in gaps + tested))
        if found and inputs <= {*names} and not (tested or self.choices):
            return [Traced(roots[x].guess, sp.Float(roots[x].guess)) for x in names], found
        for name, gap in zip(names, gaps, strict=True):
            if isinstance(formula := formula_of(gap, where), Unknown):
                raise formula
            self.equations[name] = formula
            roots[name] = replace(roots[name], inputs=inputs | roots[name].inputs | {name})
        return [Traced(roots[x].guess, steady(x), roots[x].inputs) for x in names], found


def formula_of(x: Traced, where: Location) -> Result:
    if x.formula is not TOO_DEEP:
        return x.formula
    cause = f"a value takes more than the limit of {limits.FORMULA_DEPTH} operations in a row."
    return no_formula(cause, x.inputs, where)


class Branches:
    """Runs code along each branch on a parameter, and joins the results into formulas.

    `run` raises `ErrorCalled` where the code fails. Solvers' unknowns are added to `roots`.
    """

    def __init__(
        self,
        run: Callable[[Tracer], dict[Hashable, Result]],
        roots: dict[str, Root],
        estimated: Collection[str] = (),
    ) -> None:
        self.run, self.roots, self.estimated = run, roots, estimated
        #: The parameters of each condition that was met.
        self._tested: set[frozenset[str]] = set()
        self.solved: dict[tuple[Location, int], tuple[list[str], bool]] = {}
        self._attempts = self._results = 0

    def outcome(self) -> BranchResults:
        found = self._explore([])
        if isinstance(found, InputError):
            raise found
        return found

    def _explore(self, choices: list[bool]) -> BranchResults | ErrorCalled:
        path = _Path(self, choices)
        self._attempts += 1
        try:
            found: BranchResults | ErrorCalled = BranchResults(self.run(path), path.equations)
            self._results += 1
        except ErrorCalled as failure:
            found = failure
        taken = list(path.taken.values())
        self._tested |= {condition.inputs for _, condition, _ in taken}
        for place in reversed(range(len(choices), len(taken))):
            choice, condition, where = taken[place]
            if self._results > limits.PATHS or self._attempts > limits.ATTEMPTS:
                cause = f"the parameters lead more than {limits.PATHS} ways through this code."
                raise no_formula(cause, self._switches(), where)
            other = self._explore([*(made for made, _, _ in taken[:place]), not choice])
            found = self._merged(condition, where, *((found, other) if choice else (other, found)))
        return found

    def _switches(self) -> frozenset[str]:
        """The parameters to hold first: those of the simplest conditions that are not estimated."""
        calibrated = [x for x in self._tested if x.isdisjoint(self.estimated)] or [*self._tested]
        fewest = min(map(len, calibrated))
        return frozenset[str]().union(*(x for x in calibrated if len(x) == fewest))

    def _merged(
        self,
        condition: Traced,
        where: Location,
        yes: BranchResults | ErrorCalled,
        no: BranchResults | ErrorCalled,
    ) -> BranchResults | ErrorCalled:
        weight = condition.formula
        if isinstance(yes, ErrorCalled) or isinstance(no, ErrorCalled):
            kept, holds = (no, 1 - weight) if isinstance(yes, ErrorCalled) else (yes, weight)
            if isinstance(kept, BranchResults):
                text = "the MATLAB code rejects these values of the parameters"
                kept.requirements.insert(0, Requirement(holds, where, text))
            return kept
        on_yes, on_no = _Guard(weight, yes, no), _Guard(1 - weight, no, yes)

        def either(a: Result, b: Result) -> Result:
            if isinstance(a, Unknown) or isinstance(b, Unknown):
                problem = (a if isinstance(a, Unknown) else b).problem
                if isinstance(a, Unknown) and isinstance(b, Unknown):
                    return a
                inputs = condition.inputs | getattr(problem, "inputs", frozenset())
                return no_formula(problem.cause, inputs, problem.where or where)
            return a if a == b else weight * on_yes(a) + (1 - weight) * on_no(b)

        equations = {}
        for name in yes.equations | no.equations:
            idle = steady(name) - decimal(self.roots[name].guess)
            equations[name] = either(yes.equations.get(name, idle), no.equations.get(name, idle))
        values = {key: either(value, no.values[key]) for key, value in yes.values.items()}
        requirements = [x for x in yes.requirements if x in no.requirements]
        for side, guard in ((yes, on_yes), (no, on_no)):
            requirements += [
                replace(x, holds=1 - guard.weight + guard.weight * guard(x.holds))
                for x in side.requirements
                if x not in requirements
            ]
        matters = values != yes.values or equations != yes.equations
        switches = [*yes.switches, *no.switches, *[(weight, where)] * matters]
        return BranchResults(values, equations, requirements, switches)


class _Guard:
    """Keeps one side's formulas finite where the other side holds, since 0 times NaN is NaN."""

    def __init__(self, weight: sp.Expr, own: BranchResults, other: BranchResults) -> None:
        self.weight, self.guarded = weight, dict[sp.Expr, sp.Expr]()
        shared = {*in_order([weight, *self._formulas(other)])}
        for node in in_order(self._formulas(own)):
            if node in shared or not parts_of(node):
                continue
            arguments = [self(x) for x in parts_of(node)]
            is_polynomial = node.is_Pow and node.exp.is_Integer and node.exp > 0
            if node.func in _SAFE and not (is_polynomial or node.args[0].is_Number):
                arguments[0] = weight * arguments[0] + (1 - weight) * _SAFE[node.func]
            self.guarded[node] = apply(node.func, *arguments)

    @staticmethod
    def _formulas(outcome: BranchResults) -> list[sp.Expr]:
        results = [*outcome.values.values(), *outcome.equations.values()]
        holds = [requirement.holds for requirement in outcome.requirements]
        return [x for x in results if not isinstance(x, Unknown)] + holds

    def __call__(self, formula: sp.Expr) -> sp.Expr:
        return self.guarded.get(formula, formula)
