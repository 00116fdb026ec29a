"""Which proposal gives the log-likelihood less variance for the time."""

import math
from typing import Any

import numpy as np

from ..._typing import Floats
from ...errors import OptionError, phrase, spell
from ...models.dynamics import Dynamics
from ...options import one_of, true_or_false
from ...simulation.inputs import Plan
from .filter import BLOCKS, BOOTSTRAP, GUIDED, PROPOSALS, ParticleFilter, Proposal
from .replicates import FAILED, logmeanexp
from .work import filter_work

_PILOT = 64  # particles; many small filters tell a variance better than a few large ones
_ROUNDS = (8, 16, 32, 64, 128)  # the filters of each kind so far
_STEADY, _HOPELESS, _GROWTH = 0.1, math.log(100), 4  # a variance, a lead, and a factor on the size
_CLEAR = 2.5  # standard errors
_MOST_WORK = 2e8  # of the pilots, after which no round begins
_EXACT = 1e-12  # a variance that is only rounding


def named_proposal(name: Any, has_moments: bool) -> Proposal | None:
    """Return the proposal that a user names, or None for "auto"."""
    if one_of("proposal", name, (*PROPOSALS, "auto")) == GUIDED.name and not has_moments:
        raise OptionError(
            f"{spell(proposal='guided')} is derived from a model's equations, and a Markov "
            "model's step is code. Nor can it steer a random walk that moves no mean. Use "
            f"{spell(proposal='bootstrap')}, or state a Markov model with "
            f"{phrase('se.Equations', 'equations')}."
        )
    return PROPOSALS.get(name)


def asked_proposal(name: Any, blocks: Any, dynamics: Dynamics) -> Proposal | None:
    """Return the filter that `proposal=` and `blocks=` ask for, or None if it is left open."""
    named = named_proposal(name, dynamics.has_moments)
    if blocks is None or not true_or_false("blocks", blocks):
        return named
    if not dynamics.groups:
        reason = (
            f"is for groups that infect each other. Give the model {spell('mixing')}, or drop it"
        )
    elif not dynamics.has_blocks:
        reason = (
            "needs every part of the state to belong to one group, and a shared random walk does "
            "not. Give each group its own, with Each"
        )
    elif named is GUIDED:
        reason = f"moves particles as the model does. Leave out {spell(proposal='guided')}"
    else:
        return BLOCKS
    raise OptionError(f"{spell(blocks=True)} {reason}.")


def better_proposal(
    plan: Plan,
    rng: np.random.Generator,
    particles: int = 1024,
    enough: float = _EXACT,
    *,
    brief: bool = False,
) -> Proposal:
    """Return the proposal with less variance × work, for filters of this size.

    A variance under `enough` is worth no more than that. Small filters of both kinds are run until
    the difference is clear, or for one round if the trial is `brief`. Work is counted and never
    timed, so that a seed gives one answer.
    """
    if not plan.dynamics.has_moments:
        return BOOTSTRAP
    filters, rng = [ParticleFilter(plan, x) for x in (BOOTSTRAP, GUIDED)], rng.spawn(1)[0]
    works = [filter_work(each) for each in filters]
    dearer = math.log(works[1].once(particles) / works[0].once(particles))
    pilot, rounds, logliks = min(_PILOT, particles), iter(_ROUNDS), list[list[float]]()
    while count := next(rounds, 0):
        while len(logliks) < count:
            logliks.append([each.run(pilot, rng).loglik for each in filters])
        errors = _squared_errors(np.array(logliks))
        plain, guided = np.maximum(errors * pilot / particles, enough)
        lead = math.log(plain / guided) - dearer
        if brief:
            break
        if errors[1] > _STEADY and 0 < lead < _HOPELESS and pilot < particles:
            # Along a bent ridge, the guided error does not fall as 1 / particles.
            pilot, rounds, logliks = min(_GROWTH * pilot, particles), iter(_ROUNDS), []
            continue
        spent = count * sum(each.again(pilot) for each in works)
        if abs(lead) > _CLEAR * math.sqrt(4 / count) or spent > _MOST_WORK or plain == enough:
            break
    return GUIDED if lead > 0 else BOOTSTRAP


def _squared_errors(logliks: Floats) -> Floats:
    """Return each column's mean square about the highest likelihood that either vouches for.

    A filter that has lost the counts can be steady, but it is far too low.
    """
    if not np.isfinite(logliks).any():  # only the guided one can hope to get through when larger
        return np.array([math.inf, 1.0])
    bounds = [value - 2 * error for value, error in map(logmeanexp, logliks.T)]
    best = max(*bounds, *(x[np.isfinite(x)].mean() for x in logliks.T if np.isfinite(x).any()))
    errors = np.where(np.isfinite(logliks), logliks - best, FAILED)
    return np.asarray((errors**2).mean(axis=0))
