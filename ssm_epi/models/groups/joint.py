"""Coupled groups as one plain model, whose names are as in `S[north]`.

Every simulator and estimator can run that. Its `mix()` is written out as a sum over the groups.
"""

import dataclasses
import functools
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...compiler.graph import Node
from ...data.groups import in_group
from ...errors import ModelError, option_name
from ...kernels.opcodes import Op
from ..dynamics import Dynamics, Named
from ..model import Declaration, Model, altered, dynamics_of, pilot_of
from ..observation.lag_weights import Lags
from ..observation.streams import Roles, Stream
from ..parameters.walk import Walk
from ..processes.compartmental import Compartmental
from ..processes.difference_equations import DifferenceEquations
from ..processes.renewal import PRESSURE, Population, RenewalProcess, pressure_on
from .grouped import (
    Grouped,
    members_of,
    mixing_of,
    named_params,
    pooled_names,
    shared_names,
    with_groups,
)

STATED_REPRODUCTION = "reproduction"  # the derived quantity that holds each group's stated R(t)


class Joint(Model):
    """What `joint_model` returns."""

    _source: Grouped


def joint_model(model: Grouped) -> Joint:
    """Return the model of all the groups together. They must have `mixing`."""
    members, mixing, joint = members_of(model), mixing_of(model), Joint.__new__(Joint)
    assert mixing is not None
    processes = tuple((group, dynamics_of(member)) for group, member in members.items())
    own = tuple(frozenset(member.params) - shared_names(model) for member in members.values())
    pilot = {
        name if name in shared_names(model) else in_group(name, group): value
        for group, member in members.items()
        for name, value in pilot_of(member).items()
    }
    return altered(
        joint,
        dynamics=_joined(processes, own, tuple(map(tuple, mixing.to_numpy().tolist()))),
        params=named_params(members, shared_names(model)),
        dt=model.dt,
        pilot=pilot,
        completeness={},
        declaration=Declaration("coupled", {}),
        source=model,
    )


def by_groups(joint: Model) -> Grouped:
    """Return the grouped model that a joint one came from, with the values that it has now.

    Other dynamics cannot be taken apart again: change the groups' own, and join those.
    """
    assert isinstance(joint, Joint)
    source, members = joint._source, {}
    for group, member in members_of(source).items():
        names = {x: x if x in shared_names(source) else in_group(x, group) for x in member.params}
        params = {x: joint.params[y] for x, y in names.items() if y in joint.params}
        pilot = {x: pilot_of(joint)[y] for x, y in names.items() if y in pilot_of(joint)}
        members[group] = altered(member, params=params, dt=joint.dt, pilot=pilot)
    return with_groups(source, members)


def pooled_sets(model: Model, estimated: Collection[str]) -> tuple[tuple[str, ...], ...]:
    """Return, for each pooled parameter of a joint model, the groups' own that are estimated."""
    if not isinstance(model, Joint):
        return ()
    groups, pooled = model._source.groups, sorted(pooled_names(model._source))
    sets = ([name for x in groups if (name := in_group(own, x)) in estimated] for own in pooled)
    return tuple(tuple(names) for names in sets if len(names) > 1)


def among_its_like(member: Model, contacts: float) -> Model:
    """Return a group's model as if all those that it mixes with were in the same state as it."""
    joiner = _Joiner({"": dynamics_of(member)}, [frozenset()], np.array([[contacts]]), named=False)
    return altered(member, dynamics=joiner.joined())


@functools.lru_cache(maxsize=16)
@graph.building()
def _joined(
    processes: tuple[tuple[str, Dynamics], ...],
    own: tuple[frozenset[str], ...],
    mixing: tuple[tuple[float, ...], ...],
) -> Dynamics:
    return _Joiner(dict(processes), own, np.array(mixing)).joined()


