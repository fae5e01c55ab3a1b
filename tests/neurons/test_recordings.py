import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

from experiments import CURVES, coverage, noise_experiments, pulse_experiment
from maps import ComputationError, InputError, PulselockError
from neurons.recordings import (
    Bursts,
    Spikes,
    Trace,
    estimate_response,
    find_bursts,
    find_spikes,
    interval_map,
    phase_lag,
    regress_response,
)


def sine(step, noise=0.0):
    time = np.linspace(0, 15, round(15 / step) + 1)
    scatter = noise * np.random.default_rng(0).standard_normal(len(time))
    return Trace(time, 50 * np.sin(2 * np.pi * time / 1.5) + scatter)


def said(estimate):
    return " ".join(estimate.warnings)


# A chord of the sine misses its crossing by at most step^2 |v''| / (8 |v'|).
@pytest.mark.parametrize(("step", "error"), [(0.1, 5e-3), (0.001, 1e-6)])
def test_no_spike_is_doubled_or_lost_in_a_sampled_trace(step, error):
    spikes = find_spikes(sine(step), threshold=25)
    assert_allclose(spikes.times, 0.125 + 1.5 * np.arange(10), atol=error, rtol=0)
    assert_allclose(spikes.ends, 0.625 + 1.5 * np.arange(10), atol=error, rtol=0)


def test_noise_doubles_no_spike():
    with pytest.warns(UserWarning, match="taken as noise"):
        spikes = find_spikes(sine(0.001, noise=2), threshold=25)
    assert_allclose(spikes.times, 0.125 + 1.5 * np.arange(10), atol=0.04)
    assert len(find_spikes(sine(0.001, noise=2), threshold=25, hysteresis=0)) > 50


def test_spikes_at_the_edges_of_a_trace_and_on_its_samples():
    spikes = find_spikes(Trace(range(9), [1, -1, 0, 0, 1, -1, -1, 1, 1]), threshold=0)
    assert_allclose([spikes.times, spikes.ends], [[2, 6.5], [4.5, np.nan]])
    with pytest.warns(UserWarning, match="never rises through 60"):
        assert not len(find_spikes(sine(0.1), threshold=60))


def test_lone_spikes_join_no_burst():
    bursts = find_bursts([0, 5, 10, 300, 600, 605, 610, 1200, 1205], burst_gap=50)
    assert_allclose([bursts.start, bursts.end], [[0, 600, 1200], [10, 610, 1205]])
    assert (bursts.spikes.tolist(), bursts.lone_spikes.tolist()) == ([3, 3, 2], [300])
    assert bursts.cut_short.tolist() == [True, False, True]
    assert (bursts.period, bursts.duration, bursts.duty_cycle) == (600, 10, 10 / 600)


def test_silence_around_a_burst_shows_that_it_is_whole():
    bursts = find_bursts(Spikes([100, 105, 200, 205], span=(0, 230)), burst_gap=50)
    assert bursts.cut_short.tolist() == [False, True]


def test_rounding_splits_no_burst():
    assert find_bursts(np.arange(1000, 1100) / 10, burst_gap=0.1).spikes.tolist() == [100]


def test_arrays_and_data_frames_are_taken_directly():
    frame = pd.DataFrame({"unit": 1, "time": [3.0, 1, 2, 50]})
    for column in (frame["time"], frame[["time"]], frame["time"].to_numpy()[:, None]):
        assert find_bursts(column, burst_gap=1).end.tolist() == [3]
    with pytest.raises(InputError, match=r"frame\['time'\]"):
        find_bursts(frame, burst_gap=1)
    with pytest.raises(InputError, match="value 2 is nan"):
        find_bursts([1, np.nan], burst_gap=1)


def test_a_lag_about_zero_is_not_averaged_to_a_half():
    first = 10.0 * np.arange(12)
    lag = phase_lag(first, first[1:-1] + np.resize([-0.3, 0.1], 10))
    assert (lag.lag, lag.vector_strength) == pytest.approx((0.99, np.cos(0.04 * np.pi)))
    with pytest.raises(InputError, match="ms and s"):
        phase_lag(Spikes(first, time_unit="s"), Spikes(first, time_unit="ms"))


def test_the_return_map_of_alternating_intervals():
    spikes = np.cumsum(np.resize([1.0, 3.0], 41))
    assert (interval_map(spikes).mean, interval_map(spikes).correlation) == pytest.approx((2, -1))
    assert interval_map(spikes, step=2).correlation == pytest.approx(1)
    assert np.isnan(interval_map(0.1 * np.arange(50)).correlation)


@pytest.mark.parametrize("period", [100, None])
def test_the_sign_of_a_prc_is_named(period):
    estimate = estimate_response([0, 100, 200, 290, 395, 495], [250], period=period)
    trials = estimate.trials
    assert_allclose(
        [trials.phase, trials.first_order, trials.second_order], [[0.5], [0.1], [-0.05]]
    )
    assert (estimate.period, estimate.fit, trials.causal[0]) == (100, None, False)
    assert "an advance is positive" in repr(estimate)


