"""Kocięcki and Kolasa's own search, equations (13) to (18), beside `search`.

It looks for `θ̄`, and changes of basis `T` and `V`, such that the point's `A, B, C, D` in those
bases solve the equations at `θ̄`. No model is solved on the way. With `X` and `Y` every
variable's responses to the point's states and shocks, and `E` the measurement errors' loadings:

    (Γ̄₊ X A + Γ̄₀ X + Γ̄₋ T) = 0,    X[states] = T A,    X[observed] = C,
    (Γ̄₊ X B + Γ̄₀ Y + Γ̄ₑ V) = 0,    Y[states] = T B,    Y[observed] + E V = D,
    Σ̄ = V Σ V',    and with a known initial state,  T s₀ = s₀.

Given `θ̄` all but the last line is linear, and falls apart by the eigenvalues of `A`. So the
descents run over `θ̄` alone. CHECKOUTS is as for the field study.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

import bayesid
from bayesid.equivalence.admissible import comparable_form
from bayesid.equivalence.comparison import EquivalentPoint, scales
from bayesid.equivalence.draws import scattered
from bayesid.equivalence.verifier import Verifier
from bayesid.model.steady_state import steady_state, with_levels
from bayesid.numerics.least_squares import Residuals, largest, least_squares
from bayesid.observables.seam import solution_at
from bayesid.solution.state_space import assemble, error_loading, observed_rows
from studies._comparing import Comparison, failing
from studies.field import FILES


class Conditions(Residuals):
    """What is left of the equations at rows of `θ̄`, once the linear ones are solved."""

    tolerance = 1e-8

    def __init__(self, model: bayesid.Model, start: np.ndarray | None = None) -> None:
        names, scale = model.estimated, scales(model)
        point = np.array([[model.point[p], scale[p], *model.support(p)] for p in names])
        super().__init__(*point.T)
        self.model, self.start, self.solution = model, start, solution_at(model)
        self.errors = error_loading(model)
        A, self.B, C, self.D = assemble(
            model, self.solution.policy, self.solution.impact, self.errors
        )
        self.roots, self.modes = np.linalg.eig(A)
        self.covariance, self.seen = model.covariance(model.point), C @ self.modes
        self.size = len(self._at(self.point))

    def _evaluate(self, rows: np.ndarray) -> np.ndarray:
        found = np.full((len(rows), self.size), np.nan)
        for gap, row in zip(found, rows, strict=True):
            try:
                gap[:] = self._at(row)
            except (bayesid.InputError, np.linalg.LinAlgError):
                continue
        return found

    def _at(self, row: np.ndarray) -> np.ndarray:
        model, own, equations = self.model, self.solution, self.model.equations
        point = {**model.point, **dict(zip(model.estimated, row, strict=True))}
        levels = steady_state(equations, point, own.steady_state)
        tapes = equations.lead, equations.current, equations.lag, equations.impact
        lead, current, lag, impact = (x(with_levels(equations, point, levels)) for x in tapes)
        N, (n, k), r = len(lead), self.B.shape, len(self.D)
        states, observed = np.eye(N)[list(equations.states)], np.eye(N)[observed_rows(model)]
        by_root = [
            np.block(
                [
                    [z * lead + current, lag @ states.T],
                    [states, -z * np.eye(n)],
                    [observed, np.zeros((r, n))],
                ]
            )
            for z in self.roots
        ]
        usual = np.vstack([own.policy, np.eye(n)]) @ self.modes
        wanted = np.pad(self.seen, ((N + n, 0), (0, 0)))
        solved, left = _nearest(np.array(by_root), wanted.T[..., None], usual.T[..., None])
        X, T = np.split((solved[..., 0].T @ np.linalg.inv(self.modes)).real, [N])
        shocks = np.pad(impact, ((0, 0), (0, k - impact.shape[1])))
        system = np.block([[current, shocks], [states, np.zeros((n, k))], [observed, self.errors]])
        usual = np.vstack([own.impact @ np.eye(impact.shape[1], k), np.eye(k)])
        solved, more = _nearest(system, np.vstack([-lead @ X @ self.B, T @ self.B, self.D]), usual)
        V, sizes = solved[N:], np.sqrt(np.diag(self.covariance)) + 1e-12
        variances = (V @ self.covariance @ V.T - model.covariance(point)) / np.outer(sizes, sizes)
        means = observed @ (levels - own.steady_state) * (not model.estimation.prefilter)
        start = [] if self.start is None else T @ self.start - self.start
        return np.concatenate(
            [*map(np.ravel, (left.real, left.imag, more, variances)), means, start]
        )


def _nearest(A: np.ndarray, b: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares solution nearest the usual one, and its residuals."""
    adjoint, x = A.conj().mT, usual
    inverse = np.linalg.inv(adjoint @ A + 1e-12 * np.eye(A.shape[-1]))
    for _ in range(2):
        x = x + inverse @ (adjoint @ (b - A @ x))
    return x, b - A @ x


