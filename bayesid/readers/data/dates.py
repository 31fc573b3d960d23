"""Dates in their usual spellings. They label the periods and show gaps, and never reorder rows."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_TITLE = re.compile(
    r"|t|q|.*date.*|time.*|period.*|quarter.*|qtr|month|year.*|yr|obs|observation|index"
    r"|unnamed: 0|datum|jahr|quartal|fecha|trimestre|période|année"
)
_TIME_OF_DAY = re.compile(r"(?<=\d)[ t]\d\d?:\d\d.*")
#: A year of two digits is in the last century from here on. National accounts start in the 1940s.
_FIRST_SHORT_YEAR = 40
#: The dates that are tried before a whole column is read in some way.
_SAMPLE = 60


@dataclass(frozen=True)
class Labels(Sequence[str]):
    """Texts that are looked up when they are needed, since there may be millions."""

    label: Callable[[int], str]
    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, row: Any) -> Any:
        return self.label(row)

    def __iter__(self) -> Iterator[str]:
        return map(self.label, range(self.size))


@dataclass(frozen=True)
class Dates:
    labels: Sequence[str]
    #: A count of `unit`s for each label, NaN where it is not a date.
    times: np.ndarray
    #: "month", "day" or "period".
    unit: str

    def take(self, rows: np.ndarray) -> "Dates":
        labels = self.labels
        return Dates(Labels(lambda i: labels[rows[i]], len(rows)), self.times[rows], self.unit)

    @cached_property
    def step(self) -> float:
        """The usual distance between two periods."""
        gaps = np.abs(np.diff(self.times))
        sizes, counts = np.unique(gaps[gaps > 0], return_counts=True)
        return float(sizes[counts.argmax()]) if sizes.size else 1.0

    def irregular(self) -> np.ndarray:
        """The rows that do not follow the row before by one period."""
        gaps, step = np.diff(self.times), self.step
        regular = (gaps == step) | np.isnan(gaps)
        if self.unit == "day" and step == 1:  # weekends and holidays
            regular |= (gaps > 0) & (gaps <= 4)
        return np.flatnonzero(~regular) + 1

    def index(self) -> pd.Index:
        if np.isnan(self.times).any():
            return pd.Index([*self.labels], name="period")
        counts = self.times.astype(np.int64)
        if self.unit == "period":
            return pd.Index(counts, name="period")
        if self.unit == "day":
            ordinals, frequency = counts - date(1970, 1, 1).toordinal(), "D"
        else:
            months, frequency = {12: (12, "Y"), 3: (3, "Q")}.get(int(self.step), (1, "M"))
            ordinals = (counts - 1970 * 12) // months
        return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency, name="period")


def is_date_title(title: str) -> bool:
    return bool(_TITLE.fullmatch(title.lower()))


def is_year(label: str) -> bool:
    return bool(re.fullmatch(r"[12]\d{3}", label))


def dynare_date(text: str) -> tuple[int, int] | None:
    """A date such as 1990Q1 as a count of months, and the months in its period."""
    match = re.fullmatch(r"(-?\d{1,6})(?:[ya]|([qmhs])(\d\d?))", text.lower())
    months = {None: 12, "q": 3, "m": 1, "h": 6, "s": 6}[match[2]] if match else 0
    if not match or not 1 <= int(match[3] or 1) <= 12 // months:
        return None
    return 12 * int(match[1]) + (int(match[3] or 1) - 1) * months, months


def counted_from(first: str, periods: int) -> Dates | None:
    """Consecutive periods from one of Dynare's dates."""
    if (start := dynare_date(first)) is None:
        return None
    times = start[0] + start[1] * np.arange(periods, dtype=float)
    return Dates(Labels(lambda row: f"{first}+{row}", periods), times, "month")


def find_dates(columns: Sequence[tuple[str, Sequence[str]]]) -> Dates | None:
    """The dates among these titled columns. A calendar is preferred to a running number."""
    found = [dates for labels in _candidates(columns) if (dates := _read(labels))]
    return min(found, key=lambda dates: dates.unit == "period", default=None)


def _candidates(columns: Sequence[tuple[str, Sequence[str]]]) -> Iterator[Sequence[str]]:
    titled = {title.lower(): labels for title, labels in columns}
    years = titled.get("year") or titled.get("yr")
    for title, mark in {"quarter": "q", "qtr": "q", "q": "q", "month": "m", "period": ":"}.items():
        if years and title in titled:
            joined, latest = [], ""
            for year, part in zip(years, titled[title], strict=True):
                latest = year or latest
                joined.append(f"{latest}{mark * part.isdigit() or ' '}{part}" if part else year)
            yield joined
    yield from (labels for _, labels in columns)


