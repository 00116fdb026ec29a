"""The figure of a backtest."""

import math
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..data.groups import known_group
from ..errors import OptionError
from ..results.display.style import BLUE, GREEN, INK, ORANGE, plain_text, style_axes

_SHOWN_GROUPS, _LABELLED_GROUPS, _GREY = 6, 60, "#888888"
_PARTS = {
    "dispersion": ("dispersion", "#9ecae1"),
    "overprediction": ("too high", ORANGE),
    "underprediction": ("too low", GREEN),
}


def plot_backtest(
    forecasts: pd.DataFrame,
    history: pd.DataFrame,
    period: str,
    tables: Mapping[str, pd.DataFrame],
    groups: Any,
    scale: str,
) -> Figure:
    """Return panels of the forecasts, and under them the scores by horizon, origin and group."""
    shown, note = _chosen(history[history["group"].isin(forecasts["group"])], groups)
    series = [(group, stream) for group in shown for stream in history["stream"].unique()]
    across = 1 if len(series) < 3 else 2
    heights = [2.6 * math.ceil(len(series) / across), 2.9, *[2.2] * ("group" in tables)]
    figure = plt.figure(figsize=(11, sum(heights)), layout="constrained")
    top, middle, *bottom = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[
        :, 0
    ]
    dated = pd.api.types.is_datetime64_any_dtype(history["time"])

    panels = top.subplots(math.ceil(len(series) / across), across, squeeze=False).ravel()
    for axes, (group, stream) in zip(panels, series, strict=False):
        own = (x[(x["group"] == group) & (x["stream"] == stream)] for x in (forecasts, history))
        _draw_forecasts(axes, *own)
        style_axes(axes, f"{group}: {stream}" if group else stream, dated=dated)
    for axes in panels[len(series) :]:
        axes.remove()
    title = "Forecasts' medians, with 50% and 95% intervals, over the latest counts"
    title += f", each of a period of {period}"
    top.suptitle(title + note, x=0.01, ha="left", fontsize="medium")

    score, coverage, by_origin = middle.subplots(1, 3)
    _draw_score(score, tables["horizon"], scale)
    _draw_coverage(coverage, tables["horizon"])
    by_origin.plot(*tables["origin"][["origin", "relative"]].T.to_numpy(), "o-", color=BLUE, ms=4)
    by_origin.axhline(1, color=_GREY, ls="--")
    by_origin.set_ylim(bottom=0)
    style_axes(by_origin, "Relative score by origin", dated=dated)
    for each in bottom:
        _draw_groups(each.subplots(), tables["group"])
    return figure


def _chosen(history: pd.DataFrame, groups: Any) -> tuple[list[str], str]:
    totals = history.groupby("group", sort=False)["truth"].sum()
    if groups is None:
        largest = totals.index[totals.index.isin(totals.nlargest(_SHOWN_GROUPS).index)]
        note = f" (the {len(largest)} largest of {len(totals):,} groups)"
        return list(largest), note * (len(largest) < len(totals))
    if list(totals.index) == [""]:
        raise OptionError("The data have no groups. Leave out groups=.")
    given = list(groups) if np.iterable(groups) and not isinstance(groups, str) else [groups]
    if not given:
        raise OptionError("groups is empty. Name one group at least, or leave it out.")
    return [known_group(each, totals.index) for each in given], ""


def _draw_forecasts(axes: Axes, forecasts: pd.DataFrame, history: pd.DataFrame) -> None:
    wide = forecasts.pivot(index=["origin", "time"], columns="quantile", values="value")
    for origin, own in wide.groupby("origin"):
        times = own.index.get_level_values("time")
        if own[0.5].isna().all():
            axes.axvline(origin, color=ORANGE, lw=0.8, ls=":", label="failed")
            continue
        for low, high, alpha in ((0.025, 0.975, 0.15), (0.25, 0.75, 0.3)):
            if len(own) == 1:
                axes.vlines(times, own[low], own[high], color=BLUE, alpha=alpha, lw=5)
            else:
                axes.fill_between(times, own[low], own[high], color=BLUE, alpha=alpha, lw=0)
        axes.plot(times, own[0.5], color=BLUE, lw=1.2, marker="o", ms=2.5)
    first, last = forecasts["origin"].min(), forecasts["time"].max()
    recent = history[history["time"] >= first - (last - first)]  # a long past would crowd them
    axes.plot(recent["time"], recent["truth"], color=INK, lw=0.8, marker=".", ms=2.5)
    # One wild interval should not flatten the counts.
    if 0 < (top := 2 * recent["truth"].max()) < axes.get_ylim()[1]:
        axes.set_ylim(min(0, recent["truth"].min()) - 0.03 * top, top)
    if failed := axes.get_legend_handles_labels()[0]:
        axes.legend(handles=failed[:1], frameon=False, fontsize="small")


def _draw_score(axes: Axes, table: pd.DataFrame, scale: str) -> None:
    base = np.zeros(len(table))
    for name, (meaning, colour) in _PARTS.items():
        axes.bar(table["horizon"], table[name], 0.7, bottom=base, color=colour, label=meaning)
        base = base + table[name].to_numpy()
    axes.plot(table["horizon"], table["baseline_wis"], "o--", color=INK, ms=4, label="baseline")
    axes.set_ylim(0, 1.35 * max(base.max(), table["baseline_wis"].max()) or 1)
    axes.legend(frameon=False, fontsize="small", ncols=2, loc="upper left")
    _by_horizon(axes, f"Weighted interval score{', of logs' * (scale == 'log')}")


def _draw_coverage(axes: Axes, table: pd.DataFrame) -> None:
    for share, style in ((95, "o-"), (50, "s-")):
        axes.axhline(share / 100, color=_GREY, lw=0.8, ls="--")
        axes.plot(table["horizon"], table[f"coverage_{share}"], style, color=BLUE, ms=4)
        axes.lines[-1].set_label(f"{share}% interval")
    axes.set_ylim(-0.03, 1.05)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, fontsize="small", ncols=2, loc="lower left")
    _by_horizon(axes, "Coverage")


def _by_horizon(axes: Axes, title: str) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("periods ahead")
    style_axes(axes, title)


def _draw_groups(axes: Axes, table: pd.DataFrame) -> None:
    table = table[np.isfinite(table["relative"])].sort_values("relative")
    axes.bar(range(len(table)), table["relative"], 0.7, color=BLUE)
    axes.axhline(1, color=_GREY, ls="--")
    names = [plain_text(x) for x in table["group"]] * (len(table) <= _LABELLED_GROUPS)
    axes.set_xticks(range(len(names)), names, rotation=90 * (len(names) > 8), fontsize="small")
    style_axes(axes, "Relative score by group")
