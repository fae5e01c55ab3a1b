"""`pulselock branch` on the true rhythms of a circuit."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pulselock.answers import rhythm_branches
from pulselock.commands.main import run
from references import crossing, scipy_run

FOLLOWER = """
par i_app=7.5
v'=i_app-0.15*(1+tanh((v-1)/14.5))*(v-100)-0.6*w*(v+70)-0.15*(v+50)
w'=(0.5*(1+tanh((v-20)/15))-w)/100
init v=-20, w=0.1
"""
DRIVEN = """
parameters = { period = 1000.0 }
cells.O = { period = "period" }
cells.F = { model = "follower.ode", voltage = "v", input = "i_app", threshold = 0.0 }

[[synapses]]
from = "O"
to = "F"
strength = 0.5
reversal = -70.0
duration = "0.3*period"
plasticity = { kind = "depression", factor = 0.6, tau_recovery = 1500.0 }
"""
# The difference of the two phases follows Adler's equation.
ADLER = """
par w=1, k=0.05
pull=k*(x1*y2-y1*x2)
x1'=x1*(1-x1^2-y1^2)-y1*(w+pull)
y1'=y1*(1-x1^2-y1^2)+x1*(w+pull)
x2'=x2*(1-x2^2-y2^2)-y2*(1-pull)
y2'=y2*(1-x2^2-y2^2)+x2*(1-pull)
init x1=1, y2=1
"""


def lag_of_the_follower(period):
    unrecovered = np.exp(-period / 1500)
    strength, state = 0.5 * (1 - unrecovered) / (1 - 0.6 * unrecovered), [-20, 0.1]

    def rates(_, y, conductance):
        v, w = y
        calcium = 0.15 * (1 + np.tanh((v - 1) / 14.5)) * (v - 100)
        dv = 7.5 - calcium - 0.6 * w * (v + 70) - 0.15 * (v + 50) - conductance * (v + 70)
        return dv, (0.5 * (1 + np.tanh((v - 20) / 15)) - w) / 100

    for _ in range(4):
        state = scipy_run(rates, (0, 0.3 * period), state, args=[strength]).y[:, -1]
        rise = crossing(0, 1)
        free = scipy_run(lambda t, y: rates(t, y, 0), (0.3 * period, period), state, events=rise)
        state = free.y[:, -1]
    return free.t_events[0][0] / period


@pytest.fixture
def driven(command):
    Path("follower.ode").write_text(FOLLOWER)
    Path("driven.toml").write_text(DRIVEN)
    return "branch driven.toml --vary period=800:1600"


def test_a_follower_over_a_twofold_range_of_periods(driven, command):
    answer = command(f"{driven} --out out")
    (branch,), (predicted,) = answer["full"]["branches"], answer["branches"]
    assert (branch["spikes"], answer["full"]["bifurcations"]) == ({"O": 1, "F": 1}, [])
    assert all(branch["stable"])
    assert_allclose(branch["period"], branch["at"]["period"])
    lags = [branch["lag"]["F"][end] for end in (0, -1)]
    assert_allclose(lags, [lag_of_the_follower(period) for period in (800, 1600)], atol=1e-7)
    assert predicted["of"] == "fixed-point"
    written = {path.name for path in Path("out").iterdir()}
    assert {"rhythms.csv", "branches.csv", "period.png", "lag-1.png", "report.html"} <= written


def test_a_slow_prediction_is_cut_short_and_says_so(driven, command, monkeypatch):
    monkeypatch.setattr(rhythm_branches, "_ALLOWANCE_OF_A_PREDICTION", 10)
    answer = command(driven)
    assert (len(answer["branches"]), len(answer["full"]["branches"])) == (0, 1)
    assert "--no-check" in answer["warnings"][-1]


def test_the_prediction_alone_is_labelled(driven, command, capsys):
    line = f"{driven.replace('1600', '820')} --no-check"
    answer = command(line)
    assert (answer["checked"], answer["full"]) == (False, None)
    assert len(answer["branches"]) == 1
    assert run(line.split()) == 0
    assert capsys.readouterr().out.startswith("By the map's prediction alone")
    assert "is for differential equations" in command(f"{line} --effort 2", 2)


def test_a_measured_cell_keeps_the_prediction(command):
    phases = np.linspace(0, 1, 41)
    table = "".join(f"{x},{-0.1 * np.sin(2 * np.pi * x)}\n" for x in phases)
    Path("prc.csv").write_text(f"phase,first_order\n{table}")
    Path("measured.toml").write_text(
        'cells = { A = { period = 10.0 }, B = { prc = "prc.csv", period = 10.0 } }\n'
        'synapses = [{ from = "A", to = "B", strength = 1.0 }]\n'
    )
    answer = command("branch measured.toml --vary A.period=9.5:10.5")
    assert (answer["checked"], answer["full"]) == (False, None)
    assert answer["branches"]
    assert "no equations" in answer["warnings"][-1]
    assert "Leave out --check" in command("branch measured.toml --vary A.period=9:11 --check", 2)


def test_a_network_in_one_file_in_two_parameters(command):
    Path("adler.ode").write_text(ADLER)
    line = "branch adler.ode --cells x1,x2 --threshold 0 --vary w=1:1.15"
    answer = command(f"{line} --vary k=0.045:0.055 --out out")
    assert (answer["bifurcations"], answer["branches"]) == ([], [])
    (fold,), (curve,) = answer["full"]["bifurcations"], answer["curves"]
    assert (fold["kind"], curve["kind"]) == ("fold", "fold")
    expected = 1.1, 4 * np.pi / 2.1, 0.25
    assert_allclose([fold["at"]["w"], fold["period"], fold["lag"]["x2"]], expected, atol=1e-6)
    assert_allclose(curve["at"]["w"], 1 + 2 * np.array(curve["at"]["k"]), atol=1e-6)
    assert {"curves.csv", "curves.png"} <= {path.name for path in Path("out").iterdir()}
    assert "outside the interval" in command(f"{line} --vary k=0.1:0.2", 2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("branch qif --vary v_reset=-9:-7 --no-check", "--no-check is for a circuit"),
        ("branch qif-pair --vary ab.strength=0:1 --within x=0:1", "for a map in a file"),
        ("branch qif-pair --vary ab.delay=-1:1", "delay"),
        ("branch qif-pair --vary ab.strength=0:1 --vary *.strength=0:1", "Keep one"),
    ],
)
def test_what_is_refused(line, message, command):
    assert message in command(line, 2)
