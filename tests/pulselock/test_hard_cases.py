"""Kinds of fault that have troubled users of other tools. Each answer follows from a closed form."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps.codegen.compiled import compute
from maps.formulas.calculus import derivative
from neurons import CellResponse, Pulse, limit_cycle, simulate
from pulselock import read_model

TAU, LN2 = math.tau, math.log(2)
LIF = "v'=2-v / global 1 v-1 {v=0}"


@pytest.fixture
def run(ode):
    def call(text, until, **settings):
        # With only two samples, nothing but the equations limits the steps.
        return simulate(read_model(ode(text)).with_settings(**settings), until=until, samples=2)

    return call


def test_one_long_step_covers_two_crossings(run):
    cubic = run("x'=3*t^2-12*t+11 / init x=-6", 4, threshold=0)
    assert_allclose(cubic.spikes, [1, 3])
    assert cubic.bursts[0].end == pytest.approx(2)


def test_a_brief_excursion_is_found(run):
    rises = math.asin(0.9999) + TAU * np.arange(3)
    assert_allclose(run("v'=cos(t)", 20, threshold=0.9999).spikes, rises, atol=1e-6)
    assert len(run("v'=cos(t)", 20, threshold=1.0001).spikes) == 0


def test_the_direction_of_a_crossing(run):
    text = "x'=y / y'=-x / init x=1"
    assert_allclose(run(text, 6, threshold=0.5).spikes, [5 * math.pi / 3])
    marked = run(f"{text} / fall'=0 / global -1 x-0.5 {{fall=t}}", 6)
    assert marked.final["fall"] == pytest.approx(math.pi / 3)


def test_an_event_at_the_start_does_not_count(run, ode):
    assert_allclose(run("x'=y / y'=-x / init y=1", 7, threshold=0).spikes, [TAU])
    advance = CellResponse(read_model(ode(LIF)), Pulse())(0, 0.1).first_order
    assert (1 - advance) * LN2 == pytest.approx(math.log(1.9))


def test_a_short_pulse_is_not_stepped_over(run):
    final = run("x'=-x+100*heav(t-50)*heav(50.01-t)", 51).final["x"]
    assert final == pytest.approx(100 * math.expm1(0.01) / math.e)


@pytest.mark.parametrize("voltage", ["v1", "v2"])
def test_simultaneous_events_each_fire_once(run, voltage):
    pair = run("v[1..2]'=2-v[j] / global 1 v[1..2]-1 {v[j]=0}", 7, voltage=voltage)
    assert_allclose(pair.spikes, LN2 * np.arange(1, 11))


@pytest.mark.parametrize("tolerance", [1e-8, 1e-10, 1e-12])
def test_stability_does_not_depend_on_the_mesh(ode, tolerance):
    model = read_model(ode("x'=x*(1-x^2-y^2)-y / y'=y*(1-x^2-y^2)+x / init x=0.5"))
    cycle = limit_cycle(model, tolerance=tolerance)
    assert cycle.period == pytest.approx(TAU, rel=1e-8)
    assert_allclose(cycle.multipliers, [1, math.exp(-2 * TAU)], rtol=1e-4)


def test_a_rate_function_at_zero_over_zero(run, ode):
    text = "v'=0 / x'=0.1*(v+40)/(1-exp(-(v+40)/10)) / init v=-40"
    assert run(text, 1).final["x"] == pytest.approx(1)
    slope = derivative(read_model(ode(text)).equations.rates["x"], "v")
    assert compute([slope], {"v": -40.0}) == pytest.approx([0.05])


def test_a_comment_is_not_read_as_parameters(run):
    result = run("p a=1 b=2 c=3 # set in May / x'=a+b+c", 1)
    assert (list(result.model.parameters), result.final["x"]) == (list("abc"), pytest.approx(6))
