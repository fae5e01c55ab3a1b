"""How an answer reaches the terminal, a script or a folder."""

from __future__ import annotations

import dataclasses
import shutil
import textwrap
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from maps import display
from pulselock.answers.answer import Answer, Arguments, settings_among
from pulselock.commands.command_line import command_line
from pulselock.commands.progress_bar import progress_bar
from pulselock.files.plain import json_pieces, to_json
from pulselock.files.stored import stamp
from pulselock.files.text import drafting

_MAX_WIDTH = 100


def deliver(command: str, work: Callable[[Arguments], Answer], arguments: Arguments) -> None:
    with progress_bar(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        answer = work(arguments)
        raised = [str(warning.message) for warning in caught if warning.category is UserWarning]
    answer = dataclasses.replace(answer, warnings=[*dict.fromkeys(raised), *answer.warnings])
    # The answer is shown first, so that a folder that cannot be written does not lose it.
    if arguments["as_json"]:
        click.echo("".join(json_pieces(answer.data)))
    else:
        click.echo(display.as_text(answer.blocks))
    width = min(shutil.get_terminal_size().columns, _MAX_WIDTH)
    for warning in answer.warnings:
        click.echo(textwrap.fill(f"warning: {warning}", width, subsequent_indent="  "), err=True)
    folder: Path | None = arguments.get("out")
    if folder is not None:
        settings = {"command": command, **settings_among(arguments), **answer.subject.values}
        with progress_bar():
            _save(command, answer, settings, folder)
        click.echo(f"wrote {folder / 'report.html'}", err=True)


def _save(command: str, answer: Answer, settings: Mapping[str, Any], folder: Path) -> None:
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
            command_line=command_line(answer.data.get("seed")),
            settings=to_json(settings, indent=2),
            format=settings.get("figures", "png"),
        )
