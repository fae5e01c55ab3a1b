"""Where, along one slow state, rest ends and where spiking does."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from maps.arrays import Floats
from maps.continuation.results import Bifurcation
from neurons.bifurcations import cycles
from neurons.bifurcations.field import Frame
from neurons.bifurcations.loss_of_rest import end_of_rest
from neurons.bifurcations.segments import Shooter
from neurons.bursting.fast_cycles import FastCycles
from neurons.steady_states.equilibria import equilibria

_WORK = 6000


@dataclass(frozen=True)
class Edges:
    """Going in the direction `side`, rest begins at the `knee` and spiking ends at the `edge`."""

    knee: Bifurcation | None = None
    edge: Bifurcation | None = None
    side: int = 0
    trouble: str = ""


def resting_state(spiking: FastCycles, value: float) -> Floats | None:
    """The stable equilibrium of lowest voltage."""
    fast = spiking.fast.with_values({spiking.slow[0]: value})
    rest = next((own for own in equilibria(fast) if own.stable), None)
    return None if rest is None else np.array(list(rest.state.values()))


def _lowest_rest(spiking: FastCycles, places: Iterable[float]) -> tuple[float, Floats | None]:
    """A stable state among the spikes may be depolarisation block, so a lower one is sought."""
    voltage, seed = spiking.fast.states.index(spiking.fast.voltage), spiking.seed
    best: tuple[float, Floats | None] = np.nan, None
    for place in dict.fromkeys(places):
        rest = resting_state(spiking, place)
        if rest is not None and (best[1] is None or rest[voltage] < best[1][voltage]):
            best = place, rest
            if rest[voltage] < seed.trough[voltage] + 0.1 * seed.amplitude:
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
    offsets = np.geomspace(0.02, 1, 6)
    places = (origin + share * (end - origin) for share in (0, *offsets) for end in (low, high))
    value, rest = _lowest_rest(spiking, places)
    if rest is None:
        return Edges(
            trouble=f"the fast states have no rest for {name} from {low:.4g} to {high:.4g}"
        )
    for end in (high, low) if value <= origin else (low, high):
        frame, side = (
            Frame(fast.states, spiking.scales, {name: (value, end)}, {}),
            1 if end < value else -1,
        )
        if value != end and (knee := end_of_rest(fast, frame, rest)):
            break
    else:
        return Edges(trouble=f"rest is never lost for {name} from {low:.4g} to {high:.4g}")
    shooter = Shooter(fast, replace(frame, ranges={name: (low, high)}), spiking.tolerance)
    first = cycles.from_run(shooter, spiking.seed, spiking.origin)
    if first is None:
        return Edges(knee, None, side, "the fast cycle could not be followed")
    first = first if first.heading[1] * side > 0 else first.turned()
    path = cycles.follow(first, [knee], _WORK, while_stable=stable)
    if path.bifurcation is None:
        return Edges(knee, None, side, f"the edge of spiking was not found, since {path.end}")
    return Edges(knee, path.bifurcation, side)
