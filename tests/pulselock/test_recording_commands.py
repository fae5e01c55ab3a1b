from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from experiments import CURVES, noise_experiments, pulse_experiment
from maps import PairMap, ResponseFormula, locked_states
from neurons.recordings import Trace, estimate_response, find_bursts, regress_response
from pulselock import read_response, read_spikes
from pulselock.files.recordings import Selection, read_sweeps

DATA = Path(__file__).parents[3] / "shared" / "data"
# test_imitated_recordings.py has the like of each such test, for a clone without these files.
with_data = pytest.mark.skipif(not DATA.exists(), reason="the recordings are not distributed")


def save(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")


def written():
    return {path.name for path in Path("results").iterdir()} - {"report.html", "result.json"}


def test_bursts_from_times(command):
    save("a.txt", "", [0, 5, 10, 300, 600, 605, 610, 1200, 1205])
    assert command("bursts a.txt --burst-gap 50")["bursts"] == [
        {"start": 0, "end": 10, "spikes": 3, "cut_short": True},
        {"start": 600, "end": 610, "spikes": 3, "cut_short": False},
        {"start": 1200, "end": 1205, "spikes": 2, "cut_short": True},
    ]
    assert command("bursts a.txt --burst-gap 1 --out results")["bursts"] == []
    assert "--burst-gap" in command("bursts a.txt", status=2)


def test_duty_cycle_and_lag_from_traces(command):
    def voltage(time):
        return np.where(time % 10 < 3, 50 * np.sin(2 * np.pi * time), 0) - 25

    time = np.arange(-5, 55, 0.002)
    save("a.csv", "t (s),PD,LP", time, voltage(time), voltage(time - 4))
    line = "bursts a.csv --threshold 0 --burst-gap 1.5 --column pd --versus-column lp --out results"
    answer = command(line)
    assert [burst["spikes"] for burst in answer["bursts"]] == [3] * 6
    # A spike lasts from 1/12 to 5/12 of a second.
    assert_allclose(
        [answer[key] for key in ("period", "duty_cycle", "lag")], [10, 7 / 30, 0.4], 1e-4
    )
    pictures = {"bursts.png", "lag.png", "spike-intervals.png", "burst-intervals.png"}
    assert written() == {"bursts.csv", "spikes.csv", *pictures}
    assert command("bursts results/bursts.csv")["duty_cycle"] == answer["duty_cycle"]


def test_estimate_converts_units_and_names_its_sign(command):
    save("spikes.csv", "time (ms)", [0, 100, 200, 290, 395, 495])
    save("stimuli.csv", "time (s)", [0.25])
    answer = command("estimate spikes.csv --stimuli stimuli.csv --period 100 --out results")
    (trial,) = answer["trials"]
    assert_allclose(
        [trial[key] for key in ("phase", "first_order", "second_order")], [0.5, 0.1, -0.05]
    )
    assert (answer["period"], answer["fit"]) == (100, None)
    assert answer["convention"].startswith("an advance is positive")


def test_sweeps_are_paired_by_label(command):
    save("spikes.csv", "sweep,time", [1] * 4 + [2] * 4, [0, 10, 19, 29, 0, 10, 22, 32])
    save("stimuli.csv", "Sweep,onset", [2, 1], [17, 12])
    trials = command("estimate spikes.csv --stimuli stimuli.csv")["trials"]
    assert_allclose([[t["phase"], t["first_order"]] for t in trials], [[0.2, 0.1], [0.7, -0.2]])
    answer = command("estimate spikes.csv --stimuli stimuli.csv --where sweep=1")
    assert ([t["time"] for t in answer["trials"]], [t["time"] for t in answer["skipped"]]) == (
        [12],
        [17],
    )


def test_from_a_recording_to_a_locked_state(command):
    spikes, stimuli = pulse_experiment(CURVES["inhibiting"], trials=300, jitter=0.02, seed=0)
    save("spikes.csv", "time", spikes)
    save("stimuli.csv", "time", stimuli)
    fit = command("estimate spikes.csv --stimuli stimuli.csv --strength 0.3 --out results")["fit"]
    assert written() == {"response.csv", "response.nc", "trials.csv", "response.png", "drift.png"}
    assert_allclose(read_response("results/response.csv").band()[0][0], fit["first_order_low"])
    Path("pair.toml").write_text(
        '[cells.A]\nprc = "results/response.nc"\n[cells.B]\nperiod = 109\n'
        '[[synapses]]\nfrom = "B"\nto = "A"\nstrength = 0.3'
    )
    # 100 (1 + 0.25 phase^2) = 109
    (state,) = command("lock pair.toml")["states"]
    assert state["intrinsic_phase"]["A"] == pytest.approx(0.6, abs=0.02)


def test_estimate_from_a_continuous_current(command):
    time, spikes, currents = noise_experiments(
        CURVES["skewed"], cycles=200, jitter=0.01, size=8, count=1, seed=0
    )
    save("spikes.csv", "time_s", spikes[0])
    save("current.csv", "time_s,current_pA", time, currents[0])
    fit = command("estimate spikes.csv --current current.csv --out results")["fit"]
    assert_allclose(fit["first_order"], CURVES["skewed"](np.array(fit["phase"])), atol=0.02)
    assert read_response("results/response.nc").units == {"time": "s", "strength": "pA s"}
    assert "either --stimuli" in command("estimate spikes.csv", status=2)


@with_data
@pytest.mark.parametrize("name", ["gpe_iprc_40bins.csv", "gpe_iprc_50bins.csv"])
def test_each_pallidal_prc_predicts_a_locked_state(name):
    rows = np.genfromtxt(DATA / name, delimiter=",", names=True, dtype=None, encoding="utf-8")
    for cell in np.unique(rows["cell"]):
        options = {"where": {"cell": cell}, "sign": "advance", "infinitesimal": True}
        prc = read_response(DATA / name, period=None if "40" in name else 0.03, **options)
        bins = rows[rows["cell"] == cell]
        assert (
            np.median(np.abs(prc(bins["phase"], 1).first_order - bins["z"]) / bins["z_error"]) < 2
        )
        # An inhibiting pacemaker whose period is the cell's under an input at phase 0.3.
        period = prc.period * float(1 - prc(0.3, -0.05).first_order)
        states = locked_states(PairMap(prc, ResponseFormula("0", period=period), ab=0, ba=-0.05))
        assert min(abs(state.intrinsic_phase["A"] - 0.3) for state in states) < 1e-6


@with_data
def test_a_laboratorys_own_file_matches_its_tidy_copy():
    names = ["phase", "iprc", "error", "r_squared", "period"]
    raw = read_response(DATA / "gpe_iprc_raw_m191017.2.2_PRC.txt", columns=names, sign="advance")
    tidy = read_response(
        DATA / "gpe_iprc_40bins.csv",
        where={"cell": "m191017.2.2"},
        sign="advance",
        infinitesimal=True,
    )
    assert raw.period == pytest.approx(tidy.period, rel=1e-5)
    assert_allclose(1000 * np.array(raw.band()), tidy.band(), atol=1e-4)


@with_data
@pytest.mark.parametrize(("cell", "hertz", "count"), [(12, 21, 210), (5, 33, 330)])
def test_pallidal_spikes_lock_to_a_sine(command, cell, hertz, count):
    path = DATA / f"gpe_sine_spikes/cell{cell:02}.csv"
    assert len(read_spikes(path, where={"drive_hz": hertz})) == count
    save("drive.csv", "time", np.arange(10 * hertz + 1) / hertz)
    answer = command(
        f"bursts drive.csv --burst-gap 0.001 --versus {path} --versus-where drive_hz={hertz}"
    )
    expected = {12: (0.13, 0.97), 5: (0.25, 0.96)}[cell]
    assert (answer["lag"], answer["vector_strength"]) == pytest.approx(expected, abs=0.006)


@with_data
@pytest.mark.parametrize(("cell", "hertz", "recorded"), [(12, 21, 0.13), (5, 33, 0.25)])
def test_a_pallidal_prc_foretells_the_phase_under_a_sine(command, cell, hertz, recorded):
    table = (
        f"{DATA / 'gpe_iprc_50bins.csv'} --where cell={cell} --period {1 / hertz} --sign advance"
    )
    (answer,) = command(f"entrain {table} --sine 20 --frequencies {hertz}")["responses"]
    assert (answer["locking"], answer["phase"]) == ("1:1", pytest.approx(recorded, abs=0.1))


@with_data
@pytest.mark.slow
@pytest.mark.parametrize("cell", [1, 2, 5, 10, 11, 12])
def test_regression_on_sines_finds_the_size_of_the_published_prc(cell):
    sweeps = read_sweeps(DATA / f"gpe_sine_spikes/cell{cell:02}.csv", Selection(), by="drive_hz")
    time = np.linspace(0, 10, 20_001)
    sines = {hertz: Trace(time, 20 * np.sin(2 * np.pi * float(hertz) * time)) for hertz in sweeps}
    estimate = regress_response(sweeps, sines)
    rows = np.loadtxt(DATA / "gpe_iprc_50bins.csv", delimiter=",", skiprows=1)
    ratio = estimate.fit.first_order.mean() / rows[rows[:, 0] == cell, 2].mean()
    print(f"cell {cell}: {ratio:.2f} of the published mean")
    # The two come from different experiments, so only the sign and the order must agree.
    assert 1 / 3 < ratio < 3
    assert "too slow to resolve" in " ".join(estimate.warnings)


@with_data
@pytest.mark.parametrize("animal", range(1, 8))
def test_neighbouring_larval_segments_burst_nearly_together(command, animal):
    line = f"bursts {DATA}/larva_burst_times.csv --where 'prep number={animal}'"
    answer = command(f"{line} --where condition=wildtype --versus-where condition=EKI")
    assert 8 < answer["period"] < 21
    assert answer["vector_strength"] > 0.9
    assert min(answer["lag"], 1 - answer["lag"]) < 0.15


@with_data
def test_hippocampal_units_burst_and_have_no_prc():
    units = read_sweeps(DATA / "hippocampus_spikes.csv", Selection(), by="unit")
    assert len(units) == 16
    for spikes in units.values():
        bursts = find_bursts(spikes, burst_gap=0.01)
        assert 0 < bursts.spikes.sum() == len(spikes) - len(bursts.lone_spikes)
        estimate = estimate_response(spikes, np.arange(5, 1000, 10))
        assert estimate.fit is None
        assert "too irregular" in " ".join(estimate.warnings)
