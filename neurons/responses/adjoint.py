"""The adjoint, or infinitesimal phase response."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats, floats
from maps.display import Block, Column
from maps.errors import ComputationError, InputError, require_known
from maps.results import Arrays, Grid, Record, Units
from maps.solvers.stability import NEUTRAL
from neurons.cycles.cycle import LimitCycle, fine_tolerance, limit_cycle
from neurons.cycles.flow_map import FlowMap
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.engine.layout import Status
from neurons.engine.returns import RETURNS_LEFT, stop_after_returns
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model

# More spikes than any cycle has, and few enough to be counted down exactly.
_UNENDING = 1e9


@dataclass(frozen=True, repr=False, eq=False)
class Adjoint(Grid):
    """``adjoint[name]`` is the time that `cycle` gains in the long run for each unit added to a state.

    It is given at each `phase`. Phase 0 lies just after any reset, and phase 1 just before.
    """

    cycle: LimitCycle
    phase: Floats
    values: Mapping[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        require_known("state", [name], self.values)
        return self.values[name]

    def coordinates(self) -> Arrays:
        return {"phase": self.phase.ravel()}

    def arrays(self) -> Arrays:
        return {f"adjoint_{name}": values.ravel() for name, values in self.values.items()}

    def coordinate_units(self) -> Units:
        return {"phase": "cycles"}

    def array_units(self) -> Units:
        units = self.cycle.model.units
        known = [name for name in self.values if units.get(name) and units.get("time")]
        return {f"adjoint_{name}": f"{units['time']} per {units[name]}" for name in known}

    def record(self) -> Record:
        return {"period": self.cycle.period, "phase": self.phase, "adjoint": self.values}

    def blocks(self) -> list[Block]:
        period = display.with_unit(self.cycle.period, self.cycle.model.units.get("time", ""), 9)
        return [
            f"Free period {period}; time gained for each unit of a state, so an advance is positive.",
            self.point_table([Column(name, x.ravel()) for name, x in self.values.items()]),
        ]


def adjoint(
    cell: Model | LimitCycle,
    phases: ArrayLike,
    *,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> Adjoint:
    """The infinitesimal PRC of every state of a cell, at these `phases`.

    A disturbance is carried forward by the linearised equations, resets included, to the end of the
    cycle. What it does in all later cycles is a geometric series in the return map's Jacobian.
    """
    check_options(tolerance, workers)
    cycle = cell if isinstance(cell, LimitCycle) else limit_cycle(cell, tolerance=tolerance)
    if cycle.forcing_period is not None:
        cycle.require_one_burst()
    wanted = floats("phases", phases)
    if not ((wanted >= 0) & (wanted <= 1)).all():
        raise InputError("phases must lie between 0 and 1. Give them in cycles.")
    states, system = cycle.model.states, System()
    membrane = Membrane(system, cycle.model)
    stop_after_returns(system, membrane.above, returns=_UNENDING)
    # Phase zero comes first, and gives the Jacobian of the return map.
    reached = cycle.run_to_phases(system, np.append(0.0, wanted.ravel()), workers)
    start: dict[str, ArrayLike] = {name: reached[name] for name in states}
    start[RETURNS_LEFT] = cycle.spikes - (_UNENDING - reached[RETURNS_LEFT])
    fine, scales = fine_tolerance(tolerance), cycle.state_scales
    derivatives = (
        FlowMap(system, Status.STOPPED, fine, np.inf, scales, workers=workers)
        .linearise(
            start,
            2 * cycle.period,
            outputs=["t", *states],
            varied=states,
            directions=np.eye(len(states)),
        )
        .derivatives
    )
    # By phase and disturbed state: how much later the cycle ends, and the change of each state then.
    delays, changes = derivatives[:, 0], derivatives[:, 1:].swapaxes(1, 2)
    attracts = (np.abs(cycle.multipliers[1:]) < 1 - NEUTRAL).all()
    if not attracts or np.isnan(changes[0]).any():
        raise ComputationError(
            f"the cycle of '{cycle.model.name}' has no single adjoint: it does not attract in every "
            "direction, or two of its events coincide. Make any conserved quantity a parameter."
        )
    later = np.linalg.solve(np.eye(len(states)) - changes[0], delays[0])
    gains = -(delays + changes @ later)[1:]
    return Adjoint(
        cycle, wanted, {n: gains[:, i].reshape(wanted.shape) for i, n in enumerate(states)}
    )
