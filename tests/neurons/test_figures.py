"""The figures of cells, circuits and recordings show what closed forms say that they should."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import pulselock as pl
from drawings import collection, dots, drawn_and_closed, legend, lines, lines_in_style  # noqa: F401
from references import leaky_cell

TAU = 2 * np.pi
# For a > 0 it turns on a circle of radius sqrt(a), at the angular rate 1 + b*a.
HOPF = """
v' = v*(a - r) - w*(1 + b*r) + i_app; w' = w*(a - r) + v*(1 + b*r); r = v^2 + w^2
a = 1, b = 0, i_app = 0; w(0) = -1
"""
CLOCK = pl.Model(HOPF)
# Its fast states turn on the unit circle, on which v^2 has the mean 1/2.
DRIVEN = "v' = v*(1 - v^2 - w^2) - w; w' = w*(1 - v^2 - w^2) + v; v(0) = 1; y' = 0.01*(v^2 - y)"
CONTRACTION, TARGET = np.exp(-0.01 * TAU), 0.5 + 0.5 * 0.01**2 / (4 + 0.01**2)


def test_activity_with_its_spikes():
    trace, ticks = pl.plot_activity(pl.simulate(CLOCK, until=20)).lines
    assert_allclose(trace.get_ydata(), np.sin(trace.get_xdata()), atol=1e-6)
    assert_allclose(ticks.get_xdata(), TAU * np.arange(1, 4))


def test_a_cycle_from_phase_zero():
    time, voltage = pl.plot_cycle(pl.limit_cycle(CLOCK)).lines[0].get_xydata().T
    assert time[[0, -1]] == approx([0, TAU])
    assert_allclose(voltage, np.sin(time), atol=1e-6)


@pytest.mark.parametrize(("state", "shape"), [(None, np.cos), ("w", np.sin)])
def test_an_adjoint_in_order_of_phase(state, shape):
    ax = pl.plot_adjoint(pl.adjoint(CLOCK, [0.7, 0.1, 0.4]), state)
    phases = np.array([0.1, 0.4, 0.7])
    assert_allclose(ax.lines[1].get_xydata().T, [phases, shape(TAU * phases)], atol=1e-6)


def test_a_diagram_and_its_periods():
    diagram = pl.branches(CLOCK.with_values(b=1), {"a": (-0.5, 1)})
    ax = pl.plot_diagram(diagram)
    assert_allclose(lines(ax, "hopf"), [[0, 0]], atol=1e-6)
    a, v = lines_in_style(ax, "-").T
    assert_allclose(v**2, np.maximum(a, 0), atol=1e-3)
    assert (v.min(), v.max()) == approx((-1, 1), abs=1e-3)
    a, v = lines_in_style(ax, "--").T
    assert (a.min(), a.max(), np.abs(v).max()) == approx((0, 1, 0), abs=1e-6)
    a, period = lines(pl.plot_periods(diagram), "stable").T
    assert_allclose(period, TAU / (1 + a), rtol=1e-6)


def test_a_curve_of_folds():
    cell = pl.Model("v' = a + b*v - v^3; a = 0, b = 1; v(0) = 1")
    fold = pl.branches(cell, {"a": (-1, 1)}).bifurcations[0]
    curve = pl.bifurcation_curve(cell, fold, {"a": (-2, 2), "b": (0.5, 2)})
    ax = pl.plot_bifurcation_curves(curve)
    a, b = lines_in_style(ax, "-").T
    assert_allclose(27 * a**2, 4 * b**3, rtol=1e-6)
    assert (b.min(), b.max(), ax.get_xlabel(), ax.get_ylabel()) == (
        approx(0.5),
        approx(2),
        "a",
        "b",
    )


def test_a_critical_manifold_by_its_stability():
    cell = pl.Model("v' = v - v^3/3 - w; w' = 0.01*v; v(0) = 2")
    ax = pl.plot_critical_manifold(pl.critical_manifold(cell, {"w": (-1, 1)}), "v")
    for style, sign in (("-", 1), (":", -1)):
        w, v = lines_in_style(ax, style).T
        assert_allclose(w, v - v**3 / 3, atol=1e-6)
        # Each piece takes one point of the next.
        assert np.sum(sign * (np.abs(v) - 1) < -1e-6) <= 2 < len(v)
    assert_allclose(sorted(lines(ax, "fold").tolist()), [[-2 / 3, -1], [2 / 3, 1]], atol=1e-6)


def test_a_slow_plane():
    # The voltage rests at -1 + w + h, where that is negative.
    cell = pl.Model("v' = -1 + w + h - v; w' = 0.01*(0.2 - w); h' = 0.01*(v + 1 - 2*h); v(0) = -1")
    ax = pl.plot_slow_plane(pl.slow_plane(cell, {"v": (-2, 1), "w": (0, 0.4), "h": (0, 0.4)}))
    assert_allclose(lines(ax, "w-nullcline")[:, 0], 0.2, atol=1e-6)
    assert_allclose(*lines(ax, "h-nullcline").T, atol=1e-6)


def test_a_first_return_map():
    ax = pl.plot_first_return(pl.first_return(pl.Model(DRIVEN), {"y": np.linspace(0.1, 0.9, 5)}))
    y, image = lines(ax, "one spike").T
    assert_allclose(image, TARGET + CONTRACTION * (y - TARGET), atol=1e-7)
    assert_allclose(dots(ax, "stable"), [[TARGET, TARGET]], atol=1e-6)


def test_an_iterated_map():
    ax = pl.plot_iterated_map(pl.SlowMap(pl.Model(DRIVEN), {"y": (0, 1)}).follow([0.2], steps=5))
    y, change = lines(ax, "y").T
    assert_allclose(y, TARGET + (0.2 - TARGET) * CONTRACTION ** np.arange(len(y)), atol=1e-7)
    assert_allclose(change, (1 - CONTRACTION) * (TARGET - y), atol=1e-7)


def test_averaged_nullclines():
    cell = pl.Model(f"{DRIVEN}; z' = 0.01*(y/2 - z)")
    ax = pl.plot_nullclines(pl.AveragedField(cell, {"y": (0, 1), "z": (0, 0.9)}).plane(size=4))
    assert_allclose(lines(ax, "mean rate of y")[:, 0], 0.5, atol=1e-4)
    y, z = lines(ax, "mean rate of z").T
    assert_allclose(z, y / 2, atol=1e-4)
    assert_allclose(dots(ax, "stable"), [[0.5, 0.25]], atol=1e-6)


def test_regimes_and_their_border():
    # It fires above a drive of 1, and four halvings narrow the border to a sixteenth.
    ax = pl.plot_regimes(pl.regime_map(leaky_cell(2), {"i_app": [0.2, 0.7, 1.7]}, until=200))
    assert legend(ax) == ["rest", "tonic"]
    shown = [(~np.ma.getmaskarray(x.get_array())).ravel().tolist() for x in ax.collections]
    assert shown == [[True, True, False], [False, False, True]]
    assert ax.lines[0].get_xdata() == approx([1], abs=1 / 16)


def test_a_power_spectrum_peaks_at_the_frequency():
    spectrum = pl.power_spectrum(pl.simulate(CLOCK, until=100 * TAU, samples=4001))
    ax = pl.plot_power_spectrum(spectrum)
    frequency, power = ax.lines[0].get_xydata().T
    assert frequency[power.argmax()] == approx(1 / TAU, rel=0.01)
    assert lines(ax, "peak")[0] == approx([1 / TAU, power.max()], rel=0.01)


def test_a_circuit_shows_each_synapse_at_its_target():
    rule = pl.Depression(factor=0.5, tau_recovery=1)
    synapses = [
        pl.Synapse("A", "B", strength=0.2, delay=3),
        pl.Synapse("B", "A", strength=-0.4, plasticity=rule),
    ]
    ax = pl.plot_circuit(pl.Circuit({"A": leaky_cell(2), "B": leaky_cell(2)}, synapses))
    places = {text.get_text(): text.get_position() for text in ax.texts}
    assert list(places) == ["A", "B", "0.2, delay 3", "-0.4"]
    assert_allclose(lines(ax, "excites")[0], places["B"], atol=0.3)
    assert_allclose(lines(ax, "inhibits")[0], places["A"], atol=0.3)
    assert_allclose(lines_in_style(ax, "--")[-1], places["A"], atol=0.3)


def test_the_interaction_through_a_gap_junction():
    # The mean of cos(t) (sin(t - lag) - sin(t)) is -sin(lag)/2.
    weak = pl.weak_coupling(pl.motif("half-centre", CLOCK, strength=0.01, electrical=True))
    lag, gain = pl.plot_interaction(weak).lines[1].get_xydata().T
    assert_allclose(gain, -0.005 * np.sin(TAU * lag), atol=1e-7)


def test_entrainment_against_frequency():
    # By averaging, a sine of 0.1 at the rate 1.025 locks the clock at a lag whose sine is 1/2. The
    # neglected terms are of the order of 0.1 radians.
    frequencies = np.array([0.77, 1.025]) / TAU
    result = pl.entrain(CLOCK, frequencies=frequencies, amplitude=0.1)
    ax = pl.plot_entrainment(result)
    assert set(lines(ax, "not locked")[:, 0]) == {frequencies[0]}
    assert lines(ax, "locked").tolist() == [[frequencies[1], approx(1 / 12, abs=0.1 / TAU)]]
    rotation = pl.plot_entrainment(result, "rotation_number").lines[0].get_ydata()
    assert rotation == approx([1 / 0.77, 1], abs=0.02)


def test_a_tongue_widens_with_the_amplitude():
    # By averaging, it locks 1:1 while the rates differ by less than half the amplitude.
    rates, amplitudes = np.array([0.93, 0.97, 1, 1.03, 1.07]), np.array([0.04, 0.1, 0.2])
    ax = pl.plot_tongues(pl.entrain(CLOCK, frequencies=rates / TAU, amplitude=amplitudes))
    assert ax.texts[0].get_text() == "1:1"
    locked = np.abs(rates - 1) < amplitudes[:, None] / 2
    assert (ax.collections[0].get_array() == 2).tolist() == locked.tolist()


def test_an_estimate_with_its_trials_and_band():
    # Each fourth cycle is shortened by a tenth of the phase at which its stimulus came.
    phases, lengths = np.linspace(0.05, 0.85, 17), np.full((17, 4), 100.0)
    lengths[:, 1] *= 1 - phases / 10
    spikes = np.append(0, np.cumsum(lengths))
    ax = pl.plot_estimate(pl.estimate_response(spikes, spikes[1::4] + 100 * phases))
    assert_allclose(lines(ax, "trials").T, [phases, phases / 10], atol=1e-9)
    for phase, response in (lines(ax, "fit").T, ax.collections[0].get_paths()[0].vertices.T):
        assert_allclose(response, phase / 10, atol=1e-6)
    assert_allclose(lines(ax, "causal limit"), [[0, 1], [1, 0]])


def test_bursts_as_bars():
    spikes = [0, 5, 10, 300, 600, 605, 610, 1200, 1205]
    ax = pl.plot_bursts(pl.find_bursts(spikes, burst_gap=50), spikes)

    def spans(label):
        return [sorted(set(bar.vertices[:, 0])) for bar in collection(ax, label).get_paths()]

    assert (spans("burst"), spans("cut short?")) == ([[600, 610]], [[0, 10], [1200, 1205]])
    assert ax.lines[0].get_xdata().tolist() == spikes


@pytest.mark.parametrize(("last", "scale"), [(4, "linear"), (100, "log")])
def test_each_interval_against_the_next(last, scale):
    ax = pl.plot_interval_map(pl.interval_map(np.cumsum([0, 1, 2, last])))
    assert (ax.lines[0].get_xydata().tolist(), ax.get_xscale()) == ([[1, 2], [2, last]], scale)


def test_lags_about_zero_are_not_torn_apart():
    ax = pl.plot_phase_lag(pl.phase_lag([0, 10, 20, 30], [1, 19.8, 21]))
    assert_allclose(ax.lines[0].get_xydata(), [[1, 0.1], [19.8, -0.02], [21, 0.1]])


def test_the_views_of_a_spectrum_that_is_no_multifractal():
    # The running sum of a ramp is a parabola, whose misfit to a line grows as the scale squared.
    spectrum = pl.multifractal(np.arange(1024.0), q=[-2, 0, 2])
    assert_allclose(
        pl.plot_multifractal(spectrum).lines[0].get_xydata(), [[-2, 2], [0, 2], [2, 2]], atol=0.01
    )
    ax = pl.plot_multifractal(spectrum, "dimension")
    assert_allclose(ax.lines[0].get_xydata(), [[2, 1], [2, 1]], atol=0.01)
    scale, size = lines(pl.plot_multifractal(spectrum, "fluctuation"), "q = 2").T
    assert_allclose(size, np.sqrt((scale**2 - 1) * (scale**2 - 4) / 720))


def test_a_sheet_has_x_across():
    start = {"v": lambda x, y: x + 10 * y}
    sheet = pl.Tissue(pl.Model("v' = -v"), nodes=(4, 3), spacing=1, diffusion=0, values=start)
    (image,) = pl.plot_sheet(pl.propagate(sheet, until=2, samples=3), time=1.2).images
    assert_allclose(image.get_array(), np.add.outer([0, 10, 20], range(4)) / np.e, atol=1e-6)
    assert (list(image.get_extent()), image.origin) == ([-0.5, 3.5, -0.5, 2.5], "lower")
