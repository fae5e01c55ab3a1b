"""How a cell fires under a periodic drive, over frequencies and amplitudes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import TINY, Flags, Floats, Integers, Reasons, floats
from maps.display import Block, Column, Table
from maps.errors import InputError, count, number
from maps.progress import Report
from maps.responses.response import Response
from maps.results import Arrays, Columns, Grid, Record, Units
from maps.solvers.approach import NOT_SETTLED
from maps.solvers.grids import MAX_INTEGRATIONS, Points, collect, grid_of, sweep_grid
from maps.solvers.settling import run_until_settled
from maps.visibility import internal
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.entrainment.driven_runs import DrivenRuns, Stretch
from neurons.entrainment.pulse_train import PulseTrain, is_tabulated
from neurons.entrainment.stroboscope import Driven
from neurons.models.model import Model
from neurons.responses.pulse import Pulse

# Every spike of a batch is kept, so its size bounds the memory.
_BATCH_SIZE = 512
# The first part of a run, which is left out. The rest of the shortest run holds twenty cycles.
_TRANSIENT, _MIN_CYCLES = 1 / 3, 30
# A run that has not settled goes on to these multiples of its length. Each leaves about a quarter as
# many undecided, so the stages cost about the same.
_LENGTHS = (1, 4, 16)
STILL_CHANGING = f"{NOT_SETTLED}: raise cycles"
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
    It also marks a run that has not yet settled, whose numbers are those of its last part.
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
    third as many of the drive at least. Its first third is left out. The cell locks if every state
    that acts on its voltage repeats, or is sure to: Newton's method closes a slow approach. A run that
    neither locks nor wanders is made up to 16 times as long, and is then called not yet settled.

    A table of the responses to whole pulses takes ``Pulse()``, which then stands for its own pulse.
    """
    check_options(tolerance, workers)
    vary = {"amplitude": amplitude, "frequencies": frequencies}
    axes = grid_of(vary, max_points=MAX_INTEGRATIONS)
    amplitudes, frequency = floats("amplitude", amplitude), axes["frequencies"]
    count("cycles", cycles, at_least=_MIN_CYCLES)
    driven: Driven | PulseTrain
    if isinstance(cell, Response) and pulse is not None and is_tabulated(cell, pulse, amplitudes):
        number("frequency", float(frequency.min()), above=0)
        driven = PulseTrain(cell, pulse.duration, amplitudes)
        free_period, unit = cell.period, cell.units.get("strength", "")
    else:
        driven = Driven(cell, pulse, tolerance)
        driven.check(amplitudes, frequency)
        free_period, unit = driven.cycle.period if driven.cycle else 0.0, driven.amplitude_unit

    def run_length(frequency: Floats) -> tuple[Integers, Floats]:
        """In cycles of the drive, and in those of the drive or the cell, whichever are shorter."""
        beats = np.maximum(np.ceil(cycles * free_period * frequency), cycles // 3)
        shorter = beats / np.minimum(1, (free_period or np.inf) * frequency)
        return np.minimum(beats, _MAX_CYCLES).astype(np.int64), shorter

    if run_length(frequency)[1].max() > _MAX_CYCLES:
        raise InputError(
            f"a frequency is too far from the cell's own rate, {1 / free_period:.3g}. "
            "Give it in cycles for each unit of the cell's time, so per ms rather than in Hz."
        )

    def measure(points: Points, _: Report) -> Arrays:
        amplitude, frequency = points["amplitude"], points["frequencies"]
        beats, work = run_length(frequency)
        done = np.round(_TRANSIENT * beats).astype(np.int64)
        runs = (
            DrivenRuns(driven, amplitude, frequency, done, tolerance, workers)
            if isinstance(driven, Driven)
            else driven
        )
        outcomes: list[dict[str, Any] | str] = [""] * len(beats)

        def run(trials: Integers, multiple: int) -> Flags:
            more = multiple * beats[trials] - done[trials]
            if isinstance(runs, DrivenRuns):
                stretches = list(runs.extend(trials, more))
            else:
                stretches = list(
                    map(runs.stretch, amplitude[trials], frequency[trials], done[trials], more)
                )
            done[trials] += more
            for trial, stretch in zip(trials, stretches, strict=True):
                outcomes[trial] = (
                    stretch if isinstance(stretch, str) else _measure(stretch, frequency[trial])
                )
            is_over = [isinstance(stretch, str) or stretch.settled for stretch in stretches]
            return np.array(is_over) | (multiple * work[trials] > _MAX_CYCLES / _LENGTHS[1])

        run_until_settled(np.arange(len(beats)), _LENGTHS, run)
        return collect(outcomes, _FAILED)

    arrays = sweep_grid(axes, measure, "driving", _BATCH_SIZE)
    if not amplitudes.ndim:
        arrays = {name: values[0] for name, values in arrays.items()}
    return Entrainment(frequency, amplitudes, **arrays, model=driven.model, amplitude_unit=unit)


def _measure(stretch: Stretch, frequency: float) -> dict[str, Any]:
    times, length = stretch.times, stretch.cycles / frequency
    reason = "" if stretch.settled else STILL_CHANGING
    if not len(times):
        return {"rate": 0.0, "reason": reason}
    if stretch.repeats:
        weights, rate = np.ones(len(times)), len(times) / length
    else:
        # The square of the Hann window has no edges, so no unfinished beat biases the averages.
        # Its mean is 3/8.
        weights = np.sin(np.pi * times / length) ** 4
        rate = weights.sum() / (3 / 8 * length)
    phases = times * frequency % 1
    mean = np.average(np.exp(2j * np.pi * phases), weights=weights + TINY)
    return {
        "rate": rate,
        "vector_strength": min(abs(mean), 1.0),
        "phase": np.angle(mean) / (2 * np.pi) % 1,
        "spikes": len(times) if stretch.repeats else 0,
        "cycles": stretch.cycles if stretch.repeats else 0,
        "reason": reason,
        "spike_phases": phases,
    }
