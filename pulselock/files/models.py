"""Model files, and finding the model that a user names."""

from __future__ import annotations

from pathlib import Path

from maps.errors import InputError, error_context
from neurons import Model, builtin
from pulselock.files.folders import drafting
from pulselock.files.ode.reading import OdeFile, read_ode
from pulselock.files.ode.writing import ode_text
from pulselock.files.text import PathLike


def read_model(path: PathLike, *, named_set: str | None = None) -> Model:
    """The model in an XPPAUT ``.ode`` file, with the values of one of its sets if that is named.

    Its names may be given in any case. Whatever XPPAUT reads in a surprising way gives a warning.
    """
    return model_in(read_ode(path, named_set=named_set), path)


def model_in(file: OdeFile, path: PathLike) -> Model:
    with error_context(str(path)):
        if file.discrete:
            raise InputError(
                "this is a discrete map, and differential equations are needed here. "
                "Study it with `pulselock map`."
            )
        model = Model.from_equations(file.equations, Path(path).stem)
        model.configure(**file.settings)
    return model


def write_model(model: Model, path: PathLike) -> None:
    """Write `model`, with its present values and settings, as a file that XPPAUT can run."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as builtin('morris-lecar'), not {model!r}.")
    text, path = ode_text(model), Path(path)
    with drafting(path.parent) as draft:
        (draft / path.name).write_text(text, encoding="utf-8", newline="\n")


def names_a_file(name: str) -> bool:
    return bool(Path(name).suffix)


def find_model(name: str, folder: Path, named_set: str | None = None) -> Model:
    """A built-in model, or the one in a file relative to `folder`."""
    if names_a_file(name):
        return read_model(folder / name, named_set=named_set)
    model = builtin(name)
    if named_set is not None:
        raise InputError(f"'{name}' is built in and has no named sets. Set its values one by one.")
    return model
