import math

import networkx
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import i0

from maps import (
    ComputationError,
    Coupling,
    EventMap,
    InputError,
    PairMap,
    ResponseFormula,
    ResponseTable,
    fixed_points,
    iterate,
    lag_distribution,
    locked_states,
    rhythms,
)
from maps.patterns.spike_pattern import find_pattern
from references import DEPRESSION, exact_leaky_spikes, exact_qif_spikes, leaky_formula, qif_formula

LEAKY = leaky_formula(2)


def network(cells, *edges, **options):
    graph = networkx.MultiDiGraph()
    graph.add_nodes_from((name, {"response": response}) for name, response in cells.items())
    for source, target, strength, *more in edges:
        graph.add_edge(source, target, strength=strength, **(more[0] if more else {}))
    return EventMap(graph, **options)


def clock(period):
    return ResponseFormula("0", period=period)


@st.composite
def leaky_networks(draw):
    size = draw(st.integers(2, 5))
    # Round numbers would make events coincide by chance, and leave their order to rounding.
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    cell = st.integers(0, size - 1)
    shapes = st.lists(st.tuples(cell, cell, st.sampled_from([0, 0.3, 3])), min_size=1, max_size=8)
    edges = [
        (source, target, generator.uniform(-0.4, 0.12), longest * generator.random())
        for source, target, longest in draw(shapes)
    ]
    return generator.uniform(1.3, 3, size), generator.uniform(0, 0.99, size), edges


@settings(max_examples=100)
@given(leaky_networks())
def test_spike_for_spike_against_an_exact_simulation(case):
    drives, voltages, edges = case
    cells = dict(enumerate(map(leaky_formula, drives)))
    events = network(cells, *((a, b, kick, {"delay": delay}) for a, b, kick, delay in edges))
    phases = np.log(1 - voltages / drives) / np.log(1 - 1 / drives)
    spikes = events.spike_times(phases, until=25)
    for times, expected in zip(
        spikes.values(), exact_leaky_spikes(drives, voltages, edges, 25), strict=True
    ):
        assert_allclose(times, expected, atol=1e-7)


def test_a_depressing_synapse_spike_for_spike():
    cell = qif_formula()
    events = network(
        {"A": cell, "B": cell}, ("A", "B", -4), ("B", "A", -5.35, {"plasticity": DEPRESSION})
    )
    phases = (np.arctan([0, -3]) - math.atan(-8)) / cell.period
    expected = exact_qif_spikes([0, -3], (-4, -5.35), 100, 0.5, 5)
    for times, exact in zip(events.spike_times(phases, until=100).values(), expected, strict=True):
        assert_allclose(times, exact, atol=1e-9)


def test_the_event_map_agrees_with_the_pair_map():
    cell = qif_formula()
    pair = PairMap(cell, cell, ab=-4, ba=Coupling(-5.35, plasticity=DEPRESSION))
    events = network(
        {"A": cell, "B": cell}, ("A", "B", -4), ("B", "A", -5.35, {"plasticity": DEPRESSION})
    )
    states = sorted(
        (state for state in rhythms(events) if state.spikes == {"A": 1, "B": 1} and state.lag["B"]),
        key=lambda state: state.lag["B"],
    )
    for ours, theirs in zip(states, locked_states(pair), strict=True):
        assert (ours.period, ours.lag["B"]) == pytest.approx((theirs.period, theirs.lag["B"]))
        assert_allclose(ours.multipliers[:2], theirs.multipliers, atol=1e-6)


def test_the_toolbox_takes_an_event_map():
    events = network({"A": LEAKY, "B": LEAKY}, ("A", "B", -0.2), ("B", "A", -0.2))
    # In anti-phase x = exp(-period/2) solves x^2 + 0.1x = 1/2, and a cycle multiplies by (x/(x + 0.1))^2.
    x = (math.sqrt(2.01) - 0.1) / 2
    (state,) = (orbit for orbit in fixed_points(events) if orbit.stable)
    assert state.multipliers[0] == pytest.approx((x / (x + 0.1)) ** 2, abs=1e-6)
    orbit = iterate(events, events.at_phases([0, 0.3]), steps=100)
    assert_allclose(orbit.points[-1], state.point, atol=1e-9)
    assert rhythms(events)[0].period == pytest.approx(-2 * math.log(x))
    assert rhythms(events.with_values({"ab.strength": -0.21}))[0].lag["B"] > 0.5


