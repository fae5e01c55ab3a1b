"""The timescale of each state, and how they fall into classes."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Floats, grid, interval
from maps.codegen.compiled import compute
from maps.display import Block, Column, Table
from maps.errors import InputError, count, number, require_known
from maps.formulas.calculus import derivative
from maps.formulas.tree import ONE, Expr, nodes, symbol
from maps.kinds.domain import Intervals
from maps.results import Columns, Tabular
from neurons.cycles.turning_points import at_voltage_minimum
from neurons.engine.integrate import integrate
from neurons.engine.returns import FOREVER, stop_after_returns
from neurons.engine.system import System
from neurons.fast_slow.subsystems import is_linear
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.steady_states.flow import rates_of

# Timescales this far apart are put in different classes: the small parameter is then at most 1/4.
_CLEAR_GAP = 4.0
# A time constant that varies this many times spans three such classes.
_WIDE_SPAN = 100.0
# A product that would have more terms is not multiplied out, since each term is searched apart.
_MAX_TERMS = 64
# The points at which a term is evaluated, which takes milliseconds, and the most for one state.
_SAMPLES, _MAX_SIDE = 200_000, 2001
# These runs only give sizes. Their steps cover some thousand spikes, and some hundred.
_TOLERANCE, _STEPS_FOR_RANGES, _STEPS_FOR_LENGTH = 1e-7, 3e5, 1e5
# A run should hold so many spikes, a dozen bursts, or go on for so many time constants after its last.
_TURNS, _TIME_CONSTANTS = 600, 30
Terms = list[tuple[Expr, bool]]


@dataclass(frozen=True, repr=False)
class Timescales(Tabular):
    """Each state's `time`, and the proposed `groups` from the fastest to the slowest.

    `ratios` are the small parameters: the slowest time of each group over the fastest of the next.
    `spans` has the least and the largest time constant of each gate.
    """

    time: Mapping[str, float]
    groups: tuple[tuple[str, ...], ...]
    ratios: tuple[float, ...]
    spans: Mapping[str, tuple[float, float]]
    warnings: tuple[str, ...]

    def columns(self) -> Columns:
        names = [name for group in self.groups for name in group]
        spans = [self.spans.get(name, (None, None)) for name in names]
        return {
            "state": names,
            "group": [number for number, group in enumerate(self.groups, 1) for _ in group],
            "time": [self.time[name] for name in names],
            "min_time_constant": [low for low, _ in spans],
            "max_time_constant": [high for _, high in spans],
        }

    def blocks(self) -> list[Block]:
        columns = self.columns()
        table = [
            Column("state", columns["state"]),
            Column("group", columns["group"]),
            Column("timescale", columns["time"], format=display.with_digits(4)),
            Column("time constant from", columns["min_time_constant"]),
            Column("to", columns["max_time_constant"]),
        ]
        return [Table(table)]


def state_ranges(model: Model, within: Intervals | None = None) -> dict[str, tuple[float, float]]:
    """The range of each state over a long run, unless `within` gives it."""
    rates_of(model)
    require_known("state", within or {}, model.states)
    stated = {name: interval(name, ends) for name, ends in (within or {}).items()}
    if len(stated) == len(model.states):
        return stated
    system = System()
    Membrane(system, model)
    for name in model.states:
        system.on(f"minimum of {name}", system.rates[name] >= 0)
        system.on(f"maximum of {name}", system.rates[name] < 0)
    events = [event.name for event in system.events]
    runs = integrate(
        system, until=FOREVER, log=events, max_steps=_STEPS_FOR_RANGES, tolerance=_TOLERANCE
    )
    if np.isnan([runs[name][0] for name in model.states]).any():
        runs.raise_if_broken(f"'{model.name}'")
    ranges = {}
    for name, first in model.initial.items():
        seen = np.concatenate([[first], runs[name], *(x.before[name] for x in runs.logs.values())])
        ranges[name] = float(seen.min()), float(seen.max())
    return ranges | stated


def run_length(model: Model) -> float:
    """A time that holds some hundred spikes, or in which a cell that rests has settled."""
    system = System()
    cell = Membrane(system, model)
    stop_after_returns(system, at_voltage_minimum(cell), returns=_TURNS, name="turn")
    runs = integrate(
        system, until=FOREVER, log=["turn"], max_steps=_STEPS_FOR_LENGTH, tolerance=_TOLERANCE
    )
    last_turn, slowest = runs.logs["turn"].time.max(initial=0), max(timescales(model).time.values())
    return float(min(runs.time[0], last_turn + _TIME_CONSTANTS * slowest))


def _terms(rate: Expr, name: str, states: frozenset[str]) -> Terms:
    """The terms of `rate`, each as its coefficient and whether that multiplies the state `name`."""
    terms_of: dict[Expr, Terms] = {}
    for node in nodes([rate]):
        parts, terms = [terms_of[argument] for argument in node.arguments], [(node, False)]
        if node.name == name:
            terms = [(ONE, True)]
        elif node.operation in ("add", "subtract", "negate"):
            joined = [term for part in parts for term in part]
            linear = [term for term in joined if term[1]]
            # A driving force such as v - e is of order one, and so is 1 - n or 1 + tanh(v).
            if linear and all(multiplies or not (x.symbols & states) for x, multiplies in joined):
                terms = linear
            elif linear or all(x.symbols & states for x, _ in joined):
                terms = joined
        elif node.operation == "multiply" and len(parts[0]) * len(parts[1]) <= _MAX_TERMS:
            pairs = itertools.product(*parts)
            terms = [
                (a * b * (symbol(name) if i and j else ONE), i or j) for (a, i), (b, j) in pairs
            ]
        elif node.operation == "divide":
            terms = [(x / node.arguments[1], linear) for x, linear in parts[0]]
        terms_of[node] = terms
    return terms_of[rate]


def _values(formula: Expr, model: Model, ranges: Intervals) -> Floats:
    names = [name for name in model.states if name in formula.symbols]
    side = min(int(_SAMPLES ** (1 / max(len(names), 1))), _MAX_SIDE)
    if side >= 2:
        points = grid([np.linspace(*ranges[name], side) for name in names] or [np.zeros(1)])
    else:
        corners = np.random.default_rng(0).integers(2, size=(_SAMPLES // 10, len(names)))
        points = np.array([ranges[name] for name in names])[np.arange(len(names)), corners]
    columns = dict(zip(names, np.moveaxis(points, -1, 0), strict=False))
    values = np.abs(compute([formula], {**model.parameters, **columns}))
    return values[np.isfinite(values)]


def timescales(
    model: Model,
    within: Intervals | None = None,
    *,
    sizes: Mapping[str, float] | None = None,
    groups: int | None = None,
) -> Timescales:
    """One over the largest coefficient in each state's rate, as the states range `within` intervals.

    For a voltage that is the capacitance over the largest conductance, and for a gate its least time
    constant. Terms without the state count against its typical size. Intervals and `sizes` that are not
    given come from a long run, with sizes counted from zero as the equations are written.
    Classes part at gaps of a factor of 4, or into so many `groups`.
    """
    ranges, rates = state_ranges(model, within), rates_of(model)
    require_known("state", sizes or {}, rates)
    time, spans, warnings = {}, {}, []
    for name, rate in rates.items():
        size = number(name, (sizes or {}).get(name, max(map(abs, ranges[name])) or 1.0), above=0)
        terms = _terms(rate, name, frozenset(rates))
        speed = max(
            _values(x, model, ranges).max(initial=0) / (1 if multiplies else size)
            for x, multiplies in terms
        )
        time[name] = 1 / float(speed) if speed else np.inf
        if name != model.voltage and is_linear(rate, name):
            speeds = _values(derivative(rate, name), model, ranges)
            if len(speeds) and speeds.min() > 0:
                spans[name] = float(1 / speeds.max()), float(1 / speeds.min())
                if speeds.max() > _WIDE_SPAN * speeds.min():
                    warnings.append(
                        f"The time constant of {name} spans {np.log10(speeds.max() / speeds.min()):.1f} "
                        "decades, so no one number describes it. Try the model with a constant one."
                    )
    order = sorted(time, key=time.__getitem__)
    gaps = np.array([time[b] / time[a] for a, b in itertools.pairwise(order)])
    cuts = int(np.sum(gaps >= _CLEAR_GAP)) if groups is None else count("groups", groups) - 1
    if cuts > len(gaps):
        raise InputError(f"{len(order)} states make at most as many groups, not {groups}.")
    places = np.sort(np.argsort(-gaps)[:cuts])
    classes = tuple(
        tuple(n for n in time if n in group) for group in np.split(np.array(order), places + 1)
    )
    return Timescales(time, classes, tuple((1 / gaps[places]).tolist()), spans, tuple(warnings))
