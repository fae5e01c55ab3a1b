"""Tables: functions that are given by evenly spaced points."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass

from maps.formulas.syntax import NUMBER, Syntax, Token
from pulselock.files.ode.lines import Line, Notes, read_beside
from pulselock.files.ode.values import exact_number

# Each value from a file becomes a part of the compiled equations.
MAX_VALUES = 5000


@dataclass(frozen=True)
class Table:
    """`points` from `low` to `high`. They are listed `values`, or those of a formula in t."""

    token: Token
    points: int
    low: float
    high: float
    values: tuple[float, ...] | Syntax


def _words(line: Line, count: int) -> list[Line]:
    words = itertools.islice(re.finditer(r"\S+", line.text), count)
    return [line.part(*word.span()) for word in words]


def _entries(file: Line, notes: Notes) -> list[Line]:
    """The count, the ends and the values in a file. XPPAUT takes one number from each line."""
    spans = itertools.islice(re.finditer(r"\S[^\n]*", file.text), MAX_VALUES + 3)
    lines = [file.part(*span.span()) for span in spans]
    count = re.match(r"[0-9]{1,9}", lines[0].text) if lines else None
    if count is None or len(lines) < min(int(count[0]), MAX_VALUES) + 3:
        words = _words(file, MAX_VALUES + 3)
        if len(words) > len(lines):
            notes.add(
                lines[0].token(),
                "these numbers are all read, though XPPAUT needs one on each line.",
            )
        return words
    lines = lines[: int(count[0]) + 3]
    if gap := re.search(r"(^|\n)[ \t]*\n", file.text[: lines[-1].positions[0]]):
        notes.add(
            file.token(gap.end() - 1), "this empty line is skipped, though XPPAUT reads it as 0."
        )
    entries = []
    for line in lines:
        leading = re.match(rf"[-+]?{NUMBER}", line.text)
        # Words after a number are a remark.
        if leading and re.match(r"[\s,;]*[-+.0-9]|\w", line.text[leading.end() :]):
            notes.add(
                lines[0].token(),
                f"as in XPPAUT, only the first number of each line counts, so '{line.text[:40]}' is "
                f"{leading[0]}. A table lists its values alone, with decimal points.",
            )
        entries.append(line.part(0, leading.end()) if leading else _words(line, 1)[0])
    return entries


def _extent(line: Line, words: list[Line]) -> tuple[int, float, float]:
    if len(words) < 4:
        raise line.error("a table needs its count of points, its two ends, and then its values.")
    points, low, high = map(exact_number, words[:3])
    if not points.is_integer() or not 2 <= points < 1e9:
        raise words[0].error("a table needs a whole number of points, from two up.")
    if not 0 < (high - low) / points < 1e300:
        raise words[2].error("the second end of a table must lie above the first.")
    return int(points), low, high


def read_table(name: Token, line: Line, parse: Callable[[Line], Syntax], notes: Notes) -> Table:
    """`line` is ``% POINTS LOW HIGH FORMULA``, or the name of a file."""
    if line.text.startswith("@"):
        raise line.error("tables of two variables are not supported. Write a function instead.")
    if line.text.startswith("%"):
        line = line.part(1)
        words = _words(line, 4)
        extent = _extent(line, words)
        formula = line.text.split(None, 3)[3]
        return Table(name, *extent, parse(line.part(len(line.text) - len(formula))))
    path, source = read_beside(line)
    file = Line(source, range(len(source) + 1), source, path.name, path.parent)
    words = _entries(file, notes)
    if words and words[0].text[0].isalpha():
        raise words[0].error("a table begins with its count; steps and splines are not supported.")
    points, low, high = _extent(file, words)
    if points > MAX_VALUES:
        raise words[0].error(f"a table in a file may have {MAX_VALUES} points. Thin it out.")
    if len(words) < points + 3:
        raise words[0].error(f"this promises {points} values, but {len(words) - 3} follow.")
    return Table(name, points, low, high, tuple(map(exact_number, words[3 : points + 3])))
