"""What statements that were not run could have set, judged by reading them."""

import re
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field

from bayesid.readers.matlab.folder import Routine
from bayesid.readers.matlab.syntax import STRING, TABLE, Item, MatlabStatement, flattened

#: Dynare's global variables.
DYNARE = ("M_", "oo_", "options_", "estim_params_", "bayestopt_", "estimation_info")
_ASSIGNED = re.compile(r"(?<![=~!<>])=(?!=)|(?:\+\+|--)$")
_PATH = re.compile(r"(?<![\w.])[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*")
_SET_PARAMETER = re.compile(r"""\bset_param_value\b\s*\(?\s*(?:['"](\w+)['"]\s*,)?""")
_FILE_WRITERS = ("save", "system", "unix", "dos", "copyfile", "movefile")


@dataclass
class Effects:
    #: Variables, each with the fields that lead to what is set.
    paths: set[str] = field(default_factory=set)
    #: The same, for global variables that a function sets.
    global_paths: set[str] = field(default_factory=set)
    #: Those named by `set_param_value`.
    parameters: set[str] = field(default_factory=set)
    any_variable: bool = False
    any_global: bool = False
    any_file: bool = False


def assigned_paths(text: str) -> list[str]:
    """The variables, with their fields, that a statement assigns to."""
    kept, depth = [], 0
    for piece in re.split(r"([(){}])", re.sub(rf"{STRING}|{TABLE}", "''", text)):
        depth += piece in ("(", "{")
        if not depth:
            kept.append(piece)
        elif piece in (")", "}") and not (depth := depth - 1):
            kept.append("'")
    paths = []
    for left in _ASSIGNED.split("".join(kept))[:-1]:
        several = left.rstrip().endswith("]")
        found = _PATH.findall(left.rpartition("[")[2] if several else left)
        paths += found if several else found[-1:]
    return paths


class Reader:
    """Finds what statements could change, without running them.

    `harmless` holds the variables and the functions that set nothing.
    """

    def __init__(self, find: Callable[[str], Routine | None], harmless: Container[str]) -> None:
        self.find, self.harmless = find, harmless
        self.effects = Effects()
        self._seen: set[Routine] = set()

    def add(self, items: Iterable[Item], targets: bool = True) -> Effects:
        for item in flattened(items):
            if isinstance(item, MatlabStatement):
                self._add(item, targets)
        return self.effects

    def _add(self, statement: MatlabStatement, targets: bool) -> None:
        effects, text = self.effects, re.sub(TABLE, "[]", statement.text)
        is_loop = statement.keyword in ("for", "parfor")
        paths = assigned_paths(text.lstrip("( ") if is_loop else text)
        effects.paths.update(paths if targets else ())
        words = re.findall(r"(?<![\w.])[A-Za-z_]\w*", re.sub(STRING, "''", text))
        for name in _SET_PARAMETER.findall(text):
            effects.parameters.add(name)
            effects.global_paths.update(() if name else ["M_.params"])
        if {"eval", "evalc", "evalin", "assignin"} & {*words}:
            effects.any_variable = True
            effects.any_global |= any(re.search(rf"\b{x}\b[^=]*=(?!=)", text) for x in DYNARE)
        effects.any_file |= any(word in _FILE_WRITERS for word in words[:3])
        for word in dict.fromkeys([*words, *_PATH.findall(re.sub(STRING, "''", text))]):
            if word not in paths and (found := self.find(word)):
                self._add_program(found)
        if paths or statement.keyword or not words or not text.startswith(words[0]):
            return
        if re.match(r"\w+\.", text) and words[0] not in DYNARE:
            effects.paths.update(words[:1] if words[0] in self.harmless else ())
        if words[0] in ("load", "run"):
            effects.any_variable = effects.any_global = True
        elif not (words[0] in self.harmless or words[0] in effects.paths or self.find(words[0])):
            # An unknown script could set anything, and an unknown function the globals.
            effects.any_variable |= not re.match(r"\w+\s*\(\s*[^\s)]", text)
            effects.any_global = True

    def _add_program(self, program: Routine) -> None:
        if program in self._seen:
            return
        self._seen.add(program)
        if program.inputs is None or program.parent:
            self.add(program.body)
            return
        inner = Reader(lambda name: program.siblings.get(name) or self.find(name), self.harmless)
        inner._seen, inner.effects.paths = self._seen, {*program.inputs}
        found = inner.add(program.body)
        lines = [item.text for item in flattened(program.body) if isinstance(item, MatlabStatement)]
        shared = {name for line in lines if line.startswith("global") for name in line.split()[1:]}
        effects = self.effects
        effects.global_paths |= {p for p in found.paths if p.partition(".")[0] in shared}
        effects.global_paths |= found.global_paths
        effects.parameters |= found.parameters
        effects.any_variable |= any(re.search("evalin|assignin", line) for line in lines)
        effects.any_global |= found.any_global
        effects.any_file |= found.any_file
