"""What a fitted rhythm should be: its period, its lags and its duty cycles."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from maps.arrays import Flags, Floats
from maps.errors import InputError, error_context, number, require_known
from maps.patterns.spike_pattern import lag_difference
from neurons.circuits.circuit import Circuit
from neurons.models.model import Model
from neurons.recordings.bursts import Bursts, Train, find_bursts, onsets_of
from neurons.recordings.spikes import common_unit
from neurons.recordings.timing import phase_lag
from neurons.rhythms.orbits import Orbit
from neurons.rhythms.sensitivity import Derivatives

PERIOD, LAG, DUTY = "period", "lag", "duty"
# A missed onset doubles an interval, and a false one at least halves one. This factor lies between.
_IRREGULAR = 1.5


class Targets:
    """`values` by names such as "period", "lag.B" and "duty.A", for a rhythm of these `cells`.

    The `recorded` cells must have one onset in its period, as they do in their recording.
    """

    def __init__(
        self, values: Mapping[str, float], cells: Sequence[str], recorded: Iterable[str] = ()
    ) -> None:
        if not values:
            raise InputError(
                "there is nothing to fit. Give a target, such as period=100, or a recording."
            )
        known = [PERIOD, *(f"{LAG}.{x}" for x in cells[1:]), *(f"{DUTY}.{x}" for x in cells)]
        if f"{LAG}.{cells[0]}" in values:
            raise InputError(
                f"lags are counted from '{cells[0]}', so it has none to fit. Leave it out."
            )
        require_known("target", values, known)
        self.values = {
            name: number(name, x, above=0)
            if name == PERIOD
            else number(name, x, at_least=0, at_most=1)
            for name, x in values.items()
        }
        parts = [name.partition(".") for name in values]
        self._kinds = np.array([kind for kind, _, _ in parts])
        self._cells = np.array([cells.index(cell) if cell else 0 for _, _, cell in parts])
        self._wanted = np.array([*self.values.values()])
        self._recorded = [cells.index(name) for name in recorded]

    def applies_to(self, orbit: Orbit) -> bool:
        """Whether the first cell fires and every other that has a target, any recorded one just once."""
        is_as_recorded = all(len(orbit.onsets[cell]) == 1 for cell in self._recorded)
        return is_as_recorded and all(len(orbit.spikes[cell]) for cell in (0, *self._cells))

    def _by_kind(self, period: Floats | float, lags: Floats, duties: Floats) -> Floats:
        """One for each target, from arrays with the cells last."""
        of_cells = np.where(self._kinds == LAG, lags[..., self._cells], duties[..., self._cells])
        return np.where(self._kinds == PERIOD, np.asarray(period)[..., None], of_cells)

    def measured(self, orbit: Orbit) -> Floats:
        return self._by_kind(orbit.period, np.array([*orbit.pattern.lag.values()]), _duties(orbit))

    def misfits(self, orbit: Orbit) -> Floats:
        """In cycles. That of the period is the logarithm of its ratio."""
        measured = self.measured(orbit)
        differences = np.where(
            self._kinds == LAG, lag_difference(measured, self._wanted), measured - self._wanted
        )
        is_period = self._kinds == PERIOD
        differences[is_period] = np.log(measured[is_period] / self._wanted[is_period])
        return differences

    def jacobian(self, orbit: Orbit, derivatives: Derivatives) -> Floats:
        """That of the misfits, with a column for each parameter."""
        relative, counts = derivatives.period / orbit.period, [len(x) for x in orbit.onsets]
        duties = derivatives.burst * counts / orbit.period - np.outer(relative, _duties(orbit))
        return self._by_kind(relative, derivatives.lag, duties).T


def _duties(orbit: Orbit) -> Floats:
    """The fraction of the period that each cell's bursts take."""
    lengths = [
        np.sum(orbit.burst_ends(cell) - x) if len(x) else math.nan
        for cell, x in enumerate(orbit.onsets)
    ]
    return np.array(lengths) / orbit.period


def recorded_targets(circuit: Circuit, recorded: Mapping[str, Train]) -> dict[str, float]:
    """The mean period, lags and duty cycles of these trains. Spikes are grouped by their cell's burst gap."""
    require_known("cell", recorded, circuit.cells)
    trains: dict[str, Train] = {}
    for name in filter(recorded.__contains__, circuit.cells):
        with error_context(f"the recording of '{name}'"):
            cell, train = circuit.cells[name], recorded[name]
            common_unit(circuit.time_unit, onsets_of("its train", train).time_unit)
            if isinstance(cell, Model) and cell.burst_gap and not isinstance(train, Bursts):
                bursts = find_bursts(train, burst_gap=cell.burst_gap)
                train = bursts if len(bursts) else train
            if len(onsets_of("its train", train)) < 2:
                raise InputError("it has fewer than two onsets, and so no period.")
            trains[name] = train
    if not trains:
        return {}
    first, *others = trains
    if others and first != next(iter(circuit.cells)):
        raise InputError(
            f"lags are counted from '{next(iter(circuit.cells))}', which is not recorded. Put a recorded "
            "cell first in the circuit."
        )
    onsets = onsets_of(first, trains[first]).times
    is_regular = _regular_cycles(first, onsets)
    period = float(np.diff(onsets)[is_regular].mean())
    targets = {PERIOD: period}
    for name in others:
        lag = phase_lag(trains[first], trains[name])
        if not lag.is_one_to_one:
            warnings.warn(
                f"The recording of '{name}' is not locked one to one, so its mean lag says little.",
                stacklevel=3,
            )
        phases = lag.phases[is_regular[np.searchsorted(onsets, lag.times, side="right") - 1]]
        if not len(phases):
            raise InputError(
                f"'{name}' has no onset in a regular cycle of '{first}', and so no lag."
            )
        targets[f"{LAG}.{name}"] = float(
            np.angle(np.exp(2j * np.pi * phases).mean()) / (2 * np.pi) % 1
        )
    duties = {name: x.duration / period for name, x in trains.items() if isinstance(x, Bursts)}
    return targets | {f"{DUTY}.{name}": x for name, x in duties.items() if x > 0}


def _regular_cycles(cell: str, onsets: Floats) -> Flags:
    """Which intervals are one cycle long. A warning tells of the others."""
    intervals = np.diff(onsets)
    # Of an even number, the upper of the middle two is taken, so that some interval is regular.
    usual = np.sort(intervals)[len(intervals) // 2]
    is_regular = np.abs(np.log(intervals / usual)) < np.log(_IRREGULAR)
    if not is_regular.all():
        warnings.warn(
            f"{np.sum(~is_regular)} of the {len(intervals)} cycles of '{cell}' are left out, since they "
            f"are far from the usual length of {usual:.4g}. The recording may miss onsets, or have "
            "false ones.",
            stacklevel=4,
        )
    return is_regular
