"""`tsir`: the time-series SIR regression (Finkenstädt and Grenfell 2000; Park 2.3, 3.2, 3.3)."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...data.table import Data
from ...methods import Regression, register
from ...models.parameters.links import IDENTITY, LOG
from ...models.parameters.values import Curve, Free
from ...models.processes.tsir import TsirMap
from ...options import checked_options, positive_number
from ...results.bands import Band, pointwise_sd
from ...results.fit import Details, Fit, details_of
from ...results.provenance import Call, Likelihood
from ..counts import lognormal, marks, regression_fit, tag
from .least_squares import normal_loglik
from .table import Endemic, prepare, timed_fit, with_covariates
from .tsir_regression import TsirRegression, profile_notes, regress


@checked_options
def tsir(
    data: Any,
    *,
    regression: str = "linear",
    susceptibles: Any = None,
    rho: float | None = None,
    mean_susceptible: float | None = None,
    alpha: Any = None,
    seasonality: str = "auto",
    period: float | None = None,
) -> Fit:
    """Estimate seasonal transmission by the time-series SIR (TSIR) regression.

    It suits long series of an endemic disease in which each row covers one generation (Finkenstädt
    and Grenfell 2000). With infections i = cases / rho, the regression is (Park 2019, equation 5)::

        log i(t + 1) = log β(t) + α log i(t) + log(S(t) / N(t)) + a normal error

    Unless α is 1, β is not a reproduction number. The fit therefore also has `R0`, at the mean
    incidence ī (Park 2019, equation 22)::

        R0 = −(N / ī) log(1 − β ī^α / N),    R(t) = R0 S(t) / N(t)

    Args:
        data: Evenly spaced rows with the columns `cases`, `births` (in each row's period) and
            `population`, as `Data` or as anything that `read` takes.
        regression: How cumulative births are regressed on cumulative cases, which gives the share
            reported and the susceptibles S. It is `"linear"`, `"gaussian"` (a Gaussian process),
            `"loess"`, `"lowess"` or `"spline"`.
        susceptibles: S at each row's time, if it is known, as a column's name, a value for each
            row, or a Series indexed by time. Births are then optional.
        rho: The share that is reported, when `susceptibles` is given. By default it is 1.
        mean_susceptible: The mean of the reconstructed S. By default it is estimated by profile
            likelihood.
        alpha: A value at which to fix the exponent α. By default it is estimated.
        seasonality: How β varies over the cycle. `"period"` gives each row of the cycle its own
            rate, `"spline"` is a cyclic spline, and `"none"` is one rate. `"auto"` is `"period"` if
            the data span two cycles, and otherwise `"none"`.
        period: The length of the seasonal cycle. For dates and decimal years the default is a year.

    Returns:
        A `Fit` that `simulate` can run. Among its `tables`, `"susceptibles"` has `time`, `births`,
        `population`, `rho`, `infections` and `susceptibles`. `"skeleton"` has the `susceptibles`
        and `cases` of the model run forward without noise. If the mean of S was estimated,
        `"profile"` has the `loglik` at each `mean_susceptible`.
    """
    options = dict(locals())
    estimated = alpha is None or (isinstance(alpha, Free) and alpha == Free(alpha.start))
    options["alpha"] = None if estimated else positive_number("alpha", alpha)
    return timed_fit(_fitted, "tsir", **options)


def redraw(fit: Fit, rng: np.random.Generator) -> Data:
    """Run the fitted map forward with the regression's own errors, keeping the blanks.

    If the susceptibles were given, the simulated ones come as a second column.
    """
    details = details_of(fit)
    recurrence, observed = details.recurrence, fit.data.values[:, 0]
    assert recurrence is not None
    susceptible, cases = _run(recurrence, lambda: rng.lognormal(0, fit.settings["sigma"], 1))
    columns = {"cases": np.where(np.isnan(observed), np.nan, np.rint(cases))}
    if details.call.options["susceptibles"] is not None:
        columns["susceptibles"] = np.minimum(susceptible, recurrence.population)
    values = np.column_stack(list(columns.values()))
    carried = np.zeros(values.shape, bool)
    parts: Any = {"columns": tuple(columns), "values": values, "carried": carried}
    return dataclasses.replace(fit.data, **parts, warnings=())


def refit(fit: Fit, data: Data) -> Fit:
    """Reconstruct and regress again, with other counts."""
    return _fitted(*with_covariates(fit, data))


def _fitted(table: Data, options: Mapping[str, Any]) -> Fit:
    series = prepare(table, options, "period")
    found = regress(series, options["alpha"], options["mean_susceptible"])
    data, profile, alpha = series.data, found.profile, float(found.coefficients[-2])
    slopes = np.pad(found.seasonal, ((0, 0), (0, 2)))
    beta = Band(LOG, slopes @ found.coefficients, pointwise_sd(slopes, found.covariance))
    basic, effective, notes = _corrected(series, found, slopes)
    constants, curves = series.bands(options["regression"], {"beta": beta, "R0": basic})
    if options["alpha"] is None:
        sd = np.sqrt(found.covariance[-2, -2:-1])
        constants = {"alpha": Band(IDENTITY, np.array([alpha]), sd), **constants}
        if alpha <= 0:
            notes += ("alpha is not positive: the counts do not follow from those a row before.",)

    recurrence = TsirMap(
        float(data.times[0]),
        series.step,
        Curve(series.seasons, found.coefficients[:-2].copy(), LOG, data.dated, fitted=True),
        alpha,
        series.births,
        series.population,
        series.rho,
        found.susceptible,
        series.infections,
    )
    left, cases = _run(recurrence, lambda: 1.0)
    skeleton = data.beside_times({"susceptibles": left, "cases": cases})
    tables = {"susceptibles": series.table(found.susceptible), "skeleton": skeleton}
    loglik = normal_loglik(found.residuals)
    if profile is not None:
        constants["mean_susceptible"] = profile.band()
        along = {"mean_susceptible": profile.means, "loglik": loglik - profile.fall}
        tables["profile"] = pd.DataFrame(along)

    force = np.exp(beta.centre) * series.infections ** max(alpha, 1e-9) / series.population
    median = series.rho * np.append(np.nan, (force * found.susceptible)[:-1])
    prediction = lognormal(median, found.sigma)
    supported = found.used | np.roll(found.used, 1)
    details = Details(
        constants=constants,
        curves=curves,
        reproduction=effective,
        predictions={"cases": prediction},
        settings={"sigma": float(found.sigma), "alpha": alpha, **series.settings(options)},
        call=Call("tsir", None, options),
        likelihood=Likelihood(
            f"normal, of {len(found.residuals):,} log counts given the count before",
            found.df + 1,
            f"conditional density of log counts in rows {tag(found.used)}",
        ),
        tables=tables,
        informative=marks(data, prediction.mean, supported),
        recurrence=recurrence,
    )
    converged = alpha > 0 and (profile is None or not profile.is_at_end)
    warnings = series.notes + profile_notes(profile) + notes
    return regression_fit(data, details, loglik, warnings, converged=converged)


def _corrected(
    series: Endemic, found: TsirRegression, slopes: Floats
) -> tuple[Band, Band, tuple[str, ...]]:
    """Return R0 = −(N / ī) log(1 − p), with p = β ī^α / N (Park (22)), and R0 S / N.

    Their errors are by the delta method, with d log R0 / d log p = −p / ((1 − p) log(1 − p)).
    """
    incidence = series.infections[series.positive].mean()
    population, slopes = series.population.mean(), slopes.copy()
    slopes[:, -2] = np.log(incidence)
    chance = np.exp(np.clip(slopes @ found.coefficients, -200, 200)) / population
    notes: tuple[str, ...] = ()
    if (chance >= 1).any():
        notes = (
            "At the mean incidence, the fitted chance of infection is above 1, so R0 and R(t) have "
            "no upper limit. Check the population and the susceptibles.",
        )
    chance = np.minimum(chance, 1 - 1e-9)
    hazard = -np.log1p(-chance)
    slopes *= (chance / (1 - chance) / hazard)[:, None]
    centre = np.log(population / incidence * hazard)
    basic = Band(LOG, centre, pointwise_sd(slopes, found.covariance))
    susceptible = np.maximum(found.susceptible, 1e-9)
    slopes[:, -1] = np.exp(found.coefficients[-1]) / susceptible
    centre = basic.centre + np.log(susceptible / series.population)
    return basic, Band(LOG, centre, pointwise_sd(slopes, found.covariance)), notes


def _run(recurrence: TsirMap, noise: Callable[[], Any]) -> tuple[Floats, Floats]:
    """Return the susceptibles and the cases, when each step's infections are times `noise`."""
    susceptible, infections = recurrence.susceptible.copy(), recurrence.infections.copy()
    rows = range(np.argmax(infections > 0), len(infections))  # once there is an epidemic to run
    susceptible[rows], infections[rows] = recurrence.run(rows, 1, lambda x, _: x * noise())[:, 0]
    return susceptible, recurrence.rho * infections


register(
    Regression(
        "tsir",
        tsir,
        redraw,
        refit,
        "A time-series SIR regression: each row is one generation, infection immunises for life, "
        "and births replenish the susceptibles.",
        ("births", "population"),
    )
)
