"""From what a file says to a `Model`: its parameters, their values and their priors."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import sympy as sp

from bayesid.errors import InputError
from bayesid.model.calculus import substitute
from bayesid.model.formulas import formulas_of
from bayesid.model.model import Model
from bayesid.model.restrictions import Restrictions
from bayesid.model.symbols import corr_name, stderr_name
from bayesid.model.tape import names_in
from bayesid.readers.dynare.conditions import given_by
from bayesid.readers.dynare.contents import Contents
from bayesid.readers.dynare.declarations import PARAMETER, SHOCK, VARIABLE
from bayesid.readers.dynare.keywords import OCCBIN_FILTER, SIMULATIONS
from bayesid.readers.dynare.shocks import Pair
from bayesid.readers.dynare.system import ModelEquations
from bayesid.readers.dynare.traced_code import prior_restrictions
from bayesid.readers.dynare.workspace import NoValueYet, Skipped, Value
from bayesid.readers.saved_points import saved_point


def assemble(contents: Contents, system: ModelEquations, supplied: Mapping[str, float]) -> Model:
    names, entries = contents.names, contents.estimated.entries or {}
    shocks, estimated = contents.settled.shocks, contents.estimated
    contents.settled.fill_unknown(lambda name: name in system.equations.names or name in entries)
    _restore_correlations(contents)
    covariances = _fixed_covariances(contents)
    correlations = {p: v for p, v in shocks.all_correlations().items() if p not in covariances}
    for pair in estimated.pairs.values():
        if pair in correlations and correlations[pair].problem:
            del correlations[pair]  # the estimate replaces it
    pairs = {corr_name(*pair): pair for pair in correlations} | estimated.pairs
    mentioned = {*shocks.sizes, *estimated.sized, *(x for pair in pairs.values() for x in pair)}
    noisy = tuple(y for y in names.of_kind(VARIABLE) if y in mentioned)
    sizes = {
        stderr_name(name): shocks.sizes.get(name, shocks.any_size)
        for name in names.of_kind(SHOCK) + noisy
    }
    _refuse_clashes(contents, system, [*sizes, *pairs])
    values = {name: contents.settled.workspace.parameter(name) for name in names.of_kind(PARAMETER)}
    values |= sizes | {name: correlations.get(pair) for name, pair in pairs.items()}
    equations = system.equations
    known = {
        name: value
        for name, value in values.items()
        if value and (name not in equations.derived or name in equations.names)
    }
    calibration = {name: v.number for name, v in known.items() if math.isfinite(v.number)}
    tail = contents.options.number("prior_trunc", 0, 0.5) or 0.0
    if contents.model.regime and contents.estimation:
        contents.options.refuse_data("estimation", OCCBIN_FILTER, contents.estimation.where)
    model = Model(
        contents.path.stem,
        str(contents.path),
        equations,
        tuple(values),
        calibration,
        tuple(dict.fromkeys(contents.observables)),
        noisy,
        pairs,
        None if estimated.entries is None else tuple(entries),
        priors={name: prior for name, e in entries.items() if (prior := e.prior(name, tail))},
        initial=_initial_values(contents, calibration),
        bounds={name: e.bounds for name, e in entries.items() if any(map(math.isfinite, e.bounds))},
        trends=_trends(contents, system),
        estimation=replace(
            contents.options.estimation(contents.path.parent, contents.session),
            given=given_by(contents, system),
        ),
        tex_names=names.tex_names,
        long_names=names.long_names,
        declared_at={name: entry.where for name, entry in entries.items()} | names.places,
        covariances=covariances,
        computed_from={
            name: value.inputs - {name} for name, value in known.items() if value.inputs
        },
        formulas=formulas_of({name: value.written for name, value in known.items()}, calibration),
        matched_moments=contents.matched_moments,
        matched_irfs=contents.matched_irfs,
        reported=_reported(contents),
        read_point=saved_point,
        restrictions=replace(
            _code_restrictions(contents, system),
            responses=contents.bands.get("irf_calibration", ()),
            relative="irf_calibration" in contents.bands and contents.options.is_on("relative_irf"),
            moments=contents.bands.get("moment_calibration", ()),
        ),
    )
    contents.notes += _require_values(model, {p: v for p, v in known.items() if p not in supplied})
    for_helpers = contents.settled.workspace.used_supplies - set(model.parameters)
    for_helpers |= system.block.formulas.held.keys() if system.block else set()
    return model.set(**{name: x for name, x in supplied.items() if name not in for_helpers})


def _reported(contents: Contents) -> tuple[str, ...]:
    lists = (command.head.text.rpartition(")")[2] for command in contents.analyses)
    listed = dict.fromkeys(name for text in lists for name in re.findall(r"\w+", text))
    return tuple(name for name in listed if contents.names.kinds.get(name) == VARIABLE)


def _code_restrictions(contents: Contents, system: ModelEquations) -> Restrictions:
    """Those of `NAME_prior_restrictions.m`, and of the code for the steady state."""
    try:
        found = prior_restrictions(contents)
    except Skipped as error:
        found = Restrictions()
        contents.notes.append(
            f"{error.where}: {error.cause} So {contents.path.stem}_prior_restrictions.m is not "
            "applied, and the prior differs from Dynare's."
        )
    steady = system.block.requirements if system.block else []
    return replace(found, requirements=(*steady, *found.requirements))


def _initial_values(contents: Contents, calibration: Mapping[str, float]) -> dict[str, float]:
    """Under `use_calibration`, the calibration stands in where a line gives no initial value."""
    initial = {}
    for name, entry in (contents.estimated.entries or {}).items():
        if entry.initial is not None:
            initial[name] = entry.initial
        elif contents.options.is_on("use_calibration"):
            value = calibration.get(name, None if entry.table == "param_vals" else 0.0)
            is_size = entry.table in ("var_exo", "var_endo")
            if value is not None and not (is_size and value == 0 and entry.family == "inv_gamma1"):
                initial[name] = value
    return initial


def _restore_correlations(contents: Contents) -> None:
    """Once a size or a correlation is estimated, Dynare uses the correlations as they were given.

    It does so for the shocks and for the measurement errors separately.
    """
    shocks, estimated, kinds = contents.settled.shocks, contents.estimated, contents.names.kinds
    if contents.analysis is None or contents.analysis.keyword in SIMULATIONS:
        return
    rebuilt = {
        kinds[name] for name in [*estimated.sized, *(a for a, _ in estimated.pairs.values())]
    }
    for pair, value in shocks.stated.items():
        if kinds[pair[0]] in rebuilt and value.number != 0 and pair in shocks.covariances:
            del shocks.covariances[pair]
            shocks.correlations[pair] = value


def _fixed_covariances(contents: Contents) -> dict[Pair, float]:
    """Where a size is estimated, Dynare holds a given covariance fixed, not its correlation."""
    estimated = contents.estimated
    return {
        pair: value.required()
        for pair, value in contents.settled.shocks.covariances.items()
        if estimated.sized & {*pair} and pair not in estimated.pairs.values()
    }


def _refuse_clashes(contents: Contents, system: ModelEquations, generated: list[str]) -> None:
    for name in set(generated) & contents.names.kinds.keys():
        raise InputError(
            f"the name {name} is kept for the size or correlation of shocks.",
            "rename it in the file.",
            contents.names.places[name],
        )
    for name in contents.estimated.entries or ():
        if system.block and name in system.equations.derived:
            raise InputError(
                f"{name} is estimated, but {system.block.title} overwrites it here.",
                "remove it from estimated_params, or remove this line.",
                system.block.places[name],
            )


def _trends(contents: Contents, system: ModelEquations) -> dict[str, sp.Expr]:
    trends = {}
    for line in contents.trend_lines:
        name, tree = line.parse("growth").children
        system.builder.span = line
        trends[contents.names.require(line, name, VARIABLE)] = slope = system.builder.build(tree)
        if not names_in([slope]) <= {*contents.names.of_kind(PARAMETER)}:
            raise line.error("a trend can hold only parameters.", "remove the variables.", tree)
        if system.block and system.block.formulas.roots_in(
            substitute([slope], system.equations.substitutions)
        ):
            cause = "a trend cannot depend on a root of fzero or fsolve."
            raise line.error(cause, "give its growth a parameter of its own.", tree)
    return trends


def _require_values(model: Model, values: Mapping[str, Value]) -> Iterator[str]:
    """Stop at a needed value that is not known. Yield a warning where estimation replaces it."""
    needed = {name: v for name, v in values.items() if model.uses(name) or name in model.estimated}
    for name, value in needed.items():
        if value.problem is None:
            if math.isinf(value.number):
                cause = f"the value of {name} is infinite."
                raise InputError(cause, "look for a division by zero.", model.locate(name))
            continue
        if isinstance(value.problem, NoValueYet) and name in {*model.initial, *model.priors}:
            stand_in = "initial value" if name in model.initial else "prior's mean"
            yield (
                f"{value.problem.where}: {value.problem.cause} So {name} has no calibration, and "
                f"its {stand_in} is used in its place."
            )
            continue
        if not isinstance(value.problem, Skipped):
            raise value.problem
        affected = [other for other, v in needed.items() if v.problem is value.problem]
        listed = ", ".join(affected[:12]) + ", ..." * (len(affected) > 12)
        raise InputError(
            f"{value.problem.cause} It could set {listed}.",
            "write the values as numbers below it, or put the _results.mat of a Dynare run beside "
            f"the model, or pass them as in --set {name}=VALUE.",
            value.problem.where,
        )
