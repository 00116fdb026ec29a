"""What each count was on each date on which the counts were published."""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats

_SAME_TIME = 1e-6


@dataclass(frozen=True, eq=False)
class Releases:
    """The history of one series' counts, as the changes that each release made.

    From `known[i]` on, the row at `times[i]` had the counts `values[i]`. Before its first entry a
    row was unpublished. Entries are sorted by `times`, and then by `known`.
    """

    dates: Floats  # of every release, increasing; the last is the date of the data as they stand
    times: Floats  # [entry]
    known: Floats  # [entry]; one of `dates`
    values: Floats  # [entry, column]; NaN is unobserved

    def __post_init__(self) -> None:
        for array in (self.dates, self.times, self.known, self.values):
            array.flags.writeable = False

    def counts_on(self, times: Floats, dates: Floats | float) -> Floats:
        """Return the counts of rows as they stood on dates, which broadcast: [..., column].

        A row that was not yet published has NaN.
        """
        rows, row_of_entry = np.unique(self.times, return_inverse=True)
        times, dates = np.broadcast_arrays(times, dates)
        if not len(rows):
            return np.full((*times.shape, self.values.shape[1]), np.nan)
        row = np.minimum(np.searchsorted(rows, times - _SAME_TIME), len(rows) - 1)
        release = np.searchsorted(self.dates, dates + _SAME_TIME) - 1
        keys = row_of_entry * len(self.dates) + np.searchsorted(self.dates, self.known)
        entry = np.searchsorted(keys, row * len(self.dates) + release, side="right") - 1
        found = (entry >= 0) & (row_of_entry[entry] == row) & (abs(rows[row] - times) < _SAME_TIME)
        return np.where(found[..., None], self.values[entry], np.nan)
