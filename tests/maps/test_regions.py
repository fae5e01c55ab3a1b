"""Sweeps, level sets, the inverse problem and fits, on pairs with closed forms.

Long numbers are reference values (see references.py) for Akcay (2014), chapter 5: the folds and
borders of the integrate-and-fire pair's closed-form map.
"""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

from maps import (
    Depression,
    InputError,
    PairMap,
    Profile,
    ResponseFormula,
    bifurcation_curve,
    branches,
    fit_plasticity,
    fixed_points,
    level_set,
    locked_states,
    locking_region,
    parameters_for_rhythm,
    tabulate,
    testing,
)
from references import BURST_RULE, depressing, qif_formula

QIF = qif_formula()


def explicit_branch(theta, factor=0.5):
    """The first cell's phase, and the strength at which the depressing pair locks there."""
    start = math.atan(-8)
    wait = math.atan(7) - math.atan(math.tan(QIF.period * theta + start) - 4)
    period = QIF.period * theta + wait
    static = math.tan(wait + start) - math.tan(math.atan(7) - QIF.period * theta)
    lag = math.exp(-period / 5)
    return wait / QIF.period, static * (1 - factor * lag) / (1 - lag)


def test_bifurcations_of_the_depressing_pair():
    diagram = branches(depressing(5.35), {"ba.strength": (-8, -4)})
    far, upper, border, lower = diagram.bifurcations
    assert [b.kind for b in diagram.bifurcations] == ["border", "fold", "border", "fold"]
    assert (border.detail, far.detail) == (
        "A fires twice before B fires",
        "B fires twice before A fires",
    )
    for fold, sign, bounds, phase in (
        (lower, 1, (0.7, 0.9), 0.93483),
        (upper, -1, (0.05, 0.5), 0.98318),
    ):
        best = minimize_scalar(
            lambda x, sign=sign: sign * explicit_branch(x)[1],
            bounds=bounds,
            options={"xatol": 1e-8},
        )
        assert -fold.at["ba.strength"] == pytest.approx(sign * best.fun, abs=1e-8)
        assert fold.point["intrinsic_phase"] == pytest.approx(phase, abs=1e-4)
    theta = brentq(lambda x: explicit_branch(x)[0] - 1, 0, 0.5, xtol=1e-14)
    assert -border.at["ba.strength"] == pytest.approx(explicit_branch(theta)[1], abs=1e-8)
    assert -far.at["ba.strength"] == pytest.approx(explicit_branch(1)[1], abs=1e-8)
    assert -lower.at["ba.strength"] == pytest.approx(5.026338, abs=1e-5)
    assert_allclose(diagram.coexistence, [(-5.474680, -5.276309)], atol=1e-5)

    curve = bifurcation_curve(
        depressing(5.35), border, {"ba.strength": (-8, -4), "ba.factor": (0.3, 0.7)}
    )
    exact = [-explicit_branch(theta, factor)[1] for factor in curve["ba.factor"]]
    assert_allclose(curve["ba.strength"], exact, atol=1e-8)


@pytest.mark.parametrize(
    ("factor", "between", "bistable"),
    [(0.7, 0.157, 0.157), (0.5, 0.448, 0.198), (0.3, 0.768, 0.183)],
)
def test_the_width_of_bistability(factor, between, bistable):
    pair = depressing(5.35).with_values({"ba.factor": factor})
    diagram = branches(pair, {"ba.strength": (-7, -4)}, samples=4)
    folds = [b.at["ba.strength"] for b in diagram.bifurcations if b.kind == "fold"]
    assert np.ptp(folds) == pytest.approx(between, abs=1e-3)
    assert np.ptp(diagram.coexistence) == pytest.approx(bistable, abs=1e-3)


def test_unequal_static_cells_meet_at_a_fold():
    pair = PairMap(qif_formula(threshold=9), QIF, ab=-4, ba=-3.5)
    border, fold = branches(pair, {"ba.strength": (-4.5, -3)}).bifurcations[::-1]
    assert (fold.kind, fold.at["ba.strength"]) == ("fold", pytest.approx(-3.850287, abs=1e-5))
    assert (border.kind, border.at["ba.strength"]) == ("border", pytest.approx(-3.2, abs=0.05))


def test_the_depressing_strength_that_matches_a_static_one_of_5_6():
    # The formula goes on beyond theta = 1, where the cells no longer alternate.
    pair = PairMap(QIF, QIF, ab=-4, ba=-5.6)
    (rejected,) = (p for p in fixed_points(pair).rejected if p.stable)
    timing = pair.timing(rejected.point)
    assert timing.intrinsic_phase[1] > 1
    rule = Depression(factor=0.5, tau_recovery=5)
    assert 5.6 / rule.profile(timing.period[0]) == pytest.approx(9.115, abs=1e-3)


def assert_as_found_alone(region):
    for at, states, _ in region.by_point():
        alone = locked_states(region.map.with_values(at))
        assert [s.stable for s in states] == [s.stable for s in alone], at
        assert_allclose([s.point for s in states], [s.point for s in alone], atol=1e-7)


