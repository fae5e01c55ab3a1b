"""What the columns of a measured response mean, in whatever layout and units it comes."""

from __future__ import annotations

import dataclasses
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maps.arrays import Floats, Integers
from maps.errors import InputError, require_known
from maps.responses.response import CURVES
from maps.responses.smoothing import MIN_POINTS
from pulselock.files.cell_units import Column
from pulselock.files.headings import (
    CELLS,
    SECONDS,
    Heading,
    is_known_unit,
    key_of,
    keys,
    time_factor,
    unit_factor,
    unit_of,
)
from pulselock.files.numerals import is_number, read_numbers
from pulselock.files.tables import Table

Columns = Mapping[str, str | int] | Sequence[str]
Roles = Mapping[str, Sequence[str]]

PHI, DELTA = "\N{GREEK SMALL LETTER PHI}", "\N{GREEK SMALL LETTER DELTA}"
_ERRORS = keys("error err sem se stderr standard_error sd std sigma")
ADVANCES = keys("first_order advance phase_advance first_order_advance")
DELAYS = keys("delay phase_delay")
_NAMES = {
    "phase": keys(f"phase phi {PHI} stimulus_phase stim_phase old_phase bin_centre bin_center"),
    "strength": keys("strength amplitude conductance"),
    "duration": keys("duration"),
    "period": keys("period free_period mean_isi mean_interval"),
    "first_order": ADVANCES
    + keys(f"prc prc1 first_order_prc iprc z f1 phase_shift shift delta_phi {DELTA}{PHI} dphi")
    + keys("delta_phase phase_change phase_response response resetting")
    + DELAYS,
    "second_order": keys("second_order prc2 second_order_prc f2"),
    "burst_first_order": keys("burst_first_order brc brc1"),
    "burst_second_order": keys("burst_second_order brc2"),
}
_CYCLE = {"cycles": 1.0, "percent": 100.0, "degrees": 360.0, "radians": 2 * np.pi}
UNITS = (*_CYCLE, "time")
_LEVEL = re.compile(
    r"(?:(?:strength|amplitude|conductance|g\w*|phase)[ =_:]*)?"
    r"([-+\N{MINUS SIGN}]?[0-9][0-9.,eE+-]*|\.[0-9]+)"
    r" ?([pnum\N{GREEK SMALL LETTER MU}]?[SAV]|%)?(?:[ _]+([a-z]+))?",
    re.IGNORECASE,
)
_ADVANCE_IS_POSITIVE = re.compile(
    r"(an? |phase )*advances?($|(\W+| is | are )(positive|\+|> ?0))"
    r"|(positive|\+)( values?)?(\W+| is | are | means? | for )(an? |phase )*advance",
    re.IGNORECASE,
)
# With fewer inner points on each curve, a smooth one may turn as often as noise does.
_MIN_TRIPLES = 8
# A step below this fraction of the range is the rounding of printed digits, and no turn.
_MIN_STEP = 1e-4
# Pure noise turns at two points in three, and a smooth response has only a few extrema. A curve is
# rough if it turns at more than this fraction of its points, and more than this often.
_MAX_TURN_FRACTION, _MAX_TURNS = 0.15, 3


def with_errors(names: Roles, measured: Sequence[str]) -> dict[str, Sequence[str]]:
    """The roles, and that of an error bar for each of the `measured` ones."""
    bars = {
        f"{role}_error": tuple(
            key for name in names[role] for error in _ERRORS for key in (name + error, error + name)
        )
        + (_ERRORS if role == measured[0] else ())
        for role in measured
    }
    return {**names, **bars}


RESPONSE = with_errors(_NAMES, CURVES)
PROFILE = with_errors(
    {
        "period": keys("period presynaptic_period cycle_period interval isi"),
        "factor": keys("factor relative_strength strength amplitude"),
    },
    ["factor"],
)


def known_names(roles: Roles, columns: Columns | None) -> set[str]:
    headings = columns.values() if isinstance(columns, Mapping) else ()
    return {key for names in roles.values() for key in names} | {
        Heading.of(str(name)).key for name in headings
    }


@dataclass(frozen=True)
class Measurements:
    """A `table`, and the column that plays each role."""

    table: Table
    places: Mapping[str, int]

    def __contains__(self, role: str) -> bool:
        return role in self.places

    def heading(self, role: str) -> Heading:
        return self.table.headings[self.places[role]]

    def numbers(self, role: str, *, holes: bool = False) -> Floats:
        return self.table.numbers(self.places[role], holes=holes)

    def bars(self, role: str) -> Floats | None:
        """The error bars of a column, which only its holes may lack."""
        if f"{role}_error" not in self:
            return None
        bars, values = self.numbers(f"{role}_error", holes=True), self.numbers(role, holes=True)
        if np.isnan(bars).all():
            return None
        lacking = self.table.lines[~np.isnan(values) & ~(bars > 0)]
        if len(lacking):
            raise InputError(
                f"line {lacking[0]}: {self.heading(f'{role}_error').text} must be above zero. Correct "
                "it, or remove the column."
            )
        return bars

    def unused(self) -> list[int]:
        return [i for i in range(len(self.table.columns)) if i not in self.places.values()]


