"""Why a parameter is weak: which others imitate it, and where its information comes from."""

from collections.abc import Mapping, Sequence
from itertools import batched, combinations
from typing import Any, TypedDict

import numpy as np

from bayesid.checks.strength.finite_sample import BANDS, SampleInformation
from bayesid.numerics.rank import Rank
from bayesid.observables.point import Point
from bayesid.support.formats import listed, percent

#: With more parameters than this, sets of three mimics are too many to try.
_MOST_FOR_TRIPLES = 80
#: A combination lists the weights from this size up.
_LEAST_WEIGHT = 0.05
_MOST_NOTES = 5
_BAND_WORDS = {
    "mean": "the means",
    "low": "low frequencies",
    "business_cycle": "business-cycle frequencies",
    "high": "high frequencies",
}


class Mimic(TypedDict):
    parameters: list[str]
    #: The cosine between this parameter's effect and the nearest that they can have together.
    collinearity: float


class Explanation(TypedDict):
    #: The best one, two and three, by their effects on the likelihood.
    mimics: list[Mimic]
    #: The same by their effects on the unscaled means, variances and first autocovariances.
    mimics_in_moments: list[Mimic]
    #: The parameter whose fixing would lower this one's standard error most.
    best_to_fix: str | None
    information_by_observable: dict[str, float] | None
    information_by_frequency: dict[str, float] | None


def explanations(
    point: Point,
    root: np.ndarray,
    sample: SampleInformation | None,
    covariance: np.ndarray,
    measured: np.ndarray,
    rank: Rank,
) -> list[Explanation]:
    """One for each parameter. Only those that are `measured` have information to trace.

    A parameter's marginal information is that along its column of the covariance: the direction in
    which the others make up for it as well as they can.
    """
    problem, places = point.problem, np.flatnonzero(measured)
    names, support = problem.model.estimated, rank.null_space != 0
    effective = ~support[:, support.sum(axis=0) == 1].any(axis=1)
    moments = 0 * root if problem.is_matched else _moments(point)
    mimics = (best_mimics(x * effective, names) for x in (root, moments))
    found = [
        Explanation(
            mimics=by_likelihood,
            mimics_in_moments=by_moments,
            best_to_fix=None,
            information_by_observable=None,
            information_by_frequency=None,
        )
        for by_likelihood, by_moments in zip(*mimics, strict=True)
    ]
    if not places.size:
        return found
    sd = np.sqrt(np.diag(covariance)[places])
    correlations = np.abs(covariance[np.ix_(places, places)] / np.outer(sd, sd) - np.eye(len(sd)))
    for i, shared in zip(places, correlations, strict=True):
        if shared.max() > 0.01:
            found[i]["best_to_fix"] = names[places[shared.argmax()]]
    # The sources are those of the spectrum.
    if sample is None or sample.has_gaps or problem.source.estimation.conditions:
        return found
    bands, rows = sample.sources(covariance[:, places] / sd)
    # The stationary form names what it derives from y as in `data.y`.
    series = [problem.model.observables[i].rpartition(".")[2] for _, i in problem.sampled]
    for i, by_band, by_row in zip(places, bands, rows, strict=True):
        found[i]["information_by_observable"] = _shares(series, by_row)
        if problem.period == 1:  # Gaps fold the frequencies onto each other.
            found[i]["information_by_frequency"] = _shares(BANDS, by_band)
    return found


def best_mimics(columns: np.ndarray, names: Sequence[str]) -> list[list[Mimic]]:
    """For each column, the sets of others that span it best. A larger set must do better."""
    lengths = np.linalg.norm(columns, axis=0)
    live = np.flatnonzero(lengths > 0)
    unit = columns[:, live] / lengths[live]
    gram, each = unit.T @ unit, np.arange(len(live))
    found: list[list[Mimic]] = [[] for _ in names]
    unexplained = np.ones(len(live))
    for size in range(1, min(len(live), 4 if len(live) <= _MOST_FOR_TRIPLES else 3)):
        best, chosen = np.zeros(len(live)), np.zeros((len(live), size), int)
        for sets in map(np.array, batched(combinations(each, size), 4000)):
            inner = gram[sets[:, :, None], sets[:, None, :]] + 1e-11 * np.eye(size)
            fits = (gram[sets] * (np.linalg.inv(inner) @ gram[sets])).sum(axis=1)
            np.put_along_axis(fits, sets, 0, axis=1)
            better = fits.max(axis=0) > best
            best[better], chosen[better] = (
                fits.max(axis=0)[better],
                sets[fits.argmax(axis=0)[better]],
            )
        for j in np.flatnonzero((1 - best < 0.99 * unexplained) & (unexplained > 1e-8)):
            members = [names[k] for k in live[chosen[j]]]
            found[live[j]].append(
                Mimic(parameters=members, collinearity=float(min(best[j], 1) ** 0.5))
            )
            unexplained[j] = 1 - best[j]
    return found


