"""The search for the rhythms of a full circuit finds them all, and names what is no rhythm."""

import math

import numpy as np
import pytest
from changed_units import Units
from leaky_pair import exact_rhythm, leaky_pair
from pytest import approx
from scipy.optimize import brentq

import pulselock as pl
from maps.patterns.timing import Trains, timings_of_runs
from references import exact_leaky_spikes, leaky_cell, scipy_run


def stable_rhythms(locking):
    return [state.full for state in locking if state.full and state.full.stable]


def test_the_rhythm_of_kicked_cells_against_its_closed_form():
    period, lag, multiplier = exact_rhythm()
    locking = pl.lock(leaky_pair())
    (rhythm,) = stable_rhythms(locking)
    assert (rhythm.period, rhythm.lag["B"], rhythm.multipliers[0]) == approx(
        (period, lag, multiplier), rel=1e-8
    )
    assert (rhythm.share, locking.unlocked, locking.search.saturated) == (1, None, True)
    assert locking.search.missed_share == approx(1 - 0.05 ** (1 / locking.search.starts))


def test_two_rhythms_divide_the_starts_and_one_start_is_not_enough():
    circuit = pl.motif("half-centre", leaky_cell(1.5), strength=-0.3, delay=0.2)
    by_kind = {rhythm.kind: rhythm for rhythm in stable_rhythms(pl.lock(circuit))}

    def period_at(lag):
        return brentq(lambda t: 1.5 * (1 - np.exp(-t)) - 0.3 * np.exp(lag * t + 0.2 - t) - 1, 1, 3)

    assert {kind: x.period for kind, x in by_kind.items()} == approx(
        {"synchrony": period_at(0), "anti-phase": period_at(0.5)}
    )
    assert sum(x.share for x in by_kind.values()) == approx(1)
    assert min(x.share for x in by_kind.values()) > 0.1
    assert not pl.lock(circuit, starts=1).search.saturated


def test_a_rhythm_that_leaves_the_first_cell_silent():
    locking = pl.lock(leaky_pair({"A.i_app": 0.5}))
    (rhythm,) = stable_rhythms(locking)
    assert (rhythm.name, rhythm.period) == ("A silenced", approx(math.log(1.53 / 0.53)))
    assert any("'A' fires in no rhythm" in warning for warning in locking.warnings)


def test_cells_that_are_silent_alone_keep_each_other_firing():
    # Each kick arrives when its target has relaxed for two delays, and makes it fire at once.
    circuit = pl.motif("half-centre", leaky_cell(0.5), strength=0.8, delay=1.0)
    locking = pl.lock(circuit)
    assert (2.0, 0.5) in [approx((x.period, x.lag["B"])) for x in locking]
    assert locking.search.silent > 0


def test_a_circuit_that_only_rests_is_an_answer():
    locking = pl.lock(leaky_pair({"*.i_app": 0.5}))
    assert (len(locking), locking.search.silent) == (0, 1)
    assert "falls silent" in " ".join(locking.warnings)


def test_a_pause_of_hundreds_of_free_periods_is_not_taken_for_rest():
    # Each spike of the source opens a gate for 300 time units, under which both cells are silent.
    gate = pl.Gating("s' = -s/300; when v_pre >= 1: s = 1")
    synapses = [pl.Synapse("A", target, strength=-2, gating=gate) for target in "AB"]
    cells = {"A": leaky_cell(2), "B": leaky_cell(1.5)}
    (rhythm,) = stable_rhythms(pl.lock(pl.Circuit(cells, synapses), starts=8))
    # The voltage follows its slow drive 2 - 2 s, a little behind, and reaches 1 again.
    period = brentq(lambda t: 2 - 2 * np.exp(-t / 300) * 300 / 299 - 1, 100, 400)
    assert (rhythm.spikes["B"], rhythm.period) == (0, approx(period, rel=1e-6))


def test_a_burster_needs_no_burst_gap():
    # The cell fires three times, and is then set far back.
    burster = pl.Model(
        "v' = 1 + i_app; k' = 0; i_app = 0\nwhen v >= 1: v = -9*(k > 1.5), k = (k + 1)*(k < 1.5)"
    )
    synapse = pl.Synapse("A", "B", strength=1.5)
    locking = pl.lock(pl.Circuit({"A": burster, "B": leaky_cell(0)}, [synapse]))
    (rhythm,) = stable_rhythms(locking)
    assert (rhythm.spikes, rhythm.period) == ({"A": 3, "B": 3}, approx(12))
    assert "Set burst_gap" in locking.warnings[0]


