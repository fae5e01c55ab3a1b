"""Commands on a network that is written as one model."""

import pytest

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
