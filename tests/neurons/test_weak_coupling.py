import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from maps import ComputationError
from neurons import (
    CellResponse,
    Model,
    Pulse,
    adjoint,
    builtin,
    limit_cycle,
    lock,
    motif,
    weak_coupling,
)
from references import INHIBITION, leaky_cell, morris_lecar_cycle

# Its isochrons are spirals: the asymptotic phase is the angle minus shear times log(radius).
SHEARED = Model(
    """
    v' = v*(1 - v^2 - y^2) - y*(1 + shear*(1 - v^2 - y^2))
    y' = y*(1 - v^2 - y^2) + v*(1 + shear*(1 - v^2 - y^2))
    shear = 0.7, v(0) = 0.5
    """,
    capacitance=1,
)
PHASES = np.linspace(0, 1, 9)


def test_the_adjoint_of_a_sheared_circle():
    prc, angle = adjoint(SHEARED, PHASES), 2 * np.pi * (PHASES - 0.25)
    assert_allclose(prc["v"], -np.sin(angle) - 0.7 * np.cos(angle), atol=1e-8)
    assert_allclose(prc["y"], np.cos(angle) - 0.7 * np.sin(angle), atol=1e-8)


def test_the_adjoint_across_a_reset():
    # It is one over the rate of the voltage, exp(t)/2.
    assert_allclose(
        adjoint(leaky_cell(2), [0, 0.5, 1])["v"],
        np.exp(np.log(2) * np.array([0, 0.5, 1])) / 2,
        atol=1e-6,
    )


def test_the_adjoint_of_a_cell_with_memory_keeps_pace_with_the_flow():
    cell = Model("v' = 2 - v - a; a' = -a/3; when v >= 1: v = 0, a = a + 0.3")
    prc = adjoint(cell, PHASES)
    state = prc.cycle.at(PHASES)
    assert_allclose(
        prc["v"] * (2 - state["v"] - state["a"]) - prc["a"] * state["a"] / 3, 1, atol=1e-8
    )
    # The reset only adds to a, so a change in it is worth the same on either side.
    assert prc["a"][0] == pytest.approx(prc["a"][-1], abs=1e-7)


def test_finite_kicks_tend_to_the_adjoint():
    cycle, phases = morris_lecar_cycle(), np.linspace(0.05, 0.9, 18)
    response, limit = CellResponse(cycle, Pulse()), adjoint(cycle, phases)["v"]

    def error(kick):
        measured = response(phases, kick)
        return np.abs(
            (measured.first_order + measured.second_order) * cycle.period / kick - limit
        ).max()

    assert error(0.001) < 1e-3 * np.abs(limit).max()
    assert error(0.01) / error(0.001) == pytest.approx(10, rel=0.02)


def test_a_conserved_quantity_leaves_no_adjoint():
    with pytest.raises(ComputationError, match="no single adjoint"):
        adjoint(Model("v' = y; y' = -v; y(0) = 1"), 0.5)


def test_the_interaction_of_an_electrical_synapse():
    weak = weak_coupling(motif("half-centre", SHEARED, strength=0.01, electrical=True))
    angle = 2 * np.pi * weak.lag
    expected = 0.005 * (-np.sin(angle) + 0.7 * (1 - np.cos(angle)))
    assert_allclose(weak.interaction["ab"], expected, atol=1e-8)
    assert [(s.name, s.stable) for s in weak.states] == [
        ("synchrony", True),
        ("anti-phase", False),
    ]
    assert_allclose([s.eigenvalues[0] for s in weak.states], [-0.01, 0.01], atol=1e-6)


def test_a_delayed_kick_reads_the_adjoint_later():
    weak = weak_coupling(motif("half-centre", leaky_cell(2), strength=0.01, delay=0.2))
    period = np.log(2)
    expected = 0.01 * np.exp((weak.lag * period + 0.2) % period) / 2 / period
    assert_allclose(weak.interaction["ab"], expected, rtol=1e-5)
    assert "jumps" in weak.warnings[0]


