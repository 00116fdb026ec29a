"""Signs that the dates or counts of a history are not what they were taken for."""

import numpy as np

from ..._typing import Floats
from ...errors import DataError, option_name, spell
from ..assumptions import rows_named
from ..cells.distinct import Flags
from ..tidy.request import Request
from ..tidy.time_column import Timed
from ..times import label
from .cells import Cells

_ENOUGH = 10  # rows with several cells
_NEARLY_ALL = 0.9
_FAR = 100  # times the usual gap


def early_reports(timed: Timed, early: Flags, sizes: Floats, request: Request) -> list[str]:
    """Warn of reports from before their event, and refuse a table that has mostly such."""
    if not early.any():
        return []
    rows = rows_named(timed.frame.index[early].unique())
    if 2 * early.sum() > np.count_nonzero(sizes):
        raise DataError(
            f"Most reports are dated before their event, as in {rows}. {option_name('time')} is "
            f"the column of the events, and {option_name('reported')} that of the reports. Are "
            f"{timed.name!r} and {request.reported!r} the wrong way round?"
        )
    return [
        f"The report is dated before its event in {rows}. Such a report counts from the time of "
        "the event, and is left out if that comes after the last release. Check those dates."
    ]


def far_dates(timed: Timed, known: Floats, until: float | None, request: Request) -> list[str]:
    """Warn of a first or last date that is further from the next than all the rest span."""
    warnings = []
    ends = known if until is None else np.append(known, until)
    for name, values in ((timed.name, timed.times), (request.known_by, ends)):
        dates = np.unique(values)
        gaps = np.diff(dates)
        for gap, date in zip(gaps[[0, -1]], dates[[0, -1]], strict=True) if len(gaps) > 2 else ():
            if gap > max(gaps.sum() - gap, _FAR * np.median(gaps)):
                row = int(np.argmax(values == date))
                place = spell("until")
                if row < len(known):
                    place = f"{name!r} in row {timed.frame.index[row]}"
                warnings.append(
                    f"{place} gives {label(date, timed.dated)}, which is far from all the other "
                    "dates. Check that it is not mistyped."
                )
    return warnings


def _first_and_last(cells: Cells) -> tuple[Floats, Floats]:
    """Return the first and last numbers of the rows that have three or more, and not only 0."""
    cells = cells.only(~np.isnan(cells.values[:, 0]))
    _, firsts, sizes = np.unique(cells.times, return_index=True, return_counts=True)
    first, last = cells.values[firsts, 0], cells.values[firsts + sizes - 1, 0]
    telling = (sizes > 2) & (np.maximum(first, last) >= 5)
    return first[telling], last[telling]


def look_like_totals(cells: Cells, request: Request) -> list[str]:
    """Warn of supposed new reports that do not tail off, as totals so far do not."""
    first, last = _first_and_last(cells)
    changes = np.diff(cells.values[:, 0])[np.diff(cells.times) == 0]
    if len(first) < _ENOUGH or (last >= first).mean() < _NEARLY_ALL:
        return []
    if (changes >= 0).mean() < _NEARLY_ALL:
        return []
    return [
        f"The values of {cells.names[0]!r} hardly ever fall from one report to the next, like "
        "totals so far, but were added up as new reports. If each is the whole count as it then "
        f"stood, use {spell(as_of=request.reported)} in place of {spell('reported')}."
    ]


def look_like_new_reports(cells: Cells, request: Request) -> list[str]:
    """Warn of supposed whole counts that dwindle from release to release."""
    first, last = _first_and_last(cells)
    if len(first) < _ENOUGH or (last < first / 2).mean() < _NEARLY_ALL:
        return []
    return [
        f"The values of {cells.names[0]!r} dwindle from one release to the next, like new reports, "
        "but only the latest was kept. If they are to be added up, use "
        f"{spell(reported=request.as_of)} in place of {spell('as_of')}."
    ]
