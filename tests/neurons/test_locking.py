"""Locked states of pairs, predicted and in the full circuit.

Long numbers are reference values (see references.py) for Akcay (2014), chapters 3 to 6: fixed
points of its maps with directly simulated responses, and simulations of the coupled cells.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import ComputationError, Coupling, InputError, PairMap, Profile, iterate, locked_states
from neurons import (
    Circuit,
    Model,
    Pacemaker,
    Pulse,
    Synapse,
    builtin,
    lock,
    pair_map,
    parameter_for_period,
    simulate,
)
from pulselock import read_circuit
from references import (
    BURST_RULE,
    DEPRESSION,
    crossing,
    exact_qif_spikes,
    gaussian,
    leaky_cell,
    morris_lecar_rates,
    morris_lecar_response,
    pair,
    qif_formula,
    scipy_run,
)

QIF = builtin("qif")


def cell(i_app=42.2, **values):
    return builtin("morris-lecar", i_app=i_app, **values)


def stable_state(circuit):
    """The one stable state, after checking that the full circuit confirms it."""
    (state,) = (state for state in lock(circuit) if state.stable)
    assert state.warnings == ()
    assert state.full.stable
    assert state.full.lag["B"] == pytest.approx(state.lag["B"], abs=1e-6)
    assert state.full.period == pytest.approx(state.period, abs=1e-3)
    assert state.full.multipliers[0] == pytest.approx(state.multipliers[0], abs=1e-4)
    return state


@pytest.mark.parametrize(
    ("current", "phase", "lag", "period", "multiplier"),
    [(42.2, 0.593687, 0.5, 165.7503, 0.29358), (42, 0.658723, 0.542783, 169.4115, 0.31536)],
)
def test_static_synapses(current, phase, lag, period, multiplier):
    state = stable_state(pair(cell(), cell(current), 0.1, 0.1))
    assert (state.intrinsic_phase["A"], state.lag["B"]) == pytest.approx((phase, lag), abs=1e-5)
    assert (state.period, *state.multipliers) == pytest.approx((period, multiplier), abs=1e-3)


def test_one_dynamic_synapse_and_its_profile():
    a = cell(42.120259)
    state = stable_state(pair(a, a, 0.1, 0.4, ba_rule=BURST_RULE))
    assert_allclose(state.point, [0.584721, 0.560167, 0.495850], atol=1e-5)
    assert (state.period, *state.multipliers) == pytest.approx(
        (170.2757, 0.27021, 0.00035, 0.00035), abs=1e-3
    )
    settled = stable_state(pair(a, a, 0.1, 0.4, ba_rule=BURST_RULE.steady_state()))
    assert_allclose(settled.point, [0.584721, 170.2757], rtol=2e-6)
    assert_allclose(settled.multipliers, [0.27021, 0], atol=1e-3)


def test_the_headline_figure_of_the_readme():
    state = stable_state(read_circuit("morris-lecar-pair"))
    assert abs(state.full.lag["B"] - state.lag["B"]) < 1e-8


def test_two_dynamic_synapses():
    state = stable_state(pair(cell(), cell(42), 0.3, 0.4, ab_rule=BURST_RULE, ba_rule=BURST_RULE))
    assert len(state.point) == 5
    assert state.intrinsic_phase["A"] == pytest.approx(0.613257, abs=1e-5)
    assert (state.period, state.multipliers[0]) == pytest.approx((169.1290, 0.30024), abs=1e-3)


def test_gaussian_profiles():
    def state_at(current):
        a = cell(current)
        return stable_state(pair(a, a, 1, 1, ab_rule=gaussian(150), ba_rule=gaussian(190)))

    slow = state_at(parameter_for_period(cell(), "i_app", 181))
    assert slow.intrinsic_phase["A"] == pytest.approx(0.586808, abs=1e-5)
    assert (slow.period, *slow.multipliers) == pytest.approx((220.2206, 0.15205, 0.00044), abs=1e-3)
    fast = state_at(42.299493)
    assert fast.lag["B"] == pytest.approx(0.544597, abs=1e-5)
    assert (fast.period, *fast.multipliers) == pytest.approx(
        (162.5852, 0.54331, -0.28511), abs=1e-3
    )


def test_unstable_states_are_checked_too():
    result = lock(pair(QIF, QIF, -4, -5.35, pulse=Pulse(), ba_rule=DEPRESSION))
    assert [state.full.stable for state in result] == [True, True, False]
    expected = [(0.77143, 0.20853), (0.91909, 0.26123), (1.16512, 0.18020)]
    assert_allclose([state.full.multipliers[:2] for state in result], expected, atol=1e-5)
    assert max(abs(state.difference["lag"]) for state in result) < 1e-7
    run = result.simulate(result[2], cycles=5)
    assert_allclose(np.diff(run["B"].spikes), result[2].period, rtol=1e-6)


def test_failed_assumptions_are_named():
    slow = cell(70, phi_w=0.0067)
    state = lock(pair(slow, slow, 0.3, 0.3))[0]
    assert (state.period, state.full.period, state.full.burst["A"]) == pytest.approx(
        (218.7704, 219.6270, 83.3862), abs=1e-3
    )
    text = " ".join(state.warnings)
    assert "second-order response of A is not small" in text
    assert "burst length of B changes" in text
    assert "overlap" not in text

    drive = Synapse("A", "B", strength=0.1, pulse=Pulse(duration=15, reversal=-80))
    early = lock(Circuit({"A": Pacemaker(139.3), "B": cell()}, [drive]))
    assert "bursts overlap: A starts while B" in " ".join(early[0].warnings)


@pytest.mark.parametrize(
    ("times", "period", "burst"), [((1, 1), 220.4854, 83.4129), ((20, 30), 242.8729, 84.7458)]
)
def test_kinetic_synapses_in_the_full_circuit(times, period, burst):
    slow = cell(70, phi_w=0.0067)
    state = lock(pair(slow, slow, 0.3, 0.3, pulse=Pulse(reversal=-80, kinetic=times)))[0]
    assert (state.full.period, state.full.burst["B"]) == pytest.approx((period, burst), abs=1e-3)


@pytest.mark.parametrize(
    ("circuit", "stable"),
    [
        (pair(cell(), cell(46), 0.1, 0.1), []),
        (pair(cell(), cell(), 2, 2, pulse=Pulse(reversal=-80, decay=30)), ["silenced"]),
        (pair(leaky_cell(2), leaky_cell(2), 0.2, 0.2, pulse=Pulse()), ["synchrony"]),
    ],
)
def test_pairs_that_do_not_fire_in_turn(circuit, stable):
    result = lock(circuit)
    assert [state.kind for state in result if state.stable and state.full.stable] == stable
    assert (result.unlocked is None) == bool(stable)


def test_a_response_can_stand_in_for_a_cell():
    result = lock(pair(qif_formula(), QIF, -4, -4, pulse=Pulse()))
    assert result[0].period == pytest.approx(5.089330, abs=1e-6)
    assert result[0].full is None
    assert "Nothing was checked" in result.warnings[0]


def test_qif_circuit_matches_an_exact_simulation():
    circuit = pair(
        QIF.with_values(v=0), QIF.with_values(v=-3), -4, -5.35, pulse=Pulse(), ba_rule=DEPRESSION
    )
    run = simulate(circuit, until=100)
    for name, expected in zip(
        "AB", exact_qif_spikes([0, -3], (-4, -5.35), 100, 0.5, 5), strict=True
    ):
        assert_allclose(run[name].spikes, expected, atol=1e-7)


def test_burst_plasticity_matches_its_differential_equations_and_the_map():
    # Here r and u are integrated as states, as the paper writes them, and switched by hand.
    state, time, above, held, spikes = [-40, 0, -25, 0, 1, 0.1], 0, [False, False], 0, ([], [])

    def rates(_, y):
        a = morris_lecar_rates(*y[:2], 42.2 - above[1] * held * (y[0] + 80))
        b = morris_lecar_rates(*y[2:4], 42.2 - above[0] * 0.1 * (y[2] + 80))
        slow = (-y[4] / 2, (1 - y[5]) / 2) if above[1] else ((1 - y[4]) / 190, (0.1 - y[5]) / 190)
        return (*a, *b, *slow)

    while time < 1000:
        events = [crossing(2 * i, -1 if above[i] else 1, terminal=True) for i in (0, 1)]
        part = scipy_run(rates, (time, 1000), state, events=events)
        time, state = part.t[-1], part.y[:, -1]
        for i in (i for i in (0, 1) if len(part.t_events[i])):
            above[i] = not above[i]
            if above[i]:
                spikes[i].append(time)
                held = 0.4 * state[4] * state[5] if i == 1 else held

    run = simulate(pair(cell(), cell(v=-25), 0.1, 0.4, ba_rule=BURST_RULE), until=1000)
    assert_allclose(run["A"].spikes, spikes[0], atol=1e-6)
    assert_allclose(run["B"].spikes, spikes[1], atol=1e-6)


def test_the_map_follows_a_transient_of_the_full_circuit():
    run, response = (
        simulate(pair(cell(), cell(v=-25), 0.1, 0.1), until=1500),
        morris_lecar_response(),
    )
    phases = (run["B"].spikes[2:8] - run["A"].spikes[1:7]) / response.period
    assert np.ptp(phases) > 1e-3
    orbit = iterate(PairMap(response, response, ab=0.1, ba=Coupling(0.1)), phases[0], steps=5)
    assert_allclose(orbit["intrinsic_phase"], phases, atol=1e-6)


def test_published_phase_with_a_pulse_of_15_ms():
    response = morris_lecar_response()
    coupling = Coupling(0.1, duration=15)
    (state,) = locked_states(PairMap(response, response, ab=coupling, ba=coupling))
    assert state.intrinsic_phase["A"] == pytest.approx(0.59888, abs=1e-5)


def test_electrical_synapses_and_simultaneous_kicks():
    leak = Model("v' = i - v; i = 0", threshold=10)
    cells = {"A": leak.with_values(v=1), "B": leak}
    joined = Circuit(cells, [Synapse(a, b, strength=2, electrical=True) for a, b in ("AB", "BA")])
    assert simulate(joined, until=1)["B"].final["v"] == pytest.approx((np.exp(-1) - np.exp(-5)) / 2)
    kicks = [Synapse("P", "B", strength=1), Synapse("Q", "B", strength=2)]
    driven = Circuit({"P": Pacemaker(1), "Q": Pacemaker(1), "B": leak}, kicks)
    assert simulate(driven, until=1.5)["B"].final["v"] == pytest.approx(3 * np.exp(-0.5))


def test_leaving_a_profile_table_is_an_error():
    short = Profile(periods=[130, 140, 150], factors=[1, 1, 1])
    with pytest.raises(
        ComputationError, match=r"'ba': its profile has no value for a period of 1[5-7]"
    ):
        simulate(pair(cell(), cell(v=-25), 0.1, 0.1, ba_rule=short), until=2000)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Circuit({"left": QIF}, [Synapse("left", "lft", strength=1)]),
            "Did you mean 'left'",
        ),
        (
            lambda: Circuit({"A": QIF, "P": Pacemaker(1)}, [Synapse("A", "P", strength=1)]),
            "takes no input",
        ),
        (lambda: pair_map(Circuit({"A": QIF})), "two cells"),
        (lambda: lock(pair(QIF, QIF, 1, 1)), "takes no time"),
        (lambda: pair(QIF, QIF, -1, 1), "conductance and cannot be -1"),
        (lambda: pair(QIF, QIF, 1, 1).with_values({"ab.strenght": 1}), "Did you mean 'strength'"),
        (lambda: Pulse(duration=1, decay=2), "two different shapes"),
    ],
)
def test_bad_circuits_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
