"""A model whose last rows are incomplete, and the same model without that."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Floats
from ..compiler.graph import Node
from ..errors import ModelError, spell
from .dynamics import Dynamics
from .model import (
    AnyModel,
    Model,
    altered,
    completeness_of,
    declaration_of,
    dynamics_of,
    estimated_names,
    names_with_role,
    with_values,
)
from .observation.completeness import (
    ROLE,
    Completeness,
    CompletenessError,
    completeness_names,
    share_formula,
    thinned,
    unthinned,
)
from .observation.reporting_delay import delays_by_stream
from .observation.streams import Stream, suffix_of
from .parameters.values import Curve, Parameter


def can_be_corrected(dynamics: Dynamics, stream: Stream) -> bool:
    """Tell whether a share can multiply a stream's mean. A sample's trials are late as well."""
    return stream.proportional or dynamics.has_hidden_trials(stream)


def reporting_delays(model: Model) -> dict[str, Any]:
    """Return what the option says of each stream: `"auto"`, False, or an interval."""
    given = declaration_of(model).options.get("reporting_delay", "auto")
    return delays_by_stream(given, [stream.name for stream in dynamics_of(model).streams])


def with_completeness(model: AnyModel, found: Mapping[str, Completeness]) -> AnyModel:
    """Return a model with these streams thinned, in place of any that were.

    The errors are to be estimated if anything else is, and are 0 otherwise.
    """
    dynamics, earlier = dynamics_of(model), names_with_role(dynamics_of(model), ROLE)
    params = {name: value for name, value in model.params.items() if name not in earlier}
    is_open = any(name in params for name in estimated_names(model))
    taken = {*params, *dynamics.visible, *dynamics.flow_names, *dict(dynamics.derived)}
    streams = []
    for stream in map(unthinned, dynamics.streams):
        if (own := found.get(stream.name)) and len(own.log_share):
            names = own.names(suffix_of(stream.name) if len(dynamics.streams) > 1 else "")
            for name in taken.intersection(names):
                raise ModelError(
                    f"The correction for late reports needs the name {name!r}. Rename yours, or "
                    f"give {spell(reporting_delay=False)}."
                )
            params |= zip([names[0], *names[1::2]], own.curves(), strict=True)
            params |= {name: _error() if is_open else 0.0 for name in names[2::2]}
            stream = thinned(stream, names)
        streams.append(stream)
    changed = dynamics.with_streams(streams)
    return altered(model, dynamics=changed, params=params, completeness=dict(found))


def _error() -> Parameter:
    from scipy import stats  # slow to import

    return CompletenessError(prior=stats.norm())


def without_completeness(model: AnyModel) -> AnyModel:
    """Return the model of the complete counts."""
    return with_completeness(model, {}) if completeness_of(model) else model


def share_formulas(dynamics: Dynamics) -> dict[str, Node]:
    """Return each thinned stream's completeness, under the name of its curve."""
    return {x[0]: share_formula(x) for x in map(completeness_names, dynamics.streams) if x}


def error_names(dynamics: Dynamics) -> list[str]:
    """List the errors of all streams' completeness."""
    return [name for stream in dynamics.streams for name in completeness_names(stream)[2::2]]


def expected_share(model: Model, stream: Stream, times: Floats) -> Floats:
    """Return a stream's completeness at some rows as the releases or the stated delay give it."""
    if not (names := completeness_names(stream)):
        return np.ones(len(times))
    curve: Any = model.params[names[0]]
    assert isinstance(curve, Curve)
    return curve.unconstrained(times)


def share_sd(model: Model, stream: Stream, times: Floats) -> Floats:
    """Return the standard deviation of the log of that."""
    if (own := completeness_of(model).get(stream.name)) is None:
        return np.zeros(len(times))
    sds = np.pad(np.sqrt((own.loadings**2).sum(axis=1)), 1)
    return np.asarray(sds[np.searchsorted(own.edges, times - 1e-9)])


def complete_after(model: AnyModel, times: Floats) -> AnyModel:
    """Return the model in which each stream's rows after its own time are complete."""
    curves = {}
    for stream, time in zip(dynamics_of(model).streams, times, strict=True):
        names = completeness_names(stream)
        for name in (*names[:1], *names[1::2]):
            curve: Any = model.params[name]
            values = np.where(curve.basis.breaks[1:] > time, name == names[0], curve.coefficients)
            curves[name] = replace(curve, coefficients=values)
    return with_values(model, curves)


def with_drawn_errors(model: AnyModel, rng: np.random.Generator) -> AnyModel:
    """Return the model with errors of completeness from their prior, as new data would have."""
    return with_values(model, {x: rng.standard_normal() for x in error_names(dynamics_of(model))})
