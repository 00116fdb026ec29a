"""The plain fits that stand for a fit with groups, and what is said of them."""

import re
from collections.abc import Iterable, Mapping

from ..errors import listing
from ..models.groups.grouped import ANY, mixing_of, pooled_names, shared_names
from ..results.fit import Fit, details_of
from ..results.grouped_fit import GroupedFit, member_fits, whole_of


def plain_fits(fit: Fit) -> Mapping[str, Fit]:
    """Return a panel's fits by group. Any other is one fit under `ANY`: its joint model's."""
    if not isinstance(fit, GroupedFit):
        return {ANY: fit}
    return member_fits(fit) if mixing_of(fit.model) is None else {ANY: whole_of(fit)}


def linked_names(fit: Fit) -> frozenset[str]:
    """Return what a panel's groups estimate together, as shared or pooled. Else there is none."""
    if not isinstance(fit, GroupedFit) or mixing_of(fit.model) is not None:
        return frozenset()
    each = map(details_of, member_fits(fit).values())
    estimated = {name for x in each if x.draws for name in x.draws.layout.entries}
    return (shared_names(fit.model) | pooled_names(fit.model)) & estimated


def about_groups(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """Name each note's group. Of those that differ only in their numbers, the first is kept."""
    kinds: dict[str, dict[str, str]] = {}
    for group, own in notes.items():
        for note in own:
            kind = note if group == ANY else re.sub(r"\d[\d.,e+-]*", "", note)
            kinds.setdefault(kind, {}).setdefault(group, note)
    said = []
    for (group, note), *others in (x.items() for x in kinds.values()):
        also = f" Likewise in {listing(repr(x) for x, _ in others)}." if others else ""
        said.append(note if group == ANY else f"In the group {group!r}: {note}{also}")
    return said
