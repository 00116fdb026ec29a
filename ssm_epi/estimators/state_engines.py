"""Makers of the engines for exact states."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

from ..data.table import Data
from ..errors import DataError
from ..likelihoods.direct import backward_notes
from ..likelihoods.states.chords import Chords
from ..likelihoods.states.euler import EulerLikelihood, checked_scheme
from ..likelihoods.states.laws import NORMAL, POISSON, Law
from ..likelihoods.states.master import MasterEquation, refined_parts
from ..likelihoods.states.transitions import Integers, Transitions, find_transitions
from ..models.layout import Layout
from ..models.model import Model
from .engine import Engine, EngineMaker
from .transition_engine import Factorised, TransitionEngine

STATE_METHODS = ("tau_leap", "diffusion", "exact")
CHORD_NODES = 8


def fit_transitions(
    model: Model, data: Data, method: str, *, whole: bool
) -> tuple[Transitions, list[str]]:
    """Return the transitions and any warnings; refuse counts that no parameters can explain."""
    transitions = find_transitions(model, data, method, whole=whole)
    notes = backward_notes(model, transitions, whole=whole)
    if notes and whole:
        raise DataError(notes[0])
    return transitions, notes


def engine_maker(likelihood: Factorised, law: Law, nodes: int = CHORD_NODES) -> EngineMaker:
    """Return what makes the engine of a likelihood, for the data that it already holds."""
    chords = Chords(likelihood.transitions, nodes)
    return functools.partial(TransitionEngine, likelihood=likelihood, chords=chords, law=law)


def exact_engine(
    transitions: Transitions, parts: Integers, model: Model, data: Data, layout: Layout
) -> Engine:
    """Return the engine of the master equation, whose spells end at the layout's knots."""
    equation = MasterEquation(transitions, model, layout, parts)
    return engine_maker(equation, POISSON)(model, data, layout)


def engine_near(
    fitted: Model,
    method: str,
    settings: Mapping[str, Any],
    model: Model,
    data: Data,
    layout: Layout,
) -> Engine:
    """Return the engine of a fit, for its own data or for replicates of them.

    Given a fit's `model`, `method` and `settings`, this is an `EngineMaker`.
    """
    law = NORMAL if method == NORMAL.method else POISSON
    transitions, _ = fit_transitions(model, data, method, whole=law.whole)
    if method == "exact":
        return exact_engine(transitions, refined_parts(transitions, fitted)[0], model, data, layout)
    steps, paths = settings["steps"], settings.get("paths") or None
    scheme = checked_scheme(law, steps, paths, settings.get("guided", True))
    likelihood = EulerLikelihood(transitions, scheme, fitted)
    return engine_maker(likelihood, law, CHORD_NODES * (steps != 1))(model, data, layout)
