"""Where an input acts on a cell that has several compartments.

A site is named by its voltage, or by the parameter that is its applied current. None stands for the
place where the model's own `input` enters.
"""

from __future__ import annotations

from maps.errors import InputError, require_known
from maps.formulas.calculus import derivative
from maps.formulas.tree import ZERO
from neurons.models.model import Model


def _states_fed_by(model: Model, parameter: str) -> list[str]:
    return [name for name, rate in model.equations.rates.items() if parameter in rate.symbols]


def _follows_voltage(model: Model, state: str) -> bool:
    """Whether its rate depends on the voltage, however indirectly."""
    rates, sources, pending = model.equations.rates, {state}, [state]
    while pending:
        new = (rates[pending.pop()].symbols & rates.keys()) - sources
        sources |= new
        pending += new
    return model.voltage in sources


def _checked(model: Model, site: str) -> str:
    site = model.equations.spelling(site)
    currents = [name for name in model.parameters if _states_fed_by(model, name)]
    require_known("site", [site], [*model.states, *currents])
    return site


def site_voltage(model: Model, site: str | None) -> str:
    """The state that a kick moves, and from which a conductance takes its driving force."""
    name = model.input if site is None else _checked(model, site)
    if name is None:
        return model.voltage
    if name in model.states and name != model.input:
        return name
    fed = _states_fed_by(model, name)
    if model.voltage in fed:
        return model.voltage
    # A state that only passes the input on may as well be a filter of it as a dendrite.
    if len(fed) == 1 and (site is not None or _follows_voltage(model, fed[0])):
        return fed[0]
    raise InputError(
        f"'{name}' enters {' and '.join(fed)} rather than {model.voltage}, so it is not clear on which "
        "voltage a kick or a conductance acts. Give that voltage as the site."
    )


def site_current(model: Model, site: str | None) -> str | None:
    """The parameter to which a current is added. None if it is divided by the capacitance."""
    if site is None:
        return model.input
    name = _checked(model, site)
    if name not in model.states or name == model.input:
        return name
    rate = model.equations.rates[name]
    if model.input in rate.symbols or (model.input is None and name == model.voltage):
        return model.input

    def is_applied_current(parameter: str) -> bool:
        gain = derivative(rate, parameter)
        is_added = gain is not ZERO and gain.symbols <= model.parameters.keys() - {parameter}
        return is_added and _states_fed_by(model, parameter) == [name]

    likely = [x for x in model.parameters if x.lower().startswith("i") and is_applied_current(x)]
    if len(likely) == 1:
        return likely[0]
    if model.input is None and model.capacitance in rate.symbols:
        return None
    raise InputError(
        f"it is not known how current enters '{name}'. Give as the site the parameter that is its "
        "applied current. If its equation has none, add one that is zero."
    )
