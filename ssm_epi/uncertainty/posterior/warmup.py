"""Running several chains: their starts, their warm-up, and the number of particles."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ...errors import ModelError, listing
from ...likelihoods.particle.choice import better_proposal
from ...likelihoods.particle.filter import Proposal as FilterProposal
from ...likelihoods.particle.replicates import FEWEST_PARTICLES, loglik_variance, particles_for
from ...optimise.fisher_scoring import spread_factor
from ...parallel.pieces import Failure
from ...parallel.progress import Progress
from ...parallel.run import Run, commonest_reason
from ...parallel.seeds import named_generator
from ..fitted_objective import FittedObjective
from .pmmh import Proposal, Sampler, Segment, Target

_SEGMENT = 100  # steps of a chain in one piece
_MOST = 20_000  # particles
_GROWTH = 4  # in one stage: the variance falls as 1 / particles only once it is small
# About 1 is best if it is the same everywhere (Doucet, Pitt, Deligiannidis and Kohn 2015). It is
# not, and chains stick where it is highest.
_TARGET_VARIANCE = 0.7
_PILOT_POINTS, _PILOT_FILTERS = 10, 4


class SampleSizes(NamedTuple):
    """How much to sample."""

    draws: int
    warmup: int
    chains: int
    particles: int | None  # None to choose them


class Sample(NamedTuple):
    """The chains after their warm-up."""

    thetas: Floats  # [coefficient, chain, draw]
    logliks: Floats  # [chain, draw]
    settings: dict[str, Any]


def run_chains(
    rebuilt: FittedObjective,
    sizes: SampleSizes,
    noisy: bool,
    run: Run,
    bar: Progress,
    named: FilterProposal | None = None,
    group: str = "",
) -> Sample:
    """Run all chains a segment at a time, so that they share what the warm-up learns."""
    rng, settings = named_generator(run.key, f"tuning{group}"), dict[str, Any]()
    target = Target(rebuilt, (sizes.particles or FEWEST_PARTICLES) if noisy else None)
    if noisy:
        size, plans = sizes.particles or FEWEST_PARTICLES, rebuilt.plans(rebuilt.optimum.theta)
        enough = _TARGET_VARIANCE / len(plans)
        chosen = tuple(named or better_proposal(x, rng, size, enough=enough) for x in plans)
        target = target._replace(proposals=chosen)
        settings["proposal"] = listing(dict.fromkeys(each.name for each in chosen))

    def tune(points: Floats) -> Target:
        if not noisy:
            return target
        tuned, variance = _tuned(target, points, rng, held=sizes.particles is not None)
        settings.update(particles=tuned.particles, loglik_variance=variance)
        return tuned

    def advance(phase: str, begin: int, total: int) -> Any:
        end = min(begin + _SEGMENT, total)
        items = {
            f"chain {i} {phase} {begin + 1} to {end}": Segment(*each, proposal, end - begin)
            for i, each in enumerate(states, 1)
        }
        done: Any = run.map(Sampler(target), items, bar.tick)
        if any(isinstance(each, Failure) for each in done):
            raise ModelError(f"A chain failed. {commonest_reason(done)}")
        states[:] = [(each["thetas"][:, -1], each["logliks"][-1]) for each in done]
        return {part: np.stack([each[part] for each in done], axis=-2) for part in done[0]}

    warming, drawing = range(0, sizes.warmup, _SEGMENT), range(0, sizes.draws, _SEGMENT)
    bar.stage("Sampling", sizes.chains * (len(warming) + len(drawing)))
    theta, factor = rebuilt.optimum.theta, spread_factor(rebuilt.optimum)
    first = proposal = Proposal(theta, factor, np.array([min(1, 3 / math.sqrt(len(theta))), 1]))
    target = tune(theta[:, None])
    states = [_start(target, first, rng) for _ in range(sizes.chains)]
    rounds = []
    for begin in warming:
        rounds.append(advance("warm-up", begin, sizes.warmup))
        recent = _joined(rounds[len(rounds) // 3 :], "thetas").reshape(len(theta), -1)
        if rounds[-1]["logliks"].size > 20:
            rates = rounds[-1]["accepted"].sum(0) / np.maximum(rounds[-1]["tried"].sum(0), 1)
            proposal = proposal.adapted(first, recent, rates, noisy=noisy)
        if begin == warming[(len(warming) - 1) // 2] != warming[-1]:
            target = tune(recent)
    rounds = [advance("draws", begin, sizes.draws) for begin in drawing]
    accepted = _joined(rounds, "accepted").sum()
    settings["acceptance"] = float(accepted / (sizes.draws * sizes.chains))
    return Sample(_joined(rounds, "thetas"), _joined(rounds, "logliks"), settings)


def _joined(rounds: list[Any], part: str) -> Floats:
    return np.concatenate([each[part] for each in rounds], axis=-1)


def _tuned(
    target: Target, points: Floats, rng: np.random.Generator, *, held: bool
) -> tuple[Target, float]:
    """Choose the particles from the log-likelihood's variance at points [coefficient, point]."""
    chosen = points[:, rng.integers(points.shape[1], size=_PILOT_POINTS)].T
    for tries_left in range(5, -1, -1):
        assert target.particles is not None
        logliks = np.array([[target.loglik(x, rng) for _ in range(_PILOT_FILTERS)] for x in chosen])
        variance, most = loglik_variance(logliks), min(_GROWTH * target.particles, _MOST)
        wanted = particles_for(_TARGET_VARIANCE, variance, target.particles, 0, most)
        if held or not tries_left or 0.5 < wanted / target.particles < 1.3:
            break
        target = target._replace(particles=wanted)
    return target, variance


def _start(target: Target, guess: Proposal, rng: np.random.Generator) -> tuple[Floats, float]:
    """Return a start, spread wider than the posterior should be, and its log-likelihood."""
    size = len(guess.centre)
    lowest = target.loglik(guess.centre, rng) + target.log_prior(guess.centre) - 10 - 2 * size
    for spread in min(1.5, 1 + 3 / size) * 0.8 ** np.arange(30):
        theta = guess.centre + spread * guess.factor @ rng.standard_normal(size)
        loglik = target.loglik(theta, rng)
        if loglik + target.log_prior(theta) > lowest:
            return theta, loglik
    raise ModelError(
        "The likelihood is zero around the estimate, so no chain can start. See the fit's "
        "warnings, or use more particles."
    )
