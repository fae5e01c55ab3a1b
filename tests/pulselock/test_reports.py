"""What --out writes: the page and the figures."""

import html
import json
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from promises import assert_kept, key_paths
from pulselock.commands import delivery
from pulselock.commands.main import cli, run
from pulselock.files.plain import plain
from pulselock.report.figures.picture import pictures_of

# The quickest use of each command, and of each branch of it that draws other figures.
LINES = [
    "simulate qif-pair --until 9",
    "cycle qif",
    "prc qif --strengths -4,-2",
    "prc qif --adjoint",
    "lock qif-pair",
    "lock morris-lecar-triple --rhythm splay",
    "lock qif-pair --starts 4 --sensitivity ab.strength",
    "prc qif-pair --cell A --strengths -1 --phases 0.2,0.4",
    "fit qif-pair --free ba.strength=-6:-5 --target period=4.9",
    "sweep qif-pair --vary ba.strength=-5.4,-5.3 --no-check",
    "sweep qif-pair --vary ba.strength=-5.4,-5.3",
    "sweep qif-pair --vary ba.strength=-5.4,-5.3 --vary ba.factor=0.49,0.5",
    "sweep qif --vary v_reset=-8,-7",
    "sweep qif --vary v_reset=-8,-7 --vary v_threshold=7,8",
    "respond latulippe --strengths -1.8,0.8 --durations 10,150 --no-predict",
    "map logistic.ode --within x=0:1",
    "branch logistic.ode --vary r=2.5:3.1",
    "branch fold.ode --vary a=-1:1 --no-cycles",
    "entrain qif --strengths 0.5 --frequencies 0.3,0.4 --cycles 30",
    "entrain qif --strengths 0.5,1 --frequencies 0.3,0.4 --cycles 30",
    "return-map butera --set g_syn=2.8 --over h=0.25,0.3",
    "pattern qif --until 60",
    "pattern qif --until 60 --vary v_reset=-8,-7",
    "bursts spikes.txt --burst-gap 10 --versus stimuli.txt",
    "estimate spikes.txt --stimuli stimuli.txt",
    "cable morris-lecar-bistable --nodes 9 --spacing 0.1 --diffusion 0.01 --until 5 --no-check",
    "multifractal spikes.txt --scales 8,16,32",
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PULSELOCK_DEBUG", "1")
    Path("logistic.ode").write_text("x(t+1)=r*x*(1-x)\npar r=3.2\ninit x=0.3\n")
    Path("fold.ode").write_text("x'=a-x^2\npar a=1\ninit x=1\n")
    np.savetxt("spikes.txt", np.cumsum(np.random.default_rng(0).normal(10, 0.2, 400)))
    np.savetxt("stimuli.txt", np.arange(1, 70) * 53.7)


def test_no_command_is_forgotten():
    assert {line.split()[0] for line in LINES} == set(cli.commands) - {"show"}


@pytest.mark.parametrize("line", LINES)
def test_a_sentence_its_keys_and_labelled_axes(line, monkeypatch):
    answers = []
    monkeypatch.setattr(delivery, "_save", lambda command, saved, *rest: answers.append(saved))
    assert run([*line.split(), "--out", "out"]) == 0
    assert re.fullmatch(r"[A-Z\d]\S*( \S+){2,}\.", answers[0].blocks[0])
    assert_kept("json", key_paths(plain(answers[0].data)), f"{line}: ")
    pictures = list(pictures_of(answers[0].result))
    assert pictures
    for picture in pictures:
        for ax in filter(lambda ax: ax.axison, picture.figure.axes):
            for axis in (ax.xaxis, ax.yaxis):
                if axis.get_visible() and len(axis.get_ticklocs()):
                    assert axis.get_label_text(), (picture.name, axis.axis_name)


def test_axes_carry_the_units_of_the_model():
    line = "sweep morris-lecar-static --vary A.i_app=42,42.2 --vary ab.strength=0.1,0.11"
    assert run([*line.split(), "--out", "out", "--figures", "svg"]) == 0
    texts = {element.text for element in ElementTree.parse("out/period.svg").iterfind(".//{*}text")}
    assert texts > {"A.i_app (pA)", "ab.strength (nS)", "period (ms)"}


def test_a_sweep_of_a_model_draws_what_varies_with_its_units():
    line = "sweep morris-lecar --vary i_app=42,43 --out out --figures svg"
    assert run(line.split()) == 0
    texts = {element.text for element in ElementTree.parse("out/sweep.svg").iterfind(".//{*}text")}
    assert texts > {"i_app (pA)", "period (ms)"}
    assert "spikes" not in texts


def test_the_command_in_the_report_repeats_the_run():
    Path("a cell.ode").write_text("wiener w\nv'=a+w\nglobal 1 v-1 {v=0}\npar a=1,b=0\n")
    line = "simulate 'a cell.ode' --set a=2 --set=b=-1 --until 5 --samples 9 --json --out one"
    assert run(shlex.split(line)) == 0
    page = Path("one/report.html").read_text()
    program, *words = shlex.split(html.unescape(re.search('"command">(.*?)</pre>', page)[1]))
    first = json.loads(Path("one/result.json").read_text())
    Path("one/result.json").unlink()
    assert (program, run(words)) == ("pulselock", 0)
    first["settings"]["seed"] = first["seed"]
    assert json.loads(Path("one/result.json").read_text()) == first


def test_names_stay_text_in_a_vector_figure():
    names = ["<script>", "$x$", "a&b", "_A"]
    Path("odd.toml").write_text("".join(f'[cells."{n}"]\nmodel = "qif"\n' for n in names))
    assert run(shlex.split("simulate odd.toml --until 5 --samples 9 --out out --figures svg")) == 0
    texts = ElementTree.parse("out/traces.svg").iterfind(".//{*}text")
    assert {element.text.strip("\N{ZERO WIDTH SPACE}") for element in texts} > {"time", *names}
    page = Path("out/report.html").read_text()
    assert all(f"<td>{html.escape(name)}</td>" in page for name in names)
    assert "<script>" not in page
    assert re.findall(r'(?:src|href)="(?!data:)|url\(|@import', page) == []


def test_a_pdf_embeds_truetype(capsys):
    assert run(["cycle", "qif", "--figures", "pdf"]) == 2
    assert "Give --out" in capsys.readouterr().err
    assert run(["cycle", "qif", "--figures", "pdf", "--out", "out"]) == 0
    content = Path("out/cycle.pdf").read_bytes()
    assert b"/FontFile2" in content
    assert b"/Type3" not in content
    assert not Path("out/cycle.png").exists()
