"""The maps and the averaging of Manica (2008). Conductances without a unit are scaled.

Long numbers are reference values (see references.py) for its Tables 3 and 4 and chapters 3 and 4,
and for the sighing cell of Wang (2016).
"""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import ComputationError, InputError, fixed_points, iterate
from neurons import (
    AveragedField,
    Model,
    NoRhythmError,
    SlowMap,
    branches,
    builtin,
    first_return,
    freeze,
    limit_cycle,
    regime_change,
)

slow = pytest.mark.slow
OVER = {"h": np.linspace(0.05, 0.5, 10)}
PLANE = {"h_1": (0.13, 0.2), "h_2": (0.13, 0.2)}
HINDMARSH_ROSE = Model(
    "x' = y - x^3 + 3*x^2 - z + i; y' = 1 - 5*x^2 - y; z' = r*(4*(x + 1.6) - z)\n"
    "i = 2, r = 0.001; x(0) = -1.5, y(0) = -10, z(0) = 1.5"
)


def cell(g_syn):
    return builtin("butera-scaled", g_syn=g_syn)


def pair(g_ton, delta=0, **values):
    return builtin("butera-pair-scaled", g_ton=g_ton / 28, delta=delta / 28, **values)


@functools.cache
def study(g_syn):
    return first_return(cell(g_syn), OVER)


def test_a_map_that_is_known_exactly():
    # The fast cycle is a circle of period 2 pi, on which y relaxes towards x^2.
    model = Model(
        "x' = x*(1 - x^2 - w^2) - w; w' = w*(1 - x^2 - w^2) + x; y' = 0.01*(x^2 - y); x(0) = 1"
    )
    lap, share = SlowMap(model, {"y": (0, 1)}).cycle([[0.2], [0.9]]), 1 - np.exp(-0.02 * np.pi)
    target = 0.5 + 0.5 * 0.01**2 / (4 + 0.01**2)
    assert_allclose(lap.target, target, rtol=1e-8)
    assert_allclose(
        lap.image[:, 0], [0.2, 0.9] + share * (target - np.array([0.2, 0.9])), rtol=1e-9
    )
    (zero,) = AveragedField(model, {"y": (0, 1)}).zeros()
    assert (zero.state["y"], zero.eigenvalues[0]) == pytest.approx((0.5, -0.01))


def test_jumps_of_a_slow_state_count():
    model = Model("v' = 2 - v - a; a' = -a/100; when v >= 1: v = 0, a = a + 0.005")
    period = np.log(1.7 / 0.7)
    lap = SlowMap(model, {"a": (0, 0.9)}).cycle(0.3)
    assert (lap.period, lap.image[0]) == pytest.approx(
        (period, 0.3 * np.exp(-period / 100) + 0.005)
    )
    rate = AveragedField(model, {"a": (0, 0.9)}).rates(0.3)[0]
    assert rate[0] == pytest.approx(0.005 / period - 0.003)


def test_one_spike():
    map = SlowMap(cell(0.1), {"h": (0.2, 0.5)})
    lap = map.cycle(0.3)
    assert (lap.image[0], lap.relaxation[0]) == pytest.approx((0.2988293, 0.0063265), abs=1e-6)
    assert (lap.target[0], lap.period) == pytest.approx((0.114373, 2.34346), abs=1e-4)
    assert map.jacobian(0.3)[0, 0] == pytest.approx(
        np.diff(map.step([[0.29999], [0.30001]])[:, 0])[0] / 2e-5, abs=1e-6
    )
    acting = SlowMap(cell(0.1), {"h": (0.2, 0.5)}, acting=True).step(0.3)[0]
    assert 1e-9 < abs(acting - lap.image[0]) < 1e-5
    elsewhere = SlowMap(cell(0.1), {"h": (0.2, 0.5)}, section={"v": -0.2}).cycle(0.3)
    assert (elsewhere.period, elsewhere.relaxation[0]) == pytest.approx(
        (float(lap.period), lap.relaxation[0])
    )
    assert np.isnan(map.step(0.25)).all()


@pytest.mark.parametrize(
    ("g_syn", "kind", "edge", "least", "regime"),
    [
        (0.10, "homoclinic", 0.26806920, 0.268191, "tonic"),
        (0.11, "homoclinic", 0.26588059, 0.265784, "bursting"),
        (0.47, "fold", 0.079775, 0.079751, "bursting"),
        (0.48, "fold", 0.073677, 0.073681, "tonic"),
    ],
)
def test_edges_and_regimes(g_syn, kind, edge, least, regime):
    result = study(g_syn)
    assert (result.edge.kind, result.regime, result.full.kind, result.warnings) == (
        kind,
        regime,
        regime,
        (),
    )
    assert result.edge.at["h"] == pytest.approx(edge, abs=1e-6)
    assert result.valley[1] == pytest.approx(least, abs=5e-6)


