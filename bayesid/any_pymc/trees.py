"""Prior against posterior in an ArviZ data tree."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesid.checks.finding import Finding
from bayesid.checks.updating.entries import compared, spillover_notes
from bayesid.diagnosis.provenance import versions
from bayesid.errors import InputError
from bayesid.interface.result import Diagnosis
from bayesid.posterior.convergence import LEAST_ESS, assess
from bayesid.report.draws import scalar_draws


def compare_prior_posterior(
    tree: xr.DataTree, *, var_names: Sequence[str] | str | None = None
) -> Diagnosis:
    """Tell how far each variable's posterior moved from its prior.

    This gives no verdict on identification, since an unidentified parameter is often updated.

    Parameters
    ----------
    tree : DataTree
        With the groups `prior` and `posterior`.
    var_names : str or list of str, optional
        By default every variable that is in both groups.

    Returns
    -------
    Diagnosis
        With the one finding `prior_posterior`, and a row for each scalar.

    Examples
    --------
    >>> import numpy as np, xarray as xr, bayesid
    >>> draws = np.random.default_rng(0).standard_normal((4, 1000))
    >>> def group(x):
    ...     return xr.Dataset({"slope": (("chain", "draw"), x)})
    >>> tree = xr.DataTree.from_dict({"prior": group(draws), "posterior": group(draws / 10)})
    >>> bayesid.compare_prior_posterior(tree).entry("prior_posterior", "slope")["updated"]
    True
    """
    if not isinstance(tree, xr.DataTree) or not {"prior", "posterior"} <= set(tree.children):
        raise InputError(
            "this is not a data tree with the groups `prior` and `posterior`.",
            "add the prior with `idata.update(pm.sample_prior_predictive(4000))`.",
        )
    shared = [str(name) for name in tree["posterior"].data_vars if name in tree["prior"].data_vars]
    names = chosen(var_names, shared)
    groups = {
        group: tree[group].to_dataset()[names].transpose("chain", "draw", ...)
        for group in ("prior", "posterior")
    }
    if "sample_stats" in tree.children and "diverging" in tree["sample_stats"].data_vars:
        groups["sample_stats"] = tree["sample_stats"].to_dataset()[["diverging"]]
    finding = compare_groups(xr.DataTree.from_dict(groups))
    means = {name: entry["posterior"]["mean"] for name, entry in finding.parameters.items()}
    return Diagnosis("data tree", means, {finding.check: finding}, {}, {"versions": versions()})


def chosen(var_names: Sequence[str] | str | None, known: Sequence[str]) -> list[str]:
    names = [var_names] if isinstance(var_names, str) else known if var_names is None else var_names
    for name in names or ["nothing"]:
        if name not in known:
            raise InputError(
                f"{name} cannot be checked.",
                f"choose from {', '.join(known)}." if known else "give a model with parameters.",
            )
    return list(names)


def compare_groups(
    tree: xr.DataTree,
    conditional: Mapping[str, np.ndarray] | None = None,
    failure: str | None = None,
    details: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
) -> Finding:
    """Each scalar that varies under the prior. Its own draws must have converged."""
    priors, entries = scalar_draws(tree, "prior"), {}
    diverging = np.zeros(1)
    if "sample_stats" in tree.children:
        diverging = tree["sample_stats"].dataset["diverging"].values
    chains = max(2, tree["posterior"].sizes["chain"])  # one chain is compared with its own half
    for name, after in scalar_draws(tree, "posterior").items():
        before = priors.get(name, np.empty(0))
        before = before[np.isfinite(before)]
        if len(np.unique(before)) < 2 or not np.isfinite(after).all():
            continue
        draws = after[: len(after) // chains * chains].reshape(chains, -1, 1)
        # A constant, such as a sign that the data settle, has no R-hat. All its chains agree.
        is_settled = not np.ptp(after) and len(np.unique(before)) < len(before) / 2
        reason = failure or (None if is_settled else assess(draws, diverging, [name]).failure)
        if len(before) < LEAST_ESS:
            reason = f"the prior has fewer than {LEAST_ESS} draws"
        entries[name] = compared(before, after, reason, (conditional or {}).get(name))
    if not entries:
        raise InputError("no variable has finite draws that vary.", "sample both groups again.")
    reasons = [entry["reason"] for entry in entries.values() if "reason" in entry]
    said = (*notes, *spillover_notes(entries, next(iter(reasons), None)))
    return Finding("prior_posterior", None, entries, details or {}, said, {"prior_posterior": tree})
