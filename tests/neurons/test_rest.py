"""Equilibria, negative-leak cells and the h-current (Akcay 2014, chapter 6).

Long numbers are reference values (see references.py) for its sections 6.2 and 6.3.
"""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import ComputationError, InputError
from neurons import (
    BlowUpError,
    Model,
    builtin,
    equilibria,
    limit_cycle,
    loss_of_rest,
    match_negative_leak,
    slow_plane,
)

WITH_H = builtin("negative-leak-h")


def opening(v):
    return (1 + np.tanh((v + 60) / 8)) / 2


def test_the_equilibria_of_the_lorenz_equations():
    lorenz = Model("x' = 10*(y - x)\ny' = x*(r - z) - y\nz' = x*y - 8/3*z\nr = 10")
    points, side = equilibria(lorenz, {"x": (-20, 20)}), math.sqrt(24)
    assert_allclose([e.state["x"] for e in points], [-side, 0, side], atol=1e-10)
    assert [e.stable for e in points] == [True, False, True]
    assert points[1].eigenvalues[0] == pytest.approx((math.sqrt(81 + 400) - 11) / 2)
    lost = loss_of_rest(lorenz, "r", 40, within={"x": (-20, 20)})
    assert (lost.kind, lost.value) == ("hopf", pytest.approx(470 / 19, abs=1e-8))


def test_the_rheobase_of_the_standard_cell():
    lost = loss_of_rest(builtin("morris-lecar", i_app=0), "i_app", 100)
    assert (lost.kind, lost.value) == ("fold", pytest.approx(39.963, abs=1e-3))
    with pytest.raises(ComputationError, match="no stable equilibrium"):
        loss_of_rest(builtin("morris-lecar"), "i_app", 100)


def test_a_negative_leak_matches_the_morris_lecar_cell():
    cell = builtin("morris-lecar", i_app=70, phi_w=0.1312)
    matched, (rest,) = match_negative_leak(cell, "g_ca"), equilibria(cell)
    assert rest.state == pytest.approx({"v": 6.769722, "w": 0.354073}, abs=1e-5)
    values = [matched.parameters[name] for name in ("g_nl", "e_nl")]
    assert_allclose(values, [-7.572754, -35.573216], atol=1e-5)
    assert_allclose(equilibria(matched)[-1].eigenvalues, rest.eigenvalues, atol=1e-10)
    hopf = loss_of_rest(matched.with_values(phi_w=0.2), "phi_w", 0.1)
    assert (hopf.kind, hopf.value) == ("hopf", pytest.approx(0.135475, abs=1e-5))
    for model in (matched, builtin("negative-leak")):
        assert limit_cycle(model).period == pytest.approx(23.6006, abs=1e-3)
    with pytest.raises(InputError, match="depends on another state"):
        match_negative_leak(cell, "g_k")


@pytest.mark.parametrize(("phi_w", "period"), [(0.0067, 213.66), (0.067, 51.09), (0.1312, 34.69)])
def test_the_morris_lecar_cell_is_slower_than_its_match(phi_w, period):
    cell = builtin("morris-lecar", i_app=70, phi_w=phi_w)
    assert limit_cycle(cell).period == pytest.approx(period, abs=0.01)


def test_the_negative_leak_cycle_ends_in_a_runaway():
    assert limit_cycle(builtin("negative-leak", phi_w=0.128)).spikes == 1
    with pytest.raises(BlowUpError):
        limit_cycle(builtin("negative-leak", phi_w=0.125))


@pytest.mark.parametrize(
    ("values", "opened"), [({}, 0.25), ({"v_open_h": -74}, 1), ({"v_closed_h": -76}, 0)]
)
def test_the_three_cases_of_the_h_current_condition(values, opened):
    lost = loss_of_rest(WITH_H.with_values(values, g_h=0), "g_h", 1)
    needed = 0.5 * opening(-75) * 5 / 45
    assert (lost and lost.value) == (pytest.approx(needed / opened, abs=1e-9) if opened else None)


def test_the_h_current_example():
    lost = loss_of_rest(WITH_H.with_values(g_h=0), "g_h", 1)
    assert (lost.kind, lost.value) == ("border", pytest.approx(0.00510608, abs=1e-7))
    assert limit_cycle(WITH_H).period == pytest.approx(155.012, abs=0.01)
    bistable = WITH_H.with_values(g_h=0.005)
    (rest,) = (e for e in equilibria(bistable) if e.stable)
    assert rest.state["v"] == pytest.approx(-75.0315, abs=1e-4)
    assert limit_cycle(bistable).period == pytest.approx(303.61, abs=0.01)


def test_the_slow_plane_of_the_h_current():
    plane = slow_plane(WITH_H, {"v": (-81, -60), "w": (0.005, 0.2), "h": (0, 0.5)})

    def voltage(w, h):
        return (0.5 * w * -80 + 0.02 * h * -30) / (0.5 * w + 0.02 * h)

    exact = voltage(*np.meshgrid(*plane.axes.values(), indexing="ij"))
    assert_allclose(plane.voltage, np.where(exact < -75, exact, np.nan), atol=1e-9)
    ((w, h),) = (curve.T for curve in plane.jump)
    assert_allclose(0.02 * h, 0.5 * w * 5 / 45, atol=1e-12)
    w, h = np.concatenate(plane.nullclines["w"]).T
    assert_allclose(w, opening(voltage(w, h)), atol=1e-4)
    w, h = np.concatenate(plane.nullclines["h"]).T
    assert_allclose(h, (voltage(w, h) + 70) / -20, atol=1e-3)
