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
    names: list[str] = []
    others: list[str] = []
    blank: list[str] = []
    for name, column in frame.items():
        if name in taken:
            continue
        if holds_numbers(column):
            (others if _labels_rows(name, column, numerals) else names).append(name)
        elif not name.startswith(UNNAMED):
            (blank if all(map(is_mark, distinct(column)[1])) else others).append(name)
    if not names:
        raise DataError(
            f"No column of counts was found among {listing(map(repr, frame.columns), 20)}. List "
            f"the groups' columns with {spell('value')}."
        )
    if others:
        numerals.notes.state("Left out", f"what counts nothing: {listing(map(repr, others))}")
    if blank := [name for name in blank if name not in numerals.missing]:
        numerals.notes.warnings.append(
            f"There is no count in {listing(map(repr, blank))}, so no group was made of that. To "
            f"keep an unobserved group, list the columns with {spell('value')}; to confirm it, "
            f"list the name in {spell('missing')}."
        )
    return names


def group_values(frame: pd.DataFrame, names: Sequence[str], numerals: Numerals) -> Floats:
    """Read the groups' columns, all with one decimal mark."""
    numerals = numerals.settled_on(frame[list(names)])
    notes = {name: Notes(numerals.notes.facts) for name in names}
    values = [replace(numerals, notes=notes[name]).counts(frame[name]) for name in names]
    numerals.notes.warnings += said_of_each({x: notes[x].warnings for x in names}, opening=False)
    return np.column_stack(values)


def _labels_rows(name: str, column: pd.Series, numerals: Numerals) -> bool:
    """`ID` may number the rows, or be Idaho."""
    if part_named(name) or name.lower().startswith((UNNAMED, "unnamed")):
        return True
    if not names_label(name):
        return False
    steps = np.diff(replace(numerals, notes=Notes()).loosely(column))
    return bool((steps == 1).all() or (steps == 0).all())
