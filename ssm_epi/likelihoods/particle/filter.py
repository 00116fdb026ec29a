"""The particle filter: one loop for every model, proposal and way of resampling."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats, Indices
from ...compiler.runner import Runner, load_code, new_key
from ...kernels.lanes import WIDTH
from ...kernels.look_ahead import look_ahead
from ...kernels.registers import aligned_zeros, padded
from ...kernels.resampling import resample
from ...models.dynamics import Dynamics
from ...models.parameters.binding import Symbols
from ...models.processes.gillespie import LOG_RATIO
from ...simulation.faults import explain
from ...simulation.inputs import Plan
from ...simulation.programs import Programs, Purpose, particle_programs
from .blocks import Blocks, block_programs
from .guide import GuidedPlan, find_guide, in_short_steps
from .tape import record
from .tilting import guided_programs


class Proposal(NamedTuple):
    """How particles move through a period, and the log weight that is recorded first for each.

    The weight is p(reports | x) p(x | parent) / q(x | parent), where q is what x was drawn from.
    If it `looks_ahead`, that is multiplied by ψ(x) / ψ(parent), with ψ a guess at the chance of all
    later reports. The last ψ is 1, so there is no bias (Guarniero, Johansen and Lee 2017).
    """

    name: str
    programs: Callable[[Dynamics, Symbols, Purpose], Programs]
    looks_ahead: bool = False
    by_blocks: bool = False  # each group is resampled by itself, so the likelihood is approximate


BOOTSTRAP = Proposal("bootstrap", particle_programs)  # q = p (Gordon, Salmond and Smith 1993)
GUIDED = Proposal("guided", guided_programs, looks_ahead=True)
BLOCKS = Proposal("blocks", block_programs, by_blocks=True)
PROPOSALS = {each.name: each for each in (BOOTSTRAP, GUIDED)}

# Takes and returns what `kernels.resampling.resample` does: it fills in the means and the parents.
Resampler = Callable[[Floats, int, float, Floats, Floats, Indices], tuple[float, float]]


class FilterStep(NamedTuple):
    """The particles at the end of a period, before their children replace them."""

    period: int
    state: Floats  # [variable, particle]
    reports: Floats  # [output, particle]: the history and the drawn reports, if asked for
    parents: Indices  # of the next period's particles; by blocks, as [group, particle]
    names: tuple[Hashable, ...]  # of the outputs
    blocks: Blocks | None = None


class FilterRun(NamedTuple):
    """One run of the filter."""

    terms: Floats  # by period; log p(count | earlier counts) unless a look-ahead is left in them
    ess: Floats  # of the weights by which it resamples
    means: Floats  # [period, compartment] given the counts so far, if asked for
    means_ess: Floats  # of the weights of those means
    coefficients: Floats  # [coefficient, particle] at the end
    by_group: Floats | None = None  # by blocks: the terms and the ess, as [2, period, group]

    @property
    def loglik(self) -> float:
        """The log of an unbiased estimate of the likelihood."""
        return float(self.terms.sum())

    @property
    def block_logliks(self) -> Floats:
        """The same for each block. A joint filter is one block."""
        return np.array([self.loglik]) if self.by_group is None else self.by_group[0].sum(axis=0)


class ParticleFilter:
    """The filter of one plan, ready to be run many times.

    Memory is in proportion to the particles, and a guide's to the number of steps.
    """

    def __init__(
        self,
        plan: Plan,
        proposal: Proposal = BOOTSTRAP,
        *,
        states: bool = False,
        reports: bool = False,
        history: bool = False,
    ) -> None:
        self.guide, self.guide_passes = None, 0
        inputs: Plan | GuidedPlan = plan
        if proposal.looks_ahead:
            plan = in_short_steps(plan)
            self.guide, self.guide_passes = find_guide(plan)
            inputs = GuidedPlan(plan, self.guide.tilts)
        self.plan, self._states, symbols = plan, states, plan.symbols()
        purpose = Purpose(True, states, reports, history, perturbed=plan.perturbations is not None)
        self.programs = start, program = proposal.programs(plan.dynamics, symbols, purpose)
        self._opening, self._code = load_code(start, inputs.opening()), load_code(program, inputs)
        self._estimated = slice(len(program.state) - symbols.coefficients, None)
        self._blocks = Blocks(plan, self.programs) if proposal.by_blocks else None
        if self.guide:
            rows = {node: row for row, node in enumerate(program.state)}
            read = record(plan.dynamics, symbols).variables
            self._read, self._owed = np.array([rows[x] for x in read], np.int32), rows[LOG_RATIO]

    def run(
        self,
        particles: int,
        rng: np.random.Generator,
        *,
        resampler: Resampler = resample,
        threads: int = 1,
        strict: bool = False,
        filtered: bool = True,
        coefficients: Floats | None = None,
        watch: Callable[[FilterStep], None] | None = None,
    ) -> FilterRun:
        """Filter once.

        With `strict`, an impossible rate is an error; otherwise that particle is lost. Where no
        particle can produce a count, the term is -inf and all particles go on. Unless `filtered`,
        the states' means are not worked out.
        """
        plan, (start, program), filtered = self.plan, self.programs, filtered and self._states
        rows, shown = 1 + len(plan.periods), len(plan.dynamics.visible) * filtered
        terms, ess, means, means_ess = *np.empty((2, rows)), np.empty((rows, shown)), np.empty(rows)
        untwisted, first = np.zeros(rows), 1 + plan.lead_in
        offsets, opening_key, key = rng.random(rows).tolist(), new_key(rng), new_key(rng)

        explained = functools.partial(explain, plan) if strict else None
        blocks, weighed = self._blocks, len(self._blocks.groups) if self._blocks else 1
        by_group = np.empty((2, rows, weighed))
        with Runner(len(program.state), particles, threads, explained) as runner:
            if coefficients is not None:
                runner.state[self._estimated, :particles] = coefficients
            outputs, parents = runner.new_record(program), runner.parents
            weights, spare = outputs[0, 0], aligned_zeros(len(program.state), WIDTH)
            chosen = np.tile(parents, (weighed, 1)) if blocks else parents
            for row in range(rows):  # the start, any lead-in, and the data's
                if row:
                    runner.sweep(program, self._code, key, row - 1, outputs)
                else:
                    runner.sweep(start, self._opening, opening_key, 0, outputs)
                state, wanted = runner.state, means[row]
                if self.guide:
                    if filtered:
                        plain = resample(weights.copy(), particles, 0.5, state, wanted, parents)
                        (untwisted[row], means_ess[row]), wanted = plain, wanted[:0]
                    table, rank = self.guide.look_ahead[row], self.guide.ranks[row]
                    look_ahead(table, rank, self._read, state, weights, self._owed, spare)
                if blocks:
                    each = outputs[0, :weighed], particles, rng.random(weighed), state, wanted
                    by_group[:, row] = found = blocks.resample(resampler, *each, chosen)
                    terms[row], ess[row] = found[0].sum(), found[1].min()
                else:
                    terms[row], ess[row] = resampler(
                        weights, particles, offsets[row], state, wanted, parents
                    )
                if watch is not None and row >= first:
                    now = state[:, :particles], outputs[0, weighed:, :particles]
                    names = program.outputs[weighed:]
                    watch(FilterStep(row - first, *now, chosen[..., :particles], names, blocks))
                if blocks:
                    blocks.inherit(state, chosen)
            last = runner.state[self._estimated][:, parents[:particles]]
        if self.guide and filtered:
            terms = _untwisted(terms, untwisted)
        else:
            means_ess = ess
        terms[first] += terms[:first].sum()  # less than 0 only by the particles that are lost
        run = FilterRun(terms[first:], ess[first:], means[first:], means_ess[first:], last)
        if blocks:
            by_group[0, first] += by_group[0, :first].sum(axis=0)
        return run._replace(by_group=by_group[:, first:]) if blocks else run


def _untwisted(twisted: Floats, plain: Floats) -> Floats:
    """Return the terms of the counts alone, given each row's log mean weight with and without ψ."""
    with np.errstate(invalid="ignore"):
        return plain + np.append(0, np.nan_to_num(twisted - plain)[:-1])


