"""Chapter 4: sigh-like bursts."""

from common import Differs, Exactly, Near, Printed, Row, report
from matplotlib import pyplot

import pulselock as pl

cell = pl.builtin("wang-sigh")
figure, axes = pyplot.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
run = pl.simulate(cell, until=115_000, samples=460_001, tolerance=1e-8)
pl.plot_activity(run, ax=axes[0]).set_xlim(85_000, 115_000)

fast = pl.freeze(cell, "na", "ca_total", "l", ca=8e-6)
points = pl.branches(fast, {"na": (14, 22)}).bifurcations
curves = [
    pl.bifurcation_curve(fast, point, {"na": (14, 22), "ca": (5e-6, 1e-4)}) for point in points
]
pl.plot_bifurcation_curves(curves, run=run, transient=90_000, ax=axes[1]).set(
    xlim=(16, 20), ylim=(0, 1e-4)
)

pattern = pl.firing_pattern(cell, until=160_000, transient=70_000, marker={"ca": 1e-4})
layer = pl.freeze(cell.with_values(na=17, ca=2e-5), ca_total=7e-4, l=0.94)
zeros = pl.AveragedField(layer, {"na": (17, 19.5), "ca": (1.5e-5, 7e-5)}).zeros(size=5)
low, late = next(zero for zero in zeros if zero.stable), run.time > 70_000
rows = [
    Row("small bursts a cycle", len(pattern.cycle) - 1, Differs("15"), Exactly(11)),
    Row(
        "range of na",
        [run["na"][late].min(), run["na"][late].max()],
        Printed("16, 21"),
        Near([16.40, 20.78], [0.005 * 16.40, 0.005 * 20.78]),
    ),
    Row("least ca", run["ca"][late].min(), Printed("8e-6"), Near(7.98e-6, 0.005 * 7.98e-6)),
    Row(
        "low tonic state: na, ca",
        list(low.state.values()),
        Printed("18, 2.5e-5"),
        Near([17.90, 2.462e-5], [0.005 * 17.90, 0.005 * 2.462e-5]),
    ),
]
differences = """The source omits several constants, and the number of small bursts is very sensitive to
them: k_out = 4.2 gives its 15. The synapse was fitted to its tonic states, so the last row does not
test the model. Its spectral peaks at 0.1, 2 and 5 Hz are not reproduced."""
report(figure, rows, differences)
