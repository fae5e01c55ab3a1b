"""The full models of Manica (2008) and Wang (2016).

Long numbers are reference values (see references.py) for simulations of those models; Wang's by
adaptive Dormand-Prince at tolerances of 1e-7 to 1e-10.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import InputError
from neurons import (
    BlowUpError,
    Model,
    builtin,
    firing_pattern,
    freeze,
    limit_cycle,
    power_spectrum,
    regime_map,
    rescale,
    rescaling_experiment,
    simulate,
)

slow = pytest.mark.slow
PARTNERS = {"v_1": "v_2", "h_1": "h_2"}
LEAKY = Model("v' = a + b - v; when v >= 1: v = 0", parameters={"a": 0, "b": 0})


def cell(seconds=100, **values):
    return firing_pattern(
        builtin("butera", **values), until=1000 * seconds, transient=600 * seconds
    )


def pair(g_ton, seconds=100, **values):
    model = builtin("butera-pair", g_ton=g_ton, **values)
    return firing_pattern(model, until=1000 * seconds, transient=600 * seconds, partners=PARTNERS)


def both_starts(g_ton, delta, seconds=200):
    return [pair(g_ton, seconds, delta=delta, h_1=a, h_2=b) for a, b in ((0.15, 0.2), (0.2, 0.15))]


def mixed(preset, until=60_000, **values):
    model = builtin(f"wang-mixed{preset}", **values)
    return firing_pattern(model, until=until, marker={"ca": 0.2})


def counts(pattern):
    return [burst.spikes for burst in pattern.cycle]


def test_one_cell():
    assert cell(g_syn=0.48 * 28).period == pytest.approx(17.511, abs=0.02)
    alone = cell(g_syn=0, g_ton=0.3)
    assert (alone.bursts[-1].spikes, alone.period) == (13, pytest.approx(4882.9, abs=3))
    assert [cell(g_syn=0, g_ton=g_ton).kind for g_ton in (0.2, 0.435, 0.445)] == [
        "rest",
        "bursting",
        "tonic",
    ]


def test_one_cell_doubles_and_then_bursts():
    spikes = [limit_cycle(builtin("butera-scaled", g_syn=g_syn)).spikes for g_syn in (0.104, 0.105)]
    assert spikes == [1, 2]
    uneven, paused = (cell(300, g_syn=28 * g_syn).silence for g_syn in (0.108, 0.109))
    # The map puts the silent phase at 319 ms.
    assert uneven < 319 < paused
    assert [cell(300, g_syn=28 * g_syn).kind for g_syn in (0.478, 0.479)] == ["bursting", "tonic"]


def test_the_regimes_of_the_pair():
    patterns = [pair(0.56), pair(0.83, 200), pair(0.87, 200), pair(0.91, 500)]
    assert [pattern.name for pattern in patterns] == [
        "symmetric bursting",
        "asymmetric bursting",
        "asymmetric tonic",
        "symmetric tonic",
    ]
    assert (patterns[0].bursts[-1].spikes, patterns[0].period) == (33, pytest.approx(3479, abs=10))
    assert [pattern.period for pattern in patterns[2:]] == pytest.approx([38.59, 27.40], abs=0.05)


def test_the_pair_at_other_couplings():
    places = [(0.77, 0.28), (0.77, 8.4), (0.42, 8.4), (0.20, 8.4)]
    assert [pair(a, g_syn=b).kind for a, b in places] == ["tonic", "tonic", "bursting", "rest"]
    assert pair(0.8, g_syn=8, v_2=-60, h_2=0.2).kind == "bursting"
    assert pair(0.8, g_syn=8).period == pytest.approx(12.35, abs=0.02)
    assert [pair(g_ton, delta=0.1).kind for g_ton in (0.23, 0.24)] == ["rest", "bursting"]


@slow
@pytest.mark.parametrize(
    ("g_syn", "delta", "bracket"),
    [
        (3, 0, (0.856, 0.857)),
        (6, 0, (0.716, 0.720)),
        (6, 0.04, (0.728, 0.730)),
        (9, 0, (0.56, 0.58)),
        (9, 0.04, (0.56, 0.58)),
    ],
)
def test_where_the_pair_stops_bursting(g_syn, delta, bracket):
    assert [pair(g_ton, 1000, g_syn=g_syn, delta=delta).kind for g_ton in bracket] == [
        "bursting",
        "tonic",
    ]


@slow
def test_bursts_with_short_pauses():
    assert [pattern.silence for pattern in both_starts(0.84, 0.01)] == pytest.approx(
        [201, 148], rel=0.15
    )
    paused, spiking = both_starts(0.859, 0.01)
    assert (paused.silence, spiking.kind) == (pytest.approx(83, rel=0.15), "tonic")
    assert [pattern.silence for pattern in both_starts(0.87, 0.06)] == pytest.approx(
        [85, 85], rel=0.15
    )
    for start in both_starts(0.88, 0.02, 900):
        assert start.asymmetry["h_1"] == pytest.approx(0.1494 - 0.1773, abs=1e-3)


def driven(until=15_000, **values):
    return firing_pattern(builtin("wang-driven", **values), until=until, marker={"v_2": 0})


def spikes_in_a_cycle(pattern):
    return (
        np.sum(pattern.spikes > pattern.spikes[-1] - 0.99999 * pattern.period)
        if len(pattern.spikes)
        else 0
    )


def test_the_driven_cell():
    periods = [
        driven(60_000 if rate < 1e-3 else 15_000, phi_2=rate).period for rate in (1e-3, 1e-4, 1e-2)
    ]
    assert periods == pytest.approx([1480.105, 11669.86, 332.237], rel=1e-4)
    assert [spikes_in_a_cycle(driven(g_syn=g_syn)) for g_syn in (1, 4.1, 5.1)] == [1, 10, 5]
    peaks = driven().peaks
    first = int(np.argmax(peaks[:-10]))
    assert_allclose(peaks[first : first + 4], [48.1, 44.2, 40.3, 35.6], atol=0.2)
    assert_allclose(peaks[first + 4 : first + 10], 26.55, atol=0.55)


@pytest.mark.parametrize(
    ("g_syn", "expected"), [(1, [1, 0, 1]), (4.1, [86, 13, 3]), (5.1, [36, 14, 2])]
)
def test_its_regroupings(g_syn, expected):
    groups = [["v_1"], ["w_1", "v_2"], ["w_2"]]
    patterns = rescaling_experiment(
        builtin("wang-driven", g_syn=g_syn), groups, until=8000, marker={"v_2": 0}
    )
    for pattern, spikes in zip(list(patterns.values())[1:], expected, strict=True):
        assert abs(spikes_in_a_cycle(pattern) - spikes) <= (spikes > 10)


def test_the_presets_of_the_mixed_burster():
    somatic, dendritic, original = mixed("-somatic"), mixed("-dendritic"), mixed("")
    assert (somatic.kind, somatic.bursts[-1].spikes, somatic.period) == (
        "bursting",
        3,
        pytest.approx(917.6, rel=1e-3),
    )
    assert (dendritic.kind, counts(dendritic), dendritic.period) == (
        "single-burst",
        [25],
        pytest.approx(1824.16, rel=1e-3),
    )
    assert (original.kind, original.period) == ("mixed", pytest.approx(8924.85, rel=5e-4))
    assert counts(original) == pytest.approx([2, 2, 42], abs=1)
    assert mixed("", ip3=0.953).kind == "single-burst"


def test_constant_time_constants():
    pattern = mixed("-constant-tau")
    assert (pattern.kind, pattern.period) == ("mixed", pytest.approx(8782.61, rel=5e-4))
    assert counts(pattern) == pytest.approx([11, 11, 11, 11, 10, 10, 10, 83], abs=1)
    assert counts(mixed("-constant-tau", tau_h=10_000)) in ([200], [201])
    assert mixed("-constant-tau", tau_h=90).kind != "mixed"
    assert len(mixed("-constant-tau", k_ca=1.25e-4).cycle) == 7
    assert len(mixed("-constant-tau", 400_000, rate_l=1e-4).cycle) == pytest.approx(65, abs=1)
    run = simulate(builtin("wang-mixed-constant-tau"), until=60_000, samples=120_001)
    assert run["ca"][40_000:].min() == pytest.approx(0.017110, abs=1e-5)
    peaks = 1000 * power_spectrum(run, transient=10_000).peaks
    for expected in (1.1, 45):
        assert np.abs(peaks / expected - 1).min() < 0.15


def test_the_robust_preset():
    for ip3, period, spikes in ((0.95, 10157.48, [6] * 10 + [96]), (1.5, 4056.91, [7, 7, 129])):
        pattern = mixed("-robust", ip3=ip3)
        assert (pattern.period, counts(pattern)) == (
            pytest.approx(period, rel=5e-4),
            pytest.approx(spikes, abs=1),
        )
    for factor, lone in ((10, True), (0.1, False)):
        model = rescale(builtin("wang-mixed-robust", ip3=1), h=factor)
        pattern = firing_pattern(model, until=80_000, marker={"ca": 0.2})
        assert (pattern.kind, len(pattern.cycle) > 1) == ("single-burst", lone)
    assert mixed("-robust", ip3=1.59).cycle == ()


def test_its_range_of_mixed_bursting():
    model = builtin("wang-mixed-robust", ip3=1.57)
    regimes = regime_map(
        model, {"g_nap": np.linspace(1.5, 2.7, 7)}, until=40_000, halvings=6, marker={"ca": 0.2}
    )
    edges = sorted(
        x for pair, points in regimes.borders.items() if "mixed" in pair for (x,) in points
    )
    assert edges == pytest.approx([1.778, 2.438], abs=0.01)


@slow
@pytest.mark.parametrize(
    ("changes", "expected"), [({}, 3.89), ({"slope_n": -5, "floor_n": 0.1}, 8.81)]
)
def test_where_the_soma_turns_tonic(changes, expected):
    soma = freeze(builtin("wang-mixed", **changes), g_can_total=0)
    spikes = [
        limit_cycle(soma.with_values(g_nap=expected * factor)).spikes for factor in (0.98, 1.02)
    ]
    assert spikes[0] > spikes[1] == 1


def sighing(until=160_000, **values):
    return firing_pattern(
        builtin("wang-sigh", **values), until=until, transient=70_000, marker={"ca": 1e-4}
    )


def test_the_sighing_cell():
    pattern = sighing()
    assert (pattern.kind, pattern.period, len(pattern.cycle)) == (
        "sigh-like",
        pytest.approx(21745, rel=5e-3),
        12,
    )
    assert counts(pattern) == pytest.approx([23] * 11 + [228], abs=3)


@slow
def test_its_ranges_and_spectrum():
    run = simulate(builtin("wang-sigh"), until=160_000, samples=320_001, tolerance=1e-8)
    late = run.time > 70_000
    seen = run["na"][late].min(), run["na"][late].max(), run["ca"][late].min()
    assert seen == pytest.approx((16.40, 20.78, 7.98e-6), rel=5e-3)
    peaks = 1000 * power_spectrum(run, transient=70_000).peaks
    for expected in (0.84, 2.7, 51):
        assert np.abs(peaks / expected - 1).min() < 0.15


@slow
def test_its_regroupings_and_blocks():
    assert len(sighing(rate_l=1).cycle) == 10
    assert np.diff(sighing(rate_l=1, beta_ca=100, alpha_na=5e-3).spikes).max() < 200
    slower = sighing(250_000, rate_l=1, beta_ca=0.1, alpha_na=5e-6)
    assert (slower.kind, slower.period) == ("single-burst", pytest.approx(33_500, rel=0.01))
    for block in ("g_can", "g_ca"):
        pattern = sighing(100_000, **{block: 0})
        assert (pattern.bursts[-1].spikes, len(pattern.cycle)) == (16, 0)
    assert sighing(100_000, g_syn=0).kind == "tonic"
    assert (
        firing_pattern(builtin("wang-sigh", r_pump=0), until=40_000, transient=30_000).kind
        == "plateau"
    )


@slow
def test_its_fast_and_slow_states_alone():
    def layer(ca_total, **start):
        return freeze(builtin("wang-sigh", **start), ca_total=ca_total, l=0.94)

    def pattern(model):
        return firing_pattern(model, until=60_000, transient=40_000)

    high = {"ca": 5e-4, "na": 25, "v": -30}
    assert pattern(layer(6e-4)).bursts[-1].spikes == 24
    assert pattern(layer(6e-4, **high)).period == pytest.approx(17.8, rel=5e-3)
    state, kinds = {}, []
    for total in (6.7e-4, 6.75e-4, 6.8e-4, 6.9e-4):
        state = simulate(layer(total, **state), until=30_000, samples=2).final
        kinds.append(pattern(layer(total, **state)).kind)
    assert kinds[-2:] == ["bursting", "tonic"]
    low = limit_cycle(layer(7e-4))
    state = low.state
    for total in np.linspace(6.9e-4, 6e-4, 19):
        state = simulate(layer(total, **state), until=3000, samples=2).final
    assert pattern(layer(6e-4, **state)).period == pytest.approx(47.19, rel=5e-3)
    for cycle, means in ((low, (2.462e-5, 17.90)), (limit_cycle(layer(7.4e-4)), (5.692e-4, 25.44))):
        path = cycle.at(np.arange(200) / 200)
        assert (path["ca"].mean(), path["na"].mean()) == pytest.approx(means, rel=5e-3)


def test_a_border_that_is_known_exactly():
    regimes = regime_map(
        LEAKY, {"a": np.linspace(0, 1, 4), "b": np.linspace(0.1, 0.9, 3)}, until=90, halvings=10
    )
    assert (regimes.name == "tonic").tolist() == (
        np.add.outer(regimes.values["a"], regimes.values["b"]) > 1
    ).tolist()
    assert_allclose(regimes.borders["rest", "tonic"].sum(axis=1), 1, atol=1e-3)


def test_a_run_that_fails_is_marked_or_raised():
    model = Model("v' = a + v^2; a = -1; v(0) = -1")
    assert regime_map(model, {"a": [-1, 1]}, until=20, halvings=0).name.tolist() == [
        "rest",
        "failed",
    ]
    with pytest.raises(BlowUpError):
        firing_pattern(model.with_values(a=1), until=20)
    with pytest.raises(InputError, match="transient must end before"):
        firing_pattern(model, until=1, transient=2)
