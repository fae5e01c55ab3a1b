"""The flags of pulselock respond."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    RANGE,
)


@click.command("respond")
@click.argument("subject", metavar="MODEL")
@click.option("--strengths", type=RANGE, required=True, help="Of the pulse. Negative ones inhibit.")
@click.option("--durations", type=RANGE, required=True, help="Of the pulse.")
@click.option("--slow", metavar="STATE", help="The slow state.  [default: the slowest at rest]")
@click.option(
    "--predict/--no-predict",
    default=True,
    help="Put the slow flows' prediction beside the full model.  [default: predict]",
)
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Find a resting cell's On and Off responses to pulses of current."""
    options.start("respond", arguments)
