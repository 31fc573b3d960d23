"""Diagnose published model files, and compare the rank tests with published tables.

CHECKOUTS holds a checkout of each repository that docs/error-rates.md lists, under its own name.
Each file is diagnosed by the command line, in a process of its own. None of the checkouts' code is
run. The exit status is 1 after a crash, a bug or a difference from a table that has no explanation.
"""

import argparse
import json
import random
import re
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import bayesid
from studies._measuring import Run, run_command

#: Each file, and the options that it needs.
FILES = [
    "dynare/examples/fs2000.mod",
    "dynare/examples/Gali_2015.mod",
    "dynare/tests/identification/as2007/as2007.mod",
    "dynare/tests/identification/kim/kim2.mod",
    "dynare/tests/identification/BrockMirman/BrockMirman.mod",
    "dynare/tests/identification/LindeTrabandt/LindeTrabandt2019_xfail.mod",
    "DSGE_mod/GarciaCicco_et_al_2010/GarciaCicco_et_al_2010.mod",
    "DSGE_mod/Ireland_2004/Ireland_2004.mod",
    "DSGE_mod/RBC_baseline/RBC_baseline_first_diff_bayesian.mod",
    "DSGE_mod/Smets_Wouters_2007/Smets_Wouters_2007.mod --at initial",
    "DSGE_mod/Jermann_Quadrini_2012/Jermann_Quadrini_2012_NK/Jermann_Quadrini_2012_NK.mod",
    "DSGE_mod/Chari_et_al_2007/Chari_et_al_2007.mod",
    "dsge-training/ntdsge/3.policy_papers/H_NKM/code/CH2020Est8407m4.mod",
    "dsge-training/training/ntdsge_content/codes/Basic_RBC/basicrbc2015_est.mod",
    "dsge-training/training/ntdsge_content/codes/Basic_Solow_OLG/NCGmodel_est.mod",
    "commentCFM/code/sw4.mod",
    "Sudo-Tanaka-2021-JMCB_ReplicationCodes/01_Baseline/Baseline_estimation.mod",
]
RANK_TESTS = (bayesid.iskrev, bayesid.komunjer_ng, bayesid.qu_tkachenko)
#: A cell names those of these that are not identified: the first set in Kim's model, which alone
#: has them, and the second in An and Schorfheide's.
ADJUSTMENT_COSTS, POLICY_RULE = {"KAPPA", "THETA"}, {"PSIP", "PSIY", "RHOR", "SIGR"}
ALL_IDENTIFIED, ONLY_OTHERS_FAIL = "all identified", "only others fail"


def crashed(run: Run) -> bool:
    """A refusal has a cause and a fix. Anything else without a result is a crash."""
    if run.content is not None:
        return bool(run.content["bugs"])
    return not run.was_stopped and ("Traceback" in run.errors or "Fix:" not in run.errors)


def counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {what}" for what, count in counts.most_common())


def verdicts(diagnosis: dict[str, Any], key: str = "verdict") -> Counter[str]:
    rows = (row for row in diagnosis["parameters"].values() if key in row)
    evidence = key.replace("verdict", "evidence")
    return Counter(row[key] + (f" ({row[evidence]})" if row.get(evidence) else "") for row in rows)


def against_limits(rows: Iterable[dict[str, Any]]) -> Iterator[str]:
    """The longest sample's posterior, beside what theory says that it tends to."""
    ratios: dict[str, list[float]] = {"precision / T over its limit": [], "sd over its floor": []}
    gains, spreads = ratios.values()
    for row in rows:
        ladder, strength = (row["checks"].get(name, {}) for name in ("learning_rate", "strength"))
        if ladder.get("verdict") == "identified" and strength.get("information"):
            gains.append(ladder["precision"][-1] / ladder["sizes"][-1] / strength["information"])
        elif ladder.get("verdict") == "not identified" and ladder.get("floor"):
            spreads.append(ladder["precision"][-1] ** -0.5 / ladder["floor"])
    yield from (f"{what}: {min(x):.2f} to {max(x):.2f}" for what, x in ratios.items() if x)


