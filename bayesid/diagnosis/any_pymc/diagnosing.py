"""The learning rate and the prior-posterior comparison for any PyMC model."""

import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesid.checks.finding import Finding
from bayesid.checks.learning.climbing import (
    LADDER,
    Entries,
    checked_sizes,
    climb_ladder,
    is_undecided,
)
from bayesid.checks.learning.rates import as_finding, entries
from bayesid.diagnosis.any_pymc.conditional import averaged_conditional_priors
from bayesid.diagnosis.any_pymc.rungs import Rung, along_ridges, by_pymc
from bayesid.diagnosis.any_pymc.space import Space
from bayesid.diagnosis.any_pymc.target import PymcTarget
from bayesid.diagnosis.any_pymc.trees import chosen, compare_groups
from bayesid.diagnosis.provenance import versions
from bayesid.diagnosis.result import Diagnosis
from bayesid.diagnosis.steps import reason_for
from bayesid.errors import InputError, NotApplicable, OutOfTime
from bayesid.posterior.effort import Effort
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
    time_limit: float = 3600.0,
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
        Draws in each of four chains at first. A rung that fails a gate takes more.
    time_limit : float
        Seconds, after which the verdicts are inconclusive.
    """
    if not (callable(build) and callable(simulate)):
        raise InputError(
            "build and simulate must be functions.",
            "pass `build(data)`, which returns a pm.Model, and `simulate(size, rng)`.",
        )
    seed = secrets.randbelow(2**31) if random_seed is None else random_seed
    path_seed, chain_seed = np.random.SeedSequence(seed).spawn(2)
    ladder = LADDER if sizes is None else checked_sizes(sizes)

    @cache
    def model_at(size: int) -> pm.Model:
        return _built(build, simulate(size, np.random.default_rng(path_seed)))

    rng = np.random.default_rng(chain_seed)
    space, prior, follows = _survey(model_at(ladder[0]), model_at(ladder[1]), var_names, rng)
    findings, skipped = {}, {}
    with progress_bars(progressbar, "learning_rate") as progress:
        effort = Effort(draws, deadline=time.monotonic() + time_limit, progress=progress)
        sampler = _Sampler(space.variables, prior, space.values(prior), follows, rng, effort)
        rungs, found = climb_ladder(
            ladder if follows or sizes else ladder[:3],
            lambda size, below: sampler.rung(model_at(size), size, below, f"T = {size:,}"),
            _judge,
            lambda top, found: top.periods == LADDER[-1] and not sizes and is_undecided(found),
        )
        try:
            own = None if data is None else _built(build, data)
            findings["prior_posterior"] = sampler.comparison(own, rungs[0])
        except NotApplicable as error:
            skipped["prior_posterior"] = reason_for(error)

    top, model = rungs[-1], space.model
    values = dict(zip(top.names, np.median(top.pooled, axis=0).tolist(), strict=True))
    derived = [x for x in space.variables if model[x] not in model.free_RVs]
    functions = {
        name: {"expression": name, "value": values.pop(name)}
        for variable in derived
        for name in space.scalars(variable)
    }
    of_functions = {name: {"value": f["value"], **found.pop(name)} for name, f in functions.items()}
    rates = as_finding(rungs, found, of_functions, [sampler.tree(rung) for rung in rungs])
    note = "Each value is the posterior median on the longest sample."
    findings = {"learning_rate": replace(rates, notes=(*rates.notes, note)), **findings}
    options = {"sizes": sizes and list(ladder), "draws": draws, "random_seed": seed}
    record = {"options": options, "versions": versions()}
    return Diagnosis(
        model.name or "PyMC model", values, findings, skipped, record, {}, {}, functions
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

    def rung(self, model: pm.Model, size: int, below: Rung | None, label: str) -> Rung:
        space = Space(model, self.variables)
        if not self.follows_ridges:
            return by_pymc(space, size, self.rng, self.effort)
        target = PymcTarget(space, size, self.prior)
        return along_ridges(target, below, self.rng, self.effort, label)

    def tree(self, rung: Rung) -> xr.DataTree:
        posterior = rung.space.dataset(rung.draws)
        places = {dim: posterior[dim] for dim in ("chain", "draw")}
        groups = {"posterior": posterior, "sample_stats": rung.statistics.assign_coords(places)}
        if len(self.prior):
            groups["prior"] = rung.space.dataset(self.prior_values[None])
        tree = xr.DataTree.from_dict(groups)
        tree.attrs = {"format": FORMAT, "gates": rung.health.failure or "passed"}
        return tree

    def comparison(self, own: pm.Model | None, first: Rung) -> Finding:
        """On the user's data, whose model may have other priors, or else on the `first` rung."""
        if own is not None:
            space = Space(own, self.variables)
            prior = space.prior_draws(_PRIOR_DRAWS, self.rng)
            sampler = replace(self, prior=prior, prior_values=space.values(prior))
            try:
                rung = sampler.rung(own, 0, None, "the data")
            except OutOfTime:
                raise NotApplicable("the time limit passed.", "raise time_limit.") from None
            return sampler._compare(rung, "the given data", {"data": "given"})
        source = f"a simulated sample of {first.periods:,}"
        return self._compare(first, source, {"data": None, "periods": first.periods})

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


def _judge(rungs: list[Rung], failure: str | None) -> Entries:
    return entries(rungs, rungs[-1].moves(), failure)
