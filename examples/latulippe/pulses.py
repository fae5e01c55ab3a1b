"""Figures 17 to 23: constant pulses, their response diagram, and a pulse of two steps."""

import numpy as np
from common import CELL, Differs, Exactly, Near, Printed, Row, reaction_rows, report
from matplotlib import pyplot

import pulselock as pl

burster = pl.Burster(CELL, "z", inputs=(-6, 3))
limits, rest = burster.thresholds(), burster.rest
figure, axes = pyplot.subplot_mosaic("ab;cd;ef;eg", figsize=(13, 12), layout="constrained")

reactions = {x: pl.respond(burster, pl.pulse(1.8, duration=x)) for x in (10, 50, 268, 400)}
for key, reaction in zip("abcd", reactions.values(), strict=True):
    pl.plot_reaction(reaction, ax=axes[key])
spikes = {duration: [x.during, x.after] for duration, x in reactions.items()}

grid = {"strengths": np.linspace(-2.4, 2.2, 93), "durations": np.linspace(2, 250, 63)}
pl.plot_response_diagram(pl.response_diagram(burster, **grid), ax=axes["e"])
strengths = np.linspace(limits.on, 2.2)
lengths = [burster.passage("active", rest, burster.edge(x), input=x) for x in strengths]
axes["e"].plot(strengths, lengths, "k:")
axes["e"].annotate("the first burst ends", (0.9, 58))

two_steps = pl.pulse(0.8, duration=50) + pl.step(-1.8, start=50)
strong, mixed = (
    pl.respond(CELL, pl.pulse(-55, duration=10)),
    pl.respond(burster, two_steps.until(250)),
)
pl.plot_reaction(strong, ax=axes["f"])
pl.plot_reaction(mixed, ax=axes["g"])
weak_step, strong_step = (
    pl.least_duration(burster, pl.step(x), "off", longest=400) for x in (-0.5, -1.8)
)
least_mixed = pl.least_duration(burster, two_steps, "mixed", longest=400)
rows = [
    Row("1.8 for 10: spikes during and after", spikes[10], "spikes after release", Exactly(4, 3)),
    Row("1.8 for 50: the same", spikes[50], "none after", Exactly(18, 0)),
    Row("1.8 for 268: the same", spikes[268], Differs("spikes after release"), Exactly(39, 0)),
    Row(
        "1.8 for 400: spikes in each burst",
        [burst.spikes for burst in reactions[400].activity.bursts],
        "two bursts",
        Exactly(35, 10),
    ),
    *reaction_rows("-55 for 10", strong, Exactly("off"), during=0, after=9),
    *reaction_rows("two steps", mixed, Exactly("mixed"), during=14, after=8),
    Row("strength from which bursts repeat", limits.repeated, Printed("1"), Near(1, 2e-4)),
    Row("rho", limits.tonic - limits.repeated, Differs("1.4352"), Near(1.43486, 2e-4)),
    Row(
        "predicted least times at -0.5 and -1.8",
        [weak_step.predicted, strong_step.predicted],
        "plotted",
        Near([83.893, 30.612], 0.01),
    ),
    Row(
        "the same in the full model",
        [weak_step.full, strong_step.full],
        reference=Near([96.08, 0.814], 0.05),
    ),
    # The reference counts from the second step, at 50.
    Row(
        "predicted least time of the two steps",
        least_mixed.predicted,
        reference=Near(50 + 182.22, 0.1),
    ),
]
differences = """No spike follows the pulse of 268; whether one does depends on the phase of the last
spike at release. The last digits of rho differ. Durations are in fast time throughout. A strong pulse
gives a rebound far sooner than predicted, since its release throws the cell into the basin of the
cycle, and a weak one later, since z drifts back while the cell creeps past the knee."""
report(figure, rows, differences)
