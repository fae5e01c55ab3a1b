"""Chapter 2: the fast subsystem under a burst, and the regimes of one cell."""

import numpy as np
from common import Near, Printed, Row, report
from matplotlib import pyplot

import pulselock as pl

figure, axes = pyplot.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
cell = pl.builtin("butera", g_ton=0.4, g_syn=6)
diagram = pl.branches(pl.freeze(cell, "h"), {"h": (0.2, 1)})
pl.plot_diagram(
    diagram, run=pl.simulate(cell, until=20_000, samples=200_001), transient=10_000, ax=axes[0]
)
vary = {"g_ton": np.linspace(0.1, 1, 19), "g_syn": np.linspace(0, 15, 16)}
pl.plot_regimes(pl.regime_map(cell, vary, until=60_000), ax=axes[1])

wakes = [
    pl.regime_change(
        cell.with_values(g_syn=g_syn), {"h": [0.5, 0.8]}, {"g_ton": (0.2, 0.3)}, kind="rest"
    )
    for g_syn in (0, 3, 9)
]
rows = [
    Row(
        "g_ton that ends rest, at 0, 3 and 9 nS",
        wakes,
        Printed("0.26, 0.26, 0.26"),
        Near([0.2603, 0.2588, 0.2559], 2e-4),
    )
]
report(
    figure, rows, "The source draws its regimes for the pair; these are of one self-coupled cell."
)
