"""The slow flow on the critical manifold, in a time that lets it reach the folds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import TINY, Floats
from maps.codegen.compiled import compute
from maps.errors import InputError
from maps.formulas.calculus import derivative
from maps.formulas.tree import ONE, Expr, symbol
from neurons.engine.integrate import TOLERANCE, integrate
from neurons.engine.layout import Status
from neurons.engine.returns import FOREVER
from neurons.engine.system import System
from neurons.fast_slow.subsystems import constrained, eliminate, states_among
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

FOLD, HOPF, REST = "fold", "hopf", "rest"
# The points of a path, which draw as a smooth line. A drift is smooth too, so one that takes more
# steps than this is sitting at its rest.
_SAMPLES, _MAX_STEPS = 400, 20_000
# A rest is never reached. The path ends where this fraction of each state's way is left, which is
# sought at these fractions of the run. A state that does not move is measured against its size.
_WAY_LEFT, _SOUGHT_AT, _MIN_WAY = 1e-4, np.geomspace(1e-15, 1, 120), 1e-9
# The times of a path, as fractions of its length. They crowd towards the end, as the state speeds
# up at a fold. The first lies just after the start, at which an event would not count.
_PATH_TIMES = np.sin(np.linspace(1e-9, np.pi / 2, _SAMPLES))[:-1]


@dataclass(frozen=True)
class SlowDrift:
    """A `path` of all states at these `times`. It `ends` at a "fold", a "hopf" point or at "rest"."""

    times: Floats
    path: Floats
    ends: str


class ReducedFlow:
    """`rates` is the desingularised flow of the slow states and the fast ones that are `implicit`.

    It is the true one times the `divisor`, which is zero at the folds. The others are `solved`.
    """

    def __init__(self, model: Model, fast: str | Sequence[str]) -> None:
        whole = rates_of(model)
        self.model, self.fast = model, states_among(model, fast)
        if not 0 < len(self.fast) < len(whole):
            raise InputError("some states must be fast, and some slow. Name the fast ones.")
        equations, self.solved = eliminate(model, self.fast)
        self.implicit = [name for name in self.fast if name not in self.solved]
        rates = {name: rate for name, rate in equations.rates.items() if name not in self.solved}
        self.constraints = [rates[name] for name in self.implicit]
        self.divisor, numerators = constrained(rates, self.implicit) if self.implicit else (ONE, {})
        self.rates = {name: rate * self.divisor for name, rate in rates.items()} | numerators
        self._layer = [derivative(whole[a], b) for a in self.fast for b in self.fast]

    def complete(self, values: Mapping[str, Floats]) -> Floats:
        """All states, from those that move."""
        formulas: list[Expr] = [self.solved.get(n, symbol(n)) for n in self.model.states]
        return np.moveaxis(compute(formulas, {**self.model.parameters, **values}), 0, -1)

    def growth(self, path: Floats) -> Floats:
        """The largest real part of an eigenvalue of the fast equations."""
        values = dict(zip(self.model.states, path.T, strict=True))
        jacobians = compute(self._layer, {**self.model.parameters, **values}).T
        size = len(self.fast)
        return np.linalg.eigvals(np.nan_to_num(jacobians).reshape(-1, size, size)).real.max(axis=-1)

    def drift(self, state: Mapping[str, float], tolerance: float = TOLERANCE) -> SlowDrift:
        """From a `state` at which the fast ones rest, for as long as that rest attracts."""
        start = {**self.model.parameters, **{name: state[name] for name in self.rates}}
        system = System(dict(start), dict(self.rates))
        system.rates[system.variable("@time").name] = self.divisor
        limit = system.variable("@limit", np.inf)
        system.on("limit", symbol("@time") >= limit, stop=1)
        if self.implicit:
            system.on(FOLD, self.divisor <= 0, stop=1)

        def at(times: Floats) -> tuple[Floats, Floats, bool]:
            runs = integrate(
                system,
                {limit.name: times},
                until=FOREVER,
                max_steps=_MAX_STEPS,
                tolerance=tolerance,
            )
            path = self.complete({name: runs[name] for name in self.rates})
            return runs["@time"], path, bool(runs.ended(Status.STOPPED)[-1])

        (length,), (last,), folds = at(np.array([np.inf]))
        if not folds:
            times, path, _ = at(length * _SOUGHT_AT)
            ways = np.ptp(path, axis=0) + _MIN_WAY * np.abs(last) + TINY
            length = times[np.argmax((np.abs(path - last) / ways).max(axis=1) < _WAY_LEFT)]
        times, path, _ = at(np.append(length * _PATH_TIMES, np.inf if folds else length))
        growth = self.growth(path[:-1])
        if (growth > 0).any() and (lost := int(np.argmax(growth > 0))) > 0:
            time = np.interp(0, growth[lost - 1 : lost + 1], times[lost - 1 : lost + 1])
            path = np.concatenate([path[:lost], at(np.array([time]))[1]])
            return SlowDrift(np.append(times[:lost], time), path, HOPF)
        return SlowDrift(times, path, FOLD if folds else REST)
