"""An estimate's figures and sentences, which the terminal, the JSON and the page share."""

from typing import Any

import numpy as np
import xarray as xr

from bayesid.checks.finding import Verdict
from bayesid.posterior.convergence import describe_modes
from bayesid.posterior.stability import culprits, why_draws_fail
from bayesid.posterior.trees import draws_of, unknown_failure
from bayesid.support.files import plain
from bayesid.support.formats import finite, listed, percent

_FIGURES = (
    "log_marginal_likelihood",
    "log_marginal_likelihood_error",
    "log_marginal_likelihood_laplace",
    "log_prior_mass",
    "log_posterior_at_mode",
)
_WHY_NO, _MORE = "why_no_", " Take more --draws."
_STOPPED = {"time": " The time limit ended the sampling.", "interrupt": " It was interrupted."}
KEY = (
    "The verdicts are local, at the posterior's mean. `bayesid diagnose` also looks for distant "
    "twins and for remedies. The prior's share is how much of a shift of the prior reaches the "
    "estimate. Above 50% the prior counts for more than the data, and above 90% a parameter is "
    "weak. A prior is given by its mean and sd."
)


def as_dict(tree: xr.DataTree) -> dict[str, Any]:
    """The content of `estimate.json`."""
    mapped, attrs = _stability(tree), tree.attrs
    return plain(
        {
            **{key: x for key, x in attrs.items() if not str(key).startswith(_WHY_NO)},
            **{key: attrs.get(key) for key in _FIGURES},
            "warnings": cautions(tree),
            "prior_share_without_solution": mapped.attrs.get("share"),
            "causes_of_no_solution": culprits(mapped),
            "left_out": _left_out(tree),
            "parameters": _parameters(tree),
        }
    )


def cautions(tree: xr.DataTree) -> list[str]:
    """What must be read before any figure."""
    found = []
    if names := _having(tree, "verdict", Verdict.NOT_IDENTIFIED):
        found.append(
            f"Not identified: {listed(names)}. No sample can pin {'them' if names[1:] else 'it'} "
            "down, so the prior decides part of the estimate, however narrow its interval. "
            "`bayesid diagnose` says what would cure that."
        )
    if (gates := tree.attrs["gates"]) != "passed":
        more = "" if gates == unknown_failure(tree.attrs.get("unknown_share", 0)) else _MORE
        more = _STOPPED.get(tree.attrs.get("stopped_by", ""), more)
        found.append(f"The posterior cannot be trusted: {gates}.{more}")
    return found


def headlines(tree: xr.DataTree) -> list[str]:
    """What follows the cautions."""
    lines, unidentified = [], _having(tree, "verdict", Verdict.NOT_IDENTIFIED)
    if names := _having(tree, "verdict", Verdict.INCONCLUSIVE):
        reason = tree["estimates"].dataset["reason"].sel(parameter=names[0]).item()
        lines.append(f"Identification is inconclusive for {listed(names)}: {reason.rstrip('.')}.")
    if bound := _having(tree, "on_bound", True):
        lines.append(
            f"At the prior's edge: {listed(bound)}. Its bound or steep tail holds the estimate."
        )
    if names := [name for name in _having(tree, "weak", True) if name not in unidentified + bound]:
        periods = tree.attrs["periods"]
        lines.append(f"Weak: your {periods:,} periods leave {listed(names)} to the prior.")
    return lines + describe_modes(tree.attrs.get("mode_weights", ()))


