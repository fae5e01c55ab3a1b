"""The flags of pulselock fit."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import NAMED_INTERVAL, NAMED_TEXT, NAMED_VALUE, NUMBER


@click.command("fit")
@click.argument("subject", metavar="CIRCUIT|MODEL")
@click.option(
    "--free",
    type=NAMED_INTERVAL,
    multiple=True,
    required=True,
    help="A parameter that may change, and its bounds. Repeatable.",
)
@click.option(
    "--target",
    type=NAMED_VALUE,
    multiple=True,
    help="As in period=900, lag.B=0.4 or duty.A=0.3. Repeatable.",
)
@click.option(
    "--recorded",
    type=NAMED_TEXT,
    multiple=True,
    metavar="CELL=FILE",
    help="Take targets from this cell's spike or burst times. Repeatable.",
)
@click.option(
    "--column",
    type=NAMED_TEXT,
    multiple=True,
    metavar="CELL=NAME",
    help="The column of that cell's file.",
)
@click.option(
    "--where",
    type=NAMED_TEXT,
    multiple=True,
    metavar="CELL=COLUMN=VALUE",
    help="Use only these rows of it. Repeatable.",
)
@click.option(
    "--time-unit",
    type=click.Choice(["us", "ms", "s", "min", "h"]),
    help="That of the circuit, to which recorded times are converted, if its models state none.",
)
@click.option(
    "--accuracy",
    type=NUMBER,
    default=1e-3,
    show_default=True,
    help="The misfit that counts as reached, in cycles.",
)
@options.for_networks
@options.for_all
def command(**arguments: Any) -> None:
    """Find values of a circuit's parameters that give a wanted stable rhythm."""
    options.start("fit", arguments)
