"""The steps that follow the checks, and build on their findings and on the store."""

from dataclasses import replace

from bayesid.checks import call_with_options
from bayesid.checks.finding import Finding, Verdict
from bayesid.diagnosis.function_bands import with_bands
from bayesid.diagnosis.functions import with_functions
from bayesid.diagnosis.generic import with_generic_verdicts
from bayesid.diagnosis.identified_sets import with_identified_sets
from bayesid.diagnosis.remedies import with_advice_on_the_sample, with_remedies
from bayesid.diagnosis.remedies.conclusions import with_cures
from bayesid.diagnosis.responses import with_responses
from bayesid.diagnosis.steps import (
    Context,
    Step,
    as_observed,
    reason_for,
    run_check,
)
from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import InputError, NotApplicable
from bayesid.model.size import is_very_large
from bayesid.observables.pruned_rule import at_order
from bayesid.solution.first_order import moved_to


def _rates_across_modes(context: Context) -> Findings:
    table = context.table
    ladder, twins = table.findings.get("learning_rate"), table.twins
    if not (ladder and twins) or "mode_weights" in ladder.details:
        return table
    from bayesid.checks.learning import across_modes

    try:
        model = at_order(as_observed(context.model, context.options), context.options["order"])
        found = call_with_options(across_modes, model, ladder, twins, options=context.options)
    except NotApplicable as error:
        found = _with_note(ladder, f"There is no rate across the twins: {reason_for(error)}")
    return _with_finding(table, found)


def _floors(context: Context) -> Findings:
    table, ladder = context.table, context.table.findings.get("learning_rate")
    names = table.having(Verdict.NOT_IDENTIFIED)
    if not (ladder and names) or context.options.get("band"):
        return table
    from bayesid.checks.learning.ladder import as_sampled
    from bayesid.equivalence.floors import posterior_floors

    try:
        model = at_order(as_observed(context.model, context.options), context.options["order"])
        model = as_sampled(model)[0]
        floors = posterior_floors(model, random_seed=context.options["random_seed"])
    except NotApplicable as error:
        return _with_finding(table, _with_note(ladder, f"There are no floors: {reason_for(error)}"))
    entries = {
        name: {**entry, "floor": floors[name]} if name in floors and name in names else entry
        for name, entry in ladder.parameters.items()
    }
    return _with_finding(table, replace(ladder, parameters=entries))


def _strength_at_the_posterior(context: Context) -> Findings:
    """Weakness depends on the point, and the data may be far from the calibration."""
    strength, sampled = context.table.findings.get("strength"), context.table.posterior
    if not (strength and sampled) or sampled[1] or is_very_large(context.model):
        return context.table
    from bayesid.posterior.trees import centre_of

    draws = {name: sampled[0]["posterior"].dataset[name].values for name in context.table.values}
    try:
        centre = moved_to(context.model, centre_of(sampled[0], list(draws)))
        there = run_check(
            strength.check, centre, {**context.options, "functions": None, "checked": False}
        )
    except InputError as error:
        note = f"It was not judged at the posterior mean: {error.cause}"
        return _with_finding(context.table, _with_note(strength, note))
    entries = {
        name: {
            "prior_share": there.parameters[name].get("prior_share"),
            "weak": there.parameters[name].get("weak"),
            "leans_on": there.parameters[name].get("leans_on", []),
            "sds_from_posterior": float(abs(context.model.point[name] - x.mean()) / (x.std() or 1)),
        }
        for name, x in draws.items()
    }
    details = {**strength.details, "at_posterior": entries}
    return _with_finding(context.table, replace(strength, details=details))


def _with_note(finding: Finding, note: str) -> Finding:
    return replace(finding, notes=(*finding.notes, note))


def _with_finding(table: Findings, finding: Finding) -> Findings:
    return replace(table, findings={**table.findings, finding.check: finding})


#: In the order in which they run, before the posterior is waited for and after. Each reads what
#: those before it have added.
BEFORE_POSTERIOR: dict[str, Step] = {
    "the identified sets": with_identified_sets,
    "the functions at the twins": with_functions,
    "the generic verdicts": with_generic_verdicts,
    "the rates across the twins' modes": _rates_across_modes,
    "the floors": _floors,
    "the remedies": with_remedies,
}
AFTER_POSTERIOR: dict[str, Step] = {
    "the functions' bands": with_bands,
    "the responses": with_responses,
    "the strength at the posterior mean": _strength_at_the_posterior,
    "the remedies for weakness": with_advice_on_the_sample,
    "the cures for the functions": with_cures,
}
#: Those that run only if remedies are wanted.
REMEDIES = (with_remedies, with_advice_on_the_sample, with_cures)
