"""What only saves time must change no result: shared exponentials, the cache, and threads."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from maps.codegen.compiled import compute
from maps.codegen.exponentials import share_exponentials
from maps.cores import share_out, stop_if_cancelled, workers_or_all
from maps.formulas.scope import parse_formula
from maps.formulas.tree import nodes

SHAPES = {
    "exp({})": np.exp,
    "cosh({})": np.cosh,
    "1 + tanh({})": lambda x: 1 + np.tanh(x),
    "tanh({})": np.tanh,
}
TERMS = st.tuples(
    st.sampled_from(list(SHAPES)),
    st.sampled_from([-80, -20, -10, -3, 0.1, 5, 10, 18, 40]),
    st.sampled_from([0, -35, 12.5, 400]),
)


def shared(texts, **values):
    return share_exponentials([parse_formula(text, values) for text in texts])


@given(st.lists(TERMS, min_size=2, max_size=6))
def test_shared_exponentials_keep_their_values(terms):
    v = np.append(np.linspace(-120, 60, 37), [1e-9, 400, -1e6, 1e6])
    formulas = shared([shape.format(f"(v - ({half}))/({k})") for shape, k, half in terms], v=v)
    with np.errstate(over="ignore"):
        expected = [SHAPES[shape]((v - half) / k) for shape, k, half in terms]
    computed = compute(formulas, {"v": v})
    for (shape, *_), computed_term, true in zip(terms, computed, expected, strict=True):
        floor = 1e-14 if "tanh" in shape else 1e-280
        assert_allclose(
            np.minimum(computed_term, 1e280), np.minimum(true, 1e280), rtol=1e-12, atol=floor
        )


@given(st.lists(TERMS, min_size=2, max_size=6))
def test_identical_cells_round_alike_whatever_the_order_of_their_terms(terms):
    """Otherwise rounding would part two cells on an unstable in-phase rhythm."""
    x, y = ([shape.format(f"({v} - ({half}))/({k})") for shape, k, half in terms] for v in "xy")
    v = np.linspace(-120, 60, 37)
    computed = compute(shared([*x, *reversed(y)], x=v, y=v), {"x": v, "y": v})
    assert (computed == computed[::-1]).all()


@pytest.mark.parametrize(
    ("texts", "count"),
    [
        (["exp((25 - v)/10)", "exp(-v/20)", "exp(-v/80)", "exp(-v/18)"], 2),
        (["1 + tanh((v - a)/b)", "cosh((v - a)/(2*b))"], 1),
        (["exp((v - a)/b)", "exp((v - b)/b)", "exp(v/a)"], 3),
        (["tanh(v)", "exp(v)"], 2),
    ],
)
def test_which_exponentials_are_shared(texts, count):
    operations = [node.operation for node in nodes(shared(texts, v=0, a=0, b=0))]
    assert sum(operation in ("exp", "cosh", "tanh") for operation in operations) == count


DRIVER = """
import numpy as np
from maps.codegen.compiled import compute
from maps.codegen.drivers import cached
from maps.formulas.scope import parse_formula

@cached
def doubled(x):
    return 2 * np.zeros(1)[0] + 2 * x

value = compute([parse_formula("x*17 + 3", ["x"])], {"x": doubled(1.0)})[0]
print(value, sum(doubled.stats.cache_hits.values()))
"""


def test_the_cache_survives_rivals_damage_another_processor_and_no_folder(tmp_path):
    (script := tmp_path / "driver.py").write_text(DRIVER)
    cache = tmp_path / "cache"

    def run(count=1, **changes):
        env = {**os.environ, "PULSELOCK_CACHE": str(cache), **changes}
        options = {"env": env, "stdout": subprocess.PIPE, "text": True}
        processes = [subprocess.Popen([sys.executable, script], **options) for _ in range(count)]
        return [process.communicate()[0].split() for process in processes]

    assert [value for value, _ in run(3)] == ["37.0"] * 3
    entries = list(cache.iterdir())
    assert len(entries) == 2
    assert run() == [["37.0", "1"]]
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:-50] + bytes(50))
    assert run() == [["37.0", "0"]]
    assert run(NUMBA_CPU_NAME="generic") == [["37.0", "0"]]
    assert run(PULSELOCK_CACHE=str(script / "no folder")) == [["37.0", "0"]]
    # Nothing is written beside the source, so the installation may be read-only.
    assert {file.name for file in tmp_path.iterdir()} == {"driver.py", "cache"}


def test_threads_keep_the_order_and_divide_the_cores():
    results = share_out(lambda item: (item, workers_or_all(8)), range(5), 4, lambda _: None)
    assert results == [(item, 1) for item in range(5)]


def test_an_error_in_one_thread_stops_the_others():
    started = threading.Event()

    def work(item):
        if item:
            started.wait()
            raise KeyError(item)
        started.set()
        while True:
            stop_if_cancelled()
            time.sleep(0.001)

    with pytest.raises(KeyError):
        share_out(work, range(2), 2, lambda _: None)
