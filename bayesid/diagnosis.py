"""Running the checks on a model, and the result."""

import hashlib
import inspect
import io
import secrets
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from threadpoolctl import threadpool_limits

from bayesid.checks import CHECKS, check_named
from bayesid.checks.finding import Finding
from bayesid.checks.table import CrossValidation
from bayesid.errors import InputError, NotApplicable
from bayesid.files import new_results, write_json
from bayesid.likelihood.structure import require_observables
from bayesid.model.model import Model
from bayesid.operations import data_or_default
from bayesid.report.cells import cell, columns
from bayesid.report.progress import progress_bars
from bayesid.report.terminal import plain_console, print_diagnosis
from bayesid.solution.first_order import solve_first_order

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import DataTree


class Diagnosis(CrossValidation):
    """What the checks found. Printing it shows the table."""

    @property
    def posteriors(self) -> dict[str, "DataTree"]:
        """Every posterior that was sampled, as ArviZ data trees."""
        return {name: tree for f in self.findings.values() for name, tree in f.posteriors.items()}

    def summary(self) -> pd.DataFrame:
        """A row a parameter and a column a check."""
        rows = {
            name: {
                "value": value,
                **{check: cell(self, check, name)[0] for check in columns(self)},
                "verdict": str(self.verdict(name)),
                "apparent_learning": self.apparent_learning(name),
            }
            for name, value in self.values.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def plot(self, check: str = "learning_rate") -> "Figure":
        """The picture of `learning_rate` or of `prior_posterior`."""
        from bayesid.report.pictures import PICTURES

        if check not in PICTURES or check not in self.findings:
            raise InputError(
                f"this diagnosis has no picture of {check}.",
                f"run one of the checks {', '.join(PICTURES)}, and name it here.",
            )
        return PICTURES[check](self)

    def save(self, folder: str | Path) -> None:
        """Write the JSON, the posteriors as netCDF, and the pictures."""
        from bayesid.report.pictures import PICTURES

        with new_results(Path(folder)) as stage:
            write_json(stage / "diagnosis.json", self.to_dict())
            for name, tree in self.posteriors.items():
                (stage / "posteriors").mkdir(exist_ok=True)
                tree.to_netcdf(stage / "posteriors" / f"{name}.nc", engine="h5netcdf")
            for check, finding in self.findings.items():
                for name, text in finding.files.items():
                    (stage / name).write_text(text, encoding="utf-8")
                if check in PICTURES:
                    self.plot(check).savefig(stage / f"{check}.png", dpi=110)

    def __repr__(self) -> str:
        text = io.StringIO()
        print_diagnosis(plain_console(file=text, width=100, force_jupyter=False), self)
        return text.getvalue()


def diagnose(
    model: Model,
    data: Any = None,
    *,
    checks: Sequence[str] | None = None,
    sizes: Sequence[int] | None = None,
    order: int = 1,
    draws: int | None = None,
    prior_draws: int | None = None,
    time_limit: float | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Diagnosis:
    """Tell which of a model's parameters data can teach about, and which only look learned.

    Parameters
    ----------
    data : path, DataFrame or xarray, optional
        For the prior-posterior comparison. By default the model's own data, else simulated ones.
    checks : sequence of str, optional
        By default all. One that cannot apply is listed in `skipped`, with the reason.
    sizes : sequence of int, optional
        The learning rate's sample sizes.
    order : {1, 2}
        The order of the approximation. Only the rank tests work at second order.
    draws : int, optional
        Draws a chain, in the first attempt at each posterior.
    prior_draws : int, optional
        Repeat the rank tests at this many draws from the prior.
    time_limit : float, optional
        Seconds for each check that has a limit.
    """
    names = _chosen(checks)
    if order not in (1, 2):
        raise InputError(f"there is no order {order}.", "pass --order 1 or --order 2.")
    require_observables(model)
    if not model.estimated:
        raise InputError("no parameter is left to check.", "fix fewer, or --estimate some.")
    solve_first_order(model)
    seed = secrets.randbelow(2**31) if random_seed is None else random_seed
    settings = {"sizes": sizes, "order": order, "draws": draws, "prior_draws": prior_draws}
    settings |= {"time_limit": time_limit, "random_seed": seed}  # type: ignore[dict-item]
    options: dict[str, Any] = {key: value for key, value in settings.items() if value is not None}
    provenance = _provenance(model, options | {"checks": names})
    if data is not None or "prior_posterior" in names:
        options["data"] = data_or_default(model, data)

    findings, skipped = {}, {}
    for name in names:
        try:
            with progress_bars(progressbar, name) as progress, threadpool_limits(1):
                findings[name] = _run(name, model, options | {"progress": progress})
        except NotApplicable as error:
            skipped[name] = f"{error.cause} Fix: {error.fix}"
        except (ArithmeticError, ValueError, RuntimeError, MemoryError) as error:
            if isinstance(error, InputError):
                raise
            skipped[name] = (
                f"its computation failed on this model ({type(error).__name__}: {error})."
            )
    values = {name: model.point[name] for name in model.estimated}
    long_names, tex_names = dict(model.long_names), dict(model.tex_names)
    return Diagnosis(model.name, values, findings, skipped, provenance, long_names, tex_names)


def _chosen(checks: Sequence[str] | None) -> list[str]:
    checks = [checks] if isinstance(checks, str) else list(CHECKS) if checks is None else checks
    for name in checks or [""]:
        if name not in CHECKS:
            raise InputError(f"{name!r} is not a check.", f"choose from {', '.join(CHECKS)}.")
    return [name for name in CHECKS if name in checks]


def _run(name: str, model: Model, options: Mapping[str, Any]) -> Finding:
    check = check_named(name)
    accepted = inspect.signature(check).parameters
    if options["order"] != 1 and "order" not in accepted:
        raise NotApplicable("it works at first order only.", "run it without --order 2.")
    return check(model, **{key: value for key, value in options.items() if key in accepted})


def _provenance(model: Model, options: Mapping[str, Any]) -> dict[str, Any]:
    packages = ("bayesid", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
    source = Path(model.source)
    return {
        "options": dict(options),
        "point": dict(model.point),
        "observables": model.observables,
        "model_sha256": hashlib.sha256(source.read_bytes()).hexdigest()
        if source.is_file()
        else None,
        "versions": {name: metadata.version(name) for name in packages},
    }
