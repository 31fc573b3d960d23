"""The pictures as PNG files for the report, in one colour-blind safe style whatever the user's."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from bayesid.checks import all_checks
from bayesid.checks.contract import Picture, deferred
from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import BayesidWarning, BugWarning, InputError
from bayesid.model.model import Model
from bayesid.report.draws import telling_pairs

#: Okabe and Ito's palette.
_COLOURS = ("#0072B2", "#C04A00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442")
#: More panels than this do not fit a printed page.
_PANELS_A_PAGE = 36
_DOTS_AN_INCH = 140

RIDGE = Picture(
    "ridge",
    "Equivalent values",
    "Each point on a curve, and each twin, gives the data the same distribution as the point that "
    "was checked.",
    deferred("bayesid.report.ridge", "plot_ridge"),
    leading=True,
)
EQUIVALENT_POINTS = Picture(
    "equivalent_points",
    "What the failure costs",
    "Two points that no sample can tell apart. They forecast the observables alike, but can differ "
    "in their responses to shocks, and in which shocks explain the past.",
    deferred("bayesid.report.equivalent_points", "plot_equivalent_points"),
    leading=True,
)


def every_picture() -> dict[str, Picture]:
    declared = (picture for check in all_checks() for picture in check.pictures)
    return {picture.name: picture for picture in (*declared, RIDGE)}


def available(table: Findings) -> dict[str, Picture]:
    declared = {
        picture.name: picture
        for name, check in table.checks.items()
        for picture in check.pictures
        if picture.shows(table.findings[name])
    }
    return declared | ({RIDGE.name: RIDGE} if telling_pairs(table) else {})


def render(table: Findings, model: Model | None = None) -> list[tuple[Picture, list[bytes]]]:
    """Each picture that there is, as one page or more. Two equivalent points need the model."""
    drawn = [
        (picture, as_png(picture.name, *_pages(table, picture)))
        for picture in available(table).values()
    ]
    if model is not None and (other := _furthest_equivalent_point(table)):
        draw = partial(EQUIVALENT_POINTS.draw, model, other, random_seed=0)
        drawn.append((EQUIVALENT_POINTS, as_png(EQUIVALENT_POINTS.name, draw, dots=80)))
    return sorted((item for item in drawn if item[1]), key=lambda item: not item[0].leading)


def as_png(name: str, *pages: Callable[[], Any], dots: int = _DOTS_AN_INCH) -> list[bytes]:
    """Each page draws a Matplotlib figure or an ArviZ collection. Empty if that fails."""
    files = []
    with _drawing(name):
        for draw in pages:
            drawing, file = draw(), io.BytesIO()
            figure = drawing.get_viz("figure") if hasattr(drawing, "get_viz") else drawing
            figure.savefig(file, format="png", dpi=dots, pil_kwargs={"compress_level": 3})
            files.append(file.getvalue())
    return files


def _furthest_equivalent_point(table: Findings) -> Mapping[str, float] | None:
    """Far enough to show the cost, but with no value changed beyond recognition if possible."""
    nearby = (finding.details.get("equivalent_point") for finding in table.findings.values())

    def distance(point: Mapping[str, float]) -> float:
        changes = [abs(point[p] - x) / (abs(x) or 1) for p, x in table.values.items()]
        return math.hypot(*changes) if max(changes) < 5 else 1 / max(changes)

    candidates = table.twins or [*table.equivalent_points, *filter(None, nearby)]
    return max(candidates, key=distance, default=None)


def _pages(table: Findings, picture: Picture) -> list[Callable[[], Any]]:
    owners = [name for name, check in table.checks.items() if picture in check.pictures]
    names = [name for name in table.rows if any(table.entry(check, name) for check in owners)]
    if not picture.by_parameter or len(names) <= _PANELS_A_PAGE:
        return [partial(picture.draw, table)]
    size = math.ceil(len(names) / math.ceil(len(names) / _PANELS_A_PAGE))
    starts = range(0, len(names), size)
    return [partial(picture.draw, table, var_names=names[i : i + size]) for i in starts]


@contextmanager
def _drawing(name: str) -> Iterator[None]:
    """A picture that fails must not cost the user the posteriors that are saved with it."""
    from cycler import cycler
    from matplotlib import pyplot, style

    settings = {
        "axes.prop_cycle": cycler(color=_COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    before = set(pyplot.get_fignums())
    try:
        with style.context(["default", settings]), pyplot.ioff():
            yield
    except InputError as error:
        message = f"The picture {name} is left out: {error.cause}"
        warnings.warn(message, BayesidWarning, stacklevel=1)
    except Exception as error:
        message = f"A bug in bayesid stopped the picture {name}. Please report it. {error!r}"
        warnings.warn(message, BugWarning, stacklevel=1)
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)
