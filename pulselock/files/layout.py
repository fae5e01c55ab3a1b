"""Where a table lies in a file: what splits its cells, and which row is its header."""

from __future__ import annotations

import csv
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from maps.errors import InputError
from pulselock.files.headings import (
    CELLS,
    SECONDS,
    SWEEP_HEADINGS,
    Heading,
    is_known_unit,
    is_unit,
    unit_of,
)
from pulselock.files.numerals import MISSING, is_number, is_quantity, split_unit

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""

SAMPLE_ROWS = 300
"""The header must be among this many rows."""

BLANKS, NO_SEPARATOR = " ", "\0"
# The start of a line is enough to tell its separator.
_MAX_LINE_LENGTH = 2_000
_NOTE = re.compile(r"#\s*(\w+):\s*(.*)", re.DOTALL)
# A spreadsheet's failed cell, or a label such as #3, begins like a comment but is a value.
_NO_COMMENT = re.compile(r"#(n/a|[\w/]+[!?]|\d+)", re.IGNORECASE)
_LIKE_A_ROW = re.compile(
    r"[-+]?[0-9]|[^#]{0,2}[.,][0-9]|#[\w/]+[!?]$|[-+]?inf(inity)?$", re.IGNORECASE
)
_FORMULA = re.compile(r"=[^=\s]")
# A whole remark such as "All times are in seconds", "Spike times (ms)" or "Units: s".
_STATED_UNIT = re.compile(
    r"\W*(?:(?:all|spike|stimulus|event|burst) )*(?:times?|timestamps|(?:time )?units?)"
    r"(?: are| is| given| of time)*(?: in |\s*[:=(\[,;\t]\s*)([^\W\d]+)(?![\w/])\D*",
    re.IGNORECASE,
)
_NUMBER_AND_WORD = re.compile(r"(?<=[0-9.]) +([^\s0-9]+)(?!\S)")


@dataclass(frozen=True)
class TableLayout:
    """The `headings`, or None if there are none, and the `first` line of the rows under them."""

    headings: list[Heading] | None
    width: int
    first: int
    notes: dict[str, str]


def is_comment(cells: Sequence[str]) -> bool:
    first = cells[0].strip()
    return first.startswith("#") and not _NO_COMMENT.fullmatch(first)


def split(lines: Sequence[str], separator: str, first: int = 1) -> Iterator[Row]:
    """The rows of `lines` from the line numbered `first` on."""
    source: Iterable[str] = lines[first - 1 :]
    if separator == BLANKS:
        source = (line.replace("\t", " ").strip() for line in source)
    # A quote in a comment opens no cell.
    source = (f"{line}\n".replace('"', "") if line[:1] == "#" else f"{line}\n" for line in source)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
    line = first
    try:
        for cells in reader:
            following = first + reader.line_num
            if following > line + 1:
                _warn_of_hidden_rows(lines[line : following - 1], line, len(cells), separator)
            yield line, cells
            line = following
    except csv.Error as error:
        raise InputError(
            f"line {line}: the row cannot be split into cells ({error}). Check its quotes."
        ) from None


def _warn_of_hidden_rows(inside: Sequence[str], line: int, width: int, separator: str) -> None:
    parts = [text.split(separator) for text in inside]
    if any(len(cells) == width and any(map(is_number, cells[:-1] or cells)) for cells in parts):
        warnings.warn(
            f"A quote on line {line} makes one cell of the lines up to {line + len(inside)}. "
            "If those are rows of their own, remove it.",
            stacklevel=2,
        )


def sample_of(lines: Sequence[str], separator: str) -> list[Row]:
    """The first rows, each line split alone, so that a stray quote in a title does no harm."""
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        if line and (cells := _cells(line, separator)) and any(cells):
            rows.append((number, cells))
            if len(rows) == SAMPLE_ROWS:
                break
    return rows


def _cells(line: str, separator: str) -> list[str]:
    text = line.replace("\t", " ").strip() if separator == BLANKS else line
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [text[:_MAX_LINE_LENGTH]]
    return [cell.strip() for cell in cells]


