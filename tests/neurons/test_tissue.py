"""Cables and sheets, against exact solutions, plain NumPy and Meier (2016).

Long numbers are reference values (see references.py) for its cables, by classical Runge-Kutta with
a step of 0.01, and its FitzHugh-Nagumo media.
"""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from pytest import approx

import tissue_references as plain
from maps import ComputationError, InputError
from neurons import BlowUpError, Model, builtin, equilibria, limit_cycle, nernst_shift, simulate
from neurons.plotting import animate_sheet, plot_scan, plot_space_time, plot_tissue_traces
from neurons.recordings import find_bursts
from neurons.tissue import Stimulus, Tissue, propagate, scan, stepping, tissue_windows

ML, HH, FHN = map(builtin, ("morris-lecar-bistable", "hodgkin-huxley", "fitzhugh-nagumo"))
PULSE, LEAK = Stimulus(strength=100, duration=10), Model("v' = i - g*v; i = 0, g = 1")
SCHEMES = [{"stencil": 3}, {"stencil": 5}, {"scheme": "splitting"}]


def cable(nodes, model=ML, **options):
    return Tissue(model, nodes=nodes, spacing=0.1, diffusion=0.01, **options)


def sheet(shape, alpha=0.1272, **options):
    middle = (np.array(shape) - 1) / 4
    values = {"v": lambda x, y: x < middle[0], "n": lambda x, y: y < middle[1]}
    options = {"scheme": "splitting", "step": 0.05, "values": values, **options}
    return Tissue(FHN.with_values(alpha=alpha), nodes=shape, spacing=0.5, diffusion=1, **options)


def orders(errors):
    return -np.diff(np.log2(errors))


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize(("scheme", "order"), list(zip(SCHEMES, (2, 4, 2), strict=True)))
def test_order_in_space(scheme, order, dimensions):
    def mode(x, y=0):
        return np.cos(2 * np.pi * x) * np.cos(np.pi * y / 2)

    errors, rate = [], 1 + 0.1 * np.pi**2 * (4 + (dimensions - 1) / 4)
    for parts in (12, 24, 48):
        nodes = parts + 1 if dimensions == 1 else (parts + 1, 2 * parts + 1)
        grid = {"nodes": nodes, "spacing": 1 / parts, "diffusion": 0.1, "step": 2e-4}
        run = propagate(Tissue(LEAK, values={"v": mode}, **grid, **scheme), until=0.1, samples=2)
        errors.append(np.abs(run.final["v"] - run.voltage[0] * np.exp(-0.1 * rate)).max())
    assert orders(errors) == approx([order] * 2, abs=0.05)


@pytest.mark.parametrize(("scheme", "order"), [("explicit", 4), ("splitting", 2)])
def test_order_in_time(scheme, order):
    # A cosine is a mode of the grid too, so this solution has no error in space.
    grid = {
        "nodes": 9,
        "spacing": 1,
        "diffusion": 1,
        "values": {"v": lambda x: np.cos(np.pi * x / 4)},
    }
    exact = np.exp(-(1 + 2 - 2 * np.cos(np.pi / 4)))
    runs = [
        propagate(Tissue(LEAK, scheme=scheme, step=1 / n, **grid), until=1) for n in (20, 40, 80)
    ]
    assert orders([abs(run.final["v"][0] - exact) for run in runs]) == approx([order] * 2, abs=0.06)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_speed_of_a_front_is_the_exact_one(scheme):
    nagumo = Model("v' = v*(1 - v)*(v - 0.25)", threshold=0.5)
    front = {"v": lambda x: 1 / (1 + np.exp((x - 20) / 2**0.5))}
    run = propagate(
        Tissue(nagumo, nodes=601, spacing=0.1, diffusion=1, values=front, **scheme), until=60
    )
    assert run.speed(25, 35) == approx(
        0.5 / 2**0.5, rel=1e-6 if scheme.get("stencil") == 5 else 3e-4
    )
    assert run.speed(35, 25) == -run.speed(25, 35)
    with pytest.raises(ComputationError, match="no pulse reached 55"):
        run.speed(25, 55)


def test_the_schemes_are_those_written_in_numpy():
    assert_allclose(
        propagate(cable(21), PULSE, until=15).final["v"], plain.cable(21, 15), atol=1e-10
    )
    assert_allclose(
        propagate(sheet((37, 22)), until=5).final["v"], plain.spiral((37, 22), 5), atol=1e-11
    )


