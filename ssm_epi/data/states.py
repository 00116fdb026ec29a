"""`states_from_cases`: the susceptible and the infectious, from what agencies publish."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._typing import Floats
from ..errors import DataError, OptionError, about_group, listing, warn
from ..options import checked_options, one_of, whole_number
from .assumptions import counted
from .cells.distinct import Flags
from .groups import GroupedData, group_label, grouped, said_of_each
from .reading import Source, read
from .spacing import regular_grid
from .table import Data
from .tidy.columns import require_column
from .times import label, labels

_LONGEST_RUN = 2000  # of rows that can be left out together


@checked_options
def states_from_cases(
    source: Source | Data,
    *,
    N: Any,
    cumulative: str = "cumulative_cases",
    active: str = "active_cases",
    time: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    negatives: str = "missing",
) -> Data:
    """Make the columns `S` and `I`, for `observe="state"`, from cumulative and active cases.

    With C cumulative and A active cases (Luu, Susko and Ho 2024, section 7)::

        S = N − C,    I = A

    A period therefore has ΔC infections and ΔC − ΔA removals. No SIR path has a negative number of
    either, but revised reports can. Warnings name such rows, and the times that have no row.

    Args:
        source: Anything that `read` takes, or the result of `read` if the file needs more options.
        N: The size of the population. For data that were read by group, a mapping or Series may
            give each group's size.
        cumulative: The name of the column of cumulative cases.
        active: The name of the column of active cases.
        time: The column or columns of times, as in `read`.
        where: Which rows to keep, as in `read`.
        negatives: What to do about negative infections or removals. `"missing"` leaves out as few
            rows as it can, and changes no number. `"adjust"` keeps every row and trusts the later
            reports, so the running totals of cases and of removals are each lowered to the least
            value that follows. `"keep"` changes nothing, and `"error"` refuses the data.

    Returns:
        `Data` with the columns `S` and `I`, by group if the source has groups.
    """
    one_of("negatives", negatives, ("missing", "adjust", "keep", "error"))
    if cumulative == active or not (isinstance(cumulative, str) and isinstance(active, str)):
        raise OptionError("cumulative= and active= must name two different columns.")
    if not isinstance(source, Data):
        options: dict[str, Any] = {"cumulative": False, "negatives": "keep", "period": "uneven"}
        source = read(source, time=time, value=[cumulative, active], where=where, **options)
    elif time is not None or where is not None:
        raise OptionError("This table is already read. Give time= and where= to se.read.")
    if not isinstance(source, GroupedData):
        states, notes = _states(source, whole_number("N", N), cumulative, active, negatives)
        warn(notes)
        return states
    given = N.items() if hasattr(N, "items") else dict.fromkeys(source.groups, N).items()
    sizes, members, said = {group_label(x): y for x, y in given}, {}, {}
    for group, own in source.members.items():
        with about_group(group):
            size = whole_number("N", sizes.get(group))
            members[group], said[group] = _states(own, size, cumulative, active, negatives)
    return grouped(members, warnings=source.warnings + warn(said_of_each(said)), facts=source.facts)


def _states(
    source: Data, N: int, cumulative: str, active: str, negatives: str
) -> tuple[Data, list[str]]:
    frame, dated = source.to_frame(), source.dated
    values = frame[[require_column(frame, name) for name in (cumulative, active)]].to_numpy(float)
    complete = ~np.isnan(values).any(axis=1)
    times, (cases, infectious) = source.times[complete], values[complete].T
    if len(times) < 2:
        raise DataError(f"Fewer than two rows have both {cumulative!r} and {active!r}.")
    for impossible, fault in (
        ((values[complete] % 1 > 0).any(axis=1), "The cases are not whole numbers"),
        (infectious < 0, f"{active!r} is negative"),
        (infectious > cases, f"{active!r} exceeds {cumulative!r}"),
        (cases > N, f"{cumulative!r} exceeds N = {N:,}"),
    ):
        if impossible.any():
            raise DataError(
                f"{fault} at {labels(times[impossible], dated)}. Check N and the columns, or leave "
                "those rows blank."
            )

    notes = _gaps(source, complete)
    totals = np.column_stack([cases, cases - infectious])  # of infections, and of removals
    if faults := _negative_flows(times, totals, dated):
        if negatives == "error":
            raise DataError(f"{faults} Correct them, or use negatives='missing' or 'adjust'.")
        times, totals, remedy = _resolved(times, totals, dated, negatives)
        notes.append(f"{faults} {remedy}")
    states = np.column_stack([N - totals[:, 0], totals[:, 0] - totals[:, 1]])
    facts = (*source.facts, ("Counts", f"S is {N:,} less {cumulative!r}, and I is {active!r}"))
    warnings = (*source.warnings, *notes)
    carried = np.zeros(states.shape, dtype=bool)
    start = float(times[0])
    made = Data(("S", "I"), times, states, carried, start, dated, warnings, facts, source.unit)
    return made, notes


def _gaps(data: Data, complete: Flags) -> list[str]:
    lacking = data.times[~complete]
    grid = regular_grid(data.times, data.dated, "auto")
    if grid is None and data.dated and not (data.times % 1).any():
        step = np.gcd.reduce(np.diff(data.times).astype(np.int64))
        grid = regular_grid(data.times, True, float(step))
    if grid is not None:
        lacking = np.union1d(lacking, np.delete(grid.times, grid.places))
    if not len(lacking):
        return []
    return [
        f"The states are missing at {counted(len(lacking), 'time')}: "
        f"{labels(lacking, data.dated, 30)}. A period runs from one complete row to the next."
    ]


def _negative_flows(times: Floats, totals: Floats, dated: bool) -> str:
    sentences = []
    for name, flows in zip(("infections", "removals"), np.diff(totals, axis=0).T, strict=True):
        if len(rows := np.flatnonzero(flows < 0)):
            places = (f"{label(times[row + 1], dated)} ({flows[row]:.0f})" for row in rows)
            sentences.append(f"The implied {name} are negative at {listing(places, 30)}.")
    return " ".join(sentences)


def _resolved(
    times: Floats, totals: Floats, dated: bool, negatives: str
) -> tuple[Floats, Floats, str]:
    if negatives == "keep":
        return times, totals, "They are kept, but no SIR path can produce them."
    if negatives == "adjust":
        lowered = np.minimum.accumulate(totals[::-1])[::-1]
        changed = labels(times[(lowered != totals).any(axis=1)], dated, 30)
        return times, lowered, f"Earlier totals were lowered to agree, at {changed}."
    kept = _longest_path(totals)
    remedy = (
        f"To make a possible path, these rows are left out: {labels(times[~kept], dated, 30)}. "
        "The other choices are negatives='adjust', 'keep' and 'error'."
    )
    return times[kept], totals[kept], remedy


def _longest_path(totals: Floats) -> Flags:
    """Flag the most rows along which no total falls. In a tie, later reports are kept."""
    lengths, previous = np.ones(len(totals), dtype=int), np.full(len(totals), -1)
    for row in range(1, len(totals)):
        first = max(0, row - _LONGEST_RUN)
        reach = lengths[first:row] * (totals[first:row] <= totals[row]).all(axis=1)
        if reach.any():
            previous[row] = row - 1 - np.argmax(reach[::-1])
            lengths[row] += reach.max()
    kept = np.zeros(len(totals), dtype=bool)
    row = len(totals) - 1 - int(np.argmax(lengths[::-1]))
    while row >= 0:
        kept[row], row = True, previous[row]
    return kept
