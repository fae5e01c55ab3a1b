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
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    # These cannot be converted, but a heading that names one must not pass for another unit.
    "days": "days",
    "samples": "samples",
    "frames": "frames",
    "ticks": "ticks",
    "cycles": "cycle cycles fraction 0-1",
    "percent": "% percent pct",
    "degrees": "\N{DEGREE SIGN} deg degree degrees",
    "radians": "rad radian radians",
    **{
        unit: unit.lower()
        for unit in ("mV", "uV", "V", "pA", "nA", "uA", "mA", "nS", "pC", "nC", "Hz")
    },
}
_UNITS = {spelling: unit for unit, text in _SPELLINGS.items() for spelling in text.split()}
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")
_LAST_WORD = re.compile(r"(.*?\w)(?:[ _]in)?[\s_./,-]+([^\s_./,-]+)\.?")
# Where words meet in a heading such as timeMs or TimeInSeconds.
_CAMEL_CASE = re.compile(r"(?<=[A-Za-z][a-z])(?=[A-Z][a-z]|S$)")
# Spellings that mean a unit of time wherever they stand, unlike "s", "min" or "second".
_TIME_WORD = re.compile(
    r"(?<![a-z0-9])(?<![0-9][ _])(ms|[mu]?secs?|(?:milli|micro)?seconds|minutes|hours)(?![a-z0-9])",
    re.IGNORECASE,
)
# The H of "Burst start H" counts the bursts, and is no unit.
_LETTERED_EDGE = re.compile(
    r"(?i:(?:burst )?(?:start|onset|begin|end|offset|stop)s?(?: time)?) [A-Z]"
)
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0}
# No heading is longer, and the patterns above would be slow on a whole paragraph.
_MAX_LENGTH = 200


def key_of(text: str) -> str:
    """A name without its case, or the way its words are joined."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def keys(names: str) -> tuple[str, ...]:
    return tuple(map(key_of, names.split()))


CELLS = keys(
    "unit unit_id cell cell_id neuron neuron_id cluster cluster_id channel animal prep condition "
    "unit_no unit_number unit_name cell_no cell_number cell_name neuron_no neuron_number neuron_name"
)
"""Columns whose values tell recordings apart."""
SWEEP_HEADINGS = keys("sweep sweep_number trial trial_number episode")


def unit_of(text: str) -> str:
    """The usual spelling of a unit. One that is not known is kept as a label."""
    text = unicodedata.normalize("NFKC", text).strip(" ()[]")
    spelling = text.lower().removeprefix("in ").replace("\N{GREEK SMALL LETTER MU}", "u")
    return _UNITS.get(spelling, text)


def is_known_unit(text: str) -> bool:
    return unit_of(text) in _SPELLINGS


def is_unit(text: str) -> bool:
    return is_known_unit(text) or bool(_BRACKETS.fullmatch(text))


def unit_factor(unit: str, wanted: str) -> float | None:
    """What turns values in one unit into another, or None if they measure different things."""
    if unit == wanted:
        return 1.0
    if unit in SECONDS and wanted in SECONDS:
        return SECONDS[unit] / SECONDS[wanted]
    if unit[-1:] == wanted[-1:] and unit[:-1] in _PREFIXES and wanted[:-1] in _PREFIXES:
        return _PREFIXES[unit[:-1]] / _PREFIXES[wanted[:-1]]
    return None


def time_factor(unit: str, wanted: str) -> float:
    """What turns times in one unit into another. Without both units, they are taken to agree."""
    unit, wanted = unit_of(unit), unit_of(wanted)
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
        if brackets := [match[0] for match in _BRACKETS.finditer(text)]:
            name = _BRACKETS.sub("", text)
            # Brackets may also hold a remark, as in "time (cell 1) (ms)" or "time_ms (raw)".
            units = [*filter(is_known_unit, brackets), *_TIME_WORD.findall(name), brackets[0]]
            return cls(text, key_of(name), unit_of(units[0]))
        if _LETTERED_EDGE.fullmatch(text):
            return cls(text, key_of(text))
        if (parts := _LAST_WORD.fullmatch(text)) and parts[2].lower() in _UNITS:
            return cls(text, key_of(parts[1]), unit_of(parts[2]))
        spaced = _CAMEL_CASE.sub(" ", text).replace(" In ", " in ")
        if (parts := _LAST_WORD.fullmatch(spaced)) and unit_of(parts[2]) in SECONDS:
            return cls(text, key_of(parts[1]), unit_of(parts[2]))
        if word := _TIME_WORD.search(spaced):
            return cls(text, key_of(text), unit_of(word[1]))
        if text.endswith(("%", "\N{DEGREE SIGN}")):
            return cls(text, key_of(text), unit_of(text[-1]))
        return cls(text, key_of(text))
