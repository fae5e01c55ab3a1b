import json
import math
import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from maps import ComputationError
from neurons import BlowUpError, Model, builtin, simulate
from neurons.engine import layout as rows
from neurons.engine.automaton import lower
from neurons.engine.integrate import integrate
from neurons.engine.kernel import compile_kernel
from neurons.engine.layout import Status
from neurons.engine.system import System
from neurons.engine.workspace import variable_rows
from neurons.models.membrane import Membrane
from references import crossing, morris_lecar_rates, scipy_run

LIF = "v' = 2 - v; when v >= 1: v = 0"


def placed(model):
    system = System()
    return system, Membrane(system, model if isinstance(model, Model) else Model(model))


def run(text, until, **settings):
    return simulate(Model(text, **settings), until=until, samples=2)


@pytest.mark.parametrize(("stiff", "order", "steps"), [(False, 8, (8, 16)), (True, 5, (40, 80))])
def test_order_of_accuracy(stiff, order, steps):
    # In a frame that turns with t, the radius obeys r' = r (1 - r^2) and the angle grows as t^2/2.
    system, _ = placed("x' = x*(1 - x^2 - y^2) - t*y; y' = y*(1 - x^2 - y^2) + t*x")
    held = [name for name in system.values if name not in system.rates]
    automaton = lower(tuple(system.rates.items()), held, [])
    kernel = compile_kernel(automaton, 4, stiff)
    state = slice(variable_rows(automaton, kernel.layout)["x"], kernel.layout.scale)

    def error(count):
        work = np.zeros(kernel.shape)
        work[state.start], work[rows.DEADLINE], work[rows.TOLERANCE] = 0.5, np.inf, 1e3
        work[kernel.layout.busy] = work[kernel.layout.scale : kernel.layout.held] = 1
        for _ in range(count):
            work[rows.STEP_SIZE] = 2 / count
            kernel.code.function("step")(work.ctypes.data, 1)
        exact = np.array([math.cos(2), math.sin(2)]) / math.sqrt(1 + 3 * math.exp(-4))
        return np.linalg.norm(work[state, 0] - exact)

    assert math.log2(error(steps[0]) / error(steps[1])) == pytest.approx(order, abs=0.4)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-9, 1e-12])
def test_spike_times_follow_the_tolerance(tolerance):
    period = math.atan(7) + math.atan(8)
    spikes = simulate(builtin("qif"), until=10, samples=2, tolerance=tolerance).spikes
    assert_allclose(spikes, period * np.arange(1, 4), rtol=10 * tolerance)


def test_morris_lecar_agrees_with_scipy():
    ours = simulate(builtin("morris-lecar"), until=600, samples=61)
    events = [crossing(0, 1), crossing(0, -1)]
    theirs = scipy_run(
        lambda _, y: morris_lecar_rates(*y, 42.2),
        (0, 600),
        [-40, 0],
        t_eval=ours.time,
        events=events,
    )
    assert_allclose(ours.spikes, theirs.t_events[0], atol=1e-7)
    assert_allclose([burst.end for burst in ours.bursts], theirs.t_events[1], atol=1e-7)
    assert_allclose([ours["v"], ours["w"]], theirs.y, atol=1e-6)


def test_two_crossings_in_one_long_step():
    activity = run("x' = 3*t^2 - 12*t + 11; x(0) = -6", 4)
    assert_allclose(activity.spikes, [1, 3])
    assert activity.bursts[0].end == pytest.approx(2)


def test_a_brief_excursion():
    expected = math.asin(0.9999) + 2 * np.pi * np.arange(3)
    assert_allclose(run("v' = cos(t)", 20, threshold=0.9999).spikes, expected, atol=1e-7)
    assert len(run("v' = cos(t)", 20, threshold=1.0001).spikes) == 0


def test_direction_and_start():
    assert_allclose(run("x' = y; y' = -x; x(0) = 1", 6, threshold=0.5).spikes, [5 * np.pi / 3])
    assert_allclose(run("x' = y; y' = -x; y(0) = 1", 7).spikes, [2 * np.pi])
    assert_allclose(
        run("x' = y; y' = 0.3 - x; y(0) = 1; x(0) = 0.3", 7, threshold=0.1 * 3).spikes, [2 * np.pi]
    )


