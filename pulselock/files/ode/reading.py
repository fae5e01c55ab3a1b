"""Reading a file, from its bytes to its equations."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from maps.errors import error_context
from maps.formulas.syntax import MAX_CHARACTERS
from neurons.models.equations import Equations
from neurons.models.model import Model
from pulselock.files.ode.arrays import expand
from pulselock.files.ode.grammar import Spellings
from pulselock.files.ode.lines import Notes, Reader
from pulselock.files.ode.meaning import equations_of
from pulselock.files.ode.names import TAKEN
from pulselock.files.ode.options import apply_set, read_options
from pulselock.files.ode.remarks import read_long_names, read_settings
from pulselock.files.ode.statements import Statements
from pulselock.files.text import PathLike, read_text


@dataclass(frozen=True)
class OdeFile:
    """What a file says. If it is `discrete`, the rates are the next value of each state.

    `initial` has a value for every state, and `angles` the period of those that wrap. `sets` lists
    the named sets, and `settings` holds those that a written file keeps for its model.
    """

    equations: Equations
    discrete: bool
    initial: Mapping[str, float]
    angles: Mapping[str, float]
    sets: tuple[str, ...]
    settings: Mapping[str, str | float]

    def spelling(self, name: str) -> str:
        """The file's spelling of a name in any case. An unknown name comes back unchanged."""
        return self.equations.spelling(name)


def read_ode(path: PathLike, *, named_set: str | None = None) -> OdeFile:
    """Read an XPPAUT file, with the values of `named_set` if one is given."""
    notes = Notes()
    with error_context(str(path)):
        source = read_text(path, max_bytes=4 * MAX_CHARACTERS)
        lines = expand(Reader(notes).lines(Path(path), source), notes)
        spell = Spellings(read_long_names(source) | {name: name for name in TAKEN})
        statements = Statements(spell, notes)
        for line, from_array in lines:
            statements.read(line, from_array)
        if named_set is not None:
            apply_set(statements, named_set)
        options = read_options(statements)
        equations = equations_of(statements, options)
        file = OdeFile(
            equations=equations,
            discrete=options.discrete,
            initial=Model.from_equations(equations).initial,
            angles=options.angles,
            sets=tuple(statements.sets),
            settings=read_settings(source),
        )
    for sentence in notes.sentences():
        warnings.warn(f"{path}: {sentence}", stacklevel=2)
    return file