def describe(run: Run) -> Iterator[str]:
    if run.was_stopped:
        yield "stopped at the time limit"
    if (diagnosis := run.content) is None:
        if not run.was_stopped:
            message = " ".join(run.errors.split())[-400:]
            yield f"{'CRASHED' if crashed(run) else 'refused'}: {message}"
        return
    rows = diagnosis["parameters"].values()
    yield f"{len(rows)} parameters: {counted(verdicts(diagnosis))}"
    if special := diagnosis["special_point"]:
        nearby = counted(verdicts(diagnosis, "generic_verdict"))
        yield f"special point ({'; '.join(special)}), and nearby: {nearby}"
    undecided = Counter(
        f"by {check}"
        for row in rows
        for check, entry in row["checks"].items()
        if entry.get("verdict") == "inconclusive"
    )
    if undecided:
        yield f"left open: {counted(undecided)}"
    yield from against_limits(rows)
    yield from (f"{check} was skipped: {why}" for check, why in diagnosis["skipped"].items())
    yield from (f"BUG in {step}: {error}" for step, error in diagnosis["bugs"].items())


def diagnose_files(files: list[list[str]], limit: float, out: Path | None) -> int:
    """Returns the number of crashes."""
    total, runs = Counter[str](), []
    for words in files:
        runs.append(run := run_command("diagnose", *words, "--seed", 1, limit=limit, may_fail=True))
        name = Path(words[0]).name
        first = f", first table at {run.first_table:.1f} s" if run.first_table else ""
        cost = f"{run.cpu_seconds:.0f} CPU s, {run.megabytes:.0f} MB"
        print(f"{name}: {run.seconds:.0f} s{first}, {cost}")
        print(*(f"    {line}" for line in describe(run)), sep="\n", flush=True)
        if run.content:
            total += verdicts(run.content)
            if out:
                out.mkdir(parents=True, exist_ok=True)
                (out / f"{name}.json").write_text(json.dumps(run.content))
    print(
        f"\n{sum(run.content is not None for run in runs)} of {len(runs)} files were diagnosed, "
        f"in {sum(run.seconds for run in runs):.0f} s: {counted(total) or 'nothing'}."
    )
    for check in ("learning_rate", "exact"):
        rows = (row for run in runs if run.content for row in run.content["parameters"].values())
        said = Counter(row["checks"].get(check, {}).get("verdict", "not run") for row in rows)
        print(f"{check}: {counted(said)}")
    return sum(map(crashed, runs))


def read_variant(folder: Path) -> bayesid.Model:
    """The model with the macro values that the script beside it would give Dynare."""
    macros = dict(re.findall(r"-D(\w+)=(\S+)", (folder / "RUN_DYNARE.m").read_text()))
    (path,) = folder.glob("*.mod")
    return bayesid.load(path, define=macros | {"COMPUTATIONS": 0})


def read_table(path: Path, model: bayesid.Model) -> list[tuple[list[str], str | None]]:
    """Each set of observables, with what the moment and spectrum tests say if they agree."""
    names = {tex.strip("${} "): name for name, tex in model.tex_names.items()}
    rows = []
    for line in path.read_text().splitlines():
        cells = [cell.strip("$ ") for cell in line.removesuffix("\\\\").split("&")]
        if len(cells) != 4 or cells[0] == "Moments":
            continue
        moments, _, spectrum, series = cells
        if moments != spectrum or moments == "err":
            said = None
        elif ticks := moments.count("checkmark"):
            said = ALL_IDENTIFIED if ticks == 2 else ONLY_OTHERS_FAIL
        else:
            said = " ".join(sorted(names[tex] for tex in moments.strip("[]").split()))
        rows.append(([names[tex.strip("{}")] for tex in series.split(",")], said))
    return rows


def as_a_cell(finding: bayesid.Finding, key: str, passing: Sequence[str] = ("identified",)) -> str:
    """The tables name the parameters in the null space, so an open verdict counts as failing."""
    failing = {p for p, entry in finding.parameters.items() if entry.get(key) not in passing}
    reported = ADJUSTMENT_COSTS & set(finding.parameters) or POLICY_RULE
    return " ".join(sorted(failing & reported)) or (ONLY_OTHERS_FAIL if failing else ALL_IDENTIFIED)


