"""A cell as a synapse sees it after a delay."""

from __future__ import annotations

import functools
import math
import operator

import numpy as np

from maps.arrays import Floats
from maps.formulas.tree import ONE, TIME, Expr
from neurons.models.membrane import Membrane

# As a fraction of the delay: how long a spike that takes no time lasts when it arrives. It is brief,
# but can be told from no time at all in a run of a million delays.
_BRIEF = 1e-7


class SpikeHistory:
    """The `starts` and `ends` of the last `capacity` spikes of `source`, the latest first.

    A spike that takes no time has no end.
    """

    def __init__(self, source: Membrane, capacity: int) -> None:
        self.source, system = source, source.system

        def instants(what: str) -> list[Expr]:
            return [system.instant(source.label(f"{what} {k}"), -math.inf) for k in range(capacity)]

        self.starts = instants("start")
        self.ends = [] if source.model.threshold is None else instants("finish")
        sets = dict(zip((x.name for x in self.starts), (TIME, *self.starts), strict=False))
        sets |= dict(zip((x.name for x in self.ends[1:]), self.ends, strict=False))
        system.on(source.label("start"), source.above, provided=source.is_new_spike, sets=sets)
        if self.ends:
            # A spike ends once, even if an input lifts its falling side back over the threshold.
            is_open = ONE if source.is_new_spike is ONE else self.starts[0] > self.ends[0]
            finish = {self.ends[0].name: TIME}
            system.on(source.label("finish"), ~source.above, provided=is_open, sets=finish)

    def holding(self, starts: Floats, ends: Floats) -> dict[str, float]:
        """Starting values for these past spikes, the latest first. An end may lie ahead."""
        values = dict(zip((x.name for x in self.starts), starts.tolist(), strict=False))
        known = np.where(ends > 0, np.roll(ends, -1), ends)
        return values | dict(zip((x.name for x in self.ends), known.tolist(), strict=False))


class DelayLine(Membrane):
    """It is `above` threshold whenever the source of the `history` was so a `delay` ago.

    The run stops, with `overflow` set, if more spikes are under way than the history holds.
    """

    def __init__(self, history: SpikeHistory, label: str, delay: float) -> None:
        source, starts, ends = history.source, history.starts, history.ends
        self.system = system = source.system
        self.model = source.model
        self.prefix, self.delay = f"{label.lstrip('@')} delayed ", delay
        lag = system.variable(f"{label} delay", delay)
        if ends:
            unfinished = [end + lag > TIME for end in ends]
            # The end of the latest spike is not known until it has come.
            unfinished[0] = unfinished[0] | (starts[0] > ends[0])
        else:
            # It keeps its length while the delay is varied, which may take that to zero.
            brief = system.variable(f"{label} brief", _BRIEF * delay)
            unfinished = [start + lag + brief > TIME for start in starts]
        self.overflow = system.variable(f"{label} overflow")
        system.on(
            self.overflow.name,
            source.above,
            provided=unfinished[-1] & source.is_new_spike,
            sets={self.overflow.name: 1},
            stop=1,
        )
        arrived = ((start + lag <= TIME) & x for start, x in zip(starts, unfinished, strict=True))
        self.above = functools.reduce(operator.or_, arrived)
