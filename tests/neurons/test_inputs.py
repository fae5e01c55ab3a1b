"""Inputs as values, and the models that receive them.

Long numbers are reference values (see references.py) for Latulippe (2007), Figures 6 and 8: sums of
decaying exponentials.
"""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from pytest import approx

from maps import BurstPlasticity, Depression, InputError, TsodyksMarkram
from neurons import Model, builtin, simulate
from neurons.inputs import (
    depressing,
    driven,
    formula,
    pulse,
    relaxation,
    respond,
    sinusoid,
    step,
    trace,
    train,
)

# Its voltage is the charge that it has received.
CAPACITOR = Model("v' = i_app; i_app = 0", threshold=1e3)
EVENTS = 0.3 * np.arange(1, 16)


def charge(input, until, model=CAPACITOR):
    return simulate(driven(model, input), until=until, samples=2).final["v"]


@pytest.mark.parametrize(
    ("input", "inside"),
    [
        (pulse(2, start=1, duration=3), lambda t: 2 + 0 * t),
        (relaxation(1, -2, tau=4, start=1, duration=3), lambda t: -2 + 3 * np.exp(-t / 4)),
        (
            depressing(4, rise=1, decay=2, start=1, duration=3),
            lambda t: 4 * (np.exp(-t / 2) - np.exp(-t)),
        ),
        (sinusoid(2, period=5, start=1).until(4), lambda t: 2 * np.sin(0.4 * np.pi * t)),
        (formula("t^2 - 1", start=1, duration=3), lambda t: t**2 - 1),
        (trace([1, 2, 4], [0, 3, -1]), lambda t: np.minimum(3 * t, 5 - 2 * t)),
    ],
    ids=lambda shape: shape.parts[0].label if hasattr(shape, "parts") else "",
)
def test_shapes(input, inside):
    times = np.linspace(0, 5, 41)
    assert_allclose(input(times), inside(times - 1) * (times >= 1) * (times < 4), atol=1e-14)
    fine = np.linspace(0, 3, 30_001)
    assert charge(input, 9) == approx(np.trapezoid(inside(fine), fine), abs=1e-7)
    assert input.end == 4


@given(st.lists(st.tuples(*[st.integers(0, 9)] * 3), min_size=3, max_size=3), st.floats(-3, 3))
def test_sums_know_their_jumps(rows, factor):
    pulses = [(size - 4, start, start + length + 1) for size, start, length in rows]
    input = sum(pulse(size, start=a, duration=b - a) for size, a, b in pulses)
    levels = np.array([sum(size for size, a, b in pulses if a <= t < b) for t in range(21)])
    assert input.jumps().tolist() == np.flatnonzero(np.diff(levels, prepend=0)).tolist()
    assert_allclose(
        (np.float64(factor) * input - input)(range(21)), (factor - 1) * levels, atol=1e-12
    )
    assert charge(input, 21) == approx(levels.sum(), abs=1e-9)


def test_jumps_of_other_shapes():
    assert_allclose(formula("mod(t, 10) < 3", start=1).jumps(until=22), [1, 4, 11, 14, 21])
    assert formula("abs(t - 2) - 2", duration=4).jumps().tolist() == []
    assert sinusoid(1, period=4, duration=5).jumps().tolist() == [5]
    assert trace([1, 2, 4], [0, 3, -1]).jumps().tolist() == [4]
    assert train([0, 1, 2.5], decay=1).until(2).jumps().tolist() == [0, 1, 2]


def test_no_brief_input_is_stepped_over():
    assert charge(pulse(1e3, start=5e4, duration=1e-3), 1e5) == approx(1)
    assert charge(train([3e4, 7e4], decay=1e-3, amplitude=1e3), 1e5) == approx(2, rel=1e-5)
    assert charge(trace([0, 5e4, 5e4 + 1, 5e4 + 2, 1e5], [0, 0, 1, 0, 0]), 1e5) == approx(1)
    bump = formula("2*exp(-((t - 5000)/2)^2)", duration=9000)
    assert respond(builtin("latulippe"), bump).kind == "on"


@pytest.mark.parametrize("even", [True, False])
def test_a_long_trace(even):
    random = np.random.default_rng(1)
    times = np.linspace(0, 50, 1001) if even else np.cumsum(random.uniform(0.01, 0.1, 300))
    values, probes = random.normal(size=len(times)), random.uniform(times[0], times[-1], 200)
    assert_allclose(trace(times, values)(probes), np.interp(probes, times, values), atol=1e-11)
    assert charge(trace(times, values), 60) == approx(np.trapezoid(values, times), abs=1e-9)


