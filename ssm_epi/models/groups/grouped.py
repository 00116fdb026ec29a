"""A model of several groups: a plain model for each, and what they have in common."""

from __future__ import annotations

import contextlib
import copy
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import pandas as pd

from ...data.groups import in_group, known_group, split_name
from ...errors import (
    EpiWarning,
    ModelError,
    about_group,
    listing,
    marker,
    option_name,
    phrase,
    warn,
)
from ..model import Declaration, Model, declaration_of, dynamics_of, role_of, with_values
from ..parameters.each import Each
from ..parameters.values import DEFAULT_FREE, DEFAULT_SPLINE, Free, Parameter, Spline
from .mixing import require_same_groups

ANY = ""  # stands for every group, while only the data can name them


class Grouped(Model):
    """A model of several groups, which any call that has `Each` or `mixing` gives.

    Without `mixing` it is a panel, whose groups may share parameters but do not infect each other.
    It has the members of `Model`, and is not made directly.
    """

    _members: dict[str, Model]
    _shared: frozenset[str]  # any other parameter is each group's own
    _pooled: frozenset[str]
    _mixing: pd.DataFrame | None

    def __init__(
        self,
        members: Mapping[str, Model],
        shared: frozenset[str],
        pooled: frozenset[str],
        mixing: pd.DataFrame | None,
        declaration: Declaration,
    ) -> None:
        vars(self).update(
            _members=_with_common_bounds(members, shared),
            _shared=shared,
            _pooled=pooled,
            _mixing=mixing,
            _declaration=declaration,
        )

    def __getattr__(self, name: str) -> Any:
        if name in ("_dynamics", "_params"):  # so that no caller takes it for a single population
            one = "" if self._mixing is not None else ", or one group's: model.group(name)"
            raise ModelError(f"This takes a model without groups{phrase(one, '')}.")
        raise AttributeError(name)

    def __repr__(self) -> str:
        first, kind = first_member(self), "Panel" if self._mixing is None else "Coupled model"
        count = f" of {len(self.groups):,} groups" * bool(self.groups)
        own = [x + " (pooled)" * (x in self._pooled) for x in first.params if x not in self._shared]
        shared = [name for name in first.params if name in self._shared]
        lists = [listing(names, 20) or "nothing" for names in (own, shared)]
        return f"<{kind}{count}. By group: {lists[0]}. Shared: {lists[1]}>"

    @property
    def groups(self) -> tuple[str, ...]:
        """The names of the groups. It is empty if only the data will name them."""
        return tuple(name for name in self._members if name != ANY)

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameters, a shared one by its name and a group's own as in `rho[north]`.

        While the groups have no names, a parameter that is by group appears as an `Each`.
        """
        if self.groups:
            return MappingProxyType(named_params(self._members, self._shared))
        return MappingProxyType(
            {
                name: x if name in self._shared else Each(x, pooled=name in self._pooled)
                for name, x in first_member(self).params.items()
            }
        )

    @property
    def dt(self) -> float | None:
        """The shortest of the groups' steps, or None if it is chosen at each use."""
        return min((x.dt for x in self._members.values() if x.dt), default=None)

    def group(self, name: Any) -> Model:
        """Return the model of one group of a panel, as a model without groups.

        Args:
            name: The group's name.

        Raises:
            ModelError: The groups mix, so none has a model of its own.
        """
        if self._mixing is not None:
            raise ModelError(
                f"With {option_name('mixing')} the groups infect each other, so one has no model "
                "of its own. Its values are in model.params, as in rho[north]."
            )
        return self._members[known_group(name, self.groups) if self.groups else ANY]

    def with_params(self, **params: Any) -> Self:
        """Return a copy of the model in which some parameters have other values.

        Args:
            **params: The values by name. A plain value is shared by all groups, and `Each` gives
                values by group. `**{"rho[north]": 0.4}` changes one group's own value.
        """
        given = {x: y for x, y in params.items() if split_name(x)[1] is None}
        labelled = [x.groups for x in given.values() if isinstance(x, Each) and x.groups]
        model = self if self.groups or not labelled else on_groups(self, labelled[0])
        changes: dict[str, dict[str, Any]] = {group: {} for group in model._members}
        for name, value in given.items():
            if isinstance(value, Each) and value.groups:
                _require_values(name, value.groups, model.groups)
            for group, own in changes.items():
                own[name] = value.of(group) if isinstance(value, Each) else value
        for full, value in params.items():
            name, owner = split_name(full)
            if owner is None:
                continue
            if name in self._shared:
                raise ModelError(f"{name} is shared by all groups. Give all their values, in Each.")
            changes[known_group(owner, model.groups)][name] = value
        members = {}
        with said_once():
            for group, member in model._members.items():
                with naming(group):
                    members[group] = member.with_params(**changes[group])
        shared, pooled = set(self._shared), set(self._pooled)
        for name, value in given.items():
            names = {x for member in members.values() for x in constants_of(member, name)}
            shared = shared - names if isinstance(value, Each) else shared | names
            pooled = pooled | names if getattr(value, "pooled", False) else pooled - names
        return type(self)(
            members, frozenset(shared), frozenset(pooled), self._mixing, self._declaration
        )


