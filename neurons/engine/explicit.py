"""One step of Dormand and Prince's method of order 8."""

from __future__ import annotations

from dataclasses import dataclass

from maps.codegen.lanes import Function, Lanes
from neurons.engine import layout as rows, tableaus
from neurons.engine.workspace import Workspace, combine

# Stages near one third and two thirds of the step, where the event functions are sampled.
_SAMPLED_STAGES = (5, 8)
# The method is unstable beyond h |lambda| = 6. Accuracy alone keeps it well below this value.
_STIFFNESS_THRESHOLD = 2.5


@dataclass(frozen=True)
class Attempt:
    """A step whose result lies in the stage rows, with its right-hand side in the `end_rhs` rows.

    `event_samples` maps each block of rows that holds event functions to the fraction of the step
    at which they were sampled. `favours_other_method` marks lanes that should change method.
    """

    squared_error: Lanes
    order: int
    event_samples: dict[int, float]
    favours_other_method: Lanes


def attempt(space: Workspace, code: Function) -> Attempt:
    layout = space.layout
    stage_rhs = [layout.rhs, *(space.reserve(layout.states) for _ in tableaus.DOP853_STAGES[1:])]
    last_stage, sums = space.reserve(layout.states), space.reserve(4)
    event_samples = {}

    for stage, weights in enumerate(tableaus.DOP853_STAGES[1:], 1):
        step, fraction = code[layout.step], tableaus.DOP853_TIMES[stage]
        code[layout.stage_time] = code[rows.TIME] + step * fraction
        for i in code.each(layout.states):
            code[layout.stage + i] = code[layout.state + i] + step * combine(
                code, weights, stage_rhs, i
            )
        code.call(space.rhs, stage_rhs[stage])
        if stage in _SAMPLED_STAGES:
            block = space.reserve(layout.state_surfaces)
            code.call(space.event_functions, block)
            event_samples[block] = fraction

    step = code[layout.step]
    for i in code.each(layout.states):
        code[last_stage + i] = code[layout.stage + i]
        advance = combine(code, tableaus.DOP853_RESULT, stage_rhs, i)
        code[layout.stage + i] = code[layout.state + i] + step * advance
    code.call(space.rhs, layout.end_rhs)

    for row in range(4):
        code[sums + row] = 0.0
    for i in code.each(layout.states):
        weight = space.weight(code, i)
        terms = (
            combine(code, tableaus.DOP853_ERROR_5, stage_rhs, i),
            combine(code, tableaus.DOP853_ERROR_3, stage_rhs, i),
            # The last stage and the result lie at the same time, so these two estimate lambda.
            code[layout.end_rhs + i] - code[stage_rhs[-1] + i],
            code[layout.stage + i] - code[last_stage + i],
        )
        for row, term in enumerate(terms, sums):
            scaled = term * weight
            code[row] = code[row] + scaled * scaled
    fifth, third, rhs_change, state_change = (code[sums + row] for row in range(4))
    square = code[layout.step] * code[layout.step]
    # DOP853's blend of its estimates of order 5 and 3. The last term avoids 0/0.
    error = square * fifth * (fifth / (fifth + third * 0.01 + 1e-300))
    error = error.nan_unless_finite(rhs_change)
    return Attempt(
        error, 8, event_samples, square * rhs_change > state_change * _STIFFNESS_THRESHOLD**2
    )
