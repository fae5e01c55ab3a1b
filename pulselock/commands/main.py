"""The commands and their flags. Their work is imported only when one runs."""

from __future__ import annotations

import gc
import os
import sys
from typing import Any

import click

from pulselock import __version__
from pulselock.commands import (
    bursting_flags,
    input_flags,
    interruption,
    options,
    recording_flags,
    tissue_flags,
)
from pulselock.commands.options import NAMED_INTERVAL, NAMED_RANGE, NUMBER, PAIR, RANGE, TIME


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="pulselock")
def cli() -> None:
    """Predict which rhythms a small circuit locks into, and check them in the full equations.

    Start with `pulselock lock morris-lecar-pair`. `pulselock show` lists the built-ins.
    A RANGE is START:STOP:COUNT, with both ends included, or a list with commas.
    """


@cli.command()
@click.argument("name", required=False)
@click.option("--ode", is_flag=True, help="Print a model as an XPPAUT file.")
@options.named_set
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of text.")
def show(**arguments: Any) -> None:
    """List the built-in models and circuits, or print one, or what a file says."""
    options.start("show", arguments)


@cli.command()
@click.argument("subject", metavar="MODEL|CIRCUIT")
@click.option("--until", type=TIME, required=True, help="The time at which the run ends.")
@click.option(
    "--samples", type=click.IntRange(2), metavar="N", help="Points in each trace under --out."
)
@options.for_models
@options.for_all
def simulate(**arguments: Any) -> None:
    """Run a cell or a circuit from its initial values."""
    options.start("simulate", arguments)


@cli.command()
@click.argument("subject", metavar="MODEL")
@click.option("--tune", metavar="PARAMETER", help="First set this parameter to give the --period.")
@click.option("--period", type=TIME, help="The period wanted.")
@options.for_models
@options.for_all
def cycle(**arguments: Any) -> None:
    """Find a cell's rhythm: its period and Floquet multipliers."""
    options.start("cycle", arguments)


@cli.command()
@click.argument("subject", metavar="MODEL")
@click.option("--phases", type=RANGE, default="0:1:51", show_default=True, help="In cycles.")
@click.option("--strengths", type=RANGE, help="Voltage jumps, currents or conductances.")
@click.option("--adjoint", is_flag=True, help="Instead of --strengths: the infinitesimal PRC.")
@click.option("--duration", type=RANGE, metavar="T|RANGE", help="Make the pulse square.")
@click.option("--decay", type=TIME, help="Make the pulse exponential.")
@click.option("--rise", type=TIME, help="With --decay: make it a double exponential.")
@click.option("--kinetic", type=PAIR, help="With --duration: rise during it, and decay after.")
@click.option("--reversal", type=NUMBER, metavar="E", help="Make the pulse a conductance.")
@click.option(
    "--refine", type=NUMBER, metavar="ERROR", help="Add points until interpolation is this good."
)
@options.for_models
@options.for_all
def prc(**arguments: Any) -> None:
    """Measure phase and burst responses to one pulse.

    An advance is positive. With no shape given, the pulse is an instant jump of the voltage.
    """
    if not (arguments["adjoint"] or arguments["strengths"]):
        raise click.UsageError("Give --strengths, or --adjoint.")
    options.start("adjoint" if arguments["adjoint"] else "prc", arguments, "prc")


@cli.command()
@click.argument("subject", metavar="CIRCUIT")
@click.option(
    "--starts",
    type=click.IntRange(1, 100_000),
    default=200,
    metavar="N",
    help="Random starts of the map.  [default: 200]",
)
@click.option(
    "--max-spikes",
    "--most-spikes",
    type=click.IntRange(1, 200),
    default=12,
    metavar="N",
    help="Of one cell in a period.  [default: 12]",
)
@options.for_pairs
@options.for_all
def lock(**arguments: Any) -> None:
    """Predict the rhythms of a circuit, and check each."""
    options.start("lock", arguments)


