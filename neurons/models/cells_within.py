"""The cells of a network that is written as one model: their voltages, states and connections."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from maps.formulas.identity import ExactFormulas
from neurons.models.equations import symbols_of
from neurons.models.influence import followed_states, without_zero_terms
from neurons.models.model import Model

Sources = Mapping[str, frozenset[str]]

_SOMA, _DENDRITE = (re.compile(rf"v_?(?:{x})[_\d]*") for x in ("s|soma", "d|dend|dendrite"))


def likely_voltages(model: Model) -> list[str]:
    """The states that seem to be the voltages of separate cells. One cell gives just one."""
    sources = followed_states(model.equations)
    readers = Counter(source for name, read in sources.items() for source in read - {name})
    # A cell's voltage follows some state and drives another, if only the voltage of the next cell.
    states = [name for name in model.states if readers[name] and sources[name]]
    named = [name for name in states if name.lower().startswith("v")]
    if any(_SOMA.fullmatch(name.lower()) for name in named):
        named = [name for name in named if not _DENDRITE.fullmatch(name.lower())]
    if len(named) > 1 or not states:
        return named or [model.voltage]
    fired = [
        name for name in states if model.with_settings(voltage=name).voltage_reset() is not None
    ]
    first = (named or fired or [max(states, key=readers.__getitem__)])[0]
    shapes = _shapes(model)
    return [x for x in states if _stem(x) == _stem(first) or shapes[x] == shapes[first]]


def _stem(name: str) -> str:
    return re.sub(r"[\d_]", "", name.lower())


def _shapes(model: Model) -> dict[str, int]:
    """Equal for two states whose rates differ only in the states and parameters that they read."""
    rates = list(model.equations.rates.values())
    symbols = symbols_of(rates)
    formulas = ExactFormulas(rates, symbols)
    # Any two numbers serve that are unlikely to cancel.
    point = {name: 1009 if name in model.states else 2003 for name in symbols}
    residues = formulas.at(point, formulas.constants(formulas.pattern({})))
    return dict(zip(model.states, residues, strict=True))


def sources_in(model: Model) -> Sources:
    """For each state, those that it follows. A coupling of zero is none."""
    return followed_states(without_zero_terms(model.equations, model.parameters))


def _voltages_upstream(state: str, sources: Sources, voltages: Collection[str]) -> list[set[str]]:
    """Those that a state follows in one step, in two and so on, without passing through another."""
    seen, latest, by_distance = {state}, {state}, []
    while latest:
        latest = {source for name in latest for source in sources[name]} - seen
        seen |= latest
        by_distance.append(latest.intersection(voltages))
        latest = latest.difference(voltages)
    return [reached for reached in by_distance if reached]


def owners_of(sources: Sources, voltages: Sequence[str]) -> dict[str, str]:
    """For each state, the voltage that it follows most directly. A tie gives it none."""
    owners = {}
    for state in sources:
        nearest = [{state}] if state in voltages else _voltages_upstream(state, sources, voltages)
        if nearest and len(nearest[0]) == 1:
            (owners[state],) = nearest[0]
    return owners


def connections_of(sources: Sources, voltages: Sequence[str]) -> list[tuple[str, str]]:
    """Each source and target of which the first acts on the second, through no third cell."""
    inputs = {name: set().union(*_voltages_upstream(name, sources, voltages)) for name in voltages}
    return [
        (source, target) for source in voltages for target in voltages if source in inputs[target]
    ]
