"""Running the checks, the cheapest first, and then what builds on their findings."""

import math
import secrets
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesid.checks import CHECKS, check_named
from bayesid.checks.contract import Cost
from bayesid.checks.finding import Finding
from bayesid.diagnosis.background import Background
from bayesid.diagnosis.follow_ups import BEFORE_SAMPLING, FOLLOW_UPS, Context, prepare_floors
from bayesid.diagnosis.provenance import provenance_of
from bayesid.diagnosis.remedies import advise, require_possible_size, with_ranges
from bayesid.diagnosis.steps import as_observed, reason_for, reporting_bugs, run_check
from bayesid.diagnosis.verdicts import Findings
from bayesid.errors import BayesidWarning, InputError, NotApplicable
from bayesid.likelihood.operations import data_or_default
from bayesid.likelihood.structure import require_observables
from bayesid.model.functions import read_functions
from bayesid.model.missing import missing_pattern
from bayesid.model.model import Model
from bayesid.model.symbols import stderr_name
from bayesid.observables.seam import solution_at, stationary_form
from bayesid.posterior.effort import Effort, Progress
from bayesid.posterior.trees import open_estimate
from bayesid.support.files import plain
from bayesid.support.processes import can_fork

REMEDIES = "the remedies"
_FIRST = "iskrev"
#: A point with less of its prior than this beyond it is worth a word.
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
        if not isinstance(model, Model):
            raise InputError(f"{model!r:.80} is not a model.", "pass `bayesid.load(path_or_name)`.")
        self.checks, self._progress = _chosen(checks), progress
        given = _given(
            {**settings, "order": model.order if (x := settings["order"]) is None else x}
        )
        _require_checkable(model, given)
        functions = read_functions(model, given.get("functions"))
        observations = data_or_default(model, data)
        if observations is not None:
            model = replace(model, missing=missing_pattern(observations.values, model.observables))
        self.model = model
        own_periods = None if observations is None else len(observations.values)
        self.options: dict[str, Any] = given | {
            "data": observations,
            "periods": model.estimation.sample_length(given.get("periods", own_periods)),
            "curves": any(check_named(name).cost == Cost.SAMPLING for name in self.checks),
        }
        if estimate is not None:
            self.options["estimate"] = open_estimate(
                estimate, as_observed(model, given), observations
            )
            self.checks, given = (
                _chosen([*self.checks, "prior_posterior"]),
                given | {"reused": True},
            )
        self.seconds: dict[str, float] = {}
        self._background: Background | None = None
        #: The verdicts that the advice so far was sought for.
        self._advised: list[Any] | None = None
        by_cost = sorted(self.checks, key=lambda name: check_named(name).cost)
        self._steps: dict[str, Callable[[Mapping[str, Any]], None]] = {
            **{name: partial(self._check, name) for name in by_cost},
            **{title: partial(self._follow_up, title) for title in FOLLOW_UPS},
            **({REMEDIES: self._advise} if remedies else {}),
        }
        cautions = _cautions(model)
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
                name: {"expression": given["functions"][name], "value": float(value)}
                for name, value in zip(functions.names, functions.values, strict=True)
            },
            cautions=cautions,
            unfinished=list(self._steps),
        )

    def resume(self, earlier: Findings) -> list[str]:
        """Take over the checks that a partial run of the same question finished, and name them."""
        if not earlier.unfinished or _question(earlier) != _question(self.diagnosis):
            return []
        kept = {c: f for c, f in earlier.findings.items() if c not in earlier.unfinished}
        self.seconds = dict.fromkeys(kept, 0.0)
        waiting = [step for step in self._steps if step not in kept]
        self.diagnosis = replace(self.diagnosis, findings=kept, unfinished=waiting)
        return list(kept)

    @contextmanager
    def sampling_meanwhile(self) -> Iterator[None]:
        """Start the sampling checks now, on the cores that the algebra leaves idle."""
        waiting = [check_named(c) for c in self.checks if c in self.diagnosis.unfinished]
        names = [c.name for c in waiting if c.cost == Cost.SAMPLING and "posterior" not in c.needs]
        if not (names and len(waiting) > 1 and can_fork()):
            yield
            return
        self._background = background = Background({c: partial(self._alone, c) for c in names})
        try:
            with closing(background):
                yield
        finally:
            # After an interruption, some may have finished before their turn came.
            for name, (finding, seconds, _) in dict(background.outcomes).items():
                if name not in self.seconds and isinstance(finding, Finding):
                    self._keep({name: finding})
                    self._tick_off(name, seconds)

    def first_look(self) -> Findings | None:
        """One rank test at the point alone, to show at once. The test itself reuses its work."""
        if self.diagnosis.findings or _FIRST not in self.checks or len(self.checks) == 1:
            return None
        with suppress(Exception), threadpool_limits(1):  # the test itself reports any failure
            brief = {"generic": False, "curves": False, "prior_draws": 0}
            finding = run_check(_FIRST, self.model, self.options | brief)
            return replace(self.diagnosis, findings={_FIRST: finding})
        return None

    def steps(self) -> Iterator[str]:
        """Take each step that is still to do, and then yield its name."""
        titles = list(self.diagnosis.unfinished)
        if self._background:
            # The wait for the chains is spent on what does not need them.
            first = next(i for i, title in enumerate(titles) if title in self._background)
            early = [title for title in titles if title in (*BEFORE_SAMPLING, REMEDIES)]
            later = [title for title in titles[first:] if title not in BEFORE_SAMPLING]
            titles = [*titles[:first], *early, *later]
        for i, title in enumerate(titles):
            start, bugs = time.monotonic(), dict(self.diagnosis.bugs)
            is_last_turn = title not in titles[i + 1 :]
            with (
                reporting_bugs(title, bugs),
                self._progress(title) as progress,
                threadpool_limits(1),
            ):
                step = self._steps[title] if is_last_turn else self._prepare
                step(self.options | {"progress": progress})
            self.diagnosis = replace(self.diagnosis, bugs=bugs)
            if is_last_turn:
                outcome = self._background and self._background.outcomes.get(title)
                self._tick_off(title, outcome.seconds if outcome else time.monotonic() - start)
                yield title

    def _tick_off(self, title: str, seconds: float) -> None:
        self.seconds[title] = seconds
        if not self._ran_out_of_time(title):
            waiting = [step for step in self.diagnosis.unfinished if step != title]
            self.diagnosis = replace(self.diagnosis, unfinished=waiting)

    def _alone(self, name: str, progress: Progress) -> Finding:
        with threadpool_limits(1):
            return run_check(name, self.model, self.options | {"progress": progress})

    def _check(self, name: str, options: Mapping[str, Any]) -> None:
        try:
            if "posterior" in check_named(name).needs:
                options = {**options, "posterior": self._posterior()}
            found = None
            if self._background and name in self._background:
                found = self._background.wait_for(name, options["progress"]).result
            if isinstance(found, InputError):
                raise found
            self._keep({name: found or run_check(name, self.model, options)})
        except NotApplicable as error:
            skipped = {**self.diagnosis.skipped, name: reason_for(error)}
            self.diagnosis = replace(self.diagnosis, skipped=skipped)

    def _posterior(self) -> Finding:
        if finding := self.diagnosis.findings.get("prior_posterior"):
            return finding
        raise NotApplicable("there is no posterior to read.", "see why prior_posterior gave none.")

    def _follow_up(self, title: str, options: Mapping[str, Any]) -> None:
        try:
            self._keep(FOLLOW_UPS[title](self._context(options)))
        except InputError as error:
            cautions = [*self.diagnosis.cautions, f"Left out are {title}: {reason_for(error)}"]
            self.diagnosis = replace(self.diagnosis, cautions=cautions)

    def _advise(self, options: Mapping[str, Any]) -> None:
        self._seek_remedies(options)
        self._revise(lambda: with_ranges(self._context(options), self.diagnosis.advice))

    def _prepare(self, options: Mapping[str, Any]) -> None:
        """Work that the last steps will find done, unless the chains change a verdict."""
        self._seek_remedies(options)
        if self._background and not self._background.has_ended("learning_rate"):
            prepare_floors(self._context(options))

    def _seek_remedies(self, options: Mapping[str, Any]) -> None:
        table = self.diagnosis
        verdicts = [(table.verdict(p), (x := table.generic(p)) and x.verdict) for p in table.values]
        if verdicts != self._advised:
            self._revise(lambda: advise(self._context(options)))
            self._advised = verdicts

    def _revise(self, new_advice: Callable[[], Mapping[str, Sequence[Any]]]) -> None:
        try:
            advice = new_advice()
        except InputError as error:
            notes = [f"The search for remedies stopped: {reason_for(error)}"]
            advice = {**self.diagnosis.advice, "remedy_notes": notes}
        self.diagnosis = replace(self.diagnosis, advice=advice)

    def _context(self, options: Mapping[str, Any]) -> Context:
        return Context(self.model, self.diagnosis, options, self.seconds)

    def _keep(self, new: Mapping[str, Finding]) -> None:
        findings = {**self.diagnosis.findings, **new}
        ordered = {name: findings[name] for name in self.checks if name in findings}
        self.diagnosis = replace(self.diagnosis, findings=ordered)

    def _ran_out_of_time(self, step: str) -> bool:
        """Whether a check used up most of its time, and left some parameter undecided."""
        if step not in self.checks or not (usual := check_named(step).default("time_limit")):
            return False
        finding = self.diagnosis.findings.get(step)
        decided = finding is not None and "inconclusive" not in finding.verdicts.values()
        return not decided and self.seconds[step] > 0.75 * self.options.get("time_limit", usual)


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
        "functions": settings["functions"] or None,
        "restrictions": [restrictions] if isinstance(restrictions, str) else restrictions or None,
        "random_seed": secrets.randbelow(2**31) if seed is None else seed,
    }
    return {key: value for key, value in tidied.items() if value is not None}


def _require_checkable(model: Model, options: Mapping[str, Any]) -> None:
    """Refuse at once what would otherwise be refused only after the first checks."""
    from bayesid.observables.problem import require_known_moments

    require_known_moments(options["order"], options.get("moments", "all"))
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


def _question(diagnosis: Findings) -> Any:
    """All that the findings depend on."""
    record = plain(diagnosis.provenance)
    options = {key: x for key, x in record.get("options", {}).items() if key != "time_limit"}
    return options, *(record.get(key) for key in ("model_fingerprint", "data", "versions"))


def _names(model: Model, names: Mapping[str, str], of_size: str) -> dict[str, str]:
    """The checked parameters' long or TeX names. A size takes its own from its shock's."""
    sizes = {stderr_name(e): of_size.format(names[e]) for e in model.innovations if e in names}
    return {name: text for name, text in (sizes | dict(names)).items() if name in model.estimated}