def find_separator(lines: Sequence[str], known: Collection[str], decimal: str | None) -> str:
    """The character that sets numbers apart on the most lines."""
    sample: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        text = line[:_MAX_LINE_LENGTH]
        if re.search(r"\w", text) and text.lstrip('" ')[:1] != "#":
            if stated := re.fullmatch(r'"?sep=([^\w"])"?', text, re.IGNORECASE):
                return stated[1]
            sample.append((number, text))
            if len(sample) == SAMPLE_ROWS:
                break
    votes = Counter(dict.fromkeys(("\t", ";", "|", ",", NO_SEPARATOR, BLANKS), 0))
    pairs = []
    # The votes for blanks when each separator was first seen. Those lines may be titles.
    blanks_above: dict[str, int] = {}
    for number, text in sample:
        separators = _separators_in(text)
        for separator in separators:
            blanks_above.setdefault(separator, votes[BLANKS])
        votes.update(separators)
        if NO_SEPARATOR in separators and len(_cells(text, ",")) > 1:
            pairs.append((number, text))
    ((best, _),) = votes.most_common(1)
    if best == NO_SEPARATOR and pairs:
        return _comma_or_decimal(sample, pairs, known, decimal)
    runner_up = max(("\t", ";", "|", ","), key=votes.__getitem__)
    if best == BLANKS:
        titles = blanks_above.get(runner_up, 0)
        if votes[runner_up] > titles and votes[runner_up] + titles >= votes[BLANKS]:
            return runner_up
        return _separator_of_header(sample) or BLANKS
    # Rows of a table whose columns differ in length may end after their first cell.
    return runner_up if best == NO_SEPARATOR and votes[runner_up] > 1 else best


def _separators_in(text: str) -> list[str]:
    """Those that set a number apart on this line."""
    words = _cells(_NUMBER_AND_WORD.sub(_attach_unit, text), BLANKS)
    # Commas that stand only within numbers may be decimal marks, so they do not count.
    marks = ["\t", ";", "|"]
    if not all(is_quantity(word) for word in words if "," in word):
        marks.append(",")
    separators = [
        mark
        for mark in marks
        if mark in text and len(cells := _cells(text, mark)) > 1 and any(map(is_quantity, cells))
    ]
    if len(words) > 1 and any(map(is_quantity, words)):
        separators.append(BLANKS)
    if len(words) == 1 and is_quantity(words[0]):
        separators.append(NO_SEPARATOR)
    return separators


def _separator_of_header(sample: Sequence[tuple[int, str]]) -> str | None:
    """A separator that splits a header and every row under it alike, whatever their cells hold."""
    for separator in (";", "|", ","):
        widths = [len(_cells(text, separator)) for _, text in sample]
        others = [row for row, width in enumerate(widths) if width != widths[-1]]
        header = sample[others[-1] + 1 if others else 0][1]
        # A comma in a title has a blank after it.
        is_header = not any(map(is_quantity, _cells(header, BLANKS))) and ", " not in header
        if widths[-1] > 1 and is_header and header != sample[-1][1]:
            return separator
    return None


def _attach_unit(match: re.Match[str]) -> str:
    return match[1] if is_known_unit(match[1]) else match[0]


def with_units_attached(lines: list[str]) -> list[str]:
    """Lines that are split at blanks, with ``1 ms`` as one cell unless its unit has a heading."""
    rows = [cells for _, cells in sample_of(lines, BLANKS)]
    body = [cells for cells in rows if not is_comment(cells) and any(map(is_number, cells))]
    with_units = [cells for cells in body if any(map(is_known_unit, cells[1:]))]
    if 2 * len(with_units) <= len(body):
        return lines
    width = _most_common(map(len, with_units))
    above = rows[: rows.index(next(cells for cells in with_units if len(cells) == width))]
    if above and not any(map(is_number, above[-1])) and len(_titles(above[-1], BLANKS)) == width:
        return lines
    return [line if line[:1] == "#" else _NUMBER_AND_WORD.sub(_attach_unit, line) for line in lines]


