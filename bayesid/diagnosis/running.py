"""Running the checks, the cheapest first, and then the steps that build on their findings.

The steps are recorded in one fixed order, wherever they ran and whichever ended first.
"""

import math
import secrets
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

from bayesid.checks import CHECKS, check_named
from bayesid.checks.contract import Cost
from bayesid.checks.finding import Finding
from bayesid.conclusions.quantities import read_conclusions
from bayesid.diagnosis.follow_ups import AFTER_POSTERIOR, BEFORE_POSTERIOR, REMEDIES
from bayesid.diagnosis.provenance import provenance_of
from bayesid.diagnosis.remedies import require_possible_size
from bayesid.diagnosis.steps import Context, Failure, as_observed, attempt, run_check, with_outcome
from bayesid.diagnosis.verdicts import Findings
from bayesid.equivalence.distance import frequencies_of
from bayesid.errors import BayesidWarning, InputError, NotApplicable
from bayesid.likelihood.operations import data_or_default
from bayesid.likelihood.structure import require_observables
from bayesid.likelihood.witness import witness
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name
from bayesid.numerics.budget import Budget, StoppedBy
from bayesid.observables.problem import MATCHED, rank_problem, require_known_moments
from bayesid.observables.seam import solution_at, stationary_form
from bayesid.posterior.effort import Effort, Progress
from bayesid.posterior.trees import open_estimate
from bayesid.readers.data.observations import with_sample
from bayesid.support.files import plain
from bayesid.support.processes import Task, Tell

_POSTERIOR = "prior_posterior"
#: A point with less of its prior than this beyond it is nearly 4 sds out, and gets a caution.
_FAR_TAIL = 1e-4