def notes(tree: xr.DataTree) -> list[str]:
    """What goes under the table."""
    attrs, mapped, lines = tree.attrs, _stability(tree), []
    if "log_marginal_likelihood" in attrs:
        value, error = attrs["log_marginal_likelihood"], attrs["log_marginal_likelihood_error"]
        laplace = attrs.get("log_marginal_likelihood_laplace")
        line = f"Log marginal likelihood: {value:.2f} ± {max(error, 0.01):.2f} by bridge sampling"
        line += "." if laplace is None else f", and {laplace:.2f} by Laplace's approximation."
        if abs(mass := attrs["log_prior_mass"]) >= 0.005:
            line += (
                " The prior integrates to 1 within its bounds and where the model solves. Dynare "
                f"does not rescale it, so add {mass:.2f} to compare."
            )
        lines.append(line)
    if share := mapped.attrs.get("share"):
        restricted = "against a restriction" in mapped.coords.get("cause", ())
        also = ", or breaks a restriction" if restricted else ""
        said = f"{share:.1%} of the prior has no unique stable solution{also}."
        lines.append(" ".join([said, *why_draws_fail(mapped)]))
    for part, cause in _left_out(tree).items():
        name = "Laplace's approximation" if part.endswith("laplace") else part.replace("_", " ")
        lines.append(f"Left out: {name}, since {cause}.")
    return lines


def table(content: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By parameter and heading, from `as_dict`. The figures stay numbers."""
    rows = {}
    for name, row in content["parameters"].items():
        prior, share = row["prior"], row["prior_share"]
        keys = ("lower", "upper") if prior["family"] == "uniform" else ("mean", "sd")
        first, second = ("inf" if prior[key] is None else f"{prior[key]:.3g}" for key in keys)
        remark = ", at edge" if row.get("on_bound") else ", weak" if row["weak"] else ""
        rows[name] = {
            "verdict": row["verdict"] + remark * (row["verdict"] == Verdict.IDENTIFIED),
            "prior's share": "-" if share is None else percent(share),
            "prior": f"{prior['family']} {first}{' to ' if keys[0] == 'lower' else ', '}{second}",
            **{key: row[key] for key in ("mode", "mean", "5%", "95%", "sd")},
            "ess_bulk": f"{row['ess_bulk']:,.0f}",
            "r_hat": "-" if row["r_hat"] is None else f"{row['r_hat']:.3f}",
        }
    return rows


def _parameters(tree: xr.DataTree) -> dict[str, dict[str, Any]]:
    known = tree["estimates"].to_dataset().to_dataframe().to_dict("index")
    sample, rows = draws_of(tree, list(known)), {}
    for i, (name, row) in enumerate(known.items()):
        draws, share = sample.pooled[:, i], finite(row.get("prior_share"))
        verdict = row.get("verdict", Verdict.INCONCLUSIVE)
        reason = row.get("reason", tree.attrs.get("why_no_verdicts"))
        rows[name] = {
            "mean": draws.mean(),
            "sd": draws.std(ddof=1),
            "5%": np.quantile(draws, 0.05),
            "95%": np.quantile(draws, 0.95),
            "ess_bulk": sample.health.ess_bulk[i],
            "r_hat": sample.health.r_hat[i],
            "mode": row.get("mode"),
            "prior": {
                key: row[f"prior_{key}"] for key in ("family", "mean", "sd", "lower", "upper")
            },
            "verdict": verdict,
            "evidence": "local" if verdict == Verdict.IDENTIFIED else None,
            "prior_share": share,
            "weak": None if share is None else row["weak"],
            **({"on_bound": True} if row.get("on_bound") else {}),
            **({"reason": reason} if reason else {}),
            **({"long_name": row["long_name"]} if row["long_name"] else {}),
        }
    return rows


def _left_out(tree: xr.DataTree) -> dict[str, str]:
    said = {str(key): cause for key, cause in tree.attrs.items()}
    return {key.removeprefix(_WHY_NO): x for key, x in said.items() if key.startswith(_WHY_NO)}


def _having(tree: xr.DataTree, column: str, value: Any) -> list[str]:
    known = tree["estimates"].dataset
    if column not in known:
        return []
    return known["parameter"].values[known[column].values == value].tolist()


def _stability(tree: xr.DataTree) -> xr.Dataset:
    return tree["stability"].to_dataset() if "stability" in tree.children else xr.Dataset()
