"""What every response offers, whether it is a formula, a table or a simulated cell."""

from __future__ import annotations

import copy
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.arrays import Floats, Integers, Reasons, floats
from maps.cores import share_out, workers_or_all
from maps.display import Block, Table
from maps.errors import InputError, number, require_known
from maps.formulas.tree import Expr
from maps.results import Columns, Tabular
from maps.visibility import internal

AXES = ("phase", "strength", "duration")
CURVES = ("first_order", "second_order", "burst_first_order", "burst_second_order")
PULSE = "pulse."
CONVENTION = "an advance is positive, as a fraction of the free period"
BURST_CONVENTION = "a shorter burst is positive, as a fraction of the free burst"
RECROSSING = (
    "knocks the voltage under the threshold in mid-spike, and its return counts as a new onset. "
    "Set a burst gap longer than the spike to count the two as one."
)
# Durations that agree to three digits are one: a burst's length is rarely typed in to more.
_SAME_DURATION = 1e-3


@dataclass(frozen=True, repr=False)
class ResponseValues(Tabular):
    """Responses to single inputs.

    `first_order` is (P0 - P1)/P0 for the cycle in which the input starts and `second_order` the
    same for the next, so an advance is positive. The `burst_` curves are (b0 - b)/b0 for the bursts
    that open those cycles. Where a value is NaN, `reason` says why; a curve that was never given
    is NaN throughout, with no reason.
    """

    first_order: Floats
    second_order: Floats
    burst_first_order: Floats
    burst_second_order: Floats
    reason: Reasons

    def columns(self) -> Columns:
        return {name: np.ravel(getattr(self, name)) for name in (*CURVES, "reason")}

    def blocks(self) -> list[Block]:
        return [Table.of_columns(self.columns(), {"reason": ""}, max_rows=20)]


@dataclass(frozen=True)
class Evaluation:
    """`values[curve, point]`, `derivatives[curve, axis, point]` and `reasons[point]`."""

    values: Floats
    derivatives: Floats
    reasons: Reasons

    def reshaped(self, shape: tuple[int, ...]) -> Evaluation:
        """With the points arranged in this shape."""
        return Evaluation(
            self.values.reshape(len(self.values), *shape),
            self.derivatives.reshape(*self.derivatives.shape[:2], *shape),
            self.reasons.reshape(shape),
        )


# A simulated trial takes some hundred bytes while it runs.
_POINTS_PER_BATCH = 16_384


def batches_of(points: Any) -> list[Any]:
    """Equal parts along the last axis."""
    return np.array_split(points, max(1, math.ceil(points.shape[-1] / _POINTS_PER_BATCH)), axis=-1)


def no_reasons(shape: int | tuple[int, ...]) -> Reasons:
    return np.full(shape, "", dtype=object)


