"""Why an orbit that can be followed no further ends, if the circuit is to blame."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from maps.continuation.curve import Node
from neurons.rhythm_branches.rhythm_curve import RhythmCurve
from neurons.rhythms.orbits import Orbit

# In scaled units: two distances beyond the end, both far above the error with which it is known.
_PROBES = np.array([1e-6, 1e-5])
# A residual that is this many times the nearer distance is no effect of a corner, if it also fails to
# grow in proportion to the distance.
_MIN_JUMP, _MAX_JUMP_GROWTH = 30, 3
# In periods: a spike further than this from any of the last orbit is not the same spike.
_SAME_SPIKE = 3e-3
# In periods: events this close at the end of an orbit are those that meet there.
_MEETING = 1e-4


@dataclass(frozen=True)
class Border:
    """`detail` says what happens on leaving the branch. `beyond` is the first period there."""

    detail: str
    moves_spikes: bool
    beyond: Orbit


def border_beyond(curve: RhythmCurve, node: Node) -> Border | None:
    """That at the last node of a curve. There is none if the map goes on smoothly, or cannot be run."""
    points = node.point + np.append(_PROBES, -_PROBES[-1])[:, None] * node.tangent
    residuals, (near, far, behind) = curve.residuals(points)
    runs = curve.full.run(far.point[None], far.values, node.data.orbit.period)
    if not curve.has_same_spikes(behind) or curve.full.has_failed(runs)[0]:
        return None
    orbit = node.data.orbit
    for beyond in (near, far):
        if not curve.has_same_spikes(beyond) and (change := _first_change(orbit, beyond)):
            cell, is_earlier = change
            gain = "gains a spike" if curve.counts[cell] else "starts to fire"
            return Border(
                f"{curve.full.cells[cell]} {gain if is_earlier else 'loses a spike'}", True, far
            )
    jump, further, inside = np.abs(residuals).max(axis=1)
    if not jump > max(_MIN_JUMP * _PROBES[0], further / _MAX_JUMP_GROWTH, _MIN_JUMP * inside):
        return None
    where, change = _where(orbit), _first_change(orbit, far)
    if change and not where:
        where = f", where a spike of {curve.full.cells[change[0]]} comes {'early' if change[1] else 'late'}"
    return Border(f"the orbit ends at a jump{where}", change is not None, far)


def _first_change(orbit: Orbit, beyond: Orbit) -> tuple[int, bool] | None:
    """The cell with the first spike that only one of two runs has, and whether that run is `beyond`.

    The other changes follow from it.
    """
    changes = []
    for cell, (old, new) in enumerate(zip(orbit.spikes, beyond.spikes, strict=True)):
        for was, now in itertools.zip_longest(old.tolist(), new.tolist(), fillvalue=np.inf):
            if abs(was - now) > _SAME_SPIKE * orbit.period:
                changes.append((min(was, now), cell, now < was))
                break
    return min(changes)[1:] if changes else None


def _where(orbit: Orbit) -> str:
    """The two events that meet, as the end of a sentence, if any do."""
    cells = orbit.full.cells
    events = [
        (x, f"a spike of {cell}")
        for cell, train in zip(cells, orbit.spikes, strict=True)
        for x in train
    ]
    events += [
        (x + delay, f"a pulse from {cells[source]}")
        for source, delay in orbit.delays
        for x in orbit.spikes[source]
        if delay
    ]
    phases, names = zip(*sorted((x / orbit.period % 1, name) for x, name in events), strict=True)
    gaps = np.diff(phases, append=phases[0] + 1)
    first = int(gaps.argmin())
    if gaps[first] > _MEETING:
        return ""
    return f", where {names[first]} meets {names[(first + 1) % len(names)]}"
