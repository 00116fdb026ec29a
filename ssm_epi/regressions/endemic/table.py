"""What TSIR and gradient matching share: their table, the susceptibles and the seasons."""

import dataclasses
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...data.table import Data
from ...errors import DataError, OptionError, option_name, phrase, spell, warn
from ...models.parameters.basis import Basis
from ...models.parameters.links import LOG
from ...options import one_of, positive_number
from ...results.bands import Band, Intervals
from ...results.fit import Fit, amended, details_of
from ..counts import bridged, by_row, column, counts_alone, one_series, rows_named
from .reconstruction import REGRESSIONS, reconstruct

_YEAR = 365.25
_BIWEEKS = 26
_MOST_KNOTS = 13  # in a cycle, as in Park (20)


class Endemic(NamedTuple):
    """Evenly spaced rows of a disease that immunises for life, with nothing blank but counts."""

    data: Data
    step: float
    births: Floats
    population: Floats
    rho: Floats
    infections: Floats  # cases / rho, with blanks bridged
    susceptible: Floats  # less their mean, if they were reconstructed
    log_rho_sd: Floats | None  # None if the susceptibles were given
    seasons: Basis
    notes: tuple[str, ...]

    @property
    def positive(self) -> Any:
        """The rows whose count has a logarithm."""
        return self.data.values[:, 0] > 0

    @property
    def grid(self) -> Floats:
        """The times, free of any rounding in the table."""
        return self.data.times[0] + self.step * np.arange(len(self.data))

    def roughness(self) -> Floats:
        """Return the penalty on the seasonal coefficients, which only a spline has."""
        size = self.seasons.size
        return self.seasons.roughness(2) if self.seasons.degree else np.zeros((size, size))

    def seasonal_design(self, used: Any) -> Floats:
        """Return the seasonal basis at every row, if the used rows can estimate it."""
        design = self.seasons.matrix(self.grid)
        needed = 5 + (0 if self.seasons.degree else self.seasons.size)
        if used.sum() < needed:
            raise DataError(
                f"The regression needs {needed} rows with cases in succession, and has "
                f"{used.sum()}. Give a longer series, or use {phrase('se.fit', '--method auto')}, "
                "which allows for zeros."
            )
        empty = np.flatnonzero(~design[used].any(axis=0))
        if len(empty) and not self.seasons.degree:
            raise DataError(
                f"No cycle has cases to estimate the season of {self.data.label(empty[0])}. Use "
                f"{spell(seasonality='spline')} or 'none'."
            )
        return design

    def settings(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return what was chosen about the seasons and the susceptibles."""
        kind = "spline" if self.seasons.degree else "period" if self.seasons.size > 1 else "none"
        return {
            "regression": None if self.log_rho_sd is None else options["regression"],
            "seasonality": kind,
            "period": None if kind == "none" else float(np.ptp(self.seasons.breaks)),
        }

    def table(self, susceptible: Floats) -> pd.DataFrame:
        """Return the reconstruction, a row for each row of the data."""
        known = {"births": self.births, "population": self.population, "rho": self.rho}
        found = {"infections": self.infections, "susceptibles": susceptible}
        return self.data.beside_times({**known, **found})

    def bands(
        self, regression: str, seasonal: Mapping[str, Band]
    ) -> tuple[dict[str, Intervals], dict[str, Intervals]]:
        """Sort rho and the seasonal quantities into constants and curves."""
        steady = dict.fromkeys(seasonal, self.seasons.size == 1)
        bands = dict(seasonal)
        if self.log_rho_sd is not None:
            bands["rho"] = Band(LOG, np.log(self.rho), self.log_rho_sd)
            steady["rho"] = regression == "linear"
        constants = {x: Band(LOG, b.centre[:1], b.sd[:1]) for x, b in bands.items() if steady[x]}
        return {**constants}, {x: band for x, band in bands.items() if not steady[x]}


def timed_fit(fitted: Callable[..., Fit], verb: str, data: Any, **options: Any) -> Fit:
    """Check the options, fit, and give the warnings."""
    began, table = time.perf_counter(), one_series(data, verb)
    fit = fitted(table, _checked(table, options))
    call = details_of(fit).call._replace(seconds=time.perf_counter() - began)
    return amended(fit, warnings=table.warnings + warn(fit.warnings), call=call)


def _checked(table: Data, options: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options that both estimators have, and return all as plain values."""
    plain = dict(options)
    one_of("regression", plain["regression"], REGRESSIONS)
    one_of("seasonality", plain["seasonality"], ("auto", "period", "spline", "none"))
    for name in ("rho", "mean_susceptible", "period"):
        plain[name] = None if plain[name] is None else positive_number(name, plain[name])
    if plain["susceptibles"] is None:
        if plain["rho"] is not None:
            raise OptionError(
                f"{option_name('rho')} is estimated with the susceptibles. Give both, or neither."
            )
        return plain
    if plain["mean_susceptible"] is not None or plain["regression"] != "linear":
        raise OptionError(
            f"{option_name('regression')} and {option_name('mean_susceptible')} reconstruct the "
            f"susceptibles, so they do not go with {spell('susceptibles')}."
        )
    if (plain["rho"] or 1) > 1:
        raise OptionError(
            f"{option_name('rho')} is the share reported, so at most 1, not {plain['rho']:g}."
        )
    return {**plain, "susceptibles": by_row(table, "susceptibles", plain["susceptibles"])}


def prepare(table: Data, options: Mapping[str, Any], preferred: str) -> Endemic:
    """Read the table and find the susceptibles. `preferred` is the automatic seasonality."""
    data, given = counts_alone(table, "cases"), options["susceptibles"]
    step, notes = _step(data), list[str]()

    def complete(name: str, values: Floats) -> Floats:
        if np.isnan(values).all():
            raise DataError(f"Every value of {name} is blank.")
        if np.isnan(values).any():
            places = rows_named(data, np.isnan(values))
            notes.append(f"Blanks in {name} are interpolated: {places}.")
        return bridged(data.times, values)

    cases = bridged(data.times, data.values[:, 0])
    if np.isnan(data.values).any():
        notes.append(
            f"The blank counts at {rows_named(data, np.isnan(data.values[:, 0]))} are left out of "
            "the regression. They are interpolated to account for the susceptibles."
        )
    population = complete("population", column(table, "population"))
    no_births = given is not None and "births" not in table.columns
    births = np.zeros(len(data)) if no_births else complete("births", column(table, "births"))
    sd: Floats | None
    if given is None:
        rho, sd, susceptible = reconstruct(cases, births, options["regression"])
        if np.median(rho) > 1.05:
            notes.append(
                f"There are more cases than births (rho = {np.median(rho):.3g}). Check that births "
                "are counted for each row's period, and that the disease immunises for life."
            )
    else:
        rho, sd = np.full(len(data), options["rho"] or 1.0), None
        susceptible = complete("susceptibles", given)
        if (susceptible > population).any():
            places = rows_named(data, susceptible > population)
            raise DataError(f"There are more susceptibles than people at {places}. Give counts.")
    if not (population > 0).all():
        raise DataError(f"The population is zero at {rows_named(data, population == 0)}.")
    within = (np.cumsum(cases) > 0) & (np.cumsum(cases[::-1])[::-1] > 0)
    zeros = within & (data.values[:, 0] == 0)
    if zeros.any():
        notes.append(
            f"The zeros at {rows_named(data, zeros)} have no "
            "logarithm and are left out, which flatters transmission at low counts. If the disease "
            f"dies out and returns, fit a model with {option_name('imports')}."
        )
    seasons = _seasons(data, step, options, preferred, notes)
    known = (data, step, births, population, rho, cases / rho, susceptible)
    return Endemic(*known, sd, seasons, tuple(notes))


def with_covariates(fit: Fit, data: Data) -> tuple[Data, dict[str, Any]]:
    """Return other counts beside a fit's births and population, and the options to fit them."""
    details = details_of(fit)
    known, options = details.tables["susceptibles"], dict(details.call.options)
    if "susceptibles" in data.columns and options["susceptibles"] is not None:
        options["susceptibles"] = column(data, "susceptibles")
    values = np.column_stack([data.values[:, 0], known["births"], known["population"]])
    names, carried = ("cases", "births", "population"), np.zeros(values.shape, bool)
    return dataclasses.replace(data, columns=names, values=values, carried=carried), options


def _step(data: Data) -> float:
    gaps = np.diff(data.times)
    typical = np.median(gaps)
    uneven = np.append(False, np.abs(gaps / typical - 1) > 0.15) | data.carried[:, 0]
    if uneven.any():
        raise DataError(
            f"Each row must cover one generation, but the spacing changes at "
            f"{rows_named(data, uneven)}. Sum the counts over equal periods."
        )
    return float(gaps.mean())


def _seasons(
    data: Data, step: float, options: Mapping[str, Any], preferred: str, notes: list[str]
) -> Basis:
    """Return a cyclic basis. Rates by period count whole rows; a spline follows the calendar."""
    kind, period, first = options["seasonality"], options["period"], data.times[0]
    guessed = period is None and not data.dated and step >= 0.5
    if period is None:
        period = _YEAR if data.dated else _BIWEEKS * step if guessed else 1.0
    rows = round(period / step)
    if kind == "auto":
        kind = preferred if 2 <= rows <= (len(data) - 1) / 2 else "none"
    if kind == "none":
        return Basis(np.array([first, first + step]), 0, cyclic=True)
    if rows < 2:
        raise OptionError(
            f"{phrase('period=', '--cycle ')}{period:g} must span two rows or more, and a row is "
            f"{step:g}."
        )
    if guessed:
        notes.append(
            f"The times do not say how long a year is, so it is taken as {_BIWEEKS} rows. State it "
            f"with {spell('period')}."
        )
    if kind == "period":
        return Basis(first + step * (np.arange(rows + 1) - 0.5), 0, cyclic=True)
    knots = int(np.clip(rows, 4, _MOST_KNOTS))
    return Basis(np.linspace(first, first + period, knots + 1), 3, cyclic=True)
