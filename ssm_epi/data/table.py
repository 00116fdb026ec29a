"""The tidy table that every method works from."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._typing import Floats
from .assumptions import counted
from .releases import Releases
from .spacing import describe_spacing
from .times import from_axis, label, labels


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Counts over time, as `read` returns them.

    Each row is one time, and each column is a stream of reports, such as cases or deaths. A count
    covers the period that ends at its time, and a blank is unobserved. `len(data)` is the number of
    rows, and `to_frame()` gives them as a table. Make `Data` with `read`, not directly.

    Attributes:
        columns: The names of the streams.
        unit: The unit of time, as a plural. It is `"days"` for dates, and `""` if it is not known.
        incomplete: How many of the last rows were said to be not yet fully reported, or None.
        warnings: The warnings that reading gave.
        dated: Whether the times are dates rather than numbers.
        times: For internal use. Each row's time as a number, even if the data have dates.
        values: For internal use. The counts by row and stream, with NaN where unobserved.
        carried: For internal use. Marks the blanks whose period the next count covers.
        start: For internal use. When the first period begins, on the scale of `times`.
        lead_in: For internal use. How long the process runs, unobserved, before the first period.
        facts: For internal use. What `summary()` says of how the source was read.
        releases: For internal use. What the counts were on earlier dates, if the source says.
    """

    columns: tuple[str, ...]
    times: Floats
    values: Floats  # [row, column]; NaN is unobserved
    carried: NDArray[np.bool_]  # [row, column]; the next count covers this row's period too
    start: float  # of the first period
    dated: bool
    warnings: tuple[str, ...] = ()
    facts: tuple[tuple[str, str], ...] = ()  # how the source was read: (heading, fact)
    unit: str = ""  # of the times, as a plural: "days" for dates, and "" if it is not known
    incomplete: int | None = None  # how many last rows were said to be not yet fully reported
    lead_in: float = 0.0  # for how long the process runs, unobserved, before the first period
    releases: Releases | None = None  # what the counts were on earlier dates, if the source says

    def __post_init__(self) -> None:
        if self.dated:
            object.__setattr__(self, "unit", "days")
        for array in (self.times, self.values, self.carried):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """Return a text on what was read: the source, columns, period, span, totals and gaps.

        It ends with any warnings. Printing the data shows the same text.
        """
        topics: dict[str, list[str]] = {"Total": [], "Gaps": []}
        topics["Counts"] = [", ".join(map(repr, self.columns))]
        topics["Period"] = [describe_spacing(self.times, self.start, self.dated)]
        topics["Span"] = [f"{self.label(0)} to {self.label(-1)}, {counted(len(self), 'row')}"]
        if self.lead_in:
            topics["Span"].append(f"the process starts at {label(process_start(self), self.dated)}")
        for name, values in zip(self.columns, self.values.T, strict=True):
            which = f" in {name!r}" if len(self.columns) > 1 else ""
            if self.start < self.times[0]:  # states cover no period, and have no total
                topics["Total"].append(f"{np.nansum(values):,.12g}{which}")
            if len(blank := self.times[np.isnan(values)]):
                when = "" if which else f": {labels(blank, self.dated)}"
                topics["Gaps"].append(f"{len(blank):,} blank{which}{when}")
        topics["Releases"] = describe_releases([self])
        return summary_of(self, topics)

    def to_frame(self) -> pd.DataFrame:
        """Return the data as a DataFrame with the column `time` and a column for each stream."""
        return self.beside_times(dict(zip(self.columns, self.values.T, strict=True)))

    def beside_times(self, columns: Mapping[str, NDArray[np.generic]]) -> pd.DataFrame:
        """Return a table of `time` and other columns. This is mainly for internal use.

        Args:
            columns: A mapping from names to arrays with one value for each row.
        """
        return pd.DataFrame({"time": from_axis(self.times, self.dated), **columns})

    def label(self, row: int) -> str:
        """Return a row's time as messages spell it. This is mainly for internal use.

        Args:
            row: The position of the row, from 0.
        """
        return label(self.times[row], self.dated)


def summary_of(data: Data, found: Mapping[str, list[str]]) -> str:
    """Lay out what was found in some data, with how they were read and their warnings."""
    order = ("Source", "Rows", "Groups", "Time", "Numbers", "Counts", "Period", "Span", "Total")
    topics = {topic: [*found.get(topic, [])] for topic in order}
    topics["Gaps"] = found["Gaps"] or ["none"]
    topics["Releases"] = [*found["Releases"]]
    for topic, fact in data.facts:
        topics.setdefault(topic, []).append(fact)
    lines = [(topic, "; ".join(facts)) for topic, facts in topics.items() if facts]
    lines += [("Warning", message) for message in data.warnings]
    return "\n".join(f"{topic + ':':10}{text}" for topic, text in lines)


def describe_releases(series: Iterable[Data]) -> list[str]:
    """Say how many releases some series have, and how many rows those changed."""
    each = [(x.releases, x.dated) for x in series if x.releases is not None]
    if not each:
        return []
    dates = np.unique(np.concatenate([releases.dates for releases, _ in each]))
    first, last = (label(date, each[0][1]) for date in dates[[0, -1]])
    if len(dates) == 1:
        return [f"1, of {last}, which shows nothing of how the counts change"]
    changed = lowered = 0
    for releases, _ in each:
        again = np.diff(releases.times) == 0
        falls = again & (np.diff(releases.values, axis=0) < 0).any(axis=1)
        changed += len(np.unique(releases.times[1:][again]))
        lowered += len(np.unique(releases.times[1:][falls]))
    down = f", {lowered:,} of them downwards at some time" * bool(lowered)
    return [f"{len(dates):,}, from {first} to {last}", f"{counted(changed, 'row')} revised{down}"]


def process_start(data: Data) -> float:
    """Return the time of the initial state."""
    return data.start - data.lead_in


def origin_of(data: Data) -> float:
    """Return the time at which `t` is 0: with dates, the start of the process."""
    return process_start(data) if data.dated else 0.0


def with_lead_in_rows(data: Data) -> Data:
    """Return the data with blank rows, as long as the first, in place of the lead-in."""
    if not data.lead_in:
        return data
    period = data.times[0] - data.start
    count = max(math.ceil(data.lead_in / period - 1e-3), 1)
    blank = np.full((count, len(data.columns)), np.nan)
    return replace(
        data,
        times=np.append(data.start - period * np.arange(count)[::-1], data.times),
        values=np.vstack([blank, data.values]),
        carried=np.vstack([np.zeros(blank.shape, bool), data.carried]),
        start=process_start(data),
        lead_in=0.0,
    )


def column_of(data: Data, name: str) -> Floats:
    """Return the values of one stream."""
    return data.values[:, data.columns.index(name)]
