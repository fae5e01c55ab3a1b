"""The jobs on which the solvers are compared."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maps import tabulate
from neurons import CellResponse, Model, PoincareMap, Pulse, builtin, limit_cycle


@dataclass
class Case:
    """Trials that each start in a state at a time, and receive a square `pulse` of some strength.

    `forms` are ways to write one model, of which a peer may choose. `read` turns a trial's upward
    and downward crossings and its start into its values and the time at which they are known. `ours` takes a
    tolerance and returns the call that gives those values for all trials.
    """

    forms: list[Model]
    pulse: Pulse
    states: np.ndarray
    starts: np.ndarray
    strengths: np.ndarray
    until: float
    read: Callable
    ours: Callable
    target: float
    falls: bool = False
    stiff: bool = False


def surface(forms, pulse, phases, strengths, target, burst=False, stiff=False):
    cycle = limit_cycle(forms[0], tolerance=1e-12)
    period, gap = cycle.period, cycle.model.burst_gap
    curves = ["first_order", "burst_first_order" if burst else "second_order"]

    def orders(rises, *_):
        return [1 - rises[0] / period, 1 - (rises[1] - rises[0]) / period], rises[1]

    def burst_orders(rises, falls, start):
        # The pulse starts in the burst.
        onset = min(time for time in rises if time > cycle.burst + gap)
        before = cycle.spike_ends[cycle.spike_ends < start]
        end = max(time for time in (*before, *falls) if time < onset)
        return [1 - onset / period, 1 - end / cycle.burst], onset

    def ours(tolerance):
        response = CellResponse(cycle, pulse, tolerance=tolerance, workers=1)

        def run():
            if burst:  # Like the peers, it then stops at the next onset.
                return response.evaluate_arrays(phases[:, None], strengths, None, curves).values
            table = tabulate(response, phases=phases, strengths=strengths)
            return np.array([getattr(table, curve).T for curve in curves])

        return lambda: run().reshape(2, -1).T

    at = cycle.at(phases)
    return Case(
        [cycle.model, *forms[1:]],
        pulse,
        np.repeat(np.transpose([at[name] for name in cycle.model.states]), len(strengths), axis=0),
        np.repeat(phases * period, len(strengths)),
        np.tile(strengths, len(phases)),
        (2.5 if burst else 3.5) * period,
        burst_orders if burst else orders,
        ours,
        target,
        burst,
        stiff,
    )


def middles(count):
    return (np.arange(count) + 0.5) / count


def standard_surface():
    """Morris-Lecar, the standard surface"""
    with_exponentials = """
        v' = (i_app - 2*(v + 60) - 8*w*(v + 84) - 4*(v - 120)/(1 + exp(-(v + 1.2)/9)))/20
        w' = 0.0335*(exp((v - 12)/34.8) + exp((12 - v)/34.8))*(1/(1 + exp((12 - v)/8.7)) - w)
        i_app = 42.2
    """
    forms = [builtin("morris-lecar"), Model(with_exponentials)]
    pulse = Pulse(duration=15, reversal=-80)
    return surface(forms, pulse, np.arange(128) / 128, np.linspace(0.005, 0.2, 64), 1e-9)


def squid(count):
    """A row of Hodgkin-Huxley compartments, of which the first is driven and observed."""
    lines = [
        "rate(x) = x/(exp(x) - 1)",
        "gate(x, opening, closing) = opening*(1 - x) - closing*x",
        f"i_app = {10 * count}",
    ]
    for k in range(count):
        v, n, m, h = (f"{name}{k}" for name in "vnmh")
        inflow = ["i_app"] * (k == 0) + [
            f"2*(v{j} - {v})" for j in (k - 1, k + 1) if 0 <= j < count
        ]
        lines += [
            f"{v}' = {' + '.join(inflow)} - 0.3*({v} - 10.6) - 36*{n}^4*({v} + 12)"
            f" - 120*{m}^3*{h}*({v} - 115)",
            f"{n}' = gate({n}, 0.1*rate((10 - {v})/10), 0.125*exp(-{v}/80))",
            f"{m}' = gate({m}, rate((25 - {v})/10), 4*exp(-{v}/18))",
            f"{h}' = gate({h}, 0.07*exp(-{v}/20), 1/(exp((30 - {v})/10) + 1))",
            f"{n}(0) = 0.32, {m}(0) = 0.05, {h}(0) = 0.6",
        ]
    return Model("\n".join(lines), voltage="v0", threshold=50, input="i_app")


def hodgkin_huxley():
    """Hodgkin-Huxley PRC"""
    return surface([squid(1)], Pulse(duration=1), middles(64), np.linspace(-1, 1, 32), 1e-8)


def compartments():
    """Four compartments, 16 states"""
    return surface([squid(4)], Pulse(duration=1), middles(32), np.linspace(-2, 2, 16), 1e-8)


def burst_response():
    """Pre-Bötzinger BRC"""
    cell = builtin("butera", g_ton=0.3, g_syn=0).with_settings(burst_gap=500)
    cycle = limit_cycle(cell)
    phases = middles(16) * 0.8 * cycle.burst / cycle.period
    pulse = Pulse(duration=10, reversal=-80)
    return surface([cell], pulse, phases, np.linspace(0.01, 0.2, 16), 1e-6, burst=True)


def return_map():
    """Pre-Bötzinger return map"""
    cell = builtin("butera")
    state = {"v": cell.threshold + 1e-9, "n": 0.1, "s": 0.02, "h": np.linspace(0.3, 0.5, 2048)}
    states = np.transpose(np.broadcast_arrays(*(state[name] for name in cell.states)))
    zeros = np.zeros(len(states))

    def ours(tolerance):
        section = PoincareMap(cell, {"v": cell.threshold}, tolerance=tolerance)
        return lambda: section.time(states[:, 1:])[:, None] / 10

    def read(rises, *_):
        return [rises[0] / 10], rises[0]

    return Case([cell], Pulse(duration=1e-3), states, zeros, zeros, 200, read, ours, 1e-8)


def stiff():
    """Van der Pol PRC, stiff"""
    cell = Model("v' = 1000*(v - v^3/3 - w + i); w' = v/1000; i = 0, v(0) = 2", threshold=0)
    pulse = Pulse(duration=20)
    return surface([cell], pulse, middles(16), np.linspace(-0.01, 0.01, 16), 1e-7, stiff=True)


CASES = [standard_surface, hodgkin_huxley, return_map, burst_response, compartments, stiff]
