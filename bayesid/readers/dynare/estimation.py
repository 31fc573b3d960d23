"""The options of `estimation` that change the likelihood."""

import re
from collections.abc import Mapping
from pathlib import Path

from bayesid.model.model import Estimation
from bayesid.model.source import Span, unquoted

_REFUSED = {
    "dsge_var": "DSGE-VAR estimation",
    "partial_information": "partial information",
    "heteroskedastic_filter": "a heteroskedastic filter",
}


def is_on(options: Mapping[str, Span], name: str) -> bool:
    return name in options and options[name].text.lower() not in ("0", "false")


def refuse_unsupported(options: Mapping[str, Span]) -> None:
    for name, feature in _REFUSED.items():
        if name in options:
            raise options[name].error(f"{feature} is not supported.", f"remove the option {name}.")


def read_estimation(options: Mapping[str, Span], folder: Path) -> Estimation:
    def text(name: str) -> str | None:
        return unquoted(options[name].text) if name in options else None

    def count(name: str, least: int, default: int) -> int:
        if name not in options:
            return default
        if not re.fullmatch(r"\[?\s*\d{1,9}\s*\]?", options[name].text, re.ASCII) or (
            (number := int(options[name].text.strip("[]"))) < least
        ):
            raise options[name].error(
                f"{name} cannot be {options[name].text or 'empty'}.",
                f"give one whole number, {least} or more. Dates and ranges are not supported.",
            )
        return number

    lik_init = count("lik_init", 1, 1)
    if lik_init > 3:
        raise options["lik_init"].error(
            f"lik_init={lik_init} is not supported.",
            "use 1 (stationary), 2 (a wide prior) or 3 (diffuse).",
        )
    datafile = text("datafile")
    return Estimation(
        datafile=folder / datafile.replace("\\", "/") if datafile else None,
        sheet=text("xls_sheet"),
        cell_range=text("xls_range"),
        first_obs=count("first_obs", 1, 1),
        nobs=count("nobs", 1, 0) or None,
        presample=count("presample", 0, 0),
        prefilter=is_on(options, "prefilter"),
        lik_init=3 if is_on(options, "diffuse_filter") else lik_init,
        take_logs=is_on(options, "loglinear") and not is_on(options, "logdata"),
    )
