"""The options that every command with a model shares, and turning them into the model."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesid.errors import InputError

if TYPE_CHECKING:
    from bayesid.model.model import Model


def _shared(name: str, metavar: str, text: str, panel: str = "The model", **limits: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, **limits)


Words = list[str] | None
Data = Annotated[str | None, _shared("--data", "FILE", "By default the model's own.", "The data")]
Draws = Annotated[int, typer.Option(min=4, help="Draws a chain. A failed gate takes more.")]
Seed = Annotated[int | None, typer.Option("--seed", min=0, help="For repeatable results.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]


def split(lists: Words) -> list[str]:
    """An option may be repeated, and each value may list several things with commas."""
    return [word.strip() for text in lists or [] for word in text.split(",") if word.strip()]


def build_model(
    model: Annotated[str, typer.Argument(help="A .mod file, or a name from `bayesid models`.")],
    values: Annotated[Words, _shared("--set", "A=1,B=2", "Give parameters other values.")] = None,
    fix: Annotated[Words, _shared("--fix", "A,B", "Hold these parameters at the point.")] = None,
    estimate: Annotated[Words, _shared("--estimate", "A,B", "Estimate these too.")] = None,
    observe: Annotated[Words, _shared("--observe", "X,Y", "In place of varobs.")] = None,
    at: Annotated[
        str, _shared("--at", "POINT", "calibration, initial or prior-mean.")
    ] = "calibration",
    define: Annotated[Words, _shared("--define", "NAME=VALUE", "Set a macro variable.")] = None,
    first_obs: Annotated[
        int | None, _shared("--first-obs", "N", "The first period used.", "The data", min=1)
    ] = None,
    nobs: Annotated[
        int | None, _shared("--nobs", "N", "The number of periods used.", "The data", min=1)
    ] = None,
    presample: Annotated[
        int | None, _shared("--presample", "N", "Periods to condition on.", "The data", min=0)
    ] = None,
    lik_init: Annotated[
        int | None,
        _shared("--lik-init", "N", "1 stationary, 2 wide, 3 diffuse.", "The data", min=1, max=3),
    ] = None,
) -> "Model":
    from bayesid.dynare import load

    numbers = {name: _number(name, text) for name, text in _pairs(split(values), "--set").items()}
    loaded = load(model, define=_pairs(define or [], "--define"), values=numbers).at(at)
    if observe:
        loaded = loaded.observe(*split(observe))
    if estimate:
        loaded = loaded.estimate(*split(estimate))
    if fix:
        loaded = loaded.fix(*split(fix))
    sample = {"first_obs": first_obs, "nobs": nobs, "presample": presample, "lik_init": lik_init}
    given: dict[str, Any] = {name: value for name, value in sample.items() if value is not None}
    return replace(loaded, estimation=replace(loaded.estimation, **given))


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


def _pairs(assignments: list[str], option: str) -> dict[str, str]:
    for text in assignments:
        if "=" not in text:
            raise InputError(f"{option} {text} gives no value.", f"write {option} {text}=VALUE.")
    return {name.strip(): value for name, _, value in (x.partition("=") for x in assignments)}


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"{text!r} is not a number.", f"write, for example, --set {name}=0.5."
        ) from None
