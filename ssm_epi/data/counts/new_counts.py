"""From the chosen cells to new counts, with a row for every period."""

from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ...errors import DataError, listing, spell
from ..assumptions import Notes
from ..cells.distinct import Flags
from ..spacing import is_even
from ..table import Data
from ..tidy.request import Request
from ..tidy.selecting import Selected
from ..times import first_period, label
from .gaps import carry_all, carry_at_switches, on_grid, unexplained
from .screening import looks_cumulative, mostly_falls, sudden_zeros


def new_counts(
    selected: Selected, request: Request, window: int | None, from_file: bool, notes: Notes
) -> Data:
    """Return new counts, with a row for every period."""
    times, values, rows = selected.counts
    period, negatives = request.period, request.negatives
    absent = request.absent if request.reported is None else "zero"  # every period has its row
    carried = np.zeros(values.shape, dtype=bool)
    if request.cumulative and (releases := selected.releases) is not None:
        date = releases.dates[-1]
        values, carried = releases.counts_on(times, date), releases.carried_on(times, date)
        notes.state("Counts", "differences of totals within each release")
    elif request.cumulative:
        values, carried = _differences(values, notes)
    start = times[0] - (period if isinstance(period, float) else first_period(times))
    data = Data(tuple(selected.names), times, values, carried, start, selected.dated)
    if negatives != "keep":
        _name_negatives(values, selected, negatives, notes)
    lacking = times[:0]
    if not request.cumulative:
        data, lacking = on_grid(data, rows, selected.grid, period, absent, from_file, notes)
    if absent == "carried":
        data = carry_all(data, notes)
    elif absent == "missing" and period == "auto" and not request.cumulative:
        if (window or 1) == 1 and is_even(data.times, data.dated):
            data = carry_at_switches(data, notes)
        if data.carried.any() and request.dated_by == "start":
            raise DataError(
                f"The spacing of the counts changes, so {spell(dated_by='start')} cannot tell "
                f"where each period ends. Date each row by its last day, or give {spell('period')} "
                "if all are as long."
            )
        notes.warnings += unexplained(data, lacking)
    # Blanked last, so that no later count is taken to cover them.
    if negatives != "keep":
        data = replace(data, values=np.where(data.values < 0, np.nan, data.values))
    return data


def screen(selected: Selected, cumulative: bool | None, from_file: bool, notes: Notes) -> None:
    """Warn where the values do not look like what the options say."""
    columns = dict(zip(selected.names, selected.counts.values.T, strict=True))
    if cumulative is None:
        rising = [x for x in columns if looks_cumulative(x, columns[x], from_file=from_file)]
        if rising:
            notes.warnings.append(
                f"The values of {listing(map(repr, rising))} hardly ever fall, like cumulative "
                f"totals, but were read as new counts. Settle it with {spell(cumulative=True)} or "
                f"{spell(cumulative=False)}."
            )
    if cumulative and (falling := [name for name in columns if mostly_falls(columns[name])]):
        notes.warnings.append(
            f"The values of {listing(map(repr, falling))} fall too much for running totals. If "
            f"they are new counts, leave out {spell(cumulative=True)}."
        )
    if from_file and not cumulative and len(columns) == 1:
        name = selected.names[0]
        notes.warnings += sudden_zeros(name, selected.counts.times, columns[name], selected.dated)


def _differences(totals: Floats, notes: Notes) -> tuple[Floats, Flags]:
    counts, carried = np.full(totals.shape, np.nan), np.zeros(totals.shape, dtype=bool)
    firsts = []
    for column, series in enumerate(totals.T):
        known = np.flatnonzero(~np.isnan(series))
        if len(known):
            counts[known[1:], column] = np.diff(series[known])
            carried[known[0] :, column] = np.isnan(series[known[0] :])
            firsts.append(f"{series[known[0]]:,.10g}")
    notes.state("Counts", f"differences of totals; the first total ({listing(firsts)}) gives none")
    return counts, carried


def _name_negatives(values: Floats, selected: Selected, negatives: str, notes: Notes) -> None:
    below = values < 0
    if not below.any():
        return
    times, _, rows = selected.counts
    cells, most = np.argwhere(below), 20
    places = [
        f"{values[row, column]:.10g} in {selected.names[column]!r} at "
        f"{label(times[row], selected.dated)} (row {rows[row]})"
        for row, column in cells[:most]
    ]
    named = listing(places + [f"{len(cells) - most:,} more"] * (len(cells) > most), most + 1)
    if negatives == "error":
        raise DataError(
            f"Negative counts: {named}. Correct them, or use {spell(negatives='missing')}."
        )
    notes.warnings.append(
        f"Negative counts are treated as unobserved: {named}. To keep them, use "
        f"{spell(negatives='keep')}."
    )
    notes.state("Left out", f"negative counts that sum to {values[below].sum():,.10g}")
