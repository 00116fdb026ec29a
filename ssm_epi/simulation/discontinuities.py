"""When a model's rates jump, and what to say where its steps cannot follow them."""

import dataclasses
from typing import Any

import numpy as np

from .._typing import Floats
from ..compiler import graph
from ..compiler.calculus import gradients
from ..data.table import Data
from ..data.times import label
from ..errors import listing, spell
from ..models.dynamics import names_in
from ..models.layout import Layout
from ..models.model import Model, altered, dynamics_of, estimated_names, known_values
from ..models.parameters.basis import Basis
from ..models.parameters.binding import step_ends
from ..models.parameters.values import Curve
from ..models.processes.compartmental import Compartmental
from ..models.processes.flows import Flow, rates_of
from ..models.processes.thresholds import Switches, change_times, jumps_in, switches_in
from .mean_rates import Piece, averaged


def curve_bases(model: Model, layout: Layout | None = None) -> dict[str, Basis]:
    """Return the bases of the curves that the rates of compartments read."""
    bases = {name: x.basis for name, x in model.params.items() if isinstance(x, Curve)}
    bases |= {x.name: x.basis for x in layout.curves if x.basis} if layout else {}
    read = names_in(*rates_of(*_flows(model)))
    return {name: basis for name, basis in bases.items() if name in read}


def rate_switches(model: Model) -> Switches:
    """Return the switches of time in the rates."""
    return switches_in(model, rates_of(*_flows(model)))


def knot_times(model: Model, data: Data, layout: Layout | None = None) -> dict[str, Floats]:
    """Return the times at which each curve of degree 0 in the rates jumps."""
    bases, span = curve_bases(model, layout), (data.start, data.times[-1])
    return {name: x.breaks_between(*span) for name, x in bases.items() if x.degree == 0}


def follows_jumps(model: Model) -> bool:
    """Tell whether its steps are fitted to the jumps, as all are but the textbook scheme's."""
    dynamics = dynamics_of(model)
    return bool(_flows(model)) and (dynamics.dt_correction or dynamics.continuous)


def with_mean_rates(model: Model) -> Model:
    """Return the model with each rate that jumps at an estimated time averaged over the step."""
    switches, dynamics = rate_switches(model), dynamics_of(model)
    if dynamics.continuous or not (switches.estimated and follows_jumps(model)):
        return model
    assert isinstance(dynamics, Compartmental)
    step = [Piece(graph.ONE, {name: step_ends(name) for name in switches.clocks})]
    flows = (x._replace(rate=averaged(x.rate, (), switches.estimated, step)) for x in _flows(model))
    return altered(model, dynamics=dataclasses.replace(dynamics, flows=tuple(flows)))


def textbook_warnings(model: Model, data: Data, edges: Floats, slack: float) -> list[str]:
    """Name the jumps that are misplaced when rates are read as each step starts."""

    def off_edges(times: Floats) -> Floats:
        return times[distance_to(edges, times) > slack]

    missed = {f"The curve {x}": off_edges(y) for x, y in knot_times(model, data).items()}
    for flow in _flows(model):
        if known := switches_in(model, rates_of(flow)).known:
            # A change on an edge is a step late too, if the edge itself has the earlier value.
            on, after = (
                known_values(model, edges[:-1] + x, data, after=True) for x in (0, 2 * slack)
            )
            late = [graph.evaluate(x, on) != graph.evaluate(x, after) for x in known]
            inside = off_edges(change_times(model, known, data))
            times = np.append(inside, edges[:-1][np.any(late, axis=0)])
            missed[f"The rate of the flow {flow.name!r}"] = times
    return [
        f"{subject} jumps at {label(times.min(), data.dated)}, but with "
        f"{spell(dt_correction=False)} it is read only as each step starts. So a jump comes late, "
        f"and a short pulse can be missed. Use {spell(dt_correction=True)}, which cuts the steps "
        "there."
        for subject, times in missed.items()
        if len(times)
    ]


def threshold_warnings(model: Model) -> list[str]:
    """Name the estimated parameters in which the likelihood has no slope to follow."""
    dynamics, flows = dynamics_of(model), _flows(model)
    formulas = rates_of(*flows) + dynamics.report_formulas()
    if not flows or not jumps_in(*formulas):
        return []
    # The moment filter, which finds the estimate, takes steps for Gillespie's process too.
    searched = with_mean_rates(altered(model, dynamics=dynamics.stepped()))
    smooth = rates_of(*_flows(searched)) + dynamics.report_formulas()
    compared = set(names_in(*jumps_in(*formulas))) - set(dynamics.start_names())
    names = [graph.variable(name) for name in estimated_names(model) if name in compared]
    sloped = {node for slopes in gradients(smooth, names) for node in slopes}
    if not (flat := [node.detail for node in names if node not in sloped]):
        return []
    remedy = f" For a time in a rate, use {spell(dt_correction=True)}." * (not follows_jumps(model))
    return [
        f"The likelihood is flat in {listing(flat)} between jumps, since only a condition reads "
        "it, once a step or a row. Do not trust its estimate or its interval. Compare fits at "
        f"fixed values, or write x > {flat[0]} smoothly, as 1 / (1 + exp(({flat[0]} - x) / width))."
        f"{remedy}"
    ]


def distance_to(edges: Floats, times: Floats) -> Any:
    """Return how far each time is from the nearest of some sorted edges."""
    after = np.searchsorted(edges, times).clip(1, len(edges) - 1)
    return np.minimum(np.abs(times - edges[after - 1]), np.abs(edges[after] - times))


def _flows(model: Model) -> tuple[Flow, ...]:
    """Return the flows of compartments. A renewal model is in discrete time, and has no jumps."""
    dynamics = dynamics_of(model)
    if isinstance(dynamics, Compartmental) and not dynamics.equal_steps:
        return dynamics.flows
    return ()
