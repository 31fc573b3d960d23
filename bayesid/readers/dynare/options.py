"""Dynare's `options_`: what commands and MATLAB lines have set, and what that means."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bayesid.errors import InputError, Location
from bayesid.model.model import Estimation
from bayesid.model.source import Span, unquoted
from bayesid.readers.dynare.keywords import OPTIONS, Treatment, look_up
from bayesid.readers.matlab.session import Session

_DATE = re.compile(r"-?\d{1,5}(?:[YA]|[SH][12]|Q[1-4]|M\d\d?|W\d\d?)|\d{4}-\d\d-\d\d", re.I | re.A)
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_TEXTS = ("datafile", "file", "mode_file", "xls_sheet", "xls_range")


@dataclass(frozen=True)
class Setting:
    #: None where only MATLAB could compute it. A range is its two ends.
    value: float | str | tuple[float, ...] | None
    where: Location

    @property
    def is_off(self) -> bool:
        return self.value in (0, "", ())


def setting_of(name: str, span: Span) -> Setting:
    """An option as a command gives it. One without a value is on."""
    text, where = span.text.strip(), span.locate()
    if name in _TEXTS:
        return Setting(unquoted(text), where)
    if text.lower() in ("", "true", "false"):
        return Setting(float(text.lower() != "false"), where)
    words = re.split(r"[\s,;:]+", text.strip("[] \n\t"))
    if not all(map(_NUMBER.fullmatch, words)):
        return Setting(unquoted(text), where)
    numbers = tuple(float(word.lower().replace("d", "e")) for word in words)
    return Setting(numbers if len(numbers) > 1 else numbers[0], where)


def note_on(treatment: Treatment, name: str, where: Location, shown: str = "") -> str | None:
    """The warning that a name calls for, if any. Raises if it is refused."""
    shown = shown or name
    if refusal := look_up(treatment.refused, name):
        raise InputError(f"{shown}: {refusal[0]}.", refusal[1], where)
    if consequence := look_up(treatment.warned, name):
        return f"{where}: {shown} is not applied: {consequence}."
    if refusal := look_up(treatment.refused_with_data, name):
        return (
            f"{where}: {shown}: {refusal[0]}. The checks that need no data judge the model itself."
        )
    if name not in treatment.names:
        return f"{where}: {shown} is not known, and is not applied. Dynare's results may differ."
    return None


class Options:
    """The commands' options. As in Dynare, each stays in force until it is set again."""

    def __init__(self) -> None:
        #: By lower-case name. Those of the `data` command are named like `data.nobs`.
        self.settings: dict[str, Setting] = {}
        #: What the file called each, where that differs.
        self.spelled: dict[str, str] = {}
        #: Entries of `Estimation.unknown`, and warnings, which `estimation` adds to.
        self.unknown: list[tuple[str, str, str, Location]] = []
        self.notes: list[str] = []

    def update(self, options: Mapping[str, Span], prefix: str = "") -> None:
        for name, span in options.items():
            self.settings[prefix + name] = setting_of(name, span)
            self.spelled.pop(prefix + name, None)

    def refuse_data(self, name: str, refusal: tuple[str, str], where: Location) -> None:
        """Refuse to read data later, since `name` changes the likelihood in an unknown way."""
        self.unknown.append((name, f"{name}: {refusal[0]}.", refusal[1], where))

    def is_on(self, name: str) -> bool:
        setting = self.settings.get(name)
        return setting is not None and setting.value is not None and not setting.is_off

    def review(self, but: Collection[str]) -> Iterator[str]:
        """Warnings about the options in force that are not followed. Raises if one is refused."""
        for key, setting in self.settings.items():
            name, shown = key.removeprefix("data."), self.spelled.get(key, key)
            if name in but:
                continue
            if setting.value is None and name in OPTIONS.followed.split():
                if name not in (*_TEXTS, "first_obs", "last_obs", "nobs", "presample", "lik_init"):
                    yield f"{setting.where}: the value of {shown} is not known, so it is not set."
            elif not (setting.is_off and name in OPTIONS.names) and (
                note := note_on(OPTIONS, name, setting.where, shown)
            ):
                yield note

    def number(self, name: str, low: float, high: float) -> float | None:
        setting = self.settings.get(name)
        if setting is None or setting.value in (None, ()):
            return None
        if not (isinstance(setting.value, float) and low <= setting.value < high):
            raise InputError(
                f"{name} cannot be {setting.value}.",
                f"give a number from {low:g} to below {high:g}.",
                setting.where,
            )
        return setting.value

    def data_file(self) -> str | None:
        setting = self.settings.get("datafile" if self.is_on("datafile") else "data.file")
        return setting.value if setting and isinstance(setting.value, str) else None

    def estimation(self, folder: Path, session: Session) -> Estimation:
        """The options of the sample and the likelihood. A fault waits until data are read."""
        by_command = not self.is_on("datafile") and {"data.file", "data.series"} & {*self.settings}
        prefix = "data." if by_command else ""
        for name in ("first_obs", "nobs") if by_command else ():
            if name in self.settings:
                where = self.settings[name].where
                self.notes.append(f"{where}: as in Dynare, {name} is ignored beside `data(...)`.")
        for name, setting in self.settings.items():
            if not setting.is_off and (refusal := look_up(OPTIONS.refused_with_data, name)):
                self.refuse_data(name, refusal, setting.where)
        if by_command and "data.file" not in self.settings:
            cause, fix = "this dseries does not come straight from a file.", "pass --data."
            self.unknown.append(("datafile", cause, fix, self.settings["data.series"].where))

        def path(name: str, field: str) -> Path | None:
            text = self._text(name, field)
            return session.find(folder, text.replace("\\", "/")) if text else None

        def excel(name: str) -> str | None:
            return self._text(prefix + name, "datafile") or self._text(name, "datafile")

        first_date = self._date(f"{prefix}first_obs")
        last_date = self._date(f"{prefix}last_obs")
        first_obs = 1 if first_date else self._count(f"{prefix}first_obs", 1) or 1
        nobs = self._count(f"{prefix}nobs", 1)
        if not last_date and (last := self._count(f"{prefix}last_obs", first_obs)):
            nobs = last - first_obs + 1
        return Estimation(
            datafile=path("data.file" if by_command else "datafile", "datafile"),
            sheet=excel("xls_sheet"),
            cell_range=excel("xls_range"),
            first_obs=first_obs,
            nobs=nobs,
            presample=self._count("presample", 0) or 0,
            prefilter=self.is_on("prefilter"),
            lik_init=self.lik_init,
            take_logs=self.is_on("loglinear") and not self.is_on("logdata"),
            first_date=first_date,
            last_date=last_date,
            initial_date=self._date("initial_period"),
            mode_file=path("mode_file", "") if self.is_on("mode_file") else None,
            wide_variance=self.number("harvey_scale_factor", 0, math.inf) or 10.0,
            unknown=tuple(self.unknown),
            session=session,
        )

    @cached_property
    def lik_init(self) -> int:
        if self.is_on("diffuse_filter") or (self.number("kalman_algo", 0, math.inf) or 0) > 2:
            return 3
        lik_init = self._count("lik_init", 1) or 1
        if lik_init <= 3:
            return lik_init
        fix = "pass --lik-init 1 (stationary), 2 (a wide prior) or 3 (diffuse)."
        where = self.settings["lik_init"].where
        self.unknown.append(("lik_init", f"lik_init={lik_init} is not supported.", fix, where))
        return 1

    def _text(self, name: str, field: str) -> str | None:
        setting = self.settings.get(name)
        if setting is None or setting.is_off:
            return None
        if isinstance(setting.value, float):
            return f"{setting.value:g}"
        if isinstance(setting.value, str):
            return setting.value
        cause = f"the value of {self.spelled.get(name, name)} is not known."
        self.unknown.append((field, cause, "write it out, or pass --data.", setting.where))
        return None

    def _date(self, name: str) -> str | None:
        value = self.settings[name].value if name in self.settings else None
        return value.upper() if isinstance(value, str) and _DATE.fullmatch(value) else None

    def _count(self, key: str, least: int) -> int | None:
        """A whole number. Of a range, it is the end that gives the longest or earliest sample."""
        if (setting := self.settings.get(key)) is None:
            return None
        name, value = key.removeprefix("data."), setting.value
        field = "nobs" if name == "last_obs" else name
        flag = f"--{field.replace('_', '-')}"
        if value == () or (isinstance(value, float) and math.isnan(value)):
            return None
        if isinstance(value, tuple) and name in ("nobs", "first_obs"):
            value = max(value) if name == "nobs" else min(value)
            self.notes.append(
                f"{setting.where}: {name} asks for several samples. The one with {name}={value:g} "
                f"is taken, unless {flag} chooses another."
            )
        if isinstance(value, float) and value.is_integer() and least <= value < 1e9:
            return int(value)
        cause = (
            f"the value of {name} is not known" if value is None else f"{name} cannot be {value}"
        )
        fix = f"give a whole number, {least} or more, in the file or with {flag}."
        self.unknown.append((field, f"{cause}.", fix, setting.where))
        return None