def test_a_slow_approach_is_a_lock_and_no_drift():
    values = {
        "*.i_app": 1.5,
        "A.i_app": 1.5,
        "B.i_app": 1.5,
        "ab.strength": -5e-4,
        "ba.strength": -5e-4,
    }
    period, lag, multiplier = exact_rhythm(values)
    locking = pl.lock(leaky_pair(values))
    (rhythm,) = stable_rhythms(locking)
    assert multiplier > 0.998
    assert (rhythm.period, rhythm.lag["B"], rhythm.multipliers[0]) == approx(
        (period, lag, multiplier), rel=1e-6
    )
    assert locking.unlocked is None


def test_drift():
    locking = pl.lock(leaky_pair({"A.i_app": 1.9, "*.strength": -1e-4}), starts=8)
    spikes = exact_leaky_spikes([1.9, 1.53], [0, 0], [(0, 1, -1e-4, 0), (1, 0, -1e-4, 0)], 2000)
    assert (locking.unlocked.share, locking.unlocked.kinds) == (1, ("drift",))
    assert list(locking.unlocked.rates.values()) == approx(
        [len(x) / 2000 for x in spikes], rel=5e-3
    )


def test_chaos_has_the_exponent_of_the_logistic_map():
    cell = pl.Model("v' = 1 + x; x' = 0; x(0) = 0.3; when v >= 1: v = 0, x = 4*x*(1 - x)")
    unlocked = pl.lock(pl.Circuit({"A": cell}), starts=4).unlocked
    # The exponent is ln 2 for each spike, and the mean of 1/(1 + x) under the arcsine law is 1/sqrt 2.
    assert unlocked.kinds == ("chaos",)
    assert unlocked.exponent == approx(math.log(2) * math.sqrt(2), rel=0.05)


def test_lags_that_never_repeat_but_stay_bounded_are_quasi_periodic():
    # At each spike of A, the delay of B's spike turns by an irrational angle.
    model = pl.Model(
        "a' = 1; b' = 1; x' = 0; y' = 0; x(0) = 1; b(0) = -0.5\n"
        "when a >= 1: a = 0, b = 0.5 + 0.1*x, x = x*cos(1) - y*sin(1), y = (y + x*sin(1))/cos(1)\n"
        "when b >= 1: b = -5"
    )
    assert pl.lock(pl.ModelCircuit(model, ["a", "b"]), starts=4).unlocked.kinds == (
        "quasi-periodic",
    )


def test_synchrony_is_found_from_symmetry_though_no_start_reaches_it():
    gap_junctions = pl.motif(
        "half-centre", pl.builtin("morris-lecar"), strength=-0.02, electrical=True
    )
    (synchrony,) = (x.full for x in pl.lock(gap_junctions, starts=4) if x.kind == "synchrony")
    # Cells that are alike and together pass no current.
    assert (synchrony.period, synchrony.stable, synchrony.share) == (approx(139.593897), False, 0)


@pytest.mark.parametrize(
    "units",
    [
        Units(unit_v=1e-3, unit_ca=1e-9, speed=1e3),
        Units(zero_v=300.0, unit_w=1e4, speed=1e-2, reordered=True),
    ],
)
def test_no_rhythm_depends_on_units(units):
    def rhythms(units):
        gate = pl.Gating(f"s = 1/(1 + exp(-(v_pre - {units.zero_v})/{5 * units.unit_v}))")
        pulse = pl.Pulse(reversal=units.zero_v - 80 * units.unit_v)
        circuit = pl.motif(
            "half-centre",
            units.conductance_cell(),
            strength=0.3 / units.unit_v,
            gating=gate,
            pulse=pulse,
        )
        stable = stable_rhythms(pl.lock(circuit, starts=16))
        return sorted(
            (x.name, round(x.period * units.speed, 4), round(abs(x.multipliers[0]), 4))
            for x in stable
        )

    assert rhythms(units) == rhythms(Units()) != []


