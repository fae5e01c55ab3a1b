"""Fitting a plasticity rule to a measured profile."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats, floats
from maps.codegen.compiled import compute
from maps.display import Block, Table
from maps.errors import ComputationError, InputError, require_known
from maps.formulas.calculus import derivative
from maps.formulas.tree import symbol
from maps.results import Columns, Tabular
from maps.synapses.plasticity import BURST, Plasticity

# A sum of exponentials has local minima, so the fit also starts from this many random multiples of
# the rule's values.
_STARTS = 24
# A start lies this fraction of its size inside its limits, where the derivatives are finite.
_MARGIN = 1e-6
# Costs are equal within this fraction, or when both are the square of rounding errors.
_SAME_COST, _ZERO_COST = 1e-6, 1e-24
# No measurement has the digits to fix a direction whose singular value is this far below the
# largest.
_MIN_SINGULAR_VALUE = 1e-6
# A parameter is undetermined if it has more than this part in such a direction. The directions are
# themselves uncertain by about the constant above.
_MIN_COMPONENT = 1e-4
# Just above rounding, so that exact data give back their parameters.
_FIT_TOLERANCE = 1e-14
# A time constant this many times beyond the periods leaves the profile flat, so that a fit cannot start
# there. It is most likely in another unit.
_UNSEEN = 100


@dataclass(frozen=True, repr=False)
class PlasticityFit(Tabular):
    """The `strength` and `plasticity` whose profile comes closest to the measurements.

    `errors` are the standard errors of what was fitted; one is infinite if the profile does not
    determine that value. `residual` is the root mean square of the misfit.
    """

    strength: float
    plasticity: Plasticity
    errors: Mapping[str, float]
    residual: float
    warnings: tuple[str, ...]

    def columns(self) -> Columns:
        values = {"strength": self.strength, **self.plasticity.parameters}
        errors = [self.errors.get(name) for name in values]
        return {"parameter": list(values), "value": list(values.values()), "error": errors}

    def blocks(self) -> list[Block]:
        columns = self.columns()
        errors = columns.pop("error")
        columns["standard error"] = ["fixed" if x is None else display.show(x, 2) for x in errors]
        return [Table.of_columns(columns), f"The residual is {self.residual:.2g}."]


def fit_plasticity(
    rule: Plasticity,
    *,
    periods: ArrayLike,
    strengths: ArrayLike,
    errors: ArrayLike | None = None,
    burst: ArrayLike | None = None,
    fixed: Iterable[str] = (),
) -> PlasticityFit:
    """Fit `rule`, and a strength, to the steady `strengths` that were measured at some `periods`.

    The rule's values are the first of several starts of a least-squares fit, and those named in
    `fixed` stay; fixing "strength" holds it at 1. `errors` are the measurements' standard errors.
    `burst` is the presynaptic burst length, for a rule that needs it.
    """
    from scipy.optimize import least_squares

    if not isinstance(rule, Plasticity):
        raise InputError(f"expected a rule such as Depression(...), not {rule!r}.")
    if burst is not None and BURST.name not in rule.dynamics().profile.symbols:
        raise InputError("this rule does not depend on the length of a burst. Leave out burst.")
    start = {"strength": 1.0, **rule.parameters}
    fixed = [fixed] if isinstance(fixed, str) else list(fixed)
    require_known("parameter", fixed, start)
    free = [name for name in start if name not in fixed]
    period, measured, sigma, bursts = _columns(periods, strengths, errors, burst, len(free))
    for name in set(rule.time_parameters()) & set(free):
        if not period.min() / _UNSEEN < start[name] < period.max() * _UNSEEN:
            start[name] = float(np.median(period))
    rule = rule.with_values({name: start[name] for name in rule.parameters})
    shape = rule.profile(period, burst=None if burst is None else bursts)
    if not np.isfinite(shape).all() or not shape.any():
        raise InputError("with its present values the rule has no profile at these periods.")
    if "strength" in free:
        start["strength"] = float(shape @ measured / (shape @ shape)) or 1.0

    formula = symbol("strength") * rule.dynamics().profile
    formulas = [formula, *(derivative(formula, name) for name in free)]
    first = np.array([start[name] for name in free])
    limits = {name: rule.parameter_limits(name) for name in rule.parameters}
    limits["strength"] = (-math.inf, math.inf)
    low, high = np.transpose([limits[name] for name in free])
    # The solver sees parameters and misfits of order one.
    sizes = np.where(first == 0, 1.0, np.abs(first))
    unit = np.sqrt(np.mean((measured / sigma) ** 2))

    def evaluate(x: Floats) -> Floats:
        values = start | dict(zip(free, x * sizes, strict=True))
        results = compute(formulas, {**values, "period": period, "burst": bursts})
        return (
            np.vstack([results[0] - measured, results[1:] * sizes[:, None]]) / sigma / (unit or 1)
        )

    multipliers = np.exp(np.random.default_rng(0).normal(size=(_STARTS, len(free))))
    fits = []
    for guess in (first, *(first * multipliers)):
        x = np.clip(guess, low + _MARGIN * sizes, high - _MARGIN * sizes) / sizes
        if np.isfinite(evaluate(x)).all():
            with np.errstate(all="ignore"):
                fit = least_squares(
                    lambda x: evaluate(x)[0],
                    x,
                    lambda x: np.nan_to_num(evaluate(x)[1:].T),
                    (low / sizes, high / sizes),
                    **dict.fromkeys(("xtol", "ftol", "gtol"), _FIT_TOLERANCE),
                    max_nfev=300,
                )
            fits.append(fit)
    if not fits:
        raise ComputationError("the rule has no finite derivative at any start. Try other values.")
    min_cost = min(fit.cost for fit in fits)
    # Of fits that are equally good, the one from the user's own values is the least surprising.
    best = next(fit for fit in fits if fit.cost <= min_cost * (1 + _SAME_COST) + _ZERO_COST)

    noise = 1 / unit if errors is not None else math.sqrt(2 * best.cost / (len(period) - len(free)))
    deviations = dict(zip(free, (_deviations(best.jac, noise) * sizes).tolist(), strict=True))
    values = start | dict(zip(free, (best.x * sizes).tolist(), strict=True))
    undetermined = [
        name
        for name in free
        if not deviations[name] < max(abs(values[name]), 1e-12 * abs(start[name] or 1))
    ]
    warnings = []
    if undetermined:
        warnings.append(
            f"The profile does not determine {', '.join(undetermined)}. Fix some from other measurements; "
            "the locked states do not depend on that choice, but their stability does."
        )
    residual = float(np.sqrt(np.mean((best.fun * sigma * unit) ** 2)))
    strength = values.pop("strength")
    return PlasticityFit(strength, rule.with_values(values), deviations, residual, tuple(warnings))


def _columns(
    periods: ArrayLike,
    strengths: ArrayLike,
    errors: ArrayLike | None,
    burst: ArrayLike | None,
    unknowns: int,
) -> list[Floats]:
    arguments = {"periods": periods, "strengths": strengths}
    arguments |= {"errors": 1 if errors is None else errors, "burst": 0 if burst is None else burst}
    columns = {name: floats(name, column) for name, column in arguments.items()}
    count = columns["periods"].size
    for name, column in columns.items():
        single = column.ndim == 0 and name in ("errors", "burst")
        if not (single or column.shape == (count,)) or not np.isfinite(column).all():
            raise InputError(f"{name} must have one finite number for each of the {count} periods.")
    if (columns["errors"] <= 0).any() or (columns["periods"] <= columns["burst"]).any():
        raise InputError("errors must be positive, and each period longer than its burst.")
    if not 0 < unknowns < count:
        raise InputError(
            f"a fit needs something to vary and more measurements than that, not {count} for "
            f"{unknowns} parameter(s). Change which are fixed, or measure more."
        )
    return [np.broadcast_to(column, count) for column in columns.values()]


def _deviations(jacobian: Floats, noise: float) -> Floats:
    _, values, directions = np.linalg.svd(jacobian, full_matrices=False)
    determined = values > _MIN_SINGULAR_VALUE * values[0]
    deviations = noise * np.linalg.norm(directions[determined] / values[determined, None], axis=0)
    return np.where(
        (np.abs(directions[~determined]) > _MIN_COMPONENT).any(axis=0), np.inf, deviations
    )
