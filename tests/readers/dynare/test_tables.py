"""docs/dynare-language.md is made from the reader's own lists. Run this file to write it."""

from collections import Counter
from pathlib import Path

import pytest

from bayesid.readers.dynare import keywords

PAGE = Path(__file__).parents[3] / "docs" / "dynare-language.md"
INTRODUCTION = """# Dynare's commands and options

Each command and option in the manual of Dynare 6.1 is followed, or cannot matter, or is named in a
warning or a refusal. A name that is on no list gets a warning too. Commands and options may be
written in any case. [Model files](model-files.md) says what following each means.

<!-- Written by `python tests/readers/dynare/test_tables.py` from keywords.py. -->
"""
SECTIONS = {
    "Commands and blocks": keywords.COMMANDS,
    "Options, and fields of `options_`": keywords.OPTIONS,
    "Assignments to Dynare's other structures": keywords.FIELDS,
    "Options on a file's first line": keywords.PROGRAM_OPTIONS,
}


def rows(treatment):
    def refusals(label, table):
        return [(f"**{label}:** {cause}.", names) for names, (cause, _) in table.items()]

    found = [("**Followed.**", treatment.followed)]
    found += [(f"**Cannot matter.** {why}", names) for names, why in treatment.harmless.items()]
    found += [(f"**Warning:** {what}.", names) for names, what in treatment.warned.items()]
    found += refusals("Refused", treatment.refused)
    found += refusals("Refused where data are read", treatment.refused_with_data)
    if treatment is keywords.COMMANDS:
        found += refusals("Refused above the analysis", keywords.REFUSED_BEFORE)
        found += refusals("Refused without a stochastic analysis", keywords.NOT_STOCHASTIC)
    return found


def page():
    lines = [INTRODUCTION]
    for heading, treatment in SECTIONS.items():
        lines += [f"## {heading}", "", "| treatment | names |", "|---|---|"]
        for what, names in rows(treatment):
            lines.append(f"| {what} | {', '.join(f'`{x}`' for x in sorted(names.split()))} |")
        lines.append("")
    return "\n".join(lines)


def test_the_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == page()


@pytest.mark.parametrize("heading", SECTIONS)
def test_each_name_has_one_treatment(heading):
    counts = Counter(name for _, names in rows(SECTIONS[heading]) for name in names.split())
    assert [name for name, count in counts.items() if count > 1] == []
    assert keywords.BLOCKS <= keywords.KEYWORDS


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
