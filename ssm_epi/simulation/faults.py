"""A failed guard, put into words."""

import numpy as np

from ..compiler import graph
from ..compiler.guards import Subject
from ..compiler.runner import Fault
from ..data.times import label
from ..errors import ModelError
from ..models.dynamics import names_in
from ..models.model import known_values
from ..models.observation.streams import SHARE
from .inputs import Plan


def explain(plan: Plan, fault: Fault) -> ModelError:
    """Return the error that names the formula, the time, the state and the parameters."""
    subject: Subject = fault.subject
    data, dynamics = plan.periods, plan.dynamics
    time = data.start
    if subject.moment == "report":
        time = data.times[fault.period]
    elif subject.moment == "step":
        time = plan.read_times("step")[fault.step]
    elif subject.moment == "event":
        time = plan.timeline.edges[fault.step + 1]
    known = known_values(plan.model, np.array([time]), data)
    params = {name: float(np.ravel(value)[0]) for name, value in known.items()}
    state = {x: fault.variables[x] for x in dynamics.compartments if x in fault.variables}
    for walk in (x for x in dynamics.walks if x.level.detail in fault.variables):
        if subject.moment != "start":
            del params[walk.name]
            state[walk.name] = float(walk.link.natural(fault.variables[walk.level.detail]))
    value: float | None = fault.value
    if subject.moment == "report":  # the guard saw the distance to a limit, not the value
        counted = {
            key[2]: count
            for key, count in fault.variables.items()
            if isinstance(key, tuple) and key[0] == "counter"
        }
        state |= {name: counted[name] for name in names_in(subject.formula) if name in counted}
        try:
            value = graph.evaluate(subject.formula, params | state)
        except KeyError:  # a delayed flow is in a queue, and has no one counter
            value = None

    def spell(values: dict[str, float]) -> str:
        named = ((x, each) for x, each in values.items() if isinstance(x, str) and x != "t")
        return ", ".join(f"{name} = {each:.10g}" for name, each in named)

    shown = "out of range" if value is None else f"{value:.6g}"
    shown = "over 1" if subject.rule == SHARE and value == np.inf else shown
    parts = [
        f"{subject.what} is {shown} at {label(time, data.dated)}; it must be {subject.rule}.",
        f"State: {spell(state)}." if subject.moment != "start" else "",
        f"Parameters: {spell(params)}." if len(params) > 1 else "",
        "Change the parameters, or bound the expression with max() or min().",
    ]
    return ModelError(" ".join(filter(None, parts)))
