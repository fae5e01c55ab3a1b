"""Figures 31 to 47: inputs that fall slowly, and the least time for a Mixed response."""

import numpy as np
from common import CELL, EPS, Differs, Exactly, Near, Printed, Row, falling, reaction_rows, report
from matplotlib import pyplot

import pulselock as pl

burster = pl.Burster(CELL, "z", inputs=(-1.5, 1))
figure, axes = pyplot.subplots(4, 2, figsize=(12, 13), layout="constrained")
knee, edge, rows = float(burster.knee()), float(burster.edge()), []
# By (r, b): the durations that the source uses for an Off and a Mixed response.
DURATIONS = {(1, -1.3): (200, 475), (5, -6.5): (100, 250)}
# By r: the published and reference values of the predicted least times.
LEAST_OFF = {1: (Differs("171.96"), Near(172.146, 0.02)), 5: (Differs("83.12"), Near(83.101, 0.02))}
LEAST_MIXED = {1: (Printed("451.32"), Near(451.31, 0.2)), 5: (Printed("227.6"), Near(227.61, 0.2))}
# By r: reference values for the full model.
FULL_LEAST = {1: Near([186.26, 449.23], 0.1), 5: Near([78.13, 195.60], 0.1)}
MIXED_SPIKES = {1: {"during": 13, "after": 7}, 5: {"during": 7, "after": 8}}
for column, ((r, b), (short, long)) in enumerate(DURATIONS.items()):
    off = pl.respond(burster, falling(0, r, b, short))
    mixed = pl.respond(burster, falling(0.8, r, b, long))
    pl.plot_reaction(off, ax=axes[0, column])
    pl.plot_reaction(mixed, ax=axes[1, column])
    pl.plot_slow_path(burster, mixed, ax=axes[2, column])
    least = [pl.least_duration(burster, falling(x, r, b), "off", longest=600) for x in (0, 0.8)]
    corners = [(knee, knee - edge), (edge + 1, 1), (knee, 0)]
    traps = burster.inflow(corners, f"{EPS}*({b} - {r}*input)")[0] > 0
    rows += reaction_rows(f"r = {r}, from 0 for {short}", off, Exactly("off"), during=0, after=7)
    rows += reaction_rows(
        f"r = {r}, from 0.8 for {long}", mixed, Exactly("mixed"), **MIXED_SPIKES[r]
    )
    rows += [
        Row(f"r = {r}: predicted least time for Off", least[0].predicted, *LEAST_OFF[r]),
        Row(f"r = {r}: predicted least time for Mixed", least[1].predicted, *LEAST_MIXED[r]),
        Row(f"r = {r}: both in the full model", [x.full for x in least], reference=FULL_LEAST[r]),
        Row(f"r = {r}: the edge traps", traps, Exactly(r == 1)),
    ]

firsts = np.linspace(0.16, 1, 22)
for r, b in DURATIONS:
    active = [burster.predict(falling(x, r, b, 200)).ends[0] for x in firsts]
    axes[3, 0].plot(firsts, active, label=f"r = {r}")
axes[3, 0].set(xlabel="first value of the input", ylabel="active time")
rates = np.geomspace(0.1, 10, 15)
active = np.array([burster.predict(falling(0.8, r, -r, 200)).ends[0] for r in rates])
both = [
    pl.least_duration(burster, falling(0.8, r, -r), "mixed", longest=5000).predicted for r in rates
]
axes[3, 1].loglog(rates, active, label="active")
axes[3, 1].loglog(rates, both - active, label="silent")
axes[3, 1].set(xlabel="r", ylabel="time")
for ax in axes[3]:
    ax.legend()
differences = """The predicted least times for an Off response differ from the published ones by 0.11%
and 0.02%, for no known reason. The source loses the minus signs of b in Figure 30 and in its text, and
of the final input in Figure 47; they are restored here. It gives no least times of the full model."""
report(figure, rows, differences)
