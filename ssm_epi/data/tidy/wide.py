"""Tables with a column of counts for each group."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import DataError, listing, spell
from ..assumptions import Notes
from ..cells.column_names import UNNAMED, names_label, part_named
from ..cells.distinct import distinct, is_mark
from ..cells.numerals import Numerals, holds_numbers
from ..groups import group_label, said_of_each
from .columns import require_column

_DOUBTS = {
    "blank": "want of any count",
    "numbers": "the header does not mark those numbers as counts",
}


def with_group_names(source: Any) -> Any:
    """Name a frame's columns as groups are named. A level that all of them share is left out."""
    if not isinstance(source, pd.DataFrame):
        return source
    keys = [x if isinstance(x, tuple) else (x,) for x in source.columns]
    full = [key for key in keys if "" not in key]
    shared = [len(full) > 1 and len(set(level)) == 1 for level in zip(*full, strict=True)]
    names = [
        tuple(x for at, x in enumerate(key) if x != "" and ("" in key or not shared[at])) or key
        for key in keys
    ]
    return source.set_axis(list(map(group_label, names)), axis=1)


def group_columns(frame: pd.DataFrame, taken: Collection[str], numerals: Numerals) -> list[str]:
    """Find the columns that are groups, and say which others were left out."""
    if frame.columns.has_duplicates:
        require_column(frame, frame.columns[frame.columns.duplicated()][0])
    kinds: dict[str, list[str]] = {kind: [] for kind in ("group", "label", *_DOUBTS)}
    for name, column in frame.items():
        if name not in taken:
            kinds[_kind(name, column, numerals)].append(name)
    if not kinds["group"]:
        raise DataError(
            f"No column of counts was found among {listing(map(repr, frame.columns), 20)}. List "
            f"the groups' columns with {spell('value')}."
        )
    if others := [name for kind, names in kinds.items() if kind != "group" for name in names]:
        numerals.notes.state("Left out", f"what is no group: {listing(map(repr, others))}")
    for kind, doubt in _DOUBTS.items():
        if names := [repr(name) for name in kinds[kind] if name not in numerals.missing]:
            numerals.notes.warnings.append(
                f"No group was made of {listing(names)}, for {doubt}. List the groups' columns "
                f"with {spell('value')}, or confirm it by listing such names in {spell('missing')}."
            )
    return kinds["group"]


def group_values(frame: pd.DataFrame, names: Sequence[str], numerals: Numerals) -> Floats:
    """Read the groups' columns, all with one decimal mark."""
    numerals = numerals.settled_on(frame[list(names)])
    notes = {name: Notes(numerals.notes.facts) for name in names}
    values = [replace(numerals, notes=notes[name]).counts(frame[name]) for name in names]
    numerals.notes.warnings += said_of_each({x: notes[x].warnings for x in names}, opening=False)
    return np.column_stack(values)


def _kind(name: str, column: pd.Series, numerals: Numerals) -> str:
    """Tell what a column holds. `ID` may number the rows or be Idaho; `KW`, a week or Kuwait."""
    unnamed = name.lower().startswith((UNNAMED, "unnamed"))
    if not holds_numbers(column):
        return "blank" if not unnamed and all(map(is_mark, distinct(column)[1])) else "label"
    if not names_label(name):
        return "group"
    steps = np.diff(replace(numerals, notes=Notes()).loosely(column))
    if (steps == 1).all() or (not steps.any() and part_named(name)):
        return "label"
    return "numbers" if unnamed or part_named(name) or not steps.any() else "group"
