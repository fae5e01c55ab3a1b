"""Many Wang-Buzsaki pairs in Brian2's compiled mode, for regime_diagram.py.

It runs in a Python that has Brian2, and needs nothing of pulselock. It reads a job as one line of
JSON and compiles it, prints "ready", and waits for another line. It then runs the job and prints
the seconds that took and the spike times, by pair and cell.
"""

import json
import sys
import tempfile

import brian2
import numpy as np

# Both cells of a pair are one "neuron". Brian2 holds the currents of Synapses objects fixed within a
# step, which would leave the method of first order. The gate s is that of the synapse onto the cell.
SLOPE = """
opening{at} = 0.1*(v{at} + 35)/(1 - exp(-(v{at} + 35)/10)) : 1
m{at} = opening{at}/(opening{at} + 4*exp(-(v{at} + 60)/18)) : 1
slope{at} = current{own} + 35*m{at}**3*h{at}*(55 - v{at}) + 9*n{at}**4*(-90 - v{at})
            + 0.1*(-65 - v{at}) + strength*s{at}*(reversal - v{at}) : 1
"""
CELL = """
dv{own}/dt = slope{own}/ms : 1
dh{own}/dt = 5*(0.07*exp(-(v{own} + 58)/20)*(1 - h{own})
                - h{own}/(1 + exp(-(v{own} + 28)/10)))/ms : 1
dn{own}/dt = 5*(0.01*(v{own} + 34)/(1 - exp(-(v{own} + 34)/10))*(1 - n{own})
                - 0.125*exp(-(v{own} + 44)/80)*n{own})/ms : 1
ds{own}/dt = ((1 - s{own})/rise/(1 + exp(-(v{other} - midpoint)/width)) - s{own}/decay)/ms : 1
current{own} : 1 (constant)
"""
CELLS = ("_a", "_b")
# Each step keeps these as they were before it. The slope there is computed only for a spike.
KEPT = [state + cell for cell in CELLS for state in "vhns"]
RECORDED = ("v{}_before", "slope{}_before", "v{}", "slope{}")
# Enough to place a spike within 1e-6 of a step.
BISECTIONS = 20
# With these flags in place of Brian2's own, GCC takes the exponentials of several pairs at once.
VECTORISING = [
    "-w",
    "-O3",
    "-ffast-math",
    "-march=native",
    "--param=vect-max-version-for-alias-checks=1000",
]


def equations():
    parts = ["strength : 1 (constant)", *(f"{state}_before : 1" for state in KEPT)]
    for own, other in (CELLS, CELLS[::-1]):
        parts += [SLOPE.format(own=own, at=at) for at in (own, f"{own}_before")]
        parts.append(CELL.format(own=own, other=other))
    return "\n".join(parts)


def spike_times(monitor, cell, step, threshold, count):
    """For each pair, from the cubic with the voltages and slopes at both ends of the step."""
    before, slope_before, after, slope = (getattr(monitor, x.format(cell))[:] for x in RECORDED)
    square = 3 * (after - before) - step * (2 * slope_before + slope)
    cube = 2 * (before - after) + step * (slope_before + slope)
    share = np.full(len(before), 0.5)
    for change in 0.5 ** np.arange(2, BISECTIONS + 2):
        voltage = before + share * (step * slope_before + share * (square + share * cube))
        share += np.where(voltage < threshold, change, -change)
    times, pairs = monitor.t[:] / brian2.ms + share * step, monitor.i[:]
    order = np.argsort(pairs, kind="stable")
    trains = np.split(times[order], np.cumsum(np.bincount(pairs, minlength=count))[:-1])
    return [train.tolist() for train in trains]


def main():
    job = json.loads(sys.stdin.readline())
    count, constants = len(job["values"]["strength"]), job["constants"]
    brian2.set_device("cpp_standalone", build_on_run=False)
    brian2.defaultclock.dt = job["step"] * brian2.ms
    if job["vectorise"]:
        brian2.prefs.codegen.cpp.extra_compile_args_gcc = VECTORISING
    pairs = brian2.NeuronGroup(
        count,
        equations(),
        method="rk4",
        events={f"spike{c}": f"v{c}_before <= threshold and v{c} > threshold" for c in CELLS},
        namespace=constants,
    )
    for name, values in job["values"].items():
        setattr(pairs, name, values)
    pairs.run_regularly("; ".join(f"{state}_before = {state}" for state in KEPT), when="start")
    monitors = {
        cell: brian2.EventMonitor(pairs, f"spike{cell}", [x.format(cell) for x in RECORDED])
        for cell in CELLS
    }
    brian2.Network(pairs, *monitors.values()).run(job["duration"] * brian2.ms, namespace=constants)

    with tempfile.TemporaryDirectory() as folder:
        brian2.device.build(directory=folder, run=False, with_output=False)
        print("ready", flush=True)
        sys.stdin.readline()
        brian2.device.run(with_output=False)
        trains = [
            spike_times(monitor, cell, job["step"], constants["threshold"], count)
            for cell, monitor in monitors.items()
        ]
        seconds = brian2.device.timers["run_binary"]
    print(json.dumps({"seconds": seconds, "spikes": list(zip(*trains, strict=True))}))


if __name__ == "__main__":
    main()
