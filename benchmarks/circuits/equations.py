"""The reference's equations, written apart from the .ode files, and an integrator for transients.

All compiled code is in this file, since numba renews a cached function only when its own file changes.
The state is one vector, with `CELL_STATES` places for each cell and then two for each synapse.
What changes only at events is kept in the records of the cells and synapses.
"""

from math import cosh, exp, expm1, inf, tanh

import numba
import numpy as np
from scipy.integrate import RK45

compiled = numba.njit(cache=True, error_model="numpy")

WANG_BUZSAKI, HODGKIN_HUXLEY, MORRIS_LECAR, TRAUB_MILES, IZHIKEVICH = range(5)
ADEX, HINDMARSH_ROSE, BUTERA, REBOUND, PACEMAKER, FROZEN = range(5, 11)
KICK, SQUARE, EXPONENTIAL, DOUBLE_EXPONENTIAL, ABOVE_THRESHOLD = range(5)
KINETIC, GATED, INSTANT, ELECTRICAL = range(5, 9)
STATIC, DEPRESSION, TSODYKS_MARKRAM = range(3)
# Kinds of crossing: the first spike of a burst, a later one, and the end of either.
ONSET, LATER_SPIKE, FALL = range(3)

CELL_STATES = 4


def record_type(integers, flags, numbers):
    fields = ((integers, np.int64), (flags, np.bool_), (numbers, np.float64))
    return np.dtype([(name, kind) for names, kind in fields for name in names.split()], align=True)


CELL = record_type(
    integers="model crossings",
    flags="resets is_above",
    numbers="""threshold burst_gap last_spike input
        i_app g_ca v3 v4 phi g_m a b d v_reset v_peak c_m g_l e_l v_t tau_w r g_pir period""",
)
SYNAPSE = record_type(
    integers="source target shape rule delivered",
    flags="is_conductance is_on",
    numbers="""strength reversal duration rise decay peak midpoint width delay
        factor utilisation tau_recovery tau_facilitation resource use release last_onset end""",
)
CROSSING = record_type(integers="kind", flags="", numbers="time")


@compiled
def sigmoid(x):
    return 1 / (1 + exp(-x))


@compiled
def ramp(x):
    """x/(1 - exp(-x)), with its limit at zero."""
    return 1.0 if x == 0 else -x / expm1(-x)


@compiled
def gate_rate(x, opening, closing):
    return opening - (opening + closing) * x


@compiled
def wang_buzsaki(current, v, h, n):
    opening = ramp((v + 35) / 10)
    m = opening / (opening + 4 * exp(-(v + 60) / 18))
    dv = current + 35 * m**3 * h * (55 - v) + 9 * n**4 * (-90 - v) + 0.1 * (-65 - v)
    dh = 5 * gate_rate(h, 0.07 * exp(-(v + 58) / 20), sigmoid((v + 28) / 10))
    dn = 5 * gate_rate(n, 0.1 * ramp((v + 34) / 10), 0.125 * exp(-(v + 44) / 80))
    return dv, dh, dn, 0.0


@compiled
def hodgkin_huxley(current, v, m, h, n):
    dv = current + 120 * m**3 * h * (50 - v) + 36 * n**4 * (-77 - v) + 0.3 * (-54.4 - v)
    dm = gate_rate(m, ramp((v + 40) / 10), 4 * exp(-(v + 65) / 18))
    dh = gate_rate(h, 0.07 * exp(-(v + 65) / 20), sigmoid((v + 35) / 10))
    dn = gate_rate(n, 0.1 * ramp((v + 55) / 10), 0.125 * exp(-(v + 65) / 80))
    return dv, dm, dh, dn


@compiled
def morris_lecar(cell, current, v, w):
    calcium = cell.g_ca * sigmoid((v + 1.2) / 9) * (120 - v)
    x = (v - cell.v3) / cell.v4
    dv = (current + calcium + 8 * w * (-84 - v) + 2 * (-60 - v)) / 20
    return dv, cell.phi * ((1 + tanh(x)) / 2 - w) * cosh(x / 2), 0.0, 0.0


