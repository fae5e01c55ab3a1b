"""Branches of true rhythms, against closed forms and SciPy."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import pulselock as pl
from neurons.circuits.free_cycles import find_cycles
from neurons.locking.predicted_timing import predicted_timing
from neurons.rhythm_branches import following
from neurons.rhythms.return_map import CircuitMap
from neurons.rhythms.search import searched
from neurons.rhythms.strategy import find_rhythms, strategy_for

CURRENT, CHARGE = 1.3, 0.4
LEAKY = pl.Model(
    "v' = i - v\nwhen v >= 1: v = 0", parameters={"i": CURRENT}, voltage="v", input="i"
)


def of_kind(result, kind):
    return [point for point in result.bifurcations if point.kind == kind]


def named(result, name):
    (branch,) = (x for x in result if x.name == name)
    return branch


def mutual(cell, **options):
    return {"A": cell, "B": cell}, [pl.Synapse(*ends, **options) for ends in ("AB", "BA")]


def alpha_pair(charge=CHARGE, alpha=5.0):
    """That of van Vreeswijk, Abbott and Ermentrout (1994). Each pulse has this `charge`."""
    formulas = {"*.strength": f"{charge}*alpha*exp(-1)", "*.rise": "1/alpha", "*.decay": "1/alpha"}
    parts = mutual(LEAKY, strength=1, pulse=pl.Pulse(rise=1, decay=1))
    return pl.Circuit(*parts, parameters={"alpha": alpha}, formulas=formulas)


def filtered_pulses(alpha, period, lag, slope=False):
    """What a train of alpha pulses, or its slope, adds to a leaky voltage in one period."""

    def integrand(t):
        ages = (t - lag * period) % period + period * np.arange(200)
        shape = 1 - alpha * ages if slope else ages
        return np.exp(t - period) * alpha**2 * np.sum(shape * np.exp(-alpha * ages))

    return quad(integrand, 0, period, points=[lag * period], epsabs=1e-13)[0]


def voltage_after(period, alpha, lag, current=CURRENT, charge=CHARGE):
    return current * (1 - np.exp(-period)) + charge * filtered_pulses(alpha, period, lag)


def anti_phase_pitchfork(bracket, **cell):
    """The rate and the period at which that voltage stops depending on the lag."""

    def period(alpha):
        return brentq(lambda x: voltage_after(x, alpha, 0.5, **cell) - 1, 0.2, 5, xtol=1e-14)

    alpha = brentq(lambda x: filtered_pulses(x, period(x), 0.5, slope=True), *bracket, xtol=1e-12)
    return alpha, period(alpha)


@pytest.fixture(scope="module")
def alpha_branches():
    return pl.branches(alpha_pair(), {"alpha": (2, 12)})


def test_the_pitchfork_of_van_vreeswijk_abbott_and_ermentrout(alpha_branches):
    (fork,) = alpha_branches.bifurcations
    assert (fork.kind, fork.name) == ("pitchfork", "anti-phase")
    expected = (*anti_phase_pitchfork((4, 8)), 0.5)
    assert_allclose((fork.at["alpha"], fork.period, fork.lag["B"]), expected, atol=1e-6, rtol=0)
    anti_phase = named(alpha_branches, "anti-phase")
    assert (anti_phase.stable == (anti_phase["alpha"] < fork.at["alpha"])).all()
    assert not named(alpha_branches, "synchrony").stable.any()
    assert alpha_branches.coexistence == ()


def test_one_of_the_two_branches_that_it_bears(alpha_branches):
    born = named(alpha_branches, "phase-locked")
    assert born.ends == ("pitchfork", "the interval ends")
    assert born.stable[1:].all()
    assert np.ptp(born.lag["B"]) > 0.45
    for alpha, period, lag in zip(born["alpha"], born.period, born.lag["B"], strict=True):
        assert_allclose([voltage_after(period, alpha, x) for x in (lag, 1 - lag)], 1, atol=1e-6)


def test_with_inhibition_the_new_branch_is_unstable():
    result = pl.branches(alpha_pair(-CHARGE), {"alpha": (1, 6)})
    alpha, _ = anti_phase_pitchfork((1, 6), charge=-CHARGE)
    assert [(x.kind, x.at["alpha"]) for x in of_kind(result, "pitchfork")] == [
        ("pitchfork", pytest.approx(alpha, abs=1e-6))
    ]
    assert named(result, "synchrony").stable.all()
    assert_allclose(result.coexistence, [(alpha, 6)], atol=1e-6)
    assert [x.stable.any() for x in result] == [True, True, False]


def test_a_pitchfork_in_two_parameters(alpha_branches):
    vary = {"alpha": (2, 12), "*.i": (1.2, 1.5)}
    curve = pl.bifurcation_curve(alpha_pair(), alpha_branches.bifurcations[0], vary)
    assert_allclose(sorted(curve["*.i"][[0, -1]]), [1.2, 1.5])
    expected = [anti_phase_pitchfork((3, 12), current=x)[0] for x in curve["*.i"][::3]]
    assert_allclose(curve["alpha"][::3], expected, atol=1e-5)


def test_a_pitchfork_needs_its_symmetry(alpha_branches):
    with pytest.raises(pl.ComputationError, match="symmetry"):
        pl.bifurcation_curve(
            alpha_pair(), alpha_branches.bifurcations[0], {"alpha": (2, 12), "A.i": (1.2, 1.5)}
        )


def phase_oscillators(size, coupling, **parameters):
    """Cells on unit circles. `coupling` has the sine S and the cosine C of a difference of phase."""
    lines, cells = [], range(1, size + 1)
    for i in cells:
        terms = (
            coupling.replace("S", f"(x{i}*y{j} - y{i}*x{j})").replace(
                "C", f"(x{i}*x{j} + y{i}*y{j})"
            )
            for j in cells
            if j != i
        )
        speed = f"({'w' if i == 1 and 'w' in parameters else 1} + k*({' + '.join(terms)}))"
        growth = f"(1 - x{i}^2 - y{i}^2)"
        lines += [f"x{i}' = x{i}*{growth} - y{i}*{speed}", f"y{i}' = y{i}*{growth} + x{i}*{speed}"]
        lines += [f"x{i}(0) = {np.cos(i)}", f"y{i}(0) = {np.sin(i)}"]
    model = pl.Model("\n".join(lines), parameters=parameters, voltage="x1", threshold=0)
    return pl.ModelCircuit(model, [f"x{i}" for i in cells])


@pytest.fixture(scope="module")
def adler():
    circuit = phase_oscillators(2, "S", w=1.0, k=0.05)
    return circuit, pl.branches(circuit, {"w": (0.7, 1.4)})


def test_the_folds_of_adlers_equation(adler):
    _, result = adler
    assert_allclose([x.at["w"] for x in of_kind(result, "fold")], [0.9, 1.1], atol=1e-7)
    (loop,) = result
    assert loop.ends == ("it closes on itself",) * 2
    assert result.coexistence == ()
    assert_allclose(loop.period, 4 * np.pi / (1 + loop["w"]), rtol=1e-7)
    assert_allclose(np.sin(2 * np.pi * loop.lag["x2"]), (loop["w"] - 1) / 0.1, atol=1e-6)
    assert any("without repeating" in text for text in result.warnings)


@pytest.mark.slow
def test_the_edges_of_its_tongue(adler):
    circuit, result = adler
    for fold, side in zip(result.bifurcations, (-1, 1), strict=True):
        curve = pl.bifurcation_curve(circuit, fold, {"w": (0.7, 1.4), "k": (0.04, 0.06)})
        assert_allclose(curve["w"], 1 + side * 2 * curve["k"], atol=1e-6)
        assert_allclose(sorted(curve["k"][[0, -1]]), [0.04, 0.06])


def test_a_narrow_region_between_two_samples():
    result = pl.branches(phase_oscillators(2, "S", w=2.0, k=0.005), {"w": (0.62, 1.47)})
    assert_allclose([x.at["w"] for x in result.bifurcations], [0.99, 1.01], atol=1e-6)


def test_a_double_multiplier_and_a_torus_among_three_like_cells():
    # The coupling is sin(x + a) + sin(3x)/10. Its slopes at 0 and at 120 degrees decide.
    circuit = phase_oscillators(3, "S*cos(a) + C*sin(a) + 0.3*S - 0.4*S^3", a=1.0, k=0.1)
    result = pl.branches(circuit, {"a": (0.5, 2.2)})
    (fork,), (torus,) = (named(result, name).bifurcations for name in ("synchrony", "splay"))
    assert (fork.kind, fork.at["a"]) == ("pitchfork", pytest.approx(np.arccos(-0.3), abs=1e-6))
    assert "multiple" in fork.detail
    assert (torus.kind, torus.at["a"]) == (
        "neimark-sacker",
        pytest.approx(np.arccos(0.6), abs=1e-6),
    )
    clusters = [x for x in result if x.name.startswith("clusters") and "pitchfork" in x.ends]
    assert len(clusters) == 2


def test_the_flip_of_a_sine_circle_map():
    equations = """
    x' = 1
    y' = 1.1
    when x >= 1: x = 0, y = y + k*sin(2*pi*y)
    when y >= 1: y = 0
    y(0) = 0.4
    """
    circuit = pl.ModelCircuit(pl.Model(equations, parameters={"k": 0.2}, voltage="x"), ["x", "y"])
    result = pl.branches(circuit, {"k": (0.12, 0.37)})
    flip = of_kind(result, "flip")[0]
    assert flip.at["k"] == pytest.approx(np.hypot(0.1, 1 / np.pi), abs=1e-7)
    doubled = named(result, "2:2")
    assert doubled.ends[0] == "flip"
    phase = 0.4
    for _ in range(1000):
        phase = (phase + 0.37 * np.sin(2 * np.pi * phase) + 1.1) % 1
    # A spike of y is followed by the next kick after the time in which it reaches that phase.
    waits = (-doubled.rhythms[-1].onsets["y"]) % 1
    assert np.abs(waits - phase / 1.1).min() < 1e-6


def kicked(kick=-0.2):
    cells = {"A": pl.Pacemaker(1.7), "B": LEAKY}
    return pl.Circuit(cells, [pl.Synapse("A", "B", strength=kick)])


def edges_of_one_to_one(kick):
    """The periods at which the kick comes just after the cell's spike, and just before its next."""
    after, before = CURRENT - kick, CURRENT - kick * CURRENT / (CURRENT - 1)
    return np.log(np.array([after, before]) / (CURRENT - 1))


