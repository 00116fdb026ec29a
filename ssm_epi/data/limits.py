"""The largest tables that are read. Past a limit, the refusal comes before the work."""

from ..errors import DataError, spell

MOST_BYTES = 500_000_000  # of a file, and of what it unpacks to
MOST_ROWS = 10_000_000
MOST_COLUMNS = 20_000
MOST_CELLS = 100_000_000
MOST_RELEASES = 20_000
MOST_HISTORY = 20_000_000  # releases times rows times columns, in one series

_REMEDY = "Save the part that you need as a smaller table."


def check_bytes(size: int, what: str) -> None:
    """Refuse a file, or its unpacked content, that is too large."""
    if size > MOST_BYTES:
        raise DataError(f"{what} is over the size limit of {MOST_BYTES / 1e6:g} MB. {_REMEDY}")


def check_shape(rows: int, columns: int, what: str) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for count, most, things in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise DataError(f"{what} has {count:,} {things}, and the limit is {most:,}. {_REMEDY}")


def check_span(periods: float, spacing: float) -> None:
    """Refuse to fill in more periods than a table may have rows."""
    if periods > MOST_ROWS:
        raise DataError(
            f"With a row every {spacing:g}, the series would have {periods:,.0f} rows, and the "
            f"limit is {MOST_ROWS:,}. Check the first and last times, or use "
            f"{spell(period='uneven')}."
        )


def check_groups(rows: int, groups: int) -> None:
    """Refuse to give every group more rows than a table may have in all."""
    if rows * groups > MOST_ROWS:
        raise DataError(
            f"Each of {groups:,} groups would have {rows:,} rows, and the limit is {MOST_ROWS:,} "
            "in all. Check the first and last times."
        )


def check_history(releases: int, rows: int, columns: int) -> None:
    """Refuse a series with too many releases."""
    if releases > MOST_RELEASES or releases * rows * columns > MOST_HISTORY:
        raise DataError(
            f"The series has {releases:,} releases of {rows * columns:,} counts, and the limits "
            f"are {MOST_RELEASES:,} releases and {MOST_HISTORY:,} counts in all. Check the column "
            f"of {spell('as_of')}, or keep the releases that you need with {spell('where')}."
        )
