"""Figures 6 and 8: the currents of fast, slow, facilitating and depressing synapses."""

import math

import numpy as np
from common import Near, Row, report
from matplotlib import pyplot

import pulselock as pl

SYNAPSES = {
    "fast": (1.2, 6),
    "slow": (0.3, 0.8),
    "facilitating": (lambda k: math.atan(k / 3), 3),
    "depressing": (lambda k: math.pi / 2 - math.atan(k / 3), 2),
}
# The sum of the 15 decaying exponentials at the last event.
LAST_PEAKS = {"fast": 1.43764, "slow": 1.36758, "facilitating": 2.29660, "depressing": 0.48380}
events, times, rows = 0.3 * np.arange(1, 16), np.linspace(0, 9, 3000), []
figure, axes = pyplot.subplots(2, 2, figsize=(10, 6), layout="constrained")
for ax, (name, (amplitude, rate)) in zip(axes.flat, SYNAPSES.items(), strict=True):
    current = pl.train(events, amplitude=amplitude, decay=1 / rate)
    ax.plot(times, current(times), label="current")
    ax.plot(events, current(events), "k:", label="peaks")
    ax.set(title=name, xlabel="time", ylabel="input")
    rows.append(
        Row(f"{name}: last peak", current(events[-1]), "plotted", Near(LAST_PEAKS[name], 1e-5))
    )
axes[0, 0].legend()
differences = """Figure 6 exchanges the labels of the fast and the slow synapse. The 15 events are
printed for that figure only, and are assumed for Figure 8. Its amplitude of 1.25 is left out, since
the source does not say how it enters."""
report(figure, rows, differences)
