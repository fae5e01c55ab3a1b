"""Running a tissue forward in time, with a step that is known to be stable."""

from __future__ import annotations

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from maps import progress
from maps.arrays import TINY, Floats, Integers
from maps.cores import stop_if_cancelled, workers_or_all
from maps.errors import InputError, count, number
from maps.formulas.tree import TIME
from neurons.cycles.transient import ROUGH_TOLERANCE
from neurons.cycles.unsettled import fires_again
from neurons.engine.runs import BlowUpError
from neurons.models.equations import symbols_of
from neurons.models.values import require_floor
from neurons.tissue import reaction as rows
from neurons.tissue.activity import HALF_THE_SPACING, TissueActivity
from neurons.tissue.medium import Stimulus, Tissue
from neurons.tissue.stepping import Stepper

# The step of Meier (2016), in ms. It is shortened wherever it would be unstable or coarse.
USUAL_STEP = 0.01
# The classical Runge-Kutta method damps a decay as long as the step times its rate is under this.
_STABLE = 2.785
# The step times the cells' fastest rate that we aim at, and that we still accept. The method's error
# in a step is about a 120th of the fifth power of these: 1e-4 and 3e-3.
_AIM, _COARSEST = 0.4, 0.8
# Crank-Nicolson is stable for any step. At this step times the rate of a sawtooth it still damps
# that by a fifth in each step; under a much longer one the sawtooth rings on.
_MAX_IMPLICIT_RATIO = 20
# A tissue that needs a step so many times shorter than the first is blowing up, and is not stiff.
_MAX_SHORTENING = 4096
# So many steps would take hours even on a short cable, which points to a wrong unit.
_MAX_STEPS = 1e10
# Voltages that are kept by default (64 MB), and at most (4 GB).
_USUAL_NUMBERS, _MAX_NUMBERS = 8_000_000, 500_000_000
# Nodes times steps, about a second.
_WORK_OF_A_TRIAL = 2e8
# Fractions of the run. The outcome is judged over the first that holds this many usual intervals,
# and so a whole cycle of each node.
_TAILS, _INTERVALS_IN_TAIL = (0.1, 0.25, 0.5), 1.5
# A node is quiet if it swings by less than the first of these fractions of the voltage's scale, and
# active above the second. That is 3 mV and 30 mV: a dying ripple, and less than any spike.
_QUIET, _ACTIVE = 0.03, 0.3
_SCALE_IN_MILLIVOLTS = 100
# So many cells fill the engine's lanes, and cost little more than one.
_NODES_FOLLOWED = 8

Stimuli = Stimulus | Sequence[Stimulus]
# In steps: a span that is a whole number of them on paper must not get one more by rounding.
_STEP_ROUNDING = 1e-6
# No model's units make a state this large, and its square still is finite.
_BLOWN_UP = 1e100


