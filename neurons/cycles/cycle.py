"""The limit cycle of a cell."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from maps import display, progress
from maps.arrays import Complexes, Floats, floats
from maps.display import Block, Facts
from maps.errors import InputError
from maps.results import Record, Result
from maps.solvers.recurrence import last_point_only, least_period
from maps.solvers.settling import settle_one
from maps.visibility import internal
from neurons.cycles.forcing import Forcing, without_time
from neurons.cycles.irregularity import irregularity
from neurons.cycles.refinement import (
    LONG_STAY,
    NEARLY_REPEATS,
    ClosedOrbit,
    OrbitRefinement,
    near_periods,
)
from neurons.cycles.shooting import UNEVEN_FRACTION, Shooting
from neurons.cycles.silence import (
    NoRhythmError as NoRhythmError,
    explain_silence,
    listed,
    look_elsewhere,
)
from neurons.cycles.transient import ROUGH_TOLERANCE, STILL, Transient
from neurons.engine.integrate import MIN_TOLERANCE, TOLERANCE, check_options, integrate
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.angles import angles
from neurons.models.influence import acting_states, restricted
from neurons.models.membrane import Membrane, require_model, require_no_noise
from neurons.models.model import Model
from neurons.simulation.bursts import split_bursts

# The spikes of each stage of the search. They grow quickly while that is cheap.
_STAGES = (8, 16, 64, 256, 1024, 4096, 8192, 16384, 32768, 65536, 131072)
# After so many spikes, and for a burster so many bursts, a run goes on only while it is seen to be
# getting somewhere: nearing an orbit, or drifting by this fraction of a state's range.
_ENOUGH_SPIKES, _ENOUGH_BURSTS, _STILL_DRIFTING = 5000, 40, 0.1
# For that count, a pause of so many typical intervals ends a burst.
_PAUSE = 5
# Another voltage, a threshold for it, and leaving states out may each be needed, and tried twice.
_MAX_GUESSES = 6
# Points of a closed orbit that agree to this multiple of the map's accuracy are one.
_SAME_POINT = 1e3
# A cycle's tolerance against that of what is measured from it, and the other way round, the error of
# a time on it. Phase 1 lies that much before the next spike, and at least this much.
_TIGHTENING, _BEFORE_THE_SPIKE = 100, 1e-9
# Runs to many phases of a burst share their way to one point in every so many spikes.
_SPIKES_PER_STOP = 8
# A size this many times too large costs two digits, so the search starts again from the orbit.
_SHRUNK = 100
# So many samples of a cycle show whether it has any amplitude.
_AMPLITUDE_SAMPLES = 8


@internal("require_one_burst", "run_to_phases", "state_scales")
@dataclass(frozen=True, repr=False)
class LimitCycle(Result):
    """The repeating pattern of `model`, from phase zero: the spike after its longest silence.

    `period` covers the whole pattern. `spike_times` and `spike_ends` are its crossings of the
    threshold, up and down, and `active` the total time above it. `state` holds the states at phase
    zero, after any reset. The Floquet `multipliers` begin with the trivial one, which is 1.

    `model` is the one that was given, as the search left it: with any better guess of its settings,
    and free of time. Under a periodic forcing it has one more state, `clock`, which is the time
    within the `forcing_period`.
    """

    model: Model
    period: float
    spike_times: Floats
    spike_ends: Floats
    state: Mapping[str, float]
    multipliers: Complexes
    tolerance: float
    state_scales: Mapping[str, float]
    forcing_period: float | None = None

    @property
    def spikes(self) -> int:
        return len(self.spike_times)

    @property
    def active(self) -> float:
        return float(np.sum(self.spike_ends - self.spike_times))

    @property
    def burst(self) -> float:
        """The time from phase zero to the end of the last spike."""
        return float(self.spike_ends[-1])

    def at(self, phase: ArrayLike) -> dict[str, Floats]:
        """The states at these phases, by name. Phase 1 is the moment just before phase 0."""
        phases = floats("phase", phase)
        if not ((phases >= 0) & (phases <= 1)).all():
            raise InputError("phases must lie between 0 and 1. Give them in cycles.")
        system = System()
        Membrane(system, self.model)
        runs = self.run_to_phases(system, phases.ravel(), stages=self.spikes // _SPIKES_PER_STOP)
        return {name: runs[name].reshape(phases.shape) for name in self.model.states}

    def run_to_phases(
        self, system: System, phases: Floats, workers: int | None = None, *, stages: int = 0
    ) -> Runs:
        """Run a system that holds this cell from phase zero to each of `phases`.

        With `stages`, runs share the way to that many points of a long cycle.
        """
        fine = fine_tolerance(self.tolerance)
        # Far enough from the next spike that the error of the run cannot carry it across.
        times = np.minimum(phases, 1 - max(_BEFORE_THE_SPIKE, _TIGHTENING * fine)) * self.period
        run = functools.partial(
            integrate, system, scales=self.state_scales, tolerance=fine, workers=workers
        )
        if not 1 < stages < len(times):
            return run(self.state, until=times)
        stops = [{**self.state, "t": 0.0}]
        # Uneven, so that no stop falls on an event of a regular pattern.
        spacing = self.period / (stages + UNEVEN_FRACTION)
        for stage in range(1, int(times.max() / spacing) + 1):
            runs = run(stops[-1], until=stage * spacing)
            stops.append({name: float(runs[name][0]) for name in stops[0]})
        before = (times / spacing).astype(int)
        return run({n: np.array([x[n] for x in stops])[before] for n in stops[0]}, until=times)

    def require_one_burst(self) -> None:
        """Refuse a cycle that has no phase of its own from which to measure responses."""
        if self.forcing_period is not None:
            raise InputError(
                f"'{self.model.name}' depends on the time t, so it has no free rhythm. "
                "Set its forcing to zero."
            )
        intervals = np.sort(np.diff(self.spike_times, append=self.period))
        if np.sum(intervals > (self.model.burst_gap or 0)) != 1:
            raise InputError(
                f"the cycle of '{self.model.name}' has {self.spikes} spike(s), and phase zero must "
                f"come once in it. Set burst_gap between {intervals[-2:-1].sum():.4g} and "
                f"{intervals[-1]:.4g}, so that only the longest interval separates bursts."
            )

    def record(self) -> Record:
        record = self.attributes("period", "spikes", "active", "multipliers", "state")
        if self.forcing_period is not None:
            record["forcing_period"] = self.forcing_period
        return record

    def blocks(self) -> list[Block]:
        unit = self.model.units.get("time", "")
        facts: list[tuple[str, object]] = [("period", display.with_unit(self.period, unit, 9))]
        if self.forcing_period:
            facts.append(("forcing periods", round(self.period / self.forcing_period)))
        facts += [
            ("spikes", self.spikes),
            ("active", display.with_unit(self.active, unit, 9)),
            ("multipliers", display.show_multipliers(self.multipliers)),
        ]
        return [Facts(facts)]


def fine_tolerance(tolerance: float) -> float:
    """That of a cycle. Its error enters everything measured from it, so it is held tighter."""
    return max(tolerance / _TIGHTENING, MIN_TOLERANCE)


def limit_cycle(model: Model, *, tolerance: float = TOLERANCE) -> LimitCycle:
    """The rhythm that `model` settles into from its initial values.

    The cell runs until its state at a spike nearly repeats. Newton's method on the return map then
    closes the orbit, and the map's exact Jacobian gives the multipliers. A warning says if the
    guessed threshold or voltage had to change, or if states were left out. Raises `NoRhythmError`
    if the cell rests or never repeats, and `BlowUpError` if it blows up.
    """
    check_options(tolerance)
    require_model(model)
    require_no_noise(model)
    with progress.task("finding the cycle") as report:
        search = _CycleSearch(model, tolerance, report)
        try:
            cycle = search.cycle()
        except NoRhythmError as error:
            problem = f"{search.circumstances()}{error.problem}"
            raise NoRhythmError(problem, advice=error.advice) from None
    for remark in search.remarks():
        warnings.warn(f"'{model.name}': {remark}", stacklevel=2)
    return cycle


class _CycleSearch:
    """`model` starts as the `original` without its time, and changes with each better guess."""

    def __init__(self, model: Model, tolerance: float, report: progress.Report) -> None:
        self.original, self.tolerance, self._report = model, tolerance, report
        self._rough, self._warning = min(tolerance, ROUGH_TOLERANCE), ""
        # Whether the states that act on the voltage have been seen to repeat, though others do not.
        self._partly_repeats = False
        self.forcing = self._without_time(model)
        self.model = self.forcing.model

    def _without_time(self, model: Model) -> Forcing:
        try:
            return without_time(model, self._rough)
        except InputError:
            # The time may enter only states that the voltage does not follow.
            return without_time(restricted(model, acting_states(model)), self._rough)

    def cycle(self) -> LimitCycle:
        now = self.forcing.settled
        for _ in range(_MAX_GUESSES):
            run = Transient(self.model, angles(self.model), self._rough, now)
            self._partly_repeats = False
            outcome = settle_one(_STAGES, functools.partial(self._stage, run)) or self._give_up(run)
            if isinstance(outcome, LimitCycle):
                return outcome
            self.model = outcome
            if not run.ended:
                now = run.now
        raise NoRhythmError(
            f"'{self.model.name}' keeps moving, but leaves each threshold that was tried",
            advice="It may still be drifting; simulate it, and start from where that ends.",
        )

    def _stage(self, run: Transient, spikes: int) -> LimitCycle | Model | None:
        """The cycle that the run approaches, or a model in which to look instead, or None as yet."""
        self._report(_STAGES.index(spikes) / len(_STAGES))
        if not run.extend(spikes):
            if better := look_elsewhere(run, self.original):
                return better
            raise explain_silence(run)
        refinement = OrbitRefinement(run, fine_tolerance(self.tolerance))
        if orbit := refinement.orbit():
            cycle = self._require_motion(run, self._describe(run, orbit))
            return run.model.with_values(cycle.state) if _has_shrunk(run, orbit) else cycle
        if len(run.times) >= LONG_STAY and self._partly_repeats:
            return self._give_up(run)
        self._partly_repeats = not run.acting.all() and any(near_periods(run, run.acting))
        if run.exhausted or (not refinement.nearing and _is_long_and_stationary(run)):
            return self._give_up(run)
        return None

    def _give_up(self, run: Transient) -> Model:
        """Without the states that do not act on the voltage, if only they failed to repeat."""
        if not self._partly_repeats:
            raise irregularity(run)
        return restricted(run.model.with_values(run.state), acting_states(run.model))

    def _require_motion(self, run: Transient, cycle: LimitCycle) -> LimitCycle:
        """A spiral into a rest that lies on the threshold repeats too, but with no amplitude."""
        path, sizes = cycle.at(np.linspace(0, 1, _AMPLITUDE_SAMPLES)), cycle.state_scales
        if all(np.ptp(path[name]) < NEARLY_REPEATS * size for name, size in sizes.items()):
            run.state = dict(cycle.state)
            raise explain_silence(run, at_rest=True)
        return cycle

    def _describe(self, run: Transient, orbit: ClosedOrbit) -> LimitCycle:
        model, cell, return_map = run.model, run.cell, orbit.map
        runs = return_map.run_from(orbit.point[None], log=cell.events)
        spikes, spike_ends = (runs.logs[event] for event in cell.events)
        period = float(runs.time[0])
        points = np.stack([spikes.after[name] for name in model.states], axis=-1)
        # A run that alternates as it converges repeats after two cycles before it does after one.
        fewer_spikes, _ = least_period(
            points,
            _SAME_POINT * return_map.accuracy,
            return_map.distance,
            candidates=np.arange(1, len(points)),
            compared=last_point_only,
        )
        if fewer_spikes:
            return_map = Shooting(run, fewer_spikes, period, fine_tolerance(self.tolerance))
            multipliers = return_map.multipliers_at(orbit.point)
            return self._describe(run, replace(orbit, map=return_map, multipliers=multipliers))

        self._warning, ends = orbit.warning, spike_ends.time
        if len(ends) and ends[-1] == period:
            # A spike that is a reset ends as it begins, so the end of the first is not in the log.
            ends = np.append(0.0, ends[:-1])
        return LimitCycle(
            model=model,
            period=period,
            spike_times=np.append(0.0, spikes.time[:-1]),
            spike_ends=ends,
            state={**dict(zip(model.states, orbit.point.tolist(), strict=True)), **cell.section},
            multipliers=np.append(1.0 + 0j, orbit.multipliers),
            tolerance=self.tolerance,
            state_scales=dict(zip(model.states, run.sizes.tolist(), strict=True)),
            forcing_period=self.forcing.period if self.forcing.clock in model.states else None,
        )

    def circumstances(self) -> str:
        """What to say before the reason why there is no cycle."""
        settled = self.forcing.settled
        return f"after its equations last change, at t = {settled:.6g}, " if settled else ""

    def remarks(self) -> list[str]:
        original, model, forcing = self.original, self.model, self.forcing
        remarks = []
        if forcing.settled:
            remarks.append(f"this is its rhythm after t = {forcing.settled:.6g}, the last change.")
        if math.isfinite(forcing.ignored):
            remarks.append(f"the change at t = {forcing.ignored:.6g} was taken never to come.")
        if model is not original and _spike_settings(model) != _spike_settings(original):
            spike = "reset" if model.threshold is None else f"rise through {model.threshold:g}"
            remarks.append(
                f"the guessed settings showed no lasting spikes, so a spike is taken to be each "
                f"{spike} of {model.voltage}. Set voltage and threshold to choose for yourself."
            )
        if left_out := [name for name in original.states if name not in model.equations.rates]:
            remarks.append(
                f"these states do not act on {model.voltage} and do not all repeat with it, so "
                f"they are left out: {listed(left_out)}."
            )
        return [*remarks, self._warning] if self._warning else remarks


def _has_shrunk(run: Transient, orbit: ClosedOrbit) -> bool:
    """Whether a state came down from so far that its size in the run is no measure of the orbit."""
    on_orbit = run.scales.sizes(orbit.point)
    at_first = run.scales.sizes(run.points[0])
    is_zero = on_orbit < STILL * np.minimum(run.scales.units, 1)
    return bool((~is_zero & (np.minimum(run.sizes, at_first) > _SHRUNK * on_orbit)).any())


def _spike_settings(model: Model) -> tuple[str, float | None]:
    return model.voltage, model.threshold


def _is_long_and_stationary(run: Transient) -> bool:
    if len(run.times) <= _ENOUGH_SPIKES:
        return False
    pauses = len(split_bursts(run.times, _PAUSE * float(np.median(np.diff(run.times))))[0]) - 1
    return not 0 < pauses < _ENOUGH_BURSTS and not run.drifting(run.points, _STILL_DRIFTING)
