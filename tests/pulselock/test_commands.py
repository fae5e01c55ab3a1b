"""The commands for cells and circuits.

Long numbers are reference values (see references.py) for the Morris-Lecar cell and pair of Akcay
(2014), chapter 3.
"""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pulselock.commands.main import run
from pulselock.files.circuits import builtin_circuits
from references import qif_formula


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PULSELOCK_DEBUG", "1")

    def call(line, status=0):
        assert run(line.split()) == status
        printed = capsys.readouterr()
        if status:
            assert printed.out == ""
            return printed.err
        return (
            json.loads(printed.out, parse_constant=pytest.fail) if "--json" in line else printed.out
        )

    return call


def test_the_main_job(command):
    (state,) = (s for s in command("lock morris-lecar-pair --json")["states"] if s["stable"])
    assert state["spikes"] == {"A": 1, "B": 1}
    assert state["period"] == pytest.approx(170.2757, abs=1e-3)
    assert state["lag"] == pytest.approx({"A": 0, "B": 0.584721 * 141.8 / 170.2757}, abs=1e-5)
    assert state["full"]["lag"] == pytest.approx(state["lag"], abs=1e-6)
    assert (state["stable"], state["full"]["stable"], state["warnings"]) == (True, True, [])
    assert state["multipliers"][0] == pytest.approx([0.27021, 0], abs=1e-5)


def test_show_describes_a_circuit_file(command, tmp_path):
    (tmp_path / "prc.csv").write_text("phase,advance\n0,0\n0.5,-0.1\n1,0")
    (tmp_path / "mine.toml").write_text(
        '[cells.A]\nmodel = "qif"\n[cells.B]\nprc = "prc.csv"\nperiod = 3\n'
        '[[synapses]]\nfrom = "A"\nto = "B"\nstrength = 1'
    )
    assert "as in the response" in command("show mine.toml")
    assert "need a model" in command("show mine.toml --ode", status=2)


@pytest.mark.parametrize("name", builtin_circuits())
def test_a_shown_circuit_is_a_working_file(command, tmp_path, name):
    (tmp_path / "mine.toml").write_text(command(f"show {name}"))
    assert name in command("show")
    assert command("lock mine.toml") == command(f"lock {name}")


def test_no_locked_state_is_an_answer(command):
    result = command("lock morris-lecar-static --set B.i_app=46 --json --out here")
    assert result["states"] == []
    assert result["unlocked"]["share"] == 1


def test_cycle(command):
    result = command("cycle qif --set v_threshold=9 --json")
    assert result["period"] == pytest.approx(math.atan(9) + math.atan(8))
    assert (result["spikes"], result["active"], result["multipliers"]) == (1, 0, [[1, 0]])
    tuned = command("cycle morris-lecar --tune i_app --period 137 --json")["tuned"]
    assert tuned == pytest.approx({"i_app": 42.299493})


def test_prc_keeps_the_order_that_was_asked_for(command):
    result = command("prc qif --phases 0.5,0.25 --strengths -1:-4:4 --json")
    assert (result["phase"], result["strength"]) == ([0.5, 0.25], [-1, -2, -3, -4])
    assert_allclose(
        result["first_order"], qif_formula()([0.5, 0.25], -np.arange(1, 5)[:, None]).first_order
    )
    over = command("prc qif --phases 0:1:3 --strengths 1,2 --duration 0.1:0.4:4 --json")
    assert np.shape(over["second_order"]) == (4, 2, 3)


def test_a_stopped_rhythm_is_null_with_a_reason(command):
    result = command(
        "prc morris-lecar --set i_app=113 --phases 0.04,0.5 --strengths 0.9 "
        "--duration 10 --reversal -80 --json"
    )
    assert result["first_order"][0][0] is None
    assert result["reason"] == [["the pulse stops the firing", None]]


def test_simulate(command):
    period = math.atan(7) + math.atan(8)
    alone = command("simulate qif --until 6 --burst-gap 3 --json")
    assert alone["spikes"] == pytest.approx([period, 2 * period])
    assert alone["bursts"] == [pytest.approx({"start": period, "end": 2 * period, "spikes": 2})]
    assert alone["final"]["v"] == pytest.approx(math.tan(6 - 2 * period - math.atan(8)))
    assert command("simulate qif-pair --until 2 --json")["cells"]["B"]["spikes"] == pytest.approx(
        [math.atan(7)]
    )


