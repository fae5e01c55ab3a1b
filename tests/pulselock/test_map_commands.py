"""The commands for maps, branches, patterns and sweeps.

Long numbers are reference values (see references.py) for Akcay (2014), chapter 5, and Manica
(2008), chapter 3.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pulselock import read_region
from pulselock.commands.main import run
from pulselock.files.plain import to_json
from references import LOGISTIC_TWO_CYCLE

FILES = {
    "logistic.ode": "x(t+1)=r*x*(1-x)\npar r=4\ninit x=0.3\ndone\n",
    "delayed.ode": "x'=r*x*(1-y)\ny'=x\npar r=1.5\ninit x=.3,y=.3\n@ meth=discrete\n",
    "circle.ode": "p(t+1)=mod(p+0.1*sin(2*pi*p),1)\n",
    "forced.ode": "x(t+1)=x/2+t\n",
    "flow.ode": "x'=-x\n",
    "nowhere.ode": "x(t+1)=sqrt(-1-x*x)\n",
}


@pytest.fixture
def ask(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)

    def ask(line, status=0):
        assert run([*line.split(), "--json"]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return ask


def test_map(ask):
    orbits = ask("map logistic.ode --within X=0:1 --period 7")["orbits"]
    assert [sum(o["period"] == n for o in orbits) for n in range(1, 8)] == [2, 1, 2, 3, 6, 9, 18]
    cycle = ask("map logistic.ode --within x=0:1 --period 2 --set R=3.2 --out out")["orbits"][-1]
    assert_allclose(cycle["points"]["x"], LOGISTIC_TWO_CYCLE, atol=1e-6)
    assert (cycle["stable"], cycle["multipliers"]) == (True, [[pytest.approx(0.16), 0]])
    assert {"orbits.csv", "cobweb.png", "basins.png"} <= {f.name for f in Path("out").iterdir()}
    seam = ask("map circle.ode --within p=0:1 --circle p")["orbits"]
    assert_allclose([o["points"]["p"] for o in seam], [[0], [0.5]], atol=1e-12)
    nowhere = ask("map nowhere.ode --within x=0:1 --out none")
    assert (nowhere["orbits"], nowhere["search"]["undefined"]) == ([], 1)


def test_branch_of_a_file(ask):
    answer = ask("branch logistic.ode --vary r=2.5:3.5 --out out")["bifurcations"]
    assert [(b["kind"], b["of"]) for b in answer] == [("flip", "fixed-point"), ("flip", "cycle")]
    assert_allclose([b["at"]["r"] for b in answer], [3, 1 + math.sqrt(6)], atol=1e-8)
    (answer,) = ask("branch delayed.ode --vary r=1.5:2.2")["bifurcations"]
    assert (answer["kind"], answer["at"]["r"]) == ("neimark-sacker", pytest.approx(2, abs=1e-8))


def test_branch_of_a_circuit(ask):
    answer = ask("branch qif-pair --vary ba.strength=-6:-5")["bifurcations"]
    assert [b["kind"] for b in answer] == ["fold", "border", "fold"]
    assert_allclose(
        [b["at"]["ba.strength"] for b in answer], [-5.474680, -5.276309, -5.026338], atol=1e-6
    )


def test_branch_of_a_model_in_a_file(ask):
    # The system and the place of its flip are those of the MatCont manual.
    Path("jerk.ode").write_text("par a=0.8\nx'=y\ny'=z\nz'=-a*z-y-x+x^2\ninit x=.1\n")
    answer = ask("branch jerk.ode --vary A=0.6:1.2 --out out")["bifurcations"]
    assert [(point["kind"], point["of"]) for point in answer] == [
        ("flip", "cycle"),
        ("hopf", "equilibrium"),
    ]
    assert [point["at"]["a"] for point in answer] == pytest.approx([0.6303020, 1], abs=1e-6)


def test_branch_of_fast_states_in_two_parameters(ask):
    Path("cusp.ode").write_text("v'=a+b*v-v^3\na'=-v/100\nb'=0\ninit v=1,b=1\n")
    answer = ask("branch cusp.ode --freeze b --vary a=-2:2 --vary b=0.5:2 --out out")
    assert [point["at"]["a"] for point in answer["bifurcations"]] == pytest.approx(
        [-0.3849, 0.3849], abs=1e-4
    )
    for curve in answer["curves"]:
        a, b = map(np.array, curve["at"].values())
        assert_allclose(27 * a**2, 4 * b**3, rtol=1e-8)
    assert {"branches.png", "curves.png"} <= {file.name for file in Path("out").iterdir()}


def test_return_map(ask):
    answer = ask("return-map butera --set g_syn=2.8 --over h=0.25,0.3 --out out")
    assert answer["image"] == pytest.approx([0.270718, 0.2988293], abs=1e-6)
    assert answer["period"] == [None, pytest.approx(23.4346, abs=1e-3)]
    expected = {"x": 0.268229, "slope": -0.804, "stable": True}
    assert answer["fixed_points"] == [pytest.approx(expected, abs=1e-3)]
    assert (answer["regime"], answer["full"]["kind"]) == ("tonic", "tonic")


def test_pattern(ask):
    answer = ask("pattern butera --set g_syn=0 --set g_ton=0.3 --until 60000 --out out")
    assert (answer["kind"], answer["bursts"][-1]["spikes"]) == ("bursting", 13)
    line = "pattern butera --set g_syn=0 --vary g_ton=0.2,0.35,0.6 --until 60000 --out out"
    assert [point["name"] for point in ask(line)["points"]] == ["rest", "bursting", "tonic"]


def test_sweep(ask):
    line = (
        "sweep morris-lecar-static --set B.i_app=0 --vary B.i_app=39,42 --vary ab.strength=0.1,0.2"
    )
    points = ask(f"{line} --check --out out")["points"]
    assert [list(point["at"].values()) for point in points] == [
        [39, 0.1],
        [39, 0.2],
        [42, 0.1],
        [42, 0.2],
    ]
    assert [state["full"]["spikes"] for state in points[0]["states"]] == [{"A": 1, "B": 0}]
    (state,) = (state for state in points[2]["states"] if state["stable"])
    for rhythm in (state, state["full"]):
        assert_allclose([rhythm["lag"]["B"], rhythm["period"]], [0.542783, 169.4115], rtol=1e-5)
    assert {"states.csv", "lag.png"} <= {file.name for file in Path("out").iterdir()}
    for name in ("sweep.nc", "states.csv"):
        assert json.loads(to_json(read_region(f"out/{name}").record()))["points"] == points


@pytest.mark.parametrize("name", ["sweep.nc", "states.csv"])
def test_a_sweep_without_any_state_loads_too(ask, name):
    ask("sweep morris-lecar-static --vary B.i_app=46,47 --out out")
    region = read_region(f"out/{name}")
    assert (region.values["B.i_app"].tolist(), region.stable.tolist()) == ([46, 47], [0, 0])


def test_sweep_of_a_delay(ask):
    line = "sweep morris-lecar-static --vary ab.delay=0,60 --set ba.delay=60"
    assert ask(line)["points"][1]["states"][0]["kind"] == "synchrony"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("map logistic.ode", "--within x=A:B"),
        ("map logistic.ode --within y=0:1", "unknown coordinate 'y'"),
        ("map logistic.ode --within x=0:1 --within x=0:2", "twice"),
        ("map logistic.ode --within x=1:1", "no interval"),
        ("map logistic.ode --within x=0:1 --set q=1", "--set"),
        ("map forced.ode --within x=0:1", "the time t"),
        ("map flow.ode --within x=0:1", "differential equations"),
        ("branch logistic.ode --vary q=0:1", "--vary: unknown parameter"),
        ("branch butera --vary g_tn=0:1", "Did you mean 'g_ton'"),
        ("branch butera --vary g_ton=0:1 --freeze hh", "--freeze: unknown state"),
        ("branch qif-pair --vary ab.strength=0:1 --freeze v", "for differential equations"),
        ("return-map butera --over g_ton=0,1", "--over: unknown state"),
        ("return-map butera --over h=0,1 --section h=0.5", "must lie in a fast state"),
        ("sweep qif-pair --vary A.iapp=1,2", "Did you mean 'i_app'"),
        ("sweep qif-pair --vary ba.factor=0,2", "at most 1"),
        ("sweep morris-lecar-gaussian --vary ab.strength=-1,1", "conductance"),
        ("sweep qif-pair --vary A.i_app=1:2:9999 --vary B.i_app=1:2:9999", "more than"),
    ],
)
def test_refusals(ask, line, message):
    assert message in ask(line, status=2)
