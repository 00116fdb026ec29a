"""The figures of comparisons and studies."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..data.groups import split_name
from ..models.model import role_of
from ..results.display.style import INK, RT_TITLE, curve_titles, draw_band, plain_text, style_axes
from ..results.fit import Fit, details_of
from ..results.grouped_fit import GroupedFit
from ..uncertainty.group_parts import series_of

# Okabe and Ito's, which the colour-blind can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#666666", "#8b4513")


def plot_comparison(
    fits: Mapping[str, Fit], table: pd.DataFrame, criterion: str, level: float
) -> Figure:
    """Return wide panels of the curves and R(t), and small ones of numbers by fit."""
    colours, wide = _colours(fits), _curve_tables(fits, level)
    intervals = {name: _by_parameter(fit, level) for name, fit in fits.items()}
    constants = list(dict.fromkeys(x for own in intervals.values() for x in own))
    cells = [f"small {i}" for i in range(len(constants) + 2)]
    across = 4 if len(cells) == 4 else 3
    cells += ["."] * (-len(cells) % across)
    layout: Any = [[title] * across for title in wide]
    layout += [cells[first : first + across] for first in range(0, len(cells), across)]
    heights = [2.5] * len(wide) + [0.9 + 0.25 * len(fits)] * (len(cells) // across)
    figure, panels = plt.subplot_mosaic(
        layout, figsize=(10, 0.6 + sum(heights)), height_ratios=heights, layout="constrained"
    )
    for title, tables in wide.items():
        for name, own in tables.items():
            if "group" not in own:
                draw_band(panels[title], own, colours[name], "", "")
                continue
            for _, rows in own.groupby("group", sort=False):  # their bands would hide each other
                panels[title].plot(rows["time"], rows["estimate"], color=colours[name], lw=0.7)
        trusted = pd.concat([own[own["informative"]] for own in tables.values()])
        top = np.nanmin([trusted["upper"].max(), 2 * trusted["estimate"].max(), np.inf])
        if 0 < top < np.inf:
            panels[title].set_ylim(min(0, trusted["estimate"].min()), 1.1 * top)
        if title == RT_TITLE:
            panels[title].axhline(1, color=INK, lw=0.8, ls="--")
        style_axes(panels[title], title, dated=fits[next(iter(tables))].data.dated)

    small = [panels[each] for each in cells if each != "."]
    for place, (name, colour) in enumerate(colours.items()):
        for axes, constant in zip(small, constants, strict=False):
            each = intervals[name].get(constant, [])
            spread = place + np.linspace(-0.5, 0.5, len(each) + 2)[1:-1]
            for height, (value, low, high) in zip(spread, each, strict=True):
                _point(axes, height, value, low, np.inf if 0 < 20 * value < high else high, colour)
        row = table.loc[name]
        words = "not ranked" if pd.isna(row["rank"]) else f"{row['delta']:.1f}"
        if table["group"].nunique() > 1 and pd.notna(row["rank"]):
            words += f" (group {row['group']})"
        for axes, length, text in (
            (small[-2], np.nan_to_num(row["delta"]), words),
            (small[-1], row["seconds"], f"{row['seconds']:.3g}"),
        ):
            axes.bar_label(axes.barh(place, length, 0.6, color=colour), [text], padding=3, size=8)
    titles = [*constants, f"{criterion.upper()} above the best", "Seconds"]
    for place, (axes, title) in enumerate(zip(small, titles, strict=True)):
        axes.set_yticks(range(len(fits)), map(plain_text, fits))
        axes.set_ylim(len(fits) - 0.5, -0.5)
        axes.tick_params(labelleft=place % across == 0)
        style_axes(axes, title)
    for axes in small[-2:]:
        axes.set_xlim(0, max(1.4 * axes.get_xlim()[1], 0.1))
    _legend(figure, colours)
    return figure


def _by_parameter(fit: Fit, level: float) -> dict[str, list[Any]]:
    """Return each constant's estimate and interval: one, or one for each group."""
    found: dict[str, list[Any]] = {}
    for name, row in fit.intervals(level).iterrows():
        found.setdefault(split_name(name)[0] if isinstance(fit, GroupedFit) else name, []).append(
            row
        )
    return found


def _curve_tables(fits: Mapping[str, Fit], level: float) -> dict[str, dict[str, pd.DataFrame]]:
    dated = next(iter(fits.values())).data.dated  # dates and numbers cannot share an axis
    fits = {name: fit for name, fit in fits.items() if fit.data.dated == dated}
    one = {name: series_of(fit)[0] for name, fit in fits.items()}
    roles = {x: role_of(fit.model, x) for fit in one.values() for x in details_of(fit).curves}
    wide = {
        title: {
            name: fits[name].curve(curve, level)
            for name, fit in one.items()
            if curve in details_of(fit).curves or curve in details_of(fit).constants
        }
        for curve, title in curve_titles(roles).items()
        if roles[curve] != "R"  # R(t) shows it
    }
    rts = {x: fits[x].rt(level) for x, y in one.items() if details_of(y).reproduction is not None}
    return wide | ({RT_TITLE: rts} if rts else {})


