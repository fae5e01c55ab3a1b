"""The flags of pulselock branch."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    NAMED_INTERVAL,
    NUMBER,
)


@click.command("branch")
@click.argument("subject", metavar="MODEL|CIRCUIT")
@click.option(
    "--vary",
    type=NAMED_INTERVAL,
    multiple=True,
    required=True,
    help="A parameter and its interval. For a model, a second one gives curves of bifurcations.",
)
@click.option(
    "--doublings",
    type=click.IntRange(0, 6),
    metavar="N",
    help="How often to take up the doubled orbit at a flip.  [default: 3 for a map, else 1]",
)
@click.option("--effort", type=NUMBER, default=1.0, help="For a model's cycles.  [default: 1]")
@click.option("--no-cycles", is_flag=True, help="Follow only a model's equilibria.")
@options.freeze
@options.for_maps
@options.cells
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Follow equilibria, cycles or a map's orbits, and locate their bifurcations."""
    options.start("branch", arguments)
