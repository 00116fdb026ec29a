"""Forecasts and nowcasts as flags ask for them, and a hub's file."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd

import ssm_epi as se

from ..data.times import from_axis, try_axis
from ..errors import worded_with
from ..models.groups.grouped import as_grouped, first_member
from ..models.model import dynamics_of
from ..prediction.forecast_tables import HubRows
from ..prediction.hub_submission import Rows, Submission, filled, plan_submission, rows_for
from ..prediction.new_rows import shared_calendar
from ..results.bands import tails
from ..studies.origins import series_in
from . import flags
from .flags import SPELLINGS

FORECAST_FLAGS = SPELLINGS | {"period": "--forecast-period", "particles": "--forecast-particles"}
_LABELS = ("reference_date", "target")


class Ahead(NamedTuple):
    """The flags of a forecast, and the hub's file if one is wanted."""

    options: dict[str, Any]
    hub: Submission | None = None

    def __bool__(self) -> bool:
        return bool(self.options or self.hub)


def forecast_request(given: dict[str, Any], *, written: bool, by: Sequence[str] = ()) -> Ahead:
    """Take the flags of forecasts and hubs, and refuse any that would have no effect."""
    options, hub = flags.take(given, flags.FORECAST), flags.take(given, flags.HUB)
    if "hub" not in hub:
        for name in hub:
            raise click.UsageError(f"{SPELLINGS[name]} needs --hub.")
        if options and "horizon" not in options:
            raise click.UsageError(f"{SPELLINGS[next(iter(options))]} needs --horizon.")
        for name in (x for x in _LABELS if x in options and "quantiles" not in options):
            raise click.UsageError(f"{SPELLINGS[name]} needs --quantiles or --hub.")
        return Ahead(options)
    if "quantiles" in options:
        raise click.UsageError("With --hub the levels are the hub's. Leave out --quantiles.")
    time, dated = try_axis([options.pop("reference_date", None)])
    if not dated or np.isnan(time[0]):
        raise click.UsageError("--hub needs --reference-date, written as 2024-12-07.")
    if written and "model_id" not in hub:
        raise click.UsageError("--hub needs --model-id TEAM-MODEL, for the name of its file.")
    if "model_id" in hub and not written:
        raise click.UsageError("--model-id names a file. Give its folder with --out.")
    hub |= {"reference_date": from_axis(time, dated)[0], "target": options.pop("target", None)}
    return Ahead(options, plan_submission(**hub, by=by))


def checked_rows(
    ahead: Ahead, model: Any, data: se.Data, regions: Sequence[str] = (), *, complete: bool = True
) -> Rows | None:
    """Refuse, before any work, what the data rule out. Return the rows of any hub's file."""
    horizon: Any = ahead.options.get("horizon")
    period, rows = ahead.options.get("forecast_period"), None
    if ahead.hub:
        rows = rows_for(ahead.hub, model, data, regions, horizon, period, complete=complete)
        horizon, period = rows.horizon, rows.period
    stated = "forecast_period" in ahead.options or not rows
    with worded_with(FORECAST_FLAGS | ({} if stated else {"period": "The hub's period, in days,"})):
        times, _ = shared_calendar(series_in(data), horizon, period)
    streams = tuple(x.name for x in dynamics_of(first_member(as_grouped(model))).streams)
    HubRows(times, streams, *map(ahead.options.get, _LABELS))
    return rows


def forecast_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return flags by the names that `se.forecast` has for them."""
    return {x.removeprefix("forecast_"): y for x, y in given.items() if y is not None}


def forecast_tables(fit: se.Fit, given: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """Return the forecast by the name of its file, and its quantiles if they are asked for."""
    plain = {x: y for x, y in given.items() if x not in ("quantiles", *_LABELS)}
    tables = {"forecast.csv": forecast_of(fit, plain)}
    if "quantiles" in given:
        tables["forecast_quantiles.csv"] = forecast_of(fit, given)
    return tables


def forecast_of(fit: se.Fit, given: Mapping[str, Any]) -> pd.DataFrame:
    """Call `se.forecast` with flags."""
    with worded_with(FORECAST_FLAGS):
        return se.forecast(fit, **forecast_options(given))


def for_hub(
    fit: se.Fit, plan: Submission, rows: Rows, given: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the plain forecast, and from the same draws the hub's rows, which have `notes`."""
    level = given.get("level", 0.95)
    band = dict(zip(("estimate", "lower", "upper"), (0.5, *tails(level)), strict=True))
    asked = {"horizon": rows.horizon, "forecast_period": rows.period}
    found = forecast_of(fit, {**given, **asked, "quantiles": [*rows.levels, *band.values()]})
    at = {x: found[found["output_type_id"] == y].reset_index() for x, y in band.items()}
    names = {"location": "group", "target_end_date": "time", "target": "stream"}
    table = at["estimate"].rename(columns=names).assign(observed=np.nan)
    table = table.assign(**{x: y["value"] for x, y in at.items()})
    columns = ["group", "time", "observed", *band, *["stream"] * (table["stream"].nunique() > 1)]
    table = table[[x for x in columns if x in table]]
    table.attrs = dict(found.attrs)
    return table, filled(plan, rows, found)


def nowcast_of(fit: se.Fit, given: Mapping[str, Any]) -> pd.DataFrame:
    """Call `se.nowcast` with flags."""
    options = {x.removeprefix("nowcast_"): y for x, y in given.items() if y is not None}
    with worded_with(SPELLINGS | {"window": "--nowcast-window"}):
        return se.nowcast(fit, **options)


def assumed_in(*tables: pd.DataFrame) -> list[str]:
    """List what some forecasts assumed of the future."""
    return list(dict.fromkeys(x for table in tables for x in table.attrs.get("assumptions", ())))
