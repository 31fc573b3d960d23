"""The `estimate` command."""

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


@takes_model
def estimate(
    model: "Model",
    data: Data = None,
    draws: Draws = 1000,
    out: Folder = None,
    seed: Seed = None,
    as_json: Json = False,
    horizon: Annotated[int, typer.Option(min=1, help="The periods of the responses.")] = 40,
) -> None:
    """Sample the posterior, with verdicts, marginal likelihood, responses and shocks."""
    from bayesid.estimation import output
    from bayesid.estimation.estimating import sampled
    from bayesid.estimation.summary import as_dict
    from bayesid.support.processes import meanwhile

    if out:
        check_results_folder(out, output.FILES)
    with ExitStack() as drawing:
        with redirect_stdout(sys.stderr):
            later = output.SLOW_IMPORTS if out else ()
            posterior = sampled(model, data, draws, seed, True, horizon, later)
            if out:
                pictures = drawing.enter_context(
                    meanwhile(lambda: output.draw_chains(posterior.tree))
                )
            tree = posterior.run()
        content = as_dict(tree)
        if as_json or not sys.stdout.isatty():  # else they head the table, on the same screen
            for caution in content["warnings"]:
                warnings.warn(caution, BayesidWarning, stacklevel=1)
        try:
            print_json(content) if as_json else output.print_estimate(tree, content)
        finally:  # a closed pipe must not cost the draws
            if out:
                output.save_estimate(tree, content, out, pictures)
                print(f"Saved in {out}. Open {out / output.FILES[-1]}.", file=sys.stderr)
