"""What every model has: dynamics, parameters and a step."""

import copy
import dataclasses
import functools
import importlib
import math
import warnings
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from .._typing import Floats
from ..compiler import graph
from ..compiler.parser import ORIGIN
from ..data.table import Data, origin_of
from ..errors import EpiWarning, ModelError, listing, option_name, suggest
from ..options import positive_number
from .dynamics import DT, Dynamics, names_in
from .observation.completeness import ROLE as COMPLETENESS
from .observation.completeness import Completeness
from .observation.jumps import jump_time
from .parameters import links
from .parameters.each import Each
from .parameters.links import Link
from .parameters.values import (
    Curve,
    Free,
    Given,
    Parameter,
    RandomWalk,
    Spline,
    Stated,
    as_parameter,
    free_link,
    has_either_sign,
    require_within,
)
from .walks import check_constants, folded, unfolded, without_walks

AnyModel = TypeVar("AnyModel", bound="Model")

_UNCHOSEN_STEPS = 100


class Declaration(NamedTuple):
    """The call that stated a model. Its parameters may have been changed since."""

    name: str  # in the package's namespace
    options: Mapping[str, Any]


def _copied(value: Any) -> Any:
    """Copy the dictionaries and lists among some options, since the caller may change those."""
    if isinstance(value, Mapping):
        return {name: _copied(each) for name, each in value.items()}
    return value.copy() if isinstance(value, list | pd.Series) else value


class Model:
    """What every model has. A model states a hidden process and how that process is reported.

    Make one with `sir`, `seir`, `renewal`, `Compartments`, `Equations` or `Markov`, not with this
    class. A model cannot be changed; `with_params` makes another.
    """

    _dynamics: Dynamics
    _params: dict[str, Parameter]
    _dt: float | None
    _declaration: Declaration
    _pilot: dict[str, float]  # values of estimated intervals, for sizing their grids
    _completeness: dict[str, Completeness]  # by stream, once it has been set against data

    def __init__(
        self,
        dynamics: Dynamics,
        params: Mapping[str, Any],
        dt: float | None,
        declaration: Declaration,
    ) -> None:
        # The one convention of spelling, which is documented for a user's own parameters.
        shares = ((name, "rho") for name in params if name.partition("_")[0] == "rho")
        roles = tuple(dict.fromkeys([*dynamics.roles, *shares]))
        dynamics = dataclasses.replace(dynamics, roles=roles)  # type: ignore[type-var]
        dynamics, values = _unfolded(dynamics, _as_parameters(dynamics, params))
        dt = None if dt is None else positive_number("dt", dt)
        declaration = declaration._replace(options=_copied(declaration.options))
        vars(self).update(_dynamics=dynamics, _params=values, _dt=dt, _declaration=declaration)
        vars(self).update(_pilot={}, _completeness={})
        self._check_ranges()

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model cannot be changed. Make another with model.with_params(...).")

    def __repr__(self) -> str:
        shown = (
            f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={_short(value)}"
            for name, value in shown_params(self).items()
        )
        kind = f"{type(self).__name__} {', '.join(self._dynamics.compartments)}".strip()
        return f"<{kind}: {', '.join(shown)}>"

    @property
    def params(self) -> Mapping[str, Parameter]:
        """A read-only mapping from each parameter's name to its value.

        A value is a number, a `Free`, a `Spline`, or a known or fitted curve, which can be called
        with times to give its values. A `RandomWalk` appears as its two constants, `NAME_start` and
        `NAME_sd`.
        """
        return MappingProxyType(self._params)

    @property
    def dt(self) -> float | None:
        """The longest step of the simulation, or None if it is chosen at each use."""
        return self._dt

    def with_params(self, **params: Given) -> Self:
        """Return a copy of the model in which some parameters have other values.

        Args:
            **params: The values by name, as in `model.with_params(gamma=0.25)`. Each can be
                anything that a parameter can be, an expression included.
        """
        derived = dict(self._dynamics.derived)
        stated = stated_params(self)
        for name in params:
            if name not in (known := {**stated, **self._params, **derived}):
                raise ModelError(f"There is no parameter {name!r}. {suggest(name, known)}")
        formulas = {x: y for x, y in params.items() if x in derived or isinstance(y, str)}
        values = {x: y for x, y in params.items() if x not in formulas}
        given = _as_parameters(self._dynamics, values)
        other = with_stated(self, stated | {x: y for x, y in given.items() if x in stated})
        constants = {x: y for x, y in given.items() if x not in stated}
        for name in constants.keys() - other._params.keys():
            raise ModelError(f"{name} belongs to a random walk that this call replaces. Drop it.")
        other = with_values(other, constants)
        other._check_ranges()
        return _with_formulas(other, formulas) if formulas else other

    def equations(self) -> str:
        """Return the model written out as text, to check by eye. A notebook typesets it."""
        from .notation.groups import written_out
        from .notation.typesetting import typeset

        return typeset(written_out(self))

    def _repr_html_(self) -> str:
        from .notation.groups import written_out
        from .notation.typesetting import as_html

        return as_html(written_out(self))

    def _check_ranges(self) -> None:
        sizes = names_with_role(self._dynamics, "size")
        for walk in self._dynamics.walks:
            check_constants(walk, self._params)
        for name, value in self._params.items():
            if name in names_with_role(self._dynamics, "probability"):
                require_within(name, value, links.LOGIT)
            if isinstance(value, Free):
                free_link(name, value, own_link(self._dynamics, name, value))
            elif isinstance(value, float) and name in sizes and value <= 0:
                raise ModelError(f"{option_name(name)} must be positive, not {value:g}.")
            elif isinstance(value, float) and name not in sizes and math.isinf(value):
                raise ModelError(f"{option_name(name)} must be finite.")


