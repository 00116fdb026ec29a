"""Simultaneous assignment with as few copies as can be."""

from __future__ import annotations

from collections import Counter

from ..kernels.opcodes import Op
from .allocation import Instruction, Register


def move_all(code: list[Instruction], first: int, moves: dict[Register, Register]) -> None:
    """Append what gives each home the old value of its source, computed from `first` on."""
    moves = {home: source for home, source in moves.items() if home is not source}
    made, read = {}, {}
    for place in range(first, len(code)):
        made[code[place].out] = place
        read.update(dict.fromkeys(code[place].operands, place))
    waiting = Counter(moves.values())
    free = [home for home in moves if not waiting[home]]
    while moves:
        if not free:  # a cycle, such as a swap
            home, spare = next(iter(moves)), Register(shared=False)
            read[home] = len(code)
            code.append(Instruction(Op.COPY, spare, (home,)))
            moves = {to: spare if source is home else source for to, source in moves.items()}
            waiting[spare], free = waiting.pop(home), [home]
        home = free.pop()
        source = moves.pop(home)
        waiting[source] -= 1
        place = made.get(source, -1)
        alone = not (waiting[source] or source in read or source.shared)
        if alone and place >= read.get(home, 0) and code[place].op < Op.COPY:
            code[place].out = home  # a sum or product can write there itself
        else:
            read[source] = len(code)
            code.append(Instruction(Op.COPY, home, (source,)))
        if source in moves and not waiting[source]:
            free.append(source)
