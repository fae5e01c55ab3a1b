"""Bifurcations of differential equations.

Long numbers are reference values (see references.py) for Meier (2016), Figure 12, and Wang (2016),
chapters 2 to 4. Tests that name the MatCont manual use its printed values.
"""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from maps import InputError, fixed_points
from neurons import (
    Model,
    PoincareMap,
    bifurcation_crossings,
    bifurcation_curve,
    branches,
    builtin,
    freeze,
    simulate,
)

slow = pytest.mark.slow
MATCONT = Model(
    """
    v' = (i - 2*(v + 60) - 4*(1 + tanh((v + 1.2)/18))/2*(v - 120) - 8*n*(v + 80))/5
    n' = cosh((v - 6)/34.8)*((1 + tanh((v - 6)/17.4))/2 - n)/15
    i = 0, v(0) = -60
    """
)
JERK = Model("x' = y; y' = z; z' = -a*z - y - x + x^2; a = 0.8; x(0) = 0.1")
# Its cycles are circles on which a + b*r^2 - r^4 is zero.
BAUTIN = Model(
    "x' = x*g - y; y' = y*g + x; g = a + b*r - r^2; r = x^2 + y^2; a = 0, b = 1; x(0) = 1"
)
SOMA = freeze(builtin("wang-mixed-constant-tau"), "h", g_can_total=0)


def places(diagram, kind, of=None):
    points = (x for x in diagram.bifurcations if x.kind == kind and of in (None, x.of))
    return [x.at[diagram.parameter] for x in points]


def point(diagram, kind, of=None):
    return next(
        point for point in diagram.bifurcations if point.kind == kind and of in (None, point.of)
    )


def test_morris_lecar_of_the_matcont_manual():
    diagram = branches(MATCONT, {"i": (0, 250)})
    assert_allclose(places(diagram, "fold", "equilibrium"), [34.546930, 43.740592], atol=1e-6)
    assert_allclose(places(diagram, "hopf"), [43.312018, 197.796289], atol=2e-6)
    fold = point(diagram, "fold", "cycle")
    assert (fold.at["i"], fold.period) == pytest.approx((200.5306, 22.54), abs=2e-3)
    assert (len(diagram), len(places(diagram, "homoclinic")), diagram.warnings) == (3, 2, ())


def test_the_flip_of_the_matcont_manual():
    diagram = branches(JERK, {"a": (0.6, 1.2)})
    assert [(point.kind, point.detail) for point in diagram.bifurcations] == [
        ("flip", ""),
        ("hopf", "supercritical"),
    ]
    flip, hopf = diagram.bifurcations
    assert (flip.at["a"], flip.period, hopf.at["a"]) == pytest.approx(
        (0.6303020, 6.364071, 1), abs=1e-6
    )
    doubled = diagram.of("cycle")[1]
    assert doubled.period[0] == pytest.approx(2 * flip.period, rel=1e-4)
    assert doubled.stable[1:].all()


@functools.cache
def bautin():
    return branches(BAUTIN, {"a": (-0.5, 0.5)})


def test_every_cycle_of_a_normal_form():
    (cycles,), (fold, hopf) = bautin().of("cycle"), bautin().bifurcations
    assert (fold.at["a"], hopf.at["a"], hopf.detail) == (pytest.approx(-0.25), 0, "subcritical")
    square = cycles["x"] ** 2
    assert_allclose(cycles["a"] + square - square**2, 0, atol=1e-7)
    assert_allclose(cycles.least["y"], -cycles["x"], atol=1e-7)
    assert_allclose(cycles.period, 2 * np.pi, rtol=1e-8)
    expected = np.exp(4 * np.pi * square * (1 - 2 * square))
    assert_allclose(cycles.multipliers[1:, 0], expected[1:], rtol=1e-5, atol=1e-9)
    assert bautin().coexistence == (pytest.approx((-0.25, 0)),)


def test_a_fold_of_cycles_and_a_hopf_point_in_two_parameters():
    fold, hopf = bautin().bifurcations
    folds = bifurcation_curve(BAUTIN, fold, {"a": (-1, 0.5), "b": (0.3, 1.5)})
    assert_allclose(folds["a"], -(folds["b"] ** 2) / 4, atol=1e-7)
    assert (folds["b"].min(), folds["b"].max()) == pytest.approx((0.3, 1.5))
    (change,) = bifurcation_curve(BAUTIN, hopf, {"a": (-1, 0.5), "b": (-1, 1.5)}).bifurcations
    assert (change.kind, change.at["b"]) == ("bautin", pytest.approx(0, abs=1e-5))


@slow
def test_the_curves_of_a_bogdanov_takens_point():
    model = Model("x' = y; y' = a + b*x + x^2 - x*y; a = -0.05, b = -0.5; x(0) = -0.1")
    diagram, vary = branches(model, {"a": (-0.2, 0.2)}), {"a": (-0.3, 0.3), "b": (-0.6, 0.3)}
    folds, hopfs, loops = (
        bifurcation_curve(model, point(diagram, kind), vary)
        for kind in ("fold", "hopf", "homoclinic")
    )
    assert_allclose(folds["a"], folds["b"] ** 2 / 4, atol=1e-9)
    (end,) = hopfs.bifurcations
    assert (end.kind, *end.at.values()) == ("bogdanov-takens", 0, pytest.approx(0, abs=1e-6))
    # Kuznetsov (2004), equation 8.52, to leading order.
    near = (loops["b"] > -0.2) & (loops["b"] < -0.1)
    assert near.any()
    assert_allclose(loops["a"][near], -6 / 25 * loops["b"][near] ** 2, rtol=0.03)


