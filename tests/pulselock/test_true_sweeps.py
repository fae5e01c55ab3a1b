"""Sweeps and commands that give the true rhythms of a circuit."""

import math
from pathlib import Path

import numpy as np
import pytest
from leaky_pair import exact_rhythm, leaky_pair
from pytest import approx

import pulselock as pl
from drawings import drawn_and_closed, legend  # noqa: F401

CELL = "v'=i_app-v\nglobal 1 v-1 {v=0}\npar i_app=1.5\n"
CIRCUIT = """
cells = { A = { model = "leaky.ode" }, B = { model = "leaky.ode", set = { i_app = 1.53 } } }
synapses = [{ from = "A", to = "B", strength = -0.3 }, { from = "B", to = "A", strength = -0.25 }]
"""


@pytest.fixture
def files(command):
    Path("leaky.ode").write_text(CELL)
    Path("pair.toml").write_text(CIRCUIT)


def test_a_sweep_lists_what_no_map_predicts_and_stores_it(command, files):
    data = command("sweep pair.toml --vary A.i_app=0.5,1.5,1.52 --out out")
    silenced, locked, _ = data["points"]
    assert (data["checked"], silenced["regime"], silenced["states"][0]["predicted"]) == (
        True,
        "A silenced",
        False,
    )
    assert silenced["states"][0]["full"]["period"] == approx(math.log(1.53 / 0.53))
    assert locked["states"][0]["full"]["lag"]["B"] == approx(exact_rhythm()[1])
    for name in ("sweep.nc", "states.csv"):
        region = pl.read_region(Path("out") / name)
        assert region.regime.tolist() == [x["regime"] for x in data["points"]]
        assert region.search[1].starts == locked["search"]["starts"]
        assert [x[0].predicted for x in region.states] == [False, True, True]
        assert region.states[1][0].full.share == 1


def test_without_the_check_a_sweep_says_so_and_resumes_so(command, files):
    data = command("sweep pair.toml --vary A.i_app=1.5,1.52 --no-check --out out")
    assert not data["checked"]
    assert "full" not in data["points"][0]["states"][0]
    assert "Nothing was checked" in str(pl.read_region("out/sweep.nc"))
    assert command("sweep pair.toml --vary A.i_app=1.5,1.52 --out out")["points"] == data["points"]
    assert "--no-check is for a circuit" in command(
        "sweep leaky.ode --vary i_app=2,3 --no-check", 2
    )


def test_a_large_grid_has_the_rhythm_wherever_the_closed_form_does():
    currents, strengths = np.linspace(1.4, 1.7, 16), np.linspace(-0.4, -0.2, 11)
    gate = pl.Gating("s = v_pre")  # It does nothing, but leaves the search without a map.
    circuit = leaky_pair()
    circuit = pl.Circuit(
        circuit.cells, [*circuit.synapses.values(), pl.Synapse("A", "A", strength=0, gating=gate)]
    )
    region = pl.locking_region(circuit, {"A.i_app": currents, "ab.strength": strengths}, workers=1)
    inside = 0
    for place in np.ndindex(region.states.shape):
        drive, strength = currents[place[0]], strengths[place[1]]
        with np.errstate(all="ignore"):
            period, lag, _ = exact_rhythm({"A.i_app": drive, "ab.strength": strength})
        # Each kick must arrive before its target would have fired.
        exists = 0 < lag * period < math.log(drive / (drive - 1)) and 0 < (
            1 - lag
        ) * period < math.log(1.53 / 0.53)
        lags = [
            x.lag["B"] for x in region.states[place] if x.stable and x.spikes == {"A": 1, "B": 1}
        ]
        assert lags == approx([lag] if exists else [])
        inside += exists
    assert 30 < inside < region.states.size - 10
    assert "phase-locked" in legend(pl.plot_rhythm_regimes(region))


def test_a_sweep_through_a_delay_of_zero():
    delays = [0, 0.05, 0.1]
    region = pl.locking_region(leaky_pair(), {"*.delay": delays}, workers=1)
    for states, delay in zip(region.states, delays, strict=True):
        period, lag, _ = exact_rhythm({"ab.delay": delay, "ba.delay": delay})
        assert (period, lag) in [approx((x.full.period, x.full.lag["B"])) for x in states if x.full]


