"""What must hold for every kind of map."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import networkx
import numpy as np
import pytest

import pulselock as pl
from maps.solvers.composition import repeated
from references import qif_formula

UNIT_SQUARE = {"x": (0, 1), "y": (0, 1)}
ADAPTING = "v' = i - v - a\na' = -a/tau\nwhen v >= 1: v = 0, a = a + 0.2"
DRIVE = {"amplitude": 0.3, "frequency": 0.7}


@dataclass(frozen=True)
class Case:
    """`build` makes the map afresh with other values. It must refuse each of the `invalid` ones."""

    build: Callable
    points: list
    changes: dict = field(default_factory=dict)
    invalid: dict = field(default_factory=dict)


def formula(values):
    rules = {"x": "r*x*(1 - y)", "y": "x"}
    return pl.FormulaMap(rules, parameters={"r": 2.0, **values}, within=UNIT_SQUARE)


def function(values):
    def delayed_logistic(x, y, r=2.0):
        return r * x * (1 - y), x

    return pl.FunctionMap(delayed_logistic, within=UNIT_SQUARE, parameters=values)


def table(_):
    x = np.linspace(0, 1, 41)
    return pl.TableMap({"x": x}, {"x": np.sin(3 * x)})


def depression(values):
    return pl.Depression(factor=0.5, tau_recovery=values.get("ba.tau_recovery", 5))


def pair_of_formulas(values):
    ba = pl.Coupling(values.get("ba.strength", -5.35), plasticity=depression(values))
    return pl.PairMap(qif_formula(), qif_formula(), ab=-4, ba=ba)


def network(values):
    graph = networkx.DiGraph()
    graph.add_nodes_from("AB", response=qif_formula())
    graph.add_edge("A", "B", strength=-4, delay=values.get("ab.delay", 0.1))
    graph.add_edge("B", "A", strength=values.get("ba.strength", -5), plasticity=depression(values))
    return pl.EventMap(graph)


def adapting(values):
    of_cell = {name: value for name, value in values.items() if name not in DRIVE}
    return pl.Model(ADAPTING, parameters={"i": 2.0, "tau": 3.0, **of_cell}, input="i")


def circuit(values):
    pulse = pl.Pulse(decay=0.1)
    synapses = [pl.Synapse(*cells, strength=-1, pulse=pulse) for cells in ("AB", "BA")]
    return pl.Circuit({"A": adapting({}), "B": adapting({})}, synapses).with_values(values)


@functools.cache
def whole_circuit():
    return pl.lock(circuit({}), starts=1).return_map()


def poincare(values):
    return pl.PoincareMap(adapting(values), {"v": 0.5}, within={"a": (0, 1)})


def driven(values, pulse=None):
    drive = {name: values.get(name, usual) for name, usual in DRIVE.items()}
    return pl.StroboscopicMap(adapting(values), pulse=pulse, **drive)


def driven_phase(values):
    prc = pl.ResponseFormula("strength*sin(pi*phase)^2", period=values.get("period", 1.0))
    return pl.StroboscopicMap(prc, amplitude=values.get("amplitude", 0.3), frequency=0.7)


@functools.cache
def burster():
    return pl.Burster(pl.builtin("latulippe"), "z", inputs=(-0.3, 0.3))


def release(values):
    return burster().release_map(
        pl.step(values.get("strength", 1) * 0.1), duration=values.get("duration", 20)
    )


SLOW = {"a": (0, 0.8)}
CASES = {
    "formula": Case(formula, [[0.2, 0.3], [0.6, 0.1]], {"r": 2.2}),
    "function": Case(function, [[0.2, 0.3], [0.6, 0.1]], {"r": 2.2}),
    "table": Case(table, [[0.21], [0.63]]),
    "repeated": Case(
        lambda values: repeated(formula(values), 3), [[0.2, 0.3], [0.6, 0.1]], {"r": 1}
    ),
    "pair of formulas": Case(
        pair_of_formulas,
        [[0.6, 0.7], [0.8, 0.6]],
        {"ba.strength": -5, "ba.tau_recovery": 3},
        {"ba.tau_recovery": -1},
    ),
    "pair of cells": Case(
        lambda values: pl.pair_map(circuit(values)),
        [[0.4], [0.55]],
        {"A.i": 2.1, "ab.strength": -0.8, "ba.decay": 0.15},
        {"ba.decay": -1},
    ),
    "events": Case(
        network,
        [[0, 0.4, 0, 1.2, 0.7], [0, 0.6, 0, 1.8, 0.6]],
        {"ba.strength": -4.5, "ab.delay": 0.2, "ba.tau_recovery": 3},
        {"ab.delay": -1, "ba.tau_recovery": 0},
    ),
    "circuit": Case(
        lambda values: whole_circuit().with_values(values),
        [[0.1, 0.4, 0.5, 0.4, 0.9, 0.1], [0.2, 0.5, 0.6, 0.3, 0.9, 0.2]],
        {"A.i": 2.1, "ab.strength": -0.8, "ba.decay": 0.15},
        {"ba.decay": -1},
    ),
    "poincare": Case(poincare, [[0.3], [0.5]], {"i": 2.2}),
    "sine": Case(
        driven,
        [[0.2, 0.4], [0.5, 0.5]],
        {"i": 2.2, "amplitude": 0.2, "frequency": 0.8},
        {"frequency": -0.007},
    ),
    "pulses": Case(
        functools.partial(driven, pulse=pl.Pulse(duration=0.5, reversal=-1)),
        [[0.2, 0.4], [0.5, 0.5]],
        {"amplitude": 0.2},
        {"amplitude": -1, "frequency": 3},
    ),
    "phase": Case(driven_phase, [[0.2], [0.7]], {"period": 1.1, "amplitude": 0.2}, {"period": -1}),
    "slow": Case(lambda values: pl.SlowMap(adapting(values), SLOW), [[0.3], [0.5]], {"i": 2.2}),
    "averaged": Case(
        lambda values: pl.AveragedField(adapting(values), SLOW), [[0.3], [0.5]], {"tau": 4}
    ),
    "release": Case(release, None, {"strength": 0.5, "duration": 30}, {"duration": -1}),
}


@functools.cache
def built(name):
    return CASES[name].build({})


@pytest.fixture(params=CASES)
def name(request):
    return request.param


@pytest.fixture
def map(name):
    return built(name)


@pytest.fixture
def points(name, map):
    (first, *_) = map.coordinates
    across = [[first.low + fraction * first.scale] for fraction in (0.6, 0.8)]
    points = np.array(CASES[name].points or across, dtype=float)
    assert np.isfinite(map.step(points)).all()
    return points


def assert_close(map, images, expected):
    assert (map.distance(images, expected) <= 100 * map.accuracy).all()


def test_every_public_kind_has_a_case():
    subjects = (getattr(pl, name) for name in pl.__all__)
    kinds = {x for x in subjects if isinstance(x, type) and issubclass(x, pl.Map)} - {pl.Map}
    assert kinds <= {type(built(name)) for name in CASES}


def test_a_copy_is_the_map_that_those_values_build(name, map, points):
    before = map.step(points)
    for parameter, value in CASES[name].changes.items():
        copy, afresh = map.with_values({parameter: value}), CASES[name].build({parameter: value})
        assert copy.parameters[parameter] == value
        assert map.distance(copy.step(points), before).min() > 1e-5
        if isinstance(map, pl.AveragedField):
            # Its step lasts one lap of the first cycle that it met, so only its rates are comparable.
            assert copy.rates(points)[0] == pytest.approx(afresh.rates(points)[0])
        else:
            assert_close(map, copy.step(points), afresh.step(points))
        if hasattr(map, "model"):
            assert copy.model.parameters == afresh.model.parameters
    assert (map.step(points) == before).all()


def test_a_copy_refuses_what_the_constructor_does(name, map):
    case = CASES[name]
    not_finite = [(parameter, math.nan) for parameter in case.changes]
    for parameter, value in [*case.invalid.items(), *not_finite]:
        with pytest.raises(pl.InputError):
            case.build({parameter: value})
        with pytest.raises(pl.InputError):
            map.with_values({parameter: value})
    with pytest.raises(pl.InputError, match="unknown parameter"):
        map.with_values(nonsense=1)


def test_a_grid_refuses_the_same(name, map, points):
    for parameter, value in CASES[name].invalid.items():
        with pytest.raises(pl.InputError):
            pl.orbit_diagram(map, points[0], {parameter: [map.parameters[parameter], value]})
    with pytest.raises(pl.InputError, match="unknown parameter"):
        pl.orbit_diagram(map, points[0], {"nonsense": [1, 2]})


def test_each_point_may_have_its_own_values(name, map, points):
    changes = CASES[name].changes
    values = {key: np.array([map.parameters[key], value]) for key, value in changes.items()}
    expected = np.array([map.step(points[0]), map.with_values(changes).step(points[1])])
    assert_close(map, map.with_value_arrays(values).step(points), expected)


def test_the_jacobian_is_that_of_the_step(map, points):
    increment = map.accuracy ** (1 / 3)
    for point in points:
        image, jacobian = map.linearise(point)
        assert_close(map, image, map.step(point))
        offsets = increment * np.diag(map.scales)
        # Forwards only, since a point may lie on the edge of where the map has a value.
        once, twice = (map.difference(map.step(point + n * offsets), image) for n in (1, 2))
        quotients = ((4 * once - twice) / (2 * increment) / map.scales).T
        scaled = jacobian * map.scales / map.scales[:, None]
        # The bound of `assert_jacobian`.
        assert scaled == pytest.approx(
            quotients, abs=10 * map.accuracy**0.4 * (1 + np.abs(scaled).max())
        )


def test_nan_stays_nan_and_spoils_no_other_point(map, points):
    mixed = np.array([np.full_like(points[0], np.nan), points[0]])
    for images in (map.step(mixed), map.linearise(mixed)[0]):
        assert np.isnan(images[0]).all()
        assert_close(map, images[1], map.step(points[0]))


def test_many_points_equal_one_at_a_time(map, points):
    many = np.array([points, points[::-1], points])
    images, jacobians = map.linearise(many)
    assert map.step(many).shape == images.shape == many.shape
    for index in np.ndindex(many.shape[:-1]):
        image, jacobian = map.linearise(many[index])
        assert_close(map, images[index], image)
        assert jacobians[index] == pytest.approx(jacobian, abs=1e3 * map.jacobian_accuracy)
    assert_close(map, map.step(many), images)
