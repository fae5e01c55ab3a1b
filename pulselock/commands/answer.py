"""What a command found, and how that reaches the terminal, a script or a folder."""

from __future__ import annotations

import dataclasses
import shutil
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from maps import display
from pulselock.commands.command_line import command_line
from pulselock.commands.progress_bar import progress_bar
from pulselock.files.plain import json_pieces, to_json
from pulselock.files.stored import stamp
from pulselock.files.text import drafting


@dataclass(frozen=True)
class Answer:
    """`text` is for people and `data` for scripts. The rest is used only under --out.

    The first line of `text` is the answer in a sentence, which heads the report.
    `files` has a writer for each file name. `subject` describes what was studied and `record`
    holds its values. The pictures follow from the type of `result`.
    """

    text: str
    data: Mapping[str, Any]
    warnings: Sequence[str] = ()
    subject: str = ""
    record: Mapping[str, Any] = field(default_factory=dict)
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)
    result: object = None


def deliver(
    command: str, work: Callable[[Mapping[str, Any]], Answer], arguments: Mapping[str, Any]
) -> None:
    folder: Path | None = arguments.get("out")
    with progress_bar(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        with display.collecting() as tables:
            answer = work(arguments)
        raised = [str(warning.message) for warning in caught if warning.category is UserWarning]
    answer = dataclasses.replace(answer, warnings=[*dict.fromkeys(raised), *answer.warnings])
    # The answer is shown first, so that a folder that cannot be written does not lose it.
    click.echo("".join(json_pieces(answer.data)) if arguments["as_json"] else answer.text)
    width = min(shutil.get_terminal_size().columns, 100)
    for warning in answer.warnings:
        click.echo(textwrap.fill(f"warning: {warning}", width, subsequent_indent="  "), err=True)
    if folder is not None:
        given = {
            n: x for n, x in arguments.items() if n not in ("out", "as_json") and x is not None
        }
        with progress_bar():
            _save(command, answer, {"command": command, **given, **answer.record}, tables, folder)
        click.echo(f"wrote {folder / 'report.html'}", err=True)


def _save(
    command: str, answer: Answer, settings: Mapping[str, Any], tables: display.Tables, folder: Path
) -> None:
    from pulselock.report.page import write_report

    with drafting(folder) as draft:
        stored = {**stamp(), "settings": settings, **answer.data}
        with (draft / "result.json").open("w", encoding="utf-8") as file:
            file.writelines(json_pieces(stored, "\n "))
            file.write("\n")
        for name, write in answer.files.items():
            write(draft / name)
        write_report(
            draft,
            answer,
            title=f"pulselock {command} {settings['subject']}",
            tables=tables,
            command_line=command_line(answer.data.get("seed")),
            settings=to_json(settings, indent=2),
            format=settings.get("figures", "png"),
        )
