"""One piece of a study: a scenario's data set, fitted by one method."""

import dataclasses
import inspect
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..data.groups import grouped, in_group, split_name
from ..data.times import to_axis
from ..errors import ModelError, OptionError
from ..estimators.fit import fit as fit_model
from ..likelihoods.match_data import match_streams
from ..methods import function_of
from ..models.groups.grouped import Grouped, first_member, members_of, mixing_of, shared_names
from ..models.groups.joint import joint_model
from ..models.model import Model, dynamics_of, known_values, require_known
from ..parallel.pieces import Result
from ..parallel.seeds import named_generator
from ..prediction.simulate import blank_table, simulate
from ..results.fit import Fit, details_of
from ..simulation.timeline import check_curves
from ..uncertainty.bootstrap.refits import named_quantities, quantities_of
from ..uncertainty.fitted_objective import REPRODUCTION

_MOST_DRAWS = 1000


class Trial(NamedTuple):
    """Which piece."""

    scenario: str
    method: str
    replicate: int


class Simulated(NamedTuple):
    """A scenario that is a model."""

    model: Model
    times: list[Any]
    keep: Callable[[pd.DataFrame], bool] | None

    def __call__(self, rng: np.random.Generator) -> tuple[Any, dict[str, Any]]:
        """Return the reports, and the parameters and R(t) behind them."""
        for _ in range(_MOST_DRAWS):
            table = simulate(self.model, self.times, seed=rng)
            if self.keep is None or self.keep(table):
                break
        else:
            raise ModelError(f"keep= refused {_MOST_DRAWS:,} simulated epidemics in a row.")
        if isinstance(self.model, Grouped):
            return self._by_groups(self.model, table)
        streams = (stream.name for stream in dynamics_of(self.model).streams)
        return table[["time", *streams]], self._truth(self.model, dict(table.items()))

    def _truth(self, model: Model, columns: Mapping[Any, pd.Series]) -> dict[str, Any]:
        dynamics, blank = dynamics_of(model), blank_table(self.times, None, ())
        if dynamics.observes_state:
            blank = dataclasses.replace(blank, start=float(blank.times[0]))
        truth = known_values(model, blank.times, blank)
        truth |= {name: columns[name].to_numpy(dtype=float) for name, _ in dynamics.derived}
        states = {name: columns[name].to_numpy(dtype=float) for name in dynamics.visible}
        truth |= {name: states[name] for name in dynamics.walk_names}
        if (reproduction := dynamics.reproduction(truth | states)) is not None:
            truth[REPRODUCTION] = reproduction
        return truth

    def _by_groups(self, model: Grouped, table: pd.DataFrame) -> tuple[Any, dict[str, Any]]:
        members, truth = members_of(model), dict[str, Any]()
        own = {str(x): y.reset_index(drop=True) for x, y in table.groupby("group", sort=False)}
        streams = ["time", *(x.name for x in dynamics_of(first_member(model)).streams)]
        data = grouped({x: match_streams(members[x], y[streams]) for x, y in own.items()})
        if mixing_of(model) is not None:
            wide = {in_group(str(x), group): y for group in own for x, y in own[group].items()}
            return data, self._truth(joint_model(model), dict(own[model.groups[0]].items()) | wide)
        for group, member in members.items():
            found = self._truth(member, dict(own[group].items()))
            truth |= {
                x if x in shared_names(model) else in_group(x, group): found[x] for x in found
            }
        return data, truth


class Fitted(NamedTuple):
    """A method that is a call of `fit`."""

    model: Model
    options: dict[str, Any]

    def __call__(self, data: Any, seed: int) -> Fit:
        """Fit."""
        return fit_model(self.model, data, seed=seed, progress=False, **self.options)


