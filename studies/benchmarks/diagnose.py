"""The time and memory of whole commands, and Smets-Wouters' verdicts. It needs two idle cores."""

import argparse
import statistics
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from bayesid.readers.bundled import bundled_path
from studies._measuring import THIS_CHECKOUT, add_earlier_argument, run_command


def show(title: str, *words: Any, **options: Any) -> dict[str, Any]:
    run = run_command("diagnose", *words, "--seed", 1, **options)
    verdicts = Counter(row["verdict"] for row in run.content["parameters"].values())
    gates = [x["gates_passed"] for x in run.content["checks"].values() if "gates_passed" in x]
    skipped = ", ".join(run.content["skipped"]) or "none"
    print(f"{title:<44}{run}  {dict(verdicts)}; gates {all(gates)}; skipped {skipped}", flush=True)
    return run.content


def against(earlier: Path) -> None:
    """The median of five runs each, in turns."""
    words = "diagnose", "an_schorfheide", "--seed"
    runs = [
        [run_command(*words, seed, checkout=x) for x in (earlier, THIS_CHECKOUT)]
        for seed in range(1, 6)
    ]
    before, now = (statistics.median(pair[i].seconds for pair in runs) for i in (0, 1))
    first = statistics.median(pair[1].first_table or 0 for pair in runs)
    print(*(f"earlier {old}, now {new}" for old, new in runs), sep="\n")
    print(f"an_schorfheide: {now:.1f} s against {before:.1f}, ratio {now / before:.2f}")
    print(f"The first table comes after {first:.1f} s.", flush=True)


def small_models(folder: Path) -> None:
    caches = {
        "NUMBA_CACHE_DIR": str(folder / "numba"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
    }
    show("an_schorfheide, empty caches", "an_schorfheide", environment=caches)
    show("an_schorfheide, warm", "an_schorfheide", environment=caches)
    text = bundled_path("three_equation").read_text()
    (folder / "new.mod").write_text(text)
    show("a new model, first run", folder / "new.mod", environment=caches)
    show("the same again", folder / "new.mod", environment=caches)
    show("the demo", "an_schorfheide_us", "--out", folder / "demo", environment=caches)


def smets_wouters(folder: Path) -> None:
    alone = ("smets_wouters", "--checks", "exact", "--no-remedies", "--time-limit", 600)
    show("smets_wouters, exact check", *alone)
    freed = show("the same, Kimball curvatures free", *alone, "--estimate", "kimball_p,kimball_w")
    print(f"  moving: {freed['checks']['exact']['moving']}")
    rows = show("smets_wouters, every check", "smets_wouters", "--out", folder)["parameters"]
    ratios = {}
    for name, row in rows.items():
        ladder, limit = row["checks"]["learning_rate"], row["checks"]["strength"]["information"]
        if limit:
            ratios[name] = ladder["precision"][-1] / ladder["sizes"][-1] / limit
        else:
            print(f"  {name} is learned faster than T, at the rate {ladder['rate']:.2f}")
    print(
        f"  precision / T over its limit: {min(ratios.values()):.2f} to {max(ratios.values()):.2f}"
    )
    for check in ("learning_rate", "exact", "search", "iskrev", "komunjer_ng", "qu_tkachenko"):
        said = Counter(row["checks"].get(check, {}).get("verdict") for row in rows.values())
        print(f"  {check}: {dict(said)}")


parser = argparse.ArgumentParser(description=__doc__)
add_earlier_argument(parser, "--earlier")
parser.add_argument("--small", action="store_true", help="leave Smets-Wouters out")
parser.add_argument("--quick", action="store_true", help="one light command")
arguments = parser.parse_args()
if arguments.earlier:
    against(arguments.earlier)
if arguments.quick:
    show("an_schorfheide, one rank test", "an_schorfheide", "--checks", "iskrev", "--no-remedies")
else:
    with tempfile.TemporaryDirectory() as scratch:
        small_models(Path(scratch))
        if not arguments.small:
            smets_wouters(Path(scratch) / "medium")
