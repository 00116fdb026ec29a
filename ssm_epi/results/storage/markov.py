"""A `Markov` model is saved without its functions, and gets them back from the user."""

import ast
import dataclasses
import hashlib
import inspect
import textwrap
from collections.abc import Mapping
from typing import Any, NoReturn

from ...compiler.parser import parse
from ...errors import ModelError, listing
from ...models.groups.grouped import (
    ANY,
    Grouped,
    as_grouped,
    first_member,
    members_of,
    on_groups,
    with_groups,
)
from ...models.markov import Markov
from ...models.model import Declaration, Model, altered, declaration_of, dynamics_of, stated_params
from ...models.observation.families import Own
from ...models.observation.streams import Stream
from ...models.processes.user_defined import SIGNATURES, Functions, UserProcess
from .field_types import typed


def _missing(*_: Any) -> NoReturn:
    raise ModelError(
        "This needs the functions of the Markov model, and a saved fit holds no code. State the "
        "model again and pass it: se.load(path, model=model)."
    )


class Unloaded(UserProcess):
    """The names of a Markov process. It can be described, but not run."""

    def routine(self) -> float:
        """Refuse, and say how to supply the functions."""
        _missing()


def markov_options(model: Model) -> dict[str, Any]:
    """Return the arguments of `Markov`, with a digest of each function in its place."""
    dynamics: Any = dynamics_of(model)
    options = dict(declaration_of(model).options)
    if isinstance(dynamics, Unloaded):
        return options
    functions = dynamics.functions._asdict().items()
    return options | {
        "states": dynamics.compartments,
        "streams": tuple(stream.name for stream in dynamics.streams),
        "counters": dynamics.counters,
        "params": {name: stated_params(model)[name] for name in dynamics.parameters},
        **{role: function and _digest(function) for role, function in functions},
    }


def _digest(function: Any) -> str:
    """Digest a function's statements, whatever their comments and layout; "" without its source."""
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except (OSError, SyntaxError):
        return ""
    if not isinstance(definition, ast.FunctionDef):
        return ""
    statements = definition.body[ast.get_docstring(definition) is not None :]
    text = "\n".join(map(ast.unparse, statements))
    # Versions of Python differ in where they write brackets around a tuple.
    return hashlib.sha256(text.replace("(", "").replace(")", "").encode()).hexdigest()[:16]


def without_functions(**options: Any) -> Model:
    """Return the model that `markov_options` describes."""
    reproduction = options["reproduction"]
    states, streams, counters = (
        typed(options[x], tuple[str, ...]) for x in ("states", "streams", "counters")
    )
    dynamics = Unloaded(
        states,
        tuple(Stream(name, Own, ()) for name in streams),
        tuple(options["params"]),
        Functions(_missing, _missing, _missing, None if options["report"] is None else _missing),
        counters,
        None if reproduction is None else parse(reproduction, "reproduction"),
    )
    model = Markov.__new__(Markov)  # its own constructor would compile the functions
    declaration = Declaration("Markov", options)
    Model.__init__(model, dynamics, options["params"], options["dt"], declaration)
    return model


def mismatches(saved: Model, given: Any) -> list[str]:
    """Refuse a model that cannot be the one that was saved; return warnings if it may not be."""
    if isinstance(saved, Grouped) and isinstance(given, Model):
        pairs = _by_group(saved, given).values()
        return list(dict.fromkeys(note for pair in pairs for note in mismatches(*pair)))
    if not isinstance(given, Markov):
        raise ModelError(f"model must be the se.Markov that was fitted, not {given!r}.")
    before: Mapping[str, Any] = declaration_of(saved).options
    now = markov_options(given)
    for part in ("states", "streams", "counters", "params"):
        if set(before[part]) != set(now[part]):
            names = [listing(map(repr, each[part])) or "none" for each in (now, before)]
            raise ModelError(
                f"The {part} of this model are {names[0]}, but those of the saved one are "
                f"{names[1]}. Pass the model that was fitted."
            )
    changed = [x for x in SIGNATURES if before[x] and now[x] and before[x] != now[x]]
    if not changed:
        return []
    return [
        f"The code of {listing(changed)} differs from what was fitted. Unless it does the same, "
        "the estimates do not belong to this model."
    ]


def _by_group(saved: Grouped, given: Model) -> dict[str, tuple[Model, Model]]:
    if not saved.groups:
        return {ANY: (first_member(saved), first_member(as_grouped(given)))}
    others = members_of(on_groups(given, saved.groups))
    return {group: (member, others[group]) for group, member in members_of(saved).items()}


def with_functions(saved: Model, given: Model) -> Model:
    """Return a saved model that runs the functions of another. All else stays as it was saved."""
    if isinstance(saved, Grouped):
        members = {x: with_functions(*pair) for x, pair in _by_group(saved, given).items()}
        functions = {role: declaration_of(given).options[role] for role in SIGNATURES}
        declaration = Declaration("Markov", {**declaration_of(saved).options, **functions})
        return with_groups(saved, members, declaration=declaration)
    described: Any = dynamics_of(saved)
    source: Any = dynamics_of(first_member(as_grouped(given)))
    if isinstance(source, Unloaded):
        _missing()
    parts = {each.name: getattr(described, each.name) for each in dataclasses.fields(UserProcess)}
    options = {**declaration_of(saved).options, **source.functions._asdict()}
    dynamics = UserProcess(**parts | {"functions": source.functions})
    return altered(saved, dynamics=dynamics, declaration=Declaration("Markov", options))
