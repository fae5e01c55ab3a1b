"""Circuits beyond the plain pair: the event map beside the full equations."""

import networkx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from maps import ComputationError, InputError, PairMap
from neurons import (
    Circuit,
    FunctionalResponse,
    Gating,
    Model,
    Pacemaker,
    Pulse,
    Synapse,
    builtin,
    event_map,
    limit_cycle,
    lock,
    motif,
    simulate,
)
from pulselock import read_circuit
from references import INHIBITION, crossing, exact_leaky_spikes, leaky_cell, pair, scipy_run

CELL = builtin("morris-lecar")


def assert_confirmed(state, lag=1e-6):
    assert state.predicted
    assert state.full.stable == state.stable
    assert state.full.spikes == state.spikes
    assert abs(state.difference["lag"]) < lag
    assert abs(state.difference["period"]) < lag * state.period


def test_full_circuit_and_event_map_with_long_delays():
    drives, voltages = [2, 1.7, 2.4], np.array([0.1, 0.5, 0.8])
    edges = [
        (0, 1, -0.2, 1.9),
        (1, 2, 0.15, 0.31),
        (2, 0, -0.3, 0),
        (0, 0, -0.1, 0.2),
        (0, 1, 0.1, 0.05),
    ]
    cells = {
        n: leaky_cell(i).with_values(v=v) for n, i, v in zip("ABC", drives, voltages, strict=True)
    }
    synapses = [Synapse("ABC"[a], "ABC"[b], strength=x, delay=d) for a, b, x, d in edges]
    circuit = Circuit(cells, synapses)
    run = simulate(circuit, until=20)
    phases = np.log(1 - voltages / drives) / np.log(1 - 1 / np.array(drives))
    mapped = event_map(circuit).spike_times(phases, until=20)
    for name, expected in zip("ABC", exact_leaky_spikes(drives, voltages, edges, 20), strict=True):
        assert_allclose(run[name].spikes, expected, atol=1e-7)
        assert_allclose(mapped[name], expected, atol=1e-6)


@pytest.mark.parametrize("delay", [0, 333])
def test_a_delay_shifts_the_whole_burst(delay):
    cycle = limit_cycle(CELL)
    source = CELL.with_values({name: float(x) for name, x in cycle.at(0.5).items()})
    cells = {"A": source, "B": Model("v' = 0", threshold=1, capacitance=100)}
    circuit = Circuit(cells, [Synapse("A", "B", strength=0.5, pulse=INHIBITION, delay=delay)])
    run = simulate(circuit, until=delay + 3.5 * cycle.period + 5)
    # Three bursts and the start of a fourth pull a bare capacitor towards the reversal.
    expected = -80 * (1 - np.exp(-(3 * cycle.burst + 5) * 0.5 / 100))
    assert run["B"].final["v"] == pytest.approx(expected, rel=1e-6)


def test_three_morris_lecar_cells():
    result = lock(motif("all-to-all", CELL, strength=0.1, pulse=INHIBITION))
    assert (result[0].kind, result[0].copies) == ("splay", 2)
    assert_confirmed(result[0], lag=1e-4)
    assert_allclose(result[0].multipliers[:2], result[0].full.multipliers[:2], atol=2e-3)


def test_a_pair_with_a_delay_from_a_graph():
    graph = networkx.Graph()
    graph.add_nodes_from("AB", cell=CELL)
    graph.add_edge("A", "B", strength=0.1, pulse=INHIBITION, delay=60)
    state = lock(graph)[0]
    assert (state.kind, state.stable) == ("synchrony", True)
    assert_confirmed(state)
    assert state.multipliers[0] == pytest.approx(state.full.multipliers[0], abs=1e-4)


def test_two_spikes_to_one():
    drive = Synapse("P", "B", strength=0.1, pulse=Pulse(duration=15, reversal=-80))
    state = lock(Circuit({"P": Pacemaker(300), "B": CELL}, [drive]))[0]
    assert (state.name, state.share) == ("1:2", 1)
    assert_confirmed(state)


def test_motifs_and_graphs():
    sizes = {"half-centre": 2, "pyloric": 5, "ring": 3, "chain": 4, "all-to-all": 6}
    for name, synapses in sizes.items():
        circuit = motif(name, CELL, strength=-1, delay=2)
        assert len(circuit.synapses) == synapses
        assert Circuit.from_graph(circuit.to_graph()).synapses == circuit.synapses


def half_centre(strength):
    return read_circuit("depressing-half-centre").with_values(
        {"ab.strength": strength, "ba.strength": strength}
    )


def test_the_free_period_of_olenik_and_houghton():
    def rates(_, state):
        v, w = state
        calcium = 0.3 * (1 + np.tanh((v - 1) / 14.5)) / 2 * (v - 100)
        opening = (1 + np.tanh((v - 4) / 15)) / 2
        return 3.8 - 0.15 * (v + 50) - 0.6 * w * (v + 70) - calcium, (opening - w) / 100

    (spikes,) = scipy_run(rates, (0, 2000), [-5, 0.1], events=crossing(0, 1)).t_events
    period = spikes[-1] - spikes[-2]
    assert limit_cycle(builtin("olenik-houghton")).period == pytest.approx(period, abs=1e-3)


