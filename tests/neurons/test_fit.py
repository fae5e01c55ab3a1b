"""Fitting a circuit to a wanted rhythm."""

import numpy as np
import pytest
from leaky_pair import exact_rhythm, leaky_pair
from pytest import approx

import pulselock as pl
from neurons.rhythms.search import Search

STRENGTHS = {"ab.strength": (-0.6, -0.05), "ba.strength": (-0.6, -0.05)}


def exact_strengths(period, lag):
    """Each cell reaches its threshold after one period, with what is left of its kick."""
    return {
        "ab.strength": (1 - 1.53 * (1 - np.exp(-period))) * np.exp(lag * period),
        "ba.strength": (1 - 1.5 * (1 - np.exp(-period))) * np.exp((1 - lag) * period),
    }


def test_a_period_and_a_lag_give_the_strengths_in_closed_form():
    fit = pl.fit(leaky_pair(), STRENGTHS, {"period": 1.5, "lag.B": 0.4})
    assert (fit.reached, fit.undetermined, fit.at_bounds, fit.state.stable) == (True, (), (), True)
    assert fit.values == approx(exact_strengths(1.5, 0.4), rel=1e-6)
    assert np.diff(fit.simulate()["A"].spikes) == approx(1.5)


def test_the_strengths_of_akcay():
    circuit = pl.read_circuit("morris-lecar-static").with_values({"*.i_app": 42.299493})
    fit = pl.fit(circuit, dict.fromkeys(STRENGTHS, (0.02, 0.3)), {"period": 165, "lag.B": 0.53})
    assert list(fit.values.values()) == approx([0.130341, 0.101560], abs=1e-5)


def test_a_fit_begins_elsewhere_if_the_circuit_does_not_lock():
    fit = pl.fit(leaky_pair({"A.i_app": 3}), {"A.i_app": (1.1, 3)}, {"lag.B": exact_rhythm()[1]})
    assert fit.values == approx({"A.i_app": 1.5}, rel=1e-6)


def test_a_period_alone_leaves_a_direction_free():
    fit = pl.fit(leaky_pair(), STRENGTHS, {"period": 1.5})
    (direction,) = fit.undetermined
    # Along the curve of one period, ab grows with exp(lag T) and ba falls with it.
    assert direction["ab.strength"] / direction["ba.strength"] == approx(
        -fit.values["ab.strength"] / fit.values["ba.strength"], rel=1e-5
    )


def test_a_target_out_of_reach():
    fit = pl.fit(leaky_pair(), STRENGTHS, {"period": 1.9, "lag.B": 0.5})
    assert min(exact_strengths(1.9, 0.5).values()) < -0.6
    assert not fit.reached
    assert fit.at_bounds
    assert str(fit).startswith("The target is out of reach.")
    assert fit.achieved["period"] == approx(exact_rhythm(fit.values)[0])


def test_no_rhythm_at_all():
    fit = pl.fit(leaky_pair({"*.i_app": 0.5}), STRENGTHS, {"period": 1})
    assert (fit.reached, fit.state, fit.values) == (False, None, {})


def test_a_duty_cycle_and_a_lag_from_recorded_bursts():
    follower = pl.Model("v' = i_app - 50*v*(i_app < 0.1); i_app = 0", threshold=1, input="i_app")
    synapse = pl.Synapse("P", "F", strength=1, pulse=pl.Pulse(duration=3))
    circuit = pl.Circuit({"P": pl.Pacemaker(10), "F": follower}, [synapse])
    # With a strength of 0.5 and a duration of 5, it rises to 2.5 and crosses 1 after 2.
    cycles = 12.0 * np.arange(8)
    recorded = {"P": cycles, "F": pl.Bursts(cycles + 2, cycles + 5 + np.log(2.5) / 50)}
    fit = pl.fit(
        circuit,
        {"P.period": (8, 15), "pf.strength": (0.3, 2), "pf.duration": (2, 7)},
        recorded=recorded,
    )
    assert fit.values == approx({"P.period": 12, "pf.strength": 0.5, "pf.duration": 5}, rel=1e-6)