def test_a_short_pulse_is_not_stepped_over():
    final = run("x' = -x + 100*heav(t - 50)*heav(50.01 - t)", 51).final["x"]
    assert final == pytest.approx(100 * (1 - math.exp(-0.01)) * math.exp(-0.99), rel=1e-9)
    assert run("x' = heav(0.1 - mod(t, 3))", 200).final["x"] == pytest.approx(6.7, rel=1e-12)


def test_no_window_of_a_periodic_switch_is_missed():
    # The solution is piecewise linear, so the error control alone would let the steps grow freely.
    system, _ = placed("x' = heav(sin(w*t + p) - c); w = 1; p = 0; c = 0")
    random = np.random.default_rng(1)
    w, c = 10 ** random.uniform(-2, 2, 500), 1 - 10 ** random.uniform(-6, 0, 500)
    runs = integrate(
        system, {"w": w, "c": c, "p": random.uniform(-1.5, 0, 500)}, until=100 * np.pi / w
    )
    assert_allclose(runs["x"], 50 * 2 * np.arccos(c) / w, rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "until", "expected"),
    [
        ("y' = sqrt(x) if x > 0 else 0; x' = -1; x(0) = 1", 2, 2 / 3),
        (
            "y' = sqrt(x) if x > 0 else 0; x' = 2 - x; x(0) = -2",
            math.log(4),
            2 * math.sqrt(2) * math.atanh(0.5**0.5) - 2,
        ),
        ("y' = abs(x); x' = cos(t)", 3 * math.pi, 6),
        (
            "y' = floor(x); x' = x; x(0) = 1",
            math.log(4),
            math.log(2) + 2 * math.log(1.5) + 3 * math.log(4 / 3),
        ),
        ("y' = -heav(y); y(0) = 1", 3, 0),
    ],
)
def test_switches_in_the_equations(text, until, expected):
    assert run(text, until).final["y"] == pytest.approx(expected, abs=1e-8)


def test_simultaneous_resets_see_the_state_before_them():
    activity = run(
        "a' = 2 - a; b' = 2 - b; c' = 0\nwhen a >= 1: a = 0\nwhen b >= 1: b = 0, c = c + a", 7
    )
    assert_allclose(activity.spikes, math.log(2) * np.arange(1, 11))
    assert activity.final["c"] == pytest.approx(10)


def test_long_steps_on_a_straight_path_do_not_merge_or_hide_events():
    text = "a' = s; b' = s; s' = 0; n' = 0\nwhen t > 1e9: s = 1\nwhen a >= 1: a = 0\nwhen b >= 1.001: n = a"
    activity = run(text, 1e9 + 50.5)
    assert_allclose(activity.spikes - 1e9, np.arange(1, 51), atol=1e-4)
    assert activity.final["n"] == pytest.approx(0.001, abs=1e-6)


def test_a_spike_too_fast_for_the_clock():
    text = "v' = (-(v + 70) + 2*exp((v + 50)/2) + 25)/10; v(0) = -60; when v >= 30: v = -60"
    period = quad(
        lambda v: 10 / (-45 - v + 2 * math.exp((v + 50) / 2)), -60, 30, points=[-50, -40]
    )[0]
    assert_allclose(run(text, 3.5 * period).spikes, period * np.arange(1, 4), rtol=1e-8)


def test_tiny_states_keep_their_relative_accuracy():
    assert run("x' = 1e-5*cos(t)", 30).final["x"] == pytest.approx(1e-5 * math.sin(30), rel=1e-8)


def test_a_stiff_model_changes_method_unasked():
    system, cell = placed("x' = y; y' = 1000*(1 - x^2)*y - x; x(0) = 2")
    # An explicit method would need about two million steps.
    runs = integrate(system, until=4000, log=cell.events, max_steps=30_000)
    assert runs.ended(Status.TIME_UP)[0]
    theirs = scipy_run(
        lambda _, s: [s[1], 1000 * (1 - s[0] ** 2) * s[1] - s[0]],
        (0, 4000),
        [2, 0],
        method="LSODA",
        events=crossing(0, 1),
    )
    assert_allclose(cell.spikes_in(runs)[0], theirs.t_events[0], rtol=1e-8)