def members_of(model: Grouped) -> Mapping[str, Model]:
    """Return each group's model. Under `mixing`, one by itself takes mix(x) to be x."""
    return model._members


def first_member(model: Grouped) -> Model:
    """Return a model that shows what all the groups' are like."""
    return next(iter(model._members.values()))


def shared_names(model: Grouped) -> frozenset[str]:
    """Return the parameters that have one value for all groups."""
    return model._shared


def pooled_names(model: Grouped) -> frozenset[str]:
    """Return the parameters that are drawn together, among the groups that estimate them."""
    return model._pooled


def mixing_of(model: Model) -> pd.DataFrame | None:
    """Return the mixing matrix, in the order of the groups; None for a panel or a plain model."""
    return model._mixing if isinstance(model, Grouped) else None


def with_groups(model: Grouped, members: Mapping[str, Model], **parts: Any) -> Grouped:
    """Return a model with other members, and perhaps other `shared` or `pooled` names."""
    other = copy.copy(model)
    vars(other).update({f"_{x}": y for x, y in {"members": dict(members), **parts}.items()})
    return other


def named_params(members: Mapping[str, Model], shared: frozenset[str]) -> dict[str, Parameter]:
    """Return all parameters in one mapping, in which the groups' own of one name are neighbours."""
    params = {}
    for name in dict.fromkeys(x for member in members.values() for x in member.params):
        for group, member in members.items():
            if name in member.params:
                params[name if name in shared else in_group(name, group)] = member.params[name]
    return params


def as_grouped(model: Model) -> Grouped:
    """Return a model as it applies to groups. A plain one is a panel that shares what it states."""
    if isinstance(model, Grouped):
        return model
    left = left_at_default(model)
    return Grouped({ANY: model}, frozenset(model.params) - left, left, None, declaration_of(model))


def on_groups(model: Model, groups: Sequence[str]) -> Grouped:
    """Return the model of exactly these groups, which are the data's, in their order."""
    model = as_grouped(model)
    members, mixing = members_of(model), mixing_of(model)
    if mixing is not None:
        require_same_groups(option_name("mixing"), model.groups, "the data", groups)
        mixing = mixing.loc[list(groups), list(groups)]
    elif model.groups:
        _require_values("The model's Each", model.groups, groups)
    return with_groups(
        model, {x: members[x if model.groups else ANY] for x in groups}, mixing=mixing
    )


def left_at_default(member: Model, *, mixed: bool = False) -> frozenset[str]:
    """Return the estimated parameters that the user left out. They are by group and pooled.

    Where groups mix, the transmission rate is shared.
    """
    names = {x for x, y in member.params.items() if y is DEFAULT_FREE or y is DEFAULT_SPLINE}
    seeds = member.params.get("I0")  # which a population has given bounds
    bounded = isinstance(seeds, Free) and seeds.bounds and Free(bounds=seeds.bounds) == seeds
    if bounded and declaration_of(member).options.get("I0") is DEFAULT_FREE:
        names.add("I0")
    return frozenset(x for x in names if not (mixed and role_of(member, x) in ("beta", "R")))


def constants_of(member: Model, name: str) -> list[str]:
    """List what stands for a parameter in `params`: itself, or a random walk's two constants."""
    walks = {walk.name: [walk.start, walk.sd] for walk in dynamics_of(member).walks}
    return walks.get(name, [name] * (name in member.params))


def require_poolable(members: Mapping[str, Model], name: str) -> None:
    """Refuse to pool what is not estimated, or not estimated alike."""
    values = [x.params.get(name) for x in members.values()]
    kinds = {x if isinstance(x, Spline) else Free for x in values if isinstance(x, Free | Spline)}
    if len(kinds) > 1:
        raise ModelError(
            f"{name} is pooled, so it must be {marker('Free')} in all groups that estimate it, or "
            f"the same {marker('Spline')} in all."
        )


def naming(group: str) -> contextlib.AbstractContextManager[None]:
    """Say in any error of a block which group it is about, if the groups have names."""
    return contextlib.nullcontext() if group == ANY else about_group(group)


@contextlib.contextmanager
def said_once() -> Iterator[None]:
    """Issue the warnings of a block at its end, and once only, however many groups gave them."""
    with warnings.catch_warnings(record=True, action="always", category=EpiWarning) as caught:
        yield
    warn(str(each.message) for each in caught or ())


def _require_values(owner: str, named: Sequence[str], groups: Sequence[str]) -> None:
    known = set(named)
    if missing := [repr(x) for x in groups if x not in known]:
        raise ModelError(
            f"{owner} has no value for {listing(missing)}. It names {listing(map(repr, named))}. "
            "Add them, or check the spelling."
        )


def _with_common_bounds(members: Mapping[str, Model], shared: frozenset[str]) -> dict[str, Model]:
    """Give a shared count of people the upper bound of the smallest population."""

    def upper(free: Free) -> float:
        return math.inf if free.bounds is None or free.bounds[1] is None else free.bounds[1]

    common = {}
    for name in shared:
        values: Any = [x.params.get(name) for x in members.values()]
        if all(isinstance(x, Free) for x in values) and len({x.bounds for x in values}) > 1:
            common[name] = min(values, key=upper)
    return {group: with_values(x, common) if common else x for group, x in members.items()}
