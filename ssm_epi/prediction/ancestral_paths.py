"""Hidden paths given all the data, from many small filters that share nothing.

One filter's particles all descend from a few early ancestors, however many there are. Separate
filters do not, and each can take its own draw of the parameters.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..compiler.runner import require_room
from ..data.table import Data
from ..errors import ModelError, OptionError, phrase, spell
from ..likelihoods.particle.choice import asked_proposal, better_proposal
from ..likelihoods.particle.filter import FilterStep, ParticleFilter, Proposal, trace_back
from ..models.groups.grouped import Grouped, mixing_of
from ..models.model import Model, dynamics_of
from ..options import true_or_false
from ..parallel.progress import Progress
from ..parallel.seeds import generator
from ..results.fit import Fit, details_of
from ..results.provenance import Draws
from ..simulation.inputs import make_plan
from ..uncertainty.fitted_objective import has_posterior_draws
from ..uncertainty.group_parts import linked_names, plain_fits, used_blocks
from .draw_correction import corrected_draws

PATHS_PER_FILTER = 25
MODEL_NUMBERS = 200  # about the memory that one drawn model takes
_BY_BLOCKS = (
    "The hidden states come from block filters, so they are approximate: each group's is set by "
    "its own counts, and what ties it to the others' is lost."
)


class Paths(NamedTuple):
    """What many filters gave."""

    values: dict[Hashable, Floats]  # [row, path]; each filter's paths are neighbours
    filters: list[int]  # the places of those that could produce the data
    notes: list[str]


def drawn_parts(
    fit: Fit, count: int, rng: np.random.Generator, verb: str
) -> Iterator[tuple[str, Fit, list[Model]]]:
    """Yield each of the `plain_fits` with its drawn models. A place in all lists is one joint draw.

    Groups that share or pool take the same columns of their draws. Separate fits must not, since
    each made its draws from the same normal numbers.
    """
    key = int(rng.integers(2**63)) if linked_names(fit) else None
    for group, part in plain_fits(fit).items():
        yield group, part, drawn_models(part, count, rng if key is None else generator(key), verb)


def drawn_models(fit: Fit, count: int, rng: np.random.Generator, verb: str) -> list[Model]:
    """Return a plain fit's model at draws of its parameters."""
    layout, _, thetas = draws = require_draws(fit, verb)
    assert fit.model is not None
    order = rng.permutation(thetas.shape[1])[:count]
    if np.isnan(thetas := thetas[:, order]).any():
        raise ModelError(f"{verb} needs draws of the parameters, and some are NaN. Fit again.")
    if not has_posterior_draws(fit):
        thetas = corrected_draws(fit.model, fit.data, draws._replace(thetas=thetas))
    return [layout.fill(fit.model, thetas[:, each % len(order)]) for each in range(count)]


def by_blocks(blocks: Any, source: Any) -> bool:
    """Settle the option `blocks` for a fit or a model. A panel's filters are exact either way."""
    model = source.model if isinstance(source, Fit) else source
    if blocks is None:
        return isinstance(source, Fit) and used_blocks(source)
    panel = isinstance(model, Grouped) and mixing_of(model) is None
    return true_or_false("blocks", blocks) and not panel


def require_draws(fit: Any, verb: str) -> Draws:
    """Return the draws of a plain fit, if it is one of a model."""
    if not isinstance(fit, Fit):
        raise OptionError(f"{verb} takes the result of se.fit, not {type(fit).__name__}.")
    if fit.model is None or (draws := details_of(fit).draws) is None:
        raise ModelError(
            f"{verb} needs a model of the hidden process, and {spell(method=fit.method)} has none. "
            f"Fit {phrase('se.renewal(...) or se.sir(...)', 'a renewal or sir model')} instead."
        )
    return draws


def sample_paths(
    models: Sequence[Model],
    data: Data,
    particles: int,
    rng: np.random.Generator,
    bar: Progress,
    *,
    reports: bool,
    first_row: int = 0,
    blocks: bool = False,
) -> Paths:
    """Return paths from `first_row` on, and a warning if many filters failed.

    They are of the reports, or else of the compartments and flows.
    """
    require_room(
        particles, (len(data) - first_row) * (len(dynamics_of(models[0]).compartments) + 2)
    )
    kept, history = {}, list[FilterStep]()

    def keep(now: FilterStep) -> None:
        if now.period >= first_row:
            history.append(now._replace(reports=now.reports.copy(), parents=now.parents.copy()))

    proposal = asked_proposal("auto", blocks, dynamics_of(models[0]))
    proposal = proposal or better_proposal(make_plan(models[0], data), rng, particles)
    for place, model in enumerate(models):
        history.clear()
        if not place or model is not models[place - 1]:
            plan = make_plan(model, data)
            ready = ParticleFilter(plan, proposal, reports=reports, history=not reports)
        if np.isfinite(ready.run(particles, rng, watch=keep).loglik):
            last = rng.permutation(particles)[:PATHS_PER_FILTER]
            kept[place] = trace_back(history, "reports", last)
        bar.tick()
    notes = filter_notes(len(kept), len(models), particles, proposal)
    values = np.concatenate(list(kept.values()), axis=2)
    return Paths(dict(zip(history[0].names, values, strict=True)), list(kept), notes)


def filter_notes(passed: int, filters: int, particles: int, proposal: Proposal) -> list[str]:
    """Say if filters were approximate, or if few `passed`. That none did is an error."""
    if not passed:
        raise ModelError(
            f"None of {filters} filters of {particles:,} particles could produce the data. "
            "Use more particles, a model with more noise, or imports."
        )
    notes = [_BY_BLOCKS] * proposal.by_blocks
    if passed < filters / 2:
        notes.append(
            f"Only {passed} of {filters} filters could produce the data, so the ranges are "
            "rough. Use more particles."
        )
    return notes
