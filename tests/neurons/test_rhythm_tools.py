"""What can be asked of a true rhythm: its map, its derivatives, its response and its basin."""

import functools

import numpy as np
import pytest
from leaky_pair import VALUES, exact_rhythm, leaky_pair
from pytest import approx
from scipy.optimize import brentq

import pulselock as pl
from drawings import drawn_and_closed, legend  # noqa: F401
from references import exact_leaky_spikes, leaky_cell

DELAYS = {"ab.delay": 0.05, "ba.delay": 0.08}


@functools.cache
def locked(delayed=False):
    return pl.lock(leaky_pair(DELAYS if delayed else {}), starts=8)


def alternating(locking):
    return min((x for x in locking if x.full), key=lambda x: abs(x.full.lag["B"] - 0.5))


def test_the_tools_for_maps_work_on_the_return_map():
    map = locked().return_map(locked()[0])
    assert map.step(map.point) == approx(map.point)
    assert np.abs(np.linalg.eigvals(map.jacobian(map.point))).max() == approx(exact_rhythm()[2])
    stronger = map.with_values({"ab.strength": -0.32})
    (point,) = (x for x in pl.fixed_points(stronger, starts=16) if x.stable)
    assert point.multipliers[0] == approx(exact_rhythm({"ab.strength": -0.32})[2])
    exponent = pl.lyapunov_exponents(map, map.point, steps=200).value.max()
    assert exponent == approx(np.log(exact_rhythm()[2]), abs=0.02)


def test_a_map_without_a_rhythm_steps_from_onset_to_onset():
    locking = pl.lock(leaky_pair({"A.i_app": 1.9, "*.strength": 0}), starts=2)
    map = locking.return_map(parameters=[])
    voltages = pl.iterate(map, map.point, steps=3)["B.v"]
    ages = np.log(1.53 / (1.53 - voltages))
    assert np.diff(ages) % np.log(1.53 / 0.53) == approx(np.log(1.9 / 0.9))


def difference_quotient(names, values):
    ends = [
        np.array(exact_rhythm(values | {n: values[n] + step for n in names}))
        for step in (1e-5, -1e-5)
    ]
    return (ends[0] - ends[1])[:2] / 2e-5


def test_sensitivities_against_the_closed_form():
    locking, values = locked(delayed=True), VALUES | DELAYS
    names = {name: [name] for name in values} | {"*.strength": ["ab.strength", "ba.strength"]}
    sensitivity = locking.sensitivity(alternating(locking), list(names))
    for name, members in names.items():
        derivatives = sensitivity.period[name], sensitivity.lag[name]["B"]
        assert derivatives == approx(difference_quotient(members, values), rel=1e-6)
    period = exact_rhythm(values)[0]
    sizes = {
        n: np.abs(difference_quotient([n], values) / [period, 1]).max() * abs(x)
        for n, x in values.items()
    }
    assert list(locking.sensitivity(alternating(locking)).values) == sorted(
        sizes, key=sizes.get, reverse=True
    )


def test_the_derivatives_of_a_burst_and_of_a_formula():
    # The follower rises at the rate 1 while the pacemaker is active, and otherwise falls back at once.
    follower = pl.Model("v' = i_app - 50*v*(i_app < 0.5); i_app = 0", threshold=1, input="i_app")
    circuit = pl.Circuit(
        {"P": pl.Pacemaker(10), "F": follower.with_settings(input="i_app")},
        [pl.Synapse("P", "F", strength=1, pulse=pl.Pulse(duration=3))],
        parameters={"period": 10},
        formulas={"P.period": "period", "pf.duration": "0.3*period"},
    )
    locking = pl.lock(circuit, starts=4)
    sensitivity = locking.sensitivity(locking[0], ["period"])
    # The lag is 1/period. The burst lasts 0.3 period - 1, and then ln(0.3 period)/50 while it falls.
    derivatives = (
        sensitivity.period["period"],
        sensitivity.lag["period"]["F"],
        sensitivity.burst["period"]["F"],
    )
    assert derivatives == approx((1, -1 / 100, 0.3 + 1 / 500), rel=1e-6)


