"""The state of the epidemic at the last row, in a few sentences."""

import math

import numpy as np
import pandas as pd

from ...models.model import has_imports
from ..fit import Fit, details_of
from .meanings import units

_SILENT_GENERATIONS = 2


def headline(fit: Fit, level: float) -> list[str]:
    """Answer the usual questions about the last row, as far as the counts can."""
    details = details_of(fit)
    now, data = fit.now(level), fit.data
    if (last := _last_case(fit)) is not None:
        span = f"{data.times[-1] - data.times[last]:,.4g} {units(data)}"
        return [
            f"There has been no case since {data.label(last)}, {span} before the last row.",
            "Without cases, the counts say nothing about R now.",
        ]
    if count := fit.settings.get("incomplete"):
        return [
            f"R now ({data.label(-1)}) is uncertain: the counts from {data.label(-count)} on look "
            "incomplete.",
            f"As they stand they give {with_range(now)}, which is too low if reports are still "
            "coming in. The epidemic could be growing or shrinking.",
        ]
    lines = [f"R now ({data.label(-1)}) is {with_range(now)}."]
    if not fit.converged:
        return [*lines, "The fit did not converge, so neither that nor its range can be trusted."]
    chance = now["chance_above_1"]
    odds = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
    verdict = "could be growing or shrinking"
    if now["lower"] > 1 or now["upper"] < 1:
        verdict = "is growing" if now["lower"] > 1 else "is shrinking"
    lines.append(f"The chance that it is above 1 is {odds}: the epidemic {verdict}.")
    if fit.model and has_imports(fit.model) and now["upper"] < 1:
        lines[-1] = f"The chance that it is above 1 is {odds}: without imports, cases would fall."
    if details.growth is not None:
        with np.errstate(divide="ignore"):
            times = np.log(2) / np.abs(details.growth.at(now[["lower", "upper"]].to_numpy(float)))
        span = f"{rounded(times.min())} to {rounded(times.max())}"
        if now["lower"] <= 1 <= now["upper"]:
            span = f"from halving in {rounded(times[0])} to doubling in {rounded(times[1])}"
        kind = "doubling" if now["doubling_time"] > 0 else "halving"
        time = f"{rounded(abs(now['doubling_time']))} {units(data)}"
        lines.append(f"The {kind} time is {time} ({span}).")
    if not now["informative"]:
        lines.append("The counts say little about the last row: this is mostly the earlier course.")
    return lines


def caveat(fit: Fit) -> str:
    """Say in a few words why R at the last row is not to be quoted, if there is such a reason."""
    if (last := _last_case(fit)) is not None:
        return f"no case since {fit.data.label(last)}"
    return "the last rows look incomplete" if fit.settings.get("incomplete") else ""


def _last_case(fit: Fit) -> int | None:
    """Return the last row with a case, if generations of zeros follow it and no more are due."""
    details = details_of(fit)
    data = details.reported or fit.data
    values = data.values[:, [data.columns.index(x) for x in details.predictions or data.columns]]
    cases = np.flatnonzero(np.nansum(np.abs(values), axis=1) > 0)
    if details.growth is None or not len(cases) or fit.rt()["informative"].iloc[-1]:
        return None
    zeros = np.diff(data.times, prepend=data.start) * (values == 0).any(axis=1)
    silent = zeros[cases[-1] + 1 :].sum() >= _SILENT_GENERATIONS * details.growth.generation_time
    return int(cases[-1]) if silent else None


def trusted_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a curve that the counts inform, or all if they inform none."""
    return table[table["informative"]] if table["informative"].any() else table


def notable_rows(table: pd.DataFrame) -> dict[str, int]:
    """Return the rows of a curve's first, highest and lowest estimates."""
    estimates = table["estimate"]
    if estimates.isna().all():  # a formula can be undefined throughout
        estimates = estimates.fillna(0)
    return {"first": table.index[0], "highest": estimates.idxmax(), "lowest": estimates.idxmin()}


def rounded(value: float) -> str:
    """Spell a number to about three digits."""
    if math.isinf(value):
        return "no limit"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:#.3g}".rstrip(".")


def with_range(row: pd.Series) -> str:
    """Spell an estimate and its interval."""
    return f"{rounded(row['estimate'])} ({rounded(row['lower'])} to {rounded(row['upper'])})"
