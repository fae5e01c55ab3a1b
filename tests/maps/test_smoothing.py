import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from experiments import CURVES, coverage
from maps import Coupling, InputError, PairMap, ResponseFormula, locked_states
from maps.locking.uncertainty import locking_uncertainty
from maps.responses.smoothing import MeasuredResponse, smooth_response
from maps.synapses.measured_profile import MeasuredProfile

BINS = (np.arange(40) + 0.5) / 40
PACEMAKER = ResponseFormula("0", period=1.1)


def measured(curve, seed, noise=0.02, bars=True, **options):
    values = curve(BINS) + noise * np.random.default_rng(seed).standard_normal(len(BINS))
    errors = {"first_order": noise} if bars else None
    return smooth_response(period=1, phase=BINS, first_order=values, errors=errors, **options)


def test_a_seed_draws_one_curve_whichever_eigenvectors_the_library_picks(monkeypatch):
    usual, eigh = measured(np.sin, 0).draw(1).first_order, np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda x: (eigh(x)[0], -eigh(x)[1]))
    assert_allclose(measured(np.sin, 0).draw(1).first_order, usual, atol=1e-10)


@pytest.mark.parametrize("bars", [True, False])
@pytest.mark.parametrize("name", CURVES)
def test_bands_cover_the_truth(name, bars):
    shares = [
        coverage(measured(CURVES[name], seed, bars=bars), CURVES[name]) for seed in range(150)
    ]
    print(f"{name}: {np.mean(shares):.3f}")
    assert 0.90 <= np.mean(shares) <= 0.99


def test_exact_values_are_followed_and_bins_cover_the_cycle():
    fit = measured(CURVES["biphasic"], 0, noise=0, bars=False)
    assert fit.phase[[0, -1]].tolist() == [0, 1]
    assert_allclose(fit.first_order[0], CURVES["biphasic"](fit.phase), atol=2e-5)


def test_nothing_is_extrapolated_to_phases_without_points():
    fit = smooth_response(period=1, phase=BINS[10:30], first_order=-(BINS[10:30] ** 2))
    assert fit([0.1, 0.5, 0.9], 1).reason.tolist() == ["outside the table", "", "outside the table"]


def test_error_bars_weigh_the_points():
    values, errors = 0.1 * BINS, np.full(40, 0.001)
    values[20], errors[20] = 0.9, 10
    fit = smooth_response(period=1, phase=BINS, first_order=values, errors={"first_order": errors})
    assert fit(0.5, 1).first_order == pytest.approx(0.05, abs=1e-6)


def test_draws_fill_the_band():
    fit, chance = measured(CURVES["skewed"], 0), np.random.default_rng(0)
    draws = np.array([fit.draw(chance).first_order for _ in range(2000)])
    low, high = fit.band(level=0.8)
    assert np.mean((low < draws) & (draws < high)) == pytest.approx(0.8, abs=0.02)


def test_an_infinitesimal_response_is_linear_in_the_charge():
    fit = measured(lambda phase: 2 * phase, 0, noise=0, bars=False, infinitesimal=True)
    assert_allclose(fit(0.25, [-0.1, 0.3]).first_order, [-0.05, 0.15])
    assert_allclose([fit.slope(0.25, -0.1), fit.slope(0.25, -0.1, along="strength")], [-0.2, 0.5])
    # 1 + 0.2 phase = 1.1, and the multiplier is 1 - 0.2.
    (state,) = locked_states(PairMap(fit, PACEMAKER, ab=None, ba=-0.1))
    assert (state.intrinsic_phase["A"], state.multipliers[0]) == pytest.approx((0.5, 0.8))
    with pytest.raises(InputError, match="read it as infinitesimal"):
        PairMap(measured(CURVES["skewed"], 0), PACEMAKER, ab=None, ba=-0.1)


def with_offset(curve, deviation):
    """A response whose only error is a normal shift of the whole curve."""
    phase = np.linspace(0, 1, 41)
    modes = {"first_order": np.full((1, 41), deviation)}
    return MeasuredResponse(
        period=1, phase=phase, strength=1, first_order=curve(phase), modes=modes
    )


