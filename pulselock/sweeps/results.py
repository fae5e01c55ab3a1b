"""The result of a sweep."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from maps import display
from maps.arrays import Floats, Reasons
from maps.display import Block, Column
from maps.errors import InputError, error_context, suggestion
from maps.results import (
    Arrays,
    Columns,
    Grid,
    Record,
    Units,
    columns_of,
    point_columns,
    side_by_side,
)
from maps.solvers.grids import collect, grid_of, on_grid, shape_of
from maps.visibility import internal
from pulselock.files.plain import decode
from pulselock.files.text import PathLike
from pulselock.sweeps.journal import NAME, read_journal

Key = str | int
_MAX_COLUMNS = 6


@internal("single_values", "units")
@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Grid):
    """The `results` of an analysis at every combination of `values`, as plain data.

    Each array has an axis for each parameter, in order. Where the analysis failed the result is
    None, and `reason` says why. `warnings` holds a tuple for each point. Indexing gives one part of
    every result as an array: ``sweep["period"]``, ``sweep["states", 0, "lag", "B"]``, or
    ``sweep[()]`` for the whole. What is absent is NaN, or None among texts.
    """

    values: Mapping[str, Floats]
    results: Any
    reason: Reasons
    warnings: Any
    units: Mapping[str, str] = field(default_factory=dict)

    def __getitem__(self, keys: Key | tuple[Key, ...]) -> Any:
        parts = list(self.results.flat)
        for key in keys if isinstance(keys, tuple) else (keys,):
            names = {name: None for part in parts if isinstance(part, dict) for name in part}
            if isinstance(key, str) and key not in names and any(x is not None for x in parts):
                raise InputError(f"no result has '{key}'. {suggestion(key, names)}")
            parts = [_part(part, key) for part in parts]
        return _padded(parts, self.results.shape)

    def single_values(self) -> Columns:
        """The parts of the results that are no lists, with None at a point that lacks one."""
        return columns_of(dict(_singles(result)) for result in self.results.flat)

    def coordinates(self) -> Arrays:
        return dict(self.values)

    def arrays(self) -> Arrays:
        shape = self.results.shape
        arrays = {name: _padded(values, shape) for name, values in self.single_values().items()}
        return side_by_side(arrays, {"reason": self.reason})

    def columns(self) -> Columns:
        # Unlike the arrays, lists keep whole numbers and flags as such beside a missing value.
        results = side_by_side(self.single_values(), {"reason": self.reason.ravel()})
        return side_by_side(point_columns(self.values), results)

    def coordinate_units(self) -> Units:
        return self.units

    def array_units(self) -> Units:
        return self.units

    def record(self) -> Record:
        parts = (self.places(), self.results.flat, self.reason.flat, self.warnings.flat)
        points = [
            {"at": at, "result": result, "reason": reason or None, "warnings": warnings}
            for at, result, reason, warnings in zip(*parts, strict=True)
        ]
        return {"points": points}

    def blocks(self) -> list[Block]:
        solved = sum(result is not None for result in self.results.flat)
        columns = [Column(name, values) for name, values in self.single_values().items()]
        table = self.point_table(columns[:_MAX_COLUMNS], max_rows=40)
        return [
            f"There is a result at {solved} of {self.results.size} points.",
            "",
            dataclasses.replace(table, omitted=[x.heading for x in columns[_MAX_COLUMNS:]]),
        ]

    def notes(self) -> list[str]:
        warnings = (text for texts in self.warnings.flat for text in texts)
        return display.tally([*self.reason[self.reason != ""], *warnings])


def _part(result: Any, key: Key) -> Any:
    if isinstance(result, dict):
        return result.get(key)
    fits = (
        isinstance(result, list) and not isinstance(key, str) and -len(result) <= key < len(result)
    )
    return result[key] if fits else None


def _singles(result: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(result, dict):
        for key, part in result.items():
            yield from _singles(part, f"{name}.{key}" if name else key)
    elif isinstance(result, list):
        # An empty list of warnings would look like an empty list of records.
        if name.rpartition(".")[2] != "warnings" and all(isinstance(x, dict) for x in result):
            yield f"number of {name or 'results'}", len(result)
    elif result is not None:
        yield name or "result", result


def _as_list(part: Any) -> list[Any]:
    if isinstance(part, list):
        return part
    return [] if part is None else [part]


def _padded(parts: list[Any], shape: tuple[int, ...]) -> Any:
    """Lists give further axes, as long as the longest."""
    while any(isinstance(part, list) for part in parts):
        rows = [_as_list(part) for part in parts]
        longest = max(map(len, rows))
        parts = [item for row in rows for item in row + [None] * (longest - len(row))]
        shape = (*shape, longest)
    if all(part is None or isinstance(part, numbers.Number) for part in parts):
        return np.reshape([math.nan if part is None else part for part in parts], shape)
    return np.fromiter(parts, dtype=object, count=len(parts)).reshape(shape)


def gather(values: Mapping[str, Floats], outcomes: dict[int, str]) -> Sweep:
    """This empties `outcomes`, so that a large sweep is not held twice."""

    def outcome_at(point: int) -> dict[str, Any] | str:
        if point not in outcomes:
            return "It has not been computed yet, or its line in the file was altered."
        outcome = decode(outcomes.pop(point))
        return {**outcome, "warnings": tuple(outcome["warnings"])}

    points = range(math.prod(shape_of(values)))
    arrays = on_grid(values, collect(map(outcome_at, points), {"result": None, "warnings": ()}))
    return Sweep(values, arrays["result"], arrays["reason"], arrays["warnings"])


def read_sweep(path: PathLike) -> Sweep:
    """What a sweep has saved in its folder, even if it was stopped or is still running."""
    file = Path(path) / NAME if Path(path).is_dir() else Path(path)
    header, outcomes = read_journal(file)
    with error_context(str(file)):
        return gather(grid_of(header["values"]), outcomes)
