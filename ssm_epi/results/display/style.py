"""The look that all figures share."""

import matplotlib.dates
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

BLUE, ORANGE, GREEN, INK = "#0072b2", "#d55e00", "#009e73", "#222222"
RT_TITLE = "Reproduction number R(t)"
_TITLES = {  # by role
    "beta": "Transmission rate β(t)",
    "R": "R(t) if everyone were susceptible",
    "rho": "Share reported ρ(t)",
    "imports": "Infections from outside",
    "gamma": "Recovery rate γ(t)",
}


def curve_titles(roles: dict[str, str]) -> dict[str, str]:
    """Title each curve by its role if no other has that role, and else by its name."""
    titles = {role: x for role, x in _TITLES.items() if list(roles.values()).count(role) == 1}
    return {name: titles.get(role, f"{name}(t)") for name, role in roles.items()}


def draw_band(axes: Axes, table: pd.DataFrame, colour: str, line: str, band: str) -> None:
    """Draw a table's estimate and its interval."""
    finite = table[["lower", "upper"]].clip(-1e12, 1e12)
    axes.plot(table["time"], table["estimate"], color=colour, lw=1.5, label=line)
    axes.fill_between(
        table["time"], finite["lower"], finite["upper"], color=colour, alpha=0.2, lw=0, label=band
    )


def style_axes(axes: Axes, title: str, *, dated: bool = False) -> None:
    """Give a panel its title, and dates on its axis if the times are `dated`."""
    axes.set_title(plain_text(title), loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
    if dated:
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=9)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))


def label_log_axis(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, and within the decades if it has few."""
    bottom, top = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if top < 1e3 * bottom else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:,.4g}"))
    axis.set_minor_formatter(NullFormatter())


def plain_text(text: object) -> str:
    """Keep Matplotlib from reading a user's dollar signs as mathematics."""
    return str(text).replace("$", r"\$")
