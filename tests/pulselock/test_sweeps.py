"""Sweeps: their results, where they run, and that nothing is lost."""

import json
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import maps
import neurons
from maps import FormulaMap, InputError, fixed_points, locking_region, tabulate
from neurons import CellResponse, Circuit, Model, Pulse, builtin, limit_cycle, lock, pair_map
from pulselock import read_circuit, read_region, read_sweep, sweep
from pulselock.commands.main import run
from pulselock.files.plain import decode, encode
from pulselock.sweeps import dispatch, regions, workers
from pulselock.sweeps.fingerprint import fingerprint
from pulselock.sweeps.tasks import Job

LEAKY = Model("v' = i - v/tau; i = 2, tau = 1; when v >= 1: v = 0")
LOGISTIC = FormulaMap({"x": "r*x*(1 - x)"}, parameters={"r": 2.5}, within={"x": (0, 1)})
ODE = "v'=i-v\npar i=2\nglobal 1 v-1 {v=0}\n"
# In seconds. Only a failure waits this long, so it can be ample for a slow and busy machine.
PATIENCE = 300
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def leaky_period(i, tau=1):
    return tau * np.log(i * tau / (i * tau - 1))


def rate(map):
    return map.parameters["r"]


def saved(folder):
    file = folder / "sweep.jsonl"
    return max(file.read_bytes().count(b"\n") - 1, 0) if file.exists() else 0


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def process(*arguments, **options):
    result = subprocess.Popen([sys.executable, *map(str, arguments)], **options)
    with result:
        try:
            yield result
        finally:
            result.kill()


@pytest.fixture
def at_once(monkeypatch):
    """Use processes even for work that is too short to need them."""
    monkeypatch.setattr(dispatch, "_begin_here", lambda *_: None)


def test_any_analysis_over_a_grid():
    i, tau = np.array([0.4, 1.5, 3]), np.array([1, 2])
    result = sweep(limit_cycle, LEAKY, {"i": i, "tau": tau}, workers=1)
    assert_allclose(result["period"][1:], leaky_period(i[1:, None], tau), rtol=1e-8)
    assert np.isnan(result["period"][0]).all()
    assert all("came to rest" in reason for reason in result.reason[0])
    assert "4 of 6 points" in repr(result)
    with pytest.raises(InputError, match="Did you mean 'period'"):
        result["perod"]


def test_results_of_different_lengths_are_padded():
    result = sweep(lambda m: sorted(p.point[0] for p in fixed_points(m)), LOGISTIC, {"r": [0.5, 2]})
    assert_allclose(result[()], [[0, math.nan], [0, 0.5]], atol=1e-12)
    states = sweep(lock, read_circuit("qif-pair"), {"ba.strength": [-5.35]})
    # Akcay (2014): three states, two of them stable.
    assert sorted(state["stable"] for state in states.results[0]["states"]) == [False, True, True]
    assert 0 < states["states", 0, "lag", "B"][0] < 1


def test_errors_and_warnings_stay_with_their_point():
    def analysis(map):
        if rate(map) == 3:
            warnings.warn("three", stacklevel=1)
        return {"x": 1 / (rate(map) - 2), "map": map if rate(map) == 4 else None}

    result = sweep(analysis, LOGISTIC, {"r": [1, 2, 3, 4]})
    assert_array_equal(result["x"], [-1, math.nan, 1, math.nan])
    assert "ZeroDivisionError" in result.reason[1]
    assert "FormulaMap cannot be kept" in result.reason[3]
    assert list(result.warnings) == [(), (), ("three",), ()]
    with pytest.raises(InputError, match="unknown parameter 'q'"):
        sweep(analysis, LOGISTIC, {"q": [1]})


def test_saving_loses_no_digit_or_kind_of_number():
    data = {"z": [1 / 3 + 2j, math.inf, -math.inf], "n": 2**60, "é\n": [True, None, "[1,"]}
    assert decode(encode(data)) == data
    assert math.isnan(decode(encode(np.array([math.nan])))[0])


