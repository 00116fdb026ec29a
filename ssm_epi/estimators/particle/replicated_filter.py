"""Replicated particle filters, by which candidate estimates are compared."""

import copy
import functools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...errors import FLAGS, spell
from ...fitting.curves.model_average import CurveAverage
from ...fitting.problem import Context, Problem, problem_of
from ...kernels.opcodes import Op
from ...likelihoods.particle.blocks import APPROXIMATE
from ...likelihoods.particle.choice import better_proposal
from ...likelihoods.particle.filter import (
    BLOCKS,
    BOOTSTRAP,
    FilterRun,
    FilterStep,
    ParticleFilter,
    Proposal,
)
from ...likelihoods.particle.pfilter import failure_warnings
from ...likelihoods.particle.replicates import (
    FEWEST_PARTICLES,
    loglik_variance,
    logmeanexp,
    particles_for,
    pooled_loglik,
)
from ...likelihoods.particle.work import filter_work
from ...likelihoods.predictions import Drawn
from ...optimise.objective import Optimum
from ...optimise.penalty import Penalty
from ...parallel.signals import signals_deferred
from ...simulation.inputs import Plan, make_plan

# Effort is counted in draws and never in seconds, so that a seed gives one answer everywhere.
# A core makes about 1e8 a second.
_DRAWS_PER_FILTER = 8e6
_PILOT, _MOST = 512, 16_384  # particles
_TARGET_VARIANCE = 0.05  # so that five filters have the standard error 0.1
_TOO_NOISY, _EXTRA_EFFORT = 2.0, 4  # a variance at the usual effort, and the factor it earns
# The climb on the particle likelihood: its draws for each coefficient, the variance that it wants
# of one filter, and the fewest filters that those draws must pay for.
_DRAWS_PER_COEFFICIENT, _PROBE_VARIANCE, _FEWEST_PROBES = 8e8, 2.0, 140
_NEAR = 0.5  # log-likelihood units
_ENOUGH_DRAWS = 2048  # of each report, for the ends of its 95% range
# Rough costs in draws: of a report, of a user's own step, and of exact events per count and row.
_REPORT, _OWN_STEP, _PER_COUNT, _PER_ROW = 2, 8.0, 3, 10
_HISTORY_PER_DRAW = 16  # values of a history that are summed for the cost of one draw


class LoglikEstimate(NamedTuple):
    """A candidate's particle log-likelihood."""

    theta: Floats
    loglik: float
    se: float
    penalised: float
    variance: float  # of a single filter
    failed: float = 0.0  # the share of filters in which no particle could produce some count


