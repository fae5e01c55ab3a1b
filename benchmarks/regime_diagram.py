"""A regime diagram of two Wang-Buzsaki cells, by `pulselock sweep` and by Brian2's compiled mode.

    python -m venv brian && brian/bin/pip install brian2 "numpy<2.3"
    python benchmarks/regime_diagram.py --brian brian/bin/python [--sample N] [--full]

The grid is over the strength of the gated inhibition and the second cell's current. Brian2 runs 8
starts at each point, on all cores. It gets the cheapest step and length of run that give the lags
to 1e-4 at most locked points of a random sample, where the reference of benchmarks/circuits says
what is true. Its time leaves out that choice, compiling, and finding the rhythms in its spikes.
It is timed with its own compiler flags, and with flags that make GCC vectorise its loop.
The sweep's time is that of the whole command.
"""

import argparse
import itertools
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import platformdirs

sys.path.insert(0, str(Path(__file__).parent / "circuits"))

from description import Cell, Circuit, Synapse, write_circuit
from equations import CELL_STATES
from reference import NEARLY_REPEATING, cached_reference, random_start
from rhythms import AGREEMENT, Rhythm, repetition

STRENGTHS, CURRENTS, FIRST_CURRENT = (0.01, 0.2), (1.0, 1.1), 1.0
# That of Wang and Buzsaki (1996): it opens at the rate of 12 and closes at that of 0.1 a millisecond.
GATE = {"reversal": -75.0, "rise": 1 / 12, "decay": 10.0, "midpoint": 0.0, "width": 2.0}
STARTS = 8
# What Brian2 may choose from, in ms.
STEPS = (0.1, 0.08, 0.0625, 0.05, 0.04, 0.03125, 0.025, 0.02, 0.0125)
DURATIONS = (200, 300, 400, 600, 800, 1200, 1600, 2400, 3200)


def pair(strength, current):
    cells = [Cell("wang-buzsaki", {"i_app": value}) for value in (FIRST_CURRENT, current)]
    synapse = Synapse(0, 1, "gated", strength, **GATE)
    return Circuit("pair", cells, [synapse, replace(synapse, source=1, target=0)])


def run_sweep(size):
    """The seconds that it takes, and the stable rhythms at each point."""
    with tempfile.TemporaryDirectory() as folder:
        path = write_circuit(pair(STRENGTHS[0], FIRST_CURRENT), Path(folder))
        command = [sys.executable, "-m", "pulselock", "sweep", path, "--json"]
        for name, (low, high) in {"*.strength": STRENGTHS, "B.i_app": CURRENTS}.items():
            command += ["--vary", f"{name}={low}:{high}:{size}"]
        began = time.perf_counter()
        output = subprocess.check_output(command)
        seconds = time.perf_counter() - began
    records = [
        [state["full"] for state in point["states"]] for point in json.loads(output)["points"]
    ]
    return seconds, [[Rhythm.from_json(x) for x in point if x and x["stable"]] for point in records]


def brian_values(circuit):
    """Those of each start. The reference's even starts have the cells on their cycles."""
    for number in range(0, 2 * STARTS, 2):
        states = random_start(circuit, number).y
        values = {"strength": circuit.synapses[0].strength}
        for index, (cell, suffix) in enumerate(zip(circuit.cells, ("_a", "_b"), strict=True)):
            values[f"current{suffix}"] = cell.values["i_app"]
            for place, name in enumerate(cell.type.states, CELL_STATES * index):
                values[name + suffix] = states[place]
        yield values


def run_brian(python, circuits, step, duration, *, vectorise=False):
    """The seconds that it takes, and the two spike trains by circuit and start.

    A process for each core shares the work with less overhead than Brian2's threads.
    """
    rows = [values for circuit in circuits for values in brian_values(circuit)]
    constants = GATE | {"threshold": circuits[0].cells[0].type.threshold}
    settings = {"step": step, "duration": duration, "vectorise": vectorise}
    command, processes = [python, Path(__file__).parent / "brian_pairs.py"], []
    for share in np.array_split(rows, min(os.cpu_count(), len(rows))):
        values = {name: [row[name] for row in share] for name in share[0]}
        job = {"values": values, "constants": constants, **settings}
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        print(json.dumps(job), file=process.stdin, flush=True)
        processes.append(process)
    if any(process.stdout.readline().strip() != "ready" for process in processes):
        sys.exit(f"Brian2 did not compile the pairs. Check that {python} has it.")
    for process in processes:
        print("go", file=process.stdin, flush=True)
    results = [json.loads(process.communicate()[0]) for process in processes]
    runs = [list(map(np.array, trains)) for result in results for trains in result["spikes"]]
    by_circuit = [runs[first : first + STARTS] for first in range(0, len(runs), STARTS)]
    return max(result["seconds"] for result in results), by_circuit


