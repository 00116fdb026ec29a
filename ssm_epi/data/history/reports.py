"""From rows that are new reports, or cases, to each series and its history."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._typing import Floats
from ...errors import DataError, spell
from ..assumptions import Notes, counted, rows_named
from ..limits import check_groups
from ..releases import SAME_TIME, Releases
from ..spacing import Grid
from ..tidy.grouping import Part
from ..tidy.request import Request
from ..tidy.reshape import Counts
from ..tidy.selecting import Parsed, Selected
from ..tidy.until import Until, last_covered
from .cells import Cells, cells_of, one_cell_each
from .schedule import in_whole_days, release_dates, row_grid
from .signs import early_reports, far_dates, look_like_totals


class Reports(NamedTuple):
    """A table's reports, on the rows and the releases that all its groups share."""

    parsed: Parsed
    request: Request
    grid: Grid
    dates: Floats
    row: NDArray[np.intp]  # of each of the table's rows in the grid, or -1 if it is not used
    release: NDArray[np.intp]  # in which each came
    opening: NDArray[np.intp]  # the release from which each row of the grid has a count

    @property
    def end(self) -> float:
        """The table's last time."""
        return float(self.grid.times[-1])

    def select(self, part: Part, notes: Notes) -> Selected:
        """Return one group's counts as they stand, with their history."""
        timed, grid, dates = self.parsed.timed, self.grid, self.dates
        cells = cells_of(self.parsed, part)
        if self.parsed.values is not None:
            cells = one_cell_each(cells, self.parsed, self.request, notes)
        first = min(self.release[cells.places].min(), len(dates) - 1)
        cells = cells.only(self.row[cells.places] >= 0)
        if self.parsed.values is not None:
            notes.warnings += look_like_totals(cells, self.request)
            cells = _settle_blanks(cells, self.parsed, self.request, notes)
        own, rows = self.row[cells.places], np.arange(len(grid.times))
        opening = np.maximum(self.opening, first)
        release = np.maximum(self.release[cells.places], opening[own])
        keys = np.append(rows * len(dates) + opening, own * len(dates) + release)
        new = np.vstack([np.zeros((len(rows), len(cells.names))), cells.values])
        keys, totals = _running_totals(keys, new, len(dates))
        row, release = np.divmod(keys, len(dates))
        releases = Releases(dates[first:], grid.times[row], dates[release], totals).changes()

        sources = np.zeros(len(rows), int)
        sources[own] = timed.frame.index.to_numpy()[cells.places]
        counts = Counts(grid.times, releases.counts_on(grid.times, dates[-1]), sources)
        return Selected(cells.names, counts, timed.dated, timed.name, True, grid, releases)


