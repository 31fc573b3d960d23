"""The learning rate and the prior-posterior comparison for any PyMC model."""

import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesid.any_pymc.conditional import averaged_conditional_priors
from bayesid.any_pymc.rungs import Rung, along_ridges, by_pymc
from bayesid.any_pymc.space import Space
from bayesid.any_pymc.target import PymcTarget
from bayesid.any_pymc.trees import chosen, compare_groups
from bayesid.checks.finding import Finding, Verdict
from bayesid.checks.learning.climbing import (
    LADDER,
    Climb,
    checked_sizes,
    climb_ladder,
    top_failure,
)
from bayesid.checks.learning.rates import Entries, Movement, as_finding, entries, without_draws
from bayesid.diagnosis.provenance import versions
from bayesid.diagnosis.steps import reason_for, reporting_bugs
from bayesid.errors import InputError, NotApplicable
from bayesid.interface.result import Diagnosis
from bayesid.numerics.budget import Budget, Stopped
from bayesid.posterior.effort import Effort
from bayesid.posterior.priors import MOST_UNKNOWN
from bayesid.posterior.sampling import Runner
from bayesid.posterior.trees import FORMAT
from bayesid.report.progress import progress_bars

_PRIOR_DRAWS = 4000
#: Following a ridge takes dense Hessians, so a larger model goes to PyMC's own sampler.
_MOST_DIMENSIONS = 200


