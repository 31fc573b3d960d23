"""Data as they are downloaded give the clean file's values, or a message with the cause."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from model_text import from_text
from scipy.io import savemat

from bayesid import BayesidWarning, InputError
from bayesid.readers import mat_files
from bayesid.readers.data import read_data

MODEL = from_text("y = e1; z = e2", {}, observe="y z")
Y, Z = np.sin(np.arange(8.0)).round(2), np.cos(np.arange(8.0)).round(2)
QUARTERS = [f"{2000 + i // 4} Q{i % 4 + 1}" for i in range(8)]
DAYS = [f"{2000 + i // 4}-{3 * (i % 4) + 1:02}-01" for i in range(8)]
ROWS = [*zip(QUARTERS, Y, Z, strict=True)]
YEARS = [(2000, 0.1, 0.2), (2001, 0.3, 0.4), (2002, 0.3, 0.5)]


@pytest.fixture(params=["csv", "xlsx", "frame"])
def read(request, tmp_path):
    def read(*rows):
        text = "".join(",".join(map(str, row)) + "\n" for row in rows)
        if request.param == "frame":
            return read_data(MODEL, pd.read_csv(io.StringIO(text)))
        path = tmp_path / f"data.{request.param}"
        path.write_text(text)
        if request.param == "xlsx":
            pd.DataFrame(rows).to_excel(path, header=False, index=False)
        return read_data(MODEL, path)

    return read


@pytest.mark.parametrize(
    ("above", "said"),
    [
        (YEARS, "3 annual rows"),
        ([("factors", 0, 1), ("transform", 5, 2)], "'factors', 'transform'"),
    ],
)
def test_rows_that_are_no_periods_are_left_out(read, above, said):
    with pytest.warns(BayesidWarning, match=said):
        data = read(("Title", "y", "z"), *above, *ROWS)
    np.testing.assert_array_equal(data.values, np.c_[Y, Z])
    assert str(data.index[0]) == "2000Q1"


def test_the_ons_layout_with_its_notes_and_the_dates_last(tmp_path):
    notes = [("CDID", "ABMI", "IHYQ"), ("Unit", "m", "%"), ("Release date", "30-09-2023", "")]
    years = [(year, 0.1, 0.2) for year in range(1930, 2002)]
    rows = [("Title", "y", "z"), *notes, *years, *ROWS]
    (tmp_path / "d.csv").write_text("".join(f"{y},{z},{label}\n" for label, y, z in rows))
    with pytest.warns(BayesidWarning, match="72 annual rows"):
        np.testing.assert_array_equal(read_data(MODEL, tmp_path / "d.csv").values, np.c_[Y, Z])


def test_series_beside_their_own_dates_are_aligned(read):
    late = [*zip(DAYS[2:], Z[2:], strict=True), ("", ""), ("", "")]
    with pytest.warns(BayesidWarning, match="aligned"):
        data = read(
            ("date", "z", "date", "y"), *((*a, *b[:2]) for a, b in zip(late, ROWS, strict=True))
        )
    np.testing.assert_array_equal(data.values, np.c_[Y, [np.nan, np.nan, *Z[2:]]])
    assert str(data.index[0]) == "2000Q1"


@pytest.mark.filterwarnings("error")
def test_two_spellings_of_the_same_dates_need_no_word(read):
    rows = ((q, y, day, z) for (q, y, z), day in zip(ROWS, DAYS, strict=True))
    np.testing.assert_array_equal(read(("date", "y", "day", "z"), *rows).values, np.c_[Y, Z])


def test_own_dates_of_two_frequencies_are_refused(read):
    rows = ((q, y, f"2000-{i:02}-01", z) for i, (q, y, z) in enumerate(ROWS, 1))
    with pytest.raises(InputError, match="not of one frequency"):
        read(("date", "y", "date", "z"), *rows)


def test_long_format_is_named(read):
    rows = [(row[0], name, row[k]) for k, name in ((1, "y"), (2, "z")) for row in ROWS]
    with pytest.raises(InputError, match="a row for each series and date"):
        read(("date", "series", "value"), *rows)


@pytest.mark.parametrize(
    ("span", "refusal"), [("C2:D2", "the name z"), ("B3:B6", "a value of y"), ("A1:D1", None)]
)
def test_merged_cells(tmp_path, span, refusal):
    book = openpyxl.Workbook()
    for row in [["A title"], ["date", "y", "z"], *((*row, 1.5) for row in ROWS)]:
        book.active.append(row)
    book.active.merge_cells(span)
    book.save(path := tmp_path / "data.xlsx")
    if refusal is None:
        np.testing.assert_array_equal(read_data(MODEL, path).values, np.c_[Y, Z])
    else:
        with pytest.raises(InputError, match=f"{refusal} stands in .*merged"):
            read_data(MODEL, path)


@pytest.mark.parametrize("values", [np.zeros(2000, "i1"), {"inner": np.zeros(2000)}])
def test_a_small_mat_file_that_unpacks_to_too_much(tmp_path, monkeypatch, values):
    monkeypatch.setattr(mat_files, "ELEMENTS", 1000)
    savemat(path := tmp_path / "data.mat", {"y": values}, do_compression=True)
    with pytest.raises(InputError, match="more than the limit of 1,000 numbers"):
        read_data(MODEL, path)