@pytest.mark.parametrize(("shape", "together"), [((7,), 3), ((5, 4, 3), 1), ((101, 3, 17), 200)])
def test_tiles_cover_the_grid_once(shape, together):
    job = Job(None, {f"p{i}": np.arange(size) for i, size in enumerate(shape)}, together)
    places = np.arange(math.prod(shape)).reshape(shape)
    tiles = [job.points(tile) for tile in job.tiles()]
    assert tiles == [places[tile].ravel().tolist() for tile in job.tiles()]
    assert sorted(point for tile in tiles for point in tile) == list(range(places.size))
    assert max(map(len, tiles)) <= together


def test_tiles_give_the_region_of_the_whole_grid(monkeypatch, tmp_path):
    monkeypatch.setattr(regions, "_TILE", 4)
    vary = ["--vary", "ab.strength=-4.2:-3.8:3", "--vary", "ba.strength=-5.6:-5:4"]
    assert run(["sweep", "qif-pair", *vary, "--workers", "1", "--out", str(tmp_path)]) == 0
    tiled = read_region(tmp_path / "sweep.nc")
    whole = locking_region(pair_map(read_circuit("qif-pair")), tiled.values)
    assert_array_equal(tiled.stable, whole.stable)
    assert_allclose([tiled.lag, tiled.period], [whole.lag, whole.period], atol=1e-7)
    assert read_sweep(tmp_path)["states", 0, "period"].shape == (3, 4)


def test_a_fingerprint_follows_content_and_not_use():
    def make(current=42.2):
        table = tabulate(CellResponse(builtin("qif"), Pulse()), phases=[0, 0.5, 1], strengths=[-1])
        return Circuit({"A": builtin("morris-lecar", i_app=current), "B": table})

    used = make()
    used.cells["B"](0.3, -1), limit_cycle(used.cells["A"])
    assert fingerprint(used) == fingerprint(make()) != fingerprint(make(42.200001))
    scaled = [lambda x, k=k: k * x for k in (1, 1, 2)]
    assert [fingerprint(f) == fingerprint(scaled[0]) for f in scaled] == [True, True, False]
    assert fingerprint(lambda x: x + 1) != fingerprint(lambda x: x - 1)


def test_a_fingerprint_ignores_internal_names(monkeypatch):
    circuit = Circuit({"A": Model("v' = 2 - v; when v >= 1: v = 0")})
    before = fingerprint([circuit, limit_cycle])
    model = circuit.cells["A"]
    for moved in (Model, limit_cycle):
        monkeypatch.setattr(moved, "__module__", "neurons.elsewhere")
    renamed_class = type("Renamed", (), {"__module__": "maps.elsewhere"})
    object.__setattr__(model.equations, "__class__", renamed_class)
    for owner in (model.equations, model):
        renamed = {f"_new_{name}": value for name, value in vars(owner).items()}
        vars(owner).clear()
        vars(owner).update(renamed)
    assert fingerprint([circuit, limit_cycle]) == before


def test_a_fingerprint_tells_like_things_apart():
    subjects = [
        *(Model(f"v' = {rate}; a = 1") for rate in ("a - v", "v - a", "a*v", "sin(v)", "cos(v)")),
        *(Pulse(**{name: 2.0}) for name in ("duration", "decay", "reversal")),
        *(limit_cycle, lock, maps.branches, neurons.branches),
    ]
    assert len(set(map(fingerprint, subjects))) == len(subjects)


def test_a_deep_formula_travels():
    model = Model("v' = " + " + ".join(f"sin({k}*v)" for k in range(1, 900)))
    assert pickle.loads(pickle.dumps(model)).equations.rates["v"] is model.equations.rates["v"]


