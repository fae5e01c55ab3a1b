"""The flags of pulselock bursts."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    TIME,
)


@click.command("bursts")
@click.argument("subject", metavar="SPIKES")
@click.option("--burst-gap", type=TIME, help="Spikes at most this far apart form one burst.")
@click.option(
    "--versus", metavar="FILE", help="A second train, to find its lag.  [default: SPIKES]"
)
@options.train_selection("versus-", "the second train", "its spikes")
@options.for_recordings
def command(**arguments: Any) -> None:
    """Find the bursts in a recording, with their duty cycle and lag.

    SPIKES has the times of spikes, a sampled trace, or the starts and ends of bursts. It is a
    table in text or .xlsx, an ABF file or an NWB file.
    """
    options.start("bursts", arguments)
