"""The arrays through which the compiled event loop sees a network."""

from __future__ import annotations

from enum import IntEnum

import numpy as np


def _record(floats: str, integers: str) -> np.dtype[np.void]:
    fields = [(name, "f8") for name in floats.split()]
    return np.dtype(fields + [(name, "i8") for name in integers.split()])


# `*_at` is a place in a point of the map, or -1. Edges are in order of their source. A cell is `due`
# to fire at some time, last `fired` at another, and has its second-order responses in `memory`.
CELL = _record(
    "period jitter due memory fired",
    "first_edge end_edge phase_at memory_at ages_at ages count inputs",
)
# A formula is an address and a place in the work array; a table is `rows` rows from `first_row` on.
EDGE = _record(
    "delay strength rested min_strength spacing present_strength",
    "source target next rule rule_at variables variables_at formula formula_at first_row rows",
)
# What a run is asked, and what became of it. It is `clamped` if an input came at a phase below the
# table, and has `absorbed` one that would have fired a cell twice in one instant.
RUN = _record(
    "until offset time", "lead spikes max_events status culprit events logged clamped absorbed"
)

# A piece of a table: where it begins, one over its width, and a quartic for each order.
PIECE_SIZE = 12
DEVIATION_NODES = 65
# The work array of a response begins with its two orders, and that of a rule with its factor.
PHASE_ROW, STRENGTH_ROW = 2, 3
INTERVAL_ROW, VARIABLE_ROW = 1, 2


class Status(IntEnum):
    DONE = 0
    SILENT = 1
    UNDEFINED = 2
    CROWDED = 3
    ENDLESS = 4
