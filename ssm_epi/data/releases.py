"""What each count was on each date on which the counts were published."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats
from .cells.distinct import Flags

SAME_TIME = 1e-6


@dataclass(frozen=True, eq=False)
class Releases:
    """The history of one series' counts, as the changes that each release made.

    From `known[i]` on, the row at `times[i]` had the counts `values[i]`. Before its first entry a
    row was unpublished. Entries are sorted by `times`, and then by `known`. The rows that
    `incomplete=` leaves unobserved have their counts here all the same.
    """

    dates: Floats  # of every release, increasing; the last is the date of the data as they stand
    times: Floats  # [entry]
    known: Floats  # [entry]; one of `dates`
    values: Floats  # [entry, column]; NaN is unobserved
    carried: Flags | None = None  # [entry, column]; the next count covered this blank, if any did

    def __post_init__(self) -> None:
        for array in (self.dates, self.times, self.known, self.values, self.carried):
            if array is not None:
                array.flags.writeable = False

    def counts_on(self, times: Floats, dates: Floats | float) -> Floats:
        """Return the counts of rows as they stood on dates, which broadcast: [..., column].

        A row that was not yet published has NaN.
        """
        unpublished = np.full((1, self.values.shape[1]), np.nan)
        return np.vstack([self.values, unpublished])[self.entries_on(times, dates)]

    def carried_on(self, times: Floats, dates: Floats | float) -> Flags:
        """Flag the blanks of `counts_on` whose cases were then in the next count."""
        carried = np.zeros((len(self.times) + 1, self.values.shape[1]), bool)
        carried[:-1] = False if self.carried is None else self.carried
        return carried[self.entries_on(times, dates)]

    def entries_on(self, times: Floats, dates: Floats | float) -> NDArray[np.intp]:
        """Return the entry that held for each row on each date, or -1 if it was unpublished."""
        rows, row_of_entry = np.unique(self.times, return_inverse=True)
        times, dates = np.broadcast_arrays(times, dates)
        if not len(rows):
            return np.full(times.shape, -1)
        row = np.minimum(np.searchsorted(rows, times - SAME_TIME), len(rows) - 1)
        release = np.searchsorted(self.dates, dates + SAME_TIME) - 1
        keys = row_of_entry * len(self.dates) + np.searchsorted(self.dates, self.known)
        entry = np.searchsorted(keys, row * len(self.dates) + release, side="right") - 1
        found = (entry >= 0) & (row_of_entry[entry] == row) & (abs(rows[row] - times) < SAME_TIME)
        return np.where(found, entry, -1)

    def only(self, entries: Flags) -> "Releases":
        """Return some of the entries."""
        carried = None if self.carried is None else self.carried[entries]
        kept = self.times[entries], self.known[entries], self.values[entries]
        return Releases(self.dates, *kept, carried)

    def until(self, date: float) -> "Releases":
        """Return the history as it stood on a date."""
        earlier = self.only(self.known <= date + SAME_TIME)
        return replace(earlier, dates=self.dates[self.dates <= date + SAME_TIME])

    def changes(self) -> "Releases":
        """Return the same history, without the entries that repeat the one before."""
        new, old = self.values[1:], self.values[:-1]
        same = (new == old) | (np.isnan(new) & np.isnan(old))
        if self.carried is not None:
            same &= self.carried[1:] == self.carried[:-1]
        needed = np.ones(len(self.times), bool)
        needed[1:] = (np.diff(self.times) > 0) | ~same.all(axis=1)
        return self.only(needed)


def joined(each: Sequence[Releases]) -> Releases:
    """Return several series' histories as one, with their columns side by side."""
    dates = np.unique(np.concatenate([x.dates for x in each]))
    rows, row = np.unique(np.concatenate([x.times for x in each]), return_inverse=True)
    release = np.searchsorted(dates, np.concatenate([x.known for x in each]))
    row, release = np.divmod(np.unique(row * len(dates) + release), len(dates))
    times, known = rows[row], dates[release]
    values, carried = np.hstack([x.counts_on(times, known) for x in each]), None
    if any(x.carried is not None for x in each):
        carried = np.hstack([x.carried_on(times, known) for x in each])
    return Releases(dates, times, known, values, carried)
