"""One name that moves several values: a circuit's parameters, and "*"."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pulselock as pl
from maps import InputError
from neurons.circuits.assembly import Assembly
from neurons.locking.map_options import MapOptions
from neurons.locking.reduction import varied_map
from pulselock.commands.main import run
from references import leaky_cell

EVERY_KIND = """
[parameters]
period = 100
g = 0.1
[cells.P]
period = "period"
burst = "0.3*period"
[cells.B]
model = "morris-lecar"
set = { i_app = "400*g", v = "-g" }
[[synapses]]
from = "P"
to = "B"
strength = "g"
delay = "period/20"
duration = "0.3*period"
reversal = "-800*g"
plasticity = { kind = "profile", formula = "k*period", set = { k = "1/period" } }
[[synapses]]
from = "P"
to = "B"
strength = 0.25
kinetic = { rise = "period/100", decay = "period/10" }
plasticity = { kind = "depression", tau_recovery = "2*period", factor = "g" }
[[synapses]]
name = "self"
from = "B"
to = "B"
strength = 0.5
equations = "s = v_pre > level; level = 0"
set = { level = "10*g" }
"""
# A pacemaker that kicks a cell with v' = 2 - v, which is reset from 1 to 0.
DRIVEN = """
[parameters]
period = 0.9
kick = 0.3
[cells.P]
period = "period"
[cells.B]
model = "leaky.ode"
[[synapses]]
from = "P"
to = "B"
strength = "-kick"
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "leaky.ode").write_text("v'=i-v\npar i=2\nglobal 1 v-1 {v=0}\ndone\n")

    def written(text):
        (tmp_path / "circuit.toml").write_text(text)
        return str(tmp_path / "circuit.toml")

    return written


def locked_lag(period, kick, delay=0.0):
    """From 2 - 2 exp(-period) - kick exp(-wait) = 1, where B fires a `wait` after the kick."""
    wait = -np.log((1 - 2 * np.exp(-period)) / kick)
    return (wait + delay) / period % 1


def test_setting_a_parameter_is_editing_the_file(write):
    changed = pl.read_circuit(write(EVERY_KIND)).with_values({"period": 800, "g": 0.2})
    edited = pl.read_circuit(write(EVERY_KIND.replace("= 100", "= 800").replace("0.1", "0.2")))
    values = changed.part_values()
    assert values == edited.part_values()
    expected = {"P.burst": 240, "B.i_app": 80, "pb.delay": 40, "pb.k": 1 / 800, "pb2.decay": 80}
    expected |= {"pb2.tau_recovery": 1600, "pb2.strength": 0.25, "self.level": 2}
    assert {name: values[name] for name in expected} == pytest.approx(expected)
    assert changed.cells["B"].initial["v"] == -0.2
    assert pickle.loads(pickle.dumps(changed)).with_values({"g": 1}).value_of("B.i_app") == 400


def test_a_value_that_is_set_leaves_its_formula(write):
    circuit = pl.read_circuit(write(EVERY_KIND)).with_values({"*.strength": 1, "pb2.strength": 2})
    strengths = [x.strength for x in circuit.with_values({"g": 0.3}).synapses.values()]
    assert strengths == [1, 2, 1]


def test_independent_names_reach_every_value_once(write):
    circuit = pl.read_circuit(write(EVERY_KIND))
    names = circuit.independent_names()
    assert circuit.formulas_in(names).keys() == circuit.part_values().keys()
    assert {"period", "g", "pb2.strength"} <= set(names)
    assert "pb.strength" not in names


def test_an_assembly_follows_the_formulas(write):
    circuit = pl.read_circuit(write(EVERY_KIND.replace('plasticity = { kind = "profile"', "# ")))
    at = {"period": 130.0, "g": 0.25}
    varied, plain = Assembly(circuit, varied=list(at)), Assembly(circuit.with_values(at))
    values = varied.system.values | {n: float(x) for n, x in varied.values_at(at).items()}
    differing = {n for n, x in plain.system.values.items() if values[n] != pytest.approx(x)}
    # Neither an initial value nor a measure of the free cycle is a formula.
    assert differing == {"B.v", "@B.downstroke"}
    assert varied.derivatives_at(at, "period")["@pb duration"] == pytest.approx(0.3)


