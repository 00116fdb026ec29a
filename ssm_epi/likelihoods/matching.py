"""Pairing the columns of a table with the streams of a model."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from ..data.reading import read
from ..data.table import Data
from ..errors import DataError, ModelError, listing, suggest
from ..models.model import Model


def match_streams(model: Model, source: Any) -> Data:
    """Return the data with one column per stream, in the model's order, checked against it."""
    streams = model._dynamics.streams
    names = tuple(stream.name for stream in streams)
    if not names:
        raise ModelError("The model observes nothing. Give it a stream with observe=.")
    if isinstance(source, Data):
        data = source
    else:
        named = isinstance(source, pd.DataFrame) and set(names) <= set(source.columns)
        negatives = "missing" if all(stream.counts for stream in streams) else "keep"
        data = read(source, value=names if named else None, negatives=negatives)

    present = names if len(names) == len(data.columns) == 1 else data.columns
    for name in names:
        if name not in present:
            raise DataError(
                f"The model has the stream {name!r}, but the data has the columns "
                f"{listing(map(repr, present))}. {suggest(name, present)} Rename the column, or "
                "choose one with se.read(..., value=)."
            )
    order = [present.index(name) for name in names]
    for stream, column in zip(streams, order, strict=True):
        values = data.values[:, column]
        unfit = np.flatnonzero((values < 0) | (np.abs(values - np.round(values)) > 1e-6))
        if stream.counts and len(unfit):
            raise DataError(
                f"{data.columns[column]!r} is {values[unfit[0]]:g} at {data.label(unfit[0])}, but "
                f"{stream.kind.__name__} reports are whole numbers, 0 or more. Give counts, or "
                "leave that row blank."
            )
    values = data.values[:, order]
    values = np.where([stream.counts for stream in streams], np.round(values), values)
    return dataclasses.replace(data, columns=names, values=values, carried=data.carried[:, order])
