"""What the three rank tests report, in one form."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayesid.checks.finding import Finding, Verdict, VerdictEntry
from bayesid.checks.rank.special_points import Surroundings, surroundings
from bayesid.checks.rank.verdicts import (
    LocalVerdicts,
    Test,
    function_entries,
    judge,
    judge_function,
)
from bayesid.equivalence.continuation import Continuation, trace_curve
from bayesid.errors import InputError
from bayesid.model.functions import read_functions
from bayesid.numerics.rank import Rank
from bayesid.observables.point import Point
from bayesid.observables.prior_draws import draw_prior
from bayesid.observables.problem import RankProblem

#: The most confounded sets whose curves are traced. A large model can have hundreds.
_MOST_CURVES = 8


def rank_finding(
    check: str,
    point: Point,
    rank: Rank,
    test: Test,
    figures: dict[str, Any],
    prior_draws: int,
    random_seed: int | None,
    functions: Mapping[str, str] | None,
    generic: bool,
    curves: bool = False,
) -> Finding:
    """Judge `rank`, which is `test(point)`. `figures` are the test's entries in the JSON."""
    problem, names = point.problem, point.problem.model.estimated
    if prior_draws < 0:
        raise InputError(f"cannot take {prior_draws} prior draws.", "give 0 or more.")
    judgement = judge(point, rank, test)
    parsed = read_functions(problem.source, functions).expressions
    around = Surroundings([], [])
    if generic:
        around = surroundings(point, rank, judgement, test, bool(functions))

    def named(places: Iterable[int]) -> list[str]:
        return [names[i] for i in places]

    groups = [group for group in judgement.groups if judgement.moves[group.members].any()]
    sets = [s for group in groups for s in group.sets if judgement.moves[s].all()]
    parameters: dict[str, dict[str, Any]] = {
        name: {**_entry(judgement, i), **_generic([_entry(x, i) for _, x in around.generic])}
        for i, name in enumerate(names)
    }
    details = {
        **rank.summary(),
        "order": problem.order,
        "moments": problem.moments,
        "means": not problem.source.estimation.prefilter,
        "sets": [named(s) for s in sets],
        "no_effect": named(s[0] for s in sets if len(s) == 1),
        "groups": [{"parameters": named(g.members), "fix": named(g.pivots)} for g in groups],
        "equivalent_point": judgement.equivalent_point,
        **rank.evidence(),
        **figures,
    }
    if around.coincidences:
        details["special_point"] = around.coincidences
        if len(around.generic) == 1:
            details["generic_point"] = {name: around.generic[0][0].point[name] for name in names}
    if problem.model.missing:
        details["missing_data"] = True
    if functions:
        details["functions"] = function_entries(problem.source, functions, parsed, judgement)
        for name, entry in details["functions"].items():
            entry |= _generic([judge_function(at, parsed[name], x) for at, x in around.generic])
    if curves:
        details["curves"] = _curves(Continuation(point), [s for s in sets if len(s) > 1])
    if prior_draws:
        details["prior"], shares = _across_prior(problem, test, prior_draws, random_seed)
        for name, share in zip(names, shares, strict=True):
            parameters[name]["share_identified"] = share
    notes = _notes(problem, parameters, details, judgement)
    found = tuple(x.stored(point, check) for x in judgement.equivalents)
    return Finding(check, "local", parameters, details, notes, equivalents=found)


def _entry(judgement: LocalVerdicts, i: int) -> VerdictEntry:
    if judgement.moves[i]:
        return {"verdict": Verdict.NOT_IDENTIFIED}
    if judgement.identified[i]:
        return {"verdict": Verdict.IDENTIFIED}
    return {"verdict": Verdict.INCONCLUSIVE, "reason": judgement.reason}


def _generic(entries: list[VerdictEntry]) -> dict[str, Verdict]:
    """Known only where the random points nearby agree on a verdict."""
    verdicts = {entry["verdict"] for entry in entries}
    known = len(verdicts) == 1 and Verdict.INCONCLUSIVE not in verdicts
    return {"generic_verdict": verdicts.pop()} if known else {}


