"""A cell that is nothing but its phase and its infinitesimal PRC."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.polynomial import chebyshev

from maps import display
from maps.errors import InputError
from maps.formulas.tree import ZERO, Expr, select, symbol
from maps.responses.charge import current_unit
from maps.responses.response import Response
from maps.responses.smoothing import MeasuredResponse
from maps.responses.table import ResponseTable
from neurons.models.equations import Equations, Reset
from neurons.models.model import Model
from neurons.responses.pulse import Pulse

# Fixed, so that every PRC uses the same compiled code.
_DEGREE = 40
# In cycles: about one bin of a measured PRC.
_TAPER = 0.02
# A fit that misses the PRC by more than this fraction of its peak is visibly different.
_MAX_MISFIT = 0.02
# The phase's speed under a drive, over its free speed. From 1 on it can run backwards, which strong
# experiments reach at the peak of the PRC. A wrong prefix of a unit gives hundreds.
_MAX_SPEED = 10


def is_of_whole_pulses(response: Response) -> bool:
    """Whether a PRC shows that it answers a pulse of some size, rather than a unit of charge."""
    if isinstance(response, MeasuredResponse):
        return not response.infinitesimal
    if isinstance(response, ResponseTable):
        return response.strength_range != (1, 1) or response.duration is not None
    return response.is_simulated


def warn_of_strong_drive(response: Response, amplitude: float, pulse: Pulse | None) -> None:
    """A drive far beyond what a phase model describes most likely has its amplitude in another unit."""
    peak = np.nanmax(np.abs(response((chebyshev.chebpts1(8 * _DEGREE) + 1) / 2, 1.0).first_order))
    if pulse is not None and pulse.is_kick:
        size, limit = amplitude * peak, 1.0
        effect = f"moves the phase by up to {size:.3g} cycles at once"
    elif pulse is not None:
        # The charge of a double exponential is within a factor of e of this.
        length = pulse.duration or max(pulse.decay or 0, pulse.rise or 0)
        size, limit = amplitude * length * peak, max(1.0, _MAX_SPEED * length / response.period)
        effect = f"moves the phase by up to {size:.3g} cycles in one pulse"
    else:
        size, limit = amplitude * peak * response.period, _MAX_SPEED
        effect = f"moves the phase up to {size:.3g} times as fast as the cell itself does"
    if size > limit:
        unit = amplitude_unit(response, pulse)
        warnings.warn(
            f"an amplitude of {display.with_unit(amplitude, unit)} {effect}, which is far outside "
            "what a phase model describes. Check the units of the amplitude, the PRC and its period.",
            stacklevel=2,
        )


def amplitude_unit(response: Response, pulse: Pulse | None) -> str:
    """That of a drive of an infinitesimal PRC: a charge for a kick, and else a current."""
    charge = response.units.get("strength", "")
    if pulse is not None and pulse.is_kick:
        return charge
    return current_unit(charge, response.units.get("time", ""))


def phase_model(response: Response) -> Model:
    """The model ``phase' = 1/period + z(phase)*i_app``, which fires when its phase reaches 1.

    z is the first order of `response` at strength 1, taken as cycles gained for each unit of charge.
    A smoothed PRC is brought to zero at the spike, over 2% of the cycle on either side. Its ends are
    extrapolated, and a chance negative value there would hold the spike back under any current.
    """
    if not isinstance(response, Response):
        raise InputError(f"expected a model or an infinitesimal PRC, not {response!r}.")
    if is_of_whole_pulses(response):
        warnings.warn(
            "this PRC is not marked as infinitesimal, but its response to a pulse of strength 1 was "
            "taken as that to each unit of charge. If it is that, read it as infinitesimal.",
            stacklevel=2,
        )
    nodes = chebyshev.chebpts1(8 * _DEGREE)
    values = response((nodes + 1) / 2, 1.0).first_order
    if np.isnan(values).any():
        missing = (nodes[np.isnan(values)] + 1) / 2
        raise InputError(
            f"the PRC has no value for strength 1 at phases between {missing.min():.3g} and "
            f"{missing.max():.3g}. A drive acts at every phase, so measure it there or smooth it."
        )
    if isinstance(response, MeasuredResponse) and response.error_modes:
        values = values * np.tanh((1 - np.abs(nodes)) / 2 / _TAPER)
    series = chebyshev.chebfit(nodes, values, _DEGREE)
    misfit = np.abs(chebyshev.chebval(nodes, series) - values).max() / (np.abs(values).max() or 1)
    if misfit > _MAX_MISFIT:
        warnings.warn(
            f"the PRC is too rough to follow closely, and is off by up to {misfit:.0%} of its peak.",
            stacklevel=2,
        )
    phase = symbol("phase")
    x = 2 * select(phase >= 0, phase, phase + 1) - 1
    # Clenshaw's recurrence sums the Chebyshev series.
    latest: Expr = ZERO
    previous: Expr = ZERO
    for order in range(_DEGREE, 0, -1):
        latest, previous = symbol(f"z{order}") + 2 * x * latest - previous, latest
    rate = 1 / symbol("period") + (symbol("z0") + x * latest - previous) * symbol("i_app")
    parameters = {"period": response.period, "i_app": 0.0}
    parameters |= {f"z{order}": float(c) for order, c in enumerate(series)}
    equations = Equations({"phase": rate}, (Reset(phase >= 1, {"phase": ZERO}),), parameters, {})
    time_unit = response.units.get("time", "")
    units = {
        "time": time_unit,
        "current": current_unit(response.units.get("strength", ""), time_unit),
    }
    return Model.from_equations(equations, "phase model", units).with_settings(
        voltage="phase", input="i_app"
    )