@pytest.fixture(scope="module")
def kicked_branches():
    return pl.branches(kicked(), {"A.period": (1.607, 1.979)})


def test_the_borders_of_a_kicked_leaky_cell(kicked_branches):
    branch = kicked_branches[0]
    assert (branch.spikes, branch.ends) == ({"A": 1, "B": 1}, ("border", "border"))
    assert_allclose(branch["A.period"][[0, -1]], edges_of_one_to_one(-0.2), atol=1e-6)
    assert all("spike of B" in x.detail for x in branch.bifurcations)
    # A cell that is kicked about above its threshold is not silent.
    assert all(x.spikes["B"] for x in kicked_branches)
    assert_allclose(
        branch.multipliers[1:-1, 0], CURRENT / 0.3 / np.exp(branch.period[1:-1]), atol=1e-6
    )


@pytest.mark.slow
def test_a_border_in_two_parameters(kicked_branches):
    vary = {"A.period": (1.55, 2.1), "ab.strength": (-0.22, -0.18)}
    for side, border in enumerate(kicked_branches[0].bifurcations):
        curve = pl.bifurcation_curve(kicked(), border, vary)
        expected = [edges_of_one_to_one(x)[side] for x in curve["ab.strength"]]
        assert_allclose(curve["A.period"], expected, atol=1e-6)
        assert np.ptp(curve["ab.strength"]) == pytest.approx(0.04)


