"""Each flag acts, or is refused."""

from pathlib import Path

import pytest

import pulselock as pl
from maps import cores
from pulselock.answers import cycle
from pulselock.commands.main import run

GAP_JUNCTION = """
cells = { A = { model = "morris-lecar" }, B = { model = "morris-lecar" } }
synapses = [
  { from = "A", to = "B", strength = 0.05, electrical = true },
  { from = "B", to = "A", strength = 0.05, electrical = true },
]
"""


@pytest.mark.parametrize(("flags", "starts"), [("--starts 1", 1), ("--starts 200", 200)])
def test_without_a_map_the_full_circuit_has_the_starts(flags, starts, command):
    Path("gap.toml").write_text(GAP_JUNCTION)
    assert command(f"lock gap.toml {flags}")["search"]["starts"] == starts


def test_options_of_lock_that_no_measured_cell_can_serve():
    cell = pl.ResponseTable(period=1, phase=[0, 1], strength=[1], first_order=[[0, -0.2]])
    with pytest.raises(pl.InputError, match="starts cannot act"):
        pl.lock(pl.motif("half-centre", cell, strength=1), functional=True, starts=5)
    with pytest.raises(pl.InputError, match="second_order, which the response lacks"):
        pl.lock(pl.motif("ring", cell, strength=1), second_order=True)


def test_a_sweep_has_the_starts_of_its_seed(command):
    circuit = pl.read_circuit("qif-pair").with_values({"ab.delay": 0.001})
    shares = []
    for seed in (0, 1):
        (point,) = command(f"sweep qif-pair --vary ab.delay=0.001 --check --seed {seed}")["points"]
        shares.append([state["share"] for state in point["states"]])
        assert shares[-1] == [x.share for x in pl.rhythms(pl.event_map(circuit), seed=seed)]
    assert shares[0] != shares[1]
    command("sweep qif-pair --vary ab.delay=0.001 --seed 1 --out seeded")
    assert "different sweep" in command("sweep qif-pair --vary ab.delay=0.001 --out seeded", 2)


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("simulate qif --until 1 --samples 5", "--samples"),
        ("branch qif --vary v_reset=-9:-7 --period 2", "--period"),
        ("branch qif --vary v_reset=-9:-7 --first-order", "--first-order"),
        ("branch qif --vary v_reset=-9:-7 --no-cycles --doublings 0", "--doublings"),
        ("branch qif --vary v_reset=-9:-7 --no-cycles --effort 2", "--effort"),
        ("branch map.ode --vary r=1:2 --effort 2", "--effort"),
        ("branch map.ode --vary r=1:2 --threshold 0", "--threshold"),
        ("branch map.ode --vary r=1:2 --no-noise", "--no-noise"),
        ("map map.ode --within x=0:1 --first-order", "--first-order"),
        ("sweep qif --vary v_reset=-9,-7 --run 'cycle --figures svg'", "--figures"),
        ("sweep qif --vary v_reset=-9,-7 --tolerance 1e-6 --run 'cycle --tolerance 1e-8'", "--tol"),
        ("sweep qif --vary v_reset=-9,-7 --workers 2 --scheduler ' '", "workers"),
    ],
)
def test_a_flag_that_cannot_act(line, flag, command):
    Path("map.ode").write_text("x(t+1) = r*x*(1 - x)\npar r=2\n")
    assert flag in command(line, 2)


@pytest.mark.parametrize("line", ["sweep qif", "pattern qif --until 30"])
def test_setting_what_is_varied(line, capsys):
    assert run([*line.split(), "--vary", "v_reset=-9,-7", "--set", "v_reset=-5"]) == 0
    assert "its --set has no effect" in capsys.readouterr().err


def test_workers_bounds_every_command(command, monkeypatch):
    seen, answer = [], cycle.answer
    monkeypatch.setattr(
        cycle, "answer", lambda x: seen.append(cores.workers_or_all(8)) or answer(x)
    )
    command("cycle qif --workers 1")
    assert seen == [1]
