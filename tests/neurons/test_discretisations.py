"""A grid that is too coarse says so, and one that is fine enough gives the closed form."""

import numpy as np
import pytest

import pulselock as pl


def test_the_speed_of_a_front_is_checked_on_a_finer_grid():
    cell = pl.Model("v' = v*(1 - v)*(v - 0.25)", threshold=0.5)

    def front(spacing):
        start = {"v": lambda x: 1 / (1 + np.exp((x - 8) / np.sqrt(2)))}
        nodes = round(40 / spacing) + 1
        cable = pl.Tissue(cell, nodes=nodes, spacing=spacing, diffusion=1, values=start)
        return pl.propagate(cable, until=80)

    for speed in (lambda run: run.speed(16, 24), lambda run: run.velocities(20)[0]):
        assert speed(front(0.25)) == pytest.approx(np.sqrt(2) * 0.25, rel=0.005)
        with pytest.warns(UserWarning, match="speed depends on the grid"):
            assert speed(front(2.0)) != pytest.approx(np.sqrt(2) * 0.25, rel=0.03)


def test_a_state_from_a_coarse_table_carries_a_warning():
    formula = pl.ResponseFormula("-strength*(1 + sin(6*pi*phase))*sin(pi*phase)", period=1)

    def stable_states(cell):
        circuit = pl.motif("half-centre", cell, strength=0.02)
        return [state for state in pl.locked_states(pl.pair_map(circuit)) if state.stable]

    def table(size):
        return pl.tabulate(formula, phases=np.linspace(0, 1, size), strengths=[0.02])

    def is_doubted(state):
        return any("too coarse" in warning for warning in state.warnings)

    exact, fine = stable_states(formula), stable_states(table(101))
    assert [x.lag["B"] for x in fine] == pytest.approx([x.lag["B"] for x in exact], abs=1e-4)
    assert not any(map(is_doubted, fine))
    assert any(map(is_doubted, stable_states(table(9))))


def test_a_spectrum_tells_of_folded_frequencies():
    cell = pl.Model("v' = 2*pi*y; y' = -2*pi*v; y(0) = 1", threshold=5)
    assert pl.power_spectrum(pl.simulate(cell, until=100, samples=1001)).peaks[0] == pytest.approx(
        1, 0.01
    )
    with pytest.warns(UserWarning, match="more samples"):
        pl.power_spectrum(pl.simulate(cell, until=100, samples=151))


def test_the_curves_of_a_slow_plane_are_exact_or_doubted():
    cell = pl.Model("v' = -v; x' = exp(6*x) - 1 - 100*y; y' = -y")
    within = {"v": (-1, 1), "x": (0, 1), "y": (0.1, 1)}
    ((x, y),) = (curve.T for curve in pl.slow_plane(cell, within).nullclines["x"])
    assert x == pytest.approx(np.log(1 + 100 * y) / 6, abs=1e-4)
    with pytest.warns(UserWarning, match="Raise size"):
        pl.slow_plane(cell, within, size=5)
