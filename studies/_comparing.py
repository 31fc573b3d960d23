"""Printing a published figure beside ours."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

from bayesid import Finding


class Difference(NamedTuple):
    """Why we differ from a published figure. It explains this value of ours, and no other."""

    ours: Any
    why: str


class Comparison:
    """Ends the script with an error if a row is neither as published nor as explained."""

    def __init__(self, title: str) -> None:
        self.rows, self.explained, self.unexplained = 0, 0, 0
        print(f"{title}\n\n{'':<58}{'published':<34}ours")

    def __enter__(self) -> "Comparison":
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        agreeing = self.rows - self.explained - self.unexplained
        print(f"\n{agreeing} of {self.rows} agree, and {self.explained} differ for a known reason.")
        if self.unexplained and kind is None:
            raise SystemExit(f"{self.unexplained} differ for no known reason.")

    def same(self, label: str, published: Any, ours: Any, known: Difference | None = None) -> None:
        self._row(label, published, ours, lambda expected: expected == ours, known)

    def figure(
        self,
        label: str,
        published: float,
        ours: float,
        within: float,
        known: Difference | None = None,
    ) -> None:
        self._row(label, published, round(ours, 8), lambda x: abs(x - ours) <= within, known)

    def _row(
        self,
        label: str,
        published: Any,
        ours: Any,
        matches: Callable[[Any], bool],
        known: Difference | None,
    ) -> None:
        self.rows += 1
        as_expected = matches(known.ours if known else published)
        self.unexplained += not as_expected
        self.explained += as_expected and bool(known)
        if known:
            remark = known.why if as_expected else f"ours should be {_shown(known.ours)}"
            remark = f"  DIFFERS: {remark}"
        else:
            remark = "" if as_expected else "  DIFFERS"
        print(f"{label:<57} {_shown(published):<33} {_shown(ours)}{remark}", flush=True)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return (" ".join(sorted(value)) or "none") if isinstance(value, set) else str(value)


def failing(finding: Finding) -> set[str]:
    """The parameters that a check does not call identified."""
    return {name for name, verdict in finding.verdicts.items() if verdict != "identified"}


def is_quick(description: str | None, meaning: str = "the same, since it takes seconds") -> bool:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help=meaning)
    return parser.parse_args().quick
