"""Fixed points and periodic orbits of maps whose orbits are known in closed form."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from maps import (
    FormulaMap,
    FunctionMap,
    InputError,
    TableMap,
    fixed_points,
    iterate,
    periodic_orbits,
    testing,
)
from references import HENON, LOGISTIC, LOGISTIC_TWO_CYCLE, line_map


def counts(map, period):
    orbits = periodic_orbits(map, period=period)
    assert orbits.saturated
    return [sum(orbit.period == n for orbit in orbits) for n in range(1, period + 1)]


def places(map):
    return [fixed.point[0] for fixed in fixed_points(map)]


NODES = np.linspace(0, 1, 41)


@pytest.mark.parametrize(
    "map",
    [
        LOGISTIC,
        FunctionMap(lambda x: 4 * x * (1 - x), within={"x": (0, 1)}),
        FunctionMap(lambda x, r=4.0: r * x * (1 - x), within={"x": (0, 1)}, vectorised=True),
        TableMap({"x": NODES}, {"x": 4 * NODES * (1 - NODES)}),
    ],
    ids=["formula", "function", "vectorised", "table"],
)
def test_the_full_logistic_map(map):
    assert counts(map, 7) == [2, 1, 2, 3, 6, 9, 18]


def test_its_orbits_are_those_of_the_tent_map():
    for orbit in periodic_orbits(LOGISTIC, period=5).orbits[1:]:
        assert abs(orbit.multipliers[0]) == pytest.approx(2**orbit.period)
        angle = math.asin(math.sqrt(orbit.point[0])) / math.pi
        turns = angle * (2**orbit.period + np.array([1, -1]))
        assert np.abs(turns - turns.round()).min() < 1e-10


def test_orbits_are_neither_doubled_nor_missed():
    zero, fixed, cycle = periodic_orbits(LOGISTIC.with_values(r=3.2), period=4)
    assert_allclose([zero.point[0], fixed.point[0]], [0, 0.6875], atol=1e-12)
    assert_allclose(cycle["x"], LOGISTIC_TWO_CYCLE, atol=1e-6)
    assert cycle.multipliers[0] == pytest.approx(0.16)
    assert cycle.stable


@pytest.mark.parametrize(("r", "expected"), [(3, [2, 0]), (3.000001, [2, 1]), (2.999999, [2, 0])])
def test_a_doubled_orbit_is_told_from_its_parent(r, expected):
    assert counts(LOGISTIC.with_values(r=r), 2) == expected


def test_the_seam_of_a_circle_counts_once():
    orbits = fixed_points(line_map("x + 0.1*sin(2*pi*x)", circles="x"))
    assert_allclose([p["x"] for p in orbits], [0, 0.5], atol=1e-12)
    assert_allclose(
        [p.multipliers[0] for p in orbits], [1 + 0.2 * np.pi, 1 - 0.2 * np.pi], atol=1e-6
    )


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6])
def test_two_roots_that_nearly_touch(gap):
    locations = places(line_map(f"x + (x - 0.3137)*(x - 0.3137 - {gap})"))
    assert_allclose(locations, [0.3137, 0.3137 + gap], atol=gap / 100)
    assert places(line_map(f"x + (x - 0.3137)^2 + {gap}^2")) == []


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("0.8 - 0.6*heav(x - 0.5)", []),
        ("0.499999 + 0.4*heav(x - 0.5)", [0.499999, 0.899999]),
        ("sqrt(x)", [0, 1]),
        ("x - (x - 0.4)^3", [0.4]),
        ("x + 0.01/(x - 0.3)", []),
        ("log(x - 2)", []),
    ],
    ids=["jump", "beside a jump", "edges", "triple root", "pole", "no value"],
)
def test_hard_places(rule, expected):
    assert_allclose(places(line_map(rule)), expected, atol=1e-4 if "^3" in rule else 1e-12)


def test_maps_with_jumps_and_corners():
    assert counts(line_map("mod(2*x, 1)", circles="x"), 5) == [1, 1, 2, 3, 6]
    assert counts(line_map("1 - abs(1 - 2*x)"), 5) == [2, 1, 2, 3, 6]


def test_the_henon_map():
    # Biham and Wenzel (1989) count 2, 4, 2, 8, 2, 16, 30, 64 points of each period or a divisor.
    assert counts(HENON, 8) == [2, 1, 0, 1, 0, 2, 4, 7]
    assert [p.kind for p in fixed_points(HENON)] == ["saddle", "saddle"]


def test_the_cat_map_on_its_torus():
    # Its n-th power has trace(A^n) - 2 fixed points: 1, 5, 16, 45.
    torus = {"within": {"x": (0, 1), "y": (0, 1)}, "circles": ["x", "y"]}
    assert counts(FormulaMap({"x": "2*x + y", "y": "x + y"}, **torus), 4) == [1, 2, 5, 10]


def test_a_continuum_and_a_hole_are_reported():
    still = fixed_points(line_map("x"))
    assert (len(still), "continuum" in repr(still)) == (0, True)
    assert fixed_points(line_map("sqrt(x - 0.5)")).undefined == pytest.approx(0.5, abs=0.01)


def test_an_orbit_ends_where_the_map_has_no_value():
    orbit = iterate(FunctionMap(math.log, within={"x": (0, 9)}), 2, steps=100)
    assert (len(orbit), orbit.stopped) == (3, "the map has no finite value there")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fixed_points(lambda x: x), "expected a map"),
        (lambda: fixed_points(FormulaMap({"x": "x/2"})), "finite interval for 'x'"),
        (lambda: FormulaMap({"x": "r*x"}), "the rule for 'x'"),
        (lambda: FormulaMap({"x": "x"}, circles="x"), "needs an interval"),
        (lambda: FunctionMap(lambda x, y: x, within={"x": (0, 1)}), "fails throughout"),
        (lambda: FunctionMap(lambda x: (x, x), within={"x": (0, 1)}), "must return 1"),
        (lambda: TableMap({"x": [0, 0, 1]}, {"x": [1, 2, 3]}), "must come once"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()


@given(st.lists(st.integers(1, 999), min_size=1, max_size=4, unique=True))
def test_every_root_of_a_polynomial(roots):
    rule = "x + " + "*".join(f"(x - {root / 1000})" for root in roots)
    assert_allclose(places(line_map(rule)), np.sort(roots) / 1000, atol=1e-6)


@given(testing.variants(HENON, {"a": (0.1, 1.0), "b": (-0.3, 0.3)}), testing.points(HENON))
def test_the_ready_assertions_hold(map, start):
    testing.assert_jacobian(map, start)
    testing.assert_complete(map, start / 4, period=2)
    for orbit in periodic_orbits(map, period=2):
        testing.assert_periodic(map, orbit)
        testing.assert_stability(map, orbit)


def test_the_ready_assertions_can_fail():
    stable, unstable = LOGISTIC.with_values(r=2.5), line_map("0.6 + 2*(x - 0.6)")
    fixed = fixed_points(stable)[1]
    with pytest.raises(AssertionError, match="misses itself"):
        testing.assert_periodic(LOGISTIC, fixed)
    with pytest.raises(AssertionError, match="called stable, but its neighbours leave"):
        testing.assert_stability(unstable, fixed)

    class Careless(FormulaMap):
        def linearise(self, points):
            images, slopes = super().linearise(points)
            return images, 1.01 * slopes

        def starts(self, count):
            return np.array([[0.0], [0.01]])

    careless = Careless({"x": "2.5*x*(1 - x)"}, within={"x": (0, 1)})
    with pytest.raises(AssertionError, match="Jacobian"):
        testing.assert_jacobian(careless, 0.1)
    with pytest.raises(AssertionError, match="did not find"):
        testing.assert_complete(careless, 0.3)