def _comma_or_decimal(
    sample: Sequence[tuple[int, str]],
    pairs: Sequence[tuple[int, str]],
    known: Collection[str],
    decimal: str | None,
) -> str:
    """Whether a line such as 1,5 holds two numbers or one."""
    if decimal:
        return "," if decimal == "point" else NO_SEPARATOR
    line, text = pairs[0]
    above = [text for number, text in sample if number < line and not is_quantity(text.strip())]
    names = [Heading.of(cell).key for cell in _cells(above[-1], ",")] if above else []
    if any(name in known for name in names) and not (len(names) > 1 and is_unit(names[-1])):
        return "," if len(names) > 1 else NO_SEPARATOR
    if any(re.search(r",0[0-9]|,[0-9]+[eE]", text) for _, text in pairs):
        return NO_SEPARATOR
    # A comma in a title has a blank after it.
    if len(names) == 2 and all(names) and ", " not in above[-1]:
        return ","
    if split_unit(text)[1]:
        return NO_SEPARATOR
    raise InputError(
        f"line {line}: '{text.strip()[:40]}' may be two numbers, or one with a decimal comma. "
        "Give the option decimal: point for two, or comma for one."
    )


def find_layout(rows: Sequence[Row], known: Collection[str], separator: str) -> TableLayout:
    """The header is the row with the most `known` names over numbers, or else the last of text."""
    written, rows = rows, _as_bare_numbers(rows)
    body = [row for row in rows if not is_comment(row[1]) and any(map(is_number, row[1]))]
    if not body:
        extent = f" among the first {SAMPLE_ROWS}" if len(rows) == SAMPLE_ROWS else ""
        raise InputError(f"there is no row of numbers{extent}. Check that this is the right file.")
    width = _most_common(len(cells) for _, cells in reversed(body))
    titles = [_titles(cells, separator) for _, cells in written]
    header = _named_header(rows, titles, known, width, separator)
    place = 0
    if header is None:
        # The rows begin where the usual column of the first number first holds one.
        place = _most_common(_first_number(cells) for _, cells in reversed(body))
        start = rows.index(next(row for row in body if _has_number_at(row[1], place)))
        if start and _may_be_header(rows[start - 1][1], titles[start - 1], body, width, place):
            header = start - 1
    headings = None
    if header is not None:
        headings, start = _headings(rows, header, titles[header], separator)
    _warn_of_skipped_rows(written[:start], place)
    if headings is None:
        if start and separator == BLANKS:
            _warn_of_unmatched_header(rows[start - 1][0], titles[start - 1], known, width)
        width = max(len(cells) for _, cells in rows[start:] if not is_comment(cells))
    first = rows[start - 1][0] + 1 if start else 1
    notes = _notes(written[:start], separator, header)
    return TableLayout(headings, len(headings) if headings else width, first, notes)


def _as_bare_numbers(rows: Sequence[Row]) -> list[Row]:
    """The rows with a plain number for each formula, and without the units that most of a column has.

    A lone cell such as "10 Hz" above bare numbers is a title.
    """
    balance: Counter[int] = Counter()
    for _, cells in rows:
        for place, cell in enumerate(cells):
            if is_quantity(cell):
                balance[place] += 1 if split_unit(cell)[1] else -1

    def bare(place: int, cell: str) -> str:
        if _FORMULA.match(cell):
            return "0"
        return split_unit(cell)[0] if balance[place] > 0 else cell

    return [(line, [bare(*entry) for entry in enumerate(cells)]) for line, cells in rows]


def _most_common(values: Iterable[int]) -> int:
    return Counter(values).most_common(1)[0][0]


def _first_number(cells: Sequence[str]) -> int:
    return next(place for place, cell in enumerate(cells) if is_number(cell))


def _has_number_at(cells: Sequence[str], place: int) -> bool:
    return place < len(cells) and is_number(cells[place])


def _headings(
    rows: Sequence[Row], header: int, titles: list[str], separator: str
) -> tuple[list[Heading], int]:
    """The headings, with any row of units beneath them, and the index of the next row."""
    start, headings = header + 1, [Heading.of(title) for title in titles]
    units = rows[start][1] if start < len(rows) else []
    if units and all(is_unit(cell) for cell in units if cell not in ("", "-")):
        if separator == BLANKS and len(units) < len(headings):
            units = _under_measures(units, headings, rows[start][0])
        for index, (heading, unit) in enumerate(zip(headings, units, strict=False)):
            headings[index] = Heading(heading.text, heading.key, heading.unit or unit_of(unit))
        start += 1
    return headings, start


