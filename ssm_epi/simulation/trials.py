"""Known numbers of trials, checked against the rows that use them."""

from typing import Any

import numpy as np

from ..compiler import graph
from ..data.table import Data, column_of
from ..errors import DataError, ModelError
from ..models.dynamics import names_in
from ..models.model import Model, dynamics_of, estimated_names, known_values
from ..models.observation.densities import NEARLY_WHOLE
from ..models.parameters.basis import Periods
from ..models.parameters.values import Curve
from .timeline import check_curves, typical_period


def check_trials(model: Model, data: Data, *, every_row: bool = False) -> None:
    """Refuse trials that are missing, not whole or under their count, at the rows with a count."""
    dynamics = dynamics_of(model)
    for stream in filter(dynamics.is_sample, dynamics.streams):
        formula, counts = stream.named["trials"], column_of(data, stream.name)
        if set(names_in(formula)) & set(estimated_names(model)):
            continue
        check_curves(model, data)  # a series at other times altogether is the plainer fault
        values = known_values(model, data.times, data)
        trials = np.broadcast_to(graph.evaluate(formula, values), counts.shape)
        used, given = every_row | ~np.isnan(counts), model.params.get(formula.detail)
        for row in np.flatnonzero(used & _left_out(given, data))[:1].tolist():
            raise ModelError(
                f"The series {formula.detail} has no value at {data.label(row)}, so the stream "
                f"{stream.name!r} has no trials there. Give it one for that row."
            )
        whole = (np.abs(trials - np.round(trials)) <= NEARLY_WHOLE) & (trials >= -NEARLY_WHOLE)
        for row in np.flatnonzero(used & ~whole)[:1].tolist():
            raise ModelError(
                f"The trials of the stream {stream.name!r} is {trials[row]:,.10g} at "
                f"{data.label(row)}; it must be a whole number, 0 or more."
            )
        for row in np.flatnonzero(counts > np.round(trials))[:1].tolist():
            blank = " (a blank stands for none)" * bool(trials[row] < 0.5)
            raise DataError(
                f"{stream.name!r} is {counts[row]:,.0f} at {data.label(row)}, but it has only "
                f"{trials[row]:,.0f} trials there{blank}. Correct one of the two, or leave that "
                "count blank."
            )


def _left_out(series: Any, data: Data) -> Any:
    """Mark the rows that fall between two different values of a series, if it is one."""
    if not isinstance(series, Curve) or series.fitted or isinstance(series.basis, Periods):
        return False
    times, slack = series.basis.breaks, 1e-6 * typical_period(data)
    before = np.searchsorted(times, data.times + slack).clip(1, len(times)) - 1
    after = np.searchsorted(times, data.times - slack).clip(0, len(times) - 1)
    return series.coefficients[before] != series.coefficients[after]
