"""The cell and the inputs of Latulippe (2007), and how these scripts report."""

import sys
from pathlib import Path

import pulselock as pl

sys.path.append(str(Path(__file__).parents[1]))
from reporting import Between, Differs, Exactly, Near, Printed, Row, report  # noqa: F401

CELL = pl.builtin("latulippe")
EPS = CELL.parameters["eps"]


def falling(first, r, b, duration=None):
    """The source's input, dI/dt = eps*(b - r*I)."""
    return pl.relaxation(first, b / r, tau=1 / (r * EPS), duration=duration)


def reaction_rows(name, reaction, published, *, during, after):
    """The published kind of response, and the reference counts of spikes."""
    return [
        Row(f"{name}: response", reaction.kind, published),
        Row(
            f"{name}: spikes during and after",
            [reaction.during, reaction.after],
            reference=Exactly(during, after),
        ),
    ]
