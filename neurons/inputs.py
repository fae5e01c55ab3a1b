"""Currents as values, and the On, Off and Mixed responses of a burster to them."""

from neurons.bursting.driven.basins import basin_cuts
from neurons.bursting.driven.burster import Burster, Prediction, Thresholds
from neurons.bursting.driven.periodic import LockedBursts, locked_bursts
from neurons.bursting.driven.responses import (
    Least,
    Reaction,
    ResponseDiagram,
    least_duration,
    least_strength,
    respond,
    response_diagram,
)
from neurons.waveforms.shapes import (
    depressing,
    formula,
    pulse,
    relaxation,
    sinusoid,
    step,
    trace,
    train,
)
from neurons.waveforms.waveform import Input, driven

__all__ = [
    "Burster",
    "Input",
    "Least",
    "LockedBursts",
    "Prediction",
    "Reaction",
    "ResponseDiagram",
    "Thresholds",
    "basin_cuts",
    "depressing",
    "driven",
    "formula",
    "least_duration",
    "least_strength",
    "locked_bursts",
    "pulse",
    "relaxation",
    "respond",
    "response_diagram",
    "sinusoid",
    "step",
    "trace",
    "train",
]
