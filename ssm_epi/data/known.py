"""The data as they stood on an earlier date."""

from dataclasses import replace

import numpy as np

from ..errors import DataError
from .groups import GroupedData, grouped
from .releases import SAME_TIME
from .table import Data, process_start
from .times import label

_OF_THE_FORMAT = ("Source", "Time", "Numbers")  # the facts that hold whatever the date


def known_on(data: Data, date: float) -> Data:
    """Return what was known on a date, which is on the axis of `data.times`.

    With releases, that is the last one up to the date; without, the rows up to it. A group with no
    row by then is left out, and `incomplete` counts back from the new last row. The warnings of
    the reading are not kept, since they may speak of later rows.
    """
    series = data.members if isinstance(data, GroupedData) else {"": data}
    members = {name: own for name, x in series.items() if (own := _cut(x, date)) is not None}
    if not members:
        first = min(
            x.times[0] if x.releases is None else x.releases.dates[0] for x in series.values()
        )
        raise DataError(
            f"No count was known on {label(date, data.dated)}: the data begin on "
            f"{label(first, data.dated)}. Give a later date."
        )
    if data.incomplete:
        # It counts the source's rows, of which a rolling window joins several.
        rows = min(data.incomplete, max(map(_last_blanks, series.values())))
        end = max(x.times[-1] for x in members.values())
        members = {name: _without_last(x, rows, end) for name, x in members.items()}
    if isinstance(data, GroupedData):
        return grouped(members, facts=_facts(data, date))
    return members[""]


def _cut(data: Data, date: float) -> Data | None:
    values, carried, releases = data.values, data.carried, data.releases
    if releases is None:
        rows = np.flatnonzero(data.times <= date + SAME_TIME)
    else:
        rows = np.flatnonzero(releases.entries_on(data.times, date) >= 0)
        values = releases.counts_on(data.times, date)
        carried = (carried | releases.carried_on(data.times, date)) & np.isnan(values)
        releases = releases.until(date)
    if not len(rows):
        return None
    first = rows[0]
    while first and carried[first - 1].any():  # the first count covers those rows too
        first -= 1
    kept = slice(first, rows[-1] + 1)
    start = float(data.times[first - 1]) if first else data.start
    return replace(
        data,
        times=data.times[kept],
        values=values[kept],
        carried=carried[kept],
        start=start,
        lead_in=start - process_start(data) if data.lead_in else 0.0,
        releases=releases,
        warnings=(),
        facts=_facts(data, date),
    )


def _facts(data: Data, date: float) -> tuple[tuple[str, str], ...]:
    kept = (fact for fact in data.facts if fact[0] in _OF_THE_FORMAT)
    return (*kept, ("Rows", f"as known on {label(date, data.dated)}"))


def _last_blanks(data: Data) -> int:
    observed = np.flatnonzero(~np.isnan(data.values).all(axis=1))
    return len(data) - 1 - int(observed.max(initial=-1))


def _without_last(data: Data, rows: int, end: float) -> Data:
    """Blank those of the table's last rows that this series has."""
    rows -= round((end - data.times[-1]) / np.diff(data.times, prepend=data.start)[-1])
    if rows <= 0:
        return data
    values, carried = data.values.copy(), data.carried.copy()
    values[-rows:], carried[-rows:] = np.nan, False
    return replace(data, values=values, carried=carried)
