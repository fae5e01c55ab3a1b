"""Chapters 4 and 5: averaged nullclines and iterated maps of two cells."""

from common import Differs, Exactly, Near, Printed, Row, report
from matplotlib import pyplot

import pulselock as pl


def pair(g_ton, **values):
    return pl.builtin("butera-pair", g_ton=g_ton, **values)


figure, axes = pyplot.subplots(1, 2, figsize=(11, 5.2), layout="constrained")
orbit = pl.SlowMap(pair(0.77), {"h_1": (0.1, 0.3), "h_2": (0.1, 0.3)}).follow([0.2045, 0.2095])
pl.plot_iterated_map(orbit, ax=axes[0]).set_title("asymmetric bursting, at 0.77 nS")
plane = pl.AveragedField(pair(0.87), {"h_1": (0.14, 0.19), "h_2": (0.14, 0.19)}).plane(size=11)
run = pl.simulate(pair(0.87, h_1=0.17, h_2=0.175), until=60_000, samples=20_001)
pl.plot_nullclines(plane, run=run, ax=axes[1]).set_title("asymmetric spiking, at 0.87 nS")

rows = [
    Row(
        "image of (0.2045, 0.2095)",
        orbit.images[0],
        Printed("0.2042, 0.2092"),
        Near([0.2042185, 0.2092467], 1e-6),
    ),
    Row(
        "first point at which h_2 rises",
        orbit.branch_points["h_2"][0] + 1,
        Differs("26"),
        Exactly(25),
    ),
    Row("last point that spikes", len(orbit.points), Exactly(34)),
    Row(
        "zeros at 0.87 nS, stable ones",
        [len(plane.zeros), sum(x.stable for x in plane.zeros)],
        Exactly(3, 2),
    ),
]


def settled_pattern(cells):
    partners = {"v_1": "v_2", "h_1": "h_2"}
    return pl.firing_pattern(cells, until=450_000, transient=300_000, partners=partners)


# What the source calls spiking is "tonic" here.
REGIMES = {
    0.56: "symmetric bursting",
    0.83: "asymmetric bursting",
    0.87: "asymmetric tonic",
    0.91: "symmetric tonic",
}
for g_ton, regime in REGIMES.items():
    rows.append(Row(f"regime at {g_ton} nS", settled_pattern(pair(g_ton)).name, Exactly(regime)))
unequal = settled_pattern(pair(0.87, delta=0.06))
rows.append(
    Row("pauses of unequal cells (ms)", unequal.silence, Differs("about 100"), Near(85, 0.15 * 85))
)
differences = """The source's in-phase eigenvalue of -11.54 is not reproduced: that solution is unstable
in the fast states instead."""
report(figure, rows, differences)
