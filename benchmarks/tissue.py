"""Cables and sheets against the same schemes in plain NumPy; their memory, scaling and threads.

Each case runs in a process of its seconds, so that its memory is its seconds. It takes a few minutes.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import tissue_references as plain
from neurons import builtin
from neurons.tissue import Stimulus, Tissue, propagate


def compiled(nodes, until, workers):
    if len(nodes) == 1:
        tissue = Tissue(
            builtin("morris-lecar-bistable"), nodes=nodes[0], spacing=0.1, diffusion=0.01
        )
        stimuli = [Stimulus(strength=100, duration=10)]
    else:
        cell, stimuli = builtin("fitzhugh-nagumo", alpha=0.1272), []
        values = {"v": lambda x, y: x < x.max() / 2, "n": lambda x, y: y < y.max() / 2}
        grid = {"spacing": 0.5, "diffusion": 1, "scheme": "splitting", "step": 0.05}
        tissue = Tissue(cell, nodes=tuple(nodes), values=values, **grid)
    return propagate(tissue, stimuli, until=until, samples=101, workers=workers).final["v"]


def in_numpy(nodes, until, workers):
    return plain.cable(nodes[0], until) if len(nodes) == 1 else plain.spiral(nodes, until)


def measure(solver, nodes, until, workers):
    """The least of three times, or the one time of NumPy, after a short run that compiles."""
    solve, times = compiled if solver == "pulselock" else in_numpy, []
    solve(nodes, 1, workers)
    for _ in range(3 if solve is compiled else 1):
        start = time.perf_counter()
        final = solve(nodes, until, workers)
        times.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return min(times), megabytes, final.ravel()[:: max(1, final.size // 100)].tolist()


def apart(solver, nodes, until, workers=1):
    command = [sys.executable, __file__, json.dumps([solver, nodes, until, workers])]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def main():
    for name, nodes, until in (("cable", [119], 3000), ("spiral", [173, 173], 800)):
        (seconds, memory, voltages), (other, _, expected) = (
            apart(x, nodes, until) for x in ("pulselock", "numpy")
        )
        print(
            f"{name}: {seconds:.2f} s and {memory:.0f} MB; NumPy {other:.1f} s, {other / seconds:.0f} times"
            f" as long; the voltages differ by {np.abs(np.subtract(voltages, expected)).max():.0e}"
        )
    for sizes, until in (
        ([[119], [1190], [11_900]], 300),
        ([[55, 55], [173, 173], [547, 547]], 80),
    ):
        times = [apart("pulselock", nodes, until)[0] for nodes in sizes]
        ratios = ", ".join(f"{ratio:.1f}" for ratio in np.divide(times[1:], times[:-1]))
        print(f"ten times the nodes, from {sizes[0]} to {sizes[-1]}: {ratios} times as long")
    print(
        f"two threads on the last: {times[-1] / apart('pulselock', sizes[-1], until, 2)[0]:.1f} times as fast"
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(*json.loads(sys.argv[1]))))
    else:
        main()
