"""The plots as PNG files for the report, in one colour-blind safe style whatever the user's."""

import importlib
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import BayesidWarning
from bayesid.model.model import Model
from bayesid.report.draws import rank_tests, telling_pairs

KINDS = ("learning_rate", "prior_posterior", "ridge", "singular_values")
#: Okabe and Ito's palette.
_COLOURS = ("#0072B2", "#C04A00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442")
#: More panels than this do not fit a printed page.
_PANELS_A_PAGE = 36
_DOTS_AN_INCH = 140


def available(diagnosis: Findings) -> list[str]:
    there = {"ridge": telling_pairs(diagnosis), "singular_values": rank_tests(diagnosis)}
    return [kind for kind in KINDS if there.get(kind, kind in diagnosis.findings)]


def plot_named(kind: str) -> Callable[..., Any]:
    """Imported only when needed, since ArviZ's plots take seconds to load."""
    return getattr(importlib.import_module("bayesid.report.plots"), f"plot_{kind}")


def render(diagnosis: Findings) -> dict[str, list[bytes]]:
    """Each picture that there is, as one page or more."""
    drawn = {}
    for kind in available(diagnosis):
        with _drawing(kind):
            collections = (plot_named(kind)(diagnosis, **page) for page in _pages(diagnosis, kind))
            drawn[kind] = [_png(collection.get_viz("figure")) for collection in collections]
    return drawn


def side_by_side(diagnosis: Findings, model: Model | None) -> dict[str, list[bytes]]:
    """What the failure costs: responses, histories and forecasts at an equivalent point."""
    on_ridge = (test.get("equivalent_point") for test in rank_tests(diagnosis).values())
    other = next(filter(None, [*diagnosis.twins, *on_ridge]), None)
    if model is None or other is None:
        return {}
    from bayesid.report.equivalent_points import plot_equivalent_points

    drawn = {}
    with _drawing("equivalent_points"):
        drawn["equivalent_points"] = [_png(plot_equivalent_points(model, other, random_seed=0), 80)]
    return drawn


def _pages(diagnosis: Findings, kind: str) -> list[dict[str, Any]]:
    names = [name for name in diagnosis.rows if diagnosis.entry(kind, name)]
    if len(names) <= _PANELS_A_PAGE:
        return [{}]
    count = -(-len(names) // _PANELS_A_PAGE)
    size = -(-len(names) // count)
    return [{"var_names": names[i : i + size]} for i in range(0, len(names), size)]


@contextmanager
def _drawing(kind: str) -> Iterator[None]:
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
    except Exception as error:
        warnings.warn(f"The picture {kind} is left out: {error!r}", BayesidWarning, stacklevel=1)
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)


def _png(figure: Any, dots: int = _DOTS_AN_INCH) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dots)
    return file.getvalue()
