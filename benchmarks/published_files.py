"""Run every .ode file under a folder, and compare its rhythm with XPPAUT's.

    python benchmarks/published_files.py FOLDER...     # needs `xppaut` on the path

Each file is read, simulated for the time that it asks for, and given to `limit_cycle`, with any
noise switched off. XPPAUT then runs a copy from the file's own initial values, with only its
options changed, until the run has settled. Its period is the time that it takes for as many spikes
as the cycle has. Of a file without a cycle, the voltage at the end of its own time is compared.
"""

import argparse
import collections
import multiprocessing
import re
import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from maps import ComputationError, InputError
from neurons import builtin, limit_cycle, simulate
from pulselock import read_model
from pulselock.files.ode.reading import read_ode

AGREEMENT = 1e-3
ROWS, MOST_STEPS = 50_000, 2e6
END = re.compile(r"^\s*d[a-z]*\s*$|^\s*done\b|\Z", re.IGNORECASE | re.MULTILINE)


def text_of(path):
    return re.sub(r"\r+\n?", "\n", path.read_text("latin-1"))


def option(path, name, default):
    pattern = rf"^\s*@.*\b{name}\s*=\s*(-?\d*\.?\d+(?:e[-+]?\d+)?)"
    return float([default, *re.findall(pattern, text_of(path), re.I | re.M)][-1])


def xppaut(path, model, start, end, step, seconds):
    """Times and states from `start` to `end`, or None if XPPAUT does not get there."""
    # These redirect the output, and XPPAUT 6 stops at bell=off.
    text = re.sub(r"^\s*only\s.*|\b(output|bell)=[^\s,]*", "", text_of(path), flags=re.I | re.M)
    zero = option(path, "t0", 0)
    # XPPAUT places a reset well, and is sure to meet a short pulse, only at a fixed step.
    equations, methods = model.equations, ["cvode", "rungekutta"]
    if equations.resets or any("t" in rate.symbols for rate in equations.rates.values()):
        methods.reverse()
    for method in methods:
        options = (
            f"\n@ meth={method},toler=1e-10,atoler=1e-10,dt={step:.8g},total={end + 2 * step:.10g}"
            f"\n@ trans={zero + start:.10g},nout=1,maxstor={int((end - start) / step) + 100},bound=1e30"
            "\n@ poimap=off,range=0,stoch=0,output=copy.out\ndone\n"
        )
        with tempfile.TemporaryDirectory() as folder:
            for beside in path.parent.iterdir():
                if beside.is_file() and beside.name in text:
                    shutil.copy(beside, folder)
            Path(folder, "copy.ode").write_text(
                text[: END.search(text).start()] + options, "latin-1"
            )
            command = ["xppaut", "copy.ode", "-silent", "-internset", "0", "-outfile", "copy.out"]
            try:
                subprocess.run(command, cwd=folder, input=b"", capture_output=True, timeout=seconds)
                rows = np.loadtxt(Path(folder, "copy.out"), ndmin=2)
                rows[:, :1] -= zero
            except (subprocess.TimeoutExpired, OSError, ValueError):
                continue
        if len(rows) > 2 and rows[-1, 0] >= end * (1 - 1e-6) and np.isfinite(rows[-1, :2]).all():
            return rows[:, 0], dict(zip(model.states, rows.T[1:], strict=False))
    return None


def settling_time(model, cycle):
    """When the cell, run from its initial values, has come within a tenth of the agreement."""
    if cycle.model.threshold is None and cycle.model.states == model.states:
        model = cycle.model.with_values(model.initial)  # Its voltage may be an angle, now wrapped.
    model = model.with_settings(voltage=cycle.model.voltage, threshold=cycle.model.threshold)
    until = 6 * cycle.period
    for _ in range(14):
        spikes = simulate(model, until=until, samples=2, tolerance=1e-8).spikes
        spikes = spikes[spikes > until - 4.5 * cycle.period]
        periods = spikes[cycle.spikes :] - spikes[: -cycle.spikes]
        if len(periods) > 2 and np.abs(periods / cycle.period - 1).max() < AGREEMENT / 10:
            break
        until *= 2
    return until


