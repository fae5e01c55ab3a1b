"""The flags of pulselock multifractal."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    RANGE,
)


@click.command("multifractal")
@click.argument("subject", metavar="SERIES")
@click.option(
    "--order",
    type=click.IntRange(0, 10),
    default=1,
    metavar="M",
    help="Of the trend in each piece.  [default: 1]",
)
@click.option(
    "--scales", type=RANGE, help="Lengths of the pieces, rounded.  [default: 16,32,64,128,256]"
)
@click.option("--q", type=RANGE, help="The moments.  [default: -5:5:21]")
@click.option("--both-ends", is_flag=True, help="Also cut the pieces from the far end.")
@click.option("--spikes", is_flag=True, help="The file has times; analyse their intervals.")
@click.option("--column", metavar="NAME", help="That of the series, by name or position.")
@click.option(
    "--where",
    metavar="COLUMN=VALUE",
    multiple=True,
    callback=options.conditions,
    help="Use only these rows. Repeatable.",
)
@click.option("--sheet", metavar="NAME", help="The .xlsx sheet.")
@options.for_data_files
def command(**arguments: Any) -> None:
    """Find the multifractal spectrum of a series.

    SERIES is a table in text or .xlsx, with values such as the intervals between spikes. A column
    named like spike_time is taken as times, and its intervals are analysed.
    """
    options.start("multifractal", arguments)