def test_a_damaged_line_is_computed_again_and_another_sweep_is_refused(tmp_path):
    vary, file = {"r": np.arange(6.0)}, tmp_path / "sweep.jsonl"
    with pytest.warns(UserWarning, match="Every point failed.*AttributeError"):
        sweep(lambda map: map.slip, LOGISTIC, vary, out=tmp_path)
    sweep(rate, LOGISTIC, vary, out=tmp_path)
    file.write_bytes(file.read_bytes().replace(b'"result":2.0', b'"result":7.0')[:-9])
    assert_array_equal(read_sweep(tmp_path)[()], [0, 1, math.nan, 3, 4, math.nan])
    assert_array_equal(sweep(rate, LOGISTIC, vary, out=tmp_path)[()], vary["r"])
    assert_array_equal(read_sweep(tmp_path)[()], vary["r"])
    before = file.read_bytes()
    for part, call in {
        "grid": (rate, LOGISTIC, {"r": [1]}),
        "analysis": (lambda map: 1, LOGISTIC, vary),
        "subject": (rate, FormulaMap({"x": "r*x"}, parameters={"r": 2.5}), vary),
    }.items():
        with pytest.raises(InputError, match=f"different sweep, with another {part}\\."):
            sweep(*call, out=tmp_path)
    assert file.read_bytes() == before
    file.write_text("my own notes\n")
    with pytest.raises(InputError, match="describes no sweep"):
        sweep(rate, LOGISTIC, vary, out=tmp_path)


def test_a_point_that_kills_its_process_spoils_only_itself(at_once, tmp_path):
    def analysis(map):
        return os._exit(1) if map.parameters["r"] == 3 else map.parameters["r"]

    result = sweep(analysis, LOGISTIC, {"r": np.arange(8)}, workers=2, out=tmp_path)
    assert_array_equal(result[()], [0, 1, 2, math.nan, 4, 5, 6, 7])
    assert "died" in result.reason[3]
    assert saved(tmp_path) == 7


SCRIPT = """
import time
from pathlib import Path
from maps import FormulaMap
from pulselock import sweep

def square(map):
    r = map.parameters["r"]
    with open("calls", "a") as calls:
        print(r, file=calls)
    while r == 20 and Path("hold").exists():
        time.sleep(0.01)
    return r * r

sweep(square, FormulaMap({"x": "r*x"}, parameters={"r": 1}), {"r": range(40)}, out="out", workers=1)
"""


def test_a_killed_sweep_resumes(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    with process("script.py", cwd=tmp_path):
        wait_for(lambda: saved(tmp_path / "out") == 20)
    assert np.isnan(read_sweep(tmp_path / "out")[()]).sum() == 20
    (tmp_path / "hold").unlink()
    (tmp_path / "calls").unlink()
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
    assert_array_equal(np.loadtxt(tmp_path / "calls"), np.arange(20, 40))
    assert_array_equal(read_sweep(tmp_path / "out")[()], np.arange(40) ** 2)


@posix
def test_the_command_survives_a_full_disk_and_an_interrupt(tmp_path, capsys, monkeypatch):
    import resource

    monkeypatch.chdir(tmp_path)
    (tmp_path / "cell.ode").write_text(ODE)
    words = ["sweep", "cell.ode", "--vary", "i=1.5:3:150", "--out", "out", "--workers", "1"]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    small = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))}
    with process("-m", "pulselock", *words, stderr=subprocess.PIPE, text=True, **small) as full:
        assert "saved so far are intact" in full.communicate()[1]
        assert full.returncode == 2
    kept = np.isfinite(read_sweep("out")["period"]).sum()
    assert 0 < kept < 30
    # A shell starts its background jobs deaf to Ctrl-C, and their children inherit that.
    alert = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with process("-m", "pulselock", *words, stderr=subprocess.PIPE, text=True, **alert) as stopped:
        wait_for(lambda: saved(tmp_path / "out") > kept + 2)
        stopped.send_signal(signal.SIGINT)
        assert "Traceback" not in stopped.communicate()[1]
        assert stopped.returncode == 130
    assert run([*words, "--json"]) == 0
    periods = [point["result"]["period"] for point in json.loads(capsys.readouterr().out)["points"]]
    assert_allclose(periods, leaky_period(np.linspace(1.5, 3, 150)), rtol=1e-8)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["qif", "--vary", "v_rest=0,1"], "Did you mean 'v_reset'"),
        (["qif", "--vary", "v_reset=-8", "--run", "cycl"], "Did you mean 'cycle'"),
        (["qif", "--vary", "v_reset=-8", "--run", "prc"], "Give --strengths"),
        (["qif", "--vary", "v_reset=-8", "--run", "cycle --json"], "to the sweep itself"),
        (["qif", "--vary", "v_reset=-8", "--functional"], "cycle does not take --functional"),
        (["qif", "--vary", "v_reset=-8", "--check"], "--check is for a circuit"),
        (["qif", "--vary", "v_reset=-8", "--scheduler", "no://where"], "no Dask scheduler"),
    ],
)
def test_refusals(words, message, capsys):
    assert run(["sweep", *words]) == 2
    assert message in capsys.readouterr().err


