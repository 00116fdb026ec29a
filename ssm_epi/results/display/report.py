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

from ...errors import OptionError, listing, warn
from ...models.markov import Markov
from ...models.notation.sections import sections_of
from ...models.notation.typesetting import as_html
from ...options import true_or_false
from ...parallel.checkpoint import write_atomically
from ..bands import tails
from ..fit import Fit, details_of
from .assumptions import given_values, statements
from .headline import headline, notable_rows, rounded, trusted_rows
from .meanings import meaning
from .recipe import recipe_of
from .summary import course_of, coverage_lines, derived_constants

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
    data = details_of(fit).reported or fit.data
    ahead, share = ({}, None) if forecast is None else _forecast_tables(fit, forecast, level)
    band = "range" if share is None else f"{100 * share:.4g}% range"
    pictures, undrawn = pictures_of(fit, level, ahead, band, pngs)
    account = dataclasses.replace(data, warnings=()).summary().splitlines()
    more = () if forecast is None else forecast.attrs.get("warnings", ())
    page = render(
        "report.html",
        **_essentials(fit, level),
        title=title or "Estimates of transmission",
        warnings=list(dict.fromkeys([*fit.warnings, *more, *undrawn])),
        pictures=pictures,
        course=_course_of_r(fit, level),
        forecasts={name: _forecast_rows(table) for name, table in ahead.items()},
        forecast_band=band,
        checks=_checks(fit, level),
        statements=statements(fit),
        equations=_equations(fit),
        given=given_values(fit),
        unit=data.unit or "the unit of the time column",
        account=[line.partition(":")[::2] for line in account],
        recipe=recipe_of(fit),
        command=command,
    )
    return page, undrawn


def short_html(fit: Fit) -> str:
    """Return the headline, the estimates and the warnings, for a notebook."""
    return render("short.html", **_essentials(fit, 0.95), warnings=fit.warnings)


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


def _essentials(fit: Fit, level: float) -> dict[str, Any]:
    details = details_of(fit)
    data = fit.data
    known = details.reproduction is not None and not math.isnan(fit.rt(level)["estimate"].iloc[-1])
    return {
        "method": fit.method,
        "span": f"{len(data):,} rows, {data.label(0)} to {data.label(-1)}",
        "converged": fit.converged,
        "share": f"{100 * level:g}%",
        "headline": headline(fit, level) if known else [],
        "constants": [
            (x, *row, meaning(str(x), fit.model, data))
            for x, row in fit.intervals(level).iterrows()
        ]
        + [(x, *row[_BAND], "derived") for x, row in derived_constants(fit, level).items()],
        "curves": [(x, course_of(fit, x), meaning(x, fit.model, data)) for x in details.curves],
        "loglik": f"{fit.loglik:,.2f}"
        + (f" ± {fit.loglik_se:.2f}" if 0 < fit.loglik_se < math.inf else ""),
    }


def _equations(fit: Fit) -> str:
    """Return the model as escaped HTML. Its parameters have tables of their own."""
    if fit.model is None or isinstance(fit.model, Markov):
        return ""
    return as_html({x: y for x, y in sections_of(fit.model).items() if x != "Parameters"})


def _course_of_r(fit: Fit, level: float) -> list[tuple[Any, ...]]:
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
    checks += [("Predictions", line.strip()) for line in coverage_lines([fit], level)]
    checks.append(("Likelihood", likelihood.description))
    if math.isfinite(fit.aic):
        checks.append(("AIC", f"{fit.aic:,.1f}, with {likelihood.df:.1f} parameters in effect"))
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
    if {"target", "target_end_date", "output_type_id", "value"} <= columns and len(forecast):
        given = np.unique(forecast["output_type_id"])
        chosen = [given[np.argmin(np.abs(given - each))] for each in (0.5, *tails(level))]
        if chosen[0] != 0.5 or chosen[1] == chosen[2]:
            raise OptionError("To be drawn, the forecast needs the median and another quantile.")
        wide = forecast.pivot(
            index=["target", "target_end_date"], columns="output_type_id", values="value"
        )
        table = wide[chosen].set_axis(_BAND, axis=1).rename_axis(["stream", "time"]).reset_index()
        share = float(chosen[2] - chosen[1])
    elif {"time", *_BAND} <= columns and len(forecast):
        table = forecast if "stream" in columns else forecast.assign(stream=fit.data.columns[0])
        share = forecast.attrs.get("level")
    else:
        raise OptionError("forecast must be a table from se.forecast(fit, horizon).")
    last = fit.data.to_frame()["time"].iloc[-1]
    if (
        fit.model is None
        or not set(table["stream"]) <= set(fit.data.columns)
        or fit.data.dated != (table["time"].dtype.kind == "M")
        or table["time"].min() <= last
    ):
        raise OptionError(
            f"The forecast is not of this fit, whose {listing(fit.data.columns)} end at "
            f"{fit.data.label(-1)}. Make it with se.forecast(fit, horizon)."
        )
    return {str(name): own for name, own in table.groupby("stream", sort=False)}, share


def _forecast_rows(table: pd.DataFrame) -> list[tuple[str, ...]]:
    every = math.ceil(len(table) / _MOST_FORECAST_ROWS)
    shown = table.iloc[::-every].iloc[::-1]
    times = [f"{x:.10g}" if isinstance(x, float) else str(x) for x in shown["time"]]
    return [
        (time.removesuffix(" 00:00:00"), *(f"{x:,.0f}" if x % 1 == 0 else rounded(x) for x in row))
        for time, row in zip(times, shown[_BAND].to_numpy(float), strict=True)
    ]
