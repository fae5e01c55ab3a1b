"""Figures of circuits."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from maps.plotting.style import (
    COLOURS,
    LINE_STYLES,
    add_legend,
    axes_or_new,
    handles_by_label,
    labelled,
)
from neurons.circuits.circuit import Circuit, as_circuit
from neurons.circuits.model_circuit import ModelCircuit
from neurons.circuits.synapse import Synapse
from neurons.locking.weak import WeakCoupling
from neurons.models.model import Model

_MAX_LABELLED = 12
# More arrows than this hide each other.
_MAX_ARROWS = 150
_ENDS = {"inhibits": ("o", COLOURS[0]), "excites": ("^", COLOURS[1]), "electrical": ("s", "0.3")}


def _effect(synapse: Synapse, circuit: Circuit) -> str:
    """By the reversal against the target's threshold and initial voltage, or else by the sign."""
    target, reversal = circuit.cells[synapse.target], synapse.pulse.reversal
    if synapse.electrical:
        return "electrical"
    if not isinstance(target, Model):
        return "acts by its response"
    if reversal is None:
        return "excites" if synapse.strength > 0 else "inhibits"
    level = min(
        target.initial[target.voltage], np.inf if target.threshold is None else target.threshold
    )
    return "excites" if reversal > level else "inhibits"


class _Arrow(NamedTuple):
    source: str
    target: str
    effect: str
    is_plastic: bool = False
    text: str = ""


def _arrows(circuit: Circuit) -> list[_Arrow]:
    if isinstance(circuit, ModelCircuit):
        return [_Arrow(*ends, "acts by the equations") for ends in circuit.connections()]
    return [
        _Arrow(
            synapse.source,
            synapse.target,
            _effect(synapse, circuit),
            bool(synapse.plasticity or (synapse.gating and synapse.gating.initial)),
            f"{synapse.strength:.3g}" + (f", delay {synapse.delay:g}" if synapse.delay else ""),
        )
        for synapse in circuit.synapses.values()
    ]


def _plot_matrix(names: list[str], arrows: list[_Arrow], ax: Axes) -> Axes:
    place = {name: index for index, name in enumerate(names)}
    # In points: the marks of neighbours just touch, and a later effect leaves an earlier one in view.
    width = min(220 / len(names), 8)
    for rank, effect in enumerate(dict.fromkeys(arrow.effect for arrow in arrows)):
        ends = [(place[x.source], place[x.target]) for x in arrows if x.effect == effect]
        marker, colour = _ENDS.get(effect, ("D", "0.3"))
        style = {"markersize": width * 0.8**rank, "markeredgewidth": 0, "rasterized": True}
        ax.plot(*np.transpose(ends), marker, color=colour, label=effect, **style)  # type: ignore[arg-type]
    named = range(0, len(names), math.ceil(len(names) / _MAX_LABELLED))
    labels = [labelled(names[index]) for index in named]
    ax.set_xticks(named, labels, rotation=90)
    ax.set_yticks(named, labels)
    ax.set(xlabel="source", ylabel="target", xlim=(-1, len(names)), ylim=(len(names), -1), aspect=1)
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, markerscale=6 / width
    )
    return ax


def plot_circuit(circuit: Circuit | Any, /, *, ax: Axes | None = None) -> Axes:
    """The cells on a circle. A synapse ends in a mark of its effect, and is dashed if it is plastic.

    Over 150 synapses are drawn as a matrix of sources and targets.
    """
    circuit, ax = as_circuit(circuit), axes_or_new(ax, (5.0, 5.0))
    size, arrows = len(circuit.cells), _arrows(circuit)
    if len(arrows) > _MAX_ARROWS:
        return _plot_matrix(list(circuit.cells), arrows, ax)
    # A pair lies side by side. More cells go clockwise from the top.
    first_angle = np.pi if size == 2 else np.pi / 2
    turns = first_angle - 2 * np.pi * np.arange(size) / size
    places = dict(zip(circuit.cells, np.exp(1j * turns), strict=True))
    radius = min(0.22, 1.4 / size)
    for name, place in places.items():
        ax.add_patch(Circle((place.real, place.imag), radius, fc="white", ec="black", zorder=3))
        ax.text(
            place.real,
            place.imag,
            labelled(name),
            ha="center",
            va="center",
            size=min(11, 130 / size),
        )
    seen: Counter[tuple[str, str]] = Counter()
    x = np.linspace(0, 1, 200)
    for source, target, effect, is_plastic, text in arrows:
        start, end = places[source], places[target]
        seen[source, target] += 1
        rank = seen[source, target]
        if source == target:
            path = start * (1 + radius * (0.5 + 0.4 * rank) * (1 - np.exp(2j * np.pi * x)))
        else:
            path = start + (end - start) * (x + 0.5j * rank * x * (1 - x))
        path = path[(np.abs(path - start) > radius) & (np.abs(path - end) > 1.2 * radius)]
        marker, colour = _ENDS.get(effect, ("D", "0.3"))
        ax.plot(path.real, path.imag, "--" if is_plastic else "-", color=colour, linewidth=1.1)
        ax.plot(path.real[-1:], path.imag[-1:], marker, color=colour, label=effect)
        if text and len(arrows) <= _MAX_LABELLED and len(path):
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            middle = path[len(path) // 2]
            ax.text(
                middle.real, middle.imag, text, size="small", ha="center", va="center", bbox=box
            )
    ax.set_aspect("equal")
    ax.margins(0.08)
    ax.set_axis_off()
    if arrows:
        handles = handles_by_label(ax)
        ax.legend(
            handles.values(),
            handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=3,
            frameon=False,
        )
    return ax


def plot_interaction(weak: WeakCoupling, /, *, ax: Axes | None = None) -> Axes:
    """The interaction function of each synapse."""
    ax = axes_or_new(ax)
    ax.axhline(0, color="0.8", linewidth=0.8)
    for index, (name, values) in enumerate(weak.interaction.items()):
        style = LINE_STYLES[index % 4]
        ax.plot(weak.lag, values, style, color=COLOURS[index % len(COLOURS)], label=labelled(name))
    ax.set(xlim=(0, 1), xlabel="lag of the source (cycles)", ylabel="H (gain in rate / free rate)")
    add_legend(ax)
    return ax
