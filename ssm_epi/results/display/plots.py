"""The figures of a fit."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from scipy import special

from ...data.table import Data, column_of
from ...data.times import from_axis, to_axis
from ...methods import method_of
from ...models.model import role_of
from ...models.observation.completeness import ROLE as COMPLETENESS
from ...models.observation.weekdays import is_weekly
from ...simulation.timeline import typical_period
from ..fit import Fit, details_of
from .headline import trusted_rows
from .late_counts import complete_counts, draw_complete
from .meanings import name_of_r, one_unit, transmission_rates, walk_names
from .style import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    RT_TITLE,
    curve_titles,
    draw_band,
    label_log_axis,
    plain_text,
    style_axes,
)

RATES = ("beta", "gamma", "sigma", "mu", "births", "imports")
RESIDUALS = "Residuals: 95% should lie in the grey, without runs"
_MOST_DERIVED = 3
_HEADROOM = 3.0  # times the largest count
_LINEAR_UP_TO, _LOWEST_ON_LOG = 3.0, 10.0  # factors from R = 1, or from a curve's median


def plot_fit(fit: Fit, level: float) -> Figure:
    """Return panels of each stream, each estimated curve and R(t), on one time axis."""
    details = details_of(fit)
    tables = {x: fit.curve(x, level) for x in curves_to_draw(fit)}
    rows = len(details.predictions) + len(tables) + (details.reproduction is not None)
    heights = [2.3] * (rows - 1) + [2.3 if details.reproduction is None else 3.0]
    size = (8, 0.6 + sum(heights))
    figure, grid = plt.subplots(
        rows, figsize=size, height_ratios=heights, sharex=True, squeeze=False, layout="constrained"
    )
    panels, share = iter(grid[:, 0]), f"{100 * level:g}%"
    complete = complete_counts(fit, level)
    for stream in details.predictions:
        draw_counts(axes := next(panels), fit, stream, level, complete=complete.get(stream))
        style_axes(axes, stream[:1].upper() + stream[1:], dated=fit.data.dated)
        # In a strip of its own, since the best place for a legend may be the nowcast's.
        bottom, top = axes.get_ylim()
        if top >= axes.dataLim.y1:  # otherwise a band was cut off, far above the counts
            axes.set_ylim(bottom, top + 0.14 * (top - bottom))
        style: Any = {"frameon": False, "fontsize": "small", "borderaxespad": 0}
        axes.legend(loc="upper right", ncols=5, columnspacing=1, handletextpad=0.4, **style)
    roles = {name: role_of(fit.model, name) for name in tables}
    for name, title in curve_titles(roles).items():
        axes = next(panels)
        _estimate(axes, fit, tables[name], title, share)
        if roles[name] in RATES:
            axes.set_ylabel(f"per {one_unit(fit.data)}")
    if details.reproduction is not None:
        _estimate(next(panels), fit, fit.rt(level), RT_TITLE, share, is_rt=True)
    unit = f", in {fit.data.unit}" if fit.data.unit else ""
    grid[-1, 0].set_xlabel("" if fit.data.dated else f"time{unit}")
    if not fit.converged:
        figure.suptitle("This fit did not converge", color=ORANGE, weight="bold")
    return figure


def curves_to_draw(fit: Fit) -> list[str]:
    """List the transmission rate and the estimated curves, unless one is R(t) itself."""
    curves = [*(transmission_rates(fit) or _estimated_courses(fit)), *details_of(fit).curves]
    curves = [x for x in curves if not (fit.model and is_weekly(fit.model.params.get(x)))]
    return [x for x in dict.fromkeys(curves) if x != name_of_r(fit)]


def draw_counts(
    axes: Axes,
    fit: Fit,
    stream: str,
    level: float,
    dots: float = 1,
    complete: pd.DataFrame | None = None,
) -> None:
    """Draw one stream's counts, with marks of this relative size, and their predictions.

    `complete` is what the last counts will come to, if they are incomplete.
    """
    table = fit.predicted(level, stream=stream)
    dot = float(np.clip(40 / np.sqrt(len(table)), 1.5, 4)) * dots
    axes.plot(table["time"], table["observed"], "o", color=INK, ms=dot, label="observed", zorder=3)
    aside = table[np.isnan(column_of(fit.data, stream)) & table["observed"].notna()]
    if len(aside):
        style: Any = {"color": ORANGE, "ms": dot + 3, "label": "set aside", "zorder": 4}
        axes.plot(aside["time"], aside["observed"], "x", **style)
    along_path = fit.model is not None and not method_of(fit.method).one_step
    line = "fitted" if along_path else "predicted from earlier counts"
    draw_band(axes, table, BLUE, line, f"{100 * level:g}% range")
    highest = table["observed"].max()
    if complete is not None and len(complete):
        draw_complete(axes, complete)
        highest = max(highest, complete["estimate"].max())
    # Across a gap in the counts, a prediction can run far beyond them all.
    if axes.get_ylim()[1] > (top := _HEADROOM * highest) > 0:
        axes.set_ylim(min(table["observed"].min(), 0) - 0.04 * top, top)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def draw_forecast(
    axes: Axes,
    data: Data,
    stream: str,
    table: pd.DataFrame,
    band: str,
    *,
    is_level: bool,
    dots: float = 1,
    origin: Any = None,
    incomplete: int = 0,
) -> None:
    """Draw one stream's forecast after its latest counts. By default it starts from their end.

    The last `incomplete` rows are hollow, since the forecast goes on from more than they show.
    """
    past = data.to_frame()
    step = table["time"].iloc[0] - (past["time"].iloc[-1] if origin is None else origin)
    length = step / pd.Timedelta(days=1) if data.dated else step
    rows = max(round(length / typical_period(data)), 1)
    if not is_level:  # a forecast of weekly totals belongs beside weekly totals
        past[stream] = past[stream].rolling(rows).sum()
    past = past.iloc[::-rows].head(max(3 * len(table), 20))
    late, past = (past[(past.index >= len(data) - incomplete) == x] for x in (True, False))
    axes.plot(past["time"], past[stream], "o", color=INK, ms=3.5 * dots, label="observed")
    if len(late):
        style: Any = {"color": INK, "ms": 3.5 * dots, "mfc": "none", "label": "reported so far"}
        axes.plot(late["time"], late[stream], "o", **style)
    draw_band(axes, table, BLUE, "forecast", band)
    if len(table) < 5:
        axes.vlines(table["time"], table["lower"], table["upper"], color=BLUE, alpha=0.4)
        axes.plot(table["time"], table["estimate"], "o", color=BLUE, ms=4)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def _estimated_courses(fit: Fit) -> list[str]:
    """List the first few derived quantities that vary in time and are not known."""
    derived = details_of(fit).derived.items()
    bands = {x: band.columns(0.95) for x, band in derived if role_of(fit.model, x) != COMPLETENESS}
    return [
        name
        for name, x in bands.items()
        if np.ptp(x["estimate"]) > 0 and (x["lower"] < x["upper"]).any()
    ][:_MOST_DERIVED]


def plot_diagnostics(fit: Fit) -> Figure:
    """Return panels of the residuals, the effective sample size and the IF2 traces."""
    table, traces = fit.diagnostics(), fit.traces
    traced = [] if traces is None or len(traces) < 2 else _traced(fit, traces)
    layout: Any = [["residuals", "residuals", "quantiles"]]
    layout += [["ess"] * 3] if "ess" in table else []
    cells = [f"trace {place}" for place in range(len(traced))] + ["."] * (-len(traced) % 3)
    layout += [cells[first : first + 3] for first in range(0, len(cells), 3)]
    size = (10, 0.4 + 2.4 * len(layout))
    figure, panels = plt.subplot_mosaic(layout, figsize=size, layout="constrained")
    residuals, quantiles, dated = panels["residuals"], panels["quantiles"], fit.data.dated

    draw_residuals(residuals, table)
    draw_quantiles(quantiles, table)
    if "stream" in table:
        residuals.legend(frameon=False, fontsize="small")
    style_axes(residuals, RESIDUALS, dated=dated)
    style_axes(quantiles, "Against normal quantiles")
    if "ess" in table:
        draw_ess(axes := panels["ess"], fit)
        guided = fit.settings.get("proposal") == "guided"
        dips = "where the guide is least exact" if guided else "counts that surprise the model"
        title = f"Effective sample size: dips mark {dips}"
        style_axes(axes, title, dated=dated)
    for place, (title, lines) in enumerate(traced):
        axes = panels[f"trace {place}"]
        axes.plot(lines, color=ORANGE, lw=1.5 if lines.shape[1] == 1 else 0.6)
        axes.set_xlabel("IF2 iteration")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.ticklabel_format(axis="y", useOffset=False)
        style_axes(axes, title)
    return figure


def _by_stream(table: pd.DataFrame) -> Any:
    return table.groupby("stream", sort=False) if "stream" in table else [("", table)]


def draw_residuals(axes: Axes, table: pd.DataFrame, size: float = 3) -> None:
    """Draw residuals over time, in a colour for each stream."""
    for stream, own in _by_stream(table):
        axes.plot(own["time"], own["residual"], "o", ms=size, label=plain_text(stream))
    axes.axhspan(-1.96, 1.96, color="0.93", zorder=0)


def draw_quantiles(axes: Axes, table: pd.DataFrame) -> None:
    """Draw residuals against the quantiles of a standard normal."""
    for _, own in _by_stream(table):
        ranked = np.sort(own["residual"].dropna())
        expected = special.ndtri((np.arange(len(ranked)) + 0.5) / max(len(ranked), 1))
        axes.plot(expected, ranked, "o", ms=3)
    axes.axline((0, 0), slope=1, color=INK, lw=0.8, ls="--")


def draw_ess(axes: Axes, fit: Fit) -> None:
    """Draw the filter's effective sample size at each row."""
    ess: Any = details_of(fit).ess
    axes.plot(from_axis(fit.data.times, fit.data.dated), ess, color=BLUE)
    axes.set_ylim(0, 1.05 * fit.settings.get("particles", np.nanmax(ess)))


