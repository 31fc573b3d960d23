"""A model from its equations as text, by way of the reader of model files."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesid.errors import InputError, Location
from bayesid.model.expressions import FUNCTIONS
from bayesid.model.functions import span_of
from bayesid.model.model import Model
from bayesid.model.source import Source, Span
from bayesid.model.symbols import corr_name, stderr_name
from bayesid.readers.dynare.model_block import OPERATORS
from bayesid.readers.dynare.reader import read_source
from bayesid.readers.python.arguments import Arguments, mapping, names, numbers
from bayesid.readers.python.conditions import regressor_series, with_given

_OPERATORS = {*FUNCTIONS, *OPERATORS}
_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|(?://|%)[^\n]*|/\*.*?\*/""", re.DOTALL)


def from_equations(
    equations: str | Sequence[str],
    *,
    shocks: Mapping[str, float] | Sequence[str],
    parameters: Mapping[str, float] | None = None,
    observables: Sequence[str] = (),
    priors: Mapping[str, Any] | None = None,
    measurement_errors: Mapping[str, float] | None = None,
    correlations: Mapping[tuple[str, str], float] | None = None,
    steady_state: Mapping[str, str | float] | None = None,
    guess: Mapping[str, float] | None = None,
    name: str = "model",
    trends: Mapping[str, float | str] | None = None,
    regressors: Any = None,
    shock_scales: Mapping[str, Sequence[float | str]] | None = None,
    initial_state: Mapping[str, float | str] | None = None,
    initial_covariance: Any = None,
) -> Model:
    """Build a linear or nonlinear model from its equations, written as in a Dynare model block.

    Parameters
    ----------
    equations
        A list of them, or one text that ends each with `;` or gives each a line. A name that is
        no parameter, shock or `#` local is a variable.
    shocks
        Each shock's standard deviation, which is the parameter `stderr_NAME`. A list of names
        gives standard normal shocks, whose sizes are not estimated.
    parameters
        The point. A parameter that has only a prior takes that prior's mean.
    observables
        The variables that are observed.
    priors
        A scalar PyMC or PreliZ distribution for each parameter that is estimated. Without any,
        all the parameters are checked.
    measurement_errors
        Standard deviations, by observable.
    correlations
        By pair of shocks or of measurement errors. Each is the parameter `corr_A_B`.
    steady_state, guess
        For a nonlinear model: the variables' steady state as expressions, in order, or else
        where to start the search for it.
    name
        What reports call the model.
    trends
        By observable, its growth a period: a number, or a formula of the parameters.
    regressors
        A DataFrame, or a mapping of series, with a row for each row of the data. The equations
        use them by name. Agents do not foresee them, and their lags start at zero.
    shock_scales
        By shock or measurement error, a factor on its size in each row of the data: a number, or
        a formula of the parameters. It is 1 after the last one given.
    initial_state
        The variables' values in the period before the data, and as `"y(-1)"` in the one before
        that. Those left out start as usual.
    initial_covariance
        Their covariance matrix, or a list of their variances. By default they are known exactly.

    Returns
    -------
    Model
        The same kind as `load` gives.

    Examples
    --------
    >>> import bayesid
    >>> bayesid.from_equations(
    ...     "x = rho*x(-1) + e", shocks={"e": 0.5}, parameters={"rho": 0.9}, observables=["x"]
    ... )
    <Model model: 1 variables, observing x, estimating rho, stderr_e>
    """
    series = regressor_series(regressors)
    given = Arguments.checked(
        parameters, shocks, observables, measurement_errors, correlations, priors, series
    )
    levels = mapping(steady_state, "steady_state")
    steady = {
        y: span_of(str(levels[y]), f"steady_state[{y!r}]") for y in names(levels, "steady_state")
    }
    model = build(_split(equations), given, steady, numbers(guess, "guess"), name)
    model = with_given(model, series, shock_scales, initial_state, initial_covariance, trends)
    return with_priors(model, given)


