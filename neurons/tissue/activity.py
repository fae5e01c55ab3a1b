"""What a tissue did in a run, and what can be read from its spikes."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from maps import display
from maps.arrays import Floats, Integers
from maps.display import Block, Facts
from maps.errors import ComputationError, InputError
from maps.results import Arrays, Grid, Record, Units
from maps.solvers.approach import NOT_SETTLED
from maps.visibility import internal
from neurons.tissue.medium import Place, Stimulus, Tissue

# A check agrees if the fraction of the nodes that fired differs by less than this. A finer grid
# moves a front a little, but a block changes the fraction by much more.
_SAME_REACH = 0.1
# A speed holds if half the spacing changes it by less than this fraction. At second order, that
# leaves an error of 4%, which is about the scatter of measured speeds.
_SAME_SPEED = 0.03
# Nodes times steps up to which a speed is checked unasked. The finer run then takes a second or two.
_MAX_CHECKED_WORK = 5e7
# The finer run goes on to this multiple of the time at which the pulse arrived.
_LATER = 1.25
HALF_THE_SPACING = "half the spacing"


@internal("agrees_with", "is_pausing", "node_at", "phrase", "spike_nodes", "spike_times")
@dataclass(frozen=True, repr=False, eq=False)
class TissueActivity(Grid):
    """The `voltage` of each node at the points in `time`, which are its first axis.

    `swing` is the range of each node's voltage over the last `tail` of the run. By it the `outcome`
    is "quiescent", "oscillating" or "mixed". `final` has every state at the end, and `step` is the
    time step that was used. `checks` has the same run on other grids, if that was asked for.
    """

    tissue: Tissue
    stimuli: tuple[Stimulus, ...]
    step: float
    time: Floats
    voltage: Floats
    final: Mapping[str, Floats]
    swing: Floats
    tail: float
    outcome: str
    spike_nodes: Integers
    spike_times: Floats
    checks: Mapping[str, TissueActivity] = field(default_factory=dict)
    is_pausing: bool = False

    @functools.cached_property
    def spikes(self) -> tuple[Floats, ...]:
        """The times of the spikes at each node. In a sheet, y changes fastest."""
        return tuple(np.split(self.spike_times, np.cumsum(self.counts)[:-1]))

    @property
    def counts(self) -> Integers:
        """The number of spikes at each node."""
        return np.bincount(self.spike_nodes, minlength=self.swing.size).reshape(self.swing.shape)

    @property
    def reach(self) -> float:
        """The fraction of the nodes that fired."""
        return float(np.mean(self.counts > 0))

    @property
    def spread(self) -> float:
        """The range of the voltage across the tissue at the end. It is zero in synchrony."""
        return float(np.ptp(self.voltage[-1]))

    @property
    def robust(self) -> bool | None:
        """Whether the outcome and the reach are the same in all `checks`; None without any."""
        return all(map(self.agrees_with, self.checks.values())) if self.checks else None

    def agrees_with(self, other: TissueActivity) -> bool:
        return other.outcome == self.outcome and abs(other.reach - self.reach) < _SAME_REACH

    def phrase(self) -> str:
        return f"{self.outcome}, and {self.reach:.0%} of the nodes fired"

    def node_at(self, place: Place) -> tuple[int, ...]:
        return tuple(np.rint(self.tissue.in_nodes("the place", place)).astype(int).tolist())

    def _spikes_of(self, node: tuple[int, ...]) -> Floats:
        index = np.ravel_multi_index(node, self.swing.shape)
        first, end = np.searchsorted(self.spike_nodes, [index, index + 1])
        return self.spike_times[first:end]

    def spikes_at(self, place: Place) -> Floats:
        """The times of the spikes at the node nearest to a position."""
        return self._spikes_of(self.node_at(place))

    def voltage_at(self, place: Place) -> Floats:
        return np.moveaxis(self.voltage, 0, -1)[self.node_at(place)]

    def speed(self, start: Place, end: Place) -> float:
        """That of the first pulse, between two positions. It is negative if `end` fires first.

        A warning says if half the spacing and step give another, or that the run is too large to tell.
        """
        nodes = self.node_at(start), self.node_at(end)
        speed = self._speed(nodes, start, end)
        self._check_speed(nodes, start, end)
        return speed

    def _check_speed(self, nodes: Sequence[tuple[int, ...]], start: Place, end: Place) -> None:
        speed = self._speed(nodes, start, end)
        finer = self._finer_until(_LATER * max(self._spikes_of(node)[0] for node in nodes))
        if finer is None:
            warnings.warn(
                "The speed may depend on the grid. Give check=True to have a run of this size checked.",
                stacklevel=3,
            )
            return
        try:
            other = finer._speed([tuple(2 * index for index in node) for node in nodes], start, end)
        except ComputationError:
            other = np.nan
        if not np.isclose(speed, other, rtol=_SAME_SPEED, atol=0):
            result = "the pulse does not arrive" if np.isnan(other) else f"it is {other:.4g}"
            warnings.warn(
                f"The speed depends on the grid. It is {speed:.4g}; with {HALF_THE_SPACING} {result}. "
                "Use a smaller spacing.",
                stacklevel=3,
            )

    def _finer_until(self, until: float) -> TissueActivity | None:
        """This run at half the spacing, unless that would take long."""
        from neurons.tissue.propagation import Plan

        if HALF_THE_SPACING in self.checks:
            return self.checks[HALF_THE_SPACING]
        if self.swing.size * until / self.step > _MAX_CHECKED_WORK:
            return None
        stimuli = [pulse for pulse in self.stimuli if pulse.start < until]
        return Plan.of(self.tissue, stimuli, until, 2, None, None).finer(self.step)

    def _speed(self, nodes: Sequence[tuple[int, ...]], start: Place, end: Place) -> float:
        if nodes[0] == nodes[1]:
            raise InputError("a speed needs two different nodes. Move the positions apart.")
        for place, node in zip((start, end), nodes, strict=True):
            if not len(self._spikes_of(node)):
                raise ComputationError(
                    f"no pulse reached {place}: it died out, or was still under way at the end. "
                    "Use a stronger stimulus, a finer grid or a longer run."
                )
        delay = float(self._spikes_of(nodes[1])[0] - self._spikes_of(nodes[0])[0])
        distance = float(np.linalg.norm(np.subtract(nodes[0], nodes[1]))) * self.tissue.spacing
        return distance / delay if delay else np.inf

    def velocities(self, place: float) -> Floats:
        """The velocity of each pulse that passed a position of a cable. A reflection turns its sign.

        It is NaN for a spike that did not pass: the nodes on either side fired both before it,
        both after it, or not at all. That of the first pulse is checked as `speed` is.
        """
        if self.swing.ndim != 1:
            raise InputError(
                "velocities are for a cable. In a sheet, take the speed between two places."
            )
        (node,) = self.node_at(place)
        if not 0 < node < len(self.swing) - 1:
            raise InputError("a velocity needs a node on either side. Move away from the end.")
        here, delays = self._spikes_of((node,)), []
        for side in (-1, 1):
            other = np.concatenate([[-np.inf], self._spikes_of((node + side,)), [np.inf]])
            later = np.searchsorted(other, here)
            pair = np.stack([other[later - 1], other[later]]) - here
            delays.append(side * np.where(-pair[0] < pair[1], *pair))
        # A neighbour's spike belongs to this pulse only if no other spike here is closer to it.
        gaps = np.diff(here, prepend=-np.inf, append=np.inf)
        near = (np.abs(delays) < np.minimum(gaps[:-1], gaps[1:]) / 2).all(axis=0)
        passed = near & (np.sign(delays[0]) * np.sign(delays[1]) > 0)
        velocities = np.full(len(here), np.nan)
        velocities[passed] = 2 * self.tissue.spacing / (delays[0][passed] + delays[1][passed])
        if passed[:1].any():
            self._check_speed([(node - 1,), (node + 1,)], place, place)
        return velocities

    def tips(self) -> Floats:
        """The x and y of the tip of each spiral in a sheet at the end, a row for each.

        Round a tip, the angle of the voltage and the first other state makes a whole turn.
        """
        voltage = self.tissue.model.voltage
        others = [name for name in self.final if name != voltage]
        if self.swing.ndim != 2 or not others:
            raise InputError("only a sheet of cells with two states or more can hold a spiral.")
        if self.outcome == "quiescent":
            return np.empty((0, 2))
        level, recovery = self.tissue.model.threshold, self.final[others[0]]
        if level is None:
            level = (self.final[voltage].min() + self.final[voltage].max()) / 2
        angle = np.arctan2(
            recovery - (recovery.min() + recovery.max()) / 2, self.final[voltage] - level
        )
        corners = [angle[:-1, :-1], angle[1:, :-1], angle[1:, 1:], angle[:-1, 1:], angle[:-1, :-1]]
        turns = np.rint(np.diff(corners, axis=0) / (2 * np.pi)).sum(axis=0)
        return (np.argwhere(turns != 0) + 0.5) * self.tissue.spacing

    def coordinates(self) -> Arrays:
        return {"time": self.time, **dict(zip("xy", self.tissue.axes, strict=False))}

    def arrays(self) -> Arrays:
        return {"voltage": self.voltage}

    def coordinate_units(self) -> Units:
        return {"time": self.tissue.model.units.get("time", "")}

    def array_units(self) -> Units:
        return {"voltage": self.tissue.model.units.get(self.tissue.model.voltage, "")}

    def record(self) -> Record:
        return {
            **self.attributes("spikes", "outcome", "reach", "swing", "tail", "spread", "step"),
            "robust": self.robust,
            "checks": {name: run.outcome for name, run in self.checks.items()},
        }

    def notes(self) -> list[str]:
        pause = (
            f"The run has {NOT_SETTLED}: it ends quiet, but its cells will fire again. Run longer."
        )
        return [pause] if self.is_pausing else []

    def blocks(self) -> list[Block]:
        volts, time = self.array_units()["voltage"], self.coordinate_units()["time"]
        counts = self.counts
        swings = f"{self.swing.min():.4g} to {display.with_unit(self.swing.max(), volts, 4)}"
        facts = [
            ("outcome", self.outcome),
            ("nodes that fired", f"{np.count_nonzero(counts)} of {counts.size}"),
            ("spikes at a node", f"{counts.min()} to {counts.max()}"),
            (f"swing in the last {display.with_unit(self.tail, time, 4)}", swings),
            ("final spread", display.with_unit(self.spread, volts, 4)),
            ("time step", display.with_unit(self.step, time, 4)),
            *((f"with {name}", run.phrase()) for name, run in self.checks.items()),
        ]
        return [Facts(facts)]
