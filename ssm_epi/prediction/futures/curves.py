"""The future of every estimated curve of a fit, and a statement of what that assumes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._typing import Floats
from ...data.groups import split_name
from ...errors import listing
from ...models.groups.grouped import Grouped, shared_names
from ...models.model import Model, dynamics_of, role_of
from ...models.parameters.values import Curve
from ...parallel.seeds import named_generator
from ...results.fit import Fit
from ...simulation.timeline import typical_period
from ...uncertainty.group_parts import linked_names, plain_fits
from .damped_trend import Past
from .group_trends import GroupTrends, at_times, past_times
from .transmission import Transmission, Trial, driven_by

_FEWEST_STEPS = 12  # at which a curve's past is read, if it has as many rows
_REACH = 1.5  # beyond the range of its past, on its link's scale
_LEAST_VARIANCE = 1e-6


def open_curves(model: Model) -> list[str]:
    """List the estimated curves that need a future."""
    return [
        name
        for name, x in model.params.items()
        if isinstance(x, Curve) and x.fitted and not x.basis.cyclic
        if role_of(model, name) != "completeness"
    ]


class _Drifting:
    """Curves of one name that follow a damped trend on their link's scale."""

    def __init__(
        self,
        members: Mapping[tuple[str, str], tuple[Fit, list[Model]]],
        linked: bool,
        span: tuple[float, float],
        paths: int,
        key: int,
    ) -> None:
        fits, self._now = [fit for fit, _ in members.values()], span[0]
        length = self._now - min(x.data.start for x in fits)
        # Read more often than it bends, a spline would seem to be free of surprises.
        pairs = zip(members, fits, strict=True)
        bends = max(x.settings.get("effective_df", {}).get(name, 1) for (_, name), x in pairs)
        step = max(length / max(2 * bends, _FEWEST_STEPS), *(typical_period(x.data) for x in fits))
        times = past_times([x.data for x in fits], self._now, step)
        values, variances, self._scale = [], [], 1.0
        for (_, name), (fit, models) in members.items():
            curves: Any = [x.params[name] for x in models]
            drawn = curves[0].basis.values(times, np.column_stack([x.coefficients for x in curves]))
            seen = (times >= fit.data.start) & (times < fit.data.times[-1] + step)
            values.append(np.where(seen | linked, drawn.mean(axis=1), np.nan))
            variances.append((drawn - drawn.mean(axis=0)).var(axis=1))
            if curves[0].link.is_identity:
                self._scale = float(np.sqrt(np.nanmean(np.square(values)))) or 1.0
        spreads = np.array(variances) / self._scale**2 + _LEAST_VARIANCE
        past = Past(np.array(values) / self._scale, spreads, times, step)
        self.members = list(members)
        self.trends = GroupTrends(past, step, fits[0].data, span[1] - self._now, paths, key)

    def changes(self, member: tuple[str, str], times: Floats) -> Floats:
        """Return one curve's change from now on, as [time, path]."""
        levels = self.trends.levels(self.members.index(member), _REACH)
        return self._scale * at_times(levels - levels[0], self.trends.times, times)


class Futures:
    """Draws of how a fit's estimated curves go on. A path is one joint draw for all groups."""

    def __init__(
        self,
        fit: Fit,
        models: Mapping[str, list[Model]],
        span: tuple[float, float],
        paths: int,
        rng: np.random.Generator,
    ) -> None:
        """Fit the processes. `models` are each plain fit's draws; `span` is the forecast's."""
        key, parts, self._models = int(rng.integers(2**63)), plain_fits(fit), models
        self._last, self._unit = span[1], fit.data.unit
        linked = linked_names(fit)
        shared = linked & shared_names(fit.model) if isinstance(fit.model, Grouped) else set()
        self._shared, opened = shared, {x: open_curves(y[0]) for x, y in models.items()}
        found = {x: driven_by(parts[x], y) for x, y in opened.items()}
        driven = {x: (parts[x], y, models[x]) for x, y in found.items() if y}
        is_shared = any(name in shared for _, x, _ in driven.values() for name in x.names)
        if is_shared and len(driven) < len(parts):
            driven = {}
        self._driven = {owner: x.names for owner, (_, x, _) in driven.items()}
        self._transmission = Transmission(driven, is_shared, span, paths, key) if driven else None
        members: dict[str, dict[tuple[str, str], tuple[Fit, list[Model]]]] = {}
        for owner, names in opened.items():
            for name in (x for x in names if [x] != self._driven.get(owner)):
                alike = members.setdefault(split_name(name)[0], {})
                if not (alike and name in shared):
                    alike[owner, name] = parts[owner], models[owner]
        keys = {name: int(named_generator(key, name).integers(2**63)) for name in members}
        self._drifting = {
            x: _Drifting(y, x in linked, span, paths, keys[x]) for x, y in members.items()
        }

    def curves(
        self, owner: str, draws: Any, edges: Floats, first_row: float, trial: Trial
    ) -> dict[str, Floats]:
        """Return a plain fit's open curves between the `edges`, as [interval, path].

        `draws` gives each path's place among the models, and `first_row` when that row ends.
        """
        models, driven = self._models[owner], self._driven.get(owner, [])
        times, found, changes = (edges[1:] + edges[:-1]) / 2, {}, {}
        for name in (x for x in open_curves(models[0]) if [x] != driven):
            process, curves = self._drifting[split_name(name)[0]], _curves_of(models, name)
            member = process.members[0] if name in self._shared else (owner, name)
            changes[name] = process.changes(member, times)
            own = curves[0].basis.values(times, np.column_stack([x.coefficients for x in curves]))
            found[name] = curves[0].link.natural(own[:, draws] + changes[name])
        if self._transmission and driven:
            # Groups that mix have one growth. Their own processes only move them apart.
            mean = sum(changes.get(x, 0) for x in driven) / len(driven)
            apart = {x: np.exp(changes.get(x, 0) - mean) for x in driven}

            def with_others(curves: Mapping[str, Floats]) -> dict[str, Floats]:
                ends = {x: _curves_of(models, x)[0].link for x in curves}
                return found | {x: np.clip(y * apart[x], *ends[x]) for x, y in curves.items()}

            return with_others(
                self._transmission.curves(
                    owner, draws, edges, first_row, lambda x: trial(with_others(x))
                )
            )
        return found

    def assumptions(self, replaced: set[str]) -> list[str]:
        """Say how each parameter that varies goes on, unless a scenario has `replaced` it."""
        said = []
        driven = {split_name(x)[0] for names in self._driven.values() for x in names}
        if self._transmission and (names := sorted(driven - replaced)):
            how = self._transmission.described(self._last, self._unit)
            said.append(f"{listing(names)} goes on so that {how}")
        for name, process in self._drifting.items():
            if name not in replaced:
                how = "In some groups, " if name in driven else ""
                if name in driven and len(self._models) == 1:
                    how = "Beside that, each group's "
                said.append(
                    f"{how}{name} goes on from its last value with a damped trend. "
                    f"{process.trends.described()}"
                )
        model = next(iter(self._models.values()))[0]
        cyclic = [x for x, y in model.params.items() if isinstance(y, Curve) and y.basis.cyclic]
        for each, verb in ((cyclic, "repeats"), (dynamics_of(model).walk_names, "goes on walking")):
            plain = dict.fromkeys(split_name(x)[0] for x in each)
            said += [f"{name} {verb}." for name in plain if name not in replaced]
        return said


def _curves_of(models: list[Model], name: str) -> list[Any]:
    return [x.params[name] for x in models]
