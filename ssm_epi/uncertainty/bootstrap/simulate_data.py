"""Data sets drawn from a fitted model, laid out as the one that it was fitted to."""

from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ...compiler.runner import Runner, load_code, new_key
from ...data.table import Data
from ...errors import ModelError, phrase
from ...models.late_reports import with_drawn_errors
from ...models.model import Model
from ...simulation.inputs import make_plan
from ...simulation.programs import Purpose, particle_programs

_AT_ONCE = 16  # paths that cost no more than one
_BULK = 0.95  # of the counts; the stragglers after these say little about the rates


def draw_like(model: Model, data: Data, rng: np.random.Generator, redraws: int) -> tuple[Data, int]:
    """Return data with the same start, blanks and gaps, and how many paths died out before it.

    With `redraws=0` the first path is taken, whatever became of it.
    """
    plan = make_plan(with_drawn_errors(model, rng), data)
    dynamics = plan.dynamics
    start, period = particle_programs(dynamics, plan.symbols(), Purpose(reports=True, history=True))
    opening, code = load_code(start, plan.opening()), load_code(period, plan)
    outputs = list(period.outputs)
    reports = [outputs.index(("report", name)) for name in data.columns]
    infected = [x for x in dynamics.infected if x in outputs]
    signs = [outputs.index(name) for name in (*infected, "infection") if name in outputs]
    spreads = bool(dynamics.transmission_names()) or dynamics.is_map
    if spreads and not dynamics.observes_state and _are_counts(data):
        signs += reports
    row = (
        _row_to_reach(data, infected, exact=dynamics.observes_state) if redraws and signs else None
    )
    for first in range(0, redraws + 1, _AT_ONCE):
        with Runner(len(period.state), _AT_ONCE) as runner:
            runner.sweep(start, opening, new_key(rng), 0, runner.new_record(start))
            record = runner.new_record(period, len(plan.periods))
            runner.sweep(period, code, new_key(rng), 0, record)
        record = record[plan.lead_in :]
        for lane in range(min(_AT_ONCE, redraws + 1 - first)):
            if row is None or (record[row:, signs, lane] > 0).any():
                values: Floats = np.where(np.isnan(data.values), np.nan, record[:, reports, lane])
                return replace(data, values=values, warnings=()), first + lane
    raise DiedOutError(
        f"All {redraws + 1} simulated epidemics died out before {data.label(row or 0)}. "
        f"{phrase('Raise redraws=, or check', 'Check')} whether the model needs imports."
    )


class DiedOutError(ModelError):
    """No simulated epidemic lasted as long as the real one."""


def _are_counts(data: Data) -> bool:
    values = np.nan_to_num(data.values)
    return bool((values == np.abs(np.round(values))).all())


def _row_to_reach(data: Data, infected: list[str], *, exact: bool) -> int | None:
    """Return the last row with anyone infected, or for counts, the row that ends their bulk."""
    if exact:
        columns = [data.columns.index(name) for name in infected if name in data.columns]
        rows = np.flatnonzero((data.values[:, columns] > 0).any(axis=1))
        return int(rows[-1]) if len(rows) else None
    totals = np.cumsum(np.nansum(np.maximum(data.values, 0), axis=1))
    return int(np.searchsorted(totals, _BULK * totals[-1])) if totals[-1] > 0 else None