def compare_period(path, model, cycle, seconds):
    end, level = settling_time(model, cycle), cycle.model.threshold
    start = end - 3.2 * cycle.period
    # XPPAUT places a reset only to first order in its step.
    rows = max(ROWS, 500 * cycle.spikes) * (6 if model.equations.resets else 1)
    step = max((end - start) / rows, end / MOST_STEPS)
    if (run := xppaut(path, model, start, end, step, seconds)) is None:
        return None
    times, voltage = run[0], run[1][cycle.model.voltage]
    if level is None and np.abs(np.diff(voltage)).max() < np.ptp(voltage) / 100:
        # An angle, which XPPAUT lets grow.
        voltage, level = np.sin(voltage), 0
    if level is None:
        spikes = times[1:][np.abs(np.diff(voltage)) > np.ptp(voltage) / 3]
    else:
        i = np.flatnonzero((voltage[:-1] < level) & (voltage[1:] >= level))
        spikes = times[i] + step * (level - voltage[i]) / (voltage[i + 1] - voltage[i])
    periods = spikes[cycle.spikes :] - spikes[: -cycle.spikes]
    return np.abs(periods / cycle.period - 1).max() if len(periods) else np.inf


def compare_end(path, model, run, seconds):
    end, ours = run.time[-1], run[model.voltage]
    if (theirs := xppaut(path, model, 0, end, end / ROWS, seconds)) is None:
        return None
    last = np.interp(end, theirs[0], theirs[1][model.voltage])
    return abs(last - ours[-1]) / (np.abs(ours).max() or 1)


def examine(path, seconds, say):
    """Each `say` replaces the last, so that a file which runs out of time shows how far it came."""
    warnings.simplefilter("ignore")
    try:
        if read_ode(path).discrete:
            return say(("map", ""))
        model = read_model(path)
        say(("too slow to simulate", ""))
        run = simulate(model, until=option(path, "total", 20), seed=0, tolerance=1e-9)
    except InputError as error:
        return say(("refused", str(error).removeprefix(f"{path}: ").splitlines()[0]))
    except ComputationError as error:
        return say(("cannot be simulated", str(error)))
    say(("runs; too slow for a cycle", ""))
    began = time.process_time()
    try:
        cycle = limit_cycle(model.with_settings(noise=False))
    except (InputError, ComputationError) as error:
        kind, cycle, summary = "no cycle; end", None, str(error)[:120]
    else:
        kind, summary = "period", f"{cycle.period:.7g} with {cycle.spikes} spike(s)"
    summary = f"{len(model.states)} states, {time.process_time() - began:.1f} s: {summary}"
    say((f"{kind} not compared", summary))
    if model.noise or (not cycle and "irregular" in summary):
        return None
    if cycle:
        difference = compare_period(path, model, cycle, seconds)
    else:
        difference = compare_end(path, model, run, seconds)
    if difference is not None:
        verdict = "agrees" if difference <= AGREEMENT else "DIFFERS"
        say((f"{kind} {verdict}", f"{difference:.1e}; {summary}"))
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("paths", nargs="+", type=Path, help="folders or files")
    parser.add_argument("--seconds", type=float, default=120, help="the limit for one file")
    arguments = parser.parse_args()
    if not shutil.which("xppaut"):
        parser.error("xppaut is not on the path.")
    limit_cycle(builtin("qif"))  # Loads the engine once, for all the processes below.
    context, counts = multiprocessing.get_context("fork"), collections.Counter()
    for argument in arguments.paths:
        for path in sorted(argument.rglob("*.ode")) if argument.is_dir() else [argument]:
            said, outcome = context.SimpleQueue(), ("too slow to read", "")
            worker = context.Process(target=examine, args=(path, arguments.seconds / 4, said.put))
            worker.start()
            worker.join(arguments.seconds)
            crashed = worker.exitcode not in (0, None)
            worker.kill()
            while not said.empty():
                outcome = said.get()
            outcome = ("CRASHED", outcome[0]) if crashed else outcome
            counts[outcome[0]] += 1
            print(path, *outcome, sep="\t", flush=True)
    print(f"\n{counts.total()} files")
    for outcome, count in counts.most_common():
        print(f"{count:5}  {outcome}")


if __name__ == "__main__":
    main()
