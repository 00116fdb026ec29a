"""`to_particles`: a model and its data as a Feynman-Kac model of the `particles` library."""

from typing import Any

import numpy as np

from ...compiler.assembler import Program
from ...compiler.runner import Runner, load_code, new_key
from ...errors import OptionError, warn
from ...models.groups.grouped import mixing_of
from ...models.model import Model
from ...options import checked_options
from ...parallel.seeds import generator
from ...simulation.programs import Purpose, particle_programs
from ..match_data import known_plan
from ..match_groups import as_one, match_groups


@checked_options
def to_particles(model: Model, data: Any, *, seed: Any = None) -> Any:
    """Return a model's bootstrap filter in the form that the library `particles` runs.

    The steps run on this package's compiled code, and `particles` does the weighting and resampling
    (Chopin and Papaspiliopoulos 2020). It needs the extra `particles`, and so NumPy 1.

    Args:
        model: A model with nothing left to estimate. Groups that mix are filtered as one, with
            fields such as `S[north]`. Of a panel, give one group at a time.
        data: The counts, as `Data` or as anything that `read` takes.
        seed: Makes the steps repeatable. The library resamples with NumPy's global generator, which
            this does not seed.

    Returns:
        A Feynman-Kac model for `particles.SMC(fk=..., N=...)`. Its particles are structured arrays,
        with a field for each compartment, `log_weight`, and `hidden` for counters and histories.
    """
    if (groups := match_groups(model, data)) is not None:
        if mixing_of(model) is None:
            raise OptionError(
                "to_particles makes one filter, and a panel has one for each group. Give it "
                "model.group(name), or a model without groups, and data.group(name)."
            )
        model, data = as_one(*groups)
    try:
        from particles import FeynmanKac
    except ImportError:
        raise OptionError(
            "to_particles needs the library `particles`, 0.4 or later, which needs NumPy 1. In "
            "this package's folder, run: pip install '.[particles]'"
        ) from None
    return type("Bootstrap", (_Bootstrap, FeynmanKac), {})(model, data, seed)


class _Bootstrap:
    def __init__(self, model: Model, data: Any, seed: Any) -> None:
        plan, notes = known_plan(model, data, "to_particles")
        warn(notes)
        dynamics, self._lead_in = plan.dynamics, plan.lead_in
        self.T, self._rng, self._names = len(plan.data), generator(seed), dynamics.visible
        purpose = Purpose(weights=True, states=True)
        self._start, self._period = particle_programs(dynamics, plan.symbols(), purpose)
        self._opening = load_code(self._start, plan.opening())
        self._code = load_code(self._period, plan)
        hidden = ("hidden", float, (len(self._period.state) - len(self._names),))
        self._dtype = np.dtype([*((x, float) for x in (*self._names, "log_weight")), hidden])

    def M0(self, N: int) -> Any:
        """Draw the particles at the end of the first period."""
        now = self._sweep(self._start, self._opening, 0, np.zeros(N, self._dtype))
        for period in range(self._lead_in + 1):
            before, now = now, self._sweep(self._period, self._code, period, now)
            now["log_weight"] += before["log_weight"]
        return now

    def M(self, t: int, xp: Any) -> Any:
        """Move particles through period t."""
        return self._sweep(self._period, self._code, self._lead_in + t, xp)

    def logG(self, t: int, xp: Any, x: Any) -> Any:
        """Return the log probability of row t's counts."""
        return x["log_weight"].copy()

    def _sweep(self, program: Program, code: Any, period: int, before: Any) -> Any:
        count, shown = len(before), len(self._names)
        after = np.empty(count, self._dtype)
        with Runner(len(program.state), count) as runner:
            for row, name in enumerate(self._names):
                runner.state[row, :count] = before[name]
            runner.state[shown:, :count] = before["hidden"].T
            record = runner.new_record(program)
            runner.sweep(program, code, new_key(self._rng), period, record)
        for row, name in enumerate(self._names):
            after[name] = runner.state[row, :count]
        after["hidden"], after["log_weight"] = runner.state[shown:, :count].T, record[0, 0, :count]
        return after
