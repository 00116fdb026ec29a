"""The hidden state at the last row, from a particle filter for each draw of the parameters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Indices
from ..compiler.graph import Node
from ..data.table import Data
from ..likelihoods.particle.choice import asked_proposal
from ..likelihoods.particle.filter import (
    BOOTSTRAP,
    GUIDED,
    FilterStep,
    ParticleFilter,
    Proposal,
    trace_back,
)
from ..models.dynamics import Dynamics
from ..models.model import Model, altered, dynamics_of, with_values
from ..parallel.progress import Progress
from ..simulation.inputs import make_plan
from .ancestral_paths import filter_notes

_LAST_ROWS, _LEAST_ESS = 10, 0.05  # a filter with a smaller share in those has lost the counts


class States(NamedTuple):
    """A state for each path. The paths of one draw are neighbours."""

    values: dict[Node, Floats]
    draws: Indices  # each path's place among the models
    notes: list[str]


def longest_lags(models: list[Model]) -> dict[str, float]:
    """Return the largest draw of each parameter of a generation interval or a delay."""
    names = (x for lags in dynamics_of(models[0]).intervals() for x in lags.names)
    constants = [x for x in names if isinstance(models[0].params[x], float)]
    return {x: max(float(each.params[x]) for each in models) for x in constants}  # type: ignore[arg-type]


def filtered_states(
    models: list[Model],
    data: Data,
    rows: int,
    sizes: tuple[int, int],
    rng: np.random.Generator,
    bar: Progress,
    blocks: bool,
) -> States:
    """Filter the first `rows`. `sizes` are the particles of a filter, and the paths that it gives.

    Filters are guided from the first that loses the counts. One that fails is stood in for by
    another, so that all groups' draws stay abreast.
    """
    dynamics, (particles, paths) = dynamics_of(models[0]), sizes
    grid = make_plan(with_values(models[0], longest_lags(models)), data).dynamics  # one for all
    proposal, kept = asked_proposal("auto", blocks, dynamics) or BOOTSTRAP, {}
    for place, model in enumerate(models):
        state, steady = _filtered(model, grid, data, rows, proposal, sizes, rng)
        if not steady and proposal is BOOTSTRAP and dynamics.has_moments:
            proposal = GUIDED
            state = _filtered(model, grid, data, rows, proposal, sizes, rng)[0] or state
        if state:
            kept[place] = state
        bar.tick()
    notes = filter_notes(len(kept), len(models), particles, proposal)
    places = stand_ins(list(kept), len(models), rng)
    names = set.intersection(*map(set, kept.values()))
    values = {x: np.concatenate([kept[place][x] for place in places]) for x in names}
    return States(values, np.repeat(places, paths), notes)


def stand_ins(passed: list[int], draws: int, rng: np.random.Generator) -> Indices:
    """Return each draw's own place if its filter `passed`, or else that of one which did."""
    places = rng.choice(passed, draws)
    places[passed] = passed
    return places


def _filtered(
    model: Model,
    grid: Dynamics,
    data: Data,
    rows: int,
    proposal: Proposal,
    sizes: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[dict[Node, Floats], bool]:
    """Return one filter's states, if it got through, and whether it kept to the last counts."""
    plan, (particles, paths), found = make_plan(model, data), sizes, dict[Node, Floats]()
    ready = ParticleFilter(
        replace(plan, model=altered(plan.model, dynamics=grid)), proposal, states=True
    )
    chosen = np.resize(rng.permutation(particles), paths)

    def keep(now: FilterStep) -> None:
        if now.period == rows - 1:
            states = trace_back([now], "state", chosen)[:, 0]
            found.update(zip(ready.programs.period.state, states, strict=True))

    run = ready.run(particles, rng, filtered=False, watch=keep)
    if not np.isfinite(run.terms[:rows].sum()):
        return {}, False
    return found, bool(run.ess[:rows][-_LAST_ROWS:].min() >= _LEAST_ESS * particles)
