"""The flags of pulselock lock."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options


@click.command("lock")
@click.argument("subject", metavar="CIRCUIT|MODEL")
@click.option(
    "--rhythm",
    metavar="FORM",
    help="Ask only about this one, as in a large network: synchrony, splay, wave, wave:TURNS, "
    "clusters:COUNT, clusters:60,40 or 'A B | C D'.",
)
@click.option(
    "--starts",
    type=click.IntRange(1, 100_000),
    default=200,
    metavar="N",
    help="Of the map and of the circuit.  [default: 200, and as many as it takes]",
)
@click.option(
    "--max-spikes",
    "--most-spikes",
    "most_spikes",  # Its name among the stored settings.
    type=click.IntRange(1, 200),
    default=12,
    metavar="N",
    help="Or bursts, of one cell in a period.  [default: 12 in the map, else 32]",
)
@options.sensitivity
@options.for_networks
@options.for_pairs
@options.for_all
def command(**arguments: Any) -> None:
    """Find the rhythms of a circuit, and set the predicted ones beside them."""
    source = click.get_current_context().get_parameter_source("starts")
    arguments["starts_chosen"] = None if source is click.core.ParameterSource.DEFAULT else True
    source = click.get_current_context().get_parameter_source("most_spikes")
    if source is not click.core.ParameterSource.DEFAULT:
        arguments["max_spikes_chosen"] = True
    if arguments["rhythm"] is None:
        del arguments["rhythm"]  # Stored settings have no entry for it then.
    options.start("lock", arguments)
