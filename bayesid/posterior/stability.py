"""Where the prior has no unique stable solution, and which parameters take it there.

This is Ratto's (2008) stability mapping. Draws from the prior are split into those that solve and
those that do not, and Smirnov's statistic `max |F(x | solves) - F(x | fails)|` tells for each
parameter how well it separates the two.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from bayesid.autodiff.graph import Graph
from bayesid.autodiff.program import Program
from bayesid.errors import InputError
from bayesid.likelihood.bands import require_bands
from bayesid.likelihood.structure import generic_solution
from bayesid.model.model import Model
from bayesid.model.priors import Prior
from bayesid.model.steady_state import SolverFailure
from bayesid.observables.compiled import split_unit_roots
from bayesid.observables.prior_draws import priors_in_force
from bayesid.observables.seam import in_graph, solution_at
from bayesid.solution.first_order import NoUniqueSolution
from bayesid.solution.restrictions import broken_restriction
from bayesid.support.formats import listed, percent

#: Draws are added, up to `_ROUNDS` times, while there are some failures but fewer than `_ENOUGH`.
_DRAWS, _ROUNDS, _ENOUGH = 4000, 4, 30
#: The failures that are solved again by QZ, to learn why they fail.
_EXPLAINED = 40
#: Dynare's level for Smirnov's test.
_LEVEL = 0.001
_GRID, _SHOWN = 41, 1500
#: The draws that are moved, the most steps, and the moves in each, which leave few draws alike.
_PARTICLES, _STAGES, _MOVES = 1000, 60, 6


def prior_weight(model: Model) -> Program:
    """What the model adds to the log prior: a restriction's term, or -inf where ruled out."""
    graph, reference = Graph(len(model.estimated)), generic_solution(model, model.estimated)
    values = {name: graph.input[i] for i, name in enumerate(model.estimated)}
    system = in_graph(graph, reference, values)
    split_unit_roots(system, reference.state_space)
    require_bands(system, reference)
    return graph.finish(graph.constant(system.prior_term))


def mass_within_bounds(prior: Prior) -> float:
    uncut = replace(prior, lower=-np.inf, upper=np.inf)
    return float(np.diff(uncut.cdf(np.array([prior.lower, prior.upper])))[0])


