"""A start for groups that mix, from a search of each by itself."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ...data.groups import GroupedData, in_group
from ...errors import EpiError
from ...fitting.problem import Context, Problem, pose, problem_of
from ...fitting.search import find_optimum
from ...likelihoods.particle.filter import BOOTSTRAP
from ...models.dynamics import group_of
from ...models.groups.grouped import Grouped, members_of, mixing_of, shared_names
from ...models.groups.joint import among_its_like
from ...parallel.progress import Progress
from ..particle.replicated_filter import ReplicatedFilter
from ..particle.select_estimate import best_rival

_PARTICLES = 1024


def separate_estimates(
    model: Grouped,
    data: GroupedData,
    joint: Problem,
    progress: Progress,
    rng: np.random.Generator | None,
) -> Mapping[str, float]:
    """Return the constants that each group's counts give, were all other groups just like it.

    A shared one is the median of those. No scatter would put every group on its own highest hill
    at once, but that is a danger only if the groups have rates of their own. With `rng`, particles
    choose among a group's hills, as in a plain fit.
    """
    mixing, found = mixing_of(model), defaultdict(list)
    assert mixing is not None
    running = set(joint.dynamics.step_names())
    if not any(group_of(x.name) and x.name in running for x in joint.layout.constants):
        return {}
    progress.stage("Searching each group", len(model.groups))
    for group, member in members_of(model).items():
        try:
            alone = pose(among_its_like(member, mixing.loc[group].sum()), data.members[group])
            optimum = find_optimum(alone, None, Progress(False))
        except EpiError:  # as when it has no counts, or no seed: the joint search has other starts
            continue
        finally:
            progress.tick()
        if rng is not None:
            filters = ReplicatedFilter(optimum, Context(rng), _PARTICLES, 1, BOOTSTRAP)
            optimum = best_rival(optimum, filters)
        for entry in problem_of(optimum).layout.constants:
            name = entry.name if entry.name in shared_names(model) else in_group(entry.name, group)
            found[name].append(entry.link.natural(optimum.theta[entry.first]))
    return {name: float(np.median(values)) for name, values in found.items()}
