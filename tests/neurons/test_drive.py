import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import InputError, ResponseFormula, fixed_points, rotation_number
from neurons import Model, Pulse, StroboscopicMap, builtin, entrain
from references import crossing, leaky_cell, morris_lecar_rates, scipy_run

SINE = ResponseFormula("-strength*sin(2*pi*phase)", period=1)


def test_a_leaky_cell_under_a_sine_locks_where_its_closed_form_says():
    frequencies, amplitude = np.linspace(1.3, 1.6, 31), 0.5
    result = entrain(leaky_cell(2), frequencies=frequencies, amplitude=amplitude)
    # From one spike to the next, the forced part of v at a spike must make up what the leak lacks.
    omega = 2 * np.pi * frequencies
    sine = (1 / (1 - np.exp(-1 / frequencies)) - 2) * np.hypot(1, omega) / amplitude
    inside = np.abs(sine) < 1
    assert 3 < inside.sum() < 28
    assert ((result.spikes == 1) & (result.cycles == 1)).tolist() == inside.tolist()
    phase = (np.arcsin(sine[inside]) + np.arctan(omega[inside])) / (2 * np.pi) % 1
    assert_allclose(result.phase[inside], phase, atol=1e-5)
    assert_allclose(result.vector_strength[inside], 1)
    assert_allclose(result.rate[inside], frequencies[inside])


def test_kicks_on_a_sine_shaped_prc_give_the_circle_map():
    amplitudes, frequencies = np.array([0.05, 0.1]), 1 / np.linspace(0.805, 1.195, 40)
    result = entrain(SINE, frequencies=frequencies, amplitude=amplitudes, pulse=Pulse())
    tongue = np.abs(1 / frequencies - 1) < amplitudes[:, None]
    assert (((result.spikes == 1) & (result.cycles == 1)) == tongue).all()

    strobe = StroboscopicMap(SINE, amplitude=0.1, frequency=1 / 1.05, pulse=Pulse())
    points = fixed_points(strobe)
    assert_allclose([point.point[0] for point in points], [1 / 12, 5 / 12], atol=1e-7)
    slopes = 1 - 0.2 * np.pi * np.cos(np.pi / 6) * np.array([1, -1])
    assert_allclose([point.multipliers[0] for point in points], slopes, atol=1e-6)

    phase = 0.0
    for _ in range(100_000):
        phase += 1.195 - 0.1 * np.sin(2 * np.pi * phase)
    assert result.rotation_number[1, -1] == pytest.approx(phase / 100_000, abs=1e-4)
    unlocked = strobe.with_values(frequency=1 / 1.195)
    assert rotation_number(unlocked, 0.0).value == pytest.approx(phase / 100_000, abs=1e-4)


def test_a_model_under_a_sine_against_scipy():
    def rates(t, y):
        return morris_lecar_rates(*y, 42.2 + 3 * np.sin(2 * np.pi * t / 130))

    cell, run = (
        builtin("morris-lecar"),
        scipy_run(rates, (0, 30 * 130), [-30, 0], events=crossing(0, 1)),
    )
    result = entrain(cell, frequencies=1 / 130, amplitude=3)
    assert result.phase[0] == pytest.approx(run.t_events[0][-1] / 130 % 1, abs=1e-6)
    strobe = StroboscopicMap(cell, amplitude=3, frequency=1 / 130)
    (state,) = (orbit for orbit in fixed_points(strobe) if orbit.stable)
    assert_allclose(state.point, run.y[:, -1], rtol=1e-6)


def test_an_undriven_cell_keeps_its_rate_and_a_resting_one_may_be_driven():
    free = entrain(leaky_cell(2), frequencies=1, amplitude=0)
    assert free.rate[0] == pytest.approx(1 / np.log(2), rel=1e-6)
    assert free.vector_strength[0] < 1e-4
    # Kicks of 0.8 reach the threshold on every second try, and kicks of 0.1 never.
    kicked = entrain(leaky_cell(0), frequencies=1, amplitude=[0.1, 0.8], pulse=Pulse())
    assert kicked.rate.ravel().tolist() == pytest.approx([0, 0.5])


def test_a_run_that_blows_up_is_marked():
    result = entrain(
        Model("v' = v^2 - 1 + i_app; i_app = 0; v(0) = -1"), frequencies=0.1, amplitude=[0.1, 9]
    )
    assert [bool(reason) for reason in result.reason.ravel()] == [False, True]
    assert np.isnan(result.rate[1, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": 0}, "frequency must be"),
        ({"frequencies": 1e5}, "per ms rather than in Hz"),
        ({"frequencies": 1, "pulse": Pulse(duration=2)}, "Shorten them"),
    ],
)
def test_bad_drives_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        entrain(leaky_cell(2), amplitude=1, **options)
