"""A fit in plain words."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from .fit import Fit

_MEANINGS = {
    "beta": "transmission rate",
    "gamma": "recovery rate",
    "sigma": "rate of becoming infectious",
    "rho": "share reported",
    "k": "noise in the reports (smaller is noisier)",
    "I0": "infectious at the start",
    "E0": "latent at the start",
    "S0": "susceptible at the start",
    "N": "population",
}


class _Text(str):
    """Text that a prompt or notebook shows as it is."""

    def __repr__(self) -> str:
        return str(self)


def summarise(fit: Fit, level: float) -> str:
    """Return the summary: the data, R(t), the constants, the quality of the fit, the warnings."""
    data = fit.data
    totals = [(name, np.nansum(fit._observed(name))) for name in fit._predictions or data.columns]
    blanks = int(np.isnan(data.values).sum())
    lines = [
        f"Data: {len(data):,} rows from {data.label(0)} to {data.label(-1)}; "
        + ", ".join(f"{name} adding up to {total:,.0f}" for name, total in totals)
        + (f"; {blanks:,} blank." if blanks else "."),
        f"Ranges are {100 * level:g}% intervals.",
        *_reproduction(fit, level),
    ]
    intervals = fit.intervals(level)
    if len(intervals):
        lines += ["", "Estimated constants"]
        lines += _aligned(
            [name, _range(row), _MEANINGS.get(name, "")] for name, row in intervals.iterrows()
        )
    if fit._curves:
        lines += ["", "Estimated curves"]
        extremes = {name: fit.curve(name)["estimate"] for name in fit._curves}
        lines += _aligned(
            [name, f"between {_figure(x.min())} and {_figure(x.max())}", _MEANINGS.get(name, "")]
            for name, x in extremes.items()
        )
    error = f" ± {fit.loglik_se:.2f}" if 0 < fit.loglik_se < math.inf else ""
    lines += [
        "",
        "The fit converged." if fit.converged else "The fit did NOT converge. Do not rely on it.",
        *_coverage(fit, level),
        f"  Log-likelihood {fit.loglik:.2f}{error} ({fit._likelihood.description}).",
    ]
    if fit.warnings:
        lines += ["", "Warnings"]
        lines += [
            textwrap.fill(x, 96, initial_indent="  - ", subsequent_indent="    ")
            for x in fit.warnings
        ]
    return _Text("\n".join(lines))


def _coverage(fit: Fit, level: float) -> list[str]:
    if not fit._predictions:
        return []
    table = fit.predicted(level).dropna()
    covered = table["observed"].between(table["lower"], table["upper"]).mean()
    return [
        f"  {covered:.0%} of the counts lie in their one-step {100 * level:g}% prediction ranges."
    ]


def _reproduction(fit: Fit, level: float) -> list[str]:
    if fit._reproduction is None:
        return []
    table = fit.rt(level)
    table = table[table["informative"]] if table["informative"].any() else table
    rows = {
        "first": table.index[0],
        "highest": table["estimate"].idxmax(),
        "latest": table.index[-1],
    }
    lines = ["", "R(t), the number of people that each case infects. Above 1, the epidemic grows."]
    lines += _aligned(
        [word, _range(table.loc[row]), fit.data.label(row)] for word, row in rows.items()
    )
    above = table.index[table["estimate"] >= 1]
    if len(above) and above[-1] != table.index[-1]:
        since = table.index[table.index > above[-1]][0]
        lines.append(f"  The estimate stays below 1 from {fit.data.label(since)} on.")
    latest = table.iloc[-1]
    verdict = "could be growing or shrinking"
    if latest["lower"] > 1 or latest["upper"] < 1:
        verdict = "is growing" if latest["lower"] > 1 else "is shrinking"
    return [*lines, f"  At the latest informative row, the epidemic {verdict}."]


def _figure(value: float) -> str:
    if math.isinf(value):
        return "no limit"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:#.3g}".rstrip(".")


def _range(row: pd.Series) -> str:
    return f"{_figure(row['estimate'])} ({_figure(row['lower'])} to {_figure(row['upper'])})"


def _aligned(rows: Any) -> list[str]:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
