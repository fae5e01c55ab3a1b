"""A table that an input steps through. It is read at each entry's time, and never in the rates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats
from maps.formulas.tree import TIME, Expr, apply, constant, select, symbol
from neurons.models.equations import Reset

_NAMES = ("passed", "since", "level", "next_time", "next_level")
_, SINCE, LEVEL, NEXT_TIME, NEXT_LEVEL = map(symbol, _NAMES)


def _entry(values: Floats, index: Expr) -> Expr:
    """``values[index]``, chosen by the binary digits of the index, which all entries share."""
    layer = [constant(x) for x in values.tolist()]
    while len(layer) > 1:
        half = apply("floor", index / 2)
        odd, index = index - 2 * half >= 0.5, half
        pairs = zip(layer[::2], [*layer[1::2], layer[-1]], strict=False)
        layer = [select(odd, upper, lower) for lower, upper in pairs]
    return layer[0]


@dataclass(frozen=True, eq=False)
class Schedule:
    """`LEVEL` is the last of the `levels` whose time has come, and `NEXT_LEVEL` the one after."""

    times: Floats
    levels: Floats

    def _padded(self) -> tuple[Floats, Floats]:
        step = float(np.diff(self.times).mean()) if len(self.times) > 1 else 1.0
        ends = self.times[0] - step, self.times[-1] + step
        return np.concatenate([ends[:1], self.times, ends[1:]]), np.pad(self.levels, 1, "edge")

    def at(self, times: Floats) -> dict[str, Floats]:
        passed = np.searchsorted(self.times, times, side="right")
        nodes, levels = self._padded()
        values = (
            np.asarray(passed, float),
            nodes[passed],
            levels[passed],
            nodes[passed + 1],
            levels[passed + 1],
        )
        return dict(zip(_NAMES, values, strict=True))

    def reset(self, prefix: str) -> Reset:
        """The event that moves on to the next entry, for variables whose names have this `prefix`."""
        passed, _, _, next_time, next_level = (symbol(prefix + name) for name in _NAMES)
        times, levels = (padded[2:] for padded in self._padded())
        even = np.linspace(times[0], times[-1], len(times))
        # Times that are even to rounding need no table.
        if np.abs(times - even).max() <= 4 * np.spacing(times[-1]):
            time = times[0] + passed * ((times[-1] - times[0]) / max(len(times) - 1, 1))
        else:
            time = _entry(times, passed)
        values = passed + 1, next_time, next_level, time, _entry(levels, passed)
        sets = {prefix + name: x for name, x in zip(_NAMES, values, strict=True)}
        return Reset((next_time <= TIME) & (passed < len(self.times) - 0.5), sets)
