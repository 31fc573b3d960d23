"""A one-asset HANK model (Auclert, Bardóczy, Rognlie and Straub 2021), with government spending.

Households face income risk and a borrowing limit, and choose their hours. Prices are sticky, and
taxes keep the debt constant. sequence-jacobian solves the households' problem.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import lu_factor, lu_solve
from scipy.signal import lfilter
from sequence_jacobian import create_model, grids, hetblocks, simple

import bayesid

#: The periods that are solved, and those that are kept: the last ones feel the truncation.
HORIZON, KEPT = 300, 250
#: Each parameter's value and prior. The first two move the steady state. The next two are a planted
#: ridge, since only their product is the slope of the Phillips curve.
PARAMETERS = {
    "eis": (0.5, "gamma_pdf, 0.5, 0.1"),
    "risk": (0.5, "gamma_pdf, 0.5, 0.05"),
    "flexibility": (0.2, "gamma_pdf, 0.2, 0.05"),
    "pass_through": (0.5, "beta_pdf, 0.5, 0.15"),
    "phi_pi": (1.5, "gamma_pdf, 1.5, 0.2, 1"),
    "phi_y": (0.1, "gamma_pdf, 0.125, 0.05"),
    "rho_r": (0.6, "beta_pdf, 0.6, 0.15"),
    "rho_g": (0.8, "beta_pdf, 0.6, 0.15"),
    "rho_m": (0.3, "beta_pdf, 0.4, 0.15"),
    "rho_p": (0.7, "beta_pdf, 0.6, 0.15"),
    "size_g": (0.5, "gamma_pdf, 0.5, 0.25"),
    "size_m": (0.2, "gamma_pdf, 0.25, 0.12"),
    "size_p": (0.1, "gamma_pdf, 0.15, 0.08"),
    "mean_inflation": (0.6, "normal_pdf, 0.6, 0.2"),
    "mean_rate": (1.1, "normal_pdf, 1.2, 0.3"),
}
BOUNDS = {"eis": (0.3, 0.8), "risk": (0.4, 0.6)}
REAL_RATE, DEBT, WAGE = 0.005, 5.6, 1 / 1.2

#: From `eis` and `risk` to the Jacobians of assets and hours by the rate, the wage and transfers.
type Households = Callable[[float, float], np.ndarray]


def income_grids(risk, points):
    e_grid, _, Pi = grids.markov_rouwenhorst(rho=0.966, sigma=risk, N=7)
    a_grid = grids.agrid(amax=150, n=points)
    return e_grid, Pi, a_grid


def incomes(w, transfer, e_grid):
    we, T = w * e_grid, transfer * e_grid
    return we, T


def effective_hours(n, e_grid):
    ne = e_grid[:, None] * n
    return ne


@simple
def markets(A, NE, debt):
    assets, labour = A - debt, NE - 1
    return assets, labour


@lru_cache(maxsize=8)
def solved_households(eis: float, risk: float, points: int = 500) -> np.ndarray:
    """In the steady state whose discount factor and cost of work clear both markets."""
    block = hetblocks.hh_labor.hh.add_hetinputs([income_grids, incomes])
    block = block.add_hetoutputs([effective_hours])
    known = {"eis": eis, "risk": risk, "frisch": 0.5, "r": REAL_RATE, "w": WAGE, "debt": DEBT}
    known |= {"transfer": 1 - WAGE - REAL_RATE * DEBT, "points": points}
    steady = create_model([block, markets]).solve_steady_state(
        known, {"beta": 0.98, "vphi": 0.8}, ["assets", "labour"], solver="broyden_custom"
    )
    inputs, outputs = ["r", "w", "transfer"], ["A", "NE"]
    found = block.jacobian(steady, inputs, outputs, T=HORIZON)
    return np.array([[found[y][x] for x in inputs] for y in outputs])


def interpolated(households: Households, nodes: int) -> Households:
    """The polynomial through Chebyshev points in the bounds. A steady state takes seconds."""
    places = (1 - np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)) / 2
    axes = [low + (high - low) * places for low, high in BOUNDS.values()]
    table = np.array([households(eis, risk) for eis in axes[0] for risk in axes[1]])
    weights = [BarycentricInterpolator(axis, np.eye(nodes), rng=0) for axis in axes]

    @lru_cache(maxsize=8)
    def at(eis: float, risk: float) -> np.ndarray:
        return np.tensordot(np.kron(weights[0](eis), weights[1](risk)), table, 1)

    return at


def _discounted(paths: np.ndarray, factor: float, axis: int = 0) -> np.ndarray:
    """At each date, the sum over that date and the later ones, discounted by `factor`."""
    return np.flip(lfilter([1], [1, -factor], np.flip(paths, axis), axis), axis)


@lru_cache(maxsize=4)
def _markets(households: Households, eis: float, risk: float, *policy: float) -> tuple[Any, Any]:
    """The excess demand for assets and hours: by output and the wage, factored, and by each shock.

    As in sequence-jacobian's own estimation, a change of the shocks alone reuses this.
    """
    slope, phi_pi, phi_y, rho_r = policy
    by_rate, by_wage, by_transfers = np.concatenate(households(eis, risk), axis=1)
    # Transfers are profits less taxes: (1 - WAGE) output - wage - DEBT real rate - spending.
    by_real = by_rate - DEBT * by_transfers
    by_money = _discounted(np.pad(by_real[:, 1:], ((0, 0), (0, 1))), rho_r, axis=1)
    by_inflation = (1 - rho_r) * phi_pi * by_money - (1 + REAL_RATE) * by_real
    by_costs = lfilter([1], [1, -1 / (1 + REAL_RATE)], by_inflation, axis=1)
    by_output = (1 - rho_r) * phi_y * by_money + (1 - WAGE) * by_transfers
    by_output[HORIZON:] -= np.eye(HORIZON)
    unknown = np.hstack([by_output, slope * by_costs + by_wage - by_transfers])
    return lu_factor(unknown, check_finite=False), (-by_transfers, by_money, by_costs)


def responses(households: Households, p: dict[str, float]) -> np.ndarray:
    """Output, inflation, the interest rate and spending, after each of the three shocks."""
    slope, rho_r = p["flexibility"] * p["pass_through"], p["rho_r"]
    policy = slope, p["phi_pi"], p["phi_y"], rho_r
    factors, by_shocks = _markets(households, p["eis"], p["risk"], *policy)
    paths = np.array([p[f"size_{x}"] * p[f"rho_{x}"] ** np.arange(HORIZON) for x in "gmp"])
    excess = np.column_stack([x @ path for x, path in zip(by_shocks, paths, strict=True)])
    output, wage = np.split(-lu_solve(factors, excess, check_finite=False), 2)
    spending, money, prices = paths[..., None] * np.eye(3)[:, None]
    inflation = _discounted(slope * wage + prices, 1 / (1 + REAL_RATE))
    target = (1 - rho_r) * (p["phi_pi"] * inflation + p["phi_y"] * output) + money
    rate = lfilter([1], [1, -rho_r], target, axis=0)
    return np.stack([output, inflation, rate, spending], axis=1)[:KEPT]


def hank(households: Households) -> bayesid.Model:
    def one_asset_hank(**p: float) -> dict[str, np.ndarray]:
        mean = np.array([0, p["mean_inflation"], p["mean_rate"], 0])
        return {"responses": responses(households, p), "mean": mean}

    return bayesid.from_function(
        one_asset_hank,
        parameters={name: value for name, (value, _) in PARAMETERS.items()},
        observables=["output", "inflation", "rate", "spending"],
        shocks=["e_g", "e_m", "e_p"],
        priors={name: prior for name, (_, prior) in PARAMETERS.items()},
        bounds=BOUNDS,
    ).observe("output", "inflation", "rate")
