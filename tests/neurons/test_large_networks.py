"""One rhythm of a network: synchrony, clusters, splay and waves."""

import itertools

import numpy as np
import pytest
from alpha_network import LEAKY, AlphaNetwork, all_to_all, chain, lags_of, network, ring
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import pulselock as pl
from neurons.networks.wiring import Wiring

WANG_BUZSAKI = pl.Model(
    """
    v' = i_app - 35*m^3*h*(v-55) - 9*n^4*(v+90) - 0.1*(v+65)
    am = 0.1*(v+35)/(1-exp(-(v+35)/10))
    m = am/(am+4*exp(-(v+60)/18))
    h' = 5*(0.07*exp(-(v+58)/20)*(1-h) - h/(1+exp(-(v+28)/10)))
    n' = 5*(0.01*(v+34)/(1-exp(-(v+34)/10))*(1-n) - 0.125*exp(-(v+44)/80)*n)
    i_app = 1
    v(0)=-64; h(0)=0.78; n(0)=0.09
    """,
    voltage="v",
    threshold=-20,
    input="i_app",
)
GABA = {
    "pulse": pl.Pulse(reversal=-75),
    "gating": pl.Gating("s' = 12*(1-s)/(1+exp(-v_pre/2)) - s/10"),
}


@pytest.mark.parametrize(
    ("weights", "delay", "is_stable"),
    [
        (-0.1 * all_to_all(30), 0, True),
        (0.1 * all_to_all(30), 0, False),
        (-0.1 * all_to_all(30), 0.2, True),
        (-0.1 * ring(9, 1, -1), 0, True),
        (-0.1 * ring(6, 1), 0, True),
    ],
    ids=["inhibition", "excitation", "delay", "ring", "directed ring"],
)
def test_synchrony_has_the_multipliers_of_the_closed_form(weights, delay, is_stable):
    exact = AlphaNetwork(weights, 0.4, delay)
    result = pl.lock(exact.circuit(), rhythm="synchrony")
    (state,) = result
    exact.check(state, np.zeros(len(weights)))
    assert (state.name, state.stable, state.warnings) == ("synchrony", is_stable, ())
    assert state.growing == (() if is_stable else ("that parts the cells",))
    assert str(result).startswith(f"Synchrony is {'stable' if is_stable else 'unstable'}")


def test_two_clusters_are_found_at_every_lag_of_the_closed_form():
    exact = AlphaNetwork(0.15 * all_to_all(20), 0.1)
    result = pl.lock(exact.circuit(), rhythm="clusters:11,9")
    second = np.arange(20) >= 11

    def mismatch(lag):
        (period,) = fsolve(lambda x: exact.excess(x[0], lag * second)[0], 1.4)
        return exact.excess(period, lag * second)[-1]

    signs = np.sign([mismatch(lag) for lag in np.linspace(0.002, 0.998, 150)])
    assert len(result) == np.count_nonzero(np.diff(signs)) > 1
    for state in result:
        exact.check(state)
        assert state.name == "clusters 11 | 9"
    assert {"between clusters"} < {text for state in result for text in state.growing}


@pytest.mark.parametrize(("tau", "is_stable"), [(0.4, True), (0.05, False)])
def test_splay_under_excitation_is_stable_only_with_slow_synapses(tau, is_stable):
    exact = AlphaNetwork(0.04 / tau * all_to_all(6), tau)
    (state,) = pl.lock(exact.circuit(), rhythm="splay")
    exact.check(state, np.arange(6) / 6)
    assert (state.name, state.stable) == ("splay", is_stable)


@pytest.mark.parametrize(("turns", "delay"), [(1, 0), (-1, 0), (2, 0), (3, 0.3)])
def test_waves_round_a_directed_ring(turns, delay):
    exact = AlphaNetwork(-0.1 * ring(8, 1), 0.4, delay)
    (state,) = pl.lock(exact.circuit(), rhythm=f"wave:{turns}")
    exact.check(state, np.arange(8) * turns / 8 % 1)
    assert list(state.lag_per_segment.values()) == pytest.approx([turns / 8] * 3)


def test_a_ring_of_unlike_cells_has_its_wave_solved_whole():
    drives = 1.3 + 2e-4 * np.cos(np.arange(8))
    exact = AlphaNetwork(-0.1 * ring(8, 1, -1), 0.3, drives=drives)
    (state,) = pl.lock(exact.circuit(), rhythm="wave")
    exact.check(state)
    assert state.lag_per_segment["min"] < 1 / 8 < state.lag_per_segment["max"]


