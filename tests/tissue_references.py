"""The schemes for tissue in plain NumPy, with the cells of Meier (2016) written out."""

import numpy as np
from scipy.linalg import solve_banded


def morris_lecar(v, w, current):
    calcium, potassium = 2.2 * (1 + np.tanh((v + 1.2) / 18)), 8 * w
    channels = calcium * (v - 130) + potassium * (v + 84) + 2 * (v + 60)
    shift = (calcium + potassium + 2) * (6.2 - v)
    opening = 0.04 * np.cosh((v - 2) / 60) * (0.5 + 0.5 * np.tanh((v - 2) / 30) - w)
    return (current - channels + shift) / 20, opening


def fitzhugh_nagumo(v, n):
    def cubic(u):
        return -8 * u * (u - 0.12) * (u - 1)

    shift = 0.1272 * (0.5 - v)
    return cubic(v + shift) - cubic(shift) - n, 0.05 * (8 * v - n)


def runge_kutta(rates, v, w, step):
    a, b = rates(v, w)
    c, d = rates(v + step / 2 * a, w + step / 2 * b)
    e, f = rates(v + step / 2 * c, w + step / 2 * d)
    g, h = rates(v + step * e, w + step * f)
    return v + step / 6 * (a + g + 2 * (c + e)), w + step / 6 * (b + h + 2 * (d + f))


def bend(v):
    """The second difference along the first axis, mirrored about the end nodes."""
    result = np.empty_like(v)
    result[1:-1] = v[:-2] + v[2:] - 2 * v[1:-1]
    result[0], result[-1] = 2 * (v[1] - v[0]), 2 * (v[-2] - v[-1])
    return result


def cable(nodes, until, step=0.01):
    """The last voltages of the bistable cable, after 100 for 10 ms on its seven central nodes."""
    v, w, current = np.full(nodes, -22.9764), np.full(nodes, 0.177), np.zeros(nodes)
    current[nodes // 2 - 3 : nodes // 2 + 4] = 100

    def rates(v, w):
        reaction, gate = morris_lecar(v, w, current)
        return reaction + bend(v), gate  # The diffusion over the squared spacing is 1.

    for number in range(round(until / step)):
        if number == round(10 / step):
            current[:] = 0
        v, w = runge_kutta(rates, v, w, step)
    return v


def spiral(shape, until, step=0.05, spacing=0.5):
    """The last voltages of a sheet under alternating directions, from a broken wave."""
    x, y = np.meshgrid(*(np.arange(size) * spacing for size in shape), indexing="ij")
    v, n = 1.0 * (x < x.max() / 2), 1.0 * (y < y.max() / 2)
    ratio, bands = step / (2 * spacing**2), []
    for size in shape:
        bands.append(np.repeat([[-ratio], [1 + 2 * ratio], [-ratio]], size, axis=1))
        bands[-1][0, 1] = bands[-1][2, -2] = -2 * ratio
    for _ in range(round(until / step)):
        v, n = runge_kutta(fitzhugh_nagumo, v, n, step / 2)
        u = solve_banded((1, 1), bands[0], v + ratio * bend(v.T).T, check_finite=False)
        v = solve_banded((1, 1), bands[1], (u + ratio * bend(u)).T, check_finite=False).T
        v, n = runge_kutta(fitzhugh_nagumo, np.ascontiguousarray(v), n, step / 2)
    return v


def traub_miles(v, n, h, current, alpha=0.0):
    def ratio(u, size):
        return u / np.expm1(u / size)

    opening, closing = 0.32 * ratio(13.1 - v, 4), 0.28 * ratio(v - 40.1, 5)
    sodium, shift = 30 * h * (opening / (opening + closing)) ** 2, alpha * (4 - v)
    channels = sodium * (v - 115 - shift) + 25 * n * (v + 15 - shift) + 0.1 * (v - shift)
    return [
        (current - 0.37 - channels) / 3,
        0.016 * ratio(35.1 - v, 5) * (1 - n) - 0.25 * np.exp((20 - v) / 40) * n,
        0.128 * np.exp((17 - v) / 18) * (1 - h) - 4 * h / (1 + np.exp((40 - v) / 5)),
    ]


def cascade(fraction, levels=11):
    values = np.ones(1)
    for _ in range(levels):
        values = np.concatenate([values * (1 - fraction), values * fraction])
    return values
