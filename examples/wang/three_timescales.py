"""Chapter 2: a slow Morris-Lecar cell drives a fast one."""

from common import Exactly, Near, Printed, Row, report
from matplotlib import pyplot

import pulselock as pl

cell = pl.builtin("wang-driven")
figure, axes = pyplot.subplots(2, 2, figsize=(12, 9), layout="constrained")
run = pl.simulate(cell, until=4500, samples=45_001)
pl.plot_activity(run, ax=axes[0, 0])
diagram = pl.branches(pl.freeze(cell, "v_2", "w_2"), {"v_2": (-60, 40)})
pl.plot_diagram(diagram, run=run, transient=3000, ax=axes[0, 1])
driver = pl.freeze(cell, "v_1", "w_1")
manifold, orbit = (
    pl.critical_manifold(driver, {"w_2": (0, 0.45)}),
    pl.singular_orbit(driver, "v_2"),
)
pl.plot_critical_manifold(manifold, "v_2", run=run, orbit=orbit, transient=3000, ax=axes[1, 0])
axes[1, 1].remove()
layer = pl.freeze(cell, "w_2")
surface = pl.critical_manifold(layer, {"w_1": (0, 0.6), "v_2": (-50, 30)}, size=9)
pl.plot_critical_manifold(
    surface, "v_1", run=run, transient=3000, ax=figure.add_subplot(2, 2, 4, projection="3d")
)

within = {"v_1": (-70, 60), "v_2": (-70, 60), "w_1": (0, 1), "w_2": (0, 1)}
scales = pl.timescales(cell, within, sizes={"v_1": 100, "v_2": 100})
driven = pl.branches(pl.freeze(cell, s=2 / 3), {"g_syn": (0.5, 6)}, cycles=False)
hopfs = [point.at["g_syn"] for point in driven.bifurcations if point.kind == "hopf"]
tried = pl.rescaling_experiment(cell, scales.groups, until=8000, marker={"v_2": 0})
# The last cycle has one of the two spikes at its ends.
spikes = [sum(x.spikes > x.spikes[-1] - 0.99999 * x.period) for x in tried.values()]
rows = [
    Row(
        "the small parameters",
        [scales.time["v_1"] / 10, 10 / scales.time["w_2"]],
        Printed("0.1, 0.053"),
        Near([0.1, 0.0532], [0.005 * 0.1, 0.005 * 0.0532]),
    ),
    Row(
        "g_syn at the Hopf points under full drive",
        hopfs,
        Printed("1.0319, 4.2628"),
        Near([1.031921, 4.262837], 1e-4),
    ),
    Row("spikes a cycle", spikes[0], "plotted", Exactly(10)),
    Row(
        "the same with the timescales widened, and merged",
        spikes[1:],
        "plotted",
        Near([86, 13, 3], [1, 1, 0]),
    ),
]
differences = "The synapse tends to 2/3 and not to 1, as the source's Hopf points require."
report(figure, rows, differences)
