"""Several matrices from one compiled program."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from bayesid.autodiff.graph import Graph, Matrix
from bayesid.autodiff.program import Program


@dataclass(frozen=True)
class Matrices:
    """A program whose result is several matrices, each with a leading axis for the points."""

    program: Program
    shapes: Sequence[tuple[int, int]]

    @classmethod
    def of(cls, graph: Graph, *blocks: Matrix | np.ndarray | float) -> "Matrices":
        parts = [graph.constant(block) for block in blocks]
        tops = np.cumsum([0] + [part.rows for part in parts]).tolist()
        placed = {(top, 0): x for top, x in zip(tops, parts, strict=False) if x.rows * x.columns}
        whole = graph.assemble((tops[-1], max(part.columns for part in parts)), placed)
        return cls(graph.finish(whole), [part.shape for part in parts])

    def __call__(self, rows: np.ndarray) -> list[np.ndarray]:
        """A point that has no solution gives NaN."""
        heights, widths = zip(*self.shapes, strict=True)
        whole = self.program(rows).reshape(len(rows), sum(heights), max(widths))
        whole[~np.isfinite(whole).all(axis=(1, 2))] = np.nan
        parts = zip(accumulate(heights), self.shapes, strict=True)
        return [whole[:, end - m : end, :n].copy() for end, (m, n) in parts]
