"""No answer depends on units, origins, initial values, names or the order of equations and cells."""

import functools

import numpy as np
import pytest
from changed_units import Units
from hypothesis import example, given, settings, strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import pulselock as pl

_FACTORS = st.sampled_from([1.0, 1e-12, 3e-8, 1e-3, 40.0, 1e4, 1e9])
_SHIFTS = st.sampled_from([0.0, -273.15, 1e3, -1e5])


@st.composite
def units(draw):
    """An origin is a multiple of its unit, or floating point could not hold the state at all."""
    values = {"speed": draw(st.sampled_from([1.0, 1e-6, 1e-3, 1e3, 1e6]))}
    for name in ("v", "w", "ca"):
        unit = values[f"unit_{name}"] = draw(_FACTORS)
        values[f"zero_{name}"] = unit * draw(_SHIFTS)
    return Units(**values, reordered=draw(st.booleans()))


def mutual(cell, **synapse):
    return pl.Circuit(
        {"A": cell, "B": cell}, [pl.Synapse("A", "B", **synapse), pl.Synapse("B", "A", **synapse)]
    )


def rests(units):
    points = pl.equilibria(units.conductance_cell().with_values(i_app=30))
    return [[units.plain(x.state)["v"], x.eigenvalues[0].real / units.speed] for x in points]


def cycles(units):
    both = map(pl.limit_cycle, (units.conductance_cell(), units.reset_cell()))
    return [[cycle.period * units.speed, abs(cycle.multipliers[1])] for cycle in both]


def responses(units):
    cell, phases = units.conductance_cell(), [0.3, 0.6, 0.8]
    finite = pl.CellResponse(cell, pl.Pulse(duration=2 / units.speed))(phases, 20)
    infinitesimal = pl.adjoint(cell, phases)["V"] * units.unit_v * units.speed
    return [finite.first_order, finite.second_order, infinitesimal]


def trajectory(units):
    run = pl.simulate(units.conductance_cell(), until=300 / units.speed)
    end = units.plain({name: run[name][-1] for name in ("V", "W", "CA")})
    return [end["v"], end["w"], end["ca"]]


def frequencies(units):
    rates = pl.frequency_map(units.conductance_cell(), {"i_app": [30, 80, 100]})
    return rates.frequency / units.speed


def bifurcations(units):
    diagram = pl.branches(units.conductance_cell(), {"i_app": (0, 200)}, cycles=False)
    return [point.at["i_app"] for point in diagram.bifurcations]


def fixed_points_on_a_section(units):
    within = {
        "W": (units.zero_w, units.zero_w + 0.3 * units.unit_w),
        "CA": (units.zero_ca, units.zero_ca + units.unit_ca),
    }
    section = pl.PoincareMap(units.conductance_cell(), {"V": units.zero_v}, within=within)
    return [abs(fixed.multipliers[0]) for fixed in pl.fixed_points(section, starts=16)]


def _states(locking, units):
    return [[x.period * units.speed, x.full.period * units.speed, x.full.stable] for x in locking]


def kicked_pair(units):
    circuit = mutual(units.reset_cell(), strength=-0.2 * units.unit_v, pulse=pl.Pulse())
    return _states(pl.lock(circuit, starts=10), units)


def pulsed_pair(units):
    pulse = pl.Pulse(duration=5 / units.speed)
    circuit = mutual(units.conductance_cell(), strength=-20, pulse=pulse)
    return _states(pl.lock(circuit, starts=10), units)


@functools.cache
def in_plain_units(analysis):
    return np.array(analysis(Units()))