def test_a_stiff_chain_of_many_states():
    size = 12
    text = "\n".join(
        f"x{i}' = 1e6*({f'x{i - 1}' if i else 'sin(t)'} - 2*x{i} + {f'x{i + 1}' if i < size - 1 else 0})"
        for i in range(size)
    )
    matrix = 1e6 * (np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size))
    exact = (np.linalg.solve(1j * np.eye(size) - matrix, 1e6 * np.eye(size)[0]) * np.exp(20j)).imag
    assert_allclose(list(run(text, 20).final.values()), exact, atol=1e-9)


def test_results_do_not_depend_on_workers_order_or_width():
    system, _ = placed(builtin("morris-lecar"))
    currents = np.linspace(30, 110, 600)

    def final(values, **options):
        return integrate(system, {"i_app": values}, until=300, **options)["v"]

    expected = final(currents, workers=1)
    assert_array_equal(final(currents, workers=3), expected)
    assert_array_equal(final(currents[::-1], workers=2)[::-1], expected)
    for width in (1, 4, 16):
        assert_allclose(final(currents, width=width), expected, atol=1e-7)


def test_a_long_log_loses_nothing():
    system, cell = placed(LIF)
    runs = integrate(system, {"v": np.linspace(0, 0.9, 40)}, until=2000, log=cell.events)
    for trial in (0, 17, 39):
        first = math.log(2 - 0.9 * trial / 39)
        assert_allclose(
            cell.spikes_in(runs, trial)[0], np.arange(first, 2000, math.log(2)), rtol=1e-9
        )


def test_tangents_cross_a_reset():
    # The first spike comes at log(2 - v0), and v = 2 - 2 (2 - v0) exp(-t) after it.
    runs = integrate(placed(LIF)[0], until=1, tangents={"v": 1.0})
    assert runs.tangent("v")[0] == pytest.approx(2 / math.e)


def test_resets_that_coincide_by_chance_have_no_single_tangent():
    system, _ = placed("a' = 2 - a; b' = 2 - b\nwhen a >= 1: a = 0\nwhen b >= 1: b = 0")
    assert np.isnan(integrate(system, until=1, tangents={"a": 1.0}).tangent("a")[0])


@pytest.mark.parametrize(
    "text",
    ["x' = x^2; x(0) = 1", "x' = log(x); x(0) = -1", "x' = 300*x; x(0) = 1"],
)
def test_a_blow_up_is_reported(text):
    with pytest.raises(BlowUpError, match="blew up at t = "):
        run(text, 2)


@pytest.mark.parametrize(
    "text",
    ["x' = 0.1*cos(t) - sign(x); x(0) = 1", "x' = 1; when x >= 1: x = 1 - 1e-15"],
)
def test_endless_switching_is_reported(text):
    with pytest.raises(ComputationError, match="caught at a switch"):
        run(text, 10)


def test_a_pole_that_attracts_from_both_sides_ends_the_run():
    # x = sqrt(1 - 2t) reaches the pole at t = 0.5.
    with pytest.raises(ComputationError, match=r"(pole|blew up) at t = 0\.5,"):
        run("x' = -1/x; x(0) = 1", 2)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names an x86 processor")
def test_a_processor_without_wide_vectors_gives_the_same_answer(tmp_path):
    command = [
        sys.executable,
        "-m",
        "pulselock",
        "prc",
        "morris-lecar",
        "--json",
        "--phases",
        "0:1:11",
    ]
    command += ["--strengths", "0.1", "--duration", "14.303014", "--reversal", "-80"]
    environment = {**os.environ, "NUMBA_CPU_NAME": "x86-64", "NUMBA_CACHE_DIR": str(tmp_path)}
    result = json.loads(
        subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    )
    # Reference values (see references.py) for the Morris-Lecar cell of Akcay (2014).
    assert_allclose(
        result["first_order"][0][3::2], [-0.046084, -0.140910, -0.224758, -0.069919], atol=1e-5
    )
