"""Results as plain data, and that as JSON."""

from __future__ import annotations

import dataclasses
import inspect
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from maps import InputError, Map, PulselockError
from maps.visibility import is_public

_SIMPLE = (str, int, float, complex, type(None))
_COMPLEX = "real_imaginary"


class _NotDataError(InputError):
    pass


def plain(value: Any, _within: tuple[type, ...] = ()) -> Any:
    """Numbers, text, lists and dictionaries. One of our results gives its attributes that are such."""
    if isinstance(value, np.ndarray | np.generic):
        listed = value.tolist()
        return plain(listed, _within) if value.dtype.kind == "O" else listed
    if isinstance(value, _SIMPLE):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item, _within) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, _within) for item in value]
    kind = type(value)
    ours = not _within and kind.__module__.partition(".")[0] in ("maps", "neurons")
    if kind in _within or isinstance(value, Map) or not (ours or dataclasses.is_dataclass(value)):
        raise _NotDataError(
            f"a {kind.__name__} cannot be kept. Return numbers, arrays or a dictionary of them."
        )
    properties = inspect.getmembers(kind, lambda member: isinstance(member, property))
    fields = getattr(kind, "__dataclass_fields__", None) or vars(value)
    found = {}
    for name in (*fields, *(name for name, _ in properties)):
        if is_public(kind, name):
            try:
                found[name] = plain(getattr(value, name), (*_within, kind))
            except PulselockError:
                continue  # It is a model or a map, or does not apply to this result.
    return found


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(data: Any, indent: int | None = None) -> str:
    """Strict JSON: NaN becomes null, and a complex number ``[re, im]``."""
    return json.dumps(_strict(plain(data)), allow_nan=False, indent=indent)


def json_pieces(data: Mapping[str, Any], between: str = " ") -> Iterator[str]:
    """The same, with a piece for each item of a list, so that a large result is never copied whole."""
    yield "{"
    for place, (key, value) in enumerate(data.items()):
        yield f",{between}" * (place > 0) + f"{json.dumps(key)}: "
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            for index, item in enumerate(value):
                yield (f",{between}" if index else "[") + to_json(item)
            yield "]"
        else:
            yield to_json(value)
    yield "}"


def encode(data: Any) -> str:
    """One line of ASCII from which `decode` gives ``plain(data)`` exactly."""
    return json.dumps(
        plain(data), default=lambda z: {_COMPLEX: [z.real, z.imag]}, separators=(",", ":")
    )


def decode(text: str | bytes) -> Any:
    return json.loads(
        text, object_hook=lambda own: complex(*own[_COMPLEX]) if _COMPLEX in own else own
    )
