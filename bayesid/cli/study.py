"""The `study` command."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from bayesid.cli.options import Json


def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The grid to run.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default STUDY_results, beside the file.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="By default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only check the file, and count the cells.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Diagnose a grid of models, points, observables, priors, sample sizes and seeds."""
    from bayesid.study import run_study
    from bayesid.study.run import preview

    if dry_run:
        counts = preview(file, out)
        text = f"{counts['cells']:,} cells: {counts['pending']:,} to compute."
        return print(json.dumps({"format": 1, **counts}) if as_json else text)
    try:
        with redirect_stdout(sys.stderr):
            result = run_study(file, out=out, workers=workers, scheduler=scheduler)
    except KeyboardInterrupt:
        print("Stopped. The same command goes on from the finished cells.", file=sys.stderr)
        raise typer.Exit(130) from None
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else result)
    print(f"Saved in {result.folder}", file=sys.stderr)
