"""Figures 9 to 14: responses on the diagram of the fast states, and the basins of those."""

import numpy as np
from common import CELL, Differs, Exactly, Near, Printed, Row, reaction_rows, report
from matplotlib import pyplot

import pulselock as pl

figure, axes = pyplot.subplots(3, 2, figsize=(12, 11), layout="constrained")
on, off = (pl.respond(CELL, pl.pulse(strength, duration=150)) for strength in (0.8, -1.8))
pl.plot_reaction(on, ax=axes[0, 0])
pl.plot_reaction(off, ax=axes[0, 1])

diagram = pl.branches(pl.freeze(CELL, "z"), {"z": (-3, 6)})
for ax, reaction in zip(axes[1], (on, off), strict=True):
    run = reaction.activity
    ax.plot(run["z"] - run["input"], run["u"], color="0.6", linewidth=0.6)
    pl.plot_branches(diagram, coordinate="u", ax=ax).set(xlabel="z - input")

free = pl.simulate(CELL.with_values(alpha=-1), until=1000, samples=20_000)
pl.plot_activity(free, ax=axes[2, 0]).set_title("alpha = -1, without input")

places = np.linspace(1.02, 1.7, 18)
cuts = [pl.basin_cuts(pl.freeze(CELL, z=z)) for z in places]
band = [[lower[0] for lower, _ in cuts], [upper[1] for _, upper in cuts]]
axes[2, 1].fill_between(places, *band)
axes[2, 1].set(xlabel="z - input", ylabel="u", title="low starts with u' = 0 that reach the cycle")

(edge,) = (point.at["z"] for point in diagram.bifurcations if point.kind == "homoclinic")
rows = [
    *reaction_rows("pulse of 0.8 for 150", on, Exactly("on"), during=17, after=0),
    *reaction_rows("pulse of -1.8 for 150", off, Exactly("off"), during=0, after=12),
    Row("voltage at rest", on.activity["u"][0], Differs("about -1.5"), Near(-1.213412, 1e-6)),
    Row("homoclinic orbit", edge, Printed("1.70613"), Near(1.706126, 2e-5)),
    Row("spikes in a spontaneous burst", free.bursts[-2].spikes, "plotted", Exactly(10)),
]
differences = """The published rest is only a rough scale. The slow rate and beta of the spontaneous
burster are not printed, and are taken from the standard cell. The threshold of 1 and the burst gap of
30 are ours."""
report(figure, rows, differences)
