"""Stored results: named arrays over named axes, in NetCDF."""

from __future__ import annotations

import json
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import ArrayLike

from maps.errors import InputError
from pulselock import __version__
from pulselock.files.extras import library
from pulselock.files.folders import drafting
from pulselock.files.plain import notes_as_json
from pulselock.files.text import PathLike

FORMAT = 1
NETCDF = (".nc", ".nc4", ".netcdf")
_MAX_VALUES = 2**28
# NetCDF has no complex numbers, and its attributes are only numbers and text.
_PARTS, _AS_JSON = "real_imaginary", "json_attributes"
_LEAD = "_%_"


def stamp() -> dict[str, object]:
    """What every stored result begins with."""
    return {"format": FORMAT, "pulselock": __version__}


def require_readable(stored_format: object) -> None:
    if isinstance(stored_format, int | float) and stored_format > FORMAT:
        raise InputError("a later version of pulselock wrote this file. Upgrade to read it.")


@dataclass(frozen=True)
class Stored:
    """A result of some `kind`. Each of the `arrays` is the names of its axes, and its values.

    Values may be real, whole or complex numbers, flags or text. An axis that only counts needs no
    entry in `axes`. `attributes` may hold whatever JSON can.
    """

    kind: str
    axes: Mapping[str, Any]
    arrays: Mapping[str, tuple[Sequence[str], Any]]
    attributes: Mapping[str, Any] = field(default_factory=dict)


def _for_netcdf(axes: Sequence[str], stated: ArrayLike) -> tuple[tuple[str, ...], Any]:
    values = np.asarray(stated)
    if values.dtype.kind == "c":
        return (*axes, _PARTS), np.stack([values.real, values.imag], axis=-1)
    return tuple(axes), values.astype(str) if values.dtype.kind == "O" else values


def _escaped(name: str) -> str:
    """NetCDF refuses slashes, a last space and most first signs, and it normalises Unicode."""
    altered = "" if unicodedata.is_normalized("NFC", name) else r"|[^ -~]"
    name = re.sub(rf"[%/\x00-\x1f\x7f]| \Z{altered}", lambda sign: quote(sign[0], safe=""), name)
    return name if re.match(r"\w", name) else _LEAD + name


def _unescaped(name: object) -> str:
    return unquote(str(name).removeprefix(_LEAD))


def write_netcdf(stored: Stored, path: PathLike) -> None:
    """Write the file whole or not at all, with the format number and the version of pulselock."""
    import xarray

    # Some builds give a false alarm on import, which NumPy's own filter would hide.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")
        import netCDF4

    attributes = {**stamp(), "kind": stored.kind, **stored.attributes}
    nested = [
        name
        for name, value in attributes.items()
        if isinstance(value, bool) or not isinstance(value, str | int | float) or value == ""
    ]
    attributes |= {name: notes_as_json(attributes[name]) for name in nested}
    if nested:
        attributes[_AS_JSON] = notes_as_json(nested)
    dataset = xarray.Dataset(
        {
            _escaped(name): _for_netcdf([_escaped(axis) for axis in axes], values)
            for name, (axes, values) in stored.arrays.items()
        },
        {_escaped(name): _for_netcdf([_escaped(name)], x) for name, x in stored.axes.items()},
        attributes,
    )
    with drafting(Path(path).parent) as draft:
        try:
            # `to_netcdf` would ask Dask for a lock, and fail if Dask's scheduler is out of reach.
            with netCDF4.Dataset(draft / Path(path).name, "w") as file:
                dataset.dump_to_store(xarray.backends.NetCDF4DataStore(file))
        except RuntimeError as error:
            if "HDF error" not in str(error):
                raise
            # The library says no more than that, whatever the system's reason was.
            raise OSError(f"{error}, as when the disk is full") from None


def read_netcdf(path: PathLike, kind: str) -> Stored:
    """What `write_netcdf` stored. The attributes include `format` and `pulselock`."""
    with (
        library("xarray", path, "NetCDF") as xarray,
        xarray.open_dataset(
            Path(path).resolve(), engine="netcdf4", decode_times=False, decode_timedelta=False
        ) as dataset,
    ):
        attributes = {
            str(name): x.item() if isinstance(x, np.generic) else x
            for name, x in dataset.attrs.items()
        }
        require_readable(attributes.get("format"))
        if (stored_kind := attributes.pop("kind", None)) != kind:
            holds = (
                f"a {stored_kind}" if "pulselock" in attributes else "nothing that pulselock stored"
            )
            raise InputError(f"it holds {holds}, and a {kind} is needed.")
        if sum(variable.size for variable in dataset.variables.values()) > _MAX_VALUES:
            raise InputError(f"it holds more than the limit of {_MAX_VALUES} values.")
        for name in json.loads(attributes.pop(_AS_JSON, "[]")):
            attributes[name] = json.loads(attributes[name])
        axes = {_unescaped(name): _from_netcdf(x)[1] for name, x in dataset.coords.items()}
        arrays = {_unescaped(name): _from_netcdf(x) for name, x in dataset.data_vars.items()}
    return Stored(kind, axes, arrays, attributes)


def _from_netcdf(variable: Any) -> tuple[tuple[str, ...], Any]:
    axes, values = tuple(map(_unescaped, variable.dims)), variable.to_numpy()
    if axes[-1:] == (_PARTS,):
        return axes[:-1], np.ascontiguousarray(values).view(np.complex128)[..., 0]
    return axes, values.astype(object) if values.dtype.kind in "UT" else values