class _Joiner:
    """Renames what is each group's own, and gathers the groups' parts."""

    def __init__(
        self,
        processes: Mapping[str, Dynamics],
        own: Sequence[frozenset[str]],
        mixing: Floats,
        *,
        named: bool = True,
    ) -> None:
        self.processes, self.named = processes, named
        self.mixing = {
            x: dict(zip(processes, y, strict=True))
            for x, y in zip(processes, mixing.tolist(), strict=True)
        }
        self.own: dict[str, set[str]] = {}
        for (group, each), params in zip(processes.items(), own, strict=True):
            walks = (x.name for x in each.walks if {x.start, x.sd} & params)
            self.own[group] = {*params, *walks, *each.compartments, *each.flow_names}

    def always(self, name: str, group: str) -> str:
        return in_group(name, group) if self.named else name

    def name(self, name: str, group: str) -> str:
        return self.always(name, group) if name in self.own[group] else name

    def formulas(self, by_group: Mapping[str, Node]) -> dict[str, Node]:
        """Rename one formula of each group. A `mix()` in it sums its like in all of them."""
        mixed = {
            group: {x.detail: x.operands[0] for x in graph.in_order([root]) if x.op == Op.COPY}
            for group, root in by_group.items()
        }
        done: dict[str, dict[Node, Node]] = {group: {} for group in by_group}

        def summed(text: str, group: str) -> Node:
            weights = {other: x for other, x in self.mixing[group].items() if x}
            for other in (x for x in weights if text not in mixed.get(x, ())):
                raise ModelError(
                    f"mix({text}) is in a formula of the group {group!r}, but not in the same one "
                    f"of {other!r}. Give all groups that formula, and Each to its numbers."
                )
            terms = (x * renamed(mixed[other][text], other) for other, x in weights.items())
            return graph.mix(graph.total(terms), None)

        def renamed(root: Node, group: str) -> Node:
            new = done[group]
            for node in graph.in_order([root], skip=new):
                detail: Hashable = node.detail
                if node.op == Op.COPY:
                    new[node] = summed(node.detail, group)
                    continue
                if node.op == graph.VARIABLE and isinstance(detail, str):
                    detail = self.name(detail, group)
                elif node is PRESSURE:
                    detail = pressure_on(self.always("", group)).detail
                elif node.op in graph.RANDOM:
                    detail = (detail, group)
                elif node.op == Op.GUARD and self.named:
                    what, formula = node.detail.what, renamed(node.detail.formula, group)
                    detail = node.detail._replace(what=f"{what} of {group!r}", formula=formula)
                new[node] = graph.apply(node.op, *(new[x] for x in node.operands), detail=detail)
            return new[root]

        return {group: renamed(root, group) for group, root in by_group.items()}

    def parts(self, of: Callable[[Any], Mapping[Any, Node | None]]) -> dict[tuple[str, Any], Node]:
        """Rename the formulas that each group has under some keys. Return them by group and key."""
        by_key: dict[Any, dict[str, Node]] = {}
        for group, process in self.processes.items():
            for key, formula in of(process).items():
                if formula is not None:
                    by_key.setdefault(key, {})[group] = formula
        return {(x, key): y for key, each in by_key.items() for x, y in self.formulas(each).items()}

    def each(self, field: str) -> Iterator[tuple[str, Any]]:
        """Yield the items of a field of the dynamics, each with its group."""
        for group, process in self.processes.items():
            yield from ((group, item) for item in getattr(process, field))

    def ends(self, item: Any, group: str) -> dict[str, str | None]:
        """Return the new name, source and target of a flow or an event."""
        names = {field: getattr(item, field) for field in ("name", "source", "target")}
        return {field: x and self.always(x, group) for field, x in names.items()}

    def roles(self, roles: Roles, group: str, derived: Named = ()) -> Roles:
        own = dict(derived)
        return tuple(
            (self.always(x, group) if self.always(x, group) in own else self.name(x, group), role)
            for x, role in roles
        )

    def lags(self, lags: Lags, group: str) -> Lags:
        return lags._replace(mean=self.name(lags.mean, group), sd=self.name(lags.sd, group))

    def streams(self) -> Iterator[Stream]:
        found = self.parts(
            lambda x: {(y.name, i): z for y in x.streams for i, z in enumerate(y.arguments)}
        )
        for group, stream in self.each("streams"):
            delay = stream.delay
            yield stream._replace(
                name=self.always(stream.name, group),
                arguments=tuple(
                    found[group, (stream.name, i)] for i in range(len(stream.arguments))
                ),
                delay=delay and delay._replace(lags=self.lags(delay.lags, group)),
                roles=self.roles(stream.roles, group),
                complete=(),
            )

    def walks(self) -> Iterator[Walk]:
        for group, walk in self.each("walks"):
            constants = self.name(walk.start, group), self.name(walk.sd, group)
            yield walk._replace(name=self.name(walk.name, group), constants=constants)

    def derived(self, of: Callable[[Any], Mapping[str, Node | None]]) -> Named:
        """Return quantities by group, or just once if they are the same in all."""
        found, every = self.parts(of), self.processes
        alike = {x: len({found.get((group, x)) for group in every}) == 1 for _, x in found}
        named = {x if alike[x] else self.always(x, group): y for (group, x), y in found.items()}
        return tuple(named.items())

    def joined(self) -> Dynamics:
        first: Any = next(iter(self.processes.values()))
        for option in ("process", "dt_correction", "established"):
            if len({getattr(x, option, None) for x in self.processes.values()}) > 1:
                name = option_name("seeding" if option == "established" else option)
                raise ModelError(f"Groups that mix move together, so they must share {name}.")
        sizes = self.parts(lambda x: dict(zip(x.compartments, x.initial, strict=True)))
        amounts = self.parts(lambda x: {event.name: event.amount for event in x.events})
        derived = self.derived(lambda x: dict(x.derived))
        stated = dict(self.derived(lambda x: {STATED_REPRODUCTION: x.stated_reproduction}))
        fields: dict[str, Any] = {
            "compartments": tuple(self.always(x, group) for group, x in self.each("compartments")),
            "initial": tuple(sizes[each] for each in self.each("compartments")),
            "streams": tuple(self.streams()),
            "events": tuple(
                x._replace(**self.ends(x, group), amount=amounts[group, x.name])
                for group, x in self.each("events")
            ),
            "walks": tuple(dict.fromkeys(self.walks())),
            "roles": tuple(
                dict.fromkeys(
                    pair
                    for group, x in self.processes.items()
                    for pair in self.roles(x.roles, group, derived)
                )
            ),
            "stated_reproduction": stated.pop(STATED_REPRODUCTION, None),
            "derived": (*derived, *stated.items()),
            "groups": tuple(self.processes) * self.named,
        }
        if isinstance(first, DifferenceEquations):
            lines = self.parts(lambda x: dict(x.lines))
            fields["lines"] = tuple((self.always(x, group), y) for (group, x), y in lines.items())
        if isinstance(first, Compartmental):
            rates = self.parts(lambda x: {flow.name: flow.rate for flow in x.flows})
            noises = self.parts(lambda x: {flow.name: flow.noise for flow in x.flows})
            fields["flows"] = tuple(
                x._replace(
                    **self.ends(x, group),
                    rate=rates[group, x.name],
                    noise=noises.get((group, x.name)),
                )
                for group, x in self.each("flows")
            )
        if isinstance(first, RenewalProcess):
            fields |= self.renewal() | {"derived": derived, "stated_reproduction": None}
        return dataclasses.replace(first, **fields)

    def renewal(self) -> dict[str, Any]:
        processes: Any = self.processes
        lags = {self.lags(x.generation_lags, group) for group, x in processes.items()}
        if len(lags) > 1:
            raise ModelError(
                f"With {option_name('mixing')} the groups must share {option_name('generation')}, "
                "since R(t) is of one generation. Give it without Each."
            )
        found = self.parts(lambda x: dict(enumerate(x.populations[0][1:])))
        populations = (
            Population(
                self.always("", x), *(found[x, i] for i in range(len(Population._fields) - 1))
            )
            for x in processes
        )
        return {"generation_lags": lags.pop(), "populations": tuple(populations)}
