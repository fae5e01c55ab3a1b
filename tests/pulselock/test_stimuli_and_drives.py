"""Experiments with stimuli of several sizes, and drives of PRC tables in their own units."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import pulselock as pl
from pulselock.commands.main import cli, run

DELAYS = {1: 0.02, 2: 0.2, -1: 0.2}


def experiment(amplitudes):
    """A period of 100. Every fourth cycle is delayed by DELAYS[amplitude] * sin(pi * phase)."""
    generator, spikes, stimuli = np.random.default_rng(0), [0.0], []
    for cycle in range(402):
        length = 100.0
        if cycle % 4 == 2:
            amplitude, phase = amplitudes[cycle // 4 % 2], generator.uniform(0.02, 0.95)
            stimuli.append((round(spikes[-1] + 100 * phase, 1), amplitude))
            length += 100 * DELAYS[amplitude] * math.sin(math.pi * phase)
        spikes.append(spikes[-1] + length)
    np.savetxt("spikes.csv", spikes)
    return spikes, stimuli


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


def write_channel(spikes, stimuli, noise=0.0):
    time = np.arange(0, spikes[-1], 0.5)
    values = noise * np.random.default_rng(1).standard_normal(len(time))
    for onset, amplitude in stimuli:
        values[(time >= onset) & (time < onset + 2.5)] += amplitude
    write("channel.csv", "time,current", zip(time, values.round(4), strict=True))


def assert_delay(answer, size):
    assert answer["period"] == pytest.approx(100, abs=1e-6)
    assert len(answer["trials"]) == 50
    middle = np.interp(0.5, answer["fit"]["phase"], answer["fit"]["first_order"])
    assert middle == pytest.approx(-size, rel=0.01)


@pytest.mark.parametrize("heading", ["amplitude", "intensity", "condition", "duration (ms)"])
def test_cycles_hit_by_other_stimuli_are_not_free(command, heading):
    write("stimuli.csv", f"time,{heading}", experiment([1, 2])[1])
    line = "estimate spikes.csv --stimuli stimuli.csv"
    assert "--stimulus-where" in command(line, status=2)
    for amplitude in (1, 2):
        answer = command(f"{line} --stimulus-where '{heading}={amplitude}'")
        assert_delay(answer, DELAYS[amplitude])
        assert "50 other stimuli" in answer["warnings"][0]


def test_spikes_and_the_stimuli_of_other_cells_are_no_other_stimuli(command):
    spikes, stimuli = experiment([1, 2])
    rows = [(sweep, "a", "spike", time) for time in spikes for sweep in (1, 2)]
    rows += [(1, "a", f"stim{size}", time) for time, size in stimuli]
    rows += [(1, "b", "stim2", time + 50) for time in spikes[::3]]
    write("all.csv", "sweep,cell,kind,time", rows)
    flags = "--where cell=a --where kind=spike --stimulus-where cell=a --stimulus-where kind=stim1"
    assert_delay(command(f"estimate all.csv --stimuli all.csv {flags}"), 0.02)


def test_sweeps_whose_stimuli_are_left_out_are_left_out(command):
    spike_rows, stimulus_rows = [], []
    for sweep in (1, 2):
        spikes, stimuli = experiment([sweep, sweep])
        spike_rows += [(sweep, time) for time in spikes[:201]]
        stimulus_rows += [(sweep, time) for time, _ in stimuli[:50]]
    write("spikes.csv", "sweep,time", spike_rows)
    write("stimuli.csv", "sweep,time", stimulus_rows)
    assert_delay(
        command("estimate spikes.csv --stimuli stimuli.csv --stimulus-where sweep=1"), 0.02
    )


def test_spikes_are_not_sought_in_a_current_unannounced(command, capsys):
    write("trace.csv", "time,IN 0 (pA)", [(t, math.sin(t)) for t in range(100)])
    assert run(["bursts", "trace.csv", "--threshold", "0.5", "--burst-gap", "8"]) == 0
    assert "trace.csv: A signal in pA was taken" in capsys.readouterr().err


@pytest.mark.parametrize("noise", [0, 0.03])
def test_pulses_of_several_heights_are_not_pooled(command, noise):
    write_channel(*experiment([1, 2]), noise)
    line = "estimate spikes.csv --stimuli channel.csv --stimulus-threshold"
    assert re.search("2 heights .*--stimulus-height", command(f"{line} 0.5", status=2))
    assert "no pulse has the height 3" in command(f"{line} 0.5 --stimulus-height 3", status=2)
    assert_delay(command(f"{line} 0.5 --stimulus-height 1"), 0.02)
    assert_delay(command(f"{line} 1.5"), 0.2)


def test_a_downward_pulse_begins_where_it_falls(command):
    spikes, stimuli = experiment([1, -1])
    write_channel(spikes, stimuli)
    line = "estimate spikes.csv --stimuli channel.csv --stimulus-threshold"
    assert_delay(command(f"{line} 0.5"), 0.02)
    times = [trial["time"] for trial in command(f"{line} -0.5")["trials"]]
    assert times == pytest.approx([time for time, size in stimuli if size < 0], abs=0.26)


def test_a_flag_of_traces_needs_a_trace(command):
    write("stimuli.csv", "time", [[time] for time, _ in experiment([1, 1])[1]])
    for flag in ("--sampling-interval", "--stimulus-height"):
        assert f"{flag} is for" in command(f"estimate spikes.csv --stimuli stimuli.csv {flag} 1", 2)


def write_prc(notes, heading, size=1.0):
    phases = np.linspace(0, 1, 101)
    rows = zip(phases, size * np.sin(np.pi * phases) ** 2, strict=True)
    write("prc.csv", f"{notes}\nphase,{heading}", rows)


def test_the_unit_of_an_amplitude_is_told(command):
    write_prc("# period: 30.3 ms", "advance (cycles/pC)")
    in_ms = command("entrain prc.csv --sine 0.02 --frequencies 0.034")
    in_s = command("entrain prc.csv --sine 20 --frequencies 34 --time-unit s")
    assert (in_ms["amplitude_unit"], in_s["amplitude_unit"]) == ("nA", "pA")
    assert in_s["responses"][0]["locking"] == "1:1"
    assert in_s["responses"][0]["phase"] == pytest.approx(in_ms["responses"][0]["phase"], abs=1e-6)
    assert command("entrain prc.csv --strengths 0.1 --frequencies 0.034")["amplitude_unit"] == "pC"
    prc = pl.read_response("prc.csv")
    # 20 nA times 1 cycle for each pC, over the free rate.
    with pytest.warns(UserWarning, match="20 nA moves the phase up to 606 times as fast"):
        pl.StroboscopicMap(prc, amplitude=20, frequency=0.034)
    with pytest.warns(UserWarning, match="20 pC moves the phase by up to 20 cycles"):
        pl.StroboscopicMap(prc, amplitude=20, frequency=0.034, pulse=pl.Pulse())


@pytest.mark.parametrize("name", ["saved.csv", "saved.nc"])
def test_a_table_of_whole_pulses_takes_those_pulses(command, name):
    formula = pl.ResponseFormula("-strength^2*phase", period=10)
    table = pl.tabulate(formula, phases=np.linspace(0, 1, 21), strengths=[0.2, 0.4, 0.6])
    pl.write_response(table, name)
    assert "Give --strengths" in command(f"entrain {name} --sine 1 --frequencies 0.1", status=2)
    assert "covers 0.2 to 0.6" in command(f"entrain {name} --strengths 1 --frequencies 0.1", 2)
    assert "--decay" in command(f"entrain {name} --strengths 0.4 --decay 1 --frequencies 0.1", 2)
    # A delay of 0.1 cycles takes a pulse at phase 0.1/strength^2, with the spike that much earlier.
    answer = command(f"entrain {name} --strengths 0.4,0.6 --frequencies {1 / 11}")["responses"]
    assert [row["locking"] for row in answer] == ["1:1", "1:1"]
    expected = [1 - 10 * 0.1 / strength**2 / 11 for strength in (0.4, 0.6)]
    assert [row["phase"] for row in answer] == pytest.approx(expected, abs=1e-6)


def test_a_table_marked_as_not_infinitesimal_is_not_scaled(command):
    write_prc("# period: 10\n# infinitesimal: no", "advance", 0.1)
    line = "entrain prc.csv --frequencies 0.105"
    assert "whole pulses" in command(f"{line} --sine 0.1", status=2)
    assert "1 only" in command(f"{line} --strengths 2", status=2)
    assert command(f"{line} --strengths 1")["responses"][0]["locking"] == "1:1"
    assert command(f"{line} --sine 0.1 --infinitesimal")["responses"]
    with pytest.warns(UserWarning, match="not marked as infinitesimal"):
        pl.phase_model(pl.read_response("prc.csv"))


@pytest.mark.parametrize(
    ("line", "text", "cure"),
    [
        ("entrain", "0,0,1\n0.5,1,1\n1,0,1", "--columns '[phase, first_order, other]'"),
        ("entrain", "phase,y\n0,0\n0.5,1\n1,0", """--columns 'first_order = "y"'"""),
        ("entrain", "phase,z\n0,0\n50,1\n100,0", "--phase-unit percent --response-unit cycles"),
        ("entrain", "phase,z (furlongs)\n0,0\n0.5,1\n1,0", "--response-unit cycles"),
        ("entrain", "phase;z\n0;0\n1;1,000", "--decimal comma"),
        ("multifractal", "t,v\n" + "\n".join(f"{t},{math.sin(t)}" for t in range(30)), None),
    ],
)
def test_an_error_names_only_flags_that_its_command_has(command, line, text, cure):
    Path("data.csv").write_text(text)
    flags = "--period 1 --sine 0.1 --frequencies 1" if line == "entrain" else "--spikes"
    error = command(f"{line} data.csv {flags}", status=2)
    named = set(re.findall(r"--[a-z-]+", error))
    assert "the option" not in error
    assert named
    assert named <= {flag for option in cli.commands[line].params for flag in option.opts}
    if cure:
        assert cure.split()[0] in named
        assert command(f"{line} data.csv {flags} {cure}")["responses"]
