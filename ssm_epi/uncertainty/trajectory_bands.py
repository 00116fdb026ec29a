"""`trajectory`: the fitted deterministic path, with a band of one of three kinds (fitsir 3)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from .._typing import Floats
from ..compiler.runner import require_room
from ..data.groups import by_group, seen_by
from ..data.table import column_of
from ..errors import OptionError, listing, warn
from ..fitting.penalties import log_link_slope, penalty_for
from ..kernels.registers import BLOCK
from ..likelihoods.batch_runner import TERM
from ..likelihoods.trajectory.engine import TrajectoryEngine
from ..likelihoods.trajectory.program import SLOPE
from ..likelihoods.trajectory.solver import is_ode
from ..methods import method_of
from ..models.groups.grouped import ANY
from ..models.model import dynamics_of, with_values
from ..models.parameters.values import Free
from ..options import checked_options, one_of, whole_number
from ..parallel.seeds import generator
from ..results.bands import normal_score, pointwise_sd, tails
from ..results.fit import Fit, details_of, stacked
from ..results.provenance import Coefficients
from .group_parts import about_groups, linked_names, plain_fits

_FEWEST_EFFECTIVE_DRAWS = 100
_FAR_BELOW = 20.0  # log-likelihood units, beyond twice the fall that a normal would give


@checked_options
def trajectory(
    fit: Fit, *, method: str = "delta", level: float = 0.95, draws: int = 2000, seed: Any = None
) -> pd.DataFrame:
    """Return the expected reports along a fitted deterministic path, with a pointwise band.

    The band shows the uncertainty of the parameters, whereas `fit.predicted()` shows the noise of
    the reports. The three kinds of band are those of section 3 of "Basic SIR fitting: Details", a
    vignette of the R package fitsir.

    Args:
        fit: A fit by `method="trajectory"`.
        method: How the band is made. V is the covariance of the estimates θ, on the log or logit
            scales on which they were estimated.

            - `"delta"` gives an expected report μ the variance νᵀVν, where ν = dμ/dθ comes from the
              sensitivity equations. For counts the band is made on the log scale.
            - `"draws"` takes quantiles of the paths of parameters that are drawn from the normal
              distribution with that covariance.
            - `"weighted"` also weights each draw by its posterior density over its normal one,
              which corrects for a likelihood that is not normal. It is refused for a curve that was
              averaged over shapes, and for a panel that shares or pools estimates.

        level: The probability that the band is meant to cover at each time.
        draws: For `"draws"` and `"weighted"`, how many sets of parameters are drawn.
        seed: A whole number, or a NumPy generator, that makes the result repeatable.

    Returns:
        A table with the columns `time`, `observed`, `estimate`, `lower` and `upper`, with `stream`
        and `group` if there are several. Any warnings are in its `attrs["warnings"]`.
    """
    method = one_of("method", method, ("delta", "draws", "weighted"))
    tails(level)
    draws, rng = whole_number("draws", draws, 2), generator(seed)
    if method == "weighted" and (linked := linked_names(fit)):
        raise OptionError(
            f"The groups estimate {listing(sorted(linked))} together, so one group's counts cannot "
            "weigh its draws. Use method='draws' or 'delta'."
        )
    if method != "delta":
        rows = max(len(part.data) for part in plain_fits(fit).values())
        require_room(draws, rows * len(fit.data.columns), "draws")
    tables, notes = dict[str, pd.DataFrame](), {}
    for owner, part in plain_fits(fit).items():
        found, notes[owner] = _by_stream(part, method, level, draws, rng)
        own = {group: seen_by(group, found) for group in dynamics_of(part.model).groups}  # type: ignore[arg-type]
        tables |= {group: stacked(each) for group, each in (own or {owner: found}).items()}
    table = tables[ANY] if ANY in tables else by_group(tables)
    table.attrs["warnings"] = warn(about_groups(notes))
    return table


def _by_stream(
    fit: Fit, method: str, level: float, draws: int, rng: np.random.Generator
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    if (
        not isinstance(fit, Fit)
        or not fit.model
        or not (estimates := details_of(fit).coefficients)
        or (method_of(fit.method).one_step and not is_ode(fit.model))
    ):
        raise OptionError("trajectory needs the result of se.fit(..., method='trajectory').")
    averaged = details_of(fit).draws
    if averaged is not None and averaged.layout.size != estimates.layout.size:
        if method == "weighted":
            raise OptionError(
                "The fit's curve is an average over shapes, whose draws have no weights. Use "
                "method='draws', or fit with a basis named, as in se.Spline(basis='cr')."
            )
        estimates = estimates._replace(
            layout=averaged.layout, theta=averaged.estimate, covariance=np.cov(averaged.thetas)
        )
    stated = {name: entry.given for name, entry in estimates.layout.entries.items()}
    model = with_values(fit.model, stated)
    engine = TrajectoryEngine(model, fit.data, estimates.layout)
    shares, notes = tails(level), list[str]()
    with threadpool_limits(1, "blas"):
        outputs = {key: x[0] for key, x in engine.sensitivities(estimates.theta[:, None]).items()}
        if method == "delta":
            bands = _by_delta(engine, outputs, estimates.covariance, level)
        else:
            bands, notes = _by_draws(engine, estimates, draws, method == "weighted", shares, rng)

    tables = {}
    for name in fit.data.columns:
        columns = {"observed": column_of(fit.data, name), "estimate": outputs["mean", name][:, 0]}
        columns["lower"], columns["upper"] = bands[name]
        tables[name] = fit.data.beside_times(columns)
    return tables, notes


def _by_delta(
    engine: TrajectoryEngine, outputs: Any, covariance: Floats, level: float
) -> dict[str, Floats]:
    bands, sides = {}, normal_score(level) * np.array([[-1], [1]])
    for stream in dynamics_of(engine.model).streams:
        mean, slopes = outputs["mean", stream.name][:, 0], outputs[SLOPE, ("mean", stream.name)]
        if logged := stream.counts or stream.logarithmic:
            slopes = slopes / np.where(mean > 0, mean, 1)[:, None]
        reach = sides * pointwise_sd(slopes, covariance)
        bands[stream.name] = mean * np.exp(reach.clip(max=500)) if logged else mean + reach
    return bands


def _by_draws(
    engine: TrajectoryEngine,
    estimates: Coefficients,
    count: int,
    weighted: bool,
    shares: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[dict[str, Floats], list[str]]:
    thetas, names = estimates.draw(count, rng), engine.data.columns
    means = {name: np.empty((len(engine.data), count)) for name in names}
    logliks = np.empty(count)
    for first in range(0, count, BLOCK):
        block = slice(first, first + BLOCK)
        outputs = engine.detailed.run(thetas[:, block])
        logliks[block] = outputs[TERM].sum(axis=0)
        for name in names:
            means[name][:, block] = outputs["mean", name]

    possible, notes = np.isfinite(logliks), []
    if not possible.any():
        raise OptionError("No draw gives a path that could make the data. Use method='delta'.")
    weights = possible * 1.0
    if weighted:  # by likelihood × prior × exp((θ − θ̂)' V⁻¹ (θ − θ̂) / 2)
        away = thetas - estimates.theta[:, None]
        log_weights = logliks + _log_prior(estimates, thetas)
        log_weights += (away * np.linalg.solve(estimates.covariance, away)).sum(axis=0) / 2
        weights = np.exp(log_weights - log_weights.max())
        if (effective := weights.sum() ** 2 / (weights**2).sum()) < _FEWEST_EFFECTIVE_DRAWS:
            notes.append(
                f"The {count:,} weighted draws are worth only {effective:.0f}, so the band is "
                "unreliable. Use more draws, or method='delta'."
            )
    else:
        fall = engine.logliks(estimates.theta[:, None])[0] - logliks
        lost = int((~possible).sum())
        if (poor := (fall > _FAR_BELOW + len(thetas)).mean()) > shares[0] or lost:
            left_out = f" {lost:,} impossible ones are left out." if lost else ""
            notes.append(
                f"The likelihood is far from normal: {poor:.0%} of the draws fit the data badly, "
                f"so the band may be too wide. Use method='weighted' or 'delta'.{left_out}"
            )
    return {name: _quantiles(means[name], weights, shares) for name in names}, notes


def _log_prior(estimates: Coefficients, thetas: Floats) -> Floats:
    """Return the fit's penalty as a density of the coefficients."""
    penalty = penalty_for(estimates.layout, estimates.penalty_centre)
    density = replace(penalty, weights=estimates.weights).log_density(thetas)
    for entry in estimates.layout.constants:
        if isinstance(entry.given, Free) and entry.given.prior:
            density += log_link_slope(entry, thetas)
    return density


def _quantiles(values: Floats, weights: Floats, shares: tuple[float, float]) -> Floats:
    """Return weighted quantiles [share, row] of values [row, draw]."""
    values, weights = values[:, weights > 0], weights[weights > 0] / weights.sum()
    ends = []
    for row in values:
        order = np.argsort(row)
        ends.append(np.interp(shares, np.cumsum(weights[order]) - weights[order] / 2, row[order]))
    return np.transpose(ends)
