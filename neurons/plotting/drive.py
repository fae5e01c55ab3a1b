"""Figures of driven cells."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from maps.errors import InputError, require_known
from maps.plotting.style import COLOURS, add_legend, axes_or_new, labelled, tint
from neurons.entrainment.entrainment import Entrainment

_LABELS = {
    "spike_phases": "phase of each spike (cycles of the drive)",
    "rotation_number": "spikes for each cycle of the drive",
    "vector_strength": "vector strength",
}
_MAX_TONGUES = 10


def _frequency_label(result: Entrainment) -> str:
    unit = result.model.units.get("time")
    return labelled("frequency of the drive", unit and f"1/{unit}")


def plot_entrainment(
    result: Entrainment, /, quantity: str = "spike_phases", *, ax: Axes | None = None
) -> Axes:
    """The "spike_phases", "rotation_number" or "vector_strength" against frequency, at one amplitude."""
    require_known("quantity", [quantity], _LABELS)
    if result.amplitude.size > 1:
        raise InputError("this figure shows one amplitude. For several, use plot_tongues.")
    ax, values = axes_or_new(ax), getattr(result, quantity).ravel()
    if quantity == "spike_phases":
        for frequency, phases, locked in zip(
            result.frequency, values, result.cycles.flat, strict=True
        ):
            style: dict[str, Any] = (
                {"color": COLOURS[0], "ms": 5} if locked else {"color": "0.5", "ms": 1}
            )
            label = "locked" if locked else "not locked"
            ax.plot(
                np.full(len(phases), frequency), phases, ".", rasterized=True, label=label, **style
            )
        ax.set_ylim(0, 1)
        add_legend(ax, below=True)
    else:
        ax.plot(result.frequency, values, ".-", color=COLOURS[0], linewidth=0.8, markersize=3)
    ax.set(xlabel=_frequency_label(result), ylabel=_LABELS[quantity])
    return ax


def plot_tongues(result: Entrainment, /, *, ax: Axes | None = None) -> Axes:
    """Where the cell locks, in the plane of frequency and amplitude, as spikes to cycles."""
    if result.amplitude.size < 2 or len(result.frequency) < 2:
        raise InputError("Arnold tongues need several amplitudes and several frequencies.")
    ax, names = (
        axes_or_new(ax),
        result.locking_ratios(),
    )
    largest = [name for name, _ in Counter(names[names != ""].tolist()).most_common(_MAX_TONGUES)]
    places = np.where(names == "", 0, 1)
    for number, name in enumerate(largest, 2):
        places[names == name] = number
        rows = np.flatnonzero((names == name).any(axis=1))
        row = rows[np.argsort(np.abs(result.amplitude[rows]))[int(0.85 * (len(rows) - 1))]]
        middle = np.median(result.frequency[names[row] == name])
        ax.text(
            float(middle),
            result.amplitude[row],
            name,
            ha="center",
            va="center",
            size="small",
            rotation=90,
        )
    shades = ListedColormap(["white", "0.8", *map(tint, range(len(largest)))])
    ax.pcolormesh(
        result.frequency,
        result.amplitude,
        places,
        cmap=shades,
        vmin=-0.5,
        vmax=len(largest) + 1.5,
        rasterized=True,
    )
    ax.set(xlabel=_frequency_label(result), ylabel=labelled("amplitude", result.amplitude_unit))
    return ax
