"""The flags of pulselock pattern."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    NAMED_RANGE,
    NAMED_VALUE,
    TIME,
)


@click.command("pattern")
@click.argument("subject", metavar="MODEL")
@click.option("--until", type=TIME, required=True, help="The time at which each run ends.")
@click.option("--transient", type=TIME, help="The time that is left out.  [default: a third]")
@click.option(
    "--marker", type=NAMED_VALUE, metavar="NAME=X", help="A slow cycle begins at this rise."
)
@click.option(
    "--partners",
    metavar="A=B",
    multiple=True,
    help="Two cells' matching states, as in v_1=v_2. Repeatable.",
)
@click.option(
    "--vary", type=NAMED_RANGE, multiple=True, help="Map the patterns over one or two parameters."
)
@options.freeze
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Classify the firing: rest, tonic, bursting, mixed and more."""
    options.start("pattern", arguments)
