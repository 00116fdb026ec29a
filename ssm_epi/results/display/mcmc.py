"""Markov chains: whether they have mixed, and their hand-over to ArviZ.

The diagnostics are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from ..._typing import Floats
from ...data.groups import GroupedData, in_group, side_by_side, split_name
from ...errors import OptionError
from ..fit import Fit, details_of
from ..grouped_fit import GroupedFit, member_fits
from ..sampled_bands import Sampled
from .meanings import walk_names


def diagnose(draws: Floats) -> dict[str, float]:
    """Return rank-normalised split R-hat, and the bulk and tail sizes, of draws [chain, draw]."""
    half = draws.shape[1] // 2
    split = np.vstack([draws[:, :half], draws[:, -half:]])
    if not np.ptp(split, axis=1).any():
        return {"r_hat": math.inf, "ess_bulk": 0.0, "ess_tail": 0.0}
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
    tails = [(split <= np.quantile(draws, each)).astype(float) for each in (0.05, 0.95)]
    return {
        "r_hat": max(_r_hat(bulk), _r_hat(folded)),
        "ess_bulk": _effective_size(bulk),
        "ess_tail": min(map(_effective_size, tails)),
    }


def _normal_scores(draws: Floats) -> Floats:
    ranks = stats.rankdata(draws).reshape(draws.shape)
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _variances(draws: Floats) -> tuple[float, float]:
    """Return the variance within chains, and the estimate of the whole variance."""
    within = draws.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(ddof=1)


def _r_hat(draws: Floats) -> float:
    within, whole = _variances(draws)
    return math.sqrt(whole / within) if within > 0 else math.inf


def _effective_size(draws: Floats) -> float:
    """Divide by the autocorrelation time, summed over Geyer's initial monotone sequence."""
    (within, whole), length = _variances(draws), draws.shape[1]
    if whole == 0:
        return 0.0
    spectrum = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / whole)
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(draws.size / max(time, 1 / math.log10(draws.size)))


def to_arviz(fit: Fit) -> Any:
    """Return the constants, and each curve at the data's times, by chain and draw.

    Groups' own are named as in `rho[north]`, and are blank at the times that only others have.
    """
    details = details_of(fit)
    table = details.tables.get("draws")
    if table is None or "chain" not in table:
        raise OptionError("This fit has no chains. Use se.posterior(fit).to_arviz().")
    try:
        import arviz
    except ImportError:
        raise OptionError("to_arviz needs ArviZ. Run: pip install arviz") from None
    shape = (table["chain"].nunique(), -1)
    posterior = {name: table[name].to_numpy().reshape(shape) for name in details.constants}
    data = side_by_side(fit.data) if isinstance(fit.data, GroupedData) else fit.data
    curves = _sampled_curves(fit, data.times)
    for name, (band, times) in curves.items():
        values = np.full((band.draws.shape[1], len(data)), np.nan)
        rows = np.searchsorted((data.times[1:] + data.times[:-1]) / 2, times)
        values[:, rows] = band.link.natural(band.draws.T)
        posterior[name] = values.reshape(*shape, len(data))
    groups = {
        "posterior": posterior,
        "sample_stats": {"loglik": table["loglik"].to_numpy().reshape(shape)},
        "observed_data": dict(zip(data.columns, data.values.T, strict=True)),
    }
    axes = {
        "coords": {"time": data.to_frame()["time"].to_numpy()},
        "dims": {name: ["time"] for name in (*curves, *data.columns)},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **axes)
    # Later versions take a slash, as in rho[north/0-4], for a path.
    trees = {name: _without_slashes(own) for name, own in groups.items()}
    return arviz.from_dict(trees, coords=axes["coords"], dims=_without_slashes(axes["dims"]))


def _without_slashes(named: Any) -> dict[str, Any]:
    return {name.replace("/", "|"): value for name, value in named.items()}


def _sampled_curves(fit: Fit, times: Floats) -> dict[str, tuple[Sampled, Floats]]:
    """Return the curves that the chains drew, each with its times. A random walk is not one."""
    parts = member_fits(fit) if isinstance(fit, GroupedFit) else {"": fit}
    walks = {name for part in parts.values() for name in walk_names(part)}
    shared = details_of(fit).curves
    curves = {name: (band, times) for name, band in shared.items()}
    for group, part in parts.items():
        own = (x for x in details_of(part).curves.items() if x[0] not in shared)
        curves |= {in_group(name, group): (band, part.data.times) for name, band in own}
    return {
        name: (band, at)
        for name, (band, at) in curves.items()
        if isinstance(band, Sampled) and split_name(name)[0] not in walks
    }