def _curves(continuation: Continuation, sets: list[list[int]]) -> list[dict[str, list[float]]]:
    return [trace_curve(continuation, members, len(sets)) for members in sets[:_MOST_CURVES]]


def _across_prior(
    problem: RankProblem, test: Test, count: int, random_seed: int | None
) -> tuple[dict[str, Any], list[float | None]]:
    """A random draw is a regular point, so its rank needs no walk."""
    names = problem.model.estimated
    draws = draw_prior(problem.model, count, np.random.default_rng(random_seed))
    ranks = []
    for values in draws.values:
        try:
            ranks.append(test(Point(problem.at(dict(zip(names, values.tolist(), strict=True))))))
        except (InputError, np.linalg.LinAlgError):
            continue
    clear = [rank for rank in ranks if rank.clear]
    found, times = np.unique([rank.rank for rank in clear], return_counts=True)
    summary = {
        "draws": count,
        "inconclusive": count - len(clear),
        "rejected_share": float(draws.rejected_share),
        "ranks": {str(rank): int(n) for rank, n in zip(found, times, strict=True)},
    }
    if not clear:
        return summary, [None] * len(names)
    return summary, np.mean([~rank.involved for rank in clear], axis=0).tolist()


def _special_note(parameters: Mapping[str, Mapping[str, Any]], coincidences: list[str]) -> str:
    generic = {name: entry.get("generic_verdict") for name, entry in parameters.items()}
    parts = [
        f"{', '.join(names)} {words}"
        for verdict, words in ((Verdict.NOT_IDENTIFIED, "not identified"), (None, "undecided"))
        if (names := [name for name in generic if generic[name] == verdict])
    ]
    if Verdict.IDENTIFIED in generic.values():
        parts.append("the rest identified" if parts else "all identified")
    return f"The point is special: {', '.join(coincidences)}. Near it: {'; '.join(parts)}."


def _notes(
    problem: RankProblem,
    parameters: Mapping[str, Mapping[str, Any]],
    details: dict[str, Any],
    judgement: LocalVerdicts,
) -> tuple[str, ...]:
    notes = []
    if details["rank"] < details["required"]:
        notes.append(f"Rank {details['rank']} of {details['required']}.")
    if details["no_effect"]:
        used = "these moments" if problem.is_matched or problem.order > 1 else "the observables"
        notes.append(f"No effect on {used} here: {', '.join(details['no_effect'])}.")
    for group in details["groups"]:
        if len(group["parameters"]) > 1:
            notes.append(
                f"Confounded: {', '.join(group['parameters'])}. "
                f"Fix {len(group['fix'])} of them, such as {', '.join(group['fix'])}."
            )
    if not judgement.decided.all():
        notes.append(f"Inconclusive: {judgement.reason}.")
    if "special_point" in details:
        notes.append(_special_note(parameters, details["special_point"]))
    notes += problem.notes
    if problem.is_matched:
        notes.append(f"Only the statistics in {problem.moments} are used.")
    elif problem.is_pruned and judgement.moves.any():
        used = "means and autocovariances" if details["means"] else "autocovariances"
        notes.append(
            f"This rests on the {used} of the pruned solution at order {problem.order}. "
            "Higher moments may identify more."
        )
    elif problem.moments == "mean_only" and not details["means"]:
        notes.append("The second order adds only to the means, which are not used here.")
    elif problem.moments == "mean_only" and judgement.moves.any():
        notes.append("At second order only the mean is added: higher moments may identify more.")
    if prior := details.get("prior"):
        full = prior["ranks"].get(str(details["required"]), 0)
        doubt = f", and {prior['inconclusive']} are inconclusive" * bool(prior["inconclusive"])
        notes.append(f"The rank is full at {full} of {prior['draws']} prior draws{doubt}.")
    return tuple(notes)
