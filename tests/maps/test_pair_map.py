"""The locking map of a pair, from responses in closed form.

Long numbers are reference values (see references.py) for Akcay (2014), chapter 5: fixed points of
the integrate-and-fire pair's closed-form map.
"""

import numpy as np
import pytest
from hypothesis import assume, given
from numpy.testing import assert_allclose

from maps import (
    Coupling,
    InputError,
    PairMap,
    Profile,
    TsodyksMarkram,
    fixed_points,
    iterate,
    locked_states,
    tabulate,
    testing,
)
from references import DEPRESSION, depressing, exact_qif_spikes, qif_formula

QIF = qif_formula()


def test_static_qif_pair():
    (state,) = locked_states(PairMap(QIF, QIF, ab=-4, ba=-4))
    assert state.intrinsic_phase["A"] == pytest.approx(0.884996, abs=1e-6)
    assert state.lag == pytest.approx({"A": 0, "B": 0.5})
    assert state.period == pytest.approx(5.089330, abs=1e-6)
    assert_allclose(state.multipliers, [0.869097], atol=1e-6)


def test_depression_makes_the_qif_pair_bistable():
    orbits = fixed_points(depressing(5.35))
    assert_allclose(
        [p.point for p in orbits],
        [(0.791352, 0.772229), (0.969355, 0.684020), (0.996564, 0.624597)],
        atol=1e-5,
    )
    assert_allclose(
        [p.multipliers for p in orbits],
        [(0.77143, 0.20853), (1.16512, 0.18020), (0.91909, 0.26123)],
        atol=1e-5,
    )
    assert [p.stable for p in orbits] == [True, False, True]


def test_unequal_qif_cells_have_four_states():
    orbits = fixed_points(depressing(5.2, qif_formula(threshold=9)))
    assert_allclose(
        [p["intrinsic_phase"] for p in orbits], [0.074348, 0.481245, 0.953171, 0.976228], atol=1e-5
    )
    assert [p.stable for p in orbits] == [False, True, False, True]


def test_solutions_that_break_the_firing_order_are_rejected():
    # Beyond a strength of 4.815 the formula still has a fixed point, but with theta > 1.
    assert len(locked_states(PairMap(QIF, QIF, ab=-4, ba=-4.81))) == 1
    beyond = locked_states(PairMap(QIF, QIF, ab=-4, ba=-4.82))
    assert len(beyond) == 0
    assert any("B fires twice before A" in text for text in beyond.rejected)
    orbit = iterate(PairMap(QIF, QIF, ab=-4, ba=-5.6), 0.8, steps=500)
    assert orbit.stopped == "B fires twice before A fires"


def test_iterates_follow_an_exact_simulation():
    a, b = exact_qif_spikes([0, -3], (-4, -5.35), 100, factor=0.5, tau=5)
    phases = (np.array(b[:15]) - a[:15]) / QIF.period
    orbit = iterate(depressing(5.35), {"intrinsic_phase": phases[0], "ba.resource": 1}, steps=14)
    assert_allclose(orbit["intrinsic_phase"], phases, atol=1e-12)
    timing = depressing(5.35).timing(orbit.points)
    assert_allclose(timing.activity_phase[0], phases * QIF.period / np.diff(a[:16]), atol=1e-12)


def test_a_table_serves_as_well_as_its_formula():
    table = tabulate(QIF, phases=np.linspace(0, 1, 9), strengths=[-5.5, -4, -2.5], tolerance=1e-7)
    tabled = PairMap(table, table, ab=-4, ba=Coupling(-5.35, plasticity=DEPRESSION))
    for ours, exact in zip(fixed_points(tabled), fixed_points(depressing(5.35)), strict=True):
        assert_allclose(ours.point, exact.point, atol=1e-5)
        assert_allclose(ours.multipliers, exact.multipliers, atol=1e-3)
    with pytest.raises(InputError, match="onto 'B': strength -6 lies outside the table"):
        PairMap(table, table, ab=-6, ba=-4)


def test_a_search_says_where_it_could_not_look():
    table = tabulate(QIF, phases=np.linspace(0, 0.8, 50), strengths=-4)
    states = locked_states(PairMap(table, table, ab=-4, ba=-4))
    assert len(states) == 0
    assert "phases from 0.81 to 1 (outside the table)" in states.warnings[0]


def test_uncoupled_equal_cells_give_a_continuum():
    states = locked_states(PairMap(QIF, QIF, ab=0, ba=0))
    assert len(states) == 0
    assert "whole range of lags" in states.warnings[0]


PROFILE = Profile("1/(1 + period)")
TSODYKS = TsodyksMarkram(utilisation=0.5, tau_recovery=2, tau_facilitation=3)


@pytest.mark.parametrize(
    ("ab", "ba", "dimension"),
    [
        (None, None, 1),
        (PROFILE, None, 2),
        (None, PROFILE, 2),
        (PROFILE, PROFILE, 2),
        (None, DEPRESSION, 2),
        (DEPRESSION, None, 2),
        (None, TSODYKS, 3),
        (TSODYKS, TSODYKS, 5),
    ],
)
def test_the_dimension_follows_from_the_synapses(ab, ba, dimension):
    pair = PairMap(QIF, QIF, ab=Coupling(-2, plasticity=ab), ba=Coupling(-3, plasticity=ba))
    assert len(pair.coordinates) == dimension
    point = pair.at_rhythm(0.6, 4.0) * 0.97
    assert np.isfinite(pair.step(point)).all()
    testing.assert_jacobian(pair, point)


pairs, responses, dynamic_rules = testing.pairs(), testing.responses(), testing.plasticity_rules()


@given(pairs)
def test_each_reported_point_is_fixed_and_keeps_the_order(pair):
    orbits = fixed_points(pair)
    assume(len(orbits))
    testing.assert_complete(pair, pair.at_rhythm(0.5, 1.1))
    for point in orbits:
        testing.assert_periodic(pair, point)
        timing = pair.timing(point.point)
        assert timing.period[0] == pytest.approx(timing.period[1])
        assert all(0 < phase < 1 for phase in timing.intrinsic_phase)


@given(pairs)
def test_stable_points_attract_and_unstable_ones_repel(pair):
    orbits = fixed_points(pair)
    assume(len(orbits))
    for point in orbits:
        testing.assert_stability(pair, point)


@given(pairs)
def test_exchanging_the_cells_mirrors_the_states(pair):
    states = locked_states(pair).states
    mirrored = locked_states(PairMap(pair.b, pair.a, ab=pair.ba, ba=pair.ab)).states[::-1]
    assume(states or mirrored)
    for state, image in zip(states, mirrored, strict=True):
        assert image.lag["B"] == pytest.approx(1 - state.lag["B"])
        assert image.period == pytest.approx(state.period)
        assert image.intrinsic_phase["A"] == pytest.approx(state.intrinsic_phase["B"])
        assert abs(image.multipliers[0]) == pytest.approx(abs(state.multipliers[0]))


@given(responses, responses, dynamic_rules, dynamic_rules)
def test_a_dynamic_synapse_and_its_profile_share_their_fixed_points(a, b, one, other):
    dynamic, settled = (
        locked_states(
            PairMap(a, b, ab=Coupling(0.3, plasticity=ab), ba=Coupling(0.3, plasticity=ba))
        )
        for ab, ba in ((one, other), (one.steady_state(), other.steady_state()))
    )
    assume(len(dynamic) or len(settled))
    assert_allclose(*([(s.period, s.lag["B"]) for s in states] for states in (dynamic, settled)))