@pytest.mark.parametrize("period", [np.log(2), None])
def test_a_strong_stimulus_lies_on_the_causal_limit(period):
    # v = 2 - 2 exp(-t) is 0.81 at phase 0.75, so a kick of 0.5 fires the cell at once.
    spikes = np.log(2) * np.array([0, 1, 2, 2.75, 3.75, 4.75])
    estimate = estimate_response(spikes, [2.75 * np.log(2)], period=period)
    assert_allclose([estimate.trials.phase, estimate.trials.first_order], [[0.75], [0.25]])
    assert estimate.trials.causal.all()
    assert "too strong" in said(estimate)


def test_a_stimulus_triggered_by_a_spike_has_phase_zero():
    trials = estimate_response([0, 100, 200, 290, 390, 490], [200]).trials
    assert (trials.phase[0], trials.first_order[0], trials.causal[0]) == (0, 0.1, False)


def cycles_under(curve, phases, periods):
    """Spikes and stimuli without noise. Every fourth cycle has a stimulus."""
    lengths = np.array(periods, dtype=float)
    lengths[2::4] *= 1 - curve(phases)
    spikes = np.concatenate([[0], np.cumsum(lengths)])
    return spikes, spikes[2:-1:4] + phases * periods[2::4]


def test_the_whole_curve_of_an_integrate_and_fire_cell():
    def curve(phase):
        return 1 - phase - np.log2(np.maximum(2 ** (1 - phase) - 0.2, 1))

    phases = (np.arange(100) + 0.5) / 100
    estimate = estimate_response(*cycles_under(curve, phases, np.ones(401)))
    assert (estimate.trials.causal == (phases > 1 - np.log2(1.2)))[
        np.abs(phases - 0.727) > 0.01
    ].all()
    assert (estimate.fit.first_order <= 1 - estimate.fit.phase).all()
    assert_allclose(estimate.fit.first_order[0], curve(estimate.fit.phase), atol=0.01)


def test_drift_is_no_response():
    phases = np.random.default_rng(0).random(100)
    spikes, stimuli = cycles_under(CURVES["biphasic"], phases, np.linspace(100, 150, 401))
    trials = estimate_response(spikes, stimuli).trials
    assert_allclose(trials.phase, phases)
    assert_allclose(trials.first_order, CURVES["biphasic"](phases), atol=1e-10)
    assert "not 100" in said(estimate_response(spikes, stimuli, period=100))


def test_sweeps_keep_their_own_clocks_and_periods():
    periods = np.random.default_rng(0).uniform(80, 120, 12)
    spikes = {n: period * np.array([0, 1, 2, 3, 3.9, 4.9]) for n, period in enumerate(periods)}
    stimuli = {n: [period * (3 + n / 15 + 0.01)] for n, period in enumerate(periods)}
    trials = estimate_response(spikes, stimuli).trials
    assert_allclose([trials.period, trials.first_order], [periods, np.full(12, 0.1)])


def test_jitter_is_no_delay_at_late_phases():
    chance = np.random.default_rng(0)
    # Each interval is correlated with the next, which spreads the bias to the second order.
    noise = chance.standard_normal(50_001)
    spikes = np.cumsum(1 + 0.07 * (noise[1:] + noise[:-1]))
    estimate = estimate_response(spikes, np.arange(5, 49_900, 10) + chance.uniform(0, 3, 4990))
    late = estimate.trials.phase > 0.95
    assert estimate.trials.first_order[late].mean() < -0.07
    assert estimate.trials.second_order[late].mean() < -0.03
    assert_allclose([estimate.fit.first_order, estimate.fit.second_order], 0, atol=0.015)


def pulse_coverage(name, runs, **options):
    def second(phase):
        return -0.03 * phase**2

    experiments = (
        pulse_experiment(CURVES[name], seed=n, second=second, **options) for n in range(runs)
    )
    fits = [estimate_response(*experiment).fit for experiment in experiments]
    return np.mean(
        [[coverage(f, CURVES[name]), coverage(f, second, "second_order")] for f in fits], 0
    )


