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
from maps.solvers.newton import solve
from maps.visibility import internal
from neurons.bifurcations.diagram import distinct
from neurons.bifurcations.equilibrium_curve import EquilibriumCurve, follow_equilibria
from neurons.bifurcations.field import Frame, Ranges, eigenvalues_of, ranges_in
from neurons.bifurcations.results import BifurcationDiagram
from neurons.bursting.fast_cycles import Guesses, Laps
from neurons.bursting.nullclines import WarmField, follow_nullcline
from neurons.bursting.slow_map import OverSlowStates
from neurons.models.model import Model
from neurons.steady_states.equilibria import Equilibrium

_HALVINGS = 7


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
        slopes = laps.rate_slopes.reshape(*points.shape, -1)
        return points + lap * laps.rate.reshape(points.shape), np.eye(
            len(self.names)
        ) + lap * slopes

    def rates(self, points: ArrayLike | Mapping[str, ArrayLike]) -> tuple[Floats, Floats]:
        """The mean rates, and the period. Where that is NaN they are the rates at the fast states' rest."""
        points = self.as_points(points)
        laps = self.fast_cycles.laps(self.values_at(points), ())
        return self._either(points, laps), laps.period.reshape(points.shape[:-1])

    def _either(self, points: Floats, laps: Laps) -> Floats:
        resting = self.fast_cycles.rates_at_rest(self.values_at(points), laps.guesses.rest)
        return np.where(np.isnan(laps.rate), resting, laps.rate).reshape(points.shape)

    def _survey(self, size: int) -> tuple[Floats, Laps, Floats, Guesses]:
        """A grid with its laps; and points just inside the border, with their cycles."""
        points = grid(np.linspace(c.low, c.high, size) for c in self.coordinates)
        laps = self.fast_cycles.laps(self.values_at(points), ())
        flat, firing = points.reshape(-1, len(self.names)), np.isfinite(laps.period)
        numbers, pairs = np.arange(len(flat)).reshape(points.shape[:-1]), []
        for axis in range(numbers.ndim):
            one, other = (np.delete(numbers, end, axis).ravel() for end in (0, -1))
            pairs += [
                (a, b) if firing[a] else (b, a)
                for a, b in zip(one, other, strict=True)
                if firing[a] != firing[b]
            ]
        inner, outer = np.reshape(pairs, (-1, 2)).astype(int).T
        inside, outside, guesses = flat[inner], flat[outer], laps.guesses.take(inner)
        for _ in range(_HALVINGS if pairs else 0):
            middle = (inside + outside) / 2
            found = self.fast_cycles.laps(self.values_at(middle), (), guesses)
            fires = np.isfinite(found.period)
            inside[fires], outside[~fires] = middle[fires], middle[~fires]
            guesses.point[fires] = found.guesses.point[fires]
            guesses.period[fires] = found.period[fires]
        return points, laps, inside, guesses

    def _zeros_from(self, starts: Floats, guesses: Guesses) -> list[tuple[Floats, Floats]]:
        scales, found = self.scales, list[tuple[Floats, Floats]]()
        if not len(starts):
            return found
        slopes = np.zeros((len(starts), len(scales), len(scales)))
        sizes: list[Floats] = []

        def equations(points: Floats, which: Integers) -> tuple[Floats, Floats]:
            laps = self.fast_cycles.laps(self.values_at(points), (), guesses.take(which))
            kept = np.isfinite(laps.period) & (self.excess(points) < 0.1)
            guesses.point[which[kept]], slopes[which[kept]] = (
                laps.guesses.point[kept],
                laps.rate_slopes[kept],
            )
            guesses.period[which[kept]] = laps.period[kept]
            if not sizes:
                sizes.append(np.nanmedian(np.abs(laps.rate_slopes * scales).max(axis=-1), axis=0))
            rates = np.where(kept[:, None], laps.rate, np.nan)
            return rates / sizes[0], laps.rate_slopes * scales / sizes[0][:, None]

        solved = solve(equations, starts, self.accuracy, scales, 15)
        for index in np.flatnonzero(solved.converged & (self.excess(solved.points) == 0)):
            if all(self.distance(solved.points[index], own) > 1e-5 for own, _ in found):
                found.append((solved.points[index], slopes[index]))
        return sorted(found, key=lambda own: tuple(own[0]))

    def _zeros(self, survey: tuple[Floats, Laps, Floats, Guesses]) -> tuple[Equilibrium, ...]:
        """Newton's method starts where it expects a zero within reach, and all along the border."""
        points, laps, border, beside = survey
        flat, side = points.reshape(-1, len(self.names)), len(points)
        moves = np.linalg.pinv(np.nan_to_num(laps.rate_slopes * self.scales)) @ laps.rate[..., None]
        reach = np.nan_to_num(np.abs(moves).max(axis=(1, 2)), nan=np.inf)
        near = np.argsort(reach)[: min(int(np.sum(reach < 4 / side)), 4 * side)]
        own = laps.guesses.take(near)
        guesses = Guesses(
            *(
                np.concatenate(x)
                for x in zip(vars(own).values(), vars(beside).values(), strict=True)
            )
        )
        return tuple(
            Equilibrium(dict(zip(self.names, point.tolist(), strict=True)), eigenvalues_of(slopes))
            for point, slopes in self._zeros_from(np.concatenate([flat[near], border]), guesses)
        )

    def zeros(self, *, size: int = 9) -> tuple[Equilibrium, ...]:
        """Those that Newton's method finds from a grid of this `size` and from the border of spiking."""
        with progress.task("averaging"):
            return self._zeros(self._survey(count("size", size, least=2)))

    def plane(self, *, size: int = 15) -> AveragedPlane:
        """The whole picture, for two slow states."""
        if len(self.names) != 2:
            raise InputError(f"a plane needs two slow states, not {len(self.names)}.")
        with progress.task("averaging"):
            survey = points, laps, border, _ = self._survey(count("size", size, least=2))
            zeros = self._zeros(survey)
            frame, field = self.frame_over({}), self._field(self.frame_over({}))
            starts = [np.array(list(own.state.values())) for own in zeros]
            nullclines = [
                follow_nullcline(field, frame, index, starts, points, rates.reshape(size, size))
                for index, rates in enumerate(laps.rate.T)
            ]
        x, y = np.moveaxis(points, -1, 0)
        return AveragedPlane(
            self.model,
            dict(zip(self.names, (x[:, 0], y[0]), strict=True)),
            dict(zip(self.names, np.moveaxis(self._either(points, laps), -1, 0), strict=True)),
            laps.period.reshape(size, size),
            np.isfinite(laps.period).reshape(size, size),
            border,
            dict(zip(self.names, map(tuple, nullclines), strict=True)),
            zeros,
        )

    def frame_over(self, ranges: Ranges) -> Frame:
        return Frame(
            self.names, self.scales, ranges, {c.name: (c.low, c.high) for c in self.coordinates}
        )

    def _field(self, frame: Frame) -> WarmField:
        fixed = {n: x for n, x in self.parameters.items() if x is not self.model.parameters[n]}
        return WarmField(self.fast_cycles, frame, fixed, 100 * self.accuracy)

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
            for share in np.linspace(1e-6, 1 - 1e-6, count("samples", samples, least=2)):
                values = {name: float(low + share * (high - low))}
                zeros = self.with_values(values).zeros()
                seeds += [(np.array(list(own.state.values())), values) for own in zeros]
            found = follow_equilibria(
                EquilibriumCurve(self._field(frame), frame), seeds, longest=0.1
            )
        points = distinct((own for branch in found for own in branch.bifurcations), frame)
        return BifurcationDiagram(name, tuple(found), points, (), self.model, frame)

    def __repr__(self) -> str:
        return f"<AveragedField of '{self.model.name}' in {', '.join(self.names)}>"
