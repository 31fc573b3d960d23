"""Changes to a model that change no parameter's truth."""

import re
from dataclasses import replace

from studies.error_rates.known_truth.draft import Draft, substitute


def closed_form(d: Draft) -> None:
    """Give the steady state's closed form in place of `initval`, if there is one."""
    d.writes_steady = bool(d.steady)


def other_units(d: Draft) -> None:
    """Measure one variable, observed or not, in units up to 10,000 times smaller or larger."""
    name, factor = d.pick(*d.equations), d.pick(0.0001, 0.01, 100, 10000)

    def in_old_units(text: str) -> str:
        return re.sub(rf"(?<![\w.]){name}\b(\([+-]\d\))?", rf"(\g<0>/{factor})", text)

    d.equations = {y: in_old_units(equation) for y, equation in d.equations.items()}
    d.steady = {y: in_old_units(formula) for y, formula in d.steady.items()}
    if name in d.steady:
        d.steady[name] = f"{factor}*({d.steady[name]})"
    if name in d.guess:
        d.guess[name] = float(f"{factor * d.guess[name]:.6g}")


def another_order(d: Draft) -> None:
    """Reverse the equations, the variables, the observables and the parameters."""
    d.equations = dict(reversed(d.equations.items()))
    d.parameters = dict(reversed(d.parameters.items()))
    d.observables = d.observables[::-1]


def redundant_variable(d: Draft) -> None:
    """Add a variable that nothing observes or depends on: a filter or a forecast of another."""
    name = d.pick(*d.equations)
    d.equations["spare"] = f"spare = 0.5*spare({d.pick('-1', '+1')}) + 0.5*{name}"
    if name in d.guess:
        d.guess["spare"] = d.guess[name]
    if d.steady:
        d.steady["spare"] = name


REWRITES = (closed_form, other_units, another_order, redundant_variable)


def join(d: Draft, block: Draft, suffix: str) -> None:
    """Add a model with its own parameters, shocks and observables.

    The joint distribution is the product of the two, and so is the set of equivalent points.
    """
    names = [*block.equations, *block.parameters, *block.rewritten, *block.shocks]
    new = {name: name + suffix for name in names}
    for name in block.parameters:
        if name.startswith("corr_"):
            new[name] = "_".join(["corr", *(new[shock] for shock in name.split("_")[1:])])
    d.design.append(f"{suffix}: {', '.join(block.design)}")
    d.observables += [new[name] for name in block.observables]
    d.equations |= {new[y]: substitute(text, new) for y, text in block.equations.items()}
    d.rewritten |= {new[name]: substitute(text, new) for name, text in block.rewritten.items()}
    d.parameters |= {new[n]: replace(p, block=suffix) for n, p in block.parameters.items()}
    d.guess |= {new[name]: value for name, value in block.guess.items()}
    d.steady |= {new[y]: substitute(text, new) for y, text in block.steady.items()}
    d.twins += [{new[name]: value for name, value in twin.items()} for twin in block.twins]
    d.is_regular &= block.is_regular


def mix_observables(d: Draft) -> None:
    """Observe each series plus half of the one before, from which the series can be recovered."""
    series = d.observables
    for i in range(1, len(series)):
        d.equations[f"mix{i}"] = f"mix{i} = {series[i]} + 0.5*{series[i - 1]}"
    d.observables = [series[0], *(f"mix{i}" for i in range(1, len(series)))]
    d.design.append("observed in mixtures")
