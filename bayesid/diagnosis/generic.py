"""The verdicts at almost all points near the point, from a second diagnosis at a random one.

The rank tests give the local part of those verdicts. A twin can come and go where the rank does
not change: an MA(1) coefficient of 0 has none, and every value near it has one. So the point's
twins are followed to the random point, and the global checks are run there where the point is
special or where that is cheap.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from bayesid.checks.finding import Finding, Verdict
from bayesid.diagnosis.functions import with_functions
from bayesid.diagnosis.steps import Context, Failure, verifier_for, with_outcome
from bayesid.diagnosis.verdicts import Findings
from bayesid.equivalence.comparison import EquivalentPoint
from bayesid.equivalence.store import Store
from bayesid.model.model import Model
from bayesid.model.rule import has_equations
from bayesid.model.size import is_very_large
from bayesid.model.steady_state import is_searched
from bayesid.observables.problem import with_steady_state
from bayesid.solution.first_order import moved_to

#: With at most this many parameters, a global check takes well under a second.
_FEW = 8
#: How far from an ordinary point the random one lies, as a share of each value. A twin that only
#: comes within the bounds farther away says nothing of the points near this one.
_NEAR = 1e-3
#: The shares of the way to a rank test's generic point that are tried, for the same reason.
_SHARES = (0.03, 0.2)
#: A singular value that is not zero must be this large, or the global checks take it for a ridge.
_LEAST_SINGULAR_VALUE = 1e-5
#: The keys of a check's entry that make up its verdict.
_KEYS = ("verdict", "evidence", "reason", "doubt", "twin")


def with_generic_verdicts(context: Context) -> Findings:
    """The table with the generic verdicts of the global checks and of the learning rate."""
    table = context.table
    twins = table.store.twins(table.having(Verdict.NOT_IDENTIFIED), other_regimes=True)
    checks = context.global_checks if table.special_point else _worth_repeating(context)
    checks = [] if is_very_large(context.model) else checks
    regular = next(
        filter(None, (f.details.get("generic_point") for f in table.findings.values())), None
    )
    # Around a kink there is a generic point on each side, and no one of them speaks for all.
    if not any(map(table.generic, table.values)) or (table.special_point and not regular):
        return table
    if regular and "learning_rate" in table.findings:
        # Local verdicts are the same at every generic point, and are clearest at a far one.
        outcome = context.run("learning_rate", _at(context.model, regular))
        table = _with_generic_entries(table, "learning_rate", outcome)
    if not (checks or twins):
        return table

    model = _short_of(context, regular) if regular else _displaced(context.model)
    if is_searched(model.equations) and not is_searched(context.model.equations):
        checks = []  # without its closed form, they would search another model than at the point
    point = {name: model.point[name] for name in table.values}
    there = replace(table, values=point, findings={}, skipped={}, stopped={}, store=Store())
    outcomes = {check: context.run(check, model) for check in checks}
    for check, outcome in outcomes.items():
        there = with_outcome(there, check, outcome, model, context.options)
    # A search there can miss a twin that is known here.
    verifier = cache(lambda: verifier_for(model, context.options, context.budget))
    lost: set[str] = set()
    for twin in twins:
        if not (checks and all(there.store.moving(p) for p in twin.moved if p in point)):
            start = {
                p: x if p in twin.moved or p not in point else point[p]
                for p, x in twin.values.items()
            }
            found = verifier().verify(start)
            if not (isinstance(found, EquivalentPoint) or twin.other_regime):
                near = None if twin.levels is None else np.array(twin.levels)
                found = verifier().polish({p: start[p] for p in point}, near)
                if found is None:
                    lost.update(twin.moved)
            there = replace(there, store=there.store.with_verified([found], twin.found_by))
    there = with_functions(Context(model, _doubting(there, lost), context.options))
    for check, outcome in outcomes.items():
        table = _with_generic_entries(table, check, there.findings.get(check, outcome))
    table = replace(table, generic_point=point, generic_store=there.store, bugs=there.bugs)
    return table if table.special_point or not checks else _naming_coincidences(table, checks[0])


def _doubting(table: Findings, lost: Collection[str]) -> Findings:
    """A search that finds no twin says nothing where a known one could not be followed."""
    if not (search := table.findings.get("search")):
        return table
    reason = "its twin could be neither followed to a generic point nor ruled out there"
    doubt = {"verdict": Verdict.INCONCLUSIVE, "reason": reason, "doubt": True}
    open_ones = [p for p in lost if search.verdicts.get(p) == Verdict.IDENTIFIED]
    entries = {**search.parameters, **{p: {**search.parameters[p], **doubt} for p in open_ones}}
    search = replace(search, parameters=entries)
    return replace(table, findings={**table.findings, "search": search})


def _worth_repeating(context: Context) -> list[str]:
    """At a point whose rank is ordinary: the most decisive global check, or none."""
    model, table = context.model, context.table
    is_suspect = any(x == 0 or x in model.support(name) for name, x in table.values.items())
    has_twin = table.having(Verdict.LOCALLY_IDENTIFIED) and not table.store.points
    is_quick = len(table.values) <= _FEW and has_equations(model.equations)
    is_quick &= not model.estimation.conditions
    return context.global_checks[:1] if is_suspect or has_twin or is_quick else []


def _at(model: Model, values: Mapping[str, float]) -> Model:
    """A closed form of the steady state may hold only at the file's own values."""
    if has_equations(model.equations):
        model = with_steady_state(model)[0]
    return moved_to(model, values)


