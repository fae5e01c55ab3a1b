"""The speed of the event map, how its cost grows with the network, and one rhythm of 100 cells."""

import subprocess
import sys
import time

import networkx
import numpy as np

from neurons import Gating, Model, Pulse, builtin, event_map, lock, motif

CELL, INHIBITION = builtin("morris-lecar"), Pulse(reversal=-80)
# Wang and Buzsaki (1996).
INTERNEURON = Model(
    """
    v' = i_app - 35*m^3*h*(v - 55) - 9*n^4*(v + 90) - 0.1*(v + 65)
    am = 0.1*(v + 35)/(1 - exp(-(v + 35)/10))
    m = am/(am + 4*exp(-(v + 60)/18))
    h' = 5*(0.07*exp(-(v + 58)/20)*(1 - h) - h/(1 + exp(-(v + 28)/10)))
    n' = 5*(0.01*(v + 34)/(1 - exp(-(v + 34)/10))*(1 - n) - 0.125*exp(-(v + 44)/80)*n)
    i_app = 1; v(0) = -64; h(0) = 0.78; n(0) = 0.09
    """,
    voltage="v",
    threshold=-20,
    input="i_app",
)
GABA = {
    "pulse": Pulse(reversal=-75),
    "gating": Gating("s' = 12*(1 - s)/(1 + exp(-v_pre/2)) - s/10"),
}


def timed(events, until):
    """The least time for a run, and its spikes by cell."""
    phases, times = np.random.default_rng(0).random(len(events.cells)), []
    for _ in range(4):
        start = time.perf_counter()
        spikes = events.spike_times(phases, until=until)
        times.append(time.perf_counter() - start)
    return min(times), sum(map(len, spikes.values()))


def sparse(size):
    graph = networkx.random_regular_graph(6, size, seed=0)
    networkx.set_node_attributes(graph, CELL, "cell")
    for name, value in {"strength": 0.02, "pulse": INHIBITION, "delay": 5.0}.items():
        networkx.set_edge_attributes(graph, value, name)
    return graph


def one_rhythm(size=100):
    graded = [INTERNEURON.with_values(i_app=1 - x) for x in np.linspace(0, 2e-4, size)]
    all_to_all = motif("all-to-all", INTERNEURON, size=size, strength=0.1 / size, **GABA)
    ring = motif("ring", INTERNEURON, size=size, strength=0.05, **GABA)
    cases = {
        "all to all": (all_to_all, ["synchrony", "clusters:2", "splay"]),
        "ring": (ring, ["synchrony", "wave", "wave:10"]),
        "chain": (motif("chain", graded, strength=0.03, electrical=True), ["wave"]),
    }
    for shape, (circuit, rhythms) in cases.items():
        for rhythm in rhythms:
            start, processor = time.perf_counter(), time.process_time()
            states = lock(circuit, rhythm=rhythm)
            seconds, work = time.perf_counter() - start, time.process_time() - processor
            print(
                f"{size} cells, {shape}, {rhythm}: {len(states)} found in {seconds:.1f} s "
                f"({work:.1f} s of processor)"
            )


def main():
    seconds, spikes = timed(
        event_map(motif("all-to-all", CELL, strength=0.1, pulse=INHIBITION)), until=1e8
    )
    # Each spike arrives at two cells.
    print(f"three cells: {3 * spikes / seconds / 1e6:.1f} million events a second")
    for size in (100, 1000):
        start = time.perf_counter()
        events = event_map(sparse(size))
        built = time.perf_counter() - start
        print(f"{size} cells: built in {built:.2f} s, run in {timed(events, 1e5)[0]:.3f} s")
    start = time.perf_counter()
    command = [sys.executable, "-m", "pulselock", "lock", "morris-lecar-triple"]
    subprocess.run(command, check=True, capture_output=True)
    print(f"pulselock lock morris-lecar-triple: {time.perf_counter() - start:.1f} s")
    one_rhythm()


if __name__ == "__main__":
    main()
