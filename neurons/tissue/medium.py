"""The description of a cable or a sheet, and of a current applied to a part of it."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats, floats
from maps.errors import InputError, count, number, require_known
from maps.visibility import internal
from neurons.models.membrane import require_model
from neurons.models.model import Model
from neurons.models.values import spread_values

Field = ArrayLike | Callable[..., ArrayLike]
Place = float | tuple[float, float]

# A cell of two states needs some twenty rows, which at this size take 3 GB.
MAX_NODES = 20_000_000
# The weights of a node and of its neighbours on either side, in the second difference.
STENCILS = {3: (-2.0, 1.0, 0.0), 5: (-30 / 12, 16 / 12, -1 / 12)}


@internal("fastest_mode", "in_nodes", "node_coupling", "refined", "spatial_values")
@dataclass(frozen=True, repr=False, eq=False)
class Tissue:
    """A cell at each of `nodes` nodes, `spacing` apart: a cable, or with two counts a sheet.

    The rate of the voltage gains `diffusion` times its Laplacian, not divided by the capacitance.
    No current leaves at the edges. The first node lies at zero, and arrays are indexed by x, then y.

    `values` has the parameters and initial values that vary in space: each an array over the nodes,
    or a function of x (and y) that takes arrays.

    The `scheme` "explicit" is the classical Runge-Kutta method, with a `stencil` of 3 or 5 points
    along each axis. "splitting" puts an implicit step of diffusion between two half steps of the
    cells, so that a fine grid does not limit the time `step`. By default the step is 0.01, or
    shorter if the cells or the grid need that.
    """

    model: Model
    _: KW_ONLY
    nodes: int | tuple[int, int]
    spacing: float
    diffusion: float
    values: Mapping[str, Field] = field(default_factory=dict)
    stencil: int = 3
    scheme: str = "explicit"
    step: float | None = None

    def __post_init__(self) -> None:
        require_model(self.model)
        if self.model.noise:
            raise InputError(
                f"'{self.model.name}' has noise, which a tissue does not take. Switch it off with "
                "--no-noise, or with_settings(noise=False)."
            )
        if isinstance(self.nodes, tuple | list) and len(self.nodes) != 2:
            raise InputError(f"nodes must be one count, or two for a sheet, not {self.nodes!r}.")
        if math.prod(count("nodes", size, at_least=3) for size in self.shape) > MAX_NODES:
            raise InputError(f"a tissue can have up to {MAX_NODES} nodes. Use a coarser grid.")
        number("spacing", self.spacing, above=0)
        number("diffusion", self.diffusion, at_least=0)
        if not math.isfinite(self.diffusion / self.spacing / self.spacing):
            raise InputError("the spacing is too small for this diffusion. Check their units.")
        if self.step is not None:
            number("step", self.step, above=0)
        if self.stencil not in tuple(STENCILS):
            raise InputError(f"stencil must be 3 or 5, not {self.stencil!r}.")
        require_known("scheme", [self.scheme], ["explicit", "splitting"])
        if self.scheme == "splitting" and self.stencil != 3:
            raise InputError("the splitting scheme has only the stencil of 3 points. Use that.")
        if not isinstance(self.values, Mapping):
            raise InputError(f"values must map names to arrays or functions, not {self.values!r}.")
        copied = {n: x if callable(x) else floats(n, x).copy() for n, x in self.values.items()}
        object.__setattr__(self, "values", copied)
        _ = self.spatial_values  # Evaluating them refuses bad ones at once.

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.nodes) if isinstance(self.nodes, tuple | list) else (self.nodes,)

    @property
    def axes(self) -> tuple[Floats, ...]:
        """The positions of the nodes along x, and for a sheet along y."""
        return tuple(np.arange(size, dtype=np.float64) * self.spacing for size in self.shape)

    @functools.cached_property
    def spatial_values(self) -> dict[str, Floats]:
        """Each value that varies in space, at every node."""
        arrays = {}
        for name, stated in self.values.items():
            evaluated = (
                stated(*np.meshgrid(*self.axes, indexing="ij")) if callable(stated) else stated
            )
            values = floats(f"the values of '{name}'", evaluated)
            if values.shape not in ((), self.shape):
                raise InputError(
                    f"the values of '{name}' have the shape {values.shape}, and the nodes "
                    f"{self.shape}. Give one for each node, or a function of the position."
                )
            arrays[name] = np.broadcast_to(values, self.shape)
        return spread_values(self.model, arrays)

    @property
    def node_coupling(self) -> float:
        return self.diffusion / self.spacing / self.spacing

    @property
    def fastest_mode(self) -> float:
        """The rate at which diffusion flattens a sawtooth."""
        centre, near, far = STENCILS[self.stencil]
        return -(centre - 2 * near + 2 * far) * self.node_coupling * len(self.shape)

    def in_nodes(self, name: str, place: Place) -> Floats:
        """A position in units of the spacing."""
        position = np.atleast_1d(floats(name, place)) / self.spacing
        last = np.array(self.shape) - 1
        if (
            position.shape != last.shape
            or not (np.abs(position - last / 2) <= last / 2 + 1e-6).all()
        ):
            ranges = " by ".join(f"0 to {axis[-1]:g}" for axis in self.axes)
            raise InputError(f"{name} must be a position within {ranges}, not {place!r}.")
        return position

    def refined(self) -> Tissue:
        """The same tissue with a node between each two."""

        def halved(values: Floats) -> Floats:
            for _ in range(values.ndim):
                places = np.arange(2 * values.shape[-1] - 1)
                both = values[..., places // 2] + values[..., (places + 1) // 2]
                values = np.moveaxis(both / 2, -1, 0)
            return values

        sizes = [2 * size - 1 for size in self.shape]
        return dataclasses.replace(
            self,
            nodes=sizes[0] if len(sizes) == 1 else (sizes[0], sizes[1]),
            spacing=self.spacing / 2,
            values={n: x if callable(x) else halved(np.asarray(x)) for n, x in self.values.items()},
        )

    def __repr__(self) -> str:
        kind, size = "cable" if len(self.shape) == 1 else "sheet", " by ".join(map(str, self.shape))
        return (
            f"<{kind} of {size} '{self.model.name}' cells, spacing {display.show(self.spacing)}, "
            f"diffusion {display.show(self.diffusion)}>"
        )


@internal("current_in")
@dataclass(frozen=True, kw_only=True)
class Stimulus:
    """A square pulse of current from the time `start`, over `width` nodes along each axis.

    It lies around the position `centre`, by default the middle. A node that its edge cuts gets
    its fraction of the `strength`.
    """

    strength: float
    duration: float
    start: float = 0.0
    width: float = 7
    centre: Place | None = None

    def __post_init__(self) -> None:
        number("strength", self.strength)
        number("duration", self.duration, above=0)
        number("start", self.start, at_least=0)
        number("width", self.width, above=0)

    def current_in(self, tissue: Tissue) -> Floats:
        last = np.array(tissue.shape) - 1
        centre = last / 2 if self.centre is None else tissue.in_nodes("centre", self.centre)
        current = np.array(float(self.strength))
        for middle, end in zip(centre.round(9), last, strict=True):
            borders = np.clip(np.arange(end + 2) - 0.5, 0, end)
            covered = np.clip(borders, middle - self.width / 2, middle + self.width / 2)
            current = np.multiply.outer(current, np.diff(covered) / np.diff(borders))
        return current