def _displaced(model: Model) -> Model:
    """The model at a random point very near its own, inside the bounds."""
    rng, values = np.random.default_rng(0), {}
    for name in model.estimated:
        x, (low, high) = model.point[name], model.support(name)
        # The step is small beside the distance to each bound, and to a unit root.
        distances = [abs(x) or 10, x - low, high - x, 100 * abs(1 - abs(x))]
        side = 1 if x == low else -1 if x == high else rng.choice([-1, 1])
        step = float(side * _NEAR * rng.uniform(0.5, 1) * min(filter(None, distances)))
        values[name] = _short_decimal(x, step)
    return _at(model, values)


def _short_of(context: Context, regular: Mapping[str, float]) -> Model:
    """The model at the nearest point, on the way to a generic one, that is clearly as regular."""
    table = context.table

    def toward(share: float) -> Model:
        values = {p: _short_decimal(x, share * (regular[p] - x)) for p, x in table.values.items()}
        return _at(context.model, values)

    expected = {p: x.verdict for p in table.values if (x := table.generic(p))}
    for model in map(toward, _SHARES):
        found = context.run("iskrev", model, functions=None)
        if isinstance(found, Finding) and all(found.verdicts[p] == x for p, x in expected.items()):
            rank, values = found.details["rank"], found.details["singular_values"]
            if min(values[:rank], default=1) > _LEAST_SINGULAR_VALUE:
                return model
    return toward(1.0)


def _short_decimal(value: float, step: float) -> float:
    """About `value + step`, with three digits of the step, so that the algebra stays exact."""
    return round(value + step, 2 - int(np.floor(np.log10(abs(step))))) if step else value


def _with_generic_entries(table: Findings, check: str, there: Finding | Failure) -> Findings:
    finding = table.findings[check]
    if isinstance(there, Failure):
        note = f"It did not run at a generic point nearby: {there.reason}"
        finding = replace(finding, notes=(*finding.notes, note))
        bugs = {f"{check} at a generic point": there.reason} if there.bug else {}
        return replace(
            table, findings={**table.findings, check: finding}, bugs={**table.bugs, **bugs}
        )

    def joined(own: Mapping, nearby: Mapping) -> dict:
        return {
            name: {
                **entry,
                **{f"generic_{k}": x for k, x in nearby.get(name, {}).items() if k in _KEYS},
            }
            for name, entry in own.items()
        }

    details = dict(finding.details)
    if "functions" in details:
        details["functions"] = joined(details["functions"], there.details.get("functions", {}))
    finding = replace(
        finding, parameters=joined(finding.parameters, there.parameters), details=details
    )
    return replace(table, findings={**table.findings, check: finding})


def _naming_coincidences(table: Findings, check: str) -> Findings:
    """Mark the point as special if a twin comes or goes beside it, although the rank stays."""
    pinned = {Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED}
    names = [
        p
        for p in table.values
        if (x := table.generic(p)) and {x.verdict, table.verdict(p)} == pinned
    ]
    if not names:
        return table
    phrases = list(_coincidences(table.values, names)) or [f"a coincidence in {', '.join(names)}"]
    finding = table.findings[check]
    finding = replace(finding, details={**finding.details, "special_point": phrases})
    return replace(table, findings={**table.findings, check: finding})


def _coincidences(point: Mapping[str, float], names: list[str]) -> Iterator[str]:
    yield from (f"{name} = 0" for name in names if point[name] == 0)
    yield from (f"{a} = {b}" for a, b in combinations(names, 2) if point[a] == point[b] != 0)
