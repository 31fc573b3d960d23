"""An appendix that an author can send: the findings in prose, a table, a figure and references."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from bayesid.checks.finding import Evidence, Verdict
from bayesid.diagnosis.verdicts import Findings
from bayesid.report import answer, cells, conclusions, tex
from bayesid.report.exports import markdown_name, markdown_text
from bayesid.report.pictures import drawing_style
from bayesid.support.formats import counted, grouped, listed

FIGURE = "appendix-figure"
FILES = ("appendix.tex", "appendix.md", f"{FIGURE}.pdf", f"{FIGURE}.svg")
#: It stands on both sides of a name in the prose. No name can hold it.
_MARK = "\0"
#: The letters of a table that fit across the page in its usual size.
_LETTERS_A_LINE = 108
#: The rows that fit down it, with room for some names that take two lines.
_ROWS_A_PAGE = 44


class _Citation(NamedTuple):
    #: What the method is called in the text, with the citation.
    method: str
    reference: str


_KOOP = (
    "Koop, G., Pesaran, M. H. and Smith, R. (2013). On identification of Bayesian DSGE models. "
    "Journal of Business & Economic Statistics 31."
)
_QU_TKACHENKO = (
    "Qu, Z. and Tkachenko, D. (2017). Global identification in DSGE models allowing for "
    "indeterminacy. Review of Economic Studies 84."
)
#: By check. `robust` is for the bands of a conclusion.
SOURCES = {
    "iskrev": _Citation(
        "the rank of the moments' Jacobian (Iskrev 2010)",
        "Iskrev, N. (2010). Local identification in DSGE models. Journal of Monetary Economics 57.",
    ),
    "komunjer_ng": _Citation(
        "the rank condition on the minimal state space (Komunjer and Ng 2009)",
        "Komunjer, I. and Ng, S. (2009). Dynamic identification of DSGE models. Working paper.",
    ),
    "qu_tkachenko": _Citation(
        "the rank condition on the spectrum (Qu and Tkachenko 2012)",
        "Qu, Z. and Tkachenko, D. (2012). Identification and frequency domain quasi-maximum "
        "likelihood estimation of linearized DSGE models. Quantitative Economics 3.",
    ),
    "exact": _Citation(
        "an algebraic solution for all equivalent points (Kocięcki and Kolasa, a)",
        "Kocięcki, A. and Kolasa, M. (a). A framework to analyze identification in DSGE models. "
        "Working paper.",
    ),
    "search": _Citation(
        "a numerical search for equivalent points (Kocięcki and Kolasa, b)",
        "Kocięcki, A. and Kolasa, M. (b). Global identification of linearized DSGE models. "
        "NBP Working Paper 170.",
    ),
    "learning_rate": _Citation(
        "the growth of posterior precision with the sample (Koop, Pesaran and Smith 2013)", _KOOP
    ),
    "prior_posterior": _Citation(
        "a comparison of priors and posteriors (Koop, Pesaran and Smith 2013)", _KOOP
    ),
    "prior_sensitivity": _Citation(
        "the sensitivity of posterior means to the priors (Müller 2012)",
        "Müller, U. (2012). Measuring prior sensitivity and prior informativeness in large "
        "Bayesian models. Journal of Monetary Economics 59.",
    ),
    "calibration_sensitivity": _Citation(
        "the sensitivity of estimates to calibrated values (Iskrev, c)",
        "Iskrev, N. (c). What to expect when you're calibrating: measuring the effect of "
        "calibration on the estimation of macroeconomic models. Working paper.",
    ),
    "impulse_responses": _Citation(
        "the rank condition on the SVAR form (Fukač 2009)",
        "Fukač, M. (2009). Impulse response identification in DSGE models. Reserve Bank of New "
        "Zealand, DP2009/14.",
    ),
    "near_twins": _Citation("distances to nearby economies (Qu and Tkachenko 2017)", _QU_TKACHENKO),
    "regimes": _Citation(
        "a search across the determinacy boundary (Qu and Tkachenko 2017)", _QU_TKACHENKO
    ),
    "robust": _Citation(
        "ranges over equivalent points (Giacomini and Kitagawa 2021)",
        "Giacomini, R. and Kitagawa, T. (2021). Robust Bayesian inference for set-identified "
        "models. Econometrica 89.",
    ),
}
_EVIDENCE = {
    Evidence.PROVED: "globally identified, as exact algebra proves",
    Evidence.COMPUTED: "globally identified, by algebra in high precision",
    Evidence.SEARCHED: "locally identified, and a global search found no other value that fits",
    Evidence.LOCAL: "locally identified, and distant values were not ruled out",
}
_FIGURE_CAPTION = (
    "What the sample teaches. Each row is scaled so that the grey band is the central 90% of the "
    "prior. A bar is the central 90% of the posterior, a ring the point that was checked, and an "
    "arrowhead a value beyond the axis. The prior's share is on the right."
)


def text_files(table: Findings, has_figure: bool) -> dict[str, bytes]:
    texts = _as_latex(table, has_figure), _as_markdown(table, has_figure)
    return {name: text.encode() for name, text in zip(FILES, texts, strict=False)}


def figure_files(table: Findings) -> dict[str, bytes]:
    """The figure as PDF for LaTeX and as SVG for Markdown. It needs every parameter's prior."""
    from matplotlib import rc_context

    from bayesid.report.overview import plot_overview

    files: dict[str, bytes] = {}
    if not table.values.keys() <= cells.priors(table).keys():
        return files
    with drawing_style(FIGURE), rc_context({"pdf.fonttype": 42, "svg.hashsalt": FIGURE}):
        figure = plot_overview(table)
        for kind, undated in (("pdf", "CreationDate"), ("svg", "Date")):
            figure.savefig(file := io.BytesIO(), format=kind, metadata={undated: None})
            files[f"{FIGURE}.{kind}"] = file.getvalue()
    return files