def dynamics_of(model: Model) -> Dynamics:
    """Return a model's process and reports, as formulas."""
    return model._dynamics


def declaration_of(model: Model) -> Declaration:
    """Return the call that stated a model."""
    return model._declaration


def pilot_of(model: Model) -> dict[str, float]:
    """Return the values of estimated intervals by which a model's grids are sized."""
    return model._pilot


def completeness_of(model: Model) -> dict[str, Completeness]:
    """Return how complete the last rows of each stream are, in the data that a model was given."""
    return model._completeness


def shown_params(model: Model) -> dict[str, Parameter]:
    """Return a model's parameters, less those that only switch a jump or thin the last rows."""
    hidden = names_with_role(model._dynamics, COMPLETENESS)
    return {x: y for x, y in model.params.items() if jump_time(y) is None and x not in hidden}


def altered(model: AnyModel, **parts: Any) -> AnyModel:
    """Return a model with other `dynamics`, `params`, `dt` or other parts, unchecked."""
    other = copy.copy(model)
    vars(other).update({f"_{name}": part for name, part in parts.items()})
    return other


def with_values(model: AnyModel, values: Mapping[str, Any]) -> AnyModel:
    """Return a model with other values for some parameters, unchecked."""
    return altered(model, params={**model.params, **values})


def stated_params(model: Model) -> dict[str, Stated]:
    """Return a model's parameters as a user would state them, with each `RandomWalk` whole."""
    return folded(model._dynamics, model._params)


def with_stated(model: AnyModel, stated: Mapping[str, Stated]) -> AnyModel:
    """Return a model with all its parameters replaced, and so with their walks, unchecked."""
    dynamics, params = _unfolded(model._dynamics, stated)
    return altered(model, dynamics=dynamics, params=params)


def _unfolded(
    dynamics: Dynamics, stated: Mapping[str, Stated]
) -> tuple[Dynamics, dict[str, Parameter]]:
    return unfolded(dynamics, stated, functools.partial(own_link, dynamics))


def _with_formulas(model: AnyModel, changes: Mapping[str, Any]) -> AnyModel:
    """State a model anew, since derived quantities are written out in its formulas."""
    kind, options = model._declaration
    declare = getattr(importlib.import_module(__name__.partition(".")[0]), kind)

    def with_given(values: Mapping[str, Any]) -> dict[str, Any]:
        own = {x: values.get(x, y) for x, y in (options.get("params") or {}).items()}
        named = {x: y for x, y in values.items() if x in options and x not in own}
        return {**options, **(named if kind.islower() else {}), "params": own}

    before = stated_params(model)
    stated = with_given({**before, **changes})
    with warnings.catch_warnings(action="ignore", category=EpiWarning):
        unchanged = without_walks(dynamics_of(declare(**options))) == without_walks(model._dynamics)
    for name, value in changes.items():
        if not unchanged or value is not stated["params"].get(name, stated.get(name)):
            raise ModelError(
                f"{name} cannot be turned into an expression, or out of one, in this model. Give "
                f"it in a new call of se.{kind}."
            )
    other: AnyModel = declare(**stated)
    after = stated_params(other)
    kept = {x: y for x, y in before.items() if x in after and x not in changes}
    return altered(with_stated(other, after | kept), dt=model._dt, pilot=model._pilot)


