"""Data with groups: a series for each, and all of them side by side."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..errors import DataError, OptionError, listing, suggest
from .assumptions import counted
from .cells.distinct import as_text
from .releases import joined
from .spacing import describe_spacing
from .table import Data, describe_releases, process_start, summary_of
from .times import label as time_label

COMMON = "_common"  # ends the name of what pooled values depart from
_Value = TypeVar("_Value")
_SAME_TIME = 1e-6  # of the shortest period
_PARTICULARS = re.compile(r"'[^']*'|\"[^\"]*\"|[\d.,:-]+")


def group_label(key: Any) -> str:
    """Return a group's name as text. One that two columns name reads `north/0-4`."""
    if isinstance(key, tuple):
        return "/".join(map(group_label, key))
    return unicodedata.normalize("NFC", as_text(key))  # systems differ in how they store accents


def in_group(name: str, group: str) -> str:
    """Return the name of one group's parameter, state or stream: `rho[north]`."""
    return f"{name}[{group}]"


def split_name(name: str) -> tuple[str, str | None]:
    """Return the two parts of `rho[north]`. A name without a group has None."""
    own, bracket, group = name.partition("[")
    return (own, group[:-1]) if bracket and group.endswith("]") else (name, None)


def seen_by(group: str, named: Mapping[str, _Value]) -> dict[str, _Value]:
    """Return what is one group's own or is shared, by its plain name."""
    parts = ((*split_name(name), value) for name, value in named.items())
    return {name: value for name, owner, value in parts if owner in (None, group)}


def known_group(given: Any, groups: Iterable[str]) -> str:
    """Return the label of a group, if it is among these."""
    if (label := group_label(given)) not in (groups := list(groups)):
        raise OptionError(f"There is no group {label!r}. {suggest(label, groups)}")
    return label


