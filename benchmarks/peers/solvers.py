"""The peers. Each takes a case, some of its trials with their ends, and a tolerance.

Each is given more than pulselock is: the state at the start of every pulse, and the time at which a
trial may stop. It returns a call that gives the seconds spent and the crossings of each trial.
"""

import functools
import operator
import subprocess
import tempfile
import time
from pathlib import Path

import heyoka
import numpy as np
from scipy.integrate import solve_ivp

from maps.codegen.compiled import routine
from maps.formulas.calculus import derivative
from maps.formulas.limits import without_series
from maps.formulas.tree import TIME, is_constant, nodes, substitute, symbol
from neurons import Model
from neurons.models.equations import Equations
from pulselock import write_model


def rates_of(case, model):
    """The equations with numbers for their parameters, and the pulse's strength as "pulse"."""
    reversal, values = case.pulse.reversal, dict(model.parameters)
    drive = 1 if reversal is None else reversal - symbol(model.voltage)
    values[model.input] += symbol("pulse") * drive
    return substitute(list(model.equations.rates.values()), values)


def _taylor_system(case, model):
    arithmetic = {"add": operator.add, "subtract": operator.sub, "negate": operator.neg}
    arithmetic |= {"multiply": operator.mul, "divide": operator.truediv}
    rates, built = without_series(rates_of(case, model)), {}
    for node in nodes(rates):
        parts = [built[argument] for argument in node.arguments]
        if is_constant(node) or node.name:
            translated = heyoka.expression(node.name or node.value)
            built[node] = heyoka.par[0] if node.name == "pulse" else translated
        elif node.operation == "divide" and is_constant(node.arguments[1]):
            built[node] = parts[0] * (1 / node.arguments[1].value)
        elif node.operation == "multiply" and node.arguments[0] is node.arguments[1]:
            built[node] = parts[0] ** 2
        else:
            built[node] = (arithmetic.get(node.operation) or getattr(heyoka, node.operation))(
                *parts
            )
    return [
        (heyoka.expression(name), built[x]) for name, x in zip(model.states, rates, strict=True)
    ]


def taylor(case, trials, ends, tolerance, form=0, batch=8):
    """heyoka's batch integrator. Stopping at a crossing would cost a return to Python."""
    model, results = case.forms[0], []
    direction = heyoka.event_direction.any if case.falls else heyoka.event_direction.positive
    event = heyoka.nt_event_batch(
        heyoka.expression(model.voltage) - model.threshold,
        lambda _, moment, sign, lane: results.append((lane, moment, sign)),
        direction=direction,
    )
    lanes = heyoka.taylor_adaptive_batch(
        _taylor_system(case, case.forms[form]),
        np.zeros((len(model.states), batch)),
        nt_events=[event],
        tol=tolerance,
        fast_math=tolerance > 1e-15,
    )
    state, strength = lanes.state, lanes.pars[0]
    groups = [
        (case.states[chunk].T, case.strengths[chunk], case.starts[chunk], ends[chunk])
        for chunk in np.reshape(trials, (-1, batch))
    ]
    pulsed = case.strengths.any()

    def run():
        marks, began = [0], time.process_time()
        results.clear()
        for state[:], strength[:], start, end in groups:
            lanes.set_time(start)
            if pulsed:
                lanes.propagate_until(start + case.pulse.duration)
                strength[:] = 0.0
            lanes.propagate_until(end)
            marks.append(len(results))
        spent, crossings = time.process_time() - began, [[] for _ in trials]
        for group in range(len(groups)):
            for lane, *crossing in results[marks[group] : marks[group + 1]]:
                crossings[group * batch + lane].append(crossing)
        return spent, crossings

    return run


def _compiled(formulas, names, shape):
    """SciPy gets the equations and their exact Jacobian as machine code."""
    size, sheet = len(names), np.zeros(len(names) + len(formulas))
    code = routine(tuple(enumerate(formulas, size)), tuple(zip(names, range(size), strict=True)))
    call, address = code.function("routine"), sheet.ctypes.data
    state, result = sheet[: size - 1], sheet[size:].reshape(shape)

    def function(_, values, strength, code=code):
        state[:], sheet[size - 1] = values, strength
        call(address, 0)
        return result.copy()

    return function


def scipy(case, trials, ends, tolerance, method="DOP853"):
    model = case.forms[0]
    rates, names, size = rates_of(case, model), [*model.states, "pulse"], len(model.states)
    options = {"method": method, "rtol": max(tolerance, 3e-14), "atol": tolerance}
    if method != "DOP853":
        jacobian = [derivative(rate, name) for rate in rates for name in model.states]
        options["jac"] = _compiled(jacobian, names, (size, size))
    flow, threshold = _compiled(rates, names, size), model.threshold
    signs = (1, -1) if case.falls else (1,)
    events = [functools.partial(lambda _, state, strength: state[0] - threshold) for _ in signs]
    for event, sign in zip(events, signs, strict=True):
        event.direction = sign

    def trial(index):
        state, start, crossings = case.states[index], case.starts[index], []
        for strength, end in (case.strengths[index], start + case.pulse.duration), (0, ends[index]):
            if end > start and (strength or end == ends[index]):
                run = solve_ivp(
                    flow, (start, end), state, args=(strength,), events=events, **options
                )
                state, start = run.y[:, -1], end
                crossings += [
                    (x, s) for s, times in zip(signs, run.t_events, strict=True) for x in times
                ]
        return crossings

    def run():
        began = time.process_time()
        crossings = [trial(index) for index in trials]
        return time.process_time() - began, crossings

    return run


def xppaut(case, trials, ends, tolerance, method="rungekutta"):
    """One process for each trial, less the time that one takes when it has nothing to do.

    XPPAUT finds a crossing by a straight line between two outputs, so their spacing must shrink with
    the tolerance. Its output has single precision.
    """
    import resource

    model = case.forms[0]
    pulse = symbol("pulse") * (case.pulse.duration > TIME)
    rates = dict(
        zip(model.states, substitute(rates_of(case, model), {"pulse": pulse}), strict=True)
    )
    driven = Model.from_equations(Equations(rates, (), {"pulse": 0.0}, {}))

    def once(index, span, sign=1):
        start = dict(zip(model.states, case.states[index], strict=True))
        step = tolerance**0.5 * (ends[index] - case.starts[index]) / 30
        lines = [
            f"@ meth={method},toler={tolerance:g},atoler={tolerance:g},dt={step:.6g},total={span}",
            f"@ poimap=section,poivar={model.voltage},poipln={model.threshold},poisgn={sign}",
            "@ bound=1e30,maxstor=10000",
            "done",
        ]
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "trial.ode")
            write_model(driven.with_values(start, pulse=case.strengths[index]), file)
            file.write_text(file.read_text().rpartition("done")[0] + "\n".join(lines) + "\n")
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            command = ["xppaut", "trial.ode", "-silent", "-outfile", "trial.out"]
            subprocess.run(command, cwd=folder, input=b"", capture_output=True, check=True)
            spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
            rows = Path(folder, "trial.out").read_text().splitlines()
        return spent, [(case.starts[index] + float(row.split()[0]), sign) for row in rows]

    def run():
        idle = min(once(trials[0], 1e-9)[0] for _ in range(3))
        runs = [once(index, ends[index] - case.starts[index]) for index in trials]
        # It sees one direction in a run, and is charged for one run only.
        falls = [once(i, ends[i] - case.starts[i], -1)[1] if case.falls else [] for i in trials]
        crossings = [fall_times + more for (_, fall_times), more in zip(runs, falls, strict=True)]
        return sum(spent - idle for spent, _ in runs), crossings

    return run
