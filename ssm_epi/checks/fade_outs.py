"""Whether a closed population could have carried an epidemic through the lulls in its counts.

A generation of n infections has no offspring with the chance exp(−n), if R is 1. With y reports
in a generation and a share ρ reported, n is taken as (y + 1/4) / ρ. The quarter gives a silent
generation about the chance of survival that a branching process has, seen through such reports.
"""

import numpy as np

from .._typing import Floats
from ..data.table import Data
from ..models.model import Model, dynamics_of, known_values
from .scales import factor_of
from .trends import time_covered

_UNSEEN = 0.25  # the quarter above
_UNLIKELY = 0.05  # the chance of surviving every lull


def fade_out(model: Model, data: Data, generation_time: float) -> str | None:
    """Describe the lull that a closed epidemic would hardly outlast, if there is one.

    Every parameter of the model has a value, and the data are numbers of people.
    """
    cases = np.flatnonzero(np.nansum(np.abs(data.values), axis=1) > 0)
    risks = _extinction_risks(model, data, generation_time)[: cases[-1]]
    if risks.sum() < -np.log(_UNLIKELY):
        return None
    if risks[: cases[0]].sum() > risks.sum() / 2:
        zeros = int((data.values[: cases[0]] == 0).any(axis=1).sum())
        return f"The series begins with {zeros:,} zeros"
    return f"The counts fade out near {data.label(int(np.argmax(risks)))} and return"


def _extinction_risks(model: Model, data: Data, generation_time: float) -> Floats:
    """Return −log of the chance of surviving each row."""
    values = known_values(model, data.times, data)
    lengths = np.diff(data.times, prepend=data.start)
    reports, shares = np.zeros((2, len(data)))
    for column, stream in enumerate(dynamics_of(model).streams):
        counts = np.maximum(data.values[:, column], 0)
        if not dynamics_of(model).observes_level(stream):
            counts = counts * generation_time / time_covered(data, column)
        seen = ~np.isnan(counts)
        if stream.delay:  # the first reports are of infections before the start
            seen &= data.times - data.start > stream.delay.lags.typical(values)
        reports += np.where(seen, counts, 0)
        shares += seen * factor_of(model, stream, values, "rho")
    window = np.ones(int(np.clip(round(generation_time / np.median(lengths)), 1, len(data))))
    reports, shares, rows = (np.convolve(x, window, "same") for x in (reports, shares, shares > 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        risks = -np.log1p(-np.exp(-(reports + _UNSEEN * rows) / shares))
    return np.nan_to_num(risks) * rows / len(window) * lengths / generation_time
