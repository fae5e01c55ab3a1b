"""Every result shows as tables, in a terminal and in a notebook."""

import dataclasses
from xml.etree import ElementTree

import numpy as np

import maps
import neurons
import pulselock as pl
from maps import display
from neurons import inputs, tissue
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
