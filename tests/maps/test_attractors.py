import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from maps import (
    ComputationError,
    FormulaMap,
    FunctionMap,
    InputError,
    basins,
    fixed_points,
    hysteresis,
    lyapunov_exponents,
    orbit_diagram,
    rotation_number,
    saddle_manifolds,
)
from references import (
    HENON,
    LOGISTIC,
    LOGISTIC_TWO_CYCLE,
    depressing,
    exact_qif_spikes,
    line_map,
    qif_formula,
)

CUBIC = line_map("x + (r + x - x^3)/4", (-2, 2), r=0)
CIRCLE = line_map("x + w + k/(2*pi)*sin(2*pi*x)", circles="x", w=0.3, k=0.9)
SQUARE = {"x": (-1.5, 1.5), "y": (-1.5, 1.5)}
# In u = x - y^2/2 and y this is two maps of one variable, so its manifolds are known.
BENT = FormulaMap({"x": "1.25*(x - y^2/2) - 0.25*(x - y^2/2)^3 + y^2/8", "y": "y/2"}, within=SQUARE)


def test_basins_meet_at_the_unstable_point():
    result = basins(line_map("x + (x + 1)*(x - 0.4)*(1 - x)/8", (-2, 2)), size=1000)
    assert_allclose([a.points[0, 0] for a in result.attractors], [-1, 1], atol=1e-12)
    assert [basin.share for basin in result.basins] == [0.6, 0.4]
    assert_allclose(result.boundary(), [[0.4]], atol=1e-8)


def test_the_boundary_in_the_plane_is_the_stable_manifold():
    result = basins(BENT, {"x": np.linspace(-0.9, 1.2, 40), "y": np.linspace(-1.3, 1.3, 30)})
    x, y = np.meshgrid(*result.starts.values(), indexing="ij")
    assert (result.labels == (x > y**2 / 2)).all()
    edge = result.boundary()
    assert_allclose(edge[:, 0], edge[:, 1] ** 2 / 2, atol=1e-6)

    manifolds = saddle_manifolds(BENT, fixed_points(BENT)[1])
    assert manifolds.warnings == ()
    for curve in manifolds.stable:
        assert_allclose(curve[:, 0], curve[:, 1] ** 2 / 2, atol=1e-7)
        assert abs(curve[-1, 1]) > 1.5
    assert_allclose(
        sorted(c[-1].tolist() for c in manifolds.unstable), [[-1, 0], [1, 0]], atol=1e-4
    )


def test_the_manifolds_of_the_henon_map_are_invariant():
    manifolds = saddle_manifolds(HENON, fixed_points(HENON)[1], length=4)
    unstable, stable = (np.concatenate(c) for c in (manifolds.unstable, manifolds.stable))
    x, y = unstable.T
    before = np.transpose([y / 0.3, x - 1 + 1.4 * (y / 0.3) ** 2])
    assert KDTree(unstable).query(before)[0].max() < 0.02
    for _ in range(14):
        stable = HENON.step(stable)
    assert np.abs(stable - manifolds.saddle.point).max() < 1e-3


def test_basins_of_the_depressing_pair_agree_with_an_exact_simulation():
    phases, cell = np.linspace(0.9, 0.998, 25), qif_formula()
    result = basins(depressing(5.35), {"intrinsic_phase": phases, "ba.resource": 1})
    assert len(result.attractors) == 2
    for phase, label in zip(phases, result.labels, strict=True):
        wait = phase * cell.period
        # The first cell has just fired, and the second will after this wait.
        a, b = exact_qif_spikes(
            [-8, math.tan(math.atan(7) - wait)], (-4, -5.35), 1500, factor=0.5, tau=5
        )
        if (attractor := result[label].attractor) is not None:
            last = (b[-2] - max(t for t in a if t < b[-2])) / cell.period
            assert last == pytest.approx(attractor.points[0, 0], abs=1e-6)


def test_basins_do_not_depend_on_the_workers():
    one, two = (basins(depressing(5.35), size=200, workers=n).labels for n in (1, 2))
    assert (one == two).all()


