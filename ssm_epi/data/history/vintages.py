"""From rows that belong to whole releases to each series as it stands, and its history."""

from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...errors import DataError, option_name, spell
from ..assumptions import Notes, counted, rows_named
from ..cells.distinct import Flags
from ..limits import check_history
from ..releases import SAME_TIME, Releases
from ..tidy.grouping import Part, Timetable, in_table, shared_times
from ..tidy.request import Request
from ..tidy.reshape import Counts
from ..tidy.selecting import Parsed, Selected
from ..times import label, labels
from .cells import Cells, cells_of, one_cell_each
from .signs import far_dates, look_like_new_reports


class Vintages(NamedTuple):
    """A table's releases, which all its groups share."""

    parsed: Parsed
    request: Request
    table: Timetable
    stamps: Floats  # of the releases, as they are written
    dates: Floats  # of each; those of one day share it
    spans: Floats  # [release, 2]; its first and last times

    @property
    def end(self) -> float:
        """The table's last time."""
        return float(self.table.times[-1])

    def select(self, part: Part, notes: Notes) -> Selected:
        """Return one group's latest counts, with their history."""
        parsed, request = self.parsed, self.request
        cells = one_cell_each(cells_of(parsed, part), parsed, request, notes)
        notes.warnings += look_like_new_reports(cells, request)
        written = ~np.isnan(cells.values).all(axis=1)
        if (parsed.headers or part.column is not None) and written.any():
            cells = cells.only(written)  # a wide table can leave out a row only by a blank
        times, listed, values = self._matrix(cells)
        latest = _last_listed(listed)[-1]
        sources = np.zeros(len(times), int)
        sources[np.searchsorted(times, cells.times)] = parsed.timed.frame.index[cells.places]
        counts = Counts(times, values[latest, np.arange(len(times))], sources)
        if len(kept := times[latest < len(listed) - 1]):
            dated = parsed.timed.dated
            notes.state(
                "Releases",
                f"the latest lacks {counted(len(kept), 'row')}, kept as last published: "
                f"{label(kept[0], dated)}{f' to {label(kept[-1], dated)}' * (len(kept) > 1)}",
            )
        releases = self._history(times, listed, values)
        if request.cumulative:
            notes.warnings += _without_a_difference(releases, counts, parsed.timed.dated)
        selected = Selected(
            cells.names, counts, parsed.timed.dated, parsed.timed.name, releases=releases
        )
        return in_table(selected, parsed, part, self.table, request, notes)

    def _matrix(self, cells: Cells) -> tuple[Floats, Flags, Floats]:
        """Return the times, which of them each release lists, and [release, row, column]."""
        times, grid = np.unique(cells.times), self.table.grid
        zeros = self.request.absent == "zero" and grid is not None
        times = grid.times if zeros and grid else times
        check_history(len(self.stamps), len(times), len(cells.names))
        listed = np.zeros((len(self.stamps), len(times)), bool)
        values = np.full((*listed.shape, len(cells.names)), np.nan)
        release = np.searchsorted(self.stamps, cells.known)
        if zeros:
            listed = (self.spans[:, :1] <= times) & (times <= self.spans[:, 1:])
            values[listed] = 0.0
            between = (np.minimum.accumulate(self.spans[:, :1]) <= times) & (
                times <= np.maximum.accumulate(self.spans[:, 1:])
            )
            new = between & (_last_listed(listed) < 0)
            listed, values[new] = listed | new, 0.0
            listed[: release.min()] = False
        row = np.searchsorted(times, cells.times)
        listed[release, row], values[release, row] = True, cells.values
        return times, listed, values

    def _history(self, times: Floats, listed: Flags, values: Floats) -> Releases:
        """Return what stood at the end of each date: every row as it was last published."""
        published = (_last_listed(listed) >= 0) & (times <= self.dates[:, None] + SAME_TIME)
        carried = None
        if self.request.cumulative:
            values, carried, speaks = _differences(values)
        else:
            speaks = np.broadcast_to(listed[..., None], values.shape)
        source = np.maximum(_last_listed(speaks), 0)
        values = np.take_along_axis(values, source, axis=0)
        if carried is not None:
            carried = np.take_along_axis(carried, source, axis=0)
        elif self.request.absent == "carried":
            counts = ~np.isnan(values) & published[..., None]
            carried = ~counts & _between(counts)
        if carried is not None:
            published |= carried.any(axis=2) & _between(published)
        closing = (np.diff(self.dates, append=np.inf) > 0) & (published.any(axis=1).cumsum() > 0)
        row, release = np.nonzero((published & closing[:, None]).T)
        flags = carried[release, row] if carried is not None and carried.any() else None
        entries = times[row], self.dates[release], values[release, row]
        return Releases(self.dates[closing], *entries, flags).changes()


