"""What every result offers. It says once what it holds, and each form of output follows from that.

- Any `Result` has `blocks` and `notes`, for terminals, notebooks and reports, and a `record` for JSON.
- A `Tabular` one has `columns`, from which come `to_frame`, CSV files and `rows`.
- A `Grid` has `coordinates` and `arrays`, from which come `to_xarray` and its `columns`.
"""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from maps.display import Block, Column, Facts, Shown, Table, brief
from maps.visibility import internal, is_public

if TYPE_CHECKING:
    import pandas
    import xarray

Record = dict[str, Any]
"""By name: numbers, text, None, arrays, and lists and dictionaries of those."""

Columns = dict[str, Any]
"""By name: lists or flat arrays of one length."""

Arrays = dict[str, NDArray[Any]]

Units = Mapping[str, str]
"""By name. One that is missing or empty is not known."""


@internal("attributes", "public_fields", "record")
class Result(Shown):
    """The base of every result. By default, a dataclass shows and records its public fields."""

    def attributes(self, *names: str) -> Record:
        return {name: getattr(self, name) for name in names}

    def public_fields(self) -> Record:
        names = (field.name for field in dataclasses.fields(self))  # type: ignore[arg-type]
        return self.attributes(*(name for name in names if is_public(type(self), name)))

    def record(self) -> Record:
        """The result as a command's JSON has it. Scripts rely on its keys."""
        return self.public_fields()

    def blocks(self) -> list[Block]:
        pairs = [(name, brief(value)) for name, value in self.public_fields().items()]
        return [Facts(pairs, title=type(self).__name__)]

    def notes(self) -> list[str]:
        return list(getattr(self, "warnings", ()))


@internal("column_units", "columns", "rows")
class Tabular(Result):
    """A result that is a list or a table."""

    def columns(self) -> Columns:
        raise NotImplementedError

    def column_units(self) -> Units:
        return {}

    def rows(self) -> list[Record]:
        columns = self.columns()
        lists = [x.tolist() if isinstance(x, np.ndarray) else x for x in columns.values()]
        return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]

    def record(self) -> Record:
        return self.columns()

    def to_frame(self) -> pandas.DataFrame:
        """The result as a table, with a row for each item, or for each point of a grid.

        Returns
        -------
        pandas.DataFrame
            A copy of the values. One that is given by cell or by name has a column for each, such
            as ``lag_B``. A missing number is NaN. ``frame.attrs["units"]`` has the known units.
        """
        import pandas

        frame = pandas.DataFrame({name: _series(x) for name, x in self.columns().items()})
        units = self.column_units()
        frame.attrs["units"] = {name: units[name] for name in frame if units.get(name)}
        return frame


def _series(values: Any) -> Any:
    """A column of the narrowest type that holds its values and its gaps."""
    import pandas

    if isinstance(values, np.ndarray) and values.dtype != object:
        return values
    present = [value for value in values if value is not None]
    if present and all(isinstance(value, bool | np.bool_) for value in present):
        return pandas.Series(values, dtype=bool if len(present) == len(values) else "boolean")
    if all(isinstance(value, numbers.Number) for value in present):
        return np.array([np.nan if value is None else value for value in values])
    is_text = all(isinstance(value, str) for value in present)
    return pandas.Series(values, dtype=None if is_text else object)


@internal("array_units", "arrays", "coordinate_units", "coordinates", "places", "point_table")
class Grid(Tabular):
    """A result that has values at every combination of some coordinates."""

    def coordinates(self) -> Arrays:
        """The values along each axis, in order. A single number, not in a list, has no axis."""
        raise NotImplementedError

    def arrays(self) -> Arrays:
        """The values on the grid. An array with fewer axes than the grid has its first ones."""
        raise NotImplementedError

    def coordinate_units(self) -> Units:
        return {}

    def array_units(self) -> Units:
        return {}

    def _axis_lengths(self) -> dict[str, int]:
        return {name: len(x) for name, x in self.coordinates().items() if np.ndim(x)}

    def places(self) -> list[dict[str, float]]:
        """The coordinates of each point. The last one changes fastest."""
        columns = point_columns(self.coordinates())
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def columns(self) -> Columns:
        shape, columns = tuple(self._axis_lengths().values()), {}
        for name, array in self.arrays().items():
            missing_axes = tuple(range(np.ndim(array), len(shape)))
            columns[name] = np.broadcast_to(np.expand_dims(array, missing_axes), shape).ravel()
        return side_by_side(point_columns(self.coordinates()), columns)

    def column_units(self) -> Units:
        coordinate_units, array_units = self.coordinate_units(), self.array_units()
        return side_by_side(
            {name: coordinate_units.get(name, "") for name in self.coordinates()},
            {name: array_units.get(name, "") for name in self.arrays()},
        )

    def record(self) -> Record:
        return side_by_side(self.coordinates(), self.arrays())

    def point_table(self, columns: Sequence[Column], max_rows: int = 60) -> Table:
        """A row for each point, with its coordinates before the `columns`."""
        coordinates = [Column(name, x) for name, x in point_columns(self.coordinates()).items()]
        return Table([*coordinates, *columns], max_rows)

    def to_xarray(self) -> xarray.Dataset:
        """The result as labelled arrays, with a dimension for each axis of its grid.

        Returns
        -------
        xarray.Dataset
            A copy of the values. Each variable has ``attrs["units"]`` where they are known. Where
            a point can fail, the variable ``reason`` says why its values are NaN. A value that is
            named like a coordinate becomes ``result.NAME``.
        """
        import xarray

        coordinates, axes = self.coordinates(), tuple(self._axis_lengths())
        units, variables = self.column_units(), {}
        for name, values in side_by_side(coordinates, self.arrays()).items():
            dimensions = (name,) if name in axes else axes[: np.ndim(values)]
            labels = {"units": units[name]} if units[name] else {}
            variables[name] = xarray.Variable(dimensions, np.array(values), labels)
        return xarray.Dataset(variables).set_coords(list(coordinates))


def point_columns(axes: Mapping[str, Any]) -> Arrays:
    """By name, the coordinate of every point of a grid. The last axis changes fastest."""
    meshes = np.meshgrid(*axes.values(), indexing="ij")
    return {name: mesh.ravel() for name, mesh in zip(axes, meshes, strict=True)}


def side_by_side(*groups: Mapping[str, Any]) -> dict[str, Any]:
    """All the columns. Users name their parameters freely, so a name that is taken gets a prefix."""
    joined: dict[str, Any] = {}
    for group in groups:
        for name, values in group.items():
            free_name = name
            while free_name in joined:
                free_name = f"result.{free_name}"
            joined[free_name] = values
    return joined


def stacked(tables: Sequence[Columns]) -> Columns:
    """The rows of all `tables`, which have the same columns."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def columns_of(records: Iterable[Mapping[str, Any]], always: Sequence[str] = ()) -> Columns:
    """A column for each innermost key, such as ``lag_B``, with None where a record lacks it.

    The columns `always` exist even without any record. They come first.
    """
    rows = [dict(_flattened(record)) for record in records]
    names = dict.fromkeys([*always, *(name for row in rows for name in row)])
    return {name: [row.get(name) for row in rows] for name in names}


def _flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}_")
        elif value is not None:
            yield f"{prefix}{key}", value
