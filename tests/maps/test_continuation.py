import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import FormulaMap, FunctionMap, InputError, bifurcation_curve, branches
from references import HENON, LOGISTIC, line_map


def located(diagram, kind, period=None):
    return [
        b.at[diagram.parameter]
        for b in diagram.bifurcations
        if b.kind == kind and period in (None, b.period)
    ]


@pytest.mark.parametrize(
    "map", [LOGISTIC, FunctionMap(lambda x, r=3.0: r * x * (1 - x), within={"x": (0, 1)})]
)
def test_the_logistic_cascade(map):
    diagram = branches(map, {"r": (0.5, 3.566)})
    # The last two are from Bailey and Broadhurst (2001).
    flips = [3, 1 + math.sqrt(6), 3.544090359551923, 3.564407266095433]
    assert_allclose(located(diagram, "flip"), flips, atol=1e-8, rtol=0)
    assert_allclose(located(diagram, "branch-point"), [1], atol=1e-8)
    assert diagram.coexistence == ()


def test_the_window_of_period_three_opens_at_a_fold():
    diagram = branches(LOGISTIC, {"r": (3.8, 3.84)}, period=3, doublings=0)
    assert_allclose(located(diagram, "fold", 3), [1 + math.sqrt(8)], atol=1e-8, rtol=0)


def test_the_henon_map_in_one_parameter_and_two():
    wide = FormulaMap(
        {"x": "1 - a*x^2 + y", "y": "b*x"},
        parameters=HENON.parameters,
        within={"x": (-9, 9), "y": (-9, 9)},
    )
    diagram = branches(wide, {"a": (-0.2, 1.0)}, doublings=1)
    forms = [
        lambda b: -((1 - b) ** 2) / 4,
        lambda b: 3 * (1 - b) ** 2 / 4,
        lambda b: (5 - 6 * b + 5 * b**2) / 4,
    ]
    assert [b.kind for b in diagram.bifurcations] == ["fold", "flip", "flip"]
    for bifurcation, form in zip(diagram.bifurcations, forms, strict=True):
        assert bifurcation.at["a"] == pytest.approx(form(0.3), abs=1e-8)
        curve = bifurcation_curve(wide, bifurcation, {"a": (-1, 3), "b": (-0.4, 0.4)})
        assert_allclose(curve["a"], form(curve["b"]), atol=1e-8)
        assert np.ptp(curve["b"]) == pytest.approx(0.8)


def test_a_neimark_sacker_point_and_its_curve():
    # The fixed point x = 1 - 1/r has the determinant (r - 1)*(1 - c).
    delayed = FormulaMap(
        {"x": "r*x*(1 - c*x - (1 - c)*y)", "y": "x"},
        parameters={"r": 1.5, "c": 0},
        within={"x": (0, 1), "y": (0, 1)},
    )
    (point,) = branches(delayed, {"r": (1.2, 2.2)}).bifurcations
    assert (point.kind, point.at["r"]) == ("neimark-sacker", pytest.approx(2, abs=1e-8))
    assert np.angle(point.multipliers[0]) == pytest.approx(math.pi / 3)
    curve = bifurcation_curve(delayed, point, {"r": (1.2, 4), "c": (-0.2, 0.5)})
    assert_allclose((curve["r"] - 1) * (1 - curve["c"]), 1, atol=1e-8)


def test_a_saddle_whose_multipliers_multiply_to_one_is_no_bifurcation():
    within = {"x": (-1, 1), "y": (-1, 1)}
    saddle = FormulaMap({"x": "r*x", "y": "y/2"}, parameters={"r": 2}, within=within)
    assert branches(saddle, {"r": (1.5, 2.5)}).bifurcations == ()


def test_two_folds_bound_the_bistable_interval():
    diagram = branches(line_map("x + (r + x - x^3)/4", (-2, 2), r=0), {"r": (-1, 1)})
    edge = 2 / math.sqrt(27)
    assert len(diagram) == 1
    assert_allclose(diagram.coexistence, [(-edge, edge)], atol=1e-8)


def test_a_closed_branch_is_followed_once():
    diagram = branches(line_map("x + (0.25 - x^2 - r^2)/4", (-1, 1), r=0), {"r": (-1, 1)})
    assert len(diagram) == 1
    assert_allclose(located(diagram, "fold"), [-0.5, 0.5], atol=1e-8)


def test_a_pitchfork_has_both_its_arms():
    diagram = branches(line_map("x + (r*x - x^3)/4", (-2, 2), r=0), {"r": (-1, 1)})
    assert_allclose(located(diagram, "branch-point"), [0], atol=1e-8)
    ends = np.concatenate([branch["x"][[0, -1]] for branch in diagram])
    assert_allclose([ends.min(), ends.max()], [-1, 1], atol=1e-8)


def test_the_edges_of_an_arnold_tongue():
    circle = line_map("x + w + k/(2*pi)*sin(2*pi*x)", circles="x", w=0, k=0.5)
    diagram = branches(circle, {"w": (-0.2, 0.2)})
    assert_allclose(located(diagram, "fold"), np.array([-0.5, 0.5]) / (2 * np.pi), atol=1e-8)


@pytest.mark.parametrize(
    ("rule", "where"), [("r + 2*abs(x)", 0), ("r + x/2 + 9*heav(x - 0.5)", 0.25)]
)
def test_a_corner_or_a_jump_is_a_border(rule, where):
    diagram = branches(line_map(rule, (-1, 1), r=0), {"r": (-0.3, 0.4)})
    assert_allclose(located(diagram, "border"), [where], atol=1e-8)


def test_a_branch_that_runs_off_ends_with_a_warning():
    diagram = branches(FormulaMap({"x": "r*x + 1"}, parameters={"r": 0}), {"r": (0, 1.5)}, start=0)
    assert any("infinity" in warning for warning in diagram.warnings)


@pytest.mark.parametrize(
    ("vary", "message"),
    [({"q": (0, 1)}, "unknown parameter"), ({"r": (1, 1)}, "two different"), ({}, "1 parameter")],
)
def test_refusals(vary, message):
    with pytest.raises(InputError, match=message):
        branches(LOGISTIC, vary)
