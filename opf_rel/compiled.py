"""How the hot loops are compiled, and the bit tricks that they share."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core import event
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from opf_rel.machine_code import MachineCode

Function = TypeVar("Function", bound=Callable[..., Any])
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]  # unsigned, which spares compiled code the test for a negative index
# numba compiles a function again for each literal that it is called with, unless that passes through here.
not_literal = cast(Callable[[int], int], np.int64)
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Notice(event.Listener):
    """Explains the first run's pause to someone who is watching a terminal or a notebook."""

    is_due = True

    def on_start(self, started: event.Event) -> None:
        if self.is_due and started.data["dispatcher"].py_func.__module__.startswith("opf_rel."):
            self.is_due = False
            if "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty()):
                print("Compiling the solvers. This happens once after an install.", file=sys.stderr)

    def on_end(self, _ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


def compiled(function: Function) -> Function:
    """Compile a function that allocates nothing, and keep the machine code on disk.

    Without allocation there is no need to count references, which would cost more than a small grid's
    arithmetic.
    """
    return _kept(function, nogil=True, **_OPTIONS)


def allocating(function: Function) -> Function:
    """The same for a function that makes arrays."""
    return _kept(function, error_model="numpy", no_cfunc_wrapper=True)


def _kept(function: Function, **options: object) -> Function:
    kernel = njit(**options)(function)
    if kernel is not function:  # as it is where NUMBA_DISABLE_JIT is set
        kernel._cache = MachineCode(kernel)
    return cast(Function, kernel)


def compiled_within(function: Function) -> Function:
    """For a function that allocates nothing and that only compiled code may call, which compiles sooner."""
    return _kept(function, no_cpython_wrapper=True, **_OPTIONS)


def compiled_inline(function: Function) -> Function:
    """The same, but copied into each caller. A call hands over every field of a tuple, which can cost more
    than a small grid's arithmetic.
    """
    return _kept(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


@compiled
def list_failed(state: NDArray[np.uint64], failed: Ints) -> int:
    """Write the positions of a packed state's failed components, in rising order. Returns how many."""
    count = 0
    for word in range(len(state)):
        bits = state[word]
        while bits:
            failed[count] = 64 * word + np.int64(trailing_zeros(bits))
            count += 1
            bits &= bits - np.uint64(1)
    return count