def compare_set(model: bayesid.Model, published: str) -> tuple[str, str]:
    """How our three tests compare with a cell, and the details if they differ."""
    findings = [test(model) for test in RANK_TESTS]
    cells, generic = ({as_a_cell(f, k) for f in findings} for k in ("verdict", "generic_verdict"))
    if cells == {published}:
        return "match", ""
    details = f"published: {published}; ours: {' / '.join(sorted(cells))}"
    special = findings[0].details.get("special_point")
    if special and len(cells) == 1 and generic == {published}:
        return "match only beside a special point", f"{details}, since {'; '.join(special)}"
    lenient = ("identified", "inconclusive")
    if all(
        published in (as_a_cell(f, "verdict"), as_a_cell(f, "verdict", lenient)) for f in findings
    ):
        return "match but for an open verdict", details
    return "DIFFER", details


def compare_tables(folder: Path, sets: int) -> int:
    """Returns the number of differences that have no explanation."""
    outcomes, tables = Counter[str](), sorted(folder.glob("*/Lack_of_Identification/*/table.tex"))
    for path in tables:
        model, variant = read_variant(path.parent), path.parent.name
        rows = read_table(path, model)
        for observables, published in random.Random(variant).sample(rows, min(sets, len(rows))):
            outcome, details = "on which the published tests disagree", ""
            if published:
                outcome, details = compare_set(model.observe(*observables), published)
            outcomes[outcome] += 1
            if details:
                print(f"{outcome}: {variant}, {' '.join(observables)}: {details}", flush=True)
    print(f"{outcomes.total()} sets of observables in {len(tables)} tables: {counted(outcomes)}.")
    return outcomes["DIFFER"]


def write_example(root: Path) -> Path:
    """A model and its table in the published layout, for --quick."""
    folder = root / "Example" / "Lack_of_Identification" / "PRODUCT"
    folder.mkdir(parents=True)
    (folder / "RUN_DYNARE.m").write_text("dynare example -DROOT=0.5 -DCOMPUTATIONS=1\n")
    (folder / "table.tex").write_text(
        r"$[\kappa \theta ]$ & err & $[\kappa \theta ]$ & ${Y}$ \\"
        "\n"
        r"$\checkmark\checkmark$ & err & $\checkmark\checkmark$ & ${X},{Y}$ \\"
    )
    (folder / "example.mod").write_text(
        r"var x ${X}$ y ${Y}$; varexo e u; parameters KAPPA ${\kappa}$ THETA ${\theta}$;"
        "KAPPA = 2; THETA = 1.5;\n"
        "model(linear); x = KAPPA*e; y = @{ROOT}*y(-1) + THETA*x + u; end;\n"
        "shocks; var e = 1; var u = 1; end; varobs y;\n"
        "estimated_params; KAPPA, 2, 0, 9; THETA, 1.5, 0, 9; end;\n"
    )
    return folder / "example.mod"


def quick() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        model = write_example(Path(scratch))
        words = [str(model), "--define", "ROOT=0.5", "--checks", "iskrev", "--no-remedies"]
        return diagnose_files([words], 600, None) + compare_tables(Path(scratch), 2)


def main(options: argparse.Namespace) -> int:
    extra = ["--checks", options.checks, "--no-remedies"] if options.checks else []
    chosen = (entry.split() for entry in FILES if any(x in entry for x in options.files))
    files = [[str(options.checkouts / path), *words, *extra] for path, *words in chosen]
    tables = options.checkouts / "identification-note"
    for needed in [*(Path(words[0]) for words in files), *[tables] * bool(options.sets)]:
        if not needed.exists():
            sys.exit(f"{needed} is missing. Check its repository out, or use --files and --sets 0.")
    crashes = diagnose_files(files, options.time_limit, options.out) if files else 0
    return crashes + (compare_tables(tables, options.sets) if options.sets else 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkouts", nargs="?", type=Path, metavar="CHECKOUTS")
    parser.add_argument("--checks", metavar="A,B", help="only these, and no remedies")
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each file")
    parser.add_argument("--files", nargs="*", default=[""], help="only paths with these words")
    parser.add_argument("--sets", type=int, default=6, help="of observables, from each table")
    parser.add_argument("--out", type=Path, help="where to keep each file's JSON")
    parser.add_argument("--quick", action="store_true", help="a small example, without checkouts")
    arguments = parser.parse_args()
    if not (arguments.quick or arguments.checkouts):
        parser.error("give the folder of checkouts, or --quick.")
    with warnings.catch_warnings(action="ignore", category=bayesid.BayesidWarning):
        sys.exit(bool(quick() if arguments.quick else main(arguments)))
