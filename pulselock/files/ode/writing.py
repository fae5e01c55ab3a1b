"""A model as a file that XPPAUT runs and that reads back as the same model."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from maps.formulas.limits import without_series
from maps.formulas.printing import ATOM, FORMS, LOOSE, POWER, SUM, Form, numeral, print_formulas
from maps.formulas.tree import TIME, Expr, apply, nodes, rewrite, substitute, symbol
from neurons.models.equations import Equations, Reset, symbols_of
from neurons.models.listing import rows
from neurons.models.model import Model
from neurons.models.noise import MEANS
from pulselock.files.ode.names import TAKEN
from pulselock.files.ode.remarks import KEYS, write_remarks
from pulselock.files.ode.values import NAME

# XPPAUT's limit.
_MAX_NAME_LENGTH = 9
_RESERVED = {
    *TAKEN,
    *("delay", "del_shft", "ishift", "hom_bcs", "poisson", "bessely", "besseli", "besselis"),
    *("start", "end", "set", "int", "mouse_x", "mouse_y", "mouse_vx", "mouse_vy", "nxxqq"),
    *("out_put", "arret", "no_interp", *(f"arg{index}" for index in range(21))),
}
# The step and the number of steps that a written file asks for: 1000 units of time.
_STEP, _STEPS = 0.005, 200_000
_DRAWS = {"uniform": "ran(1)", "normal": "normal(0,1)"}
# XPPAUT binds comparisons like powers, and takes no sign after an operator.
_FORMS: dict[str, Form] = {
    **{
        name: (text.replace(" ", ""), binding, needs)
        for name, (text, binding, needs) in FORMS.items()
    },
    "at_least": ("{}>={}", LOOSE, (ATOM, ATOM)),
    "below": ("{}<{}", LOOSE, (ATOM, ATOM)),
    "equal": ("{}=={}", LOOSE, (ATOM, ATOM)),
    "within": ("abs({})<={}", LOOSE, (LOOSE, ATOM)),
    "and": ("{}&{}", LOOSE, (POWER, POWER)),
    "or": ("{}|{}", LOOSE, (POWER, POWER)),
    "not": ("not({})", LOOSE, (LOOSE,)),
    "select": ("if({})then({})else({})", SUM, (LOOSE,) * 3),
    "floor": ("flr({})", ATOM, (LOOSE,)),
}


def _in_xppaut_terms(node: Expr) -> Expr:
    """XPPAUT lacks the inverse hyperbolic functions."""
    if node.operation not in ("asinh", "acosh", "atanh"):
        return node
    (x,) = node.arguments
    if node.operation == "atanh":
        return apply("log", (1 + x) / (1 - x)) / 2
    if node.operation == "acosh":
        return apply("log", x + (x * x - 1) ** 0.5)
    size = apply("log", apply("magnitude", x) + (x * x + 1) ** 0.5)
    return apply("select", x >= 0, size, -size)


def _short_names(names: Iterable[str]) -> dict[str, str]:
    """XPPAUT needs names that are short, in ASCII, and distinct in any case."""
    short: dict[str, str] = {}
    used = set(_RESERVED)
    stems = {name: re.sub(r"^(?=\d)|\W", "_", name, flags=re.ASCII) for name in names}
    # Names that need no change are served first.
    for name in sorted(stems, key=lambda name: stems[name][:_MAX_NAME_LENGTH] != name):
        endings = itertools.chain([""], (f"_{index}" for index in itertools.count(2)))
        tries = (stems[name][: _MAX_NAME_LENGTH - len(ending)] + ending for ending in endings)
        short[name] = next(text for text in tries if text.lower() not in used)
        used.add(short[name].lower())
    return short


def _level(condition: Expr) -> Expr:
    """A formula that rises through zero when `condition` turns true."""
    inner = condition.arguments[0] if condition.operation == "not" else condition
    if inner.operation != "at_least":
        return condition - 0.5
    above, below = inner.arguments
    return above - below if inner is condition else below - above


def _in_turn(sets: Mapping[str, Expr]) -> tuple[list[str], list[str]]:
    """An order in which no assignment spoils a later one, and those for which there is none."""
    order: list[str] = []
    remaining = dict(sets)
    while True:
        read = frozenset().union(*(value.symbols - {name} for name, value in remaining.items()))
        free = [name for name in remaining if name not in read]
        if not free:
            return order, list(remaining)
        order += free
        remaining = {name: value for name, value in remaining.items() if name in read}


def _prepared(model: Model) -> Equations:
    """The equations with the model's present values, and a level in place of each condition."""
    equations = model.equations
    if not model.settings.get("noise", True):
        means = {name: MEANS[kind] for name, kind in equations.noises.items()}
        equations = replace(equations.rewritten(lambda x: substitute(x, means)), noises={})
    equations = equations.rewritten(lambda x: rewrite(without_series(x), _in_xppaut_terms))
    return replace(
        equations,
        resets=tuple(Reset(_level(reset.condition), reset.sets) for reset in equations.resets),
        quantities={
            name: formula
            for name, formula in equations.quantities.items()
            if name not in equations.rates and name not in model.parameters
        },
    )


