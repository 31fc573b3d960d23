"""What can still be reported of the parameters and functions that are not identified."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesid.checks.contract import Cost
from bayesid.checks.finding import Verdict
from bayesid.diagnosis.steps import Context, as_observed
from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import NotApplicable
from bayesid.model.functions import Functions, read_functions
from bayesid.model.tape import names_in
from bayesid.observables.seam import stationary_form

_DRAWS, _MOST_COMPONENTS = 16, 3


def ranges_to_report(
    context: Context, groups: Sequence[Mapping[str, Any]], seconds: float
) -> list[dict[str, Any]]:
    """Their entries in the JSON. `groups` are a rank test's, of confounded parameters."""
    table, model, options = context.table, context.model, context.options
    failures = (Verdict.NOT_IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
    names = table.having(Verdict.NOT_IDENTIFIED)
    names += [name for name in table.functions if table.verdict(name) in failures]
    # The walks need the compiled solver, which the quick checks alone should not wait for.
    if not names or all(check.cost == Cost.ALGEBRA for check in table.checks.values()):
        return []
    if table.special_point or model.restrictions:
        raise NotApplicable("the point is special, or the prior has further restrictions.", "")
    if options["order"] != 1 or "restrictions" in options:
        raise NotApplicable("they are for first order, with nothing taken as known.", "")
    from bayesid.equivalence.ranges import identified_ranges

    texts = options.get("functions", {})
    functions = read_functions(model, texts)

    def quantities(points: np.ndarray) -> np.ndarray:
        every = np.concatenate([points, functions(points)], axis=-1)
        return every[..., [[*model.estimated, *texts].index(name) for name in names]]

    draws, source = _draws(table)
    try:
        found = identified_ranges(
            stationary_form(as_observed(model, options)),
            draws,
            quantities,
            _ridges(groups, functions),
            _other_components(table),
            time.monotonic() + seconds,
        )
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise NotApplicable(f"{error}.", "") from None
    shared = {"around": source, "draws": len(draws), "complete": found.complete}
    return [
        {"name": name, "range": [low, high], **shared}
        for name, low, high in zip(names, found.low.tolist(), found.high.tolist(), strict=True)
    ]


def _draws(table: Findings) -> tuple[np.ndarray, str]:
    if table.posterior is None or table.posterior[0].attrs["gates"] != "passed":
        return np.array([list(table.values.values())]), "the point"
    tree, simulated = table.posterior
    draws = np.column_stack([tree["posterior"].dataset[p].values.ravel() for p in table.values])
    thinned = draws[np.linspace(0, len(draws) - 1, _DRAWS).astype(int)]
    return thinned, "a simulated sample" if simulated else "the data"


def _ridges(
    groups: Sequence[Mapping[str, Any]], functions: Functions
) -> list[tuple[list[int], int]]:
    """Each group's members and dimension. Groups that share a function are walked as one."""
    ridges = [({*group["parameters"]}, len(group["fix"])) for group in groups]
    for expression in functions.expressions.values():
        used = names_in([expression])
        if shared := [ridge for ridge in ridges if ridge[0] & used]:
            joined = set().union(*(names for names, _ in shared)), sum(k for _, k in shared)
            ridges = [*(ridge for ridge in ridges if ridge not in shared), joined]
    return [(sorted(map(functions.free.index, names)), dimension) for names, dimension in ridges]


def _other_components(table: Findings) -> np.ndarray:
    """The twins, and one equivalent point for each other pattern of signs."""
    rows = [[point[p] for p in table.values] for point in (table.values, *table.equivalent_points)]
    by_signs = {tuple(np.sign(row)): row for row in reversed(rows)}
    del by_signs[tuple(np.sign(rows[0]))]
    twins = [[twin[p] for p in table.values] for twin in table.twins]
    chosen = [*twins[:_MOST_COMPONENTS], *list(by_signs.values())[:_MOST_COMPONENTS]]
    return np.array(chosen).reshape(len(chosen), len(table.values))
