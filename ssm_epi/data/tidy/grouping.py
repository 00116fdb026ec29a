"""From a table whose cells have been read to the counts of each of its groups."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._typing import Floats
from ...errors import DataError, about_group, listing, spell
from ..assumptions import Notes, counted, rows_named
from ..cells.distinct import as_text, distinct, folded
from ..cells.numerals import is_numeral
from ..groups import group_label
from ..spacing import Grid, regular_grid
from .columns import require_column
from .period_starts import at_period_ends
from .request import Request
from .reshape import Counts, require_one_row
from .selecting import Parsed, Selected, gather
from .time_column import Timed

BLANK = "(blank)"
_OWN_PERIOD = 4  # rows that a group needs to show a longer period than the table's


class Part(NamedTuple):
    """Where a group is in the table."""

    key: tuple[str, ...]  # its cells in the columns that name it
    rows: NDArray[np.intp] | None  # None for all
    column: int | None = None  # in a table with a column for each group


def rows_by_key(frame: pd.DataFrame, by: Sequence[str]) -> dict[tuple[str, ...], NDArray[np.intp]]:
    """Return the places of the rows that share their text in some columns, in the table's order."""
    texts, codes = [], np.zeros(len(frame), np.int64)
    for name in by:
        places, cells = distinct(frame[name])
        same, words = pd.factorize(np.array(list(map(as_text, cells)), object))
        texts.append(words[same[places]])
        codes = pd.factorize(codes * len(words) + same[places])[0]
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return {tuple(text[own[0]] for text in texts): own for own in rows}


def _labels(keys: Iterable[tuple[str, ...]]) -> list[str]:
    """Name the groups that have these cells, and refuse two with one name."""
    named: dict[str, tuple[str, ...]] = {}
    for key in keys:
        if (label := group_label(key) if any(key) else BLANK) in named:
            raise DataError(
                f"{named[label]!r} and {key!r} would both be the group {label!r}. Rename one."
            )
        named[label] = key
    return list(named)


def named_rows(frame: pd.DataFrame, by: Sequence[str]) -> dict[str, NDArray[np.intp]]:
    """Return the places of each group's rows."""
    rows = rows_by_key(frame, by)
    return dict(zip(_labels(rows), rows.values(), strict=True))


def find_parts(
    parsed: Parsed, request: Request, missing: Sequence[Any], notes: Notes
) -> dict[str, Part]:
    """Name the groups and find their rows. `missing` lists names that stand for no group."""
    frame, index = parsed.kept, parsed.timed.frame.index
    by = list(dict.fromkeys(require_column(frame, name) for name in request.by))
    found = [Part((), None)]
    if by:
        rows = rows_by_key(frame[by].loc[index], by)
        found = [Part(*each) for each in rows.items()]
    if request.by_columns:
        found = [Part((*x.key, y), x.rows, at) for x in found for at, y in enumerate(parsed.names)]
    # A code for an unknown count, such as 0, may well be an age too.
    marks = {x for x in missing if isinstance(x, str) and not is_numeral(x)}
    parts = dict(zip(_labels(part.key for part in found), found, strict=True))
    unwanted = [x for x, y in parts.items() if x in marks or (marks - {""}).intersection(y.key)]
    if unwanted := unwanted + [BLANK] * (BLANK in parts and "" in marks):
        notes.state("Left out", f"{listing(map(repr, unwanted))}, listed as missing")
        parts = {label: part for label, part in parts.items() if label not in unwanted}
    if not parts:
        raise DataError(f"Every group is listed in {spell('missing')}. Keep one at least.")
    if by and BLANK in parts and not {require_column(frame, x) for x in request.where} & set(by):
        notes.warnings.append(
            f"There is nothing under {listing(map(repr, by))} in "
            f"{rows_named(index[parts[BLANK].rows].unique())}, which became the group {BLANK!r}. "
            f"Fill in the names, or leave such rows out with {spell(missing='')}."
        )
    notes.warnings += _spelt_alike(list(parts))
    return parts


def _spelt_alike(labels: list[str]) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for label in labels:
        spellings.setdefault(folded(label), []).append(label)
    alike = [" / ".join(map(repr, each)) for each in spellings.values() if len(each) > 1]
    if not alike:
        return []
    return [
        f"Names that differ only in capitals or spacing were read as different groups: "
        f"{listing(alike, 4)}. If they are the same, spell them alike."
    ]


class Timetable(NamedTuple):
    """The times of all groups together."""

    times: Floats
    grid: Grid | None  # that all lie on, if there is one