def test_a_homoclinic_orbit_that_is_known_exactly():
    # The level y^2/2 - x^2/2 + x^3/3 = c is a cycle, and for c = 0 a loop.
    model = Model("x' = y; y' = x - x^2 - y*(y^2/2 - x^2/2 + x^3/3 - c); c = -0.1; x(0) = 1.2")
    diagram = branches(model, {"c": (-0.2, 0.1)})
    assert places(diagram, "homoclinic") == pytest.approx([0], abs=1e-7)
    assert places(diagram, "hopf") == pytest.approx([-1 / 6])


def test_a_snic_is_told_from_a_homoclinic_orbit():
    model = Model(
        "x' = x*(1 - x^2 - y^2) - y*(a - y); y' = y*(1 - x^2 - y^2) + x*(a - y); a = 2; x(0) = 1"
    )
    diagram = branches(model, {"a": (0.5, 2)})
    assert (places(diagram, "snic"), places(diagram, "homoclinic")) == (pytest.approx([1]), [])
    (cycles,) = diagram.of("cycle")
    assert_allclose(cycles.period, 2 * np.pi / np.sqrt(cycles["a"] ** 2 - 1), rtol=1e-4)


@slow
def test_a_torus_and_a_pitchfork():
    model = Model(
        "x' = x*(1 - r) - y; y' = y*(1 - r) + x; r = x^2 + y^2; x(0) = 1; a = 0\n"
        "p' = (a + r - 1.5 - p^2 - q^2)*p - 0.3*q; q' = (a + r - 1.5 - p^2 - q^2)*q + 0.3*p"
    )
    assert places(branches(model, {"a": (0, 1)}), "neimark-sacker") == pytest.approx([0.5])
    fork = branches(Model("x' = a*x - x^3; a = 1"), {"a": (-1, 1)})
    assert [(point.kind, point.at["a"]) for point in fork.bifurcations] == [
        ("branch-point", pytest.approx(0, abs=1e-7))
    ]


def test_cycles_with_a_reset():
    diagram = branches(builtin("qif"), {"i_app": (-1, 2)})
    (cycles,) = diagram.of("cycle")
    root = np.sqrt(cycles["i_app"])
    assert_allclose(cycles.period, (np.arctan(7 / root) + np.arctan(8 / root)) / root, rtol=1e-5)
    assert places(diagram, "snic") == [0]


def test_a_branch_that_is_given_up_keeps_what_it_found():
    diagram = branches(BAUTIN, {"a": (-0.5, 0.5)}, effort=0.003)
    assert "more was not allowed" in diagram.warnings[-1]
    assert len(diagram.of("cycle")[0].stable) > 2


def test_the_poincare_map_of_a_circle():
    # The square of the radius is logistic.
    model = Model("x' = x*(a - x^2 - y^2) - y; y' = y*(a - x^2 - y^2) + x; a = 0.1")
    section = PoincareMap(model, {"y": 0}, within={"x": (0.05, 1)})
    x, fading = np.array([[0.1], [0.7]]), np.exp(-0.4 * np.pi)
    assert_allclose(section.step(x), (10 + (x**-2 - 10) * fading) ** -0.5, rtol=1e-8)
    assert_allclose(section.time(x), 2 * np.pi, rtol=1e-8)
    (fixed,) = fixed_points(section)
    assert (fixed["x"], fixed.multipliers[0]) == pytest.approx((0.1**0.5, fading), rel=1e-6)


@pytest.mark.parametrize(
    ("vary", "fold", "hopfs"),
    [
        ({"alpha": (0.9, 1.6)}, 0.99483, [1.01578, 1.51196]),
        ({"v_0": (5, 18)}, 6.1013, [6.5045, 16.8540]),
    ],
)
def test_the_bistable_cell_of_meier(vary, fold, hopfs):
    diagram = branches(builtin("morris-lecar-bistable"), vary)
    assert [*places(diagram, "fold")[:1], *places(diagram, "hopf")] == pytest.approx(
        [fold, *hopfs], abs=1e-4
    )
    (name,), (cycles,) = vary, diagram.of("cycle")
    early = (cycles[name] < hopfs[0]) & ~cycles.stable
    spline = CubicSpline(
        *np.transpose(sorted(zip(cycles.period[early], cycles[name][early], strict=True)))
    )
    period = spline.solve(diagram.model.parameters[name], extrapolate=False)[0]
    assert period == pytest.approx(106.703, abs=0.01)


