"""The learning rate and the prior-posterior comparison for any PyMC model."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesid.any_pymc.compiling import Compiler
from bayesid.any_pymc.conditional import averaged_conditional_priors
from bayesid.any_pymc.rungs import Rung, across_ridges, along_ridges, by_pymc, is_settled
from bayesid.any_pymc.space import Space
from bayesid.any_pymc.target import PymcTarget
from bayesid.any_pymc.trees import chosen, compare_groups
from bayesid.any_pymc.twins import find_twins
from bayesid.checks.finding import Finding, Verdict
from bayesid.checks.learning.climbing import (
    LADDER,
    Climb,
    checked_sizes,
    climb_ladder,
    top_failure,
)
from bayesid.checks.learning.rates import (
    STALLED,
    Entries,
    Movement,
    RateEntry,
    as_finding,
    entries,
    without_draws,
)
from bayesid.diagnosis.provenance import versions
from bayesid.diagnosis.steps import reason_for, reporting_bugs
from bayesid.equivalence.store import Store, StoredPoint
from bayesid.errors import InputError, NotApplicable
from bayesid.interface.result import Diagnosis
from bayesid.numerics.budget import Budget, Stopped
from bayesid.posterior.convergence import describe_modes, reaches
from bayesid.posterior.effort import Effort
from bayesid.posterior.modes import maximise, most_central
from bayesid.posterior.priors import MOST_UNKNOWN
from bayesid.posterior.sampling import Runner
from bayesid.posterior.separate_modes import sample_apart
from bayesid.posterior.trees import FORMAT
from bayesid.report.progress import progress_bars
from bayesid.support.formats import listed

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
    random_seed: int | np.random.Generator | None = None,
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
    random_seed : int or Generator, optional
    progressbar : bool

    Returns
    -------
    Diagnosis
        With the findings `learning_rate` and `prior_posterior`, and `search` if a twin was found.
        Deterministics are its functions.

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
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        random_seed = int(np.random.default_rng(random_seed).integers(2**31))
    path_seed, chain_seed = np.random.SeedSequence(random_seed).spawn(2)
    ladder = LADDER if sizes is None else checked_sizes(sizes)

    @cache
    def model_at(size: int) -> pm.Model:
        return _built(build, simulate(size, np.random.default_rng(path_seed)))

    findings, skipped, bugs = {}, {}, dict[str, str]()
    with progress_bars(progressbar, "learning_rate") as progress, threadpool_limits(1):
        effort = Effort(int(draws), 4, budget, progress, retries=False, importance=True)
        examples, rng = [model_at(size) for size in ladder[:2]], np.random.default_rng(chain_seed)
        sampler = _Sampler.of(examples, var_names, rng, effort)
        is_short = sampler.steady is not None and sizes is None
        climb = sampler.climb(model_at, ladder[:3] if is_short else ladder, sizes is None)
        found, twins = _judge(climb, sampler.space), []
        with budget.until_stopped():
            if not climb.failure:
                identified = [x["verdict"] == Verdict.IDENTIFIED for x in found.values()]
                twins = find_twins(climb.rungs, np.array(identified), rng)
        own = None if data is None else _built(build, data)
        try:
            with reporting_bugs("prior_posterior", bugs):
                findings["prior_posterior"] = sampler.comparison(own, climb, [u for u, _ in twins])
        except NotApplicable as error:
            skipped["prior_posterior"] = reason_for(error)

    space, notes = sampler.space, ["Each value is the posterior median on the longest sample."]
    model, scalars = space.model, space.scalars()
    if climb.rungs:
        middle = np.median(climb.rungs[-1].pooled, axis=0)
    else:
        middle, notes = space.values(space.start), ["Each value is PyMC's starting value."]
    if sampler.steady is not None:
        notes.append(
            "Ridges are sought with the latent variables held, and twins are not sought. A "
            "parameter that moves very little along another ridge would pass for identified."
        )
    values = dict(zip(scalars, middle.tolist(), strict=True))
    derived = [x for x in space.variables if model[x] not in model.free_RVs]
    functions: dict[str, dict[str, Any]] = {
        name: {"expression": name, "value": values.pop(name)}
        for variable in derived
        for name in space.scalars(variable)
    }
    of_functions = {name: found.pop(name) for name in functions}
    for name, entry in of_functions.items():
        entry["value"] = functions[name]["value"]
    # An entry that the model itself fixes, such as a reference group's effect, is no parameter.
    is_fixed = np.ptp(sampler.prior_values, axis=0) == 0 if len(sampler.prior) else []
    for name in {*compress(scalars, is_fixed)} & {*functions}:
        del functions[name], of_functions[name]
    trees = [sampler.tree(rung) for rung in climb.rungs]
    rates = as_finding(climb, found, of_functions, trees, None, notes, budget.stopped_by)
    search, store = _of_twins(climb.rungs, twins, values)
    findings = {"learning_rate": rates, **search, **findings}
    options = {"sizes": None if sizes is None else list(ladder), "draws": effort.draws}
    record = {"options": options | {"random_seed": int(random_seed)}, "versions": versions()}
    name = model.name or "PyMC model"
    return Diagnosis(
        name, values, findings, skipped, record, {}, {}, functions, bugs=bugs, store=store
    )


@dataclass(frozen=True)
class _Sampler:
    #: On the shortest sample.
    space: Space
    #: Draws from the prior there: the vectors, and the reported scalars.
    prior: np.ndarray
    prior_values: np.ndarray
    #: Where PyMC's own sampler must run, the continuous free variables that do not grow.
    steady: list[str] | None
    compiler: Compiler
    rng: np.random.Generator
    effort: Effort

    @classmethod
    def of(
        cls, examples: list[pm.Model], var_names: Any, rng: np.random.Generator, effort: Effort
    ) -> "_Sampler":
        """From the models on the two shortest samples, which show what grows with the sample."""
        short, longer = examples
        names = [x.name for x in (*short.free_RVs, *short.deterministics) if x.name in longer]
        whole, grown = Space(short, names), Space(longer, names)
        effort.require_room(len(whole.start))
        names = [name for name in names if whole.shapes[name] == grown.shapes[name]]
        space, prior = Space(short, chosen(var_names, names)), whole.prior_draws(_PRIOR_DRAWS, rng)
        made = space, prior, space.values(prior)
        if (
            not short.discrete_value_vars
            and len(whole.start) == len(grown.start) <= _MOST_DIMENSIONS
        ):
            return cls(*made, None, Compiler([whole, grown]), rng, effort)
        sizes = {name: x.size for name, x in whole.split(whole.start).items() if name in names}
        smooth = [x for x in sizes if short.rvs_to_values[short[x]] in short.continuous_value_vars]
        smooth.sort(key=sizes.__getitem__)
        fits = np.cumsum([sizes[name] for name in smooth]) <= _MOST_DIMENSIONS
        return cls(*made, list(compress(smooth, fits)), Compiler(), rng, effort)

    def climb(
        self, model_at: Callable[[int], pm.Model], sizes: Sequence[int], may_go_on: bool
    ) -> Climb[Rung]:
        def sample(size: int, below: Rung | None, decides: bool) -> Rung:
            rung = self.rung(model_at(size), size, below, f"T = {size:,}")
            if decides and rung.needs_retry:
                rung = across_ridges(rung, self.rng, self.effort, f"T = {size:,}, across the ridge")
            return self.retry(rung) if decides and rung.needs_retry else rung

        def needs_more(rungs: list[Rung]) -> bool:
            if not may_go_on or rungs[-1].periods != LADDER[-1]:
                return False
            found = _judge(Climb(rungs), self.space).values()
            return any(entry["verdict"] == Verdict.INCONCLUSIVE for entry in found)

        try:
            return climb_ladder(sizes, sample, needs_more)
        except NotApplicable as error:
            return Climb([], failure=error.cause.rstrip("."))

    def rung(self, model: pm.Model, size: int, below: Rung | None, label: str) -> Rung:
        self.effort.require_time()
        space = self.space if model is self.space.model else Space(model, self.space.variables)
        if self.steady is not None:
            return by_pymc(space, self.steady, size, self.rng, self.effort)
        self.effort.progress.status(f"{label}: compiling the model, if it is new")
        target = PymcTarget(space, size, self.prior, self.effort, self.compiler)
        return along_ridges(target, below, self.rng, self.effort, label)

    def retry(self, rung: Rung, twins: Sequence[np.ndarray] = ()) -> Rung:
        """With more effort, and over the modes of the `twins` too."""
        effort, rng = replace(self.effort, retries=True, importance=False), self.rng
        if (first := rung.sample) is None:
            return by_pymc(rung.space, self.steady or [], rung.periods, rng, effort)
        made = first.target, first.geometry
        label = f"T = {rung.periods:,}" if rung.periods else "the data"
        if not rung.has_mode:
            return Rung.of(Runner(*made, rng, effort, label).sample_without_mode(), has_mode=False)
        found = (maximise(first.target.log_posterior, u).point for u in twins)
        modes = [mode for mode in found if not reaches(first.unbounded, mode)]
        apart = sample_apart(*made, modes, rng, effort, label)
        return Rung.of(apart or Runner(*made, rng, effort, label, modes).sample())

    def tree(self, rung: Rung) -> xr.DataTree:
        space, posterior = rung.space, rung.space.dataset(rung.draws)
        places = {dim: posterior[dim] for dim in ("chain", "draw")}
        groups = {"posterior": posterior, "sample_stats": rung.statistics.assign_coords(places)}
        if len(self.prior) and (proper := list(filter(space.has_prior, space.variables))):
            groups["prior"] = space.dataset(self.prior_values[None])[proper]
        tree = xr.DataTree.from_dict(groups)
        tree.attrs = {"format": FORMAT, "gates": rung.health.failure or "passed"}
        return tree

    def comparison(
        self, own: pm.Model | None, climb: Climb[Rung], twins: list[np.ndarray]
    ) -> Finding:
        """On the user's data, whose model may have other priors, or else on the shortest sample."""
        sampler, source, details = self, "the given data", dict[str, Any](data="given")
        try:
            if own is not None:
                space = Space(own, self.space.variables)
                prior = space.prior_draws(_PRIOR_DRAWS, self.rng)
                sampler = replace(self, space=space, prior=prior, prior_values=space.values(prior))
                rung = sampler.rung(own, 0, None, "the data")
            elif climb.rungs:
                rung = climb.rungs[0]
                source = f"a simulated sample of {rung.periods:,}"
                details = {"data": None, "periods": rung.periods}
            else:
                raise NotApplicable(f"{climb.failure}.", "raise time_limit, or give other sizes.")
            if twins and rung.sample and (top := climb.rungs[-1].sample):
                # The user's data may have led to any of the modes, so the ladder's is one more.
                vectors = top.target.values(np.array([*twins, most_central(top.unbounded)]))
                starts = (vectors - rung.sample.target.centre) / rung.sample.target.width
                rung = sampler.retry(rung, list(starts))
        except Stopped:
            raise NotApplicable("the time limit passed.", "raise time_limit.") from None
        with suppress(Stopped):  # the figures then say that they cannot be trusted
            if not twins and rung.needs_retry:
                rung = sampler.retry(rung)
        return sampler._compare(rung, source, details)

    def _compare(self, rung: Rung, source: str, details: dict[str, Any]) -> Finding:
        if "prior" not in (tree := self.tree(rung)).children:
            raise NotApplicable("the prior cannot be drawn from.", "give proper priors.")
        notes, conditional = [f"On {source}.", *describe_modes(rung.mode_weights)], None
        if rung.space.model.potentials:
            notes.append("The model's potentials count as likelihood, not as prior.")
        if rung.sample is not None:
            conditional = averaged_conditional_priors(rung.space, rung.sample.pooled, self.rng)
        failure = rung.health.failure if rung.health.biased else None
        return compare_groups(tree, conditional, failure, details | rung.summary(), notes)


