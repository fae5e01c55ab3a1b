import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import ComputationError
from neurons import CellResponse, Model, Pulse, adjoint, builtin, lock, motif, weak_coupling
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
