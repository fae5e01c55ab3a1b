"""The flags of pulselock prc."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    NUMBER,
    PAIR,
    RANGE,
)


@click.command("prc")
@click.argument("subject", metavar="MODEL|CIRCUIT")
@click.option("--phases", type=RANGE, default="0:1:51", show_default=True, help="In cycles.")
@click.option("--strengths", type=RANGE, help="Voltage jumps, currents or conductances.")
@click.option("--adjoint", is_flag=True, help="Instead of --strengths: the infinitesimal PRC.")
@click.option("--duration", type=RANGE, metavar="T|RANGE", help="Make the pulse square.")
@options.pulse_decay
@click.option("--kinetic", type=PAIR, help="With --duration: rise during it, and decay after.")
@options.pulse_target
@click.option(
    "--refine", type=NUMBER, metavar="ERROR", help="Add points until interpolation is this good."
)
@options.for_circuit_responses
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Measure phase and burst responses to one pulse.

    An advance is positive. With no shape given, the pulse is an instant jump of the voltage. For a
    circuit, the response is the lasting shift of its whole rhythm.
    """
    if not (arguments["adjoint"] or arguments["strengths"]):
        raise click.UsageError("Give --strengths, or --adjoint.")
    options.start("adjoint" if arguments["adjoint"] else "prc", arguments)
