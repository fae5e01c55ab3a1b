"""A cell that is nothing but its phase and its infinitesimal PRC."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.polynomial import chebyshev

from maps.errors import InputError
from maps.formulas.tree import ZERO, Expr, select, symbol
from maps.responses.response import Response
from maps.responses.smoothing import MeasuredResponse
from neurons.models.equations import Equations, Reset
from neurons.models.model import Model

# Fixed, so that every PRC uses the same compiled code.
_DEGREE = 40
# In cycles: about one bin of a measured PRC.
_TAPER = 0.02
# A fit that misses the PRC by more than this fraction of its peak is visibly different.
_MAX_MISFIT = 0.02


def phase_model(response: Response) -> Model:
    """The model ``phase' = 1/period + z(phase)*i_app``, which fires when its phase reaches 1.

    z is the first order of `response` at strength 1, taken as cycles gained for each unit of charge.
    A smoothed PRC is brought to zero at the spike, over 2% of the cycle on either side. Its ends are
    extrapolated, and a chance negative value there would hold the spike back under any current.
    """
    if not isinstance(response, Response):
        raise InputError(f"expected a model or an infinitesimal PRC, not {response!r}.")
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
    units = {"time": response.units.get("time", "")}
    return Model.from_equations(equations, "phase model", units).with_settings(
        voltage="phase", input="i_app"
    )