def test_a_free_delay():
    _, lag, _ = exact_rhythm({"ab.delay": 0.1})
    fit = pl.fit(leaky_pair({"ab.delay": 0.02}), {"ab.delay": (0.01, 0.2)}, {"lag.B": lag})
    assert fit.values == approx({"ab.delay": 0.1}, rel=1e-6)


def test_a_rhythm_is_found_again_with_room_for_more_past_spikes():
    locking = pl.lock(leaky_pair({"*.delay": 0.1}), starts=2)
    search = locking.searched
    roomier = Search(search.cells, {}, 4 * search.full.assembly.capacity, search.plan, 0, 1e-10)
    orbit = roomier.orbit_of(locking[0].full)
    assert orbit.period == approx(locking[0].full.period)


def test_missed_onsets_do_not_bias_the_targets():
    cycles = 1.5 * np.delete(np.arange(30), [4, 11, 20])
    with pytest.warns(UserWarning, match="3 of the 26 cycles of 'A' are left out"):
        fit = pl.fit(leaky_pair(), STRENGTHS, recorded={"A": cycles, "B": cycles + 0.6})
    assert fit.values == approx(exact_strengths(1.5, 0.4), rel=1e-6)


def test_a_recording_is_not_fitted_by_a_rhythm_with_more_onsets():
    circuit = pl.Circuit(
        {"P": pl.Pacemaker(2.5), "F": leaky_pair().cells["A"]},
        [pl.Synapse("P", "F", strength=-0.5)],
    )
    free, cycles = {"pf.strength": (-0.7, -0.4)}, 2.5 * np.arange(9)
    typed = pl.fit(circuit, free, {"period": 2.5})
    assert (typed.reached, typed.state.name) == (True, "1:2")
    assert "more than once in a period of this rhythm: F" in typed.warnings[0]
    recorded = {"P": cycles, "F": cycles + 2.5 * typed.state.lag["F"]}
    assert not pl.fit(circuit, free, recorded=recorded).reached


def test_the_mirror_image_that_is_asked_for():
    circuit = pl.motif("all-to-all", leaky_pair().cells["A"], strength=-0.1)
    for lag in (1 / 3, 2 / 3):
        fit = pl.fit(circuit, {"*.strength": (-0.2, -0.05)}, {"lag.B": lag, "period": 1.4})
        # Two kicks arrive, a third and two thirds of a period before the spike.
        strength = (1 - 1.5 * (1 - np.exp(-1.4))) / (np.exp(-1.4 / 3) + np.exp(-2.8 / 3))
        assert (fit.state.lag["B"], fit.values["*.strength"]) == approx((lag, strength))


@pytest.mark.parametrize(
    ("free", "targets", "message"),
    [
        (STRENGTHS, {}, "nothing to fit"),
        (STRENGTHS, {"lag.A": 0.5}, "counted from 'A'"),
        (STRENGTHS, {"lag.b": 0.5}, "Did you mean 'lag.B'"),
        (STRENGTHS, {"lag.B": 50}, "at most 1"),
        (STRENGTHS, {"duty.A": 0.2}, "no duty cycle"),
        ({}, {"period": 1}, "no parameter is free"),
        ({"ab.strenght": (0, 1)}, {"period": 1}, "Did you mean 'strength'"),
        ({"ab.delay": (-1, 1)}, {"period": 1}, "delay must be at least 0"),
        ({"delay": (0, 1)}, {"period": 1}, "as in 'ab.delay'"),
        ({"A.v": (0, 1)}, {"period": 1}, "initial value"),
    ],
)
def test_bad_fits_are_refused(free, targets, message):
    with pytest.raises(pl.InputError, match=message):
        pl.fit(leaky_pair(), free, targets)
