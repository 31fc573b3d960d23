"""MATLAB's statements, and what becomes unknown when one of them cannot be run."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from bayesid.errors import InputError, Location
from bayesid.readers.mat_files import CellArray, chars, is_text
from bayesid.readers.matlab import effects, indexing, limits
from bayesid.readers.matlab.evaluator import MISUSES, Evaluator, Frame, bound
from bayesid.readers.matlab.folder import Routine
from bayesid.readers.matlab.indexing import PathStep
from bayesid.readers.matlab.library import LIBRARY
from bayesid.readers.matlab.syntax import (
    Block,
    Foreign,
    Item,
    MatlabStatement,
    Node,
    blocks,
    flattened,
    statements,
)
from bayesid.readers.matlab.values import (
    EMPTY,
    ErrorCalled,
    LimitReached,
    Raised,
    Unknown,
    array,
    known,
    shape_of,
    text,
    unknown,
)

_JUMPS = ("return", "break", "continue")
#: A loop that meets unknown values in more passes, as a simulation does, is not run to its end.
_SPOILT_PASSES = 300


class Jump(Exception):
    """`return`, `break` or `continue`. With a doubt, it is not known whether it was reached."""

    def __init__(self, word: str, doubt: Unknown | None = None) -> None:
        super().__init__(word)
        self.word, self.doubt = word, doubt


class Interpreter(Evaluator):
    """Runs what it knows. Whatever another statement could have set becomes `Unknown`."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        #: Why each statement that was not run was not.
        self.problems: list[InputError] = []
        self._statement: MatlabStatement | None = None
        self._unknown_count = self._trying = 0
        self._last_unknown: Unknown | None = None

    def run_foreign(self, item: Foreign, doubt: Unknown | None) -> None:
        """Run a statement of another language. With a doubt, it may not have been reached."""
        raise NotImplementedError

    def check(self, statement: MatlabStatement) -> None:
        """Let a subclass raise a better error for a statement that cannot be run."""

    @contextlib.contextmanager
    def guarded(self, where: Location, frame: Frame | None = None) -> Iterator[None]:
        """Run code for a caller outside MATLAB, for whom a misused value raises `Unknown`."""
        self.where, outer, self._trying = where, self._trying, 0
        try:
            with np.errstate(all="ignore"), self._translated(), self.inside(frame):
                yield
        except Unknown as error:
            raise self.noted(error) from None
        finally:
            self._trying = outer

    def knows(self, name: str) -> bool:
        """Whether the library or a file has a function of this name."""
        try:
            return self.function(name) is not None
        except Unknown:  # its file cannot be read
            return True

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        where = self.where
        try:
            yield
        except RecursionError:
            cause = f"the code is nested deeper than the limit of {limits.DEPTH}."
            raise LimitReached(cause, where=where) from None
        except InputError as error:
            error.where = error.where or where
            raise
        except MISUSES as error:
            raise unknown(f"this cannot be computed: {str(error).rstrip('.')}.") from None

    def run_script(self, program: Routine) -> None:
        """Run a file in the base workspace."""
        self.frame.program = program
        with np.errstate(all="ignore"), contextlib.suppress(Jump):
            self.run(program.body)

    def run(self, items: Sequence[Item]) -> None:
        for place, item in enumerate(items):
            try:
                if isinstance(item, Foreign):
                    self.spend(20)
                    self.run_foreign(item, None)
                elif isinstance(item, Block):
                    self._run_block(item)
                else:
                    self._run_statement(item)
            except Jump as jump:
                if jump.doubt:
                    self.forget(items[place + 1 :], jump.doubt)
                raise

    def run_text(self, code: str) -> None:
        """Run a text, as `eval` does."""
        where = self.where
        self.spend(10 + len(code) / 5)
        with self.inside():
            self.run(blocks(statements(code, lambda _: where)))

    def text_values(self, code: str, count: int = 1) -> list[Any]:
        """What an expression in a text gives."""
        self.spend(10 + len(code) / 5)
        with self.inside():
            return self.values(MatlabStatement(code.strip("; \n"), self.where, "if").tree, count)

    def run_program(self, program: Routine, arguments: list[Any], count: int) -> list[Any]:
        if program.inputs is None:
            if arguments or count:
                raise ValueError("a script takes no arguments and gives no value")
            frame, outer = self.frame, self.frame.program
            with self.inside(), contextlib.suppress(Jump):
                try:
                    frame.program = program
                    self.run(program.body)
                finally:
                    frame.program = outer
            return []
        parent = next((f for f in self.frames[::-1] if f.program is program.parent), None)
        parent = parent if program.parent else None
        own = {*program.inputs, *program.outputs}
        frame = Frame(program=program, nargin=len(arguments), nargout=count)
        if parent:
            frame.variables = {k: x for k, x in parent.variables.items() if k not in own}
            frame.shared, frame.others = set(parent.shared), parent.others
        frame.variables |= bound(program.inputs, arguments)
        with self.inside(frame):
            with contextlib.suppress(Jump):
                self.run(program.body)
            results = [self.variable(name) for name in program.outputs]
        if parent and program.parent:
            lines = (
                x.text for x in flattened(program.parent.body) if isinstance(x, MatlabStatement)
            )
            used = {*re.findall(r"\w+", " ".join(lines)), *parent.variables} - own
            parent.variables |= {k: x for k, x in frame.variables.items() if k in used}
        if program.outputs[-1:] == ["varargout"] and isinstance(results[-1], CellArray):
            results[-1:] = results[-1].ravel("F")
        if count > len(results):
            raise ValueError(f"{program.name} gives fewer outputs than are asked for")
        unset = frame.others or unknown(f"{program.name} leaves an output unset.", program.where)
        return [unset if x is None else x for x in results[: max(count, 1)]]

    def _attempt[T](self, statement: MatlabStatement, action: Callable[[], T]) -> T | Unknown:
        """The result of one statement's work, or why there is none."""
        outer, self._statement, self.where = self._statement, statement, statement.where
        try:
            with self._translated():
                self.spend(1)
                return action()
        except Unknown as error:
            if isinstance(error, Raised) and self._trying:
                raise
            self.where = statement.where
            self.check(statement)
            return self.noted(error)
        finally:
            self._statement = outer

    def noted(self, error: Unknown) -> Unknown:
        """The unknown value that an error leaves. A new one gets its place, and is listed."""
        problem = error.problem
        if problem.where is None:
            problem.where = self.where
            said = (problem.cause, problem.where)
            if not any((x.cause, x.where) == said for x in self.problems[-100:]):
                self.problems.append(problem)
        self._unknown_count += 1
        self._last_unknown = Unknown(problem)
        return self._last_unknown

    def _run_statement(self, statement: MatlabStatement) -> None:
        if statement.keyword:
            verb = "closes" if "end" in statement.keyword else "belongs to"
            raise InputError(
                f"this `{statement.keyword}` {verb} nothing.",
                "remove it, or check how its block opens.",
                statement.where,
            )
        if failure := self._attempt(statement, lambda: self._execute(statement.tree)):
            self.forget([statement], failure)

    def _execute(self, tree: Node) -> None:
        match tree:
            case ("assign", targets, source):
                self._assignment(targets, source)
            case ("expression", node):
                for value in self.values(node, 0)[:1]:
                    if node[0] == "name" and node[2] and node[2][0][0] == ".":
                        known(value)  # it may be a method that changes its object
                    self.frame.variables["ans"] = value
            case ("command", name, words) if self.variable(name) is None:
                self.follow(name, [("(", [("constant", chars(word)) for word in words])], 0)
            case ("global", names):
                self.frame.shared.update(names)
            case ("persistent", names):
                held = unknown("`persistent` is MATLAB that bayesid does not know.")
                self.frame.variables |= dict.fromkeys(names, self.noted(held))
            case ("jump", word):
                raise Jump(word)

    def _assignment(self, targets: list[Node], source: Node) -> None:
        try:
            found = self.values(source, len(targets))
        except Unknown as error:
            if isinstance(error, Raised):
                raise
            # Known subscripts on the left keep the rest of an array known.
            self.forget_calls(error)
            found = [error] * len(targets)
        if len(found) < len(targets):
            raise ValueError("the right side gives too few values")
        for target, value in zip(targets, found, strict=False):
            if target[0] == "ignored_argument":
                continue
            if target[0] != "name":
                raise unknown("this MATLAB statement cannot be parsed.")
            _, name, steps = target
            if isinstance(value, Unknown):
                value = self.noted(value)
            elif steps and steps[-1][0] == "(" and source == ("matrix", []):
                value = indexing.DELETE
            self.assign(name, self._path(name, steps), value)

    def _path(self, name: str, steps: list[tuple[str, Any]]) -> list[PathStep]:
        current = self.variable(name) if steps else None
        current = (self.frame.others or EMPTY) if current is None else current
        path = []
        for kind, nodes in steps:
            path.append(self.step(current, kind, nodes))
            if len(path) < len(steps):
                try:
                    (current,) = indexing.parts(current, path[-1])
                except Unknown as error:
                    current = error
                except ValueError:  # it is made by this assignment
                    current = EMPTY
        return path

    def _run_block(self, block: Block) -> None:
        keyword = block.head.keyword
        if keyword in ("for", "parfor", "while"):
            self._loop(block)
        elif keyword in ("if", "switch"):
            self._branch(block)
        elif keyword == "try":
            self._try(block)
        else:
            cause = f"`{keyword}` is MATLAB that bayesid does not know."
            self.where = block.where
            self._give_up(block, self.noted(unknown(cause)))

    def _branch(self, block: Block) -> None:
        clauses, subject = block.clauses, None
        if block.head.keyword == "switch":
            subject = self._attempt(block.head, lambda: self.value(block.head.tree))
            clauses = clauses[1:]

        def is_taken(head: MatlabStatement) -> bool:
            if head.keyword in ("else", "otherwise"):
                return True
            value = self.value(head.tree)
            if subject is None:
                return self.truth(value)
            return any(
                self._is_case(subject, x)
                for x in (value.flat if isinstance(value, CellArray) else [value])
            )

        for place, (head, body) in enumerate(clauses):
            taken = self._attempt(head, partial(is_taken, head))
            if isinstance(taken, Unknown):
                return self._give_up(Block(clauses[place:]), taken)
            if taken:
                return self.run(body)

    def _is_case(self, subject: Any, case: Any) -> bool:
        if is_text(known(subject)) or is_text(known(case)):
            return is_text(subject) and is_text(case) and text(subject) == text(case)
        return self.truth(self.binary("==", subject, case))

    def _loop(self, block: Block) -> None:
        head, body = block.clauses[0]
        passes, spoilt = self._passes(head), 0
        try:
            while again := self._attempt(head, lambda: next(passes, False)):
                if isinstance(again, Unknown):
                    return self._give_up(block, again)
                if spoilt > _SPOILT_PASSES and self._last_unknown:
                    return self._give_up(block, self._last_unknown)
                try:
                    before = self._unknown_count
                    self.run(body)
                    spoilt += self._unknown_count > before
                except Jump as jump:
                    if jump.doubt:
                        return self._give_up(block, jump.doubt)
                    if jump.word == "return":
                        raise
                    if jump.word == "break":
                        return
        except LimitReached as error:
            if error.cause.startswith("the code has not ended"):
                cause = error.cause.replace("the code", f"this `{head.keyword}` loop")
                raise LimitReached(cause, "look for an endless loop.", head.where) from None
            raise

    def _passes(self, head: MatlabStatement) -> Iterator[bool]:
        if head.keyword == "while":
            for _ in range(limits.PASSES):
                if not self.truth(self.plain(self.value(head.tree))):
                    return
                yield True
            cause = f"this `while` loop has not ended after the limit of {limits.PASSES:,} passes."
            raise LimitReached(cause, "look for an endless loop.", head.where)
        match head.tree:
            case ("assign", [("name", name, [])], source):
                values = self.value(source)
            case _:
                raise unknown("this MATLAB statement cannot be parsed.")
        rows, columns = indexing.extents(shape_of(values), 2)
        if not rows * columns:
            return self.assign(name, [], values)
        for column in range(columns):
            self.assign(name, [], *indexing.parts(values, ("(", [chars(":"), array(column + 1)])))
            yield True

    def _try(self, block: Block) -> None:
        (_, body), *handlers = block.clauses
        before, message = self._unknown_count, None
        self._trying += 1
        try:
            self.run(body)
        except Raised as error:
            message = error.problem.cause
        except ErrorCalled as error:
            message = error.message or error.cause
        finally:
            self._trying -= 1
        if self._unknown_count > before and self._last_unknown:  # then so is whether it fails
            return self._give_up(block, self._last_unknown)
        for catch, handler in handlers if message is not None else ():
            if catch.text:
                self.assign(catch.text, [], {"message": chars(message or "")})
            self.run(handler)

    def _give_up(self, block: Block, doubt: Unknown) -> None:
        """Make unknown what a block could set, since it is not known how its statements run."""
        self.forget([block], doubt)
        words = {item.text for item in flattened([block]) if isinstance(item, MatlabStatement)}
        for word in _JUMPS[:1] if block.head.keyword in ("for", "parfor", "while") else _JUMPS:
            if word in words:
                raise Jump(word, doubt)

    def forget_calls(self, error: Unknown) -> None:
        """Make unknown what the functions in the current statement could have set."""
        if self._statement:
            self.check(self._statement)
            self.forget([self._statement], self.noted(error), targets=False)

    def forget(self, items: Sequence[Item], value: Unknown, targets: bool = True) -> None:
        """Make unknown all that these statements could have set."""
        frame, found = self.frame, list(flattened(items))
        self.spend(sum(10 + min(len(getattr(x, "text", "")), 10_000) / 10 for x in found))

        def find(name: str) -> Routine | None:
            with contextlib.suppress(Unknown):
                if name not in frame.variables and isinstance(x := self.function(name), Routine):
                    return x
            return None

        harmless = {*LIBRARY, *frame.variables, *frame.shared, *_JUMPS, "global", "persistent"}
        changes = effects.Reader(find, harmless).add(items, targets)
        if changes.any_variable:
            frame.variables.update(dict.fromkeys(frame.variables, value))
            frame.others = value
        if changes.any_file:
            self.folder.any_written = value
            self.folder.written.clear()
        paths = changes.global_paths | {
            p for p in changes.paths if p.partition(".")[0] in frame.shared
        }
        if changes.any_global or changes.any_variable:
            paths |= self.globals.values.keys() - {*effects.DYNARE}
        if changes.any_global:
            paths |= {"M_.params", "M_.Sigma_e", "options_"}
        for path in sorted(paths):
            self._forget_path(path, value, partial(self.globals.assign, where=self.where))
        for path in sorted(changes.paths):
            if path.partition(".")[0] not in frame.shared:
                self._forget_path(path, value, self.assign)
        for name in sorted(changes.parameters - {""}):
            with contextlib.suppress(Unknown, *MISUSES):
                LIBRARY["set_param_value"].call(self, [chars(name), value], 0)
        for item in found:
            if isinstance(item, Foreign):
                self.run_foreign(item, value)

    @staticmethod
    def _forget_path(path: str, value: Unknown, assign: Callable[..., None]) -> None:
        name, *fields = path.split(".")
        try:
            assign(name, [(".", field) for field in fields], value)
        except (Unknown, *MISUSES):
            assign(name, [], value)
