"""The weighted interval score of forecasts that are given as quantiles."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats


class IntervalScore(NamedTuple):
    """The score, and the three parts that add up to it."""

    wis: Floats
    dispersion: Floats
    overprediction: Floats
    underprediction: Floats


def weighted_interval_score(levels: Any, quantiles: Any, truth: Any) -> IntervalScore:
    """Score quantiles [..., level] against truths [...] (Bracher et al. 2021).

    The n levels τ rise, and are symmetric about the median. With q their quantiles and y the truth,
    the score is twice the mean pinball loss, (2 / n) Σ (1[y < q] − τ)(q − y). Of that,
    overprediction is (2 / n) Σ (q − y)⁺ over the levels below the median, underprediction is
    (2 / n) Σ (y − q)⁺ over those above, and the median counts half in each.
    """
    levels, quantiles = np.asarray(levels, float), np.asarray(quantiles, float)
    excess = quantiles - np.asarray(truth, float)[..., None]
    below = (1 - np.sign(np.round(levels - 0.5, 12))) / 2
    dispersion = 2 * np.mean((1 - below - levels) * quantiles, axis=-1)
    over = 2 * np.mean(below * np.maximum(excess, 0), axis=-1)
    under = 2 * np.mean((1 - below) * np.maximum(-excess, 0), axis=-1)
    return IntervalScore(dispersion + over + under, dispersion, over, under)