def test_a_derivative_that_depends_on_the_firing_order_is_not_given():
    locking = pl.lock(
        pl.motif("half-centre", leaky_cell(1.5), strength=-0.3, pulse=pl.Pulse(decay=0.3)), starts=4
    )
    (synchrony,) = (x for x in locking if x.full and x.full.kind == "synchrony")
    sensitivity = locking.sensitivity(synchrony, ["A.i_app", "*.i_app"])

    def period_at(drive):
        def excess(t):
            left = -0.3 / (1 - np.exp(-t / 0.3))
            return drive * (1 - np.exp(-t)) + left * 0.3 / 0.7 * (np.exp(-t) - np.exp(-t / 0.3)) - 1

        return brentq(excess, 0.5, 3, xtol=1e-14)

    # Whichever cell leads, the lag grows alike, since the cells can be exchanged. The period does not.
    assert np.isnan(sensitivity.period["A.i_app"])
    assert np.isfinite(sensitivity.lag["A.i_app"]["B"])
    assert "A.i_app" in sensitivity.notes()[0]
    assert sensitivity.period["*.i_app"] == approx(
        (period_at(1.50001) - period_at(1.49999)) / 2e-5, rel=1e-4
    )


def test_the_response_of_a_locked_pair_against_an_exact_simulation():
    period, lag, _ = exact_rhythm()
    phases, strength = np.array([0.1, 0.3, 0.7, 0.9]), -0.1
    response = locked().response(locked()[0], "B", strengths=[strength], phases=phases)
    edges = [(0, 1, VALUES["ab.strength"], 0), (1, 0, VALUES["ba.strength"], 0)]
    # Just after a spike of A. A third cell that fires once delivers the pulse.
    voltage = 1.53 * (1 - np.exp((lag - 1) * period)) + VALUES["ab.strength"]
    for phase, shift in zip(phases, response.asymptotic[0], strict=True):
        drive = 1.01
        start = drive - (drive - 1) * np.exp(phase * period)
        spikes = exact_leaky_spikes(
            [1.5, 1.53, drive],
            [0, voltage, start],
            [*edges, (2, 1, strength, 0), (2, 2, -1e60, 0)],
            100,
        )
        assert shift == approx((0.5 - spikes[0][-1] / period) % 1 - 0.5, abs=1e-5)
    assert legend(pl.plot_circuit_response(response)) == ["strength -0.1"]


def test_a_pulse_that_switches_the_rhythm_has_no_shift():
    locking = pl.lock(pl.motif("half-centre", leaky_cell(1.5), strength=-0.3, delay=0.2), starts=16)
    (synchrony,) = (x for x in locking if x.full and x.full.kind == "synchrony")
    response = locking.response(synchrony, "A", strengths=[-0.4, -0.01], phases=[0.8])
    assert np.isnan(response.asymptotic[:, 0]).tolist() == [True, False]
    assert "another rhythm" in response.reason[0, 0]


def test_the_torus_against_an_exact_simulation():
    locking = pl.lock(pl.motif("all-to-all", leaky_cell(1.5), strength=-0.1), starts=8)
    paths = locking.lag_paths(size=4)
    edges = [(a, b, -0.1, 0) for a in range(3) for b in range(3) if a != b]
    for place in np.ndindex(4, 4):
        phases = (0.618 - np.array([0, paths.lags[0][place[0]], paths.lags[1][place[1]]])) % 1
        a, b, c = map(np.array, exact_leaky_spikes([1.5] * 3, 1.5 * (1 - 3.0**-phases), edges, 200))
        exact = np.transpose(
            [(x[np.searchsorted(x, a[:-2])] - a[:-2]) / np.diff(a)[:-1] for x in (b, c)]
        )
        assert paths.paths[place][:8] == approx(exact[:8], abs=1e-5)
        reached = paths.rhythms[paths.reached[place]]
        assert (reached.lag["B"], reached.lag["C"]) == approx(exact[-1], abs=1e-3)
    assert sorted(text[:22] for text in legend(pl.plot_torus(paths))) == [
        "1: splay at 0.33, 0.67",
        "1: splay at 0.67, 0.33",
    ]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda x: x.sensitivity(x[0], ["ab.delay"]), "delay is zero"),
        (lambda x: x.sensitivity(x[0], ["A.v"]), "initial value"),
        (lambda x: x.sensitivity(x[0], ["A.i_ap"]), "Did you mean 'i_app'"),
        (
            lambda x: x.sensitivity(pl.lock(leaky_pair({"A.i_app": 1.56}), starts=2)[0]),
            "no rhythm of this circuit",
        ),
        (lambda x: x.response(x[0], "C", strengths=[1]), "unknown cell"),
        (lambda x: x.response(x[0], "A", pl.Pulse(reversal=0), strengths=[1]), "needs a duration"),
        (lambda x: x.response(x[0], "A", strengths=[1], phases=[2]), "between 0 and 1"),
        (lambda x: x.lag_paths(), "three cells, not 2"),
    ],
)
def test_bad_questions_are_refused(ask, message):
    with pytest.raises(pl.InputError, match=message):
        ask(locked())
