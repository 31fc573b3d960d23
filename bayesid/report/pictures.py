"""The pictures as PNG files for the report, in one colour-blind safe style whatever the user's."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import BayesidWarning, BugWarning, InputError
from bayesid.model.model import Model
from bayesid.report import captions
from bayesid.report.draws import telling_pairs

#: Okabe and Ito's palette.
_COLOURS = ("#0072B2", "#C04A00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442")
#: More panels than this do not fit a printed page.
_PANELS_A_PAGE = 36
#: Some files report on every variable. The observables come first, and `plot` draws any other.
_MOST_VARIABLES = 12
_DOTS_AN_INCH = 140


@dataclass(frozen=True)
class Picture:
    #: Its name in `Diagnosis.plot`, and its file's. `plots.plot_NAME` draws it.
    name: str
    title: str
    #: How to read it.
    key: str
    #: Whether a diagnosis has anything for it to draw.
    shows: Callable[[Findings], Any]
    #: The check whose entries get a panel each, so that a large model takes several pages.
    paged_by: str | None = None
    #: Whether it shows the answer itself, and so comes first in the report.
    leading: bool = False

    def caption(self, table: Findings) -> str:
        """What to conclude from it for this diagnosis, and then how to read it."""
        return f"{getattr(captions, self.name)(table)} {self.key}".strip()

    def draw(self, table: Findings, **options: Any) -> Any:
        """An ArviZ collection or a Matplotlib figure."""
        from bayesid.report import plots  # which takes seconds, and most runs draw nothing

        return getattr(plots, f"plot_{self.name}")(table, **options)


def _detail(check: str, key: str) -> Callable[[Findings], Any]:
    return lambda table: check in table.findings and table.findings[check].details.get(key)


def _entries(check: str, key: str) -> Callable[[Findings], bool]:
    return lambda table: any(table.entry(check, name).get(key) for name in table.rows)


def _paths(group: str) -> Callable[[Findings], bool]:
    return lambda table: table.paths is not None and group in table.paths.children


_SETS = (
    "The line is at the point. The shade covers the verified equivalent points, so the identified "
    "set is at least as wide, and each dashed line is a twin."
)
STABILITY_CAPTION = (
    "Draws from the prior, in the parameters that best tell where there is no unique stable "
    "solution. The region is shaded with the others at the posterior's centre, and they vary "
    "among the draws."
)
_PICTURES = (
    Picture(
        "learning_rate",
        "Learning curves",
        "Posterior precision on ever longer samples from the point. An identified parameter's "
        "ends with slope 1, and an unidentified one's with slope 0. Each title gives the final "
        "slope. A hollow mark comes from optimised draws on an expected sample, not from NUTS.",
        _detail("learning_rate", "sizes"),
        paged_by="learning_rate",
    ),
    Picture(
        "prior_posterior",
        "Priors over posteriors",
        "Each title gives the verdict, which no comparison of these two curves could.",
        lambda table: table.posterior,
        paged_by="prior_posterior",
    ),
    Picture(
        "stability",
        "Where the prior has no solution",
        STABILITY_CAPTION,
        _detail("prior_posterior", "causes_of_no_solution"),
    ),
    Picture(
        "prior_sensitivity",
        "Which priors move which estimates",
        "How far each posterior mean moves, in posterior sds, when one prior's mean rises by "
        "that prior's spread. Blank cells are below 0.1 or within Monte Carlo error of zero. "
        "On the right, an estimate that responds to the prior's power (beyond the line) but "
        "not to the likelihood's is left to the prior.",
        _entries("prior_sensitivity", "in_sds"),
    ),
    Picture(
        "singular_values",
        "Singular values",
        "Each one that is down at its rounding error is a direction that the data cannot see.",
        lambda table: any("rounding_errors" in x.details for x in table.findings.values()),
    ),
    Picture(
        "prior_share",
        "The prior's share",
        "How much of what is known after the sample still comes from the prior. Beyond the "
        "line, the parameter is weak.",
        _entries("strength", "prior_share"),
        leading=True,
    ),
    Picture(
        "calibration_sensitivity",
        "Which calibrated values move which estimates",
        "How far each maximum-likelihood estimate moves, in standard errors, when one "
        "calibrated value rises by 10% (of its gap to 1, if it is just below 1). "
        "Blank cells are below 0.05.",
        _entries("calibration_sensitivity", "per_step"),
    ),
    Picture(
        "near_twin",
        "The most different near-twin",
        "Responses to shocks of one standard deviation, at the point and in an economy that "
        "the sample could hardly tell from it.",
        _detail("near_twins", "most_different"),
    ),
    Picture(
        "ridge",
        "Equivalent values",
        "Each point on a curve, and each twin, gives the data the same distribution as the point "
        "that was checked.",
        telling_pairs,
        leading=True,
    ),
    Picture(
        "responses",
        "Impulse responses",
        f"To a shock of one sd, in period 1. {_SETS}",
        _paths("impulse_responses"),
        leading=True,
    ),
    Picture(
        "smoothed_variables",
        "Smoothed variables",
        f"Given all the data. {_SETS}",
        _paths("smoothed_variables"),
        leading=True,
    ),
    Picture(
        "smoothed_shocks",
        "Smoothed shocks",
        f"Given all the data. {_SETS}",
        _paths("smoothed_shocks"),
    ),
)
PICTURES = {picture.name: picture for picture in _PICTURES}
#: It needs the model as well as the diagnosis, so only `render` draws it.
EQUIVALENT_POINTS = Picture(
    "equivalent_points",
    "What the failure costs",
    "Two points that no sample can tell apart. They forecast the observables alike, but can differ "
    "in their responses to shocks, and in which shocks explain the past.",
    lambda table: table.equivalent_points,
)


def available(table: Findings) -> dict[str, Picture]:
    return {name: picture for name, picture in PICTURES.items() if picture.shows(table)}


def render(table: Findings, model: Model | None = None) -> list[tuple[Picture, list[bytes]]]:
    """Each picture that there is, as one page or more. Two equivalent points need the model."""
    drawn = [
        (picture, as_png(picture.name, *_pages(table, picture)))
        for picture in available(table).values()
    ]
    if model is not None and (other := _furthest_equivalent_point(table)):
        from bayesid.report.equivalent_points import plot_equivalent_points

        draw = partial(plot_equivalent_points, model, other, random_seed=0)
        drawn.append((EQUIVALENT_POINTS, as_png(EQUIVALENT_POINTS.name, draw, dots=80)))
    return sorted((item for item in drawn if item[1]), key=lambda item: not item[0].leading)


def as_png(name: str, *pages: Callable[[], Any], dots: int = _DOTS_AN_INCH) -> list[bytes]:
    """Each page draws a Matplotlib figure or an ArviZ collection. Empty if that fails."""
    files = []
    with drawing_style(name):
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
    names = [name for name in table.rows if table.entry(picture.paged_by or "", name)]
    most = _PANELS_A_PAGE
    if picture.name == "responses" and table.paths is not None:
        axes = table.paths["impulse_responses"].coords
        names = axes["variable"].values.tolist()[:_MOST_VARIABLES]
        most = max(most // len(axes["shock"]), 1)
    if len(names) <= most:
        return [partial(picture.draw, table)]
    size = math.ceil(len(names) / math.ceil(len(names) / most))
    starts = range(0, len(names), size)
    return [partial(picture.draw, table, var_names=names[i : i + size]) for i in starts]


@contextmanager
def drawing_style(name: str) -> Iterator[None]:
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