@slow
def test_the_driven_cell_of_wang():
    diagram = branches(freeze(builtin("wang-driven"), "v_2", "w_2"), {"v_2": (-50, -30)})
    seen = [places(diagram, kind)[0] for kind in ("homoclinic", "hopf", "fold")]
    assert seen == pytest.approx([-41.919, -41.882, -41.750], abs=0.005)


@pytest.mark.parametrize(("c_1", "expected"), [(8, [1.031921, 4.262837]), (80, [3.74545])])
def test_its_hopf_points_under_a_full_drive(c_1, expected):
    cell = freeze(builtin("wang-driven", c_1=c_1), s=2 / 3)
    locations = places(branches(cell, {"g_syn": (0.5, 6)}, cycles=False), "hopf")
    assert locations[-len(expected) :] == pytest.approx(expected, abs=1e-4)


def test_the_calcium_store():
    def store(name):
        return freeze(builtin(name), "v", "n", "h")

    vary, within = {"ip3": (0.8, 1.8)}, {"ca": (0.001, 1.2)}
    robust = branches(store("wang-mixed-robust"), vary, within=within, cycles=False)
    assert places(robust, "hopf") == pytest.approx([0.9426023, 1.5810130], abs=1e-5)
    original = branches(store("wang-mixed"), vary, within=within, cycles=False)
    assert places(original, "fold")[-1] == pytest.approx(0.949532, abs=1e-5)
    layer = freeze(store("wang-mixed-constant-tau"), "l")
    knee = branches(layer, {"l": (0, 1)}, within=within, cycles=False).bifurcations[-1]
    assert knee.point["ca"] == pytest.approx(0.029294, abs=1e-5)


def test_the_soma_at_low_calcium_and_the_crossings_of_a_burst():
    cell = freeze(builtin("wang-mixed-constant-tau"), "l", ca=0.0171)
    diagram = branches(freeze(cell, "h"), {"h": (0, 1.2)})
    seen = [places(diagram, kind)[0] for kind in ("homoclinic", "fold", "hopf")]
    assert seen == pytest.approx([0.43435, 0.518613, 0.912936], abs=2e-4)
    run = simulate(cell, until=4000)
    passed = bifurcation_crossings(run, diagram)
    assert_allclose(
        np.interp([passage.time for passage in passed], run.time, run["h"]),
        [passage.at["h"] for passage in passed],
    )
    assert len(passed) >= 2 * len(run.bursts) > 0


@pytest.mark.parametrize(
    ("name", "ends", "onset", "meeting"),
    [("c_m", (8, 45), 12.81, 36.03), ("tau_n", (2.5, 10), 8.193, 2.914)],
)
def test_where_the_soma_has_a_snic_and_where_its_hopf_point_passes_the_knee(
    name, ends, onset, meeting
):
    diagram, vary = branches(SOMA, {"h": (0, 2)}, cycles=False), {"h": (0, 3), name: ends}
    knee, hopf = point(diagram, "fold"), point(diagram, "hopf")
    (loop, *_) = bifurcation_curve(SOMA, knee, vary).bifurcations
    assert (loop.kind, loop.at[name]) == ("saddle-node-loop", pytest.approx(onset, rel=3e-3))
    hopfs = bifurcation_curve(SOMA, hopf, vary)
    order = np.argsort(hopfs["h"])
    assert np.interp(knee.at["h"], hopfs["h"][order], hopfs[name][order]) == pytest.approx(
        meeting, rel=3e-3
    )


def test_the_can_current_makes_a_snic():
    knee = point(branches(SOMA, {"h": (0, 2)}, cycles=False), "fold")
    (loop,) = bifurcation_curve(SOMA, knee, {"h": (-1, 1), "g_can_total": (0, 0.15)}).bifurcations
    assert loop.at["g_can_total"] == pytest.approx(0.1319, abs=0.002)


def test_the_hopf_point_of_the_whole_soma():
    soma = freeze(builtin("wang-mixed"), g_can_total=0)
    diagram = branches(soma, {"g_nap": (1, 3)}, cycles=False)
    assert places(diagram, "hopf")[0] == pytest.approx(1.8338, abs=1e-3)


@pytest.mark.parametrize(
    ("ca", "knee", "loop"),
    [
        (8e-6, 16.5446, 17.488),
        (3e-5, 17.1169, 18.046),
        (5e-5, 17.6190, 18.537),
    ],
)
@slow
def test_the_fast_states_of_the_sighing_cell(ca, knee, loop):
    diagram = branches(freeze(builtin("wang-sigh"), "na", "l", "ca_total", ca=ca), {"na": (1, 25)})
    assert places(diagram, "fold") + places(diagram, "homoclinic") == pytest.approx(
        [knee, loop], abs=3e-3
    )
    if ca == 8e-6:
        assert places(diagram, "hopf") == pytest.approx([1.5264], abs=3e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: branches(MATCONT, {"n": (0, 1)}), "Freeze it first"),
        (lambda: branches(MATCONT, {"j": (0, 1)}), "unknown parameter 'j'"),
        (lambda: branches(Model("v' = sin(t) - a*v; a = 1"), {"a": (1, 2)}), "the time t"),
        (lambda: bifurcation_curve(JERK, bautin().bifurcations[0], {"a": (0, 1)}), "2 parameter"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
