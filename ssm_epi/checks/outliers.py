"""Backlogs, holiday zeros and batch reports: finding them, and setting them aside.

Each count is compared with a robust line through its neighbours, so this needs no model and no
fit, and a lasting jump is never taken for a fault.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._typing import Floats
from ..data.table import Data
from ..errors import listing, phrase, spell
from ..models.late_reports import expected_share, share_sd
from ..models.model import Model, dynamics_of
from .trends import exposure_of

# Conventions, all of them, set so that a clean series seldom loses a count.
_FEWEST_ROWS = 21  # positive counts: the noise of fewer is too uncertain to judge by
_NEIGHBOURS = 8  # a median of slopes among these withstands two more faults
_UNLIKELY = 0.002  # the chance of so wild a count anywhere in a series, given its neighbours
_APART = 1.6  # and the factor by which it must stand out from nearly all of them
_UNLIKELY_PAUSE = 0.001  # the chance of one zero, where a batch after it is evidence too
_LEAST_EXPOSURE = 0.1  # of the usual; a nearly silent weekday says nothing of the level
_QUANTILE, _ITS_SCORE = 0.7, 1.036  # a robust sd: this share of normals is within this score
_VAGUE_SHARE = 0.15  # the sd of a log completeness that could by itself set a count `_APART`
_MONTH, _LEAST_EXCESS = 31, 0.004  # the rows that give a local size k, and the least 1 / k


class Faults(NamedTuple):
    """Masks over the rows of one stream."""

    high: Any
    low: Any
    waiting: Any  # zeros whose cases came with the next count


def set_aside(model: Model, data: Data) -> tuple[Data, pd.DataFrame | None]:
    """Return the data without its faults, with a warning, and a table of those if there are any."""
    dynamics, values, carried = dynamics_of(model), data.values.copy(), data.carried.copy()
    notes, tables = [], []
    for column, stream in enumerate(dynamics.streams):
        if not stream.counts or dynamics.is_sample(stream):  # a sample moves with its trials
            continue
        share = expected_share(model, stream, data.times)
        share[share_sd(model, stream, data.times) > _VAGUE_SHARE] = np.nan
        faults = find_faults(data, column, events=not dynamics.observes_level(stream), share=share)
        kinds = {
            "far above its neighbours": faults.high,
            "far below its neighbours": faults.low,
            "reported with the next count": faults.waiting,
        }
        values[faults.high | faults.low | faults.waiting, column] = np.nan
        carried[faults.waiting, column] = True
        for reason, rows in kinds.items():
            found = {"stream": np.full(len(data), stream.name), "observed": data.values[:, column]}
            tables.append(data.beside_times(found).assign(reason=reason)[rows])
        notes += _describe(data, column, faults)
    if not notes:
        return data, None
    kept = dataclasses.replace(
        data, values=values, carried=carried, warnings=(*data.warnings, *notes)
    )
    return kept, pd.concat(tables).sort_values(["stream", "time"], ignore_index=True)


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
    table = phrase("fit.tables['outliers']", "outliers.csv")
    closing = f"{table} lists them all; {spell(outliers='keep')} fits them as they are."
    opening = f"Unusual counts of {data.columns[column]!r}."
    return [" ".join([opening, *parts, closing])] if parts else []


def find_faults(data: Data, column: int, *, events: bool, share: Floats | float = 1.0) -> Faults:
    """Find the faults in one stream. Only counts of `events` can wait for a later report.

    `share` is each row's completeness, or blank where that is too uncertain to judge the row.
    """
    counts, none = data.values[:, column] + 0 * share, np.zeros(len(data), bool)
    rows = np.flatnonzero(~np.isnan(counts))
    if (counts[rows] > 0).sum() < _FEWEST_ROWS:
        return Faults(none, none, none)
    exposures = exposure_of(data, column) if events else np.ones(len(data))
    exposures = exposures * np.nan_to_num(share, nan=1)
    # On a weekday that is always silent, a zero is no fault, but a count is.
    found = Faults((exposures == 0) & (counts > 0), *np.zeros((2, len(data)), bool))
    rows = rows[exposures[rows] > _LEAST_EXPOSURE * np.median(exposures)]
    y, exposure, times = counts[rows], exposures[rows], data.times[rows]

    # A count after zeros is spread over them, so that neither zeros nor batches bend the line.
    positive = np.flatnonzero(y > 0)
    covered = np.diff(np.cumsum(exposure)[positive], prepend=0)
    rates = y[positive] / covered
    nearest = _nearest(np.arange(len(y)), positive)
    level = np.exp(_line(times, times[positive][nearest], np.log(rates)[nearest]))
    mean, around = level * exposure, np.sort(rates[nearest], axis=1) * exposure[:, None]
    size = _size(y[positive], level[positive] * covered, positive, len(y))

    chance, unlikely = size / (size + mean), _UNLIKELY / len(y)
    at_most = special.betainc(size, y + 1, chance)
    at_least = special.betainc(np.maximum(y, 1), size, 1 - chance)
    # At either end all the neighbours lie on one side, and the far ones may be in another phase.
    close = np.abs(nearest - np.searchsorted(positive, np.arange(len(y)))[:, None])
    near = np.sort(rates[nearest] * (close <= _NEIGHBOURS // 2), axis=1) * exposure[:, None]
    high = (y > _APART * near[:, -2]) & (at_least < unlikely)
    low = (y > 0) & (y * _APART < around[:, 1]) & (at_most < unlikely)
    for first, after in zip(np.append(0, positive + 1), np.append(positive, len(y)), strict=True):
        if first in (0, after):
            continue
        joined = after < len(y) and (counts[rows[first] : rows[after]] == 0).all()
        batch = (
            events and joined and y[after] > np.sqrt(mean[after] * mean[first : after + 1].sum())
        )
        paused = at_most[first:after].max() < (_UNLIKELY_PAUSE if batch else unlikely)
        if paused and batch:
            found.waiting[rows[first] : rows[after]], high[after] = True, False
        elif paused:
            low[first:after] = True
    found.high[rows], found.low[rows] = high, low
    if found.waiting.any():
        # A batch has the factor of its own weekday, so that must not stand for silent days too.
        silent = np.flatnonzero((exposures == 0) & (counts == 0))
        found.waiting[silent[silent < rows[positive[-1]]]] = True
    return found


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
    excess = pd.Series((np.log(y / mean) / _ITS_SCORE) ** 2 - 1 / mean)  # var log y ≈ 1/m + 1/k
    local = excess.rolling(_MONTH, center=True, min_periods=_NEIGHBOURS).quantile(_QUANTILE)
    variance = np.maximum(local, max(excess.quantile(_QUANTILE), _LEAST_EXCESS))
    return 1 / np.interp(np.arange(count), places, variance)
