"""The MATLAB lines of a model file, and Dynare's structures as those lines see them."""

import difflib
import math
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby
from pathlib import Path
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.model.source import Span
from bayesid.readers.dynare.declarations import (
    DETERMINISTIC,
    PARAMETER,
    SHOCK,
    VARIABLE,
    Declarations,
)
from bayesid.readers.dynare.keywords import PLANNERS
from bayesid.readers.dynare.shocks import Shocks
from bayesid.readers.dynare.statements import Statement, instruments_of
from bayesid.readers.dynare.workspace import Value
from bayesid.readers.mat_files import cell, chars, is_text, objects
from bayesid.readers.matlab import syntax
from bayesid.readers.matlab.effects import DYNARE, assigned_paths
from bayesid.readers.matlab.evaluator import Globals
from bayesid.readers.matlab.folder import Folder, program
from bayesid.readers.matlab.indexing import PathStep, updated
from bayesid.readers.matlab.interpreter import Interpreter
from bayesid.readers.matlab.library import LIBRARY
from bayesid.readers.matlab.library.files import SERIES_FILE
from bayesid.readers.matlab.session import Session
from bayesid.readers.matlab.tracing import Tracer, traced, untraced
from bayesid.readers.matlab.values import Names, Partial, Unknown, array, is_mixed, is_number
from bayesid.support.text import is_file

_EASILY_MISTYPED = (
    *("var", "varexo", "parameters", "model", "shocks", "varobs", "initval"),
    *("estimated_params", "steady_state_model", "stoch_simul", "estimation"),
)
type OptionValue = float | str | tuple[float, ...] | None


@dataclass(frozen=True)
class Edit:
    """An assignment to one of Dynare's structures, other than to a value or a shock's size."""

    #: Such as `options_.prefilter`. A structure's name alone means any of its fields.
    name: str
    #: Counted from 1. Empty for the whole field, and None if it is not one element.
    index: tuple[int, ...] | None
    #: None if it is not known.
    value: OptionValue
    where: Location


def column(elements: Sequence[Any]) -> np.ndarray:
    return objects(elements, (len(elements), 1))


def model_structure(names: Declarations, stem: str) -> Partial:
    """`M_`, without its values and without Dynare's auxiliary variables."""
    fields: dict[str, Any] = {"fname": chars(stem), "dname": chars(stem)}
    kinds = {"param": PARAMETER, "endo": VARIABLE, "exo": SHOCK, "exo_det": DETERMINISTIC}
    for prefix, kind in kinds.items():
        fields[f"{prefix}_names"] = cell(map(chars, names.of_kind(kind))).T.view(Names)
        fields[f"{prefix}_nbr"] = array(len(names.of_kind(kind)))
    return Partial("M_", fields | {"orig_endo_nbr": fields["endo_nbr"]})


