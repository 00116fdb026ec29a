"""A fit in plain words."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...data.table import column_of
from ...models.model import dynamics_of, role_of
from ...models.observation.weekdays import DAYS, WEEK, is_weekly
from ..fit import Fit, details_of
from .assumptions import imported_cases, late_reports, time_scales
from .headline import headline, notable_rows, rounded, trusted_rows, with_range
from .meanings import meaning, walk_names


class Text(str):
    """Text that a prompt or notebook shows as it is."""

    def __repr__(self) -> str:
        return str(self)


def summarise(fit: Fit, level: float) -> str:
    """Return the summary: the data, R(t), the constants, the quality of the fit, the warnings."""
    details = details_of(fit)
    data = details.reported or fit.data
    lines = [
        f"Data: {len(data):,} rows from {data.label(0)} to {data.label(-1)}; {totals([fit])}",
        *time_scales(fit),
        *late_reports(fit),
        *imported_cases(fit),
        f"Ranges are {100 * level:g}% intervals.",
        *reproduction_lines(fit, level),
    ]
    intervals = fit.intervals(level)
    if len(intervals):
        lines += ["", "Estimated constants"]
        lines += aligned(
            [name, with_range(row), meaning(str(name), fit.model, data)]
            for name, row in intervals.iterrows()
        )
    if details.curves:
        lines += ["", "Estimated curves"]
        rows = [[x, course_of(fit, x), meaning(x, fit.model, data)] for x in details.curves]
        # Seven weekday factors would push the other curves' meanings off the screen.
        weekly = [row for row in rows if role_of(fit.model, row[0]) == "weekday"]
        lines += aligned(row for row in rows if row not in weekly) + aligned(weekly)
    if derived := derived_constants(fit, level):
        lines += ["", "Derived from them"]
        lines += aligned([name, with_range(row)] for name, row in derived.items())
    return Text("\n".join(lines + closing_lines(fit, [fit], level, fit.warnings)))


def totals(fits: Sequence[Fit]) -> str:
    """Say what the streams of a fit, or of its groups' fits, add up to, and how much is blank."""
    first, tables = fits[0], [details_of(x).reported or x.data for x in fits]
    dynamics = dynamics_of(first.model) if first.model else None
    levels = dynamics is not None and all(map(dynamics.observes_level, dynamics.streams))
    names = details_of(first).predictions or first.data.columns
    sums = {name: sum(np.nansum(column_of(x, name)) for x in tables) for name in names}
    streams = ", ".join(x if levels else f"{x} adding up to {y:,.0f}" for x, y in sums.items())
    blanks = sum(int(np.isnan(x.values).sum()) for x in tables)
    return streams + (f"; {blanks:,} blank." if blanks else ".")


def closing_lines(
    fit: Fit, parts: Sequence[Fit], level: float, warnings: Sequence[str]
) -> list[str]:
    """Give the verdict, how well the fit or its groups' fits predict, and the warnings."""
    likelihood = details_of(fit).likelihood
    lines = [
        "",
        "The fit converged." if fit.converged else "The fit did NOT converge. Do not rely on it.",
        *coverage_lines(parts, level),
        f"  Log-likelihood {loglik_text(fit, '.2f')} ({likelihood.description}).",
    ]
    if warnings:
        lines += ["", "Warnings"]
        lines += [
            textwrap.fill(x, 96, initial_indent="  - ", subsequent_indent="    ") for x in warnings
        ]
    return lines


def loglik_text(fit: Fit, form: str) -> str:
    """Spell the log-likelihood with its error, and say so if it is only an approximation."""
    error = f" ± {fit.loglik_se:.2f}" if 0 < fit.loglik_se < math.inf else ""
    return f"{fit.loglik:{form}}{error}{', approximate' * details_of(fit).likelihood.approximate}"


def derived_constants(fit: Fit, level: float) -> dict[str, pd.Series]:
    """Return the interval of each derived quantity that is estimated, and does not vary in time."""
    steady = (
        x
        for x, band in details_of(fit).derived.items()
        if len(band.columns(level)["estimate"]) == 1
    )
    rows = {name: fit.curve(name, level).iloc[0] for name in steady}
    return {name: row for name, row in rows.items() if row["lower"] < row["upper"]}


def course_of(fit: Fit, name: str) -> str:
    """Describe an estimated curve in a few words."""
    curve: Any = fit.model and fit.model.params.get(name)
    if is_weekly(curve):
        factors = zip(DAYS, curve(WEEK.breaks + 0.5), strict=False)
        return ", ".join(f"{day} {factor:.2f}" for day, factor in factors)
    values = fit.curve(name)["estimate"]
    kind = "a random walk " if name in walk_names(fit) else ""
    return f"{kind}between {rounded(values.min())} and {rounded(values.max())}"


def coverage_lines(fits: Sequence[Fit], level: float) -> list[str]:
    """Say how many counts lie in their one-step ranges, if there are any of those."""
    if not details_of(fits[0]).predictions:
        return []
    fitted = (
        fit.predicted(level, stream=x)[~np.isnan(column_of(fit.data, x))]
        for fit in fits
        for x in details_of(fit).predictions
    )
    table = pd.concat(fitted).dropna()  # a count that was set aside says nothing of the fit
    covered = table["observed"].between(table["lower"], table["upper"]).mean()
    return [
        f"  {covered:.0%} of the counts lie in their one-step {100 * level:g}% prediction ranges."
    ]


def reproduction_lines(fit: Fit, level: float) -> list[str]:
    """Give the course of R(t), and the headline."""
    if details_of(fit).reproduction is None:
        return []
    table = trusted_rows(fit.rt(level))
    rows = notable_rows(table)
    lines = ["", "R(t), the number of people that each case infects. Above 1, the epidemic grows."]
    lines += aligned(
        [word, with_range(table.loc[row]), fit.data.label(row)] for word, row in rows.items()
    )
    above = table.index[table["estimate"] >= 1]
    if len(above) and above[-1] != table.index[-1]:
        since = table.index[table.index > above[-1]][0]
        lines.append(f"  The estimate stays below 1 from {fit.data.label(since)} on.")
    first, *rest = headline(fit, level)
    return [*lines, "", first, *(f"  {each}" for each in rest)]


def aligned(rows: Any) -> list[str]:
    """Return rows of text as indented lines, with their columns lined up."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
