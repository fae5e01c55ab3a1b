"""Responses that are measured by simulating a cell.

Long numbers are reference values (see references.py) for the Morris-Lecar cells of Akcay (2014),
with one simulation for each response.
"""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from maps import InputError, tabulate
from maps.responses.response import CURVES
from neurons import CellResponse, Model, Pulse, builtin, limit_cycle
from references import (
    crossing,
    morris_lecar_cycle,
    morris_lecar_rates,
    morris_lecar_response,
    qif_formula,
    scipy_run,
)

LIF = Model("v' = 2 - v; when v >= 1: v = 0")


def test_morris_lecar_reference_values():
    response = morris_lecar_response()
    measured = response([0.05, 0.3, 0.5, 0.7, 0.9, 0.95], 0.1)
    assert_allclose(
        measured.first_order[:5], [0.004854, -0.046084, -0.140910, -0.224758, -0.069919], atol=1e-5
    )
    assert measured.burst_first_order[0] == pytest.approx(0.035116, abs=1e-5)
    assert_allclose(measured.burst_first_order[1:], 0, atol=1e-9)
    assert (measured.second_order[5], measured.burst_second_order[5]) == pytest.approx(
        (-0.001776, -0.017941), abs=1e-5
    )
    assert minimize_scalar(
        lambda x: response(x, 0.1).first_order, bounds=(0.5, 0.9)
    ).x == pytest.approx(0.735, abs=1e-3)


def test_slow_morris_lecar_reference_values():
    measured = morris_lecar_response(70, 0.0067)(0.6, 0.3)
    assert (
        measured.first_order,
        measured.second_order,
        measured.burst_second_order,
    ) == pytest.approx((-0.079715, -0.004459, -0.011514), abs=1e-5)


def test_qif_matches_its_closed_form_with_slopes():
    simulated, exact = CellResponse(builtin("qif"), Pulse()), qif_formula()
    at = np.linspace(0, 1, 41), np.array([[-20], [-4], [-0.1]])
    assert_allclose(simulated(*at).first_order, exact(*at).first_order, atol=1e-7)
    assert_allclose(simulated(*at).second_order, 0, atol=1e-9)
    for axis in ("phase", "strength"):
        assert_allclose(
            simulated.slope(*at, along=axis), exact.slope(*at, along=axis), rtol=1e-6, atol=1e-8
        )


def test_kicks_at_phase_zero_and_over_threshold():
    measured = CellResponse(LIF, Pulse())([0, 0.75], [0.1, 0.5])
    assert_allclose(measured.first_order, [1 - math.log(1.9) / math.log(2), 0.25])
    assert_allclose(measured.second_order, 0, atol=1e-9)


def test_a_kick_at_phase_zero_does_not_count_the_first_spike_again():
    measured = CellResponse(morris_lecar_cycle(), Pulse())([0, 1e-7], 3).first_order
    assert abs(measured[0]) < 0.01
    assert measured[0] == pytest.approx(measured[1], abs=1e-6)


def double_exponential(t):
    peak = 5 / 4 * math.log(5)
    return (np.exp(-t / 5) - np.exp(-t)) / (math.exp(-peak / 5) - math.exp(-peak))


@pytest.mark.parametrize("reversal", [None, -80])
@pytest.mark.parametrize(
    ("shape", "course"),
    [
        ({"duration": 8}, lambda t: t <= 8),
        ({"decay": 5}, lambda t: np.exp(-t / 5)),
        ({"decay": 5, "rise": 1}, double_exponential),
        ({"decay": 3, "rise": 3}, lambda t: t / 3 * np.exp(1 - t / 3)),
        (
            {"duration": 8, "kinetic": (4, 6)},
            lambda t: (1 - np.exp(-min(t, 8) / 4)) * np.exp(-max(t - 8, 0) / 6),
        ),
    ],
)
@pytest.mark.parametrize("phase", [0.04, 0.96])
def test_every_pulse_shape_agrees_with_scipy(shape, course, reversal, phase):
    cycle, strength = morris_lecar_cycle(), 0.2 if reversal else 5
    onset = phase * cycle.period

    def rates(time, y, piece):
        size = (
            0
            if piece == 0
            else course(min(time - onset, 8) if piece == 1 else max(time - onset, 8 + 1e-13))
        )
        return morris_lecar_rates(*y, 42.2 + strength * size * (reversal - y[0] if reversal else 1))

    state, ups, downs = [1e-300, cycle.state["w"]], [], []
    for piece, span in enumerate([(0, onset), (onset, onset + 8), (onset + 8, 500)]):
        part = scipy_run(
            lambda t, y, p=piece: rates(t, y, p),
            span,
            state,
            events=[crossing(0, 1), crossing(0, -1)],
        )
        state, ups, downs = part.y[:, -1], [*ups, *part.t_events[0]], [*downs, *part.t_events[1]]
    lengths = [ups[0], ups[1] - ups[0], downs[0], downs[1] - ups[0]]
    expected = 1 - np.divide(lengths, [cycle.period] * 2 + [cycle.burst] * 2)
    measured = CellResponse(cycle, Pulse(**shape, reversal=reversal))(phase, strength)
    assert_allclose([getattr(measured, curve) for curve in CURVES], expected, atol=1e-7)


