"""The plain fits that stand for a fit with groups, and what is said of them."""

from collections.abc import Iterable, Mapping

from ..data.groups import in_group, said_of_each, split_name
from ..likelihoods.particle.filter import BLOCKS, Proposal
from ..models.groups.grouped import ANY, Grouped, mixing_of, shared_names, with_groups
from ..results.fit import Fit, amended, details_of
from ..results.grouped_fit import GroupedFit, from_joint, member_fits, whole_of


def plain_fits(fit: Fit) -> Mapping[str, Fit]:
    """Return a panel's fits by group. Any other is one fit under `ANY`: its joint model's."""
    if not isinstance(fit, GroupedFit):
        return {ANY: fit}
    return member_fits(fit) if mixing_of(fit.model) is None else {ANY: whole_of(fit)}


def with_parts(fit: Fit, parts: Mapping[str, Fit]) -> Fit:
    """Return a fit with other `plain_fits`. A panel takes their bands and models, no more."""
    if not isinstance(fit, GroupedFit):
        return parts[ANY]
    if ANY in parts:
        return from_joint(parts[ANY], fit.data)
    constants = {}
    for name in details_of(fit).constants:
        own, group = split_name(name)
        bands = (details_of(x).constants for x in ([parts[group]] if group else parts.values()))
        constants[name] = next((x[own] for x in bands if own in x), details_of(fit).constants[name])
    curves, (first, *others) = details_of(fit).curves, parts.values()
    if not others:  # what an only group shares is its own
        curves = {name: details_of(first).curves[name] for name in curves}
    model = with_groups(fit.model, {group: x.model for group, x in parts.items() if x.model})
    return amended(fit, constants=constants, curves=curves, model=model, _members=dict(parts))


def flat_fit(fit: Fit) -> Fit:
    """Return a fit with one series of rows. A panel's has only constants and shared curves."""
    return whole_of(fit) if isinstance(fit, GroupedFit) else fit


def full_name(name: str, group: str, fit: Fit) -> str:
    """Return what a fit calls a parameter of one of its `plain_fits`."""
    own = isinstance(fit.model, Grouped) and group != ANY and name not in shared_names(fit.model)
    return in_group(name, group) if own else name


def series_of(fit: Fit) -> list[Fit]:
    """List the fits that show each group, whether or not they mix; or the only one."""
    return list(member_fits(fit).values()) if isinstance(fit, GroupedFit) else [fit]


def linked_names(fit: Fit) -> frozenset[str]:
    """Return what a panel's groups estimate together, as shared or pooled. Else there is none."""
    panel = isinstance(fit, GroupedFit) and mixing_of(fit.model) is None
    common = details_of(fit).coefficients if panel else None
    return frozenset(common.layout.entries if common else ())


def used_blocks(fit: Fit) -> bool:
    """Tell whether a fit's likelihood is the block filter's approximation."""
    return fit.settings.get("proposal") == BLOCKS.name


def blocks_of(fit: Fit) -> Proposal | None:
    """Return the block filter if a fit used it. Any other filter is chosen anew for each job."""
    return BLOCKS if used_blocks(fit) else None


def about_groups(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """Return what is said of the `plain_fits`, naming a panel's groups."""
    return list(notes[ANY]) if ANY in notes else said_of_each(notes)
