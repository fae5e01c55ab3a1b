"""Whether a sequence of states repeats, and after how many steps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from maps.arrays import Flags, Floats, Integers

# A steady drift moves a range by two thirds of itself (see `range_shifts`), and a stationary sequence
# not at all. This lies between the two.
DRIFT = 0.4
# A range is taken between these quantiles. The extremes of an irregular run are rare, and would move
# by chance.
_RANGE_QUANTILES = (0.05, 0.95)
# In units of a coordinate's size: a change still to come that would show in three digits.
_STILL_TO_COME = 1e-3
# Two for each third.
_MIN_ROWS = 6

Distance = Callable[[Floats, Floats], Floats]
"""Between points whose coordinates are last. It broadcasts over the other axes."""


def largest_difference(points: Floats, others: Floats) -> Floats:
    return np.abs(points - others).max(axis=-1)


def _last_period(period: int) -> Integers:
    return np.arange(-period, 0)


def last_point_only(period: int) -> Integers:
    """Enough where a point is the whole state and the tolerance is tight, since the rest follows."""
    return np.array([-1])


def least_periods(
    sequences: Floats,
    tolerance: float | Floats,
    distance: Distance = largest_difference,
    *,
    candidates: Integers | None = None,
    compared: Callable[[int], Integers] = _last_period,
    against_last: bool = False,
) -> tuple[Integers, Floats]:
    """The least period with which each sequence ends, and how far it is from repeating exactly.

    `sequences` is indexed by sequence, step and coordinate. A period fits if the steps that
    `compared` gives for it, by default its whole last round, each lie within `tolerance` of the point
    one period before. Those steps include the last. With `against_last`, the points before them must
    all lie that near to the last point, so that a slow drift adds up.

    The `candidates` are in rising order, by default up to half the length, and each may have a
    `tolerance` of its own. Where none fits, the period is zero and the error infinite.
    """
    total, length = sequences.shape[:2]
    if candidates is None:
        candidates = np.arange(1, length // 2 + 1)
    periods, errors = np.zeros(total, dtype=np.int64), np.full(total, np.inf)
    # The last point alone rules out most candidates, at little cost.
    possible = distance(sequences[:, -1 - candidates], sequences[:, -1:]) <= tolerance
    for index in np.flatnonzero(possible.any(axis=0)).tolist():
        period = int(candidates[index])
        rows = np.flatnonzero(possible[:, index])
        steps = compared(period)
        later = sequences[rows, -1:] if against_last else sequences[rows[:, None], steps]
        misfits = distance(sequences[rows[:, None], steps - period], later)
        worst = misfits.max(axis=1)
        fits = worst <= (tolerance[index] if isinstance(tolerance, np.ndarray) else tolerance)
        periods[rows[fits]], errors[rows[fits]] = period, worst[fits]
        possible[rows[fits]] = False
        if periods.all():
            break
    return periods, errors


def least_period(
    sequence: Floats,
    tolerance: float | Floats,
    distance: Distance = largest_difference,
    *,
    candidates: Integers | None = None,
    compared: Callable[[int], Integers] = _last_period,
    against_last: bool = False,
) -> tuple[int, float]:
    """The same, for one sequence."""
    periods, errors = least_periods(
        sequence[None],
        tolerance,
        distance,
        candidates=candidates,
        compared=compared,
        against_last=against_last,
    )
    return int(periods[0]), float(errors[0])


def range_shifts(history: Floats) -> tuple[Floats, Floats]:
    """For each column, how far its range moves from the second quarter to the last, and its extent."""
    _, early, _, late = np.array_split(history, 4)
    before, after = (np.quantile(part, _RANGE_QUANTILES, axis=0) for part in (early, late))
    return np.abs(after - before).max(axis=0), np.ptp(np.concatenate([early, late]), axis=0)


def drifting(history: Floats, least_shift: float | Floats) -> Flags:
    """Which columns of four rows or more move on, by over `least_shift`, and do not just fluctuate."""
    shift, extent = range_shifts(history)
    return (shift > DRIFT * extent) & (shift > least_shift)


def moving_on(history: Floats, sizes: Floats, noise: float) -> Flags:
    """Which columns end on new ground, with a visible way still to go.

    Unlike `drifting`, this holds of nothing that has come round twice, however few the rows. The way
    to go is that of a geometric series through the thirds. `noise` is in units of the `sizes`.
    """
    if len(history) < _MIN_ROWS:
        return np.zeros(history.shape[1], dtype=bool)
    first, middle, last = (np.median(part, axis=0) for part in np.array_split(history, 3))
    first_half = history[: len(history) // 2 + 1]
    is_new = (last < first_half.min(axis=0)) | (last > first_half.max(axis=0))
    earlier, later = np.abs(middle - first) / sizes, np.abs(last - middle) / sizes
    return is_new & (later > noise) & (later**2 > _STILL_TO_COME * (earlier - later))
