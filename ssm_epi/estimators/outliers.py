"""Backlogs, holiday zeros and batch reports: finding them, and setting them aside.

Each count is compared with a robust line through its neighbours, so this needs no model and no
fit, and a lasting jump is never taken for a fault.
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..data.table import Data
from ..errors import listing, one_of
from ..kernels.registers import Floats
from ..models.model import Model
from ..models.parameters import Spline
from ..models.weekdays import is_daily, is_weekly, shows_weekdays

_FEWEST_ROWS = 21
_LATE_START = 14  # rows
_NEIGHBOURS = 8
_UNLIKELY = 2e-6  # the chance of so wild a count, given its neighbours
_APART = 1.6  # and the factor by which it must stand out from nearly all of them
_LONGEST_SILENCE = 13  # rows of zeros that can be a pause in reporting


class Faults(NamedTuple):
    """Masks over the rows of one stream."""

    high: Any
    low: Any
    waiting: Any  # zeros whose cases came with the next count


def set_aside(model: Model, data: Data, outliers: str) -> tuple[Data, pd.DataFrame | None]:
    """Return the data without its faults, with a warning, and a table of those if there are any."""
    one_of("outliers", outliers, ("auto", "missing", "keep"))
    curves = [x for x in model.params.values() if isinstance(x, Spline) and not is_weekly(x)]
    bendable = any(each.period is None for each in curves)
    if outliers == "keep" or (outliers == "auto" and not bendable):
        return data, None

    dynamics, values, carried = model._dynamics, data.values.copy(), data.carried.copy()
    notes, tables = [], []
    for column, stream in enumerate(dynamics.streams):
        if not stream.counts:
            continue
        faults = find_faults(data, column, events=not dynamics.observes_level(stream))
        early = _before_the_epidemic(model, data.values[:, column])
        kinds = {
            "before the first case": early,
            "far above its neighbours": faults.high,
            "far below its neighbours": faults.low,
            "reported with the next count": faults.waiting,
        }
        values[early | faults.high | faults.low | faults.waiting, column] = np.nan
        carried[faults.waiting, column] = True
        for reason, rows in kinds.items():
            found = {"stream": np.full(len(data), stream.name), "observed": data.values[:, column]}
            tables.append(data.beside_times(found).assign(reason=reason)[rows])
        notes += _describe(data, column, faults)
        if early.any():
            notes.append(
                f"{stream.name!r} begins with {early.sum()} zeros, up to "
                f"{data.label(int(np.flatnonzero(early)[-1]))}. An epidemic that is there from the "
                "first row cannot give those, so they are treated as unobserved. Leave them out, "
                "or give imports= to have the epidemic arrive."
            )
    if not notes:
        return data, None
    kept = dataclasses.replace(
        data, values=values, carried=carried, warnings=(*data.warnings, *notes)
    )
    return kept, pd.concat(tables).sort_values(["stream", "time"], ignore_index=True)


def _before_the_epidemic(model: Model, counts: Floats) -> Any:
    """Mark a long run of zeros at the start, unless infection can come from outside."""
    zeros = (np.nancumsum(counts) == 0) & (counts == 0)
    closed = model._dynamics.transmission_names() and "imports" not in model.params
    alone = len(model._dynamics.streams) == 1  # deaths may well start long after cases
    return zeros & bool(closed and alone and zeros.sum() >= _LATE_START and np.nansum(counts) > 0)


def _describe(data: Data, column: int, faults: Faults) -> list[str]:
    def places(rows: Any) -> str:
        counts = data.values[:, column]
        return listing(
            (f"{counts[i]:,.0f} at {data.label(i)}" for i in np.flatnonzero(rows).tolist()), 10
        )

    parts = []
    if (faults.high | faults.low).any():
        parts.append(
            f"These stand far from their neighbours, as backlogs and holidays do, and are treated "
            f"as unobserved: {places(faults.high | faults.low)}."
        )
    if faults.waiting.any():
        parts.append(
            "These come before a batch report, which is taken to cover them: "
            f"{places(faults.waiting)}."
        )
    closing = "fit.tables['outliers'] lists them all; outliers='keep' fits them as they are."
    return [f"Unusual counts of {data.columns[column]!r}. {' '.join(parts)} {closing}"] * bool(
        parts
    )


def find_faults(data: Data, column: int, *, events: bool) -> Faults:
    """Find the faults in one stream. Only counts of `events` can wait for a later report."""
    counts, none = data.values[:, column], np.zeros(len(data), bool)
    rows = np.flatnonzero(~np.isnan(counts))
    if (counts[rows] > 0).sum() < _FEWEST_ROWS:
        return Faults(none, none, none)
    exposure = _exposure(data, column) if events else np.ones(len(data))
    rows = rows[
        exposure[rows] > 0.1 * np.median(exposure)
    ]  # a weekday that is always silent is usual
    y, exposure, times = counts[rows], exposure[rows], data.times[rows]

    # A count after zeros is spread over them, so that neither zeros nor batches bend the line.
    positive = np.flatnonzero(y > 0)
    covered = np.diff(np.cumsum(exposure)[positive], prepend=0)
    rates = y[positive] / covered
    nearest = _nearest(np.arange(len(y)), positive)
    level = np.exp(_line(times, times[positive][nearest], np.log(rates)[nearest]))
    mean, around = level * exposure, np.sort(rates[nearest], axis=1) * exposure[:, None]
    size = _size(y[positive], level[positive] * covered, positive, len(y))

    chance = size / (size + mean)
    at_most = special.betainc(size, y + 1, chance)
    at_least = special.betainc(np.maximum(y, 1), size, 1 - chance)
    high = (y > _APART * around[:, -2]) & (at_least < _UNLIKELY)
    low = (y > 0) & (y * _APART < around[:, 1]) & (at_most < _UNLIKELY)
    waiting = np.zeros(len(y), bool)
    for first, after in zip(np.append(0, positive + 1), np.append(positive, len(y)), strict=True):
        if 0 < after - first <= _LONGEST_SILENCE and first > 0:
            joined = after < len(y) and rows[after] - rows[first] == after - first
            batch = (
                events
                and joined
                and y[after] > np.sqrt(mean[after] * mean[first : after + 1].sum())
            )
            if at_most[first:after].max() < _UNLIKELY * (500 if batch else 1):
                (waiting if batch else low)[first:after] = True
                high[after : after + 1] &= not batch
    found = np.zeros((3, len(data)), bool)
    found[:, rows] = high, low, waiting
    return Faults(*found)


def _exposure(data: Data, column: int) -> Floats:
    """Return the time that each count covers, times its weekday's usual share of reports."""
    counts, lengths = data.values[:, column], np.diff(data.times, prepend=data.start)
    groups = np.cumsum(np.append(True, ~data.carried[:-1, column]))
    exposure = pd.Series(lengths).groupby(groups).cumsum()
    if is_daily(data) and shows_weekdays(data.times, counts):
        rates = counts / exposure
        usual = rates.rolling(7, center=True, min_periods=4).mean()
        shares = (rates / usual.where(usual >= 5)).groupby(np.round(data.times) % 7)
        exposure *= shares.transform("median").fillna(1)
    return exposure.to_numpy()


