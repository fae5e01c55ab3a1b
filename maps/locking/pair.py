"""The map of two cells that fire in turn (Akcay 2014, chapters 3 to 6)."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, floats
from maps.errors import InputError, error_context
from maps.interface import Coordinate, Map
from maps.responses.response import Response, common_time_unit
from maps.results import Result
from maps.synapses.coupling import Coupling
from maps.synapses.dual import Dual, assemble, variables
from maps.synapses.side import HELD_FACTOR, Side
from maps.visibility import internal

PHASE, PERIOD = "intrinsic_phase", "period"
_FIRST, _SECOND, _BURST = "first_order", "second_order", "burst_second_order"
# The second cell's phase only selects a period, on which a synapse depends smoothly, so the search
# for starts needs no more values of it. They go a little beyond 0 and 1, so that a solution that
# breaks the order can be named.
_MAX_SECOND_PHASES, _BEYOND = 64, 0.2


@dataclass(frozen=True, repr=False)
class Timing(Result):
    """The cycle that a point of the pair map stands for. Each pair is (first cell, second cell).

    An `intrinsic_phase` is the time from a cell's onset to its input over its *free* period; it is
    the argument of the response. An `activity_phase` is that time over the cycle's *actual*
    `period`; it is what a recording shows. `strength` is that of the input which the cell receives,
    and `burst` the length of the cell's own burst when it acts on the other.
    """

    intrinsic_phase: tuple[Floats, Floats]
    activity_phase: tuple[Floats, Floats]
    period: tuple[Floats, Floats]
    strength: tuple[Floats, Floats]
    burst: tuple[Floats, Floats]


@dataclass(frozen=True)
class _CellCycle:
    """One cell's cycle. Its input comes at `phase`; the last input left it `ahead` by that much."""

    phase: Dual
    ahead: Dual | float
    strength: Dual
    period: Dual
    burst: Dual


