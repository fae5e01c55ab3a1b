"""The lines of a file that say something: joined, free of comments, and with includes in place."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from maps.errors import InputError
from maps.formulas.syntax import MAX_CHARACTERS, Token
from pulselock.files.text import read_text

# Files that each include the next twice would be read exponentially often.
_MAX_INCLUDES = 100
_INCLUDE = re.compile(r"#include\s+(\S.*)", re.IGNORECASE)
_END = re.compile(r"d[a-z]*$|done\s+[^\s=]|done\W*$", re.IGNORECASE)
_INTEGRAL = re.compile(r"\bint(?:\[[^\[\]]*\])?\{", re.IGNORECASE)
# About one screen.
_MAX_WARNINGS = 20


@dataclass(frozen=True)
class Line:
    """A piece of `text`. `positions` says where each character, and the end, stood in `source`."""

    text: str
    positions: Sequence[int]
    source: str
    origin: str
    folder: Path

    def _with(self, text: str, positions: Sequence[int]) -> Line:
        return Line(text, positions, self.source, self.origin, self.folder)

    def part(self, start: int, end: int | None = None) -> Line:
        """From `start` to `end`, without the blanks around it."""
        text = self.text[start:end]
        start += len(text) - len(text.lstrip()) if text.strip() else 0
        text = text.strip()
        return self._with(text, self.positions[start : start + len(text) + 1])

    def replaced(self, changes: Sequence[tuple[int, int, str]]) -> Line:
        """With each span, in rising order, replaced by a text that points at the span's start."""
        pieces: list[str] = []
        positions: list[int] = []
        done = 0
        for start, end, text in changes:
            pieces += [self.text[done:start], text]
            positions += [*self.positions[done:start], *[self.positions[start]] * len(text)]
            done = end
        return self._with("".join(pieces) + self.text[done:], [*positions, *self.positions[done:]])

    def token(self, at: int = 0, kind: str = "sign", text: str | None = None) -> Token:
        text = self.text if text is None else text
        return Token(kind, text, self.positions[at], self.source, self.origin)

    def error(self, message: str, at: int = 0) -> InputError:
        return self.token(at).error(message)


@dataclass
class Notes:
    """Warnings, one for each place, however often an array repeats it."""

    by_place: dict[tuple[str, int], tuple[Token, str]] = field(default_factory=dict)

    def add(self, token: Token, message: str) -> None:
        self.by_place.setdefault((token.origin, token.position), (token, message))

    def sentences(self) -> list[str]:
        shown = (self.by_place[place] for place in sorted(self.by_place)[:_MAX_WARNINGS])
        sentences = [f"{token.place}: {message}" for token, message in shown]
        if len(self.by_place) > _MAX_WARNINGS:
            sentences.append(f"there are {len(self.by_place) - _MAX_WARNINGS} more warnings.")
        return sentences


def read_beside(line: Line) -> tuple[Path, str]:
    """The path and the text of the file that `line` names, relative to its own."""
    path = line.folder / line.text.strip("\"'<>")
    try:
        if not path.is_file():
            raise InputError("is no file. Put it beside the model, or correct its name.")
        return path, read_text(path, max_bytes=4 * MAX_CHARACTERS)
    except (InputError, OSError) as error:
        raise line.error(f"'{line.text[:80]}' {error}") from None


class Reader:
    """Reads a file and those that it includes, within one limit on their size."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._characters = self._includes = 0
        self._including: list[Path] = []

    def lines(self, path: Path, source: str, origin: str = "") -> Iterator[Line]:
        self._characters += len(source)
        if self._characters > MAX_CHARACTERS:
            raise InputError(
                f"the text has {self._characters} characters; the limit is {MAX_CHARACTERS}."
            )
        self._including.append(path.resolve())
        for line in self._joined(Line(source, range(len(source) + 1), source, origin, path.parent)):
            if included := _INCLUDE.match(line.text):
                yield from self._include(line.part(included.start(1)))
            elif not _is_comment(line.text):
                line = self._without_comment(line)
                if _END.match(line.text):
                    break
                yield line
            elif origin and line.text.lower() == "#done":
                break
        self._including.pop()

    def _include(self, name: Line) -> Iterator[Line]:
        path, source = read_beside(name)
        self._includes += 1
        if path.resolve() in self._including:
            raise name.error("this file includes itself. Remove the line.")
        if self._includes > _MAX_INCLUDES:
            raise name.error(f"more than {_MAX_INCLUDES} files are included.")
        return self.lines(path, source, path.name)

    def _joined(self, whole: Line) -> Iterator[Line]:
        for logical in re.finditer(r"(?:[^\n\\]+|\\[^\n]*\n?)+", whole.text):
            line = whole.part(*logical.span())
            joins = [(*join.span(), "") for join in re.finditer(r"\\[^\n]*\n?", line.text)]
            for start, end, _ in joins:
                rest = line.text[end : end + 80].strip()
                if _is_comment(line.text) and not _is_comment(rest):
                    self._notes.add(
                        line.token(start),
                        "this backslash makes the next line part of the comment, as in XPPAUT.",
                    )
            yield line.replaced(joins).part(0) if joins else line

    def _without_comment(self, line: Line) -> Line:
        code, mark, comment = line.text.partition("#")
        if integral := _INTEGRAL.search(code):
            raise line.error(
                "Volterra integrals are not supported. Write an exponential kernel as one more "
                "differential equation.",
                integral.start(),
            )
        if not mark:
            return line
        if re.search(r"\w\s*=\s*\S", comment):
            self._notes.add(
                line.token(len(code)),
                f"'#{comment[:40]}' is read as a comment, though XPPAUT would read values from it.",
            )
        return line.part(0, len(code))


def _is_comment(text: str) -> bool:
    """A lone % and %[1..3] are not comments: they enclose a group of arrays."""
    return text[:1] in ("", "#", '"') or (text[0] == "%" and not re.match(r"%$|%\[.*\.\.", text))
