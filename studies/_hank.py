"""A one-asset HANK model (Auclert, Bardóczy, Rognlie and Straub 2021), with government spending.

Households face income risk and a borrowing limit, and choose their hours. Prices are sticky, and
taxes keep the debt constant. sequence-jacobian solves the households' problem.
"""

from functools import lru_cache

import numpy as np
from sequence_jacobian import create_model, grids, hetblocks, simple

import bayesid

HORIZON, OBSERVABLES, SHOCKS = 300, ["output", "inflation", "rate"], ["e_g", "e_m", "e_p"]
#: Each parameter's value and prior. The first two move the steady state.
PARAMETERS = {
    "eis": (0.5, "gamma_pdf, 0.5, 0.1"),
    "risk": (0.5, "gamma_pdf, 0.5, 0.05"),
    "stickiness": (0.2, "gamma_pdf, 0.2, 0.05"),
    "rigidity": (0.5, "beta_pdf, 0.5, 0.15"),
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
REAL_RATE, DEBT, MARKUP = 0.005, 5.6, 1.2


def income_grids(risk):
    e_grid, pi_e, Pi = grids.markov_rouwenhorst(rho=0.966, sigma=risk, N=7)
    a_grid = grids.agrid(amax=150, n=500)
    return e_grid, pi_e, Pi, a_grid


def incomes(w, transfer, e_grid):
    we, T = w * e_grid, transfer * e_grid
    return we, T


def effective_hours(n, e_grid):
    ne = e_grid[:, None] * n
    return ne


@simple
def markets(A, NE):
    assets, labour = A - DEBT, NE - 1
    return assets, labour


HOUSEHOLDS = hetblocks.hh_labor.hh.add_hetinputs([income_grids, incomes])
HOUSEHOLDS = HOUSEHOLDS.add_hetoutputs([effective_hours])


@lru_cache(maxsize=16)
def households(eis: float, risk: float) -> dict[str, dict[str, np.ndarray]]:
    """The Jacobians of assets and hours, in the steady state that clears both markets."""
    known = {"eis": eis, "risk": risk, "frisch": 0.5, "r": REAL_RATE, "w": 1 / MARKUP}
    known["transfer"] = 1 - 1 / MARKUP - REAL_RATE * DEBT
    steady = create_model([HOUSEHOLDS, markets]).solve_steady_state(
        known, {"beta": 0.98, "vphi": 0.8}, ["assets", "labour"], solver="broyden_custom"
    )
    found = HOUSEHOLDS.jacobian(steady, ["r", "w", "transfer"], ["A", "NE"], T=HORIZON)
    return {name: dict(found[name]) for name in ("A", "NE")}
