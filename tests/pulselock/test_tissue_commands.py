"""The commands for tissues and multifractal spectra.

Long numbers are reference values (see references.py) for the cable of Meier (2016), and for the
binomial cascade.
"""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from pulselock import read_spikes
from pulselock.commands.main import run
from tissue_references import cascade

DATA = Path(__file__).parents[3] / "shared" / "data"
CABLE = "cable morris-lecar-bistable --nodes 119 --spacing 0.1 --diffusion 0.01"
SERIES = cascade(0.75)


def answer(capsys, line):
    assert run([*shlex.split(line), "--json"]) == 0
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_cable(capsys):
    result, _ = answer(
        capsys, f"{CABLE} --until 170 --strength 100 --duration 10 --step 0.05 --out results"
    )
    assert len(result["spikes"]) == 119
    assert [result["spikes"][59][0], *result["spikes"][0]] == approx(
        [3.79, 50.99, 162.91], abs=0.05
    )
    assert list(result["checks"]) == ["half the spacing", "the stencil of 5 points"]
    saved = read_spikes("results/spikes.csv", where={"node": 0})
    assert saved.times.tolist() == result["spikes"][0]
    assert {"space-time.png", "traces.png", "traces.csv"} < {
        x.name for x in Path("results").iterdir()
    }


def test_a_cable_from_a_file(capsys, ode):
    path = ode("par i=0 / u'=u*(1-u)*(u-0.25)+i / done")
    grid = "--nodes 301 --spacing 0.2 --diffusion 1 --stencil 5 --threshold 0.5 --no-check"
    result, _ = answer(
        capsys, f"cable {path} {grid} --until 70 --strength 1 --duration 2 --width 21"
    )
    assert 5 / (result["spikes"][60][0] - result["spikes"][85][0]) == approx(0.5 / 2**0.5, rel=2e-3)
    assert (result["outcome"], result["robust"]) == ("mixed", None)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--step 0.8", "The largest that works is about"),
        ("--set alpha=-1", "alpha must be above -1"),
        ("--strength 1", "Give --duration"),
        ("--strength 1 --duration 1 --width 200", "only 119"),
    ],
)
def test_bad_cables(capsys, flags, message):
    assert run(shlex.split(f"{CABLE} --until 100 {flags}")) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("", "{x!r}", ""),
        ("index,size\n", "{n},{x!r}", ""),
        ("time (s)\tamplitude\n", "{t!r}\t{x!r}", ""),
        ("trial,ISI (ms),other\n", "{n},{x!r},{t!r}", ""),
        ("a,b\n", "{t!r},{x!r}", "--column b"),
        ("unit,spike_time_s\n3,0\n4,1\n", "3,{t!r}", "--where unit=3"),
        ("0\n", "{t!r}", "--spikes"),
    ],
)
def test_multifractal(capsys, header, row, flags):
    pairs = enumerate(zip(SERIES.tolist(), np.cumsum(SERIES).tolist(), strict=True))
    Path("series.csv").write_text(
        header + "\n".join(row.format(n=n, x=x, t=t) for n, (x, t) in pairs)
    )
    result, warnings = answer(capsys, f"multifractal series.csv {flags}")
    assert (result["q"], warnings) == ([x / 2 for x in range(-10, 11)], "")
    assert [result["hurst"][0], result["width"]] == approx([1.68030, 1.56767], abs=1e-4)


def test_a_first_row_without_an_interval_is_mentioned(capsys):
    np.savetxt("series.csv", [np.nan, *SERIES], header="isi", comments="")
    result, warnings = answer(capsys, "multifractal series.csv")
    assert (result["size"], result["width"]) == (2048, approx(1.56767, abs=1e-4))
    assert "line 2" in warnings


def test_multifractal_options_and_report(capsys):
    np.savetxt("times.txt", np.cumsum(SERIES))
    result, warnings = answer(
        capsys, "multifractal times.txt --q 2 --scales 10:20:4 --order 0 --out results"
    )
    assert (result["scales"], result["width"]) == ([10, 13, 17, 20], None)
    assert "give --spikes" in warnings
    assert Path("results/spectrum.png").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\n1\n", "too short"),
        ("0.1\n" * 2000, "constant"),
        ("a,b\n1,7\n5,3\n", "--column"),
        ("cell,isi\n1,7\n2,3\n", "--where"),
        ("unit,isi\n1,\n1,\n", "'isi' is empty"),
        ("unit\n1\n1\n", "not clear which is the series"),
        ("isi\n1\nNaN\n2\n", "line 3: a value is missing"),
    ],
)
def test_bad_series(capsys, text, message):
    Path("series.csv").write_text(text)
    assert run(["multifractal", "series.csv"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.skipif(not DATA.exists(), reason="the recordings are not distributed")
def test_a_recorded_train_against_the_mfdfa_package(capsys):
    peer, file = pytest.importorskip("MFDFA"), DATA / "hippocampus_spikes.csv"
    units, times = np.loadtxt(file, delimiter=",", skiprows=1).T
    result, _ = answer(capsys, f"multifractal {file} --where unit=11 --q -3,2 --both-ends")
    scales, sizes = peer.MFDFA(
        np.diff(times[units == 11]), np.array(result["scales"]), q=np.array([-3, 2])
    )
    assert result["hurst"] == approx(np.polyfit(np.log(scales), np.log(sizes), 1)[0], abs=1e-7)
