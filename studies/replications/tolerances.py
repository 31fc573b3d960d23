"""Mutschler's Tables 2 to 7: the ranks at each tolerance, beside ours from its own error bound."""

import numpy as np

from bayesid import iskrev, load, qu_tkachenko
from bayesid.observables.point import Point, point_of
from bayesid.solution.dual import flatten
from studies._comparing import Comparison, Difference, is_quick

LAGS, FREQUENCIES = 100, 5000
#: The tolerances are 1e-1, 1e-2, ... Further down, the paper's ranks count its rounding errors.
TOLERANCES = 10.0 ** -np.arange(1, 11)
#: For `M`, `M̄`, `G` and `Ḡ`, the rank at each tolerance. The last one given holds from there on.
#: Our copy of Table 6 lacks its second row, so that is Table 7's.
TABLES = [
    ("Table 2", "neoclassical", {}, 1, [[6, 7], [7], [6, 6, 7], [6, 7]]),
    (
        *("Table 3", "neoclassical", {"stderr_e_a": 0.01}, 1),
        [
            [2, 3, 3, 5, 6, 7],
            [4, 5, 5, 6, 7],
            [2, 2, 2, 3, 3, 3, 4, 4, 6],
            [4, 4, 4, 5, 5, 5, 5, 6, 7],
        ],
    ),
    ("Table 4", "kim", {}, 1, [[6], [7], [5, 6], [5, 7]]),
    ("Table 5", "kim", {}, 2, [[6], [6, 7, 8], [5, 6], [5, 7, 7, 7, 8]]),
    (
        "Table 6",
        "an_schorfheide_nonlinear",
        {},
        1,
        [[9, 9, 10], [12], [7, 9, 9, 9, 9, 10], [9, 12]],
    ),
    (
        "Table 7",
        "an_schorfheide_nonlinear",
        {},
        2,
        [[9, 9, 10], [12], [7, 9, 9, 9, 9, 10], [9, 12]],
    ),
]
#: Kim's `G` has eigenvalues of 0.026 and 0.0057, which the paper counts at 0.1 and 0.01.
DIFFERENT = {
    ("Table 4", "G"): "4 5 6 6 6 6 6 6 6 6",
    ("Table 4", "G_bar"): "5 6 7 7 7 7 7 7 7 7",
    ("Table 5", "G"): "4 5 6 6 6 6 6 6 6 6",
    ("Table 5", "G_bar"): "5 6 7 7 8 8 8 8 8 8",
}
WHY = "an eigenvalue lies just below a tolerance, as Parseval's sum confirms"


def by_parseval(point: Point) -> np.ndarray:
    """The eigenvalues of `G` from the autocovariances, with no spectrum."""
    at = point.evaluations[0].unscaled
    assert at is not None
    lagged = at.system.autocovariances(range(1, FREQUENCIES)) * np.sqrt(2)
    return np.linalg.svdvals(at.jacobian(flatten(at.system.variance, lagged))) ** 2 / (2 * np.pi)


def singular_values(point: Point) -> dict[str, np.ndarray]:
    """Of the paper's matrices, with no scaling of rows or columns."""
    at = point.evaluations[0].unscaled
    assert at is not None
    system, means = at.system, at.jacobian(at.mean)
    M = at.jacobian(flatten(system.variance, system.autocovariances(range(1, LAGS))))
    H = system.transfer(np.pi * (np.arange(FREQUENCIES) + 0.5) / FREQUENCIES, np.linalg.inv)
    spectrum = H @ system.covariance @ type(H)(H.value.conj(), H.tangent.conj()).T
    root = at.jacobian(spectrum) / np.sqrt(2 * np.pi * FREQUENCIES)
    root = np.vstack([root.real, root.imag])
    return {
        "M": np.linalg.svdvals(M),
        "M_bar": np.linalg.svdvals(np.vstack([means, M])),
        "G": np.linalg.svdvals(root) ** 2,
        "G_bar": np.linalg.svdvals(np.vstack([means, root])) ** 2,
    }


is_quick(__doc__)
with Comparison(__doc__) as table:
    for source, name, values, order, rows in TABLES:
        model, moments = load(name).set(**values), "mean_only" if order == 2 else "all"
        found = singular_values(point := point_of(model, order, True, (), moments))
        checks = (check(model, order=order, moments=moments) for check in (iskrev, qu_tkachenko))
        ours = {m: x["rank"] for check in checks for m, x in check.details["matrices"].items()}
        for (matrix, sizes), row in zip(found.items(), rows, strict=True):
            published = " ".join(map(str, np.pad(row, (0, len(TOLERANCES) - len(row)), "edge")))
            ranks = " ".join(str((sizes > tolerance).sum()) for tolerance in TOLERANCES)
            label = f"{source}, {matrix} (by its error bound: {ours[matrix]})"
            known = DIFFERENT.get((source, matrix))
            table.same(label, published, ranks, known and Difference(known, WHY))
        gap = np.abs(found["G"] / by_parseval(point) - 1)[: ours["G"]].max()
        table.figure(f"{source}, G against Parseval's sum over lags", 0, gap, 1e-6)
