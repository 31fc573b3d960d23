"""The one-screen answer and the appendix, on findings that are made up to be hard to show."""

import io

import pytest
from model_text import from_text

import bayesid
from bayesid.checks.finding import Finding
from bayesid.diagnosis.verdicts import Findings
from bayesid.report import appendix, terminal

NAMES = [f"stderr_markup_shock_{i}" for i in range(40)]
VERDICTS = ("identified", "not identified", "inconclusive", "locally identified")


@pytest.fixture
def troubled():
    """Forty long names, of every verdict, and each inconclusive one for a reason of its own."""
    entries = {
        name: {"verdict": VERDICTS[i % 4], "reason": f"of cause {i}, " + "and so on " * 30}
        for i, name in enumerate(NAMES)
    }
    share = {"prior_share": 0.97, "weak": True, "information": 1.0, "periods_to_match_prior": 9e3}
    strength = {name: share | {"faster_than_T": False} for name in NAMES}
    prior = {"family": "inv_gamma", "mean": 0.00123, "5%": 0.000456, "95%": 0.00789}
    return Findings(
        "large",
        dict.fromkeys(NAMES, 0.001234),
        {
            "search": Finding("search", "global", entries, {"special_point": ["a = b"] * 9}),
            "strength": Finding("strength", None, strength, {"periods": 200}),
        },
        {"exact": "it is too large."},
        {"priors": dict.fromkeys(NAMES, prior), "point_name": "calibration"},
        tex_names={NAMES[0]: r"\input{x}", NAMES[1]: r"\sigma_1"},
    )


def printed(show, *arguments, width=80):
    console = terminal.plain_console(file=io.StringIO(), width=width)
    show(console, *arguments)
    return console.file.getvalue()


@pytest.mark.parametrize("width", [80, 120])
def test_forty_parameters_take_at_most_seventy_lines(troubled, width):
    lines = printed(terminal.print_answer, troubled, "--verbose", width=width).splitlines()
    assert len(lines) <= 70 and max(map(len, lines)) <= width
    assert [line.split()[0] for line in lines if line.startswith("stderr")] == NAMES


def test_every_inconclusive_verdict_comes_with_a_next_step(troubled):
    brief = " ".join(printed(terminal.print_answer, troubled, "").split())
    whole = " ".join(printed(terminal.print_details, troubled).split())
    assert brief.count("Inconclusive: ") == brief.count("Next: ") > 0
    assert whole.count("Inconclusive: ") == whole.count("Next: ") == 10


def test_the_appendix_keeps_a_users_text_as_text(troubled):
    files = appendix.text_files(troubled, has_figure=False)
    latex = files["appendix.tex"].decode()
    assert r"$\sigma_1$" in latex and r"\input" not in latex and "\0" not in latex
    assert "Global identification of linearized" in latex and "A framework" not in latex


def test_a_posterior_that_is_split_between_twins_is_not_called_weak():
    model = from_text("y = 0.7*a^2*y(-1) + e", {"a": 0.9}, priors={"a": "normal_pdf, 0, 0.8"})
    checks = ["exact", "strength", "prior_posterior"]
    found = bayesid.diagnose(model, checks=checks, remedies=False, random_seed=1, progressbar=False)
    assert "Left to the prior: a. The data narrow each twin" in str(found)
    assert "Weak:" not in str(found)
