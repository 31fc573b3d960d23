"""What to conclude from each picture of a diagnosis. A function has its picture's name."""

from collections.abc import Sequence

from bayesid.checks.finding import Verdict
from bayesid.diagnosis.verdicts import Findings
from bayesid.report import cells
from bayesid.support.formats import counted, grouped, listed

_MOST_NAMED = 8


def learning_rate(table: Findings) -> str:
    verdicts = table.findings["learning_rate"].verdicts
    names = grouped(verdicts, verdicts.get)
    said = []
    if flat := names.get(Verdict.NOT_IDENTIFIED):
        said.append(f"The curves of {_some(flat)} level off: no longer sample pins these down.")
    if unsure := names.get(Verdict.INCONCLUSIVE):
        said.append(f"Conclude nothing from the curves of {_some(unsure)}.")
    if Verdict.IDENTIFIED in names:
        said.append(
            f"{'The others' if said else 'All curves'} keep rising, so more data teach more."
        )
    return " ".join(said)


def prior_posterior(table: Findings) -> str:
    sample = "" if cells.own_posterior(table) else "The sample is simulated at the point. "
    if names := [
        p for p in table.values if table.apparent_learning(p) or table.only_looks_learned(p)
    ]:
        return f"{sample}The priors of {_some(names)} are updated, yet the data do not settle them."
    if names := [
        p for p in table.values if table.entry("prior_posterior", p).get("updated") is False
    ]:
        return f"{sample}The sample leaves the prior of {_some(names)} much as it was."
    return f"{sample}The sample moves or narrows every prior."


def stability(table: Findings) -> str:
    details = table.findings["prior_posterior"].details
    share, names = details["prior_share_without_solution"], list(details["causes_of_no_solution"])
    return (
        f"The prior in force is not the stated one: {share:.1%} of it is cut off, "
        f"mostly through {_some(names)}."
    )


def prior_sensitivity(table: Findings) -> str:
    moves = {
        (name, prior): abs(x)
        for name in table.values
        for prior, x in (table.entry("prior_sensitivity", name).get("in_sds") or {}).items()
        if x is not None
    }
    name, prior = max(moves, key=moves.__getitem__, default=("", ""))
    if not moves or moves[name, prior] < 0.5:
        return "No prior moves an estimate by half a posterior sd."
    moved = "its own estimate" if name == prior else name
    return f"Defend the prior of {prior} first: it moves {moved} by {moves[name, prior]:.1f} sds."


def singular_values(table: Findings) -> str:
    details = (x.details for x in table.findings.values() if "rounding_errors" in x.details)
    short = sorted({x["required"] - x["rank"] for x in details})
    if short == [0]:
        return "The data see every direction near the point."
    if len(short) > 1:
        return "The tests find different ranks, so read each one's notes."
    return f"To first order, the data are blind to {counted(short[0], 'direction')} at the point."


def prior_share(table: Findings) -> str:
    levels = grouped(table.values, lambda name: cells.learning(table, name))
    if names := levels.get("weak", []) + levels.get("at edge", []):
        return f"Report {_some(names)} as the prior's, and not as estimated."
    if names := levels.get("partly", []):
        return f"None is weak, but the prior counts for more than the data in {_some(names)}."
    return "The data outweigh the prior for every parameter that is shown."


def calibration_sensitivity(table: Findings) -> str:
    moves = {
        (name, value): abs(x)
        for name in table.values
        for value, x in table.entry("calibration_sensitivity", name).get("per_step", {}).items()
    }
    name, value = max(moves, key=moves.__getitem__)
    if moves[name, value] < 0.5:
        return "No such change moves an estimate by half a standard error."
    return f"Defend {value} first: it moves {name} by {moves[name, value]:.1f} standard errors."


def near_twin(table: Findings) -> str:
    return "Where the two lines part, this sample cannot say which is right."


def ridge(table: Findings) -> str:
    return "No data choose among these values, so report their range and not one of them."


def equivalent_points(table: Findings) -> str:
    return "Where the two differ, the result rests on the prior or the calibration."


def responses(table: Findings) -> str:
    return _of_paths(table, "impulse_responses", "responses")


def smoothed_variables(table: Findings) -> str:
    return _of_paths(table, "smoothed_variables", "series")


def smoothed_shocks(table: Findings) -> str:
    return _of_paths(table, "smoothed_shocks", "series")


def _of_paths(table: Findings, group: str, noun: str) -> str:
    assert table.paths is not None
    paths = table.paths.children[group].to_dataset()
    verdicts = set(paths["verdict"].values.ravel().tolist())
    if verdicts == {Verdict.IDENTIFIED} and "weak" in paths and paths["weak"].any():
        return f"All these {noun} are identified, but do not report the marked ones as estimated."
    if verdicts == {Verdict.IDENTIFIED}:
        return f"All these {noun} are identified: enough data would pin them down."
    if verdicts <= {Verdict.IDENTIFIED, Verdict.INCONCLUSIVE}:
        return f"The checks could not settle the {noun} that are marked."
    return f"No data settle the {noun} that are marked, so report their sets and not their lines."


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return listed(names[:_MOST_NAMED]) + more
