"""A system with its switches made explicit: a hybrid automaton.

Each comparison or floor of a changing quantity becomes a *mode*, a variable that is constant
between events. The equations are then smooth for as long as the modes last. A mode changes only
where the trajectory meets an *event surface*, the zero set of an *event function*.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from maps.formulas.calculus import along, derivative
from maps.formulas.tree import ONE, TIME, ZERO, Expr, rewrite, select, substitute, symbol
from neurons.engine.system import Assignments, Event

# Variables of the engine itself. The "@" keeps them apart from any name that a user can write.
# LIVE is false while a run's first modes are set, so that no event fires then.
UNTIL, STOP, LIVE = symbol("@until"), symbol("@stop"), symbol("@live")
MODE = "@mode"


def fired(event: int) -> Expr:
    return symbol(f"@fired {event}")


def _last_condition(event: int) -> Expr:
    return symbol(f"@was {event}")


@dataclass(frozen=True)
class Switch:
    """`mode` is the floor of `level` if `is_floor`, and otherwise whether `level` >= 0."""

    mode: Expr
    level: Expr
    is_floor: bool


@dataclass(frozen=True)
class EventSurface:
    """Where a switch changes: the event `function` is negative until then, and grows at `rate`.

    `change` is added to the mode; zero means that the mode flips.
    """

    switch: int
    change: int
    function: Expr
    rate: Expr


@dataclass(frozen=True)
class Automaton:
    """Smooth `rates`, the surfaces that end them, and what happens there.

    Crossings of `state_surfaces` (state events) are located by root finding. The event function of
    one of the `time_surfaces` (time events) grows at a constant rate, so its crossing is scheduled.

    At a crossing the engine runs `arrive`, then `jump` until no event fires, then `depart`. The
    first and last are for tangents only.
    """

    rates: Assignments
    held: tuple[str, ...]
    switches: tuple[Switch, ...]
    state_surfaces: tuple[EventSurface, ...]
    time_surfaces: tuple[EventSurface, ...]
    events: int
    jump: Assignments
    arrive: Assignments = ()
    depart: Assignments = ()

    @property
    def states(self) -> list[str]:
        return [name for name, _ in self.rates]

    @property
    def surfaces(self) -> tuple[EventSurface, ...]:
        return self.state_surfaces + self.time_surfaces

    def depends_only_on_time(self, surface: EventSurface) -> bool:
        return surface.function.symbols.isdisjoint(self.states)

    @property
    def is_autonomous_with_flat_surfaces(self) -> bool:
        """Whether the rates are free of time, and each event function is linear."""
        moving = {TIME.name, *self.states}
        return not any(TIME.name in rate.symbols for _, rate in self.rates) and all(
            derivative(surface.function, name).symbols.isdisjoint(moving)
            for surface in self.state_surfaces
            for name in surface.function.symbols & moving
        )

    def scheduled_time(self, surface: EventSurface) -> Expr:
        """When one of the `time_surfaces` will be crossed; infinite if it recedes."""
        # Solving at t = 0 returns a pulse's edge exactly as it was given.
        origin = ZERO if self.depends_only_on_time(surface) else TIME
        (value,) = substitute([surface.function], {TIME.name: origin})
        return select(surface.rate > 0, origin - value / surface.rate, math.inf)


def lower(rates: Assignments, held: Sequence[str], events: Sequence[Event]) -> Automaton:
    """Replace each switch in the rates and the events' conditions by a mode and its surfaces."""
    moving = frozenset([TIME.name, *(name for name, _ in rates)])
    switches: dict[tuple[Expr, bool], Switch] = {}

    def freeze(node: Expr) -> Expr:
        if node.operation not in ("at_least", "floor") or node.symbols.isdisjoint(moving):
            return node
        is_floor = node.operation == "floor"
        level = node.arguments[0] if is_floor else node.arguments[0] - node.arguments[1]
        switch = Switch(symbol(f"{MODE} {len(switches)}"), level, is_floor)
        return switches.setdefault((level, is_floor), switch).mode

    formulas = [*(rate for _, rate in rates), *(event.when for event in events), TIME >= UNTIL]
    *frozen, expired = rewrite(formulas, freeze)
    smooth = tuple((name, rate) for (name, _), rate in zip(rates, frozen, strict=False))
    velocity = {TIME.name: ONE, **dict(smooth)}

    surfaces = []
    for index, switch in enumerate(switches.values()):
        mode, level = switch.mode, switch.level
        if switch.is_floor:
            functions = {1: level - (mode + 1), -1: mode - level}
        else:
            functions = {0: (1 - 2 * mode) * level}
        for change, function in functions.items():
            (rate,) = along([function], velocity)
            surfaces.append(EventSurface(index, change, function, rate))

    def has_constant_rate(surface: EventSurface) -> bool:
        return surface.rate.symbols.isdisjoint(moving)

    jump = _jump(events, frozen[len(rates) :], expired)
    memory = [_last_condition(index).name for index in range(len(events))]
    return Automaton(
        rates=smooth,
        held=(*held, *(switch.mode.name for switch in switches.values()), *memory),
        switches=tuple(switches.values()),
        state_surfaces=tuple(surface for surface in surfaces if not has_constant_rate(surface)),
        time_surfaces=tuple(surface for surface in surfaces if has_constant_rate(surface)),
        events=len(events),
        jump=jump,
    )


def _jump(events: Sequence[Event], conditions: Sequence[Expr], expired: Expr) -> Assignments:
    """One round of events. `STOP` becomes 1 if one of them ends the run and 2 if time does."""
    new: dict[str, Expr] = {}
    firing = []
    stop = ZERO
    for index, (event, condition) in enumerate(zip(events, conditions, strict=True)):
        was = _last_condition(index)
        fires = LIVE & condition & ~was & event.provided
        new[was.name], new[fired(index).name] = condition, fires
        firing.append(fires)
        if event.stop is not ZERO:
            stop = stop | (fires & event.stop)
        for name, value in event.sets:
            new[name] = select(fires, value, new.get(name, symbol(name)))
    for event, fires in zip(events, firing, strict=True):
        for name, value in event.adds:
            new[name] = new.get(name, symbol(name)) + select(fires, value, 0)
    new[STOP.name] = select(stop, 1, select(STOP, STOP, 2 * expired))
    return tuple(new.items())
