"""The commands."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesid.bundled import bundled_models
from bayesid.checks import CHECKS
from bayesid.cli.options import Data, Draws, Json, Seed, Words, split, takes_model
from bayesid.errors import InputError
from bayesid.files import check_results_folder, new_file, new_results, write_json

if TYPE_CHECKING:
    from bayesid.model.model import Model

app = typer.Typer(
    help="Which of a model's parameters can data teach you about, and which only look learned?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
Folder = Annotated[Path | None, typer.Option(metavar="DIR", help="Save the results here.")]


@app.command()
@takes_model
def diagnose(
    model: "Model",
    data: Data = None,
    checks: Annotated[Words, typer.Option(metavar="A,B", help=", ".join(CHECKS) + ".")] = None,
    sizes: Annotated[
        Words, typer.Option(metavar="100,1000,...", help="The learning rate's sample sizes.")
    ] = None,
    order: Annotated[int, typer.Option(min=1, max=2, help="Of the approximation.")] = 1,
    draws: Draws = 1000,
    prior_draws: Annotated[
        int, typer.Option(min=0, help="Repeat the rank tests at this many draws of the prior.")
    ] = 0,
    time_limit: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="For each slow check.")
    ] = None,
    out: Folder = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 unless every verdict is `identified`.")
    ] = False,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Run the checks, and show a verdict for each parameter."""
    from bayesid import diagnosis
    from bayesid.report.terminal import plain_console, print_diagnosis

    if out:
        check_results_folder(out)
    with redirect_stdout(sys.stderr):
        result = diagnosis.diagnose(
            model,
            data,
            checks=split(checks) if checks else None,
            sizes=[_size(text) for text in split(sizes)] if sizes else None,
            order=order,
            draws=draws,
            prior_draws=prior_draws,
            time_limit=time_limit,
            random_seed=seed,
        )
    if as_json:
        _print_json(result.to_dict())
    else:
        print_diagnosis(plain_console(), result)
    if out:
        result.save(out)
        print(f"Saved in {out}", file=sys.stderr)
    if strict and any(result.verdict(name) != "identified" for name in result.values):
        raise typer.Exit(1)


@app.command()
@takes_model
def solve(model: "Model", data: Data = None, seed: Seed = None, as_json: Json = False) -> None:
    """Show the steady state and variances; with data, the log-likelihood and log prior."""
    from bayesid import operations
    from bayesid.report.terminal import plain_console, print_figures
    from bayesid.solution.first_order import NoUniqueSolution

    try:
        content = operations.solve(model, data).to_dict()
    except NoUniqueSolution as error:
        if as_json:
            _print_json({"format": 1, "determinacy": error.determinacy, "error": error.cause})
        raise
    if as_json:
        return _print_json(content)
    print(f"{model.name}: {content['determinacy']}")
    rows = {
        name: {"steady state": level, "variance": content["variance"][name]}
        for name, level in content["steady_state"].items()
    }
    print_figures(plain_console(), "variable", rows, model.long_names)
    labels = {
        "log_likelihood": "log-likelihood",
        "log_likelihood_filterpy": "  by filterpy",
        "log_prior": "log prior",
    }
    for key, label in labels.items():
        if content.get(key) is not None:
            print(f"{label:<15}{content[key]:>18.8f}")


@app.command()
@takes_model
def estimate(
    model: "Model",
    data: Data = None,
    draws: Draws = 1000,
    out: Folder = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Sample the posterior, and summarise it."""
    from bayesid import operations
    from bayesid.checks.table import plain
    from bayesid.posterior.trees import summarise
    from bayesid.report.terminal import plain_console, print_figures

    if out:
        check_results_folder(out)
    with redirect_stdout(sys.stderr):
        tree = operations.estimate(model, data, draws=draws, random_seed=seed)
    content = plain({**tree.attrs, "parameters": summarise(tree)})
    if as_json:
        _print_json(content)
    else:
        print(f"{model.name}: {content['periods']} periods; convergence gates: {content['gates']}")
        print_figures(
            plain_console(), "parameter", content["parameters"], model.long_names, digits=4
        )
    if out:
        with new_results(out) as stage:
            write_json(stage / "estimate.json", content)
            tree.to_netcdf(stage / "posterior.nc", engine="h5netcdf")
        print(f"Saved in {out}", file=sys.stderr)


@app.command()
@takes_model
def simulate(
    model: "Model",
    periods: Annotated[int, typer.Option(help="The length of the path.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A CSV file to write.")] = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Simulate the observables at the point, as CSV."""
    from bayesid import operations

    if out and out.suffix.lower() in (".mod", ".m", ".mat", ".xls", ".xlsx", ".nc", ".json"):
        raise InputError(f"{out} would hold CSV, which its name belies.", "end the name in .csv.")
    path = operations.simulate(model, periods, random_seed=seed)
    if out:
        with new_file(out) as file:
            path.to_csv(file, index=False, sep="\t" if out.suffix.lower() == ".tsv" else ",")
    if as_json:
        content = {"out": str(out)} if out else {"data": path.to_dict("list")}
        _print_json({"format": 1, "periods": periods, "observables": list(path), **content})
    elif not out:
        path.to_csv(sys.stdout, index=False)


@app.command()
def models(as_json: Json = False) -> None:
    """List the bundled models."""
    described = bundled_models()
    if as_json:
        return _print_json({"format": 1, "models": described})
    for name, description in described.items():
        print(f"{name:<{max(map(len, described))}}  {description}")


def _print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def _size(text: str) -> int:
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a sample size.", "write, for example, --sizes 100,1000.")