def chain_with_equal_input(size, onward, back, gradient):
    """Each end has a synapse onto itself, in the place of its missing neighbour."""
    weights = chain(size, onward, back)
    weights += np.diag(onward + back - weights.sum(axis=1))
    return AlphaNetwork(-weights, 0.3, drives=1.3 - np.linspace(0, gradient, size))


def test_a_chain_gives_its_lag_per_segment():
    exact = chain_with_equal_input(10, 0.05, 0.05, 1e-3)
    result = pl.lock(exact.circuit(), rhythm="wave")
    exact.check(result[0])
    steps = np.diff(exact.solution(result[0].period, lags_of(result[0]))[1])
    expected = {"mean": steps.mean(), "min": steps.min(), "max": steps.max()}
    assert result[0].stable and steps.min() > 0
    assert result.record()["states"][0]["lag_per_segment"] == pytest.approx(expected, abs=1e-6)
    assert "lag per segment" in str(result)


@pytest.mark.parametrize(("rhythm", "gradient"), [("wave", 2e-4), ("synchrony", 0), (None, 2e-4)])
def test_a_one_way_chain_has_the_multipliers_of_its_cells(rhythm, gradient):
    """Each cell then answers to the one before it alone, whatever a disturbance does further on."""
    exact = chain_with_equal_input(12, 0.1, 0, gradient)
    options = {"rhythm": rhythm} if rhythm else {"starts": 4}
    state = pl.lock(exact.circuit(), **options)[0].full
    period, lags = exact.solution(state.period, lags_of(state))
    pairs = [
        AlphaNetwork(exact.weights[:2, :2], 0.3, drives=exact.drives[cell : cell + 2])
        for cell in range(11)
    ]
    expected = [x.multipliers(period, lags[cell : cell + 2])[0] for cell, x in enumerate(pairs)]
    assert state.multipliers[:11] == pytest.approx(sorted(expected, key=abs)[::-1], abs=1e-5)


def test_nearly_alike_cells_have_a_rhythm_near_synchrony():
    exact = AlphaNetwork(-0.1 * all_to_all(7), 0.3, drives=np.linspace(1.3, 1.3005, 7))
    result = pl.lock(exact.circuit(), rhythm="synchrony")
    exact.check(result[0])
    assert str(result).startswith("Synchrony cannot be exact, since 'c0' and 'c1' differ")
    for state in pl.lock(exact.circuit(), rhythm="clusters:2"):
        assert 0.05 < state.lag["c6"] < 0.95


def test_a_state_that_cannot_exist_is_explained():
    weights = -0.1 * all_to_all(6)
    weights[5] *= 6
    result = pl.lock(AlphaNetwork(weights, 0.3).circuit(), rhythm="synchrony")
    assert len(result) == 0
    assert "'c0' and 'c5' receive different sums of synapses" in " ".join(str(result).split())


def assert_as_in_the_whole(result, compared=8):
    """The whole circuit's return map is closed from each state, and differentiated as it stands."""
    assert len(result)
    for state in result:
        map = result.return_map(state, parameters=[])
        whole = np.sort(np.abs(np.linalg.eigvals(map.jacobian(map.point))))[::-1]
        assert np.abs(state.multipliers[:compared]) == pytest.approx(whole[:compared], abs=2e-5)


def test_two_populations_with_gap_junctions():
    driven = [WANG_BUZSAKI.with_values(i_app=1.02)] * 2
    junctions = np.zeros((6, 6))
    junctions[:4, :4] = 0.01 * chain(4)
    circuit = network(
        [WANG_BUZSAKI] * 4 + driven, 0.1 * all_to_all(6), (junctions, {"electrical": True}), **GABA
    )
    result = pl.lock(circuit, rhythm=[["c4", "c5"], ["c0", "c1", "c2", "c3"]])
    assert result[0].name == "clusters c0 c1 c2 c3 | c4 c5"
    assert_as_in_the_whole(result)


