import itertools

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesid
from bayesid.any_pymc import compiling
from bayesid.numerics.budget import Stopped, StoppedBy
from bayesid.posterior.effort import Effort

QUIET = {"random_seed": 1, "progressbar": False}


def test_a_slope_is_identified_and_its_factors_are_not(tmp_path):
    def simulate(size, rng):
        x, noise = rng.standard_normal((size, 2)).T
        return x, 1.5 * x + 0.5 * noise

    def build(data):
        with pm.Model() as model:
            slope = pm.Deterministic("slope", pm.Normal("a", 1, 1) * pm.Normal("b", 1, 1))
            pm.Normal("y", pm.Deterministic("fit", slope * data[0]), 0.5, observed=data[1])
        return model

    result = bayesid.diagnose_pymc(build, simulate, sizes=[100, 1000, 10_000], **QUIET)
    assert {name: result.verdict(name) for name in result.rows} == {
        "a": "not identified",
        "b": "not identified",
        "slope": "identified",
    }
    precision = result.entry("learning_rate", "slope")["precision"][-1]
    assert precision == pytest.approx(10_000 / 0.5**2, rel=0.12)
    result.save(tmp_path / "saved")
    assert bayesid.open_diagnosis(tmp_path / "saved").to_dict() == result.to_dict()


def test_a_dependent_prior_gives_apparent_learning():
    def simulate(size, rng):
        return 0.3 + 0.2 * rng.standard_normal(size)

    def build(y):
        with pm.Model() as model:
            a = pm.Uniform("a", 0, 1)
            pm.Uniform("b", 0, a)
            pm.Normal("y", a, 0.2, observed=y)
        return model

    data = simulate(400, np.random.default_rng(0))
    result = bayesid.diagnose_pymc(build, simulate, data=data, sizes=[300, 3000], **QUIET)
    assert result.apparent_learning("b") and result.verdict("a") == "identified"
    a, b = (result.entry("prior_posterior", name) for name in "ab")
    assert b["conditional_prior"]["matches_posterior"]
    assert b["conditional_prior"]["sd"] == pytest.approx(data.mean() / 12**0.5, rel=0.05)
    assert not a["conditional_prior"]["matches_posterior"]


def test_latent_variables_are_left_out_and_a_ridge_above_them_is_found():
    def build(y):
        with pm.Model(coords={"side": ["left", "right"]}) as model:
            level = pm.Deterministic("level", pm.Normal("a") + pm.Normal("b"))
            pm.Normal("idle", dims="side")
            pm.Normal("y", pm.Normal("latent", level, 1, shape=len(y)), 1, observed=y)
        return model

    result = bayesid.diagnose_pymc(
        build, lambda size, rng: rng.normal(1, 2**0.5, size), sizes=[30, 300], **QUIET
    )
    assert result.verdict("level") == "identified"
    assert result.having("not identified") == ["a", "b", "idle[left]", "idle[right]"]


def test_swapped_labels_are_a_twin_and_the_model_is_compiled_once(monkeypatch, tmp_path):
    def simulate(size, rng):
        side, noise = rng.standard_normal((size, 2)).T
        return 2 * np.sign(side) + noise

    def build(y):
        with pm.Model() as model:
            mu = pm.Normal("mu", 0, 3, shape=2)
            pm.Deterministic("gap", abs(mu[0] - mu[1]))
            pm.NormalMixture("y", [0.5, 0.5], mu, 1.0, observed=y)
        return model

    compiled, calls = compiling._compiled, []
    monkeypatch.setattr(compiling, "_compiled", lambda *x: calls.append(x) or compiled(*x))
    result = bayesid.diagnose_pymc(build, simulate, sizes=[100, 1000], draws=500, **QUIET)
    assert result.having("locally identified") == ["mu[0]", "mu[1]"]
    assert result.verdict("gap") == "identified" and len(calls) == 1
    assert result.twins[0]["mu[0]"] == pytest.approx(result.values["mu[1]"], abs=0.02)
    weights = result.findings["prior_posterior"].details["mode_weights"]
    assert weights == pytest.approx([0.5, 0.5], abs=0.02)
    result.save(tmp_path / "saved")


