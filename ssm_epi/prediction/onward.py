"""Running a plain fit on from its filtered states. Each path carries its own parameters."""

import functools
from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..compiler.runner import Runner, load_code, require_room
from ..data.table import Data
from ..errors import OptionError, listing, option_name
from ..models.layout import Entry, Layout
from ..models.model import Model, altered, dynamics_of, pilot_of, with_values
from ..models.parameters import links
from ..models.parameters.basis import Periods
from ..models.parameters.values import Curve, Free, Spline
from ..models.parameters.walk import Walk
from ..simulation.faults import explain
from ..simulation.inputs import Plan, make_plan
from ..simulation.programs import LOG_WEIGHT, Purpose, particle_programs
from ..simulation.timeline import automatic_step
from .filtered_states import States, longest_lags
from .futures.scenario import Scenario, range_of

_MOST_INTERVALS = 1000  # over which a parameter is held; beyond that, each spans several steps


class Run(NamedTuple):
    """What the paths did in the new rows."""

    outputs: dict[Hashable, Floats]  # [row, path]: ("report", stream), and any hidden names
    notes: list[str]


class Onward:
    """The rows of `data` from `first` on, for the paths of some filtered states."""

    def __init__(
        self, models: list[Model], layout: Layout, data: Data, first: int, states: States
    ) -> None:
        self._models, self._layout, self._data, self._states = models, layout, data, states
        self._first, self._drawn = first, [x for x in layout.entries if x in models[0].params]
        model = models[0]
        self._model = altered(
            model,
            dt=model.dt or automatic_step(model, data),
            pilot=pilot_of(model) | longest_lags(models),
        )
        plan = make_plan(model, data)
        edges = plan.timeline.edges[plan.first_step[plan.lead_in + first] :]
        self._step = float(edges[1] - edges[0])
        stride = -(-len(edges) // _MOST_INTERVALS)
        self.edges: Floats = np.append(edges[:-1:stride], edges[-1])

    def trial(self, rows: int, key: int, curves: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the flows and compartments in the last of some rows."""
        outputs = self._run(curves, {}, rows, key, hidden=True).outputs
        return {name: x[-1] for name, x in outputs.items() if isinstance(name, str)}

    def run(
        self, curves: Mapping[str, Floats], scenario: Scenario, owner: str, key: int, hidden: bool
    ) -> Run:
        """Run all rows, with the open `curves` [interval, path] as a scenario changes them."""
        curves, dynamics, notes = dict(curves), dynamics_of(self._model), []
        walks: dict[Walk, tuple[bool, Floats]] = {}
        for name in dict.fromkeys([*scenario.future[owner], *scenario.factors[owner]]):
            if walk := next((x for x in dynamics.walks if x.name == name), None):
                walks[walk] = self._walk(walk, scenario, owner)
                continue
            # Reports read a parameter as a row ends, and a discrete process as a step does.
            at_ends = name not in dynamics.step_names() or dynamics.read_share(self._step) == 1
            times = self.edges[1:] if at_ends else (self.edges[1:] + self.edges[:-1]) / 2
            usual = curves[name] if name in curves else self._values(name, times)
            held = self._values(name, self.edges[:1])
            changed = scenario.applied(owner, name, usual, held, self.edges, at_ends)
            curves[name] = np.clip(changed, *(limits := range_of(self._model, name)))
            if share := np.mean((curves[name] != changed).any(axis=0)):
                notes.append(
                    f"{option_name('factors')} would take {name} above {limits.upper:g} in "
                    f"{share:.0%} of the paths. It stops there."
                )
        found = self._run(curves, walks, len(self._data) - self._first, key, hidden=hidden)
        return found._replace(notes=notes + found.notes)

    def _values(self, name: str, times: Floats) -> Floats:
        """Return a parameter as the fit has it, as [time, path]."""
        each: Any = [x.params[name] for x in self._models]
        if isinstance(each[0], Curve):
            own = each[0].basis.values(times, np.column_stack([x.coefficients for x in each]))
            return np.asarray(each[0].link.natural(own)[:, self._states.draws])
        return np.tile(np.array(each)[self._states.draws], (len(times), 1))

    def _walk(self, walk: Walk, scenario: Scenario, owner: str) -> tuple[bool, Floats]:
        """Return whether a walk stops, and by row its level if so, or else what that gains."""
        edges, stops = self._data.times[self._first - 1 :], walk.name in scenario.future[owner]
        now = walk.link.natural(self._states.values[walk.level]) if stops else np.ones(1)
        usual = np.tile(now, (len(edges) - 1, 1))
        values = scenario.applied(owner, walk.name, usual, now, edges, False)
        if stops:
            inside = walk.link.natural(np.array([-np.inf, np.inf]))  # where the link is finite
            return True, walk.link.unconstrained(np.clip(values, *inside))
        return False, np.diff(np.log(values), axis=0, prepend=0)

    def _plan(self, curves: Mapping[str, Floats], still: Collection[Walk]) -> tuple[Plan, Floats]:
        """Return the plan in which each path has coefficients, and those [coefficient, path]."""
        draws, entries = self._states.draws, []
        rows: list[Floats] = [np.empty((0, len(draws)))]
        stopped = {x.sd for x in still}
        if going := [
            x.name for x in dynamics_of(self._model).walks if x.sd in stopped and x not in still
        ]:
            raise OptionError(
                f"{option_name('future')} stops a random walk whose sd is shared with "
                f"{listing(going)}. Give their futures too, or use {option_name('factors')}."
            )
        for name in (x for x in self._drawn if x not in curves and x not in stopped):
            each: Any = [x.params[name] for x in self._models]
            if isinstance(each[0], Curve):
                entries.append(Entry(name, Spline(), each[0].link, 0, each[0].basis))
                rows.append(np.column_stack([x.coefficients for x in each])[:, draws])
            else:
                entries.append(Entry(name, Free(), links.IDENTITY, 0))
                rows.append(np.array(each)[None, draws])
        for name, values in curves.items():
            entries.append(Entry(name, Spline(degree=0), links.IDENTITY, 0, Periods(self.edges, 0)))
            rows.append(values)
        stated = dict.fromkeys(stopped, 0.0) | {x.name: x.given for x in entries}
        layout = self._layout.with_entries(entries)
        return make_plan(with_values(self._model, stated), self._data, layout), np.vstack(rows)

    def _run(
        self,
        curves: Mapping[str, Floats],
        walks: Mapping[Walk, tuple[bool, Floats]],
        rows: int,
        key: int,
        *,
        hidden: bool,
        strict: bool = False,
    ) -> Run:
        plan, coefficients = self._plan(curves, [x for x, (stops, _) in walks.items() if stops])
        purpose = Purpose(weights=True, reports=True, history=hidden)
        paths = len(self._states.draws)
        program = particle_programs(plan.dynamics, plan.symbols(), purpose).period
        require_room(paths, rows * len(program.outputs))
        code, found = load_code(program, plan), np.empty((len(program.outputs), rows, paths))
        places = {node: place for place, node in enumerate(program.state)}
        explained = functools.partial(explain, plan) if strict else None
        with Runner(len(places), paths, 1, explained) as runner:
            for node in places.keys() & self._states.values.keys():
                runner.state[places[node], :paths] = self._states.values[node]
            runner.state[len(places) - len(coefficients) :, :paths] = coefficients
            record = runner.new_record(program)
            for row in range(rows):
                for walk, (stops, values) in walks.items():
                    level = runner.state[places[walk.level], :paths]
                    level[:] = values[row] if stops else level + values[row]
                    if stops and walk.slope in places:
                        runner.state[places[walk.slope]] = 0
                runner.sweep(program, code, key, plan.lead_in + self._first + row, record)
                found[:, row] = record[0, :, :paths]
        # A derived quantity may be undefined, as a share of no one is, on a path that is sound.
        vital = [not isinstance(x, str) for x in program.outputs]
        lost = ~np.isfinite(found[vital]).all(axis=(0, 1))
        if lost.all() and not strict:  # so that the error names the formula
            self._run(curves, walks, rows, key, hidden=hidden, strict=True)
        notes = []
        if lost.any():
            found[..., lost] = found[..., np.resize(np.flatnonzero(~lost), lost.sum())]
            notes.append(
                f"In {lost.sum():,} of {paths:,} paths a rate or a count became impossible, and "
                "others stand in for them, which do not match those of another scenario. Check the "
                "model's formulas at extreme values."
            )
        outputs = dict(zip(program.outputs, found, strict=True))
        del outputs[LOG_WEIGHT]
        return Run(outputs, notes)
