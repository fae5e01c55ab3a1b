"""Output folders and terminals that are busy, broken or too narrow for a name."""

import errno
import io
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import pulselock as pl
from pulselock.answers import cycle
from pulselock.commands.main import run
from pulselock.files.folders import drafting, reserved


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def test_a_second_sweep_is_kept_out_while_the_first_runs(tmp_path):
    cell, refusals = pl.builtin("qif"), []

    def rival():
        with pytest.raises(pl.InputError, match="in use by another run"):
            pl.sweep(lambda _: 2, cell, {"v_reset": [-9, -8]}, out=tmp_path / "new")
        refusals.append(True)

    def first(_):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(rival).result()
        return {"x": 1}

    pl.sweep(first, cell, {"v_reset": [-7]}, out=tmp_path / "new", workers=1)
    assert refusals == [True]
    assert pl.read_sweep(tmp_path / "new")["x"].tolist() == [1]
    assert list(contents(tmp_path / "new")) == ["sweep.jsonl"]


def test_a_lock_file_that_a_killed_run_left_keeps_nobody_out(tmp_path):
    (tmp_path / ".pulselock.lock").touch()
    with reserved(tmp_path):
        pass
    assert not contents(tmp_path)


@pytest.mark.parametrize("obstacle", ["file/below", "taken", "busy"])
def test_a_folder_is_tried_before_the_work(obstacle, command, monkeypatch):
    monkeypatch.setattr(cycle, "answer", lambda _: pytest.fail("the work began"))
    Path("file").touch()
    Path("taken/report.html").mkdir(parents=True)
    with reserved(Path("busy")), ThreadPoolExecutor(1) as pool:
        error = pool.submit(command, f"cycle qif --out {obstacle}", 2).result()
    assert f"'{Path(obstacle)}'" in error


def test_a_command_that_fails_leaves_no_folder(command):
    command("cycle qif --set nothing=1 --out a/b", 2)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("failing_move", range(5))
def test_files_move_all_or_none(failing_move, tmp_path, monkeypatch):
    for name in "ac":
        (tmp_path / name).write_text("old")
    replace, moves = Path.replace, iter(range(100))

    def unreliable(source, target):
        if next(moves) == failing_move:
            raise PermissionError(errno.EACCES, "Permission denied")
        return replace(source, target)

    def write():
        with drafting(tmp_path) as draft:
            for name in "abc":
                (draft / name).write_text("new")

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(pl.InputError, match="Permission denied"):
        write()
    assert contents(tmp_path) == {"a": "old", "c": "old"}
    write()
    assert contents(tmp_path) == dict.fromkeys("abc", "new")


def test_netcdf_needs_no_dask_client(tmp_path):
    dask = pytest.importorskip("dask")
    table = pl.ResponseTable(phase=[0, 1], strength=[1], first_order=[[0, 0.1]], period=2)
    with dask.config.set(scheduler="distributed"):
        pl.write_response(table, tmp_path / "table.nc")
        assert pl.read_response(tmp_path / "table.nc").first_order.tolist() == [[0, 0.1]]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_name_that_the_terminal_lacks(encoding, flags, tmp_path, monkeypatch):
    name, circuit = "\N{GREEK SMALL LETTER ALPHA}", tmp_path / "circuit.toml"
    circuit.write_text(f'[cells."{name}"]\nperiod = 2', "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert run(["simulate", str(circuit), "--until", "5", "--out", str(tmp_path), *flags]) == 0
    printed = sys.stdout.buffer.getvalue()
    assert b"\\u03b1" in printed or name.encode() in printed
    stored = json.loads((tmp_path / "result.json").read_text("utf-8"))
    assert stored["cells"][name]["spikes"] == pytest.approx([2, 4])


def test_the_folder_is_written_though_nothing_can_be_printed(tmp_path, monkeypatch, capsys):
    class Full(io.StringIO):
        def write(self, text):
            if text:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(text)

    monkeypatch.setattr(sys, "stdout", Full())
    assert run(["cycle", "qif", "--out", str(tmp_path)]) == 2
    assert "cannot print the answer" in capsys.readouterr().err
    assert (tmp_path / "result.json").exists()
