"""Commands on a network that is written as one model."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from pulselock.commands.main import run

KICKS = """
par i1=2, i2=2, kick=-0.2, sigma=0
wiener w
V[1..2]'=i[j]-V[j]+sigma*w
global 1 V1-1 {V1=0; V2=V2+kick}
global 1 V2-1 {V2=0; V1=V1+kick}
init V2=0.4
done
"""


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.ode").write_text(KICKS)


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("lock net.ode", "pulselock lock net.ode --cells V1,V2"),
        ("lock butera-pair", "pulselock lock butera-pair --cells v_1,v_2"),
        ("lock morris-lecar", "is one cell"),
        ("lock net.ode --cells v1", "two cells or more. Its voltages seem to be V1, V2"),
        ("lock net.ode --cells v1,v3", "--cells: unknown state 'v3'"),
        ("lock net.ode --cells v1,V1", "'V1' is named twice"),
        ("lock net.ode --cells v1,,v2", "names with commas"),
        ("lock net.ode --cells v1,v2 --set sigma=1", "--no-noise"),
        ("lock net.ode --cells v1,v2 --functional", "this network is one model"),
        ("lock qif-pair --cells A,B", "names its own cells"),
        ("lock qif-pair --threshold 1", "--threshold is for one model"),
        ("sweep net.ode --cells v1,v2 --vary i1=2,3 --voltage v1", "--voltage is for one cell"),
        ("sweep net.ode --cells v1,v2 --vary sigma=0,1", "noise"),
    ],
)
def test_bad_input(line, problem, capsys):
    assert run(line.split()) == 2
    assert problem in " ".join(capsys.readouterr().err.split())


def stable_rhythms(line, capsys):
    assert run([*line.split(), "--json"]) == 0
    states = json.loads(capsys.readouterr().out)["states"]
    return [x["full"] for x in states if x["full"] and x["full"]["stable"]]


def test_the_rebound_half_centre_of_the_manual_against_scipy(capsys):
    def rates(_, y):
        v, h = y[:2], y[2:]
        h_inf, gates = 1 / (1 + np.exp((v + 81) / 11)), 1 / (1 + np.exp(-(v[::-1] + 44) / 2))
        rebound = 0.3 * h * (v - 120) / (1 + np.exp(-(v + 65) / 7.8)) ** 3
        recovery = 3 * (h_inf - h) / (h_inf * np.exp((v + 162.3) / 17.8))
        return [*(-rebound - 0.1 * (v + 60) - 0.3 * gates * (v + 80)), *recovery]

    events = solve_ivp(
        rates,
        (0, 800),
        [-75, -60, 0.4, 0.1],
        "DOP853",
        rtol=1e-10,
        atol=1e-12,
        events=lambda _, y: y[0] + 44,
    ).t_events[0]
    page = (Path(__file__).parents[2] / "docs" / "one-file-networks.md").read_text("utf-8")
    Path("rebound.ode").write_text(re.search(r'title="rebound.ode"\n(.*?)```', page, re.DOTALL)[1])
    (rhythm,) = stable_rhythms("lock rebound.ode --cells V1,v2 --threshold -44", capsys)
    assert rhythm["period"] == pytest.approx(events[-1] - events[-3], rel=1e-7)
    assert rhythm["lag"] == pytest.approx({"v1": 0, "v2": 0.5})


def test_cells_with_resets_and_a_passing_stimulus(capsys):
    Path("net.ode").write_text(KICKS.replace("+sigma*w", "+sigma*w+heav(3-t)"))
    period = brentq(lambda x: 2 - 2 * np.exp(-x) - 0.3 * np.exp(-x / 2) - 1, 0.1, 5)
    (rhythm,) = stable_rhythms(
        "lock net.ode --cells v1,v2 --set KICK=-0.3 --set sigma=1 --no-noise", capsys
    )
    assert rhythm["period"] == pytest.approx(period, rel=1e-8)


@pytest.mark.parametrize("command", [[], ["--run", "lock"]])
def test_a_sweep_takes_the_names_of_the_file(command, capsys):
    line = "sweep net.ode --cells v1,v2 --vary KICK=-0.3,-0.2 --workers 1 --json"
    assert run([*line.split(), *command]) == 0
    for point in json.loads(capsys.readouterr().out)["points"]:
        period = point.get("result", point)["states"][0]["full"]["period"]
        voltage = 2 - 2 * np.exp(-period) + point["at"]["KICK"] * np.exp(-period / 2)
        assert voltage == pytest.approx(1, abs=1e-8)