def diagnose_pymc(
    build: Callable[[Any], pm.Model],
    simulate: Callable[[int, np.random.Generator], Any],
    *,
    data: Any = None,
    var_names: Sequence[str] | str | None = None,
    sizes: Sequence[int] | None = None,
    draws: int = 1000,
    time_limit: float | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Diagnosis:
    """The learning rate and the prior-posterior comparison, for any PyMC model.

    Parameters
    ----------
    build : callable
        From data to a `pm.Model`.
    simulate : callable
        From a sample size and a NumPy generator to data, at the same true values each time.
    data : optional
        For the prior-posterior comparison. By default the shortest simulated sample.
    var_names : str or list of str, optional
        By default every free variable and deterministic whose shape does not grow with the sample.
    sizes : sequence of int, optional
        By default 100 to 100,000, and 1,000,000 while a rate is undecided. A model with discrete,
        growing or very many variables stops at 10,000.
    draws : int
        Draws in each of four chains. The two longest samples take more until they converge.
    time_limit : float, optional
        Seconds, after which the verdicts that are still open are inconclusive. Compiling, and a
        run of PyMC's own sampler on very many continuous variables, are not interrupted.
    random_seed : int, optional
    progressbar : bool

    Returns
    -------
    Diagnosis
        With the findings `learning_rate` and `prior_posterior`. Deterministics are its functions.

    Examples
    --------
    >>> import pymc as pm, bayesid
    >>> def build(y):
    ...     with pm.Model() as model:
    ...         pm.Normal("y", pm.Normal("a") + pm.Normal("b"), observed=y)
    ...     return model
    >>> def simulate(size, rng):
    ...     return rng.normal(1, 1, size)
    >>> result = bayesid.diagnose_pymc(
    ...     build, simulate, sizes=[100, 1000], draws=500, random_seed=1, progressbar=False
    ... )
    >>> result.having("not identified")
    ['a', 'b']
    """
    if not (callable(build) and callable(simulate)):
        raise InputError(
            "build and simulate must be functions.",
            "pass `build(data)`, which returns a pm.Model, and `simulate(size, rng)`.",
        )
    budget = Budget(time_limit=time_limit)
    seed = secrets.randbelow(2**31) if random_seed is None else random_seed
    path_seed, chain_seed = np.random.SeedSequence(seed).spawn(2)
    ladder = LADDER if sizes is None else checked_sizes(sizes)

    @cache
    def model_at(size: int) -> pm.Model:
        return _built(build, simulate(size, np.random.default_rng(path_seed)))

    rng = np.random.default_rng(chain_seed)
    space, prior, follows = _survey(model_at(ladder[0]), model_at(ladder[1]), var_names, rng)
    findings, skipped, bugs = {}, {}, dict[str, str]()
    with progress_bars(progressbar, "learning_rate") as progress:
        effort = Effort(draws, 4, budget, progress, retries=False, importance=True)
        effort.require_room(len(space.start))
        sampler = _Sampler(space.variables, prior, space.values(prior), follows, rng, effort)
        climb = sampler.climb(model_at, ladder if follows or sizes else ladder[:3], not sizes)
        found = _judge(climb, space)
        own = None if data is None else _built(build, data)
        try:
            with reporting_bugs("prior_posterior", bugs):
                findings["prior_posterior"] = sampler.comparison(own, climb)
        except NotApplicable as error:
            skipped["prior_posterior"] = reason_for(error)

    model, notes = space.model, ["Each value is the posterior median on the longest sample."]
    if climb.rungs:
        middle = np.median(climb.rungs[-1].pooled, axis=0)
    else:
        middle, notes = space.values(space.start), ["Each value is PyMC's starting value."]
    if not follows:
        notes.append(
            "Ridges cannot be followed in this model, so a parameter that moves very little along "
            "one would pass for identified."
        )
    values = dict(zip(space.scalars(), middle.tolist(), strict=True))
    derived = [x for x in space.variables if model[x] not in model.free_RVs]
    functions: dict[str, dict[str, Any]] = {
        name: {"expression": name, "value": values.pop(name)}
        for variable in derived
        for name in space.scalars(variable)
    }
    of_functions = {name: found.pop(name) for name in functions}
    for name, entry in of_functions.items():
        entry["value"] = functions[name]["value"]
    trees = [sampler.tree(rung) for rung in climb.rungs]
    rates = as_finding(climb, found, of_functions, trees, notes=notes)
    findings = {"learning_rate": rates, **findings}
    options = {"sizes": sizes and list(ladder), "draws": draws, "random_seed": seed}
    record = {"options": options, "versions": versions()}
    return Diagnosis(
        model.name or "PyMC model", values, findings, skipped, record, {}, {}, functions, bugs=bugs
    )


@dataclass(frozen=True)
class _Sampler:
    variables: Sequence[str]
    #: Draws from the prior on the shortest sample: the vectors, and the reported scalars.
    prior: np.ndarray
    prior_values: np.ndarray
    follows_ridges: bool
    rng: np.random.Generator
    effort: Effort

    def climb(
        self, model_at: Callable[[int], pm.Model], sizes: Sequence[int], may_go_on: bool
    ) -> Climb[Rung]:
        def sample(size: int, below: Rung | None, decides: bool) -> Rung:
            rung = self.rung(model_at(size), size, below, f"T = {size:,}")
            return self.retry(rung) if decides and rung.health.failure else rung

        def needs_more(rungs: list[Rung]) -> bool:
            if not may_go_on or rungs[-1].periods != LADDER[-1]:
                return False
            found = entries(rungs, rungs[-1].movements).values()
            return any(entry["verdict"] == Verdict.INCONCLUSIVE for entry in found)

        try:
            return climb_ladder(sizes, sample, needs_more)
        except NotApplicable as error:
            return Climb([], failure=error.cause.rstrip("."))

    def rung(self, model: pm.Model, size: int, below: Rung | None, label: str) -> Rung:
        self.effort.require_time()
        space = Space(model, self.variables)
        if not self.follows_ridges:
            return by_pymc(space, size, self.rng, self.effort)
        target = PymcTarget(space, size, self.prior, self.effort)
        return along_ridges(target, below, self.rng, self.effort, label)

    def retry(self, rung: Rung) -> Rung:
        if rung.sample is None:
            return by_pymc(rung.space, rung.periods, self.rng, self.effort, is_retry=True)
        label = f"T = {rung.periods:,}" if rung.periods else "the data"
        first, effort = rung.sample, replace(self.effort, retries=True, importance=False)
        return Rung.of(Runner(first.target, first.geometry, self.rng, effort, label).sample())

    def tree(self, rung: Rung) -> xr.DataTree:
        posterior = rung.space.dataset(rung.draws)
        places = {dim: posterior[dim] for dim in ("chain", "draw")}
        groups = {"posterior": posterior, "sample_stats": rung.statistics.assign_coords(places)}
        if len(self.prior):
            groups["prior"] = rung.space.dataset(self.prior_values[None])
        tree = xr.DataTree.from_dict(groups)
        tree.attrs = {"format": FORMAT, "gates": rung.health.failure or "passed"}
        return tree

    def comparison(self, own: pm.Model | None, climb: Climb[Rung]) -> Finding:
        """On the user's data, whose model may have other priors, or else on the shortest sample."""
        sampler, source, details = self, "the given data", dict[str, Any](data="given")
        try:
            if own is not None:
                space = Space(own, self.variables)
                prior = space.prior_draws(_PRIOR_DRAWS, self.rng)
                sampler = replace(self, prior=prior, prior_values=space.values(prior))
                rung = sampler.rung(own, 0, None, "the data")
            elif climb.rungs:
                rung = climb.rungs[0]
                source = f"a simulated sample of {rung.periods:,}"
                details = {"data": None, "periods": rung.periods}
            else:
                raise NotApplicable(f"{climb.failure}.", "raise time_limit, or give other sizes.")
        except Stopped:
            raise NotApplicable("the time limit passed.", "raise time_limit.") from None
        if rung.health.failure:
            with suppress(Stopped):  # the figures then say that they cannot be trusted
                rung = sampler.retry(rung)
        return sampler._compare(rung, source, details)

    def _compare(self, rung: Rung, source: str, details: dict[str, Any]) -> Finding:
        if not len(self.prior):
            raise NotApplicable("the prior cannot be drawn from.", "give proper priors.")
        notes, conditional = [f"On {source}."], None
        if rung.space.model.potentials:
            notes.append("The model's potentials count as likelihood, not as prior.")
        if rung.sample is not None:
            vectors = rung.sample.target.vectors(rung.sample.unbounded)
            conditional = averaged_conditional_priors(rung.space, vectors, self.rng)
        failure = rung.health.failure
        return compare_groups(
            self.tree(rung), conditional, failure, details | rung.summary(), notes
        )


def _built(build: Callable[[Any], pm.Model], data: Any) -> pm.Model:
    model = build(data)
    if not isinstance(model, pm.Model):
        raise InputError("build did not return a PyMC model.", "end it with `return model`.")
    if not (model.free_RVs and (model.observed_RVs or model.potentials)):
        raise InputError(
            "the model needs both parameters and data.", "give a variable `observed=data`."
        )
    return model


def _survey(
    short: pm.Model, longer: pm.Model, var_names: Any, rng: np.random.Generator
) -> tuple[Space, np.ndarray, bool]:
    """What is reported, draws from the prior, and whether ridges can be followed."""
    names = [x.name for x in (*short.free_RVs, *short.deterministics) if x.name in longer]
    whole, grown = Space(short, names), Space(longer, names)
    prior = whole.prior_draws(_PRIOR_DRAWS, rng)
    spread = prior[:50] if len(prior) else whole.start + rng.standard_normal((50, len(whole.start)))
    values = whole.dataset(whole.values(spread[None]))
    steady = [
        name
        for name in names
        if whole.shapes[name] == grown.shapes[name]
        and (short[name] in short.free_RVs or (values[name].std("draw") > 0).all())
    ]
    smooth = not short.discrete_value_vars
    follows = smooth and len(whole.start) == len(grown.start) <= _MOST_DIMENSIONS
    return Space(short, chosen(var_names, steady)), prior, follows


def _judge(climb: Climb[Rung], space: Space) -> Entries:
    failure = climb.failure or top_failure(climb.rungs)
    if not climb.rungs:
        return {name: without_draws(str(failure)) for name in space.scalars()}
    movements = [Movement.UNKNOWN] * len(climb.rungs[-1].names)
    if not failure:
        try:
            movements = climb.rungs[-1].movements
        except Stopped:
            failure = "the time limit passed before the search for level ridges ended"
    doubt, sample = None, climb.rungs[-1].sample
    if sample and (share := sample.target.failures / sample.target.calls) > MOST_UNKNOWN:
        doubt = f"the density raised an error at {share:.0%} of the points that were tried"
    return entries(climb.rungs, movements, failure, doubt)
