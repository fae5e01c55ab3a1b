"""Responses as formulas and as tables.

Long numbers are reference values (see references.py) for the closed-form period and PRC of the
integrate-and-fire cell in Akcay (2014).
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import InputError, ResponseFormula, ResponseTable, tabulate
from references import qif_formula

RANDOM = np.random.default_rng(0).random((3, 3000))


def test_qif_formula_has_the_published_values_and_slopes():
    response = qif_formula()
    assert response.period == pytest.approx(2.875341, abs=1e-6)
    assert response(0.5, -4).first_order == pytest.approx(-0.458228, abs=1e-6)
    x = np.tan(response.period * 0.3 + np.arctan(-8))
    assert response.slope(0.3, -4) == pytest.approx((1 + x**2) / (1 + (x - 4) ** 2) - 1)
    assert response.slope(0.3, -4, along="strength") == pytest.approx(
        1 / (response.period * (1 + (x - 4) ** 2))
    )


def test_interpolation_is_of_fourth_order():
    response = ResponseFormula("sin(5*phase)*exp(strength)", period=1)
    errors = []
    for nodes in (41, 81):
        grid = np.linspace(0, 1, nodes)
        table = tabulate(response, phases=grid, strengths=grid)
        errors.append(
            np.abs(table(*RANDOM[:2]).first_order - response(*RANDOM[:2]).first_order).max()
        )
    assert np.log2(errors[0] / errors[1]) > 3.8


def test_a_cubic_is_reproduced_with_its_slopes_on_an_uneven_grid():
    response = ResponseFormula(
        "phase^3*strength^2 - duration^3*phase + strength*duration", period=1, duration=1
    )
    grid = np.array([0, 0.2, 0.3, 0.6, 0.8, 1])
    table = tabulate(response, phases=grid, strengths=grid, durations=grid)
    assert table.first_order.shape == (6, 6, 6)
    values = table(*RANDOM).first_order
    known = ~np.isnan(values)
    assert known.all()
    assert_allclose(values, response(*RANDOM).first_order, atol=1e-14)
    for axis in ("phase", "strength", "duration"):
        assert_allclose(
            table.slope(*RANDOM, along=axis), response.slope(*RANDOM, along=axis), atol=1e-12
        )


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7])
def test_refinement_meets_its_tolerance(tolerance):
    response = qif_formula()
    table = tabulate(
        response, phases=np.linspace(0, 1, 5), strengths=[-2, -1, 0], tolerance=tolerance
    )
    phase, strength = RANDOM[0], -2 * RANDOM[1]
    error = np.abs(table(phase, strength).first_order - response(phase, strength).first_order)
    assert error.max() <= table.error <= tolerance


def test_nothing_is_interpolated_across_a_jump():
    response = ResponseFormula("0.1*sin(3*phase) + 0.3*heav(phase - 0.41 - 0.2*strength)", period=1)
    truth = response(*RANDOM[:2]).first_order
    grid = np.linspace(0, 1, 41)
    coarse = tabulate(response, phases=grid, strengths=grid)(*RANDOM[:2])
    assert np.nanmax(np.abs(coarse.first_order - truth)) < 1e-4
    assert 0 < np.isnan(coarse.first_order).mean() < 0.05
    assert set(coarse.reason) == {"", "beside a jump or a hole in the table"}

    fine = tabulate(response, phases=grid, strengths=grid, tolerance=1e-7, most_points=20_000)(
        *RANDOM[:2]
    )
    assert np.nanmax(np.abs(fine.first_order - truth)) < 1e-7
    assert np.isnan(fine.first_order).mean() < 0.01
    assert ((fine.reason != "") == np.isnan(fine.first_order)).all()


def test_a_budget_that_is_too_small_gives_a_warning_and_no_wrong_value():
    with pytest.warns(UserWarning, match="misses the tolerance"):
        table = tabulate(
            qif_formula(), phases=[0, 0.5, 1], strengths=-4, tolerance=1e-9, most_points=20
        )
    assert np.isnan(table(0.777, -4).first_order)


def test_nothing_is_extrapolated_and_a_hole_stays_local():
    phase = np.linspace(0.1, 0.9, 9)
    values = np.where(np.isclose(phase, 0.5), np.nan, phase**2)
    table = ResponseTable(period=10, phase=phase, strength=0.2, first_order=values)
    result = table([0.05, 0.25, 0.4, 0.45, 0.85, 0.25], [0.2] * 5 + [0.3])
    assert_allclose(result.first_order, [np.nan, 0.0625, 0.16, np.nan, 0.7225, np.nan])
    assert result.reason[0] == result.reason[5] == "outside the table"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"phase": [0, 50, 100]}, "in cycles"),
        ({"phase": [0, 1, 0.5]}, "must increase"),
        ({"first_order": np.zeros((3, 2))}, "strength and then phase"),
        ({"period": 0}, "period must be above 0"),
    ],
)
def test_bad_tables_are_refused(change, message):
    good = {"period": 1, "phase": [0, 0.5, 1], "strength": [1, 2], "first_order": np.zeros((2, 3))}
    with pytest.raises(InputError, match=message):
        ResponseTable(**good | change)
