"""The likelihood inside a user's own PyMC model."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pytensor.graph import graph_replace

from bayesid.autodiff.program import Program
from bayesid.errors import BayesidWarning, InputError
from bayesid.likelihood.by_draw import DrawFilter
from bayesid.likelihood.likelihood import Likelihood
from bayesid.likelihood.op import log_density
from bayesid.likelihood.structure import require_observables
from bayesid.likelihood.terms_op import TermsOp
from bayesid.model.model import Model
from bayesid.observables.seam import solution_at
from bayesid.posterior.trees import period_labels
from bayesid.readers.data import read_data
from bayesid.solution.first_order import Solution
from bayesid.solution.sample_law import sample_law
from bayesid.solution.simulation import simulate_sample

_DISTRIBUTION = "StateSpaceSample"


def observe(
    model: Model, data: Any = None, /, *, by_period: bool = False, **parameters: Any
) -> Any:
    """Add `data` to the current `pm.Model`, as one observed variable with the exact likelihood.

    Where there is no unique stable solution, the log-likelihood is -inf and a predictive sample is
    NaN.

    Parameters
    ----------
    model : Model
    data : path, DataFrame or xarray, optional
        By default the model's own.
    by_period : bool
        Count each period's values as observations, each with its log density given the earlier
        ones, so that `pm.compute_log_likelihood` gives what `az.loo` needs.
        Sampling is as fast either way.
    **parameters
        Each names a parameter, and gives a scalar PyMC variable, expression or number for it. The
        others stay at the model's point.

    Returns
    -------
    TensorVariable
        Named `observables`, with the dimensions `period` and `observable`. A second call adds `_2`
        to all three.

    Examples
    --------
    >>> import pymc as pm
    >>> model = bayesid.load("an_schorfheide_us")
    >>> with pm.Model():
    ...     bayesid.observe(model, kappa=pm.Gamma("kappa", mu=0.3, sigma=0.1))
    observables
    """
    context = pm.Model.get_context(error_if_none=False)
    if context is None:
        raise InputError("no PyMC model is open.", "call observe inside `with pm.Model():`.")
    if not isinstance(model, Model):
        raise InputError(
            "the first argument is not a bayesid model.", "pass the result of `bayesid.load`."
        )
    if not parameters:
        raise InputError(
            "no parameter is given a PyMC variable.", "pass some, as in `kappa=kappa`."
        )
    return add_observed(context, model, data, parameters, by_period)


def add_observed(
    context: Any, model: Model, data: Any, parameters: Mapping[str, Any], by_period: bool
) -> Any:
    require_observables(model)
    names, model = list(parameters), model.estimate(*parameters)
    point = pt.stack([_scalar(name, value) for name, value in parameters.items()])
    sample = read_data(model, data)
    likelihood = Likelihood(model, sample.values, free=names)
    # ArviZ's `loo_pit` wants a term for each value.
    program, axes = likelihood.program, by_period * min(len(model.observables), 2)
    terms = TermsOp(DrawFilter(likelihood), by_value=axes == 2) if by_period else None
    _warn_of_impossible_start(context.root, point, program, model, names)

    name, period, observable = _unused_names(context)
    labels: Any = sample.index if sample.index.is_unique else range(len(sample.values))
    if isinstance(labels, pd.Index) and labels.dtype.kind not in "iufM":
        labels = period_labels(sample).tolist()  # neither nutpie nor netCDF takes a `pd.Period`
    context.add_coords({period: labels, observable: model.observables})
    # Shared, not constant, so that the sample is not compiled into the model's code.
    code, constants = pytensor.shared(program.code), pytensor.shared(program.constants)
    code.tag.program = program  # which keeps alive the Python functions that the code calls
    return pm.CustomDist(
        name,
        point,
        pt.zeros(sample.values.shape),
        logp=partial(_log_likelihood, sample.values, code, constants, terms),
        random=partial(_predict, model, names, sample.values, axes),
        signature=("(n),(t,r)->(t,r)", "(n),(r)->(r)", "(n),()->()")[axes],
        class_name=_DISTRIBUTION,
        # As a tensor, since PyMC would impute an array's missing values, which the filter skips.
        observed=pt.constant(sample.values),
        dims=(period, observable),
    )


def is_observation(variable: Any) -> bool:
    """Whether `observe` made this variable."""
    return type(variable.owner.op).__name__ == _DISTRIBUTION


def _scalar(name: str, value: Any) -> Any:
    try:
        tensor = pt.as_tensor(value, allow_xtensor_conversion=True).astype("float64")
    except (NotImplementedError, TypeError, ValueError):
        raise InputError(
            f"{name} is neither a PyMC variable nor a number.",
            f'make one in the model, as in `{name} = pm.Normal("{name}", 0, 1)`.',
        ) from None
    if any(length != 1 for length in tensor.type.shape):
        raise InputError(f"{name} is not a scalar.", f"pass one element, as in `{name}=x[0]`.")
    return tensor.reshape(())


def _unused_names(context: Any) -> list[str]:
    endings = ("" if count == 1 else f"_{count}" for count in itertools.count(1))
    taken = {*context.coords, *context.named_vars}
    choices = (
        [f"{word}{end}" for word in ("observables", "period", "observable")] for end in endings
    )
    return next(
        words for words in choices if taken.isdisjoint({*words, context.name_for(words[0])})
    )


def _log_likelihood(
    sample: np.ndarray,
    code: Any,
    constants: Any,
    terms: TermsOp | None,
    value: Any,
    point: Any,
    _: Any,
) -> Any:
    if not np.array_equal(getattr(value, "data", np.nan), sample, equal_nan=True):
        raise InputError(
            "the likelihood was built for the data given to observe, and cannot take others.",
            "build the PyMC model again with the new data.",
        )
    if terms is None:
        return log_density(point, code, constants)
    point = point.flatten()
    return terms(point, log_density(point, code, constants))


def _predict(
    model: Model,
    names: Sequence[str],
    sample: np.ndarray,
    axes: int,
    point: np.ndarray,
    _: np.ndarray,
    rng: np.random.Generator,
    size: Sequence[int] | None,
) -> np.ndarray:
    for _axis in range(axes):  # PyMC takes the terms' axes for batch axes, but they are one path
        point = point[..., 0, :] if point.ndim > 1 else point
        size = None if size is None else size[:-1]
    batch = point.shape[:-1] if size is None else tuple(size)
    paths, options = np.full((*batch, *sample.shape), np.nan), model.estimation
    time = np.arange(len(sample), dtype=float) + options.first_obs
    for place in np.ndindex(batch):
        values = dict(zip(names, np.broadcast_to(point, (*batch, len(names)))[place], strict=True))
        try:
            solution = solution_at(model, values)
        except InputError:
            continue
        path = simulate_sample(solution, len(sample), int(rng.integers(2**63)))
        path += np.outer(time, solution.trend)
        path += _start_from_data(solution, sample - path)
        if options.prefilter:  # the model then says nothing of the means
            path += np.nanmean(sample, axis=0) - path.mean(axis=0)
        paths[place] = path
    return paths


def _start_from_data(solution: Solution, gaps: np.ndarray) -> np.ndarray:
    """The path of the unit roots' start that fits the first `gaps` to the data."""
    law, seen = sample_law(solution, len(gaps)), np.isfinite(gaps)
    if not (count := law.unit.shape[2]):
        return np.zeros(gaps.shape)
    effects = law.path(law.unit, np.zeros((*law.known.shape, count)))[0, :, law.Z.shape[2] :]
    for end in range(1, len(gaps) + 1):
        rows = effects[:end][seen[:end]]
        start, _, rank, _ = np.linalg.lstsq(rows, gaps[:end][seen[:end]], rcond=1e-8)
        if rank == count:
            break
    return effects @ start


def _warn_of_impossible_start(
    context: Any, point: Any, program: Program, model: Model, names: Sequence[str]
) -> None:
    """The samplers would say only that the log density is not finite."""
    start = make_initial_point_fn(model=context, return_transformed=False)(0)
    values = {rv: pt.constant(start[rv.name], dtype=rv.dtype) for rv in context.free_RVs}
    numbers = graph_replace(point, values, strict=False).eval(mode="FAST_COMPILE")
    if np.isfinite(program(numbers)):
        return
    at = dict(zip(names, numbers.tolist(), strict=True))
    try:
        solution_at(model, at)
        cause = "the observables' forecast covariance is singular, or they are not stationary."
    except InputError as error:
        cause = error.cause
    warnings.warn(
        f"The likelihood is zero where PyMC starts, at {_listed(at)}: {cause}\n"
        "Fix: give the priors an `initval` at which the model solves, such as its own point, "
        f"{_listed({name: model.point[name] for name in names})}.",
        BayesidWarning,
        stacklevel=4,
    )


def _listed(values: dict[str, float]) -> str:
    return ", ".join(f"{name}={value:.4g}" for name, value in values.items())
