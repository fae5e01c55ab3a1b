"""Fast and slow subsystems, their manifolds and their timescales.

Long numbers are reference values (see references.py) for Wang (2016), chapters 2 and 4, and Manica
(2008), chapter 3.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maps import InputError
from neurons import (
    Model,
    builtin,
    critical_manifold,
    equilibria,
    folded_singularities,
    freeze,
    limit_cycle,
    rescale,
    simulate,
    singular_orbit,
    slave,
    timescales,
)

VAN_DER_POL = Model("v' = (v - v^3/3 - w)/epsilon; w' = v - a; a = 0, epsilon = 0.01; v(0) = 2")
DRIVEN = builtin("wang-driven")


def test_a_frozen_state_is_a_parameter():
    layer = freeze(VAN_DER_POL, w=0)
    assert (layer.states, layer.parameters["w"]) == (("v",), 0)
    assert_allclose(
        [point.state["v"] for point in equilibria(layer)], [-(3**0.5), 0, 3**0.5], atol=1e-9
    )
    assert freeze(VAN_DER_POL, "v").states == ("w",)


def test_a_frozen_quantity_takes_its_driver_along():
    soma = freeze(builtin("wang-mixed"), "g_can_total")
    assert soma.states == ("v", "n", "h")
    assert soma.parameters["g_can_total"] == pytest.approx(0.7 / (1 + (0.74 / 0.03) ** 0.97))


def test_rescaling_every_state_rescales_time():
    cell = builtin("morris-lecar")
    faster = rescale(rescale(cell, v=2, w=4), w=0.5)
    assert limit_cycle(faster).period == pytest.approx(limit_cycle(cell).period / 2)
    assert faster.parameters["speed_w"] == 2


def test_a_slaved_gate_becomes_an_output():
    cell = Model("v' = -g*v; g' = (v - g)*1000*(1 + v^2); v(0) = 1")
    run = simulate(slave(cell, "g"), until=3)
    assert_allclose(run["g"], 1 / (1 + run.time), rtol=1e-8)


def test_a_slaved_voltage_follows_its_nullcline():
    # On w = v - v^3/3 the flow is v' = v/(1 - v^2).
    run = simulate(slave(VAN_DER_POL.with_values(w=-2 / 3), "v"), until=0.7)
    assert_allclose(np.log(run["v"] / 2) - (run["v"] ** 2 - 4) / 2, run.time, atol=1e-8)


def test_the_singular_orbit_of_van_der_pol():
    orbit = singular_orbit(VAN_DER_POL, "v")
    assert (orbit.ends, orbit.period) == ("closes", pytest.approx(3 - 2 * np.log(2), abs=1e-7))
    assert_allclose(
        np.abs([stretch.path["v"][-1] for stretch in orbit.stretches]), [2, 1, 2, 1], atol=1e-6
    )
    resting = singular_orbit(VAN_DER_POL.with_values(a=1.5), "v")
    assert (resting.ends, resting.stretches[-1].path["v"][-1]) == (
        "rest",
        pytest.approx(1.5, abs=1e-3),
    )


def test_a_singular_burster_ends_in_oscillation():
    cell = builtin("butera-scaled", g_syn=0.1, h=0.1)
    orbit = singular_orbit(cell, ["v", "n", "s"])
    assert orbit.ends == "oscillate"
    assert orbit.stretches[-1].path["h"][-1] == pytest.approx(0.270718, abs=1e-6)


def test_the_knees_of_the_driver():
    manifold = critical_manifold(freeze(DRIVEN, "v_1", "w_1"), {"w_2": (0, 0.5)})
    knees = np.column_stack([manifold.folds["v_2"], manifold.folds["w_2"]])
    assert_allclose(knees, [(-29.6353, 0.054362), (10.8920, 0.348210)], rtol=1e-4)
    for curve, kinds in zip(manifold.curves, manifold.kinds, strict=True):
        assert set(kinds[(curve["v_2"] > -29) & (curve["v_2"] < 10)]) <= {"repelling"}
        assert set(kinds[curve["v_2"] < -30]) <= {"attracting"}


def test_a_manifold_over_two_slow_states_has_the_cusp():
    cusp = Model("v' = a + b*v - v^3; a' = 0; b' = 0; v(0) = 1")
    folds = critical_manifold(cusp, {"a": (-2, 2), "b": (0.5, 2)}, size=4).folds
    assert len(folds["a"]) == 8
    assert_allclose(27 * folds["a"] ** 2, 4 * folds["b"] ** 3, rtol=1e-8)


@pytest.mark.parametrize(("mu", "kind"), [(0.1, "node"), (-0.1, "saddle")])
def test_the_normal_form_of_a_folded_singularity(mu, kind):
    # The desingularised flow is linear, with eigenvalues of the sizes 1 and mu.
    model = Model(f"x' = x^2 - y; y' = z - ({mu} + 1)*x; z' = -({mu})/2")
    (singularities,) = folded_singularities(model, "x", within=dict.fromkeys("xyz", (-1, 1)))
    assert singularities.kind == kind
    assert_allclose(np.abs(singularities.eigenvalues), [1, 0.1], atol=1e-8)


def test_the_folded_focus_of_the_driven_cell():
    singularities = folded_singularities(DRIVEN, "v_1", at={"v_2": -41})
    (focus,) = (x for x in singularities if x.state["v_1"] < -20)
    assert focus.kind == "focus"
    assert (focus.state["v_1"], focus.state["w_2"]) == pytest.approx((-27.902, 0.0906), rel=1e-3)


def test_timescales_of_the_driven_cell():
    within = {"v_1": (-70, 60), "v_2": (-70, 60), "w_1": (0, 1), "w_2": (0, 1)}
    scales = timescales(DRIVEN, within, sizes={"v_1": 100, "v_2": 100})
    assert (scales.time["v_1"] / 10, 10 / scales.time["w_2"]) == pytest.approx(
        (0.1, 0.0532), rel=5e-3
    )
    assert scales.groups == (("v_1",), ("w_1", "v_2"), ("w_2",))
    assert timescales(DRIVEN).groups == scales.groups
    assert len(timescales(DRIVEN, within, groups=2).groups) == 2


def test_timescales_of_the_mixed_burster():
    within = {"v": (-60, 20), **dict.fromkeys(["n", "h", "ca", "l"], (0, 1))}
    scales = timescales(builtin("wang-mixed"), within, sizes={"v": 100})
    expected = {"v": 0.75, "n": 1 / 22.86, "h": 1 / 0.0449, "ca": 5.665, "l": 200}
    assert scales.time == pytest.approx(expected, rel=5e-3)
    assert "time constant of n spans" in scales.warnings[0]


def test_timescales_of_the_sighing_cell():
    cell = builtin("wang-sigh")
    within = dict.fromkeys(cell.states, (0, 1)) | {"v": (-60, 20), "na": (15, 30)}
    within |= {"ca": (1e-6, 1e-3), "ca_total": (0, 1e-3)}
    time = timescales(cell, within, sizes={"v": 100}).time
    assert (time["v"], time["l"]) == pytest.approx((0.225, 10_000), rel=1e-3)
    # The source takes every driving force as 100 mV and every conductance as the largest.
    assert 1 / 2.5 < time["na"] / 37.5 < 2.5
    assert 1 / 2.5 < time["ca_total"] / 615.38 < 2.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: freeze(VAN_DER_POL, "ww"), "Did you mean 'w'"),
        (lambda: freeze(VAN_DER_POL, "v", "w"), "no state would be left"),
        (lambda: rescale(VAN_DER_POL, w=0), "w must be above 0"),
        (lambda: folded_singularities(DRIVEN, "v_1"), "at= the values"),
        (lambda: singular_orbit(VAN_DER_POL, ["v", "w"]), "some slow"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