def without_unfinished(parsed: Parsed, request: Request, notes: Notes) -> Parsed:
    """Leave out the blanks that stand for later rows, and the periods that are not yet over."""
    assert parsed.known is not None
    assert parsed.values is not None
    times, blank = parsed.timed.times, np.isnan(parsed.values).all(axis=1)
    dates = _release_dates(parsed.known, parsed)
    early, ahead = times > dates + SAME_TIME, times > dates.max() + SAME_TIME
    if 2 * (early & ~blank).sum() > (~blank).sum() or (ahead | (early & blank)).all():
        raise DataError(
            f"Most rows are dated after their release, as in "
            f"{rows_named(parsed.timed.frame.index[early].unique())}. {option_name('time')} is the "
            f"column of the counts' times, and {option_name('as_of')} that of the releases. Are "
            f"{parsed.timed.name!r} and {request.as_of!r} the wrong way round?"
        )
    if (ahead & ~blank).any():
        later = labels(np.unique(times[ahead & ~blank]), parsed.timed.dated, 4)
        notes.warnings.append(
            f"The last release, of {label(dates.max(), parsed.timed.dated)}, came before the end "
            f"of the period of {later}. Such a count can only be a part, and is left out."
        )
    return parsed.only(~ahead & ~(early & blank))


def find_vintages(
    parsed: Parsed, parts: dict[str, Part], request: Request, notes: Notes
) -> Vintages:
    """Settle the releases of a table of them."""
    assert parsed.known is not None
    stamps, release = np.unique(parsed.known, return_inverse=True)
    spans = np.tile([np.inf, -np.inf], (len(stamps), 1))
    np.minimum.at(spans[:, 0], release, parsed.timed.times)
    np.maximum.at(spans[:, 1], release, parsed.timed.times)
    notes.warnings += far_dates(parsed.timed, _release_dates(parsed.known, parsed), None, request)
    table = shared_times(parsed, parts, request)
    return Vintages(parsed, request, table, stamps, _release_dates(stamps, parsed), spans)


def _release_dates(stamps: Floats, parsed: Parsed) -> Floats:
    """Drop the time of day, unless the rows have one."""
    daily = parsed.timed.dated and not (parsed.timed.times % 1).any()
    dates = np.floor(stamps + SAME_TIME) if daily else stamps
    first = dates[dates <= dates.min() + SAME_TIME].max()  # rows that name none come just before it
    return np.asarray(np.maximum(dates, first))


def _last_listed(listed: Flags) -> np.ndarray:
    """Return the last place along the first axis, up to each, that is flagged; or -1."""
    places = np.arange(len(listed), dtype=np.int32).reshape(-1, *[1] * (listed.ndim - 1))
    return np.asarray(np.maximum.accumulate(np.where(listed, places, -1), axis=0))


def _between(flags: Flags) -> Flags:
    """Flag each release's rows from its first flagged one to its last."""
    after = np.logical_or.accumulate(flags, axis=1)
    return np.asarray(after & np.logical_or.accumulate(flags[:, ::-1], axis=1)[:, ::-1])


def _differences(totals: Floats) -> tuple[Floats, Flags, Flags]:
    """Difference each release: the counts, the blanks that they cover, and the rows of either."""
    known = ~np.isnan(totals)
    before = np.roll(_last_listed(known.swapaxes(0, 1)).swapaxes(0, 1), 1, axis=1)
    before[:, 0] = -1
    speaks = _between(known) & (before >= 0)
    counts = totals - np.take_along_axis(totals, np.maximum(before, 0), axis=1)
    return np.where(speaks, counts, np.nan), speaks & ~known, speaks


def _without_a_difference(releases: Releases, totals: Counts, dated: bool) -> list[str]:
    """Warn of totals, but for the first, that no release lists with an earlier one."""
    date, given = releases.dates[-1], ~np.isnan(totals.values)
    lacking = np.isnan(releases.counts_on(totals.times, date)) & given & (given.cumsum(axis=0) > 1)
    lacking &= ~releases.carried_on(totals.times, date)
    if not lacking.any():
        return []
    return [
        f"With {spell(cumulative=True)}, totals are differenced within each release, and none has "
        f"a total before that of {labels(totals.times[lacking.any(axis=1)], dated, 4)}. Those "
        "counts are unobserved."
    ]