@pytest.mark.parametrize(
    ("strength", "spikes"),
    [
        (0.35, 1),
        (0.5, 3),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [(0.4, 2), (0.52, 4), (0.56, 5)]),
    ],
)
def test_the_rhythms_of_olenik_and_houghton(strength, spikes):
    result = lock(half_centre(strength))
    (state,) = (s for s in result if s.share == 1 or "initial values lead" in "".join(s.warnings))
    assert (state.spikes, state.stable) == ({"A": spikes, "B": spikes}, True)
    assert not state.predicted
    assert "No phase map captures" in result.warnings[0]


def test_a_synapse_with_equations_against_scipy():
    def rates(_, y):
        return 1 - y[0], (1 - y[1]) * y[0] ** 2 - y[1] / 3, -y[2] + 2 * y[1] * (5 - y[2])

    gating = Gating("s' = (1 - s)*v_pre^2 - s/tau; tau = 3")
    cells = {
        "A": Model("v' = 1 - v", threshold=9),
        "B": Model("v' = -v", threshold=9, capacitance=1),
    }
    synapse = Synapse("A", "B", strength=2, pulse=Pulse(reversal=5), gating=gating)
    final = simulate(Circuit(cells, [synapse]), until=3)["B"].final["v"]
    assert final == pytest.approx(scipy_run(rates, (0, 3), [0, 0, 0]).y[2, -1], rel=1e-8)


def test_two_clusters_of_three():
    result = lock(motif("all-to-all", CELL, size=6, strength=0.03, pulse=INHIBITION), starts=20)
    assert sorted(result[0].lag.values()) == pytest.approx([0, 0, 0, 0.5, 0.5, 0.5], abs=1e-6)
    assert result.unlocked is None
    assert_confirmed(result[0], lag=0.003)


def test_the_full_circuit_speaks_where_the_map_is_wrong():
    # Some thirty of these slow pulses pile up, and a response tells of two cycles only.
    drive = Synapse("P", "B", strength=-0.05, pulse=Pulse(decay=30))
    result = lock(Circuit({"P": Pacemaker(1), "B": leaky_cell(2)}, [drive]))
    (missed,) = (state for state in result if not state.predicted)
    assert missed.name == "B silenced"
    assert "which the map does not predict" in missed.warnings[0]


def test_a_loop_of_excitation_without_delay_is_an_error():
    cell = leaky_cell(2)
    with pytest.raises(ComputationError, match="for ever in one instant"):
        simulate(pair(cell, cell.with_values(v=0.5), 5, 5, pulse=Pulse()), until=5)


ADAPTING = Model("v' = 2 - v - a; a' = -a/3; when v >= 1: v = 0, a = a + 0.3")


def test_the_functional_response_against_its_closed_form():
    response = FunctionalResponse(ADAPTING, Pulse())
    delay = 0.4 * response.period

    def excess(period):
        adaptation = 0.3 / (1 - np.exp(-period / 3))
        charged = 2 * (1 - np.exp(-period)) - 1.5 * adaptation * (
            np.exp(-period / 3) - np.exp(-period)
        )
        return charged - 0.2 * np.exp(delay - period) - 1

    expected = 1 - brentq(excess, 1, 3, xtol=1e-13) / response.period
    assert response(0.4, -0.2).first_order == pytest.approx(expected, abs=1e-7)


def test_functional_responses_give_the_exact_state_of_adapting_cells():
    circuit = pair(ADAPTING, ADAPTING, -0.2, -0.22, pulse=Pulse())
    plain, exact = (lock(circuit, functional=flag)[0] for flag in (False, True))
    assert abs(plain.difference["period"]) > 1e-2
    assert_confirmed(exact)


def test_a_cell_that_fires_only_on_rebound_is_in_the_map():
    # A damped resonator: a kick down swings it up through its threshold.
    follower = Model("v' = -0.3*v - w; w' = v - 0.3*w; when v >= 1: v = 0, w = 0", name="resonator")
    result = lock(pair(leaky_cell(1.01), follower, -4, -0.1, pulse=Pulse()))
    assert isinstance(result.map, PairMap)
    swing = scipy_run(
        lambda _, y: (-0.3 * y[0] - y[1], y[0] - 0.3 * y[1]),
        (0, 4),
        [-4, 0],
        events=crossing(0, 1, 1),
    )
    latency = swing.t_events[0][0]
    period = np.log((1.01 + 0.1 * np.exp(latency)) / 0.01)
    assert (result[0].period, result[0].lag["B"]) == pytest.approx((period, latency / period))
    assert_confirmed(result[0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Synapse("A", "B", strength=1, delay=-1), "delay must be at least 0"),
        (lambda: lock(networkx.DiGraph([("A", "X", {"strength": 1})])), "node 'A' has no cell"),
        (lambda: lock(networkx.DiGraph([("A", "B")])), "from 'A' to 'B'.*no strength"),
        (lambda: motif("rign", CELL, strength=1), "Did you mean 'ring'"),
        (lambda: motif("pyloric", [CELL, CELL], strength=1), "has 3 cells"),
        (lambda: Gating("x' = -x"), "gate 's'"),
    ],
)
def test_bad_circuits_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
