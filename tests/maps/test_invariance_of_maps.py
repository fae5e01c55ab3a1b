"""The tools for maps give the same answers in any units, even where no interval gives a scale."""

import numpy as np
import pytest
from pytest import approx

import pulselock as pl

UNITS = pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-12, 0), (1e9, 0), (1e-6, 1e3)])


def henon(unit, origin):
    rules = {"X": "unit*(origin + 1 - a*(X/unit - origin)^2 + y)", "y": "0.3*(X/unit - origin)"}
    return pl.FormulaMap(rules, parameters={"unit": unit, "origin": origin, "a": 1.4})


@UNITS
def test_flips(unit, origin):
    start = [unit * (origin + 0.5), 0.1]
    branches = pl.branches(henon(unit, origin), {"a": (0.1, 0.95)}, start=start)
    # 3 (1 - b)^2 / 4, and (1 - b)^2 + (1 + b)^2 / 4.
    assert [flip.at["a"] for flip in branches.bifurcations] == approx([0.3675, 0.9125], abs=1e-8)


@UNITS
def test_periods_between_the_flips(unit, origin):
    diagram = pl.orbit_diagram(henon(unit, origin), [unit * origin, 0], {"a": [0.2, 0.6, 1.0]})
    assert diagram.period.tolist() == [1, 2, 4]


@UNITS
def test_lyapunov_exponents_sum_to_the_contraction(unit, origin):
    exponents = pl.lyapunov_exponents(henon(unit, origin), [unit * origin, 0], steps=400).value
    assert exponents.sum() == approx(np.log(0.3), rel=1e-8)


def test_a_start_near_zero_is_not_taken_for_the_scale():
    logistic = pl.FormulaMap({"x": "r*x*(1 - x)"}, parameters={"r": 3.2})
    assert pl.orbit_diagram(logistic, 1e-12, {"r": [2.5, 3.2]}).period.tolist() == [1, 2]


@pytest.mark.parametrize("unit", [1e-12, 1e-3, 1, 1e9])
def test_a_fit_from_a_time_constant_in_another_unit(unit):
    periods = np.linspace(50, 900, 12)
    left = np.exp(-periods / 300)
    fit = pl.fit_plasticity(
        pl.Depression(factor=0.5, tau_recovery=100),
        periods=periods * unit,
        strengths=2 * (1 - left) / (1 - 0.4 * left),
    )
    assert (fit.plasticity.factor, fit.plasticity.tau_recovery / unit) == approx((0.4, 300))
