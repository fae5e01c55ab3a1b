"""One response for a list of points, each of which has its own values of some parameters."""

from __future__ import annotations

import copy
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Floats, Integers, distinct_rows
from maps.errors import PulselockError
from maps.responses.response import CURVES, Evaluation, Response

# A new value may cost a limit cycle, and solvers come back to the same values again and again.
_VARIANTS: weakref.WeakKeyDictionary[Response, dict[Any, Response | str]]
_VARIANTS = weakref.WeakKeyDictionary()
# Bounds the memory of that cache.
_MAX_VARIANTS = 20_000


def _variant(response: Response, changes: dict[str, float]) -> Response | str:
    """The response with other values, or why there is none."""
    known, key = _VARIANTS.setdefault(response, {}), tuple(changes.items())
    if key not in known:
        if len(known) >= _MAX_VARIANTS:
            known.clear()
        try:
            known[key] = response.with_values(changes)
        except PulselockError as error:
            known[key] = str(error).partition(". ")[0].rstrip(".")
    return known[key]


class Family:
    """Point i belongs to ``members[which[i]]``. A member that cannot be made gives NaN.

    `period`, `burst`, `spikes` and `failure` have an entry for each point.
    """

    def __init__(self, response: Response, values: Mapping[str, Floats]) -> None:
        columns = np.broadcast_arrays(*values.values()) if values else ()
        rows, which = distinct_rows([np.ravel(column) for column in columns])
        variants = [
            _variant(response, dict(zip(values, row, strict=True))) if values else response
            for row in rows.tolist()
        ]
        self.response = response
        self.members = [x if isinstance(x, Response) else response for x in variants]
        self._failures = np.array([x if isinstance(x, str) else "" for x in variants], dtype=object)
        self._timings = np.array([[x.period, x.burst, x.spikes] for x in self.members]).reshape(
            -1, 3
        )
        self._timings[self._failures != ""] = np.nan
        self._assign(which.reshape(columns[0].shape) if values else which[0])

    def _assign(self, which: Integers) -> None:
        self.which = which
        self.period, self.burst, self.spikes = self._timings.T[:, which]

    @property
    def failure(self) -> Any:
        return self._failures[self.which]

    def of(self, which: Integers) -> Family:
        """The same members, for other points."""
        family = copy.copy(self)
        family._assign(which)
        return family

    def sample(
        self,
        phase: ArrayLike,
        strength: ArrayLike,
        duration: ArrayLike | None,
        curves: Sequence[str] = CURVES,
        along: Sequence[str] = (),
    ) -> Evaluation:
        if duration is None:
            duration = self.response.duration or 0.0
        missing = np.isnan(self.period)
        if missing.any():
            phase = np.where(missing, np.nan, phase)
        *at, which = np.broadcast_arrays(phase, strength, duration, self.which)
        flat = np.array(at, dtype=np.float64).reshape(3, -1)
        if len(self.members) == 1:
            sampled = self.members[0].evaluate_columns(flat, curves, along)
        else:
            sampled = self.response.evaluate_members(
                self.members, which.ravel(), flat, curves, along
            )
        return sampled.reshaped(which.shape)