def test_constants_orderings_and_flat_priors_harm_nothing_else():
    def simulate(size, rng):
        group, (x, noise) = np.arange(size) % 5, rng.standard_normal((size, 2)).T
        return group, x, group - 2 + x + x**2 + noise

    def build(data):
        group, x, y = data
        with pm.Model() as model:
            ordered = pm.distributions.transforms.ordered
            level = pm.Normal("level", 0, 2, shape=5, transform=ordered, initval=np.arange(5.0))
            slope = pm.Normal("slope")
            pm.Deterministic("rises", slope > 0)
            pm.Deterministic("step", level - level[0])
            pm.Normal("y", level[group] + slope * x + pm.Flat("bend") * x**2, 1, observed=y)
        return model

    sizes, rng = np.array([200, 2000]), np.random.default_rng(1)
    result = bayesid.diagnose_pymc(build, simulate, sizes=sizes, random_seed=rng, progressbar=False)
    assert {result.verdict(name) for name in result.rows} == {"identified"}
    assert {"rises", "step[4]", "bend"} <= set(result.rows) and "step[0]" not in result.rows
    assert result.entry("prior_posterior", "slope")["updated"]
    # The least of five standard normals has the mean -1.163.
    prior = result.entry("prior_posterior", "level[0]")["prior"]
    assert prior["mean"] == pytest.approx(-2 * 1.163, abs=0.08)
    assert not result.entry("prior_posterior", "bend")


def tree_of(chains=4, apart=0.0):
    rng = np.random.default_rng(0)
    prior, posterior = rng.standard_normal((1, 4000, 2)), rng.standard_normal((chains, 2000, 2))
    posterior[:, :, 0] = 0.1 * posterior[:, :, 0] + apart * np.arange(chains)[:, None]
    groups = {"prior": prior, "posterior": posterior}
    return xr.DataTree.from_dict(
        {key: xr.Dataset({"w": (("chain", "draw", "k"), x)}) for key, x in groups.items()}
    )


@pytest.mark.parametrize("chains", [1, 4])
def test_any_data_tree_is_compared(chains):
    entries = (
        bayesid.compare_prior_posterior(tree_of(chains)).findings["prior_posterior"].parameters
    )
    assert entries["w[0]"]["updated"] and entries["w[1]"]["updated"] is False
    assert entries["w[0]"]["contraction"] == pytest.approx(0.99, abs=0.002)


def test_a_tree_whose_chains_disagree_is_not_believed():
    result = bayesid.compare_prior_posterior(tree_of(apart=0.3))
    assert result.entry("prior_posterior", "w[0]")["updated"] is None


def test_misuse_is_explained():
    with pytest.raises(bayesid.InputError, match="sample_prior_predictive"):
        bayesid.compare_prior_posterior(tree_of().drop_nodes("prior"))
    with pytest.raises(bayesid.InputError, match="choose from w"):
        bayesid.compare_prior_posterior(tree_of(), var_names="v")
    with pytest.raises(bayesid.InputError, match="return model"):
        bayesid.diagnose_pymc(lambda data: None, lambda size, rng: None)


def uniform(y):
    with pm.Model() as model:
        pm.Uniform("y", 0, pm.Pareto("top", 1, 1, initval=4), observed=y)
    return model


def up_to_two(size, rng):
    return rng.uniform(0, 2, size)


@pytest.mark.parametrize("looks", [0, 500, 20_000])
def test_the_time_limit_leaves_the_verdicts_inconclusive(looks, monkeypatch):
    """It passes after so many looks at the clock: at once, in the first chains, or later."""
    count = itertools.count()

    def require_time(_):
        if next(count) >= looks:
            raise Stopped(StoppedBy.TIME)

    monkeypatch.setattr(Effort, "require_time", require_time)
    result = bayesid.diagnose_pymc(uniform, up_to_two, draws=200, **QUIET)
    assert result.verdict("top") == "inconclusive"
    assert "time limit" in result.entry("learning_rate", "top")["reason"]
    assert "time limit" in str(result) and result.to_dict()
