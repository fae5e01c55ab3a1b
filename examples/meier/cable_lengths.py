"""Figures 9, 15 and 17: a travelling pulse, and the lengths of cable that one pulse silences."""

import numpy as np
from common import BISTABLE, PULSE, Exactly, Near, Row, cable, report
from matplotlib import pyplot

import pulselock as pl

layout = [["short", "middle", "long"], ["pulse", "scan", "scan"]]
figure, axes = pyplot.subplot_mosaic(layout, figsize=(15, 8), layout="constrained")
outcomes = []
for name, nodes in zip(layout[0], (41, 67, 119), strict=True):
    run = pl.propagate(cable(nodes), PULSE, until=3000)
    pl.plot_space_time(run, ax=axes[name]).set_title(f"{nodes} nodes")
    outcomes.append(run.outcome)

lengths, brief = np.arange(41, 121, 2), pl.Stimulus(strength=800, duration=0.5)
by_length = pl.scan(
    cable(41, step=0.1), {"nodes": lengths, "stencil": [3, 5]}, PULSE, until=3000, check=True
)
pl.plot_scan(by_length, ax=axes["scan"]).set(yticks=[3, 5], ylim=(2, 6))
silent = by_length.outcome == "quiescent"
after_brief = pl.scan(cable(41, step=0.1), {"nodes": lengths}, brief, until=3000).outcome

cell = BISTABLE.with_values(alpha=0.9)
resting = cable(401, cell.with_values(pl.equilibria(cell)[0].state))
wave = pl.propagate(resting, pl.Stimulus(strength=300, duration=10), until=500)
pl.plot_space_time(wave, ax=axes["pulse"]).set_title("alpha = 0.9, from rest")

rows = [
    Row(
        "short, middle and long cable", outcomes, Exactly("oscillating", "quiescent", "oscillating")
    ),
    # These lengths depend on the grid, so there is no value to hold them to.
    Row("quiescent lengths, 100 for 10 ms", lengths[silent[:, 0]], "a narrow range"),
    Row("the same with five points", lengths[silent[:, 1]], "the same"),
    Row("those of the first that survive the checks", lengths[(silent & ~by_length.fragile)[:, 0]]),
    Row("quiescent lengths, 800 for 0.5 ms", lengths[after_brief == "quiescent"], "a narrow range"),
    Row("speed of the pulse (cm/ms)", wave.speed(25, 35), "plotted", Near(0.05037, 2e-4)),
]
differences = """The lengths, and the values for the travelling pulse, are ours. Unlike in the source,
the stencil and the spacing change which lengths fall silent. We infer that the diffusion is not
divided by the capacitance, that the ends mirror, and that the cell has alpha = 1 and v_0 = 6.2."""
report(figure, rows, differences)
