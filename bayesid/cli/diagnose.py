"""The `diagnose` command: answers as they come, and nothing lost when it is stopped."""

import shlex
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesid.checks import CHECKS
from bayesid.checks.finding import Evidence, Verdict
from bayesid.cli.options import (
    Data,
    Draws,
    Folder,
    Json,
    Seed,
    Words,
    band_of,
    option,
    pairs,
    print_json,
    split,
    takes_model,
)
from bayesid.errors import InputError
from bayesid.numerics.budget import StoppedBy
from bayesid.support.files import check_results_folder
from bayesid.support.formats import listed, printable

if TYPE_CHECKING:
    from bayesid.diagnosis.running import Run
    from bayesid.interface.result import Diagnosis
    from bayesid.model.model import Model

_checks = partial(option, panel="The checks")
_STRONG = "strong"
_INTERRUPTED = 130


@takes_model
def diagnose(
    model: "Model",
    data: Data = None,
    checks: Annotated[Words, _checks("--checks", "A,B", ", ".join(CHECKS) + ".")] = None,
    function: Annotated[
        Words, _checks("--function", "NAME=EXPR", "Judge this too: a*b, or irf(y, e, 4).")
    ] = None,
    sizes: Annotated[
        Words, _checks("--sizes", "100,1000,...", "The learning rate's sample sizes.")
    ] = None,
    draws: Draws = None,
    order: Annotated[
        int | None, _checks("--order", "1|2|3", "Of the approximation.", min=1, max=3)
    ] = None,
    moments: Annotated[
        str | None,
        _checks("--moments", "WHICH", "all, mean_only, matched_moments or matched_irfs."),
    ] = None,
    no_means: Annotated[bool, _checks("--no-means", None, "Leave the means out.")] = False,
    band: Annotated[
        str | None, _checks("--band", "6,32", "Only cycles of this many periods.")
    ] = None,
    restrict: Annotated[
        Words, _checks("--restrict", "A=EXPR", "Take this equality as known.")
    ] = None,
    prior_draws: Annotated[
        int, _checks("--prior-draws", "N", "Repeat the rank tests across the prior.", min=0)
    ] = 0,
    no_remedies: Annotated[bool, _checks("--no-remedies", None, "Try no remedies.")] = False,
    observable_sets: Annotated[
        int | None, _checks("--observable-sets", "N", "Try every set of N observables.", min=1)
    ] = None,
    time_limit: Annotated[
        float | None, _checks("--time-limit", "SECONDS", "For each slow check, and the remedies.")
    ] = None,
    out: Folder = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 unless every parameter is identified.")
    ] = False,
    require: Annotated[
        Words,
        typer.Option(
            metavar="WORD,...",
            help="Exit with 1 unless every parameter is identified with at least this evidence: "
            "proved, computed, searched or local. With strong, none may be weak.",
        ),
    ] = None,
    periods: Annotated[
        int | None, _checks("--periods", "N", "The sample length to judge weakness for.", min=1)
    ] = None,
    posterior: Annotated[
        Path | None, _checks("--posterior", "DIR", "Reuse the draws that `estimate --out` saved.")
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Show every remedy, and what each check found.")
    ] = False,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Run the checks, and show a verdict for each parameter and what to do about it."""
    from bayesid.diagnosis.running import Run
    from bayesid.interface.result import Diagnosis, saved_names
    from bayesid.report.progress import progress_bars
    from bayesid.report.terminal import plain_console, print_answer, print_details

    required = _requirements(split(require), split(checks))
    earlier = None
    if out:
        check_results_folder(out, saved_names())
        earlier = _partial_diagnosis(out)
    with redirect_stdout(sys.stderr):
        run = Run(
            model,
            data,
            split(checks) if checks else None,
            remedies=not no_remedies,
            progress=partial(progress_bars, True),
            estimate=posterior,
            functions=pairs(function or [], "--function"),
            sizes=[_size(text) for text in split(sizes)] if sizes else None,
            order=order,
            moments=moments,
            means=not no_means,
            restrictions=restrict or (),
            draws=draws,
            prior_draws=prior_draws,
            observable_sets=observable_sets,
            time_limit=time_limit,
            random_seed=seed,
            periods=periods,
            band=band_of(band),
        )
        if earlier and (kept := run.resume(earlier)):
            print(f"Going on from {out}, which has {listed(kept)}.")
        interrupted = _watch(run)
    result = Diagnosis.of(run.diagnosis)
    if interrupted and not result.findings:
        raise typer.Exit(_INTERRUPTED)
    seed_words = [] if seed is not None else ["--seed", str(run.options["random_seed"])]
    command = shlex.join(["bayesid", *sys.argv[1:], *seed_words])
    result = replace(result, provenance={"command": command, **result.provenance})
    try:
        if as_json:
            print_json(result.to_dict())
        elif verbose:
            print_details(plain_console(), result)
        else:
            report = f"{out / 'report.html'}, or " if out else ""
            print_answer(plain_console(), result, f"The details: {report}--verbose.")
    finally:  # a reader that closed the pipe early, such as `head`, must not cost the results
        if out:
            _save(result, out, model, interrupted)
    if interrupted:
        raise typer.Exit(_INTERRUPTED)
    unmet = _unmet(result, required)
    for line in unmet:
        print(printable(line), file=sys.stderr)
    if unmet or (strict and result.having(Verdict.IDENTIFIED) != list(result.values)):
        raise typer.Exit(1)


def _watch(run: "Run") -> bool:
    """Take the steps, with the verdicts so far on standard error. True if they were interrupted."""
    from bayesid.report.progress import results_so_far

    try:
        with run.sampling_meanwhile(), results_so_far() as show:
            for step in run.steps():
                if step in run.checks:
                    show(run.diagnosis)
    except KeyboardInterrupt:
        return True
    return False


def _save(result: "Diagnosis", out: Path, model: "Model", interrupted: bool) -> None:
    """A partial result never replaces a whole one."""
    if interrupted and (out / "diagnosis.json").exists() and not _partial_diagnosis(out):
        print(f"Not saved, since {out} holds a finished diagnosis.", file=sys.stderr)
        return
    try:
        result.save(out, model=model)
    except KeyboardInterrupt:
        print(f"Interrupted. {out} has the results, but maybe no pictures.", file=sys.stderr)
        raise
    print(f"Saved in {out}: open report.html, or send appendix.tex.", file=sys.stderr)
    if result.unfinished:
        is_timed = StoppedBy.TIME in map(result.stopped_by, result.unfinished)
        more = ", with a higher --time-limit" if is_timed else ""
        command = result.provenance["command"]
        print(f"To go on from there, run this again{more}: {command}", file=sys.stderr)


def _partial_diagnosis(folder: Path) -> "Diagnosis | None":
    from bayesid.interface.result import open_diagnosis

    try:
        earlier = open_diagnosis(folder)
    except InputError:
        return None
    return earlier if earlier.unfinished else None


def _requirements(words: list[str], checks: list[str]) -> list[str]:
    for word in words:
        if word not in (*Evidence, _STRONG):
            choices = listed([*Evidence, _STRONG])
            raise InputError(f"--require does not know {word!r}.", f"choose from {choices}.")
    if _STRONG in words and checks and "strength" not in checks:
        raise InputError("--require strong needs the check strength.", "add it to --checks.")
    return words


def _unmet(result: "Diagnosis", required: list[str]) -> list[str]:
    """A line for each requirement that was not shown to hold."""
    lines = []
    for word in required:
        enough = list(Evidence) if word == _STRONG else list(Evidence)[: Evidence(word).place + 1]
        short = [
            name
            for name in result.values
            if result.evidence(name) not in enough
            or (word == _STRONG and result.weakness(name).weak is not False)
        ]
        if short:
            lines.append(f"--require {word} was not shown for {listed(short)}.")
    return lines


def _size(text: str) -> int:
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a sample size.", "write, for example, --sizes 100,1000.")
