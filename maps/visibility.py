"""Which members of a public class are promised to users.

A member has one of three audiences. With a leading underscore it is for its own module. Listed by
`internal`, it is for the other modules of pulselock. Any other member is public, and stays for ever.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)


def internal(*names: str) -> Callable[[Class], Class]:
    """Mark members of a class, and of its subclasses, as not promised to users.

    They are left out of the reference, of completion in a notebook and of stored results.
    """

    def mark(kind: Class) -> Class:
        kind.__internal__ = frozenset(names)  # type: ignore[attr-defined]
        kind.__dir__ = _without_internal_names  # type: ignore[assignment]
        return kind

    return mark


def is_public(kind: type, name: str) -> bool:
    """Whether users may rely on the member `name` of the class `kind`."""
    if name.startswith("_"):
        return False
    return not any(name in vars(base).get("__internal__", ()) for base in kind.__mro__)


def _without_internal_names(instance: object) -> list[str]:
    kind = type(instance)
    names = object.__dir__(instance)
    return [name for name in names if name.startswith("_") or is_public(kind, name)]
