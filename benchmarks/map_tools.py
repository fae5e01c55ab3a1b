"""The time and memory of a large picture of basins and of a large locking region.

Each case runs in a process of its own, once to fill the cache of compiled code and once timed.
"""

import math
import resource
import subprocess
import sys
import time

import numpy as np

import maps
import neurons
import pulselock


def basins(size):
    start = math.atan(-8)
    cell = maps.ResponseFormula(
        "(atan(tan(period*phase + start) + strength) - start)/period - phase",
        period=math.atan(7) - start,
        parameters={"start": start},
    )
    synapse = maps.Coupling(-5.35, plasticity=maps.Depression(factor=0.5, tau_recovery=5))
    result = maps.basins(maps.PairMap(cell, cell, ab=-4, ba=synapse), size=size)
    return f"{len(result.attractors)} attractors"


def region(circuit, size):
    currents = np.linspace(41.2, 44.9, size)
    pair = neurons.pair_map(pulselock.read_circuit(circuit))
    result = maps.locking_region(pair, {"A.i_app": currents, "B.i_app": currents})
    return f"{np.sum(result.stable > 0)} points lock"


CASES = {
    "basins of the depressing QIF pair": (basins, 1000),
    "region, static synapses": (lambda size: region("morris-lecar-static", size), 100),
    "region, Gaussian profiles": (lambda size: region("morris-lecar-gaussian", size), 100),
}

if __name__ == "__main__":
    for name in sys.argv[1:]:
        work, size = CASES[name]
        work(7)
        began = time.perf_counter()
        outcome = work(size)
        seconds = time.perf_counter() - began
        # Linux counts in kB, and macOS in bytes.
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            1e6 if sys.platform == "darwin" else 1e3
        )
        print(f"{name:36}{size} by {size:<6}{seconds:5.1f} s {peak:5.0f} MB   {outcome}")
    for name in () if sys.argv[1:] else CASES:
        subprocess.run([sys.executable, __file__, name], check=True)
