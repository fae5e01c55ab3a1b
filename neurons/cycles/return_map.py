"""The one return map: from the state of a system on a section to its state on a later visit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Complexes, Floats, spectrum
from maps.formulas.tree import ONE, Expr
from maps.interface import Coordinate, Map
from maps.visibility import internal
from neurons.cycles.flow_map import ERROR_GROWTH, FlowMap
from neurons.engine.layout import Status
from neurons.engine.returns import stop_after_returns
from neurons.engine.runs import Runs
from neurons.engine.system import System

# Such a run is limited by its time. This only ends one whose steps have become absurdly short.
_MAX_STEPS = 1e8


@internal("fixed_values", "flow_map", "run_from", "start_values", "time_limits", "variables")
class ReturnMap(Map):
    """The runs of a `flow_map`, as a `Map`. One that has not arrived by the `time_limit` gives NaN.

    `variables` are the system's names for the coordinates, by default the same. Those with
    `fixed_values` are known exactly on the section, so a point's own values of them have no effect.
    """

    takes_value_arrays = True

    def __init__(
        self,
        flow_map: FlowMap,
        coordinates: Sequence[Coordinate],
        *,
        time_limit: float,
        variables: Sequence[str] | None = None,
        fixed_values: Mapping[str, float] | None = None,
    ) -> None:
        self.flow_map, self.coordinates = flow_map, tuple(coordinates)
        self.variables = self.names if variables is None else tuple(variables)
        self.fixed_values, self._time_limit = dict(fixed_values or {}), time_limit

    def start_values(self, points: Floats) -> dict[str, ArrayLike]:
        """The values of the system from which to run each point, as flat lists."""
        shape = points.shape[:-1]
        start: dict[str, ArrayLike] = {
            name: np.broadcast_to(value, shape).ravel() if np.ndim(value) else value
            for name, value in self.parameters.items()
        }
        for name, column in zip(
            self.variables, points.reshape(-1, points.shape[-1]).T, strict=True
        ):
            is_fixed = name in self.fixed_values
            start[name] = np.full(len(column), self.fixed_values[name]) if is_fixed else column
        return start

    def time_limits(self, start: Mapping[str, ArrayLike]) -> ArrayLike:
        return self._time_limit

    def run_from(self, points: Floats, log: Sequence[str] = ()) -> Runs:
        start = self.start_values(points)
        return self.flow_map.run(start, self.time_limits(start), log=log)

    def step(self, points: ArrayLike) -> Floats:
        points = self.as_points(points)
        return self.flow_map.ends(self.run_from(points), self.variables).reshape(points.shape)

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        start = self.start_values(points)
        runs = self.flow_map.linearise(
            start,
            self.time_limits(start),
            outputs=self.variables,
            varied=self.variables,
            directions=np.diag([float(name not in self.fixed_values) for name in self.variables]),
        )
        jacobians = runs.derivatives.reshape(*points.shape, len(self.variables))
        return runs.ends.reshape(points.shape), jacobians


class EventReturnMap(ReturnMap):
    """The state just after the next `returns`-th time that `when` turns true, if `provided`.

    Every variable that changes is a coordinate, with its size in `scales`, or for an angle its period
    in `circles`. Times that the state holds are counted from that moment.
    """

    def __init__(
        self,
        system: System,
        *,
        when: Expr,
        provided: Expr = ONE,
        returns: int = 1,
        fixed_values: Mapping[str, float],
        scales: Mapping[str, float],
        time_limit: float,
        tolerance: float,
        circles: Mapping[str, float] | None = None,
    ) -> None:
        circles = circles or {}
        coordinates = [
            Coordinate(name, -circles[name] / 2, circles[name] / 2, circle=True)
            if name in circles
            else Coordinate(name, scale=scales[name])
            for name in system.changing
        ]
        stopping = system.copy()
        stop_after_returns(stopping, when, returns=returns, provided=provided)
        flow_map = FlowMap(stopping, Status.STOPPED, tolerance, _MAX_STEPS, scales)
        super().__init__(flow_map, coordinates, time_limit=time_limit, fixed_values=fixed_values)
        self.accuracy = ERROR_GROWTH * tolerance * returns


def transverse_multipliers(jacobian: Floats) -> Complexes:
    """Those across the flow. A shift along it has no effect, which gives one more, of zero."""
    return spectrum(jacobian)[:-1]
