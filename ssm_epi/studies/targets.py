"""What a backtest's forecasts are of: each period's truth, and the baseline's quantiles for it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..data.table import Data
from ..data.times import from_axis, to_axis
from ..models.dynamics import Dynamics
from ..prediction.new_rows import shared_calendar
from ..simulation.timeline import typical_period
from .origins import series_in

BEYOND, LATE, BLANK = "lie beyond the data", "are still being reported", "have no count"
NO_BASELINE = "have no baseline, for want of two successive counts before their origin"
_ON_A_ROW = 0.25  # of a period: months differ in length, and forecasts' periods do not
_SETTLED = 0.05  # the share of a count that may be still to come, or to be taken back
_PATHS = 4000  # of the baseline's random walk


class Targets(NamedTuple):
    """A row for each group, stream and horizon of one origin."""

    table: pd.DataFrame  # with `time`, `truth`, and why it is `unscored`, if it is
    baseline: Floats  # [row, level]
    span: float  # of each period


class Truth:
    """The latest counts, by the periods of any forecast."""

    def __init__(self, data: Data, dynamics: Dynamics) -> None:
        self.series = series_in(data)
        self.is_level = [dynamics.observes_level(stream) for stream in dynamics.streams]
        self.signed = [(column < 0).any() for column in data.values.T]
        self.settled = {group: _settled_until(own) for group, own in self.series.items()}

    def targets(
        self, known: Data, origin: float, horizon: float, period: float | None, levels: Floats
    ) -> Targets:
        """Return what a forecast from the `known` data is scored on."""
        edges = to_axis(shared_calendar(series_in(known), horizon, period)[0], "times")[0]
        span, ends, tables, baselines = float(edges[1] - edges[0]), edges[1:], [], []
        for group, then in series_in(known).items():
            now = self.series[group]
            slack = _ON_A_ROW * typical_period(now)
            for column, stream in enumerate(known.columns):
                truth = period_values(now, column, edges, level=self.is_level[column])
                baseline = self._baseline(then, column, ends, span, levels)
                late = ends > self.settled[group][column] + slack
                reasons = {BEYOND: ends > now.times[-1] + slack, LATE: late, BLANK: np.isnan(truth)}
                reasons[NO_BASELINE] = np.isnan(baseline[:, 0])
                table = {
                    "origin": from_axis(np.array([origin]), known.dated)[0],
                    "group": group,
                    "stream": stream,
                    "horizon": np.arange(1, len(edges)),
                    "time": from_axis(ends, known.dated),
                    "truth": np.where(late, np.nan, truth),
                    "unscored": np.select(list(reasons.values()), list(reasons), ""),
                }
                tables.append(pd.DataFrame(table))
                baselines.append(baseline)
        return Targets(pd.concat(tables, ignore_index=True), np.vstack(baselines), span)

    def history(self, span: float) -> pd.DataFrame:
        """Return the counts over a period of this span that ends at each row, for a figure."""
        tables = []
        for group, data in self.series.items():
            for column, stream in enumerate(data.columns):
                if span < 1.5 * typical_period(data):
                    values = data.values[:, column]
                else:
                    edges = np.column_stack([data.times - span, data.times])
                    values = period_values(data, column, edges, level=self.is_level[column])[:, 0]
                tables.append(
                    data.beside_times({"truth": values}).assign(group=group, stream=stream)
                )
        return pd.concat(tables, ignore_index=True)

    def _baseline(
        self, data: Data, column: int, ends: Floats, span: float, levels: Floats
    ) -> Floats:
        last = data.times[~np.isnan(data.values[:, column])].max(initial=data.start)
        if span < 1.5 * typical_period(data):  # its own rows, however uneven
            edges = np.append(data.start, data.times[data.times <= last])
        else:
            edges = last - span * np.arange(round((last - data.start) / span), -1, -1)
        past = period_values(data, column, edges, level=self.is_level[column])
        observed = np.flatnonzero(~np.isnan(past))
        since = edges[observed[-1] + 1] if len(observed) else last
        steps = np.maximum(np.round((ends - since) / span), 1).astype(int)
        quantiles = flat_baseline(past, steps, levels)
        return quantiles if self.signed[column] else np.maximum(quantiles, 0)


def period_values(data: Data, column: int, edges: Floats, *, level: bool) -> Floats:
    """Return the count between each two `edges`, or a `level` at the second; NaN if not known."""
    times = np.append(data.start, data.times)
    values, carried = data.values[:, column], data.carried[:, column]
    places = np.searchsorted((times[1:] + times[:-1]) / 2, edges, side="right")
    on_a_row = np.abs(times[places] - edges) < _ON_A_ROW * typical_period(data)
    if level:
        return np.where(on_a_row, np.append(np.nan, values)[places], np.nan)[..., 1:]
    totals = np.append(0, np.nancumsum(values))[places]
    blanks = np.append(0, np.cumsum(np.isnan(values) & ~carried))[places]
    cut = on_a_row & ~np.append(False, carried)[places]  # no count spans this edge
    whole = cut[..., 1:] & cut[..., :-1] & (np.diff(blanks) == 0)
    return np.where(whole, np.diff(totals), np.nan)


def flat_baseline(past: Floats, steps: Any, levels: Floats) -> Floats:
    """Return the quantiles [step, level] of the hubs' baseline, before they are cut at 0.

    It is a random walk from the last count. Each step is one of the past changes from a period to
    the next, with either sign, interpolated between their order statistics.
    """
    changes = np.diff(past)
    changes = changes[~np.isnan(changes)]
    if not len(changes):
        return np.full((len(steps), len(levels)), np.nan)
    spread = np.quantile(np.append(changes, -changes), np.linspace(0, 1, _PATHS))
    rng, walks, found = np.random.default_rng(0), np.zeros(_PATHS), {}  # a rule, so it has no seed
    for step in range(1, max(steps) + 1):
        walks += rng.permutation(spread)
        if step in steps:
            found[step] = np.quantile(np.append(walks, -walks), levels)
    return past[~np.isnan(past)][-1] + np.array([found[step] for step in steps])


def _settled_until(data: Data) -> Floats:
    """Return for each column the time of the last row that is no longer expected to change much.

    A row is not settled if, at its age, the older half of the rows whose history is known were off
    their latest total by more than a twentieth.
    """
    until = np.full(len(data.columns), data.times[-1])
    if data.incomplete:
        until[:] = data.times[~np.isnan(data.values).all(axis=1)].max(initial=data.start)
    if data.releases is None:
        return until
    dates, moving = data.releases.dates, np.ones(len(data.columns), bool)
    for row in range(len(data) - 1, 0, -1):
        then = data.times[:row] + dates[-1] - data.times[row]
        rows = np.flatnonzero(then >= dates[0])
        rows = rows[: (len(rows) + 1) // 2]
        revisions = data.values[rows] - data.releases.counts_on(data.times[rows], then[rows])
        totals = np.where(np.isnan(revisions), 0, np.abs(data.values[rows])).sum(axis=0)
        moving &= np.abs(np.nansum(revisions, axis=0)) > _SETTLED * totals
        if not moving.any():
            break
        until[moving] = np.minimum(until[moving], data.times[row - 1])
    return until
