"""What a command has to say, before it is printed or saved."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from maps.display import Block, Verbatim
from maps.results import Columns
from pulselock.files.stored import stamp
from pulselock.files.tables import write_table

Arguments = Mapping[str, Any]
"""The values of a command's flags, by name."""

Writer = Callable[[Path], object]


@dataclass(frozen=True)
class Subject:
    """What was studied: `blocks` for the report, and the `values` that are stored with a result."""

    blocks: Sequence[Block] = ()
    values: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def of_text(text: str, values: Mapping[str, Any] | None = None) -> Subject:
        return Subject([Verbatim(text)], values or {})


@dataclass(frozen=True)
class Answer:
    """`blocks` are for people and `data` for scripts. The first block is the answer in a sentence.

    The last three fields serve only --out. `files` has a writer for each file name, and the
    figures follow from the type of `result`.
    """

    blocks: Sequence[Block]
    data: Mapping[str, Any]
    warnings: Sequence[str] = ()
    subject: Subject = field(default_factory=Subject)
    files: Mapping[str, Writer] = field(default_factory=dict)
    result: object = None


def csv_file(columns: Callable[[], Columns], **notes: object) -> Writer:
    """The `columns` are computed only if the file is written. The `notes` stand above them."""
    return lambda path: write_table(path, columns(), {**stamp(), **notes})


def picked(arguments: Arguments, *names: str) -> dict[str, Any]:
    return {name: arguments[name] for name in names}


def specified(arguments: Arguments, *names: str) -> dict[str, Any]:
    """Those of the named flags that have a value."""
    return {name: arguments[name] for name in names if arguments[name] is not None}


def settings_among(arguments: Arguments) -> dict[str, Any]:
    """The flags that are stored with a result."""
    return specified(arguments, *(name for name in arguments if name not in ("out", "as_json")))
