"""From a table whose cells have been read to `GroupedData`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..errors import DataError, about_group, listing
from .assumptions import Notes, counted
from .counts.across_groups import differing_periods, leaving_out, totals_among
from .groups import GroupedData, grouped, kind_of, said_of_each
from .history.reports import find_reports
from .history.vintages import find_vintages, without_unfinished
from .shaping import Shaping, shaped
from .tidy.grouping import Part, find_parts, moved_to_ends, select_part, shared_times
from .tidy.request import Request
from .tidy.selecting import COUNT, Parsed, Selected
from .units import OTHER_UNIT

Select: TypeAlias = Callable[[Part, Notes], Selected]


def find_series(
    parsed: Parsed, request: Request, from_file: bool, missing: Sequence[Any], notes: Notes
) -> tuple[dict[str, Part], Select, float]:
    """Return the table's groups, what selects the counts of one, and the table's last time."""
    own_periods = request.by and parsed.values is not None and request.reported is None
    if request.dated_by == "start" and own_periods:
        parts = find_parts(parsed, request, missing, Notes())
        parsed = moved_to_ends(parsed, parts, request, notes)
    if request.as_of is not None:
        parsed = without_unfinished(parsed, request, notes)
    parts = {"": Part((), None)}
    if request.by or request.by_columns:
        parts = find_parts(parsed, request, missing, notes)
    if request.known_by is not None:
        find = find_reports if request.as_of is None else find_vintages
        history = find(parsed, parts, request, notes)
        return parts, history.select, history.end
    table = shared_times(parsed, parts, request)
    counted_to = parsed.until if parsed.values is None else None

    def select(part: Part, own: Notes) -> Selected:
        return select_part(parsed, part, table, request, from_file, own)

    return parts, select, float(table.times[-1]) if counted_to is None else counted_to.date


def read_groups(
    parsed: Parsed, request: Request, shaping: Shaping, missing: Sequence[Any], notes: Notes
) -> GroupedData:
    """Return each group's series. What there is to say of them goes into `notes`, once."""
    if "group" in parsed.names and not request.by_columns:
        raise DataError("Counts cannot be called 'group', as the groups' column is. Rename them.")
    parts, select, end = find_series(parsed, request, shaping.from_file, missing, notes)
    members, said = {}, {label: Notes() for label in parts}
    for label, part in parts.items():
        own = said[label]
        with about_group(label):
            data = shaped(select(part, own), request, shaping, own, end)
        members[label] = replace(
            data,
            columns=(COUNT,) if request.by_columns else data.columns,
            facts=tuple(dict.fromkeys([*notes.facts, *own.facts])),
        )
        # The unit is the table's.
        notes.warnings += [x for x in own.warnings if x.startswith(OTHER_UNIT)]
        own.warnings = [x for x in own.warnings if not x.startswith(OTHER_UNIT)]
    notes.facts += _facts(said)
    notes.warnings += said_of_each({label: own.warnings for label, own in said.items()})
    blank = [x for x, y in members.items() if np.isnan(y.values).all()]
    if blank and not (request.by_columns and request.value):
        notes.warnings.append(
            f"No count is known for {listing(map(repr, blank))}. A group like that is kept, as "
            f"unobserved. To leave it out, {leaving_out(blank)}."
        )
    if request.period == "auto" and not request.cumulative:
        notes.warnings += differing_periods(members)
    notes.warnings += totals_among(members, {label: part.key for label, part in parts.items()})
    return grouped(members)


def _facts(said: Mapping[str, Notes]) -> list[tuple[str, str]]:
    """Return each kind of fact once: as it holds for every group, or else for the first."""
    kinds: dict[tuple[str, ...], dict[str, str]] = {}
    for label, own in said.items():
        for topic, fact in own.facts:
            kinds.setdefault((topic, *(x.rstrip("s") for x in kind_of(fact)[:2])), {}).setdefault(
                label, fact
            )
    facts = []
    for (topic, *_), each in kinds.items():
        (label, fact), *others = each.items()
        if len(each) < len(said) or len(set(each.values())) > 1:
            like = f", and the like in {counted(len(others), 'more group')}" * bool(others)
            fact = f"{fact} in {label!r}{like}"
        facts.append((topic, fact))
    return facts