def _nearest(rows: Any, positive: Any) -> Any:
    """Return, for each row, the places in `positive` of its nearest other positive counts."""
    first = np.searchsorted(positive, rows) - _NEIGHBOURS // 2
    first = np.clip(first, 0, len(positive) - _NEIGHBOURS - 1)
    window = first[:, None] + np.arange(_NEIGHBOURS + 1)
    distance = np.abs(positive[window] - rows[:, None])
    order = np.argsort(np.where(distance == 0, np.inf, distance), axis=1, kind="stable")
    return np.take_along_axis(window, order[:, :_NEIGHBOURS], axis=1)


def _line(at: Floats, times: Floats, values: Floats) -> Floats:
    """Return each row's line of median slope (Theil 1950), within reach of its neighbours."""
    a, b = np.triu_indices(_NEIGHBOURS, 1)
    slopes = np.median((values[:, a] - values[:, b]) / (times[:, a] - times[:, b]), axis=1)
    line = np.median(values + slopes[:, None] * (at[:, None] - times), axis=1)
    return np.clip(line, values.min(axis=1) - 1, values.max(axis=1) + 1)


def _size(y: Floats, mean: Floats, places: Any, count: int) -> Floats:
    """Return a negative binomial size for each row: the series' or its month's, if noisier."""
    excess = pd.Series(
        (np.log(y / mean) / 1.036) ** 2 - 1 / mean
    )  # 70% of normals are within 1.036
    local = excess.rolling(31, center=True, min_periods=8).quantile(0.7)
    variance = np.maximum(local, max(excess.quantile(0.7), 0.004))
    return 1 / np.interp(np.arange(count), places, variance)
