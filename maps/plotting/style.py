"""What all figures share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.errors import InputError, require_known
from maps.responses.interpolation import broken_edges

# The palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# So that curves also differ in grey.
LINE_STYLES: tuple[Any, ...] = ("-", "--", "-.", ":")


def tint(number: int) -> Any:
    """A colour for a region, under black marks. Each round of the palette is paler than the last."""
    rounds, index = divmod(number, len(COLOURS))
    return tuple(1 - (1 - part) * 0.6 / (1 + rounds) for part in to_rgb(COLOURS[index]))


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.0, 4.5)) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def labelled(name: str, unit: str | None = None) -> str:
    """A label that shows a user's name as it is.

    A dollar sign would open a formula, and a legend would leave out a name that starts with "_".
    """
    text = (f"{name} ({unit})" if unit else name).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def label_axes(ax: Axes, labels: Iterable[str]) -> None:
    """Label x, y and z in turn, as far as there are `labels`."""
    ax.set(**{f"{axis}label": label for axis, label in zip("xyz", labels, strict=False)})


def handles_by_label(ax: Axes) -> dict[str, Any]:
    """One artist for each label, for a legend without repeats."""
    handles, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def add_units(ax: Axes, units: Mapping[str, str]) -> None:
    """Give its unit to each axis that is labelled with a bare name."""
    labels = {labelled(name): labelled(name, unit) for name, unit in units.items()}
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_label_text(labels.get(axis.get_label_text(), axis.get_label_text()))


def broken_line(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The same curve with a gap at each jump, so that no line suggests values across it."""
    gaps = np.flatnonzero(broken_edges(x, y)) + 1
    return np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)


def mark_stability(
    ax: Axes, x: ArrayLike, y: ArrayLike, stable: Iterable[bool], size: float = 36
) -> None:
    """Filled circles where stable and open ones where not."""
    is_stable = np.array(list(stable), dtype=bool)
    for chosen, face, label in ((is_stable, "black", "stable"), (~is_stable, "white", "unstable")):
        if chosen.any():
            places = np.asarray(x)[chosen], np.asarray(y)[chosen]
            ax.scatter(
                *places,
                s=size,
                linewidths=size**0.5 / 6,
                facecolor=face,
                edgecolor="black",
                zorder=5,
                label=label,
                clip_on=False,
            )


def space_or_new(ax: Axes | None) -> Any:
    """Axes in three dimensions."""
    from matplotlib import pyplot

    if ax is None:
        ax = pyplot.figure(figsize=(6.5, 5.5), layout="constrained").add_subplot(projection="3d")
    if ax.name != "3d":
        raise InputError("this figure needs axes made with projection='3d'.")
    space: Any = ax
    space.locator_params(nbins=4)
    space.set_box_aspect(None, zoom=0.88)
    return space


def columns_of(
    names: Sequence[str], chosen: str | Sequence[str] | None, max_count: int
) -> list[int]:
    """The places of the `chosen` coordinates, by default of the first few."""
    wanted = (
        [chosen]
        if isinstance(chosen, str)
        else list(names[:max_count] if chosen is None else chosen)
    )
    require_known("coordinate", wanted, names)
    if not 0 < len(wanted) <= max_count:
        raise InputError(f"this figure shows up to {max_count} coordinate(s), not {len(wanted)}.")
    return [names.index(name) for name in wanted]


def add_legend(ax: Axes, *, below: bool = False, last: Sequence[str] = ()) -> None:
    """A legend with each label once, and those in `last` at its end. Drawn again, it stays where it was."""
    handles = dict(sorted(handles_by_label(ax).items(), key=lambda item: item[0] in last))
    if not handles:
        return
    old = ax.get_legend()
    options: dict[str, Any] = {"fontsize": "small"}
    if below or (old is not None and not old.get_frame_on()):
        under = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
        options |= {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": under}
        options |= {"frameon": False, "ncols": 2 if max(map(len, handles)) < 30 else 1}
    ax.legend(handles.values(), handles.keys(), **options)
