"""The moment filter, derived from a model's own step.

Each draw in the step is replaced by its mean plus a noise of its variance. The state's mean goes
through the result, and its covariance through the result's Jacobian. Each count is scored with a
distribution of the predicted mean and variance, and then updates both as in Kalman's filter.
"""

import functools
from collections.abc import Hashable
from typing import NamedTuple

from ...compiler import graph
from ...compiler.assembler import assemble
from ...compiler.draws import at_means
from ...compiler.graph import ZERO, Node, where
from ...compiler.statements import (
    LOST,
    Assign,
    Loop,
    Record,
    Statement,
    coefficient,
    needed_variables,
)
from ...errors import ModelError, spell
from ...models.dynamics import Dynamics, bound
from ...models.parameters.binding import Symbols
from ...simulation.accumulators import Counters
from ...simulation.programs import Programs
from ..batch_runner import TERM
from .arrays import ArrayBelief, Table
from .belief import Belief, BlockBelief
from .reports import report_of

_MOST_STATES = 500  # of one group: their covariances take most of a minute to write out, and 2 GB
_MOST_IN_ARRAY = 7_000  # of all groups: the workspace then takes over 7 GB
# Of a model with groups: the most states whose cells are written out, and are held in full.
_MOST_CELLWISE, _MOST_IN_FULL = 16, 400


class MomentPrograms(NamedTuple):
    """A filter. If it has a `table`, its last coefficient is the address of a workspace."""

    programs: Programs
    table: Table | None
    by_blocks: bool  # whether the covariances between groups are left out


@functools.lru_cache(maxsize=64)
@graph.building()
def moment_programs(
    dynamics: Dynamics, symbols: Symbols, detailed: bool, by_blocks: bool
) -> MomentPrograms:
    """Build the filter. It records TERM, and ("mean", stream) and ("variance", stream).

    With `detailed` it also records the filtered compartments and their covariances, and each
    stream's ("forecast mean", stream) and ("forecast variance", stream) before any update.
    A sample also has ("failures", stream): its trials less its mean.
    Groups are filtered `by_blocks` if that is asked, or if their states are too many.
    """
    counters, bind = Counters(dynamics), symbols.binding("period")
    change = bound(dynamics.step(), symbols.binding("step"))
    updates = counters.counting(change)
    visible = [graph.variable(name) for name in dynamics.compartments]
    walks = {name: bind(graph.variable(name)) for name in dynamics.walk_names}
    read = [bind(counters.reader(s)(x)) for s in dynamics.streams for x in s.arguments]
    opening = {node: bind(value) for node, value in counters.opening().items()}
    needed = needed_variables([updates, opening], read)
    by_blocks = dynamics.has_blocks and (by_blocks or len(needed) > _MOST_IN_FULL)
    in_array = bool(dynamics.groups) and not by_blocks and len(needed) > _MOST_CELLWISE
    _check_size(len(needed), len(dynamics.groups), in_array)
    if detailed:
        needed = needed_variables([updates, opening], [*read, *visible, *walks.values()])
    belief = (BlockBelief if by_blocks else Belief)(needed, counters.is_signed)
    if in_array:
        belief = ArrayBelief(needed, counters.is_signed, coefficient(symbols.coefficients))

    term = graph.variable(TERM)
    period: list[Statement] = [
        Assign({term: ZERO}),
        *belief.predicted(opening, "opening"),
        Loop("step", belief.predicted(updates, "step")),
    ]
    reports = [
        report_of(dynamics, belief.about(x.name), x, counters, symbols) for x in dynamics.streams
    ]
    if detailed:
        period += belief.fetching([Record(each.prediction("forecast ")) for each in reports])
    for each in reports:
        scored = Assign({term: term + each.log_score()}, each.checks)
        updated = each.belief.updated(each.update(), scored)
        period += belief.fetching([Record(each.prediction("")), *updated])
    outputs: dict[Hashable, Node] = {term.detail: where(LOST, float("-inf"), term)}
    if detailed:
        outputs |= {node.detail: node for node in visible} | walks | belief.recorded(visible)
    period.append(Record(outputs))

    initial = bound(dynamics.start(whole=False), bind)
    sizes = initial.state | {node: bind(value) for node, value in counters.start().items()}
    values, *call = belief.predicted({x: sizes.get(x, ZERO) for x in belief.means}, "start")
    assert isinstance(values, Assign)
    checks = map(at_means(initial.checks, None).get, initial.checks)
    start = [values._replace(checks=list(filter(None, checks))), *call, Record({LOST.detail: LOST})]
    state, size = needed if in_array else list(values.values), symbols.coefficients + in_array
    programs = Programs(
        assemble(start, state, size), assemble([Loop("period", period)], state, size)
    )
    return MomentPrograms(
        programs, belief.table if isinstance(belief, ArrayBelief) else None, by_blocks
    )


def _check_size(states: int, groups: int, in_array: bool) -> None:
    if (each := states // max(groups, 1)) > _MOST_STATES:
        raise ModelError(
            f"The moment filter would carry {each:,} states{' in each group' if groups else ''}, "
            f"and the limit is {_MOST_STATES}. Each stage is one, and so is each row that a "
            "generation interval or a delay spans. Check their unit, sum the counts over longer "
            f"rows, or use {spell(method='trajectory')}."
        )
    if in_array and states > _MOST_IN_ARRAY:
        raise ModelError(
            f"A shared random walk ties the {states:,} states of all groups together, and the "
            f"moment filter's limit for that is {_MOST_IN_ARRAY:,}. Give each group its own walk, "
            "use a spline, or merge groups."
        )
