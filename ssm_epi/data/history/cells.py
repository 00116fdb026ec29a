"""One group's cells, each with the time of its row and the time at which it became known."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats
from ...errors import DataError, spell
from ..assumptions import Notes, counted
from ..tidy.columns import telling_apart
from ..tidy.grouping import Part
from ..tidy.request import Request
from ..tidy.selecting import Parsed
from ..times import label


class Cells(NamedTuple):
    """Some rows of a parsed table."""

    names: list[str]
    places: NDArray[np.intp]  # in the table
    times: Floats
    known: Floats
    values: Floats  # [row, column]

    def only(self, rows: Any) -> "Cells":
        """Return some of the rows, by flags or by places."""
        return Cells(self.names, *(each[rows] for each in self[1:]))


def cells_of(parsed: Parsed, part: Part) -> Cells:
    """Return a group's rows. A case of a line list counts 1."""
    assert parsed.known is not None
    places = np.arange(len(parsed.known)) if part.rows is None else part.rows
    names = parsed.names
    values = np.ones((len(places), 1)) if parsed.values is None else parsed.values[places]
    if part.column is not None:
        names, values = [names[part.column]], values[:, [part.column]]
    return Cells(names, places, parsed.timed.times[places], parsed.known[places], values)


def one_cell_each(cells: Cells, parsed: Parsed, request: Request, notes: Notes) -> Cells:
    """Sort the rows by time and then by report, and deal with those that share both."""
    cells = cells.only(np.lexsort((cells.known, cells.times)))
    new = np.diff(cells.times, prepend=-np.inf) + abs(np.diff(cells.known, prepend=-np.inf)) > 0
    if new.all():
        return cells
    firsts = np.flatnonzero(new)
    sizes = np.diff(firsts, append=len(new))
    if request.repeats == "error":
        at = np.argmax(sizes > 1)
        raise _repeated(cells.only(slice(firsts[at], firsts[at] + sizes[at])), parsed, request)
    if request.repeats == "last":
        notes.state("Left out", f"{counted(int((~new).sum()), 'row')} replaced by later ones")
        return cells.only(firsts + sizes - 1)
    notes.state("Counts", f"the sum of up to {sizes.max():,} rows at each time and date")
    if request.as_of is not None and sizes.min() < sizes.max():
        at = firsts[np.argmax(sizes < sizes.max())]
        time, date = (label(x[at], parsed.timed.dated) for x in (cells.times, cells.known))
        notes.warnings.append(
            f"Some times have {sizes.max()} rows to add up, but others have fewer, first {time} in "
            f"the release of {date}. Their sums are too low unless an absent row means zero."
        )
    return cells.only(firsts)._replace(values=np.add.reduceat(cells.values, firsts))


def _repeated(cells: Cells, parsed: Parsed, request: Request) -> DataError:
    rows = parsed.kept.loc[parsed.timed.frame.index[cells.places]]
    advice = telling_apart(rows, parsed.taken, request.by)
    advice = advice or f"No other column tells them apart, as {spell('where')} would need."
    time, date = (label(x[0], parsed.timed.dated) for x in (cells.times, cells.known))
    cases = f", or {spell(line_list=True)} if each row is one case" * (request.as_of is None)
    return DataError(
        f"Rows {rows.index[0]} and {rows.index[1]} are both for {time}, as reported on {date}. "
        f"{advice} Otherwise use {spell(repeats='sum')} to add such rows up, or "
        f"{spell(repeats='last')} if the later one is a correction{cases}."
    )