def test_a_delay_from_zero():
    result = pl.branches(pl.Circuit(*mutual(LEAKY, strength=-0.1)), {"*.delay": (0, 0.5)})
    branch = named(result, "synchrony")
    delays = branch["*.delay"]
    assert (delays[0], delays[-1]) == pytest.approx((0, 0.5), abs=1e-3)
    assert_allclose(branch.period, np.log((CURRENT + 0.1 * np.exp(delays)) / 0.3), rtol=1e-7)
    assert branch.stable.all()


def test_the_timing_of_an_event_maps_branch():
    cells = {"A": pl.Pacemaker(1.7), "B": LEAKY}
    circuit = pl.Circuit(cells, [pl.Synapse("A", "B", strength=-0.2, delay=0.1)])
    map = pl.event_map(circuit)
    (branch,) = pl.branches(map, {"ab.delay": (0.05, 0.1)}, samples=2, start=map.starts(1)[0])
    timing = predicted_timing(map, branch)
    # The spike comes this long after the kick.
    wait = -np.log((CURRENT * (1 - np.exp(-1.7)) - 1) / 0.2)
    assert_allclose(timing["period"], 1.7)
    assert_allclose(timing["lag_B"], (branch["ab.delay"] + wait) / 1.7, atol=1e-5)


def test_the_derivatives_by_parameters_against_differences():
    pulse = pl.Pulse(rise=0.1, decay=0.3)
    circuit = pl.Circuit(*mutual(LEAKY, strength=-0.3, pulse=pulse, delay=0.2))
    names = ["*.strength", "A.i", "ab.decay", "*.rise", "ba.delay"]
    values = {name: np.array([circuit.value_of(name)]) for name in names}

    def work(search):
        (findings,) = find_rhythms(search, (1,), strategy_for(1000))
        return findings.orbits[0]

    plan = strategy_for(1000).plan()
    orbit = searched(find_cycles(circuit, 1e-12), values, plan, work, seed=0, tolerance=1e-12)
    map = CircuitMap(orbit.full, orbit.section)
    point = orbit.point + 1e-3 * orbit.full.is_flowing * np.arange(len(orbit.point))
    columns = map.linearise_with_parameters(point, names)[1][:, -len(names) :]
    for name, column in zip(names, columns.T, strict=True):
        ahead, behind = (
            map.with_values({name: values[name][0] + x}).step(point) for x in (1e-5, -1e-5)
        )
        assert np.abs(column).max() > 1e-3
        assert_allclose(column, (ahead - behind) / 2e-5, atol=1e-5)


