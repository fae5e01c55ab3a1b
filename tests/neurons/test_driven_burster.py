"""The On, Off and Mixed responses of Latulippe (2007).

Long numbers are reference values (see references.py) for its chapters 3 to 5: simulations of the
full model, and its reduced systems.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from maps import ComputationError, InputError, fixed_points
from neurons import (
    Model,
    branches,
    builtin,
    equilibria,
    freeze,
    limit_cycle,
    simulate,
)
from neurons.inputs import (
    Burster,
    basin_cuts,
    depressing,
    least_duration,
    least_strength,
    locked_bursts,
    pulse,
    relaxation,
    respond,
    response_diagram,
    sinusoid,
    step,
    train,
)
from neurons.plotting import plot_reaction, plot_response_diagram, plot_slow_path

slow = pytest.mark.slow
CELL, EPS, EDGE = builtin("latulippe"), 0.0025, 1.706126
TWO_STEPS = pulse(0.8, duration=50) + step(-1.8, start=50)
DEPRESSING = depressing(4, rise=1 / (8 * EPS), decay=1 / (4 * EPS), duration=250)


def falling(first, r, b):
    return relaxation(first, b / r, tau=1 / (r * EPS))


def resting_voltage(gamma):
    x = (3 - gamma) / 2 + 0j
    return np.where(
        gamma <= 5, 2 * np.cos(np.arccos(x) / 3 + 2 * np.pi / 3), -2 * np.cosh(np.arccosh(-x) / 3)
    ).real


def on_nullcline(u, gamma):
    w = -(u**3) / 12 + 0.375 * u**2 + (1 - 0.25 * (1.5**2 - 0.75**2)) * u - gamma
    return freeze(CELL, z=gamma).with_values(u=u, w=w)


def nullcline(z):
    u = z / 4 - 1.5
    return z + u**3 - 3 * u - 3


@pytest.fixture(scope="module")
def burster():
    return Burster(CELL, "z", inputs=(-6, 3))


def test_rest():
    (rest,) = equilibria(CELL)
    assert list(rest.state.values()) == approx([-1.213412, -1.146837, 1.146353], abs=1e-6)


@pytest.mark.parametrize(
    ("input", "expected"),
    [
        (pulse(0.8, duration=150), ("on", 17, 0)),
        (pulse(-1.8, duration=150), ("off", 0, 12)),
        (pulse(1.8, duration=10), ("on", 4, 3)),
        (pulse(1.8, duration=50), ("on", 18, 0)),
        (pulse(1.8, duration=268), ("on", 39, 0)),
        (pulse(-55, duration=10), ("off", 0, 9)),
        (TWO_STEPS.until(250), ("mixed", 14, 8)),
        (falling(0, 1, -1.3).until(200), ("off", 0, 7)),
        (falling(0, 5, -6.5).until(100), ("off", 0, 7)),
        (falling(0.8, 1, -1.3).until(300), ("on", 13, 0)),
        (falling(0.8, 5, -6.5).until(175), ("on", 7, 0)),
        (falling(0.8, 1, -1.3).until(475), ("mixed", 13, 7)),
        (falling(0.8, 5, -6.5).until(250), ("mixed", 7, 8)),
        (DEPRESSING, ("on", 19, 0)),
        (-DEPRESSING, ("off", 0, 9)),
    ],
)
def test_published_responses(input, expected):
    reaction = respond(CELL, input)
    assert (reaction.kind, reaction.during, reaction.after) == expected
    assert len(reaction.activity.spikes) == reaction.during + reaction.after


def test_times_and_bursts():
    on, off = (respond(CELL, pulse(x, duration=150)).activity.spikes for x in (0.8, -1.8))
    assert [on[0], on[-1], off[0]] == approx([2.03, 64.07, 152.03], abs=0.02)
    inputs = pulse(1.8, duration=400), falling(0, 5, 4).until(350), falling(0, 3, 4).until(350)
    bursts = [respond(CELL, input).activity.bursts for input in inputs]
    assert [[burst.spikes for burst in train] for train in bursts] == [[35, 10], [12], [13, 10]]
    assert bursts[1][0].start == approx(29.87, abs=0.05)


@slow
def test_what_counts_as_a_rebound():
    late = respond(CELL, pulse(3, duration=0.5))
    assert (late.kind, late.during) == ("on", 0)
    assert respond(CELL, pulse(1.8, duration=267)).kind == "on"
    # The net charge is positive, but it is the inhibition that is released.
    assert (
        respond(CELL, pulse(0.1, duration=9000) + pulse(-1.8, start=9000, duration=300)).kind
        == "off"
    )
    fading = respond(
        CELL, pulse(-3, duration=300) + relaxation(-3, 0, tau=20, start=300, duration=300)
    )
    assert (fading.kind, fading.after) == ("off", 0)


@slow
def test_other_cells():
    *_, before, last, _ = simulate(CELL.with_values(alpha=-1), until=3000).bursts
    assert (last.spikes, last.start - before.start) == (10, approx(166.03, abs=0.05))
    for eta, duration, spikes, trough in ((1.1, 250, 6, -1.64), (1.15, 750, 8, -1.78)):
        run = respond(CELL.with_values(eta=eta, mu=1), pulse(0.5, duration=duration)).activity
        assert len(run.spikes) == spikes
        assert run["u"][run.time < duration].min() == approx(trough, abs=0.01)


@slow
def test_fast_bifurcations():
    by_kind = {p.kind: p for p in branches(freeze(CELL, "z"), {"z": (-3, 4)}).bifurcations}
    assert by_kind["homoclinic"].at["z"] == approx(EDGE, abs=2e-5)
    assert by_kind["homoclinic"].point["u"] == approx(-0.464753, abs=1e-4)
    assert by_kind["hopf"].at["z"] == approx(-1.640625, abs=1e-4)
    beating = branches(freeze(CELL.with_values(eta=0.9), "z"), {"z": (1.01, 1.6)})
    assert beating.of("equilibrium")
    assert "homoclinic" not in [point.kind for point in beating.bifurcations]


def test_flows_against_closed_forms(burster):
    inputs = np.linspace(-6, 3, 7)
    assert_allclose(burster.knee(inputs), 1 + inputs, atol=1e-8)
    assert_allclose(burster.edge(inputs), EDGE + inputs, atol=2e-5)
    gamma = np.linspace(1.001, 3.9, 9)[:, None]
    exact = 4 * (resting_voltage(gamma) + 1.5) - (gamma + inputs)
    assert_allclose(burster.rate("silent", gamma + inputs, inputs) / EPS, exact, atol=1e-6)
    assert burster.rate("silent", EDGE) / EPS + EDGE == approx(0.190956, abs=1e-4)
    for gamma, period, mean in ((0, 2.61091, 1.44175), (1.5, 4.53721, 0.72327)):
        z = gamma + inputs
        assert_allclose((burster.rate("active", z, inputs) / EPS + z) / 4 - 1.5, mean, atol=1e-4)
        fast = on_nullcline(1, gamma)
        assert limit_cycle(fast.with_settings(burst_gap=0.1)).period == approx(period, abs=1e-4)
    assert np.isnan([burster.rate("silent", 0.99), burster.rate("active", 1.71)]).all()


def test_thresholds(burster):
    thresholds, rest, hopf = burster.thresholds(), 1.146353, -1.640625
    assert [thresholds.on, thresholds.repeated, thresholds.block] == approx(
        [rest - 1, 1, rest - hopf], abs=1e-6
    )
    assert [thresholds.off, thresholds.rebound_block] == approx(
        [nullcline(1), nullcline(hopf)], abs=1e-6
    )
    assert thresholds.monostable == approx(rest - EDGE, abs=2e-5)
    assert [thresholds.tonic, thresholds.tonic - thresholds.repeated] == approx(
        [2.43486, 1.43486], abs=2e-4
    )


def test_passages(burster):
    rest, passage = burster.rest, burster.passage
    active = [passage("active", rest, burster.edge(x), input=x) for x in (0.8, 1.8)]
    assert active == approx([69.25, 118.64], abs=0.1)
    silent = [passage("silent", rest, 1, input=x) for x in (-0.5, -1.8)]
    assert silent == approx([83.893, 30.612], abs=0.01)
    balance = equilibria(CELL.with_values(i_app=0.8))[0].state["z"]
    switch = burster.predict(pulse(0.8, duration=50)).at_release
    assert switch == approx(2.2139, abs=1e-3)
    times = [passage("silent", z, 1, input=-1.8) for z in (balance, switch, EDGE + 0.8)]
    assert times == approx([134.58, 182.22, 211.76], abs=0.1)
    assert passage("active", rest, balance, input=0.8) == approx(28.76, abs=0.1)
    least = least_duration(burster, TWO_STEPS, "mixed", longest=400)
    assert least.predicted == approx(50 + 182.22, abs=0.1)


def test_never_reached_is_no_number(burster):
    rest, passage = burster.rest, burster.passage
    assert passage("silent", rest, 1, input=-0.2) is None
    assert passage("silent", rest, 1.5, input=-0.5) is None
    assert passage("silent", 1.5, rest) is None
    assert passage("active", rest, burster.edge(2.5), input=2.5) is None
    never = least_duration(burster, step(-0.2), "off", longest=3000)
    assert (never.predicted, never.full) == (None, None)
    assert repr(never) == "predicted never, up to 3000, full model never, up to 3000"
    assert burster.predict(pulse(2.5, duration=2000)).ends.tolist() == approx([2000])


@pytest.mark.parametrize(
    ("input", "predicted", "error", "full", "slack"),
    [
        (step(-0.5), 83.893, 0.01, 96.08, 0.05),
        (step(-1.8), 30.612, 0.01, 0.814, 0.05),
        (falling(0, 1, -1.3), 172.146, 0.02, 186.26, 0.1),
        (falling(0, 5, -6.5), 83.101, 0.02, 78.13, 0.1),
        (falling(0.8, 1, -1.3), 451.31, 0.2, 449.23, 0.1),
        (falling(0.8, 5, -6.5), 227.61, 0.2, 195.60, 0.1),
    ],
)
def test_least_durations(burster, input, predicted, error, full, slack):
    least = least_duration(burster, input, "off", longest=600)
    assert (least.predicted, least.full) == (approx(predicted, abs=error), approx(full, abs=slack))


@pytest.mark.parametrize(("eps", "least"), [(EPS, 0.1704), (5e-4, 0.1552), (1e-4, 0.1496)])
def test_least_strength_in_the_full_model(eps, least):
    result = least_strength(
        CELL.with_values(eps=eps), pulse(1, duration=1 / eps), "on", strongest=0.2
    )
    assert result.full == approx(least, abs=5e-4)


@pytest.mark.parametrize(
    ("r", "b", "time", "place"),
    [(1, -1.3, 54.33, [2.2394, 0.5333]), (5, -6.5, 32.10, [1.8121, 0.1060])],
)
def test_the_end_of_the_active_phase(burster, r, b, time, place):
    input = falling(0.8, r, b)
    prediction = burster.predict(input.until(150))
    (end,) = prediction.ends
    assert end == approx(time, abs=0.1)
    assert [np.interp(end, prediction.time, prediction.slow), input(end)] == approx(place, abs=1e-3)


@slow
@pytest.mark.parametrize(("r", "active", "silent"), [(0.1, 67.5, 3314.5), (10, 25.0, 175.0)])
def test_times_over_the_rate_of_the_input(burster, r, active, silent):
    input = falling(0.8, r, -r)
    end = burster.predict(input.until(150)).ends[0]
    both = least_duration(burster, input, "mixed", longest=4000).predicted
    assert [end, both - end] == approx([active, silent], abs=0.5)


@pytest.mark.parametrize(
    ("r", "b", "least"), [(1, -1.3, 0.2152), (1, -1, 0.5152), (5, -6.5, -8.9848)]
)
def test_trapping_regions(burster, r, b, least):
    corners, rate = [(1, 1 - EDGE), (EDGE + 1, 1), (1.5, 0.4)], f"{EPS}*({b} - {r}*input)"
    # The source's normal is (-1, 1), and its time is slow.
    assert burster.inflow(corners, rate)[0] * 2**0.5 / EPS == approx(least, abs=1e-3)
    box = [(1.2, -1), (1.2, 0), (2, 0), (2, -1)]
    flows = burster.inflow(box, rate) / EPS
    exact = [4 * (resting_voltage(2.2) + 1.5) - 1.2, -b, 2 - 4 * (resting_voltage(2) + 1.5), b + r]
    assert_allclose(flows, exact, atol=1e-6)
    assert_allclose(burster.inflow(box[::-1], rate) / EPS, flows[[2, 1, 0, 3]])


@slow
def test_the_map_from_onset_to_release(burster):
    map = burster.release_map(falling(0.8, 1, -1.3), duration=451.31)
    assert map.step(burster.rest) == approx(1, abs=1e-3)
    assert map.with_values(duration=54.33).step(burster.rest) == approx(2.2394, abs=1e-3)
    # In a flow of one dimension the slope is the ratio of the rates at both ends.
    constant = burster.release_map(step(-0.5), duration=83.893)
    rates = [4 * (resting_voltage(z + 0.5) + 1.5) - z for z in (1, burster.rest)]
    assert constant.jacobian(burster.rest)[0, 0] == approx(rates[0] / rates[1], rel=1e-4)
    (settled,) = fixed_points(constant)
    assert nullcline(settled.point[0]) == approx(-0.5, abs=1e-6)
    assert np.isnan(constant.with_values(strength=20).step(burster.rest))


def test_response_diagram(burster):
    diagram = response_diagram(
        burster, strengths=[-7, -1.8, -0.5, 0.1, 0.8], durations=[10, 90, 150]
    )
    assert diagram.predicted.tolist() == [
        ["unknown"] * 3,
        ["none", "off", "off"],
        ["none", "off", "off"],
        ["none"] * 3,
        ["on"] * 3,
    ]
    assert diagram.kind[2:].tolist() == [["none", "none", "off"], ["none"] * 3, ["on"] * 3]
    assert (diagram.during[4, 2], diagram.after[1, 2]) == (17, 12)
    assert "leaves the burster's inputs" in diagram.reason[0, 0]
    labels = plot_response_diagram(diagram).get_legend_handles_labels()[1]
    assert {"full model: off", "predicted: unknown"} <= set(labels)


@slow
def test_a_train_is_predicted_and_drawn(burster):
    # Events this close together act as the pulse of their mean, -0.5.
    input = train(np.arange(0, 150, 0.25), decay=2, amplitude=-0.5 * 0.25 / 2).until(150)
    reaction, plain = respond(burster, input), respond(burster, pulse(-0.5, duration=148))
    assert (reaction.kind, reaction.predicted.kind) == ("off", "off")
    assert reaction.predicted.at_release == approx(plain.predicted.at_release, abs=1e-3)
    assert reaction.at_release["z"] == approx(plain.at_release["z"], abs=1e-3)
    assert plot_reaction(reaction).get_legend_handles_labels()[1] == ["predicted burst"]
    assert plot_slow_path(burster, reaction).get_xlabel() == "z"


def test_locked_bursts(burster):
    weak, strong = (locked_bursts(burster, sinusoid(x, period=200), period=200) for x in (0.5, 1))
    assert (set(weak.spikes), weak.per_period) == ({6, 7}, 1)
    assert [weak.phases.min(), weak.phases.max()] == approx([0.20, 0.23], abs=0.005)
    assert (strong.cycles, strong.spikes.tolist()) == (1, [11])
    assert strong.phases == approx([0.134], abs=0.005)
    assert (strong.predicted.cycles, strong.predicted.per_period) == (1, 1)
    patterns = [
        locked_bursts(CELL, sinusoid(x, period=170), period=170) for x in (0.23, 0.26, 0.29, 0.05)
    ]
    assert [(pattern.cycles, *pattern.spikes) for pattern in patterns] == [
        (3, 7),
        (2, 6),
        (2, 7),
        (None,),
    ]


@pytest.mark.parametrize(
    ("gamma", "cuts"), [(1.25, [-4.3773, -3.0679, 2.9600]), (1.5, [-4.2347, -3.6075, 2.8868])]
)
def test_basin_cuts(gamma, cuts):
    lower, upper = basin_cuts(freeze(CELL, z=gamma))
    assert [upper[1], lower[0], upper[0]] == approx(cuts, abs=1e-3)


def test_fates_of_starts():
    def spikes(u):
        run = simulate(on_nullcline(u, 1.25), until=200)
        return "cycle" if len(run.spikes) > 30 else len(run.spikes)

    assert [spikes(u) for u in (-2.5, -3.5, -4.75, 1)] == [0, "cycle", 1, "cycle"]


def test_a_cell_that_never_returns_is_reported():
    latch = Model("v' = v - v^3 + i_app; i_app = 0; v(0) = -1", threshold=0.5, burst_gap=1)
    with pytest.warns(UserWarning, match="second attractor"):
        assert respond(latch, pulse(2, duration=5)).kind == "on"


def test_the_full_response_stands_where_there_is_no_prediction(burster):
    with pytest.warns(UserWarning, match="no prediction"):
        reaction = respond(burster, pulse(-55, duration=10))
    assert (reaction.kind, reaction.predicted) == ("off", None)


def test_refusals(burster):
    cases = [
        (lambda: respond(CELL, step(1)), InputError, r"\.until"),
        (lambda: respond(builtin("butera"), pulse(1, duration=1)), InputError, "burst gap"),
        (
            lambda: respond(CELL.with_values(alpha=-1), pulse(1, duration=1)),
            ComputationError,
            "no stable rest",
        ),
        (lambda: Burster(CELL, "y", inputs=(-1, 1)), InputError, "unknown state"),
        (lambda: Burster(CELL, "z", inputs=(1, 2)), InputError, "include zero"),
        (lambda: burster.knee(4), InputError, "wider inputs"),
        (lambda: burster.passage("silent", 1.5, 0.5), InputError, "known for z from 1 "),
        (lambda: burster.predict(pulse(-55, duration=10)), ComputationError, "leaves"),
        (lambda: burster.predict(pulse(3, duration=10)), ComputationError, "far end"),
        (lambda: least_duration(CELL, step(1), "of", longest=1), InputError, "mean 'off'"),
        (
            lambda: least_duration(burster, step(-7), "off", longest=9),
            ComputationError,
            "cannot pass",
        ),
        (lambda: locked_bursts(CELL, sinusoid(1, period=200), period=170), InputError, "repeat"),
        (lambda: locked_bursts(CELL, step(5), period=170), ComputationError, "no pause"),
        (lambda: basin_cuts(CELL), InputError, "two states"),
    ]
    for call, error, message in cases:
        with pytest.raises(error, match=message):
            call()
