"""Units that stand in the cells of a table, or in a column of their own, rather than in a heading."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from maps.arrays import Floats
from pulselock.files.headings import SECONDS, Heading, is_known_unit, unit_of
from pulselock.files.numerals import MISSING, StoredNumber, is_number, split_unit

Column = list[str] | Floats


def lift_units(
    headings: Sequence[Heading], columns: Sequence[Column]
) -> tuple[list[Heading], list[Column]]:
    """The columns, with the unit that every cell of one has moved to its heading.

    Where the cells' units differ they stay, and are converted when the column is read as numbers.
    """
    headings, columns = list(headings), list(columns)
    for index in reversed(range(1, len(columns))):
        with_units = _joined(columns[index - 1], headings[index], columns[index])
        if with_units is not None:
            columns[index - 1] = with_units
            del headings[index], columns[index]
    for index, column in enumerate(columns):
        if not isinstance(column, list) or not split_unit(_first_value(column))[1]:
            continue
        parts = [split_unit(cell) for cell in column]
        units = [unit for numeral, unit in parts if is_number(numeral.strip())]
        if not headings[index].unit and all(units):
            headings[index] = dataclasses.replace(headings[index], unit=units[0])
        if set(units) == {headings[index].unit}:
            columns[index] = [numeral for numeral, _ in parts]
    return headings, columns


def _first_value(column: Sequence[str]) -> str:
    return next((cell.strip() for cell in column if cell.strip().lower() not in MISSING), "")


def _joined(values: Column, heading: Heading, units: Column) -> list[str] | None:
    """The `values` with their `units`, or None if that column holds something else."""
    may_hold_units = not heading.key or heading.key.endswith(("unit", "units"))
    if not may_hold_units or not isinstance(units, list):
        return None
    # Such a letter is more likely the label of a sorted unit than seconds or hours.
    first = _first_value(units)
    if unit_of(first) not in SECONDS or (first in ("S", "H", "h") and "time" not in heading.key):
        return None
    cells = values if isinstance(values, list) else [StoredNumber(x) for x in values.tolist()]
    if not is_number(_first_value(cells)) or not all(is_known_unit(u) for u in units if u.strip()):
        return None
    return [
        type(cell)(f"{cell} {unit}") if is_number(cell.strip()) else cell
        for cell, unit in zip(cells, units, strict=True)
    ]