def paragraphs(table: Findings) -> list[str]:
    """The findings, the conclusions and the methods, with each name between two marks."""
    parts = (_verdicts(table), _sample(table), _conclusions(table), _methods(table))
    return [text for part in parts if (text := " ".join(part))]


def _names(names: Sequence[str]) -> str:
    return _joined([f"{_MARK}{name}{_MARK}" for name in names])


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [listed(words[:-1]), *words[-1:]]))


def _are(names: Sequence[str]) -> str:
    return f"parameters {_names(names)} are" if names[1:] else f"parameter {_names(names)} is"


def _verdicts(table: Findings) -> Iterator[str]:
    observed = table.provenance.get("observables")
    seen = f", with {_names(observed)} observed" if observed else ""
    point = cells.point_heading(table).replace("value", "given values")
    yield f"We examine the identification of {counted(len(table.values), 'parameter')}"
    yield f"at the {point}{seen}."
    if table.partial or table.bugs:
        yield "Not every check was completed."
    if table.special_point:
        yield f"This point is special ({'; '.join(table.special_point)}), and others may differ."
    if names := table.having(Verdict.NOT_IDENTIFIED):
        yield f"The {_are(names)} not identified. {answer.no_data_can(table, len(names))}"
        if learned := [name for name in names if table.apparent_learning(name)]:
            yield f"The updating of {_names(learned)} does not show otherwise, since the priors"
            yield "choose among values that fit equally well."
    if names := table.having(Verdict.LOCALLY_IDENTIFIED):
        yield f"The {_are(names)} identified only locally: a distant point fits any data as well."
    ranges, of_data = answer.reportable(table)
    if said := [f"{_names([p])} {cells.equally_good(table, p, x)}" for p, x in ranges.items()]:
        basis = "On average over the posterior, equally good" if of_data else "Equivalent"
        yield f"{basis} values include {_joined(said)}."
    for cure in [x for x in table.remedies if "order" not in x][:1]:
        change = f"Fixing {_names(cure['fix'])}" if "fix" in cure else ""
        reach = "" if cure["scope"] == "global" else " locally"
        yield f"{change or 'Observing ' + _names(cure['observe'])} identifies the rest{reach}."
    if names := table.having(Verdict.INCONCLUSIVE):
        yield f"The checks could not settle {_names(names)}."
    kinds = grouped(table.having(Verdict.IDENTIFIED), table.evidence)
    for kind in (kind for kind in Evidence if kind in kinds):
        names = kinds[kind]
        if len(kinds) > 1 or len(names) < 3:
            yield f"The {_are(names)} {_EVIDENCE[kind]}."
        else:
            who = "All" if len(names) == len(table.values) else "The other"
            yield f"{who} {len(names)} parameters are {_EVIDENCE[kind]}."


