"""Requests that would never end, ranges that fall, and tables that are cut."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pulselock as pl

LEAKY = pl.Model("v' = i - v; i = 2\nwhen v >= 1: v = 0")


@pytest.mark.parametrize(
    "call",
    [
        lambda: pl.simulate(LEAKY, until=1e300),
        lambda: pl.simulate(LEAKY, until=1e12),
        lambda: pl.simulate(pl.read_circuit("qif-pair"), until=1e300),
        lambda: pl.entrain(LEAKY.with_values(i=0), frequencies=[1e-12], amplitude=2),
        lambda: pl.firing_pattern(LEAKY, until=1e300),
        lambda: pl.regime_map(LEAKY, {"i": [2, 3]}, until=1e300),
    ],
)
def test_a_run_that_is_out_of_reach_is_refused(call):
    with pytest.raises(pl.InputError, match="shorten the run"):
        call()


def test_a_pulse_that_never_ends_is_refused():
    for call in (
        lambda: pl.CellResponse(LEAKY, pl.Pulse(decay=1e300)),
        lambda: pl.CellResponse(LEAKY, pl.Pulse(duration=1))(0.5, -2, [1, 1e300]),
        lambda: pl.FunctionalResponse(LEAKY, pl.Pulse(duration=1e300)),
        lambda: pl.vulnerable_windows(LEAKY, pl.Pulse(duration=1e300), strength=1),
    ):
        with pytest.raises(pl.InputError, match="Check its unit"):
            call()


def test_a_long_run_is_whole():
    spikes = pl.simulate(LEAKY, until=1e5).spikes
    assert_allclose(spikes, np.log(2) * np.arange(1, 1e5 / np.log(2)), rtol=1e-8)


def delayed_pair(delay, *others):
    synapses = [pl.Synapse(*ends, strength=-0.1, delay=delay) for ends in ("AB", "BA")]
    return pl.Circuit({"A": LEAKY, "B": LEAKY}, [*others, *synapses])


@pytest.mark.parametrize("analysis", [pl.lock, pl.weak_coupling, pl.event_map])
@pytest.mark.parametrize("others", [[], [pl.Synapse("A", "B", strength=0.1, electrical=True)]])
def test_the_limit_of_a_delay_holds_with_a_map_or_without(analysis, others):
    with pytest.raises(pl.InputError, match="over 100 periods"):
        analysis(delayed_pair(1e5, *others))


def test_the_longest_delays_are_answered_with_what_was_left_out():
    delay = 60.3
    result = pl.lock(delayed_pair(delay))
    assert "of the 200 starts were run" in result.warnings[0]
    assert "Nothing was checked" in result.warnings[-1]
    assert len(result)
    for state in result:
        # From 2 - v = 2*exp(-t) before the kick, and 2 - v = 1 at the next spike.
        arrival = (delay - state.onsets["B"][0]) % state.period
        assert np.exp(state.period) == pytest.approx(2 + 0.1 * np.exp(arrival))


def test_a_misspelt_option_that_is_passed_on():
    with pytest.raises(pl.InputError, match="Did you mean 'transient'"):
        pl.regime_map(LEAKY, {"i": [2, 3]}, until=10, transiant=1)
    with pytest.raises(pl.InputError, match="Did you mean 'factor'"):
        pl.rescaling_experiment(LEAKY, [["v"]] * 3, until=10, facter=2)


def test_a_falling_range_keeps_its_order():
    currents = np.array([4.0, 3, 2])
    rates = pl.frequency_map(LEAKY, {"i": currents})
    assert_allclose(rates.frequency, 1 / np.log(currents / (currents - 1)), rtol=1e-7)
    pl.plot_frequency_map(rates, ax=Figure().add_subplot())
    regimes = pl.regime_map(LEAKY, {"i": [2, 1.5, 0.5]}, until=100, halvings=6)
    assert regimes.name.tolist() == ["tonic", "tonic", "rest"]
    assert regimes.borders["rest", "tonic"].item() == pytest.approx(1, abs=0.02)
    assert pl.rate_curve(LEAKY, currents).b == pl.rate_curve(LEAKY, currents[::-1]).b
    with pytest.raises(pl.InputError, match="increase or decrease"):
        pl.frequency_map(LEAKY, {"i": [3, 2, 4]})


def test_falling_starts_and_moments():
    cubic = pl.FormulaMap({"x": "x + 0.3*x*(1 - x^2)"}, within={"x": (-1.5, 1.5)})
    fates = pl.basins(cubic, {"x": [1.2, 0.4, -0.5]})
    ends = [fates[label].attractor.points.item() for label in fates.labels]
    assert_allclose([*ends, fates.boundary().item()], [1, 1, -1, 0], atol=1e-5)
    series, q = np.random.default_rng(0).random(2000), np.arange(-2, 3)
    rising = pl.multifractal(series, q=q, scales=[16, 32, 64])
    falling = pl.multifractal(series, q=q[::-1], scales=[64, 32, 16])
    for name in ("hurst", "holder", "dimension"):
        assert_allclose(getattr(falling, name)[::-1], getattr(rising, name))


def test_columns_that_are_cut_are_named():
    cell = pl.ResponseFormula("-strength*sin(2*pi*phase)", period=1)
    states = pl.lock(pl.motif("all-to-all", cell, size=8, strength=0.01), starts=2)
    for shown in (repr(states), states._repr_html_()):
        assert "(2 columns not shown: lag of G, lag of H)" in shown
    many = pl.sweep(lambda _: {f"x{n}": n for n in range(20)}, LEAKY, {"i": [2]})
    assert "columns not shown: x" in repr(many)
