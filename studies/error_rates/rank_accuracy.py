"""Count the rank tests' right, inconclusive and wrong verdicts on random models.

Each model is a small state space whose entries are products and sums of shared parameters, in
random units. Half are disguised by leads and simultaneous terms that leave the solution as it is.
The truth is the null space of the moments' Jacobian in exact rational arithmetic.
"""

import argparse
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from bayesid import BayesidWarning, InputError, Verdict, iskrev, komunjer_ng, load, qu_tkachenko


def random_system(rng: np.random.Generator) -> tuple[list[sp.Matrix], dict[sp.Symbol, sp.Rational]]:
    """`A`, `B`, `C`, `D` and the means, and the point. `A` is stable, and often barely."""
    n, k, r = rng.integers(1, 5), rng.integers(1, 4), rng.integers(1, 4)
    point = {
        sp.Symbol(f"p{i}"): sp.Rational(int(rng.integers(10**5, 10**6)), 10**6)
        for i in range(rng.integers(2, 10))
    }

    def entry(density: float) -> sp.Expr:
        a, b, c = rng.choice(np.array(list(point)), 3)
        forms = [sp.S.One, a, a, -a, a * b, (a + b) / 2, a * (1 - b), a * b - c, a / (1 + b)]
        return forms[rng.integers(len(forms))] if rng.random() < density else sp.S.Zero

    shapes = [(n, n, 0.5), (n, k, 0.6), (r, n, 0.6), (r, k, 0.5), (r, 1, 0.3)]
    A, *others = (sp.Matrix(i, j, lambda *_, d=d: entry(d)) for i, j, d in shapes)
    radius = np.abs(np.linalg.eigvals(np.array(A.subs(point), float))).max()
    target = rng.choice([0.1, 0.6, 0.9, 0.99, 0.999])
    return [A * sp.Rational(int(1e6 * target / max(radius, 0.1)), 10**6), *others], point


def model_text(matrices: list[sp.Matrix], point: dict, rng: np.random.Generator) -> str:
    A, B, C, D, mean = matrices
    units = {p: sp.Integer(10) ** int(rng.choice([-6, 0, 0, 0, 6])) for p in point}
    s, y, e = (
        [f"{x}{i}" for i in range(size)] for x, size in zip("sye", (A.rows, *D.shape), strict=True)
    )
    lagged, shocks = sp.Matrix([sp.Symbol(f"{x}(-1)") for x in s]), sp.Matrix(sp.symbols(e))
    scales = sp.diag(*[sp.Integer(10) ** int(rng.choice([-6, 0, 0, 6])) for _ in y])
    laws = (A * lagged + B * shocks).col_join(mean + C * lagged + D * shocks)
    if rng.random() < 0.5:
        today, ahead = (sp.Matrix([sp.Symbol(x + lead) for x in s]) for lead in ("", "(+1)"))
        for zero in (today - laws[: len(s), :], ahead - A * today):
            # Weights this small keep the model determinate.
            weights = [sp.Rational(int(rng.integers(-40, 41)), 100) for _ in laws]
            laws += sp.Matrix([weight * zero[rng.integers(len(s))] for weight in weights])
    sides = [*laws[: len(s), :], *(scales * laws[len(s) :, :])]
    rescaled = {p: p / unit for p, unit in units.items()}
    return "\n".join(
        [
            f"var {' '.join(s + y)}; varexo {' '.join(e)}; parameters {' '.join(map(str, point))};",
            *(f"{p} = {value * units[p]};" for p, value in point.items()),
            "model;",
            *(f"{x} = {side.xreplace(rescaled)};" for x, side in zip(s + y, sides, strict=True)),
            "end; shocks;",
            *(f"var {shock} = 1;" for shock in e),
            f"end; varobs {' '.join(y)}; estimated_params;",
            *(f"{p}, {value * units[p]};" for p, value in point.items()),
            "end;",
        ]
    ).replace("**", "^")


def exactly_identified(matrices: list[sp.Matrix], point: dict) -> list[bool]:
    """A parameter is identified if the rank falls without its column."""

    def exact(matrix: sp.Matrix) -> fmpq_mat:
        return fmpq_mat(*matrix.shape, [fmpq(x.p, x.q) for x in matrix.subs(point)])

    A, B, C, D, _ = map(exact, matrices)
    n = A.nrows()
    stein = exact(sp.eye(n * n) - sp.kronecker_product(*[matrices[0].subs(point)] * 2)).inv()

    def lyapunov(Q: fmpq_mat) -> fmpq_mat:
        return fmpq_mat(n, n, (stein * fmpq_mat(n * n, 1, Q.entries())).entries())

    T = fmpq_mat.transpose
    P, columns = lyapunov(B * T(B)), []
    for p in point:
        dA, dB, dC, dD, dmean = (exact(matrix.diff(p)) for matrix in matrices)
        half = dA * P * T(A) + dB * T(B)
        dP = lyapunov(half + T(half))
        half = dC * P * T(C) + dD * T(D)
        column = dmean.entries() + (C * dP * T(C) + half + T(half)).entries()
        G = A * P * T(C) + B * T(D)
        dG = dA * P * T(C) + A * dP * T(C) + A * P * T(dC) + dB * T(D) + B * T(dD)
        for _ in range(2 * n + 1):
            column += (dC * G + C * dG).entries()
            G, dG = A * G, dA * G + A * dG
        columns.append(column)
    rank = fmpq_mat(columns).rank()
    return [fmpq_mat(columns[:i] + columns[i + 1 :]).rank() < rank for i in range(len(columns))]


def outcomes(seed: int, folder: Path) -> Counter[tuple[str, str]]:
    rng = np.random.default_rng(seed)
    matrices, point = random_system(rng)
    path = folder / f"random_{seed}.mod"
    path.write_text(model_text(matrices, point, rng))
    model, truth, counts = load(path), exactly_identified(matrices, point), Counter()
    for check in (iskrev, komunjer_ng, qu_tkachenko):
        for verdict, identified in zip(check(model).verdicts.values(), truth, strict=True):
            right = (verdict == Verdict.IDENTIFIED) == identified
            outcome = verdict if verdict == Verdict.INCONCLUSIVE or right else "wrong"
            counts[check.__name__, outcome] += 1
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--quick", action="store_true", help="20 models")
    options = parser.parse_args()
    warnings.simplefilter("ignore", BayesidWarning)  # some parameters enter nowhere, by design
    total: Counter[tuple[str, str]] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(20 if options.quick else options.models):
            try:
                total += (counts := outcomes(seed, Path(folder)))
            except InputError as error:
                print(f"model {seed} was refused: {error.cause}")
                continue
            if doubts := [f"{c} {o}" for c, o in counts if o in ("wrong", Verdict.INCONCLUSIVE)]:
                print(f"model {seed}: {', '.join(doubts)}")
    kinds = (Verdict.IDENTIFIED, Verdict.NOT_IDENTIFIED, Verdict.INCONCLUSIVE, "wrong")
    for check in ("iskrev", "komunjer_ng", "qu_tkachenko"):
        print(f"{check}: {', '.join(f'{total[check, kind]} {kind}' for kind in kinds)}")
