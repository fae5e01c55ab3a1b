"""What kind of firing a run shows."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats
from maps.display import Block
from maps.errors import ComputationError, InputError, number, require_known
from maps.formulas.tree import symbol
from maps.results import Record, Result
from maps.solvers.approach import NOT_SETTLED
from maps.visibility import internal
from neurons.cycles.poincare import section_in
from neurons.cycles.silence import listed
from neurons.cycles.unsettled import Settling
from neurons.engine.integrate import check_options, integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Runs
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.simulation.activity import Burst
from neurons.simulation.bursts import burst_onsets, split_bursts
from neurons.simulation.reach import first_steps

KINDS = ("rest", "plateau", "tonic", "bursting", "single-burst", "mixed", "sigh-like")
# A pattern is read from spike times to a few digits, over long runs, so this is looser than usual.
RUN_TOLERANCE = 1e-8
# A run is limited by its time. This only ends one whose steps have become absurdly short.
_MAX_STEPS = 1e9
# Two intervals are the fewest that can be uneven.
_MIN_SPIKES = 3
# A long burst is a sigh if it begins this many cycles of the small bursts before its marker, since
# it is then no small burst that the slow wave has merely prolonged.
_SIGH_CYCLES = 3
# Firing has begun late or ceased if the wait at an end of the run is so many times its longest
# interval. Irregular firing seldom beats its own record by that much.
_LONG_WAIT = 2


@internal("phrase", "settled")
@dataclass(frozen=True, repr=False, eq=False)
class FiringPattern(Result):
    """The `kind` of firing after the transient, with its `spikes`, their `peaks` and its `bursts`.

    Spikes within `burst_gap` are one burst, and only whole ones are listed. With a marker,
    `cycle` has those of the last slow cycle, which ends with its long burst. `period` is the mean time
    between markers, or else bursts, or else spikes. `silence` is the longest time in which no cell fires.
    For a pair, `asymmetry` has the mean difference of each state from its partner, at the spikes.
    If the run has not yet settled, this is what it showed so far, and one of the `warnings` says so.
    """

    kind: str
    period: float
    burst_gap: float
    spikes: Floats
    peaks: Floats
    bursts: tuple[Burst, ...]
    cycle: tuple[Burst, ...]
    silence: float
    asymmetry: Mapping[str, float]
    symmetric: bool | None
    warnings: tuple[str, ...]
    settled: bool = True

    @property
    def name(self) -> str:
        """The kind, and for a pair that fires whether it is symmetric."""
        if self.symmetric is None or not len(self.spikes):
            return self.kind
        return f"{'symmetric' if self.symmetric else 'asymmetric'} {self.kind}"

    def phrase(self) -> str:
        return self._description() if self.settled else f"{self._description()}, but {NOT_SETTLED}"

    def _description(self) -> str:
        counts = [burst.spikes for burst in self.cycle or self.bursts]
        period = display.show(self.period)
        if self.cycle:
            return (
                f"{self.name}, every {period}, with bursts of {', '.join(map(str, counts))} spikes"
            )
        if self.kind == "bursting" and counts:
            spikes = " to ".join(map(str, sorted({min(counts), max(counts)})))
            return f"{self.name}, with {spikes} spikes every {period}"
        if self.kind == "tonic":
            return f"{self.name}, with a mean interval of {period}"
        return self.name

    def record(self) -> Record:
        timing = self.attributes("period", "burst_gap", "bursts", "cycle", "silence")
        return self.attributes("kind", "name") | timing | self.attributes("symmetric", "warnings")

    def blocks(self) -> list[Block]:
        return [self.phrase()]


class PatternRuns:
    """Runs `model` many times, and reads the pattern of each. The options are those of `firing_pattern`."""

    def __init__(
        self,
        model: Model,
        *,
        until: float,
        transient: float | None = None,
        marker: Mapping[str, float] | None = None,
        partners: Mapping[str, str] | None = None,
        unevenness: float = 2.0,
        asymmetry: float = 0.002,
        tolerance: float = RUN_TOLERANCE,
        workers: int | None = None,
    ) -> None:
        check_options(tolerance, workers)
        self.model, self.system = model, System()
        self.cell = Membrane(self.system, model)
        self.until = number("until", until, above=0)
        self.transient = (
            self.until / 3 if transient is None else number("transient", transient, at_least=0)
        )
        if self.transient >= self.until:
            raise InputError("the transient must end before the run does. Shorten it.")
        self.unevenness = number("unevenness", unevenness, above=1)
        self.asymmetry, self.partners = (
            number("asymmetry", asymmetry, above=0),
            dict(partners or {}),
        )
        require_known("state", [*self.partners, *self.partners.values()], model.states)
        self._options: dict[str, Any] = {
            "tolerance": tolerance,
            "workers": workers,
            "max_steps": _MAX_STEPS,
        }
        self.events, self._settling = [self.cell.events[0]], Settling(model, tolerance)
        levels = {}
        if marker is not None:
            (levels["marker"],) = section_in(model, marker).items()
        if self.partners:
            if model.voltage not in self.partners or model.threshold is None:
                raise InputError(
                    f"partners must name that of the voltage {model.voltage}, which needs a threshold."
                )
            levels["partner"] = self.partners[model.voltage], model.threshold
        for event, (name, level) in levels.items():
            self.system.on(event, symbol(name) >= self.system.variable(f"@{event}", level))
            self.events.append(event)
        first_steps(self.system, {}, until=self.until, tolerance=tolerance)

    def run(self, values: Mapping[str, ArrayLike], *, detailed: bool = False) -> tuple[Runs, Runs]:
        """The transients, and the runs after them. If `detailed`, those log each spike's peak and end."""
        transients = integrate(self.system, values, until=self.transient, **self._options)
        system, events = self.system.copy(), [*self.events]
        logged = [*self.partners, *self.partners.values(), *self._settling.states]
        if detailed:
            system.on("peak", system.rates[self.model.voltage] < 0, provided=self.cell.above)
            events += ["peak", self.cell.events[1]]
        start = {**values, **{n: transients[n] for n in self.system.changing}, "t": self.transient}
        runs = integrate(
            system,
            start,
            until=self.until,
            log=events,
            logged=list(dict.fromkeys(logged)),
            **self._options,
        )
        return transients, runs

    def patterns(self, values: Mapping[str, ArrayLike]) -> list[FiringPattern | None]:
        """None where a run fails."""
        # A parameter that is zero in the model may couple further states at these values.
        largest = {name: np.ravel(x)[np.argmax(np.abs(x))] for name, x in values.items()}
        self._settling = Settling(self.model.with_values(largest), self._options["tolerance"])
        return self.read(*self.run(values))

    def read(self, transients: Runs, runs: Runs) -> list[FiringPattern | None]:
        finished = transients.ended(Status.TIME_UP) & runs.ended(Status.TIME_UP)
        patterns = [self._read(runs, n) if finished[n] else None for n in range(len(finished))]
        silent = {n: x for n, x in enumerate(patterns) if x and not len(x.spikes)}
        if silent:
            start = {name: transients[name][list(silent)] for name in ("t", *self.system.values)}
            verdicts = self._settling.of_silence(
                self.system, start, self.until, self._options["workers"]
            )
            for (trial, pattern), settled, moves in zip(silent.items(), *verdicts, strict=True):
                if moves:
                    warning = "It does not fire, but is not still: it oscillates short of a spike."
                    patterns[trial] = replace(pattern, warnings=(warning,))
                elif not settled:
                    warning = _unsettled("it is silent, but not at rest")
                    patterns[trial] = replace(pattern, warnings=(warning,), settled=False)
        return patterns

    def _change_under_way(self, runs: Runs, trial: int, waits: Floats) -> str:
        """What shows that a run with spikes has not settled, if anything."""
        at_spikes = [_logged(runs, trial, self.cell.events[0], x) for x in self._settling.states]
        if len(waits) > _MIN_SPIKES:
            longest = _LONG_WAIT * waits[1:-1].max()
            if max(waits[0], waits[-1]) > longest:
                return "the firing begins late" if waits[-1] <= longest else "the firing has ceased"
        moving = self._settling.moving(np.stack(at_spikes, axis=-1))
        return f"there is still a drift in {listed(moving)}" if moving else ""

    def _read(self, runs: Runs, trial: int) -> FiringPattern:
        logged = functools.partial(_logged, runs, trial)
        spikes, markers = logged(self.cell.events[0]), logged("marker")
        # The intervals between spikes, with the wait for the first and that after the last.
        waits = np.diff([self.transient, *spikes, self.until])
        gap = self.model.burst_gap or self._likely_gap(waits)
        bursts = _whole_bursts(spikes, logged(self.cell.events[1]), waits, gap)
        kind, period = self._kind_and_period(spikes, waits, gap)
        if not len(spikes) and self._is_depolarised(runs[self.model.voltage][trial]):
            kind = "plateau"
        warnings, change = [], self._change_under_way(runs, trial, waits)
        if 0 < len(spikes) < _MIN_SPIKES:
            warnings.append("The run has too few spikes to tell. Make it longer.")
        elif kind == "bursting" and len(bursts) < 2:
            warnings.append(
                "The run has under two whole bursts, so this may be a transient. Make it longer."
            )
        elif change:
            warnings.append(_unsettled(change))
        cycle: tuple[Burst, ...] = ()
        if len(markers) > 1 and len(spikes):
            period = _mean_interval(markers)
            kind, cycle = _slow_cycle(bursts, markers) or (kind, ())

        peaks = np.append(logged("peak", self.model.voltage), np.nan)
        of_both_cells = np.sort(np.concatenate([spikes, logged("partner")]))
        asymmetry = self._asymmetry(runs, trial)
        is_symmetric = all(abs(difference) <= self.asymmetry for difference in asymmetry.values())
        return FiringPattern(
            kind=kind,
            period=period,
            burst_gap=gap,
            spikes=spikes,
            peaks=peaks[np.searchsorted(logged("peak"), spikes)],
            bursts=bursts,
            cycle=cycle,
            silence=float(np.diff(of_both_cells).max()) if len(of_both_cells) > 1 else math.nan,
            asymmetry=asymmetry,
            symmetric=is_symmetric if asymmetry else None,
            warnings=tuple(warnings),
            settled=not warnings,
        )

    def _is_uneven(self, waits: Floats) -> bool:
        intervals = waits[1:-1]
        return len(intervals) > 0 and waits.max() > self.unevenness * intervals.min()

    def _likely_gap(self, waits: Floats) -> float:
        """Half the longest interval. If the only long wait is at an end, one that parts no spikes."""
        if not self._is_uneven(waits):
            return math.inf
        longest, longest_even = waits[1:-1].max(), self.unevenness * waits[1:-1].min()
        return longest / 2 if longest > longest_even else longest_even

    def _kind_and_period(self, spikes: Floats, waits: Floats, gap: float) -> tuple[str, float]:
        if not len(spikes):
            return "rest", math.nan
        has_pause_and_burst = waits.max() > gap and (waits[1:-1] <= gap).any()
        if len(spikes) >= _MIN_SPIKES and self._is_uneven(waits) and has_pause_and_burst:
            # The first spike is an onset only if a pause was seen before it.
            return "bursting", _mean_interval(
                burst_onsets(spikes, gap)[0 if waits[0] > gap else 1 :]
            )
        return "tonic", _mean_interval(spikes)

    def _is_depolarised(self, voltage: float) -> bool:
        """Whether it is nearer to the threshold than to its initial value, or above both."""
        rest, threshold = self.model.initial[self.model.voltage], self.model.threshold
        return threshold is not None and voltage > (min(rest, threshold) + threshold) / 2

    def _asymmetry(self, runs: Runs, trial: int) -> dict[str, float]:
        def at_spikes(state: str) -> Floats:
            events = (self.cell.events[0], "partner")
            return np.concatenate([_logged(runs, trial, event, state) for event in events])

        means = {}
        for state, partner in self.partners.items():
            if state != self.model.voltage:
                differences = at_spikes(state) - at_spikes(partner)
                means[state] = float(differences.mean()) if len(differences) else 0.0
        return means


