"""Branches of true rhythms, as users read them."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Floats
from maps.continuation.results import Bifurcation, Branch, Branches
from maps.display import Block, Table
from maps.patterns.rhythm import MAX_MULTIPLIERS
from maps.results import Columns, Record, side_by_side
from maps.visibility import internal
from neurons.rhythms.orbits import FullState

# A terminal has room for so many columns of lags.
_MAX_LAGS = 3
_MAX_ROWS = 200
# Against the range of all branches: ends of rhythms that are closer cannot be told apart.
_RESOLUTION = 1e-6


@internal("ends_stability")
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RhythmBifurcation(Bifurcation):
    """Where a true rhythm of a circuit changes its stability, or ends.

    `kind` is "fold", "flip", "neimark-sacker" (a torus point), "pitchfork" (where a symmetry of the
    rhythm breaks), "branch-point" or "border". At a border, `detail` says what happens as the rhythm
    is left, such as "B gains a spike". `period` is a time, and `point` is a state of the whole circuit.

    Attributes
    ----------
    name : str
        That of the rhythm, such as "anti-phase" or "2:2".
    lag : dict
        By cell, the time to its first onset over the period. NaN for a silent cell.
    """

    name: str
    lag: Mapping[str, float]
    ends_stability: bool

    def blocks(self) -> list[Block]:
        return [_table([self])]


def _table(bifurcations: Sequence[RhythmBifurcation]) -> Table:
    cells = list(bifurcations[0].lag)[1:]
    rows = (
        [
            x.kind,
            x.name,
            *(display.show(value, 8) for value in x.at.values()),
            x.period,
            *(round(x.lag[cell], display.DECIMALS) for cell in cells[:_MAX_LAGS]),
            x.detail,
        ]
        for x in bifurcations
    )
    lags = [f"lag of {cell}" for cell in cells]
    headings = ["kind", "of", *bifurcations[0].at, "period", *lags[:_MAX_LAGS], ""]
    table = Table.of_rows(headings, rows, max_rows=_MAX_ROWS)
    return dataclasses.replace(table, omitted=lags[_MAX_LAGS:])


@internal("curve_label")
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RhythmBranch(Branch):
    """True rhythms that change continuously, and so have the same numbers of spikes.

    ``branch[name]`` gives a parameter, "period", or a lag or a burst length, as in "lag_B" and
    "burst_B". `multipliers` are the largest three. Where cells in synchrony exchange pulses, the first
    is the growth of the worst disturbance and the others are NaN.

    Attributes
    ----------
    rhythms : tuple of FullState
        Each rhythm in full.
    ends : tuple of str
        Why it stops at its first and its last rhythm: the kind of a bifurcation, "the interval ends",
        or another reason. One that begins with "given up" is no fact about the circuit.
    """

    rhythms: tuple[FullState, ...]
    ends: tuple[str, str]
    curve_label: str = ""

    @property
    def name(self) -> str:
        """That of most of its rhythms, such as "anti-phase" or "2:2"."""
        return Counter(rhythm.name for rhythm in self.rhythms).most_common(1)[0][0]

    @property
    def period(self) -> Floats:  # type: ignore[override]
        """That of each rhythm."""
        return self.orbits[:, 0, 0]

    @property
    def lag(self) -> dict[str, Floats]:
        """By cell, the time to its first onset over the period. NaN for a silent cell."""
        return {cell: np.array([x.lag[cell] for x in self.rhythms]) for cell in self.spikes}

    @property
    def burst(self) -> dict[str, Floats]:
        """By cell, the mean length of its bursts."""
        return {cell: np.array([x.burst[cell] for x in self.rhythms]) for cell in self.spikes}

    @property
    def spikes(self) -> Mapping[str, int]:
        """By cell, the number in one period."""
        return self.rhythms[0].spikes

    @property
    def legend_label(self) -> str:
        return self.curve_label or self.name

    def marker_height(self, point: Bifurcation, name: str) -> float:
        is_there = np.all([x == point.at[n] for n, x in self.values.items()], axis=0)
        return float(self[name][np.argmax(is_there & (self.period == point.period))])

    def record(self) -> Record:
        names = ("period", "lag", "burst", "stable", "spikes", "multipliers", "ends")
        return {"name": self.name, "of": "cycle", "at": self.values, **self.attributes(*names)}

    def columns(self) -> Columns:
        names = {"name": [rhythm.name for rhythm in self.rhythms], "stable": self.stable}
        largest = {"largest_multiplier": np.abs(self.multipliers[:, 0])}
        timing = dict(zip(self.names, self.orbits[:, 0].T, strict=True))
        return side_by_side(names, self.values, timing, largest)


def quantities(rhythms: Sequence[FullState]) -> tuple[tuple[str, ...], Floats]:
    """The names of what a branch can draw, and its `orbits`."""
    cells = list(rhythms[0].spikes)
    names = ("period", *(f"lag_{x}" for x in cells[1:]), *(f"burst_{x}" for x in cells))
    rows = [[x.period, *list(x.lag.values())[1:], *x.burst.values()] for x in rhythms]
    return names, np.array(rows)[:, None]


def leading_multipliers(rhythms: Sequence[FullState]) -> np.ndarray:
    padding = np.full(MAX_MULTIPLIERS, np.nan)
    return np.array([np.append(x.multipliers, padding)[:MAX_MULTIPLIERS] for x in rhythms])


@dataclass(frozen=True, repr=False)
class RhythmBranches(Branches[RhythmBranch]):
    """The true rhythms of a circuit over the interval of one `parameter`, as a sequence of branches.

    Of rhythms that a symmetry turns into each other, one is listed and counts towards `coexistence`.
    `warnings` say what was given up, and where the circuit also fires without repeating.
    """

    bifurcations: tuple[RhythmBifurcation, ...]

    @property
    def _resolution(self) -> float:
        return _RESOLUTION * float(np.ptp(np.concatenate([x[self.parameter] for x in self])))

    @property
    def coexistence(self) -> tuple[tuple[float, float], ...]:
        """The intervals of the parameter in which two stable rhythms or more exist together."""
        return tuple(x for x in super().coexistence if x[1] - x[0] > self._resolution)

    def blocks(self) -> list[Block]:
        name = self.parameter
        if not self.branches:
            return [f"No rhythm was found at any of the values of {name} that were searched."]
        rows = []
        for number, branch in enumerate(self, 1):
            for stable, piece in branch.monotone_pieces():
                values, periods = branch[name][piece], branch.period[piece]
                if np.ptp(values) >= self._resolution:
                    ends = [0, -1] if values[0] < values[-1] else [-1, 0]
                    spikes = ":".join(map(str, branch.spikes.values()))
                    rows.append(
                        [number, branch.name, spikes, *values[ends], stable, *periods[ends]]
                    )
        headings = [
            "branch",
            "of",
            "spikes",
            f"{name} from",
            "to",
            "stable",
            "first period",
            "last period",
        ]
        return display.spaced(
            [_table(self.bifurcations) if self.bifurcations else "No bifurcation."],
            [Table.of_rows(headings, rows, max_rows=_MAX_ROWS)],
            [
                f"Stable rhythms coexist for {name} from {low:.7g} to {high:.7g}."
                for low, high in self.coexistence
            ],
        )
