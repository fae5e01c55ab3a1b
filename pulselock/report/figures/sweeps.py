"""The pictures of a sweep of any analysis."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from maps.plotting.style import COLOURS, labelled
from pulselock.report.figures.picture import Picture, new_figure, pictures_of
from pulselock.sweeps.results import Sweep

_MOST_PANELS = 4


@pictures_of.register
def _of_sweep(found: Sweep) -> Iterator[Picture]:
    axes = {name: own for name, own in found.values.items() if len(own) > 1}
    columns = {
        name: np.reshape([math.nan if x is None else x for x in own], list(map(len, axes.values())))
        for name, own in found.single_values().items()
        if all(x is None or isinstance(x, int | float) for x in own)
    }
    varying = [
        name
        for name, own in columns.items()
        if not np.allclose(known := own[np.isfinite(own)], known[:1], rtol=1e-9, atol=1e-9)
    ]
    shown = (varying or list(columns))[:_MOST_PANELS]
    if not shown or len(axes) not in (1, 2):
        return
    rows, across = (len(shown) + 1) // 2, min(len(shown), 2)
    figure = new_figure((4.8 * across, 3.6 * rows))
    label = {name: labelled(name, found.units.get(name)) for name in (*axes, *shown)}
    orders = [np.argsort(own) for own in axes.values()]
    nodes = [np.sort(own) for own in axes.values()]
    for index, name in enumerate(shown, 1):
        ax, values = figure.add_subplot(rows, across, index), columns[name][np.ix_(*orders)]
        if len(axes) == 1:
            ax.plot(nodes[0], values, ".", color=COLOURS[0])
        else:
            mesh = ax.pcolormesh(*nodes, values.T.astype(float), shading="nearest", rasterized=True)
            figure.colorbar(mesh, label=label[name])
        horizontal, upright, *_ = *axes, name
        ax.set(xlabel=label[horizontal], ylabel=label[upright])
    yield Picture("sweep", "The results at each point. One that failed is blank.", figure)
