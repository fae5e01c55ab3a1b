"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from maps.arrays import Floats, Integers
from maps.errors import InputError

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
# The largest double has 309 digits, so a longer cell is no number.
_MAX_LENGTH = 400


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
    readings = (_readings(cell.strip()[:_MAX_LENGTH].translate(_SIGNS)) for cell in cells)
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
) -> Floats:
    """The `cells` of one column. With `holes`, an empty one is NaN rather than an error.

    `decimal` is the user's word on the decimal mark, and `shown` are those seen in the table.
    """
    mark = DECIMALS.get(decimal or "")
    if mark or len(shown) < 2:
        values = _all_plain(cells, mark or min(shown, default="."))
        if values is not None:
            return values
    all_readings: list[dict[str, str]] = []
    first_line_with: dict[str, int] = {}
    doubtful = None
    for line, cell in zip(lines.tolist(), cells, strict=True):
        text = cell.strip().translate(_SIGNS)
        if holes and text.lower() in MISSING:
            all_readings.append({".": "nan", ",": "nan"})
            continue
        readings = _readings(text) if len(text) <= _MAX_LENGTH else {}
        if not readings or any(math.isinf(float(x)) for x in readings.values()):
            cure = "Correct it, or put # before the line to leave it out."
            raise InputError(f"line {line}: {name} must be a number, not '{text[:40]}'. {cure}")
        if mark and mark not in readings:
            raise InputError(
                f"line {line}: {name} is '{text}', which has no decimal {decimal}. "
                "Correct it, or leave out the option decimal."
            )
        if len(readings) == 1:
            first_line_with.setdefault(next(iter(readings)), line)
        elif doubtful is None and readings["."] != readings[","] and ("," in text or "," in shown):
            sign = "comma" if "," in text else "point"
            doubtful = f"line {line}: in '{text}' the {sign} may mark decimals or thousands."
        all_readings.append(readings)
    if len(first_line_with) > 1:
        raise InputError(
            f"{name} has a decimal point on line {first_line_with['.']} and a comma on line "
            f"{first_line_with[',']}. Use one of them."
        )
    commas = shown == {","} and not any("." in cell for cell in cells)
    if doubtful and not (mark or first_line_with or commas):
        raise InputError(f"{doubtful} Give the option decimal: comma or point.")
    mark = mark or next(iter(first_line_with), "," if commas else ".")
    return np.array([float(readings[mark]) for readings in all_readings])