def by_group(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the groups' tables as one, whose first column is `group`."""
    table = pd.concat(tables.values(), ignore_index=True)
    table.insert(0, "group", np.repeat(list(tables), [len(x) for x in tables.values()]).tolist())
    return table


def long_table(table: pd.DataFrame, groups: Sequence[str]) -> pd.DataFrame:
    """Return columns such as `S[north]` as `S` in the rows of each group, if there are groups."""
    columns = {str(name): values for name, values in table.items()}
    return by_group({x: pd.DataFrame(seen_by(x, columns)) for x in groups}) if groups else table


def kind_of(message: str) -> tuple[str, ...]:
    """Return how a message opens and closes, but for its numbers and quoted names."""
    words = _PARTICULARS.sub("", message).split()
    return (*words[:2], *words[-5:])


def once_for_all(messages: Iterable[str], groups: Sequence[str]) -> list[str]:
    """Return a joint model's warnings, with each kind that names a group said once."""
    own: dict[str, list[str]] = {group: [] for group in groups}
    general: list[str] = []
    for message in messages:
        next((own[x] for x in groups if in_group("", x) in message), general).append(message)
    return general + said_of_each(own, opening=False)


def said_of_each(messages: Mapping[str, Iterable[str]], *, opening: bool = True) -> list[str]:
    """Return the groups' warnings, with each kind once: the first group's, and who else has it."""
    kinds: dict[tuple[str, ...], dict[str, str]] = {}
    for group, own in messages.items():
        for message in own:
            kind = kind_of(message)
            while kinds.setdefault(kind, {}).setdefault(group, message) != message:
                kind = (*kind, "")  # a group's second of a kind is not lost
    said = []
    for each in kinds.values():
        (first, message), *others = each.items()
        names = listing(map(repr, each), 6)
        if not opening or set(each.values()) != {message}:
            like = f" The like holds for {listing((repr(x) for x, _ in others), 6)}."
            said.append(f"In the group {first!r}: " * opening + message + like * bool(others))
        elif others and len(each) == len(messages):
            said.append(f"In every group: {message}")
        else:
            said.append(f"In the group{'s' * bool(others)} {names}: {message}")
    return said


@dataclass(frozen=True, eq=False, repr=False)
class GroupedData(Data):
    """A series for each group, as `read` returns them with `by=` or `by_columns=`.

    All groups have the same streams, and each has its own times. It has the attributes of `Data`,
    and its rows are those of each group in turn.

    Attributes:
        members: A mapping from each group's name to its `Data`.
    """

    members: Mapping[str, Data] = field(kw_only=True)

    @property
    def groups(self) -> tuple[str, ...]:
        """The names of the groups, in order."""
        return tuple(self.members)

    def group(self, name: Any) -> Data:
        """Return one group's series, as `Data` without groups.

        Args:
            name: The group's name. One that two columns name is `"north/0-4"` or a tuple.
        """
        return self.members[known_group(name, self.members)]

    def summary(self) -> str:
        """Return a text on what was read: the source, groups, periods, span, totals and gaps."""
        each = self.members.items()
        spacings = _kinds({x: describe_spacing(y.times, y.start, y.dated) for x, y in each})
        spans = {x: f"{y.label(0)} to {y.label(-1)}, {counted(len(y), 'row')}" for x, y in each}
        topics = {
            "Groups": [f"{len(each):,}: {listing(map(repr, self.members))}"],
            "Counts": [", ".join(map(repr, self.columns))],
            "Period": spacings,
            "Span": _kinds(spans),
            "Total": [],
            "Gaps": [],
            "Releases": describe_releases(self.members.values()),
        }
        if starts := {x: time_label(process_start(y), y.dated) for x, y in each if y.lead_in}:
            topics["Span"].append(f"the process starts at {_kinds(starts)[0]}")
        for at, name in enumerate(self.columns):
            which = f" in {name!r}" if len(self.columns) > 1 else ""
            sums = {x: np.nansum(y.values[:, at]) for x, y in each}
            ranked = sorted(sums, key=lambda x: sums[x])
            least, most = (f"{sums[x]:,.12g} in {x!r}" for x in (ranked[0], ranked[-1]))
            spread = f", from {least} to {most}" * (len(each) > 1)
            topics["Total"].append(f"{sum(sums.values()):,.12g}{which}{spread}")
            if gaps := [repr(x) for x, y in each if np.isnan(y.values[:, at]).any()]:
                blank = np.isnan(self.values[:, at]).sum()
                topics["Gaps"].append(f"{blank:,} blank{which}, in {listing(gaps, 4)}")
        return summary_of(self, topics)

    def to_frame(self) -> pd.DataFrame:
        """Return the data as a DataFrame with `group`, `time` and a column for each stream."""
        return by_group({name: each.to_frame() for name, each in self.members.items()})


def _kinds(said: Mapping[str, str]) -> list[str]:
    """Spell what holds for most groups, and the next few, with whom each holds for."""
    groups: dict[str, list[str]] = {}
    for group, text in said.items():
        groups.setdefault(text, []).append(repr(group))
    if len(groups) == 1:
        return list(groups)
    ranked = sorted(groups, key=lambda text: -len(groups[text]))
    rest = sum(len(groups[text]) for text in ranked[3:])
    lines = [f"{text} in {listing(groups[text], 3)}" for text in ranked[:3]]
    return lines + [f"others in {counted(rest, 'group')}"] * bool(rest)


def grouped(members: Mapping[str, Data], **notes: Any) -> GroupedData:
    """Gather the groups' series. `notes` are the `warnings` and `facts` of the whole."""
    (name, first), each = next(iter(members.items())), members.values()
    for other, data in members.items():
        if (data.columns, data.dated) != (first.columns, first.dated):
            raise DataError(
                f"The groups {name!r} and {other!r} must have the same streams and the same kind "
                f"of time. They have {listing(first.columns)}, and {listing(data.columns)}."
            )
    return GroupedData(
        first.columns,
        np.concatenate([x.times for x in each]),
        np.concatenate([x.values for x in each]),
        np.concatenate([x.carried for x in each]),
        min(x.start for x in each),
        first.dated,
        unit=first.unit,
        incomplete=first.incomplete,
        members=dict(members),
        **notes,
    )


def with_members(data: GroupedData, members: Mapping[str, Data]) -> GroupedData:
    """Return the same source's data with other series."""
    return grouped(members, warnings=data.warnings, facts=data.facts)


def aligned(data: GroupedData) -> GroupedData:
    """Give every group the same rows: all times at which any group's period begins or ends.

    A new row is blank. If it lies within one of the group's periods, that count still covers it.
    """
    each = data.members.values()
    slack = _SAME_TIME * min(np.diff(x.times, prepend=x.start).max() for x in each)
    times = np.unique(
        np.append(data.times, [x.start for x in each if x.start > data.start + slack])
    )
    times = times[np.diff(times, prepend=-np.inf) > slack]
    lead_in, members = data.start - min(map(process_start, each)), {}
    for name, own in data.members.items():
        rows, shape = np.searchsorted(times, own.times - slack), (len(times), len(data.columns))
        values, carried = np.full(shape, np.nan), np.zeros(shape, bool)
        carried[np.searchsorted(times, own.start + slack) : rows[-1]] = True
        values[rows], carried[rows] = own.values, own.carried
        members[name] = replace(
            own, times=times, values=values, carried=carried, start=data.start, lead_in=lead_in
        )
    return with_members(data, members)


def side_by_side(data: GroupedData) -> Data:
    """Return one series with a column for each group and stream, named as in `cases[north]`."""
    members = aligned(data).members
    histories = [x.releases for x in members.values() if x.releases is not None]
    return replace(
        next(iter(members.values())),
        columns=tuple(in_group(x, name) for name in members for x in data.columns),
        values=np.hstack([x.values for x in members.values()]),
        carried=np.hstack([x.carried for x in members.values()]),
        releases=joined(histories) if len(histories) == len(members) else None,
        warnings=data.warnings,
        facts=data.facts,
    )