def lag_error(circuit, rhythm, others):
    """To the nearest of the others."""
    pairs = itertools.product(others if rhythm else [], circuit.symmetries())
    return min((rhythm.lag_distance(other, order) for other, order in pairs), default=math.inf)


def brian_error(circuit, runs, duration, rhythms):
    """The median over the starts, each judged by its last period before `duration`."""
    errors = []
    for trains in runs:
        recent = [train[(train > duration / 2) & (train < duration)] for train in trains]
        end, _ = repetition(circuit, recent, NEARLY_REPEATING, periods=2)
        errors.append(lag_error(circuit, end, rhythms))
    return sorted(errors)[(len(errors) - 1) // 2]


def cheapest_setting(python, circuits, truths, share):
    """The step and duration with the fewest steps that are accurate at over this share of points."""
    print("The share of those at which Brian2's lags are right, by step and length of run (ms):")
    print(f"{'':8}" + "".join(f"{duration:6}" for duration in DURATIONS))
    best, fewest_steps = None, math.inf
    for step in STEPS:
        durations = [duration for duration in DURATIONS if duration / step < fewest_steps]
        if not durations:
            break
        _, spikes = run_brian(python, circuits, step, durations[-1])
        cases = list(zip(circuits, spikes, truths, strict=True))
        shares = {
            duration: np.mean(
                [brian_error(c, runs, duration, x) <= AGREEMENT for c, runs, x in cases]
            )
            for duration in durations
        }
        print(f"{step:<8}" + "".join(f"{value:6.0%}" for value in shares.values()), flush=True)
        if enough := [duration for duration in durations if shares[duration] > share]:
            best, fewest_steps = (step, enough[0]), enough[0] / step
    return best or sys.exit("No setting of Brian2 is accurate enough.")


def summary(errors):
    agreeing = sum(error <= AGREEMENT for error in errors)
    return (
        f"{agreeing} of {len(errors)} agree to {AGREEMENT:g}, the median to {np.median(errors):.0e}"
    )


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, cache = parser.add_argument, platformdirs.user_cache_path("pulselock-benchmarks")
    add("--brian", default=sys.executable, metavar="PYTHON", help="a Python that has Brian2")
    add("--size", type=int, default=50, help="points on each side of the grid")
    add("--sample", type=int, default=40, help="random points at which lags are compared")
    add("--timed", type=int, default=400, help="random points, those among them, to time Brian2")
    add("--share", type=float, default=0.5, help="Brian2 must be right at over this share")
    add("--full", action="store_true", help="time Brian2 on the whole grid, and do not scale")
    add("--no-sweep", action="store_true", help="run only Brian2")
    add("--references", type=Path, default=cache / "references", help="where to cache those")
    return parser.parse_args()


def main():
    options = parse_options()
    axes = (np.linspace(*span, options.size).tolist() for span in (STRENGTHS, CURRENTS))
    grid = [pair(*values) for values in itertools.product(*axes)]
    shuffled = np.random.default_rng(0).permutation(len(grid)).tolist()
    sample = shuffled[: options.sample]
    truths = {index: cached_reference(grid[index], options.references).rhythms for index in sample}
    locked = [index for index in sample if any(all(rhythm.spikes) for rhythm in truths[index])]
    print(f"The two cells lock at {len(locked)} of {len(sample)} random points of the grid.")
    if not locked:
        sys.exit("Take a larger sample.")

    step, duration = cheapest_setting(
        options.brian, [grid[i] for i in locked], [truths[i] for i in locked], options.share
    )
    timed = shuffled if options.full else shuffled[: max(options.timed, options.sample)]
    print(f"Brian2 uses RK4 with a step of {step} ms, for {duration} ms from {STARTS} starts.")
    circuits, brian_seconds = [grid[index] for index in timed], {}
    for name, vectorise in (("Brian2, vectorised", True), ("Brian2", False)):
        seconds, spikes = run_brian(options.brian, circuits, step, duration, vectorise=vectorise)
        brian_seconds[name] = seconds * len(grid) / len(timed)
        scaling = "" if options.full else f", scaled from {len(timed)} random ones"
        print(f"{name}: {brian_seconds[name]:.1f} s for {len(grid)} points{scaling}.")
    if options.no_sweep:
        return

    sweep_seconds, listed = run_sweep(options.size)
    print(f"pulselock sweep: {sweep_seconds:.1f} s on {os.cpu_count()} cores.")
    for name, seconds in brian_seconds.items():
        print(f"That is {seconds / sweep_seconds:.1f} times as fast as {name}.")
    runs = dict(zip(timed, spikes, strict=True))
    errors = [brian_error(grid[index], runs[index], duration, listed[index]) for index in locked]
    print(f"The sweep's lags and Brian2's at the locked points: {summary(errors)}.")
    errors = [lag_error(grid[i], rhythm, listed[i]) for i in sample for rhythm in truths[i]]
    print(f"The sweep's lags and those of the reference's rhythms: {summary(errors)}.")


if __name__ == "__main__":
    main()