def plot_scores(table: pd.DataFrame, level: float, scale: str) -> Figure:
    """Return a row of panels for each quantity. Bars are two Monte Carlo errors long."""
    colours, scenarios = _colours(table["method"].unique()), list(table["scenario"].unique())
    quantities = table["quantity"].dropna().unique()
    height = 0.9 + len(scenarios) * (0.15 + 0.15 * len(colours))
    size = (11, 0.7 + height * len(quantities))
    figure, grid = plt.subplots(
        len(quantities), 4, figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    offsets = dict(zip(colours, np.linspace(-0.5, 0.5, len(colours) + 2)[1:-1], strict=True))
    for panels, quantity in zip(grid, quantities, strict=True):
        targets = {"bias": 0, "rmse": 0, "coverage": level, "width": 0}
        for axes, (name, target) in zip(panels, targets.items(), strict=True):
            for row in table[table["quantity"] == quantity].to_dict("records"):
                place = scenarios.index(row["scenario"]) + offsets[row["method"]]
                value, error = row[name], 2 * np.nan_to_num(row[f"{name}_se"])
                high = min(value + error, 1) if name == "coverage" else value + error
                _point(axes, place, value, value - error, high, colours[row["method"]])
            axes.axvline(target, color=INK, lw=0.8, ls="--")
            logged = "log " * (scale == "log" and name != "coverage")
            style_axes(axes, f"{logged}{quantity}: {'RMSE' if name == 'rmse' else name}")
    grid[0, 0].set_yticks(range(len(scenarios)), map(plain_text, scenarios))
    grid[0, 0].set_ylim(len(scenarios) - 0.5, -0.5)
    _legend(figure, colours)
    return figure


def plot_curves(estimates: pd.DataFrame, level: float) -> Figure:
    """Return two panels for each scenario: the median and middle 80% of estimates, and coverage."""
    colours, count = _colours(estimates["method"].unique()), estimates["scenario"].nunique()
    figure, grid = plt.subplots(
        count, 2, figsize=(11, 0.7 + 2.5 * count), squeeze=False, layout="constrained"
    )
    for (left, right), (scenario, own) in zip(
        grid, estimates.groupby("scenario", sort=False), strict=True
    ):
        for method, rows in own.dropna(subset="estimate").groupby("method", sort=False):
            spread = rows.groupby("time")["estimate"].quantile([0.1, 0.5, 0.9]).unstack()
            spread.columns = ["lower", "estimate", "upper"]
            draw_band(left, spread.reset_index(), colours[method], "", "")
            covered = rows["truth"].between(rows["lower"], rows["upper"])
            right.plot(covered.groupby(rows["time"]).mean(), color=colours[method])
        left.plot(own.groupby("time")["truth"].median(), color=INK, ls="--", lw=1.2)
        right.axhline(level, color=INK, lw=0.8, ls="--")
        right.set_ylim(0, 1.03)
        quantity = own["quantity"].iloc[0]
        style_axes(left, f"{scenario}: {quantity}, median and middle 80%; the truth is dashed")
        style_axes(right, f"{scenario}: coverage")
        for axes in (left, right) if pd.api.types.is_datetime64_any_dtype(own["time"]) else ():
            dates = matplotlib.dates.ConciseDateFormatter(axes.xaxis.get_major_locator())
            axes.xaxis.set_major_formatter(dates)
    _legend(figure, colours)
    return figure


def _colours(names: Iterable[str]) -> dict[str, str]:
    return dict(zip(names, cycle(_COLOURS), strict=False))


def _point(axes: Any, place: float, value: float, low: float, high: float, colour: str) -> None:
    """Draw a value and its range. An open end, or a very distant one, is an arrow."""
    axes.plot(value, place, "o", color=colour, ms=5)
    for end, arrow in ((low, "<"), (high, ">")):
        is_open = np.isinf(end)
        shown = value + np.sign(end) * abs(value) / 2 if is_open and np.isfinite(value) else end
        axes.plot(
            [value, shown], [place] * 2, color=colour, marker=arrow * int(is_open), markevery=[1]
        )


def _legend(figure: Figure, colours: Mapping[str, str]) -> None:
    lines = [Line2D([], [], color=colour, lw=3) for colour in colours.values()]
    figure.legend(
        lines, map(plain_text, colours), loc="outside upper center", ncols=4, frameon=False
    )
