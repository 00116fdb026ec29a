"""The plain fits that stand for a fit with groups, and what is said of them."""

from collections.abc import Iterable, Mapping

from ..data.groups import said_of_each
from ..models.groups.grouped import ANY, mixing_of, pooled_names, shared_names
from ..results.fit import Fit, details_of
from ..results.grouped_fit import GroupedFit, member_fits, whole_of


def plain_fits(fit: Fit) -> Mapping[str, Fit]:
    """Return a panel's fits by group. Any other is one fit under `ANY`: its joint model's."""
    if not isinstance(fit, GroupedFit):
        return {ANY: fit}
    return member_fits(fit) if mixing_of(fit.model) is None else {ANY: whole_of(fit)}


def series_of(fit: Fit) -> list[Fit]:
    """List the fits that show each group, whether or not they mix; or the only one."""
    return list(member_fits(fit).values()) if isinstance(fit, GroupedFit) else [fit]


def linked_names(fit: Fit) -> frozenset[str]:
    """Return what a panel's groups estimate together, as shared or pooled. Else there is none."""
    if not isinstance(fit, GroupedFit) or mixing_of(fit.model) is not None:
        return frozenset()
    each = map(details_of, member_fits(fit).values())
    estimated = {name for x in each if x.draws for name in x.draws.layout.entries}
    return (shared_names(fit.model) | pooled_names(fit.model)) & estimated


def used_blocks(fit: Fit) -> bool:
    """Tell whether a fit's likelihood is the block filter's approximation."""
    return fit.settings.get("proposal") == "blocks"


def about_groups(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """Return what is said of the `plain_fits`, naming a panel's groups."""
    return list(notes[ANY]) if ANY in notes else said_of_each(notes)