def test_excitation_that_fires_at_once_gives_synchrony():
    # Mirollo and Strogatz (1990): almost every start ends in synchrony.
    cells = dict.fromkeys("ABC", LEAKY)
    events = network(cells, *((a, b, 0.1) for a in cells for b in cells if a != b))
    state = rhythms(events)[0]
    assert (state.kind, state.share, state.stable) == ("synchrony", 1, True)


def test_synchrony_with_a_delay_has_the_slope_of_its_closed_form():
    kick, delay = -0.2, 0.1
    edges = ((a, b, kick, {"delay": delay}) for a, b in ("AB", "BA"))
    (state,) = (s for s in rhythms(network({"A": LEAKY, "B": LEAKY}, *edges)) if not s.lag["B"])
    gap = 2 * math.exp(-delay)
    assert state.period == pytest.approx(delay + math.log(gap - kick))
    assert state.multipliers[0] == pytest.approx((gap + kick) / (gap - kick), abs=1e-5)


def test_a_corner_at_synchrony_counts_both_firing_orders():
    # The leader is hit just after phase 0, and the other just before 1. Their slopes multiply.
    prc = ResponseFormula("strength*phase*(1 - phase)*(-0.5 - 0.25*phase)", period=1)
    events = network({"A": prc, "B": prc}, ("A", "B", 1), ("B", "A", 1))
    (state,) = (s for s in rhythms(events) if s.kind == "synchrony")
    assert abs(state.multipliers[0]) == pytest.approx((1 - 0.5) * (1 + 0.75), abs=1e-4)


def test_leapfrog():
    # Oh and Matveev (2009): a cell that is delayed by more than its phase lets the other fire twice.
    prc = ResponseFormula("-strength*phase*(1 - phase) if phase > 0 else 0", period=1)
    state = rhythms(network({"A": prc, "B": prc}, ("A", "B", 2), ("B", "A", 2)))[0]
    assert (state.kind, state.spikes, state.stable) == ("leapfrog", {"A": 2, "B": 2}, True)

    def delayed(phase):
        return phase - 2 * phase * (1 - phase)

    lead = brentq(lambda x: 1 - delayed(1 + delayed(x)) - x, 0.01, 0.49)
    assert state.period == pytest.approx(2 * (1 + lead))


def test_n_to_m_silence_and_no_locking():
    def driven(period, kick):
        return rhythms(network({"P": clock(period), "B": LEAKY}, ("P", "B", kick)))

    assert [(s.name, s.share) for s in driven(1.3, 0.3) if s.stable] == [("1:2", 1)]
    # The voltage peaks at 2 - 1/(exp(period) - 1) under kicks of -1.
    assert [s.name for s in driven(0.6, -1)] == ["B silenced"]
    free = driven(1, 0)
    assert (len(free), free.unlocked.share) == (0, 1)
    assert free.unlocked.rates["B"] == pytest.approx(1 / math.log(2), rel=2e-3)


def test_mirror_images_are_listed_once():
    cells = dict.fromkeys("ABC", LEAKY)
    edges = [(a, b, -0.1) for a in cells for b in cells if a != b]
    (splay,) = (s for s in rhythms(network(cells, *edges)) if s.stable)
    x = math.exp(-splay.period / 3)
    assert x**3 + 0.05 * (x**2 + x) == pytest.approx(0.5)
    assert (splay.kind, splay.copies, splay.share) == ("splay", 2, 1)
    uneven = rhythms(network(cells, ("A", "B", -0.101), *edges[1:]))
    assert [s.copies for s in uneven if s.stable] == [1, 1]


