"""The predictions for cells other than the standard one of Latulippe (2007)."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import solve_ivp

from maps import ComputationError
from neurons import (
    AveragedField,
    Model,
    branches,
    builtin,
    freeze,
)
from neurons.inputs import (
    Burster,
    least_duration,
    least_strength,
    pulse,
    respond,
    step,
)

pytestmark = pytest.mark.slow
CELL, EPS = builtin("latulippe"), 0.0025


def test_a_cell_without_bistability_is_refused():
    with pytest.raises(ComputationError, match="square-wave burster"):
        Burster(CELL.with_values(eta=0.9), "z", inputs=(-1, 1))


def test_a_nearly_parabolic_cell_has_a_narrow_bistable_range():
    def rates(t, state, gamma):
        u, v = state
        return v, -0.25 * ((u - 1) ** 2 - 1.1**2) * v - u**3 + 3 * u + 3 - gamma

    edge = Burster(CELL.with_values(eta=1.1, mu=1), "z", inputs=(-1, 1)).edge()
    options = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-12, "events": lambda t, x, _: x[0] - 1}
    start = solve_ivp(rates, (0, 200), [3, 0], args=[0.99], **options).y_events[0][-1]
    inside, outside = (
        solve_ivp(rates, (0, 500), start, args=[edge + x], **options).t_events[0][-1]
        for x in (-2e-3, 2e-3)
    )
    assert edge > 1.01
    assert outside < 200 < 480 < inside


def test_a_slow_rate_that_is_curved_in_the_input():
    # The edge is straight in the input here, so it alone would ask for too few nodes.
    text = str(CELL).replace("(beta*(u - alpha) - z)", "(beta*(u - alpha) - 2*tanh(z/2))")
    reduced = Burster(Model(text, threshold=1, burst_gap=30), "z", inputs=(-2, 2))
    inputs = np.linspace(-2, 2, 14)
    exact = 4 * (0.72327 + 1.5) - 2 * np.tanh((1.5 + inputs) / 2)
    assert_allclose(reduced.rate("active", 1.5 + inputs, inputs) / EPS, exact, atol=1e-3)


def butera(slowing):
    return builtin("butera", g_ton=0.2, tau_h=1e4 * slowing).with_settings(burst_gap=500)


@functools.cache
def second_burster():
    return Burster(butera(1), "h", inputs=(-5, 5))


def test_flows_of_a_second_burster_between_the_nodes():
    burster = second_burster()
    widths = burster.knee([-5, 5]) - burster.edge([-5, 5])
    assert widths[0] > 2 * widths[1], "the input must do more than shift h"
    for input in (-3.3, 1.7):
        cell = butera(1).with_values(i_app=input)
        points = branches(freeze(cell, "h"), {"h": (0.3, 1)}).bifurcations
        edge, knee = (
            next(p.at["h"] for p in points if p.kind == k) for k in ("homoclinic", "fold")
        )
        assert [burster.edge(input), burster.knee(input)] == approx([edge, knee], abs=1e-5)
        places = edge + np.array([1e-3, 0.03, 0.3])
        rates = AveragedField(cell, {"h": (0.6, 1)}).rates(places[:, None])[0][:, 0]
        assert_allclose(burster.rate("active", places, input), rates, rtol=1e-3)


def test_errors_on_a_second_burster_fall_with_its_slow_rate():
    burster, errors = second_burster(), []
    on, off = pulse(1, duration=1e4), step(-3)
    strength = least_strength(burster, on, "on", strongest=2).predicted
    wait = burster.passage("silent", burster.rest, burster.knee(), input=-3)
    length = burster.predict(pulse(2, duration=1e4)).ends[0]
    for slowing in (1, 4, 16):
        cell, long = butera(slowing), 1e4 * slowing
        (burst,) = respond(cell, pulse(2, duration=long / 2)).activity.bursts
        full = [
            least_strength(cell, pulse(1, duration=long), "on", strongest=2).full / strength,
            least_duration(cell, off, "off", longest=long).full / slowing / wait,
            (burst.end - burst.start) / slowing / length,
        ]
        errors.append(np.abs(np.array(full) - 1))
    # Both thresholds err by the delay at a fold, which goes as the power 2/3 of the slow rate.
    ratios = np.array(errors[1:]) / errors[:-1]
    assert_allclose(ratios[:, :2], 4 ** (-2 / 3), rtol=0.1)
    assert (ratios[:, 2] < 1).all()