@pytest.mark.parametrize(
    ("line", "files"),
    [
        (
            "lock qif-pair",
            "circuit.png cobweb.png plane.png raster-1.png raster-2.png raster-3.png "
            "response-1.png response-2.png states.csv traces-1.png traces-2.png traces-3.png",
        ),
        ("cycle morris-lecar", "cycle.csv cycle.png"),
        ("prc qif --strengths -4,-2 --refine 1e-3", "response.csv response.nc response.png"),
        ("simulate qif-pair --until 9", "spikes.csv traces.csv traces.png"),
    ],
)
def test_out_writes_data_figures_and_a_report(command, tmp_path, line, files):
    printed = command(f"{line} --json --out results")
    folder = tmp_path / "results"
    assert {path.name for path in folder.iterdir()} == {
        "report.html",
        "result.json",
        *files.split(),
    }
    stored = json.loads((folder / "result.json").read_text())
    assert stored.items() >= {"format": 1, **printed}.items()
    assert stored["settings"]["tolerance"] == 1e-10
    assert (folder / "report.html").read_text().count("data:image/png") == files.count(".png")


def test_names_stay_text_in_the_report(command, tmp_path):
    text = (
        command("show qif-pair").replace("cells.A", 'cells."<b>$x^$"').replace('"A"', '"<b>$x^$"')
    )
    (tmp_path / "odd.toml").write_text(text)
    command("lock odd.toml --out results")
    page = (tmp_path / "results" / "report.html").read_text()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("cycle morris-lecar --set iapp=41", 2, "Did you mean 'i_app'?"),
        ("cycle moris-lecar", 2, "Did you mean 'morris-lecar'?"),
        ("cycle qif --set i_app", 2, "NAME=VALUE"),
        ("cycle qif --set i_app=nan", 2, "not a finite number"),
        ("cycle qif --tolerance 0", 2, "tolerance must be at least"),
        ("cycle qif --voltage u", 2, "unknown state 'u'"),
        ("cycle qif-pair", 2, "is a circuit"),
        ("lock qif", 2, "is one cell"),
        ("lock qif-pair --set i_app=2", 2, "'A.i_app'"),
        ("lock qif-pair --set ba.factor=2", 2, "factor must be at most 1"),
        ("lock missing.toml", 2, "missing.toml: cannot be read"),
        ("prc qif --strengths 1:2", 2, "START:STOP:COUNT"),
        ("prc qif --strengths 1 --phases 0:100:5", 2, "--phases must lie between"),
        ("prc qif --strengths 1 --reversal 0", 2, "Give it a duration"),
        ("simulate qif --until -1", 2, "until must be above 0"),
        ("simulate qif-pair --until 1 --threshold 2", 2, "--threshold is for one model"),
        ("cycle morris-lecar --set i_app=30 --json", 1, "came to rest"),
        ("simulate morris-lecar --until 100 --set g_l=-50", 1, "blew up at t = "),
    ],
)
def test_failures_are_explained(command, line, status, message):
    assert message in command(line, status)


def test_a_cell_that_never_fires_is_an_answer_with_its_reason(capsys):
    assert run(["lock", "morris-lecar-pair", "--set", "B.i_app=30", "--starts", "4"]) == 0
    printed, warned = (" ".join(text.split()) for text in capsys.readouterr())
    assert "B silenced" in printed
    assert "'B' fires in no rhythm of the circuit" in warned and "Change i_app" in warned


def test_help_loads_nothing_numerical():
    code = "import sys; from pulselock.commands.main import run; run(['lock', '--help'])"
    code += "; sys.exit('numpy' in sys.modules)"
    assert (
        "--tolerance"
        in subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout
    )


def test_the_adjoint_of_a_file(command, tmp_path):
    (tmp_path / "lif.ode").write_text("v'=2-v\nglobal 1 v-1 {v=0}\n")
    result = command("prc lif.ode --adjoint --phases 0:1:3 --json --out here")
    assert result["adjoint"]["v"] == pytest.approx([0.5, 0.5**0.5, 1])
    assert "Leave out --decay" in command("prc lif.ode --adjoint --decay 1", 2)


def test_entrain_takes_a_model_or_its_prc(command, tmp_path):
    # With v' = 1 + current and a threshold of 1, the rate is 1 plus the mean current.
    (tmp_path / "perfect.ode").write_text("par i=0\nv'=1+i\nglobal 1 v-1 {v=0}\n")
    (tmp_path / "flat.csv").write_text("phase,advance\n0,1\n0.5,1\n1,1\n")
    for cell in ("perfect.ode --input i", "flat.csv --period 1"):
        line = f"entrain {cell} --strengths 0.5 --duration 0.2 --frequencies 0.37,2.03 --json"
        rates = [row["rate"] for row in command(f"{line} --out here")["responses"]]
        assert rates == pytest.approx([1.037, 1.203], rel=1e-4)


def test_lock_on_three_cells(command, tmp_path):
    state = command("lock morris-lecar-triple --json --out here")["states"][0]
    assert (state["kind"], state["share"], state["copies"]) == ("splay", 1, 2)
    assert sorted(state["full"]["lag"].values()) == pytest.approx([0, 1 / 3, 2 / 3])
    assert (tmp_path / "here" / "torus.png").exists()
