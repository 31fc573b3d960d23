"""Printing a published figure beside ours."""

import argparse
from typing import Any

from bayesid import Finding


class Comparison:
    """Ends the script with an error if a difference has no explanation."""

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

    def same(self, label: str, published: Any, ours: Any, because: str = "") -> None:
        self._row(label, _shown(published), _shown(ours), published == ours, because)

    def figure(
        self, label: str, published: float, ours: float, within: float, because: str = ""
    ) -> None:
        agrees = abs(published - ours) <= within
        self._row(label, f"{published:.12g}", f"{round(ours, 8):.12g}", agrees, because)

    def _row(self, label: str, published: str, ours: str, agrees: bool, because: str) -> None:
        self.rows += 1
        self.explained += not agrees and bool(because)
        self.unexplained += not agrees and not because
        remark = "" if agrees else f"  DIFFERS{': ' * bool(because)}{because}"
        print(f"{label:<57} {published:<33} {ours}{remark}", flush=True)


def _shown(value: Any) -> str:
    return (" ".join(sorted(value)) or "none") if isinstance(value, set) else str(value)


def failing(finding: Finding) -> set[str]:
    """The parameters that a check does not call identified."""
    return {name for name, verdict in finding.verdicts.items() if verdict != "identified"}


def is_quick(description: str | None, meaning: str = "the same, since it takes seconds") -> bool:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help=meaning)
    return parser.parse_args().quick
