"""Guesses at the coefficients, and a scatter of starts around them."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from .._typing import Floats
from ..compiler import graph
from ..data.groups import split_name
from ..data.table import process_start
from ..errors import OptionError, option_name, suggest
from ..models.dynamics import Dynamics, group_of, names_in
from ..models.layout import Entry
from ..models.model import names_with_role
from ..models.observation.weekdays import Weekly
from ..models.parameters.values import Free
from ..models.parameters.walk import Walk
from ..options import is_number
from ..simulation.timeline import typical_period
from .problem import Problem
from .uses import exponents, terms_in_exp, time_powers

# All of these are conventions. A start has only to lie in the basin of the right maximum.
_TYPICAL_R, _R_SPREAD = 1.4, 0.5  # a spread is a standard deviation on the link's scale
_SIZE = (10.0, 0.7)  # a value and a spread: of k,
_FACTOR = (0.1, 4.0)  # and of a factor in the initial state that counts no people
_EXPONENT, _LOG_SD = (1.0, 0.1), (0.5, 0.7)
_VAGUE, _INTERVAL_SPREAD = 2.0, 0.3  # an interval must stay near the length of its grid
_TYPICAL_DAYS, _TYPICAL_ROWS = 5.0, 2  # of an interval, with dates and without
_WALK_CHANGE, _WALK_SPREAD = 0.3, 1.0
_PER_ROW, _PEOPLE_PER_REPORT = 0.3, 3
_UNITS = np.logspace(-6, 6, 49)  # factors to try on the identity scale, under a prior on their log
_UNITS_SD = 2.0
_SEED_SHIFTS = np.array(sorted(np.arange(-20, 20.1, 0.5), key=abs))  # on a link, the least first
_UNAIMED = 4  # one start in so many keeps the R that it was drawn with


def given_starts(problem: Problem, starts: Mapping[str, float]) -> dict[str, float]:
    """Return the starts on the link scale, from `Free(start=)` and then from `starts=`."""
    entries = problem.layout.entries
    natural = {n: e.given.start for n, e in entries.items() if isinstance(e.given, Free)}
    for name, value in starts.items():
        if name not in entries:
            raise OptionError(
                f"{option_name('starts')} names {name!r}, which is not estimated. "
                f"{suggest(name, entries)}"
            )
        lower, upper = entries[name].link
        if not is_number(value) or not lower <= value <= upper or math.isinf(value):
            raise OptionError(f"starts: {name} must be from {lower:g} to {upper:g}, not {value!r}.")
    return {
        name: float(entries[name].link.unconstrained(entries[name].link.inside(value)))
        for name, value in {**natural, **starts}.items()
        if value is not None
    }


def guess(problem: Problem, given: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Return a plausible vector with flat curves, and how far off each coefficient may be."""
    centre, spread = np.empty((2, problem.layout.size))
    typical = _typical_values(problem)
    for name, entry in problem.layout.entries.items():
        value, width = _guess(problem, entry, typical)
        if isinstance(entry.given, Free) and entry.given.prior is not None:
            value = float(entry.given.prior.median())
        link = entry.link
        if link.is_logit and not link.lower < value < link.upper:
            value = (link.lower + link.upper) / 2
        centre[entry.place] = given.get(name, link.unconstrained(link.inside(value)))
        unit = (entry.unit or abs(centre[entry.first]) or 1) / 2 if link.is_identity else 1
        spread[entry.place] = width * unit
    centre = _seeded(problem, centre, given)
    return _aim(problem, centre[:, None], np.array([_TYPICAL_R]), given)[:, 0], spread


def _typical_values(problem: Problem) -> dict[str, tuple[float, float]]:
    """Return a value and a spread for each parameter, such that its effect is moderate.

    A rate acts over a few rows, and other units of time are scaled to match. An exponent is near
    1. The terms inside an exp() are the smallest that give it such a value.
    """
    model, entries, period = problem.model, problem.layout.entries, typical_period(problem.data)
    if not problem.dynamics.has_moments:
        return dict.fromkeys(entries, (_PER_ROW / period, _VAGUE))
    powers = time_powers(problem.dynamics, list(model.params))
    typical = {name: (_PER_ROW * period ** powers[name], _VAGUE) for name in entries}
    for node, slopes in terms_in_exp(model, problem.data).items():
        typical |= {x: (_PER_ROW * entries[x].unit, _VAGUE) for x in slopes if x in entries}
        if signed := [x for x in slopes if x in entries and entries[x].link.is_identity]:
            units = np.array([entries[name].unit for name in signed])
            design = np.column_stack([slopes[name] for name in signed]) * units
            level = math.log(_PER_ROW * period ** powers[node]) if powers[node] else 0.0
            terms = np.linalg.lstsq(design, np.full(len(design), level), rcond=None)[0] * units
            typical |= {name: (float(x), _VAGUE) for name, x in zip(signed, terms, strict=True)}
    return typical | dict.fromkeys(exponents(problem.dynamics), _EXPONENT)


