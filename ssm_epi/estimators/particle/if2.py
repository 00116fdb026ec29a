"""`method="if2"`: iterated filtering, with every setting open."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import OptionError, option_name, phrase, spell, suggest
from ...fitting.assembly import Outcome
from ...fitting.problem import Context, Problem, problem_of
from ...fitting.search import find_optimum
from ...likelihoods.particle.choice import asked_proposal
from ...likelihoods.particle.filter import Proposal
from ...methods import Method, register
from ...options import is_number, one_of, positive_number, whole_number
from ...parallel.run import Run
from .if2_searches import If2Results, If2Search, perturbations
from .if2_starts import read_starts
from .iterated_filtering import active_periods, cooling_schedule
from .quadratic_surrogate import engine_of_particle_fit
from .replicated_filter import LoglikEstimate, ReplicatedFilter
from .select_estimate import clearly_above, compare_candidates, conclude


def fit_if2(
    problem: Problem,
    context: Context,
    *,
    starts: Any = None,
    particles: int = 2000,
    iterations: int = 100,
    rw_sd: float | Mapping[str, float] | None = None,
    cooling: float = 0.1,
    cooling_type: str = "geometric",
    initial_values: Sequence[str] | None = None,
    replicates: int = 10,
    folder: Any = None,
    proposal: str = "auto",
    blocks: bool | None = None,
) -> Outcome:
    """Return the best of IF2's end points. The moment fit supplies what the user left open."""
    options = if2_options(
        problem,
        particles,
        iterations,
        rw_sd,
        cooling,
        cooling_type,
        initial_values,
        replicates,
        proposal,
        blocks,
    )
    particles, iterations, replicates = options.particles, options.iterations, options.replicates
    sizes, initial_values, named = options.sizes, options.initial_values, options.proposal
    asked = read_starts(problem, starts)
    identity = {
        "the kind of run": "if2",
        "the model": problem.model,
        "the data": problem.data,
        "the starts": asked[:3],
        "the options": options.identity,
    }

    workers = context.executor or context.workers
    with Run(workers, context.rng.spawn(1)[0], folder, identity) as run:
        optimum = find_optimum(problem, asked.only_one(), context.progress)
        problem, active = problem_of(optimum), active_periods(problem, initial_values)
        begins, far = asked.vectors(optimum, context.rng)
        filters = ReplicatedFilter(
            optimum, context, particles, replicates, named, may_block=blocks is None
        )
        by_blocks = filters.proposal.by_blocks
        search = If2Search(
            optimum,
            {
                each: perturbations(optimum, active, sizes, far=each, by_blocks=by_blocks)
                for each in set(far)
            },
            cooling_schedule(iterations, cooling, cooling_type),
            particles,
            replicates,
            filters.proposal,
        )
        items = {f"start {i}": each for i, each in enumerate(zip(begins, far, strict=True), 1)}
        if len(items) == 1 and folder is None:  # so it can use threads, and show each pass
            results: Any = [search.run(*items["start 1"], context)]
        else:
            context.progress.stage("Iterated filtering", len(items))
            results = run.map(search, items, context.progress.tick)
    searches = If2Results(problem.layout, begins, results, asked.earlier)

    end = searches.best.theta
    result = compare_candidates(optimum, end, filters)
    best, own = max(result.scores.values(), key=lambda x: x.penalised), result.scores["if2"]
    failures = [*searches.failures(), *behind_warnings(own, best, searches.margin)]
    settings = options.settings | {"starts": len(begins), "starts_at_top": sum(searches.at_top)}
    outcome = conclude(result._replace(failures=()), end, searches.best_trace(), settings, failures)
    return outcome._replace(
        notes=[*outcome.notes, *searches.notes(), *run.notes],
        tables={**outcome.tables, "starts": searches.ends(), "traces": searches.traces()},
    )


def behind_warnings(own: LoglikEstimate, best: LoglikEstimate, margin: float) -> list[str]:
    """Say so if IF2's end is clearly below another point."""
    if not clearly_above(best, own, margin) or own.loglik == -math.inf:
        return []
    return [
        f"IF2 did not converge: it ended {best.penalised - own.penalised:.1f} log-likelihood "
        "units below another point. Go on with "
        f"{phrase('starts=this_fit', 'more --iterations')}, or use another "
        f"{option_name('rw_sd')} or {spell(method='auto')}."
    ]


class If2Options(NamedTuple):
    """IF2's options but for `starts` and `folder`, checked."""

    particles: int
    iterations: int
    sizes: dict[str, float]
    cooling: float
    cooling_type: str
    initial_values: Sequence[str]
    replicates: int
    proposal: Proposal | None
    blocks: bool | None

    @property
    def settings(self) -> dict[str, Any]:
        """What a fit records of them."""
        cooled = {"cooling": self.cooling, "cooling_type": self.cooling_type}
        return {
            "iterations": self.iterations,
            **cooled,
            "initial_values": tuple(self.initial_values),
        }

    @property
    def identity(self) -> tuple[Any, ...]:
        """What a folder records of them."""
        proposal = self.proposal.name if self.proposal else "auto"
        return self.settings, self.sizes, self.particles, self.replicates, proposal, self.blocks


def if2_options(
    problem: Problem,
    particles: Any,
    iterations: Any,
    rw_sd: Any,
    cooling: Any,
    cooling_type: Any,
    initial_values: Any,
    replicates: Any,
    proposal: Any,
    blocks: Any,
) -> If2Options:
    """Check them, as `fit_if2` names them."""
    particles = whole_number("particles", particles, 2)
    iterations = whole_number("iterations", iterations)
    replicates = whole_number("replicates", replicates, 2)
    if positive_number("cooling", cooling) > 1:
        raise OptionError(
            f"{option_name('cooling')} is the share of the steps left at the end: at most 1, not "
            f"{cooling}."
        )
    one_of("cooling_type", cooling_type, ("geometric", "hyperbolic"))
    named = asked_proposal(proposal, blocks, problem.dynamics)
    entries = problem.layout.entries
    sizes = _step_sizes(rw_sd, list(entries))
    if initial_values is None:
        initial_values = problem.initial_values()
    initial_values = [
        one_of("initial_values", x, entries) for x in np.atleast_1d(initial_values).tolist()
    ]
    return If2Options(
        particles,
        iterations,
        sizes,
        cooling,
        cooling_type,
        initial_values,
        replicates,
        named,
        blocks,
    )


def _step_sizes(rw_sd: float | Mapping[str, float] | None, names: list[str]) -> dict[str, float]:
    if rw_sd is None:
        return {}
    sizes = dict(rw_sd) if isinstance(rw_sd, Mapping) else dict.fromkeys(names, rw_sd)
    for name, size in sizes.items():
        if name not in names:
            raise OptionError(
                f"{option_name('rw_sd')} names {name!r}, which is not estimated. "
                f"{suggest(name, names)}"
            )
        if not is_number(size) or not 0 <= size < math.inf:
            raise OptionError(
                f"{option_name('rw_sd')} for {name} must be a number, 0 or more, not {size!r}."
            )
    return sizes


register(
    Method(
        "if2",
        fit_if2,
        engine_of_particle_fit,
        particles=True,
        approximate=True,
        averages_curves=False,
    )
)
