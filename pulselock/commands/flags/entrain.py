"""The flags of pulselock entrain."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    NUMBER,
    RANGE,
    TIME,
)


@click.command("entrain")
@click.argument("subject", metavar="MODEL|TABLE")
@click.option("--frequencies", type=RANGE, required=True, help="In cycles for each unit of time.")
@click.option(
    "--sine", type=RANGE, metavar="AMPLITUDE", help="Of a current. A RANGE gives tongues."
)
@click.option("--strengths", type=RANGE, help="Instead of --sine: of one pulse in each cycle.")
@click.option("--duration", type=TIME, help="Make the pulse square.")
@click.option("--decay", type=TIME, help="Make the pulse exponential.")
@click.option("--rise", type=TIME, help="With --decay: make it a double exponential.")
@click.option("--reversal", type=NUMBER, metavar="E", help="Make the pulse a conductance.")
@click.option(
    "--cycles",
    type=click.IntRange(30),
    default=300,
    metavar="N",
    help="Of the cell, in each run.  [default: 300]",
)
@click.option("--period", type=TIME, help="The free period of a table's cell.")
@click.option(
    "--sign", type=click.Choice(["advance", "delay"]), help="What is positive in a table."
)
@click.option("--column", metavar="NAME", help="The table's column of the PRC.")
@click.option("--sheet", metavar="NAME", help="The table's .xlsx sheet.")
@click.option(
    "--where",
    metavar="COLUMN=VALUE",
    multiple=True,
    callback=options.conditions,
    help="Use only these rows of a table. Repeatable.",
)
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Drive a cell with a sine or a train of pulses.

    A TABLE is an infinitesimal PRC, in cycles gained for each unit of charge.
    """
    options.start("entrain", arguments)