def weighted(model: Model, draws: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Prior draws that allow for the restrictions' term if any, and their effective number.

    A term far from the stated priors would leave all the weight on a few draws. It is then brought
    in by steps, with Metropolis moves after each (Herbst and Schorfheide 2014).
    """
    if model.restrictions.log_prior == 0:
        return draws, len(draws)
    weigh, priors, left = prior_weight(model), priors_in_force(model), 1.0
    logs = weigh(draws)
    if (effective := _effective(logs)) > len(draws) / 4:
        return draws[rng.choice(len(draws), len(draws), p=special.softmax(logs))], effective

    def values(scores: np.ndarray) -> np.ndarray:
        return np.transpose(
            [p.quantile(x) for p, x in zip(priors, special.ndtr(scores.T), strict=True)]
        )

    shares = np.transpose([p.cdf(x) for p, x in zip(priors, draws.T, strict=True)])
    scores, count = special.ndtri(shares.clip(1e-15, 1 - 1e-15)), min(len(draws), _PARTICLES)
    for _ in range(_STAGES):
        steps = (x for x in left * 0.7 ** np.arange(100) if _effective(x * logs) > count / 4)
        if (step := next(steps, None)) is None:
            break
        chosen, left = rng.choice(len(logs), count, p=special.softmax(step * logs)), left - step
        scores, logs = scores[chosen], logs[chosen]
        for _ in range(_MOVES):
            # The difference of two other particles has the shape of their law.
            trials = (
                scores + (rng.permutation(scores) - rng.permutation(scores)) / len(priors) ** 0.5
            )
            there = weigh(values(trials))
            gains = (1 - left) * (there - logs) + (scores**2 - trials**2).sum(axis=1) / 2
            moves = gains > np.log(rng.random(count))
            scores[moves], logs[moves] = trials[moves], there[moves]
        if not left:
            break
    return values(scores), 0 if left else len(np.unique(scores[:, 0]))


def _effective(log_weights: np.ndarray) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum())


def map_stability(
    model: Model, centre: np.ndarray, rng: np.random.Generator, effort: float = 1.0
) -> xr.Dataset:
    """The failing share of the prior, its causes, and the boundary in two parameters.

    On that plane the other parameters stay at `centre`. The attribute `log_mass` is the log of the
    prior's integral, as a share of that within its bounds. A costly model takes a share `effort` of
    the usual draws and of the plane's points.
    """
    priors, names, weigh = priors_in_force(model), model.estimated, prior_weight(model)
    draws, logs = np.empty((0, len(names))), np.empty(0)
    for _ in range(_ROUNDS):
        more = np.column_stack(
            [prior.quantile(rng.random(int(effort * _DRAWS))) for prior in priors]
        )
        draws, logs = np.vstack([draws, more]), np.append(logs, weigh(more))
        if not 0 < np.isinf(logs).sum() < _ENOUGH and np.isfinite(logs).any():
            break
    fails, found = np.isinf(logs), xr.Dataset()
    found.attrs = {"draws": len(draws), "share": float(fails.mean())}
    if not fails.all():
        weights = np.exp(logs - logs.max())
        found.attrs["log_mass"] = float(logs.max() + np.log(weights.mean()))
        found.attrs["log_mass_error"] = float(weights.std() / weights.mean() / len(logs) ** 0.5)
    if fails.all() or not fails.any():
        return found
    failed, solved = draws[fails], draws[~fails]
    causes, counts = np.unique([_cause(model, x) for x in failed[:_EXPLAINED]], return_counts=True)
    statistics, chances = _smirnov(failed, solved)
    found = found.assign(
        share_of_failures=("cause", counts / counts.sum()),
        smirnov=("parameter", statistics),
        p_value=("parameter", chances),
    ).assign_coords(cause=causes, parameter=list(names))

    first = int(np.abs(statistics).argmax())
    others = [i for i in np.argsort(-np.abs(statistics)).tolist() if i != first]
    if others and chances[others[0]] >= _LEVEL:  # so rare a failure shows too little of the rest
        outside = float(np.quantile(failed[:, first], 0.9 if statistics[first] > 0 else 0.1))
        shifts = _shifts(weigh, centre, first, outside, np.quantile(solved, [0.05, 0.95], axis=0))
        others.sort(key=lambda i: -shifts[i])
    pair, grid = [first, *others[:1]], int(_GRID * effort**0.5)
    axes = [np.linspace(*_reach(draws[:, i], failed[:, i], centre[i]), grid) for i in pair]
    points = np.tile(centre, (grid ** len(pair), 1))
    points[:, pair] = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(pair))
    dims = ["first", "second"][: len(pair)]
    found["solves"] = dims, np.isfinite(weigh(points)).reshape([grid] * len(pair))
    found["shown"] = ("prior_draw", "axis"), draws[:_SHOWN, pair]
    found["shown_fails"] = "prior_draw", fails[:_SHOWN]
    found["centre"] = "axis", centre[pair]
    return found.assign_coords(dict(zip(dims, axes, strict=True), axis=[names[i] for i in pair]))


def culprits(mapped: xr.Dataset) -> dict[str, float]:
    """The parameters that separate failures beyond chance, strongest first.

    Each has Smirnov's statistic, which is negative where it is the low values that fail.
    """
    if "smirnov" not in mapped:
        return {}
    clear = mapped["smirnov"][mapped["p_value"] < _LEVEL]
    pairs = zip(clear["parameter"].values.tolist(), clear.values.tolist(), strict=True)
    return dict(sorted(pairs, key=lambda pair: -abs(pair[1])))


def why_draws_fail(mapped: xr.Dataset) -> list[str]:
    """A sentence, unless no draw failed."""
    if "cause" not in mapped.coords:
        return []
    shares = mapped["share_of_failures"].to_series().sort_values(ascending=False)
    kinds = listed(x if len(shares) == 1 else f"{x} ({percent(s)})" for x, s in shares.items())
    sides = [f"{'high' if x > 0 else 'low'} {name}" for name, x in culprits(mapped).items()]
    blame = f", and have {listed(sides[:5])}" if sides else ". No one parameter stands out there"
    return [f"Those draws are {kinds}{blame}."]


def _cause(model: Model, draw: np.ndarray) -> str:
    try:
        solution = solution_at(model, dict(zip(model.estimated, draw, strict=True)))
    except NoUniqueSolution as error:
        return "indeterminate" if error.determinacy == "indeterminate" else "explosive"
    except SolverFailure:
        return "beyond the solver"
    except InputError:
        return "undefined or without a steady state"
    if broken_restriction(solution):
        return "against a restriction"
    own, here = (x.state_space.split_unit_roots()[0] for x in (solution_at(model), solution))
    return "at a unit root" if here.shape[1] > own.shape[1] else "beyond the solver"


def _smirnov(failed: np.ndarray, solved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's signed statistic, and the chance of so large a one by Kolmogorov's law."""
    order = np.argsort(np.vstack([failed, solved]), axis=0)
    gaps = np.cumsum(np.where(order < len(failed), -1 / len(failed), 1 / len(solved)), axis=0)
    largest = gaps[np.abs(gaps).argmax(axis=0), np.arange(gaps.shape[1])]
    size = len(failed) * len(solved) / len(order)
    return largest, special.kolmogorov(np.sqrt(size) * np.abs(largest))


def _shifts(
    weigh: Program, centre: np.ndarray, first: int, outside: float, ends: np.ndarray
) -> np.ndarray:
    """How far the boundary in `first` moves as each parameter goes between its two `ends`."""
    alone = np.eye(len(centre), dtype=bool)
    points = np.vstack([np.where(alone, end, centre) for end in ends])
    good, bad = np.full(len(points), centre[first]), np.full(len(points), outside)
    for _ in range(16):
        points[:, first] = (good + bad) / 2
        solves = np.isfinite(weigh(points))
        good, bad = (
            np.where(solves, points[:, first], good),
            np.where(solves, bad, points[:, first]),
        )
    return np.ptp(good.reshape(2, -1), axis=0)


def _reach(draws: np.ndarray, failed: np.ndarray, centre: float) -> tuple[float, float]:
    ends = [*np.quantile(draws, [0.002, 0.995]), *np.quantile(failed, [0.1, 0.9]), centre]
    return min(ends), max(ends)