def _sample(table: Findings) -> Iterator[str]:
    levels = grouped(table.values, lambda name: cells.learning(table, name))
    if not (periods := cells.sample_words(table).replace("your", "our")) or [*levels] == [None]:
        return
    yield "Identification does not say how much a sample teaches. We measure that by the prior's"
    yield "share: the part of a shift of the prior that reaches the posterior mean."
    ranges = {"taught": "at most 50%", "partly": "between 50% and 90%", "weak": "above 90%"}
    said = [
        f"{words} for {_names(names) if level != 'taught' else counted(len(names), 'parameter')}"
        for level, words in ranges.items()
        if (names := levels.get(level))
    ]
    if said:
        yield f"With {periods} it is {'; '.join(said)}."
    if "weak" in levels:
        yield "An estimate with a share above 90% reflects the prior, and not the data."
    if names := levels.get("at edge"):
        yield f"The {_are(names)} held by a bound or a steep tail of the prior."


def _conclusions(table: Findings) -> Iterator[str]:
    if said := conclusions.summary(table, _names):
        yield said[0].upper() + said[1:].replace("Your", "Our")
    for name, row in table.functions.items():
        verdict, (first, *_) = table.verdict(name), conclusions.of_function(table, name)
        first = first.partition(" The reason:")[0].replace("your ", "our ").replace("Your", "Our")
        yield f"The quantity {name} = {row['expression']} is {verdict}: {first}"
        yield from conclusions.bands(row)


def _sources(table: Findings) -> list[_Citation]:
    has_ranges = table.advice.get("identified_ranges") or any(
        "sets" in row.get("posterior", {}) for row in table.functions.values()
    )
    return [
        x for key, x in SOURCES.items() if key in table.findings or (key == "robust" and has_ranges)
    ]


def _methods(table: Findings) -> Iterator[str]:
    version = table.provenance.get("versions", {}).get("bayesid", "")
    methods = "; ".join(source.method for source in _sources(table))
    yield f"The results are from bayesid {version}".strip() + (
        f", using {methods}." if methods else "."
    )


def _references(table: Findings) -> list[str]:
    return sorted({source.reference for source in _sources(table)})


def _columns(table: Findings) -> list[cells.Column]:
    families = {
        p: x["family"].replace("inv_", "inv. ").rstrip("1")
        for p, x in table.provenance.get("priors", {}).items()
    }
    verdicts = {name: str(table.verdict(name)) for name in table.rows}
    columns = [cells.Column("prior", families), *cells.at_a_glance(table)]
    renamed = {"prior [90%]": "mean [90%]"} if families else {}
    columns = [x._replace(heading=renamed.get(x.heading, x.heading)) for x in columns if x.texts]
    return [*columns, cells.Column("verdict", verdicts)]


def _table_caption(table: Findings) -> str:
    said = "Priors, estimates and identification. Brackets hold the central 90%."
    if any(map(table.apparent_learning, table.values)):
        said += " A parameter looks learned if it is not identified, and yet its prior is updated."
    return said


def _written(text: str, escape: Callable[[str], str], name: Callable[[str], str]) -> str:
    return "".join((escape, name)[i % 2](part) for i, part in enumerate(text.split(_MARK)))


