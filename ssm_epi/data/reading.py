"""`read`: a table as it was published becomes `Data`."""

import os
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from ..errors import DataError, EpiWarning, OptionError, option_name, phrase, spell, warn
from ..options import checked_options, one_of, positive_number, true_or_false, whole_number
from .assumptions import Notes
from .cells.date_columns import check_date_format
from .cells.distinct import several
from .cells.numerals import Numerals
from .cells.zones import zone_named
from .files.sources import load
from .groups import GroupedData
from .reading_groups import find_series, read_groups
from .shaping import Shaping, shaped
from .table import Data
from .tidy.request import Request
from .tidy.selecting import SEVERAL_COLUMNS, gather, parse
from .tidy.wide import with_group_names
from .times import UNITS
from .units import OTHER_UNIT

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series


@checked_options
def read(
    source: Source,
    *,
    time: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    by: str | Sequence[str] | None = None,
    by_columns: bool = False,
    cumulative: bool | None = None,
    negatives: str = "missing",
    period: float | str = "auto",
    dated_by: str | None = None,
    unit: str | None = None,
    rolling: int | None = None,
    rolling_mean: int | None = None,
    absent: str = "missing",
    repeats: str = "error",
    line_list: bool = False,
    incomplete: int | None = None,
    reported: str | None = None,
    as_of: str | None = None,
    until: Any = None,
    start: Any = None,
    missing: Any = (),
    date_format: str | None = None,
    time_zone: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Data:
    """Read counts over time from a file as it was published, a DataFrame or a Series.

    Each row of the result is one time, and each column of counts is a stream, such as cases or
    deaths. A count covers the period that ends at its time, so a week or a month is dated by its
    last day. A blank is unobserved, never zero. Print the result to see what was understood. Where
    the source is ambiguous, a warning or an error names the option that settles it.

    Args:
        source: The path of a text table (plain, gzip, bzip2, xz or zip), a workbook or a Parquet
            file, or a pandas object. It may have a row per time, a column per date, or a row per
            case.
        time: The column of numbers, dates, weeks or months, or the columns that together make a
            date, such as `["YEAR", "WEEK"]`. By default it is found, if only one choice looks
            right.
        value: The column or columns of counts. By default, all that hold numbers.
        where: Which rows to keep, as a mapping from columns to the value or values that they must
            have, such as `{"region": "North"}`. `""` or None stands for a blank cell.
        by: The column that names each row's group, or several, as in `["region", "age"]` for groups
            such as `north/0-4`. The result then has a series for each group.
        by_columns: True makes each column of counts a group, with one stream called `cases`.
            `value` chooses among the columns. A group begins at its first count.
        cumulative: True says that the values are running totals. The counts are then their
            differences; one across a gap covers the whole gap, and the first total gives no count.
            By default the values are taken as new counts, with a warning if they look like totals.
            False silences that warning.
        negatives: What to do with a count below zero. `"missing"` makes it unobserved, with a
            warning, `"error"` refuses it, and `"keep"` leaves it as it is.
        period: The spacing of a regular series, whose absent times are then given rows. With
            `"uneven"`, each count covers all the time since the row before. `"auto"` takes the
            series as regular if most gaps equal the shortest gap and the rest are multiples of it.
        dated_by: Whether a time marks the `"end"` of its period or the `"start"`, in which case it
            is moved to the period's last day. The default is the end, with a warning if the dates
            look like starts.
        unit: The unit of your rates, intervals and horizons: `"hours"`, `"days"`, `"weeks"`,
            `"months"` or `"years"`. Numbered times are converted to it if their column is named
            after another unit, while `period` stays in the column's own. Dates always count in
            days.
        rolling: Says that each value is the total of this many rows, ending with its own. Only the
            windows that do not overlap are kept, counted back from the last. By default the values
            are taken as raw, with a warning if they look smoothed. 1 silences that warning.
        rolling_mean: Like `rolling`, for values that are trailing averages of this many rows. They
            are multiplied up to totals.
        absent: What a time that a regular series lacks stands for. `"missing"` makes it unobserved.
            `"zero"` suits a publisher who leaves out the rows with no cases. `"carried"` says that
            its cases, like those of a blank, are included in the next count.
        repeats: What to do with rows that share a time. `"error"` refuses them, `"sum"` adds them
            up (the sum is unobserved if one of them is), and `"last"` keeps the last.
        line_list: True says that each row is one case. The cases are counted by day, or by
            `period`.
        incomplete: How many of the last rows are not yet fully reported. They stay as rows, but are
            unobserved. 0 states that the last rows are complete. With groups, they are counted back
            from the table's last time.
        reported: The column with the date of each report, or with its delay. A row then holds a
            number of new reports, which may be negative, or is one case, and a count is the sum of
            its reports so far. If no column has this name, `"delay"` stands for a column per delay,
            such as `d0`, `d1` and so on, and any name for a column per report date.
        as_of: The column with the date of the release to which each row belongs. A row then holds
            the whole count as it stood on that date. The data are the latest release, and a row
            that it lacks keeps its last published value.
        until: Reads only what was known on this date, which means the reports or releases up to it,
            or else the rows up to it. With numbered times it is a number in the unit of your rates.
        start: When the epidemic process starts, as a date or as a number in the unit of your rates.
            The default is one period before the first row. The first count still covers one period
            at most.
        missing: Entries that stand for an unknown count or time, such as `-99`, beside the usual
            ones such as `NA`, `X` and `<5`. A group whose name is listed, such as `"Total"`, is
            left out, unless that name is a number.
        date_format: How the dates are written: `"dmy"`, `"mdy"`, `"ymd"`, `"iso_week"`,
            `"mmwr_week"`, `"month"`, `"excel"` for a spreadsheet's day numbers, or a `strptime`
            pattern. By default it is inferred.
        time_zone: The zone whose dates are meant, such as `"Europe/London"` or `"+09:00"`, for
            times that are written in UTC or with an offset. By default the clock is taken as it is
            written, unless its changes show that the times are local midnights.
        decimal: The decimal mark, `"."` or `","`. The other one groups thousands, as do spaces and
            apostrophes. By default it is inferred.
        separator: The mark between the cells of a text file. By default it is inferred.
        encoding: The encoding of a text file, such as `"latin-1"`. By default it is inferred.
        sheet: The name of a workbook's sheet or its position from 0, or the name of a file in a zip
            archive.

    Returns:
        The counts as `Data`, or with `by` or `by_columns` as `GroupedData`.

    Raises:
        DataError: The source cannot be read, or is too ambiguous to read without another option.
        OptionError: An option is out of range, or two do not go together.
    """
    one_of("negatives", negatives, ("missing", "error", "keep"))
    one_of("absent", absent, ("missing", "zero", "carried"))
    one_of("repeats", repeats, ("error", "sum", "last"))
    check_date_format(date_format)
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    if isinstance(period, str):
        one_of("period", period, ("auto", "uneven"))
    else:
        period = positive_number("period", period)
    if dated_by is not None:
        one_of("dated_by", dated_by, ("end", "start"))
    if unit is not None:
        one_of("unit", unit, UNITS)
    if incomplete is not None:
        incomplete = whole_number("incomplete", incomplete, least=0)
    if not isinstance(where, Mapping | None):
        raise OptionError(
            f"{option_name('where')} must map columns to values, such as {{'region': 'North'}}."
        )
    request = Request(
        time=_columns("time", time),
        value=list(dict.fromkeys(_columns("value", value))),
        where=where or {},
        date_format=date_format,
        repeats=repeats,
        negatives=negatives,
        absent=absent,
        line_list=true_or_false("line_list", line_list),
        cumulative=cumulative is not None and true_or_false("cumulative", cumulative),
        period=period,
        dated_by=dated_by,
        zone=None if time_zone is None else zone_named(time_zone),
        by=list(dict.fromkeys(_columns("by", by))),
        by_columns=true_or_false("by_columns", by_columns),
        unit=unit,
        reported=_one_column("reported", reported),
        as_of=_one_column("as_of", as_of),
        until=until,
    )
    _check_history(request)
    if by is not None and not request.by:
        raise OptionError(f"{option_name('by')} names no column. Give one, or leave it out.")
    if line_list and by_columns:
        raise OptionError(
            f"A line list has no columns of counts. In place of {spell(by_columns=True)}, give "
            f"{spell('by')} the column that names each case's group."
        )
    if line_list and request.value:
        raise OptionError(
            f"A line list has no column of counts. Leave out {spell('value')} or "
            f"{spell('line_list')}."
        )
    if absent == "zero" and (cumulative or period == "uneven"):
        raise OptionError(
            f"{spell(absent='zero')} is for regular new counts, not for totals or uneven ones."
        )
    if absent == "carried" and (cumulative or line_list):
        raise OptionError(
            f"{spell(absent='carried')} is for new counts, not for totals or a line list."
        )
    window = _window(rolling, rolling_mean, request)

    notes = Notes()
    named = (*request.time, *request.value, *request.where, *request.by, request.known_by)
    loaded = load(
        with_group_names(source) if by_columns else source,
        notes,
        columns=[str(name) for name in named if name is not None],
        labels=[str(each) for wanted in request.where.values() for each in several(wanted)],
        sheet=sheet,
        encoding=encoding,
        separator=separator,
    )
    marks = () if missing is None else tuple(several(missing))
    numerals = Numerals(loaded.frame, loaded.separator, decimal, marks, notes)
    parsed = parse(loaded, request, numerals)
    shaping = Shaping(
        loaded.from_file, cumulative, window, rolling_mean is not None, incomplete, unit, start
    )
    if request.by or by_columns:
        data: Data = read_groups(parsed, request, shaping, marks, notes)
    elif request.known_by is not None:
        parts, select, _ = find_series(parsed, request, loaded.from_file, marks, notes)
        data = shaped(select(parts[""], notes), request, shaping, notes)
    else:
        data = shaped(gather(parsed, request, loaded.from_file, notes), request, shaping, notes)
    return replace(data, warnings=warn(notes.warnings), facts=tuple(dict.fromkeys(notes.facts)))


def as_data(source: Any, **options: Any) -> Data:
    """Return `Data` as it is, and read anything else. Several columns are no cause to warn."""
    if isinstance(source, GroupedData):
        raise DataError(
            "This takes one series, and the data have groups. Choose one with "
            f"{phrase('data.group(name)', '--where')}."
        )
    return source if isinstance(source, Data) else read_for_verb(source, **options)


def read_for_verb(source: Any, **options: Any) -> Data:
    """Read what was given straight to a fit or a filter, without the warnings that do not apply."""
    with warnings.catch_warnings(action="ignore", category=EpiWarning):
        data = read(source, **options)
    kept = tuple(each for each in data.warnings if not each.startswith(SEVERAL_COLUMNS))
    # A frame goes to verb after verb, and none has `unit=`. That warning is kept for the result.
    frame = isinstance(source, pd.DataFrame | pd.Series)
    warn(each for each in kept if not (frame and each.startswith(OTHER_UNIT)))
    return replace(data, warnings=kept)


def _columns(option: str, given: Any) -> list[Any]:
    names = [] if given is None else several(given)
    if not all(isinstance(name, Hashable) for name in names):
        raise OptionError(f"{option_name(option)} must name a column or list some, not {given!r}.")
    return names


def _one_column(option: str, name: Any) -> str | None:
    if name is not None and (isinstance(name, bool) or not isinstance(name, str | int)):
        raise OptionError(f"{option_name(option)} must be the name of one column, not {name!r}.")
    return None if name is None else str(name)


def _check_history(request: Request) -> None:
    """Refuse the options that do not go with reports or with releases."""
    if request.reported is not None and request.as_of is not None:
        raise OptionError(
            f"Give {spell('reported')} if each row adds new reports, or {spell('as_of')} if it "
            "gives the whole count as it then stood, not both."
        )
    if request.reported is not None and request.cumulative:
        raise OptionError(
            f"{spell('reported')} is for new reports, so it does not go with "
            f"{spell(cumulative=True)}. If each row is a count as it then stood, use "
            f"{spell(as_of=request.reported)} alone; if it is a total since the first time, use "
            "that too."
        )
    if request.as_of is not None and request.line_list:
        raise OptionError(
            f"{spell('as_of')} is for releases of counts, so it does not go with "
            f"{spell(line_list=True)}. If the column dates each case's report, use "
            f"{spell(reported=request.as_of)}."
        )


def _window(rolling: Any, rolling_mean: Any, request: Request) -> int | None:
    """Return the rows in each window, if the user said."""
    if rolling is not None and rolling_mean is not None:
        raise OptionError(
            f"Give {spell('rolling')} for totals or {spell('rolling_mean')} for averages, not both."
        )
    name, given = ("rolling", rolling) if rolling_mean is None else ("rolling_mean", rolling_mean)
    window = None if given is None else whole_number(name, given)
    barred = {"cumulative": True, "line_list": True, "period": "uneven", "dated_by": "start"}
    barred |= {"absent": "carried"}
    clashes: dict[str, Any] = {
        option: x for option, x in barred.items() if getattr(request, option) == x
    }
    if request.reported is not None:
        clashes["reported"] = request.reported
    if window and window > 1 and clashes:
        raise OptionError(
            f"{spell(**{name: window})} is for evenly spaced windows that end at their own row, "
            f"so it does not go with {spell(**clashes)}."
        )
    return window
