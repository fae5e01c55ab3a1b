"""Figures of driven cells. Each function draws on `ax`, or on a new figure, and returns it."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba

from maps.arrays import Floats
from maps.plotting.style import COLOURS, add_legend, axes_or_new, labelled
from neurons.bursting.driven.burster import Burster
from neurons.bursting.driven.responses import Reaction, ResponseDiagram
from neurons.bursting.driven.trials import KINDS
from neurons.plotting import plot_activity

_SHADES = dict(zip(KINDS, ("0.75", COLOURS[1], COLOURS[0], COLOURS[2], "black"), strict=True))
_MARKERS = dict(zip(KINDS, (".", "^", "v", "D", "x"), strict=True))
# Beyond so many points, marks would hide the cells, and the predicted regions are outlined instead.
_MAX_MARKS = 700


def plot_reaction(reaction: Reaction, /, *, ax: Axes | None = None) -> Axes:
    """The voltage over the input, with any predicted active phases shaded."""
    run = reaction.activity
    ax = plot_activity(run, ax=ax)
    low, high = ax.get_ylim()
    ax.set(ylim=(low - 0.3 * (high - low), high), title=f"response: {reaction.kind}")
    ax.set_yticks([x for x in ax.get_yticks() if low <= x <= high])
    current, below = reaction.input(run.time), ax.inset_axes((0, 0.02, 1, 0.18), sharex=ax)
    below.plot(run.time, current, color=COLOURS[1], linewidth=1.1)
    below.set(frame_on=False, yticks=np.unique([current.min(), current.max()]))
    below.margins(y=0.1)
    below.yaxis.set_major_formatter("{x:.3g}")
    below.yaxis.set_label_position("right")
    below.set_ylabel(labelled("input", run.model.units.get("current")), color=COLOURS[1])
    below.xaxis.set_visible(False)
    below.tick_params(left=False, labelleft=False, right=True, labelright=True, colors=COLOURS[1])
    if predicted := reaction.predicted:
        ends = np.nan_to_num(predicted.ends, nan=run.time[-1])
        for start, end in zip(predicted.starts, ends, strict=True):
            ax.axvspan(start, end, 0.23, color="0.88", zorder=0, label="predicted burst")
        add_legend(ax)
    return ax


def _borders(centres: Floats) -> Floats:
    if len(centres) == 1:
        return centres + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - middles[:1], middles, 2 * centres[-1:] - middles[-1:]])


def plot_response_diagram(diagram: ResponseDiagram, /, *, ax: Axes | None = None) -> Axes:
    """The full model's responses as coloured cells, under the predicted ones as marks or outlines."""
    ax, units = axes_or_new(ax, (6.5, 5.5)), diagram.model.units
    pale = [to_rgba(shade, 0.35) for shade in _SHADES.values()]
    x, y = diagram.strength, diagram.duration
    codes = np.vectorize(KINDS.index)(diagram.kind).T
    ax.pcolormesh(_borders(x), _borders(y), codes, cmap=ListedColormap(pale), vmin=-0.5, vmax=4.5)
    for kind, colour in zip(KINDS, pale, strict=True):
        if (diagram.kind == kind).any():
            ax.fill([], [], facecolor=colour, label=f"full model: {kind}")
    if diagram.predicted is not None:
        _draw_predictions(ax, diagram)
    ax.set(
        xlabel=labelled("strength", units.get("current")),
        ylabel=labelled("duration", units.get("time")),
        ylim=(max(0, _borders(y).min()), _borders(y).max()),
    )
    add_legend(ax, below=True)
    return ax


def _draw_predictions(ax: Axes, diagram: ResponseDiagram) -> None:
    x, y = diagram.strength, diagram.duration
    for kind, shade in _SHADES.items():
        chosen, label = np.asarray(diagram.predicted == kind), f"predicted: {kind}"
        rows, columns = np.nonzero(chosen)
        if chosen.any() and (chosen.size <= _MAX_MARKS or min(chosen.shape) < 2):
            ink = "0.4" if kind == KINDS[0] else shade
            ax.scatter(x[rows], y[columns], 16, ink, marker=_MARKERS[kind], label=label)
        elif chosen.any() and kind != KINDS[0]:
            ax.contour(x, y, chosen.T.astype(float), [0.5], colors=[shade])
            ax.plot([], [], color=shade, label=label)


def plot_slow_path(burster: Burster, /, reaction: Reaction, *, ax: Axes | None = None) -> Axes:
    """The full and the predicted path in the plane of the slow state and the input."""
    ax, run, units = axes_or_new(ax), reaction.activity, burster.model.units
    predicted, current = (
        reaction.predicted or burster.predict(reaction.input),
        reaction.input(run.time),
    )
    margin = 0.1 * np.ptp(current)
    inputs = np.clip(np.linspace(current.min() - margin, current.max() + margin), *burster.inputs)
    ax.plot(burster.knee(inputs), inputs, ":", color="black", label="knee")
    ax.plot(burster.edge(inputs), inputs, "-.", color="0.5", label="edge")
    ax.plot(run[burster.slow], current, color=COLOURS[0], label="full model")
    path = np.append(burster.rest, predicted.slow), np.append(0, reaction.input(predicted.time))
    ax.plot(*path, "--", color=COLOURS[1], label="predicted")
    ax.plot(burster.rest, 0, "o", color="black", label="rest")
    ax.set(
        xlabel=labelled(burster.slow, units.get(burster.slow)),
        ylabel=labelled("input", units.get("current")),
    )
    add_legend(ax)
    return ax
