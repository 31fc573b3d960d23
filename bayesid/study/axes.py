"""Reading each axis of a study's grid, as a mapping from its labels to what they stand for."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from bayesid.model.distributions import as_prior
from bayesid.model.model import Model
from bayesid.model.priors import Prior
from bayesid.readers.bundled import bundled_models, bundled_path
from bayesid.readers.dynare import load
from bayesid.study.cells import DEFAULT
from bayesid.study.document import Node, is_list
from bayesid.support.text import is_file

MOST_CELLS = 1_000_000
LARGEST_SEED = 2**63 - 1
#: Drawn points are labelled with this and their number.
DRAW = "draw "
_MOST_PERIODS = 10_000_000
_MODEL_SETTINGS = ("file", "name", "define", "set", "at", "observe", "estimate", "fix")


def read_models(node: Node) -> dict[str, Model]:
    models = [_model(item) for item in node.items()]
    node.distinct(f"the name {model.name!r}" for model in models)
    return {model.name: model for model in models}


def read_points(listed: Node | None, drawn: Node | None) -> dict[str, dict[str, float] | None]:
    """None stands for a point that is drawn from the prior."""
    points: dict[str, dict[str, float] | None] = {}
    if listed:
        points |= {label: _numbers(node) for label, node in named(listed, "point").items()}
    if drawn:
        labels = [f"{DRAW}{i + 1}" for i in range(drawn.integer(1, MOST_CELLS))]
        (listed or drawn).distinct([*points, *labels])
        points |= dict.fromkeys(labels)
    return points or {DEFAULT: {}}


def read_observables(node: Node | None) -> Mapping[str, tuple[str, ...] | None]:
    if node is None:
        return {DEFAULT: None}
    if is_list(node.value) and any(len(item.names()) > 1 for item in node.items()):
        sets = [item.names() for item in node.items()]  # each is a list, or text with commas
    else:
        sets = [item.names() for item in node.lists()]
    node.distinct(", ".join(sorted(names)) for names in sets)
    return {", ".join(names): names for names in sets}


def read_priors(node: Node | None) -> dict[str, dict[str, Prior]]:
    if node is None:
        return {DEFAULT: {}}
    return {
        label: {name: _prior(name, entry) for name, entry in item.table().items()}
        for label, item in named(node, "prior").items()
    }


def read_ladders(node: Node | None) -> Mapping[str, list[int] | None]:
    if node is None:
        return {DEFAULT: None}
    ladders = []
    for item in node.lists():
        ladders.append(sorted({size.integer(2, _MOST_PERIODS) for size in item.items()}))
        if len(ladders[-1]) < 2:
            raise item.error(
                "a learning rate needs at least two different sample sizes.",
                "write, for example, sizes = [100, 1000, 10000].",
            )
    node.distinct(map(str, ladders))
    return {", ".join(map(str, ladder)): ladder for ladder in ladders}


def read_periods(node: Node | None) -> Mapping[str | int, int | None]:
    if node is None:
        return {DEFAULT: None}
    lengths = [item.integer(2, _MOST_PERIODS) for item in node.items()]
    node.distinct(lengths)
    return {length: length for length in lengths}


def read_seeds(node: Node | None) -> list[int]:
    """A number stands for that many seeds."""
    if node is None or not is_list(node.value):
        return list(range(1, 1 + (node.integer(1, MOST_CELLS) if node else 1)))
    seeds = [item.integer(0, LARGEST_SEED) for item in node.items()]
    node.distinct(seeds)
    return seeds


def named(node: Node, kind: str) -> dict[str, Node]:
    """A table of named tables, or a list of tables, which are then numbered."""
    if is_list(node.value):
        return {f"{kind} {i + 1}": item for i, item in enumerate(node.items())}
    entries = node.table()
    if not entries:
        raise node.error(f"{node.name} is empty.", "list at least one, or leave it out.")
    for label, entry in entries.items():
        if not isinstance(entry.value, Mapping):
            raise entry.error(
                f"{entry.name} is not a {kind}, which is a name with a table of parameters.",
                f"write `NAME = {{{label} = ...}}`. If {label} is a setting of the whole study, "
                f"move it above the first line in [brackets].",
            )
    return entries


def _model(node: Node) -> Model:
    if isinstance(node.value, Mapping):
        settings = node.table(_MODEL_SETTINGS)
        if "file" not in settings:
            raise node.error(f"{node.name} names no model.", 'add file = "MODEL.mod".')
    else:
        settings = {"file": node}
    model = _loaded(settings)
    for key, change in (("at", Model.at), ("observe", Model.observe)):
        if key in settings:
            with settings[key].blamed():
                words = [settings[key].text()] if key == "at" else settings[key].names()
                model = change(model, *words)
    for key in ("estimate", "fix"):
        if key in settings:
            with settings[key].blamed():
                model = getattr(model, key)(*settings[key].names())
    name = settings["name"].text() if "name" in settings else model.name
    # A study's samples are simulated at each point, so the model's own data play no part.
    return replace(model, name=name, estimation=replace(model.estimation, datafile=None, data=None))


def _loaded(settings: Mapping[str, Node]) -> Model:
    file = settings["file"]
    values = _numbers(settings["set"]) if "set" in settings else {}
    macros = settings["define"].table() if "define" in settings else {}
    define = {
        name: node.value if isinstance(node.value, str | bool) else node.number()
        for name, node in macros.items()
    }
    if isinstance(file.value, Model) and not define:
        return file.value.set(**values)
    name = str(file.value) if isinstance(file.value, Path) else file.text()
    path = (file.file.parent if file.file else Path()) / name.replace("\\", "/")
    beside = is_file(path) or is_file(Path(f"{path}.mod"))
    if not beside and name in bundled_models():
        path = bundled_path(name)
    with file.blamed():
        return load(path, define=define, values=values)


def _numbers(node: Node) -> dict[str, float]:
    return {name: entry.number() for name, entry in node.table().items()}


def _prior(name: str, node: Node) -> Prior:
    with node.blamed():
        return as_prior(name, node.text() if node.file else node.value)
