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
    help="A parameter and its interval. For a model or a circuit, a second one gives curves of bifurcations.",
)
@click.option(
    "--doublings",
    type=click.IntRange(0, 6),
    metavar="N",
    help="How often to take up the doubled orbit at a flip.  [default: 3 for a map, else 1]",
)
@click.option(
    "--effort",
    type=NUMBER,
    default=1.0,
    help="A factor on the work allowed for cycles or true rhythms.  [default: 1]",
)
@click.option(
    "--check/--no-check",
    default=None,
    help="Follow a circuit's true rhythms, or only what its map predicts.  [default: --check]",
)
@click.option("--no-cycles", is_flag=True, help="Follow only a model's equilibria.")
@options.freeze
@options.for_maps
@options.cells
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Follow equilibria, cycles, a circuit's rhythms or a map's orbits, and locate their bifurcations."""
    options.start("branch", arguments)