def _unsettled(sign: str) -> str:
    return f"The run has {NOT_SETTLED}: {sign}. Make it longer."


def _logged(runs: Runs, trial: int, event: str, state: str = "") -> Floats:
    """The times of an event in one run, or a `state` at those. Empty if the event was not logged."""
    if event not in runs.logs:
        return np.empty(0)
    log = runs.logs[event]
    first, end = np.searchsorted(log.trial, [trial, trial + 1])
    return (log.before[state] if state else log.time)[first:end]


def _mean_interval(times: Floats) -> float:
    return float(np.diff(times).mean()) if len(times) > 1 else math.nan


def _whole_bursts(spikes: Floats, ends: Floats, waits: Floats, gap: float) -> tuple[Burst, ...]:
    """Those with a pause on either side. Lone spikes count too, since a slow cycle may have no more."""
    spike_ends = np.append(ends, np.nan)[np.searchsorted(ends, spikes)] if len(ends) else spikes
    return tuple(
        Burst(float(spikes[first]), float(spike_ends[last]), int(last - first + 1))
        for first, last in zip(*split_bursts(spikes, gap), strict=True)
        if min(waits[first], waits[last + 1]) > gap
    )


def _slow_cycle(bursts: tuple[Burst, ...], markers: Floats) -> tuple[str, tuple[Burst, ...]] | None:
    """The long burst is the one under way at a marker, or the first after it."""
    places = np.searchsorted([burst.end for burst in bursts], markers)
    marked = [(int(i), x) for i, x in zip(places, markers, strict=True) if i < len(bursts)]
    if len(marked) < 2 or marked[-2][0] == marked[-1][0]:
        return None
    (before, _), (index, marker) = marked[-2:]
    small = [burst for burst in bursts[before + 1 : index] if burst.spikes > 1]
    kind = "mixed" if small else "single-burst"
    if small and marker - bursts[index].start > _SIGH_CYCLES * (
        bursts[index].start - small[-1].start
    ):
        kind = "sigh-like"
    return kind, bursts[before + 1 : index + 1]


