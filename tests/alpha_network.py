"""Networks of leaky integrate-and-fire cells with alpha synapses, whose rhythms have a closed form."""

import numpy as np
import pytest
from scipy.optimize import fsolve

import pulselock as pl

LEAKY = pl.Model("v' = a - v; a = 1.3; v(0) = 0\nwhen v >= 1: v = 0", voltage="v", input="a")


def network(cells, weights, *others, **synapse):
    """`weights` are by target and source. Each of the `others` is more weights, with their options."""
    cells = cells if isinstance(cells, list) else [cells] * len(weights)
    synapses = [
        pl.Synapse(f"c{source}", f"c{target}", strength=matrix[target, source], **options)
        for matrix, options in [(weights, synapse), *others]
        for target, source in np.argwhere(matrix)
    ]
    return pl.Circuit({f"c{index}": cell for index, cell in enumerate(cells)}, synapses)


def all_to_all(size):
    return (1 - np.eye(size)) / (size - 1)


def ring(size, *offsets):
    return sum(np.roll(np.eye(size), offset, axis=0) for offset in offsets) / len(offsets)


def chain(size, onward=1, back=1):
    return onward * np.eye(size, k=-1) + back * np.eye(size, k=1)


def lags_of(state):
    return np.array(list(state.lag.values()))


class AlphaNetwork:
    """Leaky integrate-and-fire cells with alpha currents, from the closed form of their voltage.

    The threshold conditions give the period and lags, and their linearisation in the firing times the
    multipliers (van Vreeswijk 1996; Bressloff and Coombes 2000).
    """

    def __init__(self, weights, tau, delay=0.0, drives=1.3, memory=14):
        self.weights, self.tau, self.delay = weights, tau, delay
        self.drives = np.broadcast_to(drives, len(weights))
        self.periods_ago = np.arange(-1, memory)[:, None, None]

    def circuit(self):
        cells = [LEAKY.with_values(a=drive) for drive in self.drives]
        pulse = pl.Pulse(rise=self.tau, decay=self.tau)
        return network(cells, self.weights, pulse=pulse, delay=self.delay)

    def current(self, age):
        age = np.maximum(age, 0)
        return age / self.tau * np.exp(1 - age / self.tau)

    def potential(self, age):
        age, rate = np.maximum(age, 0), 1 / self.tau - 1
        rising = 1 - np.exp(-rate * age) * (1 + rate * age)
        return np.e / self.tau / rate**2 * np.exp(-age) * rising

    def ages(self, period, lags):
        return (lags[:, None] - lags + self.periods_ago) * period - self.delay

    def excess(self, period, lags):
        ages = self.ages(period, lags % 1)
        inputs = self.potential(ages + period) - np.exp(-period) * self.potential(ages)
        return self.drives * (1 - np.exp(-period)) + (self.weights * inputs).sum(axis=(0, 2)) - 1

    def solution(self, period, lags):
        """That nearest to a guess which is right to two digits."""
        guess = np.append(round(period, 2), lags[1:].round(3))
        root, *_ = fsolve(
            lambda x: self.excess(x[0], np.append(0, x[1:])), guess, xtol=1e-13, full_output=True
        )
        assert np.abs(self.excess(root[0], np.append(0, root[1:]))).max() < 1e-12
        return root[0], np.append(0, root[1:])

    def period_at(self, lags):
        (period,) = fsolve(lambda x: self.excess(x[0], lags)[0], 1.4, xtol=1e-12)
        assert np.abs(self.excess(period, lags)).max() < 1e-10
        return period

    def multipliers(self, period, lags):
        ages, size = self.ages(period, lags % 1), len(lags)
        slopes = [self.current(x) - self.potential(x) for x in (ages + period, ages)]
        effects = self.weights * (slopes[0] - np.exp(-period) * slopes[1])
        speeds = self.drives - 1 + (self.weights * self.current(ages + period)).sum(axis=(0, 2))
        earlier = effects[1:].copy()
        earlier[0] += np.diag(speeds - effects.sum(axis=(0, 2)))
        companion = np.eye(size * len(earlier), k=-size)
        companion[:size] = np.linalg.solve(np.diag(speeds) - effects[0], np.hstack(earlier))
        values = np.linalg.eigvals(companion)
        values = np.delete(values, np.abs(values - 1).argmin())
        return values[np.argsort(-np.abs(values))]

    def check(self, state, lags=None):
        if lags is None:
            period, lags = self.solution(state.period, lags_of(state))
        else:
            period = self.period_at(lags)
        assert state.period == pytest.approx(period, rel=1e-7)
        assert (lags_of(state) - lags + 0.5) % 1 - 0.5 == pytest.approx(0, abs=1e-6)
        expected = self.multipliers(period, lags)
        # The others belong to the synapses as much as to the firing times.
        leading = expected[: len(lags) - 1]
        assert np.abs(state.multipliers[: len(leading)]) == pytest.approx(np.abs(leading), abs=3e-6)
        assert np.abs(leading[:, None] - state.multipliers).min(axis=1).max() < 1e-5
        assert state.stable == (abs(expected[0]) < 1 - 1e-6)