@pytest.mark.parametrize("nodes", [70, (37, 22)])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_threads_change_nothing(scheme, nodes, monkeypatch):
    monkeypatch.setattr(stepping, "MIN_NODES_PER_THREAD", 1)
    tissue = Tissue(FHN, nodes=nodes, spacing=0.5, diffusion=1, step=0.03, **scheme)
    one, three = (
        propagate(tissue, Stimulus(strength=1, duration=1), until=9, samples=4, workers=n)
        for n in (1, 3)
    )
    assert one.reach > 0.3
    assert_allclose(three.voltage, one.voltage, atol=1e-12)
    assert_array_equal(three.counts, one.counts)
    assert_allclose(np.concatenate(three.spikes), np.concatenate(one.spikes), atol=1e-10)


@given(
    st.integers(3, 40),
    st.floats(0.1, 3),
    st.floats(0, 1),
    st.floats(0.001, 1),
    st.sampled_from(SCHEMES),
)
def test_sealed_ends_keep_the_charge_of_a_pulse(nodes, fraction, onset, duration, scheme):
    width = fraction * (nodes - 1) / 3
    tissue = Tissue(LEAK.with_values(g=0), nodes=nodes, spacing=1, diffusion=2, step=0.13, **scheme)
    pulse = Stimulus(strength=3, duration=duration, start=onset, width=width)
    assert np.trapezoid(propagate(tissue, pulse, until=2.5).final["v"]) == approx(
        3 * duration * width
    )


def test_pulses_add_where_they_are_put():
    tissue = Tissue(LEAK.with_values(g=0), nodes=(5, 3), spacing=2, diffusion=0)
    corner = Stimulus(strength=1, duration=1, width=3, centre=(0, 4))
    run = propagate(tissue, [corner, Stimulus(strength=4, duration=1, start=0.5, width=1)], until=2)
    assert_allclose(run.final["v"], [[0, 1, 1], [0, 1, 1], [0, 4, 0], [0, 0, 0], [0, 0, 0]])
    assert run.voltage_at((0, 4)) == approx(np.minimum(run.time, 1))


@pytest.mark.parametrize("scheme", SCHEMES[::2])
def test_values_that_vary_in_space_and_time(scheme):
    cell = Model("v' = cos(t) - g*v; g = 1; v(0) = g/(1 + g^2)")
    tissue = Tissue(
        cell, nodes=(4, 3), spacing=1, diffusion=0, values={"g": lambda x, y: x + 0.1 * y}, **scheme
    )
    g = np.add.outer(np.arange(4), [0, 0.1, 0.2])
    assert_allclose(
        propagate(tissue, until=2).final["v"], (g * np.cos(2) + np.sin(2)) / (1 + g**2), 1e-7
    )


def test_a_uniform_tissue_fires_like_its_cell():
    driven = nernst_shift(builtin("traub-miles"), d_alpha=0.05, tau_alpha=200)
    for cell, until, step, within in ((driven, 400, 0.005, 0.01), (builtin("qif"), 7, 1e-3, 2e-3)):
        spikes = propagate(cable(3, cell, step=step), until=until).spikes
        assert spikes[1] == approx(simulate(cell, until=until).spikes, abs=within)


def test_the_first_spikes_of_the_long_cable():
    run = propagate(cable(119), PULSE, until=3000)
    assert run.outcome == "oscillating"
    assert [run.spikes[59][0], *run.spikes[0][:2]] == approx([3.79, 50.99, 162.91], abs=0.05)
    assert run.spikes[59][1] == approx(682.5, abs=1)
    assert plot_space_time(run).images[0].get_array().shape == (119, 2001)
    assert_array_equal(plot_tissue_traces(run, [5.9]).lines[0].get_ydata(), run.voltage[:, 59])


def test_a_scan_of_lengths():
    result = scan(cable(41, step=0.1), {"nodes": [41, 67]}, PULSE, until=3000, check=True)
    assert result.outcome.tolist() == ["oscillating", "quiescent"]
    assert result.fragile.tolist() == [False, True]
    assert len(plot_scan(result).lines) == 3


def test_a_scan_of_durations():
    vary = {"duration": [50, 90, 160], "stencil": [3, 5]}
    result = scan(cable(119, step=0.1), vary, PULSE, until=3000)
    assert result.outcome.T.tolist() == [["oscillating", "quiescent", "quiescent"]] * 2


