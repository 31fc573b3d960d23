"""Reading a study, and finding its mistakes before any work."""

from dataclasses import replace

import pytest
from scipy import stats

from bayesid import InputError, load
from bayesid.study import run_study
from bayesid.study.cells import AXES
from bayesid.study.packing import PackedModel, unpack
from bayesid.study.plan import read_plan

MODELS = 'models = ["signal.mod"]\n'
#: The lines after MODELS, the line that is blamed, and words of the message.
MISTAKES = [
    ("observable = ['y']", 2, "did you mean observables"),
    ("seed = 1\nchecks = ['iskrev',\n 'exakt']", 3, "did you mean exact"),
    ("observables = [['y'], ['y', 'w']]", 2, "'w' is not a variable"),
    ("observables = [['y', 'z'], ['z', 'y']]", 2, "y, z twice"),
    ("observables = []", 2, "is empty"),
    ("seeds = [1, 1]", 2, "1 twice"),
    ("seeds = 2.5", 2, "whole number"),
    ("seed = true", 2, "finite number"),
    ("seed = -1", 2, "whole number"),
    ("sizes = [100]", 2, "two different sample sizes"),
    ("checks = ['iskrev']\nsizes = [100, 1000]", 3, "only for learning_rate"),
    ("time_limit = 0", 2, "must be positive"),
    ("[points]\na = {rho = 0.5}\n# rh = 1\nb = {rh = 0.5}", 5, "did you mean rho"),
    ("[points]\na = {rho = '0,5'}", 3, "finite number"),
    ("[points]\na = {rho = nan}", 3, "finite number"),
    ("[points]\na = {}\nseeds = 3", 4, "move it above"),
    ("[priors]\na = {rho = 'beta_pdf, 2, 0.1'}", 3, "cannot have the mean 2"),
    ("[priors]\na = {rho = 'betta_pdf, 0.5, 0.1'}", 3, "The shapes are beta_pdf"),
    ("[priors]\na = {rho = 'Beta(2, 3)'}", 3, "is not a prior"),
    ("[priors.a]\nsigma = 'gamma_pdf, 1, 0.1'", 3, "'sigma' is not a parameter"),
    ("seed = 1\nseed = 2", 3, "not valid TOML"),
    ("checks = [“iskrev”]", 2, "curly quotes"),
    ("seeds = 2000\nprior_points = 2000", None, "4,000,000 cells"),
]


@pytest.mark.parametrize(("lines", "line", "words"), MISTAKES)
def test_a_mistake_is_pointed_at_and_nothing_is_written(study, lines, line, words):
    study.write_text(MODELS + lines + "\n", encoding="utf-8")
    with pytest.raises(InputError, match=words) as caught:
        run_study(study)
    assert (caught.value.where.file, caught.value.where.line) == (str(study), line)
    assert sorted(path.name for path in study.parent.iterdir()) == ["signal.mod", "study.toml"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seed = 1", "has no models"),
        ("models = ['signal.mod', 'absent.mod']", "absent.mod is neither a file"),
        ("models = ['signal.mod', {file = 'signal.mod', fix = 'rho'}]", "'signal' twice"),
        ("models = [{name = 'a'}]", "names no model"),
        ("models = [{file = 'signal.mod', fix = 'rho, load, stderr_e'}]", "no parameter is left"),
        ("models = [{file = 'signal.mod', estimate = 'stderr_u'}]\nprior_points = 2", "no prior"),
        ("models = ['signal.mod', 'an_schorfheide']\nobservables = ['y']", "model an_schorfheide"),
    ],
)
def test_mistakes_in_the_models(study, text, words):
    study.write_text(text)
    with pytest.raises(InputError, match=words):
        read_plan(study)


def test_a_file_saved_on_windows_means_the_same(study):
    plain = [(cell.labels, cell.inputs) for cell in read_plan(study)]
    study.write_bytes(study.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert [(cell.labels, cell.inputs) for cell in read_plan(study)] == plain


def test_each_axis_reaches_the_cell(study):
    [cell] = read_plan(
        {
            "models": [{"file": study.with_name("signal.mod"), "name": "mine", "fix": ["load"]}],
            "points": [{"rho": 0.3}],
            "observables": ["z"],
            "priors": {"wide": {"stderr_u": "uniform_pdf, , , 0, 4"}},
            "sizes": [1e3, 50],
            "periods": 80,
            "seeds": [11],
        }
    )
    model = cell.model()
    assert list(cell.labels.values()) == ["mine", "point 1", "z", "wide", "50, 1000", 80, 11]
    assert (model.point["rho"], model.observables, model.estimation.nobs) == (0.3, ("z",), 80)
    assert model.estimated == ("rho", "stderr_e", "stderr_u")
    assert (model.priors["stderr_u"].upper, cell.options["sizes"]) == (4, [50, 1000])


def test_another_prior_faces_the_same_point(study):
    model = load(study.with_name("signal.mod")).at("prior-mean")
    cells = read_plan({"models": model, "priors": [{}, {"rho": "beta_pdf, 0.3, 0.1"}]})
    assert [cell.model().point["rho"] for cell in cells] == [0.6, 0.6]


def test_seeds_are_distinct_and_do_not_depend_on_the_rest_of_the_grid(study):
    def seeds(**settings):
        plan = read_plan({"models": study.with_name("signal.mod"), **settings})
        return {str(cell): cell.seed(*AXES) for cell in plan}

    whole = seeds(observables=[["y"], ["z"]], seeds=50)
    assert len(set(whole.values())) == 100
    assert seeds(observables=[["z"]], seeds=[9, 4]).items() < whole.items()
    assert not set(seeds(observables=["z"], seeds=50, seed=1).values()) & set(whole.values())


def test_drawn_points_follow_the_cells_prior_and_are_shared_by_the_observables(study):
    settings = {"prior_points": 60, "priors": [{"rho": "uniform_pdf, , , 0, 2"}]}
    plan = read_plan(
        {"models": study.with_name("signal.mod"), "observables": [["y"], ["z"]], **settings}
    )
    drawn = [cell.model().point["rho"] for cell in plan]
    assert drawn[::2] == drawn[1::2]
    assert stats.kstest(drawn[::2], "uniform").pvalue > 0.001  # cut to the stable half


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("// A signal", "\n// The signal", True),
        ("load*x + u", "u + x*load", True),
        ("load*x + u", "load*x + 2*u", False),
        ("rho = 0.8", "rho = 0.8000001", False),
        ("0.6, 0.15", "0.6, 0.16", False),
        ("varobs y z", "varobs y", False),
    ],
)
def test_the_fingerprint_follows_the_meaning(study, old, new, same):
    first, second = study.with_name("signal.mod"), study.with_name("other.mod")
    second.write_text(first.read_text().replace(old, new))
    assert (
        PackedModel.of(load(first)).fingerprint == PackedModel.of(load(second)).fingerprint
    ) == same


def test_a_nonlinear_model_survives_packing():
    model = load("growth")
    packed = PackedModel.of(model)
    assert PackedModel.of(unpack(packed)).fingerprint == packed.fingerprint
    assert unpack(packed).equations.residuals == model.equations.residuals
    assert PackedModel.of(replace(model, trends={"y": 1})).fingerprint != packed.fingerprint
