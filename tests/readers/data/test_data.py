"""However the data are saved, they give the same numbers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from model_text import from_text
from scipy import io

from bayesid import BayesidWarning, InputError
from bayesid.readers.data import read_data

MODEL = from_text("y = e1; z = e2", {}, observe="y z")
VALUES = np.array([[0.5, -1.25], [np.nan, 0.75], [np.nan, np.nan], [1.5, 2.0]])
FRAME = pd.DataFrame(VALUES, columns=["y", "z"])
CLEAN = "date,y,z\n1990Q1,0.5,-1.25\n1990Q2,,0.75\n1990Q3,,\n1990Q4,1.5,2\n"


def values_of(path, content, model=MODEL):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_data(model, path).values


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        f"Données trimestrielles\n\n{CLEAN}".encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.upper() + ",,\n,,\n\n",
        CLEAN.replace(",,0", ",NA,0").replace("3,,", "3,.,NaN"),
        CLEAN.replace("date", "").replace("Q", ":"),
        CLEAN.replace("Q1", "-01-01")
        .replace("Q2", "-04-01")
        .replace("Q3", "-07-01")
        .replace("Q4", "-10-01"),
        'z,note,"y"\n-1.25,"a, b",0.5\n0.75,c,NA\nNA,d,NA\n2,e,1.5',
    ],
    ids=lambda content: repr(content[:24]),
)
def test_text_as_people_save_it(content, tmp_path):
    np.testing.assert_array_equal(values_of(tmp_path / "data.csv", content), VALUES)


def test_other_formats(tmp_path):
    dated = FRAME.set_index(pd.date_range("1990", periods=4, freq="QS", name="date"))
    dated.to_excel(tmp_path / "data.xlsx", startrow=2)
    io.savemat(tmp_path / "data.mat", {name: FRAME[[name]].values for name in FRAME})
    (tmp_path / "data.m").write_text("% two\ny = [0.5; NaN; NaN; 1.5];\nz = [-1.25 .75 NaN 2]';")
    files = [tmp_path / f"data.{ending}" for ending in ("xlsx", "mat", "m")]
    for source in (*files, FRAME[["z", "y"]], dated, dated.to_xarray()):
        np.testing.assert_array_equal(read_data(MODEL, source).values, VALUES)


@pytest.mark.filterwarnings("ignore:.*read as a missing period")
def test_a_sheet_and_a_range(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        (10 * FRAME).to_excel(book, sheet_name="old")
        pd.concat([FRAME, FRAME]).to_excel(book, sheet_name="new", startcol=1, index=False)
    model = replace(MODEL, estimation=replace(MODEL.estimation, sheet="new", cell_range="B1:C5"))
    np.testing.assert_array_equal(read_data(model, tmp_path / "book.xlsx").values, VALUES)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("data.csv", CLEAN.replace(",z", ",w"), ["z", "w"]),
        ("data.csv", CLEAN.replace("0.75", "high"), ["line 3", "high"]),
        ("data.csv", "y,z,y\n1,2,3\n4,5,6\n", ["y"]),
        ("data.csv", "y,z\n1,\n2,\n", ["z has no value"]),
        ("data.csv", "", []),
        ("data.xlsx", b"PK\x03\x04 cut short", []),
        ("data.mat", b"MATLAB 5.0 MAT-file cut short", []),
        ("data.m", "y = [1 2];\nz = system('ls');", ["line 2"]),
    ],
)
def test_bad_data_are_explained(name, content, words, tmp_path):
    with pytest.raises(InputError) as refusal:
        values_of(tmp_path / name, content)
    assert all(word in str(refusal.value) for word in [name, *words]), refusal.value


@pytest.mark.parametrize(
    ("quarters", "words"), [((4, 3, 2, 1), "backwards"), ((1, 2, 3, 5), "skip")]
)
def test_irregular_dates_are_warned_of(quarters, words, tmp_path):
    rows = "".join(f"{pd.Period('1989Q4') + q},1,2\n" for q in quarters)
    with pytest.warns(BayesidWarning, match=words):
        values_of(tmp_path / "data.csv", f"date,y,z\n{rows}")


@pytest.mark.parametrize(("scale", "shift", "words"), [(100, 0, "deviation"), (1, 5, "mean")])
def test_wrong_units_are_warned_of(scale, shift, words):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)), columns=["y", "z"])
    with pytest.warns(BayesidWarning, match=f"z has the .*{words}"):
        read_data(MODEL, frame.assign(z=scale * frame["z"] + shift))
