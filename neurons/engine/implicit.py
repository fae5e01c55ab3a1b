"""One step of the Rosenbrock method Rodas5P, with the exact Jacobian, for stiff systems."""

from __future__ import annotations

from maps.codegen.lanes import Function
from maps.formulas.calculus import along
from maps.formulas.tree import ONE, TIME, ZERO, Expr
from neurons.engine import layout as rows, tableaus
from neurons.engine.elimination import Place, plan, subtract_products
from neurons.engine.explicit import Attempt
from neurons.engine.tangent import tangent_name
from neurons.engine.workspace import Workspace, combine

# Stages inside the step, where the event functions are sampled.
_SAMPLED_STAGES = (1, 2)


def _step_matrix(space: Workspace, size: int) -> dict[Place, Expr]:
    """The entries of I/(gamma h) - J, in its first `size` columns, that are not always zero."""
    (step,) = space.symbols("step", space.layout.step, 1)
    matrix = {(i, i): 1 / (step * tableaus.RODAS_GAMMA) for i in range(size)}
    rates = [rate for _, rate in space.automaton.rates]
    for j, name in enumerate(space.automaton.states[:size]):
        for i, partial in enumerate(along(rates, {name: ONE})):
            if partial is not ZERO:
                matrix[i, j] = matrix.get((i, j), ZERO) - partial
    return matrix


def _linear_algebra(space: Workspace) -> tuple[int, Function, Function] | None:
    """The first row of df/dt, a function that renews the LU factors, and one that solves.

    Tangents have the same matrix as their states, so its factors serve both.
    """
    states = space.automaton.states
    size = len(states) // 2 if tangent_name(states[0]) in states else len(states)
    matrix = _step_matrix(space, size)
    state_block = {place: entry for place, entry in matrix.items() if place[0] < size}
    coupling = {place: entry for place, entry in matrix.items() if place not in state_block}
    elimination = plan(state_block, size)
    if elimination is None:
        return None
    time_derivatives = along([rate for _, rate in space.automaton.rates], {TIME.name: ONE})
    time_derivative, coupled = space.reserve(len(time_derivatives)), space.reserve(len(coupling))
    stored = space.reserve(len(elimination.slots))
    factorise = space.writer(
        "factorise", [*time_derivatives, *coupling.values(), *state_block.values()]
    )
    elimination.factorise(factorise, stored)

    solve = block = space.function("substitute")
    elimination.solve(block, stored, block.argument)
    if size < len(states):
        solve = space.function("solve")
        solve.call(block, solve.argument)
        terms = [(i, j, row) for row, (i, j) in enumerate(coupling, coupled)]
        subtract_products(solve, solve.argument, terms)
        solve.call(block, solve.argument + size)
    return time_derivative, factorise, solve


def attempt(space: Workspace, code: Function) -> Attempt | None:
    """None if the equations are so densely coupled that the method cannot pay."""
    layout, size = space.layout, space.layout.states
    algebra = _linear_algebra(space)
    if algebra is None:
        return None
    time_derivative, factorise, solve = algebra
    stage_rhs, error = space.reserve(size), space.reserve(1)
    increments = [space.reserve(size) for _ in tableaus.RODAS_STAGES]
    event_samples = {}

    code[layout.stage_time] = code[rows.TIME]
    for i in code.each(size):
        code[layout.stage + i] = code[layout.state + i]
        code[stage_rhs + i] = code[layout.rhs + i]
    code.call(factorise, time_derivative)
    for stage, weights in enumerate(tableaus.RODAS_STAGES):
        step, fraction = code[layout.step], tableaus.RODAS_TIMES[stage]
        if weights:
            code[layout.stage_time] = code[rows.TIME] + step * fraction
            for i in code.each(size):
                code[layout.stage + i] = code[layout.state + i] + combine(
                    code, weights, increments, i
                )
            code.call(space.rhs, stage_rhs)
        if stage in _SAMPLED_STAGES:
            block = space.reserve(layout.state_surfaces)
            code.call(space.event_functions, block)
            event_samples[block] = fraction
        inverse = 1.0 / step
        for i in code.each(size):
            value = (
                code[stage_rhs + i]
                + step * tableaus.RODAS_DRIFTS[stage] * code[time_derivative + i]
            )
            if weights:
                value += inverse * combine(code, tableaus.RODAS_COUPLINGS[stage], increments, i)
            code[increments[stage] + i] = value
        code.call(solve, increments[stage])

    for i in code.each(size):
        code[layout.stage + i] = code[layout.stage + i] + code[increments[-1] + i]
    code.call(space.rhs, layout.end_rhs)
    code[error] = 0.0
    for i in code.each(size):
        scaled = code[increments[-1] + i] * space.weight(code, i)
        code[error] = (code[error] + scaled * scaled).nan_unless_finite(code[layout.end_rhs + i])
    return Attempt(
        code[error], 5, event_samples, code[rows.STEP_SIZE] < code[rows.LAST_EXPLICIT_STEP]
    )
