"""Draws of what a fit's incomplete counts will come to, given the reports that are in."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._typing import Floats
from ..compiler import graph
from ..data.groups import in_group
from ..errors import ModelError, spell
from ..likelihoods.moments.engine import filter_of_draws
from ..models.groups.grouped import Grouped, members_of
from ..models.groups.joint import Joint, by_groups
from ..models.model import Model, completeness_of, dynamics_of, known_values
from ..models.observation.completeness import Completeness, completeness_names, share_formula
from ..models.observation.streams import Stream
from .fit import Fit, details_of

REPEATS = 10  # samples for each draw of the parameters, which are neighbours

_LARGEST = 1e15  # of a Poisson mean


def final_counts(fit: Fit, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """Return [row, sample] each thinned stream of a plain fit, from its first incomplete row on.

    `thetas` are draws of its coefficients. A row without a count so far is blank.
    """
    model, draws = fit.model, details_of(fit).draws
    assert model is not None
    assert draws is not None
    records, data = records_of(model), details_of(fit).reported or fit.data
    predictions, found = _predictions(fit, thetas) if records else {}, {}
    for column, stream in enumerate(dynamics_of(model).streams):
        if (record := records.get(stream.name)) is None:
            continue
        rows = slice(np.searchsorted(data.times, record.edges[0], side="right"), None)
        times = data.times[rows]
        values = {x: np.reshape(y, (-1, 1)) for x, y in known_values(model, times, data).items()}
        values |= draws.layout.natural(thetas, times)
        share = graph.evaluate(share_formula(completeness_names(stream)), values)
        share = np.repeat(share * np.ones((len(times), thetas.shape[1])), REPEATS, axis=1)
        place = np.searchsorted(record.edges[1:], times - 1e-9)
        rest = np.pad(record.loadings[:, record.fitted :], ((0, 1), (0, 0)))[place]
        share *= np.exp(rest @ rng.standard_normal((rest.shape[1], share.shape[1])))
        if not ((share > 0) & (share < np.inf)).all():
            raise ModelError(
                f"The share of {stream.name} that is reported so far is 0 or undefined in some "
                f"draws. Leave out the last rows with {spell('until')}, and fit again."
            )
        # A count that was set aside is not what the model predicts.
        unfitted = np.isnan(fit.data.values[rows, column, None])
        mean, variance = (
            np.repeat(np.where(unfitted, np.nan, x[rows]), REPEATS, axis=1)
            for x in predictions[stream.name]
        )
        so_far = data.values[rows, column, None]
        complete = _counts if stream.counts else _measurements
        final = complete(stream, np.nan_to_num(so_far), share, mean, variance, rng)
        found[stream.name] = np.where(np.isnan(so_far), np.nan, final)
    return found


def records_of(model: Model) -> Mapping[str, Completeness]:
    """Return the completeness of each stream that has incomplete rows; by group, if there are."""
    model = by_groups(model) if isinstance(model, Joint) else model
    if not isinstance(model, Grouped):
        return {name: x for name, x in completeness_of(model).items() if len(x.log_share)}
    members = members_of(model).items()
    return {in_group(name, group): x for group, y in members for name, x in records_of(y).items()}


def _predictions(fit: Fit, thetas: Floats) -> dict[str, tuple[Floats, Floats]]:
    """Return the mean and variance [row, draw] of each count so far, given the earlier ones."""
    model: Any = fit.model
    draws: Any = details_of(fit).draws
    if not dynamics_of(model).has_moments:
        unknown = np.full((len(fit.data), thetas.shape[1]), np.nan)
        return dict.fromkeys(fit.data.columns, (unknown, unknown))
    outputs = filter_of_draws(model, fit.data, draws.layout).run(thetas)
    return {name: (outputs["mean", name], outputs["variance", name]) for name in fit.data.columns}


def _counts(
    _: Stream, y: Floats, c: Floats, mean: Floats, variance: Floats, rng: np.random.Generator
) -> Floats:
    """Add the reports to come, or take away those that will be withdrawn.

    The count so far is Poisson about a gamma λ with the predicted mean m and the size s. Given y,
    λ is gamma with shape s + y and rate s / m + 1, and the rest are Poisson(λ (1 − c) / c). Without
    a prediction, s = ½ and m is infinite. If c > 1, each report stays with the chance 1 / c.
    """
    known = np.isfinite(mean + variance) & (mean > 0)
    mean, variance = np.where(known, mean, 1), np.where(known, variance, 1)
    size = np.where(known, mean**2 / np.maximum(variance - mean, 1e-9 * mean**2), 0.5)
    level = rng.gamma(size + y) / (known * size / mean + 1)
    to_come = rng.poisson(np.clip(level * (1 - c) / c, 0, _LARGEST))
    return np.asarray(rng.binomial(y.astype(np.int64), np.minimum(1 / c, 1)) + to_come, float)


def _measurements(
    stream: Stream, y: Floats, c: Floats, mean: Floats, variance: Floats, rng: np.random.Generator
) -> Floats:
    """Add a normal rest, with its share of the variance, about the level c y + (1 − c) m."""
    if stream.logarithmic:
        return np.asarray(y / c)
    level = np.where(np.isfinite(mean), mean + np.minimum(c, 1) * (y - mean), y)
    sd = np.sqrt(np.nan_to_num(variance).clip(0) * np.abs(1 - c) / c)
    return np.asarray(rng.normal(y + level * (1 - c) / c, sd))
