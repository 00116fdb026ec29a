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
        model: A model with nothing left to estimate, such as the `model` of a fit.
        data: The counts, as `Data` or as anything that `read` takes.
        method: How the likelihood is computed.

            - `"particle"` is the log of the mean likelihood of several particle filters, with a
              jackknife standard error.
            - `"moments"` tracks the mean and covariance of the hidden state, and scores each count
              with a negative binomial. It is approximate, but smooth and free of Monte Carlo noise.
            - `"trajectory"` scores the reports about the model's deterministic path.
            - `"tau_leap"`, `"diffusion"` and `"exact"` are likelihoods of states that are observed
              exactly (Luu, Susko and Ho 2024, section 3).

        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        workers: For a panel (groups that do not mix), where the groups' likelihoods are computed
            before they are summed. It is a number of processes, an executor, a Dask `Client` or the
            address of a Dask scheduler. The result does not depend on it.
        **options: The options of the chosen method. Each is listed with the methods that take it.

            - `particles` (`"particle"`): The number of particles in each filter, by default 10,000.
            - `replicates` (`"particle"`): The number of filters, by default 10.
            - `threads` (`"particle"`): How many threads share each filter, by default 1.
            - `proposal` (`"particle"`): `"bootstrap"` (the default), `"guided"` or `"auto"`, as in
              `pfilter`.
            - `blocks` (`"particle"`): True uses the approximate block filter, as in `pfilter`.
            - `steps` (`"tau_leap"`, `"diffusion"`): The number of steps from one row to the next,
              by default 1. `"auto"` chooses it for each interval.
            - `paths` (`"tau_leap"`, `"diffusion"`): With more than one step, how many paths are
              simulated between two rows. The default is from 32 to 1,000, by the work involved.
            - `guided` (`"tau_leap"`, `"diffusion"`): Whether those paths are steered towards the
              next row, as they are by default.

    Returns:
        A `Loglik`, with the `value` and its Monte Carlo standard error `se`.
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