def test_a_failed_run_does_not_end_a_scan():
    tissue = Tissue(LEAK, nodes=5, spacing=1, diffusion=1, step=0.1)
    result = scan(tissue, {"spacing": [0.1, 1], "g": [1]}, until=1)
    assert result.outcome.ravel().tolist() == ["failed", "quiescent"]
    assert "unstable" in result.reason[0, 0]


def test_diffusion_scales_like_length():
    wide = Tissue(ML, nodes=41, spacing=0.2, diffusion=0.04)
    assert_allclose(*(propagate(x, PULSE, until=100).voltage for x in (wide, cable(41))), atol=1e-9)


def test_a_tissue_stimulated_everywhere_has_the_window_of_its_cell():
    pulse = Stimulus(strength=20, duration=5, start=30, width=3)
    windows = tissue_windows(cable(3, step=0.25), pulse, until=4000, size=10, accuracy=5e-4)
    assert np.ravel([windows.start, windows.end]) - windows.peak == approx(
        [0.2759, 0.4434], abs=1e-3
    )


def test_the_speed_of_a_pulse():
    def run(alpha):
        cell = ML.with_values(alpha=alpha)
        resting = cable(401, cell.with_values(equilibria(cell)[0].state), step=0.05)
        return propagate(resting, Stimulus(strength=300, duration=10), until=350)

    assert run(0.9).speed(25, 35) == approx(0.05037, abs=2e-4)
    assert 0 < run(0).reach < 0.25


@pytest.mark.parametrize("scheme", SCHEMES[::2])
@pytest.mark.parametrize(
    ("d_eps", "times", "signs"),
    [(0, [42.77], [1]), (0.63, [51.95, 58.25, 102.95, 111.21], [1, 1, -1, -1])],
)
@pytest.mark.filterwarnings("ignore:The speed depends on the grid")
def test_reflection(d_eps, times, signs, scheme):
    start = {"v": lambda x: 0.4 * (x <= 5)}
    line = Tissue(
        FHN.with_values(d_eps=d_eps), nodes=173, spacing=0.5, diffusion=1, values=start, **scheme
    )
    run = propagate(line, until=150)
    assert run.spikes_at(60) == approx(times, abs=0.05)
    assert np.sign(run.velocities(60)).tolist() == signs


def test_the_tip_of_a_spiral(tmp_path):
    cell = Model("v' = (1 - v^2 - w^2)*v - w; w' = (1 - v^2 - w^2)*w + v")
    start = {"v": lambda x, y: np.tanh(x - 7.25), "w": lambda x, y: np.tanh(y - 5.25)}
    tissue = Tissue(cell, nodes=(30, 22), spacing=0.5, diffusion=0.5, values=start)
    run = propagate(tissue, until=3, samples=3)
    assert_allclose(run.tips(), [[7.25, 5.25]])
    animate_sheet(run).save(tmp_path / "sheet.gif", writer="pillow", dpi=40)
    with Image.open(tmp_path / "sheet.gif") as film:
        assert film.n_frames == 3


def test_a_pulse_that_only_a_coarse_grid_blocks_is_flagged():
    coarse = Tissue(FHN, nodes=21, spacing=3, diffusion=1, values={"v": np.arange(21) < 2})
    with pytest.warns(UserWarning, match="depends on the grid"):
        run = propagate(coarse, until=200, check=True)
    assert run.robust is False
    assert run.reach < 0.2 < 0.8 < run.checks["half the spacing"].reach


def test_the_outcome_waits_for_a_slow_rhythm():
    run = propagate(cable(3, builtin("traub-miles")), until=420)
    assert (run.outcome, run.tail) == ("oscillating", 210)


@pytest.mark.parametrize(("stencil", "limit"), [(3, 2.785 / 4), (5, 2.785 * 3 / 16)])
def test_the_limit_of_pure_diffusion(stencil, limit):
    values = {"v": (-1.0) ** np.arange(9)}
    tissue = Tissue(
        LEAK.with_values(g=0), nodes=9, spacing=1, diffusion=1, stencil=stencil, values=values
    )
    assert np.abs(propagate(replace(tissue, step=0.99 * limit), until=300).final["v"]).max() < 1e-3
    with pytest.raises(InputError, match=f"largest that works is about {int(99 * limit) / 100}"):
        propagate(replace(tissue, step=1.01 * limit), until=300)


