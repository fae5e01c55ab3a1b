"""What the figures show is what was computed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maps
import pulselock as pl
from drawings import dots, drawn_and_closed, legend, lines  # noqa: F401
from maps import plotting
from references import HENON, LOGISTIC, LOGISTIC_TWO_CYCLE, depressing, line_map


def test_the_curves_of_a_cobweb_in_the_plane():
    ax = plotting.plot_cobweb(HENON, [0, 0])
    x, y = lines(ax, "C1").T
    assert_allclose(x, 1 - 1.4 * x**2 + y, atol=1e-3)
    x, y = lines(ax, "C2").T
    assert_allclose(y, 0.3 * x, atol=1e-12)
    space = plotting.plot_cobweb_surface(HENON, "y", [0.5, 0])
    lift = next(line for line in space.lines if line.get_linestyle() == ":")
    assert lift.get_data_3d()[2][1] == pytest.approx(0.15)


def test_branches_are_solid_where_stable():
    ax = plotting.plot_branches(maps.branches(LOGISTIC, {"r": (2, 3.4)}, doublings=0))
    (solid,) = (line for line in ax.lines if line.get_linestyle() == "-" and len(line.get_xdata()))
    assert_allclose(np.sort(solid.get_xdata())[[0, -1]], [2, 3])
    assert_allclose(lines(ax, "flip"), [[3, 2 / 3]])


def test_basins_keep_their_frame_under_manifolds():
    ax = plotting.plot_basins(maps.basins(HENON, size=20))
    plotting.plot_manifolds(maps.saddle_manifolds(HENON, maps.fixed_points(HENON)[0]), ax=ax)
    assert_allclose([ax.get_xlim(), ax.get_ylim()], [(-2, 2), (-1, 1)])
    assert any("diverges" in text.get_text() for text in ax.get_legend().get_texts())


def test_orbits_sweeps_and_averages():
    spiral = maps.FormulaMap({"x": "y", "y": "z", "z": "x/2"})
    assert plotting.plot_orbit(maps.iterate(spiral, [1, 2, 3], steps=9)).get_zlabel() == "z"
    cubic, vary = line_map("x + (r + x - x^3)/4", (-2, 2), r=0), {"r": [-1, 0, 1]}
    ax = plotting.plot_orbit_diagram(maps.hysteresis(cubic, -1, vary, steps=2))
    assert_allclose([lines(ax, "forward")[2], lines(ax, "backward")[2]], [[0, -1], [0, 1]])
    ax = plotting.plot_average(maps.lyapunov_exponents(cubic, 1, vary=vary, steps=16), "exponent")
    assert ax.lines[0].get_ydata()[1] == pytest.approx(np.log(0.5))


def test_a_region_is_drawn_the_right_way_round():
    vary = {"ba.strength": [-5.4, -5.3, -4], "ba.factor": [0.49, 0.5]}
    ax = plotting.plot_region(maps.locking_region(depressing(5.35), vary), "stable")
    assert ax.collections[0].get_array()[1].tolist() == [2, 2, None]


def test_states_and_branches_keep_the_units_of_their_responses():
    phase = np.linspace(0, 1, 11)
    facts = {"strength": 1.0, "period": 100, "units": {"time": "ms"}}
    cell = maps.ResponseTable(phase=phase, first_order=-0.2 * phase**2, **facts)
    pair = maps.PairMap(cell, cell, ab=1, ba=1)
    assert plotting.plot_raster(maps.locked_states(pair)[0]).get_xlabel() == "time (ms)"
    ax = plotting.plot_branches(maps.branches(pair, {"A.period": (99, 101)}))
    assert ax.get_ylabel() == "intrinsic_phase (cycles)"


def test_periodic_orbits_stand_at_their_periods():
    ax = plotting.plot_periodic_orbits(maps.periodic_orbits(LOGISTIC.with_values(r=3.2), period=2))
    low, high = LOGISTIC_TWO_CYCLE
    assert_allclose(dots(ax, "stable"), [[low, 2], [high, 2]])
    assert_allclose(dots(ax, "unstable"), [[0, 1], [1 - 1 / 3.2, 1]], atol=1e-12)


@pytest.mark.parametrize("count", [2, 9])
def test_a_response_is_lines_or_a_surface(count):
    phases, strengths = np.linspace(0, 1, 11), np.arange(1, count + 1) / 100
    cell = maps.ResponseFormula("-strength*phase^2", period=1)
    ax = plotting.plot_response(maps.tabulate(cell, phases=phases, strengths=strengths))
    if count == 2:
        assert_allclose(lines(ax, "0.02"), np.column_stack([phases, -0.02 * phases**2]))
    else:
        assert_allclose(ax.collections[0].get_array(), -np.outer(strengths, phases**2))


def test_a_hole_in_a_response_is_crossed():
    values = [0, 0, np.nan, 0, 0]
    table = maps.ResponseTable(period=1, phase=np.linspace(0, 1, 5), strength=1, first_order=values)
    ax = plotting.plot_response(table)
    assert (ax.collections[0].get_offsets()[:, 0].tolist(), legend(ax)) == (
        [0.5],
        ["1", "no value"],
    )


def test_the_cobweb_of_a_pair():
    # B is met at the phase 1 - 0.8 x, and then A at 0.8 times what that leaves: 0.2 + 0.64 x.
    cell = maps.ResponseFormula("-strength*phase", period=1)
    ax = plotting.plot_locking(maps.locked_states(maps.PairMap(cell, cell, ab=0.2, ba=0.2)))
    x, image = ax.lines[0].get_xydata().T
    assert_allclose(image, 0.2 + 0.64 * x)
    assert_allclose(dots(ax, "stable"), [[5 / 9, 5 / 9]])
    assert_allclose(lines(ax, "iterates")[-1], [5 / 9, 5 / 9], atol=1e-4)


def test_the_torus_of_three_cells_that_repel():
    # Identical cells that spread out do so in either order, and the first order decides which.
    cell = maps.ResponseFormula("-strength*phase", period=1)
    ax = plotting.plot_torus(
        pl.event_map(pl.motif("all-to-all", cell, size=3, strength=0.1)), size=6
    )
    marks = sorted(line.get_xydata()[0].tolist() for line in ax.lines)
    assert_allclose(marks, [[1 / 3, 2 / 3], [2 / 3, 1 / 3]], atol=1e-6)
    basins = ax.collections[0].get_array()
    below, above = (set(basins[part]) for part in (np.tril_indices(6, -1), np.triu_indices(6, 1)))
    assert (len(below), len(above), len(below | above)) == (1, 1, 2)


def test_a_distribution_of_lags_is_a_density_about_the_locked_state():
    cell = maps.ResponseFormula("-strength*phase", period=1)
    events = pl.event_map(pl.motif("half-centre", cell, strength=0.2))
    ax = plotting.plot_lag_distribution(pl.lag_distribution(events, jitter=0.01, cycles=2000))
    density, edges, _ = ax.patches[-1].get_data()
    weights = density * np.diff(edges)
    assert (weights.sum(), weights @ (edges[1:] + edges[:-1]) / 2) == pytest.approx(
        (1, 0.5), abs=0.01
    )