def _built(build: Callable[[Any], pm.Model], data: Any) -> pm.Model:
    model = build(data)
    if not isinstance(model, pm.Model):
        raise InputError("build did not return a PyMC model.", "end it with `return model`.")
    if not (model.free_RVs and (model.observed_RVs or model.potentials)):
        raise InputError(
            "the model needs both parameters and data.", "give a variable `observed=data`."
        )
    return model


def _judge(climb: Climb[Rung], space: Space) -> Entries:
    """Each scalar by its own chains, so that one whose chains fail takes no other's verdict."""
    failure, found = climb.failure, dict[str, RateEntry]()
    if not climb.rungs:
        return {name: without_draws(str(failure)) for name in space.scalars()}
    top = climb.rungs[-1]
    movements = [Movement.UNKNOWN] * len(top.names)
    if not failure:
        try:
            movements = top.movements
        except Stopped:
            failure = "the time limit passed before the search for level ridges ended"
    doubt, sample, settled = None, top.sample, is_settled(top.space, top.draws)
    if sample and (share := sample.target.failures / sample.target.calls) > MOST_UNKNOWN:
        doubt = f"the density raised an error at {share:.0%} of the points that were tried"
    for i, name in enumerate(top.names):
        own = [rung.alone(i) for rung in climb.rungs]
        entry = found[name] = entries(own, [movements[i]], failure, doubt)[name]
        verdict = None
        # Chains that mix badly only understate a spread, so they cannot feign a ridge.
        if movements[i] == Movement.CLEAR and top_failure(own) and entry["rate"] < 2 * STALLED:
            verdict = Verdict.NOT_IDENTIFIED
        elif settled[i] and movements[i] == Movement.NONE and not (doubt or top_failure(own)):
            verdict = Verdict.IDENTIFIED
        if verdict and not failure:
            entry["verdict"] = verdict
            entry.pop("reason", None)
    return found


def _of_twins(
    rungs: list[Rung], twins: list[tuple[np.ndarray, np.ndarray]], values: dict[str, float]
) -> tuple[dict[str, Finding], Store]:
    """The finding `search`, if there are any twins, and the store of them."""
    if not twins or not (top := rungs[-1].sample):
        return {}, Store()
    names, points = rungs[-1].names, []
    for u, differs in twins:
        there = dict(zip(names, top.target.reported(u).tolist(), strict=True))
        moved = list(compress(names, differs))
        own = {name: there[name] if name in moved else x for name, x in values.items()}
        changed = [name for name in moved if name not in values]
        points.append(StoredPoint("search", own, [x for x in moved if x in values], changed))
    twin = {"verdict": Verdict.LOCALLY_IDENTIFIED}
    parameters = {name: twin for point in points for name in point.moved}
    details = {
        "distant_points": [point.values for point in points],
        "functions": {name: twin for point in points for name in point.changed},
    }
    places = ([f"{p} = {x.values[p]:.3g}" for p in x.moved] or x.changed for x in points)
    notes = tuple(f"The likelihood is as high at a second maximum: {listed(x)}." for x in places)
    return {"search": Finding("search", "global", parameters, details, notes)}, Store(tuple(points))
