"""The pictures of driven cells."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from neurons import Entrainment
from neurons.inputs import ResponseDiagram, pulse, respond
from neurons.plotting import plot_entrainment, plot_reaction, plot_response_diagram, plot_tongues
from pulselock.report.figures.picture import LOW, WIDE, Picture, pictures_of, single


@pictures_of.register
def _of_response_diagram(diagram: ResponseDiagram) -> Iterator[Picture]:
    caption = "The response to a pulse of each strength and duration."
    yield single("responses", caption, (6.5, 5.8), plot_response_diagram, diagram)
    for kind in ("on", "off"):
        places = np.argwhere(diagram.kind == kind)
        if len(places):
            row, column = places[len(places) // 2]
            strength, duration = diagram.strength[row], diagram.duration[column]
            reaction = respond(diagram.model, pulse(strength, duration=duration))
            caption = f"A pulse of strength {strength:g} and duration {duration:g}."
            yield single(kind, caption, WIDE, plot_reaction, reaction)


@pictures_of.register
def _of_entrainment(result: Entrainment) -> Iterator[Picture]:
    if result.amplitude.size == 1:
        for quantity in ("spike_phases", "rotation_number", "vector_strength"):
            plot = functools.partial(plot_entrainment, quantity=quantity)
            caption = f"The {quantity.replace('_', ' ')} against frequency."
            yield single(quantity.replace("_", "-"), caption, LOW, plot, result)
    elif len(result.frequency) > 1:
        caption = "Where the cell locks, as spikes to cycles."
        yield single("tongues", caption, LOW, plot_tongues, result)