class ReplicatedFilter:
    """Scores vectors with a proposal and a size that suit the problem, unless those are given.

    If it `may_block`, groups whose joint filter is too noisy are filtered by blocks.
    """

    def __init__(
        self,
        optimum: Optimum,
        context: Context,
        particles: int | None,
        replicates: int,
        proposal: Proposal | None,
        *,
        may_block: bool = False,
    ) -> None:
        self.problem, self.context, self.replicates = problem_of(optimum), context, replicates
        self.penalty: Penalty = optimum.penalty
        groups = len(self.problem.dynamics.groups) or 1  # each has a plain model's budget
        self.affordable = groups * _DRAWS_PER_FILTER / _draws_per_particle(optimum)
        self._scored = False
        self._given, self._theta = particles is not None, optimum.theta
        usual = particles or int(np.clip(self.affordable, FEWEST_PARTICLES, _ENOUGH_DRAWS))
        self.notes: list[str] = []
        open_to_blocks = may_block and proposal is None and self.problem.dynamics.has_blocks
        if open_to_blocks and self._joint_is_noisy(usual):
            proposal = BLOCKS
            self.notes.append(
                f"A joint filter of the {groups} groups is too noisy, so the block filter is used. "
                f"{APPROXIMATE} Give {spell(blocks=False)} for the joint filter, or "
                f"{spell(blocks=True)} to accept this."
            )
        if proposal is None:
            context.progress.stage("Choosing the proposal")
            proposal = better_proposal(self._plan(optimum.theta), context.rng, usual)
        self.proposal: Proposal = proposal
        self.particles: int = particles or (
            FEWEST_PARTICLES if proposal.looks_ahead else min(usual, _PILOT)
        )
        if particles is None:
            context.progress.stage("Choosing the number of particles", replicates)
            variance = self.score(optimum.theta).variance
            affordable = self.affordable / self._costs[0]
            # A filter too noisy to judge by is worth more than the usual effort.
            too_noisy = variance * self.particles / affordable > _TOO_NOISY
            most = min(affordable * (_EXTRA_EFFORT if too_noisy else 1), _MOST)
            fewest = FEWEST_PARTICLES if proposal.looks_ahead else _ENOUGH_DRAWS
            self.particles = particles_for(
                groups * _TARGET_VARIANCE, variance, self.particles, fewest, most
            )
        self.swarm = usual if proposal.looks_ahead else self.particles  # for IF2

    def _joint_is_noisy(self, particles: int) -> bool:
        self.context.progress.stage("Trying the joint filter", self.replicates)
        self.proposal, self.particles = BOOTSTRAP, particles
        return self._replicated(self._theta, self._set_up_at(self._theta)).variance > _TOO_NOISY

    @functools.cached_property
    def _costs(self) -> tuple[float, float]:
        """The cost of a particle, and of setting a filter up, in bootstrap particles."""
        if not self.proposal.looks_ahead:
            return 1.0, 0.0
        plan = self._plan(self._theta)
        plain, own = (filter_work(ParticleFilter(plan, x)) for x in (BOOTSTRAP, self.proposal))
        return own.particle / plain.particle, own.set_up / plain.particle

    @property
    def effort(self) -> float:
        """The cost of one of these filters, as a share of the usual budget for one."""
        dearer, set_up = self._costs
        return (self.particles * dearer + set_up) / self.affordable

    @property
    def most_probes(self) -> int:
        """How many of these filters the climb can afford."""
        return int(len(self._theta) * _DRAWS_PER_COEFFICIENT / _DRAWS_PER_FILTER / self.effort)

    def steadier(self, variance: float) -> Self:
        """Return filters that are large enough to climb by, given the variance of these."""
        other = copy.copy(self)
        if not self._given and variance > _PROBE_VARIANCE:
            most = min(self.particles * self.most_probes / _FEWEST_PROBES, _MOST)
            wanted = particles_for(_PROBE_VARIANCE, variance, self.particles, 0, most)
            other.particles = max(wanted, self.particles)
        return other

    def logliks(self, thetas: Floats) -> Floats:
        """Return one filter's log-likelihood for each of the vectors [coefficient, vector]."""
        return self._run([functools.partial(self._set_up_at, theta) for theta in thetas.T]).sum(1)

    def by_block(self, theta: Floats) -> Floats:
        """Return each block's log-likelihood at one vector, from replicated filters."""
        ready = self._set_up_at(theta)
        return np.array([logmeanexp(x)[0] for x in self._run([lambda: ready] * self.replicates).T])

    def _plan(self, theta: Floats, problem: Problem | None = None) -> Plan:
        problem = problem or self.problem
        return make_plan(problem.filled(theta), problem.data)

    def _set_up_at(self, theta: Floats, problem: Problem | None = None) -> ParticleFilter:
        return ParticleFilter(self._plan(theta, problem), self.proposal)

    def _run(self, set_ups: Sequence[Callable[[], ParticleFilter]]) -> Floats:
        """Return the log-likelihoods as [filter, block]."""
        rng, workers, progress = self.context[:3]
        cancelled = threading.Event()

        def heed(_: FilterStep) -> None:
            if cancelled.is_set():
                raise KeyboardInterrupt

        def one(set_up: Callable[[], ParticleFilter], own: np.random.Generator) -> Floats:
            watch = heed if workers > 1 else None
            return set_up().run(self.particles, own, watch=watch).block_logliks

        filters = list(zip(set_ups, rng.spawn(len(set_ups)), strict=True))
        results = []
        if workers == 1:
            for each in filters:
                results.append(one(*each))
                progress.tick()
            return np.array(results)
        pool = ThreadPoolExecutor(workers, initializer=FLAGS.set, initargs=(FLAGS.get(),))
        with signals_deferred() as wait_for_any:
            try:
                for job in [pool.submit(one, *each) for each in filters]:
                    results.append(wait_for_any([job])[0].result())
                    progress.tick()
            finally:
                cancelled.set()
                pool.shutdown(cancel_futures=True)
        return np.array(results)

    def score(self, theta: Floats) -> LoglikEstimate:
        """Score one vector with replicated filters."""
        score = self._replicated(theta, self._set_up_at(theta))
        self.context.progress.reached(score.loglik, afresh=not self._scored)
        self._scored = True
        return score

    def report(
        self, theta: Floats, average: CurveAverage | None
    ) -> tuple[LoglikEstimate, dict[str, Drawn] | None, FilterRun, list[str]]:
        """Score the winner afresh, since its first score was picked for being high.

        Also returns predictions, one filter, and why it failed if all did. Guided particles have
        seen the counts, so the predictions are a bootstrap filter's, or None if the moment filter's
        come nearer to the score.
        """
        rng, workers, progress = self.context[:3]
        progress.stage("Scoring the estimate", self.replicates)
        problem, estimate = average[:2] if average else (self.problem, theta)
        ready, particles = self._set_up_at(estimate, problem), self.particles
        score = self._replicated(theta, ready)
        predictions: dict[str, Drawn] | None = None
        if not self.proposal.looks_ahead:
            predictions, shown = self._predict(ready.plan, particles)
        else:
            shown = ready.run(particles, rng, threads=workers)
            if (error := abs(problem.loglik(estimate) - score.loglik)) > _NEAR:
                drawn, plain = self._predict(ready.plan, _ENOUGH_DRAWS)
                predictions = drawn if abs(plain.loglik - score.loglik) < error else None
        failures = (
            failure_warnings(ready.plan, shown, particles, rng, self.proposal)
            if score.failed
            else []
        )
        return score, predictions, shown, failures

    def _predict(self, plan: Plan, particles: int) -> tuple[dict[str, Drawn], FilterRun]:
        draws, (rng, workers) = [], self.context[:2]

        def keep(now: FilterStep) -> None:
            draws.append(now.reports[:, :: -(-particles // _ENOUGH_DRAWS)].copy())

        plain = BOOTSTRAP if self.proposal.looks_ahead else self.proposal
        run = ParticleFilter(plan, plain, reports=True).run(
            particles, rng, threads=workers, watch=keep
        )
        reports = map(Drawn, np.stack(draws, axis=1))
        return dict(zip(self.problem.data.columns, reports, strict=False)), run

    def _replicated(self, theta: Floats, ready: ParticleFilter) -> LoglikEstimate:
        logliks = self._run([lambda: ready] * self.replicates)
        loglik, se = pooled_loglik(logliks)
        penalised = loglik + float(self.penalty.log_density(theta[:, None])[0])
        failed = float(np.isinf(logliks).any(axis=1).mean())
        variance = loglik_variance(logliks.T) * logliks.shape[1]
        return LoglikEstimate(theta, loglik, se, penalised, variance, failed)


def _draws_per_particle(optimum: Optimum) -> float:
    problem = problem_of(optimum)
    dynamics = problem.dynamics
    if dynamics.continuous:  # an event costs about one draw; the counts show a part of them
        return float(
            _PER_COUNT * np.nansum(np.abs(problem.data.values)) + _PER_ROW * len(problem.data)
        )
    plan, draws = make_plan(problem.model, problem.data, problem.layout), _OWN_STEP
    if dynamics.has_moments:
        nodes = graph.in_order(plan.dynamics.step().state.values())
        draws = sum(node.op in (Op.BINOMIAL, Op.POISSON, Op.NORMAL, Op.GAMMA) for node in nodes)
        draws += sum(node.op == graph.VARIABLE for node in nodes) // _HISTORY_PER_DRAW or not draws
    return float(draws * plan.first_step[-1] + _REPORT * len(problem.data))
