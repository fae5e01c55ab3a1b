"""How a cell fires under a periodic drive, over frequencies and amplitudes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import TINY, Floats, Integers, Reasons, floats
from maps.display import Block, Column, Table
from maps.errors import InputError, count, number
from maps.patterns.spike_pattern import find_pattern
from maps.progress import Report
from maps.responses.response import Response
from maps.results import Arrays, Columns, Grid, Record, Units
from maps.solvers.grids import MAX_INTEGRATIONS, Points, collect, grid_of, sweep_grid
from maps.visibility import internal
from neurons.engine.integrate import TOLERANCE, check_options, integrate
from neurons.engine.layout import Status
from neurons.entrainment.pulse_train import PulseTrain, is_tabulated
from neurons.entrainment.stroboscope import AMPLITUDE, FREQUENCY, Driven
from neurons.models.model import Model
from neurons.responses.pulse import Pulse

# Every spike of a batch is logged, so its size bounds the memory.
_BATCH_SIZE = 512
# The longest n:m that is sought, and how closely it must repeat, as a fraction of its period. Higher
# orders have tongues too narrow to meet on a grid.
_MAX_SPIKES, _REPEATS = 12, 1e-6
# The first part of a run, which is left out. The rest of the shortest run holds twenty cycles.
_TRANSIENT, _MIN_CYCLES = 1 / 3, 30
# A run is limited by its time. This only ends one whose steps have become absurdly short.
_MAX_STEPS = 1e8
_FAILED = {
    "rate": math.nan,
    "vector_strength": math.nan,
    "phase": math.nan,
    "spikes": 0,
    "cycles": 0,
    "spike_phases": np.empty(0),
}
# In cycles of the drive or of the cell, whichever are shorter. More is likelier a wrong unit.
_MAX_CYCLES = 1e6


@internal("amplitude_unit", "locking_ratios")
@dataclass(frozen=True, repr=False, eq=False)
class Entrainment(Grid):
    """Arrays by `frequency`, or by `amplitude` and then frequency if that is a list.

    `rate` is in spikes per unit of time. `phase` is the circular mean of the `spike_phases` within the
    drive's cycle, and `vector_strength` is 1 if they all agree. Where the cell locks, it fires `spikes`
    times in `cycles` of the drive; elsewhere both are zero. Where a run fails, `reason` says why.
    """

    frequency: Floats
    amplitude: Floats
    rate: Floats
    vector_strength: Floats
    phase: Floats
    spikes: Integers
    cycles: Integers
    spike_phases: Any
    reason: Reasons
    model: Model
    amplitude_unit: str = ""

    @property
    def rotation_number(self) -> Floats:
        """Spikes for each cycle of the drive."""
        return self.rate / self.frequency

    def locking_ratios(self) -> Reasons:
        """Spikes to cycles as text, such as "2:1". It is empty where the cell does not lock."""
        pairs = zip(self.spikes.flat, self.cycles.flat, strict=True)
        ratios = [f"{spikes}:{cycles}" if cycles else "" for spikes, cycles in pairs]
        return np.array(ratios, dtype=object).reshape(self.rate.shape)

    def coordinates(self) -> Arrays:
        return self.attributes("amplitude", "frequency")

    def arrays(self) -> Arrays:
        numbers = self.attributes("rate", "vector_strength", "phase", "rotation_number")
        return {**numbers, "locking": self.locking_ratios(), "reason": self.reason}

    def columns(self) -> Columns:
        columns = super().columns()
        return {"frequency": columns.pop("frequency"), **columns}

    def coordinate_units(self) -> Units:
        return {"amplitude": self.amplitude_unit, "frequency": self.array_units()["rate"]}

    def array_units(self) -> Units:
        return {"rate": display.per(self.model.units.get("time", "")), "phase": "cycles"}

    def record(self) -> Record:
        responses = [
            row | {"locking": row["locking"] or None, "reason": row["reason"] or None}
            for row in self.rows()
        ]
        return {"responses": responses, "amplitude_unit": self.amplitude_unit or None}

    def blocks(self) -> list[Block]:
        columns = self.columns()
        names = ["frequency", "rate", "vector_strength", "phase"]
        if self.amplitude.ndim:
            names.insert(0, "amplitude")
        shown = [Column(name.replace("_", " "), columns[name]) for name in names]
        shown.append(Column("locking", columns["locking"], format=lambda ratio: ratio or "-"))
        table = Table([*shown, Column("", columns["reason"])])
        if not self.amplitude_unit:
            return [table]
        return [table, "", f"The amplitude is taken in {self.amplitude_unit}."]


def entrain(
    cell: Model | Response,
    *,
    frequencies: ArrayLike,
    amplitude: ArrayLike,
    pulse: Pulse | None = None,
    cycles: int = 300,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> Entrainment:
    """Drive a model, or the `phase_model` of an infinitesimal PRC, at each frequency and amplitude.

    The drive is the current ``amplitude*sin(2*pi*frequency*t)``, or with `pulse` one of that strength
    at phase 0. A run starts at the cell's onset and lasts about so many `cycles` of the cell, and a
    third as many of the drive at least. Its first third is left out.

    A table of the responses to whole pulses takes ``Pulse()``, which then stands for its own pulse.
    """
    check_options(tolerance, workers)
    vary = {"amplitude": amplitude, "frequencies": frequencies}
    axes = grid_of(vary, max_points=MAX_INTEGRATIONS)
    amplitudes, frequency = floats("amplitude", amplitude), axes["frequencies"]
    count("cycles", cycles, least=_MIN_CYCLES)
    driven: Driven | PulseTrain
    if isinstance(cell, Response) and pulse is not None and is_tabulated(cell, pulse, amplitudes):
        number("frequency", float(frequency.min()), above=0)
        driven = PulseTrain(cell, pulse.duration, amplitudes)
        free_period, unit = cell.period, cell.units.get("strength", "")
    else:
        driven = Driven(cell, pulse, tolerance)
        driven.check(amplitudes, frequency)
        free_period, unit = driven.cycle.period if driven.cycle else 0.0, driven.amplitude_unit

    def run_length(frequency: Floats) -> Floats:
        return np.maximum(np.ceil(cycles * free_period * frequency), cycles // 3) / frequency

    shorter_period = np.minimum(free_period or np.inf, 1 / frequency)
    if (run_length(frequency) / shorter_period).max() > _MAX_CYCLES:
        raise InputError(
            f"a frequency is too far from the cell's own rate, {1 / free_period:.3g}. "
            "Give it in cycles for each unit of the cell's time, so per ms rather than in Hz."
        )

    def measure(points: Points, _: Report) -> Arrays:
        frequency, lengths = points["frequencies"], run_length(points["frequencies"])
        if isinstance(driven, PulseTrain):
            trains = list(map(driven.spike_times, points["amplitude"], frequency, lengths))
        else:
            trains = _integrated(
                driven, points["amplitude"], frequency, lengths, tolerance, workers
            )
        outcomes = (
            times if isinstance(times, str) else _measure(times, frequency[run], lengths[run])
            for run, times in enumerate(trains)
        )
        return collect(outcomes, _FAILED)

    arrays = sweep_grid(axes, measure, "driving", _BATCH_SIZE)
    if not amplitudes.ndim:
        arrays = {name: values[0] for name, values in arrays.items()}
    return Entrainment(frequency, amplitudes, **arrays, model=driven.model, amplitude_unit=unit)


def _integrated(
    driven: Driven,
    amplitude: Floats,
    frequency: Floats,
    lengths: Floats,
    tolerance: float,
    workers: int | None,
) -> list[Floats | str]:
    """The spike times of each run, or the reason why it fails."""
    runs = integrate(
        driven.system,
        {AMPLITUDE: amplitude, FREQUENCY: frequency},
        until=lengths,
        log=driven.cell.events[:1],
        logged=(),
        max_steps=_MAX_STEPS,
        tolerance=tolerance,
        workers=workers,
    )
    log, finished = runs.logs[driven.cell.events[0]], runs.ended(Status.TIME_UP)
    trains = np.split(log.time, np.searchsorted(log.trial, np.arange(1, len(lengths))))
    failure = "the run blows up or is caught at a switch"
    return [times if finished[run] else failure for run, times in enumerate(trains)]


def _measure(times: Floats, frequency: float, length: float) -> dict[str, Any]:
    times = times[times > _TRANSIENT * length]
    if not len(times):
        return {"rate": 0.0}
    beats = np.arange(round(length * frequency) + 1) / frequency
    repeating = find_pattern({"drive": beats, "cell": times}, _MAX_SPIKES, _REPEATS)
    spikes = drives = 0
    if repeating is not None:
        drives, spikes = repeating[0].spikes.values()
        times, weights, rate = times[-spikes:], np.ones(spikes), spikes * frequency / drives
    else:
        # The square of the Hann window has no edges, so no unfinished beat biases the averages.
        # Its mean is 3/8.
        watched = (1 - _TRANSIENT) * length
        weights = np.sin(np.pi * (times - _TRANSIENT * length) / watched) ** 4
        rate = weights.sum() / (3 / 8 * watched)
    phases = times * frequency % 1
    mean = np.average(np.exp(2j * np.pi * phases), weights=weights + TINY)
    return {
        "rate": rate,
        "vector_strength": min(abs(mean), 1.0),
        "phase": np.angle(mean) / (2 * np.pi) % 1,
        "spikes": spikes,
        "cycles": drives,
        "spike_phases": phases,
    }