@compiled
def traub_miles(cell, current, v, h, n, w):
    opening = 1.28 * ramp((v + 54) / 4)
    m = opening / (opening + 1.4 * ramp(-(v + 27) / 5))
    potassium = (80 * n**4 + cell.g_m * w) * (-100 - v)
    dv = current + 100 * m**3 * h * (50 - v) + potassium + 0.1 * (-67 - v)
    dh = gate_rate(h, 0.128 * exp(-(v + 50) / 18), 4 * sigmoid((v + 27) / 5))
    dn = gate_rate(n, 0.16 * ramp((v + 52) / 5), 0.5 * exp(-(v + 57) / 40))
    x = exp((v + 35) / 20)
    return dv, dh, dn, (x**2 / (1 + x**2) - w) * (3.3 * x + 1 / x) / 400


@compiled
def izhikevich(cell, current, v, u):
    return current + (0.04 * v + 5) * v + 140 - u, cell.a * (cell.b * v - u), 0.0, 0.0


@compiled
def adex(cell, current, v, w):
    # Only a trial step goes far past the reset, and it must not overflow there.
    v = min(v, cell.v_peak + 10)
    dv = (current + cell.g_l * (cell.e_l - v + 2 * exp((v - cell.v_t) / 2)) - w) / cell.c_m
    return dv, (cell.a * (v - cell.e_l) - w) / cell.tau_w, 0.0, 0.0


@compiled
def hindmarsh_rose(cell, current, x, y, z):
    return current + y + (3 - x) * x**2 - z, 1 - 5 * x**2 - y, cell.r * (4 * x + 6.4 - z), 0.0


@compiled
def butera(cell, current, v, n, h):
    sodium = 28 * sigmoid((v + 34) / 5) ** 3 * (1 - n) + 2.8 * sigmoid((v + 40) / 6) * h
    dv = (current + sodium * (50 - v) + 11.2 * n**4 * (-85 - v) + 2.8 * (cell.e_l - v)) / 21
    dn = (sigmoid((v + 29) / 4) - n) * cosh((v + 29) / 8) / 10
    dh = (sigmoid(-(v + 48) / 6) - h) * cosh((v + 48) / 12) / 10_000
    return dv, dn, dh, 0.0


@compiled
def rebound(cell, current, v, h):
    dv = current + cell.g_pir * sigmoid((v + 65) / 7.8) ** 3 * h * (120 - v) + 0.1 * (-60 - v)
    return dv, 3 * (1 - h / sigmoid(-(v + 81) / 11)) * exp(-(v + 162.3) / 17.8), 0.0, 0.0


@compiled
def cell_rates(cell, v, second, third, fourth):
    current = cell.i_app + cell.input
    if cell.model == WANG_BUZSAKI:
        return wang_buzsaki(current, v, second, third)
    if cell.model == HODGKIN_HUXLEY:
        return hodgkin_huxley(current, v, second, third, fourth)
    if cell.model == MORRIS_LECAR:
        return morris_lecar(cell, current, v, second)
    if cell.model == TRAUB_MILES:
        return traub_miles(cell, current, v, second, third, fourth)
    if cell.model == IZHIKEVICH:
        return izhikevich(cell, current, v, second)
    if cell.model == ADEX:
        return adex(cell, current, v, second)
    if cell.model == HINDMARSH_ROSE:
        return hindmarsh_rose(cell, current, v, second, third)
    if cell.model == BUTERA:
        return butera(cell, current, v, second, third)
    if cell.model == REBOUND:
        return rebound(cell, current, v, second)
    if cell.model == PACEMAKER:
        return 1 / cell.period, 0.0, 0.0, 0.0
    return 0.0, 0.0, 0.0, 0.0


@compiled
def synapse_rates(synapse, v_pre, s, transmitter):
    """The share of the strength that acts, and the rates of the two states."""
    if synapse.shape in (SQUARE, ABOVE_THRESHOLD):
        return synapse.release if synapse.is_on else 0.0, 0.0, 0.0
    if synapse.shape == EXPONENTIAL:
        return s, -s / synapse.decay, 0.0
    if synapse.shape == DOUBLE_EXPONENTIAL:
        return s / synapse.peak, transmitter - s / synapse.decay, -transmitter / synapse.rise
    if synapse.shape == KINETIC:
        ds = (1 - s) / synapse.rise if synapse.is_on else -s / synapse.decay
        return synapse.release * s, ds, 0.0
    if synapse.shape in (GATED, INSTANT):
        activation = sigmoid((v_pre - synapse.midpoint) / synapse.width)
        if synapse.shape == INSTANT:
            return activation, 0.0, 0.0
        return s, gate_rate(s, activation / synapse.rise, 1 / synapse.decay), 0.0
    return 0.0, 0.0, 0.0


