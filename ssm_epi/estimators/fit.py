"""`fit`: one call for every estimator."""

import time
from typing import Any

from ..likelihoods.match_groups import match_groups
from ..models.groups.grouped import mixing_of
from ..models.model import Model
from ..options import check_limits
from ..results.fit import Fit
from .coupled.fit import fit_coupled
from .panel.fit import fit_panel
from .series import Request, fit_series


def fit(
    model: Model,
    data: Any,
    *,
    method: str = "auto",
    seed: Any = None,
    workers: Any = 1,
    outliers: str = "auto",
    profiles: bool | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Fit:
    """Estimate a model's free parameters and curves by penalised maximum likelihood.

    Args:
        model: A model with one `Free` or `Spline` at least, as a `RandomWalk` has by default.
        data: `Data`, or anything that `read` takes.
        method: `"auto"` searches the moment likelihood, refines by iterated filtering, and keeps
            the point that the particle filter prefers. `"moments"` stops after the search.
            `"if2"` reports where iterated filtering ends (Ionides et al. 2015).
            `"trajectory"` matches the deterministic path to the reports; with `process="ode"`,
            so does `"auto"`. `"tau_leap"`, `"diffusion"` and `"exact"` are the direct likelihoods
            of exactly observed states (Luu 3); `"auto"` turns to them when states change by more
            than particles could match.
        seed: Makes the fit repeatable.
        workers: How many threads share the particle filters. A panel's groups and IF2's several
            starts run in that many processes instead, or on an executor, a Dask `Client` or a
            scheduler's address. The fit does not depend on it.
        outliers: `"missing"` finds backlogs, holiday zeros and batch reports, names them in a
            warning, and keeps them from bending the fit. It fits a jump in level that transmission
            cannot explain as a change in reporting. `"keep"` fits every count as it is.
            `"auto"` is the first if the model has a curve that does not repeat, else the second.
        profiles: True traces each constant's profile likelihood for its interval. False uses the
            curvature at the estimate, which takes no time. By default they are traced, unless the
            model has ten constants or more and that would take long.
        progress: Show a progress bar. By default, for long work at a terminal or in a notebook.
        **options: The method's own.

            - `starts` (all): how many starts the search sets out from, or a mapping from parameters
              to their starting values. `"if2"` runs a search from each start, and also takes a
              table of them, or an earlier fit to go on from.
            - `folder` (`"if2"`): keeps each finished search, and resumes from those that it holds.
            - `particles`, `iterations`, `replicates` (`"auto"`, `"if2"`): the size of each filter,
              the passes of IF2, and the filters that score a point.
            - `proposal` (`"auto"`, `"if2"`): that of the filters that score, as in `pfilter`. By
              default `"auto"`: the one with less variance for the time.
            - `blocks` (`"auto"`, `"if2"`): for groups that mix, whether the filters are block
              filters, whose likelihood is approximate. By default, if the joint one is too noisy.
            - `rw_sd` (`"if2"`): the standard deviation of a parameter's step before each row, on
              its log or logit scale. One number, or a mapping by name.
            - `cooling`, `cooling_type` (`"if2"`): the share of that step left in the last pass,
              and whether the fall is `"geometric"` or `"hyperbolic"`.
            - `initial_values` (`"if2"`): the parameters that step only at the start of a pass.
              By default, those that only the initial state reads.
            - `steps`, `paths`, `guided` (`"tau_leap"`, `"diffusion"`): as in `loglik`.
    """
    check_limits(options)
    began = time.perf_counter()
    request = Request(method, options, seed, workers, outliers, profiles, progress, began)
    if (groups := match_groups(model, data)) is None:
        return fit_series(model, data, request)
    return (fit_panel if mixing_of(model) is None else fit_coupled)(*groups, request)
