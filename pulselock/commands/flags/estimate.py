"""The flags of pulselock estimate."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    NUMBER,
    TIME,
)


@click.command("estimate")
@click.argument("subject", metavar="SPIKES")
@click.option("--stimuli", metavar="FILE", help="The times of single stimuli.")
@click.option(
    "--current", metavar="FILE", help="Instead of --stimuli: a sampled, continuous input."
)
@click.option("--period", type=TIME, help="The free period.  [default: followed as it drifts]")
@click.option("--burst-gap", type=TIME, help="Spikes this close form a burst; gives the BRC too.")
@click.option("--strength", type=NUMBER, help="That of the stimuli, as a label.  [default: 1]")
@click.option("--latency", type=TIME, help="The least time a stimulus takes to fire the cell.")
@click.option("--by", metavar="COLUMN", help="What numbers the sweeps.  [default: sweep or trial]")
@options.train_selection("stimulus-", "the input's file", "the stimuli")
@click.option(
    "--stimulus-height",
    type=NUMBER,
    help="With --stimulus-threshold: use only the pulses of this height over the baseline.",
)
@options.for_recordings
def command(**arguments: Any) -> None:
    """Estimate a phase response from a recording.

    SPIKES has the times of spikes or of bursts, or a sampled trace. It is a table in text or
    .xlsx, an ABF file or an NWB file. An advance is positive.
    """
    options.start("estimate", arguments)
