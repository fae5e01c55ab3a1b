"""The pictures of a sweep of any analysis."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from maps.arrays import Floats
from maps.plotting.style import COLOURS, labelled
from maps.solvers.grids import shape_of
from pulselock.report.figures.picture import Picture, new_figure, only_first, pictures_of
from pulselock.sweeps.results import Sweep

_MAX_PANELS = 4
# A result that changes by less than this, the error at the default tolerance, counts as constant.
_NOISE = 1e-9


def _varies(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return not np.allclose(known, known[:1], rtol=_NOISE, atol=_NOISE)


@pictures_of.register
def _of_sweep(sweep: Sweep) -> Iterator[Picture]:
    axes = {name: values for name, values in sweep.values.items() if len(values) > 1}
    columns = {
        name: values.reshape(shape_of(axes)).astype(float)
        for name, values in sweep.arrays().items()
        if values.dtype.kind in "biuf"
    }
    varying = [name for name, values in columns.items() if _varies(values)]
    shown = (varying or list(columns))[:_MAX_PANELS]
    if not shown or len(axes) not in (1, 2):
        return
    rows, across = (len(shown) + 1) // 2, min(len(shown), 2)
    figure = new_figure((4.8 * across, 3.6 * rows))
    label = {name: labelled(name, sweep.units.get(name)) for name in (*axes, *shown)}
    orders = [np.argsort(x) for x in axes.values()]
    nodes = [np.sort(x) for x in axes.values()]
    for index, name in enumerate(shown, 1):
        ax, values = figure.add_subplot(rows, across, index), columns[name][np.ix_(*orders)]
        if len(axes) == 1:
            ax.plot(nodes[0], values, ".", color=COLOURS[0])
        else:
            mesh = ax.pcolormesh(*nodes, values.T, shading="nearest", rasterized=True)
            figure.colorbar(mesh, label=label[name])
        horizontal, upright = (*axes, name)[:2]
        ax.set(xlabel=label[horizontal], ylabel=label[upright])
    cut = only_first(_MAX_PANELS, len(varying or columns), "results")
    yield Picture("sweep", f"The results at each point. One that failed is blank.{cut}", figure)
