"""Chapter 4 and Figure 32: pulses that are reflected at a boundary, and spirals in a sheet."""

import warnings

import numpy as np
from common import Exactly, Near, Row, report
from matplotlib import pyplot

import pulselock as pl

# On the published grid the speeds are off by a few percent. Only their signs are used here.
warnings.filterwarnings("ignore", "The speed depends on the grid")

cell, grid = pl.builtin("fitzhugh-nagumo"), {"spacing": 0.5, "diffusion": 1, "scheme": "splitting"}
figure, axes = pyplot.subplots(2, 2, figsize=(11, 8.5), layout="constrained")
rows, start = [], {"v": lambda x: np.where(x <= 5, 0.4, 0)}
# By d_eps: the direction of each pulse that passes x = 60. The second medium reflects its pair.
DIRECTIONS = {0: ("no reflection", Exactly(1)), 0.63: ("reflection", Exactly(1, 1, -1, -1))}
for (d_eps, expected), ax in zip(DIRECTIONS.items(), axes[0], strict=True):
    run = pl.propagate(
        pl.Tissue(cell.with_values(d_eps=d_eps), nodes=173, values=start, **grid), until=150
    )
    pl.plot_space_time(run, ax=ax).set_title(f"d_eps = {d_eps}")
    rows.append(
        Row(f"directions at x = 60, d_eps = {d_eps}", np.sign(run.velocities(60)), *expected)
    )

broken = {"v": lambda x, y: x < 43, "n": lambda x, y: y < 43}
alphas = {"alpha = 0.1272": 0.1272, "alpha from 0.1 to 0.14": lambda x, y: 0.1 + 0.04 * x / 86}
runs = []
for (title, alpha), ax in zip(alphas.items(), axes[1], strict=True):
    sheet = pl.Tissue(cell, nodes=(173, 173), values={**broken, "alpha": alpha}, step=0.05, **grid)
    runs.append(pl.propagate(sheet, until=800, samples=101))
    pl.plot_sheet(runs[-1], ax=ax).set_title(title)
    ax.plot(*runs[-1].tips().T, "o", color="cyan", markerfacecolor="none")
spikes = runs[0].spikes_at((65, 65))
period = np.diff(spikes[spikes > 300]).mean()
rows.append(Row("period at (65, 65)", period, "a repeating pattern", Near(17.62, 0.1)))

later = pl.Tissue(
    cell.with_values(alpha=0.1272), nodes=(173, 173), values=runs[0].final, step=0.05, **grid
)
pl.animate_sheet(pl.propagate(later, until=35, samples=51)).save(
    "solitons.gif", writer="pillow", dpi=70
)
differences = """The source cites an equation 4.5 for the shifted medium, which is missing; ours is
inferred. Its initial field cannot be recovered, so we start from a broken wave and do not compare
the pattern. Rings mark the tips of spirals, and solitons.gif shows them turn. An alpha that varies
in space is proposed there, but not run."""
report(figure, rows, differences)
