"""The flags of pulselock map."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options


@click.command("map")
@click.argument("subject", metavar="FILE.ode|CIRCUIT")
@click.option(
    "--starts",
    type=click.IntRange(1, 1_000_000),
    default=200,
    metavar="N",
    help="Starts of the search, at first.  [default: 200]",
)
@options.for_maps
@options.named_set
@options.for_all
def command(**arguments: Any) -> None:
    """Find every fixed point and periodic orbit of a map."""
    options.start("map", arguments)
