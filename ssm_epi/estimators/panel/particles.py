"""Particle filters in a panel: they correct each group's moment likelihood, and score the end."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...fitting.assembly import Outcome
from ...fitting.curves.model_average import open_curve
from ...fitting.panel.marginals import without_borrowed
from ...fitting.panel.objective import Panel, panel_of
from ...fitting.panel.search import ForEach, group_optima, settled
from ...fitting.problem import Context, Problem, problem_of
from ...likelihoods.particle.filter import PROPOSALS
from ...methods import method_of
from ...optimise.objective import Optimum
from ..particle.auto import Effort, checked_effort, refined
from ..particle.if2 import If2Options, if2_options
from ..particle.iterated_filtering import traces_of
from ..particle.replicated_filter import ReplicatedFilter
from ..particle.select_estimate import Candidates, compare_candidates, conclude
from ..series import Request


def checked_options_of(problem: Problem, request: Request) -> Effort | If2Options:
    """Check the options of a method that has particles, with its defaults for the rest."""
    stated = {**(method_of(request.method).estimate.__kwdefaults__ or {}), **request.options}
    own = {x: y for x, y in stated.items() if x not in ("starts", "folder")}
    return (if2_options if request.method == "if2" else checked_effort)(problem, **own)


def by_particles(
    optimum: Optimum, options: Mapping[str, Effort | If2Options], each: ForEach
) -> tuple[Optimum, dict[str, Outcome]]:
    """Return the maximum once every group's likelihood is corrected, and what each has to say.

    The groups' errors add up, so a shared value may move by many of its standard errors. Each group
    is therefore probed as widely as if there were only one other.
    """
    panel = panel_of(optimum)
    optima = group_optima(optimum, widening=len(options) - 1)
    items = {group: (x, options[group]) for group, x in optima.items()}
    found: dict[str, Outcome] = each("Checking by particles", _corrected, items)
    if all(x.optimum.objective.correction is None for x in found.values()):
        return optimum, found
    groups = {x: without_borrowed(y.optimum.objective, panel.groups[x]) for x, y in found.items()}
    thetas = {group: x.optimum.theta for group, x in found.items()}
    return settled(Panel(panel.linking, groups), optimum.penalty, thetas, each), found


def _corrected(item: tuple[Optimum, Effort | If2Options], rng: np.random.Generator) -> Outcome:
    """Do for one group what the default method does after its search."""
    (optimum, effort), context = item, Context(rng)
    problem = problem_of(optimum)
    filters = ReplicatedFilter(
        optimum, context, effort.particles, effort.replicates, effort.proposal
    )
    traces = traces_of(problem, [optimum.theta], [np.nan])
    if open_curve(problem):  # as in a plain fit, its estimate is not the particles' to move
        result = Candidates({}, optimum, [], filters)
    elif isinstance(effort, If2Options):  # whose own passes are to come
        result = compare_candidates(optimum, None, filters)
    else:
        result, traces = refined(optimum, filters, effort)
    settings: dict[str, Any] = {"iterations": len(traces) - 1}
    filters = result.filters
    settings |= {"particles": filters.particles, "replicates": filters.replicates}
    settings["proposal"] = filters.proposal.name
    said: Any = {
        "failures": result.failures if isinstance(effort, Effort) else (),
        "notes": result.notes,
        "traces": traces,
    }
    return Outcome(result.optimum.theta, result.optimum, [], "", np.nan, settings=settings, **said)


def scored(outcome: Outcome, rng: np.random.Generator) -> Outcome:
    """Score a group's estimate with the filters that were chosen for it."""
    optimum, settings = outcome.optimum, outcome.settings
    sizes = settings["particles"], settings["replicates"]
    filters = ReplicatedFilter(optimum, Context(rng), *sizes, PROPOSALS[settings["proposal"]])
    result = Candidates({}, optimum, outcome.profiles, filters, outcome.notes)
    assert outcome.traces is not None
    failures = list(outcome.failures)
    found = conclude(result, outcome.theta, outcome.traces, settings, failures, outcome.average)
    return found._replace(description=outcome.description or found.description)
