"""Figures 4.1 to 4.3: the cobweb in two coordinates, and the lag as the free period changes."""

import numpy as np
from common import (
    CELL,
    Differs,
    Near,
    Printed,
    Row,
    current_for,
    gaussian_pair,
    pair,
    report,
    stable,
)
from matplotlib import pyplot

import pulselock as pl

result = pl.lock(gaussian_pair(181))
start, within = [0.35, 200], {"intrinsic_phase": (0.3, 0.8), "period": (190, 240)}
figure = pyplot.figure(figsize=(11, 9.5), layout="constrained")
for place, name in enumerate(result.map.names, 1):
    space = figure.add_subplot(2, 2, place, projection="3d")
    pl.plot_cobweb_surface(result.map, name, start, within=within, ax=space)
pl.plot_cobweb(result.map, start, within=within, ax=figure.add_subplot(223))

periods = np.linspace(115, 172.5, 47)
currents = [current_for(period) for period in periods]
vary = {"A.i_app": currents, "B.i_app": currents}
static, plastic = (
    np.diagonal(pl.locking_region(locking_map, vary).lag)
    for locking_map in (pl.pair_map(pair(CELL, 0.1, 0.1)), result.map)
)
ax = figure.add_subplot(224, xlabel="free period of both cells (ms)", ylabel="lag of B")
ax.plot(periods, static, "--", label="equal static synapses")
ax.plot(periods, plastic, label="unequal profiles")
ax.legend()

rows = [
    Row(
        "free period 181: locked period",
        stable(result).period,
        Differs("219.5"),
        Near(220.2206, 1e-3),
    ),
    Row("free period 181: lag", stable(result).lag["B"], Differs("anti-phase"), Near(0.482, 1e-3)),
    Row(
        "range of the lag",
        [plastic.min(), plastic.max()],
        Printed("0.41, 0.58"),
        Near([0.413, 0.583], 2e-3),
    ),
]
differences = """The source interpolates a table of 77 points and does not print the profiles' width,
so its period is only close. With unequal profiles the state is not in anti-phase."""
report(figure, rows, differences)
