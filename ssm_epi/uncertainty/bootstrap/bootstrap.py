"""`bootstrap`: intervals from refits of data simulated from the fit."""

import time
from typing import Any

import numpy as np
import pandas as pd

from ...compiler.runner import require_room
from ...data.groups import COMMON, split_name
from ...models.groups.grouped import ANY
from ...models.model import role_of
from ...options import checked_options, is_number, one_of, true_or_false, whole_number
from ...results.fit import Fit, amended, details_of
from ...results.sampled_bands import INTERVALS, SMOOTHINGS, Sampled
from ..fitted_objective import REPRODUCTION, require_fit, running, with_bands
from ..group_parts import flat_fit, linked_names, plain_fits, with_parts
from .collect import resampled
from .refits import named_quantities, resampled_quantities

_DEFAULT_REPLICATES = 200
_VAGUE = 3.0  # the width of a 95% interval on a log or logit scale
_RATES = ("beta", "gamma", "sigma", "mu", "R")  # roles


@checked_options
def bootstrap(
    fit: Fit,
    *,
    replicates: int | None = None,
    interval: str = "percentile",
    bias_correction: bool | None = None,
    smoothing: str | None = None,
    scale: str = "link",
    refit: str = "quick",
    redraws: int = 100,
    seed: Any = None,
    workers: Any = 1,
    folder: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Return the fit with intervals from the parametric bootstrap.

    Data sets are simulated from the fit, and each is fitted again. Let θ be the estimate, q the
    quantiles of the refits, s their standard deviation, b their mean less θ, and z the normal
    quantile. The intervals are then (Luu, Susko and Ho 2024, sections 2.5 and 5)::

        percentile   q − 2b
        normal       θ − b ± z s
        pivotal      2θ − q

    The band of a random walk, and of whatever reads one, stays as it is, since each replicate's
    walk takes another path.

    Groups that share, pool or mix are refitted together, and others apart. A pooled parameter's
    prior is moved at random in each refit, so that it is not shrunk twice; that needs
    `refit="quick"`.

    Args:
        fit: Any fit.
        replicates: How many data sets to simulate, by default 200. If `fit` is itself a bootstrap
            and neither this nor `seed` is given, its refits are used again, which gives another
            kind of interval at no cost.
        interval: The kind of interval, `"percentile"`, `"normal"` or `"pivotal"`.
        bias_correction: Whether to allow for the bias b. False sets it to 0. By default it is set
            to 0 only for penalised curves, and for quantities that the data hardly limit.
        smoothing: How a curve's bounds borrow from the neighbouring rows. `"weighted"` averages the
            bounds, `"sample"` pools the refits of three rows, and `"min-max"` takes the widest
            bounds of three rows. By default each row stands alone.
        scale: `"link"` applies the formulas on the log or logit scale, so no rate gets a negative
            bound. `"natural"` applies them to the values themselves.
        refit: `"quick"` maximises from the estimate, with the knots and the smoothness held, and
            with the moment filter's likelihood in place of the particle filter's. `"full"` repeats
            the whole call that made the fit.
        redraws: How many times an epidemic that dies out earlier than the real one is drawn again
            before its replicate counts as failed. With 0, every epidemic is refitted.
        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        workers: Where the work runs: a number of processes, an executor, a Dask `Client`, or the
            address of a Dask scheduler.
        folder: A folder that keeps each finished refit. A later call resumes from those.
        progress: Whether to show a progress bar. By default one is shown for long work at a
            terminal or in a notebook.

    Returns:
        A `Fit` with the same estimates and the bootstrap's intervals. Its `tables["bias"]` has the
        columns `quantity`, `time`, `estimate`, `bias` and `corrected`, and its `tables["draws"]`
        has a row for each replicate.
    """
    began, fit = time.perf_counter(), require_fit(fit, "bootstrap")
    interval = one_of("interval", interval, INTERVALS)
    smoothing = None if smoothing is None else one_of("smoothing", smoothing, SMOOTHINGS)
    scale = one_of("scale", scale, ("link", "natural"))
    full = one_of("refit", refit, ("quick", "full")) == "full"
    redraws = whole_number("redraws", redraws, 0)
    if bias_correction is not None:
        bias_correction = true_or_false("bias_correction", bias_correction)
    asked: dict[str, int | None] = {}
    again = replicates is None and seed is None and "bootstrap" in fit.settings
    if not again or full or folder is not None or redraws != 100:
        replicates = _DEFAULT_REPLICATES if replicates is None else replicates
        count, options = whole_number("replicates", replicates, 2), (full, redraws)
        require_room(count, sum(len(x.data) for x in plain_fits(fit).values()), "replicates")
        with running(fit, "bootstrap", options, seed, workers, folder, progress) as (run, bar):
            bar.stage("Refitting", count * (1 if linked_names(fit) else len(plain_fits(fit))))
            fit = resampled(fit, count, run, bar.tick, redraws, full=full)
        asked = {"seed": int(seed) if is_number(seed) else None, "redraws": redraws}

    chosen = {"interval": interval, "bias_correction": bias_correction, "smoothing": smoothing}
    settings = {**asked, **chosen, "scale": scale}
    parts = {group: _with_intervals(part, settings) for group, part in plain_fits(fit).items()}
    fit = with_parts(fit if ANY in parts else _with_intervals(fit, settings), parts)
    call = details_of(fit).call
    return amended(
        fit,
        tables={**details_of(fit).tables, "bias": _bias_table(fit)},
        call=call._replace(seconds=call.seconds + time.perf_counter() - began),
    )


def _with_intervals(fit: Fit, chosen: dict[str, Any]) -> Fit:
    """Return a resampled fit with the kind of interval that was chosen."""
    bands, plain, natural = {}, flat_fit(fit), chosen["scale"] == "natural"
    for name, band in resampled_quantities(plain).items():
        corrected = chosen["bias_correction"]
        if corrected is None:
            corrected = _gains_from_correction(plain, name, band)
        is_curve = len(band.centre) > 1 and role_of(plain.model, name) != "weekday"
        bands[name] = band._replace(
            interval=chosen["interval"],
            corrected=corrected,
            smoothing=chosen["smoothing"] if is_curve else None,
            natural=natural,
            floor=-np.inf if natural else _floor(plain, name, band),
        )
    own = {**fit.settings["bootstrap"], **chosen}
    return amended(with_bands(fit, bands), settings={**fit.settings, "bootstrap": own})


def _floor(fit: Fit, name: str, band: Sampled) -> float:
    """Return 0 for a rate that was estimated on the identity scale."""
    is_rate = name == REPRODUCTION or role_of(fit.model, name) in _RATES
    is_rate |= len(band.centre) > 1 and not (band.draws < 0).any()
    return 0.0 if band.link.is_identity and is_rate else -np.inf


def _gains_from_correction(fit: Fit, name: str, band: Sampled) -> bool:
    """Tell whether the bias is known well enough to be taken off.

    Taking off a penalty's bias brings back the noise that it removed, and coverage falls. Near a
    bound, the bias on a link's scale means nothing.
    """
    details = details_of(fit)
    found = details.coefficients
    if name not in details.constants:
        every = found.layout.curves if found else []
        own = [x for x in every if name in (x.name, REPRODUCTION)]
        curves = own or [x for x in every if name == split_name(x.name)[0] + COMMON]
        if found is None or any(getattr(each.given, "penalty", 0) != 0 for each in curves):
            return False
    spread = np.ptp(np.quantile(band.draws, [0.025, 0.975], axis=1), axis=0)
    return band.link.is_identity or bool(np.median(spread) < _VAGUE)


def _bias_table(fit: Fit) -> pd.DataFrame:
    tables = []
    for name, (part, own) in named_quantities(fit).items():
        if (band := resampled_quantities(part).get(own)) is None:
            continue
        estimate, unbiased = band.link.natural(band.centre), band.unbiased()
        columns = {"estimate": estimate, "bias": estimate - unbiased, "corrected": unbiased}
        table = pd.DataFrame(columns) if len(estimate) == 1 else part.data.beside_times(columns)
        tables.append(table.assign(quantity=name))
    order = ["quantity", "time", "estimate", "bias", "corrected"]
    return pd.concat(tables, ignore_index=True).reindex(columns=order)
