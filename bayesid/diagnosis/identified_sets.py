"""Each parameter's least and greatest value over the points that are equivalent to the point."""

from dataclasses import replace

import numpy as np

from bayesid.checks.contract import Cost
from bayesid.checks.finding import Evidence, Verdict
from bayesid.diagnosis.steps import Context
from bayesid.diagnosis.verdicts import Findings

#: What the store names as the finder of the ends.
FINDER = "identified_set"


def with_identified_sets(context: Context) -> Findings:
    """The table with the sets, and with the points that attain their ends in its store."""
    table, sets = context.table, {}
    on_ridge = table.having(Verdict.NOT_IDENTIFIED)
    # The walks need the compiled solver, which the quick checks alone should not wait for.
    is_quick = all(check.cost == Cost.ALGEBRA for check in table.checks.values())
    if (on_ridge or table.twins) and ("conclusions" in context.options or not is_quick):
        found = dict(
            zip(table.values, context.equivalent_set.identified_sets(np.asarray), strict=True)
        )
        ends = [point for x in found.values() for point in (x.at_low, x.at_high)]
        table = replace(table, store=table.store.with_verified(ends, FINDER))
        # A twin may lie on a ridge of its own, along which its parameters go further.
        for name in (p for p in table.values if p in on_ridge or found[p].low < found[p].high):
            low, high = found[name].low, found[name].high
            sets[name] = low, high, found[name].complete and low < high
    for name, value in table.values.items():
        if name not in (*on_ridge, *sets):  # twins across the determinacy boundary widen it
            said = table.conclusion(name)
            is_sought = said.verdict != Verdict.INCONCLUSIVE and said.evidence != Evidence.LOCAL
            is_sought &= any(table.stopped_by(check) is None for check in context.global_checks)
            sets[name] = (
                value,
                value,
                is_sought or said.evidence in (Evidence.PROVED, Evidence.COMPUTED),
            )
    return replace(table, identified_sets={**table.identified_sets, **sets})
