"""The pieces of a sweep, and what a worker does with them."""

from __future__ import annotations

import functools
import io
import itertools
import math
import pickle
import sys
import threading
import time
import types
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from maps import InputError, PulselockError, progress
from maps.arrays import Floats
from maps.cores import limited_to
from maps.solvers.grids import shape_of
from pulselock import __version__
from pulselock.files.plain import encode
from pulselock.sweeps.fingerprint import is_installed

Tile = tuple[slice, ...]


class Outcome(NamedTuple):
    result: Any
    reason: str = ""
    warnings: Sequence[str] = ()

    def encoded(self) -> str:
        return encode(self._asdict())


@dataclass(frozen=True)
class Job:
    """`work` takes the axes of a part of the grid, and gives an outcome for each of its points.

    The parts have up to `tile_size` points. They depend on the grid alone, and so do the results.
    `essentials` takes from a result what every version of pulselock must agree on.
    """

    work: Callable[[Mapping[str, Floats]], Sequence[Outcome]]
    axes: Mapping[str, Floats]
    tile_size: int = 1
    essentials: Callable[[Any], Any] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.axes)

    def tiles(self) -> Iterator[Tile]:
        counts = [1] * len(self.shape)

        def sides() -> list[int]:
            return [math.ceil(size / count) for size, count in zip(self.shape, counts, strict=True)]

        if self.tile_size == 1:
            counts = list(self.shape)
        while math.prod(sides()) > self.tile_size:
            counts[sides().index(max(sides()))] += 1
        cuts = (
            [slice(i * size // count, (i + 1) * size // count) for i in range(count)]
            for size, count in zip(self.shape, counts, strict=True)
        )
        return itertools.product(*cuts)

    def points(self, tile: Tile) -> list[int]:
        """The places of its points in the flattened grid."""
        points = [0]
        for cut, size in zip(tile, self.shape, strict=True):
            points = [point * size + index for point in points for index in range(size)[cut]]
        return points

    def place(self, point: int) -> dict[str, float]:
        indices = np.unravel_index(point, self.shape)
        return {name: x[i] for (name, x), i in zip(self.axes.items(), indices, strict=True)}

    def compute(self, tile: Tile) -> list[tuple[int, str]]:
        points = self.points(tile)
        axes = {name: x[cut] for (name, x), cut in zip(self.axes.items(), tile, strict=True)}
        with _WARNINGS.collected() as raised, progress.task("sweeping"):
            try:
                encoded = []
                for outcome in self.work(axes):
                    texts = list(dict.fromkeys([*raised, *outcome.warnings]))
                    encoded.append(outcome._replace(warnings=texts).encoded())
            except (MemoryError, OSError):
                raise  # These say nothing about the point.
            except Exception as error:
                kind = "" if isinstance(error, PulselockError) else f"{type(error).__name__}: "
                encoded = [Outcome(None, f"{kind}{error}").encoded()] * len(points)
        return list(zip(points, encoded, strict=True))


class _Warnings:
    """The warnings of each thread. `warnings.catch_warnings` alone would mix up a worker's threads."""

    def __init__(self) -> None:
        self._lock, self._stack = threading.Lock(), ExitStack()
        self._lists: dict[int, list[str]] = {}

    @contextmanager
    def collected(self) -> Iterator[list[str]]:
        thread = threading.get_ident()
        with self._lock:
            if not self._lists:
                self._stack.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = self._note
            outer, self._lists[thread] = self._lists.get(thread), []
        try:
            yield self._lists[thread]
        finally:
            with self._lock:
                del self._lists[thread]
                if outer is not None:
                    self._lists[thread] = outer
                if not self._lists:
                    self._stack.close()

    def _note(self, message: Warning | str, *_: Any, **__: Any) -> None:
        self._lists.get(threading.get_ident(), []).append(str(message))


_WARNINGS = _Warnings()


def pack(job: Job) -> bytes:
    """The job with everything that it needs from the user's own Python files."""
    import cloudpickle

    added = []

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, types.FunctionType | type | types.ModuleType):
                name = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
                known = name in cloudpickle.list_registry_pickle_by_value()
                if not known and name in sys.modules and not is_installed(name):
                    added.append(sys.modules[name])
                    cloudpickle.register_pickle_by_value(added[-1])
            return super().reducer_override(value)

    try:
        Packer(buffer := io.BytesIO()).dump(job)
    except (TypeError, ValueError, pickle.PicklingError) as error:
        raise InputError(
            f"the analysis cannot be sent to a worker ({error}). Let it use only data and "
            "functions, or run it with one worker."
        ) from None
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


@functools.lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Job:
    # This is the user's own running program, passed to their own workers. No file is read so.
    return pickle.loads(packed)


def perform(
    version: str, packed: bytes, tiles: Sequence[Tile]
) -> tuple[list[tuple[int, str]], float]:
    """On a worker: the outcomes of some tiles, and the seconds that they took."""
    if version != __version__:
        raise InputError(
            f"a worker has pulselock {__version__}, and this is {version}. Install the same on all."
        )
    job, began = _unpack(packed), time.perf_counter()
    with limited_to(1):
        outcomes = [outcome for tile in tiles for outcome in job.compute(tile)]
    return outcomes, time.perf_counter() - began
