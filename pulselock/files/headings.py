"""What the heading of a column says: a name, however it is spelt, and perhaps a unit."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

from maps.errors import InputError

SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    "us": "us \N{GREEK SMALL LETTER MU}s usec microsecond microseconds",
    "ms": "ms msec msecs millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min minute minutes",
    "h": "h hr hour hours",
    "cycles": "cycle cycles fraction 0-1",
    "percent": "% percent pct",
    "degrees": "\N{DEGREE SIGN} deg degree degrees",
    "radians": "rad radian radians",
    **{unit: unit.lower() for unit in ("mV", "V", "pA", "nA", "nS", "pC", "Hz")},
}
_UNITS = {spelling: unit for unit, text in _SPELLINGS.items() for spelling in text.split()}
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")
_LAST_WORD = re.compile(r"(.*?\w)(?:[ _]in)?[\s_./,-]+([^\s_./,-]+)\.?")
# No heading is longer, and the patterns above would be slow on a whole paragraph.
_MAX_LENGTH = 200


def key_of(text: str) -> str:
    """A name without its case, or the way its words are joined."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def keys(names: str) -> tuple[str, ...]:
    return tuple(map(key_of, names.split()))


CELLS = keys(
    "unit unit_id cell cell_id neuron neuron_id cluster cluster_id channel animal prep condition"
)
"""Columns whose values tell recordings apart."""


def unit_of(text: str) -> str:
    """The usual spelling of a unit. One that is not known is kept as a label."""
    text = unicodedata.normalize("NFKC", text).strip(" ()[]")
    return _UNITS.get(text.lower(), text)


def is_unit(text: str) -> bool:
    return unit_of(text) in _SPELLINGS or bool(_BRACKETS.fullmatch(text))


def time_factor(unit: str, wanted: str) -> float:
    """What turns times in one unit into another. Without both units, they are taken to agree."""
    if not unit or not wanted or unit == wanted:
        return 1.0
    if unit not in SECONDS or wanted not in SECONDS:
        raise InputError(
            f"times in '{unit}' cannot be converted to '{wanted}'. "
            f"Use one of {', '.join(SECONDS)} for both."
        )
    return SECONDS[unit] / SECONDS[wanted]


@dataclass(frozen=True)
class Heading:
    """The `text` of a heading, the `key` of the name in it, and its `unit` if it has one."""

    text: str
    key: str
    unit: str = ""

    @classmethod
    def of(cls, text: str) -> Heading:
        text = " ".join(unicodedata.normalize("NFKC", text[:_MAX_LENGTH]).lstrip("# ").split())
        if brackets := _BRACKETS.search(text):
            return cls(text, key_of(_BRACKETS.sub("", text)), unit_of(brackets[0]))
        if (parts := _LAST_WORD.fullmatch(text)) and parts[2].lower() in _UNITS:
            return cls(text, key_of(parts[1]), unit_of(parts[2]))
        if text.endswith(("%", "\N{DEGREE SIGN}")):
            return cls(text, key_of(text), unit_of(text[-1]))
        return cls(text, key_of(text))
