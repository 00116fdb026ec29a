"""From a call with `Each` or `mixing` to the same call for each group."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ParamSpec, Self, TypeVar

from ...errors import ModelError, marker, option_name
from ..events import Event
from ..model import Declaration, Model, declaration_of, dynamics_of, estimated_names
from ..observation.lag_spec import Gamma
from ..observation.streams import suffix_of
from ..parameters.each import Each
from ..parameters.values import RandomWalk
from .grouped import (
    ANY,
    Grouped,
    as_grouped,
    constants_of,
    left_at_default,
    naming,
    require_poolable,
    said_once,
)
from .mixing import Member, as_mixing, require_same_groups

Path = tuple[Any, ...]  # an option, and the keys or fields that lead into it
_Options = ParamSpec("_Options")
_Model = TypeVar("_Model", bound=Model)
_HOLDERS = (Gamma, RandomWalk, Event)  # whose fields can be given by group


class Groupable(Model):
    """A kind of model that is stated for each group if its call has `Each` or `mixing`."""

    def __new__(cls, *_: Any, **options: Any) -> Any:
        """Return a `Grouped` in place of the plain model, if the options call for one."""
        return _stated(cls, options) if _has_groups(options) else super().__new__(cls)

    def with_params(self, **params: Any) -> Self:
        """Return a copy of the model in which some parameters have other values.

        Args:
            **params: The values by name, as in `model.with_params(gamma=0.25)`. Each can be
                anything that a parameter can be. An `Each` makes the result a model with groups.
        """
        if any(isinstance(value, Each) for value in params.values()):
            return as_grouped(self).with_params(**params)  # type: ignore[return-value]
        return super().with_params(**params)


def takes_groups(declare: Callable[_Options, _Model]) -> Callable[_Options, _Model]:
    """Do for a function that states a model what `Groupable` does for a class."""

    @functools.wraps(declare)
    def stated(*args: _Options.args, **options: _Options.kwargs) -> Any:
        by_group = not args and _has_groups(options)
        return _stated(declare, options) if by_group else declare(*args, **options)

    return stated


def _has_groups(options: Mapping[str, Any]) -> bool:
    return not isinstance(options.get("mixing"), Member | None) or any(_found(options))


def _parts(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, _HOLDERS):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value if isinstance(value, Mapping) else {}


def _found(value: Any, path: Path = ()) -> Iterator[tuple[Path, Each]]:
    if isinstance(value, Each):
        yield path, value
    for key, part in _parts(value).items():
        yield from _found(part, (*path, key))


def _for_group(value: Any, group: str) -> Any:
    if isinstance(value, Each):
        return value.of(group)
    if not any(_found(value)):
        return value
    parts = {key: _for_group(part, group) for key, part in _parts(value).items()}
    return type(value)(**parts) if isinstance(value, _HOLDERS) else parts


def _stated(declare: Callable[..., Model], options: Mapping[str, Any]) -> Grouped:
    found = dict(_found(options))
    mixing = None if options.get("mixing") is None else as_mixing(options["mixing"])
    named = {} if mixing is None else {option_name("mixing"): tuple(mixing.index)}
    named |= {_spelt(path): each.groups for path, each in found.items() if each.groups}
    first, groups = next(iter(named.items()), ("", (ANY,)))
    for owner, others in named.items():
        require_same_groups(first, groups, owner, others)
    plain, members = {**options, **({} if mixing is None else {"mixing": Member()})}, {}
    with said_once():
        for group in groups:
            with naming(group):
                members[group] = declare(**_for_group(plain, group))
    each = list(members.values())
    pooled = {x for member in each for x in left_at_default(member, mixed=mixing is not None)}
    shared = set.intersection(*(set(member.params) for member in each)) - pooled
    for path, given in found.items():
        names = {name for member in each for name in _names_at(path, member)}
        shared -= names
        if given.pooled:
            pooled |= _to_pool(_spelt(path), names, members)
    name, defaults = declaration_of(each[0])
    declaration = Declaration(
        name,
        {**defaults, **options, **({"mixing": mixing} if named and mixing is not None else {})},
    )
    return Grouped(members, frozenset(shared), frozenset(pooled), mixing, declaration)


def _spelt(path: Path) -> str:
    option, *keys = path[1:] if path[0] == "params" else path
    return option_name(option) + "".join(f"[{key!r}]" for key in keys)


def _names_at(path: Path, member: Model) -> list[str]:
    """List the parameters that an option, or a part of one, gives."""
    option, *keys = path[1:] if path[0] == "params" and len(path) > 1 else path
    words = {"mean", "sd", "start", *(stream.name for stream in dynamics_of(member).streams)}
    own = declaration_of(member).options.get("params") or {}
    if option == "params":
        return [x for name in own for x in constants_of(member, name)]
    names = constants_of(member, option) or [
        x for x in member.params if x not in own and option.removesuffix("s") in x.split("_")
    ]
    wanted = [suffix_of(key) for key in keys if key in words]
    return [x for x in names if x == option or all(suffix in x for suffix in wanted)]


def _to_pool(option: str, names: set[str], members: Mapping[str, Model]) -> set[str]:
    names = names.intersection(x for member in members.values() for x in estimated_names(member))
    if not names:
        raise ModelError(
            f"{option} is pooled, but no group estimates it. Give {marker('Free')} or "
            f"{marker('Spline')}, or leave out pooled."
        )
    for name in names:
        require_poolable(members, name)
    return names
