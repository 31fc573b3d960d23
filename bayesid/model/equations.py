"""A model's equations, and their exact derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from bayesid.errors import Location
from bayesid.model.calculus import gradients, substitute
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
    #: By position, the equations tagged `[static]` that replace residuals in the steady state.
    static_only: Mapping[int, sp.Expr] = field(default_factory=dict)
    #: Each added variable's steady state, as an expression of the declared variables'.
    definitions: Mapping[str, sp.Expr] = field(default_factory=dict)
    #: False where the file asks that a given steady state be taken unchecked.
    must_balance: bool = True
    #: The `#` locals, as the file wrote them.
    locals: Mapping[str, sp.Expr] = field(default_factory=dict)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return self.declared + self.auxiliary

    @cached_property
    def level_names(self) -> tuple[str, ...]:
        """The names under which the tapes read the steady state."""
        return tuple(steady(y).name for y in self.variables)

    @property
    def whole_file(self) -> Location:
        return Location(self.locations[0].file)

    @cached_property
    def substitutions(self) -> dict[sp.Symbol, sp.Expr]:
        return {symbol(name): value for name, value in self.derived.items()}

    @cached_property
    def dynamic(self) -> tuple[sp.Expr, ...]:
        """The residuals in terms of the parameters that are not derived."""
        return tuple(substitute(self.residuals, self.substitutions))

    @cached_property
    def names(self) -> frozenset[str]:
        """Every symbol that the equations or the steady state use."""
        static = substitute(self.static_only.values(), self.substitutions)
        return frozenset(names_in([*self.dynamic, *static, *(self.steady_state or {}).values()]))

    @cached_property
    def states(self) -> tuple[int, ...]:
        """The positions of the variables that appear with a lag."""
        return self._appearing(-1)

    @cached_property
    def forward(self) -> tuple[int, ...]:
        """The positions of the variables that appear with a lead."""
        return self._appearing(1)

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
        static = substitute(self.static_only.values(), self.substitutions)
        rows = dict(enumerate(self.dynamic)) | dict(zip(self.static_only, static, strict=True))
        return MatrixTape.column(substitute(rows.values(), self.at_rest))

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
        if self.is_linear and all(
            f == 0 for f in substitute(self.static.entries.values(), at_zero)
        ):
            return MatrixTape((len(self.variables), 1), {})
        return None

    @cached_property
    def is_linear(self) -> bool:
        """Whether no first derivative depends on the steady state."""
        levels = set(self.level_names)
        blocks = (self.lead, self.current, self.lag, self.impact, self.static_jacobian)
        return all(levels.isdisjoint(block.tape.inputs) for block in blocks)

    @cached_property
    def at_rest(self) -> dict[sp.Symbol, sp.Expr]:
        """The substitution that puts every variable at its steady state and every shock at 0."""
        levels = {timed(y, shift): steady(y) for y in self.variables for shift in (-1, 0, 1)}
        return levels | {symbol(e): sp.S.Zero for e in self.shocks}

    def _appearing(self, shift: int) -> tuple[int, ...]:
        # Not the Jacobian's columns: a slope that is zero at rest still matters at second order.
        return tuple(j for j, y in enumerate(self.variables) if timed(y, shift).name in self.names)

    def _jacobian(self, rows: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> MatrixTape:
        columns = {unknown: j for j, unknown in enumerate(unknowns)}
        slopes = {
            (i, columns[unknown]): gradient[unknown]
            for i, gradient in enumerate(gradients(rows, columns))
            for unknown in sorted(gradient, key=columns.__getitem__)
        }
        entries = dict(zip(slopes, substitute(slopes.values(), self.at_rest), strict=True))
        return MatrixTape((len(rows), len(unknowns)), entries)
