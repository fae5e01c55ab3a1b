"""Which cells of a network in one model are interchangeable, and how their states then match.

States are told apart by colour refinement. Each takes its colour as its value, and then adds to that
colour its rate, its resets and the colours of the states that read it. An exchange of cells pairs the
states of equal colour, and holds if the equations at a random point stay the same under that pairing.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

from maps.formulas.identity import ExactFormulas, scrambled
from maps.formulas.tree import ZERO, Expr, symbol
from maps.patterns.symmetry import Exchange, Symmetry
from neurons.models.equations import Equations, Reset
from neurons.models.influence import followed_states, held_states, without_zero_terms
from neurons.models.model import Model
from neurons.models.noise import MEANS

Colours = dict[str, int]


class _Dynamics:
    """The formulas of the moving states, and the conditions under which the `voltages` are reset."""

    def __init__(self, equations: Equations, voltages: Mapping[str, Expr | None]) -> None:
        self.equations, self.voltages = equations, list(voltages)
        held = held_states(equations)
        self.states = [name for name in equations.rates if name not in held]
        # Each term is a state, a condition and a value. A rate has no condition.
        terms = [(name, ZERO, equations.rates[name]) for name in self.states]
        terms += [
            (name, reset.condition, value)
            for reset in equations.resets
            for name, value in reset.sets.items()
            if value is not symbol(name)
        ]
        terms += [(name, spike, spike) for name, spike in voltages.items() if spike is not None]
        self._targets = [name for name, _, _ in terms]
        self.formulas = ExactFormulas([x for term in terms for x in term[1:]], self.states)

    def signatures(self, point: Colours, constants: Mapping[Expr, int]) -> Colours:
        """For each state, one number for all that moves it at this point."""
        residues, sums = self.formulas.at(point, constants), dict.fromkeys(self.states, 0)
        for name, condition, value in zip(
            self._targets, residues[::2], residues[1::2], strict=True
        ):
            sums[name] += scrambled(condition, value)
        return sums


class ModelSymmetry(Symmetry):
    """That of `dynamics` for a `pattern` of values, with cells that are read in numbered ways."""

    def __init__(
        self,
        dynamics: _Dynamics,
        pattern: Sequence[int],
        zeros: Sequence[str],
        readings: Sequence[int],
    ) -> None:
        self._dynamics, self._constants = dynamics, dynamics.formulas.constants(pattern)
        voltages = dynamics.voltages
        sources = followed_states(without_zero_terms(dynamics.equations, dict.fromkeys(zeros, 0.0)))
        self._readers = {
            x: [y for y in dynamics.states if x in sources[y]] for x in dynamics.states
        }
        self._plain = dict.fromkeys(dynamics.states, scrambled(0))
        self._plain = self._refined(dict(zip(voltages, readings, strict=True)))
        # How each cell looks once one of them is marked tells how the two are connected.
        views = {name: self._refined({name: 0}) for name in voltages}
        self._pairs = {(a, b): views[a][b] for a, b in itertools.permutations(voltages, 2)}
        ((usual, _),) = Counter(self._pairs.values()).most_common(1)
        super().__init__(
            {name: views[name][name] for name in voltages},
            ((*ends, kind) for ends, kind in self._pairs.items() if kind != usual),
            self._keeps_equations,
        )
        self._verdicts: dict[frozenset[tuple[str, str]], bool] = {}

    def _refined(self, marks: Mapping[str, int]) -> Colours:
        """The colours that follow from marking some states, once no more states are told apart."""
        colours = self._plain | {x: scrambled(self._plain[x], mark) for x, mark in marks.items()}
        while True:
            moved = self._dynamics.signatures(colours, self._constants)
            finer = {
                name: scrambled(
                    colour, moved[name], *sorted(colours[x] for x in self._readers[name])
                )
                for name, colour in colours.items()
            }
            if len(set(finer.values())) == len(set(colours.values())):
                return finer
            colours = finer

    @functools.cached_property
    def _numbered(self) -> Colours:
        return self._refined({name: place for place, name in enumerate(self.kinds)})

    def matching_states(self, exchange: Exchange) -> dict[str, str] | None:
        """For each state, the one that takes its place. None if the exchange changes the equations."""
        before = self._numbered
        after = self._refined({exchange[name]: place for place, name in enumerate(self.kinds)})
        if Counter(before.values()) != Counter(after.values()):
            return None
        matches = dict(
            zip(
                sorted(before, key=before.__getitem__),
                sorted(after, key=after.__getitem__),
                strict=True,
            )
        )
        point = {name: scrambled(1, place) for place, name in enumerate(before)}
        here = self._dynamics.signatures(point, self._constants)
        there = self._dynamics.signatures(
            {matches[n]: x for n, x in point.items()}, self._constants
        )
        return (
            matches if all(here[name] == there[match] for name, match in matches.items()) else None
        )

    def _can_swap(self, one: str, other: str) -> bool:
        swap = {name: name for name in self.kinds} | {one: other, other: one}
        keeps_kinds = all(self._pairs[swap[a], swap[b]] == x for (a, b), x in self._pairs.items())
        return keeps_kinds and self.matching_states(swap) is not None

    @functools.cached_property
    def _groups(self) -> list[list[str]]:
        """Within a group, any two cells can be swapped while all others stay."""
        groups: list[list[str]] = []
        for name in self.kinds:
            group = next((x for x in groups if self._can_swap(x[0], name)), None)
            if group is None:
                groups.append([name])
            else:
                group.append(name)
        return groups

    def _keeps_equations(self, exchange: Exchange) -> bool:
        """Exchanges that differ only within groups share one test, as all do in an all-to-all network."""
        in_order: dict[str, str] = {}
        for group in self._groups:
            in_order |= zip(sorted(group), sorted(exchange[name] for name in group), strict=True)
        key = frozenset(in_order.items())
        if key not in self._verdicts:
            self._verdicts[key] = self.matching_states(in_order) is not None
        return self._verdicts[key]

    def twins(self, cell: str, other: str) -> dict[str, str]:
        """The matching states under an exchange that puts `other` in the place of `cell`, if any."""
        swap = {name: name for name in self.kinds} | {cell: other, other: cell}
        others = self.exchanges({cell: True}, {other: True}, operator.eq)
        exchange = swap if self._keeps_equations(swap) else next(others, None)
        return {} if exchange is None else self.matching_states(exchange) or {}


@functools.lru_cache(maxsize=16)
def _dynamics_of(
    rates: tuple[tuple[str, Expr], ...],
    resets: tuple[tuple[Expr, tuple[tuple[str, Expr], ...]], ...],
    voltages: tuple[tuple[str, Expr | None], ...],
) -> _Dynamics:
    events = tuple(Reset(condition, dict(sets)) for condition, sets in resets)
    return _Dynamics(Equations(dict(rates), events, {}, {}), dict(voltages))


# Most points of a sweep have the same pattern of equal values, and so one symmetry.
_shared_symmetry = functools.lru_cache(maxsize=64)(ModelSymmetry)


def symmetry_of(cells: Mapping[str, Model]) -> ModelSymmetry:
    """The `cells` are one model, free of time and noise, read at each of its voltages."""
    model = next(iter(cells.values()))
    equations = model.equations
    dynamics = _dynamics_of(
        tuple(equations.rates.items()),
        tuple((reset.condition, tuple(reset.sets.items())) for reset in equations.resets),
        tuple(
            (name, x.voltage_reset() if x.threshold is None else None) for name, x in cells.items()
        ),
    )
    values = {**model.parameters, **{name: MEANS[kind] for name, kind in equations.noises.items()}}
    if len(dynamics.states) < len(model.states):
        values |= {name: model.initial[name] for name in held_states(equations)}
    numbers: dict[Hashable, int] = {}
    readings = (
        numbers.setdefault((x.threshold, x.burst_gap), len(numbers)) for x in cells.values()
    )
    zeros = tuple(name for name, value in values.items() if value == 0)
    return _shared_symmetry(dynamics, dynamics.formulas.pattern(values), zeros, tuple(readings))
