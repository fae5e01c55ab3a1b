"""Rate curves, currents for intervals and multifractal spectra, after Meier (2016).

Long numbers are reference values (see references.py) for its Table 5 and chapter 3, and for the
binomial cascade under the same analysis.
"""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import solve_ivp

from maps import ComputationError, InputError
from neurons import Model, builtin, loss_of_rest, nernst_shift
from neurons.intervals import (
    RateCurve,
    compare_spectra,
    current_for_intervals,
    multifractal,
    rate_curve,
)
from neurons.plotting import plot_current_steps, plot_rate_curve, plot_spectrum_comparison
from neurons.recordings import Trace
from tissue_references import cascade, traub_miles

TM = builtin("traub-miles", alpha=0.15)
PRINTED = RateCurve(a=0.02203, b=0.04, c=-0.00089)
NOISE = np.random.default_rng(0).lognormal(size=3001)


@pytest.mark.parametrize(
    ("alpha", "threshold", "rate", "a", "b", "c"),
    [
        (0.15, 0.04536, 12.446, 23.617, 0.0278, -1.955),
        (0, 0.14065, 9.589, 21.000, 0.1263, -1.372),
        (-0.15, 0.23986, 6.714, 17.265, 0.2395, -0.171),
        (-0.2, 0.27385, 5.727, 16.775, 0.2709, -0.277),
    ],
)
def test_rate_curves(alpha, threshold, rate, a, b, c):
    cell = TM.with_values(alpha=alpha, i_app=0)
    assert loss_of_rest(cell, "i_app", 1).value == approx(threshold, abs=1e-4)
    curve = rate_curve(cell, np.arange(51) / 100)
    assert 1000 * curve.rate[curve.current == 0.4] == approx([rate], abs=0.005)
    assert [1000 * curve.a, 1000 * curve.c] == approx([a, c], abs=0.02)
    assert curve.b == approx(b, abs=1e-3)
    assert plot_rate_curve(curve).lines[1].get_ydata() == approx(1000 * curve.rate)


def test_the_fit_recovers_an_exact_square_root():
    cell = Model("v' = sqrt(max(i - 2, 0)) + 0.5*heav(i - 2); i = 3; when v >= 1: v = 0")
    curve = rate_curve(cell, [0, 2.1, 2.5, 3, 5])
    assert [curve.a, curve.b, curve.c, curve.error] == approx([1, 2, 0.5, 0], abs=1e-6)
    with pytest.raises(ComputationError, match=r"interval 2 \(3\) cannot be fired.*above 2"):
        current_for_intervals(cell, [1, 3], curve=curve, refine=False)
    with pytest.warns(UserWarning, match="1 of 2 steps lie outside"):
        steps = current_for_intervals(cell, [1, 0.1], curve=curve, refine=False)
    assert steps.play().intervals == approx([1, 0.1], rel=1e-5)


def test_refined_currents():
    targets = [100, 250, 60, 400, 120]
    steps = current_for_intervals(TM, targets, start=0.3)
    assert steps.current == approx([0.28734, 0.08871, 0.62513, 0.06250, 0.21969], abs=2e-4)
    for switch in ("spikes", "clock"):
        played = steps.play(switch=switch)
        assert (played.switch, played.intervals) == (switch, approx(targets, abs=1e-3))
    assert plot_current_steps(steps).patches[0].get_data().edges[-1] == 930

    state = list(steps.start.values())
    for current, target in zip(steps.current[:2], targets, strict=False):
        run = solve_ivp(
            lambda t, y, i=current: traub_miles(*y, i, 0.15),
            (0, target),
            state,
            "LSODA",
            rtol=1e-10,
            atol=1e-12,
        )
        state = run.y[:, -1]
        assert state[0] == approx(40, abs=0.05)


@given(st.lists(st.floats(0.05, 10), min_size=1, max_size=4))
def test_currents_of_a_leaky_cell_have_a_closed_form(targets):
    cell = Model("v' = -v/c_m; c_m = 2; when v >= 1: v = 0")
    steps = current_for_intervals(cell, targets, start=3)
    assert_allclose(steps.current, -1 / np.expm1(-np.array(targets) / 2), rtol=1e-7)


def test_the_state_is_carried_through_a_cell_that_adapts():
    steps = current_for_intervals(
        nernst_shift(TM, d_alpha=0.05, tau_alpha=200), [100, 100, 50, 100]
    )
    assert steps.current[1] == approx(steps.current[0], rel=1e-5)
    assert steps.current[3] < 0.99 * steps.current[0]
    assert steps.play().intervals == approx(steps.target)


def test_intervals_that_cannot_be_fired():
    with pytest.raises(InputError, match="interval 2 is 0"):
        current_for_intervals(TM, [100, 0])
    with pytest.raises(ComputationError, match=r"interval 2 \(0.5\).*cannot fire it"):
        current_for_intervals(TM, [100, 0.5])
    with pytest.raises(ComputationError, match=r"interval 2 \(100\).*The nearest was"):
        current_for_intervals(builtin("hodgkin-huxley"), [12, 100])


