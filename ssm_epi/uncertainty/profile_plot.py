"""The figure of a profile."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ..results.many_plots import spans_decades
from ..results.style import BLUE, INK, ORANGE, dress

if TYPE_CHECKING:
    from .profile import Profile


def plot_profile(profile: Profile) -> Figure:
    """Return the points with two Monte Carlo errors, their curve, and the interval."""
    table, curve, name = profile._table.dropna(subset="smoothed"), profile._curve, profile.name
    figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
    values, top = profile._link.natural(curve.grid), curve.heights.max()
    errors = 2 * table["loglik_se"].replace(np.inf, np.nan)
    axes.errorbar(table[name], table["penalised"] - top, errors, fmt="o", color=INK, ms=4, lw=0.8)
    axes.plot(values, curve.heights - top, color=BLUE)
    cutoff = curve.cutoff(profile.level) - top
    axes.axhline(cutoff, color=ORANGE, ls="--", lw=1)
    lower, upper = np.clip(profile.interval(), values[0], values[-1])
    axes.axvspan(lower, upper, color=BLUE, alpha=0.1, lw=0)
    axes.set(xlabel=name, ylabel="log-likelihood, from its maximum")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], 5 * cutoff))
    if spans_decades(table[name]):
        axes.set_xscale("log")
    dress(axes, None, repr(profile).strip("<>"))
    return figure