def test_a_gate_that_reads_its_target():
    gating = pl.Gating("s' = 12*(1-s)/(1+exp(-v_pre/2)) - s/(10 + 0.05*v_post)")
    circuit = network(WANG_BUZSAKI, 0.1 * all_to_all(3), **GABA | {"gating": gating})
    for rhythm in ("synchrony", "splay"):
        assert_as_in_the_whole(pl.lock(circuit, rhythm=rhythm))


def test_cells_that_drive_nothing_belong_to_their_cluster():
    weights = np.zeros((5, 5))
    weights[1:, 0] = weights[0, 1] = 0.1
    assert_as_in_the_whole(pl.lock(network(WANG_BUZSAKI, weights, **GABA), rhythm="synchrony"))


def test_bursters_with_depressing_synapses():
    burster = pl.Model(
        "v' = 0.04*v^2 + 5*v + 140 - u + i; u' = 0.02*(0.2*v - u); i = 10; v(0) = -65; u(0) = -13\n"
        "when v >= 30: v = -50, u = u + 2",
        voltage="v",
        input="i",
        burst_gap=20,
    )
    pulse, rule = pl.Pulse(rise=2, decay=8), pl.Depression(factor=0.6, tau_recovery=80)
    circuit = network(burster, -0.5 * all_to_all(4), pulse=pulse, plasticity=rule, delay=3)
    for rhythm in ("synchrony", "splay"):
        result = pl.lock(circuit, rhythm=rhythm)
        assert min(result[0].spikes.values()) > 2
        assert_as_in_the_whole(result, compared=4)


def wang_buzsaki_rates(time, state, weights):
    v, h, n, s = state.reshape(4, -1)
    opening = 0.1 * (v + 35) / (1 - np.exp(-(v + 35) / 10))
    m = opening / (opening + 4 * np.exp(-(v + 60) / 18))
    own = 1 - 35 * m**3 * h * (v - 55) - 9 * n**4 * (v + 90) - 0.1 * (v + 65)
    return np.concatenate(
        [
            own - weights @ s * (v + 75),
            5 * (0.07 * np.exp(-(v + 58) / 20) * (1 - h) - h / (1 + np.exp(-(v + 28) / 10))),
            5 * 0.01 * (v + 34) / (1 - np.exp(-(v + 34) / 10)) * (1 - n)
            - 5 * 0.125 * np.exp(-(v + 44) / 80) * n,
            12 * (1 - s) / (1 + np.exp(-v / 2)) - s / 10,
        ]
    )


def by_scipy(result, weights, change=0.0):
    """The start of the first state, and where it is one period later if it is changed."""
    state, synapses = result[0], result.circuit.synapses
    gates = {x.source: f"@{name}.s" for name, x in synapses.items()}
    names = [f"{cell}.{x}" for x in "vhn" for cell in result.cells] + [
        gates[x] for x in result.cells
    ]
    start = np.array([state.initial_values[name] for name in names])
    run = solve_ivp(
        wang_buzsaki_rates,
        (0, state.period),
        start + change,
        "DOP853",
        args=(weights,),
        rtol=1e-11,
        atol=1e-11,
    )
    return start, run.y[:, -1]


@pytest.mark.parametrize(("rhythm", "repeats"), [("synchrony", 99), ("clusters:2", 98)])
def test_a_hundred_cells_against_scipy(rhythm, repeats):
    weights = 0.1 * all_to_all(100)
    result = pl.lock(network(WANG_BUZSAKI, weights, **GABA), rhythm=rhythm)
    start, end = by_scipy(result, weights)
    assert end == pytest.approx(start, abs=1e-5)
    columns = []
    for variable in range(4):
        change = 1e-4 * (np.eye(400)[100 * variable + 98] - np.eye(400)[100 * variable + 99])
        ahead, behind = (by_scipy(result, weights, sign * change)[1] for sign in (1, -1))
        columns.append((ahead - behind)[98::100] / 2e-4)
    parting = max(np.linalg.eigvals(columns), key=abs)
    assert np.sum(np.abs(result[0].multipliers - parting) < 1e-5) == repeats
    assert max(map(len, str(result).splitlines())) <= 120


def test_waves_of_cells_that_fire_in_pairs_have_the_multipliers_of_the_whole():
    circuit = network(WANG_BUZSAKI, 0.05 * ring(6, 1, -1), **GABA)
    assert_as_in_the_whole(pl.lock(circuit, rhythm="wave:2"))


