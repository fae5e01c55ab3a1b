"""The phase response of a whole locked circuit to a pulse into one of its cells."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Flags, Floats, Integers, Reasons, grid
from maps.display import Block, Column
from maps.errors import InputError, error_context, require_known
from maps.formulas.tree import TIME
from maps.patterns.spike_pattern import lag_difference, pattern_origin
from maps.patterns.timing import RunTimings, distances_by_permutation, timings_of_runs
from maps.responses.response import no_reasons
from maps.results import Arrays, Grid, Record, Units
from maps.solvers.settling import run_until_settled
from maps.visibility import internal
from neurons.circuits.model_assembly import assemble
from neurons.circuits.pacemaker import Pacemaker
from neurons.responses.pulse import Pulse, connect
from neurons.rhythms.full_circuit import FullCircuit
from neurons.rhythms.orbits import FullState, Orbit
from neurons.rhythms.search import Search

CONVENTION = "an advance is positive, as a fraction of the rhythm's period"
_ONSET, _STRENGTH = "@test pulse time", "@test pulse strength"
# In periods. Together they shrink a disturbance a million times at a multiplier of 0.999.
_STAGES = tuple(12 * 2**stage for stage in range(10))
# Against the tolerance: a run is back on its orbit within the first distance, and within the second if
# it comes no nearer, as the error of a long burst may not let it. It repeats with a misfit of the third.
_BACK, _NEARLY_BACK, _REPEATS = 1e3, 1e6, 1e2
# Each spike is logged, so this bounds the memory.
_BATCH_SIZE = 512


@internal("time_unit")
@dataclass(frozen=True, repr=False, eq=False)
class CircuitResponse(Grid):
    """How far one pulse shifts the whole rhythm of a circuit, once that has settled again.

    Attributes
    ----------
    cell : str
        The cell that receives the pulse.
    period : float
        That of the rhythm.
    strength, phase : numpy.ndarray
        The axes. Phase zero is the onset of the first cell that fires, from which lags are counted too.
    asymptotic : numpy.ndarray
        By strength and phase, the lasting advance as a fraction of the period, from -0.5 to 0.5. It is NaN
        where the circuit does not return to this rhythm, and `reason` then says what it does.
    """

    cell: str
    period: float
    strength: Floats
    phase: Floats
    asymptotic: Floats
    reason: Reasons
    time_unit: str

    def coordinates(self) -> Arrays:
        return self.attributes("strength", "phase")

    def arrays(self) -> Arrays:
        return self.attributes("asymptotic", "reason")

    def coordinate_units(self) -> Units:
        return {"phase": "cycles"}

    def array_units(self) -> Units:
        return {"asymptotic": "cycles"}

    def record(self) -> Record:
        reason = np.where(self.reason == "", np.array(None), self.reason)
        return {
            **self.attributes("cell", "period"),
            "convention": CONVENTION,
            **super().record(),
            "reason": reason,
        }

    def blocks(self) -> list[Block]:
        known = self.asymptotic[~np.isnan(self.asymptotic)]
        headline = f"After a pulse into {self.cell}, the circuit never returns to this rhythm."
        if len(known):
            low, high = (
                display.show(round(float(x), display.DECIMALS), 3)
                for x in (known.min(), known.max())
            )
            headline = (
                f"A pulse into {self.cell} shifts the whole rhythm by {low} to {high} cycles."
            )
        table = self.point_table([Column("lasting advance", self.asymptotic.ravel())])
        return [headline, f"{CONVENTION.capitalize()}.", "", table]

    def notes(self) -> list[str]:
        return display.tally(self.reason[self.reason != ""])


def response_of(
    search: Search, rhythm: FullState, cell: str, pulse: Pulse, strengths: Floats, phases: Floats
) -> CircuitResponse:
    """`search` is that which found the rhythm."""
    circuit = search.full.circuit
    require_known("cell", [cell], circuit.cells)
    if isinstance(circuit.cells[cell], Pacemaker):
        raise InputError(f"'{cell}' is a pacemaker, which takes no input. Choose another cell.")
    if not rhythm.stable:
        raise InputError("no run returns to a rhythm that is not stable. Choose a stable one.")
    if pulse.follows_source:
        raise InputError(
            "a test pulse needs a duration or a decay, or neither and no reversal for a kick."
        )
    if not 0 <= phases.min() <= phases.max() <= 1:
        raise InputError("phases must lie between 0 and 1. Give them in cycles.")
    pulse.check_strength(float(strengths.min()))
    pulse.check_length(rhythm.period)

    orbit = search.orbit_of(rhythm)
    # A strong pulse can make a cell fire faster than it ever did in the search.
    assembly = assemble(circuit, 2 * search.full.assembly.capacity)
    onset, strength = (
        assembly.system.variable(name, x) for name, x in ((_ONSET, math.inf), (_STRENGTH, 0.0))
    )
    with error_context(f"cell '{cell}'"):
        connect(
            pulse,
            assembly.cells[cell],
            label="@test pulse",
            trigger=onset < TIME,
            strength=strength,
        )
    full = FullCircuit(assembly, orbit.period, search.full.tolerance)
    full.widen_scales(
        full.point_of(dict(zip(orbit.full.variables, orbit.full.scales, strict=True)))[None]
    )

    trials = grid([strengths, phases]).reshape(-1, 2)
    batches = np.array_split(trials, math.ceil(len(trials) / _BATCH_SIZE))
    shifts, reasons = (
        np.concatenate(x)
        for x in zip(*(_shifts(full, orbit, pulse, x) for x in batches), strict=True)
    )
    shape = len(strengths), len(phases)
    return CircuitResponse(
        cell,
        orbit.period,
        strengths,
        phases,
        shifts.reshape(shape),
        reasons.reshape(shape),
        circuit.time_unit,
    )


def _shifts(
    full: FullCircuit, orbit: Orbit, pulse: Pulse, trials: Floats
) -> tuple[Floats, Reasons]:
    """For each row of a strength and a phase. Every run lasts whole periods, so times keep their phase."""
    period, (strengths, phases) = orbit.period, trials.T
    origin = pattern_origin(next(x for x in orbit.onsets if len(x)), period)
    start = full.point_of(dict(zip(orbit.full.variables, orbit.point, strict=True)))
    values = {_ONSET: (origin + phases * period) % period, _STRENGTH: strengths}
    runs = full.run(
        np.tile(start, (len(trials), 1)), values, period * math.ceil(1 + pulse.extent / period)
    )
    points, failed = full.points_after(runs), full.has_failed(runs)
    shifts, distances, reasons = (
        np.full(len(trials), np.nan),
        np.full(len(trials), np.inf),
        no_reasons(len(trials)),
    )

    def run(rows: Integers, periods: int) -> Flags:
        runs = full.run(
            points[rows],
            {_STRENGTH: strengths[rows]},
            periods * period,
            log=full.spike_events,
            long_runs=True,
        )
        points[rows] = full.points_after(runs)
        timings = timings_of_runs(full.trains(runs), runs.time, max(map(len, orbit.spikes)))
        distance, shift = _against(orbit, timings)
        is_back = (
            distance
            < np.where(distance < distances[rows] / 2, _BACK, _NEARLY_BACK) * full.tolerance
        )
        distances[rows], shifts[rows[is_back]] = distance, shift[is_back]
        is_elsewhere = (timings.misfit < _REPEATS * full.tolerance) & (
            distance > _NEARLY_BACK * full.tolerance
        )
        reasons[rows[is_elsewhere]] = (
            "The circuit moves to another rhythm, or to a mirror image of this one."
        )
        if periods > _STAGES[1]:
            reasons[rows[~timings.rates.any(axis=1)]] = "The circuit falls silent."
        reasons[rows[failed[rows] | full.has_failed(runs)]] = (
            "The circuit cannot be run to the end."
        )
        return is_back | (reasons[rows] != "")

    left = run_until_settled(np.arange(len(trials)), _STAGES, run)
    reasons[left] = f"The circuit has not returned to this rhythm after {sum(_STAGES)} periods."
    return shifts, reasons


def _against(orbit: Orbit, timings: RunTimings) -> tuple[Floats, Floats]:
    """How far each run ends from the orbit, and by what fraction of a period it is ahead."""
    identity, times = np.arange(len(orbit.spikes))[None], np.concatenate(orbit.spikes)
    distances = np.hstack(
        [
            distances_by_permutation(timings, orbit.timings.rows([spike]), identity)
            for spike in range(len(times))
        ]
    )
    nearest = distances.argmin(axis=1)
    return distances.min(axis=1), lag_difference(
        times[nearest] / orbit.period, timings.end / orbit.period
    )
