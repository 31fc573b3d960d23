"""What happens between a posterior's first run and the draws that are kept."""

import numpy as np
import pandas as pd
import pytest
from model_text import from_text

from bayesid import BayesidWarning, estimate
from bayesid.errors import NotApplicable
from bayesid.posterior import sampling

COUNT, PERIODS = 20, 8


@pytest.fixture
def runs(monkeypatch):
    """The starts and the points of each run of the chains."""
    seen, run_chains = [], sampling.run_chains

    def recorded(density, starts, *arguments, **options):
        chains = run_chains(density, starts, *arguments, **options)
        seen.append((starts, chains.points))
        return chains

    monkeypatch.setattr(sampling, "run_chains", recorded)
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
    starts, calls = sampling._starts, []

    def failing_the_second_time(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise NotApplicable("no starting point.", "move it.")
        return starts(*arguments)

    monkeypatch.setattr(sampling, "_starts", failing_the_second_time)
    with pytest.warns(BayesidWarning, match="cannot be trusted"):
        estimate(*means_model(2), draws=10, random_seed=1, progressbar=False)
    assert len(runs) == len(calls) - 1
    assert runs[-1][1].shape[1] == 80