def test_the_saddle_the_knee_and_the_fixed_points():
    result = study(0.10)
    seen = result.knee.at["h"], result.edge.point["v"], result.edge.eigenvalues[0].real
    assert seen == pytest.approx((0.270718, -0.444957, 0.28860), abs=2e-5)
    assert result.image[0] == result.knee.at["h"]
    for g_syn, place, slope in ((0.10, 0.268229, -0.804), (0.11, 0.265928, -3.45)):
        (fixed,) = study(g_syn).fixed_points
        assert (fixed["h"], fixed.stable) == (pytest.approx(place, abs=2e-6), slope > -1)
        assert fixed.multipliers[0] == pytest.approx(slope, abs=0.05)
    periods = result.map._spiking.cycle(result.edge.at["h"] + np.array([[1e-6], [1e-7]])).period
    assert np.diff(periods)[0] == pytest.approx(np.log(10) / 0.28860, rel=0.01)


def test_the_hopf_point_and_the_range_of_periods():
    hopfs = branches(freeze(cell(0.10), "h"), {"h": (0.5, 1)}, cycles=False).bifurcations
    assert hopfs[0].at["h"] == pytest.approx(0.74905, abs=2e-5)
    (cycles,) = branches(freeze(cell(0.47), "h"), {"h": (0, 1)}).of("cycle")
    folds = np.flatnonzero(np.diff(cycles.stable))
    periods = cycles.period[folds[0] : folds[-1] + 2]
    assert (periods.min(), periods.max()) == pytest.approx((0.806, 1.806), abs=0.005)


@pytest.mark.parametrize(
    ("g_syn", "estimate", "spikes", "period"),
    [(0.11, (7, 45.13, 31.91), 10, 119.75), (0.47, (450, 524.9, 538.4), 465, 1110.98)],
)
def test_bursts(g_syn, estimate, spikes, period):
    result = study(g_syn)
    assert (result.burst.spikes, result.burst.active, result.burst.silent) == pytest.approx(
        estimate, rel=2e-3
    )
    assert (result.full.bursts[-1].spikes, result.full.period) == pytest.approx(
        (spikes, period), rel=2e-3
    )


def test_the_map_repeats_after_a_burst():
    result = study(0.11)
    orbit = iterate(result.map, result.knee.at["h"], steps=8)["h"]
    assert orbit[8] == orbit[0] > orbit[6] > result.edge.at["h"] > orbit[7]


@pytest.mark.parametrize(
    ("kind", "ends", "expected", "error"),
    [
        ("bursting", (0.10, 0.11), 0.10510, 2e-4),
        pytest.param("flip", (0.10, 0.11), 0.10128, 2e-4, marks=slow),
        pytest.param("bursting", (0.47, 0.48), 0.47868, 5e-4, marks=slow),
        pytest.param("edge", (0.2, 0.3), 0.2433, 5e-4, marks=slow),
    ],
)
def test_where_the_map_changes(kind, ends, expected, error):
    assert regime_change(cell(0.1), OVER, {"g_syn": ends}, kind=kind) == pytest.approx(
        expected, abs=error
    )


@slow
@pytest.mark.parametrize(("g_syn", "expected"), [(0, 0.2603), (3, 0.2588), (9, 0.2559)])
def test_the_end_of_quiescence(g_syn, expected):
    model = builtin("butera", g_syn=g_syn)
    onset = regime_change(model, {"h": [0.5, 0.8]}, {"g_ton": (0.2, 0.3)}, kind="rest")
    assert onset == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    ("g_ton", "fixed", "zero"),
    [
        (0.0325, 0.166160, 0.166212),
        pytest.param(0.03107, 0.183194, 0.183234, marks=slow),
        pytest.param(0.0275, 0.230398, 0.230414, marks=slow),
    ],
)
def test_fixed_points_beside_the_averaged_zeros(g_ton, fixed, zero):
    model = builtin("butera-scaled", g_ton=g_ton)
    assert first_return(model, OVER, check=False).fixed_points[0]["h"] == pytest.approx(
        fixed, abs=5e-6
    )
    assert AveragedField(model, {"h": (0.1, 0.3)}).zeros()[0].state["h"] == pytest.approx(
        zero, abs=5e-6
    )


def test_another_burster_whose_slow_state_rises():
    errors = []
    for rate in (0.002, 0.0005):
        result = first_return(HINDMARSH_ROSE.with_values(r=rate), {"z": np.linspace(1.5, 2.3, 9)})
        assert (result.regime, result.full.kind, result.edge.kind) == (
            "bursting",
            "bursting",
            "homoclinic",
        )
        # The lower branch has z = i + 1 - x^3 - 2*x^2, which folds at x = -4/3.
        assert result.knee.at["z"] == pytest.approx(3 - 32 / 27)
        errors.append(1 - (result.burst.active + result.burst.silent) / result.full.period)
    assert 0 < errors[1] < errors[0] / 1.5


