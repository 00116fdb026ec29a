"""Which coefficient a profile holds, in a fit with or without groups."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...data.groups import known_group, split_name
from ...errors import OptionError, suggest
from ...fitting.panel.objective import Panel
from ...models.groups.grouped import ANY, Grouped, first_member, members_of, shared_names
from ...models.layout import Entry
from ...models.model import dynamics_of
from ...models.parameters.values import Curve
from ...optimise.objective import Objective, Optimum
from ...results.fit import Fit, details_of
from ..fitted_objective import FittedObjective, rebuild_objective
from ..group_parts import linked_names, plain_fits


def held_constant(fit: Fit, name: Any) -> tuple[FittedObjective, Entry, str]:
    """Return the objective to profile, the entry to hold, and the group if it is only one's."""
    parts = plain_fits(fit)
    if ANY in parts:
        rebuilt = rebuild_objective(parts[ANY], "profile")
        return rebuilt, rebuilt.layout.entries[_estimated(fit, name)], ANY
    own, group = split_name(_estimated(fit, name))
    if not linked_names(fit):  # so only one group estimates what is shared
        group = group or next(x for x, y in parts.items() if own in details_of(y).constants)
        rebuilt = rebuild_objective(parts[group], "profile")
        return rebuilt, rebuilt.layout.entries[own]._replace(name=name), group
    rebuilt = rebuild_objective(fit, "profile")
    assert rebuilt.panel is not None
    linking = rebuilt.panel.linking
    if group is None and own in linking.common.entries:
        return rebuilt, linking.common.entries[own], ANY
    group = group or next(x for x, y in linking.layouts.items() if own in y.entries)
    entry, part = linking.layouts[group].entries[own], linking.parts[group]
    index = part.place.start + int(np.searchsorted(part.own, entry.first))
    if own in linking.pooled:
        optimum = _by_value(rebuilt.optimum, rebuilt.panel, group, entry.first, index)
        rebuilt = rebuilt._replace(optimum=optimum)
    return rebuilt, entry._replace(name=name, first=index), ANY


def _by_value(optimum: Optimum, panel: Panel, group: str, element: int, index: int) -> Optimum:
    """Restate a panel with one group's value v = c + u as a coefficient, in place of u.

    If the old vector is Tφ, each penalty S becomes T'ST.
    """
    linking, penalty = copy.copy(panel.linking), optimum.penalty
    part, size = linking.parts[group], linking.size
    kept = part.linked != element
    (common,) = part.common[~kept]
    part = part._replace(linked=part.linked[kept], common=part.common[kept])
    linking.parts = linking.parts | {group: part}
    change = sparse.eye_array(size) - sparse.coo_array(([1.0], ([index], [common])), (size, size))
    terms = (
        replace(x, place=slice(0, size), matrix=sparse.coo_array(change.T @ x.among(size) @ change))
        for x in penalty.terms
    )
    theta, centre = optimum.theta.copy(), penalty.centre.copy()
    theta[index], centre[index] = theta[index] + theta[common], centre[index] + centre[common]
    penalty = replace(penalty, centre=centre, terms=tuple(terms))
    objective = Objective(Panel(linking, panel.groups), penalty)
    return Optimum(objective, objective.derivatives(theta), optimum.converged)


def _estimated(fit: Fit, name: Any) -> str:
    """Return the name of an estimated constant, or say why it has no profile."""
    constants, model = details_of(fit).constants, fit.model
    if isinstance(name, str) and name in constants:
        return name
    own, group = split_name(str(name)) if isinstance(model, Grouped) else (str(name), None)
    if isinstance(model, Grouped):
        if group is not None and own in shared_names(model):
            raise OptionError(f"{own} is shared by all groups. Profile it as {own!r}.")
        if group is None and (each := [x for x in constants if split_name(x)[0] == own]):
            raise OptionError(f"{own} is estimated for each group. Name one, as in {each[0]!r}.")
        members = members_of(model)
        model = first_member(model) if group is None else members[known_group(group, members)]
    assert model is not None
    for walk in dynamics_of(model).walks:
        if own == walk.name:
            raise OptionError(f"{name} is a random walk. Profile {walk.start} or {walk.sd}.")
    if own in model.params:
        value = model.params[own]
        state = "is a curve" if isinstance(value, Curve) and value.fitted else "was not estimated"
        raise OptionError(f"{name} {state}. Only a constant marked se.Free() has a profile.")
    raise OptionError(f"There is no estimated constant {name!r}. {suggest(name, constants)}")