@pytest.mark.slow
def test_splay_of_sixty_cells():
    exact = AlphaNetwork(0.1 * all_to_all(60), 0.4)
    (state,) = pl.lock(exact.circuit(), rhythm="splay")
    exact.check(state, np.arange(60) / 60)


@pytest.mark.slow
def test_the_slowest_mode_of_a_ring_of_a_hundred_is_not_neutral():
    exact = AlphaNetwork(-0.1 * ring(100, 1, -1), 0.3, memory=8)
    (state,) = pl.lock(exact.circuit(), rhythm="synchrony")
    slowest = exact.multipliers(exact.period_at(np.zeros(100)), np.zeros(100))[0]
    assert state.stable and 1 - state.multipliers[0] == pytest.approx(1 - slowest, rel=1e-3)


def test_many_synapses_share_their_sums_and_still_follow_the_equations():
    weights = 0.1 * all_to_all(16)
    weights[3, 5], weights[4, 0] = 0.05, 0
    cells = [WANG_BUZSAKI.with_values(v=-70 + index) for index in range(16)]
    run = pl.simulate(network(cells, weights, **GABA), until=30)
    start = np.concatenate([np.arange(-70, -54), np.repeat([0.78, 0.09, 0], 16)])
    exact = solve_ivp(
        wang_buzsaki_rates, (0, 30), start, "DOP853", args=(weights,), rtol=1e-11, atol=1e-11
    )
    assert [cell["v"][-1] for cell in run.cells.values()] == pytest.approx(
        exact.y[:16, -1], abs=1e-5
    )


def test_at_a_corner_the_growth_is_that_of_the_worst_firing_order():
    """With exponential currents, a cell that fires late has already felt the others' spikes."""
    size, strength, tau = 4, -0.1, 0.5
    circuit = network(LEAKY, strength * all_to_all(size), pulse=pl.Pulse(decay=tau))
    (state,) = pl.lock(circuit, rhythm="synchrony")

    def gaps_after(periods, voltages):
        """The circuit is simulated from just beside synchrony."""
        start = {f"c{index}.v": value for index, value in enumerate(voltages)}
        run = pl.simulate(circuit.with_values(start), until=periods * 3, tolerance=1e-13)
        times = np.sort([cell.spikes[:periods] for cell in run.cells.values()], axis=0)
        return np.diff(times, axis=0).T

    gaps = gaps_after(24, 1e-9 * np.array([0, 1, 2.3, 4]))
    assert "order matters" in state.warnings[0]
    assert state.multipliers == pytest.approx([max(gaps[-1] / gaps[-2])], rel=0.01)


def test_cells_that_set_each_other_off_stay_in_synchrony():
    """The first to fire gets all the others' kicks after its reset (Mirollo and Strogatz 1990)."""
    absorbed, equal = pl.lock(network(LEAKY, 0.1 * all_to_all(4)), rhythm="synchrony")
    assert absorbed.stable and absorbed.period == pytest.approx(np.log((1.3 - 0.1) / 0.3))
    assert not equal.stable and "order matters" in equal.warnings[0]


ONE_FILE = "\n".join(
    f"""
    v{cell}' = 1.3 - v{cell} - 0.1/3*(y0 + y1 + y2 + y3 - y{cell}); v{cell}(0) = {cell / 5}
    x{cell}' = -x{cell}/0.4; y{cell}' = (exp(1)*x{cell} - y{cell})/0.4
    when v{cell} >= 1: v{cell} = 0, x{cell} = x{cell} + 1
    """
    for cell in range(4)
)


@pytest.mark.parametrize(
    ("rhythm", "lags"),
    [("synchrony", [0, 0, 0, 0]), ("splay", [0, 1, 2, 3]), ("v0 v2 | v1 v3", [0, 2, 0, 2])],
)
def test_a_network_in_one_model(rhythm, lags):
    circuit = pl.ModelCircuit(pl.Model(ONE_FILE), ["v0", "v1", "v2", "v3"])
    first, *others = pl.lock(circuit, rhythm=rhythm)
    exact = AlphaNetwork(-0.1 * all_to_all(4), 0.4)
    exact.check(first, np.array(lags) / 4)
    for state in others:
        exact.check(state)