def test_mirror_images_have_one_regime():
    circuit = leaky_pair({"B.i_app": 1.5})
    region = pl.locking_region(circuit, {"*.strength": [-3, -2.5]}, workers=1)
    assert region.regime.tolist() == ["any one silenced"] * 2


def test_sensitivity_on_the_command_line(command, files):
    (derivatives,) = command("lock pair.toml --starts 4 --sensitivity A.i_app")["states"][0][
        "full"
    ]["sensitivity"].values()
    ends = [np.array(exact_rhythm({"A.i_app": 1.5 + step})) for step in (1e-5, -1e-5)]
    assert (derivatives["period"], derivatives["lag"]["B"]) == approx(
        (ends[0] - ends[1])[:2] / 2e-5, rel=1e-6
    )
    assert "Did you mean 'i_app'" in command("lock pair.toml --sensitivity A.iapp", 2)


def test_a_fit_to_recorded_spikes_in_another_unit(command, files):
    period, lag, _ = exact_rhythm()
    rows = [
        f"{cell},{(cycle + x) * period / 1000:.15g}"
        for cycle in range(9)
        for cell, x in (("a", 0), ("b", lag))
    ]
    Path("spikes.csv").write_text("cell,time (s)\n" + "\n".join(rows))
    line = (
        "fit pair.toml --set '*.strength=-0.1' --free ab.strength=-0.6:0 --free ba.strength=-0.6:0 "
        "--recorded A=spikes.csv --where A=cell=a --recorded B=spikes.csv --where B=cell=b"
    )
    assert "--time-unit" in command(line, 2)
    data = command(f"{line} --time-unit ms")
    assert data["reached"]
    assert data["values"] == approx({"ab.strength": -0.3, "ba.strength": -0.25}, rel=1e-6)
    assert data["state"]["period"] == approx(period)


def test_the_response_of_a_circuit_on_the_command_line(command, files):
    assert "--cell A" in command("prc pair.toml --strengths 0.1", 2)
    assert "--cell is for" in command("prc leaky.ode --strengths 0.1 --cell A", 2)
    assert "--state must be" in command("prc pair.toml --strengths 0.1 --cell A --state 2", 2)
    data = command("prc pair.toml --strengths 0 --phases 0.2,0.8 --cell A")
    assert data["asymptotic"] == [approx([0, 0], abs=1e-7)]


def test_a_gap_junction_that_acts_one_way_is_pointed_out(files):
    junction = '{{ from = "{}", to = "{}", strength = 0.1, electrical = true }}'
    cells = CIRCUIT.partition("synapses")[0]
    Path("one.toml").write_text(f"{cells}synapses = [{junction.format(*'AB')}]")
    with pytest.warns(UserWarning, match="add the same from 'B' to 'A'"):
        pl.read_circuit("one.toml")
    Path("two.toml").write_text(
        f"{cells}synapses = [{junction.format(*'AB')}, {junction.format(*'BA')}]"
    )
    assert len(pl.read_circuit("two.toml").synapses) == 2


MATSUOKA = """par w=2, s=1, c=1
x1'=(-x1-2.5*f1-w*max(x2,0)+1)/c
f1'=(-f1+max(x1,0))/12
x2'=(-x2-2.5*f2-w*max(x1,0)+s)/c
f2'=(-f2+max(x2,0))/12
init x1=0.1
"""


def test_a_degenerate_hopf_point_is_one_bifurcation(files):
    Path("matsuoka.ode").write_text(MATSUOKA)
    network = pl.ModelCircuit(pl.read_model("matsuoka.ode"), ["x1", "x2"])
    (point,) = pl.branches(network, {"w": (0.8, 2.5)}).bifurcations
    # The linear equations of x1 - x2 lose their damping at w = 1 + 1/12.
    assert (point.at["w"], point.detail[:10]) == (approx(13 / 12), "degenerate")


def test_a_current_enters_one_cell_of_a_network_by_either_route(files, command):
    Path("matsuoka.ode").write_text(MATSUOKA)
    line = "prc matsuoka.ode --cells x1,x2 --cell x2 --strengths 0.1 --duration 1 --phases 0.5"
    by_input, by_capacitance = (
        command(f"{line} {x} --json") for x in ("--input s", "--capacitance c")
    )
    assert by_input["asymptotic"][0] == approx(by_capacitance["asymptotic"][0], rel=1e-6)
    assert abs(by_input["asymptotic"][0][0]) > 0.01
