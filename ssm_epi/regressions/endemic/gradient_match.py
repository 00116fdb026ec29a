"""`gradient_match`: transmission from the slope of smoothed log counts (Park (10) to (13))."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from ..._typing import Floats
from ...data.table import Data
from ...errors import DataError, option_name
from ...methods import Regression, register
from ...models.parameters.basis import Basis
from ...models.parameters.links import IDENTITY, LOG
from ...options import checked_options, positive_number, whole_number
from ...results.bands import Band, pointwise_sd
from ...results.fit import Details, Fit, details_of
from ...results.provenance import Call, Likelihood
from ..counts import lognormal, marks, regression_fit, tag
from .least_squares import PenalisedLeastSquares, normal_loglik, smoothed
from .table import Endemic, prepare, timed_fit, with_covariates
from .tsir_regression import profile_notes, regress

_MOST_STEPS = 100


@checked_options
def gradient_match(
    data: Any,
    *,
    gamma: float | None = None,
    mu: float = 0.0,
    regression: str = "linear",
    susceptibles: Any = None,
    rho: float | None = None,
    mean_susceptible: float | None = None,
    seasonality: str = "auto",
    period: float | None = None,
    knot_spacing: int = 6,
) -> Fit:
    """Estimate the transmission rate β(t) of the SIR model from the growth rate of the counts.

    This is gradient matching (Ellner et al. 2002). A natural cubic spline f is fitted to the log
    counts. If incidence is proportional to prevalence, then (Park 2019, equations 10 and 13)::

        f′(t) + γ + μ = β(t) S(t) / N(t) + a normal error
        R(t) = β(t) S(t) / (N(t) (γ + μ))

    Args:
        data: Evenly spaced rows with the columns `cases`, `births` (in each row's period) and
            `population`, as `Data` or as anything that `read` takes.
        gamma: The recovery rate γ, per unit of the data's time, as β is. By default the infectious
            period is one row long.
        mu: The death rate μ.
        regression: How the susceptibles are reconstructed, as in `tsir`.
        susceptibles: The susceptibles, if they are known, as in `tsir`.
        rho: The share that is reported, when `susceptibles` is given. By default it is 1.
        mean_susceptible: The mean of the reconstructed susceptibles. By default it is the estimate
            that `tsir` makes.
        seasonality: How β varies over the cycle, as in `tsir`, except that `"auto"` is `"spline"`
            if the data span two cycles.
        period: The length of the seasonal cycle, as in `tsir`.
        knot_spacing: The number of rows between the knots of f.

    Returns:
        A `Fit` with three `tables`. `"susceptibles"` is as in `tsir`. `"gradient"` has `time`, the
        `smooth` counts, the slope of f as `gradient`, and the `fitted` slope. `"transmission"` has
        β S / N as a free function of the `susceptibles` (Park 2019, equation 12), with `estimate`,
        `lower` and `upper`.
    """
    options = dict(locals())
    options["gamma"] = None if gamma is None else positive_number("gamma", gamma)
    options["mu"] = 0.0 if mu == 0 else positive_number("mu", mu)
    options["knot_spacing"] = whole_number("knot_spacing", knot_spacing, 2)
    return timed_fit(_fitted, "gradient_match", **options)


def redraw(fit: Fit, rng: np.random.Generator) -> Data:
    """Draw the positive counts again about their smooth curve, by Park (10)."""
    counts, smooth = fit.data.values.copy(), details_of(fit).tables["gradient"]["smooth"].to_numpy()
    drawn = smooth * rng.lognormal(0, fit.settings["sigma_smooth"], len(smooth))
    counts[:, 0] = np.where(counts[:, 0] > 0, np.rint(drawn), counts[:, 0])
    return dataclasses.replace(fit.data, values=counts, warnings=())


def refit(fit: Fit, data: Data) -> Fit:
    """Reconstruct, smooth and match again, with other counts."""
    return _fitted(*with_covariates(fit, data))


class _Smooth(NamedTuple):
    """The spline through log infections, at the rows with cases."""

    values: Floats
    slope: Floats
    slope_noise: Floats  # [row, knot]; times its transpose, the covariance of the slopes
    sigma: float


def _smooth(series: Endemic, spacing: int) -> _Smooth:
    times, logs = series.grid[series.positive], np.log(series.infections[series.positive])
    knots = np.quantile(times, np.linspace(0, 1, max(round((len(times) - 1) / spacing), 2) + 1))
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    ridge = PenalisedLeastSquares.of(basis(times), np.zeros((len(knots), len(knots))))
    heights, slopes = ridge.coefficients(logs), basis(times, 1)
    values = ridge.design @ heights
    sigma = np.sqrt(((logs - values) ** 2).sum() / (len(times) - len(knots)))
    noise = sigma * slopes @ np.linalg.cholesky(ridge.inverse)
    return _Smooth(values, slopes @ heights, noise, float(sigma))


def _match(
    design: Floats, roughness: Floats, share: Floats, rate: Floats
) -> tuple[Floats, PenalisedLeastSquares, bool]:
    """Minimise |rate − exp(X c) × share|² + c'P c by Gauss-Newton. Early steps choose P."""
    if rate @ share <= 0:
        raise DataError(
            "The counts fall faster than recovery alone allows, so beta would be negative. Check "
            "that gamma is in the data's unit of time."
        )
    coefficients = np.full(design.shape[1], np.log(rate @ share / (share @ share)))
    for taken in range(_MOST_STEPS):
        mean = np.exp(design @ coefficients) * share
        slopes = mean[:, None] * design
        working = rate - mean + slopes @ coefficients
        if taken < 10:  # then the smoothness is held, so that it cannot cycle
            ridge = smoothed(slopes, roughness, working - slopes.sum(axis=1) * coefficients.mean())
        else:
            ridge = PenalisedLeastSquares.of(slopes, ridge.penalty)
        step = ridge.coefficients(working) - coefficients
        coefficients = np.maximum(coefficients + step / max(1, np.abs(step).max()), -50)
        if np.abs(step).max() < 1e-8:
            return coefficients, ridge, True
    return coefficients, ridge, False


def _fitted(table: Data, options: Mapping[str, Any]) -> Fit:
    series = prepare(table, options, "spline")
    data, used, notes = series.data, series.positive, series.notes
    design = series.seasonal_design(used)
    susceptible, level, level_sd, profile = series.susceptible, 0.0, 0.0, None
    if series.log_rho_sd is not None:
        found = regress(series, None, options["mean_susceptible"])
        susceptible, profile = found.susceptible, found.profile
        level = np.exp(found.coefficients[-1])
        level_sd = np.sqrt(found.covariance[-1, -1])
    share = np.maximum(susceptible, 1e-9) / series.population
    gamma = options["gamma"] or 1 / series.step
    leaving, smooth = gamma + options["mu"], _smooth(series, options["knot_spacing"])
    rate = smooth.slope + leaving
    coefficients, ridge, settled = _match(design[used], series.roughness(), share[used], rate)
    if not settled:
        notes += (
            "beta did not settle: in some season the counts fall faster than recovery allows. "
            f"Check gamma, or use a larger {option_name('knot_spacing')}.",
        )
    fitted = np.exp(design @ coefficients) * share
    residuals = rate - fitted[used]

    # The slopes are not independent: they have only as many degrees of freedom as f has knots.
    # With J the design of `ridge`, A = J'J + P and L the slopes' noise, the covariance of the
    # coefficients is σ² A⁻¹ + (A⁻¹J'L)(A⁻¹J'L)'. The mean of S adds to it by the delta method.
    redundancy = len(rate) / max(smooth.slope_noise.shape[1] - 1, 1)
    variance = redundancy * residuals @ residuals / (len(rate) - ridge.df)
    from_smooth = ridge.coefficients(smooth.slope_noise)
    covariance = variance * ridge.inverse + from_smooth @ from_smooth.T
    share_shift = level_sd * level / (share * series.population)
    beta_shift = -design @ ridge.coefficients((fitted * share_shift)[used])
    sd = pointwise_sd(design, covariance)
    beta = Band(LOG, design @ coefficients, np.hypot(sd, beta_shift))
    effective = Band(LOG, np.log(fitted / leaving), np.hypot(sd, beta_shift + share_shift))
    constants, curves = series.bands(options["regression"], {"beta": beta})
    if profile is not None:
        constants["mean_susceptible"] = profile.band()

    growth = series.step * ((fitted[:-1] + fitted[1:]) / 2 - leaving)
    median = series.rho * np.append(np.nan, series.infections[:-1] * np.exp(np.minimum(growth, 50)))
    pairs = used & (median > 0)
    errors = np.log(data.values[pairs, 0] / median[pairs])
    prediction = lognormal(median, np.sqrt(errors @ errors / max(len(errors), 1)))
    curve, slope = np.full((2, len(data)), np.nan)
    curve[used], slope[used] = series.rho[used] * np.exp(smooth.values), smooth.slope
    gradient = {"smooth": curve, "gradient": slope, "fitted": fitted - leaving}
    details = Details(
        constants=constants,
        curves=curves,
        reproduction=effective,
        predictions={"cases": prediction},
        settings={"gamma": gamma, "sigma_smooth": smooth.sigma, **series.settings(options)},
        call=Call("gradient_match", None, options),
        likelihood=Likelihood(
            f"normal, of {len(rate):,} smoothed growth rates taken as independent",
            ridge.df + 1,
            f"density of the growth rates {tag(smooth.slope)}",
        ),
        tables={
            "susceptibles": series.table(susceptible),
            "gradient": data.beside_times(gradient),
            "transmission": _against_susceptibles(susceptible[used], rate, redundancy),
        },
        informative=marks(data, prediction.mean, used),
    )
    converged = settled and (profile is None or not profile.is_at_end)
    notes += profile_notes(profile)
    return regression_fit(data, details, normal_loglik(residuals), notes, converged=converged)


def _against_susceptibles(susceptible: Floats, rate: Floats, redundancy: float) -> pd.DataFrame:
    """Park (12): the rate of infection per infective as a spline in S, with a 95% band."""
    places = np.unique(np.linspace(susceptible.min(), susceptible.max(), 50))
    design, shown, roughness = np.ones((len(rate), 1)), np.ones((len(places), 1)), np.zeros((1, 1))
    if len(places) == 50:  # or else S is constant
        basis = Basis(places[::7], 3)
        design, shown = basis.matrix(susceptible), basis.matrix(places)
        roughness = basis.roughness(2)
    ridge = smoothed(design, roughness, rate)
    variance = redundancy * ridge.loss(rate) / max(len(rate) - ridge.df, 1)
    sd = pointwise_sd(shown, variance * ridge.inverse)
    band = Band(IDENTITY, shown @ ridge.coefficients(rate), sd)
    return pd.DataFrame({"susceptibles": places, **band.columns(0.95)})


register(
    Regression(
        "gradient_match",
        gradient_match,
        redraw,
        refit,
        "The growth rate of the smoothed counts is matched to that of an SIR model, with "
        "incidence taken to be proportional to prevalence.",
        ("births", "population"),
    )
)