def _solver(equations: Equations) -> str:
    """Options for an accurate run. Noise keeps its own step, and a short one finds pulses and resets."""
    step = equations.step or _STEP
    random = symbols_of(equations.rates.values()) & equations.noises.keys()
    if any(equations.noises[name] in _DRAWS for name in random):
        method = "euler"  # The others would draw several times in a step.
    elif random:
        method = "rungekutta"
    elif equations.resets or any(
        node.operation in ("at_least", "floor") and TIME.name in node.symbols
        for node in nodes(equations.dynamics)
    ):
        method, step = "qualrk,toler=1e-9", step if equations.noises else min(step, _STEP)
    else:
        method = "cvode,toler=1e-10,atoler=1e-10"
    return f"@ meth={method},dt={numeral(step)},total={_STEPS * step:g}"


def ode_text(model: Model) -> str:
    equations = _prepared(model)
    names = [*equations.rates, *model.parameters, *equations.noises, *equations.quantities]
    # An output may bear the name of the quantity that it shows, in any case.
    by_lower = {name.lower(): name for name in names if name not in equations.rates}
    columns = {name: by_lower.get(name.lower(), name) for name in equations.outputs}
    short = _short_names([*names, *columns.values()])
    symbols = {name: symbol(short[name]) for name in names if name not in equations.quantities}
    equations = equations.rewritten(lambda formulas: substitute(formulas, symbols))
    resets = [{short[name]: x for name, x in reset.sets.items()} for reset in equations.resets]
    formulas = [*equations.dynamics, *equations.outputs.values()]
    printed = print_formulas(
        formulas,
        named={short[name]: formula for name, formula in equations.quantities.items()},
        taken=[TIME.name, *short.values()],
        forms=_FORMS,
    )
    text = dict(zip(formulas, printed.texts, strict=True))

    def values(keyword: str, pairs: Iterable[tuple[str, float]]) -> Sequence[str]:
        return rows((f"{short[name]}={numeral(value)}" for name, value in pairs), keyword)

    # A backslash would continue the comment on the next line.
    title = " ".join(model.name.replace("\\", "/").split())
    lines = [f"# {title}", *_remarks(model, short)]
    lines += values("par ", model.parameters.items())
    for name, kind in equations.noises.items():
        lines.append(f"{short[name]}={_DRAWS[kind]}" if kind in _DRAWS else f"wiener {short[name]}")
    lines += [f"{name}={part}" for name, part in printed.parts.items()]
    lines += [f"{short[name]}'={text[rate]}" for name, rate in equations.rates.items()]
    taken = {name.lower() for name in short.values()}
    carriers = (name for index in itertools.count(1) if (name := f"next{index}") not in taken)
    for reset, sets in zip(equations.resets, resets, strict=True):
        order, tangled = _in_turn(sets)
        steps = [f"{name}={text[sets[name]]}" for name in order]
        # Fixed quantities keep their values through a reset, so they can carry an exchange.
        for name, carrier in zip(tangled, carriers, strict=False):
            lines.append(f"{carrier}={text[sets[name]]}")
            steps.append(f"{name}={carrier}")
        lines.append(f"global 1 {text[reset.condition]} {{{';'.join(steps)}}}")
    lines += [f"aux {short[columns[name]]}={text[x]}" for name, x in equations.outputs.items()]
    lines += values("init ", model.initial.items())
    lines += [_solver(equations), f"@ bounds=1e12,maxstor={_STEPS + 10}", "done"]
    return "\n".join(lines) + "\n"


def _remarks(model: Model, short: dict[str, str]) -> list[str]:
    settings = {key: model.settings[key] for key in KEYS if key in model.settings}
    constants = model.equations.quantities
    size = model.capacitance
    if isinstance(size, str) and size not in model.parameters:
        # A constant is written out wherever it is used, and so has no name any more.
        settings["capacitance"] = substitute([constants[size]], model.parameters)[0].value
    return write_remarks(
        {key: x if isinstance(x, str) else numeral(x) for key, x in settings.items()},
        {
            brief: name
            for name, brief in short.items()
            if brief != name and re.fullmatch(NAME, name) and name not in TAKEN
        },
    )