@pytest.mark.parametrize("curve", CURVES)
def test_exact_slopes_match_differences(curve):
    response = CellResponse(morris_lecar_cycle(), Pulse(duration=15, reversal=-80), tolerance=1e-12)
    at = np.array([[0.03, 0.6, 0.95], [0.1] * 3, [5, 15, 12]])
    for axis, step in zip(
        ("phase", "strength", "duration"), np.diag([1e-5, 1e-5, 1e-3]), strict=True
    ):
        above, below = (getattr(response(*(at + sign * step[:, None])), curve) for sign in (1, -1))
        assert_allclose(
            response.slope(*at, of=curve, along=axis),
            (above - below) / (2 * step.sum()),
            rtol=1e-4,
            atol=1e-5,
        )


def test_a_refined_surface_meets_its_tolerance():
    response = morris_lecar_response()
    table = tabulate(
        response,
        phases=np.linspace(0, 1, 11),
        strengths=[0.05, 0.1, 0.15],
        durations=[10, 15],
        tolerance=1e-3,
    )
    random = np.random.default_rng(0)
    at = random.random(2000), random.uniform(0.05, 0.15, 2000), random.uniform(10, 15, 2000)
    for curve in CURVES:
        assert np.abs(getattr(table(*at), curve) - getattr(response(*at), curve)).max() < 1e-3


def test_a_pulse_that_stops_the_firing_is_marked():
    # The cycle has radius 1, and everything inside radius 1/2 comes to rest. Phase 1/4 is at x = 1.
    radial = "(x^2 + y^2 - 0.25)*(1 - x^2 - y^2)"
    cell = Model(f"x' = x*{radial} - y; y' = y*{radial} + x; x(0) = 1", threshold=0.3)
    response = CellResponse(cell, Pulse())
    top = 0.25 - math.asin(0.3) / (2 * np.pi)
    table = tabulate(response, phases=[top, 0.7], strengths=[-0.8, -0.1])
    assert table.reason.tolist() == [["the pulse stops the firing", ""], ["", ""]]
    assert np.isnan(table.first_order).tolist() == [[True, False], [False, False]]
    assert "1 of 4 points are marked" in repr(table)


def test_a_run_that_blows_up_is_marked():
    cell = Model("v' = 1 - v^2*heav(-v); when v >= 1: v = 0")
    assert CellResponse(cell, Pulse())(0.5, [-0.2, -5]).reason.tolist() == ["", "the run blows up"]


def test_no_value_is_missing_without_a_reason():
    response = CellResponse(builtin("morris-lecar", i_app=113), Pulse(duration=10, reversal=-80))
    table = tabulate(response, phases=np.linspace(0, 1, 26), strengths=np.linspace(0.2, 8, 12))
    missing = np.isnan([getattr(table, curve) for curve in CURVES]).any(axis=0)
    assert missing.any()
    assert (missing == (table.reason != "")).all()


def test_a_burster_needs_its_gap_and_then_responds_burst_by_burst():
    # Three spikes 1 apart, then a pause of 11: a kick only shifts the clock.
    text = "v' = 1; n' = 0; when v >= 1: v = -10 if n == 2 else 0, n = mod(n + 1, 3)"
    with pytest.raises(InputError, match="burst_gap between 1 and 11"):
        CellResponse(Model(text), Pulse())
    response = CellResponse(Model(text, burst_gap=5), Pulse())
    assert (response.period, response.burst, response.spikes) == pytest.approx((13, 2, 3))
    measured = response([0.5 / 13, 0.5], -0.25)
    assert_allclose(
        [measured.first_order, measured.burst_first_order],
        [[-0.25 / 13] * 2, [-0.125, 0]],
        atol=1e-9,
    )


@pytest.mark.parametrize("tolerance", [1e-6, 1e-9, 1e-11])
@pytest.mark.parametrize(
    ("cell", "pulse", "strongest"),
    [
        (builtin("morris-lecar"), Pulse(duration=15, reversal=-80), 0.2),
        (builtin("morris-lecar"), Pulse(decay=1), 20),
        (builtin("hodgkin-huxley", i_app=10), Pulse(), 0.1),
        (Model("v' = 2 - v - a; a' = -a*9; when v >= 1: v = 0, a = a + 0.3"), Pulse(), 0.01),
    ],
)
def test_sparing_the_second_cycle_keeps_the_tolerance(cell, pulse, strongest, tolerance):
    # Few trials at a time are all run to their end.
    cycle, phases = limit_cycle(cell), np.arange(32) / 32 + 0.01
    strengths = np.linspace(-strongest * (pulse.reversal is None), strongest, 16)
    together = CellResponse(cycle, pulse, tolerance=tolerance)(phases, strengths[:, None])
    apart = CellResponse(cycle, pulse, tolerance=1e-13)
    for row in (0, 7, 15):
        expected = apart(phases, strengths[row]).second_order
        assert_allclose(together.second_order[row], expected, atol=20 * tolerance)
