"""From LLVM text to machine code for this processor, with a cache on disk."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import hashlib
import math
import os
import tempfile
import threading
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
import platformdirs

from maps.arrays import Floats
from maps.codegen.lanes import Module

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)
_DIGEST_BYTES = 32
_lock = threading.Lock()


@functools.cache
def _processor() -> tuple[str, str]:
    """The name and features to compile for. numba's own overrides apply to us too."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if name else llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return name or llvm.get_host_cpu_name(), features


def native_width() -> int:
    """How many doubles to treat as one vector."""
    return 8 if "+avx512f" in _processor()[1].split(",") else 4


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """A work array that starts on a cache line of 64 bytes, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + size].reshape(shape)


def _target_machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def cache_entry(text: str) -> Path:
    folder = os.environ.get("PULSELOCK_CACHE") or platformdirs.user_cache_dir("pulselock")
    key = "\n".join([llvmlite.__version__, llvm.get_process_triple(), *_processor(), text])
    return Path(folder) / f"{hashlib.sha256(key.encode()).hexdigest()}.o"


def read_entry(entry: Path) -> bytes | None:
    try:
        stored = entry.read_bytes()
    except OSError:
        return None
    digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def write_entry(entry: Path, code: bytes) -> None:
    # The cache only saves time, so a folder that cannot be written is no error.
    with contextlib.suppress(OSError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=entry.parent) as folder:
            draft = Path(folder) / entry.name
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(entry)


class MachineCode:
    """A compiled module. Its addresses are valid for as long as this object lives."""

    def __init__(self, module: Module) -> None:
        text = module.text()
        with _lock:
            machine, entry = _target_machine(), cache_entry(text)
            code = read_entry(entry)
            if code is None:
                parsed = llvm.parse_assembly(text)
                parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
                parsed.verify()
                code = machine.emit_object(parsed)
                write_entry(entry, code)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    def address(self, name: str) -> int:
        return self._engine.get_function_address(name)

    def function(self, name: str) -> Any:
        return _SIGNATURE(self.address(name))
