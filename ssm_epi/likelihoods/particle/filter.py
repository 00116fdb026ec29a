"""The particle filter: one loop for every model, proposal and way of resampling."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats, Indices
from ...compiler.runner import Inputs, Runner, load_code, new_key
from ...kernels.registers import padded
from ...kernels.resampling import resample
from ...models.dynamics import Dynamics
from ...models.parameters.binding import Symbols
from ...simulation.faults import explain
from ...simulation.inputs import Plan
from ...simulation.programs import Programs, Purpose, particle_programs


class Proposal(NamedTuple):
    """How particles move through a period, and the log weight that is recorded first for each.

    The weight is p(reports | x) p(x | parent) / q(x | parent), where q is what x was drawn from.
    """

    programs: Callable[[Dynamics, Symbols, Purpose], Programs]
    inputs: Callable[[Plan], Inputs] = lambda plan: plan  # can add columns to those of the plan


BOOTSTRAP = Proposal(particle_programs)  # q = p (Gordon, Salmond and Smith 1993)

# Takes and returns what `kernels.resampling.resample` does: it fills in the means and the parents.
Resampler = Callable[[Floats, int, float, Floats, Floats, Indices], tuple[float, float]]


class FilterStep(NamedTuple):
    """The particles at the end of a period, before their children replace them."""

    period: int
    state: Floats  # [variable, particle]
    reports: Floats  # [output, particle]: the history and the drawn reports, if asked for
    parents: Indices  # of the next period's particles
    names: tuple[Hashable, ...]  # of the outputs


class FilterRun(NamedTuple):
    """One run of the filter."""

    terms: Floats  # log p(count | earlier counts), by period
    ess: Floats
    means: Floats  # [period, compartment], if asked for
    coefficients: Floats  # [coefficient, particle] at the end

    @property
    def loglik(self) -> float:
        """The log of an unbiased estimate of the likelihood."""
        return float(self.terms.sum())


def run_filter(
    plan: Plan,
    particles: int,
    rng: np.random.Generator,
    *,
    proposal: Proposal = BOOTSTRAP,
    resampler: Resampler = resample,
    threads: int = 1,
    states: bool = False,
    reports: bool = False,
    history: bool = False,
    strict: bool = False,
    coefficients: Floats | None = None,
    watch: Callable[[FilterStep], None] | None = None,
) -> FilterRun:
    """Filter once. Memory is in proportion to the particles, whatever the number of periods.

    With `strict`, an impossible rate is an error; otherwise that particle is lost. Where no
    particle can produce a count, the term is -inf and all particles go on.
    """
    dynamics, symbols = plan.dynamics, plan.symbols()
    purpose = Purpose(True, states, reports, history, perturbed=plan.perturbations is not None)
    start, program = proposal.programs(dynamics, symbols, purpose)
    code, periods = load_code(program, proposal.inputs(plan)), len(plan.data)
    terms, ess = np.empty(periods), np.empty(periods)
    means = np.empty((periods, len(dynamics.compartments) if states else 0))
    estimated = slice(len(program.state) - symbols.coefficients, None)
    offsets, opening_key, key = rng.random(periods + 1), new_key(rng), new_key(rng)

    explained = functools.partial(explain, plan) if strict else None
    with Runner(len(program.state), particles, threads, explained) as runner:
        if coefficients is not None:
            runner.state[estimated, :particles] = coefficients
        record = runner.new_record(start)
        opening = load_code(start, proposal.inputs(plan.opening()))
        runner.sweep(start, opening, opening_key, 0, record)
        viable, _ = resampler(
            record[0, 0], particles, offsets[-1], runner.state, np.empty(0), runner.parents
        )
        record = runner.new_record(program)
        weights = record[0, 0]
        for period in range(plan.lead_in):  # only a particle that is lost has another weight
            runner.sweep(program, code, key, period, record)
            viable += resampler(
                weights, particles, rng.random(), runner.state, np.empty(0), runner.parents
            )[0]
        for period in range(periods):
            runner.sweep(program, code, key, plan.lead_in + period, record)
            terms[period], ess[period] = resampler(
                weights, particles, offsets[period], runner.state, means[period], runner.parents
            )
            if watch is not None:
                state, outputs = runner.state[:, :particles], record[0, 1:, :particles]
                parents = runner.parents[:particles]
                watch(FilterStep(period, state, outputs, parents, program.outputs[1:]))
        terms[0] += viable
        return FilterRun(terms, ess, means, runner.state[estimated][:, runner.parents[:particles]])


def trace_back(history: Sequence[FilterStep], part: str, lineage: Any) -> Floats:
    """Return the `state` or `reports` along the ancestry of particles, as [name, period, path]."""
    ancestors = []
    for step in reversed(history):
        lineage = step.parents[lineage]
        ancestors.append(getattr(step, part)[:, lineage])
    return np.stack(ancestors[::-1], axis=1)


def choose_parents(log_weights: Floats, rng: np.random.Generator) -> Indices:
    """Resample systematically, outside a filter."""
    count = len(log_weights)
    weights = np.zeros(padded(count))
    weights[:count] = np.where(np.isfinite(log_weights), log_weights, -np.inf)
    parents = np.empty(len(weights) + 1, dtype=np.int32)
    resample(weights, count, rng.random(), np.empty((0, 0)), np.empty(0), parents)
    return parents[:count]
