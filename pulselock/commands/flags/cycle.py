"""The flags of pulselock cycle."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    TIME,
)


@click.command("cycle")
@click.argument("subject", metavar="MODEL")
@click.option("--tune", metavar="PARAMETER", help="First set this parameter to give the --period.")
@click.option("--period", type=TIME, help="The period wanted.")
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Find a cell's rhythm: its period and Floquet multipliers."""
    options.start("cycle", arguments)
