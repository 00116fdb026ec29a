"""A fit as one self-contained web page, and as a short display for notebooks."""

import dataclasses
import functools
import math
import os
import sys
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from ...data.times import label
from ...disk import write_atomically
from ...errors import OptionError, listing, warn
from ...models.model import declaration_of
from ...models.notation.groups import written_out
from ...models.notation.typesetting import as_html
from ...options import true_or_false
from ..bands import tails
from ..fit import Fit, details_of
from ..grouped_fit import GroupedFit, as_reported, member_fits
from .assumptions import given_values, statements
from .groups import overview
from .headline import headline, notable_rows, rounded, trusted_rows
from .meanings import meaning
from .recipe import recipe_of
from .summary import course_of, coverage_lines, derived_constants, loglik_text

_BAND = ["estimate", "lower", "upper"]
_MOST_FORECAST_ROWS = 60


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    level: float = 0.95,
    forecast: pd.DataFrame | None = None,
    title: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write the page. It appears whole or not at all."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"path must be a file's name, such as 'report.html', not {path!r}.")
    file = Path(path).expanduser()
    if file.is_dir():
        raise OptionError(f"{file} is a folder. Name a file, such as {file / 'report.html'}.")
    if not true_or_false("overwrite", overwrite) and file.exists():
        raise OptionError(f"{file} exists. Choose another path, or use overwrite=True.")
    if not file.parent.is_dir():
        raise OptionError(f"There is no folder {file.parent}. Make it, or choose another path.")
    text, undrawn = report_html(fit, level=level, forecast=forecast, title=title)
    warn(undrawn)
    try:
        write_atomically(file, text.replace("\n", os.linesep).encode(errors="replace"))
    except OSError as error:
        raise OptionError(f"Cannot write {file} ({error.strerror}). Choose another path.") from None


def report_html(
    fit: Fit,
    *,
    level: float,
    forecast: pd.DataFrame | None,
    title: str | None,
    command: str | None = None,
    pngs: Path | None = None,
) -> tuple[str, list[str]]:
    """Return the page, and a warning for each figure that could not be drawn.

    `command` is the line of the shell that made the fit, and `pngs` a folder for its figures.
    """
    from .report_figures import pictures_of

    tails(level)
    if not isinstance(title, str | None):
        raise OptionError(f"title must be text, not {title!r}.")
    data = as_reported(fit)
    ahead, share = ({}, None) if forecast is None else _forecast_tables(fit, forecast, level)
    band = "range" if share is None else f"{100 * share:.4g}% range"
    pictures, undrawn = pictures_of(fit, level, ahead, band, pngs)
    account = dataclasses.replace(data, warnings=()).summary().splitlines()
    more = () if forecast is None else forecast.attrs.get("warnings", ())
    page = render(
        "report.html",
        **_essentials(fit, level, None),
        title=title or "Estimates of transmission",
        warnings=list(dict.fromkeys([*fit.warnings, *more, *undrawn])),
        pictures=pictures,
        course=_course_of_r(fit, level),
        forecasts={name: _forecast_rows(fit, table) for name, table in ahead.items()},
        forecasts_by_group={x: _forecast_by_group(fit, y) for x, y in ahead.items()},
        forecast_band=band,
        assumed=() if forecast is None else forecast.attrs.get("assumptions", ()),
        checks=_checks(fit, level),
        statements=overview.assumptions(fit) if isinstance(fit, GroupedFit) else statements(fit),
        equations=_equations(fit),
        given=overview.given_by_group(fit) if isinstance(fit, GroupedFit) else given_values(fit),
        unit=data.unit or "the unit of the time column",
        account=[line.partition(":")[::2] for line in account],
        recipe=recipe_of(fit),
        command=command,
    )
    return page, undrawn


def short_html(fit: Fit) -> str:
    """Return the headline, the estimates and the warnings, for a notebook."""
    said = overview.few_warnings(fit) if isinstance(fit, GroupedFit) else fit.warnings
    return render("short.html", **_essentials(fit, 0.95, overview.MOST_ROWS), warnings=said)


def render(template: str, **values: Any) -> str:
    """Fill a template. Every value is escaped."""
    version = sys.modules[__name__.partition(".")[0]].__version__
    return _templates().get_template(template).render(version=version, **values)


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__.rpartition(".")[0]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = lambda value: "–" if math.isnan(value) else rounded(value)
    return environment


def _essentials(fit: Fit, level: float, most_groups: int | None) -> dict[str, Any]:
    common = {
        "method": fit.method,
        "converged": fit.converged,
        "share": f"{100 * level:g}%",
        "loglik": loglik_text(fit, ",.2f"),
    }
    if not isinstance(fit, GroupedFit):
        return common | _of_one_series(fit, level)
    constants = overview.shared_constants(fit, level).items()
    return common | {
        "span": overview.span_of(fit),
        "headline": overview.group_headline(fit, level),
        "constants": [(x, *y[_BAND], overview.meaning_of(fit, x)) for x, y in constants],
        "curves": overview.shared_curves(fit),
        "groups": {
            "structure": overview.structure(fit),
            "spreads": overview.own_spreads(fit, level),
            "table": overview.by_group(fit, level, most_groups),
            "pooling": overview.pooling_rows(fit),
        },
    }


def _of_one_series(fit: Fit, level: float) -> dict[str, Any]:
    details = details_of(fit)
    data = fit.data
    known = details.reproduction is not None and not math.isnan(fit.rt(level)["estimate"].iloc[-1])
    return {
        "span": f"{len(data):,} rows, {data.label(0)} to {data.label(-1)}",
        "headline": headline(fit, level) if known else [],
        "constants": [
            (x, *row, meaning(str(x), fit.model, data))
            for x, row in fit.intervals(level).iterrows()
        ]
        + [(x, *row[_BAND], "derived") for x, row in derived_constants(fit, level).items()],
        "curves": [(x, course_of(fit, x), meaning(x, fit.model, data)) for x in details.curves],
        "groups": None,
    }