@cli.command()
@click.argument("subject", metavar="CIRCUIT|MODEL")
@click.option(
    "--vary",
    type=NAMED_RANGE,
    multiple=True,
    required=True,
    help="A parameter and its values, as in A.i_app=41:44:20. Repeat it for a grid.",
)
@click.option("--check", is_flag=True, help="Also find each state in the full circuit. Slow.")
@click.option(
    "--run", metavar="COMMAND", help='Another command for each point, as in "prc --adjoint".'
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@options.for_pairs
@options.for_models
@options.for_all
def sweep(**arguments: Any) -> None:
    """Find a circuit's locked states, or a model's cycle, over a grid of parameters.

    With --out each point is saved when it is done, and the same command resumes the sweep.
    """
    options.start("sweep", arguments)


@cli.command("map")
@click.argument("subject", metavar="FILE.ode|CIRCUIT")
@click.option(
    "--starts",
    type=click.IntRange(1, 1_000_000),
    default=200,
    metavar="N",
    help="Starts of the search, at first.  [default: 200]",
)
@options.for_maps
@options.named_set
@options.for_all
def orbits(**arguments: Any) -> None:
    """Find every fixed point and periodic orbit of a map."""
    options.start("map", arguments)


@cli.command()
@click.argument("subject", metavar="MODEL|CIRCUIT")
@click.option(
    "--vary",
    type=NAMED_INTERVAL,
    multiple=True,
    required=True,
    help="A parameter and its interval. For a model, a second one gives curves of bifurcations.",
)
@click.option(
    "--doublings",
    type=click.IntRange(0, 6),
    metavar="N",
    help="How often to take up the doubled orbit at a flip.  [default: 3 for a map, else 1]",
)
@click.option("--effort", type=NUMBER, default=1.0, help="For a model's cycles.  [default: 1]")
@click.option("--no-cycles", is_flag=True, help="Follow only a model's equilibria.")
@options.freeze
@options.for_maps
@options.for_models
@options.for_all
def branch(**arguments: Any) -> None:
    """Follow equilibria, cycles or a map's orbits, and locate their bifurcations."""
    options.start("branch", arguments)


@cli.command()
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
    callback=recording_flags.conditions,
    help="Use only these rows of a table. Repeatable.",
)
@options.for_models
@options.for_all
def entrain(**arguments: Any) -> None:
    """Drive a cell with a sine or a train of pulses.

    A TABLE is an infinitesimal PRC, in cycles gained for each unit of charge.
    """
    options.start("entrain", arguments)


for command in (
    *bursting_flags.COMMANDS,
    *input_flags.COMMANDS,
    *recording_flags.COMMANDS,
    *tissue_flags.COMMANDS,
):
    cli.add_command(command)


def _fail(status: int, message: str) -> int:
    click.echo(f"error: {message}", err=True)
    return status


def run(arguments: list[str] | None = None) -> int:
    """Exit status 0 is an answer, 2 bad input and 1 a computation without an answer."""
    try:
        cli.main(arguments, prog_name="pulselock", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        return 2
    except click.Abort:
        return _fail(interruption.STATUS, "interrupted.")
    except MemoryError:
        return _fail(1, "out of memory. Ask for fewer points or a shorter run.")
    except Exception as error:
        from maps.errors import InputError, PulselockError

        if isinstance(error, PulselockError):
            return _fail(2 if isinstance(error, InputError) else 1, str(error))
        if os.environ.get("PULSELOCK_DEBUG"):
            raise
        return _fail(
            1,
            f"pulselock itself failed ({type(error).__name__}: {error}). "
            "Please report it; PULSELOCK_DEBUG=1 shows where.",
        )
    return 0


def main() -> None:
    interruption.end_promptly_on_interrupt()
    # Imports and formulas make many objects that last, which the collector would scan again and again.
    gc.set_threshold(100_000)
    status = run()
    gc.freeze()
    sys.exit(status)