def find_reports(parsed: Parsed, parts: dict[str, Part], request: Request, notes: Notes) -> Reports:
    """Settle the rows and the releases of a table of reports."""
    assert parsed.known is not None
    cases = parsed.values is None
    events, known, until = in_whole_days(parsed, request)
    used = np.ones(len(events), bool) if cases else _published(parsed, events, known, notes)
    timed = parsed.timed._replace(times=events).only(used)
    sizes = np.ones(len(events)) if parsed.values is None else np.nansum(abs(parsed.values), axis=1)

    notes.warnings += far_dates(timed, known[used], until, request)
    dates = release_dates(timed, known[used], until, cases, request)
    covered = Until(dates[-1], parsed.until is not None and parsed.until.goes_on)
    last = last_covered(timed, known[used], sizes[used], covered, request, notes)
    groups = [events[x.rows] for x in parts.values() if x.rows is not None]
    grid = row_grid(timed, groups, last, cases, request, notes)
    check_groups(len(grid.times), len(parts))
    if last < dates[-1]:
        newest = max(known[used].max(), grid.times[-1])  # every row needs a release
        dates = dates[: np.searchsorted(dates, newest - SAME_TIME) + 1]

    row = np.searchsorted(grid.times, events - SAME_TIME)
    release = np.searchsorted(dates, known - SAME_TIME)
    begins = np.append(grid.start, grid.times)[row]
    early = used & (known <= begins + SAME_TIME) & (known < events) & (sizes > 0)
    early |= used & (known < events - 1.02 * np.diff(grid.times, prepend=grid.start).max())
    notes.warnings += early_reports(parsed.timed, early & (sizes > 0), sizes, request)
    if (ahead := used & (row == len(grid.times)) & (sizes > 0)).any():
        rows = rows_named(parsed.timed.frame.index[ahead].unique())
        notes.state("Left out", f"{rows}, whose period was not over at the last release")
    used &= (row < len(grid.times)) & (release < len(dates)) & (events > grid.start + SAME_TIME)

    # A row is 0 from its own time on, but the series reaches back no further than its reports.
    opening = np.full(len(grid.times), len(dates) - 1)
    np.minimum.at(opening, row[used], release[used])
    opening = np.maximum(
        np.minimum.accumulate(opening), np.searchsorted(dates, grid.times - SAME_TIME)
    )
    if not cases:
        notes.state(
            "Counts", f"sums of {counted(int(used.sum()), 'report')}; a period with none is 0"
        )
    if waiting := len(grid.times) - 1 - int(row[used].max(initial=-1)):
        notes.state("Counts", f"no report yet for {counted(waiting, 'row')} at the end")
    return Reports(parsed, request, grid, dates, np.where(used, row, -1), release, opening)


def _published(parsed: Parsed, events: Floats, known: Floats, notes: Notes) -> NDArray[np.bool_]:
    """Flag the cells that are not padding: blanks or zeros for reports that were still to come."""
    assert parsed.values is not None
    written = ~np.isnan(parsed.values).all(axis=1)
    if not written.any():
        raise DataError(
            f"Every count in {parsed.names[0]!r} is blank. Choose another column with "
            f"{spell('value')}, or use {spell(line_list=True)} if each row is one case."
        )
    _, date, sizes = np.unique(known, return_inverse=True, return_counts=True)
    lone = (sizes[date] == 1) & (known < known[written].max())  # which may be a count that was lost
    used = np.isin(known, known[written]) | lone
    if parsed.until is None or not parsed.until.goes_on:
        newest = known[written & (events == events[written].max())].min()
        used &= known <= known[np.nan_to_num(parsed.values).any(axis=1)].max(initial=newest)
    if not used.all():
        cells = counted(int((~used).sum()), "cell")
        notes.state("Left out", f"{cells} that only fill the table out, on dates with no report")
    return used


def _settle_blanks(cells: Cells, parsed: Parsed, request: Request, notes: Notes) -> Cells:
    """Take a blank as no report if the user says so, and else warn of what it costs."""
    blank = np.isnan(cells.values).any(axis=1)
    if not blank.any():
        return cells
    if request.absent != "missing":
        notes.state("Counts", f"{counted(int(blank.sum()), 'blank')} taken as no new report")
        return cells._replace(values=np.nan_to_num(cells.values))
    rows = parsed.timed.frame.index[cells.places[blank]].unique()
    notes.warnings.append(
        f"The number of new reports is unknown in {rows_named(rows)}, so each count that they add "
        f"to is unobserved from then on. If a blank means none, use {spell(absent='zero')}."
    )
    return cells


def _running_totals(
    keys: NDArray[np.intp], new: Floats, releases: int
) -> tuple[NDArray[np.intp], Floats]:
    """Add up each row's reports, release by release. A key is row * releases + release."""
    order = np.argsort(keys, kind="stable")
    keys, firsts = np.unique(keys[order], return_index=True)
    sums = pd.DataFrame(np.add.reduceat(new[order], firsts))
    return keys, sums.groupby(keys // releases).cumsum(skipna=False).to_numpy()
