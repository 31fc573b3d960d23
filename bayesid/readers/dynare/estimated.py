"""`estimated_params`, with its `_init`, `_bounds` and `_remove` blocks."""

import math
from dataclasses import dataclass, replace
from typing import Any

from bayesid.errors import InputError, Location
from bayesid.model.priors import FAMILIES, Prior, prior_from_moments
from bayesid.model.source import Span, command_options
from bayesid.model.symbols import corr_name, stderr_name
from bayesid.readers.dynare.declarations import PARAMETER, SHOCK, VARIABLE
from bayesid.readers.dynare.shocks import Pair, Shocks, read_pair
from bayesid.readers.dynare.statements import Statement

_SHAPES = {f"{family}_pdf": family for family in FAMILIES} | {"inv_gamma_pdf": "inv_gamma1"}


@dataclass(frozen=True)
class Entry:
    where: Location
    initial: float | None = None
    lower: float = -math.inf
    upper: float = math.inf
    prior: Prior | None = None

    def bounded_prior(self) -> Prior | None:
        try:
            return self.prior and self.prior.within(self.lower, self.upper)
        except InputError as error:
            raise InputError(error.cause, error.fix, self.where) from None


class Estimated:
    def __init__(self, shocks: Shocks) -> None:
        self.shocks, self.workspace, self.names = shocks, shocks.workspace, shocks.names
        #: None until a block is met.
        self.entries: dict[str, Entry] | None = None
        #: The shocks and measurement errors whose size or correlation is named.
        self.sized: set[str] = set()
        self.pairs: dict[str, Pair] = {}
        #: The parameters that start from their calibration.
        self.start_calibrated: set[str] = set()

    def read(self, block: Statement) -> None:
        options = command_options(block.head)
        if self.entries is None or "overwrite" in options:
            self.entries = {}
        if "use_calibration" in options:
            self.start_calibrated = set(self.entries)
        for line in block.body:
            name, fields = self._split(line)
            if block.keyword == "estimated_params":
                if name in self.entries:
                    raise line.error(f"{name} is estimated twice.", "remove one of its lines.")
                self.entries[name] = self._entry(line, name, fields)
            elif name not in self.entries:
                continue  # Dynare skips these too
            elif block.keyword == "estimated_params_remove":
                del self.entries[name]
            elif block.keyword == "estimated_params_init":
                (initial,) = self._numbers(line, fields, (1,), "NAME, INITIAL")
                self.entries[name] = replace(self.entries[name], initial=initial)
                self.start_calibrated.discard(name)
            else:
                ends = self._numbers(line, fields, (2,), "NAME, LOWER, UPPER")
                self.entries[name] = _bounded(line, self.entries[name], *ends)

    def _split(self, line: Span) -> tuple[str, list[Any]]:
        subject, *fields = line.parse("fields").children
        word, *members = subject.children
        if not members:
            if word == "dsge_prior_weight":
                raise line.error("DSGE-VAR estimation is not supported.", "remove this line.")
            return self.names.require(line, word, PARAMETER), fields
        if word.lower() == "stderr" and len(members) == 1:
            self.sized.add(self.names.require(line, members[0], SHOCK, VARIABLE))
            return stderr_name(members[0]), fields
        if word.lower() == "corr" and fields and fields[0] and fields[0].data == "name":
            pair = self.shocks.spelled(read_pair(self.names, line, *members, *fields[0].children))
            pair = self.pairs.get(corr_name(*pair[::-1]), pair)
            self.pairs[corr_name(*pair)] = pair
            return corr_name(*pair), fields[1:]
        raise line.error(
            "syntax error: this is not a parameter, `stderr NAME` or `corr NAME, NAME`.",
            "separate the fields with commas, and close the block with `end;`.",
        )

    def _entry(self, line: Span, name: str, fields: list[Any]) -> Entry:
        words = [f.children[0].lower() if f and f.data == "name" else "" for f in fields]
        at = next((i for i, word in enumerate(words) if word.endswith("_pdf")), len(fields))
        form = "NAME, INITIAL, LOWER, UPPER, SHAPE, MEAN, SD` or `NAME, SHAPE, MEAN, SD"
        initial, lower, upper = [*self._numbers(line, fields[:at], (0, 1, 3), form), *[None] * 3][
            :3
        ]
        entry = _bounded(line, Entry(line.locate(), initial), lower, upper)
        if at == len(fields):
            return entry
        if words[at] not in _SHAPES:
            raise line.error(
                f"unknown prior shape {words[at]}.", f"use one of {', '.join(_SHAPES)}.", fields[at]
            )
        numbers = self._numbers(line, fields[at + 1 :], (2, 3, 4, 5), form)
        try:
            return replace(entry, prior=prior_from_moments(_SHAPES[words[at]], *numbers[:4]))
        except InputError as error:
            cause = f"impossible prior for {name}: {error.cause}"
            raise line.error(cause, error.fix, fields[at]) from None

    def _numbers(
        self, line: Span, fields: list[Any], counts: tuple[int, ...], form: str
    ) -> list[float | None]:
        if len(fields) not in counts:
            raise line.error("this line has the wrong number of fields.", f"write `{form};`.")
        numbers = [
            self.workspace.evaluate(line, field).required() if field else math.nan
            for field in fields
        ]
        return [None if math.isnan(number) else number for number in numbers]


def _bounded(line: Span, entry: Entry, lower: float | None, upper: float | None) -> Entry:
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if not lower < upper:
        raise line.error(
            f"the bounds [{lower:g}, {upper:g}] are empty.", "give the lower one first."
        )
    return replace(entry, lower=lower, upper=upper)
