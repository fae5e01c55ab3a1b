"""Chapters 2 and 3: a response, a profile, and the maps in one and three coordinates."""

import numpy as np
from common import BURST_RULE, CELL, Differs, Near, Row, current_for, pair, report, stable
from matplotlib import pyplot

import pulselock as pl

static = pl.lock(pair(CELL, 0.1, 0.1))
table = pl.tabulate(
    static.map.a, phases=np.linspace(0, 1, 201), strengths=[0.075, 0.1, 0.125, 0.15]
)
periods = np.linspace(20, 600, 58_001)
profile = BURST_RULE.profile(periods, burst=15)
cell = CELL.with_values(i_app=current_for(141.8))
dynamic = pl.lock(pair(cell, 0.1, 0.4, ba_rule=BURST_RULE))
settled = pl.lock(pair(cell, 0.1, 0.4, ba_rule=BURST_RULE.steady_state()))

figure = pyplot.figure(figsize=(11, 9), layout="constrained")
pl.plot_response(table, ax=figure.add_subplot(221))
ax = figure.add_subplot(222, xlabel="presynaptic period (ms)", ylabel="steady factor")
ax.plot(periods, profile)
pl.plot_locking(static, ax=figure.add_subplot(223))
space = figure.add_subplot(224, projection="3d")
for start in ([0.3, 0.9, 0.2], [0.75, 0.3, 0.7]):
    pl.plot_orbit(pl.iterate(dynamic.map, start, steps=15), ax=space)

dynamic_period = Differs("169.5"), Near(170.2757, 1e-3)
rows = [
    # The source's table has steps of 0.1 in phase, and ours of 0.005.
    Row(
        "phase of the longest delay",
        table.phase[table.first_order[1].argmin()],
        Near(0.75, 0.05),
        Near(0.735, 0.005),
    ),
    # The profile is sampled every 0.01.
    Row(
        "preferred period of the profile",
        periods[profile.argmax()],
        Differs("169.5, also 170"),
        Near(169.018, 0.01),
    ),
    Row(
        "static pair: intrinsic phase",
        stable(static).intrinsic_phase["A"],
        Differs("0.598"),
        Near(0.593687, 1e-5),
    ),
    Row("dynamic synapse: period", stable(dynamic).period, *dynamic_period),
    Row("its profile: period", stable(settled).period, *dynamic_period),
    Row("full circuit: period", stable(dynamic).full.period, *dynamic_period),
]
differences = """The source prints neither the current nor the pulse's duration; a pulse of 15 ms, not
one burst, gives the phase 0.599. Nor does it print the utilisation and the strength of the dynamic
synapse, so those numbers are only close; a strength of 0.3749 gives the period 169.5."""
report(figure, rows, differences)
