"""Calibrated values as the file computed them, before they were rounded to floats."""

from collections.abc import Mapping

import sympy as sp

from bayesid.model.calculus import substitute
from bayesid.model.symbols import decimal, shared, symbol
from bayesid.model.tape import in_order


class Assigned(sp.Dummy):
    """A parameter as one assignment left it. A later assignment makes another symbol."""

    formula: sp.Expr


def assigned(name: str, formula: sp.Expr) -> Assigned:
    """The symbol that stands for the parameter in later formulas."""
    result = Assigned(name)
    result.formula = formula
    return result


def formulas_of(
    written: Mapping[str, sp.Expr], calibration: Mapping[str, float]
) -> dict[str, sp.Expr]:
    """`Model.formulas`, from each parameter's last formula. Each follows those that it uses.

    A value that was overwritten afterwards, as the first `a` in `a = 1; b = 2*a; a = 3;`, is
    replaced by its own formula.
    """
    last = {x: name for name, x in written.items() if isinstance(x, Assigned) and x.name == name}
    found: set[Assigned] = set()
    waiting = [written[name] for name in calibration]
    while waiting:
        new = {x for x in in_order(waiting) if isinstance(x, Assigned)} - found
        found |= new
        waiting = [x.formula for x in new]
    meanings: dict[sp.Symbol, sp.Expr] = {}
    formulas = {}
    for x in sorted(found, key=lambda x: x.dummy_index):
        meanings[x] = shared(*substitute([x.formula], meanings))
        if last.get(x) in calibration:
            formulas[last[x]], meanings[x] = meanings[x], symbol(last[x])
    others = [name for name in calibration if name not in formulas]
    formulas |= zip(others, substitute([written[name] for name in others], meanings), strict=True)
    return {name: x for name, x in formulas.items() if x != decimal(calibration[name])}
