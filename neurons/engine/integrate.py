"""The engine's entry point: run a system many times, over lanes and cores."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import progress
from maps.allowance import spend
from maps.arrays import TINY, Floats, Integers
from maps.codegen.jit import aligned_zeros, native_width
from maps.cores import share_out, stop_if_cancelled, workers_or_all
from maps.errors import count, number
from maps.formulas.tree import nodes
from neurons.engine import layout as rows
from neurons.engine.automaton import Automaton, lower
from neurons.engine.kernel import compile_kernel
from neurons.engine.layout import Status
from neurons.engine.runs import Log, Runs
from neurons.engine.system import Assignments, Event, System
from neurons.engine.tangent import linearise, tangent_name
from neurons.engine.workspace import layout_of, variable_rows

# The default. Responses are differences of spike times, which lose a few of these ten digits.
TOLERANCE = 1e-10
# Below some fifty roundings an error estimate is itself noise. Above the upper limit, the linear
# step onto an event surface would span more than 3% of a step.
MIN_TOLERANCE, _MAX_TOLERANCE = 1e-14, 1e-3

_ROUNDING = float(np.finfo(float).eps)

# A thread is worth starting only if it can refill its lanes several times.
_MIN_TRIALS_PER_THREAD = 128
# More would no longer fit the processor's first cache.
_MAX_LANES = 16
# Operations between two returns to Python: some tens of milliseconds, so Ctrl-C is heard.
_WORK_PER_CALL = 100_000_000
# Threads are dealt trials in runs of this many, which balances a cost that drifts along the batch.
_TRIALS_PER_DEAL = _MAX_LANES


def check_options(tolerance: float, workers: int | None = None) -> None:
    number("tolerance", tolerance, at_least=MIN_TOLERANCE, at_most=_MAX_TOLERANCE)
    if workers is not None:
        count("workers", workers)


@functools.lru_cache(maxsize=128)
def _automaton(
    rates: Assignments,
    held: tuple[str, ...],
    events: tuple[Event, ...],
    varied: tuple[str, ...] | None,
) -> tuple[Automaton, int]:
    """The automaton, and the number of operations in its equations."""
    automaton = lower(rates, held, events)
    if varied is not None:
        automaton = linearise(automaton, varied)
    return automaton, len(nodes(rate for _, rate in automaton.rates))


def _width(trials: int, operations: int) -> int:
    """The number of lanes, which affects only the speed.

    Small equations wait on latency, which several vectors in flight hide. Large ones do not.
    """
    if trials == 1:
        return 1  # Idle lanes would cost a library call each, for sin or log.
    if trials <= native_width() or operations >= 600:
        vectors = 1
    elif operations >= 200:
        vectors = 2
    else:
        vectors = 4
    return min(native_width() * vectors, _MAX_LANES)


def _min_scale(system: System, name: str, scales: Mapping[str, float], tolerance: float) -> float:
    """The least size against which the error of a state is measured."""
    if name not in system.rates:
        # A tangent is judged against a change of order one, however small it has become.
        return 1.0
    usual = rows.MIN_SCALE * min(system.units.get(name, 1.0), 1.0)
    # No step can be more exact than the rounding of a state that lies far from zero.
    rounding = abs(system.origins.get(name, 0.0)) * _ROUNDING / tolerance
    return max(min(scales.get(name, usual), rows.MAX_SCALE), rounding)


def integrate(
    system: System,
    start: Mapping[str, ArrayLike] | None = None,
    *,
    until: ArrayLike,
    tangents: Mapping[str, ArrayLike] | None = None,
    scales: Mapping[str, float] | None = None,
    log: Sequence[str] = (),
    logged: Sequence[str] | None = None,
    max_steps: ArrayLike = np.inf,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
    width: int | None = None,
    long_runs: bool = False,
) -> Runs:
    """Run `system` until an event stops it or the time is `until`.

    `start` overrides starting values, "t" among them. Arrays give one run for each element.
    With `tangents`, each run also carries the exact effect of that change in its start.
    `scales` are the sizes that states are known to reach, and `log` names the events to record,
    with the `logged` variables or else all that change.
    `long_runs` are worth a thread for each set of lanes.
    A run that fails is marked in the result; nothing is raised.
    """
    check_options(tolerance, workers)
    spend()
    held = tuple(name for name in system.values if name not in system.rates)
    varied = None if tangents is None else tuple(dict.fromkeys([*system.changing, *tangents]))
    automaton, operations = _automaton(
        tuple(system.rates.items()), held, tuple(system.events), varied
    )
    layout = layout_of(automaton)
    row_of = variable_rows(automaton, layout)

    starting = {row_of[name]: value for name, value in {**system.values, **(start or {})}.items()}
    starting |= {row_of[tangent_name(name)]: value for name, value in (tangents or {}).items()}
    starting |= {rows.UNTIL: until, rows.TOLERANCE: tolerance, rows.STEPS_LEFT: max_steps}
    varying = {row: np.asarray(value) for row, value in starting.items() if not np.isscalar(value)}
    common = np.zeros(layout.kept)
    for row in starting.keys() - varying.keys():
        common[row] = starting[row]
    shape = np.broadcast_shapes(*(value.shape for value in varying.values()))
    table = np.tile(common, (int(np.prod(shape)), 1))
    for row, value in varying.items():
        table[:, row] = np.broadcast_to(value, shape).ravel()
    table[:, rows.START] = table[:, rows.TIME]
    for index, name in enumerate(automaton.states):
        origin = table[:, layout.origin + index] = system.origins.get(name, 0.0)
        size = np.minimum(np.abs(table[:, layout.state + index] - origin), rows.MAX_SCALE)
        least = _min_scale(system, name, scales or {}, tolerance)
        table[:, layout.scale + index] = np.maximum(size, least)

    names = [event.name for event in system.events]
    logged = system.changing if logged is None else logged
    batch = _Batch(
        automaton,
        table,
        width or _width(len(table), operations),
        operations,
        np.array([names.index(name) for name in log], dtype=np.int64),
        np.array([row_of[name] for name in logged if log], dtype=np.int64),
    )
    entries = batch.run(workers_or_all(workers), long_runs)
    logs = {name: _read_log(entries, names.index(name), logged) for name in log}
    return Runs(table, row_of, automaton.states, logs)


@dataclass
class _Batch:
    automaton: Automaton
    table: Floats
    width: int
    operations: int
    logged_events: Integers
    logged_rows: Integers

    def run(self, workers: int, long_runs: bool) -> Floats:
        """Finish every trial, and return the entries of the log."""
        min_trials = self.width if long_runs else _MIN_TRIALS_PER_THREAD
        threads = max(1, min(workers, len(self.table) // min_trials))
        with progress.task("integrating") as report:
            if threads == 1:
                return self._finish(np.arange(len(self.table)), report)
            compile_kernel(self.automaton, self.width, False)
            trials = np.arange(len(self.table))
            thread_of = trials // min(_TRIALS_PER_DEAL, min_trials) % threads
            portions = [trials[thread_of == thread] for thread in range(threads)]
            logs = share_out(
                self._finish, portions, threads, lambda _: report(self._fraction_done())
            )
            return np.concatenate(logs)

    def _fraction_done(self) -> float:
        time, start, until = (self.table[:, row] for row in (rows.TIME, rows.START, rows.UNTIL))
        ended = self.table[:, rows.STATUS] >= Status.STOPPED
        return float(np.where(ended, 1, (time - start) / np.maximum(until - start, TINY)).mean())

    def _finish(self, trials: Integers, report: progress.Report | None = None) -> Floats:
        # numba is slow to import, and a refusal of bad input should not wait for it.
        from neurons.engine import driver

        columns = driver.LOG_VALUES + 2 * len(self.logged_rows)
        log = np.empty((1 + len(self.logged_events) * (2 * self.width + 512), columns))
        entries = [log[:0]]
        steps_per_call = max(10, _WORK_PER_CALL // (self.width * (self.operations + 20)))
        stiff = False
        while len(trials):
            kernel = compile_kernel(self.automaton, self.width, stiff)
            work, log_length = aligned_zeros(kernel.shape), np.zeros(1, dtype=np.int64)
            job = driver.IntegrationJob(
                work=work,
                address=work.ctypes.data,
                entries=kernel.entries,
                layout=kernel.layout,
                switches=kernel.switches,
                surfaces=kernel.surfaces,
                trial_in_lane=np.zeros(self.width, dtype=np.int64),
                logged_events=self.logged_events,
                logged_rows=self.logged_rows,
                log=log,
                log_length=log_length,
            )
            queue = trials
            while len(queue):
                stop_if_cancelled()
                log_length[0] = 0
                driver.drive(job, self.table, queue, steps_per_call)
                entries.append(log[: log_length[0]].copy())
                queue = queue[self.table[queue, rows.STATUS] <= Status.RUNNING]
                if report is not None and len(queue):
                    report(self._fraction_done())
            trials = trials[self.table[trials, rows.STATUS] == Status.CHANGING_METHOD]
            self.table[trials, rows.STATUS] = Status.RUNNING
            stiff = not stiff
        return np.concatenate(entries)


def _read_log(entries: Floats, event: int, names: Sequence[str]) -> Log:
    from neurons.engine.driver import LOG_COUNT, LOG_EVENT, LOG_TIME, LOG_TRIAL, LOG_VALUES

    matching = entries[entries[:, LOG_EVENT] == event]
    matching = matching[np.argsort(matching[:, LOG_TRIAL], kind="stable")]
    columns = np.repeat(matching, matching[:, LOG_COUNT].astype(np.int64), axis=0).T
    before, after = np.split(columns[LOG_VALUES:], 2)
    return Log(
        columns[LOG_TRIAL].astype(np.int64),
        columns[LOG_TIME],
        dict(zip(names, before, strict=True)),
        dict(zip(names, after, strict=True)),
    )
