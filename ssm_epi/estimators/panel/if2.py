"""`method="if2"` for a panel: panel iterated filtering (Bretó, Ionides and King 2020).

One swarm of the shared coefficients passes through the groups in turn. In each, it is perturbed
and selected along with that group's own. The other groups' own are not resampled with it, so they
keep their variety however many groups there are. After each pass, what is pooled is drawn towards
the common values that suit the swarms' means, with the spreads that the moment fit found.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._typing import Floats
from ...compiler.runner import require_room
from ...data.groups import in_group
from ...fitting.assembly import Outcome
from ...fitting.panel.linking import Linking, indices
from ...fitting.panel.marginals import Borrowed
from ...fitting.panel.objective import panel_of
from ...fitting.panel.search import group_optima, marginals_at
from ...fitting.problem import Context, Problem, on_problem, problem_of
from ...likelihoods.particle.filter import PROPOSALS, run_filter
from ...models.groups.grouped import pooled_names, shared_names
from ...optimise.objective import Optimum
from ...optimise.penalty import Penalty, Prior
from ...parallel.pieces import Result
from ...parallel.progress import Progress
from ...parallel.run import Run
from ...parallel.seeds import generator
from ...parallel.workers import split_workers
from ...results.fit import amended, details_of
from ...results.grouped_fit import GroupedFit, member_fits
from ...simulation.inputs import make_plan
from ..particle.if2 import If2Options, behind_warnings
from ..particle.if2_searches import If2Results, perturbations
from ..particle.if2_starts import StartSpec, read_starts
from ..particle.iterated_filtering import (
    Perturbations,
    active_periods,
    cooling_schedule,
    open_pass,
    settled,
)
from ..particle.replicated_filter import LoglikEstimate, ReplicatedFilter
from ..series import Request


class Flat:
    """What IF2 moves: each shared coefficient once, and each group's others, as `rho[north]`."""

    def __init__(self, linking: Linking) -> None:
        shared = [x for name, x in linking.common.entries.items() if name not in linking.pooled]
        known, entries, names = {x.name for x in shared}, list(shared), {}
        for group, layout in linking.layouts.items():
            names[group] = [x if x in known else in_group(x, group) for x in layout.entries]
            pairs = zip(names[group], layout.entries.values(), strict=True)
            entries += [x._replace(name=name) for name, x in pairs if name not in known]
        self.layout = linking.common.with_entries(entries)
        self.places = {group: indices(self.layout, own) for group, own in names.items()}
        self.shared = indices(linking.common, [x.name for x in shared])  # their places in c

    def of(self, thetas: Mapping[str, Floats]) -> Floats:
        """Return the vector that has each group's. The last gives the shared coefficients."""
        flat = np.zeros(self.layout.size)
        for group, theta in thetas.items():
            flat[self.places[group]] = theta
        return flat


def read_panel_starts(linking: Linking, problem: Problem, starts: Any) -> StartSpec:
    """Check `starts=`. A plain name of a parameter that is by group stands for every group's."""
    flat = Flat(linking)

    def in_full(row: Any) -> Any:
        if not isinstance(row, Mapping | pd.Series):
            return row
        own = {x: [in_group(x, group) for group in linking.parts] for x in map(str, row.keys())}
        every = {y: row[x] for x, names in own.items() for y in names if y in flat.layout.entries}
        return every | {x: y for x, y in row.items() if not every.keys() & own[str(x)]}

    if isinstance(starts, GroupedFit):
        starts = _as_flat(starts)
    elif isinstance(starts, pd.DataFrame):
        starts = pd.DataFrame([in_full(row) for row in starts.to_dict("records")])
    else:
        starts = [*map(in_full, starts)] if isinstance(starts, list | tuple) else in_full(starts)
    return read_starts(replace(problem, layout=flat.layout), starts)


def _as_flat(fit: GroupedFit) -> GroupedFit:
    """Return an earlier fit with its estimates laid out as IF2's are."""
    found = {x: own for x, y in member_fits(fit).items() if (own := details_of(y).coefficients)}
    if not found:
        return fit
    layouts = {group: each.layout for group, each in found.items()}
    flat = Flat(Linking(layouts, shared_names(fit.model), pooled_names(fit.model)))
    theta = flat.of({group: each.theta for group, each in found.items()})
    coefficients = next(iter(found.values()))._replace(layout=flat.layout, theta=theta)
    tables = details_of(fit).tables if details_of(fit).coefficients else {}
    return amended(fit, coefficients=coefficients, tables=tables)  # type: ignore[return-value]


