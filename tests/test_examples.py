"""Each script of the gallery runs, draws, and gets the numbers that it expects."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
SCRIPTS = [path for path in sorted(EXAMPLES.glob("*/*.py")) if path.stem != "common"]
reporting = SimpleNamespace(**runpy.run_path(str(EXAMPLES / "reporting.py")))


def label(script):
    return f"{script.parent.name}/{script.stem}"


def check_script(script, folder):
    done = subprocess.run(
        [sys.executable, "-W", "error", script],
        cwd=folder,
        env={**os.environ, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"^checked [1-9]\d* of", done.stdout, re.MULTILINE), "nothing was checked"
    assert (folder / f"{script.stem}.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=label)
def test_script(script, tmp_path):
    check_script(script, tmp_path)


def test_scripts_import_only_the_front_door():
    pattern = re.compile(r"^(?:from|import) (?:maps|neurons|pulselock)\b.*", re.MULTILINE)
    imports = {
        line for path in EXAMPLES.glob("*/*.py") for line in pattern.findall(path.read_text())
    }
    assert imports == {"import pulselock as pl"}


def script_with(row, folder):
    script = folder / "example.py"
    script.write_text(
        "import sys\n"
        f"sys.path.append({str(EXAMPLES)!r})\n"
        "from matplotlib.figure import Figure\n"
        "from reporting import *\n"
        f"report(Figure(), [{row}])\n"
    )
    return script


def test_a_script_with_the_right_number_passes(tmp_path):
    check_script(script_with("Row('lag', 0.5004, Printed('0.500'))", tmp_path), tmp_path)


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("Row('lag', 0.502, Printed('0.500'))", "wrong: lag"),
        ("Row('lag', 0.5, 'plotted')", "nothing was checked"),
    ],
)
def test_a_script_fails_with_a_wrong_number_or_no_check(row, complaint, tmp_path):
    with pytest.raises(AssertionError, match=complaint):
        check_script(script_with(row, tmp_path), tmp_path)


@pytest.mark.parametrize(
    ("expected", "right", "wrong"),
    [
        (reporting.Printed("6.769, 8e-6"), [6.7697, 7.98e-6], [[6.771, 8e-6], [6.769, 1e-5]]),
        (reporting.Near([1, 2], 0.1), np.array([[1.05], [2]]), [[1, 2.2], [1, np.nan], [1, None]]),
        (reporting.Near(1, 0.1), 1.0, [[], [1, 1]]),
        (reporting.Exactly("on", 3), ["on", np.int64(3)], [["off", 3], ["on", 4], "on"]),
        (reporting.Between(0, 1), [0, 0.5], [[0.5, 1.1], [], np.nan]),
    ],
)
def test_each_kind_of_check(expected, right, wrong):
    assert reporting.Row("x", right, expected).verdict == "agrees"
    for computed in wrong:
        assert reporting.Row("x", computed, expected).wrong
        assert reporting.Row("x", computed, reporting.Differs("7"), expected).wrong


def test_a_known_difference_needs_a_reference():
    with pytest.raises(ValueError, match="needs a reference"):
        reporting.Row("x", 1, reporting.Differs("2"))
