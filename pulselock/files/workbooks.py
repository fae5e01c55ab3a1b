"""The rows of one sheet of an .xlsx workbook, as text for the table reader."""

from __future__ import annotations

import contextlib
import io
import zipfile
from typing import Any

from maps.errors import InputError, require_known
from pulselock.files.extras import library
from pulselock.files.layout import Row
from pulselock.files.numerals import is_number
from pulselock.files.text import MAX_BYTES, PathLike, read_bytes

# Excel's own limit.
_MAX_ROWS = 2**20


def read_sheet(path: PathLike, sheet: str | int | None) -> list[Row]:
    """The rows that hold anything. `sheet` is a name, or a position counted from 1."""
    with library("openpyxl", path, "an .xlsx workbook") as openpyxl:
        raw = read_bytes(path)
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
                raise InputError(f"unpacks to more than the limit of {MAX_BYTES // 2**20} MiB.")

        def rows(*, computed: bool) -> dict[int, list[str]]:
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
            with contextlib.closing(book):
                return _rows(_choose(book, sheet))

        written = rows(computed=False)
        if any(cell.startswith("=") for cells in written.values() for cell in cells):
            results = rows(computed=True)
            for line, cells in written.items():
                # A formula that was never computed stays as it is, and is refused as a number.
                cells[: len(results.get(line, ()))] = [
                    result or cell
                    for cell, result in zip(cells, results.get(line, ()), strict=False)
                ]
    width = max(map(len, written.values()), default=0)
    return [(line, cells + [""] * min(width - len(cells), 256)) for line, cells in written.items()]


def _choose(book: Any, sheet: str | int | None) -> Any:
    sheets = {page.title: page for page in book.worksheets}
    for page in sheets.values():
        # Some programs state a wrong size, which would cut rows off.
        page.reset_dimensions()
    if sheet is None:
        used = [
            title
            for title, page in sheets.items()
            if any(is_number(str(cell)) for row in page.values for cell in row)
        ]
        if len(used) > 1:
            raise InputError(
                f"it has numbers on the sheets {', '.join(used[:12])}. Pick one with the option sheet."
            )
        sheet = [*used, *sheets][0]
    positions = {str(position): title for position, title in enumerate(sheets, 1)}
    title = sheet if sheet in sheets else positions.get(str(sheet), str(sheet))
    require_known("sheet", [str(title)], sheets)
    return sheets[title]


def _rows(page: Any) -> dict[int, list[str]]:
    rows = {}
    for line, row in enumerate(page.iter_rows(), 1):
        if line > _MAX_ROWS:
            raise InputError(f"the sheet has more than the limit of {_MAX_ROWS} rows.")
        if any(cells := [_text(cell) for cell in row]):
            rows[line] = cells
    return rows


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if cell.data_type == "n" and "%" in cell.number_format:
        return f"{100 * cell.value:.15g}%"
    return str(cell.value).strip()
