"""Where, along one slow state, rest ends and where spiking does."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from maps.arrays import Floats
from maps.continuation.results import Bifurcation
from neurons.bifurcations import cycle_starts, cycles
from neurons.bifurcations.field import Frame, state_vector
from neurons.bifurcations.loss_of_rest import end_of_rest
from neurons.bifurcations.segments import Shooter
from neurons.bursting.fast_cycles import FastCycles
from neurons.steady_states.equilibria import equilibria

# In the shooter's units: a few seconds, and several times what a square-wave burster needs.
_WORK = 6000
# Rest is sought at these fractions of the way from the known cycle to either end of the search.
_REST_SOUGHT_AT = (0, *np.geomspace(0.02, 1, 6))
# A stable state no higher than this fraction of a spike above its trough is rest, and not block.
_BELOW_THE_SPIKES = 0.1


@dataclass(frozen=True)
class Edges:
    """Going in the direction `side`, rest begins at the `knee` and spiking ends at the `edge`.

    These are the two bifurcations of the fast subsystem that start and end a burst. `trouble` says
    why one was not found.
    """

    knee: Bifurcation | None = None
    edge: Bifurcation | None = None
    side: int = 0
    trouble: str = ""


def resting_state(spiking: FastCycles, value: float) -> Floats | None:
    """The stable equilibrium of lowest voltage."""
    fast = spiking.fast.with_values({spiking.slow[0]: value})
    rest = next((point for point in equilibria(fast) if point.stable), None)
    return None if rest is None else state_vector(rest.state)


def _lowest_rest(spiking: FastCycles, places: Iterable[float]) -> tuple[float, Floats | None]:
    """A stable state among the spikes may be depolarisation block, so a lower one is sought."""
    voltage, seed = spiking.fast.states.index(spiking.fast.voltage), spiking.seed
    best: tuple[float, Floats | None] = np.nan, None
    for place in dict.fromkeys(places):
        rest = resting_state(spiking, place)
        if rest is not None and (best[1] is None or rest[voltage] < best[1][voltage]):
            best = place, rest
            if rest[voltage] < seed.trough[voltage] + _BELOW_THE_SPIKES * seed.amplitude:
                break
    return best


def find_edges(spiking: FastCycles, low: float, high: float, *, stable: bool = True) -> Edges:
    """The search reaches beyond the interval, since a user cannot know where they lie.

    The edge is that of the `stable` cycles, or else of all.
    """
    fast, (name,) = spiking.fast, spiking.slow
    origin = spiking.origin[name]
    reach = max(high - low, abs(low), abs(high), abs(origin)) or 1.0
    low, high = min(low, origin) - reach, max(high, origin) + reach
    places = (origin + x * (end - origin) for x in _REST_SOUGHT_AT for end in (low, high))
    value, rest = _lowest_rest(spiking, places)
    if rest is None:
        return Edges(
            trouble=f"the fast states have no rest for {name} from {low:.4g} to {high:.4g}"
        )
    for end in (high, low) if value <= origin else (low, high):
        frame = Frame(fast.states, spiking.scales, {name: (value, end)}, {})
        side = 1 if end < value else -1
        if value != end and (knee := end_of_rest(fast, frame, rest)):
            break
    else:
        return Edges(trouble=f"rest is never lost for {name} from {low:.4g} to {high:.4g}")
    shooter = Shooter(fast, replace(frame, ranges={name: (low, high)}), spiking.tolerance)
    first = cycle_starts.from_run(shooter, spiking.seed, spiking.origin)
    if first is None:
        return Edges(knee, None, side, "the fast cycle could not be followed")
    first = first if first.heading[1] * side > 0 else first.turned()
    path = cycles.follow(first, [knee], _WORK, while_stable=stable)
    if path.bifurcation is None:
        return Edges(knee, None, side, f"the edge of spiking was not found, since {path.end}")
    return Edges(knee, path.bifurcation, side)
