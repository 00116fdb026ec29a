"""The moment filter's covariance as an array, for states too many to write out cell by cell.

The block machine calls one routine. Its registers are the address of a workspace, the place of an
operation in that workspace's table, the state's means, and the operation's arguments. Each lane
has its own matrix. It is worked on a row at a time, so it stays in the cache.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..jit import routine, subroutine
from ..lanes import WIDTH, broadcast, load, store
from ..registers import STRIDE

# The workspace begins with these whole numbers, then whether each state is signed, then the table.
LANES, STATES, ROW, MATRIX, FIRST_MATRIX, HEADER = range(6)
TRANSFORM, FETCH, UPDATE = range(3)
MEANS = 2  # the register of the first
KNEE = 0.1  # a mean is bent if it keeps less than this of the share that the report's mean keeps
SPARE_MATRICES = 3  # after the lanes': two for a product, and one for its numbers
_TILE = 8


@intrinsic
def _pointers_to(_: Any, address: Any) -> Any:
    """Return the memory at an address as numbers, and as whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = [builder.inttoptr(arguments[0], context.get_value_type(x)) for x in kinds]
        return context.make_tuple(builder, signature.return_type, both)

    kinds = types.CPointer(types.float64), types.CPointer(types.int64)
    return types.Tuple(kinds)(types.int64), generate


@intrinsic
def _transpose_tile(_: Any, numbers: Any, source: Any, target: Any, row: Any) -> Any:
    """Copy a square of 8 by 8 with its rows as columns, by three rounds of shuffles."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, places = ir.VectorType(ir.DoubleType(), _TILE), ir.VectorType(ir.IntType(32), _TILE)

        def line(first: Any, number: int) -> Any:
            place = builder.add(first, builder.mul(arguments[3], ir.IntType(64)(number)))
            return builder.bitcast(builder.gep(arguments[0], [place]), vector.as_pointer())

        rows = [builder.load(line(arguments[1], i), align=8) for i in range(_TILE)]
        for bit in (1, 2, 4):
            low = places([_TILE + j - bit if j & bit else j for j in range(_TILE)])
            high = places([_TILE + j if j & bit else j + bit for j in range(_TILE)])
            rows = [
                builder.shuffle_vector(rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(_TILE)
            ]
        for i, each in enumerate(rows):
            builder.store(each, line(arguments[2], i), align=8)

    return types.none(numbers, types.int64, types.int64, types.int64), generate


@subroutine
def _transpose(numbers: Any, source: int, target: int, states: int, row: int) -> None:
    for i in range(0, states, _TILE):
        for j in range(0, states, _TILE):
            _transpose_tile(numbers, source + i * row + j, target + j * row + i, row)


@subroutine
def _multiply(numbers: Any, table: Any, place: int, source: int, target: int, given: int) -> int:
    """Set target ← J source, and return the place after J in the table.

    J is a list of sparse rows. The first few are sums that later ones read as rows of `source`.
    """
    states, sums = table[STATES], table[place]
    place += 1
    for number in range(sums + states):
        out, end = table[place], place + 2 + 2 * table[place + 1]
        out += source if number < sums else target
        for column in range(0, states, 2 * WIDTH):  # two at once, since each waits for its last sum
            left = right = broadcast(0.0)
            for entry in range(place + 2, end, 2):
                first = source + table[entry] + column
                slope = numbers[given + table[entry + 1]]
                left = left + slope * load(numbers, first)
                right = right + slope * load(numbers, first + WIDTH)
            store(numbers, out + column, left)
            store(numbers, out + column + WIDTH, right)
        place = end
    return place


@subroutine
def _transform(numbers: Any, table: Any, place: int, own: int, spare: int) -> None:
    """Set C ← J (J C)' + Q. The table has whether to make C symmetric, J, and Q's cells."""
    states, row, size = table[STATES], table[ROW], table[MATRIX]
    product, turned, given = spare, spare + size, spare + 2 * size
    _multiply(numbers, table, place + 1, own, product, given)
    _transpose(numbers, product, turned, states, row)
    cells = _multiply(numbers, table, place + 1, turned, own, given)
    for entry in range(cells + 1, cells + 1 + 2 * table[cells], 2):
        numbers[own + table[entry]] += numbers[given + table[entry + 1]]
    if table[place]:  # rounding leaves a skew part, which no report would ever shrink
        _transpose(numbers, own, turned, states, row)
        for i in range(0, states * row, row):
            for j in range(i, i + states, WIDTH):
                store(numbers, own + j, 0.5 * (load(numbers, own + j) + load(numbers, turned + j)))


@subroutine
def _update(
    numbers: Any, table: Any, place: int, own: int, spare: int, registers: Any, means: int
) -> None:
    """With c = C h, set C ← C − shrink c c' and x ← x + surprise c, and keep x positive.

    The table has the rows that h reads. The arguments are h, the surprise, the shrink, and the
    share that the report's mean keeps.
    """
    states, row, given, count = table[STATES], table[ROW], spare + 2 * table[MATRIX], table[place]
    surprise, shrink = numbers[given + count], numbers[given + count + 1]
    if surprise == 0.0 and shrink == 0.0:
        return
    for column in range(0, states, WIDTH):
        across = broadcast(0.0)
        for k in range(count):
            across = across + numbers[given + k] * load(
                numbers, own + table[place + 1 + k] + column
            )
        store(numbers, spare + column, across)
    for i in range(states):
        across, first, mean = numbers[spare + i], own + i * row, registers[means + i * STRIDE]
        lost = -shrink * across
        for j in range(0, states, WIDTH):
            store(numbers, first + j, load(numbers, first + j) + lost * load(numbers, spare + j))
        moved, knee = mean + across * surprise, KNEE * numbers[given + count + 2] * mean
        bent = not table[HEADER + i] and moved < knee and knee >= 0.0
        registers[means + i * STRIDE] = knee * knee / (2 * knee - moved) if bent else moved


def _run(registers: Any, _: int) -> None:
    numbers, table = _pointers_to(np.int64(registers[0]))
    place, size = np.int64(registers[STRIDE]), table[MATRIX]
    operation, count, arguments = table[place], table[place + 1], (MEANS + table[STATES]) * STRIDE
    spare = table[FIRST_MATRIX] + table[LANES] * size
    for lane in range(table[LANES]):
        own = table[FIRST_MATRIX] + lane * size
        if operation == FETCH:
            for k in range(count):
                registers[arguments + k * STRIDE + lane] = numbers[own + table[place + 2 + k]]
            continue
        for k in range(count):
            numbers[spare + 2 * size + k] = registers[arguments + k * STRIDE + lane]
        if operation == TRANSFORM:
            _transform(numbers, table, place + 2, own, spare)
        else:
            _update(numbers, table, place + 2, own, spare, registers, MEANS * STRIDE + lane)


@functools.cache
def covariance_routine() -> Any:
    """Compile the routine. Only a model with many states waits for that."""
    return routine(_run)
