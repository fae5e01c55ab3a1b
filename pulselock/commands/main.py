"""The program: it finds the commands, runs one, and turns errors into exit statuses."""

from __future__ import annotations

import gc
import importlib
import io
import os
import pkgutil
import sys

import click

from pulselock import __version__
from pulselock.commands import flags, interruption


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="pulselock")
def cli() -> None:
    """Predict which rhythms a small circuit locks into, and check them in the full equations.

    Start with `pulselock lock morris-lecar-pair`. `pulselock show` lists the built-ins.
    A RANGE is START:STOP:COUNT, with both ends included, or a list with commas.
    """


for module in pkgutil.iter_modules(flags.__path__):
    cli.add_command(importlib.import_module(f"{flags.__name__}.{module.name}").command)


def _fail(status: int, message: str) -> int:
    click.echo(f"error: {message}", err=True)
    return status


def run(arguments: list[str] | None = None) -> int:
    """Exit status 0 is an answer, 2 bad input and 1 a computation without an answer."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name may have a letter that the terminal's encoding lacks.
            stream.reconfigure(errors="backslashreplace")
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
