"""Limit cycles.

Long numbers are reference values (see references.py) for the periods and bursts of the Morris-Lecar
cells of Akcay (2014).
"""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import ComputationError
from neurons import BlowUpError, Model, NoRhythmError, builtin, limit_cycle, parameter_for_period
from references import crossing, morris_lecar_cycle, scipy_run

CLOCK = "x' = k*x*(1 - x^2 - y^2) - y; y' = k*y*(1 - x^2 - y^2) + x; x(0) = 0.5; k = 1"
HINDMARSH_ROSE = (
    "x' = y - x^3 + 3*x^2 - z + i; y' = 1 - 5*x^2 - y; z' = r*(4*(x + 1.6) - z); i = 2; r = 0.001"
)


@pytest.mark.parametrize("k", [1, 0.001])
def test_radial_clock(k):
    cycle = limit_cycle(Model(CLOCK).with_values(k=k))
    assert (cycle.period, cycle.active) == pytest.approx((2 * np.pi, np.pi), rel=1e-9)
    assert_allclose(cycle.multipliers, [1, math.exp(-4 * np.pi * k)], rtol=1e-6)
    assert_allclose(
        cycle.at([0, 0.25, 0.6])["x"], np.sin(2 * np.pi * np.array([0, 0.25, 0.6])), atol=1e-8
    )


def test_morris_lecar_reference_values():
    cycle = morris_lecar_cycle()
    assert (cycle.period, cycle.burst) == pytest.approx((139.593897, 14.303014), abs=1e-4)
    periods = [morris_lecar_cycle(current).period for current in (41.2, 41.3, 41.8)]
    assert periods == pytest.approx([180.98, 174.84, 152.05], abs=0.01)
    slow = morris_lecar_cycle(70, 0.0067)
    assert (slow.period, slow.burst) == pytest.approx((213.6564, 82.7499), abs=1e-3)


def test_qif_closed_form():
    cycle = limit_cycle(builtin("qif", v_threshold=9, v=3))
    assert cycle.period == pytest.approx(math.atan(9) + math.atan(8), rel=1e-11)
    assert (cycle.spikes, cycle.active, cycle.state, list(cycle.multipliers)) == (
        1,
        0,
        {"v": -8},
        [1],
    )


def test_multiplier_across_a_reset():
    # The threshold is reached at a rate 1 + a, and a becomes a/2 + 1/4 at each spike.
    cycle = limit_cycle(Model("v' = 1 + a; a' = 0; when v >= 1: v = 0, a = a/2 + 1/4"))
    assert cycle.period == pytest.approx(1 / 1.5)
    assert_allclose(cycle.multipliers, [1, 0.5])


def test_a_slowly_alternating_approach_is_not_taken_for_a_doubled_period():
    cycle = limit_cycle(Model("v' = 1 + a; a' = 0; a(0) = 0.01; when v >= 1: v = 0, a = -0.99*a"))
    assert (cycle.spikes, cycle.period) == (1, pytest.approx(1))


def test_a_burster_gives_its_whole_pattern():
    def rates(_, s):
        x, y, z = s
        return y - x**3 + 3 * x**2 - z + 2, 1 - 5 * x**2 - y, 0.001 * (4 * (x + 1.6) - z)

    cycle = limit_cycle(Model(HINDMARSH_ROSE, threshold=1))
    spikes = scipy_run(
        rates, (0, 2500), [-1, -5, 1.9], events=crossing(0, 1, 1), rtol=1e-10
    ).t_events[0]
    first, last = np.flatnonzero(np.diff(spikes) > 100)[-2:] + 1
    assert cycle.period == pytest.approx(spikes[last] - spikes[first], rel=1e-7)
    assert_allclose(cycle.spike_times, spikes[first:last] - spikes[first], atol=1e-4)


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (
            builtin("morris-lecar", i_app=30),
            NoRhythmError,
            r"rest at v = -41\.\d+ mV.*i_app \(now 30\)",
        ),
        (builtin("morris-lecar", i_app=200), NoRhythmError, "rest .* after 1 spike"),
        (builtin("qif", i_app=-1), NoRhythmError, "rest at v = -1,"),
        (
            builtin("morris-lecar").with_settings(threshold=90),
            NoRhythmError,
            "does not rise through 90 mV",
        ),
        (
            Model(CLOCK.replace("1 - x^2 - y^2", "-1")).with_values(k=0.01),
            NoRhythmError,
            "came to rest",
        ),
        (
            Model(HINDMARSH_ROSE, threshold=1).with_values(i=3.25, r=0.006),
            NoRhythmError,
            "irregularly",
        ),
        (builtin("morris-lecar", g_l=-50), BlowUpError, "blew up"),
        (Model("v' = 0.001"), BlowUpError, "v grows without bound"),
        (Model("v' = y; y' = (1 - v^2)*y - v"), NoRhythmError, "v = 0, but that rest is unstable"),
    ],
)
def test_a_cell_without_a_rhythm_says_what_it_does(model, error, message):
    with pytest.raises(error, match=message):
        limit_cycle(model)


@pytest.mark.parametrize(("period", "current"), [(141.8, 42.120259), (137, 42.299493)])
def test_current_for_a_period(period, current):
    assert parameter_for_period(builtin("morris-lecar"), "i_app", period) == pytest.approx(
        current, abs=1e-6
    )


def test_a_period_close_to_the_onset_of_firing():
    current = parameter_for_period(builtin("morris-lecar"), "i_app", 5000)
    assert current == pytest.approx(39.963, abs=0.003)


def test_a_period_out_of_reach():
    with pytest.raises(ComputationError, match=r"nearest was 3\.01"):
        parameter_for_period(builtin("qif"), "v_threshold", 4)
