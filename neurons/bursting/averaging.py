"""The slow flow, averaged over the fast cycle."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.arrays import Flags, Floats, Integers, grid
from maps.display import Block
from maps.errors import InputError, count
from maps.kinds.domain import Intervals
from maps.results import Arrays, Grid, Units
from maps.solvers.brackets import narrow, neighbours_that_differ
from maps.solvers.newton import solve
from maps.visibility import internal
from neurons.bifurcations.diagram import distinct
from neurons.bifurcations.equilibrium_curve import EquilibriumCurve, follow_equilibria
from neurons.bifurcations.field import Frame, Ranges, ranges_in, state_vector
from neurons.bifurcations.results import BifurcationDiagram
from neurons.bursting.fast_cycles import CycleGuesses, Laps
from neurons.bursting.nullclines import MAX_STEP, AveragedRates, follow_nullcline
from neurons.bursting.slow_map import SAME_SOLUTION, OverSlowStates
from neurons.models.model import Model
from neurons.steady_states.equilibria import Equilibrium
from neurons.steady_states.flow import sorted_eigenvalues

# The border of spiking is located to a hundredth of the grid's spacing, finer than a figure shows.
_HALVINGS = 7
# Newton's method starts from the points that expect a zero within so many spacings of the grid, at
# most so many for each point of its side. It takes few steps, each costly, and may stray this far.
_REACH, _STARTS_PER_SIDE, _MAX_NEWTON_STEPS, _MAX_EXCESS = 4, 4, 15, 0.1
# A mean rate is a small difference of large terms, so along a curve it is held this much less tight.
_RATE_ERROR = 100
# Samples keep this fraction inside a parameter's interval, so that their branches start within it.
_INSIDE = 1e-6


@dataclass(frozen=True)
class _Scan:
    """A grid of `points` with its `laps`; and points just inside the `border`, with their `cycles`."""

    points: Floats
    laps: Laps
    border: Floats
    cycles: CycleGuesses


@dataclass(frozen=True, repr=False, eq=False)
class AveragedPlane(Grid):
    """On the grid `axes`, the averaged `rates` by state and the fast cycle's `period`.

    Where the fast states are not `oscillating`, the rates are those at their rest. `border` has points
    just inside that region, `nullclines` each state's curves within it, and `zeros` their crossings.
    """

    model: Model
    axes: Mapping[str, Floats]
    rates: Mapping[str, Floats]
    period: Floats
    oscillating: Flags
    border: Floats
    nullclines: Mapping[str, tuple[Floats, ...]]
    zeros: tuple[Equilibrium, ...]

    def coordinates(self) -> Arrays:
        return dict(self.axes)

    def arrays(self) -> Arrays:
        rates = {f"rate_{name}": values for name, values in self.rates.items()}
        return rates | self.attributes("period", "oscillating")

    def coordinate_units(self) -> Units:
        return self.model.units

    def array_units(self) -> Units:
        return {"period": self.model.units.get("time", "")}

    def blocks(self) -> list[Block]:
        return [f"<AveragedPlane in {' and '.join(self.axes)}, with {len(self.zeros)} zero(s)>"]


@internal("frame_over")
class AveragedField(OverSlowStates):
    """The mean rates of the slow states that `within` names, over one lap of the fast ones.

    Its zeros stand for tonic spiking. As a map it is one lap at those rates. The fast cycles are those
    of a `SlowMap`.
    """

    def __init__(self, model: Model, within: Intervals, *, tolerance: float = 1e-11) -> None:
        super().__init__(model, within, None, tolerance)

    def step(self, points: ArrayLike) -> Floats:
        return self.linearise(points)[0]

    def linearise(self, points: ArrayLike) -> tuple[Floats, Floats]:
        points, lap = self.as_points(points), self.fast_cycles.seed.period
        laps = self.fast_cycles.laps(self.values_at(points), ())
        rates, jacobians = laps.rate, laps.rate_jacobian.reshape(*points.shape, -1)
        return points + lap * rates.reshape(points.shape), np.eye(len(self.names)) + lap * jacobians

    def rates(self, points: ArrayLike | Mapping[str, ArrayLike]) -> tuple[Floats, Floats]:
        """The mean rates, and the period. Where that is NaN they are the rates at the fast states' rest."""
        points = self.as_points(points)
        laps = self.fast_cycles.laps(self.values_at(points), ())
        return self._mean_or_resting_rates(points, laps), laps.period.reshape(points.shape[:-1])

    def _mean_or_resting_rates(self, points: Floats, laps: Laps) -> Floats:
        resting = self.fast_cycles.rates_at_rest(self.values_at(points), laps.guesses.rest)
        return np.where(np.isnan(laps.rate), resting, laps.rate).reshape(points.shape)

    def _scan(self, size: int) -> _Scan:
        count("size", size, at_least=2)
        points = grid(np.linspace(c.low, c.high, size) for c in self.coordinates)
        laps = self.fast_cycles.laps(self.values_at(points), ())
        flat, firing = points.reshape(-1, len(self.names)), np.isfinite(laps.period)
        one, other = neighbours_that_differ(firing.reshape(points.shape[:-1]))
        inside, outside = np.where(firing[one], [one, other], [other, one])
        cycles = laps.guesses.take(inside)

        def is_outside(places: Floats, origins: Integers) -> Flags:
            """Each cycle is followed from the last one inside, and then takes its place."""
            guesses = self.fast_cycles.laps(
                self.values_at(places), (), cycles.take(origins)
            ).guesses
            fires = np.isfinite(guesses.period)
            cycles.put(origins[fires], guesses.take(fires))
            return ~fires

        border = narrow(is_outside, flat[inside], flat[outside], rounds=_HALVINGS).low
        return _Scan(points, laps, border, cycles)

    def _zeros_from(self, starts: Floats, guesses: CycleGuesses) -> tuple[Equilibrium, ...]:
        if not len(starts):
            return ()
        scales = self.scales
        jacobians = np.zeros((len(starts), len(scales), len(scales)))
        sizes: Floats | None = None

        def equations(points: Floats, which: Integers) -> tuple[Floats, Floats]:
            nonlocal sizes
            laps = self.fast_cycles.laps(self.values_at(points), (), guesses.take(which))
            kept = np.isfinite(laps.period) & (self.excess(points) < _MAX_EXCESS)
            guesses.put(which[kept], laps.guesses.take(kept))
            jacobians[which[kept]] = laps.rate_jacobian[kept]
            if sizes is None:
                # Each rate is scaled once, by its typical gradient at the starts.
                sizes = np.nanmedian(np.abs(laps.rate_jacobian * scales).max(axis=-1), axis=0)
            rates = np.where(kept[:, None], laps.rate, np.nan)
            return rates / sizes, laps.rate_jacobian * scales / sizes[:, None]

        solved = solve(equations, starts, self.accuracy, scales, _MAX_NEWTON_STEPS)
        points, indices = solved.points, list[int]()
        for index in np.flatnonzero(solved.converged & (self.excess(points) == 0)).tolist():
            if (self.distance(points[indices], points[index]) > SAME_SOLUTION).all():
                indices.append(index)
        return tuple(
            Equilibrium(
                dict(zip(self.names, points[index].tolist(), strict=True)),
                sorted_eigenvalues(jacobians[index]),
            )
            for index in sorted(indices, key=lambda index: tuple(points[index]))
        )

    def _zeros(self, scan: _Scan) -> tuple[Equilibrium, ...]:
        """Newton's method starts where it expects a zero within reach, and all along the border."""
        laps, side = scan.laps, len(scan.points)
        inverses = np.linalg.pinv(np.nan_to_num(laps.rate_jacobian * self.scales))
        steps = np.nan_to_num(np.abs(inverses @ laps.rate[..., None]).max(axis=(1, 2)), nan=np.inf)
        near = np.argsort(steps)[: min(int(np.sum(steps < _REACH / side)), _STARTS_PER_SIDE * side)]
        starts = np.concatenate([scan.points.reshape(-1, len(self.names))[near], scan.border])
        return self._zeros_from(starts, laps.guesses.take(near).joined(scan.cycles))

    def zeros(self, *, size: int = 9) -> tuple[Equilibrium, ...]:
        """Those that Newton's method finds from a grid of this `size` and from the border of spiking."""
        with progress.task("averaging"):
            return self._zeros(self._scan(size))

    def plane(self, *, size: int = 15) -> AveragedPlane:
        """The whole picture, for two slow states."""
        if len(self.names) != 2:
            raise InputError(f"a plane needs two slow states, not {len(self.names)}.")
        with progress.task("averaging"):
            scan = self._scan(size)
            points, laps, zeros = scan.points, scan.laps, self._zeros(scan)
            frame, field = self.frame_over({}), self._field(self.frame_over({}))
            starts = [state_vector(zero.state) for zero in zeros]
            nullclines = [
                follow_nullcline(field, frame, index, starts, points, rates.reshape(size, size))
                for index, rates in enumerate(laps.rate.T)
            ]
        x, y = np.moveaxis(points, -1, 0)
        return AveragedPlane(
            self.model,
            dict(zip(self.names, (x[:, 0], y[0]), strict=True)),
            dict(
                zip(
                    self.names,
                    np.moveaxis(self._mean_or_resting_rates(points, laps), -1, 0),
                    strict=True,
                )
            ),
            laps.period.reshape(size, size),
            np.isfinite(laps.period).reshape(size, size),
            scan.border,
            dict(zip(self.names, map(tuple, nullclines), strict=True)),
            zeros,
        )

    def frame_over(self, ranges: Ranges) -> Frame:
        return Frame(
            self.names, self.scales, ranges, {c.name: (c.low, c.high) for c in self.coordinates}
        )

    def _field(self, frame: Frame) -> AveragedRates:
        return AveragedRates(
            self.fast_cycles, frame, self.changed_parameters, _RATE_ERROR * self.accuracy
        )

    def branches(
        self, vary: Mapping[str, tuple[float, float]], *, samples: int = 2
    ) -> BifurcationDiagram:
        """The zeros over the interval of a parameter, from those at so many `samples` of it.

        A branch ends at a "border" where the fast cycle does.
        """
        ranges = ranges_in(self.model, vary, 1)
        ((name, (low, high)),), seeds = ranges.items(), []
        frame = self.frame_over(ranges)
        with progress.task("following the zeros"):
            for fraction in np.linspace(
                _INSIDE, 1 - _INSIDE, count("samples", samples, at_least=2)
            ):
                values = {name: float(low + fraction * (high - low))}
                zeros = self.with_values(values).zeros()
                seeds += [(state_vector(zero.state), values) for zero in zeros]
            followed = follow_equilibria(
                EquilibriumCurve(self._field(frame), frame), seeds, max_step=MAX_STEP
            )
        points = distinct((point for branch in followed for point in branch.bifurcations), frame)
        return BifurcationDiagram(name, tuple(followed), points, (), self.model, frame)

    def __repr__(self) -> str:
        return f"<AveragedField of '{self.model.name}' in {', '.join(self.names)}>"