class Run:
    """A diagnosis in the making. Whenever it is stopped, `diagnosis` holds all that finished."""

    def __init__(
        self,
        model: Model,
        data: Any,
        checks: Sequence[str] | None,
        remedies: bool,
        progress: Callable[[str], AbstractContextManager[Progress]],
        estimate: Any = None,
        **settings: Any,
    ) -> None:
        _require_model(model)
        self.checks, self._progress = _chosen(checks), progress
        given = _given(
            {**settings, "order": model.order if (x := settings["order"]) is None else x}
        )
        _require_checkable(model, given)
        observations = data_or_default(model, data)
        if observations is not None:
            model = with_sample(model, observations)
        self.model = model
        asked = given.pop("functions", None)
        solved_to = given["order"] if given.get("moments", "all") == "all" else 1
        functions = read_conclusions(as_observed(model, given), asked, observations, solved_to)
        own_periods = None if observations is None else len(observations.values)
        self.options: dict[str, Any] = given | {
            "data": observations,
            "periods": model.estimation.sample_length(given.get("periods", own_periods)),
            "curves": any(check_named(name).cost == Cost.SAMPLING for name in self.checks),
        }
        if asked:
            self.options |= {"conclusions": functions, "functions": functions.plain or None}
            given["functions"] = functions.texts
        if estimate is not None:
            self.options["estimate"] = open_estimate(
                estimate, as_observed(model, given), observations
            )
            self.checks, given["reused"] = _chosen([*self.checks, "prior_posterior"]), True
        self._tasks: dict[str, Task[dict[str, Finding | Failure]]] = {}
        self._shared: dict[str, Any] = {}
        #: The outcomes of checks that ran before their turn.
        self._early: dict[str, Finding | Failure] = {}
        steps = (BEFORE_POSTERIOR | AFTER_POSTERIOR).items()
        self._later = {title: step for title, step in steps if remedies or step not in REMEDIES}
        by_cost = sorted(self.checks, key=lambda name: check_named(name).cost)
        last = [x for x in by_cost if x == _POSTERIOR or "posterior" in check_named(x).needs]
        order = [*(x for x in by_cost if x not in last), *BEFORE_POSTERIOR, *last, *AFTER_POSTERIOR]
        testimony = witness(model)
        cautions = _cautions(model) + _at_prior_mean(model, self.options)
        for caution in cautions:
            warnings.warn(caution, BayesidWarning, stacklevel=3)
        self.diagnosis = Findings(
            model.name,
            {name: model.point[name] for name in model.estimated},
            {},
            {},
            provenance_of(model, observations, given | {"checks": self.checks}),
            _names(model, model.long_names, "size of {}"),
            _names(model, model.tex_names, r"\sigma_{{{}}}"),
            {
                name: {"expression": functions.texts[name], "value": float(value)}
                for name, value in zip(functions.names, functions.values, strict=True)
            },
            cautions=cautions,
            witness=testimony._asdict() if testimony else None,
            unfinished=[x for x in order if x in by_cost or x in self._later],
        )

    def resume(self, earlier: Findings) -> list[str]:
        """Take over the checks that a partial run of the same question finished, and name them."""
        if not earlier.unfinished or _question(earlier) != _question(self.diagnosis):
            return []
        finished = earlier.findings.keys() - set(earlier.unfinished)
        kept = [step for step in self.diagnosis.unfinished if step in finished]
        for check in kept:
            self._record(check, earlier.findings[check])
        return kept

    @contextmanager
    def sampling_meanwhile(self) -> Iterator[None]:
        """Start the slow checks now, on the cores that the other checks leave idle.

        An interrupt of the block is recorded for each check that it cuts short.
        """
        waiting = [check_named(c) for c in self.checks if c in self.diagnosis.unfinished]
        with ExitStack() as stack:
            try:
                for check in waiting if len(waiting) > 1 else ():
                    if check.apart:
                        task = Task(partial(self._relaying, check.name), check.name != _POSTERIOR)
                        self._tasks[check.name] = stack.enter_context(closing(task))
                yield
            except KeyboardInterrupt:
                self._record_interrupt()
                raise

    def steps(self) -> Iterator[str]:
        """Take each step that is still to do, and then yield its name."""
        pools = ThreadpoolController()  # finding the libraries takes longer than many a step
        for title in list(self.diagnosis.unfinished):
            with self._progress(title) as progress, pools.limit(limits=1):
                self._record(title, attempt(partial(self._step, title, progress)))
            yield title

    def _step(self, title: str, progress: Progress) -> Finding | Findings | Failure:
        options = self.options | {"progress": progress}
        if title in self._later:
            context = Context(self.model, self.diagnosis, options, self._shared)
            table, by = self._later[title](context), context.budget.stopped_by
            return replace(table, stopped={**table.stopped, title: by}) if by else table
        if title in self._early:
            return self._early[title]
        options["twins"] = self.diagnosis.twins
        if title not in self._tasks:
            return self._run(title, self.diagnosis.findings, options)
        self._run_early(options)
        outcomes = self._tasks[title].result(lambda call: getattr(progress, call[0])(*call[1:]))
        found = outcomes[title]
        # It began before any twin was known, and may now have to cover their modes too.
        if options["twins"] and check_named(title).takes("twins") and isinstance(found, Finding):
            found = self._run(title, {}, options | {"earlier": found})
        self._early |= outcomes if found is outcomes[title] else {}
        return found

    def _run(
        self, check: str, earlier: Mapping[str, Finding | Failure], options: Mapping[str, Any]
    ) -> Finding | Failure:
        if "posterior" in check_named(check).needs:
            posterior = earlier.get(_POSTERIOR)
            if not (isinstance(posterior, Finding) and posterior.posteriors):
                return Failure("there is no posterior. Fix: see why prior_posterior gave none.")
            options = {**options, "posterior": posterior}
        return attempt(partial(run_check, check, self.model, options))

    def _run_early(self, options: Mapping[str, Any]) -> None:
        """Rather than wait for a task, run the checks that need nothing from it."""
        for name in filter(self.checks.__contains__, self.diagnosis.unfinished):
            if not (name in (*self._tasks, *self._early) or "posterior" in check_named(name).needs):
                self._early[name] = self._run(name, {}, options)

    def _relaying(self, check: str, tell: Tell) -> dict[str, Finding | Failure]:
        """The posterior's task goes on to the checks that use it, with their libraries loaded."""
        options = self.options | {"progress": _Relay(tell)}
        outcomes: dict[str, Finding | Failure] = {}
        needing = [x for x in self.checks if "posterior" in check_named(x).needs]
        with threadpool_limits(1):
            for name in [check, *needing] if check == _POSTERIOR else [check]:
                outcomes[name] = self._run(name, outcomes, options)
        return outcomes

    def _record(self, title: str, outcome: Finding | Findings | Failure) -> None:
        table = with_outcome(self.diagnosis, title, outcome, self.model, self.options)
        in_order = {name: table.findings[name] for name in self.checks if name in table.findings}
        self.diagnosis = replace(table, findings=in_order)

    def _record_interrupt(self) -> None:
        """A task may have ended before its turn came, and its finding is then kept."""
        for check in self.checks:
            if check in self.diagnosis.unfinished and check not in self.diagnosis.findings:
                if (task := self._tasks.get(check)) and task.has_result():
                    self._early |= task.result()
                self._record(check, self._early.get(check, Failure.stopped(StoppedBy.INTERRUPT)))


class _Relay(Progress):
    """Passes a task's progress on, as the name of a method and its arguments."""

    def __init__(self, tell: Tell) -> None:
        self._tell, self._last = tell, dict[int, tuple[str, int, int]]()

    def __call__(self, label: str, chain: int, done: int, total: int) -> None:
        if self._last.get(chain) != (label, done, total):
            self._last[chain] = label, done, total
            self._tell(("__call__", label, chain, done, total))

    def status(self, text: str) -> None:
        self._tell(("status", text))

    def expect(self, seconds: float) -> None:
        self._tell(("expect", seconds))


