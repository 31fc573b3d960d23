"""What is estimated, and under which prior: `estimated_params` and the `.prior` syntax."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

from lark import Token

from bayesid.errors import InputError, Location
from bayesid.model.priors import SHAPES, Prior, prior_from_moments
from bayesid.model.source import Span, command_options
from bayesid.model.symbols import corr_name, stderr_name
from bayesid.readers.dynare.declarations import PARAMETER, SHOCK, VARIABLE
from bayesid.readers.dynare.matlab import Edit
from bayesid.readers.dynare.moments import read_interval
from bayesid.readers.dynare.shocks import Pair, Shocks, read_pair
from bayesid.readers.dynare.statements import PRIOR_SUBJECT, Statement

#: Each family under its number in `estim_params_`.
_FAMILIES = {
    **{1: "beta", 2: "gamma", 3: "normal", 4: "inv_gamma1"},
    **{5: "uniform", 6: "inv_gamma2", 8: "weibull"},
}
#: The columns of a row of `estim_params_`, after those that name the parameter.
_COLUMNS = ("initial", "lower", "upper", "family", "mean", "sd", "third", "fourth", "jump")


@dataclass(frozen=True)
class Entry:
    """A row of `estim_params_`, with None for a number that is left out."""

    where: Location
    #: The matrix that holds the row.
    table: str
    initial: float | None = None
    lower: float | None = None
    upper: float | None = None
    family: str | None = None
    mean: float | None = None
    sd: float | None = None
    third: float | None = None
    fourth: float | None = None
    jump: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        if not lower < upper:
            cause = f"the bounds [{lower:g}, {upper:g}] are empty."
            raise InputError(cause, "give the lower one first.", self.where)
        return lower, upper

    def prior(self, name: str, tail: float) -> Prior | None:
        """The prior, cut to its bounds and by the probability `tail` at each end."""
        if self.family is None:
            return None
        bounds = self.bounds
        try:
            prior = prior_from_moments(self.family, self.mean, self.sd, self.third, self.fourth)
            return prior.without_tails(tail).within(*bounds)
        except InputError as error:
            cause = f"impossible prior for {name}: {error.cause}"
            raise InputError(cause, error.fix, self.where) from None


class Estimated:
    """The estimated parameters with their priors, as the file's blocks add and change them."""

    def __init__(self, shocks: Shocks, notes: list[str]) -> None:
        self.shocks, self.workspace, self.names = shocks, shocks.workspace, shocks.names
        self.notes = notes
        #: None until a block is met.
        self.entries: dict[str, Entry] | None = None
        #: Set at the analysis, after which nothing changes them.
        self.is_final = False
        #: The shock or measurement error of each size, and the pair of each correlation.
        self._sizes: dict[str, str] = {}
        self._pairs: dict[str, Pair] = {}
        self._dotted: list[Span] = []

    @property
    def sized(self) -> set[str]:
        """The shocks and measurement errors whose size is estimated."""
        return {shock for name, shock in self._sizes.items() if name in (self.entries or ())}

    @property
    def pairs(self) -> dict[str, Pair]:
        return {name: pair for name, pair in self._pairs.items() if name in (self.entries or ())}

    def read(self, block: Statement) -> None:
        if block.keyword == ".prior":
            self._dotted.append(block.head)
            return
        # The weight belongs to the option dsge_var, which is named, and not to the model.
        body = [line for line in block.body if line.split_word()[0] != "dsge_prior_weight"]
        lines = [(line, *self._split(line)) for line in body]
        if block.keyword == "estimated_params":
            self._start_block(block, {name for _, name, _, _ in lines})
        entries = self.entries or {}
        for line, name, table, fields in lines:
            if block.keyword == "estimated_params":
                if name in entries:
                    raise line.error(f"{name} is estimated twice.", "remove one of its lines.")
                entries[name] = self._entry(line, table, fields)
            elif name not in entries:
                continue  # Dynare skips these too
            elif block.keyword == "estimated_params_remove":
                del entries[name]
            elif block.keyword == "estimated_params_init":
                (initial,) = self._numbers(line, fields, (1,), "NAME, INITIAL")
                entries[name] = replace(entries[name], initial=initial)
            else:
                lower, upper = self._numbers(line, fields, (2,), "NAME, LOWER, UPPER")
                entries[name] = replace(
                    entries[name], lower=lower, upper=upper, where=line.locate()
                )
        if block.keyword == "estimated_params":
            self.entries = entries

    def edit(self, edit: Edit) -> bool:
        """Follow `estim_params_.TABLE(row, column) = number`, and tell whether it was that."""
        table, entries = edit.name.partition(".")[2], self.entries or {}
        rows = [name for name, entry in entries.items() if entry.table == table]
        if not (edit.index and len(edit.index) == 2 and isinstance(edit.value, float)):
            return False
        row, column = edit.index[0] - 1, edit.index[1] - (3 if table.startswith("corr") else 2)
        if not (0 <= row < len(rows) and 0 <= column < len(_COLUMNS)):
            return False
        value: Any = None if math.isnan(edit.value) else edit.value
        if _COLUMNS[column] == "family":
            if value not in (0, *_FAMILIES):
                return False
            value = _FAMILIES.get(value)
        entries[rows[row]] = replace(entries[rows[row]], **{_COLUMNS[column]: value})
        return True

    def finish(self) -> None:
        """Read the `.prior` statements, where they are all that the file has."""
        if self._dotted and self.entries is not None:
            self.notes.append(
                f"{self._dotted[0].locate()}: as in Dynare's estimation, the priors are those of "
                "estimated_params, and `.prior` and `.options` are ignored."
            )
        elif self._dotted:
            entries: dict[str, Entry] = {}
            for line in self._dotted:
                self._read_dotted(line, entries)
            self.entries = entries

    def _start_block(self, block: Statement, names: set[str]) -> None:
        """Up to version 5 a block replaces the one before. Later, it adds names that are new."""
        if "overwrite" in command_options(block.head) or names & {*(self.entries or ())}:
            self.entries = None
        elif self.entries:
            self.notes.append(
                f"{block.where}: this estimated_params adds to the one above, as in Dynare 6. "
                "To replace it, as Dynare 5 does, write estimated_params(overwrite)."
            )

    def _split(self, line: Span) -> tuple[str, str, list[Any]]:
        """The parameter's name, its table in `estim_params_`, and the fields that follow."""
        subject, *fields = line.parse("fields").children
        word, *members = subject.children
        if not members:
            return *self._subject(line, "", [word]), fields
        if word.lower() == "stderr":
            return *self._subject(line, "std", members), fields
        if word.lower() == "corr" and fields and fields[0] and fields[0].data == "name":
            return *self._subject(line, "corr", [*members, *fields[0].children]), fields[1:]
        if word.lower() == "skew":
            raise line.error("skewed shocks are not supported.", "remove this line.")
        raise line.error(
            "syntax error: this is not a parameter, `stderr NAME` or `corr NAME, NAME`.",
            "separate the fields with commas, and close the block with `end;`.",
        )

    def _subject(self, line: Span, word: str, members: list[Token]) -> tuple[str, str]:
        if not word:
            return self.names.require(line, members[0], PARAMETER), "param_vals"
        first = self.names.require(line, members[0], SHOCK, VARIABLE)
        is_shock = self.names.kinds[first] == SHOCK
        if word == "std":
            self._sizes[stderr_name(first)] = first
            return stderr_name(first), "var_exo" if is_shock else "var_endo"
        pair = self.shocks.spelled(read_pair(self.names, line, members[0], members[-1]))
        pair = self._pairs.get(corr_name(*pair[::-1]), pair)
        self._pairs[corr_name(*pair)] = pair
        return corr_name(*pair), "corrx" if is_shock else "corrn"

    def _entry(self, line: Span, table: str, fields: list[Any]) -> Entry:
        words = [f.children[0].lower() if f and f.data == "name" else "" for f in fields]
        at = next((i for i, word in enumerate(words) if word.endswith("_pdf")), len(fields))
        form = "NAME, INITIAL, LOWER, UPPER, SHAPE, MEAN, SD` or `NAME, SHAPE, MEAN, SD"
        row: dict[str, Any] = dict(
            zip(_COLUMNS, self._numbers(line, fields[:at], (0, 1, 3), form), strict=False)
        )
        if at < len(fields):
            if words[at] not in SHAPES:
                fix = f"use one of {', '.join(SHAPES)}."
                raise line.error(f"unknown prior shape {words[at]}.", fix, fields[at])
            numbers = self._numbers(line, fields[at + 1 :], (2, 3, 4, 5), form)
            row |= zip(_COLUMNS[3:], [SHAPES[words[at]], *numbers], strict=False)
        return Entry(line.locate(), table, **row)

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

    def _read_dotted(self, line: Span, entries: dict[str, Entry]) -> None:
        """`rho.prior(shape=beta, mean=0.5, stdev=0.2)`, or `std(e).options(init=0.1)`."""
        match = PRIOR_SUBJECT.match(line.text)
        assert match
        rest = line.part(match.end())
        if match["sample"] or match["what"] == "subsamples" or match["names"][0] == "[":
            raise line.error(
                "joint priors, and priors by subsample, are not supported.",
                "give each parameter one prior of its own.",
            )
        if rest.text.lstrip().startswith("="):
            raise line.error("copying a prior is not supported.", "write it out.")
        members = [
            Token("NAME", name[0], start_pos=match.start("names") + name.start())
            for name in re.finditer(r"\w+", match["names"])
        ]
        word = members.pop(0) if len(members) > 1 else ""
        name, table = self._subject(line, word, members)
        entry, row = entries.get(name, Entry(line.locate(), table)), dict[str, Any]()
        for option, span in command_options(rest).items():
            if option == "shape" and f"{span.text.lower()}_pdf" in SHAPES:
                row["family"] = SHAPES[f"{span.text.lower()}_pdf"]
            elif option in ("domain", "bounds", "truncate"):
                columns = ("third", "fourth") if option == "domain" else ("lower", "upper")
                row |= zip(columns, read_interval(span, self.workspace), strict=True)
            elif option in ("mean", "stdev", "variance", "shift", "init", "jscale"):
                number = self.workspace.evaluate(span, span.parse("value").children[0]).required()
                if option == "variance":
                    number = math.copysign(math.sqrt(abs(number)), number)
                columns_of = {"mean": "mean", "shift": "third", "init": "initial", "jscale": "jump"}
                row[columns_of.get(option, "sd")] = number
            else:
                raise span.error(
                    f"a prior cannot be given by {option}={span.text}.",
                    f"give its mean, its stdev, and a shape of {', '.join(_FAMILIES.values())}.",
                )
        entries[name] = replace(entry, **row)
        if match["what"] == "prior" and entries[name].family is None:
            raise line.error("this prior lacks its shape.", "add one, as in shape=beta.")
