"""The unit of charge of an infinitesimal PRC, and the unit of current that follows from it."""

from __future__ import annotations

import re

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0}
_SECOND_POWERS = {"s": 0, "ms": -3, "us": -6}
# Coulombs, or a current and a time, as in the "pA/s" of "cycles/pA/s".
_CHARGE = re.compile(r"([fpnum]?)(?:C|A(?:[\s*./-]*|\s+per\s+)([mu]?s))")


def _power_of_ten(charge_unit: str) -> int | None:
    """The unit in coulombs, as a power of ten."""
    plain = re.sub("[\N{GREEK SMALL LETTER MU}\N{MICRO SIGN}]", "u", charge_unit.strip(" ()"))
    parts = _CHARGE.fullmatch(plain.replace("\N{MIDDLE DOT}", " "))
    return None if parts is None else _PREFIXES[parts[1]] + _SECOND_POWERS[parts[2] or "s"]


def is_charge(unit: str) -> bool:
    return _power_of_ten(unit) is not None


def current_unit(charge_unit: str, time_unit: str) -> str:
    """One unit of charge in each unit of time, by its usual name if it has one: pC per ms is nA."""
    power = _power_of_ten(charge_unit)
    if power is not None and time_unit in _SECOND_POWERS:
        for prefix, prefix_power in _PREFIXES.items():
            if prefix_power == power - _SECOND_POWERS[time_unit]:
                return f"{prefix}A"
    if time_unit and charge_unit.endswith(f" {time_unit}"):
        return charge_unit.removesuffix(f" {time_unit}")
    if not charge_unit and not time_unit:
        return ""
    return f"{charge_unit or 'units of charge'} per {time_unit or 'unit of time'}"
