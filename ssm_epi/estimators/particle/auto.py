"""`method="auto"`: search with the moment filter, then refine and score with particles."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...fitting.assembly import Outcome
from ...fitting.curves.model_average import average_curve, open_curve
from ...fitting.problem import Context, Problem, problem_of
from ...fitting.search import Starts, convergence_warnings, find_optimum
from ...likelihoods.particle.choice import asked_proposal
from ...likelihoods.particle.filter import Proposal
from ...likelihoods.particle.replicates import FEWEST_PARTICLES
from ...methods import Method, register
from ...optimise.objective import Optimum
from ...options import whole_number
from .block_if2 import better_by_group, iteration_for
from .iterated_filtering import (
    active_periods,
    cooling_schedule,
    from_curvature,
    selected_at_once,
    traces_of,
)
from .quadratic_surrogate import engine_of_particle_fit
from .replicated_filter import ReplicatedFilter
from .select_estimate import MOST_COEFFICIENTS, Candidates, best_rival, compare_candidates, conclude

# IF2's effort, by convention. With many coefficients the moment fit is seldom beaten.
_PASSES, _USUAL_PASSES = (10, 50), 20  # the limits, and the number at a filter's full budget
_COEFFICIENT_PASSES = 400  # the most of passes × coefficients
_COOLING = 0.25  # mild, since it starts near the maximum


def fit_auto(
    problem: Problem,
    context: Context,
    *,
    starts: Starts = None,
    particles: int | None = None,
    iterations: int | None = None,
    replicates: int = 5,
    proposal: str = "auto",
    blocks: bool | None = None,
) -> Outcome:
    """Search the moment likelihood, refine by IF2, and keep what the particle filter prefers."""
    effort = checked_effort(problem, particles, iterations, replicates, proposal, blocks)
    optimum = find_optimum(problem, starts, context.progress)
    filters = effort.filters(optimum, context)
    result, traces = refined(optimum, filters, effort)
    settings = {"iterations": len(traces) - 1, "kept": result.kept}
    theta = result.scores[result.kept].theta
    average = average_curve(result.optimum, theta, context.progress)
    failures = convergence_warnings(optimum)
    return conclude(result, theta, traces, settings, failures, average)


class Effort(NamedTuple):
    """The particles' options. None leaves one to the problem."""

    particles: int | None
    iterations: int | None
    replicates: int
    proposal: Proposal | None
    blocks: bool | None

    def filters(self, optimum: Optimum, context: Context) -> ReplicatedFilter:
        """Return the filters that score."""
        given, may_block = (self.particles, self.replicates, self.proposal), self.blocks is None
        return ReplicatedFilter(optimum, context, *given, may_block=may_block)


def checked_effort(
    problem: Problem, particles: Any, iterations: Any, replicates: Any, proposal: Any, blocks: Any
) -> Effort:
    """Check those options."""
    return Effort(
        None if particles is None else whole_number("particles", particles, 2),
        None if iterations is None else whole_number("iterations", iterations),
        whole_number("replicates", replicates, 2),
        asked_proposal(proposal, blocks, problem.dynamics),
        blocks,
    )


def refined(
    optimum: Optimum, filters: ReplicatedFilter, effort: Effort
) -> tuple[Candidates, pd.DataFrame]:
    """Run IF2 from the search's end, and compare. Also return IF2's traces."""
    problem, iterations = problem_of(optimum), effort.iterations
    by_blocks = filters.proposal.by_blocks
    if iterations is None:
        affordable = _USUAL_PASSES * filters.affordable / filters.swarm
        size = selected_at_once(problem, by_blocks)
        passes = int(np.clip(min(affordable, _COEFFICIENT_PASSES / size), *_PASSES))
        iterations = passes if size <= MOST_COEFFICIENTS else 0
    # An open curve's estimate is the average over shapes, so IF2 is only a check on its spline.
    swarm = effort.particles or (FEWEST_PARTICLES if open_curve(problem) else filters.swarm)

    begin = best_rival(optimum, filters)
    end, traces = None, traces_of(problem, [begin.theta], [np.nan])
    if iterations:
        steps = from_curvature(
            begin, active_periods(problem, problem.initial_values()), by_blocks=by_blocks
        )
        schedule = cooling_schedule(iterations, _COOLING, "geometric")
        end, traces = iteration_for(filters.proposal)(
            problem, optimum.penalty, begin.theta, steps, schedule, swarm, filters.context
        )
        if by_blocks and not open_curve(problem):
            end = better_by_group(begin.theta, end, filters)
    rival = None if begin is optimum else begin.theta
    return compare_candidates(optimum, end, filters, rival), traces


register(Method("auto", fit_auto, engine_of_particle_fit, particles=True, approximate=True))
