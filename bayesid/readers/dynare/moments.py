"""The responses and moments that a file restricts or matches."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from lark import Token

from bayesid.model import limits
from bayesid.model.restrictions import Band
from bayesid.model.source import Span
from bayesid.readers.dynare.declarations import SHOCK, VARIABLE, Declarations
from bayesid.readers.dynare.matlab import Matlab
from bayesid.readers.dynare.statements import Statement
from bayesid.readers.dynare.workspace import Workspace

_BAND = re.compile(
    r"\s*(\w+)\s*(?:\(([-+:\d\s()]+)\))?\s*,\s*(\w+)\s*(?:\(([-+:\d\s()]+)\))?\s*,\s*(.*?)\s*",
    re.DOTALL | re.ASCII,
)
_PERIODS = re.compile(r"([-+]?)\((.*)\)|([-+]?\d{1,9})(?::([-+]?\d{1,9}))?")
_FACTOR = re.compile(r"\s*(\w+)\s*(?:\(\s*([-+]?\d{1,3})\s*\))?\s*(?:\^\s*(\d))?\s*", re.ASCII)
#: A number, a range, or an expression in brackets.
ITEM = re.compile(r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)|[^\s,()]+")


def read_band(line: Span, workspace: Workspace, is_response: bool) -> Band:
    """`y(1:4), e, +` of `irf_calibration`, or `y, x(-1), [0, 1]` of `moment_calibration`."""
    match = _BAND.fullmatch(line.text)
    if match is None or match[4 if is_response else 2]:
        example = "y(1:4), e" if is_response else "y, x(-1)"
        raise line.error(
            "syntax error: this is not a restriction.",
            f"write `{example}, +;` or `{example}, [LOWER, UPPER];`.",
        )
    variable, other = (
        required_name(workspace.names, line.part(*match.span(i)), kind)
        for i, kind in ((1, VARIABLE), (3, SHOCK if is_response else VARIABLE))
    )
    periods = _periods("".join((match[2] or match[4] or str(int(is_response))).split()))
    if not periods or (is_response and min(periods) < 1):
        least = 1 if is_response else -limits.SHIFT
        raise line.error(
            "these periods cannot be read.", f"give one or a range, from {least} to {limits.SHIFT}."
        )
    signs = {"+": (0.0, math.inf), "-": (-math.inf, 0.0)}
    lower, upper = signs.get(match[5]) or read_interval(line.part(*match.span(5)), workspace)
    return Band(variable, other, periods, lower, upper, line.locate())


def _periods(text: str) -> tuple[int, ...]:
    match = _PERIODS.fullmatch(text)
    if match is None or len(text) > 40:
        return ()
    if match[3] is None:
        return tuple(-period if match[1] == "-" else period for period in _periods(match[2]))
    first, last = int(match[3]), int(match[4] or match[3])
    return tuple(range(first, last + 1)) if max(-first, last) <= limits.SHIFT else ()


def read_interval(span: Span, workspace: Workspace) -> tuple[float, float]:
    if "," not in span.text:  # `[0 1]`
        span = replace(span, text=re.sub(r"(?<=[\w.)]) (?= *[-+]?[\w.(])", ",", span.text, count=1))
    trees = span.parse("interval").children
    lower, upper = (workspace.evaluate(span, tree).required() for tree in trees)
    if not lower < upper:
        raise span.error(
            f"the interval [{lower:g}, {upper:g}] is empty.", "give its lower end first."
        )
    return lower, upper


def read_matched_moment(line: Span, names: Declarations) -> tuple[tuple[str, int], ...]:
    """The factors of a product such as `y^2*c(-1)`, each a variable with its lead."""
    factors = []
    for piece in re.finditer(r"[^*]+", line.text):
        part = line.part(*piece.span())
        if not (match := _FACTOR.fullmatch(part.text)):
            raise part.error("this is not a product moment.", "write it like `y^2*c(-1);`.")
        name = required_name(names, part.part(*match.span(1)), VARIABLE)
        factors += [(name, int(match[2] or 0))] * int(match[3] or 1)
    if not factors:
        raise line.error("this moment holds no variable.", "remove it.")
    return tuple(factors)


def read_matched_irfs(
    block: Statement, names: Declarations, matlab: Matlab
) -> Iterator[tuple[str, str, int, float]]:
    """Each response's variable, shock, period and weight. A weight that is not known is 1."""
    groups: list[dict[str, Span]] = []
    for line in block.body:
        word, rest = line.split_word()
        if not groups or word in groups[-1]:
            groups.append({})
        groups[-1][word] = rest
    for group in groups:
        needed = {"var", "varexo", "periods"}
        if not needed <= group.keys() <= {*needed, "values", "weights"}:
            raise next(iter(group.values())).error(
                "syntax error: this is not a matched response.",
                "write `var y; varexo e; periods 1:4; values 0;`.",
            )
        variable = required_name(names, group["var"], VARIABLE)
        shock = required_name(names, group["varexo"], SHOCK)
        ranges = [*map(_periods, ITEM.findall(re.sub(r"\s*:\s*", ":", group["periods"].text)))]
        if not all(periods and min(periods) > 0 for periods in ranges):
            fix = f"give numbers or ranges from 1 to {limits.SHIFT}."
            raise group["periods"].error("these periods cannot be read.", fix)
        span = group.get("weights")
        items = [span.part(*x.span()) for x in ITEM.finditer(span.text)] if span else []
        for i, periods in enumerate(ranges):
            given = matlab.setting(items[min(i, len(items) - 1)]) if items else None
            if not (isinstance(given, tuple) and len(given) == len(periods)):
                given = (given if isinstance(given, float) else 1.0,) * len(periods)
            for period, weight in zip(periods, given, strict=True):
                yield variable, shock, period, weight


def required_name(names: Declarations, span: Span, *kinds: str) -> str:
    return names.require(span, Token("NAME", span.text.strip(), start_pos=0), *kinds)
