"""The one reader of tables, and their writer."""

from __future__ import annotations

import dataclasses
import itertools
import math
import numbers
import os
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.errors import InputError, error_context, require_known, suggestion
from pulselock.files import layout
from pulselock.files.cell_units import Column, lift_units
from pulselock.files.headings import Heading, key_of
from pulselock.files.numerals import (
    DECIMALS,
    MISSING,
    StoredNumber,
    decimal_in,
    is_quantity,
    read_numbers,
)
from pulselock.files.text import PathLike, read_text

Source = PathLike | Any
"""A file, a data frame, a mapping of names to columns, or an array with a row for each record."""

Where = Mapping[str, object]

# A spreadsheet's limit on columns, and as many cells as take some gigabytes as strings.
MAX_COLUMNS, MAX_CELLS = 16_384, 50_000_000
# Enough values to outvote a mistyped one.
_SAMPLE_VALUES = 9
# Text that a spreadsheet would run, or that would be read back as a comment or as escaped.
_ACTIVE = re.compile(r"'*(\s*[-=+@#]|[\t\r])")


@dataclass(frozen=True)
class Table:
    """`columns` under their `headings`, the `lines` that their rows came from, and `notes`.

    A note is a line ``# key: value`` above the header. A table that is not `named` had no header.
    """

    headings: Sequence[Heading]
    columns: Sequence[Column]
    lines: Integers
    named: bool = True
    notes: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    shown_marks: frozenset[str] = frozenset()

    def listing(self) -> str:
        texts = [f"'{heading.text}'" for heading in self.headings]
        shown = _first_few(texts, 12)
        return f"the columns are {shown}" if self.named else f"{len(texts)} columns have no header"

    def find(self, names: Iterable[str]) -> int | None:
        """The column with the first of these keys that any has."""
        for name in names:
            matches = [i for i, h in enumerate(self.headings) if name in (h.key, key_of(h.text))]
            if len(matches) > 1:
                first, second = (self.headings[index].text for index in matches[:2])
                raise InputError(
                    f"columns {matches[0] + 1} ('{first}') and {matches[1] + 1} ('{second}') have the "
                    "same name. Rename one."
                )
            if matches:
                return matches[0]
        return None

    def pick(self, column: object) -> int:
        """The column that a user means by a heading, or by a position counted from 1."""
        name, texts = str(column), [heading.text for heading in self.headings]
        if isinstance(column, str) and texts.count(name) == 1:
            return texts.index(name)
        if re.fullmatch("[0-9]{1,9}", name) and 1 <= int(name) <= len(texts):
            return int(name) - 1
        index = self.find([key_of(name)]) if key_of(name) else None
        if index is None:
            raise InputError(f"there is no column '{name}'. {suggestion(name, texts)}")
        return index

    def numbers(self, index: int, *, holes: bool = False) -> Floats:
        """A column as numbers. With `holes`, an empty cell is NaN rather than an error."""
        column, name = self.columns[index], self.headings[index].text or f"column {index + 1}"
        if isinstance(column, list):
            return read_numbers(
                column,
                self.lines,
                name,
                holes=holes,
                decimal=self.decimal,
                shown=self.shown_marks,
                unit=self.headings[index].unit,
            )
        invalid = np.isinf(column) if holes else ~np.isfinite(column)
        if invalid.any():
            row = np.argmax(invalid)
            raise InputError(f"row {self.lines[row]}: {name} must be a number, not {column[row]}.")
        return column

    def text(self, index: int) -> list[str]:
        column = self.columns[index]
        if not isinstance(column, list):
            return ["" if math.isnan(x) else f"{x:.15g}" for x in column.tolist()]
        return [c[1:] if c[:1] == "'" and _ACTIVE.match(c) else c.strip() for c in column]

    def groups(self, index: int) -> tuple[list[str], Integers]:
        """The different labels of a column, in order of appearance, and which each row has."""
        column = self.columns[index]
        cells: list[Any] = column if isinstance(column, list) else column.tolist()
        if not isinstance(column, list) and np.isnan(column).any():
            cells = self.text(index)
        labels: dict[str, int] = {}
        codes = {c: labels.setdefault(_label(c), len(labels)) for c in dict.fromkeys(cells)}
        return list(labels), np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))

    def rows(self, chosen: Flags | Integers) -> Table:
        places = np.arange(len(self.lines))[chosen]
        order = places.tolist()
        columns: list[Column] = [
            [column[i] for i in order] if isinstance(column, list) else column[places]
            for column in self.columns
        ]
        return dataclasses.replace(self, columns=columns, lines=self.lines[places])

    def transposed(self) -> Table:
        """A single row as a single column."""
        cells: list[str] = []
        for heading, column in zip(self.headings, self.columns, strict=True):
            cell = column[0] if isinstance(column, list) else _stored(column[0])
            cells.append(type(cell)(f"{cell} {heading.unit}") if heading.unit else cell)
        headings, columns = lift_units([Heading("column 1", "")], [cells])
        lines = np.repeat(self.lines, len(cells))
        return dataclasses.replace(self, headings=headings, columns=columns, lines=lines)

    def where(self, wanted: Where | None) -> Table:
        """The rows in which each named column has the given value."""
        if not isinstance(wanted, Mapping | None):
            raise InputError(f"the option where must map columns to values, not {wanted!r}.")
        table = self
        for name, value in (wanted or {}).items():
            labels, codes = table.groups(table.pick(name))
            if "" in labels and len(labels) > 1:
                raise InputError(
                    f"line {table.lines[codes == labels.index('')][0]}: {name} is empty, so the "
                    "row belongs to no group. Fill it in."
                )
            label = _label(value)
            if label not in labels:
                raise InputError(f"no row has {name} = {value}. {suggestion(label, labels)}")
            for other in labels:
                if other != label and other.strip(" .,;:") == label and not is_quantity(other):
                    warnings.warn(
                        f"Line {table.lines[codes == labels.index(other)][0]} has {name} = '{other}', "
                        f"and was left out. If it means {value}, correct it.",
                        stacklevel=2,
                    )
            table = table.rows(codes == labels.index(label))
        return table

    def require_single(self, indices: Iterable[int]) -> None:
        """Refuse to pool rows that these columns tell apart."""
        for index in indices:
            (labels, codes), name = self.groups(index), self.headings[index].text
            if len(labels) > 1:
                labels = self.rows(np.unique(codes, return_index=True)[1]).text(index)
                shown = _first_few(labels, 8)
                raise InputError(
                    f"its rows belong to {len(labels)} values of {name} ({shown}). "
                    f"Pick one with the option where, as in {name}={labels[0]}."
                )

    def named_any(self, names: Collection[str]) -> list[int]:
        return [index for index, heading in enumerate(self.headings) if heading.key in names]

    def is_numeric(self, index: int) -> bool:
        """Whether the first value of a column is a number or a formula, or most of its first few are."""
        column = self.columns[index]
        if not isinstance(column, list):
            return True
        values = (cell.strip() for cell in column if cell.strip().lower() not in MISSING)
        first = list(itertools.islice(values, _SAMPLE_VALUES))
        numeric = [is_quantity(value) or value.startswith("=") for value in first]
        return any(numeric[:1]) or 2 * sum(numeric) > len(numeric)


