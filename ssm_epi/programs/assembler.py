"""From statements to instructions. What a loop cannot change is computed before it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels import registers
from ..kernels.opcodes import Op
from . import graph
from .allocation import Instruction, Register, allocate
from .graph import Node
from .statements import (
    LOST,
    Assign,
    Column,
    Loop,
    Perturb,
    Record,
    Statement,
    coefficient,
    flatten,
    formulas,
)


class Program(NamedTuple):
    """Instructions for the block machine, and what it takes to feed and read it."""

    instructions: NDArray[np.int64]
    memory_size: int
    columns: tuple[Column, ...]  # a "run" column whose key is a float is that number
    state: tuple[Node, ...]  # the variables carried from sweep to sweep, by row
    outputs: tuple[Hashable, ...]  # the rows of a period's record
    addresses: dict[Node, int]  # of the variables
    guards: dict[int, Hashable]  # the subject of each guard, by instruction
    open_ended: bool  # a loop runs for as long as chance has it


def assemble(statements: Sequence[Statement], state: Sequence[Node], coefficients: int) -> Program:
    """Translate statements. The state is loaded before them, and stored after them.

    The coefficients are the last rows of the state.
    """
    estimated = [coefficient(index) for index in range(coefficients)]
    writer = _Writer(estimated)
    rows = (*state, *estimated)
    for row, node in enumerate(rows):
        writer.code.append(Instruction(Op.LOAD, writer.home(node), (row,)))
    for statement in statements:
        writer.write(statement, {})
    for row, node in enumerate(rows):
        writer.code.append(Instruction(Op.STORE, None, (writer.home(node), row)))
    instructions, memory_size = allocate(writer.code, writer.loops, list(writer.homes.values()))
    return Program(
        instructions,
        memory_size,
        tuple(writer.columns),
        rows,
        tuple(writer.outputs),
        {node: home.address for node, home in writer.homes.items()},
        writer.guards,
        any(each.op == Op.REPEAT for each in writer.code),
    )


class _Writer:
    def __init__(self, estimated: list[Node]) -> None:
        self.estimated = estimated
        self.code: list[Instruction] = []
        self.loops: list[tuple[int, int]] = []
        self.columns: dict[Column, int] = {}
        self.outputs: list[Hashable] = []
        self.guards: dict[int, Hashable] = {}
        # The machine finds the coefficients at the first free addresses.
        self.homes = {node: Register(shared=False) for node in estimated}
        self.homes[LOST] = Register(shared=False, address=registers.LOST)

    def home(self, node: Node) -> Register:
        return self.homes.setdefault(node, Register(shared=False))

    def place(self, column: Column) -> tuple[int, int]:
        """Return a column's offset in its table, and 1 if that is the table of periods."""
        offset = sum(each.width for each in self.columns if each.scope == column.scope)
        return self.columns.setdefault(column, offset), int(column.scope == "period")

    def write(self, statement: Statement, ready: dict[Node, Register]) -> None:
        if isinstance(statement, Loop):
            self.loop(statement, ready)
        elif isinstance(statement, Perturb):
            operands = (*self.place(statement.sizes), len(self.estimated))
            self.code.append(Instruction(Op.PERTURB, None, operands))
        elif isinstance(statement, Record):
            ready = self.compute(formulas(statement), ready)
            for name, node in statement.values.items():
                self.code.append(Instruction(Op.RECORD, None, (ready[node], len(self.outputs))))
                self.outputs.append(name)
        else:
            self.assign(statement, ready)

    def loop(self, loop: Loop, ready: dict[Node, Register]) -> None:
        inside = list(flatten(loop.body))
        changing = {LOST}.union(*(each.values for each in inside if isinstance(each, Assign)))
        if any(isinstance(each, Perturb) for each in inside):
            changing.update(self.estimated)
        scopes = {"period": ("period", "step"), "step": ("step",)}.get(loop.over, ())  # type: ignore[arg-type]
        steady = []
        for node in graph.in_order(node for each in inside for node in formulas(each)):
            if (
                node in changing
                or node.op in graph.RANDOM
                or (isinstance(node.detail, Column) and node.detail.scope in scopes)
                or not changing.isdisjoint(node.operands)
            ):
                changing.add(node)
            else:
                steady.append(node)
        ready = self.compute(steady, ready)
        first = len(self.code)
        for statement in loop.body:
            self.write(statement, ready)
        self.loops.append((first, len(self.code)))
        if isinstance(loop.over, Node):
            self.code.append(Instruction(Op.REPEAT, None, (first, self.home(loop.over))))
        else:
            op = Op.NEXT_STEP if loop.over == "step" else Op.NEXT_PERIOD
            self.code.append(Instruction(op, None, (first,)))

    def assign(self, statement: Assign, ready: dict[Node, Register]) -> None:
        first = len(self.code)
        # Guards run first, so that a failed one can report the state that it saw.
        roots = formulas(statement)
        guards = [node for node in graph.in_order(roots) if node.op == Op.GUARD]
        ready = self.compute(guards + roots, ready)
        moves = []
        for target, value in statement.values.items():
            source = ready[value]
            if value in statement.values and value is not target:
                source = Register(shared=False)  # it is about to be overwritten
                self.code.append(Instruction(Op.COPY, source, (ready[value],)))
            moves.append((self.home(target), source))
        sources = Counter(source for _, source in moves)
        for home, source in moves:
            if home is source or (sources[source] == 1 and self.redirect(first, source, home)):
                continue
            self.code.append(Instruction(Op.COPY, home, (source,)))

    def redirect(self, first: int, source: Register, home: Register) -> bool:
        """Have the sum or product that makes `source` write to `home`, if nothing is upset."""
        for instruction in reversed(self.code[first:]):
            if instruction.out is source and instruction.op < Op.COPY and not source.shared:
                instruction.out = home
                return True
            if home in instruction.operands or source in instruction.operands:
                break
        return False

    def compute(self, roots: list[Node], ready: dict[Node, Register]) -> dict[Node, Register]:
        ready = dict(ready)
        order = graph.in_order(roots, skip=ready)
        uses = Counter([*roots, *(each for node in order for each in node.operands)])
        fused = {}  # a product with a single use is computed by the sum that uses it
        for node in (each for each in order if each.op == Op.ADD):
            for product, rest in (node.operands, node.operands[::-1]):
                if product.op == Op.MULTIPLY and uses[product] == 1 and product not in ready:
                    fused[node] = (product, rest)
        absorbed = {product for product, _ in fused.values()}
        for node in order:
            if node in fused:
                product, rest = fused[node]
                ready[node] = self.emit(
                    Op.MULTIPLY_ADD, [ready[x] for x in (*product.operands, rest)]
                )
            elif node not in absorbed:
                ready[node] = self.single(node, [ready[each] for each in node.operands])
        return ready

    def single(self, node: Node, operands: list[Register]) -> Register:
        if node.op == graph.VARIABLE:
            return self.home(node)
        column = Column("run", node.detail) if node.op == graph.NUMBER else node.detail
        if node.op == Op.COMBINE:
            return self.emit(Op.COMBINE, [*self.place(column), column.width // 2])
        if isinstance(column, Column):
            return self.emit(Op.CONSTANT if column.scope == "run" else Op.INPUT, self.place(column))
        if node.op == Op.GUARD:
            self.guards[len(self.code)] = node.detail
        return self.emit(Op(node.op), operands)  # type: ignore[arg-type]

    def emit(self, op: Op, operands: Sequence[Any]) -> Register:
        shared = op not in (*graph.RANDOM, Op.COMBINE) and all(
            each.shared for each in operands if isinstance(each, Register)
        )
        out = Register(shared)
        self.code.append(Instruction(op, out, tuple(operands)))
        return out
