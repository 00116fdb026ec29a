"""A model as the public call that stated it, and what has been done to it since."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from ...errors import EpiWarning, ModelError, listing
from ...likelihoods.trajectory.solver import without_chance
from ...models.builtin import seir, sir
from ...models.compartments import Compartments
from ...models.equations import Equations
from ...models.late_reports import with_completeness
from ...models.model import (
    Model,
    altered,
    completeness_of,
    declaration_of,
    dynamics_of,
    names_with_role,
    pilot_of,
    stated_params,
    with_stated,
)
from ...models.observation.completeness import ROLE, Completeness
from ...models.observation.weekdays import factor_name, scaled
from ...models.renewal import renewal
from ...models.walks import without_walks
from ...options import positive_number
from .markov import markov_options, without_functions

DECLARERS: dict[str, Callable[..., Model]] = {
    "sir": sir,
    "seir": seir,
    "renewal": renewal,
    "Compartments": Compartments,
    "Equations": Equations,
    "Markov": without_functions,
}


def model_fields(model: Model) -> dict[str, Any]:
    """Return what a model is saved as, having made sure that it gives the same process."""
    name, options = declaration_of(model)
    fields: dict[str, Any] = {
        "declared_by": name,
        "options": markov_options(model) if name == "Markov" else options,
        "params": stated_params(model),
        "dt": model.dt,
        "interval_grid": pilot_of(model),
        "first_state": {},
        "weekday_streams": (),
        "completeness": completeness_of(model),
        "deterministic": False,
    }
    if name == "Markov":  # a fit leaves its process as it is
        return fields
    try:
        declared, actual = _declared(name, options), dynamics_of(model)
        fields["first_state"] = _first_state(dynamics_of(declared), actual)
        pairs = zip(dynamics_of(declared).streams, actual.streams, strict=False)
        fields["weekday_streams"] = tuple(x.name for x, y in pairs if x.weekday and not y.weekday)
        for deterministic in (False, True):
            fields["deterministic"] = deterministic
            if dynamics_of(model_from(**fields)) == actual:
                return fields
    except ValueError:
        pass
    raise ModelError(
        f"The model cannot be saved: its arguments to se.{name} no longer state it. If a "
        "dictionary or a series among them has been changed, state the model anew and fit again."
    )


def _first_state(declared: Any, actual: Any) -> dict[str, float]:
    sizes = zip(actual.compartments, declared.initial, actual.initial, strict=False)
    changed = {name: new.detail for name, old, new in sizes if new is not old}
    return changed if actual.observes_state else {}


def model_from(
    declared_by: str,
    options: Mapping[str, Any],
    params: dict[str, Any],
    dt: float | None,
    interval_grid: dict[str, float],
    first_state: Mapping[str, float],
    weekday_streams: tuple[str, ...],
    completeness: Mapping[str, Completeness],
    deterministic: bool,
) -> Model:
    """State a model again, through the checks and the parser that a user's own call meets."""
    model = _declared(declared_by, options)
    dynamics, stated = without_walks(dynamics_of(model)), set(stated_params(model))
    if first_state:
        dynamics = dynamics.starting_at(first_state)
    if weekday_streams:
        streams = dynamics.streams
        factors = {x.name: factor_name(x, streams) for x in streams if x.name in weekday_streams}
        dynamics = dynamics.with_streams(
            [scaled(x, factors[x.name]) if x.name in factors else x for x in streams]
        )
        stated |= set(factors.values())
    model = altered(model, dynamics=dynamics)
    if completeness:
        if odd := completeness.keys() - {stream.name for stream in dynamics.streams}:
            raise ValueError(f"its model has no stream {listing(sorted(odd))}")
        model = with_completeness(model, completeness)
        dynamics = dynamics_of(model)
        stated |= set(names_with_role(dynamics, ROLE))
    # Only what gave the initial state is dropped, when the first row of the data gives it.
    needed = stated & {*dynamics.start_names(), *dynamics.running_names()}
    if odd := (params.keys() - stated) | (needed - params.keys()):
        raise ValueError(f"its model lacks, or should not have, {listing(sorted(odd))}")
    model = with_stated(altered(model, pilot=interval_grid), params)
    if deterministic:
        model = without_chance(model)[0]
    return altered(model, dt=None if dt is None else positive_number("dt", dt))


def restated(model: Model, options: Mapping[str, Any]) -> Model:
    """Return a model as if its call had had other options, which may bring new parameters."""
    fields = model_fields(model)
    options = {**fields["options"], **options}
    stated = stated_params(_declared(fields["declared_by"], options))
    before = stated_params(_declared(fields["declared_by"], fields["options"]))
    names = [x for x in stated if x in fields["params"] or x not in before]
    params = {x: stated[x] for x in names} | fields["params"]
    fields |= {"options": options, "params": params}
    return model_from(**fields)


def _declared(name: str, options: Mapping[str, Any]) -> Model:
    if name not in DECLARERS:
        raise ValueError(f"it has an unknown kind of model {name!r}")
    with warnings.catch_warnings(action="ignore", category=EpiWarning):  # given when first stated
        return DECLARERS[name](**options)