def test_unstable_clusters_of_unlike_cells_are_found_too():
    cells = [WANG_BUZSAKI.with_values(i_app=x) for x in np.linspace(1, 1.002, 6)]
    result = pl.lock(network(cells, 0.06 * all_to_all(6), **GABA), rhythm="clusters:2")
    assert result[0].lag["c3"] == pytest.approx(0.5, abs=0.05)
    assert result[0].growing == ("between clusters",)
    assert_as_in_the_whole(result)


def test_a_state_can_be_simulated_in_the_whole_circuit():
    exact = AlphaNetwork(-0.1 * ring(6, 1, -1), 0.4, delay=0.2)
    result = pl.lock(exact.circuit(), rhythm="clusters:2")
    state = next(x for x in result if x.lag["c1"] == pytest.approx(0.5))
    assert state.name == "clusters c0 c2 c4 | c1 c3 c5"
    period = exact.period_at(np.arange(6) % 2 / 2)
    for cell in result.simulate(state).cells.values():
        assert np.diff(cell.spikes) == pytest.approx([period] * 2, rel=1e-7)


def test_strengths_that_share_a_variable_can_still_be_varied_apart():
    weights = -0.1 * all_to_all(16)
    result = pl.lock(AlphaNetwork(weights, 0.4).circuit(), rhythm="synchrony")
    ahead, behind = (
        AlphaNetwork(weights + x * (weights != 0), 0.4).period_at(np.zeros(16))
        for x in (1e-6, -1e-6)
    )
    for name, synapses in (("*.strength", 240), ("c3c1.strength", 1)):
        derivative = result.sensitivity(result[0], [name]).record()[name]["period"]
        assert derivative == pytest.approx((ahead - behind) / 2e-6 * synapses / 240, rel=1e-4)


def partitions(size):
    """Each numbering in which the classes come in order."""
    for numbers in itertools.product(range(size), repeat=size):
        if all(x <= max(numbers[:index], default=-1) + 1 for index, x in enumerate(numbers)):
            yield np.array(numbers)


@pytest.mark.parametrize("seed", range(8))
def test_the_balanced_refinement_is_the_coarsest_of_all(seed):
    random = np.random.default_rng(seed)
    weights = 0.1 * np.array(
        [random.permutation([1, 1, 0, 0, seed % 2 * (row == 0)]) for row in range(5)]
    )

    def is_balanced(partition):
        sums = weights @ np.eye(5)[partition]
        return all(np.ptp(sums[partition == x], axis=0).max() < 1e-9 for x in partition)

    asked = np.array([0, 0, 0, 0, 1])
    within = (x for x in partitions(5) if x[4] not in x[:4] and is_balanced(x))
    coarsest, found = min(within, key=max), Wiring(network(LEAKY, weights)).balanced(asked)
    assert (np.equal.outer(found, found) == np.equal.outer(coarsest, coarsest)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rhythm": "synchony"}, "'synchrony'"),
        ({"rhythm": "synchrony:2"}, "takes no number"),
        ({"rhythm": "clusters"}, "whole numbers after a colon"),
        ({"rhythm": "clusters:3,2"}, "add up to 4"),
        ({"rhythm": "clusters:5"}, "1 to 4 clusters"),
        ({"rhythm": "3 | 1"}, "write clusters:3,1"),
        ({"rhythm": "A B | C"}, "no cluster holds D"),
        ({"rhythm": "A B | B C D"}, "'B' is named twice"),
        ({"rhythm": "A B | C E"}, "unknown cell 'E'"),
        ({"rhythm": "A B || C D"}, "empty"),
        ({"rhythm": ["A", "B"]}, "a list of cells for each cluster"),
        ({"rhythm": 3}, "a list of cells for each cluster"),
        ({"rhythm": "wave:1"}, "this is a chain"),
        ({"rhythm": "wave", "starts": 10}, "starts cannot act"),
        ({"rhythm": "splay", "max_spikes": 3}, "max_spikes cannot act"),
        ({"rhythm": "synchrony", "second_order": True}, "second_order cannot act"),
    ],
)
def test_bad_questions_are_refused(options, message):
    with pytest.raises(pl.InputError, match=message):
        pl.lock(pl.motif("chain", LEAKY, size=4, strength=-0.1), **options)


def test_a_network_too_large_for_a_whole_search_is_told_of_the_option():
    with pytest.raises(pl.InputError, match="--rhythm synchrony"):
        pl.lock(pl.motif("ring", LEAKY, size=50, strength=-0.1))
