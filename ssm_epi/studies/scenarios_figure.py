"""The figure of several scenarios."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from ..data.groups import GroupedData, aligned, known_group
from ..data.table import Data
from ..data.times import from_axis
from ..errors import OptionError
from ..prediction.totals import TOTAL
from ..results.display.plots import draw_forecast
from ..results.display.style import BLUE, GREEN, INK, ORANGE, draw_band, plain_text, style_axes
from .scenarios_paths import Layout, in_words

_ACROSS = 4
_MOST_GROUPS = 12
_HEADROOM = 2.5  # times the largest count or median
_NUMBERS = "{x:,.10g}"


def plot_scenarios(
    bands: pd.DataFrame,
    gaps: Sequence[pd.DataFrame],
    pair: tuple[str, str | None],
    quantity: str,
    group: Any,
    layout: Layout,
    data: Data,
    level: float,
) -> Figure:
    """Return a panel for each scenario, above the `gaps` of a pair: by row, and any summed."""
    shown = _chosen(group, quantity, layout)
    names, share = list(bands["scenario"].unique()), f"{100 * level:g}%"
    rows = math.ceil(len(names) / _ACROSS)
    across = math.ceil(len(names) / rows)
    heights = [2.9 * rows, *[3.0] * bool(gaps)]
    figure = plt.figure(figsize=(11, 0.5 + sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    where = (
        "" if shown is None else ", all groups" if shown not in layout.groups else f" in {shown}"
    )

    panels = parts[0].subplots(rows, across, sharex=True, sharey=True, squeeze=False).ravel()
    tables = {x: _of(bands[bands["scenario"] == x], shown) for x in names}
    past = _past(data, quantity, shown, layout)
    for axes, (name, table) in zip(panels, tables.items(), strict=False):
        if past is None:
            _draw(axes, table, BLUE, "forecast", f"{share} range")
        else:
            origin = from_axis(data.times.max(keepdims=True), data.dated)[0]
            is_level = quantity not in layout.flows
            draw_forecast(
                axes, past, quantity, table, f"{share} range", is_level=is_level, origin=origin
            )
        if name != pair[0]:
            style: Any = {"color": ORANGE, "ls": "--", "lw": 1.2, "marker": "_" * (len(table) < 2)}
            axes.plot(
                table["time"],
                tables[pair[0]]["estimate"],
                label=f"median of “{plain_text(pair[0])}”",
                **style,
            )
        _style(axes, name, data)
    # One wide band would flatten every panel.
    drawn = [np.nanmax(line.get_ydata(), initial=0) for axes in panels for line in axes.lines]
    if min(x["lower"].min() for x in tables.values()) >= 0:
        top = min(_HEADROOM * max(drawn) or np.inf, panels[0].get_ylim()[1])
        panels[0].set_ylim(-0.03 * top, top)
    for place in range(len(names), len(panels)):
        panels[place].set_visible(False)
        panels[place - across].tick_params(labelbottom=True)
    lines = {
        y: x for axes in panels for x, y in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    parts[0].legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    title = f"{quantity[:1].upper()}{quantity[1:]}{where}"
    parts[0].suptitle(plain_text(title), x=0.005, ha="left", weight="bold", size="medium")
    if gaps:
        by_group = group is None and len(layout.groups) > 1
        panels = parts[1].subplots(1, len(gaps) + by_group, squeeze=False)[0]
        _draw_gaps(panels, gaps, shown, layout, data)
        title = f"“{pair[0]}” minus “{pair[1]}”, path by path, with {share} intervals"
        parts[1].suptitle(plain_text(title), x=0.005, ha="left", weight="bold", size="medium")
    return figure


def _chosen(group: Any, quantity: str, layout: Layout) -> str | None:
    if group is None:
        return layout.main_group(quantity)
    if not layout.groups:
        raise OptionError("The fit has no groups. Leave out group=.")
    return known_group(group, [*layout.groups, *[TOTAL] * (quantity in layout.totals)])


def _of(table: pd.DataFrame, group: str | None) -> pd.DataFrame:
    return table if group is None else table[table["group"] == group]


def _past(data: Data, quantity: str, group: str | None, layout: Layout) -> Data | None:
    """Return the counts that go before a stream's forecast, and nothing for a hidden quantity."""
    if quantity not in layout.streams or quantity not in data.columns:
        return None
    if not isinstance(data, GroupedData):
        return data
    if group in data.groups:
        return data.group(group)
    members = list(aligned(data).members.values())
    return replace(members[0], values=np.sum([x.values for x in members], axis=0))


def _draw(axes: Axes, table: pd.DataFrame, colour: str, line: str = "", band: str = "") -> None:
    draw_band(axes, table, colour, line, band)
    if len(table) < 5:
        axes.vlines(table["time"], table["lower"], table["upper"], color=colour, alpha=0.4)
        axes.plot(table["time"], table["estimate"], "o", color=colour, ms=4)


def _style(axes: Axes, title: str, data: Data) -> None:
    style_axes(axes, title, dated=data.dated)
    axes.yaxis.set_major_formatter(StrMethodFormatter(_NUMBERS))
    if data.dated:  # the panels are narrow
        axes.xaxis.get_major_locator().maxticks = dict.fromkeys(range(7), 6)  # type: ignore[attr-defined]


def _draw_gaps(
    panels: Any, gaps: Sequence[pd.DataFrame], group: str | None, layout: Layout, data: Data
) -> None:
    (outcome,) = in_words(layout.last_rows(gaps[-1], group))
    titles = (
        ["In each period", f"Summed: {outcome}"] if len(gaps) > 1 else [f"At the end: {outcome}"]
    )
    for axes, table, title in zip(panels, gaps, titles, strict=False):
        _draw(axes, _of(table, group), GREEN)
        axes.axhline(0, color=INK, lw=0.8, ls="--")
        _style(axes, title, data)
    if len(panels) == len(gaps):
        return
    axes, last = panels[-1], layout.last_rows(gaps[-1], None)
    last = last[last["group"].isin(layout.groups)]
    title = "Summed, by group" if len(gaps) > 1 else "At the end, by group"
    if len(last) > _MOST_GROUPS:
        last = last.loc[last["estimate"].abs().nlargest(_MOST_GROUPS).index]
        title += f": the largest {_MOST_GROUPS} of {len(layout.groups)}"
    places = np.arange(len(last))
    axes.hlines(places, last["lower"], last["upper"], color=GREEN)
    axes.plot(last["estimate"], places, "o", color=GREEN, ms=5)
    axes.axvline(0, color=INK, lw=0.8, ls="--")
    axes.set_yticks(places, map(plain_text, last["group"]))
    axes.set_ylim(len(last) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(StrMethodFormatter(_NUMBERS))
    style_axes(axes, title)
