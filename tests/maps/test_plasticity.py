import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from maps import Depression, InputError, Profile, TsodyksMarkram
from maps.codegen.compiled import compute
from references import BURST_RULE, DEPRESSION, scipy_run

TSODYKS = TsodyksMarkram(utilisation=0.1, tau_recovery=100, tau_facilitation=500)


def formulas(rule, part, **values):
    return compute(list(getattr(rule.dynamics(), part).values()), {**rule.parameters, **values})


def test_tsodyks_markram_steady_state():
    assert_allclose(formulas(TSODYKS, "steady", period=50), [0.546347, 0.538659], atol=1e-6)
    assert TSODYKS.profile(50) == pytest.approx(0.546347 * 0.538659, abs=1e-6)


def test_burst_profile_peaks_at_the_reference_period():
    peak = minimize_scalar(lambda p: -BURST_RULE.profile(p, burst=15), bounds=(50, 400))
    assert peak.x == pytest.approx(169.018, abs=0.01)
    assert -peak.fun == pytest.approx(0.277778, abs=1e-6)
    with pytest.raises(InputError, match="Give burst="):
        BURST_RULE.profile(100)


def test_burst_rule_solves_its_differential_equations():
    during = scipy_run(lambda _, y: [-y[0] / 2, (1 - y[1]) / 2], (0, 3), [0.7, 0.3]).y[:, -1]
    after = scipy_run(lambda _, y: [(1 - y[0]) / 190, (0.1 - y[1]) / 190], (3, 80), during).y[:, -1]
    assert_allclose(
        formulas(BURST_RULE, "advance", resource=0.7, use=0.3, period=80, burst=3), after
    )


@pytest.mark.parametrize("rule", [DEPRESSION, TSODYKS, BURST_RULE])
def test_the_steady_state_repeats_itself(rule):
    at = {"period": np.array([4.0, 40.0, 400.0]), "burst": 1.5}
    steady = formulas(rule, "steady", **at)
    state = dict(zip(rule.dynamics().steady, steady, strict=True))
    assert_allclose(formulas(rule, "advance", **at, **state), steady)


def test_without_facilitation_tsodyks_markram_is_depression():
    pure = TsodyksMarkram(utilisation=0.3, tau_recovery=20, tau_facilitation=0)
    assert_allclose(
        pure.profile([5, 50]), 0.3 * Depression(factor=0.7, tau_recovery=20).profile([5, 50])
    )


def test_a_tabulated_profile_is_smooth_and_ends_with_its_table():
    periods = np.linspace(100, 200, 21)
    profile = Profile(periods=periods, factors=np.sin(periods / 50))
    assert_allclose(
        profile.profile([100, 133.3, 200]), np.sin(np.array([100, 133.3, 200]) / 50), atol=1e-6
    )
    assert np.isnan(profile.profile([99.9, 200.1])).all()