class PanelSearch:
    """Panel iterated filtering from one start, and replicated filters at its end."""

    def __init__(
        self, optimum: Optimum, options: Mapping[str, If2Options], checked: Mapping[str, Outcome]
    ) -> None:
        self.optimum, self.options, self.panel = optimum, options, panel_of(optimum)
        self.flat, self.optima = Flat(self.panel.linking), group_optima(optimum)
        self._proposals = {group: x.settings["proposal"] for group, x in checked.items()}
        marginals = marginals_at(optimum)
        self._held = {group: marginals.held(group) for group in self.optima}
        linking, size = self.panel.linking, len(optimum.theta)
        self._precision = sparse.csr_array(optimum.penalty.derivatives(optimum.theta)[1])
        # A column for each pooled element of c, which moves it and leaves the groups as they are.
        moves = sparse.lil_array((size, linking.common.size))
        for name in linking.pooled:
            own = indices(linking.common, [name])
            moves[own, own] = 1
            for place in linking.departures(name):
                moves[np.arange(place.start, place.stop), own] = -1
        self._moves = moves.tocsr()[:, indices(linking.common, linking.pooled)]

    def joined(self, flat: Floats) -> Floats:
        """Return the panel's vector, with the common values at which its penalty is least."""
        linking, moves = self.panel.linking, self._moves
        common = self.optimum.theta[: linking.common.size].copy()
        common[self.flat.shared] = flat[: len(self.flat.shared)]
        theta = linking.joined(common, {group: flat[x] for group, x in self.flat.places.items()})
        pull = moves.T @ self.optimum.penalty.derivatives(theta)[0]
        return theta + moves @ np.linalg.solve((moves.T @ self._precision @ moves).toarray(), pull)

    def __call__(self, start: tuple[Floats, bool], rng: np.random.Generator) -> Result:
        """Run as a piece."""
        return self.run(*start, Context(rng))

    def run(self, theta: Floats, far: bool, context: Context) -> Result:
        """Return the `end`, its `score`, and the `trace`."""
        (rng, threads, progress), first = context[:3], next(iter(self.options.values()))
        schedule = cooling_schedule(first.iterations, first.cooling, first.cooling_type)
        progress.stage("Panel iterated filtering", len(schedule))
        require_room(first.particles, len(theta))
        problems = {group: problem_of(x) for group, x in self.optima.items()}
        plans = {group: make_plan(x.model, x.data, x.layout) for group, x in problems.items()}
        steps = {group: self._steps(group, far) for group in plans}
        swarm, means, logliks = (
            np.repeat(theta[:, None], first.particles, axis=1),
            [theta],
            [np.nan],
        )
        for size in schedule:
            common, total, shared = self.joined(means[-1]), 0.0, np.zeros((2, len(theta)))
            for group, places in self.flat.places.items():
                opening, running = (size * x for x in steps[group])
                own = open_pass(swarm[places], opening, self._penalty(group, common), rng)
                plan = replace(plans[group], perturbations=running)
                result = run_filter(plan, first.particles, rng, threads=threads, coefficients=own)
                swarm[places], total = result.coefficients, total + result.loglik
                shared[0, places] += result.coefficients.mean(axis=1)
                shared[1, places] += 1
            means.append(shared[0] / shared[1])  # or the last group would have the most say
            logliks.append(total)
            progress.tick()
        end, trace = settled(replace(problems[group], layout=self.flat.layout), means, logliks)
        score = np.array(self.score(end, context)[1:])
        return {"end": end, "score": score, "trace": trace.to_numpy(dtype=float)}

    def _steps(self, group: str, far: bool) -> Perturbations:
        """Return a group's steps. Shared coefficients step in every group, so by less."""
        optimum, options = self.optima[group], self.options[group]
        problem = problem_of(optimum)
        active = active_periods(problem, options.initial_values)
        opening, running = perturbations(optimum, active, options.sizes, far=far)
        shared, factors = self.panel.linking.parts[group].shared, np.ones(len(optimum.theta))
        factors[np.setdiff1d(shared, indices(problem.layout, options.sizes))] = (
            len(self.optima) ** -0.5
        )
        return Perturbations(factors[:, None] * opening, factors * running)

    def _penalty(self, group: str, theta: Floats) -> Penalty:
        """Return a group's penalty, with an equal part of that on the shared coefficients."""
        part, whole, parts = self.panel.linking.parts[group], self.optimum.penalty, len(self.optima)
        mean, precision = theta[part.common], self._held[group].precision.copy()
        shared = np.isin(part.linked, part.shared)
        places = part.common[shared]
        mean[shared] = whole.centre[places]
        precision[np.ix_(shared, shared)] = self._common_precision[np.ix_(places, places)] / parts
        penalty = Borrowed(part.linked, mean, precision).added_to(self.panel.groups[group]).penalty
        priors = tuple(
            Prior(int(part.linked[shared][places == index][0]), functools.partial(_part, f, parts))
            for index, f in whole.priors
            if index in places
        )
        return replace(penalty, priors=penalty.priors + priors)

    @functools.cached_property
    def _common_precision(self) -> Floats:
        size, plain = self.panel.linking.common.size, replace(self.optimum.penalty, priors=())
        return np.asarray(
            sparse.csr_array(plain.derivatives(self.optimum.theta)[1])[:size, :size].toarray()
        )

    def score(self, flat: Floats, context: Context) -> LoglikEstimate:
        """Score a vector by each group's replicated filters."""
        theta, each = self.joined(flat), []
        penalty = float(self.optimum.penalty.log_density(theta[:, None])[0])
        for group, own in self.panel.local(theta).items():
            options, proposal = self.options[group], PROPOSALS[self._proposals[group]]
            sizes = options.particles, options.replicates
            quiet = context._replace(progress=Progress(False))
            each.append(ReplicatedFilter(self.optima[group], quiet, *sizes, proposal).score(own))
            penalty += float(self.panel.groups[group].penalty.log_density(own[:, None])[0])
        loglik, error = math.fsum(x.loglik for x in each), math.hypot(*(x.se for x in each))
        variance, failed = sum(x.variance for x in each), max(x.failed for x in each)
        return LoglikEstimate(flat, loglik, error, loglik + penalty, variance, failed)

    def starts(self, asked: StartSpec, rng: np.random.Generator) -> tuple[list[Floats], list[bool]]:
        """Return each start, and whether it may be far from the top."""
        if asked.scattered > 1:
            each = {group: asked.vectors(x, rng)[0] for group, x in self.optima.items()}
            begins = [{x: y[i] for x, y in each.items()} for i in range(asked.scattered)]
            return [self.flat.of(x) for x in begins], [True] * asked.scattered
        first = next(iter(self.optima.values()))
        first = on_problem(first, replace(problem_of(first), layout=self.flat.layout))
        return asked.vectors(
            first._replace(derivatives=first.derivatives._replace(theta=self.top)), rng
        )

    @property
    def top(self) -> Floats:
        """The maximum that was found without IF2."""
        return self.flat.of(self.panel.local(self.optimum.theta))


