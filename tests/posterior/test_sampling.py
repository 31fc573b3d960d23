"""What happens between a posterior's first run and the draws that are kept."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from model_text import from_text
from scipy import special, stats

from bayesid import BayesidWarning, estimate, prior_posterior
from bayesid.errors import NotApplicable
from bayesid.posterior import sampling as running
from bayesid.posterior import separate_modes
from bayesid.posterior.convergence import LEAST_ESS, reaches

COUNT, PERIODS = 20, 8


@pytest.fixture
def runs(monkeypatch):
    """The starts and the points of each run of the chains."""
    seen, run_chains = [], running.run_chains

    def recorded(density, starts, *arguments, **options):
        chains = run_chains(density, starts, *arguments, **options)
        seen.append((starts, chains.points))
        return chains

    monkeypatch.setattr(running, "run_chains", recorded)
    return seen


def means_model(count):
    """Each observable is its mean, with a standard normal prior, plus a standard normal shock."""
    model = from_text(
        "; ".join(f"y{i} = m{i} + e{i}" for i in range(count)),
        {f"m{i}": 0.0 for i in range(count)},
        observe=" ".join(f"y{i}" for i in range(count)),
        priors={f"m{i}": "normal_pdf, 0, 1" for i in range(count)},
    )
    values = np.random.default_rng(0).normal(size=(PERIODS, count))
    return model, pd.DataFrame(values, columns=model.observables)


def test_a_short_first_run_that_mixes_well_goes_on_and_is_kept(runs):
    model, data = means_model(COUNT)
    tree = estimate(model, data, random_seed=1, progressbar=False)
    (_, first), (resumed, later) = runs
    np.testing.assert_array_equal(resumed, first[:, -1])
    assert first.shape[1] + later.shape[1] == tree["sample_stats"].sizes["draw"] == 1000
    draws = tree["posterior"].to_dataset().to_dataarray().values.reshape(COUNT, -1)
    sd = (PERIODS + 1) ** -0.5
    np.testing.assert_allclose(draws.mean(axis=1), data.sum() * sd**2, atol=0.1 * sd)
    np.testing.assert_allclose(draws.std(axis=1), sd, rtol=0.1)


def test_a_retry_that_cannot_start_leaves_the_others(runs, monkeypatch):
    starts, calls = running._starts, []

    def failing_the_second_time(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise NotApplicable("no starting point.", "move it.")
        return starts(*arguments)

    monkeypatch.setattr(running, "_starts", failing_the_second_time)
    with pytest.warns(BayesidWarning, match="cannot be trusted"):
        estimate(*means_model(2), draws=10, random_seed=1, progressbar=False)
    assert len(runs) == len(calls) - 1
    assert runs[-1][1].shape[1] == 80


def two_means(gap, weight):
    """The data see only `m²`, so `m` has modes at ±`gap`, which the prior weighs."""
    shift = np.log(weight / (1 - weight)) * 25 / (2 * gap)
    model = from_text(
        "y0 = m^2 + e0; y1 = n + m^2 + e1",
        {"m": gap, "n": 0.0},
        observe="y0 y1",
        priors={"m": f"normal_pdf, {shift}, 5", "n": "normal_pdf, 0, 1"},
    )
    return model, pd.DataFrame({"y0": [gap**2] * PERIODS, "y1": [gap**2] * PERIODS})


def test_two_near_modes_get_their_weights():
    tree = estimate(*two_means(0.9, 0.7), random_seed=1, progressbar=False)
    assert tree.attrs["gates"] == "passed"
    assert abs((tree["posterior"]["m"] > 0).mean() - 0.7) < 4 * np.sqrt(0.21 / LEAST_ESS)


@pytest.mark.parametrize("weight", [0.7, 0.03])
def test_two_far_modes_are_sampled_apart_and_get_their_weights(weight):
    model, data = two_means(4.0, weight)
    tree = estimate(model, data, random_seed=1, progressbar=False)
    assert tree.attrs["gates"] == "passed"
    shares = sorted([weight, 1 - weight], reverse=True)
    assert list(tree.attrs["mode_weights"]) == pytest.approx(shares, rel=0.03)
    assert abs((tree["posterior"]["m"] > 0).mean() - weight) < 4 * np.sqrt(np.prod(shares) / 4000)

    m = np.linspace(-5, 5, 20_001)
    gaps = np.outer(16 - m**2, np.ones(PERIODS))
    own, shared = np.eye(PERIODS), np.eye(PERIODS) + 1  # the second has `n` integrated out
    heights = sum(stats.multivariate_normal(cov=x).logpdf(gaps) for x in (own, shared))
    heights += stats.norm(model.priors["m"].mean, 5).logpdf(m)
    exact = special.logsumexp(heights) + np.log(m[1] - m[0])
    assert tree.attrs["log_marginal_likelihood"] == pytest.approx(exact, abs=0.02)


def test_the_modes_weights_are_said_and_survive_saving(tmp_path):
    model, data = two_means(4.0, 0.7)
    estimate(model, data, random_seed=1, progressbar=False).to_netcdf(tmp_path / "posterior.nc")
    finding = prior_posterior(model, data, estimate=tmp_path / "posterior.nc", random_seed=1)
    assert finding.details["mode_weights"] == pytest.approx([0.7, 0.3], abs=0.01)
    assert re.search(
        r"2 separate modes. Their shares are (69|70|71)%, \d\d%", " ".join(finding.notes)
    )


def test_a_mode_whose_chains_fail_fails_the_whole():
    with pytest.warns(BayesidWarning, match="in mode 1 of 2"):
        estimate(*two_means(4.0, 0.7), draws=8, random_seed=1, progressbar=False)


def test_modes_that_chains_cross_between_are_not_counted_twice(monkeypatch):
    monkeypatch.setattr(separate_modes, "_DEEP", 0.1)
    tree = estimate(*two_means(0.9, 0.7), random_seed=1, progressbar=False)
    assert "mode_weights" not in tree.attrs


@pytest.fixture
def sampled_together(monkeypatch):
    monkeypatch.setattr(separate_modes, "_DEEP", np.inf)


def test_two_modes_each_have_a_chain_in_every_attempt(sampled_together, monkeypatch):
    signs, assess = [], running.assess

    def recorded(draws, *arguments):
        signs.append(set(np.sign(draws[:, :, 0]).ravel()))
        return assess(draws, *arguments)

    monkeypatch.setattr(running, "assess", recorded)
    with pytest.warns(BayesidWarning, match="disagree"):
        estimate(*two_means(4.0, 0.7), draws=300, random_seed=1, progressbar=False)
    assert len(signs) > 3
    assert all(seen == {-1, 1} for seen in signs)


@pytest.mark.parametrize("kept", [0, 1])
def test_chains_that_agree_on_one_of_two_modes_fail(kept, sampled_together, monkeypatch):
    run_chains = running.run_chains

    def huddled(density, starts, *arguments, **options):
        return run_chains(density, starts[[kept] * len(starts)], *arguments, **options)

    monkeypatch.setattr(running, "run_chains", huddled)
    with pytest.warns(BayesidWarning, match="miss one of the posterior's modes"):
        estimate(*two_means(4.0, 0.7), draws=300, random_seed=1, progressbar=False)


@pytest.mark.parametrize("size", [1, 5, 40])
def test_draws_reach_a_rare_mode_that_they_visit_and_no_other(size):
    rng = np.random.default_rng(size)
    mixing, far = rng.normal(size=(size, size)), np.eye(size)[0] * 10
    draws = rng.standard_normal((4000, size))
    assert reaches(draws @ mixing, np.zeros(size))
    assert not reaches(draws @ mixing, far @ mixing)
    draws[:20] += far
    assert reaches(draws @ mixing, far @ mixing)


def test_chains_that_are_only_too_short_go_on(runs, monkeypatch):
    def needing_more(draws, *others, assess=running.assess):
        return replace(assess(draws, *others), failure="short" if draws.shape[1] < 1000 else None)

    monkeypatch.setattr(running, "assess", needing_more)
    tree = estimate(*means_model(2), draws=600, random_seed=1, progressbar=False)
    assert tree["posterior"].sizes["draw"] == 1200 and len(runs) == 3
    np.testing.assert_array_equal(runs[2][0], runs[1][1][:, -1])
