"""``import pulselock as pl`` reaches everything, and loads nothing until it is used."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import maps
import neurons
import pulselock as pl
from references import LOGISTIC

ROOT = Path(__file__).parents[1]
RELEASED_MODULES = ["maps", "maps.plotting", "neurons", "neurons.plotting", "neurons.inputs"]
RELEASED_MODULES += ["neurons.intervals", "neurons.recordings", "neurons.tissue"]
CHOSEN_BY_TYPE = {"branches", "bifurcation_curve", "locking_region", "plot_torus"}
HOPF = "x' = m*x - y - x*(x^2 + y^2)\ny' = x + m*y - y*(x^2 + y^2)"


def run_python(code, folder):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("name", RELEASED_MODULES)
def test_every_public_name_is_reached(name):
    module = importlib.import_module(name)
    for public in set(module.__all__) - CHOSEN_BY_TYPE:
        assert getattr(pl, public) is getattr(module, public)
    assert set(module.__all__) <= set(dir(pl))


def test_the_import_loads_nothing_numerical(tmp_path):
    code = "import sys, pulselock; dir(pulselock); print(*sys.modules)"
    loaded = set(run_python(code, tmp_path).stdout.split())
    assert "pulselock" in loaded
    assert not loaded & {"numpy", "maps", "neurons", "click"}


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'lok'"):
        _ = pl.lok


def test_a_users_file_that_hides_a_package_is_named(tmp_path):
    (tmp_path / "neurons.py").touch()
    done = run_python("import pulselock as pl; pl.read_circuit", tmp_path)
    assert "neurons.py hides the package 'neurons'" in done.stderr


def test_branches_of_a_map():
    # The logistic map's fixed point flips at r = 3 exactly.
    (flip,) = pl.branches(LOGISTIC, {"r": (2, 3.2)}, doublings=0).bifurcations
    assert (flip.kind, flip.at["r"]) == ("flip", pytest.approx(3))


def test_branches_and_curve_of_a_model():
    # The normal form has its Hopf point where the linear part, m - k, vanishes.
    model = pl.Model(HOPF.replace("m*", "(m - k)*"), parameters={"m": -1, "k": 0.25})
    (hopf,) = pl.branches(model, {"m": (-1, 1)}, cycles=False).bifurcations
    assert hopf.at["m"] == pytest.approx(0.25)
    curve = pl.bifurcation_curve(model, hopf, {"m": (-1, 1), "k": (0, 0.5)})
    assert curve.values["m"] == pytest.approx(curve.values["k"], abs=1e-8)


def test_a_wrong_subject_or_option_is_explained():
    with pytest.raises(pl.InputError, match="a map, a model or a circuit"):
        pl.branches("morris-lecar-pair", {"A.i_app": (41, 42)})
    with pytest.raises(pl.InputError, match="of a map has no option 'cycles'"):
        pl.branches(LOGISTIC, {"r": (2, 3)}, cycles=False)


@pytest.mark.parametrize("function", [neurons.lock, maps.rhythms, maps.tabulate])
def test_an_option_is_not_taken_under_both_its_spellings(function):
    limit = "points" if function is maps.tabulate else "spikes"
    with pytest.raises(pl.InputError, match=f"Give only max_{limit}"):
        function(None, **{f"max_{limit}": 3, f"most_{limit}": 3})


def test_the_manual_teaches_only_the_front_door():
    pattern = re.compile(r"^(?:from|import) (?:maps|neurons|pulselock)\b.*", re.MULTILINE)
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    pages.remove(ROOT / "docs" / "architecture.md")
    imports = {line for page in pages for line in pattern.findall(page.read_text("utf-8"))}
    assert imports == {"import pulselock as pl"}
