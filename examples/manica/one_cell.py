"""Chapter 3: the four kinds of first-return map of a self-coupled pre-Bötzinger cell."""

import numpy as np
from common import Between, Differs, Near, Printed, Row, report
from matplotlib import pyplot

import pulselock as pl

OVER = {"h": np.linspace(0.05, 0.3, 30)}
# By g_syn: the published value (Table 3) and the reference value.
EDGES = {
    0.10: (Printed("0.2680692"), Near(0.26806920, 1e-6)),
    0.11: (Differs("0.26588065"), Near(0.26588059, 1e-6)),
    0.47: (Printed("0.07978"), Near(0.079775, 5e-6)),
    0.48: (Printed("0.07368"), Near(0.073677, 5e-6)),
}
LEAST_IMAGES = {
    0.10: (Printed("0.26819"), Near(0.268191, 5e-6)),
    0.11: (Printed("0.26579"), Near(0.265784, 5e-6)),
    0.47: (Printed("0.07976"), Near(0.079751, 1e-5)),
    0.48: (Differs("0.073686"), Near(0.073681, 1e-5)),
}
# Reference values for the spikes in a burst, in the map and in the full model.
SPIKES = {0.11: Near([7, 10], [1, 0]), 0.47: Near([450, 465], [1, 2])}
figure, axes = pyplot.subplots(2, 2, figsize=(10, 9.5), layout="constrained")
rows = []
for ax, g_syn in zip(axes.flat, EDGES, strict=True):
    result = pl.first_return(pl.builtin("butera-scaled", g_syn=g_syn), OVER)
    pl.plot_first_return(result, valley=True, ax=ax)
    ax.set_title(f"g_syn = {g_syn}: {result.regime}; full model {result.full.kind}")
    rows.append(Row(f"g_syn = {g_syn}: edge", result.edge.at["h"], *EDGES[g_syn]))
    rows.append(Row(f"g_syn = {g_syn}: least image", result.valley[1], *LEAST_IMAGES[g_syn]))
    if g_syn in SPIKES:
        spikes = [result.burst.spikes, result.full.bursts[-1].spikes]
        name = f"g_syn = {g_syn}: spikes a burst in the map and the full model"
        rows.append(Row(name, spikes, reference=SPIKES[g_syn]))
onset = pl.regime_change(pl.builtin("butera-scaled"), OVER, {"g_syn": (0.10, 0.11)})
rows.append(Row("g_syn at which bursting begins", onset, Between(0.10, 0.11), Near(0.10510, 2e-4)))
differences = """The source calls all four edges homoclinic, but the last two are folds of cycles. The
full model overshoots the knee, so the map's bursts are too short. Conductances are over 28 nS.
Two values of its Table 3 differ in the last digit."""
report(figure, rows, differences)
