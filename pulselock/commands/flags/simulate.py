"""The flags of pulselock simulate."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    TIME,
)


@click.command("simulate")
@click.argument("subject", metavar="MODEL|CIRCUIT")
@click.option("--until", type=TIME, required=True, help="The time at which the run ends.")
@click.option(
    "--samples", type=click.IntRange(2), metavar="N", help="Points in each trace under --out."
)
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Run a cell or a circuit from its initial values."""
    options.start("simulate", arguments)