def _read(labels: Sequence[str]) -> Dates | None:
    """The most regular of the ways to read a column: 01/04/1983 may be in January or in April."""
    filled = [label for label in islice(labels, 15 * _SAMPLE) if label]
    # Annual rows may come first, and then the others decide. A note or two below years does not.
    finer = [x for x in filled if not is_year(x) and re.search(r"\d\d", x) and len(x) < 12]
    sample = (finer if any(map(is_year, filled[:20])) and len(finer) > 3 else filled)[:_SAMPLE]
    scores = []
    for reading in _READINGS:
        dates = _read_as(sample, *reading)
        unread = int(np.isnan(dates.times).sum())
        if unread < len(sample) / 2 or (unread == 1 and len(sample) == 2):
            gaps = np.abs(np.diff(dates.times))
            if np.nansum(gaps) or len(sample) - unread == 1:
                scores.append((unread + np.sum((gaps != dates.step) & (gaps >= 0)), reading))
    return _read_as(labels, *min(scores, key=lambda score: score[0])[1]) if scores else None


def _read_as(labels: Sequence[str], parse: Callable[[str], float], unit: str) -> Dates:
    times = np.full(len(labels), np.nan)
    for row, label in enumerate(labels):
        try:
            times[row] = parse(label.lower())
        except (ValueError, OverflowError):
            continue
    dates = Dates(labels, times, unit)
    if unit == "day" and dates.step >= 28:
        known = np.isfinite(times)
        days = (times[known] - date(1970, 1, 1).toordinal()).astype(np.int64).astype("M8[D]")
        times[known] = 12 * 1970 + days.astype("M8[M]").astype(np.int64)
        return Dates(labels, times, "month")
    return dates


def _fields(pattern: str, text: str) -> list[str]:
    if not (match := re.fullmatch(pattern, text)):
        raise ValueError(text)
    return [field for field in match.groups() if field]


def _year(text: str) -> int:
    if len(text) != 2:
        return int(text)
    return int(text) + (2000 if int(text) < _FIRST_SHORT_YEAR else 1900)


def _part_of_year(text: str, parts: int, mark: str) -> float:
    """1983Q1, 1983-M01, 1983:1, 1983:IV, 198301, Q1 1983, 1Q83, 01/1983 and the like."""
    text = re.sub(r"\b(i{1,3}|iv)\b", lambda match: _ROMAN[match[0]], text)
    gap = r"[-:/._ ]{0,3}"
    if match := re.fullmatch(rf"(\d{{4}}){gap}{mark}? ?(\d\d?)|(\d\d){gap}{mark}(\d)", text):
        year, part = filter(None, match.groups())
    else:
        pattern = rf"(?:{mark}(\d\d?)|(\d){mark}|(\d\d?)(?=[-:/. ]+\d{{4}})){gap}(\d{{4}}|\d\d)"
        part, year = _fields(pattern, text)
    if not 1 <= int(part) <= parts:
        raise ValueError(text)
    return 12 * _year(year) + (int(part) - 1) * 12 // parts


def _fractional_year(text: str) -> float:
    (year,) = _fields(r"([12]\d{3}(?:[.,]\d*)?)[ya]?", text)
    months = 12 * float(year.replace(",", "."))
    if abs(months - round(months)) > 0.1:
        raise ValueError(text)
    return round(months)


def _day(text: str, order: str) -> float:
    """A day with its fields in this order, or a month's name and a year."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", _TIME_OF_DAY.sub("", text))
    words = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(words) == 2 and not all(word.isdigit() for word in words):
        words.insert(order.index("d"), "1")
    if len(words) < 3 or re.search(r"\d[.,]\d+e[-+]?\d", text):
        raise ValueError(text)
    fields = dict(zip(order, words, strict=True))
    month = int(fields["m"]) if fields["m"].isdigit() else _MONTHS.index(fields["m"][:3]) + 1
    return date(_year(fields["y"]), month, int(fields["d"])).toordinal()


def _count(text: str) -> float:
    if text.isascii() and text.isdigit() and len(text) <= 12:
        return int(text)
    return int(_fields(r"(-?\d{1,12})(?:[.,]0*)?[ya]?", text)[0])


def _serial_day(text: str) -> float:
    """A date that a spreadsheet has left as its count of days."""
    return (date(1899, 12, 30) + timedelta(int(_fields(r"(\d{5})(?:\.0*)?", text)[0]))).toordinal()


_READINGS: list[tuple[Callable[[str], float], str]] = [
    (_fractional_year, "month"),
    (partial(_part_of_year, parts=4, mark="[qtk]"), "month"),
    (partial(_part_of_year, parts=12, mark="m"), "month"),
    (partial(_part_of_year, parts=2, mark="[sh]"), "month"),
    *((partial(_day, order=order), "day") for order in ("ymd", "mdy", "dmy")),
    (_count, "period"),
    (_serial_day, "day"),
]
