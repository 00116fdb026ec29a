"""The citations in the source and the docs, against the bibliography."""

import calendar
import re

from helpers import ROOT

BIBLIOGRAPHY = ROOT / "docs" / "references.md"
NAME = r"[A-Z][^\W\dA-Z_]\w*(?:-[A-Z]\w+)?"
# As in "Wood (2017)", "(Eilers and Marx 1996; ..." and "Cori et al. (2009)".
CITATION = re.compile(
    rf"((?:{NAME}(?:, | and (?:van )?))*{NAME})(?: et al\.)? \(?((?:19|20)\d\d)[);,]"
)


def citations(text):
    """Return the surnames and the year of each."""
    found = CITATION.findall(" ".join(text.replace("#", " ").split()))
    pairs = {(tuple(re.findall(NAME, names)), year) for names, year in found}
    return {(names, year) for names, year in pairs if names[-1] not in calendar.month_name}


def cited_text():
    patterns = ("README.md", "docs/**/*.md", "ssm_epi/**/*.py", "examples/*", "benchmarks/**/*.py")
    paths = {path for pattern in patterns for path in ROOT.glob(pattern) if path.is_file()}
    return " | ".join(path.read_text(encoding="utf-8") for path in sorted(paths - {BIBLIOGRAPHY}))


def entries(section):
    text = BIBLIOGRAPHY.read_text(encoding="utf-8").split("\n## ")[section]
    return [" ".join(each.split()) for each in text.split("\n- ")[1:]]


def refers_to(citation, entry):
    names, year = citation
    authors, *rest = entry.split(f" ({year}).")
    if authors == "Anonymous":  # cited by its journal
        return bool(rest) and names[-1] in entry
    return bool(rest) and tuple(re.findall(NAME, authors.split("** ")[-1]))[: len(names)] == names


def test_each_form_of_citation_is_read():
    text = "by Wood (2017) in May 2020, (Eilers and\n# Marx 1996; Cori et al. 2009)"
    expected = {(("Wood",), "2017"), (("Eilers", "Marx"), "1996"), (("Cori",), "2009")}
    assert citations(text) == expected


def test_every_citation_has_an_entry():
    known = entries(1) + entries(2)
    assert not [x for x in citations(cited_text()) if not any(refers_to(x, y) for y in known)]


def test_every_entry_is_cited():
    text = cited_text()
    found = citations(text)
    assert not [entry for entry in entries(2) if not any(refers_to(x, entry) for x in found)]
    short_names = [entry.split("**")[1].rstrip(".") for entry in entries(1)]
    assert not [name for name in short_names if name not in text]
