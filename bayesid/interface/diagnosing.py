"""`diagnose`: every check on one model, and their verdicts together."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from bayesid.diagnosis.running import Run
from bayesid.interface.result import Diagnosis
from bayesid.model.model import Model
from bayesid.report.progress import progress_bars


def diagnose(
    model: Model,
    data: Any = None,
    *,
    checks: Sequence[str] | None = None,
    functions: Mapping[str, str | Callable[[Model], float]] | None = None,
    sizes: Sequence[int] | None = None,
    order: int | None = None,
    moments: str | None = None,
    means: bool = True,
    restrictions: Sequence[str] = (),
    draws: int | None = None,
    prior_draws: int | None = None,
    remedies: bool = True,
    observable_sets: int | None = None,
    time_limit: float | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    periods: int | None = None,
    estimate: Any = None,
    band: Sequence[float] | None = None,
    responses: bool = True,
) -> Diagnosis:
    """Tell which of a model's parameters data can teach about, and which only look learned.

    Parameters
    ----------
    model : Model
        From `load`, or one of the `from_` functions. For a PyMC model, see `diagnose_pymc`.
    data : path, DataFrame or xarray, optional
        The user's sample. By default the model's own data, else simulated ones.
    checks : sequence of str, optional
        By default all but `near_twins` and `regimes`. One that cannot apply is listed in
        `skipped`, with the reason.
    functions : mapping of str or callable, optional
        Quantities to judge as well: formulas such as `"kappa/tau"` or `"irf(y, e, 4)"`, or
        functions from a `Model` to a number.
    sizes : sequence of int, optional
        The learning rate's sample sizes.
    order : {1, 2, 3}, optional
        Of the approximation. By default that of the file's `identification`, else 1. Only the rank
        tests go beyond the first.
    moments : {"all", "mean_only", "matched_moments", "matched_irfs"}, optional
        What the rank tests rest on, as for `iskrev`. By default all.
    means : bool
        Whether the observables' means are used. Trends always are.
    restrictions : sequence of str
        Equalities that are taken as known, such as `"psi1 = 12*psi2"`, for the rank tests and
        strength.
    draws : int, optional
        Draws a chain, in the first attempt at each posterior.
    prior_draws : int, optional
        Repeat the rank tests at this many draws from the prior.
    remedies : bool
        Whether to look for changes that identify the model.
    observable_sets : int, optional
        Among the remedies, try every set of this many observables.
    time_limit : float, optional
        Seconds for each slow check, and for the remedies. By default there is none: effort is
        counted, so a seed gives one answer on any machine. A stop makes the diagnosis `partial`.
    random_seed : int, optional
        By default one is chosen, and recorded in `provenance`.
    progressbar : bool
        Whether to show progress on standard error.
    periods : int, optional
        The sample length that weakness is judged for. By default that of the data, else the
        model's `nobs`, else 200.
    estimate : DataTree or path, optional
        A result of `bayesid.estimate`, or its folder, which `prior_posterior` then runs on without
        sampling. One of another model, other priors or other data is refused.
    band : (float, float), optional
        Use only the cycles whose length in periods is in this range, such as `(6, 32)`. A check
        that cannot is skipped, and clears nothing.
    responses : bool
        Whether to judge the responses and variance shares of the observables, and of the variables
        that the file lists. The rank tests alone never wait for that.

    Returns
    -------
    Diagnosis
        Print it for the answer and the tables.

    Examples
    --------
    >>> model = bayesid.load("an_schorfheide")
    >>> diagnosis = bayesid.diagnose(model, checks=["iskrev"], remedies=False)
    >>> diagnosis.having("not identified")
    ['psi1', 'psi2', 'rho_m', 'stderr_e_m']
    >>> print(diagnosis.verdict("tau"), diagnosis.evidence("tau"))
    identified local
    """
    run = Run(
        model,
        data,
        checks,
        remedies,
        partial(progress_bars, progressbar),
        estimate,
        functions=functions,
        sizes=sizes,
        order=order,
        moments=moments,
        means=means,
        restrictions=restrictions,
        draws=draws,
        prior_draws=prior_draws,
        observable_sets=observable_sets,
        time_limit=time_limit,
        random_seed=random_seed,
        periods=periods,
        band=band,
        responses=responses,
    )
    for _ in run.steps():
        pass
    return Diagnosis.of(run.diagnosis)
