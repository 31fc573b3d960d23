"""The names that a file declares, with their kinds and labels."""

from typing import Any

from lark import Token

from bayesid.errors import InputError, Location
from bayesid.model import limits
from bayesid.model.expressions import unknown_name
from bayesid.model.source import Span, read_options, unquoted

VARIABLE, SHOCK, PARAMETER = "a variable", "a shock", "a parameter"
DETERMINISTIC, TREND, LOG_TREND = "a deterministic shock", "a trend", "a log trend"

KINDS = {
    "var": VARIABLE,
    "varexo": SHOCK,
    "varexo_det": DETERMINISTIC,
    "parameters": PARAMETER,
    "trend_var": TREND,
    "log_trend_var": LOG_TREND,
}


class Declarations:
    def __init__(self) -> None:
        self.kinds: dict[str, str] = {}
        self.places: dict[str, Location] = {}
        self.tex_names: dict[str, str] = {}
        self.long_names: dict[str, str] = {}
        #: The options of each name's declaration, such as its deflator.
        self.options: dict[str, dict[str, Span]] = {}
        #: The functions that `external_function` names.
        self.external: set[str] = set()

    def of_kind(self, *kinds: str) -> tuple[str, ...]:
        return tuple(name for name, kind in self.kinds.items() if kind in kinds)

    def declare(self, keyword: str, span: Span) -> None:
        head, *entries = span.parse("declaration").children
        kind, options = KINDS[keyword], read_options(span, head)
        for entry in entries:
            token, tex, labels = entry.children
            name = str(token)
            self._require_new(span, token, kind)
            self.kinds[name], self.options[name] = kind, options
            self.places.setdefault(name, span.locate(token))
            if tex:
                self.tex_names[name] = tex[1:-1]
            if long_name := read_tags(labels).get("long_name"):
                self.long_names[name] = long_name
        if kind != PARAMETER and len(self.of_kind(kind)) > limits.VARIABLES:
            raise span.error(
                f"{keyword} declares more than the limit of {limits.VARIABLES} names.",
                "use a smaller model.",
            )

    def add(self, name: str, kind: str, where: Location) -> None:
        """A name that an equation declares."""
        if self.kinds.setdefault(name, kind) != kind:
            cause = f"{name} is already {self.kinds[name]}, from line {self.places[name].line}."
            raise InputError(cause, "rename one of the two.", where)
        self.options.setdefault(name, {})
        self.places.setdefault(name, where)

    def change_type(self, span: Span) -> None:
        head, *names = span.parse("names").children
        kind = KINDS.get("".join(read_options(span, head)))
        if kind is None:
            raise span.error("change_type lacks a type.", "write `change_type(var) NAMES;`.")
        for name in names:
            self.kinds[self.require(span, name, *KINDS.values())] = kind

    def listed(self, span: Span, *kinds: str) -> list[str]:
        """The names in a statement such as `varobs`."""
        return [self.require(span, name, *kinds) for name in span.parse("names").children[1:]]

    def require(self, span: Span, name: Token, *kinds: str) -> str:
        if name not in self.kinds:
            raise unknown_name(span, name, self.of_kind(*kinds))
        if self.kinds[name] not in kinds:
            raise span.error(
                f"{name} is {self.kinds[name]}.", f"name {' or '.join(kinds)} here.", name
            )
        return str(name)

    def _require_new(self, span: Span, name: Token, kind: str) -> None:
        if "." in name:
            raise span.error("a name cannot hold a dot.", "use an underscore.", name)
        if name in KINDS or name in ("model", "varobs"):
            raise span.error(
                f"syntax error: `{name}` stands inside a declaration.",
                "end the declaration before it with `;`.",
                name,
            )
        if self.kinds.get(name, kind) != kind:
            raise span.error(
                f"{name} is already {self.kinds[name]}, from line {self.places[name].line}.",
                "rename one of the two.",
                name,
            )


def read_tags(tree: Any) -> dict[str, str]:
    """`[name='Euler', static]` or `(long_name='output')` as a mapping."""
    pairs = [tag.children for tag in tree.children] if tree else []
    return {key.lower(): unquoted(str(value or "")) for key, value in pairs}
