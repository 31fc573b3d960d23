"""Laubach and Williams (2003): the New York Fed's likelihood and r*, and what the data teach.

The model is that of the Fed's 2023 version, with its terms for the pandemic. WORKBOOK is the Fed's
Laubach_Williams_current_estimates.xlsx of August 2025, which holds the data and the estimates.
Without it, the model is diagnosed on made-up regressors.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize
from statsmodels.tsa.filters.hp_filter import hpfilter

import bayesid
from bayesid.likelihood.likelihood import Likelihood
from studies._comparing import Comparison

GAP = "(y({0}) - ystar({0}) - phi*covid({0}))"
EQUATIONS = [
    f"{GAP.format(0)} = a_1*{GAP.format(-1)} + a_2*{GAP.format(-2)}"
    " + a_3*(r(-1) - 4*c*g(-1) - z(-1) + r(-2) - 4*c*g(-2) - z(-2))/2 + sigma_1*e_y",
    "p = b_1*p(-1) + b_2*(p(-2) + p(-3) + p(-4))/3"
    " + (1 - b_1 - b_2)*(p(-5) + p(-6) + p(-7) + p(-8))/4"
    f" + b_3*{GAP.format(-1)} + b_4*oil(-1) + b_5*imports + sigma_2*e_p",
    "ystar = ystar(-1) + g(-1) + sigma_4*e_ystar",
    "g = g(-1) + lambda_g*sigma_4*e_g",
    "z = z(-1) - lambda_z*sigma_1/a_3*e_z",
    "rstar = 4*c*g + z",
]
#: Each parameter's estimate, rounded, and a wide prior of ours.
PARAMETERS = {
    "a_1": (1.383, "normal_pdf, 1.4, 0.3"),
    "a_2": (-0.441, "normal_pdf, -0.5, 0.3"),
    "a_3": (-0.0768, "uniform_pdf, , , -0.5, -0.0025"),
    "b_1": (0.579, "normal_pdf, 0.5, 0.25"),
    "b_2": (0.369, "normal_pdf, 0.3, 0.25"),
    "b_3": (0.0469, "uniform_pdf, , , 0.025, 0.5"),
    "b_4": (0.00256, "normal_pdf, 0, 0.01"),
    "b_5": (0.0392, "normal_pdf, 0, 0.1"),
    "c": (1.052, "normal_pdf, 1, 0.5"),
    "sigma_1": (0.446, "gamma_pdf, 0.5, 0.3"),
    "sigma_2": (0.757, "gamma_pdf, 0.8, 0.4"),
    "sigma_4": (0.503, "gamma_pdf, 0.5, 0.3"),
    "phi": (-0.0972, "normal_pdf, 0, 0.2"),
    "kappa_2020": (8.08, "uniform_pdf, , , 1, 30"),
    "kappa_2021": (1.66, "uniform_pdf, , , 1, 10"),
    "kappa_2022": (1.31, "uniform_pdf, , , 1, 10"),
    "lambda_g": (0.0645, "gamma_pdf, 0.06, 0.04"),
    "lambda_z": (0.0216, "gamma_pdf, 0.04, 0.03"),
}
#: The Fed sets these in earlier stages, by median-unbiased estimation.
RATIOS = ("lambda_g", "lambda_z")
#: The quarters before the sample, which give the lags.
LAGS = 8


def model_on(table: pd.DataFrame, values: dict[str, float], start: np.ndarray) -> bayesid.Model:
    """`start` is the covariance of ystar, g and z before the sample, each with its two lags."""
    before, sample = table.iloc[LAGS - 1 :: -1], table.iloc[LAGS:]
    trend = hpfilter(table["y"].to_numpy()[4:], 36_000)[1][3::-1]
    unknown = {"ystar": trend[:3], "g": -np.diff(trend), "z": np.zeros(3)}
    state = {f"{x}({-i})": path[i] for x, path in unknown.items() for i in range(3)}
    state |= {f"{x}({-i})": before[x].iloc[i] for x in table for i in range(LAGS)}
    pandemic = [f"kappa_{q.year}" if "2020Q2" <= str(q) < "2023" else 1 for q in sample.index]
    return bayesid.from_equations(
        EQUATIONS,
        shocks=["e_y", "e_p", "e_ystar", "e_g", "e_z"],
        parameters=values,
        observables=["y", "p"],
        priors={name: prior for name, (_, prior) in PARAMETERS.items()},
        regressors=sample[["r", "oil", "imports", "covid"]],
        shock_scales={"e_y": pandemic, "e_p": pandemic},
        initial_state=state,
        initial_covariance=np.pad(start, (0, len(state) - len(start))),
        name="laubach_williams",
    )


def the_feds_start(table: pd.DataFrame, values: dict[str, float]) -> np.ndarray:
    """Estimate once from the variances 0.2, and take the first period's predicted covariance."""
    rough = model_on(table, values, 0.2 * np.eye(9)).fix(*RATIOS)
    program = Likelihood(rough, table[["y", "p"]].to_numpy()[LAGS:]).program
    scale = np.abs([values[name] for name in rough.estimated])
    found = optimize.minimize(
        lambda x: [
            -a * b for a, b in zip(program.with_gradient(x * scale), (1, scale), strict=True)
        ],
        np.sign([values[name] for name in rough.estimated]),
        jac=True,
        method="SLSQP",
        bounds=[
            np.divide(rough.support(p), x) for p, x in zip(rough.estimated, scale, strict=True)
        ],
        options={"ftol": 1e-12, "maxiter": 500},
    )
    at = values | dict(zip(rough.estimated, found.x * scale, strict=True))
    motion = np.kron(np.eye(3), [[1, 0, 0], [1, 0, 0], [0, 1, 0]])
    motion[0, 3] = 1
    sizes = (
        at["sigma_4"],
        at["lambda_g"] * at["sigma_4"],
        at["lambda_z"] * at["sigma_1"] / at["a_3"],
    )
    return 0.2 * motion @ motion.T + np.diag(np.kron(np.square(sizes), [1, 0, 0]))