def extreme_combinations(
    covariance: np.ndarray, measured: np.ndarray, scales: Mapping[str, float]
) -> dict[str, Any]:
    """The first and last principal components of the estimates, each divided by its scale."""
    if not measured.any():
        return {"best_determined": None, "worst_determined": None}
    names, units = np.array(list(scales))[measured], np.array(list(scales.values()))[measured]
    variances, vectors = np.linalg.eigh(
        covariance[np.ix_(measured, measured)] / np.outer(units, units)
    )

    def component(j: int) -> dict[str, Any]:
        order = np.argsort(-np.abs(vectors[:, j]))
        weights = vectors[order, j] * np.sign(vectors[order[0], j])
        pairs = zip(names[order].tolist(), weights.tolist(), strict=True)
        return {
            "weights": {name: weight for name, weight in pairs if abs(weight) >= _LEAST_WEIGHT},
            "standard_error": float(np.sqrt(variances[j])),
        }

    # A restriction leaves a combination with no variance, which the data did not determine.
    first = int(np.argmax(variances > 1e-15 * variances[-1]))
    return {"best_determined": component(first), "worst_determined": component(-1)}


def why_weak(parameters: Mapping[str, Mapping[str, Any]], details: Mapping[str, Any]) -> list[str]:
    """A sentence for each of the weakest parameters, and one on the extreme combinations."""
    weak = [name for name, entry in parameters.items() if entry["weak"]]
    notes = []
    for name in sorted(weak, key=lambda name: -parameters[name]["prior_share"])[:_MOST_NOTES]:
        entry = parameters[name]
        close = next((x for x in entry["mimics"] if x["collinearity"] > 0.95), None)
        if entry["on_bound"]:
            note = f"{name} would be held by an end of its prior"
        elif entry["formula_holds"] is False:
            note = f"{name} is weak because its effect levels off over most of its prior's range"
        elif close:
            note = f"{name} is weak because {listed(close['parameters'])} can mimic it"
        elif (entry["collinearity"] or 0) > 0.95:
            note = f"{name} is weak because many others together can mimic it"
        else:
            note = f"{name} is weak because its effect is small beside its prior's range"
        sources = [
            f"{words.get(most := max(shares, key=shares.get), most)} ({percent(shares[most])})"
            for shares, words in (
                (entry["information_by_observable"], {}),
                (entry["information_by_frequency"], _BAND_WORDS),
            )
            if shares and len(shares) > 1
        ]
        notes.append(
            f"{note}. Its main sources: {' and '.join(sources)}." if sources else f"{note}."
        )
    if weak and details["best_determined"] != details["worst_determined"]:
        worst, best = (_as_sum(details[f"{x}_determined"]["weights"]) for x in ("worst", "best"))
        notes.append(f"In units of the priors, the worst determined is {worst}, the best {best}.")
    return notes


def _as_sum(weights: Mapping[str, float]) -> str:
    terms = [f"{'-' if w < 0 else '+'} {abs(w):.2f} {name}" for name, w in weights.items()]
    return " ".join(terms[:4] + (["+ ..."] if terms[4:] else [])).removeprefix("+ ")


def _moments(point: Point) -> np.ndarray:
    """The Jacobian in which Dynare's `identification(advanced=1)` looks for collinearity."""
    first, units = point.evaluations[0], point.units
    system = first.system.in_units(1 / units)
    parts = [system.variance[np.triu_indices(len(units))], system.autocovariances([1])]
    parts += [first.mean * units] if first.mean.value.size else []
    return np.vstack([first.jacobian(part) for part in parts])


def _shares(labels: Sequence[str], amounts: np.ndarray) -> dict[str, float] | None:
    total, shares = amounts.sum(), dict.fromkeys(labels, 0.0)
    if not total > 0:
        return None
    for label, amount in zip(labels, amounts, strict=True):
        shares[label] += float(amount / total)
    return shares