def test_names_that_cannot_be_varied():
    cells = {"A": leaky_cell(2), "B": leaky_cell(2)}
    synapses = [pl.Synapse("A", "B", strength=0.1), pl.Synapse("B", "A", strength=0.2)]
    formulas = {"A.v": "start", "ab.delay": "1/2"}
    circuit = pl.Circuit(cells, synapses, parameters={"start": 0.5}, formulas=formulas)
    assert "start" not in circuit.independent_names()
    assert "ab.delay" in circuit.independent_names()
    for names, problem in [
        (["start"], "cannot act"),
        (["*.v"], "initial value"),
        (["*.strength", "ab.strength"], "both set 'ab.strength'"),
        (["*.strenght"], "strength"),
    ]:
        with pytest.raises(InputError, match=problem):
            circuit.formulas_in(names)


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ('"-kick"', '"-kik"', r"number 1: strength must be a number.*kick"),
        ('"-kick"', "-0.3", "no formula uses the parameter 'kick'"),
        ('"-kick"', '"1/(kick - 0.3)"', "no finite value at kick = 0.3"),
        ("kick = 0.3", 'kick = "period/3"', r"\[parameters\]: kick must be a number"),
        ("kick = 0.3", '"a b" = 1', "cannot name a parameter"),
        ('"leaky.ode"', '"leaky.ode"\nburst_gap = "period"', "cannot follow a formula"),
    ],
)
def test_bad_formulas(write, old, new, problem):
    with pytest.raises(InputError, match=f"(?s){problem}"):
        pl.read_circuit(write(DRIVEN.replace(old, new)))


def test_a_region_over_the_parameters_is_exact_and_can_be_stored(write, tmp_path):
    periods, kicks = np.array([0.8, 0.85]), np.array([0.18, 0.2])
    pair = pl.pair_map(pl.read_circuit(write(DRIVEN)))
    region = pl.locking_region(pair, {"period": periods, "kick": kicks})
    lags = [[states[0].lag["B"] for states in row] for row in region.states]
    assert_allclose(lags, locked_lag(periods[:, None], kicks), atol=1e-8)
    for name in ("region.nc", "region.csv"):
        pl.write_region(region, tmp_path / name)
        stored = pl.read_region(tmp_path / name)
        assert_allclose(stored.values["period"], periods)
        assert stored.states[1, 0][0].period == pytest.approx(0.85)
        assert stored.states[1, 0][0].lag["B"] == pytest.approx(lags[1][0])


def test_a_delay_that_follows_a_formula_has_room(write):
    circuit = pl.read_circuit(write(DRIVEN + 'delay = "10*(period - 0.6)"'))
    circuit = circuit.with_values({"period": 0.6, "kick": 0.2})
    ends = {"period": (0.8, 0.85)}
    map = varied_map(circuit, ends, MapOptions())
    assert {map.with_values(period=x).names for x in ends["period"]} == {map.names}
    (state,) = (
        x for x in pl.rhythms(map.with_values(period=0.82)) if x.spikes["B"] == 1 == x.spikes["P"]
    )
    assert state.lag["B"] == pytest.approx(locked_lag(0.82, 0.2, 2.2), abs=1e-6)


def test_a_value_that_is_out_of_range_inside_the_grid_is_refused(write):
    circuit = pl.read_circuit(write(DRIVEN.replace('= "period"', '= "period - kick"')))
    with pytest.raises(InputError, match=r"at period = 0\.4, kick = 0\.5"):
        pl.locking_region(pl.pair_map(circuit), {"period": [0.4, 1], "kick": [0.1, 0.5]})


def test_commands_take_both_kinds_of_name(write, capsys, tmp_path):
    def answer(*words):
        assert run([words[0], write(DRIVEN), *words[1:], "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    overriding = ["--set", "pb.strength=9", "--set", "*.strength=9", "--set", "pb.strength=-0.2"]
    (orbit,) = answer("lock", "--set", "period=0.8", *overriding)["states"][:1]
    assert orbit["lag"]["B"] == pytest.approx(locked_lag(0.8, 0.2), abs=1e-6)
    branch = answer("branch", "--vary", "*.strength=-0.2:-0.16", "--set", "period=0.8")["branches"][
        0
    ]
    lags = locked_lag(0.8, -np.array(branch["at"]["*.strength"]))
    assert_allclose(branch["point"]["intrinsic_phase"], lags, atol=1e-7)