@pytest.mark.parametrize(
    ("diffusion", "scheme"), [(0.01, "explicit"), (0.3, "explicit"), (0.3, "splitting")]
)
def test_the_step_that_a_refusal_offers_works(diffusion, scheme):
    tissue = Tissue(HH, nodes=41, spacing=0.1, diffusion=diffusion, scheme=scheme)
    pulse = Stimulus(strength=100, duration=1)
    with pytest.raises(InputError, match="unstable") as refusal:
        propagate(replace(tissue, step=0.3), pulse, until=30)
    step = float(re.search(r"about ([\d.]+\d)", str(refusal.value))[1])
    offered, usual = (propagate(replace(tissue, step=x), pulse, until=30) for x in (step, None))
    assert_allclose(offered.spikes, usual.spikes, atol=0.1)
    with pytest.raises(InputError, match="unstable"):
        propagate(replace(tissue, step=1.3 * step), pulse, until=30)


def test_the_usual_step_follows_a_fast_cell():
    fast = Model("v' = -2000*w; w' = 2000*v; v(0) = 1")
    spikes = propagate(cable(3, fast), until=0.02).spikes[0]
    assert spikes == approx((np.arange(6) + 0.75) * np.pi / 1000, rel=1e-3)


def test_runs_that_fail():
    with pytest.raises(BlowUpError, match="blew up"):
        propagate(cable(3, Model("v' = 1 + v^2")), until=5)
    driven = nernst_shift(builtin("traub-miles", i_app=5), d_alpha=-0.6, tau_alpha=1e4)
    with pytest.raises(ComputationError, match="spikes drove alpha"):
        propagate(cable(3, driven), until=40)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: cable(2), "nodes must be a whole number of at least 3"),
        (lambda: cable(5, stencil=4), "3 or 5"),
        (lambda: cable(5, stencil=5, scheme="splitting"), "only the stencil of 3"),
        (lambda: cable(5, values={"alpha": [0, 1]}), "one for each node"),
        (lambda: cable(5, values={"alpha": lambda x: -4 * x}), "above -1"),
        (lambda: cable(5, values={"alhpa": 0}), "Did you mean 'alpha'"),
        (lambda: cable(3, values={"v": [0, np.nan, 0]}), "finite"),
        (lambda: propagate(cable(5), replace(PULSE, centre=3), until=1), "within 0 to 0.4"),
        (lambda: propagate(cable(5), replace(PULSE, start=2), until=1), "after the run"),
        (lambda: scan(cable(5), {"duration": [1]}, until=1), "needs a stimulus"),
        (lambda: scan(cable(5), {"nodes": [4.5]}, until=1), "at nodes = 4.5"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.slow
def test_the_onsets_that_silence_the_long_cable():
    tissue = cable(119, step=0.1)
    result = scan(tissue, {"start": range(114)}, PULSE, until=3000)
    assert np.flatnonzero(result.outcome == "quiescent").tolist() == [89, 90, 91]
    window = tissue_windows(tissue, PULSE, until=6000)
    start, end = (
        (np.ravel([window.start, window.end]) - window.peak - 0.495) % 1 * limit_cycle(ML).period
    )
    assert [start, end] == approx([88.5, 91.5], abs=1)


@pytest.mark.slow
def test_the_quiescent_lengths():
    lengths = np.arange(41, 161, 2)
    for pulse, expected in (
        (PULSE, [65, 67, 69, 79]),
        (Stimulus(strength=800, duration=0.5), [73, 75]),
    ):
        result = scan(cable(41, step=0.1), {"nodes": lengths}, pulse, until=3000)
        assert lengths[result.outcome == "quiescent"].tolist() == expected


@pytest.mark.slow
def test_five_points_silence_other_lengths():
    lengths = np.array([63, 65, 67, 69, 71, 77, 79, 81])
    result = scan(cable(41, step=0.1, stencil=5), {"nodes": lengths}, PULSE, until=3000)
    assert lengths[result.outcome == "quiescent"].tolist() == [77]


@pytest.mark.slow
def test_bursts_at_the_centre():
    run = propagate(cable(119), replace(PULSE, duration=128.09), until=3000)
    bursts = find_bursts(run.spikes[59], burst_gap=250)
    assert (bursts.spikes.tolist(), bursts.start[1]) == ([3, 6], approx(1298.5, abs=0.1))


@pytest.mark.slow
def test_the_period_of_the_spiral():
    spikes = propagate(sheet((173, 173)), until=800, samples=2).spikes_at((65, 65))
    assert np.diff(spikes[spikes > 300]).mean() == approx(17.62, abs=0.1)