def test_a_region_loses_no_state_beside_a_fold_or_a_border():
    strengths = [-5.4747, -5.47467, -5.2764, -5.2762, -5.02635, -5.02633]
    region = locking_region(depressing(5.35), {"ba.strength": strengths})
    assert [len(states) for states in region.states] == [1, 3, 3, 2, 2, 0]
    assert region.stable.tolist() == [1, 2, 2, 1, 1, 0]
    assert_as_found_alone(region)


@settings(max_examples=10)
@given(testing.pairs())
def test_a_region_has_the_states_of_each_point_alone(pair):
    vary = {"A.period": [0.9, 1, 1.1], "ab.strength": [0.02, 0.3]}
    assert_as_found_alone(locking_region(pair, vary))


def test_weak_coupling_with_many_states():
    cell = ResponseFormula("strength*sin(6*pi*phase)", period=1)
    region = locking_region(PairMap(cell, cell, ab=1e-3, ba=1e-3), {"A.period": [0.9995, 1.01]})
    assert [len(states) for states in region.states] == [6, 0]
    assert_as_found_alone(region)


def test_a_region_says_where_it_is_blind():
    table = tabulate(QIF, phases=np.linspace(0, 0.9, 200), strengths=[-4.5, -4.2, -4, -3.9])
    region = locking_region(PairMap(table, table, ab=-4, ba=-4), {"ba.strength": [-4]})
    assert region.period == pytest.approx([5.089330], abs=1e-5)
    assert "no value at some phases" in region.reason[0]
    still = locking_region(PairMap(QIF, QIF, ab=0, ba=0), {"A.period": [QIF.period, 2.5]})
    assert ["whole range" in reason for reason in still.reason] == [True, False]


# With Z = -g*phase the period is 1 + g_ba*phi = 1 + g_ab*theta = phi + theta.
RAMP = ResponseFormula("-strength*phase", period=1)
RAMPS = PairMap(RAMP, RAMP, ab=0.3, ba=0.3)


def test_level_sets():
    strengths = np.linspace(0.1, 0.6, 11)
    region = locking_region(RAMPS, {"ab.strength": strengths, "ba.strength": strengths})
    (curve,) = level_set(region, lag=0.4)
    assert_allclose(curve["ab.strength"] * 0.6, curve["ba.strength"] * 0.4, atol=1e-9)
    (curve,) = level_set(region, period=1.2)
    assert_allclose(1 / curve["ab.strength"] + 1 / curve["ba.strength"], 6, atol=1e-8)
    assert level_set(region, period=3) == ()


def test_the_inverse_problem():
    within = {"ab.strength": (0, 1), "ba.strength": (0, 1)}
    (solution,) = parameters_for_rhythm(RAMPS, within, lag=0.4, period=1.2)
    assert solution.values == pytest.approx({"ab.strength": 0.2 / 0.72, "ba.strength": 0.2 / 0.48})
    (solution,) = parameters_for_rhythm(RAMPS, {"ba.strength": (0, 1)}, lag=0.4)
    assert solution.values == pytest.approx({"ba.strength": 0.45})
    assert "out of reach" in repr(parameters_for_rhythm(RAMPS, within, lag=0.4, period=0.9))
    with pytest.raises(InputError, match="2 parameter"):
        parameters_for_rhythm(RAMPS, {"ab.strength": (0, 1)}, lag=0.4, period=1.2)


PERIODS = np.linspace(30, 600, 20)


def test_a_fit_recovers_a_rule_within_its_errors():
    lag = np.exp(-PERIODS / 220)
    truth, guess = 0.4 * (1 - lag) / (1 - 0.3 * lag), Depression(factor=0.8, tau_recovery=50)
    exact = fit_plasticity(guess, periods=PERIODS, strengths=truth)
    assert exact.plasticity.parameters == pytest.approx({"factor": 0.3, "tau_recovery": 220})
    assert (exact.strength, exact.warnings) == (pytest.approx(0.4), ())
    noises = np.random.default_rng(1).normal(scale=5e-4, size=(16, len(PERIODS)))
    fits = [
        fit_plasticity(guess, periods=PERIODS, strengths=truth + x, errors=5e-4) for x in noises
    ]
    scores = [(fit.plasticity.factor - 0.3) / fit.errors["factor"] for fit in fits]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_a_fit_says_what_the_profile_leaves_open():
    measured = 0.4 * BURST_RULE.profile(PERIODS, burst=15)
    guess = BURST_RULE.with_values(tau_recovery=100)
    fit = fit_plasticity(guess, periods=PERIODS, strengths=measured, burst=15)
    assert (fit.residual < 1e-8, fit.errors["tau_depletion"]) == (True, math.inf)
    assert "does not determine" in fit.warnings[0]
    line = Profile("a + b*period", parameters={"a": 1, "b": 0})
    fit = fit_plasticity(line, periods=[1, 2, 3], strengths=[1, 3, 4], fixed="strength")
    assert fit.plasticity.parameters == pytest.approx({"a": -1 / 3, "b": 1.5})
    assert fit.errors["b"] == pytest.approx(math.sqrt(1 / 12))
    with pytest.raises(InputError, match="more measurements"):
        fit_plasticity(line, periods=[1, 2, 3], strengths=[1, 3, 4])