def _traced(fit: Fit, traces: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    traces = traces.set_index("iteration").replace(-np.inf, np.nan)
    panels = [("Log-likelihood while perturbed", traces.iloc[:, :1])]
    panels += [(name, traces[[name]]) for name in fit.params.index]
    for name in (x for x in details_of(fit).curves if x not in walk_names(fit)):
        panels.append((f"{name}: coefficients", traces.filter(regex=rf"^{name}\[")))
    return panels


def _estimate(
    axes: Axes, fit: Fit, table: pd.DataFrame, title: str, share: str, *, is_rt: bool = False
) -> None:
    draw_estimate(axes, table, share, is_rt=is_rt)
    scale_to(axes, table, is_rt=is_rt)
    style_axes(axes, title, dated=fit.data.dated)
    axes.legend(frameon=False, fontsize="small", ncols=4)


def draw_estimate(axes: Axes, table: pd.DataFrame, share: str, *, is_rt: bool) -> None:
    """Draw a curve with its band, and shade the times of which the counts say little."""
    if is_rt:
        axes.axhline(1, color=INK, lw=0.8, ls="--")
    draw_band(axes, table, GREEN if is_rt else ORANGE, "estimate", f"{share} interval")
    informative = table["informative"].to_numpy()
    if not informative.all():
        times, dated = to_axis(table["time"], "time")
        edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
        corners = from_axis(np.repeat(edges, 2)[1:-1], dated)
        shaded = np.repeat(~informative, 2).tolist()
        style: Any = {"color": "0.92", "lw": 0, "zorder": 0, "label": "counts say little"}
        axes.fill_between(corners, 0, 1, shaded, transform=axes.get_xaxis_transform(), **style)
    if is_rt:
        _mark_growth(axes, table)


def scale_to(axes: Axes, table: pd.DataFrame, *, is_rt: bool) -> None:
    """Choose the scale for a curve. A band that flares without counts must not flatten the rest."""
    trusted = trusted_rows(table).replace(np.inf, np.nan)
    estimates = trusted["estimate"]
    top = min(np.nan_to_num(trusted["upper"].max(), nan=np.inf), 2.5 * estimates.abs().max())
    usual = 1 if is_rt else estimates.median()
    if trusted["lower"].min() >= 0 and top > _LINEAR_UP_TO * usual > 0:
        bottom = max(trusted["lower"].min(), estimates.min() / 2, usual / _LOWEST_ON_LOG)
        _log_scale(axes, min(bottom, 0.7 * usual), 1.3 * top)
        axes.set_title("log scale", loc="right", fontsize="small")
    elif top > 0:
        axes.set_ylim(min(0, 1.05 * trusted["lower"].min()), 1.1 * (max(top, 1) if is_rt else top))


def _log_scale(axes: Axes, bottom: float, top: float) -> None:
    axes.set_yscale("log")
    axes.set_ylim(bottom, top)
    label_log_axis(axes.yaxis)


def _mark_growth(axes: Axes, table: pd.DataFrame) -> None:
    """Draw a bar under the times when R(t) is above 1."""
    above = (table["estimate"] > 1).to_numpy()
    if above.any() and not above.all():
        style: Any = {"color": ORANGE, "lw": 0, "step": "mid", "label": "above 1"}
        axes.fill_between(
            table["time"], 0, 0.03 * above, transform=axes.get_xaxis_transform(), **style
        )
