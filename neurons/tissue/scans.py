"""Many runs of a tissue: a scan of any of its settings, and its vulnerable windows."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from maps import display, progress
from maps.arrays import Flags, Floats, Reasons
from maps.cores import share_out
from maps.display import Block, Column
from maps.errors import (
    ComputationError,
    InputError,
    PulselockError,
    error_context,
    number,
    require_known,
)
from maps.progress import Report
from maps.results import Arrays, Grid, Units
from maps.solvers.approach import NOT_SETTLED
from maps.solvers.grids import Points, collect, each_point, grid_of, sweep_grid
from neurons.cycles.cycle import LimitCycle, limit_cycle
from neurons.responses.vulnerability import VulnerableWindows, find_windows
from neurons.tissue.activity import TissueActivity
from neurons.tissue.medium import Stimulus, Tissue
from neurons.tissue.propagation import Plan, Stimuli, will_fire

_OF_TISSUE = ("nodes", "spacing", "diffusion", "stencil", "step")
_OF_STIMULUS = ("strength", "duration", "start", "width")
# Before a name, this marks a value of the model that one of our own names would hide.
_OF_MODEL = "model."
# The plans of all runs are made first, and a run takes far longer than one cell's.
_MAX_RUNS = 100_000
_FAILED = {"outcome": "failed", "reach": np.nan, "spread": np.nan, "fragile": False}


@dataclass(frozen=True, repr=False, eq=False)
class Scan(Grid):
    """The `outcome` of each run, indexed by the `values` in order.

    `reach` is the share of the nodes that fired. A run is `fragile` if it was checked, and another
    grid changed it. A run that failed has the outcome "failed", and `reason` says why. It also
    marks a quiescent one that has not yet settled, since its cells will fire again.
    """

    tissue: Tissue
    values: Mapping[str, Floats]
    outcome: NDArray[np.str_]
    reach: Floats
    spread: Floats
    fragile: Flags
    reason: Reasons

    def coordinates(self) -> Arrays:
        return dict(self.values)

    def arrays(self) -> Arrays:
        return self.attributes("outcome", "reach", "spread", "fragile", "reason")

    def coordinate_units(self) -> Units:
        units = self.tissue.model.units
        of_model = {name: units.get(name.removeprefix(_OF_MODEL), "") for name in self.values}
        ours = dict.fromkeys([*_OF_TISSUE, *_OF_STIMULUS], "") | {"phase": "cycles"}
        return of_model | ours | dict.fromkeys(["step", "start", "duration"], units.get("time", ""))

    def array_units(self) -> Units:
        return {"spread": self.tissue.model.units.get(self.tissue.model.voltage, "")}

    def blocks(self) -> list[Block]:
        cases = [self.reason != "", self.fragile]
        remarks = np.select(cases, [self.reason, "depends on the grid"], "")
        columns = [
            Column("outcome", self.outcome.ravel()),
            Column("reach", self.reach.round(3).ravel()),
            Column("spread", self.spread.round(3).ravel()),
            Column("", remarks.ravel()),
        ]
        return [self.point_table(columns)]


class _Variations:
    """The plans that differ from one in some values, and their runs."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.cycle = functools.cache(self._cycle)

    def _cycle(self, changes: tuple[tuple[str, float], ...] = ()) -> LimitCycle:
        if self.plan.tissue.values:
            raise InputError(
                "a tissue whose values vary in space has no common phase. Scan the start instead."
            )
        cycle = limit_cycle(self.plan.tissue.model.with_values(dict(changes)))
        cycle.require_one_burst()
        return cycle

    def at(self, point: Mapping[str, float]) -> Plan:
        tissue, stimuli, values = self.plan.tissue, self.plan.stimuli, dict(point)
        phase = values.pop("phase", None)
        layout: dict[str, Any] = {name: values.pop(name) for name in _OF_TISSUE if name in values}
        layout |= {
            n: int(layout[n])
            for n in ("nodes", "stencil")
            if n in layout and layout[n].is_integer()
        }
        if "nodes" in layout and len(tissue.shape) > 1:
            layout["nodes"] = (layout["nodes"],) * 2
        pulse: dict[str, Any] = {name: values.pop(name) for name in _OF_STIMULUS if name in values}
        if pulse:
            stimuli = (*stimuli[:-1], dataclasses.replace(stimuli[-1], **pulse))
        values = {name.removeprefix(_OF_MODEL): value for name, value in values.items()}
        model = tissue.model.with_values(values)
        if phase is not None:
            cycle = self.cycle(tuple(values.items()))
            delay = stimuli[-1].start / cycle.period
            state = cycle.at((number("phase", phase, at_least=0, at_most=1) - delay) % 1)
            model = model.with_values({name: float(x) for name, x in state.items()})
        tissue = dataclasses.replace(tissue, model=model, **layout)
        return Plan.of(tissue, stimuli, self.plan.until, 2, self.plan.tail, 1)

    def run(
        self, plans: Sequence[Plan], report: Report, *, check: bool
    ) -> list[TissueActivity | PulselockError]:
        def attempt(plan: Plan) -> TissueActivity | PulselockError:
            try:
                plan = dataclasses.replace(plan, workers=max(1, self.plan.workers // len(plans)))
                return plan.checked() if check else plan.run()
            except PulselockError as error:
                return error

        return share_out(attempt, plans, self.plan.workers, report)


def scan(
    tissue: Tissue,
    vary: Mapping[str, ArrayLike],
    stimulus: Stimuli = (),
    *,
    until: float,
    tail: float | None = None,
    check: bool = False,
    workers: int | None = None,
) -> Scan:
    """The outcome of `propagate` for every combination of the values in `vary`.

    A name is one of the tissue's (nodes, spacing, diffusion, stencil, step), one of the last
    stimulus's (strength, duration, start, width), or a value of the model, if need be as in
    "model.step". With "phase", all nodes start in step on the cell's cycle, so that the last
    stimulus would meet them at that phase.
    """
    variations = _Variations(Plan.of(tissue, stimulus, until, 2, tail, workers))
    axes = grid_of(vary, monotonic=True, max_points=_MAX_RUNS, example='{"nodes": [41, 67, 119]}')
    of_model = [*tissue.model.parameters, *tissue.model.states]
    ours = (*_OF_TISSUE, *_OF_STIMULUS, "phase")
    for name in vary:
        plain = tissue.model.equations.spelling(str(name).removeprefix(_OF_MODEL))
        if name not in ours:
            require_known("setting or parameter", [plain], [*ours, *of_model])
            if plain in map(tissue.model.equations.spelling, tissue.values):
                raise InputError(f"'{plain}' varies in space, so it cannot be scanned as well.")
        elif name not in _OF_TISSUE and not variations.plan.stimuli:
            raise InputError(f"a scan of the {name} needs a stimulus. Give one.")

    def measure(points: Points, report: Report) -> Arrays:
        # All are planned first, so that a wrong value is refused before any run.
        plans: list[Plan | PulselockError] = []
        for point in each_point(points):
            try:
                with error_context(f"at {display.assignments(point)}"):
                    plans.append(variations.at(point))
            except ComputationError as error:
                plans.append(error)
        runs = iter(variations.run([x for x in plans if isinstance(x, Plan)], report, check=check))
        outcomes = (next(runs) if isinstance(plan, Plan) else plan for plan in plans)
        return collect(map(_summarise, outcomes), _FAILED)

    arrays = sweep_grid(axes, measure, "scanning")
    arrays["outcome"] = arrays["outcome"].astype(str)
    return Scan(tissue, axes, **arrays)


def _summarise(run: TissueActivity | PulselockError) -> dict[str, Any] | str:
    if isinstance(run, PulselockError):
        return str(run)
    doubts = {"fragile": run.robust is False, "reason": NOT_SETTLED if will_fire(run) else ""}
    return {**run.attributes("outcome", "reach", "spread"), **doubts}


def tissue_windows(
    tissue: Tissue,
    stimulus: Stimulus,
    *,
    until: float,
    size: int = 100,
    accuracy: float = 1e-3,
    workers: int | None = None,
) -> VulnerableWindows:
    """The phases at which `stimulus` leaves a tissue that oscillated in step quiescent by `until`.

    The phases are those of one cell's cycle, and the edges are located to within `accuracy`.
    """
    if not isinstance(stimulus, Stimulus):
        raise InputError(f"expected one Stimulus, not {stimulus!r}.")
    variations = _Variations(Plan.of(tissue, stimulus, until, 2, None, workers))
    undecided: list[float] = []

    def stops(_: Floats, places: Floats) -> Flags:
        plans = [variations.at({"phase": phase}) for phase in places.tolist()]
        with progress.task("scanning") as report:
            runs = variations.run(plans, report, check=False)
        outcomes = []
        for run in runs:
            if isinstance(run, PulselockError):
                raise run
            outcomes.append("pause" if will_fire(run) else run.outcome)
        undecided.extend(places[np.equal(outcomes, "mixed")])
        return np.equal(outcomes, "quiescent")

    strengths = np.array([float(stimulus.strength)])
    windows = find_windows(variations.cycle(()), stops, strengths, size, accuracy)
    if undecided:
        warnings.warn(
            f"{len(undecided)} run(s) were still undecided at the end, one at phase "
            f"{undecided[0]:.4g}, and count as not stopped. A longer run may widen the windows.",
            stacklevel=2,
        )
    return windows
