"""Folders that results go to: one run at a time in each, and nothing left by a run that fails."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from maps.errors import InputError

_LOCK_NAME = ".pulselock.lock"
_held: ContextVar[tuple[Path, ...]] = ContextVar("folders", default=())


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to '{folder}': {error.strerror or error}. Choose another folder."
        ) from None


@contextmanager
def _created(folder: Path) -> Iterator[None]:
    """The folders that this makes are removed again if the work fails and leaves them empty."""
    missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        with _writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for path in missing:
            with contextlib.suppress(OSError):
                path.rmdir()
        raise


def _require_replaceable(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        if (folder / name).is_dir():
            raise IsADirectoryError(errno.EISDIR, f"'{name}' in it is a folder")


def _lock(descriptor: int, folder: Path) -> None:
    """The system frees this lock when the process ends, however that happens."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(
            f"'{folder}' is in use by another run of pulselock. Wait for that to end, or choose "
            "another folder."
        ) from None
    except OSError:
        # Some network file systems have no locks.
        warnings.warn(f"'{folder}' cannot be locked. Let no other run write to it.", stacklevel=2)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    path = folder / _LOCK_NAME
    with contextlib.ExitStack() as stack:
        with _writing_to(folder):
            while True:
                descriptor = stack.enter_context(path.open("ab")).fileno()
                _lock(descriptor, folder)
                # A run that has just ended may have removed the file after it was opened here.
                if path.exists() and os.path.samestat(os.fstat(descriptor), path.stat()):
                    break
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                path.unlink()


@contextmanager
def reserved(folder: Path, names: Iterable[str] = ()) -> Iterator[None]:
    """Keep other runs out of `folder`, having checked that files of these `names` can be written."""
    place = Path(os.path.realpath(folder))
    if place in _held.get():
        yield
        return
    with _created(folder), _locked(folder):
        with _writing_to(folder):
            _require_replaceable(folder, names)
            with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
                trial.write(b"\n")
        token = _held.set((*_held.get(), place))
        try:
            yield
        finally:
            _held.reset(token)


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once they are complete, all or none."""
    with _created(folder), _writing_to(folder):
        draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))
        try:
            yield draft
            _move_files(draft, folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _move_files(draft: Path, folder: Path) -> None:
    names = sorted(file.name for file in draft.iterdir())
    _require_replaceable(folder, names)
    if len(names) == 1:
        (draft / names[0]).replace(folder / names[0])
        return
    # Outside the draft, so that earlier files outlive it if they cannot be put back.
    earlier = Path(tempfile.mkdtemp(prefix=".earlier-", dir=folder))
    try:
        for name in names:
            if os.path.lexists(folder / name):
                (folder / name).replace(earlier / name)
            (draft / name).replace(folder / name)
    except BaseException:
        for name in names:
            if os.path.lexists(earlier / name):
                (earlier / name).replace(folder / name)
            elif not (draft / name).exists():
                (folder / name).unlink()
        earlier.rmdir()
        raise
    shutil.rmtree(earlier, ignore_errors=True)
