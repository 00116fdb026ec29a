"""`smooth`: the hidden process, given all the data."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..compiler.runner import require_room
from ..data.groups import by_group, seen_by
from ..data.table import Data
from ..errors import OptionError, warn
from ..likelihoods.match_data import known_plan
from ..likelihoods.match_groups import as_one, match_groups
from ..models.groups.grouped import ANY, members_of, mixing_of, naming
from ..models.model import Model, dynamics_of
from ..options import checked_options, whole_number
from ..parallel.progress import Progress
from ..parallel.seeds import generator
from ..results.bands import tails
from ..results.fit import Fit
from ..simulation.inputs import Plan
from ..uncertainty.group_parts import about_groups, plain_fits
from .ancestral_paths import PATHS_PER_FILTER, by_blocks, drawn_parts, sample_paths


@checked_options
def smooth(
    fit: Fit | Model,
    data: Any = None,
    *,
    level: float = 0.95,
    draws: int = 200,
    particles: int = 512,
    blocks: bool | None = None,
    seed: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Estimate the hidden compartments and flows, such as infections, given all the counts.

    Each of `draws` particle filters takes its own draw of the parameters, and gives paths by
    tracing its last particles back to the start (Kitagawa 1996). The filters share no ancestors, so
    the bands are as good at the first row as at the last.

    Args:
        fit: The fit of a model. It can also be a model with nothing left to estimate, with `data`.
        data: Only with a model in place of a fit, the counts, as `Data` or as anything that `read`
            takes.
        level: The probability between `lower` and `upper`.
        draws: The number of filters. The Monte Carlo variance falls in inverse proportion.
        particles: The number of particles in each filter. The bias falls in inverse proportion.
        blocks: For groups that mix, whether to use the block particle filter, which copes with many
            groups but is approximate. By default it is used if the fit used it.
        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        progress: Whether to show a progress bar. By default one is shown for long work at a
            terminal or in a notebook.

    Returns:
        A table with the columns `time`, `variable`, `estimate` (the mean), `lower` and `upper`, and
        with groups `group`. A flow is given as its count over the period.
    """
    ends, rng, draws = tails(level), generator(seed), whole_number("draws", draws)
    if isinstance(fit, Model) == (data is None):
        raise OptionError("Call se.smooth(fit), or se.smooth(model, data).")
    particles, tables = whole_number("particles", particles), dict[str, pd.DataFrame]()
    notes: dict[str, list[str]] = {}
    parts: Iterator[tuple[str, Data, list[Model], list[str]]]
    if isinstance(fit, Model):
        plans = _known_plans(fit, data)
        series = [(x.model, x.data) for x, _ in plans.values()]
        parts = ((group, x.data, [x.model] * draws, said) for group, (x, said) in plans.items())
    else:
        parts = ((x, y.data, models, []) for x, y, models in drawn_parts(fit, draws, rng, "smooth"))
        series = [(x.model, x.data) for x in plain_fits(fit).values() if x.model]
    for model, table in series:
        names = len(dynamics_of(model).compartments) + len(dynamics_of(model).flow_names)
        require_room(draws, min(particles, PATHS_PER_FILTER) * len(table) * names, "draws")
    blocks = by_blocks(blocks, fit)
    with Progress(progress) as bar:
        bar.stage("Filtering", draws * len(plans if isinstance(fit, Model) else plain_fits(fit)))
        for owner, table, models, said in parts:
            with naming(owner):
                paths = sample_paths(
                    models, table, particles, rng, bar, reports=False, blocks=blocks
                )
            notes[owner], named = said + paths.notes, {str(x): y for x, y in paths.values.items()}
            own = {group: seen_by(group, named) for group in dynamics_of(models[0]).groups}
            tables |= {x: _bands(y, table, ends) for x, y in (own or {owner: named}).items()}
    warn(about_groups(notes))
    return tables[ANY] if ANY in tables else by_group(tables)


def _known_plans(model: Model, data: Any) -> dict[str, tuple[Plan, list[str]]]:
    """Return the plan and warnings of each group of a panel, or else of the whole."""
    if (groups := match_groups(model, data)) is None:
        return {ANY: known_plan(model, data, "smooth")}
    if mixing_of(model) is not None:
        return {ANY: known_plan(*as_one(*groups), "smooth")}
    plans = {}
    for group, member in members_of(groups[0]).items():
        with naming(group):
            plans[group] = known_plan(member, groups[1].members[group], "smooth")
    return plans


def _bands(paths: Mapping[str, Floats], data: Data, ends: tuple[float, float]) -> pd.DataFrame:
    tables = []
    for name, values in paths.items():
        lower, upper = np.quantile(values, ends, axis=1)
        band = {"estimate": values.mean(axis=1), "lower": lower, "upper": upper}
        tables.append(data.beside_times({"variable": np.full(len(data), name), **band}))
    return pd.concat(tables, ignore_index=True)