def build(
    equations: Sequence[Span],
    given: Arguments,
    steady_state: Mapping[str, Span],
    guess: Mapping[str, float],
    name: str,
) -> Model:
    """Write the model's file in memory, with each of the user's lines keeping its place."""
    label, variables = f"the model {name}", _variables(equations, given)
    for argument, listed in (("observables", given.observables), ("guess", guess)):
        for unknown in [y for y in listed if y not in variables]:
            raise InputError(
                f"{unknown}, in {argument}, is not a variable of the equations.",
                f"choose from {', '.join(variables)}.",
            )

    def own(*texts: str) -> list[Location]:
        return [Location(label, text=text) for text in texts]

    def listing(keyword: str, members: Iterable[str]) -> list[Location]:
        return own(f"{keyword} {' '.join(members)};") if members else []

    values = {p: given.priors[p].mean if x is None else x for p, x in given.parameters.items()}
    sizes, pairs = given.shocks | given.errors, given.correlations
    lines = [
        *listing("var", variables),
        *listing("varexo", given.shocks),
        *listing("parameters", given.parameters),
        *own(*(f"{p} = {value!r};" for p, value in values.items()), "model;"),
        *(line for equation in equations for line in [*_lines(equation), *own(";")]),
        *own("end;"),
    ]
    if steady_state:
        lines += own("steady_state_model;")
        for y, level in steady_state.items():
            level.parse("value")
            lines += [*own(f"{y} ="), *_lines(level), *own(";")]
        lines += own("end;")
    if guess:
        lines += own("initval;", *(f"{y} = {value!r};" for y, value in guess.items()), "end;")
    lines += [
        *listing("varobs", given.observables),
        *own("shocks;", *(f"var {e}; stderr {size!r};" for e, size in sizes.items())),
        *own(*(f"corr {a}, {b} = {value!r};" for (a, b), value in pairs.items()), "end;"),
    ]
    return replace(read_source(Source(lines), Path(label)), name=str(name), declared_at={})


def _split(equations: Any) -> list[Span]:
    if isinstance(equations, str):
        texts, by_line = {"the equations": equations}, True
    elif isinstance(equations, Sequence) and all(isinstance(text, str) for text in equations):
        texts, by_line = {f"equation {i}": text for i, text in enumerate(equations, 1)}, False
    else:
        raise InputError("the equations are not text.", "give a string, or a list of strings.")
    spans = []
    for label, text in texts.items():
        whole = span_of(text, label)
        bare = _COMMENT.sub(lambda match: match[1] or re.sub(".", " ", match[0]), whole.text)
        piece = "[^\n]+" if by_line and ";" not in bare else "[^;]+"
        spans += [
            replace(whole, text=bare).part(*match.span()) for match in re.finditer(piece, bare)
        ]
    return [span for span in spans if span.text.strip()]


def _lines(span: Span) -> list[Location]:
    """The span's text, with each piece on the line and in the column that it came from."""
    lines, offset = [], 0
    for text in span.text.split("\n"):
        where = span.locate(offset)
        lines.append(Location(where.file, where.line, text=" " * ((where.column or 1) - 1) + text))
        offset += len(text) + 1
    return lines


def _variables(equations: Sequence[Span], given: Arguments) -> list[str]:
    trees = [equation.parse("model_line") for equation in equations]
    local = {str(tree.children[0]) for tree in trees if tree.data == "local"}
    found = [
        str(node.children[0])
        for tree in trees
        for node in tree.iter_subtrees_topdown()
        if (node.data == "name" and node.children[0].lower() not in ("inf", "nan"))
        or (node.data == "call" and node.children[0].lower() not in _OPERATORS)
    ]
    known = {*given.parameters, *given.shocks, *local}
    variables = [name for name in dict.fromkeys(found) if name not in known]
    count = sum(tree.data != "local" for tree in trees)
    if count != len(variables) or not count:
        raise InputError(
            f"there are {count} equations for {len(variables)} variables: "
            f"{', '.join(variables) or 'none'}.",
            "give one equation a variable. Every name counts as a variable unless it is in "
            "parameters, priors or shocks, so check the spelling too.",
        )
    return variables


def with_priors(model: Model, given: Arguments) -> Model:
    """The model with its priors, and with the parameters that are then estimated."""
    priors = dict(given.priors)
    for first, second in given.correlations:  # the reader names a pair in declared order
        if corr_name(first, second) in priors and corr_name(second, first) in model.correlations:
            priors[corr_name(second, first)] = priors.pop(corr_name(first, second))
    model = replace(model, priors=priors)
    for name, value in given.parameters.items():
        if value is None and not model.uses(name):
            close = difflib.get_close_matches(name, set(model.parameters) - {name}, n=1)
            raise InputError(
                f"{name} has a prior, but is neither a parameter nor in any equation.",
                f"did you mean {close[0]}?" if close else "remove it, or give it a value.",
            )
    if priors:
        model = model.estimate(*priors)
    elif given.standard:
        model = model.fix(*map(stderr_name, given.shocks))
    for name in priors:
        model.priors[name].within(*model.support(name))
    return model
