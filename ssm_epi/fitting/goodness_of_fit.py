"""Whether a fitted model accounts for the counts, and where the counts say little."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from .._typing import Floats
from ..data.table import Data, column_of
from ..errors import listing, negbin_option, phrase
from ..likelihoods.predictions import Prediction, quantile_residuals
from ..models.model import Model, dynamics_of, has_imports, known_values
from ..results.growth import Growth

_WILD = 3.0  # a residual that a right model gives once in 370 counts
# The bars for a warning are conventions, set high so that a right model seldom meets them.
_UNEXPLAINED, _MOST_NAMED = 1e-6, 4  # the tail chance of one count, and how many are listed
_MOST_OUTSIDE, _SIGNIFICANCE = 0.12, 1e-3  # the share of counts outside their 95% ranges
_MOST_CORRELATION, _CORRELATION_ERRORS = 0.4, 4  # of neighbouring residuals, and in its errors


def unusable(
    data: Data, loglik: float, estimates: Mapping[str, Any], predictions: Mapping[str, Prediction]
) -> list[str]:
    """Give the reasons why a fit cannot be used, even if its search ended at a maximum."""
    if not np.isfinite(loglik):
        return ["The fit did not converge: the likelihood of the data is zero or undefined."]
    if lost := [name for name, values in estimates.items() if np.isnan(values).any()]:
        return [
            f"The fit did not converge: {listing(lost)} or the interval is not a number. Fix a "
            "parameter, or give bounds."
        ]
    reasons = []
    for name, prediction in predictions.items():
        observed = column_of(data, name)
        residuals = quantile_residuals(prediction, observed)
        seen = residuals[~np.isnan(residuals)]
        missed = int((np.abs(seen) > _WILD).sum())
        if missed <= max(len(seen) / 2, 2):
            continue
        # A model that follows the counts with too little noise is only warned of.
        errors = [
            np.nansum(np.abs(observed - x)) for x in (prediction.mean, np.nanmedian(observed))
        ]
        if errors[0] > errors[1]:
            reasons.append(
                f"The fit did not converge on the data: {missed:,} of the {len(seen):,} values of "
                f"{name!r} lie far outside what it predicts. Check the fixed parameters and the "
                f"units, use {negbin_option()} with {phrase('k=se.Free()', '--k free')}, or "
                "try more starts."
            )
    return reasons


def misfit_warnings(data: Data, predictions: Mapping[str, Prediction]) -> list[str]:
    """Check the one-step predictions: wild counts, their coverage, and runs in the residuals."""
    notes = []
    for name, prediction in predictions.items():
        observed = column_of(data, name)
        below, up_to = prediction.around(observed)
        rows = np.flatnonzero((up_to < _UNEXPLAINED) | (below > 1 - _UNEXPLAINED))
        if len(rows):
            places = [
                f"{observed[i]:,.0f} at {data.label(i)} (about {prediction.mean[i]:,.0f} expected)"
                for i in rows[:_MOST_NAMED].tolist()
            ]
            named = listing([*places, *rows[_MOST_NAMED:]], _MOST_NAMED)
            notes.append(
                f"The model cannot explain these values of {name!r}: {named}. Check "
                "them and the fixed parameters, or use a noisier model of the reports."
            )
        notes += _residual_warnings(name, quantile_residuals(prediction, observed))
    return notes


def _residual_warnings(name: str, residuals: Floats) -> list[str]:
    seen, notes = residuals[~np.isnan(residuals)], []
    outside = int((np.abs(seen) > 1.96).sum())
    chance = special.bdtrc(outside - 1, len(seen), 0.05)
    if outside > _MOST_OUTSIDE * len(seen) and chance < _SIGNIFICANCE:
        notes.append(
            f"The model does not fit {name!r}: only {1 - outside / len(seen):.0%} of the counts "
            "lie in their one-step 95% ranges, so its intervals are too narrow. Use "
            f"{negbin_option()} with {phrase('k=se.Free()', '--k free')}, or let the "
            "transmission rate vary."
        )
    # Residuals that are all small, as of made-up counts, have no runs worth a warning.
    products = residuals[1:] * residuals[:-1]
    pairs = int((~np.isnan(products)).sum())
    runs = np.nansum(products) / max(float(seen @ seen), len(seen), 1)
    if runs > max(_MOST_CORRELATION, _CORRELATION_ERRORS / np.sqrt(max(pairs, 1))):
        notes.append(
            f"The model does not fit {name!r}: its errors come in runs (neighbouring residuals "
            f"correlate by {runs:.2f}). Let the transmission rate vary, check the fixed "
            "parameters, and give raw counts, not moving averages."
        )
    return notes


def quiet_rows(model: Model, data: Data, growth: Growth | None) -> tuple[Any, list[str]]:
    """Mark the rows whose infections are mostly still to be reported, or that follow a fade-out."""
    dynamics = dynamics_of(model)
    last = known_values(model, data.times[-1:], data)
    waits = [x.delay.lags.typical(last) if x.delay else 0.0 for x in dynamics.streams]
    quiet = data.times > data.times[-1] - min(waits) + 1e-9
    if growth is None or not all(stream.counts for stream in dynamics.streams):
        return quiet, []

    cases = np.flatnonzero(np.nansum(data.values, axis=1) > 0).tolist()
    silences, returns = np.diff(data.times, prepend=data.start) * (data.values == 0).any(axis=1), []
    for before, after in pairwise(cases):
        if silences[before + 1 : after].sum() >= 2 * growth.generation_time:
            since, until = data.times[[before, after]] + growth.generation_time
            quiet |= (data.times > since) & (data.times <= until)
            returns.append(data.label(after))
    if not returns or has_imports(model):
        return quiet, []
    return quiet, [
        f"Cases return at {listing(returns, _MOST_NAMED)} after two generations or more without "
        "any. R(t) says little there, and those rows are marked. If infections come from outside, "
        "give the model imports."
    ]
