"""Burst responses, sweeps and the inverse problem for Morris-Lecar pairs (Akcay 2014).

Long numbers are reference values (see references.py) for its chapter 4 and section 6.1: its maps
with directly simulated responses, and simulations of the coupled cells.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import (
    InputError,
    PairMap,
    ResponseFormula,
    iterate,
    locked_states,
    locking_region,
    parameters_for_rhythm,
    smooth_response,
    testing,
)
from maps.locking import uncertainty
from neurons import (
    Circuit,
    Pacemaker,
    Pulse,
    Synapse,
    builtin,
    lock,
    pair_map,
    parameter_for_period,
)
from references import BURST_RULE, INHIBITION, gaussian, morris_lecar_response, pair

STANDARD, AT_137 = builtin("morris-lecar"), builtin("morris-lecar", i_app=42.299493)
SLOW = builtin("morris-lecar", i_app=70, phi_w=0.0067)
BOTH = {"second_order": True, "burst_response": True}


def gaussians(cell):
    return pair(cell, cell, 1, 1, ab_rule=gaussian(150), ba_rule=gaussian(190))


def stable_state(states):
    (state,) = (state for state in states if state.stable)
    return state


def test_the_burst_response_map():
    response = morris_lecar_response(70, 0.0067)
    for map in (
        pair_map(pair(SLOW, SLOW, 0.3, 0.3), burst_response=True),
        PairMap(response, response, ab=0.3, ba=0.3, burst_response=True),
    ):
        state = stable_state(locked_states(map))
        assert map.names == ("intrinsic_phase", "B.burst")
        assert state.point[0] == pytest.approx(0.513077, abs=1e-5)
        assert_allclose([state.burst["B"], state.period], [83.3945, 219.2444], atol=1e-3)
        assert_allclose(state.multipliers, [0.20993, 0.00161], atol=1e-3)
    plain = stable_state(locked_states(PairMap(response, response, ab=0.3, ba=0.3)))
    assert plain.period == pytest.approx(218.7704, abs=1e-3)


def test_with_the_second_order_too_the_map_is_exact():
    state = stable_state(lock(pair(SLOW, SLOW, 0.3, 0.3), **BOTH))
    for rhythm in (state, state.full):
        assert_allclose([rhythm.period, rhythm.burst["B"]], [219.6270, 83.3862], atol=1e-3)
    assert state.multipliers[0] == pytest.approx(state.full.multipliers[0], abs=1e-5)
    assert state.warnings == ()


@pytest.mark.parametrize("steady", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_it_stays_exact_for_unequal_cells_with_plasticity(steady):
    rule = BURST_RULE.with_values(tau_depletion=60, tau_facilitation=60)
    rule = rule.steady_state() if steady else rule
    circuit = pair(SLOW, SLOW.with_values(i_app=70.5), 1, 1.2, ab_rule=rule, ba_rule=rule)
    result = lock(circuit, **BOTH)
    state = stable_state(result)
    assert_allclose(list(state.difference.values()), 0, atol=1e-5)
    assert state.burst == pytest.approx(state.full.burst, abs=1e-5)
    assert state.multipliers[0] == pytest.approx(state.full.multipliers[0], abs=1e-4)
    testing.assert_jacobian(result.map, iterate(result.map, state.point * 0.98, steps=1).points[1])


def test_the_map_suits_a_fast_kinetic_synapse():
    circuit = pair(SLOW, SLOW, 0.3, 0.3, pulse=Pulse(kinetic=(1, 1), reversal=-80))
    state = stable_state(lock(circuit, **BOTH))
    assert_allclose([state.period, state.burst["B"]], [220.4854, 83.4129], atol=1e-3)


def test_a_map_refuses_curves_that_a_response_lacks():
    cell = ResponseFormula("-strength*phase", period=1)
    with pytest.raises(InputError, match="needs the curve second_order"):
        PairMap(cell, cell, ab=0.1, ba=0.1, second_order=True)


def test_the_range_of_the_activity_phase():
    currents = [parameter_for_period(STANDARD, "i_app", period) for period in (172.5, 115)]
    currents = np.linspace(*currents, 50)
    region = locking_region(
        pair_map(gaussians(STANDARD)), {"A.i_app": currents, "B.i_app": currents}
    )
    lags = np.diagonal(region.lag)
    assert_allclose([lags.min(), lags.max()], [0.413, 0.583], atol=2e-3)


@pytest.mark.parametrize(
    ("circuit", "least"),
    [(gaussians(STANDARD), (41.8, 41.3)), (pair(STANDARD, STANDARD, 0.1, 0.1), (41.5, 41.5))],
    ids=["gaussian", "static"],
)
def test_the_fastest_partner_that_locks(circuit, least):
    # These currents give the periods 152.05 and 174.84, and 164.41.
    currents = np.linspace(41.2, 42.2, 11)
    locks = locking_region(pair_map(circuit), {"A.i_app": currents, "B.i_app": currents}).stable > 0
    assert_allclose([currents[locks[:, 0]].max(), currents[locks[0]].max()], least)


def test_a_sweep_gives_what_each_circuit_gives_alone():
    circuit = gaussians(STANDARD)
    vary = {"B.i_app": [39, 41.8, 42.4], "ab.reversal": [-80, -60], "ba.strength": [0.5, 4]}
    region = locking_region(pair_map(circuit), vary)
    for at, states, reason in region.by_point():
        if at["B.i_app"] == 39:
            assert (states, "came to rest" in reason) == ((), True)
            continue
        alone = locked_states(pair_map(circuit.with_values(at)))
        assert_allclose([s.point for s in states], [s.point for s in alone], atol=1e-5)
        assert [s.warnings for s in states] == [s.warnings for s in alone]
    assert region.stable.any()


def test_a_pacemaker_entrains_within_the_range_of_the_response():
    pulse = Pulse(duration=14.303014, reversal=INHIBITION.reversal)
    circuit = Circuit(
        {"drive": Pacemaker(150), "cell": STANDARD},
        [Synapse("drive", "cell", strength=0.1, pulse=pulse, name="input")],
    )
    map = pair_map(circuit)
    assert {name.partition(".")[0] for name in map.parameters} == {"drive", "cell", "input"}
    # The greatest delay is about 0.227 of 139.59.
    region = locking_region(map, {"drive.period": [135, 150, 170, 173]})
    assert_allclose(region.period, [np.nan, 150, 170, np.nan])


def test_the_inverse_problem():
    target = {"lag": 0.53, "period": 165}
    within = dict.fromkeys(("ab.strength", "ba.strength"), (0.01, 0.3))
    (static,) = parameters_for_rhythm(pair_map(pair(AT_137, AT_137, 0.1, 0.1)), within, **target)
    assert_allclose(list(static.values.values()), [0.130341, 0.101560], atol=1e-5)
    within = dict.fromkeys(("ab.preferred", "ba.preferred"), (100, 230))
    solutions = parameters_for_rhythm(pair_map(gaussians(AT_137)), within, **target)
    expected = [(165 + a * 11.696, 165 + b * 21.614) for a in (-1, 1) for b in (-1, 1)]
    assert_allclose([list(solution.values.values()) for solution in solutions], expected, atol=0.01)
    assert all(solution.state.stable for solution in solutions)
    full = stable_state(lock(gaussians(AT_137).with_values(solutions[1].values))).full
    assert_allclose([full.lag["B"], full.period], [0.53, 165], atol=1e-5)


def test_a_model_beside_a_measured_cell_is_drawn_as_if_simulated(monkeypatch):
    phase = np.linspace(0.05, 0.95, 10)
    measured = smooth_response(
        phase=phase,
        first_order=-0.25 * phase**2,
        errors={"first_order": np.full(10, 0.01)},
        period=145,
        burst=15,
    )
    synapses = [
        Synapse("A", "B", strength=0.1, pulse=Pulse(reversal=-80)),
        Synapse("B", "A", strength=1),
    ]
    pair = pair_map(Circuit({"A": measured, "B": builtin("morris-lecar")}, synapses))
    assert not uncertainty._with_tables(pair, locked_states(pair).states).b.is_simulated
    tabulated = uncertainty.locking_uncertainty(pair, draws=4)
    monkeypatch.setattr(uncertainty, "_with_tables", lambda pair, _: pair)
    simulated = uncertainty.locking_uncertainty(pair, draws=4)
    assert len(tabulated) == 2
    assert_allclose(
        [state.lag for state in tabulated], [state.lag for state in simulated], atol=1e-6
    )
