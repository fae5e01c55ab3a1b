"""Cells and synapses of Akcay (2014), and slow, plain solvers to hold our own against.

No expected value in the tests is pulselock's own output. Each is a closed form, a published number,
the answer of a solver in this file, or a *reference value*. Reference values were computed from a
source's equations by separate programs, before this library was written, and have more digits than
the source prints. Each test file names its source. The sources are cited in full in
docs/gallery.md.
"""

import functools
import math

import numpy as np
from scipy.integrate import solve_ivp

from maps import (
    BurstPlasticity,
    Coupling,
    Depression,
    FormulaMap,
    PairMap,
    Profile,
    ResponseFormula,
)
from neurons import CellResponse, Circuit, Model, Pulse, Synapse, builtin, limit_cycle

INHIBITION = Pulse(reversal=-80)
DEPRESSION = Depression(factor=0.5, tau_recovery=5)
BURST_RULE = BurstPlasticity(
    utilisation=0.1, tau_depletion=2, tau_facilitation=2, tau_recovery=190, tau_relaxation=190
)


def line_map(rule, interval=(0, 1), circles=(), **parameters):
    return FormulaMap({"x": rule}, parameters=parameters, within={"x": interval}, circles=circles)


LOGISTIC = line_map("r*x*(1 - x)", r=4)
# The roots of r^2 x^2 - r (r + 1) x + r + 1 at r = 3.2.
LOGISTIC_TWO_CYCLE = (4.2 + np.array([-1, 1]) * math.sqrt(0.2 * 4.2)) / 6.4
HENON = FormulaMap(
    {"x": "1 - a*x^2 + y", "y": "b*x"},
    parameters={"a": 1.4, "b": 0.3},
    within={"x": (-2, 2), "y": (-1, 1)},
)


def gaussian(preferred):
    return Profile(
        "0.075 + 0.075*exp(-(period - preferred)^2/(2*15^2))", parameters={"preferred": preferred}
    )


def qif_formula(threshold=7, reset=-8):
    start = math.atan(reset)
    return ResponseFormula(
        "(atan(tan(period*phase + start) + strength) - start)/period - phase",
        period=math.atan(threshold) - start,
        parameters={"start": start},
    )


def depressing(strength, a=None):
    cell = qif_formula()
    return PairMap(a or cell, cell, ab=-4, ba=Coupling(-strength, plasticity=DEPRESSION))


@functools.cache
def morris_lecar_cycle(i_app=42.2, phi_w=0.067):
    return limit_cycle(builtin("morris-lecar", i_app=i_app, phi_w=phi_w))


def morris_lecar_response(i_app=42.2, phi_w=0.067, *, source=None):
    """The response to one burst of a cell with the current `source`, by default its own."""
    duration = morris_lecar_cycle(source or i_app, phi_w).burst
    return CellResponse(morris_lecar_cycle(i_app, phi_w), Pulse(duration=duration, reversal=-80))


def pair(a, b, ab, ba, *, pulse=INHIBITION, ab_rule=None, ba_rule=None):
    return Circuit(
        {"A": a, "B": b},
        [
            Synapse("A", "B", strength=ab, pulse=pulse, plasticity=ab_rule),
            Synapse("B", "A", strength=ba, pulse=pulse, plasticity=ba_rule),
        ],
    )


def morris_lecar_rates(v, w, current):
    m, opening = (1 + np.tanh((v + 1.2) / 18)) / 2, (1 + np.tanh((v - 12) / 17.4)) / 2
    ionic = 2 * (v + 60) + 8 * w * (v + 84) + 4 * m * (v - 120)
    return (current - ionic) / 20, 0.067 * np.cosh((v - 12) / 34.8) * (opening - w)


def scipy_run(rates, span, start, **options):
    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12, **options}
    return solve_ivp(rates, span, start, **options)


def crossing(index, direction, level=0.0, terminal=False):
    def event(_, state):
        return state[index] - level

    event.direction, event.terminal = direction, terminal
    return event


def exact_qif_spikes(v, kicks, until, factor=1.0, tau=1.0):
    """Two QIF cells from event to event. The kick of the second onto the first depresses."""
    angles, spikes = np.arctan(np.array(v, dtype=float)), ([], [])
    time, resource = 0.0, 1.0
    while True:
        cell = int(np.argmax(angles))
        wait = math.atan(7) - angles[cell]
        time += wait
        if time > until:
            return spikes
        angles += wait
        resource = 1 - (1 - resource) * math.exp(-wait / tau)
        spikes[cell].append(time)
        angles[cell] = math.atan(-8)
        kick = kicks[cell] * (resource if cell == 1 else 1)
        angles[1 - cell] = math.atan(math.tan(angles[1 - cell]) + kick)
        resource *= factor if cell == 1 else 1


def leaky_cell(drive):
    return Model("v' = i_app - v; when v >= 1: v = 0", parameters={"i_app": drive})


def leaky_formula(drive):
    """The response of v' = drive - v, which fires at 1 and resets to 0, to a kick."""
    return ResponseFormula(
        "min(-log(max(exp(-period*phase) - strength/drive, 1e-9))/period, 1) - phase",
        period=math.log(drive / (drive - 1)),
        parameters={"drive": drive},
    )


def exact_leaky_spikes(drives, voltages, edges, until):
    """Such cells in terms of their voltages. An edge is a source, target, kick and delay."""
    drives, voltages = np.array(drives, dtype=float), np.array(voltages, dtype=float)
    time, under_way, spikes = 0.0, [], [[] for _ in drives]
    while True:
        waits = np.log((drives - voltages) / (drives - 1))
        then = min([time + waits.min(), *(arrival for arrival, _, _ in under_way)])
        if then > until:
            return spikes
        voltages = drives + (voltages - drives) * math.exp(time - then)
        time, first_round = then, True
        while first_round or (voltages >= 1).any():
            for cell in np.flatnonzero(voltages >= 1 - 1e-12):
                voltages[cell] = 0
                spikes[cell].append(time)
                under_way += [(time + d, to, kick) for by, to, kick, d in edges if by == cell]
            for _, target, kick in (kick for kick in under_way if kick[0] <= time + 1e-12):
                voltages[target] += kick
            under_way, first_round = [kick for kick in under_way if kick[0] > time + 1e-12], False
