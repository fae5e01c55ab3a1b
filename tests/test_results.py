"""Every result agrees with itself as text, HTML, JSON, a frame and labelled arrays."""

import dataclasses
import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sample_results import SAMPLES, sample

import maps
import neurons
import pulselock as pl
from maps import display
from maps.results import Result
from neurons import inputs, tissue
from pulselock.files.plain import plain, to_json
from references import LOGISTIC, depressing

# What users build, rather than get back.
INPUTS = (maps.Map, maps.Response, maps.Plasticity, maps.Coordinate, maps.Coupling, Exception)
INPUTS += (neurons.Model, neurons.Pulse, neurons.Synapse, neurons.Gating)
INPUTS += (tissue.Stimulus, tissue.Tissue, inputs.Input, inputs.Burster)


def public_classes():
    subjects = (getattr(pl, name) for name in pl.__all__)
    return [subject for subject in subjects if isinstance(subject, type)]


def rows(html):
    return [[cell.text or "" for cell in row] for row in ElementTree.fromstring(html).iter("tr")]


def test_every_public_result_is_shown():
    results = [kind for kind in public_classes() if not issubclass(kind, INPUTS)]
    assert {maps.Orbit, neurons.Locking, tissue.Scan} < set(results)
    assert [kind for kind in results if not issubclass(kind, display.Shown)] == []
    # The repr that a dataclass writes for itself prints whole arrays.
    written = [kind for kind in results if dataclasses.is_dataclass(kind)]
    assert [kind for kind in written if kind.__dataclass_params__.repr] == []


def offering(method):
    return [name for name in SAMPLES if hasattr(getattr(pl, name), method)]


def test_every_type_of_result_has_a_sample():
    assert {kind.__name__ for kind in public_classes() if issubclass(kind, Result)} == set(SAMPLES)


def test_what_has_a_length_is_a_table():
    sized = [name for name in SAMPLES if hasattr(getattr(pl, name), "__len__")]
    assert set(sized) < set(offering("to_frame"))


@pytest.mark.parametrize("name", SAMPLES)
def test_text_and_html_say_the_same(name):
    result = sample(name)
    assert type(result) is getattr(pl, name)
    text = repr(result)
    html = " ".join(ElementTree.fromstring(result._repr_html_()).itertext())
    if text.startswith(f"{name}("):  # One line of fields, which a notebook shows as a table.
        text = text.removeprefix(name)
    words = [re.findall(r"[^\s(),=]+", form) for form in (text, html)]
    assert words[0] == words[1] != []
    assert len(text.splitlines()) < 80


@pytest.mark.parametrize("name", SAMPLES)
def test_a_record_is_strict_json_of_the_attributes(name):
    result = sample(name)
    record = json.loads(to_json(result.record()), parse_constant=pytest.fail)
    assert record
    for key, value in record.items():
        attribute = getattr(result, key, None)
        if isinstance(attribute, float):
            assert value == (attribute if np.isfinite(attribute) else None)
        elif isinstance(attribute, str | int):
            assert value == attribute or (value is None and attribute == "")
        elif key in ("points", "continuum"):
            continue  # An orbit's points go by name, and a continuum is only a flag.
        elif isinstance(attribute, np.ndarray) and attribute.dtype == float:
            expected = np.where(np.isfinite(attribute), attribute, np.nan)
            assert_array_equal(np.ravel(np.array(value, dtype=float)), expected.ravel())


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sweep_keeps_nothing_of_the_protocol(name):
    if name != "Sweep":
        assert not {"blocks", "columns", "notes", "record", "scope"} & set(plain(sample(name)))
    assert not {"blocks", "columns", "notes", "record", "arrays"} & set(dir(sample(name)))


@pytest.mark.parametrize("name", offering("to_frame"))
def test_a_frame_has_numbers_as_numbers(name):
    result = sample(name)
    frame = result.to_frame()
    assert len(frame) == len(result.rows()) > 0
    assert len(frame.select_dtypes("number").columns) > 0
    assert set(frame.attrs["units"]) <= set(frame)
    for column in frame:
        if frame[column].dtype == object:
            assert not any(isinstance(x, int | float) and x == x for x in frame[column])
        attribute = getattr(result, column, None)
        if isinstance(attribute, np.ndarray) and attribute.size == len(frame):
            assert_array_equal(frame[column].to_numpy(), attribute.ravel())


