"""How things are shown: as aligned text in a terminal, and as HTML in notebooks and reports.

A description is a list of blocks, such as sentences and tables. `as_text` and `as_html` render it.
"""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np

from maps.visibility import internal

_MAX_ITEMS = 6
_LINE_WIDTH = 100
# The default tolerance gives about this many decimals. Beyond them a zero would show only noise.
DECIMALS = 9


def show(value: object, digits: int = 6) -> str:
    """One value, with so many significant digits if it is a number."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, complex):
        if value.imag == 0:
            return show(value.real, digits)
        return f"{value.real:.{digits}g}{value.imag:+.{digits}g}i"
    if isinstance(value, float):
        return "0" if value == 0 else f"{value:.{digits}g}"  # A zero has no sign.
    return str(value)


def with_digits(digits: int) -> Callable[[object], str]:
    return lambda value: show(value, digits)


def percent(fraction: float, decimals: int = 0) -> str:
    return "-" if math.isnan(fraction) else f"{fraction:.{decimals}%}"


def with_unit(value: float, unit: str, digits: int = 6) -> str:
    return f"{show(float(value), digits)} {unit}".rstrip()


def per(unit: str) -> str:
    """The unit of a rate, if that of time is known."""
    return f"1/{unit}" if unit else ""


def heading(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number} {noun if number == 1 else plural or noun + 's'}"


def assignments(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {show(value)}" for name, value in values.items())


def first_few(texts: Sequence[str], max_items: int, separator: str = ", ") -> str:
    if len(texts) > max_items:
        texts = [*texts[:max_items], "..."]
    return separator.join(texts)


def show_multipliers(multipliers: Iterable[complex], max_items: int = 5) -> str:
    rounded = [complex(round(m.real, DECIMALS), round(m.imag, DECIMALS)) for m in multipliers]
    return first_few([show(m, 5) for m in rounded], max_items)


def ratio(rates: Iterable[float]) -> str:
    """Rates relative to the highest."""
    listed = list(rates)
    highest = max(listed, default=0) or 1
    return first_few([f"{rate / highest:.3g}" for rate in listed], _MAX_ITEMS, " : ")


def brief(value: object) -> str:
    """One line, however large the value."""
    if isinstance(value, np.ndarray):
        if value.size > _MAX_ITEMS:
            return f"<{' by '.join(map(str, value.shape))} values>"
        value = value.tolist()
    if isinstance(value, Mapping):
        items = [f"{name}: {brief(item)}" for name, item in value.items()]
        return "{" + first_few(items, _MAX_ITEMS) + "}"
    if isinstance(value, list | tuple):
        return "[" + first_few([brief(item) for item in value], _MAX_ITEMS) + "]"
    if isinstance(value, Shown):
        lines = repr(value).splitlines()
        return lines[0] if len(lines) == 1 else f"<{type(value).__name__}>"
    return show(value)


def tally(remarks: Iterable[str]) -> list[str]:
    """One sentence for each kind among the remarks on many points. Numbers do not make a kind."""
    kinds: dict[str, list[str]] = {}
    for remark in map(str, remarks):
        kinds.setdefault(re.sub(r"[-+.\d]", "", remark), []).append(remark)
    sentences = []
    for similar in kinds.values():
        example = ", for example" if len(set(similar)) > 1 else ""
        sentences.append(f"At {len(similar)} point(s){example}: {similar[0]}")
    return sentences


class Column(NamedTuple):
    """`values` is a list or a flat array. Only those that are shown pass through `format`."""

    heading: str
    values: Any
    unit: str = ""
    format: Callable[[Any], str] = show


@dataclass(frozen=True)
class Table:
    """Of a table with more than `max_rows`, only the first and the last rows are shown.

    `omitted` has the headings of columns that there is no room for.
    """

    columns: Sequence[Column]
    max_rows: int = 60
    omitted: Sequence[str] = ()

    @staticmethod
    def of_columns(
        columns: Mapping[str, Any], headings: Mapping[str, str] | None = None, max_rows: int = 60
    ) -> Table:
        """A column that has no entry in `headings` stands under its name."""
        renamed = headings or {}
        return Table([Column(renamed.get(name, name), x) for name, x in columns.items()], max_rows)

    @staticmethod
    def of_rows(
        headings: Sequence[str], rows: Iterable[Sequence[object]], max_rows: int = 60
    ) -> Table:
        listed = list(rows)
        columns = [Column(name, [row[i] for row in listed]) for i, name in enumerate(headings)]
        return Table(columns, max_rows)

    @property
    def hidden_rows(self) -> int:
        return max(len(self.columns[0].values) - self.max_rows, 0)

    def remarks(self) -> list[str]:
        """What is not shown."""
        remarks = [f"({self.hidden_rows} rows not shown)"] if self.hidden_rows else []
        if self.omitted:
            columns = counted(len(self.omitted), "column")
            remarks.append(f"({columns} not shown: {first_few(self.omitted, _MAX_ITEMS)})")
        return remarks

    def cells(self) -> list[list[str]]:
        """The headings, and then each row that is shown."""

        def row(index: int) -> list[str]:
            return [column.format(column.values[index]) for column in self.columns]

        headings = [heading(column.heading, column.unit) for column in self.columns]
        size, half = len(self.columns[0].values), self.max_rows // 2
        if not self.hidden_rows:
            return [headings, *map(row, range(size))]
        dots = ["..."] * len(headings)
        return [headings, *map(row, range(half)), dots, *map(row, range(size - half, size))]


@dataclass(frozen=True)
class Facts:
    """Pairs of a name and a value, one under another. With a `title`, the text is a single line."""

    pairs: Sequence[tuple[str, object]]
    title: str = ""

    def cells(self) -> list[list[str]]:
        return [[name, show(value)] for name, value in self.pairs]


@dataclass(frozen=True)
class Paragraph:
    """Prose that may be too long for one line of a terminal."""

    text: str


@dataclass(frozen=True)
class Verbatim:
    """Text whose lines and blanks matter, such as equations."""

    text: str


Block = str | Paragraph | Verbatim | Facts | Table
"""A string is one line, and an empty one sets the blocks round it apart."""


def spaced(*sections: Sequence[Block]) -> list[Block]:
    """The sections that are not empty, with a blank line between them."""
    blocks: list[Block] = []
    for section in sections:
        if blocks and section:
            blocks.append("")
        blocks += section
    return blocks


def as_text(blocks: Iterable[Block]) -> str:
    return "\n".join(map(_block_as_text, blocks))


def _block_as_text(block: Block) -> str:
    match block:
        case Table():
            return "\n".join([_aligned(block.cells()), *block.remarks()])
        case Facts():
            if not block.title:
                return _aligned(block.cells())
            return f"{block.title}({', '.join(f'{name}={text}' for name, text in block.cells())})"
        case Paragraph():
            return textwrap.fill(block.text, _LINE_WIDTH, subsequent_indent="  ")
        case Verbatim():
            return block.text
    return block


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_html(blocks: Iterable[Block]) -> str:
    """All text is escaped, since it may hold a user's names."""
    return "".join(map(_block_as_html, blocks))


