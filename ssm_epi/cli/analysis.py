"""Carrying out a request on one series, or on groups together."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import matplotlib
import pandas as pd

import ssm_epi as se

from ..data.groups import split_name
from ..errors import worded_with
from ..methods import record_of
from ..models.model import completeness_of, dynamics_of
from ..results.display.meanings import transmission_rates
from ..results.display.report import report_html
from ..results.fit import details_of
from ..results.grouped_fit import GroupedFit, member_fits
from ..studies.origins import check_changes
from ..uncertainty.group_parts import plain_fits
from .flags import SPELLINGS
from .forecasts import checked_rows, for_hub, forecast_tables, nowcast_of
from .request import Request


class Analysis(NamedTuple):
    """A fit and its forecasts and nowcasts, by the names of their files."""

    fit: se.Fit
    level: float = 0.95
    forecasts: Mapping[str, pd.DataFrame] = MappingProxyType({})
    failures: tuple[str, ...] = ()  # of what was asked for after the fit
    submission: pd.DataFrame | None = None  # its rows of a hub's file

    def with_all_warnings(self) -> se.Fit:
        """Return the fit with every warning, those of the forecasts and the failures too."""
        more = (x for table in self.forecasts.values() for x in table.attrs.get("warnings", ()))
        said = dict.fromkeys((*self.fit.warnings, *more, *self.failures))
        return dataclasses.replace(self.fit, warnings=tuple(said))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that this fit has."""
        fit, level, details = self.fit, self.level, details_of(self.fit)
        members = member_fits(fit) if isinstance(fit, GroupedFit) else {}
        each = [*members.values(), fit]
        tables = {"parameters.csv": fit.intervals(level).reset_index()}
        if any(details_of(x).reproduction is not None for x in each):
            tables["rt.csv"] = fit.rt(level)
        names = [name for x in members.values() or [fit] for name in _curve_names(x)]
        names += [x for x in (*details.curves, *details.derived) if split_name(x)[1] is None]
        if curves := [fit.curve(x, level).assign(parameter=x) for x in dict.fromkeys(names)]:
            tables["curves.csv"] = pd.concat(curves, ignore_index=True)
        if any(details_of(x).predictions for x in each):
            tables["predicted.csv"] = fit.predicted(level)
        if "outliers" in details.tables:
            tables["outliers.csv"] = details.tables["outliers"]
        if members:
            constants = tables["parameters.csv"]
            constants["group"] = [split_name(name)[1] for name in constants["parameter"]]
            tables = {name: _group_first(table) for name, table in tables.items()}
        return {**tables, **self.forecasts}

    def page(
        self, title: str | None, command: str, pngs: Path | None = None
    ) -> tuple[str, Analysis]:
        """Return the report, and the analysis with any figure that failed. `pngs` gets the rest."""
        matplotlib.use("agg")
        fit, forecast = self.with_all_warnings(), self.forecasts.get("forecast.csv")
        if forecast is not None:
            forecast = forecast.copy()
            forecast.attrs = {**forecast.attrs, "level": self.level, "warnings": ()}
        page, undrawn = report_html(
            fit, level=self.level, forecast=forecast, title=title, command=command, pngs=pngs
        )
        return page, self._replace(failures=(*self.failures, *undrawn))


def _curve_names(fit: se.Fit) -> list[str]:
    details = details_of(fit)
    rates = dynamics_of(fit.model).transmission_names()[:1] if fit.model else []
    return [*(transmission_rates(fit) or rates), *details.curves, *details.derived]


def _group_first(table: pd.DataFrame) -> pd.DataFrame:
    """Begin a table with `group`, which is blank for what all groups share."""
    return table.reindex(columns=["group", *table.columns.drop("group", errors="ignore")])


def analyse(
    request: Request,
    data: se.Data,
    population: Any,
    *,
    workers: Any = 1,
    progress: bool | None = False,
    folder: Path | None = None,
    region: str | None = None,
) -> Analysis:
    """Fit, then resample and forecast if that was asked for. `region` is one of many."""
    running = {"seed": request.seed, "workers": workers, "progress": progress}
    ahead, rows = request.forecast, None
    if request.statement is None:
        seeded = {"seed": request.seed} if request.takes("seed") else {}
        with worded_with(SPELLINGS | {"period": "--cycle"}):
            fit = record_of(request.method).estimate(data, **request.options, **seeded)
    else:
        kept: Any = {"folder": folder / "searches"} if folder and request.takes("folder") else {}
        model = request.statement.model(population)
        if ahead:  # a refusal should come before the work
            check_changes(model, ahead.options)
            regions = [] if region is None else [region]
            rows = checked_rows(ahead, model, data, regions, complete=not regions)
        fit = se.fit(model, data, method=request.method, **request.options, **running, **kept)
    failures: list[str] = []
    for verb, size in (("bootstrap", "replicates"), ("posterior", "draws")):
        if verb in request.intervals:
            options = {size if x == verb else x: y for x, y in request.intervals.items()}
            with (
                worded_with(SPELLINGS | {size: SPELLINGS[verb]}),
                _keeping_the_fit(f"The {verb} failed, so the intervals are the fit's", failures),
            ):
                fit = getattr(se, verb)(fit, **options, **running, folder=folder and folder / verb)
    fit = dataclasses.replace(fit, warnings=(*request.notes, *fit.warnings))

    forecasts, submission = dict[str, pd.DataFrame](), None
    asked = {**ahead.options, "level": request.level, "seed": request.seed}
    late = any(x.model and completeness_of(x.model) for x in plain_fits(fit).values())
    if late or request.nowcast_window:
        nowcast = {"level": request.level, "seed": request.seed, "window": request.nowcast_window}
        with _keeping_the_fit("The nowcast failed, and is left out", failures):
            forecasts["nowcast.csv"] = nowcast_of(fit, nowcast)
    if ahead:
        with _keeping_the_fit("The forecast failed, and is left out", failures):
            if ahead.hub and rows:
                forecasts["forecast.csv"], submission = for_hub(fit, ahead.hub, rows, asked)
            else:
                forecasts |= forecast_tables(fit, asked)
    return Analysis(fit, request.level, forecasts, tuple(failures), submission)


@contextlib.contextmanager
def _keeping_the_fit(consequence: str, failures: list[str]) -> Iterator[None]:
    try:
        yield
    except se.OptionError:  # the flags are at fault, and the run is refused as for any other
        raise
    except (ValueError, ArithmeticError, MemoryError) as error:
        failures.append(f"{consequence}: {str(error) or 'Out of memory.'}")
