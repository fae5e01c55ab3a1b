"""Chapter 5: a depressing synapse makes two integrate-and-fire cells bistable."""

import math

import numpy as np
from common import Differs, Exactly, Near, Printed, Row, report
from matplotlib import pyplot

import pulselock as pl


def qif(threshold):
    start = math.atan(-8)
    return pl.ResponseFormula(
        "(atan(tan(period*phase + start) + strength) - start)/period - phase",
        period=math.atan(threshold) - start,
        parameters={"start": start},
    )


depressing = pl.Coupling(-5.35, plasticity=pl.Depression(factor=0.5, tau_recovery=5))
equal, unequal = (pl.PairMap(qif(x), qif(7), ab=-4, ba=depressing) for x in (7, 9))
figure, axes = pyplot.subplots(2, 2, figsize=(11, 10.5), layout="constrained")

diagram = pl.branches(equal, {"ba.strength": (-8, -4.5)})
pl.plot_branches(diagram, ax=axes[0, 0]).set(
    xlim=(-5.7, -4.9), ylim=(0.6, 1.01), title="equal cells"
)
pl.plot_basins(pl.basins(equal, size=500), ax=axes[0, 1])
pl.plot_manifolds(pl.saddle_manifolds(equal, pl.fixed_points(equal)[1]), ax=axes[0, 1])
end, *edges = diagram.bifurcations
for point in edges:
    curve = pl.bifurcation_curve(equal, point, {"ba.strength": (-8, -4), "ba.factor": (0.2, 0.9)})
    pl.plot_branches(curve, label=point.kind, ax=axes[1, 0])
others = pl.branches(unequal, {"ba.strength": (-7, -3)})
pl.plot_branches(others, ax=axes[1, 1]).set_title("A has the threshold 9")

folds = [-point.at["ba.strength"] for point in edges if point.kind == "fold"]
three = pl.fixed_points(equal)
four = pl.fixed_points(unequal.with_values({"ba.strength": -5.2}))
rows = [
    Row("least strength that locks", min(folds), Printed("5"), Near(5.0263, 1e-3)),
    Row("greatest strength that locks", -end.at["ba.strength"], Differs("9.1"), Near(7.673, 1e-3)),
    Row("strengths at the two folds", sorted(folds), "plotted", Near([5.026338, 5.474680], 1e-5)),
    Row(
        "bistable strengths",
        sorted(-np.ravel(diagram.coexistence)),
        "plotted",
        Near([5.276309, 5.474680], 1e-5),
    ),
    Row(
        "equal cells: states, stable ones",
        [len(three), sum(p.stable for p in three)],
        Exactly(3, 2),
    ),
    Row(
        "unequal cells: states, stable ones",
        [len(four), sum(p.stable for p in four)],
        Exactly(4, 2),
    ),
]
differences = """Strengths inhibit, so they are negative here. Beyond 7.673 the source's formulas still
have a fixed point, but B fires twice in it. For the same reason the bistable interval is shorter than
that between the folds. The source gives B the threshold 9, but its results need it in A."""
report(figure, rows, differences)
