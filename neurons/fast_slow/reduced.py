"""The slow flow on the critical manifold, in a time that lets it reach the folds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import Floats
from maps.codegen.compiled import compute
from maps.errors import InputError
from maps.formulas.calculus import derivative
from maps.formulas.tree import ONE, Expr, symbol
from neurons.engine.integrate import integrate
from neurons.engine.layout import Status
from neurons.engine.system import System
from neurons.fast_slow.subsystems import constrained, eliminate, states_among
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

FOLD, HOPF, REST = "fold", "hopf", "rest"
_SAMPLES, _MOST_STEPS = 400, 20_000


@dataclass(frozen=True)
class Drift:
    """A `path` of all states at these `times`. It `ends` at a "fold", a "hopf" point or at "rest"."""

    times: Floats
    path: Floats
    ends: str


class Reduced:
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
        slopes = compute(self._layer, {**self.model.parameters, **values}).T
        return np.linalg.eigvals(np.nan_to_num(slopes).reshape(-1, *[len(self.fast)] * 2)).real.max(
            -1
        )

    def drift(self, state: Mapping[str, float], tolerance: float = 1e-10) -> Drift:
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
                system, {limit.name: times}, until=1e15, max_steps=_MOST_STEPS, tolerance=tolerance
            )
            path = self.complete({name: runs[name] for name in self.rates})
            return runs["@time"], path, bool(runs.ended(Status.STOPPED)[-1])

        (length,), (last,), folds = at(np.array([np.inf]))
        if not folds:
            # A rest is never reached, so the path ends where little is left.
            times, path, _ = at(length * np.geomspace(1e-15, 1, 120))
            gaps = np.abs(path - last) / (np.ptp(path, axis=0) + 1e-9 * np.abs(last) + 1e-300)
            length = times[np.argmax(gaps.max(axis=1) < 1e-4)]
        shares = np.sin(np.linspace(1e-9, np.pi / 2, _SAMPLES))
        times, path, _ = at(np.append(length * shares[:-1], np.inf if folds else length))
        growth = self.growth(path[:-1])
        if (growth > 0).any() and (lost := int(np.argmax(growth > 0))) > 0:
            time = np.interp(0, growth[lost - 1 : lost + 1], times[lost - 1 : lost + 1])
            path = np.concatenate([path[:lost], at(np.array([time]))[1]])
            return Drift(np.append(times[:lost], time), path, HOPF)
        return Drift(times, path, FOLD if folds else REST)
