"""`loglik`: the likelihood of a model whose parameters are all given."""

import functools
from typing import Any

import numpy as np

from ..errors import warn
from ..methods import function_of
from ..models.groups.grouped import mixing_of
from ..models.model import Model, require_model
from ..options import check_limits, whole_number
from ..parallel.seeds import generator
from .match_data import known_plan
from .match_groups import as_one, match_groups
from .panel import panel_loglik, require_one_worker
from .particle.blocks import APPROXIMATE
from .particle.choice import asked_proposal, better_proposal
from .particle.filter import ParticleFilter
from .particle.pfilter import DEFAULT_PARTICLES, failure_warnings
from .particle.replicates import pooled_loglik
from .result import Loglik


def loglik(
    model: Model,
    data: Any,
    *,
    method: str = "particle",
    seed: Any = None,
    workers: Any = 1,
    **options: Any,
) -> Loglik:
    """Compute the log-likelihood of data under a model in which every parameter has a value.

    Args:
        model: The model.
        data: `Data`, or anything that `read` takes.
        method: `"particle"` is the log of the mean likelihood of replicated filters, with a
            jackknife standard error. `"moments"` carries the state's mean and covariance and
            scores each count with a negative binomial: approximate, smooth, and without noise.
            `"trajectory"` scores the reports about the deterministic path. `"tau_leap"`,
            `"diffusion"` and `"exact"` are the direct likelihoods of exact states (Luu 3).
        seed: Makes a Monte Carlo estimate repeatable.
        workers: For a panel, whose log-likelihood is the sum of its groups': a number of processes,
            an executor, a Dask `Client` or a scheduler's address. The result does not depend on it.
        **options: The method's own.

            - `particles`, `replicates`, `threads`, `proposal` (`"particle"`): the size of each
              filter (10,000), the number of filters (10), how many threads share each, and
              `"bootstrap"`, `"guided"` or `"auto"`, as in `pfilter`.
            - `blocks` (`"particle"`): the approximate block filter, as in `pfilter`.
            - `steps`, `paths`, `guided` (`"tau_leap"`, `"diffusion"`): the steps from row to row
              (1, or `"auto"`); with more than one, the paths that are drawn, and whether they are
              steered towards the next row.
    """
    check_limits(options)
    others = {"particle": _by_particles}
    function = function_of("loglik", method, "loglik", options, ["seed", "workers"], others)
    if (groups := match_groups(model, data)) and mixing_of(model) is None:
        options.pop("blocks", None)  # a filter for each group is that, and exact
        return panel_loglik(
            functools.partial(function, **options), *groups, generator(seed), workers
        )
    require_one_worker(workers)
    if groups:
        model, data = as_one(*groups)
    return function(require_model(model), data, generator(seed), **options)


def _by_particles(
    model: Model,
    data: Any,
    rng: np.random.Generator,
    *,
    particles: int = DEFAULT_PARTICLES,
    replicates: int = 10,
    threads: int = 1,
    proposal: str = "bootstrap",
    blocks: bool = False,
) -> Loglik:
    particles, threads = whole_number("particles", particles), whole_number("threads", threads)
    plan, notes = known_plan(model, data, "loglik")
    replicates = whole_number("replicates", replicates)
    chosen = asked_proposal(proposal, blocks, plan.dynamics)
    chosen = chosen or better_proposal(plan, rng, particles * replicates)  # they share one guide
    # With all compartments in the state, all rates are checked.
    ready = ParticleFilter(plan, chosen, states=True)
    passes = [
        ready.run(particles, rng, threads=threads, strict=True, filtered=False)
        for _ in range(replicates)
    ]
    value, error = pooled_loglik(np.array([each.block_logliks for each in passes]))
    if value == -np.inf:
        notes += failure_warnings(plan, passes[0], particles, rng, chosen)
    said = plan.data.warnings + warn(notes) + (APPROXIMATE,) * chosen.by_blocks
    return Loglik(value, error, said)