def run_filter(
    plan: Plan,
    particles: int,
    rng: np.random.Generator,
    *,
    proposal: Proposal = BOOTSTRAP,
    states: bool = False,
    reports: bool = False,
    history: bool = False,
    **options: Any,
) -> FilterRun:
    """Set up a filter and run it once, with the `options` of `ParticleFilter.run`."""
    ready = ParticleFilter(plan, proposal, states=states, reports=reports, history=history)
    return ready.run(particles, rng, **options)


def trace_back(history: Sequence[FilterStep], part: str, lineage: Any) -> Floats:
    """Return the `state` or `reports` along the ancestry of particles, as [name, period, path]."""
    ancestors = []
    for step in reversed(history):
        values = getattr(step, part)
        if step.blocks is None:
            lineage = step.parents[lineage]
            ancestors.append(values[:, lineage])
        else:  # each group has its own ancestors
            lineage = np.take_along_axis(step.parents, np.atleast_2d(lineage), axis=1)
            own = lineage[step.blocks.owners[part][: len(values)]]
            ancestors.append(np.take_along_axis(values, own, axis=1))
    return np.stack(ancestors[::-1], axis=1)


def choose_parents(log_weights: Floats, rng: np.random.Generator) -> Indices:
    """Resample systematically, outside a filter."""
    count = len(log_weights)
    weights = np.zeros(padded(count))
    weights[:count] = np.where(np.isfinite(log_weights), log_weights, -np.inf)
    parents = np.empty(len(weights) + 1, dtype=np.int32)
    resample(weights, count, rng.random(), np.empty((0, 0)), np.empty(0), parents)
    return parents[:count]
