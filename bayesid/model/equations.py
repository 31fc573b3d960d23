"""A model's equations, and their exact derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from bayesid.errors import Location
from bayesid.model.symbols import steady, symbol, timed
from bayesid.model.tape import MatrixTape, names_in


@dataclass(frozen=True, eq=False)
class Equations:
    """`E[t] f(y[t+1], y[t], y[t-1], e[t]) = 0`, with longer leads and lags already replaced.

    Copies of a `Model` share this record, so its derivatives are taken once. Its tapes read
    the parameters by name and the steady state as `symbols.steady(variable).name`.
    """

    #: The user's variables.
    declared: tuple[str, ...]
    shocks: tuple[str, ...]
    #: `f`, with `#` locals substituted.
    residuals: tuple[sp.Expr, ...]
    locations: tuple[Location, ...]
    #: Variables that the reader added.
    auxiliary: tuple[str, ...] = ()
    #: The steady state of every variable as an expression of the parameters, where it is known.
    steady_state: Mapping[str, sp.Expr] | None = None
    #: Where to start looking for the steady state otherwise. A variable left out starts at zero.
    guess: Mapping[str, float] = field(default_factory=dict)
    #: Parameters that are expressions of the others, since `steady_state_model` sets them.
    derived: Mapping[str, sp.Expr] = field(default_factory=dict)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return self.declared + self.auxiliary

    @cached_property
    def substitutions(self) -> dict[sp.Symbol, sp.Expr]:
        return {symbol(name): value for name, value in self.derived.items()}

    @cached_property
    def dynamic(self) -> tuple[sp.Expr, ...]:
        """The residuals in terms of the parameters that are not derived."""
        return tuple(f.xreplace(self.substitutions) for f in self.residuals)

    @cached_property
    def names(self) -> frozenset[str]:
        """Every symbol that the equations or the steady state use."""
        return frozenset(names_in([*self.dynamic, *(self.steady_state or {}).values()]))

    @cached_property
    def states(self) -> tuple[int, ...]:
        """The positions of the variables that appear with a lag."""
        return tuple(sorted({column for _, column in self.lag.entries}))

    @cached_property
    def forward(self) -> tuple[int, ...]:
        """The positions of the variables that appear with a lead."""
        return tuple(sorted({column for _, column in self.lead.entries}))

    @cached_property
    def lead(self) -> MatrixTape:
        """`Γ₊` in `Γ₊ E y[t+1] + Γ₀ y[t] + Γ₋ y[t-1] + Γₑ e[t] = 0`, around the steady state."""
        return self._jacobian(self.dynamic, [timed(y, 1) for y in self.variables])

    @cached_property
    def current(self) -> MatrixTape:
        """`Γ₀`."""
        return self._jacobian(self.dynamic, [timed(y, 0) for y in self.variables])

    @cached_property
    def lag(self) -> MatrixTape:
        """`Γ₋`."""
        return self._jacobian(self.dynamic, [timed(y, -1) for y in self.variables])

    @cached_property
    def impact(self) -> MatrixTape:
        """`Γₑ`."""
        return self._jacobian(self.dynamic, [symbol(e) for e in self.shocks])

    @cached_property
    def static(self) -> MatrixTape:
        """The residuals at the steady state, as a column."""
        return MatrixTape.column([f.xreplace(self.at_rest) for f in self.dynamic])

    @cached_property
    def static_jacobian(self) -> MatrixTape:
        """The derivative of `static` with respect to the steady state."""
        rows = [self.static.entries.get((i, 0), sp.S.Zero) for i in range(len(self.dynamic))]
        return self._jacobian(rows, [steady(y) for y in self.variables])

    @cached_property
    def closed_form(self) -> MatrixTape | None:
        """The steady state as a column of expressions of the parameters, where there is one."""
        if self.steady_state is not None:
            return MatrixTape.column([self.steady_state[y] for y in self.variables])
        at_zero = {steady(y): sp.S.Zero for y in self.variables}
        if self.is_linear and all(f.xreplace(at_zero) == 0 for f in self.static.entries.values()):
            return MatrixTape((len(self.variables), 1), {})
        return None

    @cached_property
    def is_linear(self) -> bool:
        """Whether no first derivative depends on the steady state."""
        levels = {steady(y).name for y in self.variables}
        blocks = (self.lead, self.current, self.lag, self.impact, self.static_jacobian)
        return all(levels.isdisjoint(block.tape.inputs) for block in blocks)

    @cached_property
    def at_rest(self) -> dict[sp.Symbol, sp.Expr]:
        """The substitution that puts every variable at its steady state and every shock at 0."""
        levels = {timed(y, shift): steady(y) for y in self.variables for shift in (-1, 0, 1)}
        return levels | {symbol(e): sp.S.Zero for e in self.shocks}

    def _jacobian(self, rows: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> MatrixTape:
        columns = {unknown.name: j for j, unknown in enumerate(unknowns)}
        entries = {
            (i, j): row.diff(unknowns[j]).xreplace(self.at_rest)
            for i, row in enumerate(rows)
            for j in sorted(columns[name] for name in names_in([row]) if name in columns)
        }
        return MatrixTape((len(rows), len(unknowns)), entries)
