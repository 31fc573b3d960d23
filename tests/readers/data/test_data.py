"""However the data are saved, they give the same numbers."""

import tracemalloc
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from model_text import from_text
from scipy import io

from bayesid import BayesidWarning, InputError
from bayesid.readers.data import delimited, read_data

SAVED = Path(__file__).parent / "saved"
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
        'y,z,note\n0.5,-1.25,"two\nlines"\n,0.75,\nNA,NA,"""a""\n\nb"\n1.5,2,',
    ],
    ids=lambda content: repr(content[:24]),
)
@pytest.mark.parametrize("in_blocks", [False, True])
def test_text_as_people_save_it(content, in_blocks, tmp_path, monkeypatch):
    if in_blocks:
        monkeypatch.setattr(delimited, "_BLOCK", 9)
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
        ("data.m", "y = [1 2];\nz = system('ls');", ["line 2", "system is refused"]),
        ("data.m", "y = [1 2];\nz = log([1 -2]);", ["line 2", "negative number -2"]),
        ("data.m", "y = [1 2];\nz = [1 0]./[2 0];", ["line 2", "element 2"]),
        ("data.m", "y = [1 2];\nz = [1 2; 3];", ["line 2", "different lengths"]),
        ("data.m", "y = [1 2]; z = y;\nadjust", ["line 2", "adjust"]),
        ("data.parquet", b"PAR1 cut short", ["Parquet"]),
        ("data.dta", b"<stata_dta> cut short", ["Stata"]),
        ("data.sav", b"$FL2\x00\x01 SPSS", ["CSV", "Excel", ".mat", "Stata", "Parquet"]),
        ("data.json", '{"a": [1, 2]}', ["The formats are"]),
        ("data.csv", "y,z\n" + "1," * 600_000, ["line 2", "limit"]),
    ],
    ids=lambda value: repr(value)[:24],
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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["excel_97.xls", "octave_text.mat", "octave_binary.mat"])
def test_files_that_other_programs_saved(name):
    """Written by xlwt, and by Octave's `save` with a structure, a cell and a range beside them."""
    np.testing.assert_array_equal(read_data(MODEL, SAVED / name).values, VALUES)


@pytest.mark.filterwarnings("error")
def test_stata_and_parquet(tmp_path):
    dated = FRAME.set_index(pd.date_range("1990", periods=4, freq="QS", name="date"))
    dated.to_stata(tmp_path / "old.dta", convert_dates={"date": "tq"})
    dated.to_stata(tmp_path / "new.dta", version=118, value_labels={"z": {2: "high"}})
    dated.assign(other=1).to_parquet(tmp_path / "data.parquet")
    for name in ("old.dta", "new", "data.parquet"):
        data = read_data(MODEL, tmp_path / name)
        np.testing.assert_array_equal(data.values, VALUES)
        assert str(data.index[-1]) == "1990Q4"


def test_a_dseries_and_its_dates(tmp_path):
    names = np.array([["z"], ["y"]], object)
    io.savemat(
        tmp_path / "a.mat", {"DATA__": VALUES[:, ::-1], "NAMES__": names, "INIT__": "1990Q1"}
    )
    (tmp_path / "b.m").write_text("INIT__ = '1990Q1'; load a; y = DATA__(:, 2); z = DATA__(:, 1);")
    for first, last, rows in ((None, None, [0, 1, 2, 3]), ("1990Q1", "1990Q2", [0, 1])):
        model = replace(
            MODEL, estimation=replace(MODEL.estimation, first_date=first, last_date=last)
        )
        for name in ("a.mat", "b.m"):
            np.testing.assert_array_equal(read_data(model, tmp_path / name).values, VALUES[rows])
    with pytest.raises(InputError, match="bounded by 1990Q1, and the data have no dates"):
        read_data(model, FRAME)


def test_version_7_3_with_a_structure(tmp_path):
    with h5py.File(tmp_path / "data.mat", "w", userblock_size=512) as file:
        group = file.create_group("series")
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        for name in FRAME:
            group[name] = FRAME[[name]].values.T
    np.testing.assert_array_equal(read_data(MODEL, tmp_path / "data.mat").values, VALUES)


def test_no_value_becomes_missing_in_silence(tmp_path):
    with pytest.warns(BayesidWarning, match="line 3: the dash in the column y"):
        values_of(tmp_path / "data.csv", CLEAN.replace(",,0", ",-,0"))
    table = pd.DataFrame({"y": [1, "n.a.", 3, 4], "w": [1, "high", 3, 4], "z": [1, 2, 3, 4]})
    table.to_excel(tmp_path / "book.xlsx", index=False)
    script = "v = xlsread('book.xlsx'); y = v(:, {}); z = v(:, 3);"
    np.testing.assert_array_equal(
        values_of(tmp_path / "d.m", script.format(1))[:, 0], [1, np.nan, 3, 4]
    )
    with pytest.raises(InputError, match=r"'high' in book\.xlsx is not a number"):
        values_of(tmp_path / "d.m", script.format(2))


@pytest.mark.filterwarnings("ignore::bayesid.BayesidWarning")
def test_a_long_file_is_read_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 2_000)
    monkeypatch.setattr("bayesid.readers.data.grid._CELLS", 500)
    values = np.random.default_rng(0).normal(size=(8_000, 2)).round(8)
    text = pd.DataFrame(values, columns=["y", "z"]).to_csv(index_label="t", sep=";", decimal=",")
    values_of(tmp_path / "data.csv", CLEAN)  # so that imports do not count
    tracemalloc.start()
    try:
        found = values_of(tmp_path / "data.csv", text)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(found, values)
    assert peak < 10 * len(text)
    with pytest.raises(InputError, match="line 8002: 'high' in the column z"):
        values_of(tmp_path / "data.csv", f"{text}8000;1;high\n")
