"""The likelihood that a fit maximised, for its own data or for any other at the same times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..data.table import Data
from ..errors import DataError
from ..estimators.engine import Engine, EngineMaker
from ..estimators.moment_engine import MomentEngine
from ..estimators.surrogate import ParticleEngine
from ..models.layout import Layout
from ..models.model import Model
from ..results.fit import Fit


def engine_of(fit: Fit) -> EngineMaker:
    """Return the maker of a fit's engine. A particle fit's is the moment filter, if it has one."""
    assert fit.model is not None
    if fit.method == "trajectory":
        from ..estimators.trajectory_engine import TrajectoryEngine

        return TrajectoryEngine
    if fit.method in ("tau_leap", "diffusion", "exact"):
        given = fit._call.options
        scheme = given.get("steps", 1), given.get("paths"), given.get("guided", True)
        return _OfStates(fit.method, scheme, fit.model)
    return MomentEngine if fit.model._dynamics.has_moments else ParticleEngine


@dataclass(frozen=True)
class _OfStates:
    """Makes a likelihood of exact states, with its steps and paths chosen at the estimate."""

    method: str
    scheme: tuple[Any, Any, Any]
    fitted: Model

    def __call__(self, model: Model, data: Data, layout: Layout) -> Engine:
        from ..estimators.state_search import engine_maker
        from ..likelihoods.direct import backward_notes
        from ..likelihoods.states.euler import EulerLikelihood, checked_scheme
        from ..likelihoods.states.laws import NORMAL, POISSON
        from ..likelihoods.states.master import MasterEquation, refined_parts
        from ..likelihoods.states.transitions import find_transitions

        law = NORMAL if self.method == "diffusion" else POISSON
        transitions = find_transitions(model, data, self.method, whole=law.whole)
        if law.whole and (notes := backward_notes(model, transitions, whole=True)):
            raise DataError(notes[0])
        if self.method == "exact":
            parts = refined_parts(transitions, self.fitted)[0]
            maker = engine_maker(MasterEquation(transitions, model, layout, parts), law)
        elif (scheme := checked_scheme(law, *self.scheme)).steps == 1:
            maker = engine_maker(EulerLikelihood(transitions, scheme, model), law, nodes=0)
        else:
            maker = engine_maker(EulerLikelihood(transitions, scheme, self.fitted, 0), law)
        engine: Engine = maker(model, data, layout)
        return engine
