"""Replicated particle filters, by which candidate estimates are compared."""

import copy
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...errors import FLAGS
from ...fitting.curves.model_average import CurveAverage
from ...fitting.problem import Context, Problem, problem_of
from ...kernels.opcodes import Op
from ...likelihoods.particle.filter import FilterRun, FilterStep, run_filter
from ...likelihoods.particle.pfilter import failure_warnings
from ...likelihoods.particle.replicates import (
    FEWEST_PARTICLES,
    loglik_variance,
    logmeanexp,
    particles_for,
)
from ...likelihoods.predictions import Drawn
from ...optimise.objective import Optimum
from ...optimise.penalty import Penalty
from ...parallel.signals import signals_deferred
from ...simulation.inputs import make_plan

# Effort is counted in draws and never in seconds, so that a seed gives one answer everywhere.
# A core makes about 1e8 a second.
_DRAWS_PER_FILTER = 8e6
_PILOT, _MOST = 512, 16_384  # particles
_TARGET_VARIANCE = 0.05  # so that five filters have the standard error 0.1
_TOO_NOISY, _EXTRA_EFFORT = 2.0, 4  # a variance at the usual effort, and the factor it earns
# The climb on the particle likelihood: its draws for each coefficient, the variance that it wants
# of one filter, and the fewest filters that those draws must pay for.
_DRAWS_PER_COEFFICIENT, _PROBE_VARIANCE, _FEWEST_PROBES = 8e8, 2.0, 140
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
    """Scores vectors with a number of particles that suits the problem, unless one is given."""

    def __init__(
        self, optimum: Optimum, context: Context, particles: int | None, replicates: int
    ) -> None:
        self.problem, self.context, self.replicates = problem_of(optimum), context, replicates
        self.penalty: Penalty = optimum.penalty
        self.affordable = _DRAWS_PER_FILTER / _draws_per_particle(optimum)
        self._scored = False
        self._given, self._size = particles is not None, len(optimum.theta)
        self.particles = particles or int(np.clip(self.affordable, FEWEST_PARTICLES, _PILOT))
        if particles is None:
            context.progress.stage("Choosing the number of particles", replicates)
            variance = self.score(optimum.theta).variance
            # A filter too noisy to judge by is worth more than the usual effort.
            too_noisy = variance * self.particles / self.affordable > _TOO_NOISY
            most = min(self.affordable * (_EXTRA_EFFORT if too_noisy else 1), _MOST)
            self.particles = particles_for(
                _TARGET_VARIANCE, variance, self.particles, _ENOUGH_DRAWS, most
            )

    @property
    def most_probes(self) -> int:
        """How many of these filters the climb can afford."""
        budget = self.affordable * self._size * _DRAWS_PER_COEFFICIENT / _DRAWS_PER_FILTER
        return int(budget / self.particles)

    def steadier(self, variance: float) -> Self:
        """Return filters that are large enough to climb by, given the variance of these."""
        other = copy.copy(self)
        if not self._given and variance > _PROBE_VARIANCE:
            most = min(self.particles * self.most_probes / _FEWEST_PROBES, _MOST)
            wanted = particles_for(_PROBE_VARIANCE, variance, self.particles, 0, most)
            other.particles = max(wanted, self.particles)
        return other

    def logliks(self, thetas: Floats, problem: Problem | None = None) -> Floats:
        """Return one filter's log-likelihood for each of the vectors [coefficient, vector]."""
        rng, workers, progress = self.context[:3]
        cancelled = threading.Event()

        def heed(_: FilterStep) -> None:
            if cancelled.is_set():
                raise KeyboardInterrupt

        def one(theta: Floats, own: np.random.Generator) -> float:
            plan = make_plan((problem or self.problem).filled(theta), self.problem.data)
            return run_filter(plan, self.particles, own, watch=heed if workers > 1 else None).loglik

        filters = list(zip(thetas.T, rng.spawn(thetas.shape[1]), strict=True))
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
        score = self._pool(theta, self.logliks(np.repeat(theta[:, None], self.replicates, axis=1)))
        self.context.progress.reached(score.loglik, afresh=not self._scored)
        self._scored = True
        return score

    def report(
        self, theta: Floats, average: CurveAverage | None
    ) -> tuple[LoglikEstimate, dict[str, Drawn], FilterRun, list[str]]:
        """Score the winner afresh, since its first score was picked for being high.

        Also returns one filter's predictions, that filter, and why it failed if all did.
        """
        rng, workers, progress = self.context[:3]
        progress.stage("Scoring the estimate", self.replicates)
        problem, estimate = average[:2] if average else (self.problem, theta)
        plan = make_plan(problem.filled(estimate), problem.data)
        particles, draws = self.particles, []
        every = -(-particles // _ENOUGH_DRAWS)

        def keep(now: FilterStep) -> None:
            draws.append(now.reports[:, ::every].copy())

        shown = run_filter(plan, particles, rng, threads=workers, reports=True, watch=keep)
        repeated = np.repeat(estimate[:, None], self.replicates, axis=1)
        score = self._pool(theta, self.logliks(repeated, problem))
        reports = np.stack(draws, axis=1)
        predictions = dict(zip(self.problem.data.columns, map(Drawn, reports), strict=False))
        failures = failure_warnings(plan, shown, particles, rng) if score.failed else []
        return score, predictions, shown, failures

    def _pool(self, theta: Floats, logliks: Floats) -> LoglikEstimate:
        loglik, se = logmeanexp(logliks)
        penalised = loglik + float(self.penalty.log_density(theta[:, None])[0])
        failed = float(np.isinf(logliks).mean())
        return LoglikEstimate(theta, loglik, se, penalised, loglik_variance(logliks), failed)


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
