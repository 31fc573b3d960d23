"""The lines of the `model` blocks, after `model_replace` and `model_remove`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesid.errors import InputError, Location
from bayesid.model.source import Span, command_options
from bayesid.readers.dynare.declarations import SHOCK, VARIABLE, Declarations, read_tags
from bayesid.readers.dynare.keywords import OCCASIONALLY_BINDING
from bayesid.readers.dynare.statements import Statement


@dataclass(frozen=True)
class ModelLine:
    """An equation or a `#` local, parsed but not yet interpreted."""

    span: Span
    tree: Any
    tags: Mapping[str, str]

    @property
    def is_local(self) -> bool:
        return self.tree.data == "local"

    @property
    def where(self) -> Location:
        return self.span.locate(self.tree.children[1])


class ModelLines:
    def __init__(self, names: Declarations) -> None:
        self.names = names
        self.lines: list[ModelLine] = []
        self.where: Location | None = None
        self.declared_linear = False

    def read(self, statement: Statement) -> None:
        if statement.keyword in ("model", "model_options"):
            self.declared_linear |= "linear" in command_options(statement.head)
            self.where = self.where or statement.where
        else:
            removed = self._remove(statement)
            if statement.keyword == "model_remove":
                for line in removed:
                    self._retire_variable(line)
        self.lines += map(_parsed, statement.body)

    def _remove(self, statement: Statement) -> list[ModelLine]:
        removed = []
        for key, value in re.findall(r"(?:(\w+)\s*=\s*)?'([^']*)'", statement.head.text):
            matching = [line for line in self.lines if line.tags.get(key or "name") == value]
            if not matching:
                raise InputError(
                    f"no equation has the tag {key or 'name'}='{value}'.",
                    "check its spelling.",
                    statement.where,
                )
            removed += matching
            self.lines = [line for line in self.lines if line not in matching]
        return removed

    def _retire_variable(self, line: ModelLine) -> None:
        """The removed equation's variable becomes a shock, or goes if nothing else uses it."""
        left = set(line.tree.children[1].scan_values(lambda leaf: True))
        found = {line.tags["endogenous"]} if "endogenous" in line.tags else left
        found &= set(self.names.of_kind(VARIABLE))
        if len(found) != 1:
            raise line.span.error(
                "it is not clear which variable goes with this removed equation.",
                "tag it with [endogenous='NAME'].",
            )
        name = str(found.pop())
        if any(any(other.tree.scan_values(lambda leaf: leaf == name)) for other in self.lines):
            self.names.kinds[name] = SHOCK
        else:
            del self.names.kinds[name]


def _parsed(span: Span) -> ModelLine:
    if "⟂" in span.text or "_|_" in span.text:
        raise span.error(f"{OCCASIONALLY_BINDING[0]}.", OCCASIONALLY_BINDING[1])
    tree = span.parse("model_line")
    tags = {} if tree.data == "local" else read_tags(tree.children[0])
    if tags.keys() & {"mcp", "bind", "relax"}:
        raise span.error(f"{OCCASIONALLY_BINDING[0]}.", OCCASIONALLY_BINDING[1])
    return ModelLine(span, tree, tags)
