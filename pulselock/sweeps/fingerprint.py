"""A digest of what an object holds, which is the same in every process.

A pickle's bytes are not: they depend on the order of sets and on which parts are shared.
Of pulselock's own objects only public names enter, so moving or renaming the others changes nothing.
"""

from __future__ import annotations

import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import pulselock
from maps.visibility import is_public

FORM = 2
"""Raise it with any change to the method. Fingerprints of different forms cannot be compared."""

_PACKAGES = ("maps", "neurons", "pulselock")
_LIBRARIES = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


def is_installed(module_name: str | None) -> bool:
    """Whether it is a library, which a worker can be expected to have, rather than a user's file."""
    name = module_name or "__main__"
    if name.partition(".")[0] in (*_PACKAGES, *sys.stdlib_module_names):
        return name != "__main__"
    file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
    return "site-packages" in file.parts or any(map(file.is_relative_to, _LIBRARIES))


def _is_ours(definition: type | types.FunctionType) -> bool:
    return str(definition.__module__).partition(".")[0] in _PACKAGES


def _is_internal(definition: type | types.FunctionType) -> bool:
    return _is_ours(definition) and getattr(pulselock, definition.__name__, None) is not definition


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _of_function(function: types.FunctionType) -> list[Any]:
    # Closures that one library function made differ only in what they hold.
    if is_installed(function.__module__) and "<" not in function.__qualname__:
        if _is_internal(function):
            return [function.__code__]
        return ["pulselock" if _is_ours(function) else function.__module__, function.__qualname__]
    names = list(_names_in(function.__code__))
    used = [function.__globals__.get(name) for name in names]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [x for x in used if isinstance(x, types.ModuleType) and not is_installed(x.__name__)]
    used += [vars(module).get(name) for module in modules for name in names]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, used]


def _of_class(kind: type) -> list[Any]:
    methods = [x for x in vars(kind).values() if isinstance(x, types.FunctionType)]
    if not _is_internal(kind):
        return [kind.__qualname__, [] if is_installed(kind.__module__) else methods]
    # Its place in its owner tells what an internal object is, unless sibling classes can stand
    # there too. Those differ in their bytecode, which holds no names.
    bases = [base for base in kind.__bases__ if _is_ours(base)]
    return [bases, [method.__code__.co_code for method in methods]] if bases else []


def _of_instance(value: Any) -> list[Any]:
    """What a pickle would hold, without cached values and without our internal names."""
    try:
        reduced = value.__reduce_ex__(4)
    except TypeError:  # An open file or a lock holds no settings.
        return []
    if isinstance(reduced, str):
        return [reduced]
    kind = type(value)
    parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
    if _is_ours(kind):
        parts[0] = kind  # In place of the function that rebuilds it.
    if len(parts) > 2 and isinstance(parts[2], dict):
        derived = any(map(_is_ours, kind.__mro__))
        attributes = []
        for name, attribute in parts[2].items():
            if not isinstance(getattr(kind, name, None), functools.cached_property):
                hidden = _is_internal(kind) or (derived and not is_public(kind, name))
                attributes.append((None if hidden else name, attribute))
        parts[2] = attributes
    return parts


def _parts(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return [
            value.shape,
            value.dtype.str,
            value.tolist() if value.dtype.hasobject else value.tobytes(),
        ]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType):
        return _of_function(value)
    if isinstance(value, type):
        return _of_class(value)
    if isinstance(value, property | functools.cached_property):
        return []
    return _of_instance(value)


def fingerprint(value: Any) -> str:
    digest, pending = hashlib.sha256(), [value]
    # Functions may call themselves, and objects point back to their owners.
    seen: dict[int, tuple[int, Any]] = {}
    while pending:
        item = pending.pop()
        if isinstance(item, np.generic):
            item = item.item()
        if isinstance(item, str | bytes | int | float | complex | types.NoneType):
            digest.update(ascii(item).encode() + b";")
        elif id(item) in seen:
            digest.update(b"again %d;" % seen[id(item)][0])
        else:
            if not isinstance(item, tuple | frozenset | types.CodeType):
                seen[id(item)] = len(seen), item
            parts = _parts(item)
            label = "internal" if _is_internal(type(item)) else type(item).__name__
            digest.update(f"{label} {len(parts)};".encode())
            pending += parts
    return digest.hexdigest()
