"""Choosing the rows and columns of a frame."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listing, spell, suggest
from ...options import is_number
from ..assumptions import quoted
from ..cells.column_names import UNNAMED, names_label
from ..cells.distinct import BLANKS, Flags, as_text, distinct, folded, several, trimmed
from ..cells.numerals import holds_numbers


def find_column(frame: pd.DataFrame, name: Any) -> str | None:
    """Return the column of that name, or else the only one that differs in case or spacing."""
    matches = [each for each in frame.columns if each == str(name)]
    matches = matches or [each for each in frame.columns if folded(each) == folded(name)]
    if len(matches) > 1:
        raise DataError(f"Two columns are named {name!r}. Rename one.")
    return matches[0] if matches else None


def require_column(frame: pd.DataFrame, name: Any) -> str:
    """Return the frame's own spelling of a column's name."""
    found = find_column(frame, name)
    if found is None:
        raise DataError(f"The table has no column {name!r}. {suggest(name, frame.columns)}")
    return found


def keep_rows(frame: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    """Keep the rows in which each named column has the given value, or one of several."""
    kept = np.ones(len(frame), dtype=bool)
    for number, (name, wanted) in enumerate(where.items()):
        places, cells = distinct(frame[require_column(frame, name)])
        present = np.bincount(places[kept] % len(cells), minlength=len(cells)) > 0
        chosen = np.zeros(len(cells), dtype=bool)
        for value in several(wanted) or [wanted]:
            matching = _matching(cells, value)
            if not (matching & present).any():
                among = f"with {conditions(dict(list(where.items())[:number]))} " if number else ""
                choices = [as_text(cells[at]) for at in np.flatnonzero(present)[:5000]]
                raise DataError(f"No row {among}has {name} = {value!r}. {suggest(value, choices)}")
            chosen |= matching
        kept &= chosen[places]
    return frame if kept.all() else frame[kept]


def conditions(where: Mapping[str, Any]) -> str:
    """Spell the conditions of `where` for a sentence."""
    return listing(
        f"{name} = {' or '.join(map(repr, several(wanted)))}" for name, wanted in where.items()
    )


def value_columns(frame: pd.DataFrame, taken: Collection[str]) -> list[str]:
    """Find the columns of numbers, but for those that name a row or are part of its date."""
    others = [require_column(frame, name) for name in frame.columns if name not in taken]
    numeric = [name for name in others if holds_numbers(frame[name])]
    named = [name for name in numeric if not names_label(name)]
    if named or not all(name.startswith(UNNAMED) for name in frame.columns):
        return named
    return numeric


def telling_apart(rows: pd.DataFrame, taken: Collection[str], by: Sequence[Any]) -> str:
    """Return advice on the `where` or `by` that parts these rows, or nothing if none does."""
    columns = {name: column for name, column in rows.items() if name not in taken}
    differing = [name for name in columns if len(set(distinct(columns[name])[0])) > 1]
    texts = [name for name in differing if not holds_numbers(columns[name])]
    labels, choice, left = [], {}, np.ones(len(rows), dtype=bool)
    for name in texts or differing:
        places, cells = distinct(columns[name])
        # A blank comes first, since it often marks the row for the whole country.
        options = sorted(pd.unique(places[left]), key=lambda at: cells[at] != "")
        shown = dict.fromkeys([*options, *pd.unique(places)])
        labels.append(f"{name!r} ({listing((quoted(cells[at]) for at in shown), 3)})")
        if len(options) > 1:
            choice[name] = as_text(cells[options[0]])
            left &= places == options[0]
    if not choice:
        return ""
    names = [*by, *choice]
    return (
        f"They differ in {listing(labels, 3)}. Read them as groups with "
        f"{spell(by=names if len(names) > 1 else names[0])}. Keep one series with "
        f"{spell(where=choice)}."
    )


def _matching(cells: list[Any], value: Any) -> Flags:
    """Match as strictly as finds something: `NA` is Namibia before it is a blank."""
    blank = value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value))
    text = "" if blank else as_text(trimmed(value)).removesuffix(" 00:00:00")
    loose = folded(text)
    number = float(text) if re.fullmatch(r"-?\d+(\.\d*)?", text) else None
    tests: list[Callable[[Any], bool]] = [
        lambda cell: as_text(cell) == text,
        lambda cell: folded(cell) in (BLANKS if not text else (loose, f"{loose} 00:00:00")),
        lambda cell: number is not None and _as_number(cell) == number,
        lambda cell: not blank and np.ndim(value) == 0 and bool(cell == value),
    ]
    for test in tests:
        matching = np.array([test(cell) for cell in cells])
        if matching[:-1].any():
            break
    matching[-1] = not text or (loose in BLANKS and not matching.any())
    return matching


def _as_number(cell: Any) -> float | None:
    return float(cell) if is_number(cell) or re.fullmatch(r"-?\d+(\.\d*)?", str(cell)) else None
