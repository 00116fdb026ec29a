"""Values that vary too little to be numbers of people, as rates per 100,000 do."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Floats
from ..data.table import Data
from ..models.dynamics import names_in
from ..models.late_reports import expected_share
from ..models.model import Model, dynamics_of, known_values, role_of
from ..models.observation.streams import Stream

_FEWEST_ROWS = 20  # a variance from fewer is too rough to judge by
_TOO_SMOOTH = 0.5  # counts have a variance of their mean at least
_MOSTLY_IN = 0.5


def apparent_scale(values: Floats) -> float | None:
    """Return the variance over the mean of fractional values, if counts cannot have it so low.

    Counts times a scale have at least that scale as this ratio. It is measured by second
    differences, on the lower half of the values, where other noise adds least.
    """
    noise = (values[2:] - 2 * values[1:-1] + values[:-2]) ** 2 / 6  # 6 = 1 + 2² + 1
    level = (values[2:] + values[1:-1] + values[:-2]) / 3
    noise, level = noise[level > 0], level[level > 0]
    if len(level) < _FEWEST_ROWS or not (values % 1 > 0).any():
        return None
    ratio = float((noise / level)[level <= np.median(level)].mean())
    return ratio if 0 < ratio < _TOO_SMOOTH else None


def as_people(model: Model, data: Data) -> Data:
    """Return the data with each stream's scale and completeness divided out.

    Rows that lack most of their reports are blank. Every parameter has a value.
    """
    values, scales = known_values(model, data.times, data), []
    for stream in dynamics_of(model).streams:
        share = expected_share(model, stream, data.times)
        scale = factor_of(model, stream, values, "scale")
        scales.append(np.where(share < _MOSTLY_IN, np.nan, share * scale))
    return replace(data, values=data.values / np.column_stack(scales))


def factor_of(model: Model, stream: Stream, values: Mapping[str, Any], role: str) -> Any:
    """Return the value of a stream's "rho" or "scale"; 1 if it has none."""
    return next((values[x] for x in names_in(*stream.arguments) if role_of(model, x) == role), 1.0)
