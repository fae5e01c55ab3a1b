"""Arrays, which are text that is repeated with a counter j."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from maps.formulas.syntax import MAX_CHARACTERS
from pulselock.files.ode.lines import Line, Notes

_BRACKET = re.compile(r"\[([^\[\]]*)\]")
_RANGE = re.compile(r"(?:j=)?(-?[0-9]{1,9})\.\.\.?(-?[0-9]{1,9})")
_INDEX = re.compile(r"j(?:([-+*])([0-9]{1,9}))?|[0-9]{1,9}")
_PLAIN_VALUE = re.compile(r"-?[0-9.]+|\[[^\[\]]*\]")


def expand(lines: Iterable[Line], notes: Notes) -> list[tuple[Line, bool]]:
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
        for line in [head, *group]:
            _note_differences(line, notes)
        if group:
            groups.append((group, counter))
    return [
        (_written_out(line, counter, j, notes), counter is not None)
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


def _note_differences(line: Line, notes: Notes) -> None:
    """Warn of the forms that have a plain meaning, which XPPAUT misses."""
    for bracket in _BRACKET.finditer(line.text):
        if re.match(r"\s+j|J|j\s*=", bracket[1]):
            notes.add(
                line.token(bracket.start()),
                "this index is read as it is written, though XPPAUT takes 0 for it. Write it as in "
                "[1..3] or [j+1].",
            )
    start = re.match(r"\w+\[([^\[\]]*)\](\w*\s*)\(0\)\s*=\s*(.*)", line.text)
    if start is None:
        return
    ending, value = start[2], start[3]
    is_array = ".." in start[1] and not ending
    # In a group, or after a name such as x[1..3]a, XPPAUT still takes a leading number.
    takes_number = ending.strip() or (start[1] == "j" and not ending)
    if not (is_array or (takes_number and _PLAIN_VALUE.fullmatch(value))):
        notes.add(
            line.token(),
            "this initial value is read, though XPPAUT evaluates one with an index only in the "
            "form x[1..3](0)=.",
        )


def _negative(line: Line, bracket: re.Match[str], value: int, notes: Notes) -> str:
    """The text of a negative index. XPPAUT pastes it bare, and then refuses it after an operator."""
    before, after = line.text[: bracket.start()].rstrip(), line.text[bracket.end() :].lstrip()
    if re.search(r"([-+*/^<>&|]|[<>=!]=)$", before):
        return f"({value})"
    if re.match(r"\^|\*\*", after):
        notes.add(
            line.token(bracket.start()),
            f"as in XPPAUT, this index is pasted as {value} without brackets, so the power is taken "
            "before the sign. Put it in round brackets.",
        )
    return str(value)


def _written_out(line: Line, counter: Sequence[int] | None, j: int, notes: Notes) -> Line:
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
        changes.append(
            (start, end, str(value) if value >= 0 else _negative(line, bracket, value, notes))
        )
    return line.replaced(changes) if changes else line
