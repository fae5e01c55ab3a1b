"""On, Off and Mixed responses of the full model, each beside its prediction if there is one."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display, progress
from maps.arrays import Flags, Floats, Reasons
from maps.display import Block, Table
from maps.errors import ComputationError, number, require_known
from maps.progress import Report
from maps.results import Arrays, Grid, Record, Result, Units
from maps.solvers.brackets import narrow
from maps.solvers.grids import MAX_INTEGRATIONS, Points, grid_of, sweep_grid
from neurons.bursting.driven.burster import TRACE_LENGTH, Burster, Prediction, finite_end
from neurons.bursting.driven.trials import (
    MIXED,
    OFF,
    ON,
    RELEASE,
    UNKNOWN,
    FullTrials,
    InputTrials,
    Resting,
)
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.engine.runs import Runs
from neurons.models.model import Model
from neurons.simulation.activity import Activity
from neurons.simulation.run import simulate_cell
from neurons.waveforms.shapes import step
from neurons.waveforms.waveform import Input, driven, require_input

# Enough runs to keep every core busy, and few enough for the progress bar to move.
_BATCH_SIZE = 4096
# A search scans these fractions of its range, evenly and by ratio. It then cuts its bracket into
# enough parts to fill the vector lanes, so many times that a millionth of it is left.
_SCAN = np.unique([*np.geomspace(1e-4, 1, 128), *np.linspace(0, 1, 129)[1:]])
_CUTS, _ROUNDS = 32, 4
# Enough to show each of some hundred spikes.
_TRACE_SAMPLES = 20_001


@dataclass(frozen=True, repr=False, eq=False)
class Reaction(Result):
    """The `kind` of response to an `input`: "none", "on", "off" or "mixed".

    So many spikes come `during` the input and `after` it. `at_release` has the states at that moment,
    and `activity` the spikes, bursts and traces.
    """

    kind: str
    during: int
    after: int
    at_release: dict[str, float]
    activity: Activity
    input: Input
    predicted: Prediction | None

    def record(self) -> Record:
        return self.attributes("kind", "during", "after", "at_release", "predicted")

    def blocks(self) -> list[Block]:
        spikes = f"{self.during} spikes during the input and {self.after} after"
        blocks: list[Block] = [f"Full model: {self.kind}, with {spikes}"]
        if self.predicted:
            blocks.append(f"Predicted:  {self.predicted.phrase()}")
        return blocks


@dataclass(frozen=True, repr=False, eq=False)
class ResponseDiagram(Grid):
    """Arrays by `strength` and then `duration`: the `kind`, and the spikes `during` and `after`.

    `predicted` has the kinds in the slow flows. Where either is "unknown", `reason` says why.
    """

    strength: Floats
    duration: Floats
    kind: Reasons
    during: Floats
    after: Floats
    predicted: Reasons | None
    reason: Reasons
    model: Model

    def coordinates(self) -> Arrays:
        return self.attributes("strength", "duration")

    def arrays(self) -> Arrays:
        predicted = {} if self.predicted is None else {"predicted": self.predicted}
        return predicted | self.attributes("kind", "during", "after", "reason")

    def coordinate_units(self) -> Units:
        units = self.model.units
        return {"strength": units.get("current", ""), "duration": units.get("time", "")}

    def record(self) -> Record:
        return super().record() | {"predicted": self.predicted}

    def blocks(self) -> list[Block]:
        headings = {"kind": "full model", "during": "spikes during", "reason": ""}
        return [Table.of_columns(self.columns(), headings)]


@dataclass(frozen=True, repr=False)
class Least(Result):
    """The least duration or strength in the `full` model, and that `predicted` for a `Burster`.

    None means that nothing up to the `limit` gives the response.
    """

    full: float | None
    predicted: float | None
    limit: float
    _reduced: bool

    def blocks(self) -> list[Block]:
        def shown(value: float | None) -> str:
            return f"never, up to {self.limit:g}" if value is None else display.show(value)

        full = f"full model {shown(self.full)}"
        return [f"predicted {shown(self.predicted)}, {full}" if self._reduced else full]


def _trials(
    cell: Model | Burster, input: Input, tolerance: float, workers: int | None
) -> tuple[FullTrials, InputTrials | None]:
    check_options(tolerance, workers)
    if isinstance(cell, Burster):
        full = FullTrials(cell.resting, input, tolerance, workers)
        return full, cell.slow_trials(input, tolerance, workers)
    return FullTrials(Resting.of(cell), input, tolerance, workers), None


def respond(cell: Model | Burster, input: Input, *, tolerance: float = TOLERANCE) -> Reaction:
    """Give `input` to a cell at rest, and watch until it is back there.

    A burst is a rebound, or Off response, if it opens while the input does not excite and has lately
    inhibited. Any other is an On response, even if it begins or goes on after the release.
    """
    end, (full, _) = finite_end(input), _trials(cell, input, tolerance, 1)
    model, spike = full.resting.model, full.cell.events[0]
    runs = full.run(1.0, end, log=(RELEASE, spike))
    runs.raise_if_broken(f"'{model.name}'")
    if reason := full.reasons(runs)[0]:
        raise ComputationError(f"'{model.name}': {reason}.")
    until = TRACE_LENGTH * max([end, *runs.logs[spike].time[-1:]])
    predicted = None
    try:
        predicted = cell.predict(input) if isinstance(cell, Burster) else None
    except ComputationError as error:
        warnings.warn(str(error), stacklevel=2)
    return Reaction(
        full.kinds(runs)[0],
        int(runs["@during"][0]),
        int(runs["@after"][0]),
        {name: float(runs.logs[RELEASE].before[name][0]) for name in model.states},
        simulate_cell(
            driven(model, input), until=until, samples=_TRACE_SAMPLES, tolerance=tolerance
        ),
        input,
        predicted,
    )


def response_diagram(
    cell: Model | Burster,
    *,
    strengths: ArrayLike,
    durations: ArrayLike,
    input: Input | None = None,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> ResponseDiagram:
    """The response to a pulse of each strength and duration, or to `input` so scaled and released."""
    vary = {"strengths": strengths, "durations": durations}
    axes = grid_of(vary, monotonic=True, max_points=MAX_INTEGRATIONS)
    number("a duration", axes["durations"].min(), above=0)
    full, slow = _trials(
        cell, step(1) if input is None else require_input(input), tolerance, workers
    )

    def measure(points: Points, _: Report) -> Arrays:
        runs = full.run(points["strengths"], points["durations"])
        kind, reason = full.kinds(runs), full.reasons(runs)
        arrays = {"kind": kind, "reason": reason}
        for name in ("during", "after"):
            arrays[name] = np.where(kind == UNKNOWN, np.nan, runs[f"@{name}"])
        if slow is not None:
            runs = slow.run(points["strengths"], points["durations"])
            arrays["predicted"] = slow.kinds(runs)
            arrays["reason"] = np.where(reason == "", slow.reasons(runs), reason)
        return arrays

    arrays = sweep_grid(axes, measure, "giving pulses", _BATCH_SIZE)
    predicted = arrays.pop("predicted", None)
    return ResponseDiagram(
        axes["strengths"],
        axes["durations"],
        predicted=predicted,
        model=full.resting.model,
        **arrays,
    )


def _search(
    trials: InputTrials, run: Callable[[InputTrials, Floats], Runs], kind: str, limit: float
) -> float | None:
    """A scan comes first, since more need not give a response where less does."""

    def responds(values: Floats) -> Flags:
        """Beyond the first value that does, an unknown response does not matter."""
        runs = run(trials, values)
        kinds = trials.kinds(runs)
        ends_search = np.isin(kinds, [kind, MIXED, UNKNOWN])
        if ends_search.any() and kinds[first := ends_search.argmax()] == UNKNOWN:
            raise ComputationError(
                f"the search cannot pass {values[first]:.6g}, where {trials.reasons(runs)[first]}."
            )
        return ends_search

    scan = limit * _SCAN
    responding = np.flatnonzero(responds(scan))
    if not len(responding):
        return None
    low, high = np.append(0.0, scan)[responding[:1]], scan[responding[:1]]
    bracket = narrow(lambda values, _: responds(values), low, high, rounds=_ROUNDS, parts=_CUTS)
    return float(bracket.high[0]) if bracket.low[0] else 0.0


def _least(
    trials: tuple[InputTrials, InputTrials | None],
    run: Callable[[InputTrials, Floats], Runs],
    kind: str,
    limit: float,
) -> Least:
    require_known("kind of response", [kind], (ON, OFF, MIXED))
    with progress.task("searching"):
        full, slow = (None if x is None else _search(x, run, kind, limit) for x in trials)
    return Least(full, slow, limit, trials[1] is not None)


def least_duration(
    cell: Model | Burster,
    input: Input,
    kind: str,
    *,
    longest: float,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> Least:
    """The earliest release of `input` that gives this `kind` of response. Mixed counts as On and Off.

    The scan has steps of under 1% of `longest`, so a narrower window can be missed.
    """
    trials, longest = _trials(cell, input, tolerance, workers), number("longest", longest, above=0)
    return _least(trials, lambda trials, values: trials.run(1.0, values), kind, longest)


def least_strength(
    cell: Model | Burster,
    input: Input,
    kind: str,
    *,
    strongest: float,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> Least:
    """The least factor on `input` that gives this `kind` of response, sought as in `least_duration`."""
    end, strongest = finite_end(input), number("strongest", strongest, above=0)
    trials = _trials(cell, input, tolerance, workers)
    return _least(trials, lambda trials, values: trials.run(values, end), kind, strongest)
