import numpy as np
import pytest
from changed_units import Units
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from maps import InputError, ResponseFormula, fixed_points, rotation_number
from neurons import Model, Pulse, StroboscopicMap, builtin, entrain, limit_cycle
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


def kicked(text):
    return entrain(Model(text), frequencies=[0.1], amplitude=2.21, pulse=Pulse())


def test_a_cell_whose_threshold_creeps_is_not_locked():
    creeping = "v' = -v; a' = 0; when v >= 1 + a: v = 0, a = a + {}"
    # After 61 spikes the threshold lies above the kick.
    silent = kicked(creeping.format(0.02))
    assert (silent.rate[0], silent.cycles[0], silent.reason[0]) == (0, 0, "")
    for step in (1e-4, 1e-9):
        result = kicked(creeping.format(step))
        assert result.cycles[0] == 0 and result.reason[0].startswith("not yet settled")


def test_a_state_that_does_not_act_need_not_repeat():
    result = kicked("v' = -v; count' = 0; when v >= 1: v = 0, count = count + 1")
    assert (result.spikes[0], result.cycles[0]) == (1, 1)


def test_an_adaptation_of_ten_thousand_periods_is_followed_to_its_end():
    adapting = "v' = -v; a' = -a/1e5; when v >= 1 + a: v = 0, a = a + {}"
    # Firing at each kick takes a to 10,000 steps. The kick bears 1.21.
    locked, doomed = kicked(adapting.format(1e-4)), kicked(adapting.format(1.5e-4))
    assert (locked.spikes[0], locked.cycles[0], locked.reason[0]) == (1, 1, "")
    assert doomed.cycles[0] == 0 and doomed.reason[0].startswith("not yet settled")


def test_slow_approaches_fill_a_narrow_tongue_and_ghosts_stay_outside():
    # Inside, the multiplier is above 0.98. Just outside, the phase lingers for thousands of cycles.
    fractions = np.array([-1.5, -1.0001, -0.99, -0.5, 0.1, 0.9, 0.99, 1.0001, 3])
    amplitude, inside = 0.003, np.abs(fractions) < 1
    periods = 1 + amplitude * fractions
    result = entrain(SINE, frequencies=1 / periods, amplitude=amplitude, pulse=Pulse())
    assert (result.cycles == inside).all() and (result.spikes == inside).all()
    before_kick = np.arcsin(fractions[inside]) / (2 * np.pi)
    after_kick = before_kick - amplitude * fractions[inside]
    assert_allclose(result.phase[inside], (1 - after_kick) % 1 / periods[inside] % 1, atol=0.004)
    assert [bool(reason) for reason in result.reason] == (np.abs(fractions) == 1.0001).tolist()


def test_the_tongue_of_a_weakly_attracting_goodwin_clock():
    def rates(time, state, amplitude, frequency):
        x, y, z = state
        drive = amplitude * np.sin(2 * np.pi * frequency * time)
        return [1 / (1 + z**8.2) - 0.1 * x + drive, x - 0.1 * y, y - 0.1 * z]

    clock = Model(
        "x' = 1/(1 + z^8.2) - 0.1*x + i; y' = x - 0.1*y; z' = y - 0.1*z; i = 0\n"
        "x(0) = 0.02, y(0) = 0.2, z(0) = 2",
        voltage="x",
        input="i",
        threshold=0.02,
    )
    cycle = limit_cycle(clock)
    assert 0.93 < abs(cycle.multipliers[1]) < 0.97
    frequencies, amplitude = np.linspace(0.998, 1.002, 21) / cycle.period, 5e-6
    result = entrain(clock, frequencies=frequencies, amplitude=amplitude, cycles=100)
    assert (result.cycles == 1).all() and (result.spikes == 1).all()

    # SciPy's periodic orbit at the edge of the list fires at the same phase.
    drive = amplitude, frequencies[0]

    def one_cycle(state):
        options = {"events": lambda _, state, *drive: state[0] - 0.02, "rtol": 1e-11, "atol": 1e-13}
        return solve_ivp(rates, (0, 1 / drive[1]), state, "DOP853", args=drive, **options)

    guess = list(cycle.at(1 - result.phase[0]).values())
    orbit = one_cycle(fsolve(lambda state: one_cycle(state).y[:, -1] - state, guess))
    assert np.abs(orbit.t_events[0] * drive[1] - result.phase[0]).min() < 1e-5


@pytest.mark.parametrize("units", [Units(unit_v=1e-9, unit_w=1e6), Units(zero_v=1e3, unit_w=1e-9)])
def test_locking_does_not_depend_on_units(units):
    drive = {"frequencies": np.linspace(0.5, 1.1, 13), "amplitude": 0.5}
    plain, changed = (entrain(x.reset_cell(), **drive) for x in (Units(), units))
    assert 0 < (plain.cycles > 0).sum() < 13
    assert changed.cycles.tolist() == plain.cycles.tolist()
    assert_allclose(changed.rate, plain.rate, rtol=1e-5)