def published(workbook: Path) -> tuple[pd.DataFrame, dict[str, float], pd.Series]:
    """The data, the figures of the sheet of parameters, and the smoothed r*."""
    sheets = pd.read_excel(workbook, sheet_name=None, header=None)
    x = pd.read_excel(workbook, sheet_name="input data", index_col="Date").to_period("Q")
    columns = {"y": 100 * x["gdp.log"], "p": x["inflation"], "covid": x["covid.ind"]}
    columns["r"] = x["interest"] - x["inflation.expectations"]
    columns["oil"] = x["oil.price.inflation"] - x["inflation"]
    columns["imports"] = x["import.price.inflation"] - x["inflation"]
    sheet = sheets["parameters"]
    pairs = [*zip(sheet.iloc[2, 1:], sheet.iloc[3, 1:], strict=True), *sheet.iloc[8:11, :2].values]
    return pd.DataFrame(columns), {a.strip(): b for a, b in pairs}, sheets["data"].iloc[6:, 7]


def made_up() -> pd.DataFrame:
    index = pd.period_range("2010Q1", "2023Q4", freq="Q")
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(len(index), 5)), index)
    table.columns = ["y", "p", "r", "oil", "imports"]
    return table.assign(covid=50.0 * (index.year == 2020))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workbook", nargs="?", type=Path, metavar="WORKBOOK")
    parser.add_argument("--quick", action="store_true", help="only the rank test")
    arguments = parser.parse_args()
    values = {name: value for name, (value, _) in PARAMETERS.items()}
    model, data = model_on(made_up(), values, 0.2 * np.eye(9)), None
    with Comparison(__doc__) as compared:
        if arguments.workbook:
            table, figures, rstar = published(arguments.workbook)
            values, data = {name: figures[name] for name in values}, table.iloc[LAGS:]
            model = model_on(table, values, the_feds_start(table, values))
            solved = bayesid.solve(model, data)
            compared.figure(
                "log-likelihood", figures["Log Likelihood"], solved.log_likelihood, 5e-4
            )
            gap = np.abs(solved.smoothed["rstar"] - rstar.to_numpy(float)).max()
            compared.figure("smoothed r*, largest gap", 0, gap, 5e-3)
        compared.same(
            "rank", len(values), bayesid.iskrev(model).details["matrices"]["M_bar"]["rank"]
        )
    if not arguments.quick:
        last = model.estimation.sample_length()
        asked = {"rstar_last": f"smoothed(rstar, {last})", "rstar_first": "smoothed(rstar, 1)"}
        asked["rstar_fall"] = f"smoothed(rstar, 1) - smoothed(rstar, {last})"
        print(
            bayesid.diagnose(
                model, data, functions=asked if arguments.workbook else None, random_seed=1
            )
        )


if __name__ == "__main__":
    main()
