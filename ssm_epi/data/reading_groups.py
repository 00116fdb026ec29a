"""From a table whose cells have been read to `GroupedData`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import EpiError, listing, spell
from .assumptions import Notes, counted
from .counts.across_groups import differing_periods, totals_among
from .groups import GroupedData, grouped, said_of_each
from .shaping import Shaping, shaped
from .tidy.grouping import find_parts, select_part, shared_times
from .tidy.selecting import COUNT, Parsed, Request
from .units import OTHER_UNIT

_MOST_FACTS = 3  # under one heading, of those that only some groups have


def read_groups(
    parsed: Parsed, request: Request, shaping: Shaping, missing: Sequence[Any], notes: Notes
) -> GroupedData:
    """Return each group's series. What there is to say of them goes into `notes`, once."""
    parts = find_parts(parsed, request, missing, notes)
    table = shared_times(parsed, parts, request)
    members, said = {}, {label: Notes() for label in parts}
    for label, part in parts.items():
        own = said[label]
        try:
            selected = select_part(parsed, part, table, request, shaping.from_file, own)
            data = shaped(selected, request, shaping, own, float(table.times[-1]))
        except EpiError as error:
            raise type(error)(f"In the group {label!r}: {error}") from None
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
    blank = [repr(x) for x, y in members.items() if np.isnan(y.values).all()]
    if blank and not (request.by_columns and request.value):
        notes.warnings.append(
            f"No count is known for {listing(blank)}. A group like that is kept, as "
            f"unobserved. To leave it out, list its name in {spell('missing')}."
        )
    if request.period == "auto" and not request.cumulative:
        notes.warnings += differing_periods(members)
    notes.warnings += totals_among(members, {label: part.key for label, part in parts.items()})
    return grouped(members)


def _facts(said: Mapping[str, Notes]) -> list[tuple[str, str]]:
    """Return what holds for every group, and the first few facts of some."""
    whose: dict[tuple[str, str], list[str]] = {}
    for label, own in said.items():
        for fact in dict.fromkeys(own.facts):
            whose.setdefault(fact, []).append(repr(label))
    facts = [fact for fact, groups in whose.items() if len(groups) == len(said)]
    some: dict[str, list[tuple[str, list[str]]]] = {}
    for (topic, text), groups in whose.items():
        if len(groups) < len(said):
            some.setdefault(topic, []).append((text, groups))
    for topic, each in some.items():
        facts += [(topic, f"in {listing(y, 3)}, {x}") for x, y in each[:_MOST_FACTS]]
        if rest := {label for _, groups in each[_MOST_FACTS:] for label in groups}:
            facts.append((topic, f"more in {counted(len(rest), 'group')}"))
    return facts
