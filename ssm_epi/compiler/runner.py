"""Running a program on a swarm of particles: memory, threads, interruption and faults."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats
from ..errors import OptionError
from ..kernels.machine import Code, Swarm, Workspace, sweep
from ..kernels.registers import BLOCK, aligned_empty, aligned_zeros, padded
from ..parallel.signals import signals_deferred
from .addresses import check_code, check_steps, check_swarm
from .assembler import Formulas, Program
from .folding import constant_values
from .graph import Node
from .statements import Column

# Python hears Ctrl-C only between sweeps, so one with more particle-instructions than this runs
# on another thread while the main one waits.
_LONG_SWEEP = 5e8
# Handing work to a thread costs about as much as this many particle-instructions.
_WORTH_A_THREAD = 2e5
MOST_NUMBERS = 1_000_000_000  # 8 GB


class Inputs(Protocol):
    """Where a program's columns come from."""

    @property
    def first_step(self) -> NDArray[np.int64]:
        """The first step of each period, and then the number of steps."""

    def column(self, column: Column) -> Any:
        """Return a column's values: a number, or an array with a row per period or step."""


class Fault(NamedTuple):
    """A failed guard, and the particle it failed for."""

    subject: Any
    value: float
    period: int
    step: int
    variables: dict[Hashable, float]


def require_room(count: int, each: int, things: str = "particles or replicates") -> None:
    """Refuse, before allocating it, a swarm or a record that is larger than the limit."""
    if count * max(each, 1) > MOST_NUMBERS:
        raise OptionError(
            f"{count:,} {things} of {max(each, 1):,} numbers each are more than the limit of "
            f"{MOST_NUMBERS:,} numbers. Use fewer, in several runs if need be."
        )


def new_key(rng: np.random.Generator) -> int:
    """Draw the key of a family of streams."""
    return int(rng.integers(2**63))


def load_code(program: Program, inputs: Inputs) -> Code:
    """Lay a program's inputs out as the machine reads them."""
    first_step = inputs.first_step
    check_steps(first_step)
    rows_of = {
        each: each.key.nodes if isinstance(each.key, Formulas) else (each.key,)
        for each in program.columns
        if isinstance(each.key, Node | Formulas)
    }
    folded = constant_values(tuple(x for row in rows_of.values() for x in row), inputs.column)

    def read(column: Column) -> Any:
        if column in rows_of:
            return [folded[node] for node in rows_of[column]]
        return column.key if isinstance(column.key, float) else inputs.column(column)

    tables = []
    for scope, rows in (("run", 1), ("step", first_step[-1]), ("period", len(first_step) - 1)):
        columns = [each for each in program.columns if each.scope == scope]
        table, offset = np.empty((rows, sum(each.width for each in columns))), 0
        for each in columns:
            table[:, offset : offset + each.width] = np.reshape(read(each), (-1, each.width))
            offset += each.width
        tables.append(table)
    code = Code(program.instructions, tables[0][0], tables[1], tables[2], first_step)
    check_code(program, code)
    return code


class Runner:
    """A swarm of particles and the threads that move it. Use it in a `with` block.

    `state` has a row per variable. Each sweep starts every particle from the column of `state`
    that `parents` names. With `explain`, a failed guard raises the error that it returns;
    without, the particle is only marked as lost.
    """

    def __init__(
        self,
        variables: int,
        particles: int,
        threads: int = 1,
        explain: Callable[[Fault], Exception] | None = None,
    ) -> None:
        self._variables, self._threads, self._explain = variables, threads, explain
        self._stop = np.zeros(1, dtype=np.int64)
        self._workspaces: list[Workspace] = []
        self._pool: ThreadPoolExecutor | None = None
        self.resize(particles)

    def resize(self, particles: int) -> None:
        """Begin again with another number of particles. The registers, which cost more, stay."""
        require_room(particles, self._variables)
        width = padded(particles)
        self.particles = particles
        self.state = aligned_zeros(self._variables, width)
        self.parents = np.minimum(np.arange(width + 1, dtype=np.int32), np.int32(particles - 1))
        self._spare = aligned_empty(self._variables, width)  # a sweep writes all of it
        blocks = -(-particles // BLOCK)
        shares = min(self._threads, blocks)
        cuts = [round(blocks * share / shares) * BLOCK for share in range(shares + 1)]
        self._shares = [(low, min(high, particles)) for low, high in pairwise(cuts)]
        if len(self._workspaces) != shares:
            self._workspaces = []

    def __enter__(self) -> Runner:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop any sweep, and end the threads."""
        self._stop[0] = 1
        if self._pool is not None:
            self._pool.shutdown()

    def new_record(self, program: Program, periods: int = 1) -> Floats:
        """Allocate [period, output, particle] for a sweep over this many periods."""
        require_room(self.particles, periods * len(program.outputs))
        shape = (periods, len(program.outputs), self.state.shape[1])
        return aligned_zeros(shape[0] * shape[1], shape[2]).reshape(shape)

    def sweep(self, program: Program, code: Code, key: int, first: int, record: Floats) -> None:
        """Run from period `first` on, for as many periods as the record holds."""
        if not self._workspaces or len(self._workspaces[0].memory) < program.memory_size:
            self._workspaces = [
                Workspace(aligned_zeros(1, program.memory_size)[0], np.zeros(4, int), self._stop)
                for _ in self._shares
            ]
        periods = (first, first + len(record))
        swarm = Swarm(self.state, self.parents, self._spare, record)
        check_swarm(program, code, swarm, periods)
        strict = self._explain is not None
        steps = code.first_step[periods[1]] - code.first_step[first]
        work = self.particles * len(code.instructions) * int(steps)
        limit = _WORTH_A_THREAD if len(self._shares) > 1 else _LONG_SWEEP
        if work < limit and not program.open_ended:
            everyone = (0, self.particles)
            done = [sweep(code, swarm, self._workspaces[0], key, periods, everyone, strict)]
        else:
            if not sweep.signatures:  # compile here, where Ctrl-C is heard
                sweep(code, swarm, self._workspaces[0], key, periods, (0, 0), strict)
            self._pool = self._pool or ThreadPoolExecutor(len(self._shares))
            with signals_deferred() as wait_for_any:
                jobs = [
                    self._pool.submit(sweep, code, swarm, workspace, key, periods, share, strict)
                    for workspace, share in zip(self._workspaces, self._shares, strict=True)
                ]
                done = [wait_for_any([job])[0].result() for job in jobs]
        if self._explain is not None and not all(done):
            raise self._explain(_read_fault(program, self._workspaces[done.index(False)]))
        self.state, self._spare = self._spare, self.state


def _read_fault(program: Program, workspace: Workspace) -> Fault:
    place, lane, period, step = map(int, workspace.fault)
    address = program.instructions[place, 2]
    value = workspace.memory[address - 1 if address & 1 else address + lane]
    variables = {
        node.detail: float(workspace.memory[home + lane])
        for node, home in program.addresses.items()
    }
    return Fault(program.guards[place], float(value), period, step, variables)