@pytest.mark.parametrize("name", offering("to_xarray"))
def test_labelled_arrays_agree_with_the_frame_and_the_attributes(name):
    result = sample(name)
    dataset, frame = result.to_xarray(), result.to_frame()
    assert set(dataset.dims) <= set(dataset.coords)
    assert set(dataset.variables) == set(frame)
    units = {key: x.attrs["units"] for key, x in dataset.variables.items() if x.attrs}
    assert units == frame.attrs["units"]
    for index in (0, len(frame) // 2 + 1, -1):
        row = frame.iloc[index % len(frame)]
        point = dataset.sel({axis: row[axis] for axis in dataset.dims})
        for key in dataset.variables:
            value = point[key].item()
            assert value == row[key] or (value != value and row.isna()[key])
    for key, variable in dataset.data_vars.items():
        if isinstance(getattr(result, key, None), np.ndarray):
            assert_array_equal(variable, getattr(result, key))
            assert not np.shares_memory(variable.values, getattr(result, key))


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("OrbitAverage", "value"),
        ("OrbitDiagram", "x"),
        ("SlowPlane", "voltage"),
        ("Sweep", "period"),
    ],
)
def test_a_missing_value_has_its_reason(name, variable):
    dataset = sample(name).to_xarray()
    missing = dataset[variable].isnull()
    assert 0 < missing.sum() < missing.size
    assert (missing == (dataset["reason"] != "")).all()


def test_a_frame_of_locked_states():
    states = sample("Locking")
    frame = states.to_frame()
    assert frame["lag_B"].tolist() == [state.lag["B"] for state in states]
    assert frame["full_period"].tolist() == [state.full.period for state in states]
    assert frame["stable"].tolist() == [True, True, False]
    shown = rows(states._repr_html_())
    periods = [float(row[shown[0].index("period")]) for row in shown if "predicted" in row]
    assert_allclose(periods, frame["period"], rtol=1e-5)
    empty = dataclasses.replace(states, states=()).to_frame()
    assert (len(empty), len(empty.query("stable and lag_B > full_period"))) == (0, 0)


def test_units_reach_the_arrays():
    dataset = sample("FrequencyMap").to_xarray()
    assert (dataset["i_app"].units, dataset["frequency"].units) == ("pA", "1/ms")
    assert sample("Sweep").to_frame().attrs["units"] == {"i_app": "pA"}
    assert sample("ResponseTable").to_xarray()["duration"].item() == 15


def test_a_parameter_named_like_a_result_hides_nothing():
    cell = pl.Model("v' = frequency; frequency = 1; when v >= 2: v = 0")
    result = pl.frequency_map(cell, {"frequency": [1, 3]})
    for labelled in (result.to_frame(), result.to_xarray()):
        assert_array_equal(labelled["frequency"], [1, 3])
        assert_allclose(labelled["result.frequency"], [0.5, 1.5])


def test_pandas_and_xarray_load_only_when_asked_for():
    code = "import sys, pulselock as pl; pl.lock, pl.sweep; print({'pandas', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_help_loads_nothing_numerical():
    code = (
        "import sys; from pulselock.commands.main import run; run(['lock', '--help']); "
        "sys.exit('numpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_strict_json_of_arrays():
    data = [
        np.array([[1.5, np.nan]]),
        np.array([complex(np.inf, 2)]),
        np.float64("nan"),
        np.array(1j),
    ]
    assert json.loads(to_json(data)) == [[[1.5, None]], [[None, 2]], None, [0, 1]]


def test_html_has_the_cells_of_the_text():
    orbit = maps.iterate(LOGISTIC, 0.25, steps=2)
    expected = [["step", "x"], ["0", "0.25"], ["1", "0.75"], ["2", "0.75"]]
    assert rows(orbit._repr_html_()) == [line.split() for line in repr(orbit).splitlines()]
    assert rows(orbit._repr_html_()) == expected


def test_names_stay_text():
    names = ("<script>", "a&b  c")
    html = maps.Orbit(names, np.zeros((1, 2)), "<b> stops")._repr_html_()
    assert rows(html)[0] == ["step", *names]
    assert ElementTree.fromstring(html).find("p").text == "Stopped: <b> stops."


def test_large_arrays_show_by_their_shape():
    timing = depressing(5.35).timing(np.full((30, 20, 2), 0.5))
    assert "period=[<30 by 20 values>, <30 by 20 values>]" in repr(timing)
    assert ["period", "[<30 by 20 values>, <30 by 20 values>]"] in rows(timing._repr_html_())
