"""The rows of one sheet of an .xlsx workbook, as text for the table reader."""

from __future__ import annotations

import contextlib
import functools
import io
import re
import zipfile
from typing import Any

from maps.errors import InputError, require_known
from pulselock.files.extras import library
from pulselock.files.headings import is_known_unit
from pulselock.files.layout import Row
from pulselock.files.numerals import StoredNumber, is_quantity
from pulselock.files.text import MAX_BYTES, PathLike, read_bytes

# Excel's own limit.
_MAX_ROWS = 2**20
# In a number format: text in quotes, an escaped character, padding, and a colour or condition.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')


def read_sheet(path: PathLike, sheet: str | int | None) -> list[Row]:
    """The rows that hold anything. `sheet` is a name, or a position counted from 1."""
    with library("openpyxl", path, "an .xlsx workbook") as openpyxl:
        raw = read_bytes(path)
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
                raise InputError(f"unpacks to more than the limit of {MAX_BYTES // 2**20} MiB.")
            asks_to_be_computed = b'fullCalcOnLoad="1"' in _settings(archive)

        def rows(wanted: str | int | None, *, computed: bool) -> tuple[str, dict[int, list[Any]]]:
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
            with contextlib.closing(book):
                page = _choose(book, wanted)
                return page.title, _rows(page)

        title, cells_by_line = rows(sheet, computed=False)
        formulas = [
            (line, place)
            for line, cells in cells_by_line.items()
            for place, cell in enumerate(cells)
            if cell.data_type == "f"
        ]
        if formulas:
            _, computed = rows(title, computed=True)
            results = [computed[line][place] for line, place in formulas]
            # A program that cannot compute may store 0 for every formula.
            if not asks_to_be_computed or any(result.value != 0 for result in results):
                for (line, place), result in zip(formulas, results, strict=True):
                    # One that was never computed stays a formula, and is refused as a number.
                    if result.value is not None or result.data_type == "str":
                        cells_by_line[line][place] = result
        texts = ((line, list(map(_text, cells))) for line, cells in cells_by_line.items())
        written = {line: cells for line, cells in texts if any(cells)}
    width = max(map(len, written.values()), default=0)
    return [(line, cells + [""] * min(width - len(cells), 256)) for line, cells in written.items()]


def _settings(archive: zipfile.ZipFile) -> bytes:
    name = "xl/workbook.xml"
    return archive.read(name) if name in archive.namelist() else b""


def _choose(book: Any, sheet: str | int | None) -> Any:
    sheets = {page.title: page for page in book.worksheets}
    for page in sheets.values():
        # Some programs state a wrong size, which would cut rows off.
        page.reset_dimensions()
    if sheet is None:
        used = [
            title
            for title, page in sheets.items()
            if any(is_quantity(str(cell)) for row in page.values for cell in row)
        ]
        of_formulas = [
            title
            for title, page in sheets.items()
            if title not in used and any(cell.data_type == "f" for row in page.rows for cell in row)
        ]
        used += of_formulas
        if len(used) > 1:
            raise InputError(
                f"it has numbers on the sheets {', '.join(used[:12])}. Pick one with the option sheet."
            )
        sheet = [*used, *sheets][0]
    positions = {str(position): title for position, title in enumerate(sheets, 1)}
    title = sheet if sheet in sheets else positions.get(str(sheet), str(sheet))
    require_known("sheet", [str(title)], sheets)
    return sheets[title]


def _rows(page: Any) -> dict[int, list[Any]]:
    rows = {}
    for line, row in enumerate(page.iter_rows(), 1):
        if line > _MAX_ROWS:
            raise InputError(f"the sheet has more than the limit of {_MAX_ROWS} rows.")
        if row:
            rows[line] = list(row)
    return rows


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if cell.data_type == "f":
        # An array formula is an object.
        return str(getattr(cell.value, "text", cell.value))
    if cell.data_type != "n":
        return str(cell.value).strip()
    is_percentage, unit = _meaning_of_format(cell.number_format)
    if is_percentage:
        return StoredNumber(f"{100 * cell.value:.15g}%")
    return StoredNumber(f"{cell.value} {unit}" if unit else cell.value)


@functools.lru_cache
def _meaning_of_format(number_format: str) -> tuple[bool, str]:
    """Whether a format shows a hundred times the value, and any unit that it writes after it."""
    section = number_format.split(";")[0]
    codes = _LITERAL.sub("", section)
    label = "".join(quoted + escaped for quoted, escaped in _LITERAL.findall(section)).strip()
    # A last comma shows thousands, so the label is not the unit of the stored value.
    is_scaled = codes.rstrip().endswith(",")
    return "%" in codes, label if is_known_unit(label) and not is_scaled else ""
