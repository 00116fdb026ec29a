"""Reading the columns of a file that a request needs."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

import ssm_epi as se

from ..data.assumptions import Notes
from ..data.cells.numerals import Numerals
from ..data.files.sources import Loaded
from ..data.groups import GroupedData, with_members
from ..data.tidy.columns import find_column, keep_rows, require_column
from ..data.tidy.grouping import named_rows
from ..errors import about_group, listing
from ..methods import Regression, record_of
from ..models.groups.grouped import as_grouped, first_member
from ..models.model import dynamics_of
from ..simulation.timeline import typical_period
from .raw import raw_table
from .request import Request


def population_in(table: Loaded, reading: dict[str, Any], column: str, rows: Any = None) -> float:
    """Return the one number that a column holds in some rows: by default, the chosen ones."""
    rows = keep_rows(table.frame, reading.get("where", {})) if rows is None else rows
    cells = rows[require_column(table.frame, column)]
    marks = tuple(reading.get("missing", ()))
    numerals = Numerals(table.frame, table.separator, reading.get("decimal"), marks, Notes())
    found = numerals.counts(cells)
    found = np.unique(found[~np.isnan(found)])
    if len(found) != 1:
        held = listing((f"{each:,.10g}" for each in found), 3) or "none"
        raise se.DataError(f"The column {column!r} must hold one population, but has {held}.")
    return float(found[0])


def populations_in(table: Loaded, reading: dict[str, Any], column: str, data: Any) -> se.Each:
    """Return the population of each of the data's groups."""
    frame, found = keep_rows(table.frame, reading.get("where", {})), {}
    require_column(frame, column)
    rows = named_rows(frame, list(dict.fromkeys(require_column(frame, x) for x in reading["by"])))
    for group in data.groups:
        with about_group(group):
            found[group] = population_in(table, reading, column, frame.iloc[rows[group]])
    return se.Each(found)


def counts_and_population(
    file: Path, request: Request, split: dict[str, Any], column: str | None
) -> tuple[se.Data, Any]:
    """Read a file whole, with the groups of `split`, and the populations in any column."""
    reading = request.reading | split
    data = read_counts(file, request, reading)
    if not column:
        return data, None
    table = raw_table(file, reading, column, *split.get("by", ()))
    if split:
        return data, populations_in(table, reading, column, data)
    return data, population_in(table, reading, column)


def read_counts(file: Path, request: Request, reading: dict[str, Any]) -> se.Data:
    """Read a file with the defaults that suit the model or the method."""
    if request.statement is None:
        return _with_covariates(file, request, reading)
    dynamics = dynamics_of(first_member(as_grouped(request.statement.model())))
    if reading.get("by_columns") and len(dynamics.streams) > 1:
        raise se.OptionError(
            "The model observes several streams, and --by-columns gives each group one. Give the "
            "file a row for each time and group, and use --by."
        )
    defaults: dict[str, Any] = {}
    if len(dynamics.streams) > 1:
        defaults["value"] = [stream.name for stream in dynamics.streams]
    if dynamics.observes_state:
        defaults |= {"period": "uneven", "cumulative": False}
    if not all(stream.counts for stream in dynamics.streams):
        defaults["negatives"] = "keep"
    data = se.read(file, **defaults | reading)
    if len(dynamics.streams) == 1 and len(data.columns) > 1 and "value" in reading:
        raise se.OptionError(
            "The model observes one series, but --value names several. Give one, fit each apart "
            "with --by-columns, or state several streams in a model file."
        )
    if "value" in defaults and "value" not in reading:  # the file may spell them in another case
        return _renamed(data, tuple(defaults["value"]))
    return data


def _renamed(data: se.Data, columns: tuple[str, ...]) -> se.Data:
    if isinstance(data, GroupedData):
        return with_members(data, {x: _renamed(y, columns) for x, y in data.members.items()})
    return dataclasses.replace(data, columns=columns)


def _with_covariates(file: Path, request: Request, reading: dict[str, Any]) -> se.Data:
    """Read the counts as `cases`, beside the other columns that a regression takes."""
    named = [request.options[x] for x in ("infectiousness", "susceptibles") if x in request.options]
    record = record_of(request.method)
    usual = record.columns if isinstance(record, Regression) else ()
    if not (usual or named):
        return se.read(file, **reading)
    frame = raw_table(file, reading).frame
    others = [*named, *(x for x in usual if x not in request.constants and find_column(frame, x))]
    for name, flag in (("population", "--population"), ("births", "--births")):
        needed = name in usual and not (name == "births" and named)
        if needed and name not in (*others, *request.constants):
            raise se.DataError(f"{request.method} needs a column {name!r}, or a number as {flag}.")
    taken = {require_column(frame, name) for name in others}
    offered = reading.get("value") or (["cases"] if find_column(frame, "cases") else [])
    offered = offered or list(se.read(file, **reading).columns)
    counts = [name for name in offered if require_column(frame, name) not in taken]
    if len(counts) != 1:
        raise se.DataError("Name the one column that holds the cases with --value.")
    if others and max(reading.get(name, 1) for name in ("rolling", "rolling_mean")) > 1:
        raise se.OptionError(
            f"--rolling and --rolling-mean cannot tell what {listing(map(repr, others))} would be "
            "over a window. Give the file a row for each window, with none that overlap."
        )
    if others and "reported" in reading:
        raise se.OptionError(
            f"--reported adds up a row's reports, and would add up {listing(map(repr, others))} "
            "too. Give the file a row for each time, or its releases with --as-of."
        )
    reading = reading | {"value": counts}
    data = se.read(file, **reading)
    columns = {"cases": data.values[:, 0]}
    if others:  # even if the counts are running totals or incomplete, these are not
        reading |= {"value": others, "cumulative": False, "incomplete": None}
        table = se.read(file, **reading).to_frame().set_index("time")
        table = table.reindex(data.to_frame()["time"])
        columns |= dict(zip(others, table.to_numpy(float).T, strict=True))
    for name, value in request.constants.items():
        span = typical_period(data) if name == "births" else 1
        columns[name] = np.full(len(data), value * span)
    carried = np.zeros((len(data), len(columns)), bool)
    carried[:, 0] = data.carried[:, 0]
    values = np.column_stack(list(columns.values()))
    if releases := data.releases:  # only the counts have a history
        more = ((0, 0), (0, len(columns) - 1))
        releases = dataclasses.replace(
            releases,
            values=np.pad(releases.values, more, constant_values=np.nan),
            carried=None if releases.carried is None else np.pad(releases.carried, more),
        )
    return dataclasses.replace(
        data, columns=tuple(columns), values=values, carried=carried, releases=releases
    )
