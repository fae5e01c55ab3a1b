"""Arrays, which are text that is repeated with a counter j."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from maps.formulas.syntax import MAX_CHARACTERS
from pulselock.files.ode.lines import Line

_BRACKET = re.compile(r"\[([^\[\]]*)\]")
_RANGE = re.compile(r"(?:j=)?(-?[0-9]{1,9})\.\.\.?(-?[0-9]{1,9})")
_INDEX = re.compile(r"j(?:([-+*])([0-9]{1,9}))?|[0-9]{1,9}")


def expand(lines: Iterable[Line]) -> list[tuple[Line, bool]]:
    """Each line with its arrays written out, and whether it came from one."""
    groups, size = [], 0
    for head, group, counter in _groups(iter(lines)):
        # Measured before anything is written out, so that a huge array costs no time.
        size += len(counter or [0]) * sum(len(line.text) + 1 for line in group)
        if size > MAX_CHARACTERS:
            raise head.error(
                f"with its arrays written out, the text passes the limit of {MAX_CHARACTERS} "
                "characters here. Make them shorter."
            )
        if group:
            groups.append((group, counter))
    return [
        (_written_out(line, counter, j), counter is not None)
        for group, counter in groups
        for j in counter or [0]
        for line in group
    ]


def _groups(lines: Iterator[Line]) -> Iterator[tuple[Line, list[Line], range | None]]:
    for head in lines:
        if head.text == "%":
            continue
        counter = next(filter(None, (_range(head, b) for b in _BRACKET.finditer(head.text))), None)
        if not head.text.startswith("%"):
            yield head, [head], counter
            continue
        if counter is None:
            raise head.error("a group begins with a range of whole numbers, as in %[1..3].")
        group: list[Line] = []
        while (line := next(lines, None)) is not None and not line.text.startswith("%"):
            group.append(line)
        if line is None or line.text != "%":
            raise head.error("this group does not end. Close it with a line that has only '%'.")
        yield head, group, counter


def _inside(bracket: re.Match[str]) -> str:
    return "".join(bracket[1].lower().split())


def _range(line: Line, bracket: re.Match[str]) -> range | None:
    ends = _RANGE.fullmatch(_inside(bracket))
    if ends is None:
        return None
    if int(ends[1]) > int(ends[2]):
        raise line.error("this range runs backwards. Put its lower end first.", bracket.start())
    return range(int(ends[1]), int(ends[2]) + 1)


def _written_out(line: Line, counter: Sequence[int] | None, j: int) -> Line:
    changes = []
    for bracket in _BRACKET.finditer(line.text):
        start, end = bracket.span()
        index = _INDEX.fullmatch(_inside(bracket))
        if index is None:
            if counter is None or _range(line, bracket) != counter:
                raise line.error(
                    "an index reads [j], [j+1], [j-1] or [j*2], under one range of whole numbers "
                    "such as [1..3]. Do other arithmetic outside the brackets.",
                    start,
                )
            value = j
        elif not index[0].startswith("j"):
            value = int(index[0])
        elif counter is None:
            raise line.error("[j] needs a range, as in x[1..3]'=-x[j].", start)
        else:
            step = int(index[2] or 0)
            value = {"*": j * step, "-": j - step}.get(index[1], j + step)
        if value < 0 and re.match(r"\w", line.text[start - 1 : start]):
            raise line.error(f"at j = {j} this index is {value}, which makes no name.", start)
        changes.append((start, end, str(value)))
    return line.replaced(changes) if changes else line