def _as_parameters(dynamics: Dynamics, params: Mapping[str, Any]) -> dict[str, Stated]:
    """Check the user's values. Where a series of trials is blank, none were made."""
    trials = {x for x in names_with_role(dynamics, "trials") if x not in dynamics.step_names()}
    return {
        name: value
        if isinstance(value, RandomWalk)
        else as_parameter(name, value, blank=0.0 if name in trials else math.nan)
        for name, value in params.items()
    }


def _short(value: Parameter) -> str:
    return repr(value) if isinstance(value, Curve) else type(value).__name__


def _roles(dynamics: Dynamics) -> Iterator[tuple[str, str]]:
    yield from dynamics.roles
    for walk in dynamics.walks:
        yield from ((walk.start, "walk_start"), (walk.sd, "walk_sd"))
    for stream in dynamics.streams:
        yield from stream.roles
        for role, value in stream.named.items():
            if role in ("trials", "probability", "size", "sd") and value.op == graph.VARIABLE:
                yield from ((name, role) for name in names_in(value))


def names_with_role(dynamics: Dynamics, role: str) -> list[str]:
    """List the names that play a part in a model."""
    return list(dict.fromkeys(name for name, each in _roles(dynamics) if each == role))


def role_of(model: Model | None, name: str) -> str:
    """Return the part that a parameter plays, or "". Without a model, as in a regression, its name.

    A role is called after what plays it in the built-in models, such as "beta" or "delay_mean", or
    after the argument of a stream that the parameter is by itself, such as "size".
    """
    if model is None:
        return name
    return next((role for each, role in _roles(model._dynamics) if each == name), "")


def has_imports(model: Model) -> bool:
    """Tell whether infections can come from outside."""
    return bool(names_with_role(model._dynamics, "imports"))


def own_link(dynamics: Dynamics, name: str, value: Stated) -> Link:
    """Return the scale on which a parameter is estimated unless the user says otherwise.

    One that has a role is positive, or a share, whatever its prior.
    """
    for walk in dynamics.walks:
        if name == walk.start:
            return walk.link
    roles = {role for each, role in _roles(dynamics) if each == name} - {COMPLETENESS}
    if roles & {"rho", "probability"}:
        return links.LOGIT
    return links.IDENTITY if has_either_sign(value) and not roles else links.LOG


def require_model(model: Any) -> Model:
    """Return `model` if it is one."""
    if not isinstance(model, Model):
        raise ModelError(
            f"The first argument must be a model, such as se.sir(...), not {type(model).__name__}."
        )
    return model


def estimated_names(model: Model) -> list[str]:
    """List the parameters that are still to be estimated."""
    values = {x: y.values if isinstance(y, Each) else y for x, y in model.params.items()}
    return [name for name, value in values.items() if isinstance(value, Free | Spline)]


def require_known(model: Any, verb: str) -> Model:
    """Return `model` if every parameter has a value."""
    unknown = estimated_names(require_model(model))
    if unknown:
        raise ModelError(
            f"{verb} needs a value for every parameter, but the model leaves {listing(unknown)} "
            f"to be estimated. Give numbers, as in {unknown[0]}=..., or use the model of a fit: "
            "se.fit(model, data).model."
        )
    return model


def known_values(model: Model, times: Floats, data: Data, *, after: bool = False) -> dict[Any, Any]:
    """Return `t` and each parameter that has a value, at times on the numeric axis of some data.

    A curve that jumps at one of them is read `after` that, if need be. A random walk is at its
    start, which is its median at any time before counts are seen.
    """
    values: dict[Any, Any] = {"t": times - origin_of(data)}
    for name, value in model.params.items():
        if isinstance(value, Curve):
            nudged = times + value.basis.nudge if after else times
            values[name] = value.link.natural(value.unconstrained(nudged))
        elif isinstance(value, float):
            values[name] = value
    values |= {x.name: values[x.start] for x in model._dynamics.walks if x.start in values}
    if ORIGIN in model._dynamics.inputs:
        values[ORIGIN.detail] = origin_of(data)
    if DT in model._dynamics.inputs:
        lengths = np.diff(data.times, prepend=data.start)
        periods = lengths[np.searchsorted(data.times, times).clip(0, len(data) - 1)]
        # While a step is being chosen from the rates, any short one will do.
        steps = np.ceil(periods / model.dt - 1e-6).clip(1) if model.dt else _UNCHOSEN_STEPS
        values[DT.detail] = periods / steps
    return values