def assign(
    table: Table, roles: Roles, needed: Sequence[str], columns: Columns | None
) -> Measurements:
    """Find each role by the user's word, by its usual names, or in a wide table."""
    if isinstance(columns, str) or not isinstance(columns, Mapping | Sequence | None):
        raise InputError("the option columns must be a list of names, or map roles to headings.")
    if isinstance(columns, Sequence):
        table, columns = _renamed(table, [str(name) for name in columns]), None
    require_known("role in the option columns", columns or {}, roles)
    if not table.named and not columns:
        if len(table.columns) != 2:
            example = ", ".join([*needed, f"{needed[1]}_error"])
            raise InputError(
                f"{table.listing()}. Name them with the option columns, as in [{example}]."
            )
        return Measurements(table, dict(zip(needed, range(2), strict=True)))
    places = {role: table.pick(name) for role, name in (columns or {}).items()}
    # A bare "error" may belong to another column than the one that the user picked.
    picked = {f"{role}_error" for role in places if table.find(roles[role]) != places[role]}
    for role, names in roles.items():
        if role in picked and role not in places:
            key = table.headings[places[role.removesuffix("_error")]].key
            names = [key + error for error in _ERRORS]
        index = None if role in places else table.find(names)
        if index is not None and index not in places.values():
            places[role] = index
            if role == needed[1] and table.headings[index].key != key_of(role):
                _refuse_ambiguity(table, index, names, role)
    if needed[1] not in places and "strength" in roles and (stacked := _stacked(table, places)):
        return assign(stacked, roles, needed, None)
    for role in needed:
        if role not in places:
            raise InputError(
                f"no header line names the column {role}: {table.listing()}. Rename one, or say "
                f'which it is with the option columns, as in {role} = "{table.headings[-1].text}".'
            )
    table.require_single(i for i in table.named_any(CELLS) if i not in places.values())
    return Measurements(table, places)


def _refuse_ambiguity(table: Table, index: int, names: Sequence[str], role: str) -> None:
    for other in table.named_any(names):
        if other != index:
            first, second = table.headings[index].text, table.headings[other].text
            raise InputError(
                f"either '{first}' or '{second}' may be the {role}. Say which with the option "
                f'columns, as in {role} = "{first}".'
            )


def _renamed(table: Table, names: Sequence[str]) -> Table:
    headings = [Heading.of(name) for name in names]
    if len(names) == len(table.columns):
        # A new name leaves the unit that the file states, in a heading or in the cells.
        headings = [
            dataclasses.replace(new, unit=old.unit)
            if not new.unit and is_known_unit(old.unit)
            else new
            for new, old in zip(headings, table.headings, strict=True)
        ]
        return dataclasses.replace(table, headings=headings, named=True)
    if len(table.columns) > 1:
        raise InputError(
            f"the option columns has {len(names)} names for {len(table.columns)} columns."
        )
    # One column holds blocks of equal length, the first of which increases, and then constants.
    values = table.numbers(0, holes=True)
    rising = int(np.argmin(np.append(np.diff(values) > 0, False))) + 1
    for blocks in range(2, len(names) + 1):
        size, rest = divmod(len(values) - (len(names) - blocks), blocks)
        if not rest and 1 < size <= rising <= size + 1:
            columns: list[Column] = [*values[: blocks * size].reshape(blocks, size)]
            columns += [np.full(size, constant) for constant in values[blocks * size :]]
            return Table(headings, columns, table.lines[:size], notes=table.notes)
    raise InputError(
        f"its {len(values)} values do not split into the {len(names)} parts of the option columns: "
        f"blocks as long as the first, which rises for {rising} values, and then single values."
    )


def _stacked(table: Table, places: Mapping[str, int]) -> Table | None:
    """A wide table, whose headings are strengths or phases, with a row for each value."""
    if ("phase" in places) == ("strength" in places):
        return None
    # The column of the values, and that of the error bars, at each level.
    values: dict[float, int] = {}
    bars: dict[float, int] = {}
    level_units = set()
    for index, heading in enumerate(table.headings):
        level = _LEVEL.fullmatch(re.sub(r" ?[(\[].*", "", heading.text))
        if level and is_number(level[1]) and key_of(level[3] or "se") in _ERRORS:
            line = table.lines[:1] - 1
            (value,) = read_numbers(
                [level[1]],
                line,
                "a heading",
                holes=False,
                decimal=table.decimal,
                shown=table.shown_marks,
            )
            level_units.add((level[2] or "").lower())
            column_at = bars if level[3] else values
            if column_at.setdefault(value, index) != index:
                raise InputError(f"two columns have the heading '{heading.text}'. Remove one.")
    if not values:
        return None
    if bars and bars.keys() != values.keys():
        raise InputError("only some columns have error bars. Give them for all, or for none.")
    if len(level_units - {""}) > 1:
        raise InputError(
            "the numbers in its headings are in different units. Give them all in one."
        )
    wide_columns = {*values.values(), *bars.values()}
    kept = [index for index in range(len(table.columns)) if index not in wide_columns]
    narrow = dataclasses.replace(
        table, headings=[table.headings[i] for i in kept], columns=[table.columns[i] for i in kept]
    ).rows(np.tile(np.arange(len(table.lines)), len(values)))
    first = table.headings[min(values.values())]
    unit = first.unit if first.unit in (*_CYCLE, *SECONDS) else ""
    across = Heading.of("strength") if "phase" in places else Heading("phase", "phase", unit)
    added: dict[Heading, Column] = {across: np.repeat(list(values), len(table.lines))}
    for name, column_at in (("response", values), ("error", bars)):
        if column_at:
            stacked = np.concatenate([_in_unit(table, column_at[level], unit) for level in values])
            added[Heading(name, name, unit if "phase" in places else "")] = stacked
    return dataclasses.replace(
        narrow, headings=[*narrow.headings, *added], columns=[*narrow.columns, *added.values()]
    )


