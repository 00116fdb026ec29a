"""The fit of one plain model to one series, by any method."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..checks.late_reports import with_incomplete
from ..data.table import Data
from ..errors import warn
from ..fitting.assembly import Outcome, assemble_fit, with_curve_average
from ..fitting.problem import Context, Problem, pose
from ..fitting.walks.bands import with_walk_bands
from ..likelihoods.trajectory.solver import is_ode
from ..methods import function_of, method_of
from ..models.model import Model, dynamics_of
from ..options import is_number, true_or_false
from ..parallel.progress import Progress
from ..parallel.seeds import generator
from ..parallel.workers import split_workers
from ..results.fit import Fit, amended
from ..results.provenance import Call
from ..simulation.timeline import check_curves
from .knots.selection import with_chosen_knots
from .particle.quadratic_surrogate import with_surrogate
from .preparation import Prepared, prepare

_MOST_MATCHED = 100  # the change in an exact state that a particle can still hit by chance


class Request(NamedTuple):
    """The arguments of `fit` beside the model and the data, and the time at which it began."""

    method: str
    options: Mapping[str, Any]  # the method's own
    seed: Any
    workers: Any
    outliers: str
    profiles: bool | None
    progress: bool | None
    began: float

    def call(self, model: Model) -> Call:
        """Return what a fit of this model records, with the time that it has taken so far."""
        number = int(self.seed) if is_number(self.seed) else None
        return Call(self.method, model, self.options, number, time.perf_counter() - self.began)


def fit_series(model: Model, data: Any, request: Request) -> Fit:
    """Do what `fit` does where there are no groups."""
    problem = pose(model, data)
    request = with_method(request, problem)
    check_curves(problem.model, problem.data)
    # The matrices are small, and a threaded BLAS would make results depend on the machine's cores.
    with threadpool_limits(1, "blas"):
        prepared = prepare(model, problem, request.outliers)
        warn([*prepared.problem.data.warnings[len(problem.data.warnings) :], *prepared.notes])
        return finished(
            model, prepared, problem.data, estimated(prepared.problem, request), request
        )


def with_method(request: Request, problem: Problem) -> Request:
    """Settle what the default method is for a problem, and refuse options that it does not have."""
    if request.method == "auto" and (other := _without_particles(problem, request.options)):
        request = request._replace(method=other[0], options=other[1])
    common = ["seed", "workers", "outliers", "profiles", "progress"]
    function_of("fit", request.method, "estimate", request.options, common)
    split_workers(request.workers)
    return request


def estimated(problem: Problem, request: Request) -> Outcome:
    """Run the method."""
    chosen, options = method_of(request.method), dict(request.options)
    threads, executor = split_workers(request.workers)
    if request.profiles is not None:
        problem = replace(problem, profiles=true_or_false("profiles", request.profiles))
    with Progress(request.progress) as bar:
        context = Context(generator(request.seed), threads, bar, executor)
        if chosen.particles and not problem.dynamics.has_moments:
            problem = with_surrogate(problem, context, options.get("starts"))
        outcome = with_chosen_knots(chosen, problem, context, options)
        if chosen.averages_curves and not chosen.particles:  # those average, then score
            outcome = with_curve_average(outcome, bar)
    return outcome


def finished(
    model: Model, prepared: Prepared, reported: Data, outcome: Outcome, request: Request
) -> Fit:
    """Return the `Fit` of a stated model, with all that its preparation found in the `reported`."""
    problem, notes, faults, incomplete = prepared
    result = assemble_fit(request.call(model), outcome)
    if problem.dynamics.walks:
        with Progress(request.progress) as bar:
            result = amended(with_walk_bands(result, bar), call=request.call(model))
    result = with_incomplete(result, incomplete)
    first, said = len(problem.data.warnings), result.warnings
    result = replace(result, warnings=(*said[:first], *notes, *said[first:]))
    if not dynamics_of(problem.model).has_moments:  # its search is IF2's, whichever was called
        result = replace(result, method="if2")
    if faults is None:
        return result
    return amended(result, tables={**result.tables, "outliers": faults}, reported=reported)


def _without_particles(problem: Problem, options: Mapping[str, Any]) -> tuple[str, Any] | None:
    """Return the default method and its options where a particle filter is of no use."""
    dynamics = problem.dynamics
    if is_ode(problem.model):
        return "trajectory", options
    if dynamics.walks:  # no direct likelihood can integrate over them
        return None
    largest = np.nan_to_num(np.abs(np.diff(problem.data.values, axis=0))).max()
    if (
        dynamics.observes_state
        and largest > _MOST_MATCHED
        and not {"particles", "proposal"} & set(options)
    ):
        return "tau_leap" if dynamics.whole else "diffusion", {"steps": "auto", **options}
    return None
