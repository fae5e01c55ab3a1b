"""Populations in circuit files, and the command that asks about one rhythm."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import pulselock as pl
from pulselock.commands.main import run

CELLS = '[cells.I]\nsize = {size}\nmodel = "leaky.ode"\ninput = "a"\n'
SYNAPSES = '[[synapses]]\nfrom = "I"\nto = "I"\nstrength = -0.01\ndecay = 0.5\ndelay = 0.2\n'


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("leaky.ode").write_text("par a=1.3\nv'=a-v\nglobal 1 v-1 {v=0}\n")


def read(text):
    Path("net.toml").write_text(text)
    return pl.read_circuit("net.toml")


def ends(circuit):
    return sorted(x.source + x.target for x in circuit.synapses.values())


@pytest.mark.parametrize(
    ("wiring", "pairs"),
    [
        ("", "12 13 21 23 31 32"),
        ('shape = "ring"', "12 23 31"),
        ('shape = "chain"', "12 21 23 32"),
        ('shape = "chain"\noffsets = [-2, 0]', "11 22 31 33"),
        ('shape = "ring"\noffsets = [-1]', "13 21 32"),
    ],
)
def test_shapes(wiring, pairs):
    circuit = read(CELLS.format(size=3) + SYNAPSES + wiring)
    assert ends(circuit) == [f"I{a}I{b}" for a, b in pairs.split()]


def test_two_populations_with_a_gradient_and_a_formula():
    circuit = read(
        "[parameters]\ng = 0.3\n"
        + CELLS.format(size=3)
        + "gradient = { a = -0.1 }\n"
        + '[cells.E]\nmodel = "qif"\n'
        + '[[synapses]]\nname = "up"\nfrom = "I"\nto = "E"\nstrength = "-g/3"\n'
        + '[[synapses]]\nfrom = "E"\nto = "I2"\nstrength = 0.2\n'
    ).with_values({"g": 0.6})
    assert [circuit.cells[f"I{n}"].parameters["a"] for n in "123"] == pytest.approx(
        [1.3, 1.25, 1.2]
    )
    assert ends(circuit) == ["EI2", "I1E", "I2E", "I3E"]
    assert [circuit.synapses[f"up_{n}"].strength for n in "123"] == pytest.approx([-0.2] * 3)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (CELLS.format(size=1), "size must be a whole number of at least 2"),
        (CELLS.format(size=10**6), "size"),
        (CELLS.format(size=3) + "gradient = { b = 1 }", "unknown parameter 'b'"),
        (CELLS.format(size=3) + "gradient = 1", "a table of changes"),
        ('[cells.I]\nmodel = "qif"\ngradient = { i_app = 1 }', "Give its size"),
        (CELLS.format(size=3) + '[cells.I2]\nmodel = "qif"', "named 'I2' too"),
        (CELLS.format(size=3) + SYNAPSES + 'shape = "rnig"', "unknown shape"),
        (CELLS.format(size=3) + SYNAPSES + "offsets = [1]", "offsets are for"),
        (CELLS.format(size=3) + SYNAPSES + 'shape = "ring"\noffsets = [3]', "within 2 of zero"),
        ('[cells.I]\nmodel = "qif"\n' + SYNAPSES + 'shape = "ring"', "for cells with a size"),
        (
            "[parameters]\np = 1\n"
            + CELLS.format(size=3)
            + 'set = { a = "p" }\ngradient = { a = 1 }',
            "both a formula and a gradient",
        ),
    ],
)
def test_bad_populations_are_refused(text, problem):
    with pytest.raises(pl.InputError, match=problem):
        read(text)


def test_the_command_answers_about_synchrony(capsys):
    read(CELLS.format(size=20) + SYNAPSES)
    assert run(["lock", "net.toml", "--rhythm", "synchrony", "--json", "--out", "out"]) == 0
    printed = capsys.readouterr()
    answer = json.loads(printed.out)

    def voltage_after(period):
        """The currents decay twice as fast as the voltage, and arrive 0.2 after the spike."""
        peak = -0.19 / (1 - np.exp(-2 * period))
        left = peak * np.exp(-2 * (period - 0.2))
        kernel = [np.exp(-age) - np.exp(-2 * age) for age in (period, period - 0.2)]
        return 1.3 * (1 - np.exp(-period)) + left * kernel[0] - 0.19 * kernel[1]

    (state,) = answer["states"]
    assert state["full"]["period"] == pytest.approx(brentq(lambda x: voltage_after(x) - 1, 1, 3))
    assert answer["answer"].startswith("Synchrony is stable")
    assert (state["growing"], state["lag_per_segment"], len(state["lag"])) == ([], None, 20)
    assert printed.err.count("guessed") == 1
    assert Path("out/report.html").exists()


def test_the_command_refuses_an_unknown_form(capsys):
    assert run(["lock", "morris-lecar-triple", "--rhythm", "A B"]) == 2
    assert "no form of rhythm" in capsys.readouterr().err