@pytest.fixture
def cluster(tmp_path_factory, monkeypatch):
    """A scheduler's address and two workers, in a folder that has none of the user's files."""
    import dask

    monkeypatch.setattr(workers, "_CONNECT_SECONDS", PATIENCE)
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", f"{PATIENCE}s")
    folder = tmp_path_factory.mktemp("cluster")
    file = folder / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", file]
    options = {"cwd": folder, "stderr": subprocess.DEVNULL}
    worker = ["-m", "dask", "worker", *local, "--no-nanny", "--nthreads", "1"]
    with (
        dask.config.set({"distributed.comm.timeouts.connect": f"{PATIENCE}s"}),
        process("-m", "dask", "scheduler", *local, "--port", "0", **options),
        process(*worker, **options) as first,
        process(*worker, **options) as second,
    ):
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"], (first, second)


ANALYSIS = """
import os, time
from neurons import limit_cycle

def period(model):
    # The last points wait for the kill, so that it comes in the middle on any machine.
    while model.parameters["i"] > 2.5 and os.path.exists(HOLD):
        time.sleep(0.02)
    return {"period": limit_cycle(model).period, "process": os.getpid()}
"""


def test_a_cluster_gives_the_serial_results_though_a_worker_is_killed(
    cluster, tmp_path, monkeypatch, capsys
):
    from distributed import Client

    address, (first, second) = cluster
    hold = tmp_path / "hold"
    hold.touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_analysis.py").write_text(f"HOLD = {str(hold)!r}\n{ANALYSIS}")
    from own_analysis import period

    def kill_one_at_work():
        try:
            wait_for(lambda: all(b'"process":%d' % x.pid in read() for x in (first, second)))
            killed_after.append(saved(tmp_path / "out"))
            first.kill()
        finally:
            hold.unlink()

    def read():
        return b"".join(file.read_bytes() for file in tmp_path.glob("out/sweep.jsonl"))

    vary, killed_after = {"i": np.linspace(0.9, 3, 60)}, []
    serial = sweep(limit_cycle, LEAKY, vary, workers=1)
    # A default client changes Dask's global settings, and leaves them so if it fails to start.
    with Client(address, timeout=PATIENCE, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=PATIENCE)
        client.run(exec, "import neurons.engine.driver, pulselock.sweeps.analysis")
        (killer := threading.Thread(target=kill_one_at_work)).start()
        result = sweep(period, LEAKY, vary, scheduler=client, out="out")
        killer.join()
    assert killed_after[0] < 60
    assert_array_equal(result["period"], serial["period"])
    assert_array_equal(result.reason, serial.reason)

    (tmp_path / "cell.ode").write_text(ODE)
    for words in (
        ["cell.ode", "--vary", "i=1.5,2,3", "--run", "prc --strengths 0.1 --phases 0.2,0.5"],
        ["qif-pair", "--vary", "ba.strength=-5.6:-5:3"],
    ):
        answers = []
        for where in ([], ["--scheduler", address]):
            assert run(["sweep", *words, "--json", *where]) == 0
            answers.append(json.loads(capsys.readouterr().out))
        assert answers[0] == answers[1]
