"""`loglik`: the likelihood of a model whose parameters are all given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import OptionError, checked_options, one_of, warn, whole_number
from ..models.model import Model, require_known
from ..programs.runner import generator
from .moments import TERM, MomentFilter, in_steps
from .particle import pooled, run_filter
from .pfilter import DEFAULT_PARTICLES, failure_warnings, known_plan


@dataclass(frozen=True)
class Loglik:
    """A log-likelihood `value`, its Monte Carlo standard error `se`, and any `warnings`."""

    value: float
    se: float
    warnings: tuple[str, ...] = ()

    def __float__(self) -> float:
        return self.value


@checked_options
def loglik(
    model: Model,
    data: Any,
    *,
    method: str = "particle",
    seed: Any = None,
    particles: int | None = None,
    replicates: int | None = None,
    threads: int | None = None,
) -> Loglik:
    """Compute the log-likelihood of data under a model in which every parameter has a value.

    Args:
        model: The model.
        data: `Data`, or anything that `read` takes.
        method: `"particle"` is the log of the mean likelihood of replicated filters, with a
            jackknife standard error. `"moments"` carries the state's mean and covariance and
            scores each count with a negative binomial: approximate, smooth, and without noise.
        seed: Makes the particle estimate repeatable.
        particles: In each filter; 10,000 by default.
        replicates: The number of filters; 10 by default.
        threads: How many share each filter. The result does not depend on it.
    """
    rng = generator(seed)
    if one_of("method", method, ("particle", "moments")) == "moments":
        if (particles, replicates, threads) != (None, None, None):
            raise OptionError("particles, replicates and threads apply to method='particle' only.")
        plan, notes = known_plan(in_steps(require_known(model, "loglik")), data, "loglik")
        terms = MomentFilter(plan).run(np.empty((0, 1)), strict=True)[TERM]
        return Loglik(float(terms.sum()), 0.0, plan.data.warnings + warn(notes))

    particles = whole_number("particles", DEFAULT_PARTICLES if particles is None else particles)
    replicates = whole_number("replicates", 10 if replicates is None else replicates)
    threads = whole_number("threads", 1 if threads is None else threads)
    plan, notes = known_plan(model, data, "loglik")
    passes = [
        run_filter(plan, particles, rng, threads=threads, states=True, strict=True)
        for _ in range(replicates)
    ]
    value, error = pooled(np.array([each.loglik for each in passes]))
    if value == -np.inf:
        notes += failure_warnings(plan, passes[0], particles, rng)
    return Loglik(value, error, plan.data.warnings + warn(notes))
