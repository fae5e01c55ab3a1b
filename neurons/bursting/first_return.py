"""The map of one slow state, and what it says about bursting (Manica 2008)."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display, progress
from maps.arrays import Floats, floats
from maps.continuation.results import Bifurcation
from maps.display import Block, Table
from maps.errors import ComputationError, InputError, concerning, require_known
from maps.interface import Coordinate, Map
from maps.results import Columns, Record, Tabular
from maps.solvers.fixed_points import FixedPoint
from maps.visibility import internal
from neurons.bifurcations.field import ranges_in
from neurons.bursting.edges import find_edges
from neurons.bursting.patterns import FiringPattern, firing_pattern
from neurons.bursting.slow_map import FINE_TOLERANCE, SlowMap
from neurons.bursting.valley import BurstEstimate, Study, root
from neurons.cycles.poincare import Section
from neurons.fast_slow.subsystems import states_among
from neurons.models.model import Model

# A state that relaxes by more than this share in one spike is not slow.
_NOT_SLOW = 0.3


@internal("study")
@dataclass(frozen=True, repr=False, eq=False)
class FirstReturn(Tabular):
    """The `image` of each `x` of the slow `state`, its `target`, and the fast cycle's `period`.

    Spiking ends at the `edge` and rest at the `knee`; beyond the edge the image is the knee. `valley` is
    the x whose image lies furthest towards the edge, with that image. `regime` is "bursting" if it lies
    beyond, or "rest" if the knee is then never reached; else "tonic", or "unknown" with no fixed point.
    `full` is what the full model does.
    """

    map: Map
    state: str
    x: Floats
    image: Floats
    target: Floats
    period: Floats
    fixed_points: tuple[FixedPoint, ...]
    edge: Bifurcation | None
    knee: Bifurcation | None
    valley: tuple[float, float] | None
    regime: str
    burst: BurstEstimate | None
    full: FiringPattern | None
    warnings: tuple[str, ...]
    study: Study

    def columns(self) -> Columns:
        return self.attributes("x", "image", "period", "target")

    def record(self) -> Record:
        fixed_points = [
            {"x": fixed.point[0], "slope": fixed.multipliers[0].real, "stable": fixed.stable}
            for fixed in self.fixed_points
        ]
        return {
            **self.columns(),
            "fixed_points": fixed_points,
            **self.attributes("edge", "knee", "valley", "regime", "burst", "warnings"),
            "full": self.full.record() if self.full else None,
        }

    def blocks(self) -> list[Block]:
        predicted = self.regime
        if self.burst:
            period = self.burst.active + self.burst.silent
            predicted += f", with {self.burst.spikes} spikes every {period:.6g}"
        blocks: list[Block] = [f"Predicted:  {predicted}"]
        if self.full:
            blocks.append(f"Full model: {self.full.phrase()}")
        rows = []
        for label, bifurcation in (("edge", self.edge), ("knee", self.knee)):
            if bifurcation:
                place = display.show(bifurcation.at[self.state], 9)
                rows.append([f"{label} ({bifurcation.kind})", place, ""])
        if self.valley:
            rows.append(["valley", display.show(self.valley[0], 9), f"image {self.valley[1]:.9g}"])
        for fixed in self.fixed_points:
            stability = "stable" if fixed.stable else "unstable"
            slope = f"slope {fixed.multipliers[0].real:.5g}, {stability}"
            rows.append(["fixed point", display.show(fixed.point[0], 9), slope])
        if rows:
            blocks += ["", Table.of_rows(["", self.state, ""], rows)]
        return blocks


class _WithSilence(Map):
    """Beyond the edge, the whole silent phase is one step to the knee."""

    has_costly_step = True

    def __init__(self, study: Study, ends: Floats) -> None:
        self._spiking, self._edge, self._knee = study.map, study.edge, study.knee
        self._side, self.accuracy = study.side, study.map.accuracy
        self.coordinates = (Coordinate(study.name, ends.min(), ends.max()),)

    def step(self, points: ArrayLike) -> Floats:
        return self.linearise(points)[0]

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        silent = (points[..., 0] - self._edge) * self._side > 0
        images, slopes = np.full(points.shape, self._knee), np.zeros((*points.shape, 1))
        if not silent.all():
            images[~silent], slopes[~silent] = self._spiking.linearise(points[~silent])
        return images, slopes


def _one_state(model: Model, over: object) -> tuple[dict[str, tuple[float, float]], Floats]:
    if not isinstance(over, Mapping) or len(over) != 1:
        raise InputError("give the values of one slow state, as in {'h': np.linspace(0, 1, 50)}.")
    (name,) = states_among(model, over)
    x = np.atleast_1d(floats(name, *over.values()))
    if x.ndim > 1 or not len(x) or not np.isfinite(x).all():
        raise InputError(f"the values of '{name}' must be a flat list of finite numbers.")
    margin = 0.0 if np.ptp(x) else 0.01 * (abs(x[0]) or 1)
    return {name: (x.min() - margin, x.max() + margin)}, x


def first_return(
    model: Model,
    over: Mapping[str, ArrayLike],
    *,
    section: Section = None,
    acting: bool = False,
    check: bool = True,
    tolerance: float = FINE_TOLERANCE,
) -> FirstReturn:
    """The `SlowMap` of one state `over` some values, with its edge, fixed points and regime.

    The narrow valley beside the edge is resolved whatever the values. With `check`, the full model is
    run for about a dozen bursts.
    """
    within, x = _one_state(model, over)
    with progress.task("building the return map") as report:
        study = Study(SlowMap(model, within, section=section, acting=acting, tolerance=tolerance))
        report(0.5)
        silent = (x - study.edge) * study.side > 0
        image, target, period = np.full((3, len(x)), np.nan)
        if not silent.all():
            own = study.map.cycle(x[~silent, None])
            image[~silent], target[~silent] = own.image[:, 0], own.target[:, 0]
            period[~silent] = own.period
        whole: Map = study.map
        if study.silence is not None:
            image[silent] = study.knee
            whole = _WithSilence(study, np.array([*x, study.edge, study.knee]))
        burst = study.burst()
        report(0.8)
        full = _full_model(study, burst) if check else None
    return FirstReturn(
        whole,
        study.name,
        x,
        image,
        target,
        period,
        study.fixed_points,
        study.edges.edge,
        study.edges.knee,
        study.valley,
        study.regime,
        burst,
        full,
        tuple(_doubts(study, burst, full)),
        study,
    )


def _full_model(study: Study, burst: BurstEstimate | None) -> FiringPattern:
    model, seed = study.map.model, study.map.fast_cycles.seed
    if "threshold" in model.guesses:
        model = model.with_settings(threshold=seed.level)
    # Long enough for the slow state to forget where it began.
    spikes = 15 / max(np.abs(study.relaxation).min(initial=1), 1e-3)
    until = max(spikes, 200) * seed.period
    return firing_pattern(
        model, until=max(until, 15 * (burst.active + burst.silent) if burst else 0)
    )


def _doubts(study: Study, burst: BurstEstimate | None, full: FiringPattern | None) -> Iterator[str]:
    name = study.name
    if study.edges.trouble:
        yield f"No bistability was found: {study.edges.trouble}."
    elif not study.bistable:
        yield (
            f"Spiking ends where rest begins, at {name} = {study.edge:.6g}. There is no bistability, "
            f"so {name} alone cannot make this cell burst."
        )
    if len(study.nodes) and (share := -math.expm1(-np.abs(study.relaxation).min())) > _NOT_SLOW:
        yield f"{name} is not slow: it relaxes by {share:.0%} in one spike. Do not rely on this map."
    if burst and burst.spikes < 2:
        yield "A burst has one spike, since the edge is so near the knee. The regime means little."
    if full and study.regime not in ("unknown", full.kind):
        yield (
            f"The full model is not in the predicted regime. This may lie near a border, {name} may "
            "not be slow enough, or the initial values may lead to another attractor."
        )


def regime_change(
    model: Model,
    over: Mapping[str, ArrayLike],
    vary: Mapping[str, tuple[float, float]],
    *,
    kind: str = "bursting",
    tolerance: float = FINE_TOLERANCE,
) -> float:
    """The value of a parameter, within an interval, at which the `first_return` map changes its `kind`.

    That is where "bursting" begins or ends, where the fixed point has its "flip", where "rest" ends
    since the knee comes within reach, or where the "edge" turns from a homoclinic orbit into a fold.
    """
    within, _ = _one_state(model, over)
    ((parameter, (low, high)),) = ranges_in(model, vary, 1).items()
    require_known("kind", [kind], ("bursting", "flip", "rest", "edge"))

    @functools.cache
    def excess(value: float) -> float:
        with concerning(f"at {parameter} = {value:.6g}"):
            map = SlowMap(model.with_values({parameter: value}), within, tolerance=tolerance)
            return _excess(map, kind)

    with progress.task("locating the change"):
        found = root(excess, low, high, 1e-5 * (high - low))
    if found is None:
        raise ComputationError(
            f"the map does not differ in that ({kind}) between {parameter} = {low:g} and {high:g}. "
            "Choose ends on either side of the change."
        )
    return found


def _excess(map: SlowMap, kind: str) -> float:
    """A number whose sign changes with the map's kind."""
    if kind in ("bursting", "flip"):
        study = Study(map)
        if study.valley is None:
            raise ComputationError(f"{study.edges.trouble}.")
        slopes = (own.multipliers[0].real + 1 for own in study.fixed_points)
        return study.overshoot if kind == "bursting" else min(slopes, default=-1.0)
    (own,) = map.coordinates
    edges = find_edges(map.fast_cycles, own.low, own.high, stable=kind == "rest")
    if kind == "rest" and edges.knee:
        state = np.array([list(edges.knee.point.values())])
        return float(map.fast_cycles.rates_at_rest(edges.knee.at, state)[0, 0])
    if edges.edge is None or edges.edge.kind != "homoclinic":
        raise ComputationError(f"{edges.trouble or 'the cycles end in no homoclinic orbit'}.")
    # The cycles beside the orbit are stable if the saddle attracts more than it repels.
    return float(edges.edge.eigenvalues[:2].real.sum())