class Structures(Globals):
    """Dynare's global structures, whose parameters, shocks and levels are the calibration's."""

    def __init__(
        self, shocks: Shocks, stem: str, observables: Sequence[str], set_value: Callable[..., None]
    ) -> None:
        self.shocks, self.workspace, names = shocks, shocks.workspace, shocks.names
        super().__init__({name: Partial(name) for name in DYNARE})
        self.values["M_"] = model_structure(names, stem)
        #: The fields of `options_` that the whole file settles.
        self.options = {"varobs": cell(map(chars, observables))} if observables else {}
        self.forget_options()
        self.set_value = set_value
        self.edit: Callable[[Edit], None] = lambda _: None
        #: For each field of the calibration, the names along it.
        self.lists = {
            ("M_", "params"): names.of_kind(PARAMETER),
            ("M_", "Sigma_e"): names.of_kind(SHOCK),
            ("M_", "H"): tuple(observables),
            ("oo_", "steady_state"): names.of_kind(VARIABLE),
            ("oo_", "exo_steady_state"): names.of_kind(SHOCK),
        }
        self._filled: set[tuple[str, str]] = set()

    def outdate(self) -> None:
        """Have the calibration read again, since a statement may have changed it."""
        self._filled.clear()

    def forget_options(self) -> None:
        self.values["options_"] = Partial("options_", self.options)

    def get(self, name: str) -> Any:
        for key in self.lists.keys() - self._filled:
            if key[0] == name:
                self.values[name] = updated(self.values[name], [(".", key[1])], self._field(key))
                self._filled.add(key)
        return super().get(name)

    def _field(self, key: tuple[str, str]) -> np.ndarray:
        workspace, names = self.workspace, self.lists[key]
        if key[1] == "params":
            where = workspace.matlab.where
            return column([workspace.used_parameter(p, where).element for p in names])
        if key[0] == "oo_":
            return column([workspace.levels.get(y, Value(0.0)).element for y in names])
        shocks, place = self.shocks, {name: i for i, name in enumerate(names)}
        blank = shocks.any_size or Value(0.0)
        sizes = {name: shocks.sizes.get(name, blank) for name in names}
        matrix = np.full((len(names), len(names)), blank.element, object)
        pairs = {(name, name): Value(1.0) for name in names} | shocks.all_correlations()
        for (a, b), correlation in pairs.items():
            if a in place and b in place:
                factors: list[Any] = [x.element for x in (correlation, sizes[a], sizes[b])]
                lost = next((x for x in factors if isinstance(x, Unknown)), None)
                matrix[place[a], place[b]] = matrix[place[b], place[a]] = lost or math.prod(factors)
        return matrix

    def assign(self, name: str, path: Sequence[PathStep], value: Any, where: Location) -> None:
        if name not in DYNARE:
            return super().assign(name, path, value, where)
        old = self.get(name)
        if not path:
            is_own = isinstance(value, Partial) and value.name == name
            for key in {*old, *(value if isinstance(value, dict) else ())}:
                new = value
                if isinstance(value, dict):
                    new = value[key] if is_own or key in value else old[key]
                if new is not old[key] and (is_own or (name, key) in self.lists):
                    self.assign(name, [(".", key)], new, where)
            if is_own and name == "options_" and value is not old:
                self.edit(Edit(name, None, None, where))  # it undoes the commands' options too
            elif not is_own:
                kept = old if name == "M_" else {}
                self.values[name] = (
                    value.copy()
                    if name != "M_" and isinstance(value, dict)
                    else Partial(name, kept)
                )
                self.outdate()
                self.edit(Edit(name, None, None, where))
        elif path[0][0] != ".":
            raise ValueError(f"{name} is one structure")
        elif (key := (name, path[0][1])) in self.lists:
            self._filled.discard(key)
            self._apply(key, old[key[1]], updated(old[key[1]], path[1:], value))
        else:
            count = next((k for k, (kind, _) in enumerate(path) if kind != "."), len(path))
            try:
                self.values[name] = updated(old, path, value)
            except Unknown as error:  # one element of an array that is not known
                self.values[name] = updated(old, path[:count], error)
            dotted = ".".join([name, *(field for _, field in path[:count])])
            self.edit(Edit(dotted, _index(path[count:]), setting(value), where))

    def _apply(self, key: tuple[str, str], old: np.ndarray, new: Any) -> None:
        names, is_matrix = self.lists[key], key[1] in ("Sigma_e", "H")
        if isinstance(new, Unknown):
            if key[1] == "Sigma_e":  # such code may as well have set the measurement errors
                self.shocks.sizes.update(dict.fromkeys(self.shocks.sizes, Value.of(new)))
            new = np.full(old.shape, new, object)
        elif key[1] == "H" and is_number(new) and new.size == 1:  # Dynare's 0 for no errors
            new = np.broadcast_to(new, old.shape)
        elif not is_number(new) or (new.shape != old.shape and (is_matrix or new.size < old.size)):
            raise ValueError(f"{'.'.join(key)} must hold {old.size} numbers")
        new = new.ravel("F")[: old.size].reshape(old.shape, order="F")
        changed = {
            place: Value.of(new[place])
            for place in np.ndindex(old.shape)
            if new[place] is not old[place]
        }
        if not is_matrix:
            for (i, _), value in changed.items():
                self.set_value(names[i], value)
            return
        shocks, before = self.shocks, dict(self.shocks.sizes)
        for i, name in enumerate(names):
            variance = changed.get((i, i))
            is_absent = key[1] == "H" and name not in before
            if variance and not (is_absent and (variance.number == 0)):
                if variance.number < 0:
                    raise ValueError(f"the variance of {name} is negative")
                size = variance if variance.problem else Value.of(traced(variance.element) ** 0.5)
                self.workspace.assign(shocks.sizes, name, size)
        shocks.keep_covariances(before)
        for (i, j), value in changed.items():
            pair = shocks.spelled((names[min(i, j)], names[max(i, j)]))
            is_new = pair not in shocks.covariances and pair not in shocks.correlations
            # An unknown size stops the model, and once it is given the shocks are independent.
            if i != j and not (
                is_new and (value.number == 0 or (value.problem and (i, i) in changed))
            ):
                shocks.correlations.pop(pair, None)
                self.workspace.assign(shocks.covariances, pair, value)


