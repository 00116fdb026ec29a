"""Small multiples: blocks of panels, one under another.

The places are worked out here, since Matplotlib's layout engines take minutes over many panels.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.dates
import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ....data.table import Data
from ....data.times import from_axis
from ..style import ORANGE, plain_text, style_axes

# In inches
_LEFT, _RIGHT, _HEADING, _TITLE, _TICKS, _NOTE = 0.62, 0.12, 0.3, 0.27, 0.42, 0.3
_LETTER = 0.078
_LEGEND_BESIDE = 9.5  # the least width at which a legend fits on the line of a heading

Draw = Callable[[Axes], None]


class Block(NamedTuple):
    """A heading over a panel for each group, or over one wide panel, whose name is None."""

    heading: str
    panels: Mapping[Any, Draw]
    xlabel: str | None = None  # None for time


class Shape(NamedTuple):
    """The width of a figure in inches, and the most panels side by side."""

    width: float
    across: int


def usual_shape(count: int) -> Shape:
    """Return a shape in which the panels of this many groups fill about a screen."""
    across = count if count <= 3 else min(math.ceil(math.sqrt(count)), 8)
    return Shape(max(10.0, 2.1 * across), across)


def sheet(
    blocks: Sequence[Block], data: Data, shape: Shape, notes: Sequence[str], span: Any = None
) -> Figure:
    """Draw the blocks under some notes. Time runs over `span`, or else over that of the data."""
    span = from_axis(data.times, data.dated) if span is None else span
    heading = _HEADING * (1 if shape.width >= _LEGEND_BESIDE else 1.7)
    grids = [_grid(block, shape) for block in blocks]
    height = _NOTE * len(notes) + 0.1
    height += sum(heading + rows * (title + tall) + _TICKS for _, rows, title, tall in grids)
    figure = plt.figure(figsize=(shape.width, height))
    top = height - 0.08

    def write(text: str, **style: Any) -> None:
        place = 0.1 / shape.width, (top - 0.05) / height
        figure.text(*place, plain_text(text), va="top", **style)

    for note in notes:
        write(note, color=ORANGE, weight="bold", size="medium" if shape.width > 6 else "xx-small")
        top -= _NOTE
    for block, (across, rows, title, tall) in zip(blocks, grids, strict=True):
        cell, drawn = (shape.width - _RIGHT) / across, []
        for place, (name, draw) in enumerate(block.panels.items()):
            row, column = divmod(place, across)
            left, bottom = column * cell + _LEFT, top - heading - (row + 1) * (title + tall)
            box = left / shape.width, bottom / height, (cell - _LEFT) / shape.width, tall / height
            drawn.append(axes := figure.add_axes(box))
            draw(axes)
            lowest = place + across >= len(block.panels)
            _style(axes, name, cell - _LEFT, data, block, span, lowest=lowest)
        log = all(x.get_yscale() == "log" for x in drawn)
        write(block.heading + ", log scale" * log, weight="bold")
        marks = {y: x for a in drawn for x, y in zip(*a.get_legend_handles_labels(), strict=True)}
        if marks:
            corner = 1 - _RIGHT / shape.width, (top - heading + 0.02) / height
            size = "small" if shape.width > 6 else "xx-small"
            look: Any = {"frameon": False, "borderaxespad": 0, "borderpad": 0, "columnspacing": 1}
            figure.legend(
                marks.values(),
                marks,
                loc="lower right",
                bbox_to_anchor=corner,
                ncols=len(marks),
                fontsize=size,
                **look,
            )
        top -= heading + rows * (title + tall) + _TICKS
    return figure


def _grid(block: Block, shape: Shape) -> tuple[int, int, float, float]:
    """Return a block's columns and rows, and the heights of each panel's title and plot."""
    if None in block.panels:
        return 1, 1, 0.05, 1.9
    across = min(shape.across, len(block.panels))
    tall = min(max(0.45 * shape.width / across, 0.95), 1.9)
    return across, math.ceil(len(block.panels) / across), _TITLE, tall


def _style(
    axes: Axes, name: str | None, width: float, data: Data, block: Block, span: Any, *, lowest: bool
) -> None:
    if legend := axes.get_legend():
        legend.remove()
    axes.set_title("", loc="right")
    style_axes(axes, "")
    room = int((width + 0.4) / _LETTER)
    if name is not None:
        short = name if len(name) <= room else f"{name[: room // 2]}…{name[1 - room // 2 :]}"
        axes.set_title(plain_text(short), loc="left", fontsize="small", y=1, pad=3)
    axes.tick_params(labelsize="x-small" if width < 2.5 else "small", length=2, pad=2)
    axes.tick_params(labelbottom=lowest)
    ticks = max(int(width / 0.55), 3)
    if axes.get_yscale() == "linear":
        axes.yaxis.set_major_locator(MaxNLocator(3 if width < 2.5 else 5, steps=[1, 2, 5, 10]))
    label = block.xlabel
    if label is None:
        if span.min() < span.max():
            margin = (span.max() - span.min()) / 50
            axes.set_xlim(span.min() - margin, span.max() + margin)
        label = "" if data.dated else f"time{f', in {data.unit}' * bool(data.unit)}"
    if block.xlabel is None and data.dated:
        locator = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=ticks + 1)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(
            matplotlib.dates.ConciseDateFormatter(locator, show_offset=lowest)
        )
        axes.xaxis.get_offset_text().set_fontsize("x-small")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    axes.set_xlabel(label * lowest, fontsize="x-small" if width < 2.5 else "small", labelpad=1)
