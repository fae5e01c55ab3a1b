"""The random terms of a model.

A `uniform` term lies between 0 and 1, a `normal` one has unit variance, and a `white` one is normal
over the root of the step, so that its integral is a Wiener process. Each keeps its value for one
step. A term that only resets assign is drawn afresh each time that they fire.
"""

from __future__ import annotations

import math

import numpy as np

from maps.codegen import random_numbers
from maps.formulas.tree import ONE, TIME, Expr, apply, constant
from neurons.engine.system import System
from neurons.models.equations import Equations, symbols_of

MEANS = {"uniform": 0.5, "normal": 0.0, "white": 0.0}


class Noise:
    """The terms of `equations` in `system`. `held` has a formula for each; its mean, unless `active`."""

    def __init__(self, system: System, equations: Equations, label: str, *, active: bool) -> None:
        self._system, self._equations, self._label, self.active = system, equations, label, active
        self.held = self.means = {
            name: constant(MEANS[kind]) for name, kind in equations.noises.items()
        }
        if active:
            self._key = system.variable(f"{label} key")
            self._step = equations.step or 1.0
            self.held = self._draws(0, apply("floor", TIME / self._step))
            conditions = (reset.condition for reset in equations.resets)
            self._flowing = symbols_of([*equations.rates.values(), *conditions])

    def _draws(self, family: int, count: Expr) -> dict[str, Expr]:
        kinds, draws = self._equations.noises, {}
        for stream, (name, kind) in enumerate(kinds.items(), family * len(kinds)):
            draw = random_numbers.uniform if kind == "uniform" else random_numbers.normal
            scale = 1 / math.sqrt(self._step) if kind == "white" else 1.0
            draws[name] = scale * draw(self._key + stream, count)
        return draws

    def for_reset(self, index: int) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """The terms that this reset draws for itself, and the increment that counts its firings."""
        terms = self.held.keys() & symbols_of(self._equations.resets[index].sets.values())
        if terms <= self._flowing:
            return {}, {}
        count = self._system.variable(f"{self._label} firings {index}")
        draws = self._draws(index + 1, count)
        return {name: draws[name] for name in terms - self._flowing}, {count.name: ONE}

    def seeded(self, seed: int) -> dict[str, float]:
        """Starting values for this `seed`. Each cell has its own noise, whatever others there are."""
        if not self.active:
            return {}
        sequence = np.random.SeedSequence(seed, spawn_key=tuple(self._label.encode()))
        # A key of 50 bits is exact in a double, with room for the streams that are added to it.
        return {self._key.name: float(int(sequence.generate_state(1, np.uint64)[0]) >> 14)}
