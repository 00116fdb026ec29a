"""Pairing the columns of a table with the streams of a model."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..compiler import graph
from ..data.groups import once_for_all
from ..data.reading import as_data
from ..data.table import Data
from ..errors import DataError, ModelError, listing, phrase, spell, suggest
from ..models.model import Model, altered, dynamics_of, require_known, require_model
from ..simulation.inputs import Plan, make_plan
from ..simulation.timeline import check_curves, step_warnings
from ..simulation.trials import check_trials
from .late.matching import for_data


def match_model(model: Model, source: Any) -> tuple[Model, Data]:
    """Return the model and the data as a likelihood uses them.

    The model is thinned where releases or a stated delay show that the last rows are incomplete.
    Exact states are conditional on the first row: it is the initial state, in a period of no
    length, and parameters that only gave the initial state are no longer estimated.
    """
    data, dynamics = match_streams(model, source), dynamics_of(model)
    check_trials(model, data)
    if not dynamics.observes_state:
        return for_data(model, data), data
    if data.lead_in:
        raise DataError(
            f"With {spell(observe='state')} the process starts at the first row. Leave out "
            f"{spell('start')}."
        )
    if np.isnan(data.values[0]).any() or (data.values < 0).any():
        raise DataError(
            f"With {spell(observe='state')}, {listing(data.columns)} must be 0 or more, and all be "
            f"given in the first row, {data.label(0)}."
        )
    dynamics = dynamics.starting_at(dict(zip(data.columns, data.values[0], strict=True)))
    read = {*dynamics.start_names(), *dynamics.running_names()}
    unused = set(dynamics_of(model).start_names()) - read
    params = {name: value for name, value in model.params.items() if name not in unused}
    started = dataclasses.replace(data, start=float(data.times[0]))
    return altered(model, dynamics=dynamics, params=params), started


def _imported_hint(columns: tuple[str, ...]) -> str:
    imported = [name for name in columns if "import" in name.lower()]
    if len(columns) != 2 or len(imported) != 1:
        return ""
    words = {name: "imported" if name in imported else "local" for name in columns}
    local = next(name for name in columns if name not in imported)
    remedy = phrase(f"observe={words}", f"{spell(value=local)} {spell(imported=imported[0])}")
    return f" To fit local and imported cases together, give {remedy}."


def reading_for(model: Model, columns: Iterable[Any]) -> dict[str, Any]:
    """Return the options of `read` that a model implies for a table with these columns."""
    dynamics = dynamics_of(model)
    names = [stream.name for stream in dynamics.streams]
    # States cover no period, and one may well rise for ever.
    exact = {"period": "uneven", "cumulative": False} if dynamics.observes_state else {}
    return {
        "value": names if set(names) <= set(columns) else None,
        "negatives": "missing" if all(stream.counts for stream in dynamics.streams) else "keep",
        **exact,
    }


def match_streams(model: Model, source: Any) -> Data:
    """Return the data with one column per stream, in the model's order, checked against it."""
    streams = dynamics_of(model).streams
    names = tuple(stream.name for stream in streams)
    if not names:
        raise ModelError(f"The model observes nothing. Give it a stream with {spell('observe')}.")
    columns = source.columns if isinstance(source, pd.DataFrame) else ()
    data = as_data(source, **reading_for(model, columns))

    present = names if len(names) == len(data.columns) == 1 else data.columns
    for name in names:
        if name not in present:
            raise DataError(
                f"The model has the stream {name!r}, but the data has the columns "
                f"{listing(map(repr, present))}. {suggest(name, present)} Rename the column, or "
                "choose one with "
                f"{phrase('se.read(..., value=)', '--value')}.{_imported_hint(present)}"
            )
    order = [present.index(name) for name in names]
    for stream, column in zip(streams, order, strict=True):
        values = data.values[:, column]
        unfit = np.flatnonzero((values < 0) | (np.abs(values - np.round(values)) > 1e-6))
        if stream.counts and len(unfit):
            raise DataError(
                f"{data.columns[column]!r} is {values[unfit[0]]:g} at {data.label(unfit[0])}, but "
                f"{stream.family.__name__} reports are whole numbers, 0 or more. Give counts, or "
                f"leave that row blank. For rates, use {spell(noise='normal')}, with "
                f"{spell('scale')} if it is known."
            )
        if stream.logarithmic and stream.named["limit"] is graph.ZERO and (values <= 0).any():
            row = int(np.argmax(values <= 0))
            raise DataError(
                f"{data.columns[column]!r} is {values[row]:g} at {data.label(row)}, but LogNormal "
                "reports are positive. If that means 'not detected', give the stream its limit of "
                f"detection{phrase(', as in se.LogNormal(median, sd, limit=10)', ' as limit')}."
            )
    values = data.values[:, order]
    values = np.where([stream.counts for stream in streams], np.round(values), values)
    return dataclasses.replace(with_columns(data, order, names), values=values)


def with_columns(data: Data, places: list[int], names: tuple[str, ...]) -> Data:
    """Return some columns of the data and of their releases, in this order and with these names."""
    if releases := data.releases:
        blanks = None if releases.carried is None else releases.carried[:, places]
        releases = dataclasses.replace(releases, values=releases.values[:, places], carried=blanks)
    values, carried = data.values[:, places], data.carried[:, places]
    return dataclasses.replace(
        data, columns=names, values=values, carried=carried, releases=releases
    )


def known_plan(model: Model, data: Any, verb: str) -> tuple[Plan, list[str]]:
    """Check a model without unknowns against data; return their plan and any warnings."""
    model, table = match_model(require_model(model), data)
    require_known(model, verb)
    notes = check_curves(model, table) + step_warnings(model, table)
    return make_plan(model, table), once_for_all(notes, dynamics_of(model).groups)
