"""`read`: a table as it was published becomes `Data`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import (
    DataError,
    OptionError,
    checked_options,
    listing,
    one_of,
    positive_number,
    true_or_false,
    warn,
    whole_number,
)
from ..kernels.registers import Floats
from .account import Account
from .calendars import check_date_format
from .cells import Flags, several
from .incomplete import without_last
from .names import unit_named
from .numerals import Numerals
from .screening import looks_cumulative, mostly_falls, sudden_zeros
from .selecting import Request, Selected, select
from .sources import load
from .spacing import describe_spacing, regular_grid
from .table import Data
from .times import first_period, label, labels

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series


@checked_options
def read(
    source: Source,
    *,
    time: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    cumulative: bool | None = None,
    negatives: str = "missing",
    period: float | str = "auto",
    absent: str = "missing",
    repeats: str = "error",
    line_list: bool = False,
    incomplete: int | None = None,
    missing: Any = (),
    date_format: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Data:
    """Read counts over time from a file as it was published, a DataFrame or a Series.

    A count covers the period that ends at its time, so a week or a month is dated by its last
    day. A blank is unobserved, never zero. Print the result to see what was understood. Where the
    source is ambiguous, a warning or an error names the option that settles it.

    Args:
        source: A text table (plain, gzip, bzip2, xz or zip), a workbook, Parquet, or a pandas
            object. It may have a row per time, a column per date, or a row per case.
        time: The column of numbers, dates, weeks or months, or the columns that make a date,
            such as `["YEAR", "WEEK"]`. By default, the only ones that look like it.
        value: The column or columns of counts. By default, all that hold numbers.
        where: Columns, and the value or values they have in the rows to keep. `""` or None
            stands for a blank cell.
        cumulative: The values are running totals. Counts are their differences; one across a gap
            covers the whole gap, and the first total gives no count. By default they are new
            counts, with a warning if they look like totals; False settles that.
        negatives: A count below zero is `"missing"` (with a warning), an `"error"`, or left as
            it is with `"keep"`.
        period: The spacing of a regular series, whose absent times get rows, or `"uneven"`: each
            count covers all the time since the row before. `"auto"` finds the series regular if
            most gaps are the shortest gap and the rest are multiples of it.
        absent: A time that a regular series lacks is `"missing"`, or `"zero"` where the
            publisher leaves out the rows with no cases.
        repeats: Rows that share a time are an `"error"`, give their `"sum"` (unobserved if one of
            them is), or give way to the `"last"`.
        line_list: Each row is one case. They are counted by day, or by `period`.
        incomplete: How many of the last rows are not yet fully reported. They stay as rows, but
            are unobserved. 0 states that the last rows are complete.
        missing: Entries that stand for an unknown count or time, such as `-99`, beside the usual
            ones such as `NA`, `X` and `<5`.
        date_format: `"dmy"`, `"mdy"`, `"ymd"`, `"iso_week"`, `"mmwr_week"`, `"month"`, `"excel"`
            for day numbers, or a `strptime` pattern.
        decimal: `"."` or `","`. The other one groups thousands, as do spaces and apostrophes.
        separator: The mark between the cells of a text file.
        encoding: The encoding of a text file.
        sheet: The name of a sheet or its place from 0, or the name of a file in a zip archive.
    """
    one_of("negatives", negatives, ("missing", "error", "keep"))
    one_of("absent", absent, ("missing", "zero"))
    one_of("repeats", repeats, ("error", "sum", "last"))
    check_date_format(date_format)
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    if isinstance(period, str):
        one_of("period", period, ("auto", "uneven"))
    else:
        period = positive_number("period", period)
    if incomplete is not None:
        incomplete = whole_number("incomplete", incomplete, least=0)
    if not isinstance(where, Mapping | None):
        raise OptionError("where must map columns to values, such as {'region': 'North'}.")
    request = Request(
        time=[] if time is None else several(time),
        value=[] if value is None else list(dict.fromkeys(several(value))),
        where=where or {},
        date_format=date_format,
        repeats=repeats,
        line_list=true_or_false("line_list", line_list),
        cumulative=cumulative is not None and true_or_false("cumulative", cumulative),
        period=period,
    )
    if line_list and request.value:
        raise OptionError("A line list has no column of counts. Leave out value= or line_list=.")
    if absent == "zero" and (cumulative or period == "uneven"):
        raise OptionError("absent='zero' is for regular new counts, not for totals or uneven ones.")

    account = Account()
    loaded = load(
        source,
        account,
        columns=[str(name) for name in (*request.time, *request.value, *request.where)],
        labels=[str(each) for wanted in request.where.values() for each in several(wanted)],
        sheet=sheet,
        encoding=encoding,
        separator=separator,
    )
    marks = () if missing is None else tuple(several(missing))
    numerals = Numerals(loaded.frame, loaded.separator, decimal, marks, account)
    selected = select(loaded, request, numerals)
    times, values, dated = selected.counts.times, selected.counts.values, selected.dated
    if not selected.tallied:
        _screen(selected, cumulative, loaded.from_file, account)

    carried = np.zeros(values.shape, dtype=bool)
    if cumulative:
        values, carried = _differences(values, account)
    if negatives != "keep":
        values = _without_negatives(values, selected, negatives, account)
    start = times[0] - (period if isinstance(period, float) else first_period(times))
    if not cumulative:
        times, values, start = _on_grid(
            times, values, start, dated, period, absent, loaded.from_file, account
        )
        carried = np.zeros(values.shape, dtype=bool)
    unit = unit_named(selected.time_name)
    data = Data(tuple(selected.names), times, values, carried, start, dated, unit=unit)
    if incomplete is not None:
        data = without_last(data, incomplete, account)
    return replace(data, warnings=warn(account.doubts), facts=tuple(dict.fromkeys(account.facts)))


def _screen(selected: Selected, cumulative: bool | None, from_file: bool, account: Account) -> None:
    columns = dict(zip(selected.names, selected.counts.values.T, strict=True))
    if cumulative is None:
        rising = [x for x in columns if looks_cumulative(x, columns[x], from_file=from_file)]
        if rising:
            account.doubts.append(
                f"The values of {listing(map(repr, rising))} hardly ever fall, like cumulative "
                "totals, but were read as new counts. Settle it with cumulative=True or "
                "cumulative=False."
            )
    if cumulative and (falling := [name for name in columns if mostly_falls(columns[name])]):
        account.doubts.append(
            f"The values of {listing(map(repr, falling))} fall too much for running totals. If "
            "they are new counts, leave out cumulative=True."
        )
    if from_file and not cumulative and len(columns) == 1:
        name = selected.names[0]
        account.doubts += sudden_zeros(name, selected.counts.times, columns[name], selected.dated)


def _differences(totals: Floats, account: Account) -> tuple[Floats, Flags]:
    counts, carried = np.full(totals.shape, np.nan), np.zeros(totals.shape, dtype=bool)
    firsts = []
    for column, series in enumerate(totals.T):
        known = np.flatnonzero(~np.isnan(series))
        if len(known):
            counts[known[1:], column] = np.diff(series[known])
            carried[known[0] :, column] = np.isnan(series[known[0] :])
            firsts.append(f"{series[known[0]]:,.10g}")
    account.state(
        "Counts", f"differences of totals; the first total ({listing(firsts)}) gives none"
    )
    return counts, carried


def _without_negatives(
    values: Floats, selected: Selected, negatives: str, account: Account
) -> Floats:
    below = values < 0
    if not below.any():
        return values
    times, _, rows = selected.counts
    cells, most = np.argwhere(below), 20
    places = [
        f"{values[row, column]:.10g} in {selected.names[column]!r} at "
        f"{label(times[row], selected.dated)} (row {rows[row]})"
        for row, column in cells[:most]
    ]
    named = listing(places + [f"{len(cells) - most:,} more"] * (len(cells) > most), most + 1)
    if negatives == "error":
        raise DataError(f"Negative counts: {named}. Correct them, or use negatives='missing'.")
    account.doubts.append(
        f"Negative counts are treated as unobserved: {named}. To keep them, use negatives='keep'."
    )
    account.state("Left out", f"negative counts that sum to {values[below].sum():,.10g}")
    return np.where(below, np.nan, values)


def _on_grid(
    times: Floats,
    values: Floats,
    start: float,
    dated: bool,
    period: float | str,
    absent: str,
    from_file: bool,
    account: Account,
) -> tuple[Floats, Floats, float]:
    """Give a row to each time that a regular series lacks."""
    grid = regular_grid(times, dated, period)
    if grid is None:
        if absent == "zero" and len(times) > 1:
            raise DataError("The times are uneven, so absent='zero' needs period=, such as 1 or 7.")
        if from_file and dated and period == "auto" and len(times) > 1:
            account.doubts.append(
                f"The rows are {describe_spacing(times, start, dated)}, so each count is taken to "
                "cover all the time since the row before. Confirm it with period='uneven', or "
                "give the period that each covers, such as period=1."
            )
        return times, values, start
    filled = np.full((len(grid.times), values.shape[1]), 0.0 if absent == "zero" else np.nan)
    filled[grid.places] = values
    lacking = np.delete(grid.times, grid.places)
    if len(lacking) and absent == "zero":
        account.state("Counts", f"0 where there is no row: {labels(lacking, dated)}")
    elif len(lacking) and period == "auto":
        account.doubts.append(
            f"The series has a row {describe_spacing(grid.times, grid.start, dated)}, but none "
            f"for {labels(lacking, dated)}. Those are treated as unobserved. If they had no "
            "cases, use absent='zero'; if each count covers all the time since the row before, "
            "use period='uneven'."
        )
    return grid.times, filled, grid.start