def _first_few(texts: Sequence[str], count: int) -> str:
    shown = ", ".join(texts[:count])
    return f"{shown}, ..." if len(texts) > count else shown


def _label(value: object) -> str:
    """A label, the same for 3, 3.0 and 3,0, and for either case."""
    text = unicodedata.normalize("NFKC", str(value)).strip().casefold()
    if re.fullmatch(r"[-+]?[0-9]{1,15}([.,][0-9]*)?(e[-+]?[0-9]+)?", text):
        return f"{float(text.replace(',', '.')):.15g}"
    return text


def is_file(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def suffix_of(source: Source) -> str:
    return Path(source).suffix.lower() if is_file(source) else ""


def reading(source: Source) -> AbstractContextManager[None]:
    """Put the name of the source before any error."""
    return error_context(str(source) if is_file(source) else "the table")


def read_table(
    source: Source,
    known: Collection[str] = (),
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Table:
    """Every row of a table. A title, comments and blank rows may be there, and a header need not.

    The `known` keys of headings help to tell the header from the lines above it.
    """
    if decimal is not None:
        require_known("decimal mark", [decimal], DECIMALS)
    rows: Iterable[layout.Row]
    if suffix_of(source) in (".xlsx", ".xlsm"):
        from pulselock.files.workbooks import read_sheet

        rows = read_sheet(source, sheet)
        table_layout, separator = layout.find_layout(rows[: layout.SAMPLE_ROWS], known, ","), ","
        _check_size(len(rows), table_layout.width)
        rows = [row for row in rows if row[0] >= table_layout.first]
    elif sheet is not None:
        raise InputError("only an .xlsx file has sheets. Leave out the option sheet.")
    elif is_file(source):
        text = read_text(source)
        _check_size(text.count("\n"), 1)
        lines = text.split("\n")
        separator = layout.find_separator(lines, known, decimal)
        if separator == layout.BLANKS:
            lines = layout.with_units_attached(lines)
        # A first estimate, since finding the layout of a huge table is itself slow.
        sample = lines[: layout.SAMPLE_ROWS]
        widths = sorted(len(x.split()) if separator == " " else x.count(separator) for x in sample)
        _check_size(1, widths[-1])
        _check_size(len(lines), widths[len(widths) // 2])
        table_layout = layout.find_layout(layout.sample_of(lines, separator), known, separator)
        _check_size(len(lines), table_layout.width)
        rows = layout.split(lines, separator, table_layout.first)
    else:
        return dataclasses.replace(_in_memory(source), decimal=decimal)
    table = _gather(rows, table_layout, aligned=separator == layout.BLANKS)
    starts = (c for column in table.columns[:20] for c in column[:100] if isinstance(c, str))
    return dataclasses.replace(table, decimal=decimal, shown_marks=decimal_in(starts))


def _check_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"the table is beyond the limit of {MAX_COLUMNS} columns and {MAX_CELLS} cells. "
            "Give each record a row of its own, or split the file."
        )


def _gather(
    rows: Iterable[layout.Row], table_layout: layout.TableLayout, *, aligned: bool
) -> Table:
    width, lines = table_layout.width, []
    flat: list[str] = []
    for line, cells in rows:
        # A quick test that most rows fail: an empty cell, a blank and "#" all sort before "$".
        if len(cells) != width or cells[0][:1] < "$" or cells[0].isspace():
            if not "".join(cells).strip() or layout.is_comment(cells):
                continue
            if "".join(cells[width:]).strip() or (aligned and len(cells) < width):
                above = (
                    f"under {width} headings" if table_layout.headings else f"in {width} columns"
                )
                raise InputError(
                    f"line {line}: {len(cells)} cells stand {above}. Give each column a heading "
                    "and each row all its cells; decimal commas need another separator."
                )
            cells = cells[:width] + [""] * (width - len(cells))
        flat += cells
        lines.append(line)
    if not lines:
        raise InputError("the table has a header but no rows.")
    headings = table_layout.headings or [Heading(f"column {n + 1}", "") for n in range(width)]
    columns = [flat[index::width] for index in range(width)]
    kept = [
        i for i in range(width) if any(columns[i]) or (table_layout.headings and headings[i].text)
    ]
    return Table(
        *lift_units([headings[i] for i in kept], [columns[i] for i in kept]),
        np.array(lines),
        table_layout.headings is not None,
        table_layout.notes,
    )


def _in_memory(source: Any) -> Table:
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        names = list(source if isinstance(source, Mapping) else source.columns)
        arrays = [source[name] for name in names]
        named = names != list(range(len(names)))
    else:
        try:
            values = np.asarray(source)
        except ValueError:
            values = np.array(None)
        if values.ndim not in (1, 2):
            raise InputError("expected a file, a data frame, or an array of one or two dimensions.")
        names = list(values.dtype.names or ())
        arrays = [values[name] for name in names] or list(np.atleast_2d(values.T))
        named = bool(names)
    columns = [_column(values) for values in arrays]
    if len({len(column) for column in columns}) != 1 or not len(columns[0]):
        raise InputError("it needs at least one row, and columns of equal length.")
    headings = [
        Heading.of(str(names[n])) if named else Heading(f"column {n + 1}", "")
        for n in range(len(columns))
    ]
    return Table(*lift_units(headings, columns), np.arange(1, len(columns[0]) + 1), named)


def _column(array: Any) -> Column:
    values = np.asarray(array)
    if values.ndim != 1:
        raise InputError("each column must be flat, with a name of its own.")
    if values.dtype.kind in "fiu":
        # A masked entry is a hole, whatever lies under the mask.
        masked = np.ma.getmaskarray(array) if np.ma.isMaskedArray(array) else False
        return np.where(masked, np.nan, values.astype(np.float64))
    # NumPy turns the numbers of a mixed list into text.
    return [_stored(value) for value in (array if isinstance(array, list | tuple) else values)]


def _stored(value: object) -> str:
    """The cell for a value in memory."""
    text = str(value)
    if text in ("None", "nan", "<NA>"):
        return ""
    return StoredNumber(text) if isinstance(value, numbers.Real) else text


def write_table(
    path: Path, columns: Mapping[str, Iterable[object]], notes: Mapping[str, object]
) -> None:
    """Write a CSV file in which numbers keep all their digits and text cannot act as a formula."""

    def quoted(text: str) -> str:
        # A spreadsheet may split at any of these, depending on its language.
        return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,;|"\t\r\n]', text) else text

    def cell(value: object) -> str:
        if isinstance(value, str):
            return quoted(f"'{value}" if _ACTIVE.match(value) else value)
        is_nan = isinstance(value, float | np.floating) and math.isnan(value)
        return "" if value is None or is_nan else str(value)

    lines = [quoted(f"# {key}: {' '.join(str(value).split())}") for key, value in notes.items()]
    lines.append(",".join(map(cell, columns)))
    lines += (",".join(map(cell, row)) for row in zip(*columns.values(), strict=True))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
