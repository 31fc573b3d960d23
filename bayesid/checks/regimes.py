"""The nearest rival across the determinacy boundary, which the other global checks do not cross.

For a determinate point the rivals are the model's sunspot forms, at values where it is
indeterminate. For a point with a sunspot they are the determinate values. Descents on the distance
in the sample look for the nearest, and one that comes to zero is verified in high precision.

Beyer and Farmer (2007), Testing for indeterminacy: an application to U.S. monetary policy: comment,
American Economic Review 97. Qu and Tkachenko (2017), Review of Economic Studies 84.
"""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NotRequired

import numpy as np

from bayesid.checks.contract import Cell, Check, Cost, Entry
from bayesid.checks.finding import Finding, Verdict, VerdictEntry
from bayesid.equivalence.admissible import Answer, admissibility, comparable_form
from bayesid.equivalence.comparison import UNDEFINED, EquivalentPoint, scales
from bayesid.equivalence.distance import process_of
from bayesid.equivalence.divergence import SIZE, distance_a_period, in_a_sample
from bayesid.equivalence.draws import far_flung, images, scattered
from bayesid.equivalence.ridge import Ridge
from bayesid.equivalence.sample_distance import AlongBoundary, SampleDistance
from bayesid.equivalence.store import verified
from bayesid.equivalence.verifier import Verifier, sunspot_form
from bayesid.errors import InputError, NotApplicable
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.model.sunspot_forms import sunspot_variables
from bayesid.model.symbols import stderr_name
from bayesid.numerics.budget import Budget, StoppedBy
from bayesid.numerics.least_squares import cost, largest, least_squares
from bayesid.observables.seam import differencing_notes
from bayesid.solution.first_order import NoUniqueSolution, moved_to, solve_first_order
from bayesid.support.formats import listed, percent

#: The descents' evaluations of the model, times the square of the number of its variables.
_EFFORT = 2e8
#: The most values that are drawn, and how many across the boundary are enough.
_DRAWS, _CROSSINGS = 1500, 60
#: The most sets of variables that are tried as carriers of the sunspots, and the most searched.
_MOST_TRIED, _MOST_FORMS = 40, 4
#: A descent that ends with smaller residuals may be a twin, and then is a doubt unless settled.
_PROMISING, _CONVINCING = 1e-5, 1e-8
_MOST_VERIFIED = 8
#: A parameter differs at a twin when it does by this share of its scale.
_MOVED = 1e-4


class RegimesEntry(VerdictEntry):
    #: Whether it differs at a verified twin across the boundary.
    twin: bool
    #: Its value at the nearest rival. A determinate one has none for a sunspot's parameters.
    rival: NotRequired[float]


