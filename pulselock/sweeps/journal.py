"""The file to which a sweep adds each point as soon as it is done.

The first line describes the sweep. Each later one is ``[checksum, point, outcome]``, so that a line
which a kill or a full disk cut short is known, and its point computed again.
"""

from __future__ import annotations

import json
import os
import re
import time
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from maps import display
from maps.errors import InputError, error_context
from pulselock.files.folders import drafting
from pulselock.files.plain import decode, encode
from pulselock.files.stored import require_readable, stamp
from pulselock.files.text import opened
from pulselock.sweeps.fingerprint import FORM
from pulselock.sweeps.reproduction import first_unreproduced
from pulselock.sweeps.tasks import Job

NAME = "sweep.jsonl"
_LINE = re.compile(rb"\[(\d{1,10}),((\d{1,10}),(.*))\]")
_SECONDS_BETWEEN_SYNCS = 2.0


def read_header(path: Path) -> dict[str, Any]:
    """The description of the sweep."""
    with error_context(str(path)), opened(path) as file:
        try:
            header = decode(file.readline())
            require_readable(header["format"])
            valid = header["kind"] == "sweep" and all(map(len, header["values"].values()))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            valid = False
        if not valid:
            raise InputError("its first line describes no sweep. Choose another folder.")
        return header


def read_journal(path: Path) -> tuple[dict[str, Any], dict[int, str]]:
    """The description, and the encoded outcome of each point that is undamaged."""
    header = read_header(path)
    with error_context(str(path)), opened(path) as file:
        lines = filter(None, (_LINE.fullmatch(line.rstrip()) for line in file))
        intact = (line for line in lines if int(line[1]) == zlib.crc32(line[2]))
        return header, {int(line[3]): line[4].decode() for line in intact}


class Journal:
    """`done` has the outcomes that an earlier run of the same sweep left in `folder`.

    The same sweep has the same "fingerprints" in its `description`. If another version of pulselock
    began it, it has the same "settings", where there are any, and gives the same results.
    """

    def __init__(self, folder: Path, job: Job, description: Mapping[str, Any]) -> None:
        self._path, self._synced = folder / NAME, time.monotonic()
        about = {**stamp(), "kind": "sweep", "values": job.axes, "fingerprint_form": FORM}
        header = decode(encode({**about, **description}))
        self.done: dict[int, str] = {}
        if self._path.exists():
            stored, self.done = read_journal(self._path)
            has_results = any(decode(x)["result"] is not None for x in self.done.values())
            if all(stored.get(key) == header[key] for key in ("pulselock", "fingerprint_form")):
                differences = _differences(stored, header, "fingerprints")
                if not differences:
                    return
                if has_results:
                    raise self._refusal(f"with another {' and '.join(differences)}")
            elif has_results:
                self._check_other_version(stored, header, job)
                return
            # Nothing is lost where no point has a result, as after a slip in the analysis.
            self.done = {}
        with drafting(folder) as draft:
            (draft / NAME).write_text(encode(header) + "\n", encoding="ascii")

    def _refusal(self, difference: str) -> InputError:
        return InputError(
            f"'{self._path.parent}' holds a different sweep, {difference}. "
            f"Choose another folder, or delete '{self._path}' to start again."
        )

    def _check_other_version(
        self, stored: Mapping[str, Any], header: Mapping[str, Any], job: Job
    ) -> None:
        if differences := _differences(stored, header, "settings"):
            raise self._refusal(f"with another {' and '.join(differences)}")
        point = first_unreproduced(job, self.done)
        if point is not None:
            raise self._refusal(
                f"from another version of pulselock: at {display.assignments(job.place(point))} "
                "this one gives another result. Its subject or analysis differs, or is random"
            )
        warnings.warn(
            f"Another version of pulselock began the sweep in '{self._path.parent}'. Its results "
            "were kept, since a sample of up to three came out the same. If you have changed the "
            "sweep in a way that shows only at other points, choose another folder.",
            stacklevel=5,
        )

    @contextmanager
    def _appending(self) -> Iterator[Any]:
        try:
            with self._path.open("ab") as file:
                yield file
        except OSError as error:
            raise InputError(
                f"cannot add to '{self._path}': {error.strerror or error}. The points saved so far "
                "are intact. Make room, and run the same sweep again to go on from them."
            ) from None

    def add(self, outcomes: Iterable[tuple[int, str]]) -> None:
        bodies = (f"{point},{outcome}".encode() for point, outcome in outcomes)
        lines = b"".join(b"[%d,%s]\n" % (zlib.crc32(body), body) for body in bodies)
        with self._appending() as file:
            file.write(lines if self._ends_a_line() else b"\n" + lines)
            if time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS:
                file.flush()
                os.fsync(file.fileno())
                self._synced = time.monotonic()

    def _ends_a_line(self) -> bool:
        with self._path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read() == b"\n"


def _differences(stored: Mapping[str, Any], wanted: Mapping[str, Any], part: str) -> list[str]:
    """The names of what differs in this `part` of two headers, and "grid" if that does."""
    earlier, now = stored.get(part) or {}, wanted.get(part) or {}
    # As text, since NaN differs from itself.
    names = [name for name in now if _as_text(earlier.get(name)) != _as_text(now[name])]
    if list(stored["values"].items()) != list(wanted["values"].items()):
        names.append("grid")
    return names


def _as_text(data: Any) -> str:
    if isinstance(data, Mapping):
        # An option that was not given may be one that the other version did not have.
        data = {name: value for name, value in data.items() if value is not None}
    return json.dumps(data, sort_keys=True, default=str)
