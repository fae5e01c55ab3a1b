"""One step of Dormand and Prince's method of order 8."""

from __future__ import annotations

from dataclasses import dataclass

from maps.codegen.lanes import Function, Lanes
from neurons.engine import layout as rows, tableaus
from neurons.engine.workspace import Workspace, combine

# Stages near one third and two thirds of the step, where the walls are sampled.
_PROBES = (5, 8)
# The method is unstable beyond h |lambda| = 6. Accuracy alone keeps it well below this value.
_STIFF = 2.5


@dataclass(frozen=True)
class Attempt:
    """A step whose result lies in the stage rows, with its slope in the `end_slope` rows.

    `probes` gives the share of the step at which the gaps were sampled into each block of rows.
    `strained` marks the lanes that the other method would serve better.
    """

    squared_error: Lanes
    order: int
    probes: dict[int, float]
    strained: Lanes


def attempt(space: Workspace, code: Function) -> Attempt:
    layout = space.layout
    slopes = [layout.slope, *(space.reserve(layout.states) for _ in tableaus.DOP853_STAGES[1:])]
    last_stage, sums = space.reserve(layout.states), space.reserve(4)
    probes = {}

    for stage, weights in enumerate(tableaus.DOP853_STAGES[1:], 1):
        step, share = code[layout.step], tableaus.DOP853_TIMES[stage]
        code[layout.stage_time] = code[rows.TIME] + step * share
        for i in code.each(layout.states):
            code[layout.stage + i] = code[layout.state + i] + step * combine(
                code, weights, slopes, i
            )
        code.call(space.flow, slopes[stage])
        if stage in _PROBES:
            block = space.reserve(layout.curved)
            code.call(space.gaps, block)
            probes[block] = share

    step = code[layout.step]
    for i in code.each(layout.states):
        code[last_stage + i] = code[layout.stage + i]
        advance = combine(code, tableaus.DOP853_RESULT, slopes, i)
        code[layout.stage + i] = code[layout.state + i] + step * advance
    code.call(space.flow, layout.end_slope)

    for row in range(4):
        code[sums + row] = 0.0
    for i in code.each(layout.states):
        weight = space.weight(code, i)
        terms = (
            combine(code, tableaus.DOP853_ERROR_5, slopes, i),
            combine(code, tableaus.DOP853_ERROR_3, slopes, i),
            # The last stage and the result lie at the same time, so these two estimate lambda.
            code[layout.end_slope + i] - code[slopes[-1] + i],
            code[layout.stage + i] - code[last_stage + i],
        )
        for row, term in enumerate(terms, sums):
            scaled = term * weight
            code[row] = code[row] + scaled * scaled
    fifth, third, slope_change, state_change = (code[sums + row] for row in range(4))
    square = code[layout.step] * code[layout.step]
    # Adding zero times a term lets an undefined final slope reject the step.
    error = square * fifth * (fifth / (fifth + third * 0.01 + 1e-300)) + slope_change * 0.0
    return Attempt(error, 8, probes, square * slope_change > state_change * _STIFF**2)
