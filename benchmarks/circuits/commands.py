"""Running pulselock in a process of its own, so that a slow or crashing circuit stops nothing."""

import contextlib
import functools
import io
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
from rhythms import Rhythm

# Enough to resolve each spike of a burster whose period is some seconds.
SAMPLES = 100_001
# Loading and compiling the engine is not counted against the first circuit.
WARM_UP, WARM_UP_SECONDS = ["lock", "depressing-half-centre"], 600


class NoAnswerError(Exception):
    """pulselock refused, crashed or ran out of time."""


@dataclass(frozen=True)
class Orbit:
    """Two periods of a listed rhythm: by cell, its `spikes` and the `traces` of its states at `time`."""

    time: np.ndarray
    traces: list[dict[str, np.ndarray]]
    spikes: list[np.ndarray]


def through_click(words):
    """The exit status, standard output and standard error."""
    from pulselock.commands.main import run

    output, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        status = run(words)
    return status, output.getvalue(), errors.getvalue()


def as_process(words):
    command = [sys.executable, "-m", "pulselock", *words]
    process = subprocess.run(command, capture_output=True, text=True, check=False)
    return process.returncode, process.stdout, process.stderr


@functools.lru_cache(maxsize=1)
def locking_of(path):
    import pulselock as pl

    with warnings.catch_warnings(action="ignore"):
        return pl.lock(pl.read_circuit(path))


def nearest_orbit(path, rhythm, symmetries):
    """Of the rhythms that `pl.lock` gives, the one nearest to this, with its orbit."""
    locking = locking_of(path)
    listed = {
        index: Rhythm.from_json(state.full.record())
        for index, state in enumerate(locking)
        if state.full
    }
    index = min(listed, key=lambda index: rhythm.distance(listed[index], symmetries))
    cells = locking.simulate(locking[index], cycles=2, samples=SAMPLES).cells.values()
    traces, spikes = [dict(cell.traces) for cell in cells], [cell.spikes for cell in cells]
    return listed[index], Orbit(next(iter(cells)).time, traces, spikes)


def serve(connection):
    # With a group of its own, this process can be ended together with any that it starts.
    os.setsid()
    while True:
        function, arguments = connection.recv()
        try:
            connection.send(function(*arguments))
        except Exception as error:
            connection.send(NoAnswerError(f"{type(error).__name__}: {error}"))


class Pulselock:
    """Each call may take `time_limit` seconds. `whole_processes` starts one for each command."""

    def __init__(self, time_limit, whole_processes):
        self.time_limit, self.worker = time_limit, None
        self.run_command = as_process if whole_processes else through_click

    def start(self):
        if self.worker is None:
            context = multiprocessing.get_context("spawn")
            self.connection, far_end = context.Pipe()
            self.worker = context.Process(target=serve, args=(far_end,))
            self.worker.start()
            far_end.close()
            self.call(self.run_command, WARM_UP, time_limit=WARM_UP_SECONDS)

    def close(self):
        if self.worker is not None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.worker.pid, signal.SIGKILL)
            self.worker.kill()
            self.worker.join()
            self.worker = None

    def call(self, function, *arguments, time_limit=None):
        self.start()
        time_limit = time_limit or self.time_limit
        self.connection.send((function, arguments))
        if not self.connection.poll(time_limit):
            self.close()
            raise NoAnswerError(f"no answer within {time_limit:g} s")
        try:
            result = self.connection.recv()
        except EOFError:
            self.close()
            raise NoAnswerError("its process died") from None
        if isinstance(result, NoAnswerError):
            raise result
        return result

    def command(self, *words):
        """The JSON that a command prints, or None; why there is none; and the seconds it took."""
        self.start()
        began = time.perf_counter()
        try:
            status, output, errors = self.call(self.run_command, [*map(str, words), "--json"])
        except NoAnswerError as error:
            return None, str(error), time.perf_counter() - began
        seconds = time.perf_counter() - began
        if status:
            return None, f"exit status {status}: {errors.strip()[-400:]}", seconds
        return json.loads(output), "", seconds