@pytest.mark.parametrize(
    "analysis",
    [rests, cycles, responses, trajectory, frequencies, bifurcations, kicked_pair, pulsed_pair],
)
@settings(max_examples=6)
@given(units=units())
@example(units=Units(unit_w=1e-12))
@example(units=Units(unit_v=1e-12, unit_w=1e-12, unit_ca=1e-12))
@example(units=Units(zero_v=1e5, zero_w=1e5, zero_ca=1e5))
def test_units_origins_and_order_change_nothing(analysis, units):
    assert np.array(analysis(units)) == approx(in_plain_units(analysis), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("units", [Units(), Units(unit_w=1e-12, zero_v=1e3)])
def test_a_point_where_the_flow_touches_a_section_is_no_cycle(units):
    assert fixed_points_on_a_section(units) == approx([in_plain_units(cycles)[0, 1]], rel=1e-6)


def test_the_plain_cell_against_scipy():
    def rates(_, state):
        v, w, ca = state
        i_ca = 2 * (1 + np.tanh((v + 1.2) / 18)) * (v - 120)
        return [
            (80 - 2 * (v + 60) - (8 * w + 0.5 * ca / (ca + 1)) * (v + 84) - i_ca) / 20,
            0.067 * np.cosh((v - 12) / 34.8) * ((1 + np.tanh((v - 12) / 17.4)) / 2 - w),
            -0.0005 * i_ca - ca / 15,
        ]

    run = solve_ivp(rates, (0, 300), [-40, 0, 0], "DOP853", rtol=1e-12, atol=1e-12)
    assert in_plain_units(trajectory) == approx(run.y[:, -1], rel=1e-7)


@pytest.mark.parametrize("start", [1e-9, 1e3, 1e7])
def test_a_slow_state_forgets_its_initial_value(start):
    model = pl.Model(
        "v' = 2 + z/(1 + z) - v; z' = (1 - z)/50; when v >= 1: v = 0", initial={"z": start}
    )
    cycle = pl.limit_cycle(model)
    assert (cycle.period, cycle.state["z"]) == approx((np.log(2.5 / 1.5), 1), rel=1e-9)
    rate = pl.frequency_map(model, {"v": [0, 0.5]}).frequency
    assert rate == approx(1 / np.log(2.5 / 1.5), rel=1e-5)


def test_a_cell_that_stores_a_time_can_rest():
    model = pl.Model("v' = -v*(t > last + 1); last' = 0; when v >= 1: v = 0, last = t")
    with pytest.raises(pl.NoRhythmError, match="came to rest"):
        pl.limit_cycle(model)


def test_the_names_and_the_order_of_cells_change_nothing():
    def lags(names, order):
        cells = {n: pl.builtin("morris-lecar", i_app=50 + 0.01 * i) for i, n in enumerate(names)}
        pulse = pl.Pulse(decay=3, reversal=-80)
        links = [pl.Synapse(names[i], names[i - 1], strength=0.3, pulse=pulse) for i in order]
        locking = pl.lock(pl.Circuit({names[i]: cells[names[i]] for i in order}, links), starts=30)
        return sorted(x.full.period for x in locking if x.full and x.full.stable)

    assert lags(["x", "b", "a"], [2, 0, 1]) == approx(lags(["A", "B", "C"], [0, 1, 2]), rel=1e-8)
    assert lags(["A", "B", "C"], [0, 1, 2])


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("v' = -v; w' = 30 - w", [(0, 30)]),
        ("x' = x*(1 - y); y' = y*(x - 2)", [(0, 0), (2, 1)]),
        ("v' = v - v^3/3 - w; w' = v + 0.5", [(-0.5, -0.5 + 0.125 / 3)]),
        ("x' = x^3 - 3*x^2 + 3*x - 1", [(1,)]),
        ("x' = (x - 1)*(x - 1.000001)*(x - 1e9)*(x - 1e-9)", [(1e-9,), (1,), (1.000001,), (1e9,)]),
        ("x' = heav(x - 0.5) - x", [(0,), (1,)]),
        ("x' = -sqrt(x)", [(0,)]),
        ("x' = -sin(x)", [(-np.pi,), (0,)]),
        ("x' = 1/(x - 0.3)", []),
        ("x' = 0.5 - heav(x)", []),
        ("x' = exp(-x)", []),
        (
            "x' = 10*(y - x); y' = x*(28 - z) - y; z' = x*y - 8/3*z",
            [(-(72**0.5), -(72**0.5), 27), (0, 0, 0), (72**0.5, 72**0.5, 27)],
        ),
    ],
)
def test_equilibria_in_closed_form(equations, expected):
    states = [tuple(point.state.values()) for point in pl.equilibria(pl.Model(equations))]
    assert states == [approx(state, rel=1e-12, abs=1e-20) for state in expected]


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1000, 1e-3), (0, 1e-9), (-3e9, 1e9)])
def test_all_nine_equilibria_of_two_switches(origin, unit):
    model = pl.Model(
        "a = (x - origin)/unit; x' = unit*(a - a^3 + 0.05*y); y' = y - y^3 + 0.05*a",
        parameters={"origin": origin, "unit": unit},
    )
    # The first equation gives y, and the second is then a polynomial of the ninth degree.
    a = np.polynomial.Polynomial([0, 1])
    y = 20 * (a**3 - a)
    expected = np.sort((y - y**3 + 0.05 * a).roots().real)
    assert [(x.state["x"] - origin) / unit for x in pl.equilibria(model)] == approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize(
    ("equations", "expected"),
    [("x' = y^3 - x^3; y' = -y^3", (0, 0)), ("x' = (x - 1)^2 + y^3; y' = -y^3 - y", (1, 0))],
)
def test_a_multiple_equilibrium_of_two_equations_is_listed_once(equations, expected):
    (point,) = pl.equilibria(pl.Model(equations))
    # The cube root of the rounding error.
    assert tuple(point.state.values()) == approx(expected, abs=1e-5)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1, 500)])