@dataclass
class _Form:
    """A statement of the model that has a unique solution at values across the boundary."""

    #: Its point is one of those values.
    model: Model
    sunspots: tuple[str, ...]
    crossings: list[dict[str, float]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Rival:
    form: _Form
    values: dict[str, float]
    #: The distance in the sample, and the largest residual for one period.
    distance: float
    residual: float


def regimes(
    model: Model,
    *,
    periods: int | None = None,
    time_limit: float | None = None,
    random_seed: int | None = None,
) -> Finding:
    """Look for the nearest economy that needs a sunspot, or if the model has one, that does not.

    The estimated parameters move within their ranges, and a sunspot's size and loadings are free.
    A parameter is `locally identified` if it differs at a verified twin. Finding none is evidence
    and not proof, and says nothing of the point's own side, so the rest get no verdict.

    Parameters
    ----------
    model : Model
    periods : int, optional
        The sample length that nearness is judged for. By default the model's `nobs`, else 200.
    time_limit : float, optional
        Seconds, after which no more descents are made. By default there is none.
    random_seed : int, optional

    Returns
    -------
    Finding
        Its `details` hold the nearest `rival` with the variables that carry its `sunspots`, its
        `kl`, `sample_kl` and `power` as in `compare`, and whether it is an exact `twin`.

    Examples
    --------
    >>> model = bayesid.load("three_equation").fix("phi", "kappa", "phi_r", "phi_x")
    >>> found = bayesid.regimes(model, random_seed=1)
    >>> found.details["twin"], found.details["rival"]["phi_pi"] < 1
    (False, True)
    """
    if not has_equations(model.equations):
        raise NotApplicable(
            "sunspots are added to the model's equations, and this model has none.",
            "compare it with a model of the other regime, using `compare`.",
        )
    if given := model.estimation.conditions:
        raise NotApplicable(
            f"it compares spectra, and a sample with {given} has none.", "run it without them."
        )
    periods, rng = model.estimation.sample_length(periods), np.random.default_rng(random_seed)
    budget = Budget(time_limit=time_limit)
    search = _Search(model, periods, rng, budget)
    with budget.until_stopped(), np.errstate(all="ignore"):
        search.run()

    nearest = next(iter(search.twins), None) or min(
        search.rivals, key=lambda rival: rival.distance, default=None
    )
    details: dict[str, Any] = {
        **dict.fromkeys(("kl", "sample_kl", "power", "rival", "sunspots")),
        "twin": bool(search.twins),
        "periods": periods,
        "draws": search.draws,
        "crossings": search.crossings,
        "starts": search.starts,
        "complete": budget.stopped_by is None,
    }
    if nearest:
        details["rival"] = {_users(name): x for name, x in nearest.values.items()}
        details["sunspots"] = [_users(name) for name in nearest.form.sunspots]
        details |= {"kl": 0.0, "sample_kl": 0.0, "power": SIZE}
        if not search.twins:
            rival = process_of(moved_to(nearest.form.model, nearest.values), "rival")
            details["kl"] = distance_a_period(search.target, rival)
            details["sample_kl"], details["power"], _ = in_a_sample(search.target, rival, periods)
    parameters = {name: search.entry(name, nearest) for name in model.estimated}
    return Finding(
        "regimes",
        "global",
        parameters,
        details,
        (*differencing_notes(model), *_notes(search, details, budget.stopped_by)),
        stopped_by=budget.stopped_by,
        equivalents=verified(search.points, "regimes"),
    )


class _Search:
    """Whenever `run` is stopped, the attributes hold what was found so far."""

    def __init__(self, model: Model, periods: int, rng: np.random.Generator, budget: Budget):
        self.source, self.periods, self.budget, self.rng = model, periods, budget, rng
        own = comparable_form(model)
        self.own, self.target = replace(own, chosen=own.estimated), process_of(own)
        self.plain = sunspot_form(model, ())
        self.has_sunspot = bool(sunspot_variables(own))
        self.draws = self.crossings = self.starts = 0
        #: The values across the boundary that no form solves.
        self.uncovered = 0
        self.forms: list[_Form] = []
        self.rivals: list[_Rival] = []
        self.twins: list[_Rival] = []
        #: The twins as the verifier gave them.
        self.points: list[EquivalentPoint] = []
        self.doubts: list[_Rival] = []
        #: The ridge through the point, which is sought once there is a twin.
        self._ridge: Ridge | None = None
        self._judged: list[_Rival] = []
        self._tried: dict[tuple[str, ...], Model] = {}

    def run(self) -> None:
        for values in itertools.islice(self._crossings(), _CROSSINGS):
            self.crossings += 1
            if form := self._form_at(values):
                form.crossings.append(values)
            else:
                self.uncovered += 1
        distances, effort = {}, _EFFORT / len(self.own.equations.variables) ** 2
        for form in self.forms:
            form.model = moved_to(form.model, min(form.crossings, key=self._remoteness))
            share = self.budget.part(effort / len(self.forms))
            distance = SampleDistance(self.target, form.model, self.periods, share)
            units = scales(form.model) | scales(self.own)
            distance.scale = np.array([units[name] for name in form.model.estimated])
            distances[form.sunspots] = distance
            with share.until_stopped():
                starts = self._starts(form, distance)
                for batch in np.array_split(starts, 1 + len(starts) * len(distance.point) // 200):
                    self._descend(form, distance, batch)
            distance.budget = self.budget.part(effort / 4)
        self._verify()
        if not self.twins:
            for rival in sorted(self.rivals, key=lambda x: x.distance)[:2]:
                with self.budget.until_stopped():
                    self._refine(rival, distances[rival.form.sunspots])
            self._verify()

    def entry(self, name: str, nearest: _Rival | None) -> RegimesEntry:
        has_twin, ridge = any(name in self.moved(twin) for twin in self.twins), self._ridge
        entry: RegimesEntry = {"verdict": Verdict.INCONCLUSIVE, "twin": has_twin}
        if nearest and name in nearest.values:
            entry["rival"] = nearest.values[name]
        if has_twin:
            # A twin shows that it is not identified globally. The point itself must show the rest.
            if ridge and name in ridge.moving:
                return {**entry, "verdict": Verdict.NOT_IDENTIFIED}
            sees_gaps = self.own.missing or not self.source.missing
            if ridge and sees_gaps and not (ridge.is_singular and name in ridge.flat):
                return {**entry, "verdict": Verdict.LOCALLY_IDENTIFIED}
            reason = "it differs at a twin across the determinacy boundary, and may at one nearby"
        elif any(name in self.moved(doubt) for doubt in self.doubts):
            reason = "a possible twin across the determinacy boundary was not verified or refuted"
        else:
            return {**entry, "reason": "this check looks only across the determinacy boundary"}
        return {**entry, "reason": reason, "doubt": True}

    def moved(self, rival: _Rival) -> set[str]:
        """The parameters that differ there. Those of the point's own sunspot have no value."""
        point, scale = self.own.point, scales(self.own)
        return {
            name
            for name in self.own.estimated
            if name not in rival.values
            or abs(rival.values[name] - point[name]) > _MOVED * scale[name]
        }

    def _remoteness(self, values: Mapping[str, float]) -> float:
        point, scale = self.own.point, scales(self.own)
        return sum(abs(x - point[p]) / scale[p] for p, x in values.items() if p in scale)

    def _crossings(self) -> Iterator[dict[str, float]]:
        """Values in range that are on the other side of the boundary."""
        plain, scale, rng = self.plain, scales(self.plain), self.rng
        if not plain.estimated or not plain.equations.forward:
            return
        rows = [draw(plain, scale, _DRAWS // 2, rng) for draw in (scattered, far_flung)]
        for row in rng.permutation(np.vstack([*rows, images(plain, _DRAWS // 10, rng)]))[:_DRAWS]:
            self.budget.spend()
            self.draws += 1
            values = dict(zip(plain.estimated, row.tolist(), strict=True))
            if _determinacy(plain, values) == (
                "determinate" if self.has_sunspot else "indeterminate"
            ):
                yield values

    def _form_at(self, values: dict[str, float]) -> _Form | None:
        """The first that solves there. Any variables that the extra roots move can carry them."""
        for form in self.forms:
            if _determinacy(form.model, values) == "determinate":
                return form
        equations, carriers = self.plain.equations, list[str]()
        forward = [equations.variables[j] for j in equations.forward if j < len(equations.declared)]
        for added in [[]] if self.has_sunspot else [[y] for y in forward]:
            self.budget.spend()
            if (chosen := (*carriers, *added)) not in self._tried:
                if len(self.forms) == _MOST_FORMS or len(self._tried) == _MOST_TRIED:
                    return None
                self._tried[chosen] = sunspot_form(self.source, chosen)
            found = _determinacy(self._tried[chosen], values)
            if found == "determinate":
                self.forms.append(_Form(moved_to(self._tried[chosen], values), chosen))
                return self.forms[-1]
            if found == "indeterminate":  # it takes up one degree, and another is left
                carriers += added
        return None

    def _starts(self, form: _Form, distance: SampleDistance) -> np.ndarray:
        """Rows on the way to each crossing, half of them the best and half as they come."""
        rng, solution = self.rng, solve_first_order(self.own)
        names, origin = form.model.estimated, dict(self.own.point)
        for y in form.sunspots:  # the forecast errors start as those of the point
            impact = solution.impact[self.own.equations.variables.index(y)]
            shocks = zip(self.own.equations.shocks, impact, strict=True)
            origin |= {f"sunspot_{y}_{e}": loading for e, loading in shocks}
            size = np.linalg.norm(impact @ solution.innovation_root[: len(impact)])
            origin[stderr_name(f"sunspot_{y}")] = 0.3 * float(size) or 0.1
        here = np.array([origin[name] for name in names])
        there = np.array([[x.get(name, origin[name]) for name in names] for x in form.crossings])
        there = there[rng.integers(len(there), size=1500)]
        shares = rng.random((len(there), 1)) ** 0.5 * (
            rng.random(there.shape) < rng.uniform(0.1, 1.5, (len(there), 1))
        )
        rows = np.vstack([here + shares * (there - here), np.unique(there, axis=0)])
        is_added = np.array([name not in self.plain.estimated for name in names])
        spread = rng.choice([0, 0.3, 1], (len(rows), 1)) * rng.normal(size=rows.shape)
        rows *= np.where(is_added, np.where(distance.lower == 0, np.exp(spread), 1 + spread), 1)
        costs, count = cost(distance(rows)), int(np.clip(6000 / len(names) ** 2, 8, 32))
        solved = np.flatnonzero(np.isfinite(costs))
        best = solved[np.argsort(costs[solved])]
        return rows[list(dict.fromkeys(np.ravel([best[:count], solved[:count]], "F")))]

    def _refine(self, rival: _Rival, distance: SampleDistance) -> None:
        """The nearest often has a sunspot of size zero or is on the boundary."""
        sizes = [stderr_name(f"sunspot_{y}") for y in rival.form.sunspots]
        quiet = [x / 1000 if name in sizes else x for name, x in rival.values.items()]
        (row,) = self._descend(rival.form, distance, np.array([quiet]))
        if edge := AlongBoundary.next_to(distance, row):
            self._descend(rival.form, edge, edge.settled(row[None]))

    def _descend(self, form: _Form, distance: SampleDistance, starts: np.ndarray) -> np.ndarray:
        if not starts.size:
            return starts
        ends, gaps = least_squares(distance, starts)
        self.starts, residuals = self.starts + len(starts), largest(gaps) / self.periods**0.5
        for end, found, residual in zip(ends, distance.exact(ends), residuals, strict=True):
            values = distance.values(end)
            if np.isfinite(found) and admissibility(form.model, values).answer is Answer.ADMISSIBLE:
                self.rivals.append(rival := _Rival(form, values, found, residual))
                # Until it is judged, a convincing find is a doubt. Toward infinity a distance can
                # merely fade.
                if residual < _CONVINCING and not distance.is_far(end).any():
                    self.doubts.append(rival)
        return ends

    def _verify(self) -> None:
        # Among convincing finds, the one that is most like the point comes first.
        attempts, by_likeness = 0, sorted(self.rivals, key=lambda x: self._remoteness(x.values))
        for rival in sorted(by_likeness, key=lambda x: max(x.residual, _CONVINCING)):
            known = {name for twin in self.twins for name in self.moved(twin)}
            if rival.residual > _PROMISING or attempts == _MOST_VERIFIED:
                break
            # A function of the parameters may differ at one twin and not at another.
            if rival in self._judged or (len(self.twins) > 2 and self.moved(rival) <= known):
                continue
            attempts += 1
            self._judged.append(rival)
            found = self._verifier.verify(rival.values)
            if found is not None and rival in self.doubts:
                self.doubts.remove(rival)
            if isinstance(found, EquivalentPoint):
                self.twins.append(replace(rival, values=found.values, distance=0.0))
                self.points.append(found)
        if self.twins:
            with contextlib.suppress(*UNDEFINED):
                self._ridge = self._verifier.ridge

    @cached_property
    def _verifier(self) -> Verifier:
        return Verifier(self.source, self.budget)


def _determinacy(model: Model, values: Mapping[str, float]) -> str | None:
    """None where that is not known, or the model is undefined."""
    try:
        solve_first_order(model, values)
    except NoUniqueSolution as error:
        return error.determinacy
    except InputError:
        return None
    return "determinate"


def _users(name: str) -> str:
    """The stationary form renames an observable that has a measurement error."""
    return name.replace("true.", "")


def _notes(search: _Search, details: Mapping[str, Any], stopped_by: StoppedBy | None) -> list[str]:
    side = "determinate" if search.has_sunspot else "indeterminate"
    if not search.plain.equations.forward:
        return ["The model has no leads, so no values make it indeterminate."]
    notes = [f"It ran out of {stopped_by} before the search was done."] if stopped_by else []
    if not search.crossings:
        return notes or [
            f"None of {search.draws:,} draws from the estimated parameters' ranges makes the model "
            f"{side}. That is evidence, not proof."
        ]
    if details["rival"] is None:
        notes.append(
            f"The model is {side} at {search.crossings} of {search.draws:,} draws, but no rival "
            "there could be solved and compared with the point."
        )
    else:
        point, carriers = search.own.point, listed(details["sunspots"])
        values = listed(
            f"{name} = {x:.4g}"
            for name, x in details["rival"].items()
            if name not in point or f"{x:.4g}" != f"{point[name]:.4g}"
        )
        kind = f"with a sunspot on {carriers}" if carriers else "that is determinate"
        if details["twin"]:
            notes.append(f"An economy {kind} gives the data the same distribution: {values}.")
        else:
            power = percent(min(details["power"], 0.999))
            notes.append(
                f"The nearest economy {kind} that was found has {values}. Its distance in "
                f"{search.periods:,} periods is {details['sample_kl']:.3g}, and if it made them, "
                f"the best 5% test would reject the point in {power} of samples. Finding none "
                f"nearer from {search.starts} starts is evidence, not proof."
            )
    if search.uncovered and search.forms:
        notes.append(
            f"No sunspot form was found for {search.uncovered} of the {search.crossings} "
            "indeterminate draws, so values like those were not searched."
        )
    return notes


def _cell(entry: Entry) -> Cell:
    is_said = entry["verdict"] != Verdict.INCONCLUSIVE or entry.get("doubt")
    value = entry.get("rival")
    return Cell(str(entry["verdict"]) if is_said else "", "" if value is None else f"{value:.3g}")


REGIMES = Check(
    name="regimes",
    run=regimes,
    entry=RegimesEntry,
    cost=Cost.SEARCH,
    by_default=False,
    in_studies=False,
    scope="global",
    verifies=True,
    other_regimes=True,
    heading="regimes",
    cell=_cell,
    legend=lambda entries: (
        ["Regimes: the value at the nearest rival across the determinacy boundary."]
        * any("rival" in entry for entry in entries)
    ),
)