def find_units(
    problem: Problem, centre: Floats, spread: Floats, given: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """Rescale each guess on the identity scale, where steps cannot cross orders of magnitude."""
    entries = {name: x for name, x in problem.layout.entries.items() if name not in given}
    signed = [x for x in problem.dynamics.walks if x.link.is_identity]
    # A signed walk's start and sd have one unit, so they are rescaled together, and then the sd.
    groups = [[name] for name, x in entries.items() if x.link.is_identity and not x.unit]
    for walk in (x for x in signed if x.sd in entries):
        groups = [[*names, walk.sd] if names == [walk.start] else names for names in groups]
        groups.append([walk.sd])
    for names in groups:
        either_sign = any(walk.start == names[0] for walk in signed)
        factors = np.append(_UNITS, -_UNITS) if either_sign else _UNITS
        trials, spread = np.repeat(centre[:, None], len(factors), axis=1), spread.copy()
        for entry in map(entries.__getitem__, names):
            if entry.link.is_identity:
                trials[entry.place] *= factors
            else:
                trials[entry.place] += np.log(np.abs(factors))
        doubt = (np.log(np.abs(factors)) / _UNITS_SD) ** 2 / 2
        best, first = int(np.argmax(problem.logliks(trials) - doubt)), entries[names[0]]
        centre = trials[:, best]
        spread[first.place] *= abs(factors[best]) if first.link.is_identity else 1
    return centre, spread


def scatter(problem: Problem, centre: Floats, spread: Floats, count: int, seed: int = 0) -> Floats:
    """Return starts [coefficient, start] with flat curves. They are the same in every fit."""
    rng = np.random.default_rng(seed)
    thetas = np.repeat(centre[:, None], count, axis=1)
    # Groups move together, since chance would never put them all right at once.
    scores: dict[str, Floats] = defaultdict(lambda: rng.standard_normal(count))
    for entry in problem.layout.entries.values():
        thetas[entry.place] += spread[entry.first] * scores[split_name(entry.name)[0]]
    # Transmission and the susceptible share must match each other, which chance seldom manages.
    aimed = slice(count // _UNAIMED, None)
    targets = _TYPICAL_R * np.exp(_R_SPREAD * rng.standard_normal(count))
    thetas[:, aimed] = _aim(problem, thetas[:, aimed], targets[aimed], {})
    return thetas


def _guess(
    problem: Problem, entry: Entry, typical: Mapping[str, tuple[float, float]]
) -> tuple[float, float]:
    """Return a value for a parameter from the part that it plays, and a spread for its link."""
    dynamics, data, name = problem.dynamics, problem.data, entry.name
    for walk in dynamics.walks:
        if name == walk.sd:
            return _walk_size(problem, walk, typical), _WALK_SPREAD
        if name == walk.start:  # it plays the part of the walk
            return _guess(problem, entry._replace(name=walk.name), {walk.name: typical[name]})
    counts = _report_sizes(problem, name)
    seeds = dynamics.count_names().get(name)
    if name in names_with_role(dynamics, "size"):
        return _SIZE
    if any(x.logarithmic and x.named["sd"].detail == name for x in dynamics.streams):
        return _LOG_SD
    if name in names_with_role(dynamics, "sd"):
        return float(np.std(np.diff(counts)) or 1), 1.0
    if isinstance(entry.given, Weekly):
        return 1.0, 0.0
    if name in names_with_role(dynamics, "R"):
        return _TYPICAL_R, _R_SPREAD
    for lags in dynamics.intervals():
        if name in lags.names:
            known = problem.model.params[lags.mean]
            usual = _TYPICAL_DAYS if data.dated else _TYPICAL_ROWS * typical_period(data)
            mean = known if isinstance(known, float) else usual
            return (mean if name == lags.mean else mean / 2), _INTERVAL_SPREAD
    if seeds:
        return float(2 + counts[:3].mean()), _VAGUE  # about the first counts, and never 0
    if entry.unit or typical[name] is _EXPONENT:
        return typical[name]
    if entry.link.is_logit:
        return (entry.link.lower + entry.link.upper) / 2, _VAGUE
    if name in _size_names(dynamics):
        people = (*dynamics.count_names(), *dynamics.running_names())
        is_population = name in people or name in names_with_role(dynamics, "S0")
        return (float(_PEOPLE_PER_REPORT * counts.sum()), _VAGUE) if is_population else _FACTOR
    return typical[name]


def _walk_size(problem: Problem, walk: Walk, typical: Mapping[str, tuple[float, float]]) -> float:
    """Return the sd with which a walk changes moderately over a quarter of the series."""
    span, unit = (problem.data.times[-1] - process_start(problem.data)) / 4, 1.0
    if walk.link.is_identity:
        entry, start = problem.layout.entries.get(walk.start), problem.model.params[walk.start]
        given = start.start if isinstance(start, Free) else start
        size = given if isinstance(given, float | int) else typical[walk.start][0]
        unit = (entry.unit if entry else 0) or abs(size) or 1.0
    return float(_WALK_CHANGE * unit / math.sqrt(span if walk.order == 1 else span**3 / 3))


def _report_sizes(problem: Problem, name: str) -> Floats:
    """Return the sizes of the reports in a name's group. A sample's only follow its trials."""
    dynamics, data = problem.dynamics, problem.data
    own = np.array([group_of(name) in (None, group_of(x.name)) for x in dynamics.streams])
    sized = own & [not dynamics.is_sample(stream) for stream in dynamics.streams]
    choices = (data.values[:, sized], data.values[:, own], data.values)
    values = next(each for each in choices if np.isfinite(each).any())
    return np.asarray(np.abs(values[~np.isnan(values)]))


def _seeded(problem: Problem, centre: Floats, given: Mapping[str, float]) -> Floats:
    """Set each share that is infected at the start so that it gives about the first counts."""
    dynamics = problem.dynamics
    start = dynamics.start(whole=False).state
    left_alone = {*given, *dynamics.count_names(), *dynamics.running_names()}
    for compartment in dynamics.infected:
        for name in names_in(start[graph.variable(compartment)]):
            entry = problem.layout.entries.get(name)
            if entry is None or name in left_alone:
                continue
            if entry.link.lower != 0 or getattr(entry.given, "prior", None) is not None:
                continue
            wanted = 2 + _report_sizes(problem, name)[:3].mean()
            trials = np.repeat(centre[:, None], len(_SEED_SHIFTS), axis=1)
            trials[entry.place] += _SEED_SHIFTS
            values = problem.values(trials, np.array([process_start(problem.data)]))
            sizes = np.maximum(dynamics.initial_sizes(values)[compartment], 1e-9)
            centre = trials[:, np.nan_to_num(np.abs(np.log(sizes / wanted)), nan=np.inf).argmin()]
    return centre


def _size_names(dynamics: Dynamics) -> list[str]:
    start = dynamics.start(whole=False).state
    return names_in(*(start[graph.variable(name)] for name in dynamics.compartments))


def _aim(problem: Problem, thetas: Floats, targets: Floats, given: Mapping[str, float]) -> Floats:
    """Rescale the transmission rate so that R at the start is on target, where that can be done."""
    dynamics, entries = problem.dynamics, problem.layout.entries
    values = problem.values(thetas, np.array([process_start(problem.data)]))
    values |= dynamics.initial_sizes(values)
    now = dynamics.reproduction(values)
    if now is None:
        return thetas
    starts = {walk.name: walk.start for walk in dynamics.walks}
    kinds = defaultdict(list)  # the groups' own rates are rescaled together
    for name in dynamics.transmission_names():
        entry = entries.get(starts.get(name, name))
        if not (entry is None or entry.name in given or entry.name in _size_names(dynamics)):
            kinds[split_name(name)[0]].append((name, entry))
    for rates in kinds.values():
        with np.errstate(all="ignore"):
            doubled = dynamics.reproduction(values | {x: 2 * values[x] for x, _ in rates})
            if not np.isclose(doubled, 2 * now, equal_nan=True).all():  # type: ignore[arg-type]
                continue
            thetas = thetas.copy()
            for name, entry in rates:
                aimed = entry.link.unconstrained(values[name] * targets / now)[0]
                thetas[entry.place] = np.where(np.isfinite(aimed), aimed, thetas[entry.place])
        break
    return thetas