def _in_unit(table: Table, index: int, unit: str) -> Floats:
    """One column of a wide table, in the `unit` of the first."""
    heading = table.headings[index]
    factor = unit_factor(heading.unit, unit) if heading.unit in (*_CYCLE, *SECONDS) else 1.0
    if factor is None:
        raise InputError(
            f"'{heading.text}' is in {heading.unit}, and the first column of values is not. Give "
            "them all one unit."
        )
    return factor * table.numbers(index, holes=True)


def cycle_in(unit: str, period: float, period_unit: str) -> float:
    """The length of one cycle in `unit`."""
    if unit in _CYCLE:
        return _CYCLE[unit]
    return period if unit == "time" else period * time_factor(period_unit, unit)


def unit_in(heading: Heading, stated: str | None, option: str) -> str:
    """The unit of a phase or a response: the user's word, or else the heading's, or nothing."""
    if stated is not None:
        require_known(f"unit in the option {option}", [unit_of(str(stated))], (*UNITS, *SECONDS))
        return unit_of(str(stated))
    unit = unit_of(re.split(r"/|\bper\b|\bof\b", heading.unit)[0])
    if unit in (*_CYCLE, *SECONDS):
        return unit
    if key_of(unit) in keys("- normalised normalized norm au dimensionless 1"):
        return ""
    raise InputError(
        f"the unit of '{heading.text}' is not known. Give the option {option}: {', '.join(UNITS)}."
    )


def sign_of(heading: Heading, stated: str | None, noted: str) -> float:
    """1 if an advance is positive in the file, and -1 if a delay is."""
    if stated is not None:
        require_known("sign", [str(stated)], ("advance", "delay"))
        return 1.0 if stated == "advance" else -1.0
    is_confirmed = bool(_ADVANCE_IS_POSITIVE.match(noted))
    if heading.key in DELAYS or (re.search("delay|negative", noted.lower()) and not is_confirmed):
        raise InputError(
            "it speaks of a delay, and pulselock counts an advance as positive. Give the option "
            "sign: delay if a delay is positive in this file, or else advance."
        )
    if heading.key not in ADVANCES and "advance" not in noted.lower():
        warnings.warn(
            f"In '{heading.text}' an advance was taken as positive. Confirm that with the option "
            "sign: advance, or delay if a delay is positive.",
            stacklevel=2,
        )
    return 1.0


def is_rough(x: Floats, y: Floats, groups: Integers) -> bool:
    """Whether a curve turns at so many of its points that they must be noisy."""
    known = ~np.isnan(y)
    order = np.lexsort((x[known], groups[known]))
    steps = np.diff(y[known][order])
    within = np.diff(groups[known][order]) == 0
    triples = within[1:] & within[:-1]
    if triples.sum() < _MIN_TRIPLES * len(np.unique(groups)):
        return False
    large = np.abs(steps) > _MIN_STEP * np.ptp(y[known])
    turns = (np.sign(steps[1:]) != np.sign(steps[:-1])) & large[1:] & large[:-1] & triples
    return bool(
        turns.sum() > max(_MAX_TURN_FRACTION * triples.sum(), _MAX_TURNS * len(np.unique(groups)))
    )


def require_flags(**flags: object) -> None:
    for name, value in flags.items():
        if not isinstance(value, bool | None):
            raise InputError(f"the option {name} must be true or false, not {value!r}.")


def is_noisy(measured: Measurements, x: Floats, role: str, groups: Any) -> bool:
    """Whether the table calls for smoothing. Unless error bars say so, the user is told."""
    if measured.bars(role) is not None:
        return True
    places = len(np.unique(np.column_stack([x, groups]), axis=0))
    if places < len(x):
        # Another column with a few labels may well tell cells or conditions apart.
        label_counts = (len(measured.table.groups(i)[0]) for i in measured.unused())
        labelled = any(1 < labels <= len(x) / 3 for labels in label_counts)
        if places < MIN_POINTS * (groups.max() + 1) or labelled:
            return False
    elif not is_rough(x, measured.numbers(role, holes=True), groups):
        return False
    warnings.warn(
        f"The values of '{measured.heading(role).text}' scatter, so they were smoothed. "
        "The option smooth decides that either way.",
        stacklevel=2,
    )
    return True
