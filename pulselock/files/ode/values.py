"""Lists of name=value, and XPPAUT's way with a value: only its leading number counts."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator

from maps.errors import InputError
from maps.formulas.scope import parse_formula
from maps.formulas.syntax import NUMBER, Token
from maps.formulas.tree import is_constant
from pulselock.files.ode.lines import Line, Notes

# A name may begin with digits, as 5HT does, unless they and an "e" spell a number.
NAME = r"(?![0-9]+[eE][-+]?[0-9])\d*[^\W\d]\w*"
_LEADING = re.compile(rf"[-+]?{NUMBER}")
# After "a= b=2" the first value is empty.
_ITEM = re.compile(r"(?=[^\s,])([^\s,=]*)(?:\s*=(?:\s+(?![^\s,=]+\s*=))?([^\s,]*))?")


def name_of(line: Line) -> Token:
    if not re.fullmatch(NAME, line.text):
        actual = repr(line.text[:40]) if line.text else "none"
        raise line.error(
            f"expected a name, found {actual}. Names have letters, digits and '_', and numbers "
            "a decimal point."
        )
    return line.token(kind="name")


def items(line: Line) -> Iterator[tuple[Line, Line | None]]:
    """Each name with its value, if it has one. Commas or blanks split them."""
    for item in _ITEM.finditer(line.text):
        yield line.part(*item.span(1)), None if item[2] is None else line.part(*item.span(2))


def listed_items(line: Line, notes: Notes) -> Iterator[tuple[Line, Line | None]]:
    """The items of a list of values, with a warning where XPPAUT would lose one."""
    if gap := re.search(r"(?<=\S)=\s+[-+.0-9]", line.text):
        notes.add(
            line.token(gap.start()),
            "this value is read, though XPPAUT takes 0 if a blank follows the '='. Remove the blank.",
        )
    return items(line)


def leading_number(value: Line | None, notes: Notes) -> float:
    if value is None:
        return 0.0
    leading = _LEADING.match(value.text)
    number = float(leading[0]) if leading else 0.0
    if math.isinf(number):
        raise value.error("this number is too large.")
    rest = value.text[leading.end() if leading else 0 :]
    if rest.strip("; \t") or not leading:
        other = ""
        with contextlib.suppress(InputError):
            if len(value.text) < 80 and is_constant(meant := parse_formula(value.text.lower(), ())):
                other = f" As a formula it would be {meant.value:.12g}."
        notes.add(
            value.token(),
            f"'{value.text[:40]}' is read as {number:.12g}: as in XPPAUT, only a leading number "
            f"counts.{other}",
        )
    return number


def exact_number(value: Line) -> float:
    if not _LEADING.fullmatch(value.text) or math.isinf(float(value.text)):
        raise value.error(f"expected a number, found {value.text[:40]!r}.")
    return float(value.text)
