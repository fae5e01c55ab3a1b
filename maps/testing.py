"""Strategies and assertions for property tests of maps. It needs Hypothesis, from the testing extra."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from hypothesis import strategies as st
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.attractors.ensemble import Ensemble
from maps.interface import Map, require_map
from maps.locking.pair import PairMap
from maps.responses.formula import ResponseFormula
from maps.responses.response import Response
from maps.solvers.composition import repeated
from maps.solvers.fixed_points import PeriodicOrbit, periodic_orbits
from maps.solvers.grids import ranges_of
from maps.solvers.iteration import one_start
from maps.solvers.recurrence import least_period
from maps.synapses.coupling import Coupling
from maps.synapses.plasticity import Plasticity
from maps.synapses.rules import BurstPlasticity, Depression, TsodyksMarkram

__all__ = [
    "assert_complete",
    "assert_jacobian",
    "assert_periodic",
    "assert_stability",
    "pairs",
    "plasticity_rules",
    "points",
    "responses",
    "variants",
]

Start = ArrayLike | Mapping[str, float]
# A multiplier this far from the unit circle changes a distance by a factor of 1e5 in so many steps.
_NEUTRAL, _MAX_STEPS = 0.02, 600


def _between(low: float, high: float) -> st.SearchStrategy[float]:
    return st.floats(low, high, allow_subnormal=False)


def points(map: Map) -> st.SearchStrategy[Floats]:
    """Points within the intervals of `map`."""
    windows = [map.plot_interval(name) for name in require_map(map).names]
    return st.tuples(*(_between(*window) for window in windows)).map(np.array)


def variants(map: Map, vary: Mapping[str, tuple[float, float]]) -> st.SearchStrategy[Map]:
    """Copies of `map` with some parameters anywhere in their intervals."""
    ranges = ranges_of(map, vary, len(vary))
    return st.fixed_dictionaries({n: _between(*x) for n, x in ranges.items()}).map(map.with_values)


def responses(period: float = 1.0) -> st.SearchStrategy[Response]:
    """Smooth responses of cells with about this period, which a positive strength delays."""
    return st.builds(
        ResponseFormula,
        st.just("-strength*(sin(pi*phase)^2*(1 + skew*phase) + 0.1*phase)"),
        period=_between(0.95 * period, 1.05 * period),
        burst=st.just(0.05 * period),
        parameters=st.fixed_dictionaries({"skew": _between(-0.5, 1)}),
    )


def plasticity_rules(period: float = 1.0) -> st.SearchStrategy[Plasticity]:
    """Dynamic rules of each kind, with time constants that matter at about this period."""
    brief, slow = _between(0.05 * period, 0.3 * period), _between(0.3 * period, 3 * period)
    use = _between(0.4, 0.9)
    return st.one_of(
        st.builds(Depression, factor=_between(0.2, 0.9), tau_recovery=slow),
        st.builds(TsodyksMarkram, utilisation=use, tau_recovery=slow, tau_facilitation=slow),
        st.builds(
            BurstPlasticity,
            utilisation=use,
            tau_depletion=brief,
            tau_facilitation=brief,
            tau_recovery=slow,
            tau_relaxation=slow,
        ),
    )


def pairs(period: float = 1.0) -> st.SearchStrategy[PairMap]:
    """Pairs of such cells, joined by static, dynamic or steady-state synapses. Most of them lock."""
    dynamic, cells = plasticity_rules(period), responses(period)
    rules = st.one_of(st.none(), dynamic, dynamic.map(lambda rule: rule.steady_state()))
    couplings = st.builds(Coupling, _between(0.15, 0.35), plasticity=rules)
    return st.builds(
        lambda a, b, ab, ba: PairMap(a, b, ab=ab, ba=ba), cells, cells, couplings, couplings
    )


def _require(holds: object, message: str) -> None:
    # Not `assert`, which Python may be told to skip.
    if not holds:
        raise AssertionError(message)


def assert_periodic(map: Map, orbit: PeriodicOrbit) -> None:
    """`map` takes each point of `orbit` to the next, and is valid at all of them."""
    error = map.distance(map.step(orbit.points), np.roll(orbit.points, -1, axis=0)).max()
    scaled_jacobian = np.nan_to_num(
        np.abs(map.jacobian(orbit.points) * map.scales / map.scales[:, None])
    )
    allowed = 1e3 * map.accuracy * orbit.period * (1 + scaled_jacobian.max())
    _require(error <= allowed, f"The orbit through {orbit.point} misses itself by {error:.2g}.")
    for violation in map.breaches(orbit.points):
        _require(not violation, f"The orbit through {orbit.point} is not valid: {violation}.")


def assert_stability(map: Map, orbit: PeriodicOrbit) -> None:
    """Orbits beside `orbit` approach it if it is called stable, and some leave if not.

    One whose largest multiplier is within 0.02 of the unit circle is too slow to tell, and passes.
    """
    largest, whole = abs(orbit.multipliers[0]), repeated(map, orbit.period)
    if not abs(largest - 1) > _NEUTRAL:
        return
    nudge = max(1e-8, 1e3 * whole.accuracy)
    nudges = nudge * np.diag(map.scales)
    near, distance = orbit.point + np.concatenate([nudges, -nudges]), nudge
    for _ in range(_MAX_STEPS):
        near = whole.step(near)
        distance = np.nan_to_num(map.distance(near, orbit.point), nan=np.inf).max()
        if not nudge / 30 < distance < 1e4 * nudge:
            break
    approached = distance < nudge
    called, seen = ("stable", "leave") if orbit.stable else ("unstable", "approach")
    _require(
        approached == orbit.stable,
        f"The orbit through {orbit.point} is called {called}, but its neighbours {seen} it.",
    )


def assert_jacobian(map: Map, point: Start) -> None:
    """The Jacobian at `point` agrees with differences of the step, wherever that has a value."""
    at = one_start(map, point)
    stated, differences = (
        jacobian * map.scales / map.scales[:, None]
        for jacobian in (map.jacobian(at), Map.linearise(map, at)[1])
    )
    if np.isfinite(differences).all():
        error = np.abs(stated - differences).max() / (1 + np.abs(differences).max())
        # Central differences are good to the power 2/3 of the accuracy; this leaves room for curvature.
        _require(error <= 10 * map.accuracy**0.4, f"The Jacobian at {at} is off by {error:.2g}.")


def assert_complete(map: Map, start: Start, *, period: int = 1) -> None:
    """If the orbit from `start` settles within the intervals, the search up to `period` lists its end."""
    orbit = Ensemble(map, one_start(map, start)[None])
    orbit.settle(1000)
    path = orbit.record(2 * period)
    if not least_period(path[0], 100 * map.accuracy, map.distance)[0] or map.excess(path).any():
        return
    orbits = periodic_orbits(map, period=period)
    distances = [map.distance(listed.points, path[0, -1]).min() for listed in orbits]
    _require(
        min(distances, default=np.inf) < map.accuracy ** (1 / 3) or len(orbits.continuum),
        f"The orbit from {start!r} settles at {path[0, -1]}, which the search did not find.",
    )
