"""What the engine integrates: differential equations, and events that interrupt them.

A cell, a cell under a test pulse and a whole circuit are all written in this one form.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field

from maps.formulas.tree import ONE, TIME, ZERO, Expr, Operand, constant, symbol

Assignments = tuple[tuple[str, Expr], ...]


@dataclass(frozen=True)
class Event:
    """Something that happens at the instant `when` turns true, if `provided` holds just then.

    All events of one instant see the values from before it. Their `sets` take effect first and
    their `adds` on top, so that simultaneous kicks sum. The run ends if `stop` holds.
    """

    name: str
    when: Expr
    provided: Expr
    sets: Assignments
    adds: Assignments
    stop: Expr


@dataclass
class System:
    """Variables with their starting `values`. Those with `rates` flow; the others are held.

    A parameter is a held variable that no event assigns. `instants` are held variables that
    store a point in time, and so move with the origin of time. A state's size is counted from its
    entry in `origins` and judged against that in `units`, which are 0 and 1 if it has none.
    """

    values: dict[str, float] = field(default_factory=dict)
    rates: dict[str, Expr] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    instants: set[str] = field(default_factory=set)
    origins: dict[str, float] = field(default_factory=dict)
    units: dict[str, float] = field(default_factory=dict)

    def variable(self, name: str, value: float = 0.0) -> Expr:
        self.values[name] = value
        return symbol(name)

    def instant(self, name: str, value: float) -> Expr:
        self.instants.add(name)
        return self.variable(name, value)

    def on(
        self,
        name: str,
        when: Expr,
        *,
        provided: Operand = ONE,
        sets: Mapping[str, Operand] | None = None,
        adds: Mapping[str, Operand] | None = None,
        stop: Operand = ZERO,
    ) -> None:
        def assignments(values: Mapping[str, Operand] | None) -> Assignments:
            return tuple((target, constant(value)) for target, value in (values or {}).items())

        self.events.append(
            Event(
                name, when, constant(provided), assignments(sets), assignments(adds), constant(stop)
            )
        )

    def copy(self) -> System:
        return System(**{name: copy.copy(part) for name, part in vars(self).items()})

    @property
    def changing(self) -> list[str]:
        """The variables that make up the state: those that flow, then those that events assign."""
        assigned = (name for event in self.events for name, _ in (*event.sets, *event.adds))
        return list(dict.fromkeys([*self.rates, *assigned]))

    @property
    def uses_time(self) -> bool:
        formulas = list(self.rates.values())
        for event in self.events:
            formulas += [event.when, *(value for _, value in (*event.sets, *event.adds))]
        return any(TIME.name in formula.symbols for formula in formulas)
