"""The commands."""

import sys
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesid.cli.compare import compare
from bayesid.cli.diagnose import diagnose
from bayesid.cli.estimate import estimate
from bayesid.cli.options import Data, Json, Seed, print_json, takes_model
from bayesid.cli.study import study
from bayesid.errors import InputError
from bayesid.readers.bundled import bundled_models
from bayesid.support.files import new_file, set_aside

if TYPE_CHECKING:
    from bayesid.model.model import Model

app = typer.Typer(
    help="Which of a model's parameters can data teach you about, and which only look learned?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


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


app.command()(diagnose)


@app.command()
@takes_model
def solve(
    model: "Model",
    data: Data = None,
    order: Annotated[int, typer.Option(help="1, or 2 or 3 for the pruned solution.")] = 1,
    particles: Annotated[
        int | None, typer.Option(help="Also run a particle filter with this many.")
    ] = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Show the steady state and variances; with data, the log-likelihood and log prior."""
    from bayesid.likelihood import operations
    from bayesid.likelihood.witness import witness
    from bayesid.report.terminal import plain_console, print_figures
    from bayesid.solution.first_order import NoUniqueSolution
    from bayesid.support.formats import printable

    try:
        testimony = witness(model)
        solved = operations.solve(model, data, order=order, particles=particles, random_seed=seed)
        content = solved.to_dict() | ({"witness": testimony._asdict()} if testimony else {})
    except NoUniqueSolution as error:
        if as_json:
            print_json({"format": 1, "determinacy": error.determinacy, "error": error.cause})
        raise
    if as_json:
        return print_json(content)
    print(f"{model.name}: {content['determinacy']}")
    if testimony and testimony.status != "differs":  # that one was a warning
        print(printable(testimony.line))
    rows = {
        name: {"steady state": level, "variance": content["variance"][name]}
        for name, level in content["steady_state"].items()
    }
    print_figures(plain_console(), "variable", rows, model.long_names)
    labels = {
        "log_likelihood": "log-likelihood",
        "log_likelihood_filterpy": "  by filterpy",
        "particle_log_likelihood": "  by particles",
        "particle_standard_error": "    +/-",
        "log_prior": "log prior",
    }
    for key, label in labels.items():
        if content.get(key) is not None:
            print(f"{label:<15}{content[key]:>18.8f}")
    for note in solved.notes:
        plain_console().print(note)


app.command()(estimate)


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
    from bayesid.likelihood import operations

    if out and out.suffix.lower() in (".mod", ".m", ".mat", ".xls", ".xlsx", ".nc", ".json"):
        raise InputError(f"{out} would hold CSV, which its name belies.", "end the name in .csv.")
    path = operations.simulate(model, periods, random_seed=seed)
    kept = None
    if out:
        with new_file(out) as file:
            path.to_csv(file, index=False, sep="\t" if out.suffix.lower() == ".tsv" else ",")
            kept = set_aside(out, file)
    if kept:
        print(f"{out} held something else, which is kept as {kept}.", file=sys.stderr)
    if as_json:
        written = {"out": str(out), "set_aside": kept and str(kept)}
        content = written if out else {"data": path.to_dict("list")}
        print_json({"format": 1, "periods": periods, "observables": list(path), **content})
    elif not out:
        path.to_csv(sys.stdout, index=False)


app.command()(compare)
app.command()(study)


@app.command()
def models(as_json: Json = False) -> None:
    """List the bundled models."""
    described = bundled_models()
    if as_json:
        return print_json({"format": 1, "models": described})
    for name, description in described.items():
        print(f"{name:<{max(map(len, described))}}  {description}")