@compiled
def circuit_rates(cells, synapses, y, rates):
    for index in range(len(cells)):
        cells[index].input = 0.0
    for index in range(len(synapses)):
        synapse, at = synapses[index], CELL_STATES * len(cells) + 2 * index
        v_pre, v_post = y[CELL_STATES * synapse.source], y[CELL_STATES * synapse.target]
        effect, rates[at], rates[at + 1] = synapse_rates(synapse, v_pre, y[at], y[at + 1])
        if synapse.shape == ELECTRICAL:
            effect = v_pre - v_post
        elif synapse.is_conductance:
            effect *= synapse.reversal - v_post
        cells[synapse.target].input += synapse.strength * effect
    for index in range(len(cells)):
        at = CELL_STATES * index
        rates[at], rates[at + 1], rates[at + 2], rates[at + 3] = cell_rates(
            cells[index], y[at], y[at + 1], y[at + 2], y[at + 3]
        )


@compiled
def release(synapse, time):
    """The factor on the strength at an onset. `resource` and `use` are kept from just after one."""
    if synapse.rule == STATIC:
        return 1.0
    interval, synapse.last_onset = time - synapse.last_onset, time
    resource = 1 + (synapse.resource - 1) * exp(-interval / synapse.tau_recovery)
    if synapse.rule == DEPRESSION:
        synapse.resource = synapse.factor * resource
        return resource
    baseline = synapse.utilisation
    use = baseline + (synapse.use - baseline) * exp(-interval / synapse.tau_facilitation)
    synapse.resource, synapse.use = resource * (1 - use), use + baseline * (1 - use)
    return resource * use


@compiled
def deliver(synapse, kind, time, y, at):
    """A crossing of the source arrives at the synapse, whose states are at `at` in `y`."""
    if synapse.shape in (ABOVE_THRESHOLD, KINETIC):
        synapse.is_on = kind != FALL
    if kind != ONSET:
        return
    synapse.release = release(synapse, time)
    if synapse.shape == KICK:
        y[CELL_STATES * synapse.target] += synapse.strength * synapse.release
    elif synapse.shape == SQUARE:
        synapse.is_on, synapse.end = True, time + synapse.duration
    elif synapse.shape == EXPONENTIAL:
        y[at] += synapse.release
    elif synapse.shape == DOUBLE_EXPONENTIAL:
        y[at + 1] += synapse.release


@compiled
def has_crossed(cell, v):
    return v < cell.threshold if cell.is_above else v > cell.threshold


@compiled
def cross(cells, log, index, time, y):
    """Log a crossing of the cell with this index, and reset the cell if it does that."""
    cell, at = cells[index], CELL_STATES * index
    if cell.is_above:
        kind, cell.is_above = FALL, False
    else:
        if cell.resets:
            y[at] = cell.v_reset
            y[at + 1] += cell.d
        else:
            cell.is_above = True
            # A kick that lifts the falling side of a spike over the threshold is no new spike.
            was_kicked = y[at] > cell.threshold
            if was_kicked and cell_rates(cell, y[at], y[at + 1], y[at + 2], y[at + 3])[0] < 0:
                return
        kind = ONSET if time - cell.last_spike > cell.burst_gap else LATER_SPIKE
        cell.last_spike = time
    if cell.crossings == log.shape[1]:
        raise OverflowError("the log of crossings is full")
    log[index, cell.crossings].time, log[index, cell.crossings].kind = time, kind
    cell.crossings += 1


@compiled
def next_arrival(cells, synapse, log):
    if synapse.delivered == cells[synapse.source].crossings:
        return inf
    return log[synapse.source, synapse.delivered].time + synapse.delay


@compiled
def next_scheduled(cells, synapses, log):
    """When a delayed crossing next arrives, or a square pulse ends."""
    time = inf
    for synapse in synapses:
        time = min(time, synapse.end, next_arrival(cells, synapse, log))
    return time


