"""The Python that states a model with groups again."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ....errors import EpiError
from ....models.groups.grouped import (
    Grouped,
    constants_of,
    first_member,
    members_of,
    mixing_of,
    on_groups,
    pooled_names,
    shared_names,
    with_groups,
)
from ....models.late_reports import without_completeness
from ....models.model import Model, declaration_of, dynamics_of, stated_params
from ....models.parameters.each import Each
from ....models.parameters.values import (
    DEFAULT_FREE,
    DEFAULT_SPLINE,
    Curve,
    Free,
    RandomWalk,
    Spline,
)
from ..literals import Source, literal, not_default, spelt_call

_CHANGED = "The model was changed after it was stated, in a way that this call does not repeat."


def grouped_model_code(
    stated: Model, groups: Sequence[str], builder: Callable[..., Model], caveats: list[str]
) -> str:
    """Spell the call, and whatever `with_params` must change to give the model that was fitted."""
    model, (name, declared) = on_groups(stated, groups), declaration_of(stated)
    members = {group: without_completeness(x) for group, x in members_of(model).items()}
    model = with_groups(model, members)
    steps = {group: each.dt for group, each in members.items()}
    options = {**declared, "dt": Each(steps) if len(set(steps.values())) > 1 else model.dt}
    if name == "Markov":
        names = stated_params(first_member(model))
        options["params"] = {x: _as_given(model, x, stated_params) for x in names}
        return spelt_call(f"se.{name}", [], not_default(builder, options))
    # Free() is shared if it is written out, and pooled if it is left out.
    kept = not_default(builder, options).keys() | {
        x
        for x, y in options.items()
        if isinstance(y, Free | Spline) and y is not DEFAULT_FREE and y is not DEFAULT_SPLINE
    }
    options = {x: y for x, y in options.items() if x in kept}
    shown = options | ({} if (matrix := mixing_of(stated)) is None else {"mixing": _matrix(matrix)})
    lines = [spelt_call(f"se.{name}", [], shown)]
    try:
        with warnings.catch_warnings(action="ignore"):
            built = on_groups(builder(**options), groups)
            for read in (_formulas_and_walks, lambda member: member.params):
                if changes := _changes(built, model, read):
                    built = built.with_params(**changes)
                    lines.append(f"model = {spelt_call('model.with_params', [], changes)}")
    except EpiError:
        caveats.append(_CHANGED)
    return "\n".join(lines)


def _matrix(table: Any) -> Source:
    labels = {"index": list(table.index), "columns": list(table.columns)}
    return Source(spelt_call("pd.DataFrame", [table.to_numpy()], labels))


def _formulas_and_walks(member: Model) -> dict[str, Any]:
    """Return the parameters as they are stated, with the text of those that are derived."""
    options = declaration_of(member).options
    declared = {**options, **(options.get("params") or {})}
    derived = {x: declared[x] for x, _ in dynamics_of(member).derived if x in declared}
    return {x: y for x, y in derived.items() if isinstance(y, str)} | stated_params(member)


def _changes(
    built: Grouped, wanted: Grouped, read: Callable[[Model], Mapping[str, Any]]
) -> dict[str, Any]:
    """Return the arguments of `with_params` that take one model to the other."""
    have, want = ([read(x) for x in members_of(each).values()] for each in (built, wanted))
    changes = {}
    for name in (x for x in want[0] if all(x in own for own in want)):
        before, after = ([own.get(name) for own in each] for each in (have, want))
        same = list(map(literal, before)) == list(map(literal, after))
        if read is _formulas_and_walks:
            same = same or not any(isinstance(x, str | RandomWalk) for x in (*before, *after))
        else:
            same = same and _status(built, name) == _status(wanted, name)
        if not same:
            changes[name] = _as_given(wanted, name, read)
    return changes


def _status(model: Grouped, name: str) -> tuple[bool, bool]:
    names = constants_of(first_member(model), name)
    return shared_names(model).issuperset(names), not pooled_names(model).isdisjoint(names)


def _as_given(model: Grouped, name: str, read: Callable[[Model], Mapping[str, Any]]) -> Any:
    values = {group: read(member)[name] for group, member in members_of(model).items()}
    (shared, pooled), first = _status(model, name), next(iter(values.values()))
    alike = len(set(map(literal, values.values()))) == 1
    if shared and alike:
        return first
    return Each(first if alike and not isinstance(first, Curve) else values, pooled=pooled)