def test_what_cannot_burst_says_so():
    assert (
        "no bistability"
        in first_return(builtin("butera", g_syn=0, g_ton=0.6), {"h": [0.4]}).warnings[0]
    )
    quick = first_return(cell(0.1).with_values(tau_h=2), OVER, check=False)
    assert "h is not slow" in quick.warnings[0]
    with pytest.raises(NoRhythmError, match="no cycle anywhere"):
        first_return(cell(0.1).with_values(g_na=0), OVER)
    with pytest.raises(InputError, match="the voltage v cannot be slow"):
        first_return(cell(0.1), {"v": [0]})
    with pytest.raises(ComputationError, match="either side"):
        regime_change(cell(0.1), OVER, {"g_syn": (0.11, 0.12)})


def test_the_map_of_the_pair():
    map = SlowMap(pair(0.77), {"h_1": (0.1, 0.3), "h_2": (0.1, 0.3)})
    lap = map.cycle([0.2045, 0.2095])
    assert_allclose(lap.image, [0.2042185, 0.2092467], atol=1e-6)
    assert lap.period == pytest.approx(3.47549, abs=1e-4)
    orbit = map.follow([0.2045, 0.2095])
    assert (orbit.branch_points["h_2"][0] + 1, len(orbit.points)) == pytest.approx((25, 34), abs=1)
    knee = first_return(builtin("butera-scaled", g_ton=0.77 / 28), OVER, check=False).knee
    assert orbit.exits
    assert orbit.restart.max() == pytest.approx(knee.at["h"], abs=2e-3)


def test_the_in_phase_solution():
    alike = pair(0.91, v_2=-0.6, h_1=0.166, h_2=0.166)
    map = SlowMap(alike, PLANE)
    assert map.cycle([0.16616] * 2).multiplier == pytest.approx(30.5, abs=0.2)
    assert_allclose(
        np.sort(np.linalg.eigvals(map.jacobian([0.16616] * 2))), [0.9453, 0.9970], atol=1e-3
    )


def test_symmetric_spiking():
    (zero,) = AveragedField(pair(0.91), PLANE).zeros(size=5)
    assert (zero.stable, *zero.state.values()) == pytest.approx(
        (True, 0.141594, 0.141594), abs=1e-5
    )


@slow
def test_the_fixed_point_of_the_pair_lies_off_the_diagonal():
    (fixed,) = fixed_points(
        SlowMap(pair(0.91), {"h_1": (0.135, 0.15), "h_2": (0.135, 0.15)}), starts=9
    )
    assert_allclose(fixed.point, [0.14015, 0.14322], atol=1e-4)


@pytest.mark.parametrize(
    ("g_ton", "delta", "expected", "stable"),
    [
        (
            0.87,
            0,
            [(0.15286, 0.18267), (0.155911, 0.155911), (0.18267, 0.15286)],
            [True, False, True],
        ),
        (
            0.88,
            0.01,
            [(0.1486, 0.1755), (0.1555, 0.1496), (0.1701, 0.1472)],
            [True, False, True],
        ),
        (0.88, 0.02, [(0.1494, 0.1773)], [True]),
    ],
)
@slow
def test_asymmetric_spiking(g_ton, delta, expected, stable):
    zeros = AveragedField(pair(g_ton, delta), PLANE).zeros()
    assert_allclose(
        [list(zero.state.values()) for zero in zeros], expected, atol=2e-4 if delta else 1e-4
    )
    assert [zero.stable for zero in zeros] == stable


@slow
def test_the_pitchfork():
    patterns = AveragedField(pair(0.91), PLANE).branches({"g_ton": (0.885 / 28, 0.91 / 28)})
    (fork,) = patterns.bifurcations
    assert (fork.kind, fork.at["g_ton"] * 28) == ("branch-point", pytest.approx(0.8976, abs=3e-4))


def sighing(ca_total):
    return freeze(builtin("wang-sigh", na=17, ca=2e-5), ca_total=ca_total, l=0.94)


def test_averaging_in_the_sighing_cell():
    field = AveragedField(sighing(6e-4), {"na": (16, 27), "ca": (1e-5, 7e-4)})
    rates, period = field.rates([17, 2e-5])
    assert (period, *rates) == pytest.approx((19.5554, 3.8641e-3, 3.6131e-8), rel=1e-3)
    rates, period = field.rates([19, 2e-5])
    assert np.isnan(period)
    assert rates[0] < 0


@slow
def test_the_low_state_of_the_sighing_cell_meets_the_saddle():
    field = AveragedField(sighing(7e-4), {"na": (17, 19.5), "ca": (1.5e-5, 7e-5)})
    diagram = field.branches({"ca_total": (7e-4, 7.4e-4)})
    (fold,) = (point for point in diagram.bifurcations if point.kind == "fold")
    assert fold.at["ca_total"] == pytest.approx(7.324e-4, rel=3e-3)


def test_both_unit_systems_are_one_cell():
    scaled, physical = limit_cycle(cell(0.1)), limit_cycle(builtin("butera", g_syn=2.8))
    assert (10 * scaled.period, physical.period) == pytest.approx((137.916, 137.916), abs=0.02)
