"""How far the past estimates of completeness were out, and so how far the present one may be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from .triangle import MEMORY, Triangle, discounted

# Conventions, all of them.
_LEAST_SCALE, _PRIOR_STEPS = 0.2, 3  # a prior sd as a share of the revisions to come; its weight
_LARGEST_ERROR = 1.5  # of a log, so that one failed release does not set every later range


class Errors(NamedTuple):
    """Each past estimate against the counts of the present, by [step, age]."""

    error: Floats  # log(the count then / what the present one and the estimate imply it was)
    noise: Floats  # the variance that chance alone gives that
    seen: Floats  # the share of its revisions that the row has since had
    weight: Floats
    to_come: Floats  # [age]; the usual size of the revisions still to come, up or down, as a log


def past_errors(
    triangle: Triangle, log_share: Floats, reference: Floats, scale: float = _LEAST_SCALE
) -> Errors:
    """Compare each past estimate with what followed. The weights depend only on `reference`.

    They fall with time, and where chance would hide an error of `scale` times the revisions.
    """
    counts, (steps, ages) = triangle.counts, log_share.shape
    # A row that has passed the oldest age is taken as it was then.
    later = np.minimum(np.arange(steps)[::-1, None] + np.arange(ages), ages - 1)
    step = np.arange(steps)[:, None] + later - np.arange(ages)
    latest = counts[step, later]
    known = ~np.isnan(counts + latest) & triangle.fresh[:, None]
    then, latest = (np.where(known, np.maximum(x, 0), 0) for x in (counts, latest))
    implied, mean = (latest * np.exp(x - reference[step, later]) for x in (log_share, reference))
    error = np.log((then + 0.5) / (implied + 0.5)).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    noise = np.minimum(mean, latest) * np.abs(latest - mean) / (latest + 1e-9) / (mean + 0.5) ** 2

    before, moved = _totals(triangle)
    to_come = _from_age_on(np.log1p(moved / np.maximum(before, 0.5)))
    seen = 1 - to_come[later] / np.maximum(to_come, 1e-12)
    typical = (scale * to_come) ** 2
    clear = typical / (typical + np.minimum(to_come, 1) / (mean + 0.5) + 1e-12)
    recent = 0.5 ** (np.arange(steps)[::-1, None] / MEMORY)
    return Errors(error, noise, seen, known * (seen > 0) * clear * np.sqrt(recent), to_come)


def error_covariances(triangles: Sequence[Triangle], log_shares: Sequence[Floats]) -> list[Floats]:
    """Return for each series the mean product of past errors, less noise, drawn towards a prior.

    A row that has had the share ρ of its revisions shows about that share of its error. So with
    weights v, the estimate is Σ v v' e e' / Σ v v' ρ ρ'. Among groups, half of the prior is the
    mean of all their estimates.
    """
    each = [_evidence(*pair) for pair in zip(triangles, log_shares, strict=True)]

    def shrunk(products: Floats, weights: Floats, prior: Floats) -> Floats:
        return (products + _PRIOR_STEPS * prior) / (weights + _PRIOR_STEPS)

    alone = [shrunk(*own) for own in each]
    if len(each) == 1:
        return alone
    common = np.mean(alone, axis=0)
    return [shrunk(products, weights, (prior + common) / 2) for products, weights, prior in each]


def _evidence(triangle: Triangle, log_share: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the two sums, and a prior whose sd is in proportion to the revisions to come.

    That proportion is measured over all ages at once. Half of the variance is common to all rows.
    """
    error, noise, seen, weight, to_come = past_errors(triangle, log_share, log_share)
    excess, usual = ((weight**2 * x).sum() for x in (error**2 - noise, (seen * to_come) ** 2))
    scale = float(np.sqrt(np.clip(excess / (usual + 1e-300), _LEAST_SCALE**2, 4)))
    weight = past_errors(triangle, log_share, log_share, scale).weight

    sd = np.minimum(scale * to_come, _LARGEST_ERROR / 2)
    before, moved = _totals(triangle)
    # What few reports alone leave unknown. Two rows share the steps of the older one.
    sampling = _from_age_on(moved / (before + 1) / (before + moved + 1))
    prior = np.outer(sd, sd) * (1 + np.eye(len(sd))) / 2 + np.minimum.outer(sampling, sampling)
    products = (weight * error).T @ (weight * error) - np.diag((weight**2 * noise).sum(axis=0))
    return products, (weight * seen).T @ (weight * seen), prior


def _totals(triangle: Triangle) -> tuple[Floats, Floats]:
    """Return the recent counts at each age, and the size of the changes to them."""
    before, moved = (discounted(np.abs(x), MEMORY)[-1] for x in (triangle.before, triangle.change))
    return before, moved


def _from_age_on(values: Floats) -> Floats:
    return np.append(np.cumsum(values[::-1])[::-1], 0)
