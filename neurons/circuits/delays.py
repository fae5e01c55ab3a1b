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


class DelayLine(Membrane):
    """It is `above` threshold whenever `source` was so a `delay` ago.

    It keeps the times of the last few spikes, and the run stops, with `overflow` set, if more than
    `capacity` are under way.
    """

    def __init__(self, source: Membrane, label: str, delay: float, capacity: int) -> None:
        self.system = system = source.system
        self.model = source.model
        self.prefix, self.delay = f"{label.lstrip('@')} delayed ", delay
        lag = system.variable(f"{label} delay", delay)
        self._starts = [system.instant(f"{label} start {k}", -math.inf) for k in range(capacity)]
        self._ends: list[Expr] = []
        sets = dict(zip((x.name for x in self._starts), (TIME, *self._starts), strict=False))
        if source.model.threshold is None:
            unfinished = [start + lag * (1 + _BRIEF) > TIME for start in self._starts]
        else:
            self._ends = [system.instant(f"{label} finish {k}", -math.inf) for k in range(capacity)]
            sets |= dict(zip((x.name for x in self._ends[1:]), self._ends, strict=False))
            # A spike ends once, even if an input lifts its falling side back over the threshold.
            is_open = ONE if source.is_new_spike is ONE else self._starts[0] > self._ends[0]
            finish = {self._ends[0].name: TIME}
            system.on(f"{label} finish", ~source.above, provided=is_open, sets=finish)
            unfinished = [end + lag > TIME for end in self._ends]
            # The end of the latest spike is not known until it has come.
            unfinished[0] = unfinished[0] | (self._starts[0] > self._ends[0])
        self.overflow = system.variable(f"{label} overflow")
        system.on(f"{label} start", source.above, provided=source.is_new_spike, sets=sets)
        system.on(
            self.overflow.name,
            source.above,
            provided=unfinished[-1] & source.is_new_spike,
            sets={self.overflow.name: 1},
            stop=1,
        )
        delayed_spikes = (
            (start + lag <= TIME) & x for start, x in zip(self._starts, unfinished, strict=True)
        )
        self.above = functools.reduce(operator.or_, delayed_spikes)

    def holding(self, starts: Floats, ends: Floats) -> dict[str, float]:
        """Starting values for these past spikes, the latest first. An end may lie ahead."""
        values = dict(zip((x.name for x in self._starts), starts.tolist(), strict=False))
        known = np.where(ends > 0, np.roll(ends, -1), ends)
        return values | dict(zip((x.name for x in self._ends), known.tolist(), strict=False))