def test_a_branch_that_is_given_up_says_so_and_has_no_bifurcation(monkeypatch):
    linearise = following.RhythmCurve.linearise

    def failing(curve, point, stale=0.0):
        residual, jacobian = linearise(curve, point, stale)
        return residual, jacobian * (np.nan if 0.5 < point[-1] < 0.53 else 1)

    monkeypatch.setattr(following.RhythmCurve, "linearise", failing)
    monkeypatch.setattr(following, "MAX_STEP", 0.02)
    result = pl.branches(alpha_pair(), {"alpha": (2, 4)}, samples=2)
    assert not result.bifurcations
    assert result[0].ends[1] == "given up: Newton's method fails"
    assert "still stable at alpha = 3" in result.warnings[0]


@pytest.fixture(scope="module")
def half_centre():
    return pl.branches(pl.read_circuit("depressing-half-centre"), {"*.strength": (0.33, 0.565)})


def stable_span(branch):
    values = branch["*.strength"][branch.stable]
    return values.min(), values.max()


def test_the_overlapping_branches_of_olenik_and_houghton(half_centre):
    assert [x.spikes for x in half_centre] == [{"A": n, "B": n} for n in range(1, 6)]
    spans = [stable_span(x) for x in half_centre]
    for (low, high), published in zip(spans, (0.35, 0.4, 0.5, 0.52, 0.56), strict=True):
        assert low < published < high
    overlaps = [(later[0], earlier[1]) for earlier, later in itertools.pairwise(spans)]
    assert_allclose(half_centre.coexistence, overlaps, atol=1e-5)


def spikes_in_a_burst(strength, state):
    """Of the half-centre after 40 seconds in SciPy, and its last state."""

    def rates(_, y):
        v, w, d, s = y.reshape(4, 2)
        calcium = 0.15 * (1 + np.tanh((v - 1) / 14.5)) * (v - 100)
        dv = 3.8 - 0.15 * (v + 50) - 0.6 * w * (v + 70) - calcium - strength * s[::-1] * (v + 80)
        dw = ((1 + np.tanh((v - 4) / 15)) / 2 - w) / 100
        return np.concatenate([dv, dw, np.where(is_active, -d / 100, (1 - d) / 1000), -s / 100])

    time, is_active, order = 0.0, state[:2] > 0, []
    while time < 40_000:
        events = [lambda _, y: y[0], lambda _, y: y[1]]
        for event, active in zip(events, is_active, strict=True):
            event.terminal, event.direction = True, -1 if active else 1
        run = solve_ivp(rates, (time, 1e5), state, "LSODA", events=events, rtol=1e-9, atol=1e-10)
        time, state, cell = run.t[-1], run.y[:, -1], int(len(run.t_events[1]) > 0)
        is_active[cell] = not is_active[cell]
        if is_active[cell]:
            state[6 + cell] = state[4 + cell]
            order.append(cell)
    state[:2] += np.where(is_active, 1e-9, -1e-9)
    return [len(list(burst)) for _, burst in itertools.groupby(order)][-2], state


@pytest.mark.slow
@pytest.mark.parametrize(("side", "beyond"), [(0, 1), (-1, 3)])
def test_where_two_to_two_ends_against_scipy(half_centre, side, beyond):
    end, outwards = half_centre[1]["*.strength"][side], 1e-4 * (beyond - 2)
    _, state = spikes_in_a_burst(0.42, np.array([-5, 30, 0.1, 0.1, 0.8, 0.8, 0, 0.8]))
    for inside in (100, 10, 1):
        spikes, state = spikes_in_a_burst(end - inside * outwards, state)
        assert spikes == 2
    assert spikes_in_a_burst(end + outwards, state)[0] == beyond


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"alpha": (2, 2)}, {}, "two different numbers"),
        ({"A.v": (0, 1)}, {}, "initial value"),
        ({"alpha": (2, 3), "*.i": (1.2, 2)}, {}, "1 parameter"),
        ({"*.decay": (-1, 1)}, {}, "decay"),
        ({"alpha": (2, 3)}, {"period": 2}, "no option 'period'"),
        ({"alpha": (2, 3)}, {"effort": 0}, "effort"),
    ],
)
def test_bad_input(vary, options, message):
    with pytest.raises(pl.InputError, match=message):
        pl.branches(alpha_pair(), vary, **options)
