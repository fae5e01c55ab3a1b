"""Results as plain data, and that as JSON."""

from __future__ import annotations

import contextlib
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


def plain(value: Any, *, strict: bool = False, others_as_text: bool = False) -> Any:
    """Numbers, text, lists and dictionaries. One of our results gives its attributes that are such.

    For `strict` JSON, NaN and infinity become None, and a complex number ``[re, im]``. With
    `others_as_text`, any other object gives its text.
    """

    def convert(value: Any, owners: tuple[type, ...]) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.kind == "O":
                return convert(value.tolist(), owners)
            return _strict_array(value) if strict else value.tolist()
        if isinstance(value, _SIMPLE):
            return _strict_scalar(value) if strict else value
        if isinstance(value, Mapping):
            return {str(key): convert(item, owners) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [convert(item, owners) for item in value]
        if others_as_text:
            return str(value)
        attributes = {}
        for name in _attribute_names(value, owners):
            # Such an error means that it is a model or a map, or does not apply to this result.
            with contextlib.suppress(PulselockError):
                attributes[name] = convert(getattr(value, name), (*owners, type(value)))
        return attributes

    return convert(value, ())


def _attribute_names(value: Any, owners: tuple[type, ...]) -> list[str]:
    """The public fields and properties of an object that lies within objects of the types `owners`."""
    kind = type(value)
    ours = not owners and kind.__module__.partition(".")[0] in ("maps", "neurons")
    if kind in owners or isinstance(value, Map) or not (ours or dataclasses.is_dataclass(value)):
        raise InputError(
            f"a {kind.__name__} cannot be kept. Return numbers, arrays or a dictionary of them."
        )
    properties = inspect.getmembers(kind, lambda member: isinstance(member, property))
    fields = getattr(kind, "__dataclass_fields__", None) or vars(value)
    return [name for name in (*fields, *dict(properties)) if is_public(kind, name)]


def _strict_scalar(value: Any) -> Any:
    if isinstance(value, complex):
        return [_strict_scalar(value.real), _strict_scalar(value.imag)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _strict_array(values: Any) -> Any:
    """The same for a whole array, without a call for each number."""
    if values.dtype.kind == "c":
        values = np.stack([values.real, values.imag], axis=-1)
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        values = np.where(np.isfinite(values), np.asarray(values, dtype=object), np.array(None))
    return values.tolist()


def to_json(data: Any, indent: int | None = None) -> str:
    """Strict JSON, for scripts."""
    return json.dumps(plain(data, strict=True), allow_nan=False, indent=indent)


def notes_as_json(notes: Any) -> str:
    """For the notes in a stored file, which may hold anything and are meant to be read by eye."""
    return json.dumps(plain(notes, others_as_text=True), default=str, ensure_ascii=False)


def json_pieces(data: Mapping[str, Any], between: str = " ") -> Iterator[str]:
    """Strict JSON with a piece for each item of a list, so that a large result is never copied whole."""
    yield "{"
    for place, (key, value) in enumerate(data.items()):
        if place:
            yield f",{between}"
        yield f"{json.dumps(key)}: "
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
    def restored(fields: dict[str, Any]) -> Any:
        return complex(*fields[_COMPLEX]) if _COMPLEX in fields else fields

    return json.loads(text, object_hook=restored)
