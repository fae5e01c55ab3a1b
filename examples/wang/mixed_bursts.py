"""Chapter 3: mixed bursting of a soma and a calcium store."""

import numpy as np
from common import Differs, Exactly, Near, Printed, Row, report
from matplotlib import pyplot

import pulselock as pl

cell, marker = pl.builtin("wang-mixed-constant-tau"), {"ca": 0.2}
figure, axes = pyplot.subplots(2, 2, figsize=(12, 9), layout="constrained")
run = pl.simulate(cell, until=40_000, samples=160_001)
pl.plot_activity(run, ax=axes[0, 0]).set_xlim(17_000, 36_000)
pl.plot_power_spectrum(pl.power_spectrum(run, transient=5000), ax=axes[1, 1])

soma = pl.freeze(cell, "h", g_can_total=0)
points = pl.branches(soma, {"h": (0, 1.2)}).bifurcations
vary = {"h": (0, 1.2), "g_can_total": (0, 0.5)}
curves = {point.kind: pl.bifurcation_curve(soma, point, vary) for point in points}
pl.plot_bifurcation_curves(curves.values(), run=run, transient=30_000, ax=axes[0, 1])
knee = next(point for point in points if point.kind == "fold")
(loop,) = pl.bifurcation_curve(soma, knee, {"h": (0, 1.2), "c_m": (8, 30)}).bifurcations

robust = pl.builtin("wang-mixed-robust")
grid = {"ip3": np.linspace(0.87, 1.67, 9), "g_nap": np.linspace(1, 3, 9)}
regimes = pl.regime_map(robust, grid, until=45_000, marker=marker)
pl.plot_regimes(regimes, ax=axes[1, 0])
store = pl.freeze(robust, "v", "n", "h")
hopfs = pl.branches(store, {"ip3": (0.8, 1.8)}, within={"ca": (0.001, 1.2)}, cycles=False)
pattern = pl.firing_pattern(cell, until=60_000, marker=marker)
rows = [
    Row("small bursts a cycle", len(pattern.cycle) - 1, Exactly(7)),
    Row(
        "ip3 at the store's Hopf points",
        [x.at["ip3"] for x in hopfs.bifurcations if x.kind == "hopf"],
        Printed("0.942602, 1.58101"),
        Near([0.9426023, 1.5810130], 1e-5),
    ),
    Row("c_m at which a SNIC begins", loop.at["c_m"], Differs("12.87"), Near(12.81, 0.003 * 12.81)),
    Row(
        "g_can_total at which it does",
        curves["fold"].bifurcations[0].at["g_can_total"],
        Differs("0.116"),
        Near(0.1319, 0.002),
    ),
]
differences = """The two curves meet tangentially, so the source's values for the SNIC, which seem read
from a plot, differ. Its table has g_l = 11.2, which gives no spikes; 2.3 is from Park and Rubin (2013)."""
report(figure, rows, differences)
