"""Simulated experiments on a noisy phase oscillator, whose responses are known."""

import numpy as np

CURVES = {
    "biphasic": lambda phase: -0.08 * np.sin(2 * np.pi * phase),
    "advancing": lambda phase: 0.04 * (1 - np.cos(2 * np.pi * phase)),
    "skewed": lambda phase: 0.8 * phase**3 * (1 - phase),
    "inhibiting": lambda phase: -0.25 * phase**2,
    "none": lambda phase: 0 * phase,
}


def pulse_experiment(curve, *, trials, jitter, seed, drift=0.0, second=None, period=100.0):
    """Spikes, and stimuli that come at times unrelated to them, about five cycles apart.

    The phase diffuses, so that free cycles vary by `jitter`. A stimulus moves it by `curve` of the
    true phase, and the next cycle's by `second`. The period grows by the fraction `drift`.
    """
    chance = np.random.default_rng(seed)
    gaps = period * (1 + drift) * chance.uniform(4.5, 5.5, trials + 1)
    stimuli, step = np.cumsum(gaps), period / 250
    spikes, phase, now, owed = [0.0], 0.0, 0.0, 0.0
    for stimulus in stimuli:
        present_period = period * (1 + drift * now / stimuli[-1])
        time = np.linspace(now, stimulus, round((stimulus - now) / step))
        fraction = (time[1] - time[0]) / present_period
        path = np.cumsum(
            fraction + jitter * np.sqrt(fraction) * chance.standard_normal(len(time) - 1)
        )
        path = phase + np.concatenate([[0], path])
        while (past := np.flatnonzero(path >= 1)).size:
            last = past[0]
            edge = slice(max(last - 1, 0), last + 1)
            spikes.append(np.interp(1, path[edge], time[edge]))
            time, path, owed = time[edge.start :], path[edge.start :] - 1 + owed, 0.0
        phase, now = min(path[-1] + curve(max(path[-1], 0)), 1), stimulus
        owed = second(max(path[-1], 0)) if second else 0.0
    return np.array(spikes), stimuli[:-1]


def noise_experiments(curve, *, cycles, jitter, size, count, seed):
    """Time, and for each of `count` cells of period 1 its spikes and the current that it got."""
    chance, step = np.random.default_rng(seed), 0.005
    time = np.arange(0, cycles, step)
    corners = np.arange(0, cycles + 1, 0.02)
    currents = np.array(
        [
            np.interp(time, corners, size * chance.standard_normal(len(corners)))
            for _ in range(count)
        ]
    )
    charges = (currents[:, 1:] + currents[:, :-1]).T * step / 2
    free = step + jitter * np.sqrt(step) * chance.standard_normal(charges.shape)
    phase, spikes = np.zeros(count), [[] for _ in range(count)]
    for now, charge, passed in zip(time, charges, free, strict=False):
        middle = phase + (passed + curve(phase) * charge) / 2
        moved = phase + passed + curve(middle) * charge
        for cell in np.flatnonzero(moved >= 1):
            spikes[cell].append(now + step * (1 - phase[cell]) / (moved[cell] - phase[cell]))
        phase = moved - (moved >= 1)
    return time, spikes, currents


def coverage(fit, truth, curve="first_order"):
    low, high = fit.band(curve)
    return np.mean((low <= truth(fit.phase)) & (truth(fit.phase) <= high))
