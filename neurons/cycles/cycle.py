"""The limit cycle of a cell."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display, progress
from maps.arrays import Complexes, Floats, floats
from maps.display import Block, Facts
from maps.errors import InputError
from maps.results import Record, Result
from maps.visibility import internal
from neurons.cycles.forcing import Forcing, angles, without_time
from neurons.cycles.irregularity import irregularity
from neurons.cycles.refinement import LONG_STAY, NEARLY_REPEATS, Closing, Orbit, patterns
from neurons.cycles.shooting import Shooting
from neurons.cycles.silence import NoRhythmError as NoRhythmError, explain, listed, look_elsewhere
from neurons.cycles.transient import Approach
from neurons.engine.integrate import MIN_TOLERANCE, TOLERANCE, check_options, integrate
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.influence import acting_states, restricted
from neurons.models.membrane import Membrane, require_model
from neurons.models.model import Model

_SPIKES_PER_ROUND = (8, 16, 64, 256, 1024, 4096, 8192, 16384, 32768, 65536, 131072)
# After this many, a run goes on only while it is seen to be getting somewhere.
_ENOUGH_SPIKES, _ENOUGH_BURSTS = 5000, 40
_MOST_GUESSES = 6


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
        runs = self.run_to_phases(system, phases.ravel(), stages=self.spikes // 8)
        return {name: runs[name].reshape(phases.shape) for name in self.model.states}

    def run_to_phases(
        self, system: System, phases: Floats, workers: int | None = None, *, stages: int = 0
    ) -> Runs:
        """Run a system that holds this cell from phase zero to each of `phases`.

        With `stages`, runs share the way to that many points of a long cycle.
        """
        fine = fine_tolerance(self.tolerance)
        # Far enough from the next spike that the error of the run cannot carry it across.
        times = np.minimum(phases, 1 - max(1e-9, 100 * fine)) * self.period
        run = functools.partial(
            integrate, system, scales=self.state_scales, tolerance=fine, workers=workers
        )
        if not 1 < stages < len(times):
            return run(self.state, until=times)
        stops = [{**self.state, "t": 0.0}]
        # Uneven, so that no stop falls on an event of a regular pattern.
        spacing = self.period / (stages + 0.3183)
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
    return max(tolerance / 100, MIN_TOLERANCE)


def limit_cycle(model: Model, *, tolerance: float = TOLERANCE) -> LimitCycle:
    """The rhythm that `model` settles into from its initial values.

    The cell runs until its state at a spike nearly repeats. Newton's method on the return map then
    closes the orbit, and the map's exact Jacobian gives the multipliers. A warning says if the
    guessed threshold or voltage had to change, or if states were left out. Raises `NoRhythmError`
    if the cell rests or never repeats, and `BlowUpError` if it blows up.
    """
    check_options(tolerance)
    require_model(model)
    if model.noise:
        raise InputError(
            f"'{model.name}' has noise, so no cycle repeats exactly. Switch it off with "
            "--no-noise, with noise = false in a circuit file, or with_settings(noise=False)."
        )
    with progress.task("finding the cycle") as report:
        search = _Search(model, tolerance, report)
        try:
            cycle = search.cycle()
        except NoRhythmError as error:
            raise NoRhythmError(f"{search.circumstances()}{error}") from None
    for remark in search.remarks():
        warnings.warn(f"'{model.name}': {remark}", stacklevel=2)
    return cycle


class _Search:
    def __init__(self, model: Model, tolerance: float, report: progress.Report) -> None:
        self.given, self.tolerance, self._report = model, tolerance, report
        self._rough, self._doubt = min(tolerance, 1e-8), ""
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
        for _ in range(_MOST_GUESSES):
            run = Approach(self.model, angles(self.model), self._rough, now)
            found = self._follow(run)
            if isinstance(found, LimitCycle):
                return found
            self.model, now = found, now if run.ended else run.now
        raise NoRhythmError(
            f"'{self.model.name}' keeps moving, but leaves each threshold that was tried. "
            "It may still be drifting; simulate it, and start from where that ends."
        )

    def _follow(self, run: Approach) -> LimitCycle | Model:
        """The cycle that this run approaches, or a model in which to look instead."""
        partly_repeated = False
        for index, spikes in enumerate(_SPIKES_PER_ROUND):
            self._report(index / len(_SPIKES_PER_ROUND))
            if not run.extend(spikes):
                if better := look_elsewhere(run, self.given):
                    return better
                raise explain(run)
            closing = Closing(run, fine_tolerance(self.tolerance))
            if orbit := closing.orbit():
                return self._require_motion(run, self._describe(closing, orbit))
            count = len(run.times)
            if count >= LONG_STAY and partly_repeated:
                break
            partly_repeated = not run.acting.all() and any(patterns(run, run.acting))
            intervals = np.diff(run.times)
            bursts = np.sum(intervals > 5 * np.median(intervals))
            enough = count > _ENOUGH_SPIKES and not 0 < bursts < _ENOUGH_BURSTS
            hopeless = enough and not closing.nearing
            if run.exhausted or (hopeless and not run.drifting(run.points, 0.1)):
                break
        if partly_repeated:
            return restricted(run.model.with_values(run.state), acting_states(run.model))
        raise irregularity(run)

    def _require_motion(self, run: Approach, cycle: LimitCycle) -> LimitCycle:
        """A spiral into a rest that lies on the threshold repeats too, but with no amplitude."""
        path = cycle.at(np.linspace(0, 1, 8))
        if all(
            np.ptp(path[name]) < NEARLY_REPEATS * size for name, size in cycle.state_scales.items()
        ):
            run.state = dict(cycle.state)
            raise explain(run, at_rest=True)
        return cycle

    def _describe(self, closing: Closing, orbit: Orbit) -> LimitCycle:
        model, cell, return_map = closing.run.model, closing.run.cell, orbit.map
        runs = return_map.run(orbit.point[None], log=cell.events)
        (log, closings), period = map(runs.logs.__getitem__, cell.events), float(runs.time[0])
        points = np.stack([log.after[name] for name in model.states], axis=-1)
        # A run that alternates as it converges repeats after two cycles before it does after one.
        shortest = 1 + int(
            np.argmax(return_map.distance(points, points[-1]) <= 1e3 * return_map.accuracy)
        )
        if shortest < len(points):
            return_map = Shooting(closing.run, shortest, period, closing.tolerance)
            multipliers = return_map.multipliers_at(orbit.point)
            return self._describe(closing, Orbit(return_map, orbit.point, multipliers, orbit.doubt))

        self._doubt = orbit.doubt
        starts, ends = np.append(0.0, log.time[:-1]), closings.time
        # A spike that is a reset ends as it begins, so the end of the first one is not in the log.
        instant = len(ends) and ends[-1] == period
        clock = self.forcing.clock
        return LimitCycle(
            model=model,
            period=period,
            spike_times=starts,
            spike_ends=np.append(0.0, ends[:-1]) if instant else ends,
            state={**dict(zip(model.states, orbit.point.tolist(), strict=True)), **cell.section},
            multipliers=np.append(1.0 + 0j, orbit.multipliers),
            tolerance=self.tolerance,
            state_scales=dict(zip(model.states, closing.run.sizes.tolist(), strict=True)),
            forcing_period=self.forcing.period if clock in model.states else None,
        )

    def circumstances(self) -> str:
        """What to say before the reason why there is no cycle."""
        settled = self.forcing.settled
        return f"after its equations last change, at t = {settled:.6g}, " if settled else ""

    def remarks(self) -> list[str]:
        given, model, forcing = self.given, self.model, self.forcing
        remarks = []
        if forcing.settled:
            remarks.append(f"this is its rhythm after t = {forcing.settled:.6g}, the last change.")
        if math.isfinite(forcing.ignored):
            remarks.append(f"the change at t = {forcing.ignored:.6g} was taken never to come.")
        if model is not given and (model.voltage, model.threshold) != (
            given.voltage,
            given.threshold,
        ):
            spike = "reset" if model.threshold is None else f"rise through {model.threshold:g}"
            remarks.append(
                f"the guessed settings showed no lasting spikes, so a spike is taken to be each "
                f"{spike} of {model.voltage}. Set voltage and threshold to choose for yourself."
            )
        if left_out := [name for name in given.states if name not in model.equations.rates]:
            remarks.append(
                f"these states do not act on {model.voltage} and do not all repeat with it, so "
                f"they are left out: {listed(left_out)}."
            )
        return [*remarks, self._doubt] if self._doubt else remarks
