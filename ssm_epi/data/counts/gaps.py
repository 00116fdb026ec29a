"""What an absent time or a blank means: unobserved, zero, or part of the next count."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Floats
from ...errors import DataError, phrase, spell
from ..assumptions import Notes, counted
from ..spacing import Grid, describe_spacing, misdated, regular_grid
from ..table import Data
from ..times import labels
from .frequency_changes import Stretch, covered_rows, sparse_stretches


def on_grid(
    data: Data,
    rows: Any,
    grid: Grid | None,
    period: float | str,
    absent: str,
    from_file: bool,
    notes: Notes,
) -> tuple[Data, Floats]:
    """Give a row to each time that a regular series lacks, and return those times too."""
    grid = grid or regular_grid(data.times, data.dated, period)
    if grid is None:
        if absent == "zero" and len(data) > 1:
            raise DataError(
                f"The times are uneven, so {spell(absent='zero')} needs {spell('period')}, such as "
                "1 or 7."
            )
        if period == "auto" and len(data) > 1:
            notes.warnings += _uneven(data, rows, from_file)
        return data, data.times[:0]
    values = np.full((len(grid.times), len(data.columns)), 0.0 if absent == "zero" else np.nan)
    values[grid.places] = data.values
    added = np.delete(grid.times, grid.places)
    if len(added) and absent == "zero":
        notes.state("Counts", f"0 where there is no row: {labels(added, data.dated)}")
    carried = np.zeros(values.shape, bool)
    return replace(data, times=grid.times, values=values, carried=carried, start=grid.start), added


def unexplained(data: Data, added: Floats) -> list[str]:
    """Name the times that were added, and that no later count covers."""
    lacking = added[~np.isin(added, data.times[data.carried.any(axis=1)])]
    if not len(lacking):
        return []
    return [
        f"The series has a row {describe_spacing(data.times, data.start, data.dated)}, but none "
        f"for {labels(lacking, data.dated)}. Those are treated as unobserved. If they had no "
        f"cases, use {spell(absent='zero')}; if each count covers all the time since the row "
        f"before, use {spell(period='uneven')}."
    ]


def carry_all(data: Data, notes: Notes) -> Data:
    """Let each count cover the blanks before it. The first covers as many as the second."""
    covered = []
    for values in data.values.T:
        seen = np.flatnonzero(~np.isnan(values))
        span = np.arange(2 * seen[0] - seen[:2][-1] + 1, seen[-1]) if len(seen) else seen
        covered.append(np.setdiff1d(span, seen))
    notes.state("Counts", "each covers the blanks and absent times before it")
    return _carrying(data, covered)


def carry_at_switches(data: Data, notes: Notes) -> Data:
    """Where reports become rarer and their level rises to match, let each cover the gap."""
    covered = []
    for name, values in zip(data.columns, data.values.T, strict=True):
        stretches = [each for each in sparse_stretches(values) if each.totals is not False]
        notes.warnings += [_switch(data, name, each) for each in stretches]
        rows = [covered_rows(values, each) for each in stretches if each.totals]
        covered.append(np.concatenate([np.zeros(0, int), *rows]))
        if rows:
            blanks = counted(len(covered[-1]), "blank")
            notes.state("Counts", f"{blanks} in {name!r} covered by the next count")
    return _carrying(data, covered)


def _carrying(data: Data, covered: list[Any]) -> Data:
    """Mark some rows of each column as carried. Negative ones are added before the first."""
    more = -min(rows.min(initial=0) for rows in covered)
    edges = data.start - (data.times[0] - data.start) * np.arange(more, -1, -1)
    values = np.vstack([np.full((more, len(data.columns)), np.nan), data.values])
    carried = np.zeros(values.shape, bool)
    for column, rows in enumerate(covered):
        carried[rows + more, column] = True
    times = np.append(edges[1:], data.times)
    return replace(data, times=times, values=values, carried=carried, start=float(edges[0]))


def _switch(data: Data, name: str, stretch: Stretch) -> str:
    length = float(np.median(np.diff(data.times)))
    every = f"{stretch.period * length:.4g}{' d' * data.dated}"
    opening = (
        f"From {data.label(stretch.rows[0])} to {data.label(stretch.rows[-1])}, {name!r} has a "
        f"count only every {every}."
    )
    # No one number is the period of months.
    one = spell("period")
    if np.ptp(np.diff(data.times)) < 0.02 * length:
        one += f"{phrase('', ' ')}{length:.10g}"
    if stretch.totals:
        return (
            f"{opening} Its level is higher to match, so each of those counts is taken to cover "
            f"all the time since the one before. Confirm it with {spell(absent='carried')}, or "
            f"give {one} if each covers only its own row."
        )
    return (
        f"{opening} Its level does not show what those counts cover, and each is taken to cover "
        f"only its own row. Confirm it with {one}, or use {spell(absent='carried')} if each covers "
        "all the time since the one before."
    )


def _uneven(data: Data, rows: Any, from_file: bool) -> list[str]:
    if odd := misdated(data.times, rows, data.dated):
        return [
            f"{odd} As it is, each count is taken to cover all the time since the row before, "
            f"which {spell(period='uneven')} confirms."
        ]
    if not (from_file and data.dated):
        return []
    return [
        f"The rows are {describe_spacing(data.times, data.start, True)}, so each count is taken to "
        f"cover all the time since the row before. Confirm it with {spell(period='uneven')}, or "
        f"give the period that each covers, such as {spell(period=1)}."
    ]