def test_a_step_without_a_spike_is_reported():
    # The printed fit fires below the cell's threshold.
    played = current_for_intervals(TM, [100, 5000, 100], curve=PRINTED, refine=False).play()
    assert played.missed.tolist() == [False, True, False]
    assert len(played.spikes) == 2


def test_the_cheap_cell():
    curve, current = RateCurve(a=1, b=1, c=0), Trace([0, 1.2, 3, 5.5], [5, 0, 2, 2])
    assert curve.spikes(current) == approx([0.5, 1, 1.5, 4, 5])
    spikes = curve.spikes(Trace([0, 1000, 2000, 3000], [5, 0, 2, 2]), poisson=True, seed=1)
    assert np.histogram(spikes, [0, 1000, 2000, 3000])[0] == approx([2000, 0, 1000], rel=0.1)
    assert np.diff(spikes[spikes < 1000]).std() == approx(0.5, rel=0.1)


def test_the_spectrum_of_the_cascade():
    spectrum = multifractal(cascade(0.75))
    assert spectrum.hurst[[0, 10, 14, 20]] == approx([1.68030, 1.08663, 0.71815, 0.49297], abs=1e-4)
    assert [spectrum.width, spectrum.slope] == approx([1.56767, 0.14003], abs=1e-4)


@given(st.floats(0.55, 0.8), st.integers(1, 3))
def test_the_cascade_has_its_closed_form_up_to_a_constant(fraction, order):
    q = np.array([-4, -1, 0.5, 2, 5])
    spectrum = multifractal(cascade(fraction), q=q, order=order)
    exact = (1 - np.log2(fraction**q + (1 - fraction) ** q)) / q
    assert np.ptp(spectrum.hurst - exact) < 1e-8
    assert spectrum.width == approx(np.ptp(np.diff(q * exact) / np.diff(q)))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_spectrum_agrees_with_the_mfdfa_package(order):
    peer = pytest.importorskip("MFDFA")
    scales, q = np.array([10, 23, 64, 150, 400]), np.array([-5, -2, -0.5, 1, 2, 5])
    _, expected = peer.MFDFA(NOISE, lag=scales, q=q, order=order)
    spectrum = multifractal(NOISE, scales=scales, q=q, order=order, both_ends=True)
    assert_allclose(spectrum.fluctuation, expected.T, rtol=1e-8)
    assert_allclose(spectrum.hurst, np.polyfit(np.log(scales), np.log(expected), 1)[0], atol=1e-8)


def test_the_spectrum_ignores_units_and_is_smooth_through_zero():
    q = [-200, -1e-17, 0, 1e-12, 200]
    usual = multifractal(NOISE, q=q).hurst
    assert usual[1:4] == approx([usual[2]] * 3, abs=1e-9)
    for series in (NOISE * 1e-200, NOISE * 1e90, NOISE + 1e4):
        assert multifractal(series, q=q).hurst == approx(usual, abs=1e-7)


def test_series_without_a_spectrum():
    with pytest.raises(InputError, match="100 values, which is too short for the scale 256"):
        multifractal(NOISE[:100])
    with pytest.raises(InputError, match="constant"):
        multifractal(np.diff(np.arange(2000) * 0.1))
    with pytest.raises(InputError, match="start at 4"):
        multifractal(NOISE, order=2, scales=[3, 8])
    with pytest.warns(UserWarning, match="under 4 pieces"):
        multifractal(NOISE[:300])
    stuck = np.where(np.arange(len(NOISE)) // 16 == 3, 0.7, NOISE)
    with pytest.raises(ComputationError, match="values 49 to 64"):
        multifractal(stuck)
    assert multifractal(stuck, q=[2]).hurst == approx(multifractal(NOISE, q=[2]).hurst, abs=0.01)


def test_the_width_after_the_first_guess():
    targets = 40 + 100 * cascade(0.6) / cascade(0.6).mean()
    played = current_for_intervals(TM, targets, curve=PRINTED, refine=False).play()
    widths = [multifractal(x).width for x in (targets, played.intervals)]
    assert widths == approx([0.4360, 0.4250], abs=2e-3)


@pytest.mark.parametrize("switch", ["spikes", "clock"])
def test_a_cell_with_an_exact_rate_curve_keeps_the_spectrum(switch):
    # With a gain of zero it never fires.
    cell = Model("v' = gain*sqrt(max(i, 0)); i = 1, gain = 1; when v >= 1: v = 0")
    targets = 0.5 + cascade(0.6, 8) / cascade(0.6, 8).mean()
    options = {"currents": np.geomspace(1e-3, 9, 9), "switch": switch, "scales": [8, 16, 32]}
    comparison = compare_spectra(cell, targets, {"gain": [0, 1, 2]}, **options)
    assert comparison.difference[1:] == approx([0, 0], abs=0.01 if switch == "spikes" else 1)
    assert "fires at 0 of the currents" in comparison.reason[0]
    assert plot_spectrum_comparison(comparison).lines[1].get_ydata()[0] == comparison.data.width
