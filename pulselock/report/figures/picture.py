"""A figure with its caption, and the means to make one."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from maps import Map
from maps.plotting.style import add_units

# Sizes of figures, in inches.
USUAL, LOW, WIDE, SQUARE = (7.0, 5.0), (7.0, 4.5), (9.0, 3.4), (5.5, 5.5)


@dataclass(frozen=True)
class Picture:
    """In the report, a click on a picture with a `map` draws an orbit of so many `steps`.

    Its first axes must then show the map's two coordinates, or its one against its next value.
    A picture `of_subject` shows what was studied, and stands before the results.
    """

    name: str
    caption: str
    figure: Figure
    map: Map | None = None
    steps: int = 40
    of_subject: bool = False


def only_first(shown: int, total: int, things: str) -> str:
    """The end of a caption, where there are more `things` than figures have room for."""
    return f" Only the first {shown} of {total} {things} are drawn." if total > shown else ""


def new_figure(size: tuple[float, float]) -> Figure:
    return Figure(figsize=size, layout="constrained")


def single(
    name: str,
    caption: str,
    size: tuple[float, float],
    plot: Callable[..., object],
    subject: Any,
    *,
    units: Mapping[str, str] | None = None,
    **options: Any,
) -> Picture:
    """`units` are by name, for a subject that does not know its own."""
    figure = new_figure(size)
    ax = figure.add_subplot()
    plot(subject, ax=ax)
    add_units(ax, units or {})
    return Picture(name, caption, figure, **options)


@functools.singledispatch
def pictures_of(result: object) -> Iterator[Picture]:
    """The pictures of the `result` of an answer. A type that nothing is registered for has none."""
    return iter(())
