"""`simulate`: epidemics and their reports, drawn from a model."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..compiler.runner import Runner, load_code, new_key
from ..data.groups import by_group, long_table, once_for_all
from ..data.table import Data
from ..data.times import first_period, from_axis, to_axis
from ..errors import ModelError, OptionError, option_name, phrase, warn
from ..likelihoods.late.matching import for_data
from ..models.dynamics import Dynamics
from ..models.groups.grouped import (
    Grouped,
    first_member,
    members_of,
    mixing_of,
    naming,
    said_once,
    with_groups,
)
from ..models.groups.joint import joint_model
from ..models.model import Model, dynamics_of, require_known
from ..options import checked_options, whole_number
from ..parallel.seeds import generator
from ..results.fit import Fit, details_of
from ..simulation.faults import explain
from ..simulation.inputs import make_plan
from ..simulation.programs import Purpose, particle_programs
from ..simulation.timeline import check_curves, step_warnings
from ..simulation.trials import check_trials


@checked_options
def simulate(
    model: Model, times: Any, n: int = 1, *, seed: Any = None, start: Any = None, threads: int = 1
) -> pd.DataFrame:
    """Simulate epidemics and their reports from a model.

    Args:
        model: A model with nothing left to estimate, such as the `model` of a fit. It can also be a
            fit by `tsir`.
        times: The times to report at, as increasing numbers or dates. Flows and reports cover the
            period since the time before.
        n: The number of epidemics, or replicates.
        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        start: When the process starts. The default is one period before the first time, or the
            first time itself for a model with `observe="state"`.
        threads: How many threads share the work. The result does not depend on it.

    Returns:
        A table with a row for each replicate and time. Its columns are `replicate` (from 1),
        `time`, the compartments, any random walks, the flows, the derived quantities and the
        streams of reports. With groups, it has a column `group` too.
    """
    if isinstance(model, Fit) and (recurrence := details_of(model).recurrence) is not None:
        blank = blank_table(times, start, ())
        return recurrence.simulate(blank, whole_number("n", n), generator(seed), start)
    if isinstance(model, Grouped):
        return _by_groups(require_known(model, "simulate"), times, n, seed, start, threads)
    dynamics = dynamics_of(require_known(model, "simulate"))
    n, threads = whole_number("n", n), whole_number("threads", threads)
    streams = tuple(stream.name for stream in dynamics.streams)
    require_distinct_columns(dynamics)
    data = blank_table(times, start, streams)
    if dynamics.observes_state and start is None:
        data = dataclasses.replace(data, start=float(data.times[0]))
    model = for_data(model, data)  # a stated reporting delay thins the last rows; nothing else does
    check_trials(model, data, every_row=True)
    warn(once_for_all(check_curves(model, data) + step_warnings(model, data), dynamics.groups))

    plan, rng = make_plan(model, data), generator(seed)
    programs = particle_programs(plan.dynamics, plan.symbols(), Purpose(reports=True, history=True))
    explained = functools.partial(explain, plan)
    with Runner(len(programs.period.state), n, threads, explained) as runner:
        for program, inputs in ((programs.start, plan.opening()), (programs.period, plan)):
            record = runner.new_record(program, len(inputs.first_step) - 1)
            runner.sweep(program, load_code(program, inputs), new_key(rng), 0, record)

    outputs = dict(zip(programs.period.outputs, record[..., :n].swapaxes(0, 1), strict=True))
    return paths_table(dynamics, from_axis(data.times, data.dated), outputs)


def paths_table(dynamics: Dynamics, times: Any, outputs: Mapping[Any, Floats]) -> pd.DataFrame:
    """Return a program's outputs [row, replicate] with a row for each replicate and time."""
    n = next(iter(outputs.values())).shape[1]
    columns = {"replicate": np.repeat(np.arange(1, n + 1), len(times)), "time": np.tile(times, n)}
    counted = {("report", stream.name): stream.counts for stream in dynamics.streams}
    hidden = (*dynamics.compartments, *dynamics.flow_names)
    for output, by_row in outputs.items():
        name, values = output[1] if isinstance(output, tuple) else str(output), by_row.T.ravel()
        whole = counted[output] if isinstance(output, tuple) else dynamics.is_whole(name)
        whole = whole and (name in hidden or isinstance(output, tuple))
        whole = whole and values.max() < 2.0**62
        columns.setdefault(name, values.astype(np.int64) if whole else values)
    return pd.DataFrame(columns)


def by_replicate(table: pd.DataFrame) -> pd.DataFrame:
    """Return the groups' paths with each replicate's rows together, and its column first."""
    table = table.sort_values("replicate", kind="stable", ignore_index=True)
    table.insert(0, "replicate", table.pop("replicate"))
    return table


def require_distinct_columns(dynamics: Dynamics) -> None:
    """Refuse a stream that would share its column with something else."""
    taken = ("replicate", "time", *dynamics.visible, *dynamics.flow_names, *dict(dynamics.derived))
    for stream in dynamics.streams:
        if stream.name in taken and not dynamics.observes_state:
            raise ModelError(
                f"The stream {stream.name!r} has the name of another column. Rename it."
            )


def _by_groups(model: Any, times: Any, n: int, seed: Any, start: Any, threads: int) -> pd.DataFrame:
    if not model.groups:
        raise ModelError(
            "The model does not say which groups there are. Give a parameter by group"
            + phrase(", as in N=se.Each({'north': 5000, 'south': 8000}).", ".")
        )
    tables, options = {}, {"start": start, "threads": threads}
    if mixing_of(model) is None:
        streams = generator(seed).spawn(len(model.groups))
        with said_once():
            for (group, member), rng in zip(members_of(model).items(), streams, strict=True):
                with naming(group):
                    tables[group] = simulate(member, times, n, seed=rng, **options)
        table = by_group(tables)
    else:
        streams_of = dynamics_of(first_member(model)).streams
        blank = blank_table(times, start, tuple(stream.name for stream in streams_of))
        model = with_groups(model, {x: for_data(y, blank) for x, y in members_of(model).items()})
        table = long_table(
            simulate(joint_model(model), times, n, seed=seed, **options), model.groups
        )
    return by_replicate(table)


def blank_table(times: Any, start: Any, streams: tuple[str, ...]) -> Data:
    """Return data at these times in which nothing is observed."""
    if np.ndim(times) != 1 or not len(times):
        raise OptionError("times must list one or more times, as range(1, 101) does.")
    axis, dated = to_axis(times, "times")
    if (np.diff(axis) <= 0).any():
        raise OptionError("times must increase, with none repeated.")
    first = axis[0] - first_period(axis)
    if start is not None:
        (first,), start_dated = to_axis([start], "start")
        if start_dated != dated or first >= axis[0]:
            raise OptionError(
                f"{option_name('start')} must be a time of the same kind, before the first one."
            )
    shape = (len(axis), len(streams))
    return Data(streams, axis.copy(), np.full(shape, np.nan), np.zeros(shape, bool), first, dated)
