"""Branches of equilibria and of cycles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maps.arrays import Complexes, Floats
from maps.continuation.results import Bifurcation, Branch, Branches
from maps.errors import require_known
from maps.results import Columns, Record, side_by_side
from maps.visibility import internal
from neurons.bifurcations.field import Frame
from neurons.models.model import Model

EQUILIBRIUM, CYCLE = "equilibrium", "cycle"
HOPF, HOMOCLINIC, SNIC = "hopf", "homoclinic", "snic"


@internal("curve_label")
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FlowBranch(Branch):
    """A branch `of` one kind, "equilibrium" or "cycle". `ends` says why it stops on either side.

    Equilibria have `eigenvalues`, and cycles `multipliers` without the trivial one. For a cycle
    ``branch[name]`` is the highest value of a state and `least` has the lowest.
    """

    of: str
    periods: Floats
    eigenvalues: Complexes
    ends: tuple[str, str]
    curve_label: str = ""

    @property
    def period(self) -> Floats:  # type: ignore[override]
        """That of each cycle. NaN for equilibria."""
        return self.periods

    @property
    def legend_label(self) -> str:
        return self.curve_label or ("equilibria" if self.of == EQUILIBRIUM else "cycles")

    def marker_height(self, point: Bifurcation, name: str) -> float:
        if point.of != CYCLE or name in point.at:
            return super().marker_height(point, name)
        if np.isinf(point.period):
            return float(self[name][np.argmax(self.periods)])
        return float(self[name][np.argmin(np.abs(self.periods - point.period))])

    @property
    def least(self) -> Mapping[str, Floats]:
        return dict(zip(self.names, self.orbits[:, -1].T, strict=True))

    def record(self) -> Record:
        return super().record() | self.attributes(
            "of", "least", "multipliers", "eigenvalues", "ends"
        )

    def columns(self) -> Columns:
        lowest = {f"least_{name}": values for name, values in self.least.items()}
        return side_by_side(super().columns(), lowest)


@internal("frame")
@dataclass(frozen=True, repr=False)
class BifurcationDiagram(Branches[FlowBranch]):
    """The branches of `model` in one parameter."""

    model: Model
    frame: Frame

    def of(self, kind: str) -> tuple[FlowBranch, ...]:
        """The branches of "equilibrium" or of "cycle"."""
        require_known("kind of branch", [kind], (EQUILIBRIUM, CYCLE))
        return tuple(branch for branch in self if branch.of == kind)


def no_values(rows: int) -> Complexes:
    return np.empty((rows, 0), dtype=np.complex128)
