"""What can still be reported of the parameters and functions that are not identified."""

from typing import Any

import numpy as np

from bayesid.checks.finding import Verdict
from bayesid.diagnosis.steps import Context

#: The posterior draws whose identified sets are averaged. The mean of an end then has a quarter of
#: that end's posterior sd as its error.
_DRAWS = 16


def ranges_to_report(context: Context) -> list[dict[str, Any]]:
    """Their entries in the JSON: the identified sets, averaged over any posterior on data."""
    table = context.table
    failures = (Verdict.NOT_IDENTIFIED, Verdict.LOCALLY_IDENTIFIED)
    names = table.having(Verdict.NOT_IDENTIFIED)
    names += [name for name in table.functions if table.verdict(name) in failures]
    names = [name for name in names if name in table.identified_sets]
    draws = _draws(context)
    if not names or draws is None or not context.equivalent_set.verifier.is_first_order:
        return [
            {"name": name, "range": table.identified_set(name), "around": "the point", "draws": 1}
            | {"complete": table.identified_sets[name][2]}
            for name in names
        ]
    places = [i for i, name in enumerate(table.values) if name in names]
    found = []
    if places:
        *ends, complete = context.equivalent_set.ranges(lambda rows: rows[..., places], draws)
        means = (np.nansum(ends, axis=1) / (~np.isnan(ends)).sum(axis=1)).T.tolist()
        found += [(p, x, len(draws), complete) for p, x in zip(names, means, strict=False)]
    for name in names[len(places) :]:
        if (bands := table.functions[name].get("posterior", {})).get("range_of_means"):
            found.append((name, bands["range_of_means"], bands["sets"], bands["complete"]))
    keys = ("name", "range", "draws", "complete")
    return [dict(zip(keys, entry, strict=True)) | {"around": "the data"} for entry in found]


def _draws(context: Context) -> np.ndarray | None:
    """Draws given the user's data, unless their sets would differ in kind from the point's."""
    table = context.table
    if table.posterior is None or table.special_point or context.model.restrictions:
        return None
    tree, is_simulated = table.posterior
    is_across = any(point.other_regime for point in table.store.points)
    if is_simulated or is_across or tree.attrs["gates"] != "passed":
        return None
    draws = np.column_stack([tree["posterior"].dataset[p].values.ravel() for p in table.values])
    return draws[np.linspace(0, len(draws) - 1, _DRAWS).astype(int)]
