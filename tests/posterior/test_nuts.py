"""Each thing that the adapter assumes of nutpie, so that an upgrade fails loudly."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesid
from bayesid.autodiff.graph import Graph
from bayesid.numerics.budget import Budget
from bayesid.posterior import nuts, pymc_model


class InPython:
    """The same density, but called back from nutpie."""

    def __init__(self, program):
        self.with_gradient = program.with_gradient


either_way = pytest.mark.parametrize("wrap", [lambda program: program, InPython])


def density(log_density, size=1, positive=False):
    graph = Graph(size)
    if positive:
        graph.require_positive(graph.input.detached())
    return graph.finish(log_density(graph.input).sum())


def normal(x):
    return -0.5 * x * x


def run(target, starts=((1.0,), (0.5,)), **options):
    usual = {"draws": 500, "tune": 100, "target_accept": 0.8, "by_gradients": False}
    usual |= {"budget": Budget(), "progress": lambda *_: None}
    return nuts.run_chains(target, np.array(starts), np.random.default_rng(0), **usual | options)


@pytest.mark.parametrize("by_gradients", [False, True])
@pytest.mark.parametrize("size", [1, 7])
def test_one_compiled_model_samples_every_dimension(size, by_gradients):
    sds = np.arange(1.0, size + 1)
    target = density(lambda x: normal((x - 3.0) * (1 / sds)), size)
    chains = run(target, np.ones((4, size)), draws=1000, by_gradients=by_gradients)
    assert chains.points.shape == (4, 1000, size)
    assert dict(chains.statistics.sizes) == {"chain": 4, "draw": 1000}
    np.testing.assert_allclose(chains.points.std(axis=(0, 1)), sds, rtol=0.1)
    assert (np.abs(chains.points.mean(axis=(0, 1)) - 3) < 0.15 * sds).all()


@either_way
def test_a_rejected_point_is_no_divergence(wrap):
    chains = run(wrap(density(normal, positive=True)), draws=2000)
    assert chains.statistics["hit_wall"].mean() > 0.1
    assert not chains.statistics["diverging"].any()
    assert chains.points.mean() == pytest.approx(stats.halfnorm.mean(), abs=0.1)


@either_way
def test_a_divergence_is_no_rejected_point(wrap):
    chains = run(wrap(density(lambda x: normal(x) - 1e5 * (x - 1.2).apply("step"))))
    assert chains.statistics["diverging"].any()
    assert not chains.statistics["hit_wall"].any()


@either_way
def test_each_chain_begins_at_its_start(wrap):
    """Modes far narrower than any jitter hold the chains where they begin."""
    target = density(lambda x: normal((x.apply("abs") - 50.0) * 100.0))
    chains = run(wrap(target), [[50.01], [-50.01]], draws=20)
    np.testing.assert_allclose(chains.points.mean(axis=(1, 2)), [50, -50], atol=0.1)


@either_way
def test_a_chain_can_start_where_the_gradient_is_zero(wrap):
    assert np.isfinite(run(wrap(density(normal)), [[0.0]], draws=5).points).all()


def test_the_tuning_is_left_out_and_the_depth_is_kept():
    chains = run(density(normal), [[300.0]], draws=50, tune=300, depth=2)
    assert np.abs(chains.points).max() < 6
    assert chains.statistics["depth"].max() <= 2


def test_the_draws_do_not_depend_on_the_cores(monkeypatch):
    points = []
    for cores in "12":
        monkeypatch.setenv("BAYESID_CORES", cores)
        points.append(run(density(normal), draws=20).points)
    np.testing.assert_array_equal(*points)


def test_a_running_chain_is_waited_for_and_can_be_stopped():
    told = []

    def progress(chain, done, total):
        told.append((done, total))
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(InPython(density(normal)), [[1.0]], draws=10**6, progress=progress)
    assert 0 < told[-1][0] < told[-1][1] == 10**6 + 100


def test_chains_that_outlast_an_interrupt_keep_their_draws(monkeypatch):
    monkeypatch.delenv("BAYESID_CORES", raising=False)
    done, budget = [0, 0], Budget()

    def progress(chain, finished, total):
        done[chain] = finished
        if min(done) > 1100:
            raise KeyboardInterrupt

    options = {"draws": 10**6, "budget": budget, "progress": progress, "outlasts_interrupt": True}
    points = run(density(normal), **options).points
    assert budget.stopped_by == "interrupt" and 1000 < points.shape[1] < 10**6
    np.testing.assert_array_equal(points[:, :300], run(density(normal), draws=300).points)


def test_an_error_in_a_python_density_comes_through_as_itself():
    class Broken:
        calls = 0

        def with_gradient(self, x):
            self.calls += 1
            return -0.5 * float(x @ x), {True: -x}[self.calls < 50]

    with pytest.raises(KeyError):
        run(Broken())


def test_no_other_module_imports_nutpie():
    files = Path(bayesid.__file__).parent.rglob("*.py")
    users = [path.name for path in files if re.search("(import|from) nutpie", path.read_text())]
    assert users == ["nuts.py"]


def test_a_second_process_samples_without_compiling():
    nuts.compiled_functions()
    script = (
        "from bayesid.posterior.nuts import compiled_functions;"
        "print([function.cache_hits for function in compiled_functions()])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[1, 1]\n"


def test_compiling_adds_nothing_to_the_users_open_model():
    with pm.Model() as model:
        pymc_model._compiled_by_pymc.__wrapped__()
    assert not model.named_vars
