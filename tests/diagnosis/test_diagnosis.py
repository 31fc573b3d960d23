"""One full diagnosis of An-Schorfheide: its verdicts, remedies, files and report."""

import io
import json
import re
import shutil
import subprocess

import pytest
from model_text import from_text
from published import FLOORS, INFORMATION, RULE

import bayesid
from bayesid.report import terminal

pytestmark = pytest.mark.xdist_group("diagnosis")


@pytest.fixture(scope="module")
def saved(diagnosis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("diagnosis") / "saved"
    diagnosis.save(folder, model=bayesid.load("an_schorfheide"))
    return folder


def test_every_check_names_the_policy_rule(diagnosis):
    assert not diagnosis.skipped and not diagnosis.disagreements
    expected = {p: "not identified" if p in RULE else "identified" for p in diagnosis.values}
    for check in ("learning_rate", "exact", "search", "iskrev", "komunjer_ng", "qu_tkachenko"):
        assert diagnosis.findings[check].verdicts == expected
    flagged = {name for name in diagnosis.values if diagnosis.apparent_learning(name)}
    assert {"rho_m", "stderr_e_m"} <= flagged <= RULE


def test_the_top_rung_is_at_the_reference_limits(diagnosis):
    entries = diagnosis.findings["learning_rate"].parameters
    for name, floor in FLOORS.items():
        assert entries[name]["precision"][-1] ** -0.5 == pytest.approx(floor, rel=0.2)
        assert entries[name]["floor"] == pytest.approx(floor, rel=0.03)
    for name, limit in INFORMATION.items():
        entry = entries[name]
        assert entry["precision"][-1] / entry["sizes"][-1] == pytest.approx(limit, rel=0.2)


def test_the_remedies_are_the_rules_four_parameters_and_each_cures(diagnosis):
    assert sorted(remedy["fix"] for remedy in diagnosis.remedies) == [[p] for p in sorted(RULE)]
    for name in RULE:
        finding = bayesid.search(bayesid.load("an_schorfheide").fix(name), random_seed=1)
        assert set(finding.verdicts.values()) == {"identified"}


def test_a_further_observable_is_offered_where_it_cures():
    model = from_text("x = rho*x(-1) + e; y = b*x; z = x + e2", {"rho": 0.5, "b": 2}, observe="y")
    result = bayesid.diagnose(model.fix("stderr_e2"), checks=["iskrev"], progressbar=False)
    assert result.having("not identified") == ["b", "stderr_e"]
    assert ["y", "z"] in [remedy.get("observe") for remedy in result.remedies]


def test_kims_report_says_that_second_order_separates_the_costs():
    result = bayesid.diagnose(bayesid.load("kim"), checks=["iskrev"], progressbar=False)
    assert re.search(r"[Ss]econd order separates theta from phi", result.to_html())


def test_saving_round_trips_everything(diagnosis, saved):
    opened = bayesid.open_diagnosis(saved)
    assert opened.to_dict() == diagnosis.to_dict() and repr(opened) == repr(diagnosis)
    assert opened.findings["exact"].files == diagnosis.findings["exact"].files
    for name, tree in diagnosis.posteriors.items():
        assert opened.posteriors[name].equals(tree)
    for picture in ("learning_rate", "prior_posterior", "ridge", "singular_values"):
        assert (saved / f"{picture}.png").read_bytes().startswith(b"\x89PNG")
    assert opened.plot("learning_rate", var_names=["~tau"]).get_viz("figure")


def test_the_answer_fits_one_screen_with_its_table_whole(diagnosis):
    console = terminal.plain_console(file=io.StringIO(), width=80)
    terminal.print_answer(console, diagnosis, "The details: --verbose.")
    lines = console.file.getvalue().splitlines()
    assert len(lines) <= 40 and max(map(len, lines)) <= 80
    assert sum(line.startswith("parameter ") for line in lines) == 1
    assert lines[2].startswith("Not identified: psi1, psi2, rho_m, stderr_e_m.")
    assert any(line.startswith("  Cure: --fix ") for line in lines)


def test_the_appendix_compiles_to_pages_that_nothing_overflows(saved, tmp_path):
    text = (saved / "appendix.md").read_text()
    assert "are not identified" in text and "Iskrev, N. (2010)" in text and "--" * 2 not in text
    assert "(2017)" not in text  # that method runs only on request
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed")
    command = ["pdflatex", "-halt-on-error", f"-output-directory={tmp_path}", "appendix.tex"]
    log = subprocess.run(command, cwd=saved, capture_output=True, timeout=120, check=True).stdout
    assert b"Overfull" not in log and b"appendix-figure.pdf" in log.replace(b"\n", b"")


def test_a_users_file_is_never_overwritten(diagnosis, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(bayesid.InputError):
        diagnosis.save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("change", [{"format": 2}, {"parameters": 3}, {"checks": {"exact": {}}}])
def test_a_newer_or_damaged_diagnosis_is_refused(change, saved, tmp_path):
    content = json.loads((saved / "diagnosis.json").read_text())
    (tmp_path / "diagnosis.json").write_text(json.dumps(content | change))
    with pytest.raises(bayesid.InputError, match=r"diagnosis\.json"):
        bayesid.open_diagnosis(tmp_path)


def in_browser(page, tmp_path, *options):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not browser:
        pytest.skip("Chromium is not installed")
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
    command = [browser, "--headless", "--no-sandbox", f"--user-data-dir={tmp_path}", *offline]
    return subprocess.run(
        [*command, *options, page.as_uri()], capture_output=True, text=True, timeout=120, check=True
    ).stdout


def test_the_report_opens_offline_and_prints(saved, tmp_path):
    page = in_browser(saved / "report.html", tmp_path, "--dump-dom")
    assert page.index("Not identified") < page.index("<table") < page.index("<img")
    assert page.count('<img src="data:image/png') >= 4
    assert not re.search(r"""(src|href)=["'](?!data:|#)""", page)
    for words in ("apparent learning", "--fix psi2", "Sampler health", "SHA-256"):
        assert words in page
    in_browser(saved / "report.html", tmp_path, f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 10


def test_names_from_a_model_file_stay_text(tmp_path):
    (tmp_path / "names.mod").write_text(r"""
        var y; varexo e;
        parameters a $\input{x}$ (long_name='<script>document.write(6*7+"!")</script>')
                   b $\beta$ (long_name='=1+1') c (long_name='\write18{x} 5% & more');
        a = 0.5; b = 0.3; c = 1;
        model; y = c + a*y(-1) + b*y(-2) + e; end;
        shocks; var e = 1; end; varobs y;
    """)
    result = bayesid.diagnose(bayesid.load(tmp_path / "names.mod"), checks=["iskrev"])
    assert "'=1+1" in result.to_csv() and "<script" not in result.to_markdown()
    latex = result.to_latex()
    assert r"\beta" in latex and r"\input" not in latex and r"\write18" not in latex
    result.to_html(tmp_path / "names.html")
    page = in_browser(tmp_path / "names.html", tmp_path, "--dump-dom")
    assert "&lt;script&gt;" in page and "<script" not in page and "42!" not in page