def _part(log_density: Any, parts: int, values: Floats) -> Floats:
    return np.asarray(log_density(values) / parts)


class Iterated(NamedTuple):
    """Where the best search ended, as a vector of the panel's, and what to record of it."""

    theta: Floats
    failures: list[str]
    notes: list[str]
    details: dict[str, Any]


def by_if2(search: PanelSearch, asked: StartSpec, request: Request, progress: Progress) -> Iterated:
    """Run every search. Several, or those that a folder keeps, are spread over the workers."""
    first, panel = next(iter(search.options.values())), search.panel
    rng, folder = generator(request.seed).spawn(1)[0], request.options.get("folder")
    identity = {
        "the kind of run": "if2",
        "the model": {group: panel.problem(group).model for group in panel.groups},
        "the data": {group: panel.problem(group).data for group in panel.groups},
        "the starts": asked[:3],
        "the options": {group: x.identity for group, x in search.options.items()},
    }
    with Run(request.workers, rng.spawn(1)[0], folder, identity) as run:
        begins, far = search.starts(asked, rng)
        items = {f"start {i}": each for i, each in enumerate(zip(begins, far, strict=True), 1)}
        context = Context(rng, split_workers(request.workers)[0], progress)
        if len(items) == 1 and folder is None:  # so it can use threads, and show each pass
            results: Any = [search.run(*items["start 1"], context)]
        else:
            progress.stage("Panel iterated filtering", len(items))
            results = run.map(search, items, progress.tick)
    searches = If2Results(search.flat.layout, begins, results, asked.earlier)
    # The best search's own score was picked for being high.
    own, other = (search.score(x, context) for x in (searches.best.theta, search.top))
    failures = [*searches.failures(), *behind_warnings(own, other, searches.margin)]
    details = {
        "settings": first.settings | {"starts": len(begins), "starts_at_top": sum(searches.at_top)},
        "tables": {"starts": searches.ends(), "traces": searches.traces()},
        "traces": searches.best_trace(),
    }
    notes = [*searches.notes(), *run.notes]
    return Iterated(search.joined(searches.best.theta), failures, notes, details)