def shared_times(parsed: Parsed, parts: dict[str, Part], request: Request) -> Timetable:
    """Find the table's times, and its period if some group has rows that far apart."""
    times = parsed.timed.times
    each = [times if x.rows is None else times[x.rows] for x in parts.values()]
    together = np.unique(np.concatenate(each))
    if parsed.values is None or request.cumulative:
        return Timetable(together, None)
    try:
        grid = regular_grid(together, parsed.timed.dated, request.period)
    except DataError:  # each group may still be regular, as when their weeks end on different days
        return Timetable(together, None)
    if grid is not None and request.period == "auto":
        steps = (np.diff(np.sort(grid.places[np.searchsorted(together, x)])) for x in each)
        grid = grid if any((x == 1).any() for x in steps) else None
    return Timetable(together, grid)


def _has_own_period(times: Floats, dated: bool, request: Request) -> bool:
    enough = request.absent != "zero" and len(times) >= _OWN_PERIOD
    return enough and regular_grid(times, dated, request.period) is not None


def moved_to_ends(parsed: Parsed, parts: dict[str, Part], request: Request, notes: Notes) -> Parsed:
    """Date each row by the end of the period that it starts, which may be its group's own."""
    timed = parsed.timed
    table = shared_times(parsed, parts, request._replace(cumulative=False))
    ends = (
        timed.times.copy() if table.grid is None else at_period_ends(timed, request.period, notes)
    )
    for label, (_, rows, _) in parts.items():
        assert rows is not None
        own = timed._replace(frame=timed.frame.iloc[rows], times=timed.times[rows])
        if table.grid is None or _has_own_period(np.unique(own.times), timed.dated, request):
            with about_group(label):
                ends[rows] = at_period_ends(own, request.period, notes)
    return parsed._replace(timed=timed._replace(times=ends))


def select_part(
    parsed: Parsed, part: Part, table: Timetable, request: Request, from_file: bool, notes: Notes
) -> Selected:
    """Return one group's counts."""
    timed, names, values = parsed.timed, parsed.names, parsed.values
    if values is not None and part.column is not None:
        names, values = [names[part.column]], values[:, [part.column]]
    if (rows := part.rows) is not None:
        timed = timed._replace(frame=timed.frame.iloc[rows], times=timed.times[rows])
        values = None if values is None else values[rows]
    if parsed.headers and request.repeats == "error" and len(timed.times) > len(parsed.headers):
        require_one_row(parsed.kept.loc[timed.frame.index.unique()], parsed.headers, request.by)
    if request.repeats == "error" and values is not None and not any(part.key):
        _refuse_merged(timed)
    own = parsed._replace(timed=timed, names=names, values=values)
    selected = gather(own, request, from_file, notes, table.times)
    return in_table(selected, parsed, part, table, request, notes)


def in_table(
    selected: Selected, parsed: Parsed, part: Part, table: Timetable, request: Request, notes: Notes
) -> Selected:
    """Give a group's counts the rows that the rest of the table shows them to have."""
    if (parsed.headers or part.column is not None) and request.absent != "zero":
        selected = selected._replace(counts=_from_first_count(selected.counts, notes))
    return selected._replace(grid=_rows_in_table(selected, table, request, notes))


def _refuse_merged(timed: Timed) -> None:
    """Merged cells name only the first row of each group, and leave the rest to share a blank."""
    if len(np.unique(timed.times)) < len(timed.times):
        raise DataError(
            f"No group is named in {rows_named(timed.frame.index)}, and some of those share a "
            f"time. Write the name in every row, or leave such rows out with {spell(missing='')}."
        )


def _from_first_count(counts: Counts, notes: Notes) -> Counts:
    """Where every group has a cell at every time, blanks are the only way to begin later."""
    first = int(np.argmax(~np.isnan(counts.values).all(axis=1)))
    if first:
        notes.state("Left out", f"{counted(first, 'blank')} before the first count")
    return Counts(*(each[first:] for each in counts))


def _rows_in_table(
    selected: Selected, table: Timetable, request: Request, notes: Notes
) -> Grid | None:
    """Return the table's rows for a group, unless it shows a period of its own."""
    times, grid = selected.counts.times, table.grid
    if grid is None:
        if request.absent == "zero" and not selected.tallied and len(table.times) > len(times):
            notes.warnings.append(
                f"The groups' times do not lie on one grid, so {spell(absent='zero')} fills only "
                f"the gaps between a group's own first and last rows. Give {spell('period')} if "
                "they do."
            )
        return None
    places = grid.places[np.searchsorted(table.times, times)]
    if request.absent == "zero":
        first, last = 0, len(grid.times)
    elif _has_own_period(times, selected.dated, request):
        return None
    else:
        first, last = places[0], places[-1] + 1
    return Grid(grid.times[first:last], places - first, np.append(grid.start, grid.times)[first])
