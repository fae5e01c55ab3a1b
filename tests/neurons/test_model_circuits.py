"""Networks that are written as one model."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import pulselock as pl
from maps import InputError
from neurons import Model, ModelCircuit, builtin, simulate
from neurons.circuits.model_assembly import assemble
from neurons.models.cells_within import likely_voltages
from references import exact_leaky_spikes, leaky_cell

PAIR = """
v1' = i1 - v1 - g*s2*(v1 - e) + d*(v2 - v1)
v2' = d*v1 + (e - v2)*s1*g2 - (1 + d)*v2 + i2
s1' = 1/(1 + exp(-(v1 - half)/0.01)) - s1/tau
s2' = -s2/tau + 1/(exp(100*(half2 - v2)) + 1)
when v1 >= 1: v1 = 0, s1 = s1 + jump
when v2 >= top: s2 = 0.2 + s2, v2 = 0
i1 = 2, i2 = 2, g = 0.3, g2 = 0.3, e = -1, d = 0.05, tau = 3
half = 44, half2 = 44, jump = 0.2, top = 1
"""
KICKS = """
v1' = i1 - v1; v2' = i2 - v2
when v1 >= 1: v1 = 0, v2 = v2 + kick
when v2 >= 1: v2 = 0, v1 = v1 + kick
i1 = 2, i2 = 1.7, kick = -0.2, v1(0) = 0.1, v2(0) = 0.5
"""


def network(text, cells=("v1", "v2"), **settings):
    return ModelCircuit(Model(text, **settings), cells)


def with_gate_for_each_edge(weights):
    size, lines = len(weights), []
    for k in range(size):
        sources = [j for j in range(size) if weights[j][k]]
        inputs = "".join(f" - {weights[j][k]}*s{j}_{k}*v{k}" for j in sources)
        lines += [f"v{k}' = 1 - v{k}^3{inputs}"]
        lines += [f"s{j}_{k}' = tanh(v{j}) - s{j}_{k}" for j in sources]
    return network("\n".join(lines), [f"v{k}" for k in range(size)])


def test_simulate_gives_the_exact_spikes():
    run = simulate(network(KICKS), until=10)
    exact = exact_leaky_spikes(
        [2, 1.7], np.array([0.1, 0.5]), [(0, 1, -0.2, 0), (1, 0, -0.2, 0)], 10
    )
    for name, spikes in zip(("v1", "v2"), exact, strict=True):
        assert_allclose(run[name].spikes, spikes, atol=1e-8)
        assert list(run[name].final) == [name]


def test_symmetry_sees_through_the_way_of_writing():
    assert network(PAIR).symmetry().permutations.tolist() == [[0, 1], [1, 0]]
    assert len(network(PAIR).with_values({"g": 0.1 * 3}).symmetry().permutations) == 2


@pytest.mark.parametrize("name", ["i2", "g2", "half2", "jump", "top"])
def test_any_difference_breaks_the_symmetry(name):
    circuit = network(PAIR)
    changed = circuit.with_values({name: circuit.value_of(name) * (1 + 1e-10)})
    assert len(changed.symmetry().permutations) == 1
    assert assemble(changed).twin_variables("v1", "v2") == {}


def test_constant_states_and_thresholds_count():
    circuit = network("v1' = a - v1 - v2; v2' = b - v2 - v1; a' = 0; b' = 0")
    assert len(circuit.symmetry().permutations) == 2
    assert len(circuit.with_values({"a": 1}).symmetry().permutations) == 1
    assert assemble(circuit).system.changing == ["v1", "v2"]
    lowered = circuit.with_cells({"v2": circuit.cells["v2"].with_settings(threshold=-1)})
    assert [x.threshold for x in lowered.with_values({"a": 0}).cells.values()] == [0, -1]
    assert len(lowered.symmetry().permutations) == 1


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0, 2, 2, 3]), min_size=4, max_size=4), st.integers(0, 16))
def test_the_symmetries_are_those_of_the_weights(row, flaw):
    weights = np.array([np.roll(row, k) for k in range(4)])
    weights.flat[flaw : flaw + 1] = 2
    expected = [
        list(p)
        for p in itertools.permutations(range(4))
        if (weights[np.ix_(p, p)] == weights).all()
    ]
    assert with_gate_for_each_edge(weights).symmetry().permutations.tolist() == expected


def test_a_ring_and_its_twins():
    assembly = assemble(with_gate_for_each_edge([np.roll([0, 2, 3], k) for k in range(3)]))
    assert sorted(assembly.variables_of("v0")) == ["s0_1", "s0_2", "v0"]
    assert assembly.twin_variables("v0", "v1") == {"v0": "v1", "s0_1": "s1_2", "s0_2": "s1_0"}


def test_twins_in_an_ordinary_circuit():
    assembly = assemble(pl.Circuit({"A": leaky_cell(2), "B": leaky_cell(2), "C": leaky_cell(3)}))
    assert assembly.twin_variables("A", "B") == {"A.v": "B.v"}
    assert assembly.twin_variables("A", "C") == {}


def test_a_shared_state_belongs_to_no_cell():
    circuit = network(
        "v1' = k - c1; v2' = k - v2; k' = v1 + v2 - k; c1' = w1 + k; w1' = v1; sum' = v1"
    )
    assembly = assemble(circuit)
    assert assembly.variables_of("v1") == ["v1", "w1"]
    assert assembly.variables_of("v2") == ["v2"]
    assert "sum" not in assembly.system.values


def test_parameters_have_plain_names():
    circuit = pickle.loads(pickle.dumps(network(KICKS + "unused = 1")))
    assert circuit.independent_names() == ["i1", "i2", "kick"]
    assembly = assemble(circuit, varied=["kick"])
    assert assembly.values_at({"kick": 0.4}) == {"kick": 0.4}
    assert assembly.derivatives_at({"kick": 0.4}, "kick") == {"kick": 1}
    for name, problem in [("unused", "cannot act"), ("v1", "is a state"), ("kik", "kick")]:
        with pytest.raises(InputError, match=problem):
            circuit.formulas_in([name])


def test_time_is_taken_out_but_simulate_keeps_it():
    text = "v1' = a*(t < 1) + b*sin(w*t) - v1; v2' = v1; a = 2, b = 0, w = 3"
    circuit = network(text)
    assert circuit.cells["v1"].initial["v1"] == pytest.approx(2 - 2 / np.e)
    assert not assemble(circuit).system.uses_time
    assert simulate(circuit, until=0.5)["v1"].final["v1"] == pytest.approx(2 - 2 * np.exp(-0.5))
    with pytest.raises(InputError, match="switches on noise or a forcing"):
        circuit.formulas_in(["b"])
    assert circuit.with_values({"b": 1}).independent_names() == ["b"]


def test_a_state_that_comes_to_a_halt_is_no_voltage():
    with pytest.raises(InputError, match="'v2' stays constant"):
        network("v1' = v2 - v1; v2' = t < 1")


def test_a_current_enters_one_cell():
    assembly = assemble(network("v1' = (i_app - v2)/2; v2' = (i_app - v1)/2; i_app = 0"))
    assembly.cells["v2"].inject(assembly.system.variable("pulse"))
    assert ["pulse" in rate.symbols for rate in assembly.system.rates.values()] == [False, True]


@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        (["v1"], "two cells or more. Its voltages seem to be v1, v2"),
        ("v1,v2", "a list"),
        (["v1", "v3"], "unknown state 'v3'"),
        (["v1", "v2", "v1"], "named twice"),
    ],
)
def test_bad_cells(cells, problem):
    with pytest.raises(InputError, match=problem):
        network(KICKS, cells)


@pytest.mark.parametrize(
    "function", [pl.pair_map, pl.event_map, pl.weak_coupling, ModelCircuit.to_graph]
)
def test_what_needs_separate_cells_refuses(function):
    with pytest.raises(InputError, match="one model"):
        function(network(KICKS))


@pytest.mark.parametrize(
    ("text", "voltages"),
    [
        ("ve' = n - vi; n' = ve; vi' = ve^2", ["ve", "vi"]),
        ("vs1' = vd1 + vs2; vd1' = vs1; vs2' = vd2; vd2' = vs2", ["vs1", "vs2"]),
        ("vs' = vd; vd' = -vs", ["vs"]),
        ("y1' = x1; x1' = x2 - y1 - x1^3; y2' = x2; x2' = x1 - y2 - x2^3", ["x1", "x2"]),
        ("pd' = 2 - pd*lp; lp' = 2 - lp*pd", ["pd", "lp"]),
    ],
)
def test_likely_voltages(text, voltages):
    assert likely_voltages(Model(text)) == voltages


def test_lock_offers_the_voltages_of_a_model():
    with pytest.raises(InputError, match=r"ModelCircuit\(model, \['v_1', 'v_2'\]\)"):
        pl.lock(builtin("butera-pair"))
