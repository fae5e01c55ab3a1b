"""The equilibria that a search in one window misses, because they lie at another scale.

Newton's method starts at distances of many sizes from the points that are known, and each start has
its own scales. A solution counts if its rates cannot be told from zero, which needs no scale at all.
"""

from __future__ import annotations

import numpy as np

from maps.arrays import TINY, Floats, Integers
from maps.kinds.formula import FormulaMap
from maps.solvers.newton import solve
from maps.solvers.scalar_zeros import ROUNDING
from neurons.steady_states.reduction import ReducedEquations

# The starts of each round, for two states. They thin out with more, whose every step costs more.
_STARTS, _MIN_STARTS, _MAX_ROUNDS = 600, 40, 4
# The distances, as powers of ten of a window's width, and how much those of two states may differ.
_NEAREST, _FURTHEST, _UNEVENNESS = -4.0, 4.0, 0.7
# On its way from afar a start passes through rates of every size, so it is scaled anew in each pass.
_PASSES, _STEPS_IN_A_PASS, _ACCURACY = 4, 20, 1e-15
# Newton's method ends within some roundings of a root. Two ends within this many are one root.
_IS_ZERO, _SAME_ROOT = 16, 1e3
# The search in the window knows a root to this fraction of the window's width, or better.
_WINDOW_ACCURACY = 1e-9
# It knows a multiple root to this fraction, and polishing then shrinks the rates by this factor.
_POLISHING, _POLISHED = 1e-5, 1e-6
# A root whose Jacobian, once balanced, is worse conditioned than this may belong to a family.
_MAX_CONDITION = 1e10


def with_distant_roots(
    equations: ReducedEquations, known: Floats, landmarks: Floats, widths: Floats
) -> Floats:
    """Those of the `known` that are roots, and any simple ones around them and the `landmarks`."""
    rates = FormulaMap(equations.rates, parameters=equations.model.parameters)
    landmarks = np.concatenate([known, landmarks])
    known = _polished_roots(equations, rates, known, widths)
    generator, count = np.random.default_rng(0), max(2 * _STARTS // len(widths), _MIN_STARTS)
    for _ in range(_MAX_ROUNDS):
        centres = generator.choice(np.concatenate([known, landmarks]), count)
        powers = generator.uniform(_NEAREST, _FURTHEST, (count, 1))
        scales = widths * 10 ** generator.normal(powers, _UNEVENNESS, centres.shape)
        ends = _newton(rates, centres + scales * generator.uniform(-1, 1, centres.shape), scales)
        before = len(known)
        for root, error in zip(*_simple_roots(equations, rates, ends), strict=True):
            is_same = np.abs(known - root) <= _SAME_ROOT * error + _WINDOW_ACCURACY * widths
            if not is_same.all(axis=1).any():
                known = np.vstack([known, root])
        if len(known) == before:
            break
    return known


def _evaluate(equations: ReducedEquations, points: Floats) -> tuple[Floats, Floats]:
    """By point, the sizes of the rates and of their rounding errors."""
    values, rounding = equations.evaluate(dict(zip(equations.rates, points.T, strict=True)))
    return np.abs(values.T), ROUNDING * rounding.T


def _polished_roots(
    equations: ReducedEquations, rates: FormulaMap, points: Floats, widths: Floats
) -> Floats:
    """In a window that is far too wide, a place where the rates are merely small passes for a root.

    At a true one they are zero, or Newton's method takes them much nearer to it without going away.
    """
    scales = np.broadcast_to(_POLISHING * widths, points.shape)
    polished = _newton(rates, points, scales)
    before, (after, noise) = _evaluate(equations, points)[0], _evaluate(equations, polished)
    is_zero = (after <= np.maximum(_IS_ZERO * noise, _POLISHED * before)).all(axis=1)
    return polished[is_zero & (np.abs(polished - points) <= scales).all(axis=1)]


def _newton(rates: FormulaMap, starts: Floats, scales: Floats) -> Floats:
    for _ in range(_PASSES):
        starts = _newton_pass(rates, starts, scales)
    return starts


def _newton_pass(rates: FormulaMap, starts: Floats, scales: Floats) -> Floats:
    with np.errstate(all="ignore"):
        sizes = np.abs(rates.jacobian(starts) * scales[:, None]).max(axis=-1) + TINY

    def scaled_equations(offsets: Floats, which: Integers) -> tuple[Floats, Floats]:
        values, jacobians = rates.linearise(starts[which] + offsets * scales[which])
        return values / sizes[which], jacobians * scales[which, None] / sizes[which, :, None]

    solved = solve(scaled_equations, np.zeros_like(starts), _ACCURACY, 1.0, _STEPS_IN_A_PASS)
    return starts + solved.points * scales


def _simple_roots(
    equations: ReducedEquations, rates: FormulaMap, points: Floats
) -> tuple[Floats, Floats]:
    """Those of the `points` that are roots with a regular Jacobian, and the error of each state."""
    values, noise = _evaluate(equations, points)
    is_root = (np.isfinite(values) & (values <= _IS_ZERO * noise)).all(axis=1)
    points, noise = points[is_root], noise[is_root]
    jacobians = np.nan_to_num(rates.jacobian(points), posinf=0, neginf=0)
    balanced = jacobians / (np.abs(jacobians).max(axis=-1, keepdims=True) + TINY)
    balanced /= np.abs(balanced).max(axis=-2, keepdims=True) + TINY
    singular_values = np.linalg.svd(balanced, compute_uv=False)
    is_simple = singular_values[:, -1] * _MAX_CONDITION > singular_values[:, 0]
    inverses = np.abs(np.linalg.inv(jacobians[is_simple]))
    return points[is_simple], np.einsum("kij,kj->ki", inverses, noise[is_simple])
