"""Putting the reference on an orbit that pulselock lists, of which only the cells' traces are known."""

import math

import equations
import numpy as np
from equations import CELL_STATES
from rhythms import burst_onsets
from runs import Run, padded
from scipy.special import expit

# The synapses are driven for so many rough periods. The slowest forget within six.
HISTORY = 100


def falls(time, voltage, threshold):
    """The times of the downward crossings in a trace."""
    before = np.flatnonzero((voltage[:-1] > threshold) & (voltage[1:] <= threshold))
    share = (voltage[before] - threshold) / (voltage[before] - voltage[before + 1])
    return time[before] + share * (time[before + 1] - time[before])


def quiet_sample(orbit, period):
    """A sample in the second period, midway between the two spikes that are farthest apart."""
    spikes = np.sort(np.concatenate(orbit.spikes) % period)
    pauses = np.diff(spikes, append=spikes[0] + period)
    middle = (spikes + pauses / 2)[np.argmax(pauses)] % period
    return int(np.searchsorted(orbit.time, period + middle).clip(max=len(orbit.time) - 1))


def crossings_before(moment, period, cell, spikes, ends):
    """Those of one period up to the `moment`, as times before it, and their kinds."""
    spikes, ends = (
        x[(x > moment - period) & (x <= moment)] - moment + period for x in (spikes, ends)
    )
    is_onset = np.isin(spikes, burst_onsets(spikes, period, cell.type.burst_gap))
    times = np.append(spikes, ends) - period
    kinds = np.append(
        np.where(is_onset, equations.ONSET, equations.LATER_SPIKE), [equations.FALL] * len(ends)
    )
    order = np.argsort(times)
    return times[order], kinds[order]


def periodic_gate(synapse, v_pre, spacing):
    """The gate at the end of one period of the presynaptic voltage, if that repeats for ever."""
    opening = expit((v_pre - synapse.midpoint) / synapse.width) / synapse.rise
    opening = (opening[:-1] + opening[1:]) / 2
    rate = opening + 1 / synapse.decay
    gained = opening / rate * -np.expm1(-rate * spacing)
    exponent = np.cumsum(rate * spacing)
    return np.sum(gained * np.exp(exponent - exponent[-1])) / -np.expm1(-exponent[-1])


def run_on_orbit(circuit, period, orbit):
    """A run with the cells' states from the orbit, and synapses that these cells have long driven."""
    sample = quiet_sample(orbit, period)
    states, voltages = [], []
    for cell, traces in zip(circuit.cells, orbit.traces, strict=True):
        states.append([traces[name][sample] for name in cell.type.states])
        voltages.append(traces[next(iter(cell.type.states))])
    run = Run(circuit, states)

    repeats = math.ceil(HISTORY * circuit.time_scale / period)
    for index, cell in enumerate(circuit.cells):
        ends = [] if cell.type.resets else falls(orbit.time, voltages[index], cell.type.threshold)
        times, kinds = crossings_before(
            orbit.time[sample], period, cell, orbit.spikes[index], np.array(ends)
        )
        log = run.log[index, : repeats * len(times)]
        log["time"] = (period * np.arange(1, repeats + 1)[:, None] + times).ravel()
        log["kind"] = np.tile(kinds, repeats)
        run.cells["crossings"][index] = len(log)
        spikes = log["time"][log["kind"] != equations.FALL]
        run.cells["last_spike"][index] = spikes.max(initial=-math.inf)

    # While the synapses take in those crossings, the cells stand still and make none of their own.
    working_cells = run.cells.copy()
    run.cells["model"], run.cells["threshold"] = equations.FROZEN, math.inf
    run.cells["is_above"] = False
    run.advance(repeats * period)
    run.cells = working_cells
    run.place_cells(padded(states))

    last_period = slice(sample - len(orbit.time) // 2, sample + 1)
    for index, synapse in enumerate(circuit.synapses):
        if synapse.shape == "gated":
            v_pre = voltages[synapse.source][last_period]
            place = CELL_STATES * len(circuit.cells) + 2 * index
            run.y[place] = periodic_gate(synapse, v_pre, orbit.time[1])
    return run