def _block_as_html(block: Block) -> str:
    match block:
        case Table():
            headings, *rows = block.cells()
            hidden = "".join(f"<p>{escape(remark)}</p>" for remark in block.remarks())
            head = f"<thead>{_html_row(headings, [])}</thead>"
            return _html_table(head, [_html_row([], row) for row in rows]) + hidden
        case Facts():
            return _html_table("", [_html_row([name], [text]) for name, text in block.cells()])
        case Paragraph():
            return f"<p>{escape(block.text)}</p>"
        case Verbatim():
            return f'<pre tabindex="0">{escape(block.text)}</pre>'
    return f"<p>{escape(block)}</p>" if block else ""


def _html_row(headings: Sequence[str], cells: Sequence[str]) -> str:
    parts = [f"<th>{escape(text)}</th>" for text in headings]
    parts += [f"<td>{escape(text)}</td>" for text in cells]
    return f"<tr>{''.join(parts)}</tr>"


def _html_table(head: str, rows: Sequence[str]) -> str:
    body = "\n".join(rows)
    return f'<div class="table"><table>{head}<tbody>{body}</tbody></table></div>'


@internal("blocks", "notes")
class Shown:
    """Something that describes itself. A dataclass needs ``repr=False`` to show the description."""

    def blocks(self) -> list[Block]:
        """The description, without the notes."""
        raise NotImplementedError

    def notes(self) -> list[str]:
        """Warnings and the like. They follow the description, or a command prints them apart."""
        return []

    def _blocks_and_notes(self) -> list[Block]:
        return spaced(self.blocks(), [Paragraph(note) for note in self.notes()])

    def __repr__(self) -> str:
        return as_text(self._blocks_and_notes())

    def _repr_html_(self) -> str:
        # Notebooks would take the dollar signs in a user's names for formulas.
        classes = "tex2jax_ignore mathjax_ignore"
        return f'<div class="{classes}">{as_html(self._blocks_and_notes())}</div>'