def firing_pattern(
    model: Model,
    *,
    until: float,
    transient: float | None = None,
    marker: Mapping[str, float] | None = None,
    partners: Mapping[str, str] | None = None,
    unevenness: float = 2.0,
    asymmetry: float = 0.002,
    tolerance: float = RUN_TOLERANCE,
) -> FiringPattern:
    """Run `model`, leave out a `transient` (by default a third), and classify the rest.

    Without spikes it is "rest", or "plateau" if the voltage ends nearer to the threshold than to its
    initial value. It is "bursting" if its longest interval exceeds `unevenness` times its shortest and
    the gap, which is the model's or half that interval; and otherwise "tonic".

    A `marker` such as ``{"ca": 0.2}`` marks slow cycles, where that state rises through the value. They
    have a "single-burst", or are "mixed" with smaller ones, or "sigh-like" if the long burst fires for
    three cycles of the small ones before its marker.

    `partners` pairs the states of two cells, as in ``{"v_1": "v_2", "h_1": "h_2"}``. They are
    symmetric if no two differ by more than `asymmetry` in the mean, the voltages aside.
    """
    pattern_runs = PatternRuns(
        model,
        until=until,
        transient=transient,
        marker=marker,
        partners=partners,
        unevenness=unevenness,
        asymmetry=asymmetry,
        tolerance=tolerance,
    )
    transients, runs = pattern_runs.run({}, detailed=True)
    transients.raise_if_broken(f"'{model.name}'")
    runs.raise_if_broken(f"'{model.name}'")
    (pattern,) = pattern_runs.read(transients, runs)
    if pattern is None:
        raise ComputationError(f"'{model.name}' ran out of steps. Shorten the run.")
    return pattern