def checked_scenario(name: str, given: Any, times: Any, keep: Any) -> Any:
    """Return a scenario as a function of a generator."""
    if not isinstance(given, Model):
        return _function(f"The scenario {name!r} must be a model, or a function", given, "rng")
    require_known(given, f"The scenario {name!r}")
    if times is None:
        raise OptionError(f"The scenario {name!r} is a model, so study needs times=.")
    if isinstance(given, Grouped) and not given.groups:
        raise ModelError(f"The scenario {name!r} must name its groups, as se.Each({{...}}) does.")
    for each in members_of(given).values() if isinstance(given, Grouped) else [given]:
        check_curves(each, blank_table(times, None, ()))
    return Simulated(given, list(times), keep)


def checked_method(name: str, given: Any) -> Any:
    """Return a method as a function of the data and a seed."""
    options = {"model": given} if isinstance(given, Model) else given
    if not isinstance(options, Mapping):
        kinds = f"The method {name!r} must be a model, the arguments of se.fit, or a function"
        return _function(kinds, given, "data", "seed")
    options = dict(options)
    model = options.pop("model", None)
    if not isinstance(model, Model):
        raise OptionError(f"The method {name!r} needs a model, as in {{'model': se.sir(...)}}.")
    method, own = options.get("method", "auto"), [each for each in options if each != "method"]
    function_of(f"The method {name!r}", method, "estimate", own, ["outliers"])
    if "folder" in options:
        raise OptionError(f"The method {name!r} cannot have a folder. Give it to study.")
    return Fitted(model, options)


def _function(rule: str, given: Any, *arguments: str) -> Any:
    try:
        inspect.signature(given).bind(*arguments)
    except (TypeError, ValueError):
        raise OptionError(f"{rule} of ({', '.join(arguments)}).") from None
    return given


class Trials(NamedTuple):
    """The job of a study."""

    scenarios: Mapping[str, Any]
    methods: Mapping[str, Any]
    level: float
    key: int

    def __call__(self, trial: Trial, rng: np.random.Generator) -> Result:
        """Return a row for each variant, quantity and time, as columns."""
        source = named_generator(self.key, repr((trial.scenario, trial.replicate)))
        drawn = self.scenarios[trial.scenario](source)
        if not (isinstance(drawn, tuple) and len(drawn) == 2 and isinstance(drawn[1], Mapping)):
            raise OptionError("A scenario's function must return the data and a mapping of truths.")
        data, truth = drawn
        began = time.perf_counter()
        made = self.methods[trial.method](data, int(rng.integers(2**31)))
        fits = dict(made) if isinstance(made, Mapping) else {"": made}
        seconds = time.perf_counter() - began
        if not fits or not all(isinstance(each, Fit) for each in fits.values()):
            raise OptionError("A method's function must return a Fit, or a dictionary of them.")
        parts = [
            pd.DataFrame(_beside_truth(owner, own, known, self.level)).assign(
                variant=str(variant), quantity=name
            )
            for variant, fit in fits.items()
            for name, (owner, own) in named_quantities(fit).items()
            # A value that is the same in all groups is the truth of each.
            if (known := truth.get(name, truth.get(split_name(name)[0]))) is not None
        ]
        if not parts:
            raise OptionError("The method estimates nothing whose truth the scenario gives.")
        rows = pd.concat(parts)
        return {
            **{x: rows[x].to_numpy(str if x in ("variant", "quantity") else float) for x in rows},
            "variants": [str(each) for each in fits],
            "converged": [each.converged for each in fits.values()],
            "dated": next(iter(fits.values())).data.dated,
            "seconds": seconds,
        }


def _beside_truth(fit: Fit, name: str, truth: Any, level: float) -> dict[str, Floats]:
    times = fit.data.times
    if isinstance(truth, pd.Series) and not isinstance(truth.index, pd.RangeIndex):
        truth = np.interp(times, to_axis(truth.index, name)[0], truth, np.nan, np.nan)
    truth = np.atleast_1d(np.asarray(truth, dtype=float))
    if len(truth) not in (1, len(times)):
        raise OptionError(
            f"The truth of {name} has {len(truth)} values, but the fit has {len(times)} rows. "
            "Give it as a Series indexed by time."
        )
    constant = name in details_of(fit).constants and len(truth) == 1
    columns = {"time": [np.nan] if constant else times, "truth": truth}
    columns |= quantities_of(fit)[name].columns(level)
    return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
