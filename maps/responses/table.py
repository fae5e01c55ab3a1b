"""A response known on a grid."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Flags, Floats, Integers, Reasons, axis, floats
from maps.display import Block, Table
from maps.errors import InputError, count, number
from maps.responses.interpolation import ROUNDING, Interpolant
from maps.responses.response import AXES, CONVENTION, CURVES, Evaluation, Response, no_reasons
from maps.results import Arrays, Grid, Units, point_columns
from maps.visibility import internal

OUTSIDE = "outside the table"
BROKEN = "beside a jump or a hole in the table"
UNRESOLVED = "the table does not meet its tolerance there"
# Half of the nodes may miss the slope by this fraction of it, and the value by this fraction of the
# range. On a smooth curve, all of them then miss by about a tenth of that.
_COARSE_SLOPE_ERROR, _COARSE_VALUE_ERROR = 0.3, 0.1
# Half of fewer nodes would be one interval.
_MIN_NODES_TO_HALVE = 5


@internal("grid_axes", "interpolant", "is_too_coarse", "on_grid", "unresolved_edges", "with_curves")
class ResponseTable(Response, Grid):
    """Curves on a grid of `phase`, `strength` and optionally `duration`, interpolated smoothly.

    Each curve is indexed ``[strength, phase]``, or ``[duration, strength, phase]`` if `duration`
    is a list. With a single strength, a flat list will do. An advance is positive, and NaN marks a
    hole, for which `reason` may give a cause.

    Between the nodes the table gives NaN beside a hole or a jump, and it never extrapolates.
    """

    error: float = float("nan")
    """The estimated largest error of interpolation, if the table was refined to a tolerance."""

    def __init__(
        self,
        *,
        period: float,
        phase: ArrayLike,
        strength: ArrayLike,
        first_order: ArrayLike,
        second_order: ArrayLike | None = None,
        burst_first_order: ArrayLike | None = None,
        burst_second_order: ArrayLike | None = None,
        duration: ArrayLike | None = None,
        burst: float = 0.0,
        spikes: int = 1,
        reason: Reasons | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.period = number("period", period, above=0)
        self.burst = number("burst", burst, at_least=0, at_most=self.period)
        self.spikes, self.units = count("spikes", spikes), dict(units or {})
        self.phase, self.strength = axis("phase", phase), axis("strength", strength)
        if self.phase[0] < 0 or self.phase[-1] > 1:
            raise InputError(
                f"phase runs from {self.phase[0]:g} to {self.phase[-1]:g}, but must lie between "
                "0 and 1. Give it in cycles."
            )
        self.durations = None if duration is None else axis("duration", duration)
        self.duration = None if self.durations is None else float(self.durations[0])
        lengths = np.zeros(1) if self.durations is None else self.durations
        self.grid_axes = (lengths, self.strength, self.phase)
        self.strength_range = (float(self.strength[0]), float(self.strength[-1]))
        grid = tuple(map(len, self.grid_axes))
        shape = grid if duration is not None and np.ndim(duration) else grid[1:]

        def checked(name: str, data: ArrayLike | None) -> Floats:
            values = np.full(shape, np.nan) if data is None else floats(name, data).copy()
            if np.squeeze(values).shape != np.squeeze(np.empty(shape)).shape:
                raise InputError(
                    f"{name} has shape {values.shape}, but the grid has {shape}. "
                    "Index it by strength and then phase."
                )
            if np.isinf(values).any():
                raise InputError(f"{name} has an infinite value. Mark a hole with NaN.")
            values.flags.writeable = False
            return values.reshape(shape)

        self.first_order = checked("first_order", first_order)
        self.second_order = checked("second_order", second_order)
        self.burst_first_order = checked("burst_first_order", burst_first_order)
        self.burst_second_order = checked("burst_second_order", burst_second_order)
        self.reason = no_reasons(shape) if reason is None else np.reshape(reason, shape)
        self._interpolants: dict[str, Interpolant] = {}
        self.unresolved_edges: dict[str, Flags] = {}

    def notes(self) -> list[str]:
        return self.recrossings(self.first_order) if self.pulse_shape else []

    def on_grid(self, name: str) -> Floats:
        return getattr(self, name).reshape(tuple(map(len, self.grid_axes)))

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_interpolants": {}}

    def with_curves(self, curves: Mapping[str, Floats]) -> Self:
        """A copy with other values of some curves, on the same grid."""
        table = copy.copy(self)
        table._interpolants = {}
        for name, values in curves.items():
            setattr(table, name, values)
        return table

    def interpolant(self, curve: str) -> Interpolant:
        if curve not in self._interpolants:
            self._interpolants[curve] = Interpolant(self.grid_axes, self.on_grid(curve))
        return self._interpolants[curve]

    def is_too_coarse(
        self, phase: ArrayLike, strength: ArrayLike, duration: ArrayLike | None
    ) -> Flags:
        """Where the first order, or its slope in the phase, depends on the spacing of the nodes."""
        columns = np.broadcast_arrays(
            self.duration or 0.0 if duration is None else duration, strength, phase
        )
        if not np.isnan(self.error):
            return np.zeros(columns[0].shape, dtype=bool)
        kept = [
            np.arange(size)
            if size < _MIN_NODES_TO_HALVE
            else np.union1d(np.arange(0, size, 2), size - 1)
            for size in map(len, self.grid_axes)
        ]
        known, at = self.on_grid("first_order"), np.array(columns, dtype=np.float64).reshape(3, -1)
        axes = [nodes[indices] for nodes, indices in zip(self.grid_axes, kept, strict=True)]
        value, slope = self.interpolant("first_order")(at, [2]).values
        rough_value, rough_slope = Interpolant(axes, known[np.ix_(*kept)])(at, [2]).values
        # Over a whole cycle a curve rises and falls, so its range is the least of its typical slopes.
        extent = np.ptp(np.nan_to_num(known)) + ROUNDING
        misses = np.abs(rough_slope - slope) > _COARSE_SLOPE_ERROR * np.maximum(
            np.abs(slope), extent
        )
        misses |= np.abs(rough_value - value) > _COARSE_VALUE_ERROR * extent
        return misses.reshape(columns[0].shape)

    def has_part(self, part: str) -> bool:
        if part == "duration":
            return len(self.grid_axes[0]) > 1
        return part == "first_order" or not np.isnan(getattr(self, part)).all()

    def check_input(self, strength: float | None, duration: float | None) -> None:
        super().check_input(strength, duration)
        durations, strengths, _ = self.grid_axes
        for name, value, nodes in (
            ("strength", strength, strengths),
            ("duration", duration, durations),
        ):
            rounding = ROUNDING * np.abs(nodes).max()
            if value is not None and not nodes[0] - rounding <= value <= nodes[-1] + rounding:
                covered = f"{nodes[0]:g}" + (f" to {nodes[-1]:g}" if len(nodes) > 1 else " only")
                raise InputError(
                    f"{name} {value:g} lies outside the table, which covers {covered}. "
                    "Nothing is extrapolated: measure it there, or stay inside."
                )

    def _nodes_at(
        self, at: Floats, cells: Sequence[Integers]
    ) -> tuple[tuple[Integers, ...], Flags]:
        """A corner of each point's cell, and whether the point lies on it."""
        corners, on_node = [], np.ones(at.shape[1], dtype=bool)
        for nodes, x, cell in zip(self.grid_axes, at, cells, strict=True):
            corner = np.where(x == nodes[cell], cell, np.minimum(cell + 1, len(nodes) - 1))
            on_node &= nodes[corner] == x
            corners.append(corner)
        return tuple(corners), on_node

    def evaluate_columns(
        self, at: Floats, curves: Sequence[str], along: Sequence[str]
    ) -> Evaluation:
        at = at[::-1]
        values = np.full((len(curves), at.shape[1]), np.nan)
        derivatives = np.full((len(curves), len(along), at.shape[1]), np.nan)
        reasons = no_reasons(at.shape[1])
        axes = [2 - AXES.index(name) for name in along]
        # Going backwards leaves the reason of the first curve, which matters most.
        for index, curve in reversed(list(enumerate(curves))):
            known = self.on_grid(curve)
            if not self.has_part(curve):
                continue
            interpolated = self.interpolant(curve)(at, axes)
            trusted = interpolated.valid
            if curve in self.unresolved_edges:
                trusted = trusted & ~self.unresolved_edges[curve][interpolated.cells]
            values[index], derivatives[index] = interpolated.values[0], interpolated.values[1:]
            doubtful = np.flatnonzero(~trusted & interpolated.inside)
            # A point that lies exactly on a node has that node's value, even in a broken cell.
            cells = [cell[doubtful] for cell in interpolated.cells]
            nearest, on_node = self._nodes_at(at[:, doubtful], cells)
            values[index, doubtful] = np.where(on_node, known[nearest], np.nan)
            derivatives[index][:, doubtful] = np.nan
            stated = self.on_grid("reason")[nearest]
            cause = np.where(
                stated != "", stated, np.where(interpolated.valid[doubtful], UNRESOLVED, BROKEN)
            )
            reasons[doubtful] = np.where(
                np.isnan(values[index, doubtful]), cause, reasons[doubtful]
            )
            reasons[~interpolated.inside] = OUTSIDE
        return Evaluation(values, derivatives, reasons)

    def coordinates(self) -> Arrays:
        coordinates = {"strength": self.strength, "phase": self.phase}
        if self.durations is None:
            return coordinates
        has_axis = self.first_order.ndim == len(AXES)
        return {
            "duration": self.durations if has_axis else np.squeeze(self.durations),
            **coordinates,
        }

    def arrays(self) -> Arrays:
        return self.attributes(*filter(self.has_part, CURVES), "reason")

    def coordinate_units(self) -> Units:
        time, strength = self.units.get("time", ""), self.units.get("strength", "")
        return {"duration": time, "strength": strength, "phase": "cycles"}

    def array_units(self) -> Units:
        return {"first_order": "cycles", "second_order": "cycles"}

    def blocks(self) -> list[Block]:
        columns = point_columns(self.coordinates())
        if not self.has_part("duration"):
            columns.pop("duration", None)
        for curve in CURVES:
            if not np.isnan(getattr(self, curve)).all():
                columns[curve] = getattr(self, curve).round(display.DECIMALS).ravel()
        period = display.with_unit(self.period, self.units.get("time", ""), 9)
        holes = [
            f"{size} of {self.reason.size} points are marked '-': {reason}."
            for reason, size in Counter(self.reason[self.reason != ""]).items()
        ]
        return [f"Free period {period}; {CONVENTION}.", Table.of_columns(columns), *holes]