def test_the_interval_of_a_lag_matches_its_closed_form():
    # The phase is 0.5 + error / 0.2, and the lag that over 1.1.
    pair = PairMap(with_offset(lambda phase: -0.2 * phase, 0.005), PACEMAKER, ab=None, ba=1)
    (state,) = uncertainty = locking_uncertainty(pair, draws=300, level=0.68)
    assert_allclose(state.lag, (0.5 + 0.025 * norm.ppf([0.16, 0.84])) / 1.1, atol=0.006)
    assert_allclose(state.period, 1.1)
    assert (state.exists, state.stable, uncertainty.any_stable, uncertainty.other_stable) == (
        1,
        1,
        1,
        0,
    )


def test_states_near_a_fold_exist_as_often_as_the_curve_reaches_them():
    response = with_offset(lambda phase: -0.105 + (phase - 0.5) ** 2, 0.01)
    stable, unstable = locking_uncertainty(PairMap(response, PACEMAKER, ab=None, ba=1), draws=200)
    assert stable.exists == unstable.exists == pytest.approx(norm.cdf(0.5), abs=0.1)
    assert (stable.stable, unstable.stable) == (stable.exists, 0)
    assert stable.lag[1] < 0.5 / 1.1 < unstable.lag[0]


def test_a_state_that_was_not_predicted_is_counted():
    response = with_offset(lambda phase: -0.095 + (phase - 0.5) ** 2, 0.01)
    uncertainty = locking_uncertainty(PairMap(response, PACEMAKER, ab=None, ba=1), draws=200)
    assert (len(uncertainty), uncertainty.other_stable) == (
        0,
        pytest.approx(norm.cdf(-0.5), abs=0.1),
    )


@pytest.mark.slow
def test_the_interval_of_a_lag_covers_the_truth():
    # 1 + 0.25 phase^2 = 1.1
    truth, covered = np.sqrt(0.4) / 1.1, []
    for seed in range(100):
        pair = PairMap(measured(CURVES["inhibiting"], seed), PACEMAKER, ab=None, ba=1)
        uncertainty = locking_uncertainty(pair, draws=100, seed=seed)
        covered.append(any(state.lag[0] <= truth <= state.lag[1] for state in uncertainty))
    print(f"lag: {np.mean(covered):.2f}")
    assert 0.90 <= np.mean(covered) <= 0.99


def test_one_measurement_of_both_cells_keeps_them_alike():
    response = measured(CURVES["inhibiting"], 0)
    (state,) = locking_uncertainty(PairMap(response, response, ab=1, ba=1), draws=10)
    assert_allclose(state.lag, 0.5)
    assert state.period[1] - state.period[0] > 0.002


def test_a_profile_is_smoothed_and_its_errors_reach_the_lag():
    periods = np.linspace(0.6, 1.8, 30)
    profile = MeasuredProfile(periods=periods, factors=np.sin(periods), errors=0.02)
    assert_allclose(
        profile.profile([0.59, 0.6, 1.234, 1.8]),
        [np.nan, *np.sin([0.6, 1.234, 1.8])],
        atol=0.02 / 100,
    )
    cell = ResponseFormula("-0.2*phase*strength", period=1)
    pair = PairMap(cell, PACEMAKER, ab=None, ba=Coupling(1, plasticity=profile))
    (state,) = locking_uncertainty(pair, draws=150)
    assert_allclose(state.lag, 0.5 / 1.1 / np.array(profile.band(1.1))[::-1], atol=0.008)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"phase": BINS[:4], "first_order": BINS[:4]}, "5 different places"),
        ({"first_order": BINS[:4]}, "one value for each"),
        ({"errors": {"first_order": 0}}, "above zero"),
        ({"errors": {"second_order": 1}}, "unknown curve"),
        ({"phase": 100 * BINS}, "in cycles"),
        ({"infinitesimal": True, "strength": 2}, "has no strength"),
    ],
)
def test_bad_measurements_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        smooth_response(**{"period": 1, "phase": BINS, "first_order": BINS} | change)
