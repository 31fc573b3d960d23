"""The options that every command with a model shares, and turning them into the model."""

import functools
import inspect
import json
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesid.errors import InputError

if TYPE_CHECKING:
    from bayesid.model.model import Model


def option(
    name: str, metavar: str | None, text: str, panel: str = "The model", **limits: Any
) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, **limits)


Words = list[str] | None
Data = Annotated[str | None, option("--data", "FILE", "By default the model's own.", "The data")]
Draws = Annotated[int | None, typer.Option(min=4, help="Draws a chain, by default 1000.")]
Seed = Annotated[int | None, typer.Option("--seed", min=0, help="For repeatable results.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Folder = Annotated[Path | None, typer.Option(metavar="DIR", help="Save the results here.")]


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def split(lists: Words) -> list[str]:
    """An option may be repeated, and each value may list several things with commas."""
    return [word.strip() for text in lists or [] for word in text.split(",") if word.strip()]


def build_model(
    model: Annotated[str, typer.Argument(help="A .mod file, or a name from `bayesid models`.")],
    values: Annotated[Words, option("--set", "A=1,B=2", "Give parameters other values.")] = None,
    fix: Annotated[Words, option("--fix", "A,B", "Hold these parameters at the point.")] = None,
    estimate: Annotated[Words, option("--estimate", "A,B", "Estimate these too.")] = None,
    observe: Annotated[Words, option("--observe", "X,Y", "In place of varobs.")] = None,
    at: Annotated[
        str | None,
        option(
            "--at",
            "POINT",
            "calibration, initial, prior-mean, mode, a saved posterior, or Dynare's .mat file.",
        ),
    ] = None,
    sunspot: Annotated[
        Words, option("--sunspot", "X", "Under indeterminacy, make X's forecast error a shock.")
    ] = None,
    define: Annotated[Words, option("--define", "NAME=VALUE", "Set a macro variable.")] = None,
    analysis: Annotated[
        int | None,
        option("--analysis", "N", "Take the file at its Nth stoch_simul or estimation.", min=1),
    ] = None,
    first_obs: Annotated[
        int | None, option("--first-obs", "N", "The first period used.", "The data", min=1)
    ] = None,
    nobs: Annotated[
        int | None, option("--nobs", "N", "The number of periods used.", "The data", min=1)
    ] = None,
    presample: Annotated[
        int | None, option("--presample", "N", "Periods to condition on.", "The data", min=0)
    ] = None,
    lik_init: Annotated[
        int | None,
        option("--lik-init", "N", "1 stationary, 2 wide, 3 diffuse.", "The data", min=1, max=3),
    ] = None,
) -> "Model":
    from bayesid.model.sunspots import with_sunspots
    from bayesid.readers.dynare import load

    numbers = {name: _number(name, text) for name, text in pairs(split(values), "--set").items()}
    # The file does not know a sunspot's parameters, so they are set once they have been added.
    added = tuple(f"{size}sunspot_{x}" for x in split(sunspot) for size in ("", "stderr_"))
    later = {name: numbers.pop(name) for name in list(numbers) if name.startswith(added)}
    results = re.match(r"(?s).*_results\.mat(?=(:mode|:mean)?$)", at or "")
    macros = pairs(define or [], "--define")
    with warnings.catch_warnings():
        if at is not None:  # the user has chosen the point, and needs no advice on how to
            warnings.filterwarnings("ignore", r"(?s).*--at mode takes that point")
        loaded = load(
            model,
            define=macros,
            values=numbers,
            analysis=analysis,
            results=results[0] if results else None,
        )
    if sunspot:
        loaded = with_sunspots(loaded, *split(sunspot)).set(**later)
    if at is not None:
        loaded = loaded.at(at)
    if observe:
        loaded = loaded.observe(*split(observe))
    if estimate:
        loaded = loaded.estimate(*split(estimate))
    if fix:
        loaded = loaded.fix(*split(fix))
    sample = {"first_obs": first_obs, "nobs": nobs, "presample": presample, "lik_init": lik_init}
    given: dict[str, Any] = {name: value for name, value in sample.items() if value is not None}
    return replace(loaded, estimation=loaded.estimation.overridden(**given))


def takes_model(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `build_model`, and the model as its first argument."""
    shared = inspect.signature(build_model).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def run(**options: Any) -> None:
        command(build_model(**{name: options.pop(name) for name in shared}), **options)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*shared.values(), *own)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def pairs(assignments: list[str], flag: str) -> dict[str, str]:
    for text in assignments:
        if "=" not in text or not text.partition("=")[0].strip():
            raise InputError(f"{flag} {text} is not NAME=VALUE.", f"write {flag} NAME=VALUE.")
    return {name.strip(): value for name, _, value in (x.partition("=") for x in assignments)}


def band_of(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"--band {text} is not two numbers.", "give the cycles' lengths, as in --band 6,32."
        ) from None


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"{text!r} is not a number.", f"write, for example, --set {name}=0.5."
        ) from None