def propagate(
    tissue: Tissue,
    stimulus: Stimuli = (),
    *,
    until: float,
    samples: int | None = None,
    tail: float | None = None,
    check: bool = False,
    workers: int | None = None,
) -> TissueActivity:
    """Run a cable or sheet from its initial values under one `stimulus`, or a list of them.

    The voltage is kept at about `samples` times: by default 2001, or as many as fit into 64 MB.
    The outcome is judged over the last `tail` of the run. By default that is a tenth, or up to a
    half if the spikes lie further apart. With `check`, the run is repeated on a grid twice as fine
    and with the other stencil, and a warning says if that changes the outcome.
    """
    usual = min(2001, max(2, _USUAL_NUMBERS // math.prod(require_tissue(tissue).shape)))
    plan = Plan.of(tissue, stimulus, until, usual if samples is None else samples, tail, workers)
    activity = plan.checked() if check else plan.run()
    activity = dataclasses.replace(activity, is_pausing=will_fire(activity))
    for name, other in activity.checks.items():
        if not activity.agrees_with(other):
            warnings.warn(
                f"The result depends on the grid. It is {activity.phrase()}; with {name} it is "
                f"{other.phrase()}. Use a smaller spacing.",
                stacklevel=2,
            )
    return activity


def will_fire(activity: TissueActivity) -> bool:
    """Whether a tissue that ended quiescent is only in a pause.

    Its nodes are then so alike that little current flows between them, unless their parameters
    differ. So some are followed as single cells, and must all fire.
    """
    tissue, model = activity.tissue, activity.tissue.model
    is_uniform = tissue.spatial_values.keys() <= set(model.states)
    is_driven = any(pulse.start + pulse.duration >= activity.time[-1] for pulse in activity.stimuli)
    uses_time = TIME.name in symbols_of(model.equations.dynamics)
    if activity.outcome != "quiescent" or not is_uniform or is_driven or uses_time:
        return False
    nodes = np.linspace(0, activity.swing.size - 1, _NODES_FOLLOWED).astype(np.int64)
    states = {name: values.flat[nodes] for name, values in activity.final.items()}
    return bool(fires_again(model, states, ROUGH_TOLERANCE, 1).all())


def require_tissue(tissue: object) -> Tissue:
    if not isinstance(tissue, Tissue):
        raise InputError(
            f"expected a Tissue, not {tissue!r}. Make one as Tissue(model, nodes=...)."
        )
    return tissue


def usual_step(tissue: Tissue, longest: float | None = None) -> float:
    """The step that is tried first."""
    if longest is None and tissue.step is not None:
        return tissue.step
    ratio = 0.8 * _STABLE if tissue.scheme == "explicit" else _MAX_IMPLICIT_RATIO
    return min(longest or USUAL_STEP, ratio / max(tissue.fastest_mode, TINY))


class _TooLongError(Exception):
    """The step was too long at this `time`, and `wanted` would have been better."""

    def __init__(self, time: float, wanted: float) -> None:
        self.time, self.wanted = time, wanted


@dataclass(frozen=True)
class Plan:
    tissue: Tissue
    stimuli: tuple[Stimulus, ...]
    until: float
    samples: int
    tail: float | None
    workers: int

    @staticmethod
    def of(
        tissue: Tissue,
        stimulus: Stimuli,
        until: float,
        samples: int,
        tail: float | None,
        workers: int | None,
    ) -> Plan:
        stimuli = tuple(stimulus) if isinstance(stimulus, list | tuple) else (stimulus,)
        until, checked = number("until", until, above=0), []
        for pulse in stimuli:
            if not isinstance(pulse, Stimulus):
                raise InputError(f"expected a Stimulus, or a list of them, not {pulse!r}.")
            if pulse.start >= until:
                raise InputError(
                    f"a stimulus begins at {pulse.start:g}, after the run. Run longer."
                )
            checked.append(pulse)
        if (
            count("samples", samples, at_least=2) * math.prod(require_tissue(tissue).shape)
            > _MAX_NUMBERS
        ):
            raise InputError(f"{samples} samples of this tissue need over 4 GB. Ask for fewer.")
        if tail is not None:
            number("tail", tail, above=0, at_most=until)
        return Plan(tissue, tuple(checked), until, samples, tail, workers_or_all(workers))

    def run(self, longest: float = USUAL_STEP) -> TissueActivity:
        step = self.tissue.step
        with progress.task("running the tissue") as report:
            if step is None:
                return self._with_automatic_step(longest, report)[0]
            try:
                return _Run(self, step, _STABLE).finish(report)
            except _TooLongError:
                raise self._refusal(step, report) from None

    def finer(self, step: float) -> TissueActivity:
        """The run at half the spacing, and at most half this `step`."""
        tissue = dataclasses.replace(self.tissue, step=None).refined()
        wider = tuple(dataclasses.replace(pulse, width=2 * pulse.width) for pulse in self.stimuli)
        return dataclasses.replace(self, tissue=tissue, stimuli=wider, samples=2).run(step / 2)

    def checked(self) -> TissueActivity:
        activity, tissue = self.run(), dataclasses.replace(self.tissue, step=None)
        plan = dataclasses.replace(self, samples=2, tail=activity.tail)
        checks = {HALF_THE_SPACING: plan.finer(activity.step)}
        if tissue.scheme == "explicit":
            other = dataclasses.replace(tissue, stencil=5 if tissue.stencil == 3 else 3)
            plan = dataclasses.replace(plan, tissue=other)
            checks[f"the stencil of {other.stencil} points"] = plan.run(activity.step)
        return dataclasses.replace(activity, checks=checks)

    def _with_automatic_step(
        self, step: float, report: progress.Report
    ) -> tuple[TissueActivity, float]:
        """The run, and the longest step that would have been stable in it."""
        first = step = usual_step(self.tissue, step)
        while True:
            try:
                run = _Run(self, step, _COARSEST)
                return run.finish(report), run.longest(_STABLE)
            except _TooLongError as error:
                step = min(max(error.wanted, step / 8), step / 1.5)
                if step < first / _MAX_SHORTENING:
                    raise BlowUpError(
                        f"the tissue of '{self.tissue.model.name}' blew up by t = {error.time:.6g}, "
                        f"or became too stiff even for steps of {first / _MAX_SHORTENING:.2g}. Check "
                        "the signs and sizes of the parameters and the stimulus, and that a runaway "
                        "voltage has a reset."
                    ) from None

    def _refusal(self, step: float, report: progress.Report) -> InputError:
        """How stiff the cells get shows only in a run that is stable."""
        tissue = self.tissue
        safe = min(step / 2, 2 / tissue.fastest_mode if tissue.fastest_mode else step)
        until = min(self.until, safe * _WORK_OF_A_TRIAL / math.prod(tissue.shape))
        trial = dataclasses.replace(self, until=until, samples=2, tail=None)
        longest = min(trial._with_automatic_step(safe, report)[1], step) * 0.99
        digit = 10.0 ** (math.floor(math.log10(longest)) - 1)
        seen = "" if until == self.until else f", as far as t = {until:.3g}"
        limit = f"{math.floor(longest / digit) * digit:.2g}"
        by_grid = tissue.scheme == "explicit" and longest * tissue.fastest_mode > _STABLE / 2
        other_cure = ", or use the splitting scheme" if by_grid else ""
        return InputError(
            f"the time step {step:g} is unstable. The largest that works is about {limit}{seen}. "
            f"Use that or less, or leave the step out{other_cure}."
        )


class _Run:
    """One attempt, given up as soon as the step times the cells' fastest rate exceeds `limit`."""

    def __init__(self, plan: Plan, step: float, limit: float) -> None:
        if plan.until / step > _MAX_STEPS:
            raise InputError(
                f"a run to {plan.until:g} needs over {_MAX_STEPS:g} steps of {step:.3g}. Check the "
                "units, shorten the run, or use the splitting scheme with a longer step."
            )
        self.plan, self.step, self.limit = plan, step, limit
        self.fastest_rate = self.damping = 0.0
        if step > self.longest(limit):
            raise _TooLongError(0.0, self.longest(_AIM))
        self.currents = [pulse.current_in(plan.tissue) for pulse in plan.stimuli]
        self.stepper = Stepper(plan.tissue, driven=bool(plan.stimuli), workers=plan.workers)

    def longest(self, limit: float) -> float:
        """The longest step that is stable, and within `limit` for the cells, in the run so far."""
        tissue = self.plan.tissue
        for_cells = limit / max(self.fastest_rate, TINY)
        if tissue.scheme == "splitting":
            return 2 * for_cells
        return min(for_cells, _STABLE / max(self.damping + tissue.fastest_mode, TINY))

    def _moments(self, wanted: Floats) -> Iterator[float]:
        """Advance, and pause at the step nearest to each `wanted` time and often in between."""
        plan, stepper = self.plan, self.stepper
        edges = {x for pulse in plan.stimuli for x in (pulse.start, pulse.start + pulse.duration)}
        times = sorted({0.0, plan.until, *(x for x in edges if x < plan.until)})
        for begin, end in itertools.pairwise(times):
            on = (pulse.start <= begin < pulse.start + pulse.duration for pulse in plan.stimuli)
            stepper[rows.CURRENT] = sum(itertools.compress(self.currents, on), np.zeros(()))
            steps = max(1, math.ceil((end - begin) / self.step - _STEP_ROUNDING))
            step, done = (end - begin) / steps, 0
            inside = wanted[(wanted > begin) & (wanted < end)]
            for stop in [*np.rint((inside - begin) / step).astype(int).tolist(), steps]:
                while done < stop:
                    # Early pauses come soon, so that a step that is too long costs little.
                    reached = min(stop, done + min(stepper.max_steps, done + 64))
                    stepper.advance(begin, step, done, reached)
                    done = reached
                    yield end if done == steps else begin + done * step

    def _inspect(self, time: float) -> None:
        stepper, model = self.stepper, self.plan.tissue.model
        row_of = stepper.reaction.rows
        for name in model.equations.floors.keys() & set(model.states):
            require_floor(model, name, stepper[row_of[name]].min()[None], np.array([time]))
        self.fastest_rate, self.damping = (
            float(stepper[row].max()) for row in (rows.RATE, rows.DAMPING)
        )
        if not all(np.abs(stepper[row_of[name]]).max() < _BLOWN_UP for name in model.states):
            raise _TooLongError(time, 0.0)
        if self.step > self.longest(self.limit):
            raise _TooLongError(time, 0.9 * self.longest(_AIM))

    def finish(self, report: progress.Report) -> TissueActivity:
        plan, stepper, until = self.plan, self.stepper, self.plan.until
        tails = [fraction * until for fraction in _TAILS] if plan.tail is None else [plan.tail]
        openings = sorted(until - tail for tail in tails)
        due = np.linspace(0, until, plan.samples)
        frames, times = np.empty((plan.samples, *plan.tissue.shape)), [0.0]
        frames[0], extremes = stepper[rows.VOLTAGE], []

        def close_part() -> None:
            extremes.append((stepper[rows.LOW].copy(), stepper[rows.HIGH].copy()))
            stepper[rows.LOW] = stepper[rows.HIGH] = stepper[rows.VOLTAGE]

        if openings[0] < self.step / 2:
            close_part()
        with stepper.running():
            taken = 1
            for time in self._moments(np.union1d(due, openings)):
                self._inspect(time)
                stop_if_cancelled()
                report(time / until)
                near = time + self.step * 0.5000001
                while len(extremes) < len(openings) and openings[len(extremes)] <= near < until:
                    close_part()
                if time == until or (taken < plan.samples - 1 and due[taken] <= near):
                    frames[len(times)] = stepper[rows.VOLTAGE]
                    times.append(time)
                    taken = int(np.searchsorted(due, near, side="right"))
        close_part()
        nodes, spikes = stepper.spikes()
        needed = _INTERVALS_IN_TAIL * _usual_interval(nodes, spikes, plan.tissue.model.burst_gap)
        chosen = next((n for n, tail in enumerate(tails) if tail >= needed), len(tails) - 1)
        lows, highs = np.stack(extremes, axis=1)
        swing = highs[-chosen - 1 :].max(axis=0) - lows[-chosen - 1 :].min(axis=0)
        model = plan.tissue.model
        in_millivolts = model.units.get(model.voltage) == "mV"
        scale = _SCALE_IN_MILLIVOLTS if in_millivolts else max(highs.max(), -lows.min())
        return TissueActivity(
            tissue=plan.tissue,
            stimuli=plan.stimuli,
            step=self.step,
            time=np.array(times),
            voltage=frames[: len(times)],
            final={name: stepper[stepper.reaction.rows[name]].copy() for name in model.states},
            swing=swing,
            tail=tails[chosen],
            outcome=_outcome(swing, scale),
            spike_nodes=nodes,
            spike_times=spikes,
        )


def _outcome(swing: Floats, scale: float) -> str:
    if (swing <= _QUIET * scale).all():
        return "quiescent"
    return "oscillating" if (swing > _ACTIVE * scale).all() else "mixed"


def _usual_interval(nodes: Integers, times: Floats, burst_gap: float | None) -> float:
    """That between two spikes of a node, or between two bursts."""
    intervals = np.diff(times)[np.diff(nodes) == 0]
    intervals = intervals[intervals > (burst_gap or 0)]
    return float(np.median(intervals)) if len(intervals) else 0.0
