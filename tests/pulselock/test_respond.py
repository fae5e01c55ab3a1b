"""The command for a cell under an input.

Long numbers are reference values (see references.py) for Latulippe (2007).
"""

import json
import shlex

import pytest

from pulselock.commands.main import run

PULSES = "--strengths=0.8,-1.8 --durations 20,150"


@pytest.mark.slow
def test_predicted_beside_full(capsys, tmp_path):
    assert run([*shlex.split(f"respond latulippe {PULSES} --json --out"), str(tmp_path)]) == 0
    printed = capsys.readouterr()
    answer = json.loads(printed.out)
    assert "guessed slow = z" in printed.err
    assert answer["predicted"] == [["none", "off"], ["on", "on"]]
    assert answer["thresholds"]["off"] == pytest.approx(-0.203125)
    assert answer["thresholds"]["repeated"] is None
    files = {"report.html", "result.json", "responses.csv", "responses.png", "on.png", "off.png"}
    assert {path.name for path in tmp_path.iterdir()} == files


def test_the_full_model_alone(capsys):
    assert run(shlex.split(f"respond latulippe {PULSES} --no-predict --json")) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["strength"], answer["kind"]) == ([-1.8, 0.8], [["off", "off"], ["on", "on"]])
    assert (answer["after"][0][1], answer["during"][1][1], answer["predicted"]) == (12, 17, None)


def test_a_cell_that_is_no_burster_still_gets_an_answer(capsys, ode):
    file = ode("v'=i-v / par i=0 / done")
    flags = "--threshold 1 --burst-gap 5 --strengths 0.5,2 --durations 3 --json"
    assert run(["respond", str(file), *flags.split()]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["kind"] == [["none"], ["on"]]
    assert "There is no prediction" in printed.err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (f"butera {PULSES}", 2, "--burst-gap"),
        (f"latulippe {PULSES} --slow zz", 2, "Did you mean 'z'"),
        ("latulippe --strengths 1 --durations 0:10:3", 2, "--durations must be above 0"),
        (f"latulippe {PULSES} --set alpha=-1", 1, "no stable rest"),
    ],
)
def test_refusals(capsys, line, status, message):
    assert run(["respond", *line.split()]) == status
    assert message in capsys.readouterr().err