def setting(value: Any) -> OptionValue:
    if is_text(value):
        return "".join(value.flat)
    if not is_number(value) or (value := untraced(value)).dtype.kind not in "fb":
        return None
    return float(value.item()) if value.size == 1 else tuple(map(float, value.ravel("F")))


def _index(path: Sequence[PathStep]) -> tuple[int, ...] | None:
    if not path:
        return ()
    (kind, subscripts), *rest = path
    found = [*map(setting, subscripts)]
    is_element = kind == "(" and not rest and all(isinstance(x, float) for x in found)
    return tuple(int(x) for x in found if isinstance(x, float)) if is_element else None


class _Stop(Exception):
    """The reader needs no more of the file."""


class Matlab(Interpreter):
    """Runs a model file as Dynare does: as one script, with its own statements among MATLAB's."""

    def __init__(self, structures: Structures, folder: Path) -> None:
        self.structures, self.workspace = structures, structures.workspace
        self.workspace.matlab = self
        self.workspace.frame.shared.update(DYNARE)
        super().__init__(Folder(folder), Tracer(exact=True), structures, self.workspace.frame)
        #: Assignments that look as if they set a parameter, but in Dynare do not.
        self.shadowed: dict[str, Location] = {}
        self._act: Callable[[Statement], bool | None] = lambda _: True
        self._items: list[syntax.Item] = []

    def setting(self, span: Span) -> OptionValue:
        """What an expression gives. For a dseries, the file that it was read from."""
        try:
            with self.guarded(span.locate()):
                (value,) = self.text_values(span.text)
        except Unknown:
            return None
        is_series = isinstance(value, Partial) and [*value] == [SERIES_FILE]
        return setting(value[SERIES_FILE] if is_series else value)

    def run_file(self, found: Sequence[Statement], act: Callable[[Statement], bool | None]) -> None:
        self._act = act
        for command in (x for x in found if x.keyword in PLANNERS):
            self.structures.options["instruments"] = cell(map(chars, instruments_of(command))).T
            self.structures.forget_options()
        try:
            self._items = syntax.blocks(_items(found))
            self.run_script(program(self._items, self.where))
        except Unknown as error:
            raise error.problem from None
        except _Stop:
            return

    def around(self, statement: Statement) -> list[syntax.MatlabStatement]:
        """The `if`, `else`, `for` and the like that lead to a statement, from the outside in."""
        heads, items = list[syntax.MatlabStatement](), self._items

        def holds(body: Sequence[syntax.Item]) -> bool:
            return any(getattr(x, "statement", None) is statement for x in syntax.flattened(body))

        while block := next((x for x in items if isinstance(x, syntax.Block) and holds([x])), None):
            for head, items in block.clauses:
                heads.append(head)
                if holds(items):
                    break
        return heads

    def is_switch(self, name: str) -> bool:
        """Whether `--set` replaces a MATLAB variable of this name, and not a parameter."""
        kinds = self.workspace.names.kinds
        is_size = name.removeprefix("stderr_") in kinds or name.startswith("corr_")
        return not is_size and isinstance(setting(self.variable(name)), float)

    def session(self, data_file: str | None) -> Session:
        """The path as it is now, and the variables too if the data may come from a script."""
        folders = (self.folder.path, *self.folder.added)
        if not data_file or not is_file(self.folder.locate(f"{data_file.removesuffix('.m')}.m")):
            return Session(folders)
        # Asking for oo_ would solve each `steady` above.
        shared = {name: self.globals.get(name) for name in self.globals.values.keys() - {"oo_"}}
        return Session.of(folders, shared | {"oo_": Partial("oo_")}, self.workspace.frame)

    def run_foreign(self, item: syntax.Foreign, doubt: Unknown | None) -> None:
        self.where, self.workspace.doubt = item.where, Value.of(doubt) if doubt else None
        is_done = self._act(item.statement)
        self.workspace.doubt = None
        self.structures.outdate()
        if item.statement.keyword not in ("=", "shocks", "initval", "endval"):
            # A command may set any option.
            self.structures.forget_options()
        if is_done:
            raise _Stop

    def follow(self, name: str, path: list[tuple[str, Any]], count: int) -> list[Any]:
        """A value from --set replaces a MATLAB variable, and stands in for an unknown parameter."""
        workspace = self.workspace
        if name in workspace.supplied and not path and self.frame.shared is workspace.frame.shared:
            value = self.variable(name)
            value = value.item() if is_mixed(value) and value.size == 1 else value
            if value is None or isinstance(value, Unknown) or self.is_switch(name):
                workspace.used_supplies.add(name)
                return [array(workspace.supplied[name])]
        return super().follow(name, path, count)

    def assign(self, name: str, path: Sequence[PathStep], value: Any) -> None:
        super().assign(name, path, value)
        is_parameter = self.workspace.names.kinds.get(name) == PARAMETER
        is_in_file = len(self.frames) == 1 and not isinstance(value, Unknown)
        if is_parameter and is_in_file and re.search(rf"\b{name}\s*=", self.where.text or ""):
            self.shadowed.setdefault(name, self.where)

    def check(self, statement: syntax.MatlabStatement) -> None:
        word = re.split(r"\W", statement.text, maxsplit=1)[0]
        if len(self.frames) > 1 or statement.keyword or assigned_paths(statement.text):
            return
        if (
            (word in LIBRARY and word != "var")
            or self.variable(word) is not None
            or (word != "var" and self.knows(word))
        ):
            return
        alike = [keyword for keyword in _EASILY_MISTYPED if abs(len(keyword) - len(word)) < 2]
        for close in difflib.get_close_matches(word.lower(), alike, n=1, cutoff=0.8):
            if close != word.lower():
                raise InputError(
                    f"unknown command {word}.", f"did you mean {close}?", statement.where
                )
            raise InputError(
                f"`{word}` follows MATLAB code on its line, so Dynare does not see it.",
                "move it to a line of its own.",
                statement.where,
            )


def _items(found: Sequence[Statement]) -> Iterator[syntax.MatlabStatement | syntax.Foreign]:
    for is_matlab, group in groupby(found, lambda statement: statement.keyword == "matlab"):
        if is_matlab:
            yield from _statements([statement.head for statement in group])
        else:
            yield from (syntax.Foreign(statement, statement.where) for statement in group)


def _statements(lines: list[Span]) -> Iterator[syntax.MatlabStatement]:
    """Consecutive lines are read together, since a matrix may span several."""
    starts = [0, *accumulate(len(line.text) + 1 for line in lines)]

    def locate(offset: int) -> Location:
        place = min(bisect_right(starts, offset), len(lines)) - 1
        return lines[place].locate(offset - starts[place])

    return syntax.statements("\n".join(line.text for line in lines), locate)
