"""The errors and warnings that users see."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Location:
    """A place in a user's file. Lines and columns count from 1."""

    file: str
    line: int | None = None
    column: int | None = None
    text: str | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}, line {self.line}"

    def excerpt(self, width: int = 100) -> list[str]:
        """The line, cut to `width` around the column, and a caret under the column."""
        if self.text is None:
            return []
        column = (self.column or 1) - 1
        start = max(0, column - width // 2) if len(self.text) > width else 0
        shown = "".join(c if c.isprintable() else " " for c in self.text[start : start + width])
        caret = [] if self.column is None else [" " * (column - start) + "^"]
        return [shown.rstrip(), *caret]


class InputError(ValueError):
    """Something is wrong with the user's model, data or options: the cause, the fix, the place."""

    def __init__(self, cause: str, fix: str, where: Location | None = None) -> None:
        super().__init__(cause, fix, where)
        self.cause, self.fix, self.where = cause, fix, where

    def __str__(self) -> str:
        if self.where is None:
            return f"{self.cause}\nFix: {self.fix}"
        excerpt = [f"    {line}" for line in self.where.excerpt()]
        return "\n".join([f"{self.where}: {self.cause}", *excerpt, f"Fix: {self.fix}"])


class NotApplicable(InputError):
    """A method cannot run on this model, or ran out of time. `diagnose` lists it as skipped."""


class BayesidWarning(UserWarning):
    """Something that is allowed, but probably not what the user meant."""


class BugWarning(BayesidWarning):
    """A step failed in a way that bayesid did not foresee. The other steps' results stand."""
