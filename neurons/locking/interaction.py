"""The interaction function H of one synapse, on lags that are refined until its slope holds."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Flags, Floats
from maps.errors import ComputationError
from maps.formulas.tree import constant
from maps.solvers.settling import settle_one
from neurons.circuits.assembly import Assembly
from neurons.circuits.circuit import Circuit
from neurons.circuits.free_starts import FreeStarts, history_capacity
from neurons.circuits.synapse import Synapse
from neurons.cycles.cycle import LimitCycle
from neurons.engine.integrate import integrate
from neurons.responses.adjoint import adjoint

# Runs end at this phase of the target, which no grid of lags shares.
_END = 0.381966
# A synapse's effect is measured after so many periods, until it changes by less than this fraction,
# or by less than rounding where it is zero.
_STAGES, _SETTLED, _ROUNDING = tuple(2**n for n in range(1, 11)), 1e-6, 1e-13
# H jumps if its two ends differ by this fraction of its range, which a spline's error does not.
_MIN_JUMP = 0.02
# Against the mean size of the slope, the error allowed in that of a spline through every other
# node. The slope of a cubic spline through all of them is eight times as good.
# A small eigenvalue is a difference of slopes, and may need the second.
_SLOPE_ERROR, _FINEST_SLOPE_ERROR = 0.05, 0.003
# A corner or a jump never passes that test. Halving ends at this width, in cycles, which is a
# hundredth of a spike even in a burst of hundreds; or at so many nodes, about a minute's work.
_MIN_WIDTH, _MAX_NODES = 1e-5, 10_000
# A periodic spline has the mean of the two slopes at a corner only if the nodes lie alike on both
# sides. A node's influence falls fourfold with each one between, so this many are enough.
_MIRRORED_NODES = 4


class Interaction:
    """H as a `curve` of the lag, which is counted from where the pulse meets the target's onset.

    There it `jumps`, or is continuous. It has been measured at the `lags`. The `coarse` curve goes
    through half of those, and so shows the error of the other.
    """

    def __init__(
        self, synapse: Synapse, cycles: Mapping[str, LimitCycle], lags: Floats, tolerance: float
    ) -> None:
        self._measure = _measurement(synapse, cycles, tolerance)
        self.lags, self._values = np.empty(0), np.empty(0)
        if self._add(lags) < len(lags) / 2:
            raise ComputationError(
                "two of its events coincide at most lags, so it has no one effect."
            )
        self.refine(_SLOPE_ERROR)

    def refine(self, slope_error: float = _FINEST_SLOPE_ERROR) -> None:
        """Measure H between the lags wherever a spline does not follow it."""
        while len(further := _further_lags(self.lags, self._values, slope_error)):
            if len(self.lags) + len(further) > _MAX_NODES or not self._add(further):
                break
        lags, values = self.lags, self._values
        self.jumps = _jumps(lags, values)
        index = np.arange(len(lags))
        kept = np.minimum(index, index[::-1]) % 2 == 0
        self.curve, self.coarse = self._spline(lags, values), self._spline(lags[kept], values[kept])

    def _add(self, lags: Floats) -> int:
        """Measure at these too, and count those that have a value: at one, two events may coincide."""
        values = self._measure(lags, np.abs(self._values).max(initial=0))
        has_value = ~np.isnan(values)
        merged = np.concatenate([self.lags, lags[has_value]])
        order = np.argsort(merged)
        self.lags = merged[order]
        self._values = np.concatenate([self._values, values[has_value]])[order]
        return int(has_value.sum())

    def _spline(self, lags: Floats, values: Floats) -> Any:
        from scipy.interpolate import CubicSpline

        if self.jumps:
            return CubicSpline(lags, values)
        return CubicSpline([*lags, lags[0] + 1], [*values, values[0]], bc_type="periodic")


def _jumps(lags: Floats, values: Floats) -> bool:
    from scipy.interpolate import CubicSpline

    first, last = CubicSpline(lags, values)([0, 1])
    return bool(abs(first - last) > _MIN_JUMP * np.ptp(values) + 10 * _ROUNDING)


def _unresolved(lags: Floats, values: Floats, slope_error: float) -> Flags:
    """The nodes that a spline through their neighbours, and every other node from there, misses."""
    from scipy.interpolate import CubicSpline

    misfits = np.empty(len(lags))
    for kept, left_out in (
        (slice(0, None, 2), slice(1, None, 2)),
        (slice(1, None, 2), slice(0, None, 2)),
    ):
        spline = CubicSpline(lags[kept], values[kept])
        misfits[left_out] = np.abs(spline(lags[left_out]) - values[left_out])
    mean_slope = np.abs(np.diff(values)).sum()
    noise = 10 * (_SETTLED * np.abs(values).max() + _ROUNDING)
    return misfits > slope_error * mean_slope * np.gradient(lags) + noise


def _further_lags(lags: Floats, values: Floats, slope_error: float) -> Floats:
    """The middle of each interval that needs one. The two ends of the cycle count as nodes."""
    edges, unresolved = np.concatenate([[0], lags, [1]]), _unresolved(lags, values, slope_error)
    halved = np.append(unresolved, False) | np.append(False, unresolved)
    # What looks like a jump may be a steep slope.
    halved[0] |= _jumps(lags, values)
    outermost = halved[:_MIRRORED_NODES] | halved[::-1][:_MIRRORED_NODES]
    halved[:_MIRRORED_NODES] = halved[::-1][:_MIRRORED_NODES] = outermost
    widths = np.diff(edges)
    return (edges[:-1] + widths / 2)[halved & (widths > _MIN_WIDTH)]


def _measurement(
    synapse: Synapse, cycles: Mapping[str, LimitCycle], tolerance: float
) -> Callable[[Floats, float], Floats]:
    """From lags, and the size that H is known to reach, to H there.

    That is the time which the target gains for each unit of time, at first order in the strength.
    """
    pre, post = cycles[synapse.source], cycles[synapse.target]
    alone = dataclasses.replace(synapse, source="pre", target="post", strength=0.0, name="synapse")
    circuit = Circuit({"pre": pre.model, "post": post.model}, [alone])
    both = {"pre": pre, "post": post}
    assembly = Assembly(circuit, history_capacity(circuit, both))
    system, free = assembly.system, FreeStarts(assembly, both)
    scales = {name: system.units.get(name, 1.0) for name in system.rates}
    scales |= {f"{cell}.{n}": x for cell in both for n, x in both[cell].state_scales.items()}
    # The source keeps pace with the target, so that their lag stays.
    pace = system.variable("@pace", pre.period / post.period)
    for name in (f"pre.{state}" for state in pre.model.states):
        system.rates[name] = constant(system.rates[name]) * pace
    weights, target = adjoint(post, _END, tolerance=tolerance).values, post.at(_END)

    def starts_at(lags: Floats) -> dict[str, ArrayLike]:
        phases = (_END - lags + synapse.delay / post.period) % 1
        starts = [free.start({}, {"pre": free.free_onsets(x, post.period)}, {}) for x in phases]
        start: dict[str, ArrayLike] = {name: [x[name] for x in starts] for name in starts[0]}
        start |= {f"pre.{name}": x for name, x in pre.at(phases).items()}
        return start | {f"post.{name}": x for name, x in target.items()}

    def gained(start: Mapping[str, ArrayLike], periods: int, gain: float) -> Floats:
        runs = integrate(
            system,
            start,
            until=periods * post.period,
            tangents={assembly.strength_variables["synapse"]: gain * synapse.strength},
            scales=scales,
            tolerance=tolerance,
        )
        assembly.raise_if_broken(runs)
        return sum(x / gain * runs.tangent(f"post.{name}") for name, x in weights.items())  # type: ignore[return-value]

    def measure(lags: Floats, known_size: float) -> Floats:
        start, previous = starts_at(lags), np.full(len(lags), np.inf)
        size = known_size

        def after(periods: int) -> Floats | None:
            nonlocal previous, size
            # The engine holds a tangent's error against 1, so a weak effect is magnified to that.
            gain = 1 / size if _ROUNDING < size < 1 else 1.0
            values = (gained(start, periods + 1, gain) - gained(start, periods, gain)) / post.period
            has_value = ~np.isnan(values + previous)
            change = np.abs(values - previous)[has_value].max(initial=0)
            size, previous = np.abs(values[has_value]).max(initial=known_size), values
            return values if change <= _SETTLED * size + _ROUNDING else None

        settled = settle_one(_STAGES, after)
        if settled is None:
            raise ComputationError(f"its effect has not settled after {_STAGES[-1]} periods.")
        return settled

    return measure
