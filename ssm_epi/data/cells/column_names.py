"""What the names of columns suggest, in the languages of the larger agencies."""

import re
from collections.abc import Iterable

from .distinct import folded, words_in

UNNAMED = "column "  # and its number

_PARTS = {
    "year": r"year|yr|jahr|ann[ée]e|a[ñn]o|anno|jaar|år",
    "month": r"month|monat|mois|m[eê]s|mese|maand|månad",
    "week": r"week|wk|woche|kw|semaine|semana|settimana|vecka|uge|uke",
    "day": r"day|tag|jour|d[ií]a|giorno|dag",
}
_PREFIX = r"(iso|mmwr|epi|calendar|kalender|melde|report)?"
_SUFFIX = r"(no|num|number|nr)?"
_UNITS = {  # the finest first, since `day_of_year` counts days
    "hours": r"hour|hr|stunden?|heure|hora",
    "days": rf"{_PARTS['day']}|tage|giorni|dagen",
    "weeks": rf"{_PARTS['week']}|wochen|settimane|weken",
    "months": rf"{_PARTS['month']}|monate|meses|mesi|maanden",
    "years": rf"{_PARTS['year']}|jahre|anni|jaren",
}
_DATE = {"date", "datum", "dato", "data", "fecha"}
_START = (
    r"(week|wk|month|period|date)?(start(s|ing)?|begin(s|n|ning)?|commenc(es|ing))(date)?"
    r"|sdate|wc|ini|in[ií]cio|inizio|d[ée]but|\w*(anfang|beginn)"
)
_PLACES = {"region", "country", "state", "province", "county", "district", "location", "area"}
_DELAYS = {"delay", "delays", "lag", "lags", "verzug", "meldeverzug", "délai", "retraso", "atraso"}
_NUMBERED = re.compile(
    r"(?P<stem>[^\d>]*)(?P<over>>?) ?(?P<number>\d{1,3})(\.0)?\+?[ _]?(?P<unit>\D*)"
)
_LABELS = {"id", "code", "fips", "uid", "latitude", "longitude", "unnamed"}


def part_named(name: str) -> str | None:
    """Return the part of a date that a name such as `MMWR_Year` or `Meldewoche` stands for."""
    for part, words in _PARTS.items():
        if re.fullmatch(rf"{_PREFIX}({words}){_SUFFIX}", re.sub(r"[\W_]", "", folded(name))):
            return part
    return None


def unit_named(name: str) -> str:
    """Return the unit of numbered times under a name such as `week_no` or `Time (days)`, or ""."""
    for unit, words in _UNITS.items():
        if any(re.fullmatch(rf"{_PREFIX}({words})s?{_SUFFIX}", x) for x in words_in(name)):
            return unit
    return ""


def mentions(name: str, part: str) -> bool:
    """Tell whether a name speaks of a `"week"`, `"month"` or `"date"`."""
    if part == "date":
        return bool(words_in(name) & _DATE)
    return any(re.fullmatch(rf"\w*({_PARTS[part]})s?", word) for word in words_in(name))


def names_time(name: str, *, exactly: bool = False) -> bool:
    """Tell whether a column of this name usually holds times."""
    if folded(name) in ("time", "t", *_DATE) or part_named(name):
        return True
    return not exactly and bool(words_in(name) & {"date", "datum"})


def names_start(name: str) -> bool:
    """Tell whether a name says that its dates start their periods."""
    words = words_in(name)
    return words in ({"week", "of"}, {"w", "c"}) or any(re.fullmatch(_START, x) for x in words)


def window_named(name: str) -> int | None:
    """Return the days that a name such as `cases_7day_avg` says its values are summed over."""
    text = folded(name)
    if re.search(r"change|lag|within|ago", text) or names_total(text.replace("running", "")):
        return None
    if re.search(r"rolling|moving|smooth|average|avg|mean|sum|total", text):
        days = re.search(r"(?<!\d)(7|14)[ _-]?(d(ays?)?|tage)(?![a-z])", text)
        if days or re.search(r"(?<![a-z])(rolling|moving|smoothed)", " ".join(words_in(name))):
            return int(days[1]) if days else 7
    return None


def names_label(name: str) -> bool:
    """Tell whether numbers under this name identify a row, and count nothing."""
    whole = re.fullmatch(rf"{UNNAMED}\d+|lat|long?_?|age", folded(name))
    return bool(whole or words_in(name) & _LABELS or part_named(name))


def names_place(name: str) -> bool:
    """Tell whether a column of this name usually holds the regions of a long table."""
    return bool(words_in(name) & _PLACES)


def names_total(name: str) -> bool:
    """Tell whether a name says that its column is a running total."""
    return bool(re.search(r"(^|[^a-z])a?[ck]um|[ck]umul|running|to.date", folded(name)))


def names_delay(name: str) -> bool:
    """Tell whether a name says that its column holds the delays of reports."""
    return folded(name) == "d" or bool(words_in(name) & _DELAYS)


def delay_columns(names: Iterable[str]) -> tuple[dict[str, float], str]:
    """Return the delays that names such as `d0`, `d1` or `value_>80d` give, and any unit."""
    families: dict[tuple[str, str], dict[str, float]] = {}
    for name in names:
        if not name.startswith(UNNAMED) and (found := _NUMBERED.fullmatch(folded(name))):
            family = families.setdefault((found["stem"].strip(), found["unit"].rstrip("s")), {})
            family[name] = float(found["number"]) + bool(found["over"])
    (stem, unit), delays = max(families.items(), key=lambda x: len(x[1]), default=(("", ""), {}))
    if len(delays) < 2 or min(delays.values()) > 1:
        return {}, ""
    return delays, {"d": "days", "w": "weeks"}.get(unit) or unit_named(f"{stem} {unit}")
