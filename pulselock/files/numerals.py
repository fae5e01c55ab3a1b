"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import contextlib
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from maps.arrays import Floats, Integers
from maps.errors import InputError
from pulselock.files.headings import is_known_unit, unit_factor, unit_of

DECIMALS = {"point": ".", "comma": ","}
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_THOUSANDS_MARKS = (
    " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
)
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_PLAIN = re.compile(rf"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+){_EXPONENT}")
_GROUPED = re.compile(
    rf"[-+]?[1-9][0-9]{{0,2}}([.,{_THOUSANDS_MARKS}])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:(?!\1)([.,])[0-9]+)?"
)
_WITH_UNIT = re.compile(r"(.*[0-9]\.?)\s*([^\s0-9.,]{1,12})\.?")
# The largest double has 309 digits, so a longer cell is no number.
_MAX_LENGTH = 400


class StoredNumber(str):
    """The text of a cell that was stored as a number, so that its point is a decimal point."""

    __slots__ = ()


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as ``1.5 ms``. Any other cell comes back whole."""
    parts = _WITH_UNIT.fullmatch(cell.strip()[:_MAX_LENGTH])
    if parts and is_known_unit(parts[2]) and is_number(parts[1]):
        return type(cell)(parts[1]), unit_of(parts[2])
    return cell, ""


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return is_number(split_unit(cell)[0])


def is_number(cell: str) -> bool:
    text = cell[:_MAX_LENGTH].translate(_SIGNS).removesuffix("%")
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text)) and not text.endswith(",")


def _readings(text: str) -> dict[str, str]:
    """The number in Python's spelling, under each decimal mark with which it makes sense."""
    readings = {}
    if _PLAIN.fullmatch(text):
        plain = text.lower().replace("d", "e").replace(",", ".")
        if "," not in text:
            readings["."] = plain
        if "." not in text:
            readings[","] = plain
    if grouped := _GROUPED.fullmatch(text):
        plain = text.replace(grouped[1], "").replace(",", ".")
        # The decimal mark is the one that is there, or else any but the mark of thousands.
        marks = [grouped[2]] if grouped[2] else [mark for mark in ".," if mark != grouped[1]]
        readings |= dict.fromkeys(marks, plain)
    return readings


def decimal_in(cells: Iterable[str]) -> frozenset[str]:
    """The decimal marks that some of these numbers cannot do without."""
    typed = (split_unit(cell)[0] for cell in cells if not isinstance(cell, StoredNumber))
    readings = (_readings(cell.strip()[:_MAX_LENGTH].translate(_SIGNS)) for cell in typed)
    return frozenset(mark for marks in readings if len(marks) == 1 for mark in marks)


def _all_plain(cells: Sequence[str], mark: str) -> Floats | None:
    """The quick way, for a column that holds nothing but bare numbers."""
    text = "\n".join(cells)
    allowed = f"0123456789eE+- \n{mark}".encode()
    if text.encode(errors="replace").translate(None, allowed) or text.count("\n") >= len(cells):
        return None
    with contextlib.suppress(ValueError):
        plain = cells if mark == "." else text.replace(",", ".").split("\n")
        values = np.fromiter(map(float, plain), np.float64, len(cells))
        return values if np.isfinite(values).all() else None
    return None


def read_numbers(
    cells: Sequence[str],
    lines: Integers,
    name: str,
    *,
    holes: bool,
    decimal: str | None,
    shown: frozenset[str],
    unit: str = "",
) -> Floats:
    """The `cells` of one column. With `holes`, an empty one is NaN rather than an error.

    `decimal` is the user's word on the decimal mark, and `shown` are those seen in the table.
    A cell that has a unit of its own is converted to the column's `unit`.
    """
    mark = DECIMALS.get(decimal or "")
    if mark or len(shown) < 2:
        values = _all_plain(cells, mark or min(shown, default="."))
        if values is not None:
            return values
    all_readings: list[dict[str, str]] = []
    factors = np.ones(len(cells))
    typed: list[_TypedNumber] = []
    for row, (line, cell) in enumerate(zip(lines.tolist(), cells, strict=True)):
        if holes and cell.strip().translate(_SIGNS).lower() in MISSING:
            all_readings.append({".": "nan", ",": "nan"})
            continue
        numeral, cell_unit = split_unit(cell)
        if cell_unit:
            factors[row] = _conversion(cell_unit, unit, f"line {line}: {name} is '{cell.strip()}'")
        text = numeral.strip().translate(_SIGNS)
        readings = _readings(text) if len(text) <= _MAX_LENGTH else {}
        if not readings or any(math.isinf(float(x)) for x in readings.values()):
            raise InputError(
                f"line {line}: {name} must be a number, not '{text[:40]}'. {_cure(text)}"
            )
        if isinstance(cell, StoredNumber):
            readings = {".": text, ",": text}
        elif mark and mark not in readings:
            raise InputError(
                f"line {line}: {name} is '{text}', which has no decimal {decimal}. "
                "Correct it, or leave out the option decimal."
            )
        else:
            typed.append(_TypedNumber(line, text, readings))
        all_readings.append(readings)
    mark = mark or _decimal_mark(typed, name, shown)
    return factors * np.array([float(readings[mark]) for readings in all_readings])


class _TypedNumber(NamedTuple):
    line: int
    text: str
    readings: dict[str, str]

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.readings.values())) > 1


def _cure(text: str) -> str:
    if text.startswith("="):
        return "The formula has no stored result. Open the file in a spreadsheet, and save it."
    return "Correct it, or put # before the line to leave it out."


def _conversion(cell_unit: str, unit: str, subject: str) -> float:
    if not unit:
        raise InputError(
            f"{subject}, but other cells have no unit. Give each its unit, or put one in the heading."
        )
    factor = unit_factor(cell_unit, unit)
    if factor is None:
        raise InputError(f"{subject}, but the column is in {unit}. Correct one of them.")
    return factor


def _decimal_mark(typed: Sequence[_TypedNumber], name: str, shown: frozenset[str]) -> str:
    """The decimal mark of a column, from those of its numbers that can be read only one way."""
    first_line_with: dict[str, int] = {}
    for number in typed:
        if len(number.readings) == 1:
            first_line_with.setdefault(next(iter(number.readings)), number.line)
    if len(first_line_with) > 1:
        raise InputError(
            f"{name} has a decimal point on line {first_line_with['.']} and a comma on line "
            f"{first_line_with[',']}. Use one of them."
        )
    ambiguous = [number for number in typed if number.is_ambiguous]
    if first_line_with:
        ((mark, line),) = first_line_with.items()
        grouped = [number for number in ambiguous if mark not in number.text]
        # A number such as 1.300,5 shows that the column does mark its thousands.
        if grouped and not any("." in number.text and "," in number.text for number in typed):
            warnings.warn(
                f"Line {grouped[0].line}: '{grouped[0].text}' was read as "
                f"{grouped[0].readings[mark]}, since line {line} has the other mark for its "
                "decimals. If that is wrong, use one mark throughout.",
                stacklevel=2,
            )
        return mark
    if shown == {","} and not any("." in number.text for number in typed):
        return ","
    for number in ambiguous:
        if "," in number.text or "," in shown:
            sign = "comma" if "," in number.text else "point"
            raise InputError(
                f"line {number.line}: in '{number.text}' the {sign} may mark decimals or "
                "thousands. Give the option decimal: comma or point."
            )
    return "."
