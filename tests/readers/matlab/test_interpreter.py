"""The interpreter gives Octave's values, or says that a value is unknown, and touches nothing."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io, stats

from bayesid import InputError
from bayesid.model.tape import Tape
from bayesid.readers.matlab import limits
from bayesid.readers.matlab.library import LIBRARY, files, language
from bayesid.readers.matlab.tracing import Traced, Tracer, untraced
from bayesid.readers.matlab.values import LimitReached, Unknown, known

LINES = Path(__file__).with_name("octave_values.txt").read_text().splitlines()[1:]
OCTAVE = dict(zip(LINES[::2], LINES[1::2], strict=True))


def value(interpreter, name="x"):
    found = interpreter.variable(name)
    return untraced(known(interpreter.frame.others if found is None else found))


@pytest.mark.parametrize("code", OCTAVE, ids=lambda code: code[:30])
def test_values_are_those_of_octave(run, code):
    expected = np.array([row.split() for row in OCTAVE[code].strip(" []").split(";")], float)
    interpreter = run(code, Tracer(exact=True))
    assert not interpreter.problems
    np.testing.assert_allclose(value(interpreter), expected, 1e-11, 1e-12, strict=False)
    assert value(interpreter).shape == expected.shape
    for x in interpreter.variable("x").flat:
        if isinstance(x, Traced):
            assert Tape([x.formula])({})[0] == pytest.approx(x.number, 1e-12)


def test_distributions_are_those_of_scipy(run):
    calls = {
        "normcdf(1, 2, 3)": stats.norm.cdf(1, 2, 3),
        "normpdf(1, 2, 3)": stats.norm.pdf(1, 2, 3),
        "norminv(0.1, 2, 3)": stats.norm.ppf(0.1, 2, 3),
        "logncdf(1, 2, 3)": stats.lognorm.cdf(1, 3, scale=np.exp(2)),
        "lognpdf(2, 2, 3)": stats.lognorm.pdf(2, 3, scale=np.exp(2)),
        "logninv(0.1)": stats.lognorm.ppf(0.1, 1),
        "gampdf(1, 2.5, 3)": stats.gamma.pdf(1, 2.5, scale=3),
        "gamcdf(1, 2, 3)": stats.gamma.cdf(1, 2, scale=3),
        "gaminv(0.1, 2, 3)": stats.gamma.ppf(0.1, 2, scale=3),
        "betapdf(0.1, 2, 3)": stats.beta.pdf(0.1, 2, 3),
        "betacdf(0.1, 2, 3)": stats.beta.cdf(0.1, 2, 3),
        "betainv(0.1, 2, 3)": stats.beta.ppf(0.1, 2, 3),
        "chi2inv(0.1, 2)": stats.chi2.ppf(0.1, 2),
        "tcdf(1, 3)": stats.t.cdf(1, 3),
        "unifpdf(1, 0, 4)": 0.25,
        "mean([1 NaN 3], 'omitnan')": 2,
        "nanstd([1 NaN 3])": np.sqrt(2),
    }
    found = value(run(f"x = [{'; '.join(calls)}];"))
    np.testing.assert_allclose(found[:, 0], [*calls.values()], 1e-12)


def test_the_filter_of_hodrick_and_prescott(run):
    from statsmodels.tsa.filters.hp_filter import hpfilter

    series = np.arange(1.0, 21) ** 2 % 7
    found = value(run("[~, x] = sample_hp_filter(mod((1:20)'.^2, 7), 100);"))
    np.testing.assert_allclose(found[:, 0], hpfilter(series, 100)[0], atol=1e-10)


def test_scripts_and_functions_in_files(run):
    interpreter = run(
        "%{\nx = 1;\n%}\nsetup\n[a, ~, c] = three(2);\nx = [a, c, ... more\n nested(3), k];\n"
        "names = {'a',\n'b'}; x(end + 1) = size(names, 1);",
        setup="k = 4; % not 5\nreturn\nk = 5;",
        three="function [a, b, c] = three(p, q)\nif nargin < 2, q = 1; end\n"
        "a = twice(p); b = 0; c = q;\nfunction y = twice(p)\ny = 2*p;",
        nested="function y = nested(p)\ny = 1;\nadd();\nadd();\n"
        "function add()\ny = y + p;\nend\nend",
    )
    assert value(interpreter).tolist() == [[4, 1, 7, 4, 2]]


def test_data_files(run, tmp_path):
    table = np.array([[1.5, 2.0], [3.0, -4.0]])
    frame = pd.DataFrame(table, columns=["a", "b"])
    frame.to_csv(tmp_path / "d.csv", index=False)
    frame.to_excel(tmp_path / "d.xlsx", sheet_name="S", index=False, startcol=1)
    np.savetxt(tmp_path / "plain.txt", table, header="a b", comments="% ")
    io.savemat(tmp_path / "D.mat", {"t": table, "s": {"t": table}})
    for code in (
        "x = csvread('d.csv', 1, 0);",
        "x = dlmread('d.csv', ',', [1 0 2 1]);",
        "x = readmatrix('d.csv');",
        "t = readtable('d.csv'); x = [t.a t.b];",
        "x = xlsread('d');",
        "[x, names] = xlsread('d.xlsx', 'S', 'B1:C3'); assert(strcmp(names{2}, 'b'))",
        "x = importdata('d.csv').data;",
        "load plain.txt; x = plain;",
        "here = cd; cd('..'); x = load(fullfile(here, 'plain.txt')); cd(here);",
        "[a, b, c] = fileparts('./plain.txt'); x = load([a filesep b c]);",
        "load d t; x = t;",
        "d = load('d.mat'); x = d.s.t;",
        "x = load('plain.txt'); save d x; clear; load d",
    ):
        interpreter = run(code)
        assert not interpreter.problems, code
        np.testing.assert_array_equal(value(interpreter), table)
    assert "x" not in io.loadmat(tmp_path / "D.mat") and not (tmp_path / "d.mat").exists()


@pytest.mark.parametrize(
    "code",
    [
        "x = mystery(2);",
        "a = mystery(2); x = 2*a;",
        "[a, x] = mystery(2);",
        "x(2) = mystery(2); x = sum(x);",
        "x(mystery(1)) = 2;",
        "s.a = 1; s.a = mystery(2); x = s.a;",
        "mystery",
        "load absent",
        "eval(mystery(1));",
        "if mystery(1), x = 2; end",
        "if false, x = 3; elseif mystery(1), else, x = 2; end",
        "if mystery(1), sets_x; end",
        "if mystery(1), return; end; x = 2;",
        "for k = 1:mystery(1), x = x + 1; end",
        "for k = 1:3, x = k; if mystery(k), break; end; end",
        "while mystery(1), x = 2; end",
        "switch mystery(1), case 1, x = 2; end",
        "try, mystery(1); x = 2; end",
        "try, a = mystery(1); catch, x = 2; end",
        "do, x = x + 1; until x > 5",
        "x = 2 +* 3;",
        "x = [1 2] * [3 4];",
        "x = log(-1);",
        "x = rand;",
        "x = 'ab'; while 1, x = [x x]; end",
        "x = zeros(1e6);",
        "x = 1:1e12;",
        "x(1e12) = 1;",
        "x = (1:1e4)' * (1:1e4);",
        "if exist('fminunc', 'file'), x = 2; end",
        "global x; a = mystery(1) + sets_global(); x = x + 0;",
        "system('true'); x = load('one.txt');",
        "csvwrite('one.txt', 2); x = load('one.txt');",
    ],
)
def test_a_value_is_unknown_and_never_stale(run, tmp_path, code):
    (tmp_path / "one.txt").write_text("1")
    files = {"sets_x": "x = 2;", "sets_global": "function y = f()\nglobal x\nx = 2; y = 0;"}
    with pytest.raises(Unknown) as lost:
        value(run(f"x = 1;\n{code}", **files))
    assert str(lost.value.problem.where) == "script.m, line 2"


def test_what_does_not_depend_on_an_unknown_line_stays_known(run):
    code = "s.a = 1; s.b = mystery(1);\nv = [1 2]; v(2) = s.b;\nx = s.b;\nx = first(s.a + v(1), x);"
    interpreter = run(code, first="function a = first(a, b)\nplot(b); b = b + 1;")
    assert value(interpreter) == 2
    assert [(x.where.line, "mystery" in x.cause) for x in interpreter.problems] == [(1, True)]


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("x = system('touch made.txt');", "system"),
        ("eval(['sys' 'tem(''touch made.txt'')'])", "system"),
        ("!touch made.txt", "`!`"),
        ("delete kept.txt", "delete"),
        ("feval(@delete, 'kept.txt')", "delete"),
        ("f = fopen('kept.txt', 'w'); fprintf(f, 'changed'); fclose(f);", "fopen for writing"),
        ("movefile('kept.txt', 'made.txt')", "movefile"),
        ("x = load('kept.cfg');", "only .mat"),
    ],
)
def test_programs_and_writing_are_refused_by_name(run, tmp_path, monkeypatch, code, name):
    monkeypatch.chdir(tmp_path)
    for file in ("kept.txt", "kept.cfg"):
        (tmp_path / file).write_text("1")
    (problem,) = run(f"\n{code}").problems
    assert name in problem.cause and str(problem.where) == "script.m, line 2"
    assert {x.name: x.read_text() for x in tmp_path.iterdir()} == {"kept.txt": "1", "kept.cfg": "1"}


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("while true, end", "`while` loop has not ended"),
        ("while 1, try, x = 1; catch, end, end", "`while` loop has not ended"),
        ("x = again(1);", "nested deeper"),
        ("s = 'eval(s)'; eval(s)", "nested deeper"),
        ("x = " + "(" * 3000 + "1" + ")" * 3000, "nested deeper"),
        ("c = {}; for k = 1:1e4, c = {c}; end", "nested deeper"),
        ("for k = 1:99, c{k} = ones(300); end", "MB"),
    ],
    ids=lambda text: text[:24],
)
def test_limits(run, monkeypatch, code, words):
    monkeypatch.setattr(limits, "STEPS", 20_000)
    monkeypatch.setattr(limits, "MEGABYTES", 5)
    with pytest.raises(LimitReached, match=words) as refusal:
        run(code, again="function y = again(x)\ny = again(x);")
    assert refusal.value.where.line


@pytest.mark.filterwarnings("error")
def test_mutated_code_runs_or_gets_a_clean_error(run, mutated, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 5_000)
    monkeypatch.chdir(tmp_path)
    skipped = 0
    for k, code in enumerate([*OCTAVE] * 5):
        try:
            problems = run(mutated(code, " ".join(OCTAVE)), Tracer(bool(k % 2))).problems
        except InputError as error:
            problems = [error]
        assert all(x.cause and x.fix and x.where.file == "script.m" for x in problems)
        skipped += bool(problems)
    assert skipped and not [*tmp_path.iterdir()]


OTHERS = (language.NO_EFFECT, language.DYNARE_REPORTS, files.PROGRAMS, files.NETWORK, files.WRITERS)
COMPUTED = sorted(LIBRARY.keys() - {*" ".join(OTHERS).split()})
ODD = [
    *("2", "-1.5", "0", "[]", "NaN", "1e999", "1/3", "[1 2; 3 4]/3", "[3 1 2]", "zeros(0, 3)"),
    *("ones(2, 2, 2)", "true", "'ab'", "''", "['a'; 'b']", "{}", "{1, 'a'}", "{'a'}", "2i"),
    *("struct('a', 1)", "struct('a', {1, 2})", "@sin", "@(x) x", "mystery"),
]


@pytest.mark.filterwarnings("error")
def test_every_function_takes_any_arguments_cleanly(run, monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 5_000)
    rng = np.random.default_rng(0)
    for name in COMPUTED * 2:
        code = f"x = {name}({', '.join(rng.choice(ODD, rng.integers(4)))}); y = [x, x]; x(1);"
        try:
            problems = run(code, Tracer(True)).problems
        except InputError as error:
            problems = [error]
        assert all(x.cause and x.fix and x.where for x in problems), code


def test_the_manual_lists_the_functions():
    text = (Path(__file__).parents[3] / "docs" / "matlab.md").read_text()
    assert sorted(re.findall(r"`(\w+)`", text.rpartition("| kind |")[2])) == COMPUTED
