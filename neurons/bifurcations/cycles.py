"""Branches of cycles: where they begin, how they end, and what happens on the way."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maps.arrays import Floats, Integers
from maps.continuation.curve import CORNER, CROSSING, ENDLESS, STALLED
from maps.continuation.orbit_curve import (
    BORDER,
    BRANCH_POINT,
    FLIP,
    FOLD,
    NEIMARK_SACKER,
    off_axis,
)
from maps.continuation.results import Bifurcation
from maps.solvers.newton import solve
from neurons.bifurcations.cycle_curve import LEAST_AMPLITUDE, SHRUNK, CycleCurve
from neurons.bifurcations.equilibrium_curve import end_of
from neurons.bifurcations.field import eigenvalues_of
from neurons.bifurcations.hopf import eigenvector
from neurons.bifurcations.mesh import Station, first_mesh, most_segments, onward, station_at
from neurons.bifurcations.results import CYCLE, HOMOCLINIC, HOPF, SNIC, FlowBranch, no_values
from neurons.bifurcations.segments import Segments, Shooter
from neurons.cycles.settling import Repetition

LOST = "shooting no longer converges, as happens in a canard or where a spike is added"
GIVEN_UP = "it takes much effort, and more was not allowed"
# The change of the parameter's share for each e-fold of the period, at which an end is reached.
_SETTLED = {HOMOCLINIC: 1e-8, SNIC: 2e-6}


@dataclass(frozen=True)
class Path:
    """`stations` from the start of a branch to an `end`, which may be a known `bifurcation`."""

    stations: list[Station]
    end: str
    bifurcation: Bifurcation | None = None


def _state(point: Bifurcation) -> Floats:
    return np.array(list(point.point.values()))


def from_hopf(shooter: Shooter, hopf: Bifurcation) -> Station | None:
    state, scales = _state(hopf), shooter.frame.scales
    jacobian = shooter.field.linearise(state, hopf.at)[1][:, : len(state)]
    mode = eigenvector(jacobian, 2j * math.pi / hopf.period)
    anchor, voltage = (
        int(np.argmax(np.abs(mode) / scales)),
        shooter.frame.names.index(shooter.model.voltage),
    )
    if abs(mode[voltage]) / scales[voltage] > 0.2 * abs(mode[anchor]) / scales[anchor]:
        anchor = voltage
    count = min(8, most_segments(shooter))
    turns = np.exp(2j * np.pi * np.arange(count) / count)[:, None]
    swing = (turns * mode / mode[anchor] * scales[anchor]).real * 2 * LEAST_AMPLITUDE
    guess = Segments(state + swing, np.full(count, hopf.period / count), hopf.at, anchor)
    return station_at(shooter, guess, direction=lambda own: own.pack(swing, 0.0, np.zeros(1)))


def from_run(shooter: Shooter, seen: Repetition, values: Mapping[str, float]) -> Station | None:
    voltage = shooter.model.states.index(shooter.model.voltage)
    start, returns = (seen.trough, seen.returns) if shooter.resets else (seen.peak, 0)
    whole = Segments(start[None], np.array([seen.period]), values, voltage, returns)

    def parameter(curve: CycleCurve) -> Floats:
        return np.eye(len(curve.origin()))[-1]

    found = station_at(shooter, first_mesh(shooter, whole, seen.returns), direction=parameter)
    if found is None or found.node.watch.margins.get(SHRUNK, 1) <= 0:
        return None
    # A run that alternates as it closes in repeats after two laps before it does after one.
    cycle = found.lap.cycle
    if seen.returns % 2 == 0:
        half = replace(cycle, returns=cycle.returns // 2)
        midway = shooter.advance(half, cycle.starts[:1], np.array([cycle.period / 2]))
        if np.abs((midway - cycle.starts[0]) / found.cycles.scales).max() < 1e-6:
            shorter = replace(seen, period=seen.period / 2, returns=seen.returns // 2)
            return from_run(shooter, shorter, values)
    return found


def from_flip(flip: Station) -> Station | None:
    """The doubled cycle leaves along the disturbance that one lap turns into its opposite."""
    lap, shooter = flip.lap, flip.cycles.shooter
    cycle, (count, size) = lap.cycle, lap.cycle.starts.shape
    matrix = flip.node.jacobian[: count * size, : count * size].copy()
    matrix[-size:, :size] += 2 * np.eye(size)
    away = np.linalg.svd(matrix)[2][-1].reshape(count, size)
    away = 0.003 * away / np.abs(away).max() * flip.cycles.scales
    if cycle.returns:
        doubled = replace(cycle, durations=2 * cycle.durations, returns=2 * cycle.returns)
    else:
        # A shift along the flow would move the first start off its maximum.
        rates, slopes = shooter.field.linearise(cycle.starts, cycle.values)
        row = slopes[0, cycle.anchor, :size]
        shift = row @ away[0] / (row @ rates[0])
        away = np.concatenate([away - shift * rates, -away - shift * rates])
        twice = np.tile(cycle.starts, (2, 1)), np.tile(cycle.durations, 2)
        doubled = replace(cycle, starts=twice[0], durations=twice[1])
    guess = replace(doubled, starts=doubled.starts + away)
    return station_at(shooter, guess, direction=lambda own: own.pack(away, 0.0, np.zeros(1)))


def _saddle_beside(station: Station, reach: float) -> Floats | None:
    shooter, lap = station.cycles.shooter, station.lap
    scales, slowest = station.cycles.scales, lap.cycle.starts[np.argmin(lap.speeds)]

    def equations(points: Floats, _: Integers) -> tuple[Floats, Floats]:
        rates, slopes = shooter.field.linearise(points, lap.cycle.values)
        slopes = slopes[..., : len(scales)] * scales
        sizes = np.abs(slopes).max(axis=-1) + 1e-300
        return rates / sizes, slopes / sizes[..., None]

    found = solve(equations, slowest[None], 1e-14, scales)
    if not found.converged[0] or np.abs((found.points[0] - slowest) / scales).max() > reach:
        return None
    slopes = shooter.field.linearise(found.points[0], lap.cycle.values)[1][:, : len(scales)]
    rates = eigenvalues_of(slopes).real
    return found.points[0] if rates[0] > 0 > rates[-1] else None


def _endless_period(
    station: Station, known: Sequence[Bifurcation], leniency: float = 1.0
) -> Bifurcation | None:
    """The end that the period grows towards, once the parameter has all but reached it."""
    lap, frame, (period, share, *_) = station.lap, station.cycles.frame, station.heading
    if not period > 0.05 or abs(share / period) > max(_SETTLED.values()) * leniency:
        return None
    slope, here = share / period, frame.shares(lap.cycle.values)[0]
    origin, saddle = lap.cycle, _saddle_beside(station, 0.05 if leniency == 1 else 0.3)
    for fold in (own for own in known if own.kind == FOLD and own.of != CYCLE):
        # Towards a SNIC the distance falls as the square of the period.
        foretold = abs(here + slope / 2 - frame.shares(fold.at)[0]) < 0.2 * abs(slope)
        gaps = np.abs((lap.cycle.starts - _state(fold)) / station.cycles.scales).max(axis=1)
        if foretold and (gaps.min() < 0.05 or lap.cycle.returns):
            return replace(fold, kind=SNIC, of=CYCLE, period=math.inf)
    if saddle is None or abs(slope) > _SETTLED[HOMOCLINIC] * leniency:
        return None
    slopes = station.cycles.shooter.field.linearise(saddle, origin.values)[1][:, : len(saddle)]
    point, none = dict(zip(frame.names, saddle.tolist(), strict=True)), no_values(1)[0]
    return Bifurcation(
        HOMOCLINIC,
        CYCLE,
        origin.values,
        math.inf,
        point,
        none,
        "",
        eigenvalues_of(slopes),
        (frame.scales, origin),
    )


def _met(station: Station, known: Sequence[Bifurcation], kind: str) -> Bifurcation | None:
    """The Hopf point into which a cycle has shrunk, or the flip at which it is twice another."""
    cycle, frame, laps = station.lap.cycle, station.cycles.frame, 2 if kind == FLIP else 1

    def distance(own: Bifurcation) -> float:
        apart = np.abs(frame.shares(own.at) - frame.shares(cycle.values)).max()
        return float(apart + abs(math.log(cycle.period / own.period / laps)))

    nearest = min((own for own in known if own.kind == kind), key=distance, default=None)
    return nearest if nearest and distance(nearest) < (1e-3 if kind == FLIP else 0.05) else None


def follow(
    first: Station, known: Sequence[Bifurcation], work: float, *, while_stable: bool = False
) -> Path:
    with first.cycles.shooter.allowing(work):
        return _follow(first, known, while_stable)


def _follow(first: Station, known: Sequence[Bifurcation], while_stable: bool) -> Path:
    stations = [first]
    for station in onward(first):
        stations.append(station)
        event = station.node.event
        if end := _endless_period(station, known):
            return Path(stations, f"its period grows without bound ({end.kind})", end)
        if event in (FOLD, CROSSING) and (flip := _met(station, known, FLIP)):
            return Path(stations[:-1], "it meets the cycle of half its period", flip)
        if while_stable and (own := _bifurcation(station, [])):
            return Path(stations, f"it loses its stability ({own.kind})", own)
        if len(stations) > 20 and closes(first, stations[-2], station):
            return Path(stations, "it closes")
    last = stations[-1]
    if last.node.detail == SHRUNK:
        return Path(stations, SHRUNK, _met(last, known, HOPF))
    if last.node.event in (STALLED, ENDLESS):
        if end := _endless_period(last, known, 300):
            return Path(stations, f"its period grows without bound ({end.kind})", end)
        return Path(stations, GIVEN_UP if first.cycles.shooter.exhausted else LOST)
    return Path(stations, end_of(last.node))


def _place(station: Station) -> Floats:
    cycle, frame = station.lap.cycle, station.cycles.frame
    start = cycle.starts[0] / frame.scales
    return np.concatenate([[math.log(cycle.period)], frame.shares(cycle.values), start])


def closes(first: Station, before: Station, after: Station) -> bool:
    chord, home = _place(after) - _place(before), _place(first) - _place(before)
    share = home @ chord / (chord @ chord + 1e-300)
    beside = np.linalg.norm(home - share * chord) <= 0.03 * np.linalg.norm(chord)
    return bool(0 < share <= 1 and beside and first.heading @ chord > 0)


def _bifurcation(station: Station, crossings: Sequence[Station]) -> Bifurcation | None:
    lap, kind, detail = station.lap, station.node.event, ""
    nearest = {FOLD: 1, FLIP: -1, CROSSING: 1}
    if kind in nearest and not np.abs(lap.multipliers - nearest[kind]).min() < 0.01:
        return None
    if kind == CROSSING:
        kind = BRANCH_POINT
    elif kind == CORNER and np.isfinite(list(station.node.watch.tests.values())).all():
        kind, detail = BORDER, "a multiplier jumps"
    elif kind == FOLD:
        if any(np.abs(_place(own) - _place(station)).max() < 1e-3 for own in crossings):
            return None
    elif kind != FLIP and not (kind == NEIMARK_SACKER and off_axis(lap.multipliers) > 0):
        return None
    cycle, names, scales = lap.cycle, station.cycles.frame.names, station.cycles.frame.scales
    point = dict(zip(names, cycle.starts[0].tolist(), strict=True))
    return Bifurcation(
        kind,
        CYCLE,
        cycle.values,
        cycle.period,
        point,
        lap.multipliers,
        detail,
        restart=(scales, cycle),
    )


def branch_of(behind: Path, ahead: Path) -> FlowBranch:
    """Both paths begin at the same station."""
    stations = behind.stations[:0:-1] + ahead.stations
    shooter = stations[0].cycles.shooter
    crossings = [station for station in stations if station.node.event == CROSSING]
    found = [_bifurcation(station, crossings) for station in stations]
    cycles, laps = [own.lap.cycle for own in stations], [own.lap for own in stations]
    values = {name: [own.values[name] for own in cycles] for name in shooter.frame.ranges}
    extremes, periods = list(shooter.extremes(cycles)), [own.period for own in cycles]
    multipliers = [lap.multipliers for lap in laps]
    stable = [abs(lap.multipliers[0]) < 1 and not x for lap, x in zip(laps, found, strict=True)]
    ends, warnings = [], []
    for path, side in ((behind, 0), (ahead, len(stations) + 1)):
        end, last = path.bifurcation, min(side, len(periods) - 1)
        ends.append([end] if end and math.isinf(end.period) else [])
        if end and end.kind == HOPF:
            for name, column in values.items():
                column.insert(side, end.at[name])
            extremes.insert(side, np.tile(_state(end), (2, 1)))
            periods.insert(side, end.period)
            multipliers.insert(side, multipliers[last])
            stable.insert(side, False)
        elif path.end in (LOST, GIVEN_UP):
            cycle = path.stations[-1].lap.cycle
            place = ", ".join(f"{name} = {x:.8g}" for name, x in cycle.values.items())
            warnings.append(
                f"A branch of cycles stops at {place}, with period {cycle.period:.6g}: {path.end}."
            )
    return FlowBranch(
        shooter.frame.names,
        shooter.frame.tidy(values),
        np.array(extremes),
        np.array(multipliers),
        np.array(stable),
        (*ends[0], *filter(None, found), *ends[1]),
        tuple(warnings),
        of=CYCLE,
        periods=np.array(periods),
        eigenvalues=no_values(len(periods)),
        ends=(behind.end, ahead.end),
    )
