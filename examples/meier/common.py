"""The cells and the cable of Meier (2016), and how these scripts report."""

import sys
from pathlib import Path

import numpy as np

import pulselock as pl

sys.path.append(str(Path(__file__).parents[1]))
from reporting import Between, Differs, Exactly, Near, Printed, Row, report  # noqa: F401

BISTABLE, PYRAMIDAL = pl.builtin("morris-lecar-bistable"), pl.builtin("traub-miles")
PULSE = pl.Stimulus(strength=100, duration=10)


def cable(nodes, model=BISTABLE, **options):
    return pl.Tissue(model, nodes=nodes, spacing=0.1, diffusion=0.01, **options)


def cascade(fraction, levels=11):
    """The binomial cascade, whose spectrum is known."""
    ones = np.bitwise_count(np.arange(2**levels)).astype(float)
    return fraction**ones * (1 - fraction) ** (levels - ones)