def test_the_equilibria_of_two_cells_joined_by_a_gap_junction(unit, origin):
    cell = """u# = (v# - origin)/unit
    v#' = unit*(30 - 2*(u# + 60) - 8*w#*(u# + 84) - 2*(1 + tanh((u# + 1.2)/18))*(u# - 120) + u@ - u#)
    w#' = cosh((u# - 12)/34.8)*((1 + tanh((u# - 12)/17.4))/2 - w#)
    """
    text = "".join(cell.replace("#", one).replace("@", other) for one, other in ("12", "21"))
    model = pl.Model(text, parameters={"unit": unit, "origin": origin})

    def partner(u):
        potassium = 4 * (1 + np.tanh((u - 12) / 17.4)) * (u + 84)
        return u - 30 + 2 * (u + 60) + potassium + 2 * (1 + np.tanh((u + 1.2) / 18)) * (u - 120)

    nodes = np.linspace(-90, 60, 20_000)
    changes = np.flatnonzero(np.diff(np.sign(partner(partner(nodes)) - nodes)))
    expected = [brentq(lambda u: partner(partner(u)) - u, *nodes[i : i + 2]) for i in changes]
    voltages = [(point.state["v1"] - origin) / unit for point in pl.equilibria(model)]
    assert len(expected) == 5
    assert voltages == approx(expected, abs=1e-8)


@pytest.mark.parametrize("start", [-70, 0, 1e4])
def test_adex_in_millivolts_and_picoamperes(start):
    # Brette and Gerstner (2005), with 500 pA.
    model = pl.Model(
        "v' = (-30*(v + 70.6) + 60*exp((v + 50.4)/2) - w + 500)/281; w' = (4*(v + 70.6) - w)/144",
        initial={"v": start},
    )

    def current(v):
        return -34 * (v + 70.6) + 60 * np.exp((v + 50.4) / 2) + 500

    expected = [brentq(current, -80, -50), brentq(current, -50, -30)]
    assert [point.state["v"] for point in pl.equilibria(model)] == approx(expected, abs=1e-9)


def test_a_conserved_sum_of_channel_states_is_a_family():
    model = pl.Model("v' = -v - o*(v - 1); c' = 0.3*o - exp(v)*c/7; o' = exp(v)*c/7 - 0.3*o")
    with pytest.warns(UserWarning, match="whole family"):
        assert not pl.equilibria(model)


def test_an_endless_row_of_equilibria_is_said_to_be_incomplete():
    with pytest.warns(UserWarning, match="may have more equilibria"):
        pl.equilibria(pl.Model("x' = sin(x*x)"))
