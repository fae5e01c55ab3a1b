"""Cycles of the kinds that published models have. Most cells are built round a closed form."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ellipk

from maps import InputError
from neurons import BlowUpError, CellResponse, Model, NoRhythmError, Pulse, limit_cycle
from references import crossing, scipy_run

TAU, LN2 = math.tau, math.log(2)
LIF = "v' = i - v; when v >= 1: v = 0\n"


def ring(speed="1", x="x", y="y", start=0.5):
    """A cell that turns on the unit circle at this angular speed."""
    pull = f"(1 - {x}^2 - {y}^2)"
    return (
        f"{x}' = {x}*{pull} - ({speed})*{y}; {y}' = {y}*{pull} + ({speed})*{x}; {x}(0) = {start}\n"
    )


def test_a_burst_of_200_nearly_equal_spikes():
    # Each spike adds to a, until 200 shut the cell off. It wakes when a has decayed to half.
    cycle = limit_cycle(
        Model(
            """
            v' = on*(2 - v); a' = -(1 - on)*a/100; on' = 0; on(0) = 1; a(0) = 1
            when v >= 1: v = 0, a = a + 0.0001
            when a >= 1.01995: on = 0
            when a <= 1: on = 1
            """
        )
    )
    assert cycle.spikes == 200
    assert cycle.period == pytest.approx(200 * LN2 + 100 * math.log(1.02), rel=1e-9)
    assert_allclose(cycle.spike_times, LN2 * np.arange(200), atol=1e-8)
    halfway = cycle.at((np.arange(199) + 0.5) * LN2 / cycle.period)
    assert_allclose(halfway["v"], 2 - math.sqrt(2))
    assert_allclose(halfway["a"], 1.0001 + 0.0001 * np.arange(199))


def test_a_burst_ends_just_short_of_firing_for_ever():
    # The spikes alone would take a to 1.02. It passes 1.0195 at the 368th, since 0.99^368 < 1/40.
    text = """
        v' = on*(2 - v); a' = -(1 - on)*a/100; on' = 0; on(0) = 1; a(0) = 1
        when v >= 1: v = 0, a = a + (1.02 - a)/100
        when a >= 1.0195: on = 0
        when a <= 1: on = 1
    """
    assert limit_cycle(Model(text)).spikes == 368


@pytest.mark.slow
def test_a_smooth_burster_with_hundreds_of_spikes():
    def rates(_, s):
        x, y, z = s
        return y - x**3 + 3 * x**2 - z + 2, 1 - 5 * x**2 - y, 3e-5 * (4 * (x + 1.6) - z)

    text = "x' = y - x^3 + 3*x^2 - z + 2; y' = 1 - 5*x^2 - y; z' = 3e-5*(4*(x + 1.6) - z)"
    cycle = limit_cycle(Model(text, threshold=1))
    start, span = list(cycle.at(0.9).values()), (0, 1.15 * cycle.period)
    run = scipy_run(rates, span, start, events=crossing(0, 1, 1), rtol=1e-10, method="LSODA")
    spikes = run.t_events[0]
    count = np.argmax(np.diff(spikes)) + 1
    assert cycle.spikes == count > 200
    assert cycle.period == pytest.approx(spikes[count] - spikes[0], rel=1e-6)


@pytest.mark.parametrize("cycles", [300, 10_000])
def test_a_variable_that_takes_many_cycles_to_settle(cycles):
    rate = 1 / (TAU * cycles)
    cycle = limit_cycle(Model(ring("s") + f"s' = {rate}*(1 - s^2)/2; s(0) = 1.5"))
    assert (cycle.spikes, cycle.period) == (1, pytest.approx(TAU, rel=1e-7))
    assert 1 - cycle.multipliers[1] == pytest.approx(-math.expm1(-1 / cycles), rel=1e-4)


def test_a_slow_variable_does_not_leap_over_the_state_that_it_settles_in():
    model = Model(ring("s") + "s' = -0.01*(s - 1)*(s - 1.05)*(s - 1.1); s(0) = 1.3")
    assert limit_cycle(model).period == pytest.approx(TAU / 1.1, rel=1e-7)


def test_a_drift_that_ends_the_firing_is_no_rhythm():
    with pytest.raises(NoRhythmError, match=r"rest at v = 0.5 after \d{3,} spikes"):
        limit_cycle(Model(LIF + "i' = (0.5 - i)/2000; i(0) = 2"))


def test_a_stiff_relaxation_oscillator():
    # Dorodnitsyn's expansion, whose next term is of the order of mu^(-4/3).
    mu = 1000
    period = (3 - 2 * LN2) * mu + 7.014322 / mu ** (1 / 3) - (2 / 3 * math.log(mu) + 1.3232) / mu
    cycle = limit_cycle(Model(f"x' = y; y' = {mu}*(1 - x^2)*y - x; x(0) = 2"))
    assert cycle.period == pytest.approx(period, abs=1e-3)


@pytest.mark.parametrize(
    ("size", "stiffness"),
    [(30, 1e4), *(pytest.param(298, x, marks=pytest.mark.slow) for x in (1, 1e4))],
)
def test_many_states(size, stiffness):
    # A cable hangs on the cell. Its slowest mode decays at a known rate.
    nodes = ["x", *(f"u{i}" for i in range(size)), "0"]
    cable = (
        f"{b}' = {stiffness}*({a} - 2*{b} + {c}) - 0.1*{b}"
        for a, b, c in zip(nodes, nodes[1:], nodes[2:], strict=False)
    )
    cycle = limit_cycle(Model(ring() + "\n".join(cable)))
    slowest = 0.1 + stiffness * (2 - 2 * math.cos(math.pi / (size + 1)))
    assert cycle.period == pytest.approx(TAU, rel=1e-9)
    assert len(cycle.multipliers) == size + 2
    assert np.abs(cycle.multipliers - math.exp(-TAU * slowest)).min() < 1e-7
    assert np.abs(cycle.multipliers - math.exp(-2 * TAU)).min() < 1e-7


@pytest.mark.parametrize(("second", "volt"), [(1e-3, 1e-3), (1e6, 1e-9)])
def test_any_units(second, volt):
    text = f"""
        u = (v/{volt} + 50)/20
        v' = 20*{volt}*(u*(1 - u^2 - y^2) - y)/{second}; y' = (y*(1 - u^2 - y^2) + u)/{second}
        v(0) = -45*{volt}
    """
    with pytest.warns(UserWarning, match="a spike is taken to be each rise through -"):
        cycle = limit_cycle(Model(text))
    assert cycle.period == pytest.approx(TAU * second, rel=1e-6)
    assert -60 < cycle.model.threshold / volt < -40


def test_a_guessed_threshold_finds_spikes_on_a_plateau():
    text = ring() + "w = 60*heav(y) + 12*heav(y)*sin(20*acos(x/1.001)); v' = 200*(w - 90 - v)"
    with pytest.warns(UserWarning, match="rise through"):
        cycle = limit_cycle(Model(text + "; v(0) = -90"))
    assert cycle.period == pytest.approx(TAU)
    assert cycle.spikes >= 9


@pytest.mark.parametrize(
    ("forcing", "period"),
    [
        ("cos(2*t)", math.pi),
        ("cos(2*t) + 0.1*sin(3*t)", TAU),
        ("heav(t - 30)*(heav(1 - mod(t, 4)) - 0.5) + exp(-t)", 4),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the last change")
def test_a_forced_cell(forcing, period):
    cycle = limit_cycle(Model(f"v' = -v + {forcing}"))
    assert (cycle.period, cycle.forcing_period) == pytest.approx((period, period), rel=1e-10)
    assert_allclose(cycle.multipliers, [1, math.exp(-period)], rtol=1e-7)


def test_the_phase_of_a_forced_cell():
    cycle = limit_cycle(Model("v' = -v + cos(t)"))
    assert cycle.state["clock"] % TAU == pytest.approx(7 / 8 * TAU)
    assert cycle.at(0.25)["v"] == pytest.approx(0.5**0.5)
    with pytest.raises(InputError, match="no free rhythm"):
        CellResponse(cycle, Pulse())


@pytest.mark.parametrize(
    "kicks",
    [
        "when sin(2*pi*t) >= 0: v = v + 0.6",
        "due' = 0; due(0) = 1; when t >= due: due = due + 1, v = v + 0.6",
    ],
)
def test_a_cell_that_fires_on_every_third_kick(kicks):
    cycle = limit_cycle(Model(f"v' = -v*log(2); when v >= 1: v = 0\n{kicks}"))
    assert (cycle.spikes, cycle.period) == (1, pytest.approx(3))


def test_a_forcing_of_zero_leaves_a_free_cell():
    cycle = limit_cycle(Model("v' = 2 - v + a*t*sin(t) + a*heav(t - 9); a = 0; when v >= 1: v = 0"))
    assert (cycle.period, cycle.forcing_period) == (pytest.approx(LN2), None)
    with pytest.raises(InputError, match="unknown parameter or state 'a'"):
        cycle.model.with_values(a=1)


@pytest.mark.parametrize(
    "drive", ["2*heav(t - 50)", "2/(1 + exp(50 - t))/(1 + exp(-t/tau))", "2 - 2*exp(-t/tau)"]
)
def test_the_rhythm_after_a_step(drive):
    with pytest.warns(UserWarning, match="rhythm after t = "):
        cycle = limit_cycle(Model(f"{LIF}i = {drive}; tau = 3"))
    assert cycle.period == pytest.approx(LN2)
    kicked = CellResponse(cycle, Pulse())(0, 0.1).first_order
    assert kicked == pytest.approx(1 - math.log(1.9) / LN2)


def test_a_step_that_ends():
    model = Model(LIF + "i = 2*heav(off - t); off = 50")
    with pytest.raises(NoRhythmError, match=r"last change, at t = 50, .* came to rest"):
        limit_cycle(model)
    with pytest.warns(UserWarning, match="1e.09 was taken never to come"):
        assert limit_cycle(model.with_values(off=1e9)).period == pytest.approx(LN2)


def test_a_stored_spike_time_is_no_forcing():
    text = "v' = (2 - v)*heav(t - last - 0.25); last' = 0; when v >= 1: v = 0, last = t"
    cycle = limit_cycle(Model(text))
    assert (cycle.period, cycle.forcing_period) == (pytest.approx(LN2 + 0.25), None)


@pytest.mark.parametrize("drive", ["2 + t/100", "2 + sin(t) + sin(sqrt(2)*t)"])
def test_a_forcing_that_never_repeats(drive):
    with pytest.raises(InputError, match="not seen to end or to repeat"):
        limit_cycle(Model(f"{LIF}i = {drive}"))


def test_a_cell_that_does_not_lock_to_its_forcing():
    with pytest.raises(NoRhythmError, match="irregularly"):
        limit_cycle(Model(ring("sqrt(2) + 0.01*sin(t)")))


@pytest.mark.parametrize("rate", [1, 1e-3])
def test_a_conserved_total_keeps_its_value(rate):
    # The total is 3, and two thirds of it end in a.
    pools = f"a' = {rate}*(2*b - a); b' = {rate}*(a - 2*b); a(0) = 0.5; b(0) = 2.5"
    cycle = limit_cycle(Model(ring("a") + pools))
    assert cycle.period == pytest.approx(TAU / 2, rel=1e-8)
    expected = sorted([1, 1, math.exp(-3 * rate * math.pi), math.exp(-TAU)], reverse=True)
    assert_allclose(cycle.multipliers, expected, atol=1e-7)


def test_a_curved_conserved_quantity():
    pools = "a' = 0.01*a*(b - a); b' = 0.01*b*(a - b); a(0) = 1; b(0) = 4"
    assert limit_cycle(Model(ring("a") + pools)).period == pytest.approx(TAU / 2, rel=1e-7)


def test_a_pendulum_keeps_its_energy():
    swinging = limit_cycle(Model("x' = y; y' = -sin(x); x(0) = 2"))
    assert swinging.period == pytest.approx(4 * ellipk(math.sin(1) ** 2), rel=1e-6)


def test_a_phase_that_grows_for_ever():
    with pytest.warns(UserWarning, match="each reset of theta"):
        cycle = limit_cycle(Model("theta' = 1 - cos(theta) + (1 + cos(theta))*i; i = 0.04"))
    assert cycle.period == pytest.approx(math.pi / 0.2)
    driven = limit_cycle(Model("v' = -v + cos(phi); phi' = 3"))
    assert driven.period == pytest.approx(TAU / 3)


@pytest.mark.parametrize(
    ("others", "names"),
    [
        (ring("sqrt(2)", "x2", "y2"), "x2, y2"),
        ("charge' = x^2", "charge"),
        ("count' = 0; when x >= 0: count = count + 1", "count"),
        ("ramp' = t", "ramp"),
    ],
)
def test_states_that_neither_act_nor_repeat_are_left_out(others, names):
    coupled = "1 + g*x2" if "x2" in others else "1"
    with pytest.warns(UserWarning, match=f"left out: {names}"):
        cycle = limit_cycle(Model(f"{ring(coupled)}{others}\ng = 0"))
    assert (cycle.period, list(cycle.state)) == (pytest.approx(TAU), ["x", "y"])


def test_two_cells_that_lock():
    text = "p' = 1.2 + sin(q - p)/4; q' = 1 + sin(p - q)/4; v' = cos(p) - v"
    cycle = limit_cycle(Model(text))
    assert cycle.period == pytest.approx(TAU / 1.1)
    assert cycle.multipliers[1] == pytest.approx(math.exp(-math.sqrt(0.21) * TAU / 1.1))


def test_a_follower_at_half_the_rate_belongs_to_the_pattern():
    cycle = limit_cycle(Model(ring() + "side' = 0; when y >= 0: side = 1 - side"))
    assert (cycle.spikes, cycle.period) == (2, pytest.approx(2 * TAU))


def test_a_silent_first_cell():
    model = Model("v1' = -1 - v1\n" + ring("2", "v2", "y"))
    with pytest.warns(UserWarning, match="rise through 0 of v2"):
        assert limit_cycle(model).period == pytest.approx(math.pi)
    with pytest.raises(NoRhythmError, match="rest at v1 = -1, though these keep moving: v2, y"):
        limit_cycle(model.with_settings(voltage="v1"))


@pytest.mark.parametrize("gain", [0.1, -0.1])
@pytest.mark.parametrize("switch", ["", " + (heav(sin(%s)) - 0.5)/2"])
def test_identical_cells_in_step(gain, switch, recwarn):
    terms = [switch.replace("%s", name) for name in "pq"]
    text = f"v' = cos(p) - v; p' = 1 + {gain}*sin(q - p){terms[0]}; q' = 1 + {gain}*sin(p - q){terms[1]}"
    cycle = limit_cycle(Model(text))
    period = math.pi / 1.25 + math.pi / 0.75 if switch else TAU
    assert cycle.period == pytest.approx(period)
    assert cycle.multipliers[1] == pytest.approx(math.exp(-2 * gain * period), rel=1e-4)
    assert ["unstable" in str(warning.message) for warning in recwarn] == [True] * (gain < 0)


def test_bursts_that_nearly_repeat_are_described():
    # After every third spike, the logistic map sets how far the cell has to climb.
    text = """
        v' = 1; k' = 0; c' = 0; c(0) = 0.3
        when v >= 1: k = mod(k + 1, 3), c = 3.9*c*(1 - c) if k == 0 else c, v = -(20 + c)*(k == 0)
    """
    with pytest.raises(NoRhythmError, match=r"3 to 3 spikes, and come every 23\.09\d* to 23\.97"):
        limit_cycle(Model(text))


def test_steady_spikes_over_states_that_never_repeat():
    with pytest.raises(NoRhythmError, match=r"about every 6\.283.* do not repeat: [pq], [pq]\."):
        limit_cycle(Model(ring("1 + 1e-6*p") + ring("sqrt(2)", "p", "q")))


def test_a_blow_up_is_dated_from_the_start():
    with pytest.raises(BlowUpError, match="at t = 2000,"):
        limit_cycle(Model(ring() + "z' = z^2; z(0) = 0.0005"))


def test_a_reset_that_throws_the_voltage_across_its_threshold():
    # The tank is refilled to 2 once it has delivered 1.5, which takes log(4).
    tank = Model("v' = -v; used' = v; when used >= 1.5: v = 2, used = 0\nv(0) = 2", threshold=1.8)
    cycle = limit_cycle(tank)
    assert (cycle.period, cycle.state["v"]) == pytest.approx((math.log(4), 2))
