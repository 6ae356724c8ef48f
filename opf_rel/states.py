"""Batches of states, as bool arrays and packed 64 components to a word."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cases.errors import InputError

Down = NDArray[np.bool_]  # (states, components); True = out of service
Packed = NDArray[np.uint64]  # (states, words); component c is bit c % 64 of word c // 64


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
