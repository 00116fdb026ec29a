"""What the three regressions share: reading counts, bridging their blanks, and making a fit."""

import zlib
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..data.groups import GroupedData
from ..data.reading import as_data
from ..data.table import Data, column_of
from ..errors import DataError, OptionError, listing, option_name, phrase, spell, suggest, warn
from ..likelihoods.late.matching import has_history
from ..likelihoods.match_data import with_columns
from ..likelihoods.predictions import MomentMatched, informative_rows
from ..models.parameters.values import as_parameter
from ..results.fit import Details, Fit


def column(data: Data, name: str) -> Floats:
    """Return a column that holds nothing negative."""
    if name not in data.columns:
        raise DataError(f"The table has no column {name!r}. {suggest(name, data.columns)}")
    return _not_negative(data, name, column_of(data, name))


def _not_negative(data: Data, name: str, values: Floats) -> Floats:
    if (values < 0).any() or np.isinf(values).any():
        places = rows_named(data, (values < 0) | np.isinf(values))
        raise DataError(
            f"{name} is negative or infinite at {places}. Correct it or leave it blank."
        )
    return values


def counts_alone(data: Data, name: str) -> Data:
    """Return the table of one column of counts, if it has something to fit."""
    counts, place = column(data, name), [data.columns.index(name)]
    if np.isnan(counts).all():
        raise DataError("Every count is blank, so there is no data to fit.")
    if np.isfinite(counts).sum() == 1:
        raise DataError("A single row says nothing about transmission. Give more counts.")
    if not np.nansum(counts):
        raise DataError("Every count is zero, so there is no epidemic to fit. Check the column.")
    return with_columns(data, place, ("cases",))


def by_row(data: Data, option: str, given: Any) -> Floats:
    """Read an option that is a column's name, a value per row in time order, or a Series."""
    if isinstance(given, str):
        return column(data, given)
    if isinstance(given, pd.Series) and not _numbers_rows(given, len(data)):
        curve: Any = as_parameter(option, given.dropna())
        first, last = curve.basis.breaks[[0, -1]]
        inside = (data.times >= first) & (data.times <= last) & (curve.dated == data.dated)
        if not inside.any():
            raise OptionError(f"The index of {option} must be the times of the data.")
        values = np.where(inside, curve.unconstrained(data.times), np.nan)
        return _not_negative(data, option, values)
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(data),):
        raise OptionError(
            f"{option} must name a column, or have a number for each of the {len(data):,} rows "
            "(blank ones included), or be a Series indexed by time."
        )
    return _not_negative(data, option, values)


def _numbers_rows(series: Any, rows: int) -> bool:
    """Tell whether a Series is a column of the data's own frame, indexed by row numbers."""
    return series.index.name is None and series.index.dtype.kind == "i" and len(series) == rows


def bridged(times: Floats, values: Floats) -> Floats:
    """Fill blanks from their neighbours: geometrically, or in a straight line beside a zero."""
    known = np.isfinite(values)
    with np.errstate(divide="ignore"):
        geometric = np.exp(np.interp(times, times[known], np.log(values[known])))
    straight = np.interp(times, times[known], values[known])
    return np.where(known, values, np.where(geometric > 0, geometric, straight))


def rows_named(data: Data, chosen: Any) -> str:
    """List the times of the chosen rows for a message."""
    rows = np.flatnonzero(chosen)
    return listing([*map(data.label, rows[:6]), *rows[6:]], 6)


def marks(data: Data, expected: Floats, supported: Any) -> Any:
    """Mark the supported rows that are informative by the rule of every other fit."""
    return supported & informative_rows(data.values, np.nan_to_num(expected)[:, None])


def lognormal(median: Floats, sigma: float) -> MomentMatched:
    """Return counts with the mean and variance of a log-normal error about these medians."""
    sigma = min(sigma, 5.0)
    mean = np.maximum(median * np.exp(sigma**2 / 2), 1e-9)
    return MomentMatched(mean, mean**2 * np.expm1(sigma**2) + 1e-3 * mean, counts=True)


def tag(values: Any) -> str:
    """Return a short checksum, so that likelihoods of different responses are never equated."""
    return f"{zlib.crc32(np.asarray(values, dtype=np.float32).tobytes()):08x}"


def regression_fit(
    data: Data, details: Details, loglik: float, warnings: tuple[str, ...], *, converged: bool
) -> Fit:
    """Return a fit that has no model, and no Monte Carlo error."""
    if data.lead_in:
        warnings += warn([f"{option_name('start')} has no effect: a regression has no process."])
    if has_history(data) and data.incomplete is None:
        warnings += warn(
            [
                f"The data have releases, but {details.call.method} takes the last counts as "
                f"complete. Leave them out with {spell('incomplete')}, or fit "
                f"{phrase('se.renewal(...)', 'a renewal model')}, which corrects them."
            ]
        )
    return Fit(details.call.method, None, data, loglik, 0.0, converged, warnings, details)


def one_series(source: Any, verb: str) -> Data:
    """Return the data of a regression, which has no model to say what groups would share."""
    if isinstance(source, GroupedData):
        each = f"{{x: se.{verb}(data.group(x), ...) for x in data.groups}}"
        raise DataError(
            f"{verb} takes one series, and the data have groups. Fit each apart, with "
            f"{phrase(each, '--by alone')}, or fit a model to all{phrase(' with se.fit', '')}."
        )
    return as_data(source)
