"""Figures of many searches, chains or draws of one fit."""

from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from ...data.groups import in_group, split_name
from ...errors import OptionError
from ...options import one_of
from ..fit import Fit, details_of
from ..grouped_fit import GroupedFit, member_fits
from .style import BLUE, INK, ORANGE, label_log_axis, plain_text, style_axes

_MOST_PANELS = 6
_MOST_POINTS = 2000
_GREY = "0.65"


def _panels(count: int) -> tuple[Figure, list[Any]]:
    """Return a figure with this many axes, in rows."""
    across = 2 if count in (2, 4) else 3
    rows = -(-count // across)
    size = (10, 0.5 + 2.6 * rows)
    figure, grid = plt.subplots(rows, across, figsize=size, squeeze=False, layout="constrained")
    for spare in grid.ravel()[count:]:
        spare.remove()
    return figure, list(grid.ravel()[:count])


def plot_traces(fit: Fit, names: Any) -> Figure:
    """Return a panel for each parameter, with a line for each chain or search."""
    tables = details_of(fit).tables
    if "group" in tables.get("traces", ()) and "chain" not in tables.get("draws", ()):
        return _of_one_group(plot_traces, fit, names)
    if "chain" in tables.get("draws", ()):
        table, line, step, tops = tables["draws"], "chain", "draw", None
    elif "traces" in tables:
        table, line, step, ends = tables["traces"], "start", "iteration", tables["starts"]
        tops = set(ends["start"][ends["at_top"]])
    else:
        raise OptionError("plot_traces needs a fit by method='if2', or one from se.posterior.")
    shown = ["loglik", *_chosen(fit, table, names)]
    figure, grid = _panels(len(shown))
    for axes, name in zip(grid, shown, strict=True):
        for number, own in table.replace(-np.inf, np.nan).groupby(line):
            style: dict[str, Any] = {"lw": 0.5, "alpha": 0.7}
            if tops is not None:
                top = number in tops
                style = {"lw": 0.9, "color": ORANGE if top else _GREY, "zorder": 2 + top}
            axes.plot(own[step], own[name], **style)
        axes.set_xlabel(step)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.ticklabel_format(axis="y", useOffset=False)
        if spans_decades(table[name]):
            axes.set_yscale("log")
            label_log_axis(axes.yaxis)
        style_axes(axes, "Log-likelihood" if name == "loglik" else name)
    if tops is not None:
        late = table["loglik"][table[step] > table[step].max() / 5].replace(-np.inf, np.nan)
        if late.notna().any():  # the first passes can be thousands of units down
            depth = max(late.max() - late.quantile(0.1), 5)
            grid[0].set_ylim(late.max() - 2 * depth, late.max() + 0.2 * depth)
        figure.suptitle(f"{len(tops)} of {len(ends)} searches reached the top (orange)", size=11)
    return figure


def plot_pairs(fit: Fit, names: Any) -> Figure:
    """Return each pair of parameters over the draws, or over the searches' starts and ends."""
    tables = details_of(fit).tables
    if "group" in tables.get("traces", ()) and "draws" not in tables:
        return _of_one_group(plot_pairs, fit, names)
    layers: list[tuple[pd.DataFrame, dict[str, Any]]]
    if "draws" in tables:
        shown = _chosen(fit, tables["draws"], names)
        table = tables["draws"].dropna(subset=shown)
        thinned = table[:: -(-len(table) // _MOST_POINTS)]
        layers = [(thinned, {"color": BLUE, "s": 5, "alpha": 0.3, "lw": 0})]
    elif "traces" in tables:
        table, traces = tables["starts"], tables["traces"]
        shown = ["loglik", *_chosen(fit, table, names)]
        layers = [
            (traces[traces["iteration"] == 0], {"color": _GREY, "marker": "+", "label": "start"}),
            (table[~table["at_top"]], {"color": INK, "s": 14, "label": "lower end"}),
            (table[table["at_top"]], {"color": ORANGE, "s": 18, "label": "end at the top"}),
        ]
    else:
        raise OptionError(
            "plot_pairs needs a fit by method='if2', or one from se.bootstrap or se.posterior."
        )
    everything = pd.concat([rows[shown] for rows, _ in layers if len(rows)])
    scales = {name: "log" if spans_decades(everything[name]) else "linear" for name in shown}
    count, side = len(shown), max(1.0 + 1.8 * len(shown), 4.5)
    figure, grid = plt.subplots(
        count, count, figsize=(side, side), sharex="col", squeeze=False, layout="constrained"
    )
    for (row, column), axes in np.ndenumerate(grid):
        x, y = shown[column], shown[row]
        if column > row:
            axes.remove()
            continue
        axes.set_xscale(scales[x])
        if column == row:
            values = table[x][np.isfinite(table[x])]
            spaced: Any = np.geomspace if scales[x] == "log" else np.linspace
            edges = np.unique(spaced(values.min(), values.max(), 26))
            colour = layers[-1][1]["color"]
            axes.hist(values, edges if len(edges) > 1 else 1, color=colour, ec=colour, lw=0.5)
            axes.set_yticks([])
        else:
            if column:
                axes.sharey(grid[row, 0])
            for rows, style in layers:
                axes.scatter(rows[x], rows[y], **style)
            axes.set(yscale=scales[y], ylabel=plain_text(y) if column == 0 else "")
            axes.tick_params(labelleft=column == 0)
        if scales[x] == "linear":
            axes.xaxis.set_major_locator(MaxNLocator(3))
            axes.ticklabel_format(axis="x", useOffset=False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_minor_formatter(NullFormatter())
        axes.set_xlabel(plain_text(x) if row == count - 1 else "")
        axes.tick_params(labelsize="small")
        axes.spines[["top", "right"]].set_visible(False)
    if len(layers) > 1:
        figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="upper right", frameon=False)
    return figure


def _of_one_group(plot: Callable[[Fit, Any], Figure], fit: Any, names: Any) -> Figure:
    """Draw the searches of the group that the names belong to, where each was searched apart."""
    members, given = member_fits(fit), [] if names is None else np.atleast_1d(names).tolist()
    for group, member in members.items():
        parts = [str(name).partition(f"[{group}]") for name in given]
        if all(found for _, found, _ in parts):
            figure = plot(member, [name + rest for name, _, rest in parts] or None)
            figure.supxlabel(plain_text(f"The group {group!r}. names= chooses another."), size=10)
            return figure
    raise OptionError(
        "Each group was searched by itself, so names must all be of one group, as in "
        f"{next(iter(details_of(fit).constants), 'beta[north][0]')!r}."
    )


def _chosen(fit: Fit, table: pd.DataFrame, names: Any) -> list[str]:
    """Return the columns asked for; by default the constants, and a few of each curve's.

    Groups' own constants only fill what room is left.
    """
    details = details_of(fit)
    parts = member_fits(fit) if isinstance(fit, GroupedFit) else {}
    by_group = (in_group(x, group) for group, y in parts.items() for x in details_of(y).curves)
    curves = dict.fromkeys([*details.curves, *by_group])
    coefficients = [[x for x in table if x.startswith(f"{name}[")] for name in curves]
    constants = [name for name in details.constants if name in table]
    if names is not None:
        valid = [*constants, *(x for own in coefficients for x in own)]
        return [one_of("names", each, valid) for each in np.atleast_1d(names).tolist()]
    spread = [own[len(own) * i // 4] for own in coefficients for i in (1, 2, 3) if own]
    shared = [name for name in constants if split_name(name)[1] is None]
    chosen = list(dict.fromkeys([*shared, *spread, *constants]))[: max(_MOST_PANELS, len(shared))]
    if not chosen:
        raise OptionError("This fit has no constants to draw. Its curves are in fit.plot().")
    return chosen


def spans_decades(values: pd.Series) -> bool:
    """Tell whether values need a logarithmic axis."""
    return bool(values.min() > 0 and values.max() > 30 * values.min())
