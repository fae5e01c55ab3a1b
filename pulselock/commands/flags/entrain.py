"""The flags of pulselock entrain."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    RANGE,
    TIME,
)

_UNITS = "cycles, percent, degrees, radians or time"


def _columns(context: click.Context, flag: click.Parameter, text: str | None) -> Any:
    """Brackets and quotes are allowed, since errors show the forms that a circuit file takes."""
    if text is None:
        return None
    text = text.strip()
    is_bracketed = text.startswith("[") and text.endswith("]")
    parts = [part.strip() for part in (text[1:-1] if is_bracketed else text).split(",")]
    if "=" not in text:
        return parts
    headings = options.conditions(context, flag, tuple(parts))
    return {role: heading.strip(" \"'") for role, heading in headings.items()}


@click.command("entrain")
@click.argument("subject", metavar="MODEL|TABLE")
@click.option("--frequencies", type=RANGE, required=True, help="In cycles for each unit of time.")
@click.option(
    "--sine", type=RANGE, metavar="AMPLITUDE", help="Of a current. A RANGE gives tongues."
)
@click.option("--strengths", type=RANGE, help="Instead of --sine: of one pulse in each cycle.")
@click.option("--duration", type=TIME, help="Make the pulse square.")
@options.pulse_decay
@options.pulse_target
@click.option(
    "--cycles",
    type=click.IntRange(30),
    default=300,
    metavar="N",
    help="Of the cell, in each run.  [default: 300]",
)
@click.option("--period", type=TIME, help="The free period of a table's cell.")
@click.option(
    "--sign", type=click.Choice(["advance", "delay"]), help="What is positive in a table."
)
@click.option("--column", metavar="NAME", help="The table's column of the PRC.")
@click.option(
    "--columns",
    metavar="NAMES",
    callback=_columns,
    help="A name for each column of a table, or ROLE=HEADING for some, with commas between.",
)
@click.option("--phase-unit", metavar="UNIT", help=f"That of a table's phase: {_UNITS}.")
@click.option("--response-unit", metavar="UNIT", help=f"That of a table's PRC: {_UNITS}.")
@click.option(
    "--time-unit",
    type=click.Choice(["us", "ms", "s", "min", "h"]),
    help="For a table, that of all times given and printed.  [default: the table's]",
)
@click.option(
    "--infinitesimal",
    is_flag=True,
    default=None,
    help="Take a table as for each unit of charge, whatever it says.",
)
@click.option(
    "--smooth/--no-smooth", default=None, help="Smooth a table.  [default: if it is noisy]"
)
@click.option(
    "--decimal", type=click.Choice(["point", "comma"]), help="Where a table leaves it unclear."
)
@click.option("--sheet", metavar="NAME", help="The table's .xlsx sheet.")
@click.option(
    "--where",
    metavar="COLUMN=VALUE",
    multiple=True,
    callback=options.conditions,
    help="Use only these rows of a table. Repeatable.",
)
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Drive a cell with a sine or a train of pulses.

    A TABLE is an infinitesimal PRC, in cycles gained for each unit of charge, unless it shows that
    it holds the responses to whole pulses. Such a table takes --strengths.
    """
    options.start("entrain", arguments)
