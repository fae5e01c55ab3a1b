"""The flags of pulselock sweep."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options
from pulselock.commands.options import (
    NAMED_RANGE,
)


@click.command("sweep")
@click.argument("subject", metavar="CIRCUIT|MODEL")
@click.option(
    "--vary",
    type=NAMED_RANGE,
    multiple=True,
    required=True,
    help="A parameter and its values, as in A.i_app=41:44:20. Repeat it for a grid.",
)
@click.option(
    "--check/--no-check",
    default=None,
    help="Find the true rhythms, or only what the map predicts.  [default: --check]",
)
@click.option(
    "--run", metavar="COMMAND", help='Another command for each point, as in "prc --adjoint".'
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@options.for_pairs
@options.cells
@options.for_models
@options.for_all
def command(**arguments: Any) -> None:
    """Find a circuit's locked states, or a model's cycle, over a grid of parameters.

    With --out each point is saved when it is done, and the same command resumes the sweep.
    """
    options.start("sweep", arguments)