def test_a_recorded_protocol_of_a_million_samples_is_the_pulse():
    times = np.arange(1_000_000) * 2e-4
    recorded = respond(builtin("latulippe"), trace(times, 0.8 * (times < 150)))
    assert (recorded.kind, recorded.during, recorded.after) == ("on", 17, 0)


@pytest.mark.parametrize(
    ("amplitude", "rate", "last"),
    [
        (1.2, 6, 1.43764),
        (0.3, 0.8, 1.36758),
        (lambda k: math.atan(k / 3), 3, 2.29660),
        (lambda k: math.pi / 2 - math.atan(k / 3), 2, 0.48380),
    ],
)
def test_synapses(amplitude, rate, last):
    input = train(EVENTS, amplitude=amplitude, decay=1 / rate)
    assert input(4.5) == approx(last, abs=1e-5)
    sizes = [amplitude(k) if callable(amplitude) else amplitude for k in range(1, 16)]
    assert charge(input, 60) == approx(sum(sizes) / rate, rel=1e-8)


def test_plastic_trains():
    times, lag = 10.0 * np.arange(30), math.exp(-10 / 25)
    steady = (1 - lag) / (1 - 0.6 * lag)
    input = train(
        times, decay=0.01, amplitude=2, plasticity=Depression(factor=0.6, tau_recovery=25)
    )
    assert_allclose(input(times), 2 * (steady + (1 - steady) * (0.6 * lag) ** np.arange(30)))
    rule = TsodyksMarkram(utilisation=0.2, tau_recovery=0, tau_facilitation=25)
    assert_allclose(train(times, decay=0.01, plasticity=rule)([0, 10]), [0.2, 0.2 + 0.16 * lag])


def test_any_model_takes_an_input():
    assert charge(pulse(3, duration=2), 5, Model("v' = 0", capacitance=4)) == approx(1.5)
    twice = driven(driven(CAPACITOR, train([1], decay=1)), step(2, start=3))
    run = simulate(twice.with_values(input2_weight=5), until=40, samples=41)
    assert run.final["v"] == approx(1 + 5 * 37)
    assert_allclose(run["input"][[0, 2, 4]], [0, math.exp(-1), 5 + math.exp(-3)])
    leaky = Model("v' = i_app - v; i_app = 0; when v >= 1: v = 0")
    spikes = simulate(driven(leaky, pulse(2, start=1, duration=3)), until=9).spikes
    assert_allclose(spikes, 1 + math.log(2) * np.arange(1, 5))


def test_inputs_do_not_follow_the_arrays_that_made_them():
    values = np.ones(2)
    input = trace([0, 1], values)
    values[:] = 5
    assert input(0.5) == 1


BURST_RULE = BurstPlasticity(
    utilisation=0.1, tau_depletion=2, tau_facilitation=2, tau_recovery=9, tau_relaxation=9
)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pulse(1, duration=0), "duration must be above 0"),
        (lambda: step(1, start=-1), "start must be at least 0"),
        (lambda: step(1) + 2, "expected an Input"),
        (lambda: step(1) * step(1), "factor of an input must be a number"),
        (lambda: depressing(1, rise=2, decay=1), "decay must be above 2"),
        (lambda: formula("x + t"), "unknown name 'x'"),
        (lambda: formula("log(t - 5)", duration=9), "no finite value at t = 0"),
        (lambda: driven(CAPACITOR, train([1], decay=1)).with_values(input1_start=2), "unknown"),
        (lambda: formula("floor(t)").jumps(), "Give until="),
        (lambda: trace([0, 2, 1], [1, 2, 3]), "times must increase"),
        (lambda: trace([0, 1], [1, np.nan]), "2 finite numbers"),
        (lambda: trace(np.arange(60_000), np.arange(60_000)), "Thin it out"),
        (lambda: train([0, 1], decay=1, amplitude=[1, 2, 3]), "one for each"),
        (lambda: train([0, 1], decay=1, plasticity=BURST_RULE), "length of a burst"),
        (lambda: driven(Model("v' = -v"), step(1)), "how current enters"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()
