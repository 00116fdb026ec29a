"""The likelihood of reports about a model's deterministic path (Park (7) to (9); fitsir)."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats
from ...compiler.statements import Column
from ...data.table import Data
from ...errors import ModelError, listing, marker, phrase, spell, warn
from ...models.groups.grouped import members_of, with_groups
from ...models.groups.joint import Joint, by_groups, joint_model
from ...models.model import Model, altered, dynamics_of, require_known
from ...models.processes.compartmental import Compartmental
from ...simulation.inputs import Plan, make_plan
from ...simulation.timeline import automatic_step, check_curves, step_warnings
from ..batch_runner import TERM, VectorRunner
from ..match_data import match_model
from ..result import Loglik
from .program import SLOPE, about_a_mean, trajectory_programs
from .step_control import accuracy_warnings, settled_step, step_change


def is_ode(model: Model) -> bool:
    """Tell whether a model's process is a differential equation, with no chance in its rates."""
    dynamics = dynamics_of(model)
    if not isinstance(dynamics, Compartmental) or dynamics.equal_steps:
        return False
    return dynamics.process == "ode" and not dynamics.walks


def without_chance(model: Model) -> tuple[Model, list[str]]:
    """Return the ODE of compartments, or a model in discrete time as it is; and any warnings.

    The step of another process may be too long for the ODE, so it is left to be chosen.
    """
    if isinstance(model, Joint):  # its groups' models are what a fit keeps
        groups = by_groups(model)
        each = {group: without_chance(x) for group, x in members_of(groups).items()}
        paths = with_groups(groups, {group: path for group, (path, _) in each.items()})
        return joint_model(paths), list(dict.fromkeys(x for _, said in each.values() for x in said))
    dynamics = dynamics_of(model)
    if dynamics.walks:
        raise ModelError(
            f"{spell(method='trajectory')} needs a path without chance, but "
            f"{dynamics.walks[0].name} is a random walk. Use the default method, or make it "
            f"{marker('Spline')}."
        )
    if not dynamics.has_moments:
        raise ModelError(
            f"{spell(method='trajectory')} needs the model's steps as formulas, and a Markov model "
            "is known only through its functions. Use the default method."
        )
    if dynamics.observes_state:
        where = phrase("se.Compartments(..., observe={'I': se.Poisson('I')})", "a model file")
        raise ModelError(
            f"{spell(method='trajectory')} puts all chance in the reports, but with "
            f"{spell(observe='state')} they are exact. Use {spell(method='exact')} or 'diffusion', "
            f"or observe the compartments with noise, as in {where}."
        )
    notes = [
        f"A deterministic path has no whole number of trials, so {new.name!r} is scored as "
        f"{new.family.__name__}, as if that number were Poisson."
        for old in dynamics.streams
        if (new := about_a_mean(dynamics, old)) is not old
    ]
    dynamics = dynamics.with_streams(about_a_mean(dynamics, each) for each in dynamics.streams)
    if not isinstance(dynamics, Compartmental):
        return altered(model, dynamics=dynamics), notes
    flows = tuple(flow._replace(noise=None) for flow in dynamics.flows)
    dynamics = dataclasses.replace(dynamics, flows=flows)
    if is_ode(model) or dynamics.equal_steps:
        return altered(model, dynamics=dynamics), notes
    ode = dataclasses.replace(dynamics, process="ode", dt_correction=True)
    return altered(model, dynamics=ode, dt=None), notes


class _WithSlopes(NamedTuple):
    """A plan's inputs, and those that read a curve from a lane's direction."""

    plan: Plan

    @property
    def first_step(self) -> NDArray[np.int64]:
        return self.plan.first_step

    def column(self, column: Column) -> Any:
        key: Any = column.key
        if not (isinstance(key, tuple) and key[0] == SLOPE):
            return self.plan.column(column)
        assert self.plan.layout is not None
        pairs = self.plan.column(column._replace(key=key[1]))  # of an index and a weight
        return pairs + np.array([self.plan.layout.size, 0])


class Solver(VectorRunner):
    """The deterministic paths of one plan."""

    def __init__(self, plan: Plan, *, detailed: bool = False, sensitive: bool = False) -> None:
        programs = trajectory_programs(plan.dynamics, plan.symbols(), detailed, sensitive)
        super().__init__(plan, programs, _WithSlopes)


def impossible_reports(data: Data, outputs: Mapping[Hashable, Floats]) -> list[str]:
    """Name the first row that a path, solved in detail, cannot produce."""
    rows = np.flatnonzero(np.isneginf(outputs[TERM][:, 0]))
    if not len(rows):
        return []
    reports = listing(
        f"{name} = {value:g} where the path gives {outputs['mean', name][rows[0], 0]:.3g}"
        for name, value in zip(data.columns, data.values[rows[0]], strict=True)
        if not np.isnan(value)
    )
    return [
        f"The reports at {data.label(rows[0])} are impossible: {reports}. Check the initial "
        "state and rho, or add imports."
    ]


def trajectory_loglik(model: Model, data: Any, rng: np.random.Generator) -> Loglik:
    """Score the reports about the path."""
    stated, table = match_model(model, data)
    model, notes = without_chance(require_known(stated, "loglik"))
    notes += check_curves(model, table)

    @functools.cache
    def solve(dt: float) -> dict[Hashable, Floats]:
        plan = make_plan(altered(model, dt=dt), table)
        return Solver(plan, detailed=True).run(np.empty((0, 1)), strict=True)

    def error(dt: float) -> float:
        return float(np.abs(step_change(solve(dt)[TERM], solve(dt / 2)[TERM]))[0])

    dt = model.dt or min(automatic_step(model, table), stated.dt or math.inf)
    if is_ode(model):
        dt = model.dt or settled_step(model, table, dt, error)
        notes += accuracy_warnings(dt, error(dt))
    else:
        notes += step_warnings(model, table)
    notes += impossible_reports(table, solve(dt))
    return Loglik(float(solve(dt)[TERM].sum()), 0.0, table.warnings + warn(notes))
