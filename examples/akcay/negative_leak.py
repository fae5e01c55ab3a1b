"""Sections 6.2 and 6.3: a straight line for the calcium current, and the h-current."""

from common import CELL, Differs, Near, Printed, Row, report
from matplotlib import pyplot

import pulselock as pl

cell = CELL.with_values(i_app=70, phi_w=0.1312)
(rest,) = pl.equilibria(cell)
matched = pl.match_negative_leak(cell, "g_ca")
hopf = pl.loss_of_rest(matched.with_values(phi_w=0.2), "phi_w", 0.1)
with_h = pl.builtin("negative-leak-h")
least = pl.loss_of_rest(with_h.with_values(g_h=0), "g_h", 1)
cycles = [pl.limit_cycle(model) for model in (cell, matched, with_h)]

figure, axes = pyplot.subplots(2, 2, figsize=(11, 8), layout="constrained")
titles = ("Morris-Lecar", "its negative-leak match", "with a cut-off and the h-current")
for cycle, title, ax in zip(cycles, titles, axes.flat, strict=False):
    pl.plot_cycle(cycle, ax=ax).set_title(title)
plane = pl.slow_plane(with_h, {"v": (-81, -60), "w": (0.001, 0.6), "h": (0, 0.5)})
pl.plot_slow_plane(plane, cycles[2], ax=axes[1, 1])

rows = [
    Row(
        "equilibrium: v, w",
        list(rest.state.values()),
        Printed("6.769, 0.3541"),
        Near([6.769722, 0.354073], 1e-5),
    ),
    Row(
        "g_nl, e_nl",
        [matched.parameters[name] for name in ("g_nl", "e_nl")],
        Printed("-7.572, -35.57"),
        Near([-7.572754, -35.573216], 1e-5),
    ),
    Row("phi_w at the common Hopf point", hopf.value, reference=Near(0.135475, 1e-5)),
    Row(
        "periods: Morris-Lecar, its match",
        [cycle.period for cycle in cycles[:2]],
        Differs("close"),
        Near([34.69, 23.6006], [0.01, 1e-3]),
    ),
    Row("least g_h that ends rest", least.value, reference=Near(0.00510608, 1e-7)),
    Row("period with the h-current", cycles[2].period, reference=Near(155.012, 0.01)),
]
differences = """The two periods are not close. The source prints no values for the cell with the
h-current. Its condition on g_h tells when rest ends; a cycle can exist a little before that."""
report(figure, rows, differences)
