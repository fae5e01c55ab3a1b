"""The flags of pulselock show."""

from __future__ import annotations

from typing import Any

import click

from pulselock.commands import options


@click.command("show")
@click.argument("name", required=False)
@click.option("--ode", is_flag=True, help="Print a model as an XPPAUT file.")
@options.named_set
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of text.")
def command(**arguments: Any) -> None:
    """List the built-in models and circuits, or print one, or what a file says."""
    options.start("show", arguments)
