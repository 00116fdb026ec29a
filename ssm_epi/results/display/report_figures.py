"""Figures for a page: each drawn once, then laid out for a desk and for a phone."""

import base64
import contextlib
import functools
import io
import textwrap
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from ...models.model import dynamics_of
from ..fit import Fit, details_of
from ..grouped_fit import GroupedFit
from .groups.overview import first_fit
from .groups.plots import plot_group_diagnostics, plot_group_forecast, plot_groups
from .groups.sheet import Shape
from .late_counts import incomplete_rows
from .plots import draw_forecast
from .style import style_axes

_NARROW_INCHES, _NARROW_TITLE = 4.3, 44
_MOST_VECTOR_POINTS = 2000  # an SVG grows with its points, and a PNG does not
_MOST_NARROW = 16  # groups
_drawing = threading.RLock()  # pyplot is not safe in the threads of a Dask worker


class Picture(NamedTuple):
    """The `data:` addresses of a figure's two layouts. The narrow one may be empty."""

    wide: str
    narrow: str


def pictures_of(
    fit: Fit, level: float, forecasts: dict[str, pd.DataFrame], band: str, pngs: Path | None
) -> tuple[dict[str, Picture], list[str]]:
    """Return the figures of a report by name, and a warning for each that could not be drawn."""
    plots: dict[str, Callable[..., Figure]] = {
        "fit": lambda: fit.plot(level),
        "diagnostics": fit.plot_diagnostics,
        "forecast": lambda: plot_forecast(fit, forecasts, band),
    }
    details = details_of(first_fit(fit) if isinstance(fit, GroupedFit) else fit)
    if isinstance(fit, GroupedFit):
        plots = {
            "fit": functools.partial(plot_groups, fit, level, None),
            "diagnostics": functools.partial(plot_group_diagnostics, fit, None),
            "forecast": functools.partial(plot_group_forecast, fit, forecasts, band),
        }
    wanted = {
        "fit": details.predictions or details.curves or details.reproduction is not None,
        "diagnostics": details.predictions,
        "forecast": forecasts,
    }
    plots = {name: plot for name, plot in plots.items() if wanted[name]}
    pictures, notes = {}, []
    for name, plot in plots.items():
        whole = name != "forecast"
        png = pngs / f"{name}.png" if pngs and whole else None
        try:
            with unseen():
                if isinstance(fit, GroupedFit):
                    pictures[name] = _sheets(plot, len(fit.data.groups), png)
                else:
                    pictures[name] = picture(plot(), fit.data.values.size * whole, png)
        except OSError:
            raise
        except Exception as error:  # whatever Matplotlib makes of odd values, the fit is kept
            notes.append(f"The figure of the {name} could not be drawn, and is left out: {error}")
    return pictures, notes


@contextlib.contextmanager
def unseen() -> Iterator[None]:
    """Draw figures without showing them or leaving them open."""
    with _drawing, plt.ioff(), plt.rc_context({"svg.hashsalt": "ssm_epi", "svg.fonttype": "path"}):
        before = set(plt.get_fignums())
        try:
            yield
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)


def picture(figure: Figure, points: int, png: Path | None = None) -> Picture:
    """Return a figure as it is, and in one narrow column whose text a phone can show in full.

    Laying a figure out is most of the cost of drawing it, so a `png` file shares that work.
    """
    vector = points <= _MOST_VECTOR_POINTS
    wide = _address(figure, vector)
    if png is not None:
        figure.set_layout_engine(None)
        figure.savefig(png, dpi=130)
        figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(len(figure.axes))
    for place, axes in enumerate(figure.axes):
        axes.set_subplotspec(grid[place])
        title = textwrap.fill(axes.get_title("left"), _NARROW_TITLE)
        axes.set_title(title, loc="left", fontsize="medium")
        axes.tick_params(labelsize="small")
        if axes.get_legend():
            axes.legend(frameon=False, fontsize="x-small")
    figure.set_size_inches(_NARROW_INCHES, 0.4 + 2.2 * len(figure.axes))
    return Picture(wide, _address(figure, vector))


def _sheets(plot: Callable[[Shape], Figure], groups: int, png: Path | None) -> Picture:
    """Return small multiples as wide as the page, and those of a few groups for a phone too."""
    figure = plot(Shape(9.5, groups if groups <= 3 else 4 if groups <= 24 else 5))
    if png is not None:
        figure.savefig(png, dpi=130)
    narrow = _address(plot(Shape(_NARROW_INCHES, 2)), False, 130) if groups <= _MOST_NARROW else ""
    return Picture(_address(figure, False, 120), narrow)


def _address(figure: Figure, vector: bool, dpi: int = 180) -> str:
    content = io.BytesIO()
    if vector:
        figure.savefig(content, format="svg", metadata={"Date": None})
    else:
        figure.savefig(content, format="png", dpi=dpi)
    kind = "svg+xml" if vector else "png"
    return f"data:image/{kind};base64,{base64.b64encode(content.getvalue()).decode()}"


def plot_forecast(fit: Fit, tables: dict[str, pd.DataFrame], band: str) -> Figure:
    """Draw each stream's forecast after its latest counts."""
    figure, grid = plt.subplots(
        len(tables), figsize=(8, 0.5 + 2.5 * len(tables)), squeeze=False, layout="constrained"
    )
    data = details_of(fit).reported or fit.data
    assert fit.model is not None
    dynamics = dynamics_of(fit.model)
    levels = {x.name: dynamics.observes_level(x) for x in dynamics.streams}
    for axes, (stream, table) in zip(grid[:, 0], tables.items(), strict=True):
        draw_forecast(
            axes,
            data,
            stream,
            table,
            band,
            is_level=levels[stream],
            incomplete=incomplete_rows(fit, stream),
        )
        style_axes(axes, stream[:1].upper() + stream[1:], dated=fit.data.dated)
        axes.legend(frameon=False, fontsize="small")
    return figure