@pytest.mark.parametrize(
    ("map", "kind", "period"),
    [
        (LOGISTIC.with_values(r=2.9999), "periodic", 1),
        (LOGISTIC.with_values(r=3.5), "periodic", 4),
        (LOGISTIC.with_values(r=3.83), "periodic", 3),
        (LOGISTIC.with_values(r=3.9), "chaotic", 0),
        (CIRCLE.with_values(w=0.618034, k=0), "quasiperiodic", 0),
    ],
)
def test_kinds_of_attractor(map, kind, period):
    (basin,) = basins(map, size=50).basins
    assert (basin.attractor.kind, basin.attractor.period) == (kind, period)


@pytest.mark.parametrize(
    ("map", "reason"),
    [
        (LOGISTIC.with_values(r=4.2), "diverges"),
        (line_map("sqrt(x) - 0.5"), "has no value"),
        (line_map("x"), "not stable"),
        (LOGISTIC.with_values(r=3), "has not settled"),
        (
            FormulaMap({"x": "0.6*x + 0.8*y", "y": "0.6*y - 0.8*x"}, within=SQUARE),
            "has not settled",
        ),
    ],
)
def test_what_reaches_no_attractor_is_marked(map, reason):
    (basin,) = basins(map, size=20, steps=600).basins
    assert (basin.attractor, reason in basin.reason) == (None, True)


def test_lyapunov_exponents():
    exponents = lyapunov_exponents(LOGISTIC, 0.3, vary={"r": [2.5, 3.2, 4, 4.5]}, steps=4000)
    exact = [math.log(0.5), math.log(0.16) / 2, math.log(2), math.nan]
    assert_allclose(exponents.value[:, 0], exact, atol=1e-3)
    assert exponents.reason.tolist() == ["", "", "", "the orbit diverges"]
    henon = lyapunov_exponents(HENON, [0, 0])
    # Sprott (2003) gives 0.41922.
    assert abs(henon.value[0] - 0.41922) < 3 * henon.error[0] < 0.05
    assert henon.value.sum() == pytest.approx(math.log(0.3))
    with pytest.raises(ComputationError, match="diverges"):
        lyapunov_exponents(HENON, [5, 5])


def test_rotation_numbers():
    # Shenker (1982): the critical circle map turns by the golden mean at this w.
    golden = rotation_number(CIRCLE.with_values(w=0.606661063470, k=1), 0.1)
    assert golden.value == pytest.approx((math.sqrt(5) - 1) / 2, abs=1e-5)
    vary = {"w": [0.1, 0.5, 0.9], "k": [0, 0.9]}
    wrapped = FunctionMap(
        lambda x, w=0.0, k=0.0: (x + w + k / (2 * math.pi) * math.sin(2 * math.pi * x)) % 1,
        within={"x": (0, 1)},
        circles="x",
    )
    for map in (CIRCLE, wrapped):
        rotation = rotation_number(map, 0.1, vary=vary, steps=400)
        assert_allclose(rotation.value, [[0.1, 0], [0.5, 0.5], [0.9, 1]], atol=1e-10)
    with pytest.raises(ComputationError, match="round the circle once"):
        rotation_number(line_map("2*x", circles="x"), 0.1)
    with pytest.raises(InputError, match="circles="):
        rotation_number(LOGISTIC, 0.1)


def test_an_orbit_diagram():
    diagram = orbit_diagram(LOGISTIC, 0.3, {"r": [2.5, 3.2, 3.5, 3.83, 3.9, 4.5]})
    assert diagram.period.tolist() == [1, 2, 4, 3, 0, 0]
    assert_allclose(np.unique(diagram["x"][1].round(6)), LOGISTIC_TWO_CYCLE.round(6))
    assert (np.isnan(diagram["x"][-1]).all(), diagram.reason[-1]) == (True, "the orbit diverges")


def test_hysteresis_spans_the_folds():
    # They lie at plus and minus 0.3849.
    assert_allclose(hysteresis(CUBIC, -1, {"r": np.linspace(-1, 1, 41)}).intervals, [(-0.35, 0.35)])
    assert hysteresis(LOGISTIC, 0.3, {"r": np.linspace(0.5, 3.95, 12)}).intervals == ()
