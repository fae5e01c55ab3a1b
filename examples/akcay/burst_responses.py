"""Section 6.1: inputs that change the length of a burst, and synapses that take time."""

import numpy as np
from common import CELL, Near, Row, pair, report, stable
from matplotlib import pyplot

import pulselock as pl

slow = CELL.with_values(i_app=70, phi_w=0.0067)
circuit = pair(slow, 0.3, 0.3)
plain, bursts = pl.lock(circuit), pl.lock(circuit, burst_response=True)
both = pl.lock(circuit, burst_response=True, second_order=True)
kinetic = pl.lock(pair(slow, 0.3, 0.3, pulse=pl.Pulse(kinetic=(20, 30), reversal=-80)))

figure, axes = pyplot.subplots(2, 2, figsize=(11, 8.5), layout="constrained")
table = pl.tabulate(plain.map.a, phases=np.linspace(0, 1, 201), strengths=[0.1, 0.2, 0.3])
pl.plot_response(table, "first_order", ax=axes[0, 0])
pl.plot_response(table, "burst_second_order", ax=axes[0, 1])
within = {"intrinsic_phase": (0.4, 0.8), "B.burst": (78, 90)}
pl.plot_cobweb(bursts.map, [0.75, 80], within=within, ax=axes[1, 0])
pl.plot_activity(both.simulate(stable(both)), ax=axes[1, 1])

rows = [
    Row("period: map of phases alone", stable(plain).period, reference=Near(218.7704, 1e-3)),
    Row("period: with the burst response", stable(bursts).period, reference=Near(219.2444, 1e-3)),
    Row("period: with the second order too", stable(both).period, reference=Near(219.6270, 1e-3)),
    Row("period: full circuit", stable(both).full.period, reference=Near(219.6270, 1e-3)),
    Row("slow synapse, period: map", stable(kinetic).period),
    Row(
        "slow synapse, period: full circuit",
        stable(kinetic).full.period,
        reference=Near(242.8729, 1e-3),
    ),
]
differences = """The source's own numbers (periods 694.2 and 694.9) are not reproduced, since it prints no
parameter of that cell. This is its slow Morris-Lecar cell instead."""
report(figure, rows, differences)
