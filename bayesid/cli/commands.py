"""The commands."""

import json
import shlex
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesid.bundled import bundled_models
from bayesid.checks import CHECKS
from bayesid.cli.options import Data, Draws, Json, Seed, Words, option, pairs, split, takes_model
from bayesid.cli.study import study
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
_checks = partial(option, panel="The checks")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bayesid {version('bayesid')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
@takes_model
def diagnose(
    model: "Model",
    data: Data = None,
    checks: Annotated[Words, _checks("--checks", "A,B", ", ".join(CHECKS) + ".")] = None,
    function: Annotated[
        Words, _checks("--function", "NAME=EXPR", "Judge this function of the parameters too.")
    ] = None,
    sizes: Annotated[
        Words, _checks("--sizes", "100,1000,...", "The learning rate's sample sizes.")
    ] = None,
    draws: Draws = 1000,
    order: Annotated[int, _checks("--order", "1|2", "Of the approximation.", min=1, max=2)] = 1,
    no_means: Annotated[bool, _checks("--no-means", None, "Leave the means out.")] = False,
    restrict: Annotated[
        Words, _checks("--restrict", "A=EXPR", "Take this equality as known.")
    ] = None,
    prior_draws: Annotated[
        int, _checks("--prior-draws", "N", "Repeat the rank tests across the prior.", min=0)
    ] = 0,
    no_remedies: Annotated[bool, _checks("--no-remedies", None, "Try no remedies.")] = False,
    observable_sets: Annotated[
        int | None, _checks("--observable-sets", "N", "Try every set of N observables.", min=1)
    ] = None,
    time_limit: Annotated[
        float | None, _checks("--time-limit", "SECONDS", "For each slow check, and the remedies.")
    ] = None,
    out: Folder = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 unless every parameter is identified.")
    ] = False,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Run the checks, and show a verdict for each parameter and what to do about it."""
    from bayesid.diagnosis import running
    from bayesid.diagnosis.result import SAVED_NAMES
    from bayesid.report.terminal import plain_console, print_diagnosis

    if out:
        check_results_folder(out, SAVED_NAMES)
    with redirect_stdout(sys.stderr):
        result = running.diagnose(
            model,
            data,
            checks=split(checks) if checks else None,
            functions=pairs(function or [], "--function"),
            sizes=[_size(text) for text in split(sizes)] if sizes else None,
            order=order,
            means=not no_means,
            restrictions=restrict or (),
            draws=draws,
            prior_draws=prior_draws,
            remedies=not no_remedies,
            observable_sets=observable_sets,
            time_limit=time_limit,
            random_seed=seed,
        )
    chosen = (
        [] if seed is not None else ["--seed", str(result.provenance["options"]["random_seed"])]
    )
    command = shlex.join(["bayesid", *sys.argv[1:], *chosen])
    result = replace(result, provenance={"command": command, **result.provenance})
    try:
        if as_json:
            _print_json(result.to_dict())
        else:
            print_diagnosis(plain_console(), result)
    finally:  # a reader that closed the pipe early, such as `head`, must not cost the results
        if out:
            result.save(out, model=model)
            print(f"Saved in {out}. Open {out / 'report.html'}", file=sys.stderr)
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
    from bayesid.files import plain
    from bayesid.posterior.trees import summarise
    from bayesid.report.terminal import plain_console, print_figures

    if out:
        check_results_folder(out, ("estimate.json", "posterior.nc"))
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
        with new_results(out, "estimate") as stage:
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


app.command()(study)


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
