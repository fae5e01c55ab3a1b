"""The flags of pulselock cable."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    NUMBER,
    TIME,
)


@click.command("cable")
@click.argument("subject", metavar="MODEL")
@click.option(
    "--nodes", type=click.IntRange(3), required=True, metavar="N", help="Along the cable."
)
@click.option("--spacing", type=NUMBER, required=True, metavar="DX", help="Between two nodes.")
@click.option(
    "--diffusion",
    type=NUMBER,
    required=True,
    metavar="D",
    help="The voltage's rate gains D times its second derivative in space.",
)
@click.option("--until", type=TIME, required=True, help="The time at which the run ends.")
@click.option("--strength", type=NUMBER, help="Of a pulse of current at the centre.")
@click.option("--duration", type=TIME, help="Of that pulse.")
@click.option("--width", type=NUMBER, metavar="NODES", help="Of that pulse.  [default: 7]")
@click.option("--start", type=TIME, help="Of that pulse.  [default: 0]")
@click.option(
    "--stencil", type=click.Choice(["3", "5"]), default="3", help="Points in space.  [default: 3]"
)
@click.option(
    "--scheme",
    type=click.Choice(["explicit", "splitting"]),
    default="explicit",
    help="Splitting allows long steps on a fine grid.  [default: explicit]",
)
@click.option("--step", type=TIME, help="In time.  [default: 0.01, or less if need be]")
@click.option(
    "--check/--no-check",
    default=None,
    help="Repeat the run on other grids, and warn if the outcome changes.  [default: if quick]",
)
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Run a cable of cells with sealed ends, each from the model's initial values."""
    source = click.get_current_context().get_parameter_source("tolerance")
    if source is not click.core.ParameterSource.DEFAULT:
        click.echo("warning: a cable takes fixed steps, so --step sets its accuracy.", err=True)
    options.start("cable", arguments)
