"""Models, data and fits with groups, each saved as its plain members and what binds them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...data.groups import GroupedData, grouped, side_by_side
from ...data.table import Data
from ...models.groups.grouped import (
    Grouped,
    first_member,
    members_of,
    mixing_of,
    pooled_names,
    shared_names,
)
from ...models.groups.joint import joint_model
from ...models.groups.mixing import Member, as_mixing
from ...models.model import Declaration, Model, declaration_of
from ...models.processes.user_defined import SIGNATURES
from ..fit import Details, Fit
from ..grouped_fit import GroupedFit, from_joint
from .markov import markov_options


def grouped_model_fields(model: Grouped) -> dict[str, Any]:
    """Return the members, which are what runs, and the call, which is only shown."""
    name, options = declaration_of(model)
    if name == "Markov":
        described = markov_options(first_member(model))
        options = {**options, **{role: described[role] for role in SIGNATURES}}
    return {
        "declared_by": name,
        "options": options,
        "members": members_of(model),
        "shared": shared_names(model),
        "pooled": pooled_names(model),
        "mixing": mixing_of(model),
    }


def grouped_model_from(
    declared_by: str,
    options: Mapping[str, Any],
    members: Mapping[str, Model],
    shared: tuple[str, ...],
    pooled: tuple[str, ...],
    mixing: pd.DataFrame | None,
) -> Grouped:
    """Return a model of these members, if they are of one kind and the matrix is theirs."""
    if not members or any(isinstance(each, Grouped) for each in members.values()):
        raise ValueError("a model with groups needs a plain model for each")
    for name, own in map(declaration_of, members.values()):
        if name != declared_by or isinstance(own.get("mixing"), Member) == (mixing is None):
            raise ValueError("the groups' models are not of the kind that it states")
    if mixing is not None and list((mixing := as_mixing(mixing)).index) != list(members):
        raise ValueError("its mixing matrix is not of its groups")
    declaration = Declaration(declared_by, options)
    return Grouped(members, frozenset(shared), frozenset(pooled), mixing, declaration)


def grouped_data_from(members: Mapping[str, Data], **notes: Any) -> GroupedData:
    """Return the groups' series as one table."""
    if not members or any(isinstance(each, GroupedData) for each in members.values()):
        raise ValueError("data with groups need a plain series for each")
    return grouped(members, **notes)


def grouped_fit_from(
    method: str,
    model: Grouped,
    data: GroupedData,
    members: Mapping[str, Fit] | None,
    details: Details,
    **verdict: Any,
) -> GroupedFit:
    """Return a panel's fit from its groups' fits; under `mixing` those are made again."""
    if model.groups != data.groups or (members is None) == (mixing_of(model) is None):
        raise ValueError("its model, its data and its fits are not of the same groups")
    if members is not None:
        return GroupedFit(method, model, data, **verdict, _details=details, _members=members)
    whole = Fit(method, joint_model(model), side_by_side(data), **verdict, _details=details)
    return from_joint(whole, data)