@compiled
def apply_events(cells, synapses, log, time, y, crossing_cell):
    """All that happens at this instant. `crossing_cell` has reached its threshold, unless it is -1."""
    if crossing_cell >= 0:
        y[CELL_STATES * crossing_cell] = cells[crossing_cell].threshold
        cross(cells, log, crossing_cell, time, y)
    while True:
        for index in range(len(cells)):
            if has_crossed(cells[index], y[CELL_STATES * index]):
                cross(cells, log, index, time, y)
        if next_scheduled(cells, synapses, log) > time:
            return
        for index in range(len(synapses)):
            synapse = synapses[index]
            if synapse.end <= time:
                synapse.is_on, synapse.end = False, inf
            if next_arrival(cells, synapse, log) <= time:
                kind = log[synapse.source, synapse.delivered].kind
                synapse.delivered += 1
                deliver(synapse, kind, time, y, CELL_STATES * len(cells) + 2 * index)


# The pair of Dormand and Prince (1980). The last row gives the end of the step.
STAGE_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
ERROR_WEIGHTS = np.array(RK45.E)
# Bisection alone reaches rounding error in fewer iterations than this.
MAX_ITERATIONS = 60


@compiled
def take_step(cells, synapses, y, step, stages, end):
    """Fill `end`, and the later `stages` from the first. The last has the rates at the end."""
    for stage in range(1, len(STAGE_WEIGHTS)):
        for at in range(len(y)):
            slope = 0.0
            for earlier in range(stage):
                slope += STAGE_WEIGHTS[stage, earlier] * stages[earlier, at]
            end[at] = y[at] + step * slope
        circuit_rates(cells, synapses, end, stages[stage])


@compiled
def step_error(step, stages, allowed):
    """The largest error as a multiple of what is `allowed`, or infinity after an overflow."""
    largest = 0.0
    for at in range(len(allowed)):
        slope = 0.0
        for stage in range(len(ERROR_WEIGHTS)):
            slope += ERROR_WEIGHTS[stage] * stages[stage, at]
        if not np.isfinite(slope):
            return inf
        largest = max(largest, abs(step * slope) / allowed[at])
    return largest


@compiled
def step_to_threshold(cells, synapses, y, step, stages, end, index, allowed):
    """Shorten a step in which this cell has crossed, by Newton's method within a bracket."""
    cell, at = cells[index], CELL_STATES * index
    short, long = 0.0, step
    for _ in range(MAX_ITERATIONS):
        excess = end[at] - cell.threshold
        if abs(excess) < allowed[at] / 100:
            break
        short, long = (short, step) if has_crossed(cell, end[at]) else (step, long)
        step -= excess / stages[-1, at]
        if not short < step < long:
            step = (short + long) / 2
        take_step(cells, synapses, y, step, stages, end)
    return step


@compiled
def integrate(cells, synapses, log, y, time, until, allowed):
    """Advance `y` from `time` `until` a later one, with the error `allowed` to each state in a step."""
    stages, end = np.empty((len(ERROR_WEIGHTS), len(y))), np.empty(len(y))
    proposed, crossing_cell = (until - time) * 1e-6, -1
    while True:
        apply_events(cells, synapses, log, time, y, crossing_cell)
        if time >= until:
            return
        stop, crossing_cell = min(until, next_scheduled(cells, synapses, log)), -1
        circuit_rates(cells, synapses, y, stages[0])
        while time < stop and crossing_cell < 0:
            step = min(proposed, stop - time)
            take_step(cells, synapses, y, step, stages, end)
            error = step_error(step, stages, allowed)
            if error > 1 or step == proposed:
                proposed = step * min(5.0, max(0.2, 0.85 * error**-0.2))
            if proposed == 0:
                raise OverflowError("the run has blown up")
            if error > 1:
                continue
            for index in range(len(cells)):
                if has_crossed(cells[index], end[CELL_STATES * index]):
                    step = step_to_threshold(cells, synapses, y, step, stages, end, index, allowed)
                    crossing_cell = index
            time = stop if step == stop - time else time + step
            for at in range(len(y)):
                y[at], stages[0, at] = end[at], stages[-1, at]