@internal("sides", "time_unit", "with_parts")
class PairMap(Map):
    """From one cycle of cell `a` to the next, for two cells that fire in turn.

    `a` and `b` are the cells' responses. `ab` acts from the first on the second and `ba` back; each
    is a `Coupling`, a plain strength or None. With free periods P0, Q0 and first-order responses Z::

        P = P0 (1 - Za(phi))        theta    = (P - P0 phi) / Q0
        Q = Q0 (1 - Zb(theta))      next phi = (Q - Q0 theta) / P0

    The first coordinate, ``intrinsic_phase``, is phi. The synapses add the rest: a profile adds
    the ``period`` P, and a dynamic synapse its variables (such as ``ba.resource``) as they are at
    the presynaptic onset in this cycle. Parameters read ``A.i_app`` or ``ba.strength``.

    The map assumes that the cells alternate, so synchrony lies outside it. It assumes that they
    forget each input within a cycle, unless with `second_order` each carries that response into its
    next phase. It assumes that bursts keep their length, unless with `burst_response` each input
    changes the next burst, and thereby the pulse that the other cell receives.
    """

    takes_value_arrays = True

    def __init__(
        self,
        a: Response,
        b: Response,
        *,
        ab: Coupling | float | None,
        ba: Coupling | float | None,
        cells: tuple[str, str] = ("A", "B"),
        second_order: bool = False,
        burst_response: bool = False,
    ) -> None:
        self.a, self.b, self.cells = a, b, cells
        self.second_order, self.burst_response = second_order, burst_response
        wanted = {_FIRST: True, _SECOND: second_order, _BURST: burst_response}
        self._curves = [curve for curve, is_wanted in wanted.items() if is_wanted]
        for cell, response in zip(cells, (a, b), strict=True):
            if not isinstance(response, Response):
                raise InputError(f"cell '{cell}' must be given as a response, not {response!r}.")
        with error_context(f"the synapse onto '{cells[0]}'"):
            self.ba = self._checked(ba, "ba", a, b)
        with error_context(f"the synapse onto '{cells[1]}'"):
            self.ab = self._checked(ab, "ab", b, a)
        # The period shows what a profile did to this cycle, but not what it does to the next.
        onto_a = Side(cells[0], a, self.ba, held=len(self._curves) > 1)
        self.sides = (onto_a, Side(cells[1], b, self.ab))
        self.coordinates = tuple(self._coordinates())
        self.parameters = self.sides[0].parameters | self.sides[1].parameters
        self.accuracy = (a.accuracy + b.accuracy) * max(1, b.period / a.period)
        self.time_unit = common_time_unit(dict(zip(cells, (a, b), strict=True)))
        self.steps_in_threads = not (a.is_simulated or b.is_simulated)

    def _checked(
        self, synapse: Coupling | float | None, name: str, target: Response, source: Response
    ) -> Coupling | None:
        if synapse is None:
            return None
        coupling = synapse if isinstance(synapse, Coupling) else Coupling(synapse)
        if coupling.delay:
            raise InputError("the pair map takes no delay. Use the event map.")
        if self.burst_response and coupling.duration is None and target.duration is not None:
            coupling = dataclasses.replace(coupling, duration="burst")
        coupling.duration_in(target, source)
        for curve in self._curves:
            target.require_part(curve)
        if self.burst_response and coupling.duration == "burst":
            target.require_part("duration")
        return dataclasses.replace(coupling, name=coupling.name or name)

    def _coordinates(self) -> Iterator[Coordinate]:
        a, b = self.sides
        yield Coordinate(PHASE, 0, 1)
        if len(self._curves) == 1 and (a.is_profile or b.is_profile):
            yield Coordinate(PERIOD, 0, math.inf, scale=self.a.period)
        for side, source in ((a, self.b), (b, self.a)):
            for key, name in side.variables.items():
                if name == HELD_FACTOR:
                    usual = side.steady(Dual(source.period), Dual(source.burst))[key].value
                    yield Coordinate(key, scale=abs(float(np.nan_to_num(usual))) or 1.0)
                else:
                    yield Coordinate(key, 0, 1)
        for side in self.sides:
            if self.second_order and side.coupling:
                yield Coordinate(f"{side.cell}.second_order")
            changes = self.burst_response and side.coupling and side.response.burst > 0
            if changes and (side is b or b.reads_burst):
                yield Coordinate(f"{side.cell}.burst", 0, math.inf, scale=side.response.burst)

    def with_parts(self, **changes: Any) -> PairMap:
        names = ("a", "b", "ab", "ba", "cells", "second_order", "burst_response")
        return PairMap(**{name: getattr(self, name) for name in names} | changes)

    def with_checked_values(self, changes: Mapping[str, float]) -> PairMap:
        (a, ba), (b, ab) = (side.with_values(changes) for side in self.sides)
        return self.with_parts(a=a, b=b, ab=ab, ba=ba)

    def with_value_arrays(self, values: Mapping[str, Floats]) -> PairMap:
        pair, values = copy.copy(self), self.linked_parameters.expanded(values)
        pair.sides = (self.sides[0].at(values), self.sides[1].at(values))
        return pair

    def _cycle(self, points: Floats, gradients: bool) -> tuple[list[Dual], _CellCycle, _CellCycle]:
        """The next point, and the cycles of the two cells on the way to it."""
        a, b = self.sides
        p0, q0 = a.cells.period, b.cells.period
        now = dict(zip(self.names, variables(points, gradients=gradients), strict=True))
        ahead_a, ahead_b = (now.get(f"{s.cell}.second_order", 0.0) for s in (a, b))
        burst_a, burst_b = (now.get(f"{s.cell}.burst", Dual(s.cells.burst)) for s in (a, b))
        phi = now[PHASE]

        # A profile onto the first cell has already acted on P. Its own argument, the previous Q,
        # is not part of the point, but at a fixed point it equals P.
        onto_a = a.strength(now, now.get(PERIOD, Dual(np.nan)), burst_b)
        if PERIOD in now:
            of_a = {_FIRST: 1 - now[PERIOD] * (1 / p0)}
        else:
            of_a = a.respond(self._curves, phi, onto_a, burst_b)
        length = 1 - of_a[_FIRST]
        period_a, theta = (length - ahead_a) * p0, (length - phi) * (p0 / q0) + ahead_b
        next_burst_a = (1 - of_a.get(_BURST, Dual(0.0))) * a.cells.burst

        image = b.advance(now, period_a, burst_a)
        onto_b = b.strength(image, period_a, burst_a)
        of_b = b.respond(self._curves, theta, onto_b, next_burst_a)
        length = 1 - of_b[_FIRST]
        period_b = (length - ahead_b) * q0
        image[PHASE] = (length - theta) * (q0 / p0) + of_a.get(_SECOND, 0.0)

        image |= a.advance(now, period_b, burst_b)
        if PERIOD in now:
            strength = a.strength(image, period_b, burst_b)
            image[PERIOD] = (1 - a.respond([_FIRST], image[PHASE], strength, burst_b)[_FIRST]) * p0
        if self.second_order:
            image |= {f"{s.cell}.second_order": of[_SECOND] for s, of in ((a, of_a), (b, of_b))}
        if self.burst_response:
            image[f"{a.cell}.burst"] = next_burst_a
            image[f"{b.cell}.burst"] = (1 - of_b[_BURST]) * b.cells.burst
        return (
            [image[name] for name in self.names],
            _CellCycle(phi, ahead_a, onto_a, period_a, next_burst_a),
            _CellCycle(theta, ahead_b, onto_b, period_b, burst_b),
        )

    def step(self, points: ArrayLike) -> Floats:
        points = self.as_points(points)
        return assemble(self._cycle(points, gradients=False)[0], points.shape)

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        with np.errstate(invalid="ignore"):
            image = self._cycle(points, gradients=True)[0]
        rows = [np.zeros(len(image)) if x.gradient is None else x.jacobian_row for x in image]
        jacobians = np.stack([np.broadcast_to(row, points.shape) for row in rows], axis=-2)
        return assemble(image, points.shape), jacobians

    def timing(self, points: ArrayLike) -> Timing:
        """The phases, periods, strengths and bursts in the cycle of each point."""
        points = self.as_points(points)
        columns = [
            (
                t.phase,
                (t.phase - t.ahead) * (s.cells.period / t.period.value),
                t.period,
                t.strength,
                t.burst,
            )
            for s, t in zip(self.sides, self._cycle(points, gradients=False)[1:], strict=True)
        ]
        a, b = ([x.value + np.zeros(points.shape[:-1]) for x in of_cell] for of_cell in columns)
        return Timing(*zip(a, b, strict=True))

    def _margins(self, *cycles: _CellCycle) -> dict[str, Any]:
        margins = {}
        for cell, other, cycle in zip(self.cells, self.cells[::-1], cycles, strict=True):
            margins[f"{cell} fires twice before {other} fires"] = 1 - cycle.phase.value
            margins[f"{other} fires together with {cell}, or before it"] = (
                np.minimum(cycle.phase.value, (cycle.phase - cycle.ahead).value)
                if self.second_order
                else cycle.phase.value
            )
        return margins

    def margins(self, points: ArrayLike) -> dict[str, Floats]:
        return self._margins(*self._cycle(self.as_points(points), gradients=False)[1:])

    def step_and_margins(self, points: Floats) -> tuple[Floats, dict[str, Floats]]:
        image, *cycles = self._cycle(points, gradients=False)
        return assemble(image, points.shape), self._margins(*cycles)

    def plot_interval(self, name: str) -> tuple[float, float]:
        return (0, self.a.period + self.b.period) if name == PERIOD else super().plot_interval(name)

    @property
    def known_units(self) -> Mapping[str, str]:
        times = dict.fromkeys([PERIOD, *(f"{cell}.burst" for cell in self.cells)], self.time_unit)
        units = {PHASE: "cycles", **times, **self.sides[0].units, **self.sides[1].units}
        return self.linked_parameters.units(units)

    def at_rhythm(self, intrinsic_phase: ArrayLike, period: ArrayLike) -> Floats:
        """The point with this phase whose synapses have settled to a rhythm of this period.

        Bursts have their free length there, and no earlier input is remembered.
        """
        known = {PHASE: Dual(floats(PHASE, intrinsic_phase)), PERIOD: Dual(floats(PERIOD, period))}
        shape = np.broadcast_shapes(*(np.shape(x.value) for x in known.values()))
        for side, source in (self.sides, self.sides[::-1]):
            known |= side.steady(known[PERIOD], Dual(source.cells.burst))
            known[f"{side.cell}.burst"] = Dual(side.cells.burst)
        parts = [known.get(name, Dual(0.0)) for name in self.names]
        return assemble(parts, (*shape, len(parts)))

    def starts(self, count: int) -> Floats:
        """Points at which the first cell and both synapses already repeat themselves.

        Those conditions leave a curve in the plane of the two phases, whatever the dimension of
        the map. Every fixed point lies on it, or near it if second-order or burst responses count.
        """
        a = self.sides[0]
        phi = np.linspace(0, 1, count + 1)[:, None]
        theta = np.linspace(-_BEYOND, 1 + _BEYOND, min(count // 4 + 2, _MAX_SECOND_PHASES))
        period = phi * self.a.period + theta * self.b.period
        with np.errstate(all="ignore"):
            strength = Dual(a.steady_strength(period, self.b.burst))
            advance = a.respond([_FIRST], Dual(phi), strength, Dual(self.b.burst))[_FIRST].value
        misfit = self.a.period * (1 - advance) - period
        grid = np.stack([*np.broadcast_arrays(phi, period), misfit], axis=-1)
        crossings = []
        for left, right in ((grid[:-1], grid[1:]), (grid[:, :-1], grid[:, 1:])):
            crossed = ((left[..., 2] > 0) & (right[..., 2] <= 0)) | (
                (left[..., 2] <= 0) & (right[..., 2] > 0)
            )
            low, high = left[crossed], right[crossed]
            crossings.append(low + (high - low) * low[:, 2:] / (low[:, 2:] - high[:, 2:]))
        on_curve = np.concatenate(crossings)
        on_curve = on_curve[on_curve[:, 1] > 0]
        return self.at_rhythm(on_curve[:, 0], on_curve[:, 1])

    def __repr__(self) -> str:
        return f"<PairMap of {' and '.join(self.cells)} in {', '.join(self.names)}>"
