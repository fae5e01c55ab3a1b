"""Synapses that are a function of the voltages, with no state of their own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import InputError
from neurons import Circuit, Gating, Model, Pulse, Synapse, motif, simulate, weak_coupling
from references import scipy_run

CELLS = {
    "A": Model("v' = 1 - v", threshold=9),
    "B": Model("v' = -v", threshold=9, capacitance=1),
}


def final_voltage(*gatings):
    pulse = Pulse(reversal=5)
    synapses = [Synapse("A", "B", strength=2, pulse=pulse, gating=x) for x in gatings]
    return simulate(Circuit(CELLS, synapses), until=3)["B"].final["v"]


def reference(gate):
    def rates(_, y):
        return 1 - y[0], -y[1] + 2 * gate(*y) * (5 - y[1])

    return scipy_run(rates, (0, 3), [0, 0]).y[1, -1]


@pytest.mark.parametrize(
    ("gating", "gate"),
    [
        (Gating("s = 1/(1 + exp(-(v_pre - 0.5)/0.1))"), lambda a, b: 1 / (1 + np.exp(5 - 10 * a))),
        (Gating("s = k*v_pre; k = 1").with_values(k=0.3), lambda a, b: 0.3 * a),
        (
            Gating("g = k*v_pre/(1 + v_post)", gate="g", parameters={"k": 2}),
            lambda a, b: 2 * a / (1 + b),
        ),
    ],
)
def test_against_scipy(gating, gate):
    assert final_voltage(gating) == pytest.approx(reference(gate), rel=1e-8)


def test_a_step_acts_from_the_crossing():
    expected = 10 / 3 * (1 - np.exp(-3 * (3 - np.log(2))))
    assert final_voltage(Gating("s = v_pre > 0.5")) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("states", ["", "x' = v_pre; "])
def test_gates_that_differ_only_in_their_formula_are_not_shared(states):
    gatings = Gating(f"{states}s = v_pre"), Gating(f"{states}s = v_pre^2")
    assert final_voltage(*gatings) == pytest.approx(reference(lambda a, b: a + a**2), rel=1e-8)


@pytest.mark.parametrize(
    ("text", "amplitude"), [("s = v_pre", 1 / 2), ("s = v_pre > 0", 1 / np.pi)]
)
def test_weak_coupling_of_two_circles(text, amplitude):
    # The voltage is sin(t) and its adjoint cos(t), so H is the first harmonic of the gate.
    cell = Model("v' = x + v*(1 - x^2 - v^2); x' = -v + x*(1 - x^2 - v^2); x(0) = 1", capacitance=1)
    weak = weak_coupling(motif("half-centre", cell, strength=0.01, gating=Gating(text)), size=16)
    expected = -0.01 * amplitude * np.sin(2 * np.pi * weak.lag)
    assert_allclose(weak.interaction["ab"], expected, atol=1e-8)


@pytest.mark.parametrize("text", ["s = 1", "", "k = 2"])
def test_a_gate_needs_an_equation(text):
    with pytest.raises(InputError, match="needs an equation"):
        Gating(text)