def test_the_bands_of_a_drifting_cell_cover_the_truth():
    shares = np.mean([pulse_coverage(n, 15, trials=100, jitter=0.05, drift=0.2) for n in CURVES], 0)
    assert ((shares >= 0.90) & (shares <= 0.99)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize(("trials", "jitter", "drift"), [(40, 0.03, 0), (200, 0.05, 0.2)])
def test_the_bands_of_each_curve_cover_the_truth(name, trials, jitter, drift):
    shares = pulse_coverage(name, 200, trials=trials, jitter=jitter, drift=drift)
    print(f"{name}, {trials} trials: first and second order {shares.round(3)}")
    assert ((shares >= 0.90) & (shares <= 0.99)).all()


def test_burst_responses():
    phases = (np.arange(20) + 0.5) / 20
    starts, stimuli = cycles_under(CURVES["inhibiting"], phases, np.full(82, 10.0))
    lengths = np.full(83, 2.0)
    lengths[3:-1:4] *= 1 + 0.3 * phases
    spikes = (starts[:, None] + lengths[:, None] * np.linspace(0, 1, 5)).ravel()
    for bursts in (Bursts(starts, starts + lengths), find_bursts(spikes, burst_gap=1)):
        fit = estimate_response(bursts, stimuli).fit
        values = fit(0.6, 1)
        estimates = (
            fit.burst,
            values.first_order,
            values.burst_first_order,
            values.burst_second_order,
        )
        assert estimates == pytest.approx((2, -0.09, 0, -0.18), abs=1e-6)
    assert fit.spikes == 5


def test_unused_stimuli_are_listed():
    estimate = estimate_response(100.0 * np.arange(9), [-5, 110, 120, 450, 550, 900])
    assert [time for time, _ in estimate.skipped] == [-5, 110, 120, 900]
    assert_allclose(estimate.trials.second_order, [np.nan, 0])
    assert "1 stimuli came in the cycle after another" in said(estimate)
    with pytest.raises(InputError, match="one clock and one unit"):
        estimate_response(np.arange(9), [110, 450])
    with pytest.raises(InputError, match="option period"):
        estimate_response(np.arange(9), np.arange(8) + 0.5)


@pytest.mark.parametrize(("shape", "fitted"), [(1, False), (16, True)])
def test_an_irregular_cell_earns_a_warning_or_is_declined(shape, fitted):
    spikes = np.cumsum(np.random.default_rng(0).gamma(shape, 1 / shape, 2000))
    estimate = estimate_response(spikes, np.arange(5, 1900, 10))
    assert "too irregular" in said(estimate)
    assert (estimate.fit is not None) == fitted


def test_a_missed_spike_does_not_move_the_free_period():
    spikes, stimuli = cycles_under(CURVES["biphasic"], np.linspace(0.1, 0.9, 20), np.ones(81))
    estimate = estimate_response(np.delete(spikes, 41), stimuli)
    assert estimate.period == pytest.approx(1)
    assert "1 free cycles were far" in said(estimate)


@pytest.mark.parametrize("name", ["biphasic", "skewed"])
def test_regression_bands_cover_the_truth(name):
    time, spikes, currents = noise_experiments(
        CURVES[name], cycles=200, jitter=0.03, size=8, count=40, seed=0
    )
    estimates = [regress_response(s, Trace(time, i)) for s, i in zip(spikes, currents, strict=True)]
    fraction = np.mean([coverage(estimate.fit, CURVES[name]) for estimate in estimates])
    print(f"{name}: {fraction:.3f}")
    assert 0.90 <= fraction <= 0.99
    assert np.mean([estimate.period for estimate in estimates]) == pytest.approx(1, abs=0.003)
    assert "no clear effect" in said(regress_response(spikes[0], Trace(time, currents[1])))


def test_regression_refuses_an_input_that_probes_no_phase():
    time = np.linspace(0, 200, 20_001)
    spikes = np.cumsum(1 + 0.01 * np.random.default_rng(0).standard_normal(190))
    with pytest.raises(ComputationError, match="too slow"):
        regress_response(spikes, Trace(time, np.sin(time / 5)))
    with pytest.raises(InputError, match="constant"):
        regress_response(spikes, Trace(time, np.full(len(time), 3.0)))


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([1, 1, 1, 1.01, 0.9, 0.01, 30]), max_size=12),
    st.integers(1, 40),
    st.sampled_from([0.3, 1, 2.7, 4, 5.13]),
    st.sampled_from([None, None, 0.001, 1, 100]),
    st.sampled_from([None, 0.02, 1]),
)
def test_any_train_gives_an_estimate_or_our_own_error(pattern, repeats, spacing, period, gap):
    spikes = np.cumsum(pattern * repeats)
    train = spikes if gap is None else find_bursts(spikes, burst_gap=gap)
    assert repr(train) and repr(interval_map(train))
    time = np.linspace(0, 300, 3000)
    with contextlib.suppress(PulselockError):
        assert np.isfinite(
            regress_response(train, Trace(time, np.sin(time**2)), period=period).period
        )
    with contextlib.suppress(PulselockError):
        estimate = estimate_response(train, spacing * np.arange(60), period=period)
        assert len(estimate.trials) + len(estimate.skipped) == 60
        assert (estimate.trials.first_order <= 1 - estimate.trials.phase + 1e-6).all()
        assert estimate.fit is None or np.isfinite(estimate.fit.band()).all()
        assert repr(estimate)
