"""Two leaky integrate-and-fire cells that kick each other, and their rhythm in closed form."""

import numpy as np
from scipy.optimize import fsolve

import pulselock as pl
from references import leaky_cell, pair

VALUES = {"A.i_app": 1.5, "B.i_app": 1.53, "ab.strength": -0.3, "ba.strength": -0.25}


def leaky_pair(values=None):
    cell = leaky_cell(1.5)
    return pair(cell, cell, 0, 0, pulse=pl.Pulse()).with_values(VALUES | (values or {}))


def exact_rhythm(values=None):
    """The period, the lag of B and the multiplier of the state in which the cells alternate."""
    values = {"ab.delay": 0.0, "ba.delay": 0.0} | VALUES | (values or {})
    drives = np.array([values["A.i_app"], values["B.i_app"]])
    kicks = np.array([values["ba.strength"], values["ab.strength"]])

    def arrivals(period, lag):
        """After each cell's own spike."""
        return np.array(
            [lag * period + values["ba.delay"], (1 - lag) * period + values["ab.delay"]]
        )

    def excess(unknowns):
        period = unknowns[0]
        return drives * (1 - np.exp(-period)) + kicks * np.exp(arrivals(*unknowns) - period) - 1

    period, lag = fsolve(excess, [1.3, 0.5], xtol=1e-12)
    speeds = drives * np.exp(-arrivals(period, lag))
    return period, lag, np.prod(speeds / (speeds - kicks))
