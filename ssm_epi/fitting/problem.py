"""A model, data and the coefficients to be found."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..data.table import Data
from ..errors import DataError, ModelError, marker, phrase
from ..likelihoods.engine import Engine, EngineMaker
from ..likelihoods.match_data import match_model
from ..likelihoods.moments.engine import MomentEngine
from ..models.dynamics import Dynamics
from ..models.layout import Layout
from ..models.model import (
    Model,
    altered,
    dynamics_of,
    estimated_names,
    known_values,
    pilot_of,
    require_model,
)
from ..models.observation.weekdays import Weekly, factor_name, is_daily, scaled, shows_weekdays
from ..optimise.objective import Informations, Optimum
from ..parallel.progress import Progress
from .uses import units_in_exp


class Context(NamedTuple):
    """What every method is handed beside its problem and its own options."""

    rng: np.random.Generator
    workers: int = 1
    progress: Progress = Progress(False)
    executor: Any = None  # where independent pieces run, if the user gave a cluster or pool


class Agreement(NamedTuple):
    """What the ends of independent starts said."""

    starts: int
    at_top: int
    guided: bool  # whether the user gave starting values
    rivals: tuple[Floats, ...] = ()  # other points that fit about as well, the best first


@dataclass(frozen=True)
class Problem:
    """The likelihood that a fit works on. Vectors of coefficients come as [coefficient, vector]."""

    model: Model
    data: Data
    layout: Layout
    make_engine: EngineMaker = MomentEngine
    profiles: bool | None = None  # whether intervals are traced; None leaves that to the cost
    agreement: Agreement | None = None  # once it has been searched
    suggested: Mapping[str, float] | None = None  # constants from which a search sets out first

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the engine's tables, which a worker makes sooner than it is sent them."""
        return {name: value for name, value in vars(self).items() if name != "engine"}

    @functools.cached_property
    def engine(self) -> Engine:
        """The likelihood that is searched."""
        return self.make_engine(self.model, self.data, self.layout)

    @property
    def dynamics(self) -> Dynamics:
        """The model's formulas."""
        return dynamics_of(self.model)

    def logliks(self, thetas: Floats) -> Floats:
        """Return the log-likelihood at each vector."""
        return self.engine.logliks(thetas)

    def loglik(self, theta: Floats) -> float:
        """Return it at one."""
        return float(self.logliks(theta[:, None])[0])

    def derivatives(self, thetas: Floats, steps: Floats) -> tuple[Floats, Floats, Informations]:
        """Return its values, gradients and informations."""
        return self.engine.differentiate_many(thetas, steps)

    def with_grid(self, dt: float, pilot: dict[str, float]) -> Problem:
        """Return the same problem with another step, and other pilot values of its intervals."""
        return replace(self, model=altered(self.model, dt=dt, pilot=pilot))

    def with_profiles(self, profiles: bool | None) -> Problem:
        """Return the same problem, with the same engine, whose intervals are traced or not."""
        other = replace(self, profiles=profiles)
        vars(other)["engine"] = self.engine
        return other

    def with_step(self, dt: float) -> Problem:
        """Return the same problem with another step."""
        return self.with_grid(dt, pilot_of(self.model))

    def filled(self, theta: Floats) -> Model:
        """Return the model at one vector."""
        return self.layout.fill(self.model, theta)

    def values(self, thetas: Floats, times: Floats) -> dict[str, Any]:
        """Return `t` and every parameter, to broadcast to [time, vector]. A walk is its start."""
        known = known_values(self.model, times, self.data)
        columns = {name: np.reshape(value, (-1, 1)) for name, value in known.items()}
        columns |= self.layout.natural(thetas, times)
        return columns | {walk.name: columns[walk.start] for walk in self.dynamics.walks}

    def initial_values(self) -> list[str]:
        """List the estimated parameters that only the initial state reads."""
        running = dynamics_of(self.model).running_names()
        return [name for name in self.layout.entries if name not in running]


def problem_of(optimum: Optimum) -> Problem:
    """Return the problem whose likelihood was maximised."""
    assert isinstance(optimum.objective.likelihood, Problem)
    return optimum.objective.likelihood


def on_problem(optimum: Optimum, problem: Problem) -> Optimum:
    """Return an optimum's point and penalty with another likelihood, not yet maximised again."""
    return optimum._replace(objective=replace(optimum.objective, likelihood=problem))


def pose(model: Any, source: Any, *, alone: bool = True) -> Problem:
    """Check that there is something to estimate, and something to estimate it from.

    A group that is not fitted `alone` needs only one count, which may be 0.
    """
    model, data = match_model(require_model(model), source)
    model = _with_weekdays(model, data)
    if not estimated_names(model):
        raise ModelError(
            f"Every parameter is fixed, so there is nothing to fit. Mark some with {marker('Free')}"
            f" or {marker('Spline')}{phrase(', or call se.loglik for the likelihood', '')}."
        )
    observed = int((~np.isnan(data.values)).any(axis=1).sum())
    if observed == 0:
        raise DataError("Every count is blank, so there is no data to fit.")
    if alone and observed == 1:
        raise DataError("A single row says nothing about transmission. Give two counts or more.")
    if alone and not np.nan_to_num(data.values).any():
        raise DataError("Every count is zero, so there is no epidemic to fit. Check the column.")
    units = units_in_exp(model, data) if dynamics_of(model).has_moments else {}
    return Problem(model, data, Layout(model, data, units))


def _with_weekdays(model: Model, data: Data) -> Model:
    """Give weekday effects to the streams that leave it to the data and show them."""
    dynamics = dynamics_of(model)
    streams, params = list(dynamics.streams), dict(model.params)
    for column, stream in enumerate(streams):
        name = factor_name(stream, dynamics.streams)
        open_to = stream.weekday and name not in params and is_daily(data)
        if open_to and shows_weekdays(data.times, data.values[:, column]):
            streams[column], params[name] = scaled(stream, name), Weekly()
    return altered(model, dynamics=dynamics.with_streams(streams), params=params)
