"""The `estimate` command, which saves the draws that it has whenever it is stopped."""

import shlex
import sys
import warnings
from contextlib import ExitStack, redirect_stdout
from typing import TYPE_CHECKING, Annotated

import typer

from bayesid.cli.options import Data, Draws, Folder, Json, Seed, print_json, takes_model
from bayesid.errors import BayesidWarning
from bayesid.support.files import check_results_folder

if TYPE_CHECKING:
    from bayesid.model.model import Model

_INTERRUPTED = 130


@takes_model
def estimate(
    model: "Model",
    data: Data = None,
    draws: Draws = 1000,
    out: Folder = None,
    seed: Seed = None,
    as_json: Json = False,
    horizon: Annotated[int, typer.Option(min=1, help="The periods of the responses.")] = 40,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="For the sampling. With --out, a rerun goes on."),
    ] = None,
) -> None:
    """Sample the posterior, with verdicts, marginal likelihood, responses and shocks."""
    from bayesid.estimation import output
    from bayesid.estimation.estimating import sampled
    from bayesid.estimation.summary import as_dict
    from bayesid.support.processes import meanwhile, uninterrupted

    if out:
        check_results_folder(out, output.FILES)
    with ExitStack() as drawing:
        with redirect_stdout(sys.stderr):
            asked = draws or 1000, seed, True, horizon, time_limit, out and output.to_resume(out)
            posterior = sampled(model, data, *asked, output.SLOW_IMPORTS if out else ())
            tree, pictures = posterior.tree, []

            def draw_chains() -> None:
                pictures.append(drawing.enter_context(meanwhile(lambda: output.draw_chains(tree))))

            posterior.run(draw_chains) if out else posterior.run()
        content = None
        try:
            with uninterrupted():
                content = as_dict(tree)
            if as_json or not sys.stdout.isatty():  # else they head the table, on the same screen
                for caution in content["warnings"]:
                    warnings.warn(caution, BayesidWarning, stacklevel=1)
            print_json(content) if as_json else output.print_estimate(tree, content)
        finally:  # neither a closed pipe nor Ctrl-C may cost the draws
            if out and content:
                page = None if posterior.is_interrupted else pictures[0]
                print(output.save_estimate(tree, content, out, page), file=sys.stderr)
    if out and "stopped_by" in tree.attrs:
        print(f"To go on, run it again: {shlex.join(['bayesid', *sys.argv[1:]])}", file=sys.stderr)
    if posterior.is_interrupted:
        raise typer.Exit(_INTERRUPTED)
