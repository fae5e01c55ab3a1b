"""When a run of the full model passes the bifurcations of its fast subsystem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats
from maps.errors import InputError
from maps.results import Result
from neurons.bifurcations.results import BifurcationDiagram, FlowBranch
from neurons.simulation.activity import Activity


@dataclass(frozen=True, repr=False)
class BifurcationCrossing(Result):
    """At this `time` the run passes a bifurcation of this `kind`, `at` these slow values."""

    time: float
    kind: str
    at: Mapping[str, float]


def bifurcation_crossings(
    run: Activity, found: BifurcationDiagram | FlowBranch | Iterable[FlowBranch]
) -> list[BifurcationCrossing]:
    """When a `run` of the full model passes the bifurcations of its fast subsystem.

    `found` is a diagram in one slow state, or curves in two. Times are interpolated between the
    run's samples.
    """
    listed = []
    if isinstance(found, BifurcationDiagram):
        x = run[found.parameter]
        for point in found.bifurcations:
            offset = x - point.at[found.parameter]
            for i in np.flatnonzero((offset[:-1] < 0) != (offset[1:] < 0)):
                time = np.interp(
                    offset[i] / (offset[i] - offset[i + 1]), (0, 1), run.time[i : i + 2]
                )
                listed.append(BifurcationCrossing(float(time), point.kind, point.at))
    else:
        for curve in [found] if isinstance(found, FlowBranch) else found:
            listed += _of_curve(run, curve)
    return sorted(listed, key=lambda crossing: crossing.time)


def _of_curve(run: Activity, curve: FlowBranch) -> list[BifurcationCrossing]:
    if len(curve.values) != 2:
        raise InputError("expected a whole diagram, or curves from bifurcation_curve.")
    path, nodes = (np.column_stack([source[n] for n in curve.values]) for source in (run, curve))
    steps, listed = np.diff(path, axis=0), []

    def cross(one: Floats, other: Floats) -> Floats:
        return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]

    for start, chord in zip(nodes, np.diff(nodes, axis=0), strict=False):
        with np.errstate(divide="ignore", invalid="ignore"):
            along_step, along_chord = (
                cross(start - path[:-1], x) / cross(steps, chord) for x in (chord, steps)
            )
        for i in np.flatnonzero(
            (along_step >= 0) & (along_step < 1) & (along_chord >= 0) & (along_chord < 1)
        ):
            at = dict(zip(curve.values, (path[i] + along_step[i] * steps[i]).tolist(), strict=True))
            time = float(np.interp(along_step[i], (0, 1), run.time[i : i + 2]))
            listed.append(BifurcationCrossing(time, curve.legend_label, at))
    return listed