def _require_model(model: Any) -> None:
    if isinstance(model, Model):
        return
    if any(kind.__module__.startswith("pymc.") for kind in type(model).__mro__):
        raise InputError(
            "this is a PyMC model, and `diagnose` takes a DSGE or state-space model.",
            "call `bayesid.diagnose_pymc(build, simulate)`, where `build(data)` makes this model.",
        )
    raise InputError(f"{model!r:.80} is not a model.", "pass `bayesid.load(path_or_name)`.")


def _chosen(checks: Sequence[str] | None) -> list[str]:
    if checks is None:
        return [name for name in CHECKS if check_named(name).by_default]
    names = [checks] if isinstance(checks, str) else list(checks)
    for name in names or [""]:
        if name not in CHECKS:
            raise InputError(f"{name!r} is not a check.", f"choose from {', '.join(CHECKS)}.")
    if any("posterior" in check_named(name).needs for name in names):
        names.append("prior_posterior")
    return [name for name in CHECKS if name in names]


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, in one form, with a seed."""
    restrictions, seed = settings["restrictions"], settings["random_seed"]
    tidied = {
        **settings,
        "responses": None if settings.get("responses", True) else False,
        "functions": settings["functions"] or None,
        "restrictions": [restrictions] if isinstance(restrictions, str) else restrictions or None,
        "random_seed": secrets.randbelow(2**31) if seed is None else seed,
    }
    if frequencies_of(settings.get("band"))[0] > 0:  # the means lie at frequency zero
        tidied["means"] = False
    return {key: value for key, value in tidied.items() if value is not None}


def _require_checkable(model: Model, options: Mapping[str, Any]) -> None:
    """Refuse at once what would otherwise be refused only after the first checks."""
    order, moments = options["order"], options.get("moments", "all")
    require_known_moments(order, moments)
    Budget(time_limit=options.get("time_limit"))
    if options.get("prior_draws", 0) < 0:
        raise InputError("prior_draws cannot be negative.", "give 0 or more.")
    if "sizes" in options:
        from bayesid.checks.learning import checked_sizes

        checked_sizes(options["sizes"])
    if "draws" in options:
        Effort(options["draws"]).require_room(len(model.estimated))
    require_observables(model)
    if not model.estimated:
        raise InputError("no parameter is left to check.", "fix fewer, or --estimate some.")
    try:
        solution_at(model)
    except InputError:  # a drift leaves no steady state, but its differences have one
        solution_at(stationary_form(model, near_point=True))
    if "restrictions" in options or moments in MATCHED:
        restrictions = options.get("restrictions", ())
        with suppress(NotApplicable):  # each rank test then says why it does not apply
            rank_problem(model, order, options["means"], restrictions, moments=moments)
    require_possible_size(model, options.get("observable_sets"))


def _cautions(model: Model) -> list[str]:
    outside, remote = [], []
    for name in model.estimated:
        value, prior = model.point[name], model.priors.get(name)
        low, high = model.support(name)
        if not low <= value <= high or (prior and not prior.log_density(value) > -math.inf):
            outside.append(f"{name} = {value:g}")
        elif prior and low < value < high:
            share = prior.cdf(np.array([value]))[0]
            remote += [f"{name} = {value:g}"] if min(share, 1 - share) < _FAR_TAIL else []
    advice = "The verdicts are about this point. --at prior-mean or --set takes another."
    places = {"outside its own prior or bounds": outside, "far in its prior's tail": remote}
    return [
        f"The point lies {x}: {', '.join(names)}. {advice}" for x, names in places.items() if names
    ]


def _at_prior_mean(model: Model, options: Mapping[str, Any]) -> list[str]:
    """Whether the local verdicts change at the point that the file's `identification` tests."""
    if not model.dynare_tests_prior_mean or model.point_name != "calibration":
        return []
    brief = {**options, "generic": False, "curves": False, "prior_draws": 0, "functions": None}
    points = (model.at("prior-mean"), model)
    there, here = (attempt(partial(run_check, "iskrev", point, brief)) for point in points)
    if isinstance(there, Failure) or isinstance(here, Failure):
        outcome = "the rank test cannot be compared"
    elif changed := [f"{p} is {x}" for p, x in there.verdicts.items() if x != here.verdicts[p]]:
        outcome = f"the rank test gives other verdicts: {', '.join(changed)}"
    else:
        outcome = "the rank test gives the same verdicts"
    return [f"Dynare's identification would test the prior mean, where {outcome}."]


def _question(diagnosis: Findings) -> Any:
    """All that the findings depend on."""
    record = plain(diagnosis.provenance)
    options = {key: x for key, x in record.get("options", {}).items() if key != "time_limit"}
    return options, *(record.get(key) for key in ("model_fingerprint", "data", "versions"))


def _names(model: Model, names: Mapping[str, str], of_size: str) -> dict[str, str]:
    """The checked parameters' long or TeX names. A size takes its own from its shock's."""
    sizes = {stderr_name(e): of_size.format(names[e]) for e in model.innovations if e in names}
    return {name: text for name, text in (sizes | dict(names)).items() if name in model.estimated}