def _as_markdown(table: Findings, has_figure: bool) -> str:
    def name(text: str) -> str:
        return markdown_name(table, text)

    columns = _columns(table)
    rows = [
        ["parameter", *(markdown_text(column.heading) for column in columns)],
        ["---"] * (1 + len(columns)),
        *([name(p), *(markdown_text(x.texts.get(p, "")) for x in columns)] for p in table.rows),
    ]
    parts = [
        "# Appendix: identification",
        *(_written(text, markdown_text, name) for text in paragraphs(table)),
        f"**Table 1.** {_table_caption(table)}",
        "\n".join(f"| {' | '.join(row)} |" for row in rows),
        *[f"![Figure 1]({FIGURE}.svg)", f"**Figure 1.** {_FIGURE_CAPTION}"] * has_figure,
        "## References",
        "\n".join(f"- {markdown_text(reference)}" for reference in _references(table)),
    ]
    return "\n\n".join(parts) + "\n"


def _as_latex(table: Findings, has_figure: bool) -> str:
    def name(text: str) -> str:
        formula = tex.as_math(table.tex_names.get(text, ""))
        breakable = tex.as_text(text).replace(r"\_", r"\_\allowbreak{}")
        return f"${formula}$" if formula else rf"\texttt{{{breakable}}}"

    def cell(text: str) -> str:
        return re.sub(r"(?<!e)-(?=\d)", "$-$", tex.as_text(text))

    columns = _columns(table)
    head, *rows = (
        " & ".join(row) + r" \\"
        for row in (
            ["parameter", *(tex.as_text(column.heading) for column in columns)],
            *([name(p), *(cell(x.texts.get(p, "")) for x in columns)] for p in table.rows),
        )
    )
    # A letter takes about half an em, and the names get what the other columns leave of the page.
    letters = sum(max(map(len, [x.heading, *x.texts.values()])) + 2 for x in columns)
    longest = min(max(9, *map(len, table.rows)), max(_LETTERS_A_LINE - letters, 10))
    size = "footnotesize" if letters + longest <= _LETTERS_A_LINE else "scriptsize"
    layout = rf">{{\raggedright}}p{{{0.55 * longest:.1f}em}}{'l' * len(columns)}"

    def page(start: int) -> list[str]:
        caption = "Continued." if start else tex.as_text(_table_caption(table))
        return [
            rf"\begin{{table}}[!htbp]\centering\caption{{{caption}}}\medskip",
            rf"\{size}\setlength{{\tabcolsep}}{{4pt}}",
            rf"\begin{{tabular}}{{{layout}}}",
            rf"\toprule {head} \midrule",
            *rows[start : start + _ROWS_A_PAGE],
            r"\bottomrule\end{tabular}\end{table}",
        ]

    figure = [
        r"\begin{figure}[!htbp]\centering",
        rf"\includegraphics[width=\linewidth,height=0.85\textheight,keepaspectratio]{{{FIGURE}}}",
        rf"\caption{{{tex.as_text(_FIGURE_CAPTION)}}}",
        r"\end{figure}",
    ]
    lines = [
        "% For your paper, copy the document's body and load array, booktabs and graphicx.",
        r"\documentclass[11pt]{article}",
        r"\usepackage[T1]{fontenc}",
        r"\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}",
        r"\usepackage[a4paper,margin=2.5cm]{geometry}",
        r"\usepackage{array,booktabs,graphicx}",
        r"\begin{document}",
        r"\section*{Appendix: identification}",
        r"\begin{sloppypar}",
        "\n\n".join(_written(text, tex.as_text, name) for text in paragraphs(table)),
        r"\end{sloppypar}",
        r"\subsection*{References}",
        *(rf"\noindent\hangindent=1.5em {tex.as_text(x)}\par" for x in _references(table)),
        *(line for start in range(0, len(rows), _ROWS_A_PAGE) for line in page(start)),
        *figure * has_figure,
        r"\end{document}",
    ]
    return "\n".join(lines) + "\n"
