"""The result of a diagnosis, and the forms that it can take."""

import io
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesid.diagnosis.storage import INDEX, read_contents, write_contents
from bayesid.diagnosis.verdicts import PATHS, Findings
from bayesid.errors import InputError
from bayesid.model.model import Model
from bayesid.report import appendix, exports, html, pictures
from bayesid.report.terminal import plain_console, print_answer
from bayesid.support.files import check_results_folder, new_file, new_results
from bayesid.support.formats import listed
from bayesid.support.processes import uninterrupted

if TYPE_CHECKING:
    from arviz_plots import PlotCollection
    from xarray import DataTree

_TABLES = {
    "table.csv": exports.as_csv,
    "table.md": exports.as_markdown,
    "table.tex": exports.as_latex,
}


def saved_names() -> list[str]:
    """What `save` may write at the top of its folder, so that a clash is seen before a long run."""
    drawn = [*pictures.PICTURES, pictures.EQUIVALENT_POINTS.name]
    return [INDEX, PATHS, "report.html", *_TABLES, *appendix.FILES, *(f"{x}.png" for x in drawn)]


class Diagnosis(Findings):
    """What the checks found. Printing it shows the table, and so does a notebook."""

    @classmethod
    def of(cls, findings: Findings) -> "Diagnosis":
        return cls(**{field.name: getattr(findings, field.name) for field in fields(findings)})

    @property
    def posteriors(self) -> dict[str, "DataTree"]:
        """Every posterior that was sampled, as ArviZ data trees."""
        return {name: tree for f in self.findings.values() for name, tree in f.posteriors.items()}

    def summary(self) -> pd.DataFrame:
        """A row for each parameter and function, and a column for each check."""
        return exports.as_frame(self)

    def plot(self, kind: str | None = None, **options: Any) -> "PlotCollection":
        """Draw one of the report's pictures, by the name of its file, such as `ridge`.

        By default the first that there is. The options are those of
        `bayesid.plot_learning_rate`.
        """
        known = pictures.PICTURES
        kind = kind or next(iter([*pictures.available(self), *known]))
        if kind not in known:
            raise InputError(
                f"there is no picture named {kind!r}.", f"choose from {listed(known)}."
            )
        return known[kind].draw(self, **options)

    def to_html(self, path: str | Path | None = None) -> str | None:
        """The report, as one file that needs no other. Without a path, its text is returned."""
        return _deliver(html.report(self, pictures.render(self)), path)

    def to_csv(self, path: str | Path | None = None) -> str | None:
        """The table with its figures. A text that a spreadsheet would run gets a leading `'`."""
        return _deliver(exports.as_csv(self), path)

    def to_markdown(self, path: str | Path | None = None) -> str | None:
        """The table, with the model's TeX names."""
        return _deliver(exports.as_markdown(self), path)

    def to_latex(self, path: str | Path | None = None) -> str | None:
        """The table, with the model's TeX names. It needs the package booktabs."""
        return _deliver(exports.as_latex(self), path)

    def save(self, folder: str | Path, *, model: Model | None = None) -> None:
        """Write all that `open_diagnosis` needs, the report, the tables and the appendix.

        An earlier diagnosis in the folder is replaced, and no other file is. With the `model`, the
        point and an equivalent one are also drawn side by side.
        """
        check_results_folder(Path(folder))
        drawn, figure = [], {}
        try:
            figure = appendix.figure_files(self)
            drawn = pictures.render(self, model)
        finally:  # drawing is slow, and an interrupt of it must cost only the pictures
            self._write(Path(folder), drawn, figure)

    def _write(
        self,
        folder: Path,
        drawn: list[tuple[pictures.Picture, list[bytes]]],
        figure: dict[str, bytes],
    ) -> None:
        with uninterrupted(), new_results(folder, "diagnosis") as stage:
            write_contents(stage, self)
            (stage / "report.html").write_text(html.report(self, drawn), encoding="utf-8")
            for name, export in _TABLES.items():
                (stage / name).write_text(export(self), encoding="utf-8")
            for name, content in (figure | appendix.text_files(self, bool(figure))).items():
                (stage / name).write_bytes(content)
            for picture, pages in drawn:
                for number, page in enumerate(pages, 1):
                    name = picture.name if number == 1 else f"{picture.name}_{number}"
                    (stage / f"{name}.png").write_bytes(page)

    def __repr__(self) -> str:
        text = io.StringIO()
        console = plain_console(file=text, width=100, force_jupyter=False)
        print_answer(console, self, "`summary()` and `to_html()` have the details.")
        return text.getvalue()

    def _repr_html_(self) -> str:
        return html.fragment(self)


def open_diagnosis(folder: str | Path) -> Diagnosis:
    """Read what `Diagnosis.save` or `bayesid diagnose --out` wrote. Nothing is sampled again.

    Parameters
    ----------
    folder : path

    Returns
    -------
    Diagnosis

    Examples
    --------
    >>> bayesid.open_diagnosis("results").verdict("rho")  # doctest: +SKIP
    <Verdict.IDENTIFIED: 'identified'>
    """
    return read_contents(Path(folder), Diagnosis)


def _deliver(text: str, path: str | Path | None) -> str | None:
    if path is None:
        return text
    with new_file(Path(path)) as file:
        file.write_text(text, encoding="utf-8")
    return None
