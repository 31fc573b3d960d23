"""`heteroskedastic_shocks` and `filter_initial_state`."""

import math
import re
from collections.abc import Iterator, Sequence

import sympy as sp

from bayesid.model.given import Given, state_holding
from bayesid.model.source import Span, command_options
from bayesid.model.symbols import decimal, stderr_name, symbol
from bayesid.model.tape import names_in
from bayesid.readers.dynare.contents import Contents
from bayesid.readers.dynare.declarations import PARAMETER, SHOCK, VARIABLE
from bayesid.readers.dynare.moments import ITEM, required_name
from bayesid.readers.dynare.system import ModelEquations

_RANGE = re.compile(r"(\d{1,5})(?::(\d{1,5}))?")
_INITIAL = re.compile(r"\s*(\w+)\s*\(\s*(?:\+?\s*0|-\s*(\d{1,4}))\s*\)\s*=(.*)", re.DOTALL)
_FIX = "write `var e; periods 5:8; scales 3;`, or `values` in place of `scales`."


def given_by(contents: Contents, system: ModelEquations) -> Given | None:
    """As in Dynare, the sizes change only under the option `heteroskedastic_filter`."""
    sizes: dict[str, dict[int, sp.Expr]] = {}
    if contents.options.is_on("heteroskedastic_filter"):
        words: dict[tuple[str, int], str] = {}
        for shock, row, line, value in _changes(contents):
            word = line.split_word()[0]
            if words.setdefault((shock, row), word) != word:
                cause = f"{shock} has both a value and a scale in period {row + 1}."
                raise line.error(cause, "remove one.")
            unit = symbol(stderr_name(shock)) if word == "scales" else 1
            sizes.setdefault(shock, {})[row] = decimal(abs(value)) * unit
    state = dict(_initial_value(line, contents, system) for line in contents.initial_lines)
    if state:
        contents.notes.append(
            f"{contents.initial_lines[0].locate()}: the initial state enters the likelihood. The "
            "verdicts do not rest on it, since a long sample forgets its start."
        )
    return Given({}, sizes, state, breaks_in_first_period=False) if sizes or state else None


def _changes(contents: Contents) -> Iterator[tuple[str, int, Span, float]]:
    """Each shock and row, with the line that changes its size there, and that line's number."""
    lines: list[Span] = []
    for block in contents.break_blocks:
        lines = [*(() if "overwrite" in command_options(block.head) else lines), *block.body]
    for first in range(0, len(lines), 3):
        group = lines[first : first + 3]
        words, rests = zip(*(line.split_word() for line in group), strict=True)
        if words not in (("var", "periods", "scales"), ("var", "periods", "values")):
            raise group[0].error("syntax error: this is not a change of a shock's size.", _FIX)
        shock = required_name(contents.names, rests[0], SHOCK)
        ranges = [*map(_RANGE.fullmatch, ITEM.findall(re.sub(r"\s*:\s*", ":", rests[1].text)))]
        items = [rests[2].part(*x.span()) for x in ITEM.finditer(rests[2].text)]
        if len(items) != len(ranges):
            raise group[2].error(f"there are {len(ranges)} ranges and {len(items)} numbers.", _FIX)
        for match, item in zip(ranges, items, strict=True):
            if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
                raise group[1].error("these periods cannot be read.", "give rows, as in `5:8`.")
            rows = range(int(match[1]) - 1, int(match[2] or match[1]))
            for row, value in zip(rows, _numbers(item, len(rows), contents), strict=True):
                yield shock, row, group[2], value


def _numbers(item: Span, count: int, contents: Contents) -> Sequence[float]:
    """One number for all the periods of a range, or a vector with one for each."""
    found = contents.break_values.get(item.start)
    found = (found,) * count if isinstance(found, float) else found
    if not (isinstance(found, tuple) and len(found) == count and all(map(math.isfinite, found))):
        cause = "this is not known to be a number, or one for each period."
        raise item.error(cause, "write the number itself.")
    return found


def _initial_value(line: Span, contents: Contents, system: ModelEquations) -> tuple[str, sp.Expr]:
    if not (match := _INITIAL.fullmatch(line.text)):
        raise line.error("syntax error: this is not an initial value.", "write `k(0) = 1.5;`.")
    name = required_name(contents.names, line.part(*match.span(1)), VARIABLE, SHOCK)
    if not (state := state_holding(system.equations, name, int(match[2] or 0))):
        raise line.error(f"the model does not lag {name} that far.", "remove this line.")
    system.builder.span = value = line.part(*match.span(3))
    expression = system.builder.build(value.parse("value").children[0])
    if not names_in([expression]) <= {*contents.names.of_kind(PARAMETER)}:
        raise value.error("an initial value can hold only parameters.", "remove the variables.")
    return state, expression