def _under_measures(units: Sequence[str], headings: Sequence[Heading], line: int) -> list[str]:
    """A row of units that blanks have closed up, spread over the columns that are no labels."""
    measures = [
        i for i, heading in enumerate(headings) if heading.key not in (*CELLS, *SWEEP_HEADINGS)
    ]
    if len(measures) != len(units):
        warnings.warn(
            f"The units on line {line} were given to the first {len(units)} column(s). If they "
            "belong to others, write - under each heading that has no unit.",
            stacklevel=2,
        )
        return list(units)
    by_column = dict(zip(measures, units, strict=True))
    return [by_column.get(index, "") for index in range(len(headings))]


def _warn_of_skipped_rows(preamble: Sequence[Row], place: int) -> None:
    """Warn of a line whose first cell, or that at the `place` of the numbers, looks like a value."""
    for line, cells in preamble:
        checked = cells[:1] if is_comment(cells) else [cells[0], *cells[place : place + 1]]
        for cell in checked:
            if _LIKE_A_ROW.match(cell) or _FORMULA.match(cell) or cell.lower() in MISSING - {""}:
                warnings.warn(
                    f"Line {line} ('{cell[:40]}') was taken as a title or heading, not as a row.",
                    stacklevel=3,
                )
                return


def _warn_of_unmatched_header(
    line: int, titles: Sequence[str], known: Collection[str], width: int
) -> None:
    if width > 1 and sum(Heading.of(title).key in known for title in titles) > 1:
        warnings.warn(
            f"Line {line} has {len(titles)} words over {width} columns, so it was not taken as "
            "their header. Give each column one word, or separate the cells by commas.",
            stacklevel=3,
        )


def _notes(preamble: Sequence[Row], separator: str, header: int | None) -> dict[str, str]:
    """The lines ``# key: value`` above the rows, and a unit of time that a remark there states."""
    joiner = "" if separator == NO_SEPARATOR else separator
    texts = [joiner.join(filter(None, cells)) for _, cells in preamble]
    notes = {note[1].lower(): note[2] for note in map(_NOTE.fullmatch, texts) if note}
    remarks = (text[:_MAX_LINE_LENGTH] for text in texts[:header])
    stated = {unit_of(remark[1]) for remark in map(_STATED_UNIT.fullmatch, remarks) if remark}
    stated &= SECONDS.keys()
    if "pulselock" in notes:
        return notes
    if "time_unit" in notes:
        notes["time_unit"] = unit_of(notes["time_unit"])
    elif len(stated) == 1:
        notes["time_unit"] = stated.pop()
    return notes


def _titles(cells: list[str], separator: str) -> list[str]:
    """A row as headings. Between blanks, a unit or a # would be a column of its own."""
    if separator != BLANKS:
        return cells
    titles: list[str] = []
    for cell in cells[1:] if cells[0] == "#" else cells:
        if titles and (cell[:1] in ("(", "[") or titles[-1].count("(") > titles[-1].count(")")):
            titles[-1] += f" {cell}"
        else:
            titles.append(cell)
    return titles


def _named_header(
    rows: Sequence[Row],
    titles: Sequence[list[str]],
    known: Collection[str],
    width: int,
    separator: str,
) -> int | None:
    """The index of the first row with the most `known` names, by preference over numbers."""
    ranks = []
    for index, (_, cells) in enumerate(rows):
        if _NOTE.match(" ".join(cells[:2])) or (
            separator == BLANKS and len(titles[index]) != width
        ):
            continue
        places = [
            place
            for place, title in enumerate(titles[index])
            if not is_number(title) and Heading.of(title).key in known
        ]
        if not places:
            continue
        below = (row for _, row in rows[index + 1 :] if not is_comment(row))
        under = next((row for row in below if not all(map(is_unit, filter(None, row)))), [])
        over_numbers = any(_has_number_at(under, place) for place in places)
        if over_numbers or not any(map(is_number, cells)):
            ranks.append((over_numbers, len(places), -index))
    return -max(ranks)[2] if ranks else None


def _may_be_header(
    cells: list[str], titles: list[str], body: Sequence[Row], width: int, place: int
) -> bool:
    if is_comment(cells):
        return False
    # A spreadsheet pads a title with empty cells.
    filled = max(sum(map(bool, row)) for _, row in body)
    return len(titles) >= width and (
        sum(map(bool, titles)) > 1 or (filled == 1 and any(titles[place : place + 1]))
    )
