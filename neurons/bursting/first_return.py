"""The map of one slow state, and what it says about bursting (Manica 2008)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display, progress
from maps.arrays import Floats, floats
from maps.continuation.results import Bifurcation
from maps.display import Block, Table
from maps.errors import ComputationError, InputError, error_context, require_known
from maps.interface import Coordinate, Map
from maps.results import Columns, Record, Tabular
from maps.solvers.brackets import zero_between
from maps.solvers.fixed_points import FixedPoint
from maps.visibility import internal
from neurons.bifurcations.field import ranges_in, state_vector
from neurons.bursting.edges import find_edges
from neurons.bursting.patterns import FiringPattern, firing_pattern
from neurons.bursting.slow_map import FINE_TOLERANCE, SlowMap
from neurons.bursting.slow_map_analysis import BurstEstimate, SlowMapAnalysis
from neurons.cycles.poincare import Section
from neurons.fast_slow.subsystems import states_among
from neurons.models.model import Model

# A state that relaxes by more than this fraction in one spike is not slow: it has lost most of its
# memory within a burst of three.
_NOT_SLOW = 0.3
# The full model runs for so many time constants of the slow state, and so many predicted bursts. Two
# thirds of that are watched. It runs for at least so many spikes, and takes no relaxation as slower.
_TIME_CONSTANTS, _BURSTS, _MIN_SPIKES, _MIN_RELAXATION = 15, 15, 200, 1e-3
# A single value is given an interval of this fraction of itself on either side.
_MARGIN = 0.01
# As a fraction of the parameter's interval: finer than the error of taking a state as frozen.
_CHANGE_BRACKET = 1e-5


@internal("analysis")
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
    analysis: SlowMapAnalysis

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

    def __init__(self, analysis: SlowMapAnalysis, ends: Floats) -> None:
        self._spiking, self._edge, self._knee = analysis.map, analysis.edge, analysis.knee
        self._side, self.accuracy = analysis.side, analysis.map.accuracy
        self.coordinates = (Coordinate(analysis.name, ends.min(), ends.max()),)

    def step(self, points: ArrayLike) -> Floats:
        return self.linearise(points)[0]

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points = self.as_points(points)
        silent = (points[..., 0] - self._edge) * self._side > 0
        images, jacobians = np.full(points.shape, self._knee), np.zeros((*points.shape, 1))
        if not silent.all():
            images[~silent], jacobians[~silent] = self._spiking.linearise(points[~silent])
        return images, jacobians


def _one_state(model: Model, over: object) -> tuple[dict[str, tuple[float, float]], Floats]:
    if not isinstance(over, Mapping) or len(over) != 1:
        raise InputError("give the values of one slow state, as in {'h': np.linspace(0, 1, 50)}.")
    (name,) = states_among(model, over)
    x = np.atleast_1d(floats(name, *over.values()))
    if x.ndim > 1 or not len(x) or not np.isfinite(x).all():
        raise InputError(f"the values of '{name}' must be a flat list of finite numbers.")
    margin = 0.0 if np.ptp(x) else _MARGIN * (abs(x[0]) or 1)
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
        analysis = SlowMapAnalysis(
            SlowMap(model, within, section=section, acting=acting, tolerance=tolerance)
        )
        report(0.5)
        silent = (x - analysis.edge) * analysis.side > 0
        image, target, period = np.full((3, len(x)), np.nan)
        if not silent.all():
            cycles = analysis.map.cycle(x[~silent, None])
            image[~silent], target[~silent] = cycles.image[:, 0], cycles.target[:, 0]
            period[~silent] = cycles.period
        whole: Map = analysis.map
        if analysis.silence is not None:
            image[silent] = analysis.knee
            whole = _WithSilence(analysis, np.array([*x, analysis.edge, analysis.knee]))
        burst = analysis.burst()
        report(0.8)
        full = _full_model(analysis, burst) if check else None
    return FirstReturn(
        whole,
        analysis.name,
        x,
        image,
        target,
        period,
        analysis.fixed_points,
        analysis.edges.edge,
        analysis.edges.knee,
        analysis.valley,
        analysis.regime,
        burst,
        full,
        tuple(_warnings(analysis, burst, full)),
        analysis,
    )


def _full_model(analysis: SlowMapAnalysis, burst: BurstEstimate | None) -> FiringPattern:
    model, seed = analysis.map.model, analysis.map.fast_cycles.seed
    if "threshold" in model.guesses:
        model = model.with_settings(threshold=seed.level)
    spikes = _TIME_CONSTANTS / max(np.abs(analysis.relaxation).min(initial=1), _MIN_RELAXATION)
    until = max(spikes, _MIN_SPIKES) * seed.period
    if burst:
        until = max(until, _BURSTS * (burst.active + burst.silent))
    return firing_pattern(model, until=until)


def _warnings(
    analysis: SlowMapAnalysis, burst: BurstEstimate | None, full: FiringPattern | None
) -> Iterator[str]:
    name = analysis.name
    if analysis.edges.trouble:
        yield f"No bistability was found: {analysis.edges.trouble}."
    elif not analysis.bistable:
        yield (
            f"Spiking ends where rest begins, at {name} = {analysis.edge:.6g}. There is no bistability, "
            f"so {name} alone cannot make this cell burst."
        )
    if (
        len(analysis.nodes)
        and (relaxed := -math.expm1(-np.abs(analysis.relaxation).min())) > _NOT_SLOW
    ):
        yield f"{name} is not slow: it relaxes by {relaxed:.0%} in one spike. Do not rely on this map."
    if burst and burst.spikes < 2:
        yield "A burst has one spike, since the edge is so near the knee. The regime means little."
    if full and analysis.regime not in ("unknown", full.kind):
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

    def excess(value: float) -> float:
        with error_context(f"at {parameter} = {value:.6g}"):
            map = SlowMap(model.with_values({parameter: value}), within, tolerance=tolerance)
            return _excess(map, kind)

    with progress.task("locating the change"):
        change = zero_between(excess, low, high, width=_CHANGE_BRACKET * (high - low))
    if change is None:
        raise ComputationError(
            f"the map does not differ in that ({kind}) between {parameter} = {low:g} and {high:g}. "
            "Choose ends on either side of the change."
        )
    return change.place


def _excess(map: SlowMap, kind: str) -> float:
    """A number whose sign changes with the map's kind."""
    if kind in ("bursting", "flip"):
        analysis = SlowMapAnalysis(map)
        if analysis.valley is None:
            raise ComputationError(f"{analysis.edges.trouble}.")
        slopes = (fixed.multipliers[0].real + 1 for fixed in analysis.fixed_points)
        return analysis.overshoot if kind == "bursting" else min(slopes, default=-1.0)
    (coordinate,) = map.coordinates
    edges = find_edges(map.fast_cycles, coordinate.low, coordinate.high, stable=kind == "rest")
    if kind == "rest" and edges.knee:
        state = state_vector(edges.knee.point)[None]
        return float(map.fast_cycles.rates_at_rest(edges.knee.at, state)[0, 0])
    if edges.edge is None or edges.edge.kind != "homoclinic":
        raise ComputationError(f"{edges.trouble or 'the cycles end in no homoclinic orbit'}.")
    # The cycles beside the orbit are stable if the saddle attracts more than it repels.
    return float(edges.edge.eigenvalues[:2].real.sum())
