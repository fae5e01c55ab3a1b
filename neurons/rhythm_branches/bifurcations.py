"""Naming each change of stability on a branch, and taking up the branches that are born there."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from maps.arrays import Complexes, Floats
from maps.continuation.curve import CORNER, correct
from maps.continuation.orbit_curve import BORDER, BRANCH_POINT, FLIP, FOLD, NEIMARK_SACKER
from maps.continuation.paths import SAME_PLACE, across
from neurons.rhythm_branches.following import Solution, on_a_new_section
from neurons.rhythm_branches.rhythm_curve import RhythmCurve
from neurons.rhythm_branches.symmetries import defects, distance_between
from neurons.rhythms.orbits import Orbit

PITCHFORK = "pitchfork"
MULTIPLE = "the critical multiplier is multiple"
AT_A_CORNER = "the map has a corner"

# An error of 1e-8 splits a double multiplier by its square root, and this is ten times that.
_SAME_MULTIPLIER = 1e-3
# In scaled units: a disturbance that acts linearly, and stands clear of the map's error.
_DISTURBANCE = 1e-4
# A mode breaks a symmetry if the timing parts by this fraction of a disturbance along it.
_MIN_BREAKING = 1e-3
# In scaled units. Where two branches cross, the least singular value of the Jacobian is below this.
_SINGULAR = 1e-4
# At a corner, a disturbance is followed for so many periods. It has then come back to a direction
# if their cosine is above the second.
_CORNER_STEPS, _SAME_DIRECTION = 40, 0.99
# In scaled units: the distances from a bifurcation at which its new branch is sought, in turn.
_DEPARTURES = (0.02, 0.004, 0.0008)
# In scaled units. A solution further than this from a bifurcation is on another branch.
_MAX_DEPARTURE = 0.1
# Against its distance from the bifurcation: how far a new orbit is from each symmetry that it lacks.
_MIN_ASYMMETRY = 0.1
# In a plane of critical modes, new branches leave along a few lines. So many directions are tried.
_DIRECTIONS = 8
# A fold, a flip and a border can lie that close together. More are no separate events.
_MAX_AT_ONE_VALUE = 3
_DEGENERATE = "degenerate: a whole family of rhythms exists at this value"


def with_bifurcations(solutions: Sequence[Solution]) -> list[Solution]:
    """The solutions of a branch, with each bifurcation once and named."""
    distinct: list[Solution] = []
    for solution in solutions:
        if not (distinct and _is_same_event(distinct[-1], solution)):
            distinct.append(solution)
    named = list(distinct)
    for index, solution in enumerate(distinct):
        before, after = distinct[max(index - 1, 0)], distinct[min(index + 1, len(distinct) - 1)]
        if solution.is_critical:
            # Beside another event, the turn may belong to that one.
            is_alone = not (before.is_critical or after.is_critical)
            turns = is_alone and before.node.tangent[-1] * after.node.tangent[-1] < 0
            kind, detail = _kind_of(solution, turns=turns)
            named[index] = dataclasses.replace(solution, kind=kind, detail=detail)
    # What is left are multipliers that jump across the unit circle.
    for index in range(len(named) - 1):
        one, other = named[index : index + 2]
        if one.stable != other.stable and not (one.kind or other.kind):
            chosen = index + (other.node.event == CORNER)
            named[chosen] = dataclasses.replace(named[chosen], kind=BORDER, detail=AT_A_CORNER)
    return _with_degenerate_points(named)


def _with_degenerate_points(solutions: list[Solution]) -> list[Solution]:
    """Where a whole family of orbits exists at one value, its error looks like many bifurcations."""
    merged, groups = list(solutions), list[list[int]]()
    for index in (index for index, x in enumerate(solutions) if x.kind):
        if (
            groups
            and abs(solutions[index].position - solutions[groups[-1][0]].position) < SAME_PLACE
        ):
            groups[-1].append(index)
        else:
            groups.append([index])
    for group in (x for x in groups if len(x) > _MAX_AT_ONE_VALUE):
        for index in group:
            merged[index] = dataclasses.replace(solutions[index], kind="", detail="")
        # The one that is kept is that from which the branch leads away.
        kept = (
            group[-1]
            if abs(solutions[0].position - solutions[group[0]].position) < SAME_PLACE
            else group[0]
        )
        merged[kept] = dataclasses.replace(solutions[kept], kind=BORDER, detail=_DEGENERATE)
    return merged


def _is_same_event(one: Solution, other: Solution) -> bool:
    """Two multipliers that cross together give two events."""
    if one.curve is not other.curve or not (one.node.event and other.node.event):
        return False
    is_alike = one.is_critical == other.is_critical and not other.node.is_at_limit
    near = np.abs(one.node.point - other.node.point).max() < SAME_PLACE
    if one.is_critical and other.is_critical and not near:
        # Where the equations are singular, the states are known less well than the parameter.
        near = (
            abs(one.position - other.position) < SAME_PLACE and _critical_modes(one)[1].shape[0] > 1
        )
    return bool(is_alike and near and not other.kind)


def _critical_modes(solution: Solution) -> tuple[complex, Floats]:
    """The multiplier on the unit circle, and rows of unit length that span its scaled modes."""
    scales, jacobian = solution.curve.map.scales, solution.node.data.jacobian
    multipliers: Complexes = solution.orbit.multipliers
    critical = complex(multipliers[np.abs(np.abs(multipliers) - 1).argmin()])
    # Under weak coupling all multipliers are near 1, and one that is far nearer is not double.
    reach = min(_SAME_MULTIPLIER, max(SAME_PLACE, _SAME_MULTIPLIER * abs(abs(critical) - 1) ** 0.5))
    count = int(np.sum(np.abs(multipliers - critical) <= reach))
    # A variable that nothing changes has no mode.
    is_constant = (jacobian == np.eye(len(scales))).all(axis=1, keepdims=True)
    scaled = np.where(is_constant, 0, jacobian * scales / scales[:, None])
    return critical, np.linalg.svd(scaled - critical.real * np.eye(len(scales)))[2][-count:]


def _corner_mode(solution: Solution) -> tuple[int, Floats]:
    """After how many periods the slowest disturbance repeats, if one or two, and its direction."""
    curve, state = solution.curve, solution.orbit.point
    map, scales = curve.map_at(np.array([solution.position])), curve.map.scales
    centre = map.step(state[None])
    directions = [np.random.default_rng(0).normal(size=len(state)) * curve.full.is_flowing]
    for _ in range(_CORNER_STEPS):
        image = map.step(state[None] + _DISTURBANCE / 10 * directions[-1] * scales)
        (offset,) = map.difference(image, centre) / scales
        directions.append(offset / (np.linalg.norm(offset) or np.nan))
    repeats = (n for n in (1, 2) if directions[-1] @ directions[-1 - n] > _SAME_DIRECTION)
    return next(repeats, 0), directions[-1][None]


def _kind_of(solution: Solution, *, turns: bool) -> tuple[str, str]:
    if solution.node.data.is_corner:
        repeats, modes = _corner_mode(solution)
        if repeats == 1 and not _breaks_symmetry(solution, modes):
            return FOLD if turns else BRANCH_POINT, AT_A_CORNER
        return (BORDER, PITCHFORK, FLIP)[repeats], AT_A_CORNER
    critical, modes = _critical_modes(solution)
    detail = MULTIPLE if len(modes) > 1 else ""
    if abs(critical.imag) > SAME_PLACE and not detail:
        return NEIMARK_SACKER, ""
    if abs(critical.imag) > _SAME_MULTIPLIER:
        return NEIMARK_SACKER, detail
    if critical.real < 0:
        return FLIP, detail
    if not (turns and len(modes) == 1) and _breaks_symmetry(solution, modes):
        return PITCHFORK, detail
    is_singular = np.linalg.svd(solution.node.jacobian, compute_uv=False)[-1] < _SINGULAR
    return BRANCH_POINT if is_singular and not turns else FOLD, detail


def _breaks_symmetry(solution: Solution, modes: Floats) -> bool:
    curve, offsets = solution.curve, _DISTURBANCE * np.vstack([modes, -modes])
    states = solution.orbit.point + offsets * curve.map.scales
    orbits = curve.returns(states, np.full(len(states), solution.position))[1]
    if not all(map(curve.has_same_spikes, orbits)):
        return False
    ahead, behind = np.split(
        np.array([defects(x, curve.line.permutations)[curve.is_symmetry] for x in orbits]), 2
    )
    return bool(np.abs(ahead - behind).max() > 2 * _MIN_BREAKING * _DISTURBANCE)


def departures(birth: Solution) -> Iterator[Solution]:
    """A solution on each branch that leaves a bifurcation, heading away. Some may be mirror images."""
    if birth.kind == BRANCH_POINT:
        away = across(birth.node)
        for heading in (away, -away):
            if node := correct(birth.curve, birth.node.point + _DEPARTURES[0] * heading, heading):
                yield Solution(birth.curve, node)
        return
    modes = (_corner_mode if birth.node.data.is_corner else _critical_modes)(birth)[1]
    if len(modes) > 1:
        angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
        weights = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(modes)))
        weights[:, :2] = np.column_stack([np.cos(angles), np.sin(angles)])
        modes = weights / np.linalg.norm(weights, axis=1, keepdims=True) @ modes
    for mode in modes:
        tries = (_departure(birth, mode, distance) for distance in _DEPARTURES)
        if first := next(filter(None, tries), None):
            yield first


def _departure(birth: Solution, mode: Floats, distance: float) -> Solution | None:
    old, orbit = birth.curve, birth.orbit
    state = orbit.point + distance * mode * old.map.scales
    seed = _disturbed(old, orbit, state, periods=2 if birth.kind == FLIP else 1)
    if seed is None:
        return None
    curve = RhythmCurve(old.line, seed)
    guess = curve.pack(state, birth.position)
    heading = guess - curve.pack(orbit.point, birth.position)
    node = correct(curve, guess, heading / np.linalg.norm(heading))
    if node is None or np.linalg.norm(node.point - guess) > _MAX_DEPARTURE:
        return None
    # The orbit may have symmetries that the disturbed run had not.
    first = on_a_new_section(Solution(curve, node))
    return first if first and _is_new(birth, first) else None


def _is_new(birth: Solution, first: Solution) -> bool:
    """Whether an orbit has fewer symmetries, for its length, than that from which it was born."""
    periods = 2 if birth.kind == FLIP else 1
    if birth.detail == MULTIPLE and periods == 1:
        # Round a plane of modes the equations are all but singular, and may pass a poor solution.
        away = distance_between(first.orbit, birth.orbit, birth.curve.line.permutations)
        if first.asymmetry < _MIN_ASYMMETRY * away:
            return False
    return bool(first.curve.is_symmetry.sum() < periods * birth.curve.is_symmetry.sum())


def _disturbed(curve: RhythmCurve, orbit: Orbit, state: Floats, periods: int) -> Orbit | None:
    """The run from a state over so many periods of an orbit, if it has the spikes of those."""
    section = orbit.section
    repeated = dataclasses.replace(
        orbit,
        section=section._replace(onsets=periods * section.onsets, period=periods * orbit.period),
        period=periods * orbit.period,
        spikes=tuple(
            np.concatenate([x + k * orbit.period for k in range(periods)]) for x in orbit.spikes
        ),
    )
    longer = RhythmCurve(curve.line, repeated)
    (run,) = longer.returns(state[None], np.array([curve.line.position_of(orbit)]))[1]
    return (
        dataclasses.replace(run, multipliers=np.ones(1, complex))
        if longer.has_same_spikes(run)
        else None
    )
