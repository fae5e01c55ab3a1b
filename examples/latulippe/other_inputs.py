"""Figures 48 to 53: rising, depressing and periodic inputs, and nearly parabolic cells."""

import numpy as np
from common import CELL, EPS, Between, Exactly, Near, Row, falling, reaction_rows, report
from matplotlib import pyplot

import pulselock as pl

shape = pl.depressing(4, rise=1 / (8 * EPS), decay=1 / (4 * EPS), duration=250)
# Each has its name, cell and input, the published response, and the reference counts of spikes
# during and after the input.
CASES = [
    ("rising, r = 5", CELL, falling(0, 5, 4, 350), "one delayed burst", 12, 0),
    ("rising, r = 3", CELL, falling(0, 3, 4, 350), "several bursts", 23, 0),
    ("depressing, exciting", CELL, shape, Exactly("on"), 19, 0),
    ("depressing, inhibiting", CELL, -shape, Exactly("off"), 0, 9),
    (
        "eta = 1.1",
        CELL.with_values(eta=1.1, mu=1),
        pl.pulse(0.5, duration=250),
        "deep troughs",
        6,
        0,
    ),
    (
        "eta = 1.15",
        CELL.with_values(eta=1.15, mu=1),
        pl.pulse(0.5, duration=750),
        "deep troughs",
        8,
        0,
    ),
]
figure, axes = pyplot.subplots(6, 2, figsize=(12, 15), layout="constrained")
rows = []
for ax, (name, cell, stimulus, published, during, after) in zip(axes.flat, CASES, strict=False):
    reaction = pl.respond(cell, stimulus)
    pl.plot_reaction(reaction, ax=ax).set_title(name)
    rows += reaction_rows(name, reaction, published, during=during, after=after)

SINES = [(0.5, 200), (1, 200), (0.23, 170), (0.26, 170), (0.29, 170)]
locked = {}
for ax, (strength, period) in zip(axes.flat[6:], SINES, strict=False):
    sine = pl.sinusoid(strength, period=period)
    run = pl.simulate(pl.driven(CELL, sine), until=8 * period, samples=20_000)
    pl.plot_activity(run, ax=ax).set_title(f"sine of {strength} and period {period}")
    ax.plot(run.time, 0.6 * run["input"] - 1, "k:")
    locked[strength] = pl.locked_bursts(CELL, sine, period=period)
rows += [
    Row("sine of 0.5: spikes a burst", np.unique(locked[0.5].spikes), reference=Between(6, 7)),
    # The reference is 0.20 to 0.23, within 0.005.
    Row(
        "sine of 0.5: earliest and latest onset",
        [locked[0.5].phases.min(), locked[0.5].phases.max()],
        "mostly after the peak",
        Between(0.195, 0.235),
    ),
    Row("sine of 1: spikes a burst", locked[1].spikes, reference=Exactly(11)),
    Row("sine of 1: onset", locked[1].phases, "before and at the peak", Near(0.134, 0.005)),
]
for strength, reference in {0.23: Exactly(7, 3), 0.26: Exactly(6, 2), 0.29: Exactly(7, 2)}.items():
    name = f"sine of {strength}: spikes a burst, periods between bursts"
    pattern = [locked[strength].spikes, locked[strength].cycles]
    rows.append(Row(name, pattern, "a pattern of its own", reference))
axes.flat[-1].remove()
differences = """The peak of a sine is at phase 0.25. The three patterns at the period 170 are not
compared with the published traces. The slow parameters of the nearly parabolic cells are not printed,
and are taken from the standard cell. Figure 49 repeats the caption of Figure 40, and is read as
showing the depressing input. Figure 52 prints no parameters, and is not redrawn."""
report(figure, rows, differences)
