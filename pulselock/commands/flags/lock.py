"""The flags of pulselock lock."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options


@click.command("lock")
@click.argument("subject", metavar="CIRCUIT|MODEL")
@click.option(
    "--starts",
    type=click.IntRange(1, 100_000),
    default=200,
    metavar="N",
    help="Random starts of the map, or without one of the circuit.  [default: 200, or up to 16]",
)
@click.option(
    "--max-spikes",
    "--most-spikes",
    "most_spikes",  # Its name among the stored settings.
    type=click.IntRange(1, 200),
    default=12,
    metavar="N",
    help="Of one cell in a period.  [default: 12]",
)
@options.for_networks
@options.for_pairs
@options.for_all
def command(**arguments: Any) -> None:
    """Predict the rhythms of a circuit, and check each."""
    source = click.get_current_context().get_parameter_source("starts")
    arguments["starts_chosen"] = None if source is click.core.ParameterSource.DEFAULT else True
    options.start("lock", arguments)
