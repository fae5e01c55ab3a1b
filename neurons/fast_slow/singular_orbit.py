"""The orbit in the limit of infinitely fast jumps."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats
from maps.display import Block, Table
from maps.errors import ComputationError
from maps.results import Columns, Result, Tabular
from neurons.bifurcations.field import ModelField
from neurons.bifurcations.hopf import eigenvector
from neurons.cycles.turning_points import Settled, settle
from neurons.fast_slow.estimates import state_ranges
from neurons.fast_slow.reduced import FOLD, REST, ReducedFlow
from neurons.fast_slow.subsystems import freeze
from neurons.models.membrane import scales_of
from neurons.models.model import Model
from neurons.simulation.run import simulate_cell

# A periodic orbit with more jumps than this would not be told from chaos in a figure.
_MAX_JUMPS = 200
# In units of the scales. A jump starts this far past its fold, where the drift is the square of that,
# so the tolerance must be well below it. Two folds this close are one.
_PAST_THE_FOLD, _TOLERANCE, _SAME_FOLD = 1e-3, 1e-11, 1e-6
# A jump is drawn with so many points, over so many time constants of its end. It may linger at its
# start, so the time is tripled, up to so many times, until it is within this fraction of its end.
_JUMP_SAMPLES, _TIME_CONSTANTS, _MAX_TRIPLINGS, _ARRIVED = 4000, 10, 12, 1e-2


@dataclass(frozen=True, repr=False, eq=False)
class Stretch(Result):
    """A "slow" drift that takes this `duration`, or a "fast" jump, as `kind` says."""

    kind: str
    duration: float
    path: Mapping[str, Floats]


@dataclass(frozen=True, repr=False, eq=False)
class SingularOrbit(Tabular):
    """Its `stretches`, and how it `ends`. If it "closes", they are those of one `period`.

    Otherwise it ends at "rest", or the fast states go on to "oscillate", where averaging takes over.
    """

    stretches: tuple[Stretch, ...]
    ends: str
    period: float

    def columns(self) -> Columns:
        columns: Columns = {
            "kind": [stretch.kind for stretch in self.stretches],
            "duration": [stretch.duration for stretch in self.stretches],
        }
        for name in self._states():
            columns[f"last_{name}"] = [stretch.path[name][-1] for stretch in self.stretches]
        return columns

    def _states(self) -> list[str]:
        return list(self.stretches[0].path) if self.stretches else []

    def blocks(self) -> list[Block]:
        headings = {"kind": "stretch"} | {f"last_{name}": f"last {name}" for name in self._states()}
        return [Table.of_columns(self.columns(), headings), f"End: {self.ends}"]


def singular_orbit(model: Model, fast: str | Sequence[str]) -> SingularOrbit:
    """From the initial values, let the `fast` states jump to rest and the others drift to a fold."""
    reduced, names = ReducedFlow(model, fast), model.states
    layer = freeze(model, *(name for name in names if name not in reduced.fast))
    is_fast = np.isin(names, reduced.fast)
    scales = scales_of(model, list(np.transpose([*state_ranges(model).values()])))

    def named(values: Floats) -> dict[str, Floats]:
        return dict(zip(names, values.T, strict=True))

    def layer_end(state: Floats) -> Settled:
        return settle(layer, named(state[None]), _TOLERANCE)[0]

    state, stretches, folds = (
        np.array(list(model.initial.values())),
        list[Stretch](),
        list[Floats](),
    )
    for _ in range(_MAX_JUMPS):
        end = layer_end(state)
        if not np.isfinite(end.final).all():
            raise ComputationError("the fast states blow up. Take more of the states as fast.")
        if not end.resting:
            return SingularOrbit(tuple(stretches), "oscillate", math.nan)
        landing = state.copy()
        landing[is_fast] = end.final
        there = layer.with_values(dict(zip(names, state.tolist(), strict=True)))
        stretches.append(Stretch("fast", 0.0, named(_jump(there, state, landing, is_fast))))
        drift = reduced.drift(dict(zip(names, landing, strict=True)))
        duration = math.inf if drift.ends == REST else float(drift.times[-1])
        stretches.append(Stretch("slow", duration, named(drift.path)))
        if drift.ends != FOLD:
            return SingularOrbit(
                tuple(stretches), REST if drift.ends == REST else "oscillate", math.nan
            )
        state = drift.path[-1].copy()
        for number, before in enumerate(folds, 1):
            if np.abs((state - before) / scales).max() < _SAME_FOLD:
                lap = tuple(stretches[2 * number :])
                return SingularOrbit(lap, "closes", sum(stretch.duration for stretch in lap))
        folds.append(state.copy())
        slow = {name: x for name, x in zip(names, state, strict=True) if name not in reduced.fast}
        mode = eigenvector(ModelField(layer, ()).linearise(state[is_fast], slow)[1], 0).real
        onward = (state - drift.path[-2])[is_fast] / scales[is_fast] ** 2
        state[is_fast] += (
            _PAST_THE_FOLD * mode / np.abs(mode / scales[is_fast]).max() * np.sign(mode @ onward)
        )
    raise ComputationError(f"the orbit has not closed after {_MAX_JUMPS} jumps. It may be chaotic.")


def _jump(layer: Model, start: Floats, end: Floats, is_fast: Flags) -> Floats:
    """With one fast state the path is straight. Any other is simulated."""
    if len(layer.states) == 1:
        return np.array([start, end])
    jacobian = ModelField(layer, ()).linearise(end[is_fast], {})[1]
    until = _TIME_CONSTANTS / np.abs(np.linalg.eigvals(jacobian).real).min()
    for _ in range(_MAX_TRIPLINGS):
        run = simulate_cell(layer, until=until, samples=_JUMP_SAMPLES)
        path = np.tile(start, (len(run.time), 1))
        path[:, is_fast] = np.transpose([run[name] for name in layer.states])
        if (np.abs(path[-1] - end) <= _ARRIVED * np.abs(start - end).max()).all():
            break
        until *= 3
    return np.concatenate([path, end[None]])
