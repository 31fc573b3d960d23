"""`bayesid compare`."""

from typing import TYPE_CHECKING, Annotated

import typer

from bayesid.cli.options import (
    Json,
    Words,
    band_of,
    build_model,
    option,
    print_json,
    split,
    takes_model,
)
from bayesid.errors import InputError

if TYPE_CHECKING:
    from bayesid.model.model import Model

_RIVAL, _TEST = "The rival", "The test"


@takes_model
def compare(
    model: "Model",
    context: typer.Context,
    rival: Annotated[
        str | None, typer.Argument(help="Another model. By default the same, with --rival-set.")
    ] = None,
    rival_values: Annotated[
        Words, option("--rival-set", "A=1,B=2", "The rival's values.", _RIVAL)
    ] = None,
    rival_sunspot: Annotated[
        Words,
        option("--rival-sunspot", "X", "As --sunspot, for the rival. `none` takes it out.", _RIVAL),
    ] = None,
    periods: Annotated[
        int | None, option("--periods", "N", "By default nobs, else 200.", _TEST, min=1)
    ] = None,
    band: Annotated[
        str | None, option("--band", "6,32", "Only cycles of this many periods.", _TEST)
    ] = None,
    means: Annotated[
        bool, option("--means/--no-means", None, "Use the observables' means.", _TEST)
    ] = True,
    as_json: Json = False,
) -> None:
    """The distance between two economies, and the power of the best test between them."""
    from bayesid.equivalence import distance

    if rival is None and not (rival_values or rival_sunspot):
        raise InputError(
            "there is nothing to compare the model with.",
            "name a second model, or pass --rival-set NAME=VALUE.",
        )
    given = context.params
    # Another file shares only the observables. The same file shares all but what is changed.
    names = ("observe",) if rival else ("values", "observe", "at", "sunspot", "define", "analysis")
    options = {name: given[name] for name in names if given.get(name)}
    values = split(options.get("values"))
    if rival_sunspot:
        options["sunspot"] = [name for name in split(rival_sunspot) if name != "none"]
        values = [text for text in values if text.partition("=")[0].strip() in _own(model)]
    options["values"] = [*values, *split(rival_values)]
    try:
        other = build_model(rival or given["model"], **options)
    except InputError as error:
        cause, fix = (text.replace("--set", "--rival-set") for text in (error.cause, error.fix))
        raise InputError(f"in the rival, {cause}", fix, error.where) from error
    result = distance.compare(model, other, periods=periods, band=band_of(band), means=means)
    if as_json:
        return print_json(result.to_dict())
    print(result)


def _own(model: "Model") -> tuple[str, ...]:
    """The parameters that no sunspot added."""
    from bayesid.model.sunspot_forms import without_sunspots

    return without_sunspots(model).parameters
