"""Figures 4.4 and 4.5: level sets, the inverse problem, and where unequal cells lock."""

import numpy as np
from common import CELL, Differs, Exactly, Near, Printed, Row, gaussian_pair, pair, report
from matplotlib import pyplot

import pulselock as pl

figure, axes = pyplot.subplots(2, 2, figsize=(12, 10.5), layout="constrained")
plastic, static = pl.pair_map(gaussian_pair(137)), pl.pair_map(pair(CELL, 0.1, 0.1))

within = dict.fromkeys(("ab.preferred", "ba.preferred"), (115, 215))
plane = pl.locking_region(plastic, {name: np.linspace(*ends, 51) for name, ends in within.items()})
pl.plot_region(plane, "lag", ax=axes[0, 0])
pl.plot_branches(pl.level_set(plane, lag=0.53), label="lag 0.53", ax=axes[0, 1])
pl.plot_branches(pl.level_set(plane, period=165), label="period 165", ax=axes[0, 1])
solutions = pl.parameters_for_rhythm(plastic, within, lag=0.53, period=165)
axes[0, 1].plot(*np.transpose([list(solution.values.values()) for solution in solutions]), "ko")
print(solutions, end="\n\n")

# The period is 165, and each preferred period may lie on either side of it.
offsets = [abs(value - 165) for value in solutions[0].values.values()]
rows = [
    Row("solutions of the inverse problem", len(solutions), Differs("locally unique"), Exactly(4)),
    Row("their preferred periods, from 165", offsets, reference=Near([11.696, 21.614], 0.01)),
]

currents, least_periods = np.linspace(41.2, 44.9, 38), {}
for ax, name, locking_map in ((axes[1, 0], "static", static), (axes[1, 1], "profiles", plastic)):
    region = pl.locking_region(locking_map, {"A.i_app": currents, "B.i_app": currents})
    pl.plot_region(region, ax=ax).set_title(name)
    highest = [currents[locks > 0].max() for locks in (region.stable[:, 0], region.stable[0])]
    least_periods[name] = [pl.limit_cycle(CELL.with_values(i_app=x)).period for x in highest]
rows += [
    Row(
        "static: least periods of A and B that lock",
        least_periods["static"],
        reference=Near([164.41, 164.41], 0.01),
    ),
    Row(
        "profiles: least periods of A and B that lock",
        least_periods["profiles"],
        Printed("152.1, 174.8"),
        Near([152.05, 174.84], 0.01),
    ),
]
differences = """The other cell has the free period 181. The source calls the solution of the inverse
problem locally unique; over the whole plane there are four, all stable."""
report(figure, rows, differences)
