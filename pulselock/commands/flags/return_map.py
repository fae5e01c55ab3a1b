"""The flags of pulselock return-map."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    NAMED_RANGE,
    NAMED_VALUE,
)


@click.command("return-map")
@click.argument("subject", metavar="MODEL")
@click.option(
    "--over",
    type=NAMED_RANGE,
    multiple=True,
    required=True,
    metavar="STATE=RANGE",
    help="A slow state and its values. Give it twice for a pair of cells.",
)
@click.option(
    "--section",
    type=NAMED_VALUE,
    metavar="NAME=X",
    help="Where this state rises through X.  [default: the voltage's trough]",
)
@click.option("--acting", is_flag=True, help="Let the slow state act during the return.")
@options.freeze
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Map a slow state from spike to spike, and tell bursting from spiking."""
    options.start("return_map", arguments)
