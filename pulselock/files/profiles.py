"""Plasticity profiles from tables."""

from __future__ import annotations

import numpy as np

from maps import Profile
from maps.synapses.measured_profile import MeasuredProfile
from pulselock.files.headings import time_factor
from pulselock.files.measurements import (
    PROFILE,
    Columns,
    assign,
    is_noisy,
    known_names,
    require_flags,
)
from pulselock.files.saved_responses import grid_of
from pulselock.files.tables import Source, Where, read_table, reading


def read_profile(
    source: Source,
    *,
    smooth: bool | None = None,
    time_unit: str | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Profile:
    """A plasticity profile from a table with the columns `period`, `factor` and perhaps `error`.

    The periods are converted to `time_unit` if their heading states another. The other options
    are those of `read_response`.
    """
    with reading(source), np.errstate(over="ignore"):
        require_flags(smooth=smooth)
        table = read_table(source, known_names(PROFILE, columns), sheet=sheet, decimal=decimal)
        measured = assign(table.where(where), PROFILE, ("period", "factor"), columns)
        stated = measured.heading("period").unit or table.notes.get("time_unit", "")
        periods = measured.numbers("period") * time_factor(stated, time_unit or "")
        full_scale = 100 if measured.heading("factor").unit == "percent" else 1
        factors, bars = measured.numbers("factor") / full_scale, measured.bars("factor")
        if smooth is None:
            smooth = is_noisy(measured, periods, "factor", np.zeros(len(periods), dtype=np.int64))
        if smooth:
            errors = None if bars is None else bars / full_scale
            return MeasuredProfile(periods=periods, factors=factors, errors=errors)
        (nodes,), rows = grid_of({"period": periods}, measured.table.lines)
        return Profile(periods=nodes, factors=factors[rows])
