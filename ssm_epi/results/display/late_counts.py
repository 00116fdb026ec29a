"""What figures show of incomplete rows: what the counts will come to."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...data.table import column_of
from ...models.late_reports import expected_share
from ...models.model import dynamics_of
from ..bands import tails
from ..final_counts import final_counts, records_of
from ..fit import Fit, details_of
from .style import ORANGE

_DRAWS = 200
_NOTICEABLE = 0.02  # how far a share is from 1 in the rows that a figure marks


def complete_counts(fit: Fit, level: float) -> dict[str, pd.DataFrame]:
    """Return by stream the nowcast of a plain fit's incomplete rows, the same each time."""
    draws = details_of(fit).draws
    if fit.model is None or draws is None or not records_of(fit.model):
        return {}
    rng, tables = np.random.default_rng(0), {}
    thetas = draws.thetas[:, rng.permutation(draws.thetas.shape[1])[:_DRAWS]]
    for stream, values in final_counts(fit, thetas, rng).items():
        band = np.quantile(values, [0.5, *tails(level)], axis=1)
        table = fit.data.beside_times({}).iloc[len(fit.data) - len(values) :]
        tables[stream] = table.assign(estimate=band[0], lower=band[1], upper=band[2]).dropna()
    return tables


def draw_complete(axes: Axes, table: pd.DataFrame) -> None:
    """Draw what the last counts will come to, and their ranges."""
    times, style = table["time"], dict[str, Any](color=ORANGE, zorder=2.5)
    axes.vlines(times, table["lower"], table["upper"], alpha=0.5, lw=1.2, **style)
    axes.plot(times, table["estimate"], "_", ms=4, mew=1.5, label="when all are reported", **style)


def incomplete_rows(fit: Fit, stream: str) -> int:
    """Return how many of a stream's last rows are noticeably incomplete."""
    if fit.model is None:
        return 0
    own = next(x for x in dynamics_of(fit.model).streams if x.name == stream)
    off = np.abs(expected_share(fit.model, own, fit.data.times) - 1) > _NOTICEABLE
    off &= ~np.isnan(column_of(fit.data, stream))
    return len(off) - int(np.argmax(np.append(off, True)))