def test_locked_states_tend_to_those_of_weak_coupling():
    def error(strength):
        cells = [builtin("morris-lecar", i_app=42.2 + detuning * strength) for detuning in (0, 2)]
        circuit = motif("half-centre", cells, strength=strength, pulse=INHIBITION)
        (weak,) = (state for state in weak_coupling(circuit).states if state.stable)
        return lock(circuit)[0].full.lag["B"] - weak.lag["B"]

    assert error(0.01) / error(0.001) == pytest.approx(10, rel=0.1)


# The reduced leech heart interneuron, as in Wojcik, Schwabedal, Clewley and Shilnikov (2014).
LEECH = Model(
    """
    i_na = 160*h*(v - 0.045)/(1 + exp(-150*(v + 0.0305)))^3
    v' = -(i_na + 30*m^2*(v + 0.07) + 8*(v + 0.046) + 0.006)/0.5
    h' = (1/(1 + exp(500*(v + 0.0325))) - h)/0.0405
    m' = (1/(1 + exp(-83*(v + 0.018 - 0.021))) - m)/0.9
    v(0) = -0.04, h(0) = 0.5, m(0) = 0.2
    """,
    capacitance=0.5,
    threshold=-0.03,
    burst_gap=1.0,
)


def leech_synchrony_exponent(cells, strength):
    """From SciPy: how fast one of three synchronous cells returns, under fast threshold modulation."""

    def rates(_, state):
        v, h, m = state.reshape(3, cells)
        release = np.heaviside(v + 0.03, 0)
        current = 160 * h * (v - 0.045) / (1 + np.exp(-150 * (v + 0.0305))) ** 3
        current += 30 * m**2 * (v + 0.07) + 8 * (v + 0.046) + 0.006
        current += strength * (release.sum() - release) * (v + 0.0625)
        h_rate = (1 / (1 + np.exp(500 * (v + 0.0325))) - h) / 0.0405
        m_rate = (1 / (1 + np.exp(-83 * (v - 0.003))) - m) / 0.9
        return np.concatenate([-current / 0.5, h_rate, m_rate])

    cycle = limit_cycle(LEECH)
    start = cycle.at([0.6 + 2e-5] + [0.6] * (cells - 1))
    times = cycle.period * np.array([1, 3])
    start = np.concatenate([start[name] for name in "vhm"])
    run = solve_ivp(rates, (0, times[1]), start, "DOP853", times, rtol=1e-13, atol=1e-15)
    # Both times lie in the silent phase, where a lag shows as a difference of m over its rate.
    m, m_rate = run.y[-cells:], [rates(0, state)[-1] for state in run.y.T]
    lags = (m[0] - m[1]) / m_rate
    return np.log(lags[1] / lags[0]) / np.diff(times)[0]


def test_the_eigenvalues_of_bursters_hold_though_their_spikes_are_finer_than_the_grid():
    circuit = motif("all-to-all", LEECH, strength=2e-6, pulse=Pulse(reversal=-0.0625))
    weak = weak_coupling(circuit)
    (synchrony,) = (state for state in weak.states if not any(state.lag.values()))
    # Extrapolated to a strength of zero.
    single, double = (leech_synchrony_exponent(3, x) / x for x in (5e-5, 1e-4))
    assert_allclose(synchrony.eigenvalues / 2e-6, 2 * single - double, rtol=0.01)
    assert len(weak.lag) == 200


@pytest.mark.parametrize("size", [8, 9])
def test_a_coarse_size_gives_the_same_states(size):
    weak = weak_coupling(motif("half-centre", SHEARED, strength=0.01, electrical=True), size=size)
    assert_allclose([s.eigenvalues[0] for s in weak.states], [-0.01, 0.01], rtol=0.01)
    assert len(weak.lag) == size and not weak.warnings


def test_a_very_weak_synapse_gives_each_state_once():
    weak = weak_coupling(motif("half-centre", SHEARED, strength=1e-8, electrical=True))
    assert_allclose([s.eigenvalues[0] for s in weak.states], [-1e-8, 1e-8], rtol=1e-4)
