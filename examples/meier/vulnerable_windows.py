"""Figures 13 and 14: the phases at which a pulse stops the bistable cell."""

import numpy as np
from common import BISTABLE, Differs, Exactly, Near, Row, report
from matplotlib import pyplot

import pulselock as pl

pulse, strengths = pl.Pulse(duration=5), np.linspace(4, 100, 25)
windows = pl.vulnerable_windows(BISTABLE, pulse, strength=strengths)
table = pl.tabulate(
    pl.CellResponse(BISTABLE, pulse), phases=np.linspace(0, 1, 101), strengths=strengths
)
figure, (plane, surface) = pyplot.subplots(1, 2, figsize=(12, 5), layout="constrained")
pl.plot_windows(windows, table, ax=surface)
path = windows.cycle.at(np.linspace(0, 1, 401))
plane.plot(path["v"], path["w"], color="0.5", label="cycle")
plane.plot(*pl.equilibria(BISTABLE)[0].state.values(), "ko", label="rest")

rows = []
CASES = [
    (6.2, 80, "a window", Near([0.2413, 0.2712], 1e-3)),
    (6.2, 20, "-", Near([0.2759, 0.4434], 1e-3)),
    (6.4, 80, Differs("a window"), Exactly()),
]
for v_0, strength, published, reference in CASES:
    window = pl.vulnerable_windows(BISTABLE.with_values(v_0=v_0), pulse, strength=strength)
    edges = (np.ravel([window.start, window.end]) - window.peak) % 1
    rows.append(Row(f"window for {strength} at v_0 = {v_0}", edges, published, reference))
    if v_0 == 6.2:
        plane.plot(*window.arc().values(), linewidth=4, label=f"window for {strength}")
plane.set(xlabel="v (mV)", ylabel="w")
plane.legend()
differences = """These phases count from the peak of the voltage, and those in the figure from the
threshold. Figure 14 states v_0 = 6.4, where the pulse of Figure 13 has no window; 6.2 is likely."""
report(figure, rows, differences)
