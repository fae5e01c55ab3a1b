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

_PROBES = (1, 2)


def _step_matrix(space: Workspace, size: int) -> dict[Place, Expr]:
    """The entries of I/(gamma h) - J, in its first `size` columns, that are not always zero."""
    (step,) = space.symbols("step", space.layout.step, 1)
    matrix = {(i, i): 1 / (step * tableaus.RODAS_GAMMA) for i in range(size)}
    rates = [rate for _, rate in space.automaton.rates]
    for j, name in enumerate(space.automaton.states[:size]):
        for i, slope in enumerate(along(rates, {name: ONE})):
            if slope is not ZERO:
                matrix[i, j] = matrix.get((i, j), ZERO) - slope
    return matrix


def _linear_algebra(space: Workspace) -> tuple[int, Function, Function] | None:
    """The rows of the slopes in time, a function that renews the factors, and one that solves.

    Tangents have the same matrix as their states, so its factors serve both.
    """
    states = space.automaton.states
    size = len(states) // 2 if tangent_name(states[0]) in states else len(states)
    matrix = _step_matrix(space, size)
    own = {place: entry for place, entry in matrix.items() if place[0] < size}
    coupling = {place: entry for place, entry in matrix.items() if place not in own}
    elimination = plan(own, size)
    if elimination is None:
        return None
    drifts = along([rate for _, rate in space.automaton.rates], {TIME.name: ONE})
    drift, coupled = space.reserve(len(drifts)), space.reserve(len(coupling))
    stored = space.reserve(len(elimination.slots))
    factorise = space.writer("factorise", [*drifts, *coupling.values(), *own.values()])
    elimination.factorise(factorise, stored)

    solve = block = space.function("substitute")
    elimination.solve(block, stored, block.argument)
    if size < len(states):
        solve = space.function("solve")
        solve.call(block, solve.argument)
        terms = [(i, j, row) for row, (i, j) in enumerate(coupling, coupled)]
        subtract_products(solve, solve.argument, terms)
        solve.call(block, solve.argument + size)
    return drift, factorise, solve


def attempt(space: Workspace, code: Function) -> Attempt | None:
    """None if the equations are so densely coupled that the method cannot pay."""
    layout, size = space.layout, space.layout.states
    if (algebra := _linear_algebra(space)) is None:
        return None
    drift, factorise, solve = algebra
    source, error = space.reserve(size), space.reserve(1)
    increments = [space.reserve(size) for _ in tableaus.RODAS_STAGES]
    probes = {}

    code[layout.stage_time] = code[rows.TIME]
    for i in code.each(size):
        code[layout.stage + i] = code[layout.state + i]
        code[source + i] = code[layout.slope + i]
    code.call(factorise, drift)
    for stage, weights in enumerate(tableaus.RODAS_STAGES):
        step, share = code[layout.step], tableaus.RODAS_TIMES[stage]
        if weights:
            code[layout.stage_time] = code[rows.TIME] + step * share
            for i in code.each(size):
                code[layout.stage + i] = code[layout.state + i] + combine(
                    code, weights, increments, i
                )
            code.call(space.flow, source)
        if stage in _PROBES:
            block = space.reserve(layout.curved)
            code.call(space.gaps, block)
            probes[block] = share
        inverse = 1.0 / step
        for i in code.each(size):
            value = code[source + i] + step * tableaus.RODAS_DRIFTS[stage] * code[drift + i]
            if weights:
                value += inverse * combine(code, tableaus.RODAS_COUPLINGS[stage], increments, i)
            code[increments[stage] + i] = value
        code.call(solve, increments[stage])

    for i in code.each(size):
        code[layout.stage + i] = code[layout.stage + i] + code[increments[-1] + i]
    code.call(space.flow, layout.end_slope)
    code[error] = 0.0
    for i in code.each(size):
        scaled = code[increments[-1] + i] * space.weight(code, i)
        # Adding zero times the final slope lets an undefined one reject the step.
        code[error] = code[error] + scaled * scaled + code[layout.end_slope + i] * 0.0
    return Attempt(code[error], 5, probes, code[rows.SIZE] < code[rows.RIVAL])
