"""Batches of states, as bool arrays and packed 64 components to a word."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from cases.errors import InputError
from opf_rel.compiled import compiled, list_failed

Down = NDArray[np.bool_]  # (states, components); True = out of service
Packed = NDArray[np.uint64]  # (states, words); component c is bit c % 64 of word c // 64

Columns = TypeVar("Columns", bound=tuple)


def taken(columns: Columns, rows: Any) -> Columns:
    """These rows of a named tuple of arrays."""
    return type(columns)(*(column[rows] for column in columns))


def words_for(components: int) -> int:
    return max(1, -(-components // 64))


def pack(down: Down) -> Packed:
    octets = np.zeros((len(down), 8 * words_for(down.shape[1])), dtype=np.uint8)
    octets[:, : -(-down.shape[1] // 8)] = np.packbits(down, axis=1, bitorder="little")
    return octets.view(np.uint64)


def unpack(states: Packed, components: int) -> Down:
    octets = np.ascontiguousarray(states).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=components, bitorder="little").view(np.bool_)


def checked_down(down: ArrayLike, components: int) -> Down:
    """A user's states as a 2-D bool array; a single state may be 1-D."""
    try:
        array = np.atleast_2d(np.asarray(down))
    except ValueError:
        raise InputError("down has rows of different lengths. Give one column for each component.") from None
    if array.ndim != 2 or array.shape[1] != components:
        raise InputError(
            f"down must have the shape (states, {components}), a column for each of system.components, "
            f"not {array.shape}."
        )
    if array.dtype != np.bool_ and not np.isin(array, (0, 1)).all():
        raise InputError("down must hold only True (out of service) and False, or 1 and 0.")
    return array.astype(np.bool_, copy=False)


def as_sparse(states: Packed, components: int) -> csr_array:
    """The states as a sparse array with a 1 for each outage: the form that suits thousands of components."""
    row_start = np.r_[0, np.cumsum(np.bitwise_count(states).sum(axis=1, dtype=np.int64))]
    failed = np.empty(row_start[-1], dtype=np.int64)
    _list_all_failed(np.require(states, np.uint64, ("C", "W")), failed)
    return csr_array((np.ones(len(failed)), failed, row_start), shape=(len(states), components))


def toggle(states: Packed, rows: ArrayLike | slice, components: ArrayLike) -> None:
    """Change, in place, component `components[i]` of state `rows[i]` from up to down, or from down to up."""
    word, bit = np.divmod(components, 64)
    places: Any = (rows, word)
    np.bitwise_xor.at(states, places, np.uint64(1) << np.asarray(bit, dtype=np.uint64))


@compiled
def _list_all_failed(states: Packed, failed: NDArray[np.int64]) -> None:
    listed = 0
    for row in range(len(states)):
        listed += list_failed(states[row], failed[listed:])
