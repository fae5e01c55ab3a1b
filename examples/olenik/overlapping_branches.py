"""The n:n rhythms of a half-centre with depressing synapses (Olenik and Houghton 2022)."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import pulselock as pl

sys.path.append(str(Path(__file__).parents[1]))
from reporting import Between, Exactly, Row, report

STRENGTH = "*.strength"
result = pl.branches(pl.read_circuit("depressing-half-centre"), {STRENGTH: (0.3, 0.565)})

figure, ax = plt.subplots(figsize=(7, 5), layout="constrained")
for low, high in result.coexistence:
    ax.axvspan(low, high, color="0.9")
pl.plot_branches(result, "period", ax=ax)
ax.set(xlabel="strength of both synapses (mS/cm²)", title="In the grey bands, two rhythms coexist")


def spikes_at(strength):
    """In a burst, for each stable rhythm."""
    spans = ((branch.spikes["A"], branch[STRENGTH][branch.stable]) for branch in result)
    return [spikes for spikes, span in spans if len(span) and span.min() < strength < span.max()]


strengths = (0.35, 0.4, 0.5, 0.52, 0.56)
free_period = pl.limit_cycle(pl.builtin("olenik-houghton")).period
rows = [
    Row("spikes in a burst, by branch", [x.spikes["A"] for x in result], Exactly(1, 2, 3, 4, 5)),
    Row(
        "the most spikes at strengths of 0.35, 0.4, 0.5, 0.52 and 0.56",
        [max(spikes_at(strength)) for strength in strengths],
        Exactly(1, 2, 3, 4, 5),
    ),
    Row("intervals in which neighbours coexist", len(result.coexistence), Exactly(4)),
    Row(
        "the longest period of each branch, over 2n free periods",
        [x.period.max() / (2 * x.spikes["A"] * free_period) for x in result],
        "close to 1",
        Between(0.99, 1.01),
    ),
    Row("those intervals", list(result.coexistence), "plotted"),
]
report(
    figure,
    rows,
    """As the paper finds, each n:n rhythm has a branch along which the period rises towards 2n free
    periods, and neighbouring branches overlap. At 0.52 the rhythm of three spikes is stable too.""",
)
