"""Figures 11, 23 and 25: the frequency against the two parameters of the shift."""

import numpy as np
from common import BISTABLE, PYRAMIDAL, Near, Row, report
from matplotlib import pyplot

import pulselock as pl

results = [
    pl.frequency_map(BISTABLE, {"v_0": np.linspace(0, 20, 61), "alpha": np.linspace(0.5, 2, 61)}),
    pl.frequency_map(PYRAMIDAL, {"v_0": np.linspace(-2, 8, 41), "alpha": np.linspace(-0.5, 2, 41)}),
    pl.frequency_map(PYRAMIDAL.with_values(v_0=0.4), {"alpha": np.linspace(-0.5, 3, 71)}),
]
figure, axes = pyplot.subplots(1, 3, figsize=(15, 4.5), layout="constrained")
titles = ("Morris-Lecar", "Traub-Miles", "Traub-Miles, v_0 = 0.4")
for result, title, ax in zip(results, titles, axes, strict=True):
    pl.plot_frequency_map(result, ax=ax).set_title(title)

fastest = results[2].values["alpha"][np.nanargmax(results[2].frequency)]
morris_lecar = results[0]
row = np.abs(morris_lecar.values["v_0"] - 10).argmin()
column = np.abs(morris_lecar.values["alpha"] - 1).argmin()
rows = [
    Row(
        "Morris-Lecar period at v_0 = 10, alpha = 1",
        1 / morris_lecar.frequency[row, column],
        "plotted",
        Near(76.366, 0.01),
    ),
    Row("its highest frequency (Hz)", 1000 * np.nanmax(morris_lecar.frequency), "plotted"),
    # Figure 25 has its maximum near 1, which we read to the nearest whole number.
    Row("alpha of the highest rate at v_0 = 0.4", fastest, Near(1, 0.5)),
]
report(figure, rows, "The source states neither its grids nor the currents, so these are ours.")
