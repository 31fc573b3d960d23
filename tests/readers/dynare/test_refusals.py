"""Files that cannot be read get a clean error, and nothing else."""

import re

import numpy as np
import pytest

from bayesid import InputError, solve
from bayesid.readers.bundled import bundled_models, bundled_path

AR = "var y; varexo e; parameters a; a = 0.5;\nmodel; y = a*y(-1) + e; end;\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (AR + "planner_objective y^2; discretionary_policy(instruments=(y));", "leaves 0"),
        (AR + "perfect_foresight_setup(periods=9);", "perfect foresight"),
        (AR + "occbin_setup; occbin_solver;", "occasionally binding"),
        (AR + "osr; estimation;", "optimal simple rules"),
        (AR + "varobs z;", "z"),
        (AR.replace("end;", ""), "never closed"),
        (AR + "/* never closed", "comment"),
        ('@#include "model.mod"\n', "includ"),
        ("@#for i in 1:1e9\nx\n@#endfor\n", "limit|too"),
        ("@#define f(x) = f(x)\n@{f(1)}", "deep"),
        ('@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor\n', "limit|too"),
        (AR.replace("y(-1)", "y(-100000)"), "limit|too"),
        (AR.replace("+ e", "+" + "(" * 5000 + "e" + ")" * 5000), "deep"),
        (AR.replace("0.5", "9^(9^(9^9))"), "a"),
        ("%" + "x" * 9 * 2**20, "MB"),
        (f"var {' '.join(f'y{i}' for i in range(9000))}; model; end;", "limit|too"),
    ],
    ids=lambda value: value[:16],
)
def test_refusal_names_the_file_the_cause_and_a_fix(read, text, cause):
    with pytest.raises(InputError) as refusal:
        solve(read(text))
    assert re.search(cause, refusal.value.cause), refusal.value
    assert "model.mod" in str(refusal.value) and refusal.value.fix


@pytest.mark.filterwarnings("ignore::bayesid.BayesidWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", [name for name in bundled_models() if name != "smets_wouters"])
def test_mutated_files_solve_or_get_a_clean_error(read, name):
    rng = np.random.default_rng(len(name))
    tokens = re.findall(r"\w+|\s+|.", re.sub(r"//.*", "", bundled_path(name).read_text()))
    strays = [*tokens, "@#", "@{", "'", "$", "[", "/*", "\0", "1e999", "nan", "0", "-1", "é"]
    refused = 0
    for _ in range(40):
        mutant = list(tokens)
        for place in rng.integers(len(tokens), size=rng.integers(1, 3)):
            stray = strays[rng.integers(len(strays))]
            mutant[place] = ("", stray, mutant[place] + stray)[rng.integers(3)]
        try:
            solved = solve(read("".join(mutant)))
        except InputError as error:
            assert error.cause and error.fix and "model.mod" in str(error)
            refused += 1
        else:
            assert np.isfinite(list(solved.steady_state.values())).all()
    assert refused


SETTINGS = """// --+ options: nostrict +--
var y x; varexo e u; parameters a; a = 0.5;
model; y = a|p*y(-1) + adl(x, 'w', [1 2]) + e; end; w_lag_1 = 1; w_lag_2 = 0;
shocks; var e = 1; var u = 1; end; varobs y; planner_objective y^2 + x^2;
ramsey_model(planner_discount=0.9, instruments=(x));
a.prior(shape=beta, mean=0.5, variance=0.01, domain=[0 1]);
corr(e,u).options(init=0.1);
irf_calibration; y(1:2), e, [0, 9]; end; moment_calibration; y, x(-(1:2)), -; end;
matched_moments; y^2*x(-1); end; matched_irfs; var y; varexo e; periods 1:2; weights 2; end;
options_.qz_criterium = 1.001;
set_time(1950Q1); data(series=none, first_obs=1950Q3, nobs=9);
identification(order=2, parameter_set=prior_mean);
estimation(nobs=[3:4], prior_trunc=0.01, lik_init=2, kalman_algo=1);
"""


@pytest.mark.filterwarnings("ignore::bayesid.BayesidWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_mutated_settings_load_or_get_a_clean_error(read):
    assert read(SETTINGS).restrictions.moments
    rng, tokens = np.random.default_rng(0), re.findall(r"\w+|\s+|.", SETTINGS)
    strays = [*tokens, "1e999", "nan", "0", "-1", "[]", "''", "é"]
    for _ in range(60):
        mutant, place, stray = list(tokens), rng.integers(len(tokens)), rng.choice(strays)
        mutant[place] = ("", stray, mutant[place] + stray)[rng.integers(3)]
        try:
            read("".join(mutant))
        except InputError as error:
            assert error.cause and error.fix and "model.mod" in str(error)