def _equations(fit: Fit) -> str:
    """Return the model as escaped HTML. Its parameters have tables of their own."""
    if fit.model is None or declaration_of(fit.model).name == "Markov":
        return ""
    return as_html({x: y for x, y in written_out(fit.model).items() if x != "Parameters"})


def _course_of_r(fit: Fit, level: float) -> list[tuple[Any, ...]]:
    fit = (overview.with_one_r(fit) or fit) if isinstance(fit, GroupedFit) else fit
    if details_of(fit).reproduction is None:
        return []
    table = fit.rt(level).dropna(subset="estimate")
    if table.empty:
        return []
    rows = notable_rows(trusted_rows(table)) | {"latest": table.index[-1]}
    return [(x.title(), fit.data.label(row), *table.loc[row, _BAND]) for x, row in rows.items()]


def _checks(fit: Fit, level: float) -> list[tuple[str, str]]:
    likelihood = details_of(fit).likelihood
    checks = [("Search", "It converged." if fit.converged else "It did NOT converge.")]
    parts = list(member_fits(fit).values()) if isinstance(fit, GroupedFit) else [fit]
    checks += [("Predictions", line.strip()) for line in coverage_lines(parts, level)]
    checks.append(("Likelihood", likelihood.description))
    if math.isfinite(fit.aic):
        aic = f"{fit.aic:,.1f}{', approximate' * likelihood.approximate}"
        checks.append(("AIC", f"{aic}, with {likelihood.df:.1f} parameters in effect"))
    chosen = [
        f"{name} {value:,.6g}" if isinstance(value, int | float) else f"{name} {value}"
        for name, value in fit.settings.items()
        if isinstance(value, int | float | str) and not isinstance(value, bool)
    ]
    return [*checks, ("Settings", "; ".join(chosen))] if chosen else checks


def _forecast_tables(
    fit: Fit, forecast: Any, level: float
) -> tuple[dict[str, pd.DataFrame], float | None]:
    """Return a band for each stream, from either layout, and its probability if that is known."""
    columns = set(forecast.columns) if isinstance(forecast, pd.DataFrame) else set()
    groups = fit.data.groups if isinstance(fit, GroupedFit) else ()
    if {"target", "target_end_date", "output_type_id", "value"} <= columns and len(forecast):
        given = np.unique(forecast["output_type_id"])
        chosen = [given[np.argmin(np.abs(given - each))] for each in (0.5, *tails(level))]
        if chosen[0] != 0.5 or chosen[1] == chosen[2]:
            raise OptionError("To be drawn, the forecast needs the median and another quantile.")
        keys = {"location": "group"} if "location" in columns and groups else {}
        keys |= {"target": "stream", "target_end_date": "time"}
        wide = forecast.pivot(index=list(keys), columns="output_type_id", values="value")
        table = wide[chosen].set_axis(_BAND, axis=1).rename_axis(list(keys.values())).reset_index()
        share = float(chosen[2] - chosen[1])
    elif {"time", *_BAND} <= columns and len(forecast):
        table = forecast if "stream" in columns else forecast.assign(stream=fit.data.columns[0])
        share = forecast.attrs.get("level")
    else:
        raise OptionError("forecast must be a table from se.forecast(fit, horizon).")
    last = fit.data.to_frame()["time"].max()
    named = set(table["group"]) if "group" in table else set()
    if not (named and named <= {*groups, "total"} if groups else len(named) <= 1):
        raise OptionError(
            "The forecast is not of this fit, for their groups differ. Make it with "
            "se.forecast(fit, horizon)."
        )
    if groups:
        order = {name: place for place, name in enumerate(groups)}
        table = table.sort_values("group", key=lambda x: x.map(order), kind="stable")
    if (
        fit.model is None
        or not set(table["stream"]) <= set(fit.data.columns)
        or fit.data.dated != (table["time"].dtype.kind == "M")
        or table["time"].min() <= last
    ):
        raise OptionError(
            f"The forecast is not of this fit, whose {listing(fit.data.columns)} end at "
            f"{label(fit.data.times.max(), fit.data.dated)}. Make it with "
            "se.forecast(fit, horizon)."
        )
    return {str(name): own for name, own in table.groupby("stream", sort=False)}, share


def _forecast_by_group(fit: Fit, table: pd.DataFrame) -> dict[str, list[tuple[str, ...]]]:
    """Return each group's first and last rows."""
    if not isinstance(fit, GroupedFit):
        return {}
    ends = table[table["time"].isin([table["time"].min(), table["time"].max()])]
    each = ends.groupby("group", sort=False)
    return {str(x): _spelt_rows(own) for x, own in each if x in fit.data.members}


def _forecast_rows(fit: Fit, table: pd.DataFrame) -> list[tuple[str, ...]]:
    """Return the rows of a series, or of the groups' total if there is one."""
    if isinstance(fit, GroupedFit):
        table = table[~table["group"].isin(fit.data.groups)]
    return _spelt_rows(table) if len(table) else []


def _spelt_rows(table: pd.DataFrame) -> list[tuple[str, ...]]:
    every = math.ceil(len(table) / _MOST_FORECAST_ROWS)
    shown = table.iloc[::-every].iloc[::-1]
    times = [f"{x:.10g}" if isinstance(x, float) else str(x) for x in shown["time"]]
    return [
        (time.removesuffix(" 00:00:00"), *(f"{x:,.0f}" if x % 1 == 0 else rounded(x) for x in row))
        for time, row in zip(times, shown[_BAND].to_numpy(float), strict=True)
    ]
