"""Where compiled kernels are kept: those that came in the wheel, and those compiled on this machine.

A file is named by a digest of all that its code rests on, so it is never stale. numba's own cache goes by
a source file's date instead, which an install changes, and misses a change in a function of another file.
"""

import getpass
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, ClassVar

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

SHIPPED = Path(__file__).with_name("kernels")
_X86_64_V3 = ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe")  # in processors since about 2013


def portable_cpu() -> str:
    """The kind of processor that a wheel built here is compiled for, and whose code also runs here."""
    with suppress(RuntimeError):  # some systems do not tell
        features = llvm.get_host_cpu_features()
        if all(features.get(name) for name in _X86_64_V3):
            return "x86-64-v3"
    return "generic"


class MachineCode(NullCache):
    """The cache of one kernel."""

    used: ClassVar[set[Path]] = set()  # by this process, for kernels that Python calls

    def __init__(self, kernel: Dispatcher) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        triple, *cpu = context.codegen().magic_tuple()
        files = [SHIPPED / self._name(signature, (triple, portable_cpu(), ""))]
        files += [folder / self._name(signature, (triple, *cpu)) for folder in _own_folders()]
        for file in files:
            with suppress(OSError):
                content = file.read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    self._note(file)
                    rtsys.initialize(context)  # all that loading needs of the compiler's slow start
                    return CompileResult._rebuild(context, *pickle.loads(content[32:]))
        return None

    def save_overload(self, signature: Any, result: CompileResult) -> None:
        if result.library.has_dynamic_globals:
            return
        name, content = self._name(signature, result.codegen.magic_tuple()), dumps(result._reduce())
        for folder in _own_folders():
            with suppress(OSError):
                folder.mkdir(mode=0o755, parents=True, exist_ok=True)
                draft = folder / f"{name}.{os.getpid()}"
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(folder / name)
                self._note(folder / name)
                return

    def _note(self, file: Path) -> None:
        if not self._kernel.targetoptions.get("no_cpython_wrapper"):
            self.used.add(file)

    def _name(self, signature: Any, target: tuple[str, ...]) -> str:
        arguments = [_described_type(each) for each in getattr(signature, "args", signature)]
        settings = (numba.config.OPT, numba.config.BOUNDSCHECK)
        facts = (_digest(self._kernel), arguments, target, numba.__version__, sys.version_info[:2], settings)
        return f"{self._kernel.__name__}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:24]}.nbc"


def _own_folders() -> Iterator[Path]:
    """In order of preference. The later ones serve a read-only install, and a user without a home."""
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield Path(__file__).with_name("__pycache__")
    with suppress(RuntimeError):
        named = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        yield Path(named or Path.home() / ".cache", "bayesnet-rel")
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir(), f"bayesnet-rel-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if os.name == "nt" or folder.lstat().st_uid == user:  # never run code that someone else put there
            yield folder


def _described_type(kind: Any) -> object:
    if isinstance(kind, numba.types.BaseNamedTuple):
        return kind.instance_class.__module__, str(kind), kind.fields, list(map(_described_type, kind.types))
    return str(kind)


@cache
def _digest(kernel: Dispatcher) -> str:
    """Of a kernel's code and options, and of every kernel and constant that it names."""
    function = kernel.py_func
    codes = list(_with_inner(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    values = [function.__globals__.get(name) for name in names]
    values += [vars(each).get(name) for each in values if isinstance(each, ModuleType) for name in names]
    values += [constant for code in codes for constant in code.co_consts]
    values += [*(function.__defaults__ or ()), *(cell.cell_contents for cell in function.__closure__ or ())]
    facts = (
        function.__module__,
        function.__qualname__,
        sorted(kernel.targetoptions.items()),
        [(code.co_code, code.co_names) for code in codes],
        [text for value in values if value is not kernel and (text := _described_value(value))],
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _described_value(value: object) -> str:
    if isinstance(value, Dispatcher):
        return _digest(value)
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.tolist()))
    if isinstance(value, type):
        return repr((value.__name__, getattr(value, "_fields", ())))
    return repr(value) if isinstance(value, int | float | str | tuple | np.generic) else ""


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)
