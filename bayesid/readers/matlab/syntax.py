"""From MATLAB text to statements and expressions.

The text is first cut into statements, which are grouped into blocks. tree-sitter then parses each
statement when it is reached, so that one that it cannot parse spoils no other.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import tree_sitter
import tree_sitter_matlab

from bayesid.errors import Location
from bayesid.readers.mat_files import chars
from bayesid.readers.matlab import limits
from bayesid.readers.matlab.values import LimitReached, array, require_room, unknown

#: A kind and its parts, such as ("binary", "+", left, right).
type Node = tuple[Any, ...]

STRING = r"""(?<![\w)\]}.'"])'(?:[^'\n]|'')*+'|"[^"\n]*\""""
_COMMENTS = re.compile(rf"({STRING})|[%#][^\n]*|\.\.\.[^\n]*\n")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
#: A table of plain numbers, which NumPy reads in a hundredth of tree-sitter's time and memory.
TABLE = (
    r"\[(?:[\s,;]*+[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|NaN|nan|Inf|inf)(?=[\s,;\]]))++"
    r"[\s,;]*+\]"
)
_OPENERS = ("if", "for", "parfor", "while", "switch", "try", "function", "do", "unwind_protect")
_MIDDLES = ("elseif", "else", "case", "otherwise", "catch", "unwind_protect_cleanup")
_CLOSERS = ("end", "end_try_catch", "end_unwind_protect", "until", *(f"end{w}" for w in _OPENERS))
_HEADED = ("if", "elseif", "for", "parfor", "while", "switch", "case", "function", "catch", "until")
_PIECES = re.compile(
    rf"{STRING}|{TABLE}|(?<![\w.])(?P<keyword>{'|'.join(_OPENERS + _MIDDLES + _CLOSERS)}"
    r"|arguments(?=[ \t]*\n))\b(?!\s*=(?!=))|[()\[\]{};,\n]",
    re.ASCII,
)
_LEVELS = {
    **{"||": 1, "&&": 2, "|": 3, "&": 4, ":": 6, "+": 7, "-": 7},
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "~="), 5),
    **dict.fromkeys(("*", "/", "\\", ".*", "./", ".\\"), 8),
}
_OPERATIONS = ("binary", "unary", "postfix", "not", "comparison", "boolean")


@dataclass(frozen=True, eq=False)
class MatlabStatement:
    """A statement with no block, or a keyword with the text that follows it."""

    text: str
    where: Location
    keyword: str = ""

    @cached_property
    def tree(self) -> Node:
        if self.keyword in ("if", "elseif", "while", "switch", "case"):
            return _Parser(f"x = {self.text}").statement()[2]
        if self.keyword in ("for", "parfor"):
            inner = re.fullmatch(r"\((.*)\)", self.text, re.DOTALL)
            return _Parser(inner[1] if inner else self.text).statement()
        return _Parser(self.text).statement()


@dataclass(frozen=True, eq=False)
class Foreign:
    """A statement of another language, such as Dynare's, that stands among MATLAB's."""

    statement: Any
    where: Location


@dataclass(eq=False)
class Block:
    """`if`, `for` and the like: each keyword with the statements below it."""

    clauses: list[tuple[MatlabStatement, list["Item"]]] = field(default_factory=list)

    @property
    def head(self) -> MatlabStatement:
        return self.clauses[0][0]

    @property
    def where(self) -> Location:
        return self.head.where


type Item = MatlabStatement | Block | Foreign


def locator(text: str, file: str) -> Callable[[int], Location]:
    """From offsets, which must not decrease, to places."""
    line, counted, start = 1, 0, 0

    def locate(offset: int) -> Location:
        nonlocal line, counted, start
        line += text.count("\n", counted, offset)
        start, counted = max(start, text.rfind("\n", counted, offset) + 1), offset
        return Location(file, line, None, text[start : start + 200].partition("\n")[0])

    return locate


def without_block_comments(text: str) -> str:
    """The text with blanks from `%{` to `%}`, which stand alone on their lines and may nest."""
    pieces, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if depth == 0 and mark[1] == "{":
            pieces.append(text[start : mark.start()])
            start = mark.start()
        elif depth == 1 and mark[1] == "}":
            pieces.append(" " * (mark.end() - start))
            start = mark.end()
        depth = max(0, depth + (1 if mark[1] == "{" else -1))
    return "".join(pieces) + (" " * (len(text) - start) if depth else text[start:])


def statements(text: str, locate: Callable[[int], Location]) -> Iterator[MatlabStatement]:
    """The statements and keywords of a text, in order."""
    code = _COMMENTS.sub(
        lambda match: match[1] or " " * len(match[0]), without_block_comments(text)
    )
    start, depth, keyword = 0, 0, ""

    def cut(end: int) -> Iterator[MatlabStatement]:
        piece = code[start:end]
        if keyword:
            head, rest = _split_head(keyword, piece[len(keyword) :])
            yield MatlabStatement(head.strip(), locate(start), keyword)
            piece = rest
        if piece := piece.lstrip():
            yield MatlabStatement(piece.rstrip(), locate(end - len(piece)))

    for match in _PIECES.finditer(code):
        if match[0] in ("(", "[", "{"):
            depth += 1
        elif match[0] in (")", "]", "}"):
            depth = max(0, depth - 1)
        elif not depth and match["keyword"]:
            yield from cut(match.start())
            start, keyword = match.start(), match[0]
        elif not depth and match[0] in (";", ",", "\n"):
            yield from cut(match.start())
            start, keyword = match.end(), ""
    yield from cut(len(code))


def _split_head(keyword: str, text: str) -> tuple[str, str]:
    """What belongs to a keyword, and a statement that follows with no comma: `if (a) b = 1`."""
    if keyword not in _HEADED or (keyword == "catch" and not text.strip().isidentifier()):
        return "", text
    if keyword in ("function", "catch") or not text.isascii() or len(text) > 10_000:
        return text, ""
    opener = "for" if "for" in keyword else "if"
    root = _grammar().parse(f"{opener} {text.replace('!', '~')}\nend\n".encode()).root_node
    for node in () if root.has_error else root.children[0].children:
        if node.type == "block":
            return text[: node.start_byte - len(opener) - 1], text[
                node.start_byte - len(opener) - 1 :
            ]
    return text, ""


def blocks(found: Iterable[MatlabStatement | Foreign]) -> list[Item]:
    """The statements grouped by their keywords. A keyword out of place stays a statement."""
    items = []
    for item in found:
        items.append(item)
        if len(items) > limits.STATEMENTS:
            cause = f"there are more than the limit of {limits.STATEMENTS:,} statements."
            raise LimitReached(cause, where=item.where)
    words = [item.keyword for item in items if isinstance(item, MatlabStatement)]
    opened = sum(word in (*_OPENERS, "arguments") and word != "function" for word in words)
    functions_end = sum(word in _CLOSERS for word in words) > opened
    top: list[Item] = []
    stack: list[Block] = []
    for item in items:
        word = item.keyword if isinstance(item, MatlabStatement) else ""
        if word == "function" and not functions_end:
            stack.clear()
        body = stack[-1].clauses[-1][1] if stack else top
        if isinstance(item, MatlabStatement) and word in (*_OPENERS, "arguments"):
            stack.append(Block([(item, [])]))
            body.append(stack[-1])
            if len(stack) > limits.DEPTH:
                cause = f"blocks are nested deeper than the limit of {limits.DEPTH}."
                raise LimitReached(cause, where=item.where)
        elif isinstance(item, MatlabStatement) and word in _MIDDLES and stack:
            stack[-1].clauses.append((item, []))
        elif word in _CLOSERS and stack:
            stack.pop()
        else:
            body.append(item)
    return top


def flattened(items: Iterable[Item]) -> Iterator[MatlabStatement | Foreign]:
    for item in items:
        if isinstance(item, Block):
            for head, body in item.clauses:
                yield head
                yield from flattened(body)
        else:
            yield item


@cache
def _grammar() -> tree_sitter.Parser:
    return tree_sitter.Parser(tree_sitter.Language(tree_sitter_matlab.language()))


def _table(text: str) -> np.ndarray:
    text = text[1:-1].replace(",", " ").replace(";", "\n")
    rows = (row[0] for row in re.finditer(r"\S[^\n]*", text))
    width = sum(1 for _ in re.finditer(r"\S+", next(rows)))
    values = np.fromstring(text, sep=" ")
    require_room(values.size)
    if any(np.fromstring(row, sep=" ").size != width for row in rows):
        raise ValueError("the rows of this matrix have different lengths")
    return values.reshape(-1, width)


class _Parser:
    """Turns tree-sitter's tree of one statement into `Node`s."""

    def __init__(self, text: str) -> None:
        self.tables: dict[str, np.ndarray] = {}
        if text.startswith("!"):
            raise unknown("`!` is refused: MATLAB code may start no program.")
        text = re.sub(
            rf"({STRING})|({TABLE})|!|\t|,[ \t]*\n|(?<![\w.])(?<![\d.][eEdD][-+])\d++(?=\.[*/\\^])",
            self._plain,
            text,
        )
        if len(text) > limits.STATEMENT_CHARACTERS:
            most = limits.STATEMENT_CHARACTERS
            raise LimitReached(f"this statement is longer than the limit of {most:,} characters.")
        brackets = (match[0] for match in re.finditer(rf"{STRING}|[][(){{}}]", text))
        depths = accumulate((x in "([{") - (x in ")]}") for x in brackets)
        if max(depths, default=0) > limits.DEPTH:
            raise LimitReached(f"brackets are nested deeper than the limit of {limits.DEPTH}.")
        # Octave's `x += 1` and `x++`.
        text = re.sub(r"^([\w.]+)\s*([-+])\2$", r"\1 \2= 1", text)
        self.text = re.sub(
            r"(?s)^([\w.]+(?:\([^=]*\))?)\s*([-+*/^])=(.*)", r"\1 = \1 \2 (\3)", text
        )

    def _plain(self, match: re.Match[str]) -> str:
        if match[2]:
            self.tables[name := f"table__{len(self.tables)}"] = _table(match[2])
            return name
        # tree-sitter gives the dot of `1./x` to the number, and joins a row that ends in a comma.
        return match[1] or {"!": "~", "\t": " ", ",": "\n"}.get(match[0][0], f"{match[0]}.0")

    def statement(self) -> Node:
        root = _grammar().parse(f"{self.text}\n".encode(errors="replace")).root_node
        if root.has_error or root.named_child_count != 1:
            raise unknown("this MATLAB statement cannot be parsed.")
        node = root.named_children[0]
        parts = node.named_children
        match node.type:
            case "assignment":
                several = parts[0].type == "multioutput_variable"
                targets = parts[0].named_children if several else parts[:1]
                return "assign", [*map(self._operand, targets)], self.expression(parts[-1])
            case "command":
                words = [re.sub(r"^(['\"])(.*)\1$", r"\2", _text(part)) for part in parts]
                if len(words) == 1:
                    return "expression", ("name", words[0], [])
                return "command", words[0], words[1:]
            case "global_operator" | "persistent_operator":
                return node.type.removesuffix("_operator"), [*map(_text, parts)]
            case "return_statement" | "break_statement" | "continue_statement":
                return ("jump", _text(node))
        return "expression", self.expression(node)

    def expression(self, node: tree_sitter.Node) -> Node:
        """tree-sitter reads `-a^b` as `(-a)^b`, so operators are regrouped by MATLAB's rules."""
        tokens: list[Any] = []
        waiting = [node]
        while waiting:
            node = waiting.pop()
            if node.type == "range" or node.type.removesuffix("_operator") in _OPERATIONS:
                waiting += node.children[::-1]
            elif node.type == "lambda":
                lists = [part for part in node.children[:-1] if part.type == "arguments"]
                tokens.append([_text(name) for part in lists for name in part.named_children])
                waiting.append(node.children[-1])
            else:
                tokens.append(self._operand(node) if node.is_named else node.type)
        tokens = [None, *reversed(tokens)]
        result = _grouped(tokens, 0)
        if len(tokens) != 1:
            raise unknown("this MATLAB statement cannot be parsed.")
        return result

    def _operand(self, node: tree_sitter.Node) -> Node:
        parts = node.named_children
        match node.type:
            case "number":
                text = _text(node).lower().replace("d", "e")
                return "constant", array(
                    complex(f"{text[:-1]}j") if text[-1] in "ij" else float(text)
                )
            case "string":
                quote, text = _text(node)[0], _text(node)[1:-1]
                return "constant", chars(text.replace(quote * 2, quote))
            case "identifier" if _text(node) in self.tables:
                return "constant", self.tables[_text(node)]
            case "identifier" | "function_call" | "field_expression":
                (_, name), *path = self._path(node)
                return "name", name, path
            case "parenthesis":
                return "group", self.expression(parts[0])
            case "matrix" | "cell":
                return node.type, [[*map(self.expression, row.named_children)] for row in parts]
            case "handle_operator":
                return "handle", _text(node)[1:].strip()
            case "spread_operator":
                return "constant", chars(":")
            case "end_keyword" | "ignored_argument":
                return (node.type,)
        raise unknown(f"`{_text(node)[:40]}` is MATLAB that bayesid does not know.")

    def _path(self, node: tree_sitter.Node) -> list[tuple[str, Any]]:
        """`a.b(1)` as [(".", "a"), (".", "b"), ("(", [1])]."""
        parts = node.named_children
        match node.type:
            case "identifier" if _text(node) not in self.tables:
                return [(".", _text(node))]
            case "indirect_access":
                return [(".(", [self.expression(parts[0])])]
            case "field_expression":
                return [step for part in parts for step in self._path(part)]
            case "function_call":
                given = parts[-1].named_children if parts[-1].type == "arguments" else []
                arguments = [*map(self.expression, given)]
                bracket = "{" if node.children[-1].type == "}" else "("
                return [*self._path(parts[0]), (bracket, arguments)]
        raise unknown(f"`{_text(node)[:40]}` cannot be indexed.")


def _text(node: tree_sitter.Node) -> str:
    return (node.text or b"").decode(errors="replace")


def _grouped(tokens: list[Any], level: int) -> Node:
    """Precedence climbing. The next token is the last, and a list starts an anonymous function."""
    if isinstance(tokens[-1], list):
        return "lambda", tokens.pop(), _grouped(tokens, 0)
    first = _signed(tokens, exponent=False)
    while isinstance(tokens[-1], str) and (found := _LEVELS.get(tokens[-1], 0)) > level:
        rest = []
        while isinstance(tokens[-1], str) and _LEVELS.get(tokens[-1]) == found:
            rest.append((tokens.pop(), _grouped(tokens, found)))
        first = ("range" if rest[0][0] == ":" else "chain"), first, rest
    return first


def _signed(tokens: list[Any], exponent: bool) -> Node:
    token = tokens.pop()
    if isinstance(token, str):
        return "unary", token, _signed(tokens, exponent)
    if not isinstance(token, tuple):
        raise unknown("this MATLAB statement cannot be parsed.")
    while not exponent and isinstance(tokens[-1], str) and tokens[-1] in ("^", ".^", "'", ".'"):
        sign = tokens.pop()
        if "^" in sign:
            token = "chain", token, [(sign, _signed(tokens, exponent=True))]
        else:
            token = "unary", sign, token
    return token