def test_uncoupled_cells_have_no_state():
    states = rhythms(network({"A": LEAKY, "B": LEAKY}))
    assert len(states) == 0
    assert "continuum" in states.warnings[0]


def test_a_loop_of_excitation_without_delay_ends():
    events = network({"A": LEAKY, "B": LEAKY}, ("A", "B", 5), ("B", "A", 5), ("A", "A", 5))
    times = events.spike_times([0, 0.5], until=3)
    assert_allclose(times["A"], math.log(2) * np.arange(0.5, 4))
    assert_allclose(times["B"], times["A"])
    assert "twice in one instant" in rhythms(events)[0].warnings[0]


def test_scatter_of_the_lag_under_noise():
    # A linear response makes the lag an autoregression, whose variance is known.
    prc = ResponseFormula("strength*(0.5 - phase)", period=1)
    events = network({"P": clock(1), "B": prc}, ("P", "B", 0.4))
    distribution = lag_distribution(events, deviation={"B": 0.02}, cycles=50_000)
    assert distribution.mean["B"] == pytest.approx(0.5, abs=1e-3)
    assert distribution.spread["B"] == pytest.approx(0.02 / math.sqrt(1 - 0.6**2), rel=0.02)
    assert distribution.slip_rate["B"] == 0
    again = lag_distribution(events, deviation={"B": 0.02}, cycles=50_000)
    assert (again.lags["B"] == distribution.lags["B"]).all()


def test_the_rate_of_slips_is_that_of_a_diffusion():
    # Small steps diffuse in a cosine potential, where the mean time between slips is known.
    pull, jitter = 0.004, 0.03
    prc = ResponseFormula("strength*sin(2*pi*phase)", period=1)
    events = network({"P": clock(1), "B": prc}, ("P", "B", pull))
    distribution = lag_distribution(events, jitter={"B": jitter}, cycles=2_000_000)
    expected = jitter**2 / i0(pull / (math.pi * jitter**2)) ** 2
    assert (
        abs(distribution.slip_rate["B"] - expected)
        < 3 * distribution.slip_error["B"]
        < 0.15 * expected
    )


TABLE = ResponseTable(phase=[0, 0.5, 1], strength=[0, 1], first_order=np.zeros((2, 3)), period=1)


@pytest.mark.parametrize(
    ("edge", "message"),
    [
        (("A", "C", 1), "cell 'C' needs a response"),
        (("A", "B", 1, {"delay": -1}), "synapse 'ab': delay must be at least 0"),
        (("A", "B", 1, {"delai": 1}), "from 'A' to 'B'.*Did you mean 'delay'"),
        (("A", "B", 2), "synapse 'ab'.*outside"),
        (("A", "B", 1, {"delay": 1000}), "synapse 'ab': its delay is over 100 periods"),
    ],
)
def test_bad_edges_are_refused_by_name(edge, message):
    with pytest.raises(InputError, match=message):
        network({"A": TABLE, "B": TABLE}, edge)


def test_a_response_without_a_value_ends_the_run():
    prc = ResponseFormula("strength*sqrt(0.5 - phase)", period=1)
    events = network({"P": clock(1.3), "B": prc}, ("P", "B", 0.01))
    with pytest.raises(ComputationError, match="synapse 'pb' acts at a phase"):
        events.spike_times([0, 0], until=50)
    assert "cannot go on" in rhythms(events).warnings[0]


@pytest.mark.parametrize("multiplier", [0.9, -0.9, -0.98])
@pytest.mark.parametrize("size", [1e-6, 1e-5, 1e-4])
@pytest.mark.parametrize("lasting", [0, 0.1])
def test_a_dying_transient_lengthens_no_pattern(multiplier, size, lasting):
    beats = np.arange(52)
    times = beats + size * multiplier**beats + lasting * (beats % 2)
    pattern = find_pattern({"cell": times}, 12, 1e-6)
    assert pattern or size > 1e-6
    assert pattern is None or pattern[0].spikes["cell"] == (2 if lasting else 1)