def test_synapses_that_share_their_variables_against_scipy():
    def rates(_, y):
        return 1 - y[0], (1 - y[1]) * y[0] ** 2 - y[1] / 3, -y[2] + 2 * y[1], -y[3] - y[1]

    gating = pl.Gating("s' = (1 - s)*v_pre^2 - s/3")
    follower = pl.Model("v' = -v", threshold=9, capacitance=1)
    cells = {"A": pl.Model("v' = 1 - v", threshold=9), "B": follower, "C": follower}
    synapses = [
        pl.Synapse("A", "B", strength=2, gating=gating),
        pl.Synapse("A", "C", strength=-1, gating=gating),
    ]
    run = pl.simulate(pl.Circuit(cells, synapses), until=3)
    expected = scipy_run(rates, (0, 3), [0, 0, 0, 0]).y[2:, -1]
    assert [run[name].final["v"] for name in "BC"] == approx(expected, rel=1e-8)


def test_a_rhythm_with_delays_can_be_run():
    locking = pl.lock(pl.motif("all-to-all", leaky_cell(1.5), strength=-0.1, delay=0.2), starts=8)
    for state in (x for x in locking if x.full and x.full.stable):
        spikes = locking.simulate(state, cycles=4)["A"].spikes
        assert np.diff(spikes) == approx(state.full.period)


def test_the_timing_of_runs():
    time = np.arange(60.0)
    of_a = [time + 0.5, 2 * time[:30] + 0.1 * (time[:30] % 2), time[:0]]
    of_b = [time + 0.75, 2 / 3 * np.arange(90) + 0.2, time[:0]]

    def trains(by_run):
        runs = np.repeat(np.arange(3), [len(x) for x in by_run])
        return Trains(runs, np.concatenate(by_run), np.full(3, 60.0))

    timings = timings_of_runs([trains(of_a), trains(of_b)], np.full(3, 60.0), 12)
    assert timings.spikes.tolist() == [[1, 1], [2, 6], [0, 0]]
    assert timings.period[:2] == approx([1, 4])
    assert timings.phases[0] == approx([0, 0.75])


def test_cells_in_synchrony_that_catch_each_other_at_their_threshold():
    cell = pl.Model(
        """
        v' = i_app - 120*m^3*h*(v - 50) - 36*n^4*(v + 77) - 0.3*(v + 54.4)
        m' = 0.1*(v + 40)/(1 - exp(-(v + 40)/10))*(1 - m) - 4*exp(-(v + 65)/18)*m
        h' = 0.07*exp(-(v + 65)/20)*(1 - h) - h/(1 + exp(-(v + 35)/10))
        n' = 0.01*(v + 55)/(1 - exp(-(v + 55)/10))*(1 - n) - 0.125*exp(-(v + 65)/80)*n
        i_app = 11.8, v(0) = -65, m(0) = 0.05, h(0) = 0.6, n(0) = 0.32
        """,
        threshold=-20,
        input="i_app",
    )
    rule = pl.Depression(factor=0.417, tau_recovery=42.1)
    circuit = pl.motif(
        "half-centre", cell, strength=4.2, pulse=pl.Pulse(reversal=-80), plasticity=rule
    )
    rhythm = stable_rhythms(pl.lock(circuit))[0]
    # From SciPy, by the reference of benchmarks/circuits.
    assert (rhythm.period, abs(rhythm.lag["B"] - 0.5)) == approx((13.30257, 0.16445), abs=1e-5)


def test_a_cell_that_stays_above_its_threshold_is_told_from_one_at_rest():
    def warnings_at(level):
        resting = pl.Model(f"v' = {level} - v; v(0) = {level}", threshold=1)
        circuit = pl.Circuit(
            {"A": leaky_cell(1.5), "B": resting}, [pl.Synapse("A", "B", strength=0.1)]
        )
        return " ".join(pl.lock(circuit, starts=2).warnings)

    assert "'B' counts as silenced, it stays above" in warnings_at(2)
    assert "stays above" not in warnings_at(0)


def test_a_jump_beside_an_orbit_does_not_make_it_unstable():
    cell = pl.Model(
        """
        v' = (804 - 30*(v + 70.6) + 60*exp((v + 50.4)/2) - w)/281
        w' = (4*(v + 70.6) - w)/144
        when v >= -40.4: v = -70.6, w = w + 80.5
        v(0) = -70
        """
    )
    periods = [
        x.period for x in stable_rhythms(pl.lock(pl.motif("all-to-all", cell, strength=0.96)))
    ]
    # From SciPy, by the reference of benchmarks/circuits. The basin of the second is very thin.
    assert approx(394.4623, abs=1e-3) in periods
    assert approx(394.5039, abs=1e-3) in periods
