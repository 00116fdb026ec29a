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
    """Estimate a model's unknown constants and curves by penalised maximum likelihood.

    Args:
        model: A model with something to estimate, which means at least one `Free` or `Spline`. A
            `RandomWalk` has free constants by default.
        data: The counts, as `Data` or as anything that `read` takes.
        method: The estimator.

            - `"auto"` searches the likelihood of the moment filter, a fast approximation that
              tracks the mean and covariance of the hidden state. It refines the result by iterated
              filtering (IF2), and keeps the point that the particle filter prefers.
            - `"moments"` stops after that search, and uses no particles.
            - `"if2"` reports the point at which iterated filtering ends (Ionides et al. 2015).
            - `"trajectory"` matches the model's deterministic path to the reports. For a model with
              `process="ode"`, so does `"auto"`.
            - `"tau_leap"`, `"diffusion"` and `"exact"` maximise the likelihood of states that are
              observed exactly (Luu, Susko and Ho 2024, section 3). `"auto"` turns to these methods
              when such states change by more than particles could match.

        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        workers: How many threads share the particle filters. The groups of a panel, and IF2's
            several starts, run in that many processes instead, or on an executor, a Dask `Client`
            or the address of a Dask scheduler. The fit does not depend on it.
        outliers: What to do with faults in the reports. `"missing"` finds backlogs, holiday zeros
            and batch reports, names them in a warning, and keeps them from bending the fit. It also
            fits a jump in level that transmission cannot explain as a change in reporting. `"keep"`
            fits every count as it is. `"auto"` is `"missing"` if the model has a curve that does
            not repeat, and otherwise `"keep"`.
        profiles: True takes each constant's interval from its profile likelihood. False takes it
            from the curvature at the estimate, which costs no time. By default profiles are traced,
            unless the model has ten constants or more and that would take long.
        progress: Whether to show a progress bar. By default one is shown for long work at a
            terminal or in a notebook.
        **options: The options of the chosen method. Each is listed with the methods that take it.

            - `starts` (all): How many starts the search sets out from, or a mapping from parameters
              to their starting values. `"if2"` runs a search from each start, and also takes a
              table of starts, or an earlier fit to go on from.
            - `particles` (`"auto"`, `"if2"`): The number of particles in each filter. By default
              `"auto"` chooses it, and `"if2"` has 2,000.
            - `iterations` (`"auto"`, `"if2"`): The number of passes that IF2 makes through the
              data. By default `"auto"` chooses it, and `"if2"` makes 100.
            - `replicates` (`"auto"`, `"if2"`): The number of filters that estimate the likelihood
              of a point. The default is 5 for `"auto"` and 10 for `"if2"`.
            - `proposal` (`"auto"`, `"if2"`): How those filters move their particles, as in
              `pfilter`. The default, `"auto"`, takes the one with less variance for the time spent.
            - `blocks` (`"auto"`, `"if2"`): For groups that mix, whether to use block filters, whose
              likelihood is approximate. By default they are used if the joint filter is too noisy.
            - `rw_sd` (`"if2"`): The standard deviation of the random step that a parameter takes
              before each row, on its log or logit scale. Give one number, or a mapping by name. By
              default it comes from the curvature of the likelihood.
            - `cooling` (`"if2"`): The share of that step that is left in the last pass, by default
              0.1.
            - `cooling_type` (`"if2"`): Whether the step shrinks in a `"geometric"` way, which is
              the default, or a `"hyperbolic"` one.
            - `initial_values` (`"if2"`): The parameters that step only at the start of a pass. By
              default, those that only the initial state reads.
            - `folder` (`"if2"`): A folder that keeps each finished search. A later call resumes
              from those that it holds.
            - `steps`, `paths`, `guided` (`"tau_leap"`, `"diffusion"`): The steps between rows, and
              the paths that are simulated through them, as in `loglik`.

    Returns:
        A `Fit`, or a `GroupedFit` if the data have groups. Check its `converged` and `warnings`
        before you use it.
    """
    check_limits(options)
    began = time.perf_counter()
    request = Request(method, options, seed, workers, outliers, profiles, progress, began)
    if (groups := match_groups(model, data)) is None:
        return fit_series(model, data, request)
    return (fit_panel if mixing_of(model) is None else fit_coupled)(*groups, request)
