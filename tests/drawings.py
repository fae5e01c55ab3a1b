"""Reading back what a figure shows."""

import numpy as np
import pytest
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def drawn_and_closed():
    """In a module that imports this, each figure must also render."""
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


def lines(ax, label):
    """The points of all lines whose label begins so, a row for each."""
    return np.concatenate([x.get_xydata() for x in ax.lines if x.get_label().startswith(label)])


def lines_in_style(ax, style):
    """The finite points of all lines in this style, such as "--"."""
    points = np.concatenate([x.get_xydata() for x in ax.lines if x.get_linestyle() == style])
    return points[np.isfinite(points).all(axis=1)]


def collection(ax, label):
    (labelled,) = (x for x in ax.collections if x.get_label() == label)
    return labelled


def dots(ax, label):
    return np.asarray(collection(ax, label).get_offsets())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
