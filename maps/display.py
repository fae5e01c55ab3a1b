"""How results show: tables of short numbers, aligned in a terminal and as HTML elsewhere.

A result writes its `repr` once, with `table` and `facts`. Its HTML form is that same text, in which
each table is rebuilt from the cells that it was made of.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from html import escape

import numpy as np

from maps.visibility import is_public

_MOST_ITEMS = 6
Tables = dict[str, str]
"""The HTML of some tables, by their text."""
_made: ContextVar[Tables | None] = ContextVar("tables", default=None)


def show(value: object, digits: int = 6) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, complex):
        if value.imag == 0:
            return show(value.real, digits)
        return f"{value.real:.{digits}g}{value.imag:+.{digits}g}i"
    if isinstance(value, float):
        return f"{value + 0.0:.{digits}g}"
    return str(value)


def show_multipliers(multipliers: Iterable[complex], most: int = 5) -> str:
    """Multipliers, rounded so that the noise in one that is zero does not show as digits."""
    rounded = [complex(round(m.real, 9), round(m.imag, 9)) for m in multipliers]
    return ", ".join([show(m, 5) for m in rounded[:most]] + ["..."] * (len(rounded) > most))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], most: int = 60) -> str:
    cells = [[show(value) for value in row] for row in rows]
    hidden = len(cells) - most
    if hidden > 0:
        cells = [*cells[: most // 2], ["..."] * len(header), *cells[-(most // 2) :]]
    text = _aligned([list(header), *cells], headed=True)
    return text + (f"\n({hidden} rows not shown)" if hidden > 0 else "")


def tally(texts: Iterable[str]) -> list[str]:
    """One sentence for each kind among the remarks on many points. Numbers do not make a kind."""
    kinds: dict[str, list[str]] = {}
    for text in map(str, texts):
        kinds.setdefault(re.sub(r"[-+.\d]", "", text), []).append(text)
    return [
        f"At {len(own)} point(s){', for example' * (len(set(own)) > 1)}: {own[0]}"
        for own in kinds.values()
    ]


def facts(rows: Iterable[Sequence[object]]) -> str:
    """A table without a header, in which each row is a name and its value."""
    return _aligned([[show(value) for value in row] for row in rows], headed=False)


def _aligned(lines: Sequence[Sequence[str]], headed: bool) -> str:
    widths = [max(len(line[column]) for line in lines) for column in range(len(lines[0]))]
    text = "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    if text and (made := _made.get()) is not None:
        made[text] = _html_table(lines, headed)
    return text


def _html_table(lines: Sequence[Sequence[str]], headed: bool) -> str:
    def row(cells: Sequence[str], headings: int) -> str:
        tags = ["th"] * headings + ["td"] * len(cells)
        parts = (f"<{tag}>{escape(cell)}</{tag}>" for tag, cell in zip(tags, cells, strict=False))
        return f"<tr>{''.join(parts)}</tr>"

    head = f"<thead>{row(lines[0], len(lines[0]))}</thead>" if headed else ""
    body = "\n".join(row(line, 0 if headed else 1) for line in lines[headed:])
    return f'<div class="table"><table>{head}<tbody>{body}</tbody></table></div>'


@contextlib.contextmanager
def collecting() -> Iterator[Tables]:
    """The tables that are made meanwhile, for `html`."""
    made: Tables = {}
    token = _made.set(made)
    try:
        yield made
    finally:
        _made.reset(token)


def html(text: str, tables: Mapping[str, str]) -> str:
    """Escaped paragraphs, and a real table wherever the text holds one of the `tables`."""
    if found := [own for own in tables if own in text]:
        longest = max(found, key=len)
        return tables[longest].join(html(part, tables) for part in text.split(longest))
    # An indented line continues the one above it.
    paragraphs = re.split(r"\n(?! )", text)
    return "".join(f"<p>{escape(' '.join(own.split()))}</p>" for own in paragraphs if own.strip())


class Shown:
    """The base of every result. A dataclass with ``repr=False`` and no `repr` shows its fields."""

    def _fields(self) -> list[tuple[str, str]]:
        names = (own.name for own in dataclasses.fields(self))  # type: ignore[arg-type]
        return [(name, brief(getattr(self, name))) for name in names if is_public(type(self), name)]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{n}={x}' for n, x in self._fields())})"

    def _repr_html_(self) -> str:
        with collecting() as tables:
            text = facts(self._fields()) if type(self).__repr__ is Shown.__repr__ else repr(self)
        # Notebooks would take the dollar signs in a user's names for formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{html(text, tables)}</div>'


def brief(value: object) -> str:
    """One line, however large the value."""
    if isinstance(value, np.ndarray | np.generic):
        if value.size > _MOST_ITEMS:
            return f"<{' by '.join(map(str, value.shape))} values>"
        value = value.tolist()
    if isinstance(value, Mapping):
        parts, ends = [f"{name}: {brief(item)}" for name, item in value.items()], "{}"
    elif isinstance(value, list | tuple):
        parts, ends = [brief(item) for item in value], "[]"
    elif isinstance(value, Shown):
        return f"<{type(value).__name__}>" if "\n" in (text := repr(value)) else text
    else:
        return show(value)
    return ", ".join(parts[:_MOST_ITEMS] + ["..."] * (len(parts) > _MOST_ITEMS)).join(ends)


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number} {noun if number == 1 else plural or noun + 's'}"


def ratio(values: Iterable[float], most: int = 6) -> str:
    """Rates against the highest."""
    listed = list(values)
    parts = [f"{x / (max(listed) or 1):.3g}" for x in listed[:most]]
    return " : ".join(parts + ["..."] * (len(listed) > most))


def with_unit(value: float, unit: str, digits: int = 6) -> str:
    return f"{show(float(value), digits)} {unit}".rstrip()
