"""How well a cell passes on the multifractal spectrum of recorded intervals (Meier 2016)."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats, Reasons
from maps.display import Block, Column, Table
from maps.errors import ComputationError, InputError, require_known
from maps.results import Arrays, Grid, Units
from maps.solvers.grids import grid_of
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.firing_rates.currents import (
    CurrentSteps,
    Playback,
    beyond_curve,
    guessed_steps,
    play_together,
)
from neurons.firing_rates.rates import positive_intervals, rate_curve, with_input
from neurons.models.model import Model
from neurons.recordings.multifractal_spectra import MultifractalSpectrum, multifractal

# A few missed steps hardly move a spectrum. Beyond this fraction of them the user is warned.
_MAX_MISSED = 0.01


@dataclass(frozen=True, repr=False, eq=False)
class SpectrumComparison(Grid):
    """The spectrum of the `data`, and the `spectra` of the cell at the `values` of a `parameter`.

    `extrapolated` is the fraction of the steps outside the currents of the rate curve, and `missed`
    the fraction that brought no spike. Where a spectrum is None, `reason` says why.
    """

    parameter: str
    values: Floats
    data: MultifractalSpectrum
    spectra: tuple[MultifractalSpectrum | None, ...]
    switch: str
    extrapolated: Floats
    missed: Floats
    reason: Reasons

    @property
    def width(self) -> Floats:
        return np.array([x.width if x else np.nan for x in self.spectra])

    @property
    def slope(self) -> Floats:
        return np.array([x.slope if x else np.nan for x in self.spectra])

    @property
    def difference(self) -> Floats:
        """How far each width lies from that of the data, in percent of the latter."""
        return 100 * np.abs(self.width / self.data.width - 1)

    def coordinates(self) -> Arrays:
        return {self.parameter: self.values}

    def arrays(self) -> Arrays:
        return self.attributes("width", "slope", "difference", "extrapolated", "missed", "reason")

    def array_units(self) -> Units:
        return {"difference": "%"}

    def blocks(self) -> list[Block]:
        def rounded(heading: str, of_data: object, values: Floats) -> Column:
            return Column(heading, [of_data, *values.round(4)])

        def percentages(heading: str, fractions: Floats) -> Column:
            return Column(heading, ["", *(display.percent(x, 1) for x in fractions)])

        columns = [
            rounded(self.parameter, "data", self.values),
            rounded("width", round(self.data.width, 4), self.width),
            rounded("slope", round(self.data.slope, 4), self.slope),
            percentages("difference", self.difference / 100),
            percentages("extrapolated", self.extrapolated),
            percentages("missed", self.missed),
            Column("", ["", *self.reason]),
        ]
        return [Table(columns)]


def compare_spectra(
    model: Model,
    intervals: ArrayLike,
    vary: Mapping[str, ArrayLike],
    *,
    currents: ArrayLike | Callable[[Model], ArrayLike],
    switch: str = "spikes",
    tolerance: float = TOLERANCE,
    **analysis: Any,
) -> SpectrumComparison:
    """Play recorded `intervals` through a cell at each value of one parameter, as in ``{"alpha": ...}``.

    At each value a rate curve is fitted over `currents`, and its first guess is played without
    refinement, which would erase the parameter's effect. Where the threshold moves far, let `currents`
    be a function of the cell. `analysis` has options of `multifractal`.
    """
    check_options(tolerance)
    require_known("switch", [switch], ["spikes", "clock"])
    require_known("option", analysis, ["order", "scales", "q", "both_ends"])
    axes = grid_of(vary, 1, monotonic=True, example='{"alpha": [-0.1, 0, 0.1]}')
    ((name, values),) = axes.items()
    model, drive = with_input(model)
    if model.equations.spelling(name) == drive:
        raise InputError(f"'{name}' is the current that is played. Vary another parameter.")
    targets = positive_intervals(intervals)
    cells = [model.with_values({name: value}) for value in values.tolist()]
    data = multifractal(targets, **analysis)
    reasons, plans = np.full(len(values), "", dtype=object), dict[int, CurrentSteps]()
    extrapolated, missed = np.full((2, len(values)), np.nan)
    for index, cell in enumerate(cells):
        try:
            fitted_currents = currents(cell) if callable(currents) else currents
            curve = rate_curve(cell, fitted_currents, tolerance=tolerance)
            plans[index] = guessed_steps(cell, targets, curve, None, tolerance)
            extrapolated[index] = beyond_curve(curve, plans[index].current) / len(targets)
        except ComputationError as error:
            reasons[index] = str(error)
    spectra: list[MultifractalSpectrum | None] = [None] * len(values)
    for index, played in zip(plans, _played(list(plans.values()), switch), strict=True):
        try:
            if isinstance(played, ComputationError):
                raise played
            missed[index] = played.missed.mean()
            spectra[index] = multifractal(played.intervals, **analysis)
        except (ComputationError, InputError) as error:
            reasons[index] = str(error)
    worst = np.nan_to_num(missed).max()
    if worst > _MAX_MISSED:
        warnings.warn(
            f"Up to {worst:.0%} of the steps brought no spike, so the cell's intervals differ from "
            "the data's in number. See the columns missed and extrapolated.",
            stacklevel=2,
        )
    return SpectrumComparison(
        name, values, data, tuple(spectra), switch, extrapolated, missed, reasons
    )


def _played(plans: list[CurrentSteps], switch: str) -> list[Playback | ComputationError]:
    """One run that fails must not take the others with it."""
    try:
        return [*play_together(plans, switch)] if plans else []
    except ComputationError as error:
        if len(plans) == 1:
            return [error]
        half = len(plans) // 2
        return _played(plans[:half], switch) + _played(plans[half:], switch)
