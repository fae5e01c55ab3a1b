"""What kind of firing a run shows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats
from maps.display import Block
from maps.errors import InputError, number, require_known
from maps.formulas.tree import symbol
from maps.results import Record, Result
from maps.visibility import internal
from neurons.cycles.poincare import section_in
from neurons.engine.integrate import check_options, integrate
from neurons.engine.layout import Status
from neurons.engine.runs import Log, Runs
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.simulation.activity import Burst

KINDS = ("rest", "plateau", "tonic", "bursting", "single-burst", "mixed", "sigh-like")
RUN_TOLERANCE = 1e-8


@internal("phrase")
@dataclass(frozen=True, repr=False, eq=False)
class FiringPattern(Result):
    """The `kind` of firing after the transient, with its `spikes`, their `peaks` and its `bursts`.

    Spikes within `burst_gap` are one burst, and only whole ones are listed. With a marker,
    `cycle` has those of the last slow cycle, which ends with its long burst. `period` is the mean time
    between markers, or else bursts, or else spikes. `silence` is the longest time in which no cell fires.
    For a pair, `asymmetry` has the mean difference of each state from its partner, at the spikes.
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

    @property
    def name(self) -> str:
        """The kind, and for a pair that fires whether it is symmetric."""
        plain = self.symmetric is None or not len(self.spikes)
        return self.kind if plain else f"{'a' * (not self.symmetric)}symmetric {self.kind}"

    def phrase(self) -> str:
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


class Watcher:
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
            self.until / 3 if transient is None else number("transient", transient, least=0)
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
            "max_steps": 1e9,
        }
        self.events = [self.cell.events[0]]
        levels = dict(zip(["marker"], section_in(model, marker).items(), strict=False))
        if self.partners:
            if model.voltage not in self.partners or model.threshold is None:
                raise InputError(
                    f"partners must name that of the voltage {model.voltage}, which needs a threshold."
                )
            levels["partner"] = self.partners[model.voltage], model.threshold
        for event, (name, level) in levels.items():
            self.system.on(event, symbol(name) >= self.system.variable(f"@{event}", level))
            self.events.append(event)

    def patterns(
        self, values: Mapping[str, ArrayLike], *, detailed: bool = False
    ) -> list[FiringPattern | None]:
        """None where a run fails."""
        early = integrate(self.system, values, until=self.transient, **self._options)
        system, events = self.system.copy(), [*self.events]
        if detailed:
            system.on("peak", system.rates[self.model.voltage] < 0, provided=self.cell.above)
            events += ["peak", self.cell.events[1]]
        logged = [*self.partners, *self.partners.values(), *[self.model.voltage] * detailed]
        start = {**values, **{n: early[n] for n in self.system.changing}, "t": self.transient}
        runs = integrate(
            system, start, until=self.until, log=events, logged=logged, **self._options
        )
        self.last = early, runs
        whole = early.ended(Status.TIME_UP) & runs.ended(Status.TIME_UP)
        return [self._read(runs, trial) if whole[trial] else None for trial in range(len(whole))]

    def _read(self, runs: Runs, trial: int) -> FiringPattern:
        def own(event: str, name: str = "") -> Floats:
            log: Log | None = runs.logs.get(event)
            if log is None:
                return np.empty(0)
            part = slice(*np.searchsorted(log.trial, [trial, trial + 1]))
            return (log.before[name] if name else log.time)[part]

        model, spike = self.model, self.cell.events[0]
        spikes, markers, notes = own(spike), own("marker"), []
        edges = np.diff([self.transient, *spikes, self.until])
        intervals = edges[1:-1]
        longest = max(intervals.max(initial=0), edges.max() * (len(spikes) > 0))
        uneven = len(spikes) > 1 and longest > self.unevenness * intervals.min()
        gap = model.burst_gap or (intervals.max() / 2 if uneven else math.inf)
        if uneven and not model.burst_gap and intervals.max() <= self.unevenness * intervals.min():
            gap = self.unevenness * intervals.min()
        bursts = _bursts(spikes, own(self.cell.events[1]), edges, gap)
        cycle: tuple[Burst, ...] = ()
        kind, period = "tonic", float(intervals.mean()) if len(intervals) else math.nan
        if not len(spikes):
            rest, level = model.initial[model.voltage], model.threshold
            high = level is not None and runs[model.voltage][trial] > (min(rest, level) + level) / 2
            kind = "plateau" if high else "rest"
        elif len(spikes) < 3:
            notes.append("The run has too few spikes to tell. Make it longer.")
        elif uneven and longest > gap and (intervals <= gap).any():
            onsets = spikes[edges[:-1] > gap]
            kind, period = (
                "bursting",
                float(np.diff(onsets).mean()) if len(onsets) > 1 else math.nan,
            )
            if len(bursts) < 2:
                notes.append(
                    "The run has under two whole bursts, so this may be a transient. Make it longer."
                )
        if len(markers) > 1 and len(spikes):
            period = float(np.diff(markers).mean())
            kind, cycle = _slow_cycle(bursts, markers) or (kind, ())
        both = np.sort(np.concatenate([spikes, own("partner")]))
        differences = {
            a: float(
                np.mean(
                    [x for event in (spike, "partner") for x in own(event, a) - own(event, b)]
                    or [0]
                )
            )
            for a, b in self.partners.items()
            if a != model.voltage
        }
        symmetric = (
            all(abs(x) <= self.asymmetry for x in differences.values()) if differences else None
        )
        heights = np.append(own("peak", model.voltage), np.nan)[
            np.searchsorted(own("peak"), spikes)
        ]
        silence = float(np.diff(both).max()) if len(both) > 1 else math.nan
        return FiringPattern(
            kind,
            period,
            gap,
            spikes,
            heights,
            bursts,
            cycle,
            silence,
            differences,
            symmetric,
            tuple(notes),
        )


def _bursts(spikes: Floats, ends: Floats, edges: Floats, gap: float) -> tuple[Burst, ...]:
    """Lone spikes count too, since a slow cycle may have nothing more."""
    breaks = np.flatnonzero(edges > gap)
    closings = np.append(ends, np.nan)[np.searchsorted(ends, spikes)] if len(ends) else spikes
    return tuple(
        Burst(float(spikes[first]), float(closings[after - 1]), int(after - first))
        for first, after in itertools.pairwise(breaks)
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
    if small and marker - bursts[index].start > 3 * (bursts[index].start - small[-1].start):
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
    options = {name: value for name, value in locals().items() if name != "model"}
    watcher = Watcher(model, **options)
    (found,) = watcher.patterns({}, detailed=True)
    for runs in watcher.last:
        runs.raise_if_broken(f"'{model.name}'")
    assert found is not None
    return found