def moved_by_the_paper(
    model: bayesid.Model, starts: int, start: np.ndarray | None = None
) -> set[str]:
    """The parameters that differ at a solution which the verifier accepts."""
    form, verifier, moved = comparable_form(model), Verifier(model), set[str]()
    conditions = Conditions(form, start)
    rows = scattered(form, scales(form), starts, np.random.default_rng(1))
    ends, gaps = least_squares(conditions, rows, steps=30)
    for end in ends[largest(gaps) < 1e-6]:
        differs = np.abs(end - conditions.point) > 1e-3 * conditions.scale
        if {*np.array(form.estimated)[differs]} - moved:
            found = verifier.verify(dict(zip(form.estimated, end, strict=True)))
            moved |= found.moved if isinstance(found, EquivalentPoint) else set()
    return moved


def compare(name: str, model: bayesid.Model, starts: int) -> None:
    results = []
    for method in (
        lambda: moved_by_the_paper(model, starts),
        lambda: {
            p
            for p, x in bayesid.search(model, random_seed=1).verdicts.items()
            if x in ("not identified", "locally identified")
        },
    ):
        begun = time.process_time()
        results.append((method(), time.process_time() - begun))
    (theirs, slow), (ours, quick) = results
    print(
        f"{name:<42} the paper's moves {len(theirs):>2} in {slow:5.1f} s, search {len(ours):>2} in "
        f"{quick:5.1f} s. Only the paper's: {' '.join(sorted(theirs - ours)) or 'none'}",
        flush=True,
    )


def known_initial_state() -> None:
    """A state's scale is lost between its shock and its loading, unless its start is known."""
    equations, given = ["s = rho*s(-1) + e", "y = loading*s"], {"rho": 0.8, "loading": 1.5}
    shared = {"shocks": {"e": 0.5}, "parameters": given, "observables": ["y"]}
    model = bayesid.from_equations(equations, **shared)
    with Comparison("Equation (18), against `initial_state`") as table:
        for start in (0.0, 2.0):
            started = bayesid.from_equations(equations, **shared, initial_state={"s": start})
            theirs = moved_by_the_paper(model, 6, np.array([start]))
            table.same(
                f"not identified if s(0) = {start}", theirs, failing(bayesid.iskrev(started))
            )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("checkouts", nargs="?", type=Path, metavar="CHECKOUTS")
parser.add_argument("--starts", type=int, default=20, help="of the paper's search")
parser.add_argument("--most", type=int, default=20, help="leave out files with more parameters")
parser.add_argument("--quick", action="store_true", help="only the known initial state")
arguments = parser.parse_args()
with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
    known_initial_state()
    paths = [arguments.checkouts / x.split()[0] for x in FILES] if arguments.checkouts else []
    for source in [] if arguments.quick else ["an_schorfheide", "an_schorfheide_deep", *paths]:
        try:
            if len((model := bayesid.load(source)).estimated) <= arguments.most:
                compare(Path(source).stem, model, arguments.starts)
        except (bayesid.InputError, np.linalg.LinAlgError) as error:
            print(f"{Path(source).stem:<42} not run: {str(error).splitlines()[0][-80:]}")
