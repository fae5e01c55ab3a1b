"""How an answer reaches the terminal, a script or a folder."""

from __future__ import annotations

import dataclasses
import shutil
import textwrap
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from maps import display
from maps.cores import limited_to, workers_or_all
from maps.errors import InputError
from pulselock.answers.answer import Answer, Arguments, settings_among
from pulselock.commands.command_line import command_line
from pulselock.commands.progress_bar import progress_bar
from pulselock.files.folders import drafting, reserved
from pulselock.files.plain import json_pieces, to_json
from pulselock.files.stored import stamp

_MAX_WIDTH = 100


def deliver(command: str, work: Callable[[Arguments], Answer], arguments: Arguments) -> None:
    folder: Path | None = arguments.get("out")
    with ExitStack() as stack:
        stack.enter_context(limited_to(workers_or_all(arguments.get("workers"))))
        with progress_bar(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            if folder is not None:
                stack.enter_context(reserved(folder, ("result.json", "report.html")))
            answer = work(arguments)
            raised = [str(warning.message) for warning in caught if warning.category is UserWarning]
        answer = dataclasses.replace(answer, warnings=[*dict.fromkeys(raised), *answer.warnings])
        # Neither a folder nor a terminal that fails may keep the answer from the other.
        failure = _show(answer, arguments["as_json"])
        if folder is not None:
            settings = {"command": command, **settings_among(arguments), **answer.subject.values}
            with progress_bar():
                _save(command, answer, settings, folder)
            click.echo(f"wrote {folder / 'report.html'}", err=True)
    if isinstance(failure, BrokenPipeError):
        raise failure  # The reader has seen enough, and click ends the program quietly.
    if failure is not None:
        raise InputError(f"cannot print the answer: {failure.strerror}. Send it somewhere else.")


def _show(answer: Answer, as_json: bool) -> OSError | None:
    """Print the answer and its warnings. Returns the error if they cannot be printed."""
    width = min(shutil.get_terminal_size().columns, _MAX_WIDTH)
    try:
        click.echo("".join(json_pieces(answer.data)) if as_json else display.as_text(answer.blocks))
        for warning in answer.warnings:
            text = textwrap.fill(f"warning: {warning}", width, subsequent_indent="  ")
            click.echo(text, err=True)
    except OSError as error:
        return error
    return None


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
