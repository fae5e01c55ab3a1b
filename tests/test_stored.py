"""Files of each format, as its first release wrote them, open whole. They are never written anew.

The cell in them is v' = i - v with a reset from 1 to 0, and the circuit of the sweep is qif-pair.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from neurons import limit_cycle
from pulselock import (
    InputError,
    read_circuit,
    read_model,
    read_region,
    read_response,
    read_sweep,
    sweep,
)
from pulselock.commands.main import run
from pulselock.files.stored import FORMAT

STORED = Path(__file__).with_name("stored")
FIRST = STORED / "format-1"


def advance(phase, kick):
    return 1 - phase - np.log2(2 ** (1 - phase) - kick)


def test_every_format_has_its_files():
    assert {folder.name for folder in STORED.iterdir()} == {
        f"format-{n + 1}" for n in range(FORMAT)
    }


@pytest.mark.parametrize("name", ["response.csv", "response.nc"])
def test_a_response(name):
    table = read_response(FIRST / name)
    assert table.period == pytest.approx(np.log(2))
    expected = advance(np.linspace(0, 1, 5), np.array([[-0.2], [-0.1]]))
    assert_allclose([table.first_order, table.second_order], [expected, 0 * expected], atol=1e-8)
    stored = json.loads((FIRST / "result.json").read_text())
    assert_allclose(stored["first_order"], expected, atol=1e-8)


@pytest.mark.parametrize("name", ["measured.csv", "measured.nc"])
def test_a_measured_response_with_its_uncertainty(name):
    # Six points on a line, each with an error of 0.01.
    measured = read_response(FIRST / name)
    assert_allclose(measured.first_order[0], 0.1 * measured.phase, atol=1e-8)
    low, high = measured.band()
    assert 1.9 * 0.01 / np.sqrt(6) < np.min(high - low) / 2 < 1.96 * 0.01


@pytest.mark.parametrize("name", ["states.csv", "sweep.nc"])
def test_a_region(name):
    region = read_region(FIRST / name)
    assert (region.values["ba.strength"].tolist(), region.stable.tolist()) == ([-5.35, -5], [2, 0])
    states = sorted(region.states[0], key=lambda state: state.point[0])
    # Reference values (see references.py) for the closed-form map of Akcay (2014), chapter 5.
    assert_allclose([s.point[0] for s in states], [0.791352, 0.969355, 0.996564], atol=1e-5)
    assert_allclose([s.full.multipliers[0] for s in states], [0.77143, 1.16512, 0.91909], atol=1e-5)


def test_a_sweep():
    result = read_sweep(FIRST)
    assert_allclose(result["period"], [np.nan, np.log(2), np.log(1.5)], rtol=1e-8)
    assert_allclose(result["multipliers", 0][1:], 1 + 0j)
    assert "came to rest" in result.reason[0]


def test_a_model_and_a_circuit():
    assert limit_cycle(read_model(FIRST / "cell.ode")).period == pytest.approx(np.log(2))
    circuit = read_circuit(FIRST / "circuit.toml")
    assert circuit.synapses["ab"].plasticity.factor == 0.5
    assert circuit.cells["B"](0.5, -0.2).first_order == pytest.approx(advance(0.5, -0.2))


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    """Copies of three sweeps that were cut off in the line of their third point."""
    shutil.copytree(FIRST / "unfinished", tmp_path, dirs_exist_ok=True)
    shutil.copy(FIRST / "cell.ode", tmp_path)
    monkeypatch.chdir(tmp_path)


OF_MODEL = ["sweep", "cell.ode", "--vary", "i=2,3,4,5", "--out", "model"]
OF_CIRCUIT = ["sweep", "qif-pair", "--vary", "ba.strength=-5.35,-5.6,-5,-5.3", "--check"]
CURRENTS = np.array([2.0, 3, 4, 5])
PERIODS = np.log(CURRENTS / (CURRENTS - 1))


def test_an_unfinished_command_resumes(unfinished, capsys):
    before = Path("model/sweep.jsonl").read_bytes()
    assert run(OF_MODEL) == 0
    assert "Another version" in capsys.readouterr().err
    assert_allclose(read_sweep("model")["period"], PERIODS, rtol=1e-8)
    after = Path("model/sweep.jsonl").read_bytes()
    assert after.startswith(before)
    assert after[len(before) :].count(b'"result"') == 2


def test_an_unfinished_region_resumes(unfinished):
    assert run([*OF_CIRCUIT, "--out", "circuit"]) == 0
    assert run([*OF_CIRCUIT, "--out", "afresh"]) == 0
    resumed, afresh = (read_region(f"{name}/sweep.nc") for name in ("circuit", "afresh"))
    assert resumed.stable[[0, 2]].tolist() == [2, 0]
    assert_allclose(resumed.lag, afresh.lag, atol=1e-8)


def test_an_unfinished_script_resumes(unfinished):
    with pytest.warns(UserWarning, match="Another version"):
        result = sweep(limit_cycle, read_model("cell.ode"), {"i": CURRENTS}, out="script")
    assert_allclose(result["period"], PERIODS, rtol=1e-8)


def test_another_sweep_does_not_resume_them(unfinished, capsys):
    before = {file: file.read_bytes() for file in Path().glob("*/sweep.jsonl")}
    for flags, difference in (
        (["--set", "v=0.5"], "another initial and analysis"),
        (["--tolerance", "1e-8"], "another analysis"),
        (["--vary", "v=0"], "another grid"),
    ):
        assert run([*OF_MODEL, *flags]) == 2
        assert difference in capsys.readouterr().err
    cell = read_model("cell.ode")
    with pytest.raises(InputError, match="gives another result"):
        sweep(lambda model: limit_cycle(model).period, cell, {"i": CURRENTS}, out="script")
    # The stored settings do not show a change of the equations.
    Path("cell.ode").write_text(Path("cell.ode").read_text().replace("i-v", "i-1.001*v"))
    assert run(OF_MODEL) == 2
    assert "at i = 2 this one gives another result" in capsys.readouterr().err
    with pytest.raises(InputError, match="gives another result"):
        sweep(limit_cycle, read_model("cell.ode"), {"i": CURRENTS}, out="script")
    assert {file: file.read_bytes() for file in before} == before
