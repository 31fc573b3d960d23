"""From a study's description to its grid, with every mistake found before any cell is computed."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayesid.checks import CHECKS, all_checks, check_named
from bayesid.conclusions.quantities import read_conclusions
from bayesid.model.model import Model
from bayesid.observables.prior_draws import priors_in_force
from bayesid.study import axes
from bayesid.study.cells import AXES, GridCell, with_priors
from bayesid.study.document import Node, read_document
from bayesid.study.packing import PackedModel

_SETTINGS = (
    *("models", "points", "prior_points", "observables", "priors", "sizes", "periods", "seeds"),
    *("seed", "checks", "order", "draws", "time_limit", "functions"),
)
#: Settings that would do nothing without a check that takes them.
_FOR_SAMPLING = ("sizes", "periods", "draws")


@dataclass(frozen=True)
class Plan:
    #: For each axis, what each label stands for.
    axes: Mapping[str, Mapping[Any, Any]]
    seed: int
    options: Mapping[str, Any]

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def __iter__(self) -> Iterator[GridCell]:
        for labels in itertools.product(*self.axes.values()):
            named = dict(zip(self.axes, labels, strict=True))
            packed, values, observables, priors, ladder, periods, _ = (
                self.axes[axis][label] for axis, label in named.items()
            )
            options = {**self.options, "sizes": ladder}
            yield GridCell(named, packed, self.seed, values, observables, priors, periods, options)


def read_plan(study: str | Path | Mapping[str, Any]) -> Plan:
    root = Node(study) if isinstance(study, Mapping) else read_document(Path(study))
    nodes = root.table(_SETTINGS)
    # The tables come first: a setting that was meant for the top of the file may be inside one.
    points = axes.read_points(nodes.get("points"), nodes.get("prior_points"))
    priors = axes.read_priors(nodes.get("priors"))
    if "models" not in nodes:
        raise root.error("the study has no models.", 'begin it with models = ["MODEL.mod"].')
    options = _options(nodes)
    seed = nodes["seed"].integer(0, axes.LARGEST_SEED) if "seed" in nodes else 0
    rest: tuple[Mapping[Any, Any], ...] = (
        points,
        axes.read_observables(nodes.get("observables")),
        priors,
        axes.read_ladders(nodes.get("sizes")),
        axes.read_periods(nodes.get("periods")),
        dict.fromkeys(axes.read_seeds(nodes.get("seeds"))),
    )
    models = axes.read_models(nodes["models"])
    if (count := len(models) * math.prod(map(len, rest))) > axes.MOST_CELLS:
        raise root.error(
            f"the grid has {count:,} cells, and the limit is {axes.MOST_CELLS:,}.",
            "shorten an axis, or split the study.",
        )
    packed = {name: PackedModel.of(model) for name, model in models.items()}
    plan = Plan(dict(zip(AXES, (packed, *rest), strict=True)), seed, options)
    for model in models.values():
        _require_fit(model, plan, nodes)
    return plan


def _options(nodes: Mapping[str, Node]) -> dict[str, Any]:
    checks = [check.name for check in all_checks() if check.by_default and check.in_studies]
    if "checks" in nodes:
        for name in (chosen := nodes["checks"].names()):
            nodes["checks"].require(name, CHECKS, "a check")
        checks = [name for name in CHECKS if name in chosen]
    for key in _FOR_SAMPLING:
        readers = [check.name for check in all_checks() if check.in_studies and check.takes(key)]
        if key in nodes and not set(readers) & set(checks):
            raise nodes[key].error(
                f"{key} is only for {' and '.join(readers)}, which `checks` leaves out.",
                f"add {readers[0]} to `checks`, or remove {key}.",
            )
    limit = nodes["time_limit"].number() if "time_limit" in nodes else None
    if limit is not None and limit <= 0:
        raise nodes["time_limit"].error("time_limit must be positive.", "give it in seconds.")
    functions = nodes["functions"].table() if "functions" in nodes else {}
    formulas = {name: x.value if callable(x.value) else x.text() for name, x in functions.items()}
    return ({"functions": formulas} if formulas else {}) | {
        "checks": checks,
        "order": nodes["order"].integer(1, 3) if "order" in nodes else 1,
        "draws": nodes["draws"].integer(4, 1_000_000) if "draws" in nodes else None,
        "time_limit": limit,
    }


def _require_fit(model: Model, plan: Plan, nodes: Mapping[str, Node]) -> None:
    """Every axis must make sense for every model. Whether a point solves is a cell's own result."""
    context, whole = f"for the model {model.name}, ", nodes["models"]
    for names in filter(None, plan.axes["observables"].values()):
        with nodes["observables"].blamed(context):
            model = model.observe(*names)
    if not model.observables:
        raise whole.error(f"{model.name} has no observables.", "add `observables` to the study.")
    for key, kind in (("points", "point"), ("priors", "prior")):
        for item in axes.named(nodes[key], kind).values() if key in nodes else ():
            for name, entry in item.table().items():
                with entry.blamed(context):
                    model.set(**{name: 0.0})
    listed = [model.set(**values) for values in plan.axes["point"].values() if values is not None]
    with whole.blamed(context):
        for placed in listed:
            _ = placed.point  # raises if a parameter has no value
    if "functions" in plan.options:
        with nodes["functions"].blamed(context):
            read_conclusions(listed[0] if listed else model, plan.options["functions"], None)
    needing = [name for name in plan.options["checks"] if "priors" in check_named(name).needs]
    asked = needing and {"checks", *_FOR_SAMPLING} & set(nodes)
    for priors in plan.axes["prior"].values():
        with nodes.get("priors", whole).blamed(context):
            changed = with_priors(listed[0] if listed else model, priors)
            for name, prior in priors.items():
                prior.within(*changed.support(name))
            if asked or "prior_points" in nodes:
                priors_in_force(changed)
        if not changed.estimated:
            raise whole.error(f"{context}no parameter is left to check.", "fix fewer.")
