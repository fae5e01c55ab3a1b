"""The options that change what a file means, and named sets. Those for plots and solvers are ignored."""

from __future__ import annotations

import math
from dataclasses import dataclass

from maps.errors import require_known, suggestion
from pulselock.files.ode.statements import Statements
from pulselock.files.ode.values import items, leading_number, name_of

# How the options begin that are usual in a set. Anything else there may be a misspelt parameter.
_USUAL = (
    *("total", "dt", "t0", "trans", "meth", "nout", "njmp", "bound", "maxstor", "tol", "atol"),
    *("xp", "yp", "zp", "xlo", "xhi", "ylo", "yhi", "xm", "ym", "zm", "axes", "nplot", "nmesh"),
    *("fold", "tor_per", "poi", "range", "auto", "parm", "ds", "nmax", "npr", "ntst", "output"),
)


@dataclass(frozen=True)
class Options:
    discrete: bool
    euler: bool
    step: float
    start: float
    angles: dict[str, float]


def apply_set(statements: Statements, name: str) -> None:
    """Put the values of the named set in place of the file's own."""
    name = next((spelt for spelt in statements.sets if spelt.lower() == str(name).lower()), name)
    require_known("named set", [name], statements.sets)
    for written, value in items(statements.sets[name]):
        token = statements.spell(name_of(written))
        if token.text in statements.parameters:
            statements.parameters[token.text] = leading_number(value, statements.notes)
        elif token.text in statements.rates:
            statements.initial[token.text] = token, leading_number(value, statements.notes)
        elif value and token.text.lower().startswith(_USUAL):
            statements.options.append((token.text.lower(), value))
        else:
            statements.notes.add(
                token, f"'{token.text}' is no parameter or state, so the set does not change it."
            )


def read_options(statements: Statements) -> Options:
    notes = statements.notes

    def last(start: str, default: float, *, positive: bool = False) -> float:
        values = [value for name, value in statements.options if name == start]
        number = leading_number(values[-1], notes) if values else default
        if positive and not 1e-100 < number < 1e100:
            raise values[-1].error(f"{start} must be above 0.")
        return number

    # XPPAUT reads only the first letter of a method. These defaults are its own.
    method = "r"
    methods = [value for name, value in statements.options if name.startswith("meth")]
    if methods:
        value = methods[-1]
        method = value.text[:1].lower()
        if method == "d" and not "discrete".startswith(value.text.lower()[:4]):
            notes.add(
                value.token(),
                "a method that begins with 'd' makes the file a discrete map, as in XPPAUT. "
                "For Dormand-Prince write meth=5dp.",
            )
    angles = {}
    for value in (value for name, value in statements.options if name == "fold"):
        state = statements.spell(name_of(value)).text
        if state not in statements.rates:
            raise value.error(f"'{state}' is not a state. {suggestion(state, statements.rates)}")
        angles[state] = 0.0
    period = last("tor_per", math.tau, positive=True) if angles else 0.0
    discrete, step = statements.steps or method == "d", last("dt", 0.05)
    if step < 0 and not discrete:
        notes.add(
            [value for name, value in statements.options if name == "dt"][-1].token(),
            "time runs forwards here, though with a negative dt XPPAUT runs it backwards. For "
            "that, change the sign of each rate.",
        )
    return Options(
        discrete=discrete,
        euler=method == "e",
        step=abs(step),
        start=last("t0", 0.0),
        angles=dict.fromkeys(angles, period),
    )