@internal(
    "check_input",
    "closed_forms",
    "earliest_phase",
    "evaluate_arrays",
    "evaluate_columns",
    "evaluate_members",
    "fires_alone",
    "has_part",
    "is_simulated",
    "max_workers",
    "nearest_duration",
    "parameter_units",
    "pulse_shape",
    "recrossings",
    "require_part",
    "strength_range",
    "with_checked_values",
    "with_earlier_phases",
)
class Response(ABC):
    """A cell's answer to one input, as a function of its phase, strength and duration.

    Phase runs from 0 at the onset of a spike or burst to 1 just before the next. `period` is the
    free period, `burst` the free burst's length and `spikes` the number of spikes in it.
    `duration` is that of the input when none is asked for. `parameters` are the values that
    `with_values` can change.
    """

    period: float
    burst: float = 0.0
    spikes: int = 1
    duration: float | None = None
    accuracy: float = 1e-14
    units: Mapping[str, str] = MappingProxyType({})
    parameter_units: Mapping[str, str] = MappingProxyType({})
    # A description of the input that it was measured with, apart from its duration, if known.
    pulse_shape = ""
    is_simulated = False
    max_workers: int | None = 1
    fires_alone = True
    earliest_phase = 0.0
    strength_range = (-math.inf, math.inf)

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"period": self.period}

    def with_values(self, values: Mapping[str, float] | None = None, /, **named: float) -> Self:
        """A copy with other parameters. Another `period` alone keeps the curves as they are."""
        changes = {**(values or {}), **named}
        require_known("parameter", changes, self.parameters)
        if not changes:
            return self
        return self.with_checked_values({name: number(name, x) for name, x in changes.items()})

    def with_checked_values(self, changes: Mapping[str, float]) -> Self:
        changed = copy.copy(self)
        changed.period = number("period", changes.get("period", self.period), above=self.burst)
        return changed

    @abstractmethod
    def evaluate_columns(
        self, at: Floats, curves: Sequence[str], along: Sequence[str]
    ) -> Evaluation:
        """The `curves` and their derivatives `along` some axes, at the columns of `at`."""

    def evaluate_members(
        self,
        members: Sequence[Any],
        which: Integers,
        at: Floats,
        curves: Sequence[str],
        along: Sequence[str],
    ) -> Evaluation:
        """The same, but column i is for ``members[which[i]]``, a copy with other values."""
        return self.evaluate_columns(at, curves, along)

    def closed_forms(self) -> Mapping[str, Expr] | None:
        """The curves in closed form, of the axes and the `parameters`, if they have one."""
        return None

    def with_earlier_phases(self) -> Self:
        """The response from `earliest_phase` on, for a cell that an input has set back beyond zero."""
        return self

    def has_part(self, part: str) -> bool:
        """Whether a curve is known, or for "duration" whether that can be varied."""
        return True

    def nearest_duration(self, duration: Any) -> Any:
        """`duration`, or the response's only one if that is nearly the same."""
        if duration is None or self.duration is None or self.has_part("duration"):
            return duration
        return np.where(
            np.abs(duration / self.duration - 1) < _SAME_DURATION, self.duration, duration
        )[()]

    def require_part(self, part: str) -> None:
        if not self.has_part(part):
            what = "more than one duration" if part == "duration" else f"the curve {part}"
            raise InputError(
                f"this map needs {what}, which the response lacks. Measure it, or leave "
                f"{'second_order' if part == 'second_order' else 'burst_response'} off."
            )

    def check_input(self, strength: float | None, duration: float | None) -> None:
        """Refuse a fixed strength or duration to which this response has no answer at any phase."""
        if duration is not None and self.duration is None:
            raise InputError("this response has no duration to vary.")

    def evaluate_arrays(
        self,
        phase: ArrayLike,
        strength: ArrayLike,
        duration: ArrayLike | None,
        curves: Sequence[str] = CURVES,
        along: Sequence[str] = (),
    ) -> Evaluation:
        """`evaluate_columns` on arrays of any shapes that broadcast together."""
        if duration is not None:
            self.check_input(None, float(np.ravel(floats("duration", duration))[0]))
        arguments = (phase, strength, (self.duration or 0.0) if duration is None else duration)
        try:
            at = np.array(np.broadcast_arrays(*map(floats, AXES, arguments)))
        except ValueError as error:
            raise InputError(
                f"phase, strength and duration do not fit together: {error} "
                "For every combination, use tabulate."
            ) from None
        flat = at.reshape(3, -1)
        if not self.is_simulated or flat.shape[1] <= _POINTS_PER_BATCH:
            return self.evaluate_columns(flat, curves, along).reshaped(at.shape[1:])

        def evaluate(batch: Floats) -> Evaluation:
            return self.evaluate_columns(batch, curves, along)

        with progress.task("measuring responses") as report:
            parts = share_out(evaluate, batches_of(flat), workers_or_all(self.max_workers), report)
        joined = Evaluation(
            np.concatenate([part.values for part in parts], axis=-1),
            np.concatenate([part.derivatives for part in parts], axis=-1),
            np.concatenate([part.reasons for part in parts]),
        )
        return joined.reshaped(at.shape[1:])

    def __call__(
        self, phase: ArrayLike, strength: ArrayLike, duration: ArrayLike | None = None
    ) -> ResponseValues:
        """The responses at these points. The arguments broadcast as in NumPy."""
        result = self.evaluate_arrays(phase, strength, duration)
        first, second, burst_first, burst_second = result.values
        if self.is_simulated:
            for text in self.recrossings(first):
                warnings.warn(text, stacklevel=2)
        return ResponseValues(first, second, burst_first, burst_second, result.reasons[()])

    def recrossings(self, first_order: Floats) -> list[str]:
        """A warning if any of these values ends a cycle before its own burst is over."""
        if ((1 - first_order) * self.period < self.burst).any():
            return [f"At some early phases the pulse {RECROSSING}"]
        return []

    def slope(
        self,
        phase: ArrayLike,
        strength: ArrayLike,
        duration: ArrayLike | None = None,
        *,
        of: str = "first_order",
        along: str = "phase",
    ) -> Floats:
        """The derivative `of` one curve `along` "phase", "strength" or "duration"."""
        require_known("curve", [of], CURVES)
        require_known("axis", [along], AXES if self.duration is not None else AXES[:2])
        return self.evaluate_arrays(phase, strength, duration, [of], [along]).derivatives[0, 0]


def common_time_unit(cells: Mapping[str, Any]) -> str:
    """That of the cells which state one. Nothing converts between cells, so they must agree."""
    stated = {unit: name for name, cell in cells.items() if (unit := cell.units.get("time"))}
    if len(stated) > 1:
        (one, first), (other, second), *_ = stated.items()
        raise InputError(
            f"the times of '{first}' are in {one}, and those of '{second}' in {other}. Use one unit; "
            "the option time_unit converts a measured response."
        )
    return next(iter(stated), "")
