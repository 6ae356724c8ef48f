"""Telling states apart quickly, so that each distinct one is solved and stored once."""

import numpy as np
from numpy.typing import NDArray

from opf_rel.compiled import Ints, compiled
from opf_rel.states import Packed

_EMPTY = -1
_READ_AHEAD, _CACHED_SLOTS = 64, 1 << 17
_GROWTH = 4  # spare room takes no memory until it is written, but a copy holds all the states twice


class StateIndex:
    """A growing hash table that numbers (state, hour) pairs in the order of their first appearance."""

    def __init__(self, words: int) -> None:
        self._states = np.zeros((0, words), dtype=np.uint64)
        self._hour = np.zeros(0, dtype=np.int64)
        self._slots = np.zeros(0, dtype=np.int32)
        self._count = np.zeros(1, dtype=np.int64)

    def __len__(self) -> int:
        return int(self._count[0])

    def add(self, states: Packed, hour: Ints) -> Ints:
        """The number of each pair. Those not seen before get the next numbers."""
        states, hour = np.require(states, np.uint64, ("C", "W")), np.require(hour, np.int64, ("C", "W"))
        numbers, done = np.empty(len(states), dtype=np.int64), 0
        while done < len(states):
            self._make_room(len(states) - done)
            done = _insert(self._states, self._hour, self._slots, self._count, states, hour, numbers, done)
        return numbers

    def since(self, first: int) -> tuple[Packed, Ints]:
        """The states and hours from this number on, as views."""
        return self._states[first : len(self)], self._hour[first : len(self)]

    def _make_room(self, coming: int) -> None:
        count = len(self)
        if count + coming > len(self._hour):
            room = max(count + coming, _GROWTH * count)
            self._states, self._hour = grown(self._states[:count], room), grown(self._hour[:count], room)
        if 2 * count >= len(self._slots):
            # Slots follow the distinct states, not the draws: a table that fits the cache is far quicker.
            self._slots = np.full(1 << max(4 * count, coming // 8, 64).bit_length(), _EMPTY, dtype=np.int32)
            self._count[0] = 0
            held = (self._states[:count], self._hour[:count])
            _insert(self._states, self._hour, self._slots, self._count, *held, np.empty(count, np.int64), 0)


def grown(array: NDArray, length: int) -> NDArray:
    """A longer copy, padded with zeros, which take no memory until they are written."""
    longer = np.zeros((length, *array.shape[1:]), dtype=array.dtype)
    if array.any():
        longer[: len(array)] = array
    return longer


def fingerprints(states: Packed, hour: Ints) -> NDArray[np.uint64]:
    """A 64-bit hash of each pair."""
    hashes = np.empty(len(states), dtype=np.uint64)
    _hash_all(np.require(states, np.uint64, ("C", "W")), np.require(hour, np.int64, ("C", "W")), hashes)
    return hashes


def sorted_set(*arrays: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """What np.unique gives, many times sooner for millions of hashes."""
    values = np.concatenate([np.zeros(0, dtype=np.uint64), *arrays])
    values.sort()
    return values[np.r_[True, values[1:] != values[:-1]][: len(values)]]


@compiled
def mixed(value: np.uint64) -> np.uint64:
    value = (value ^ (value >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return value ^ (value >> np.uint64(32))


@compiled
def _hash(states: Packed, hour: Ints, row: int) -> np.uint64:
    value = np.uint64(hour[row] + 1) * np.uint64(0xD6E8FEB86659FD93)
    for word in range(states.shape[1]):
        value = mixed(value ^ states[row, word])
    return value


@compiled
def _hash_all(states: Packed, hour: Ints, hashes: NDArray[np.uint64]) -> None:
    for row in range(len(states)):
        hashes[row] = _hash(states, hour, row)


@compiled
def _read_ahead(
    held: Packed, slots: NDArray[np.int32], states: Packed, hour: Ints, hashes: Ints, first: int
) -> None:
    """Hash the next rows and touch what they will meet, so that the waits for memory overlap."""
    mask, end = np.uint64(len(slots) - 1), min(first + _READ_AHEAD, len(states))
    for row in range(first, end):
        hashes[row] = _hash(states, hour, row) & mask
    read = np.uint64(0)
    for row in range(first, end):
        read ^= held[max(slots[hashes[row]], 0), 0]
    hashes[first] |= np.int64(read & np.uint64(1)) << 62  # beyond the mask; it only keeps the reads


@compiled
def _insert(
    held: Packed,
    held_hour: Ints,
    slots: NDArray[np.int32],
    count: Ints,
    states: Packed,
    hour: Ints,
    numbers: Ints,
    start: int,
) -> int:
    """Number the rows from `start` until they end or the table is half full. Returns the next row."""
    mask, is_large = np.uint64(len(slots) - 1), len(slots) > _CACHED_SLOTS
    for row in range(start, len(states)):
        if is_large and (row - start) & (_READ_AHEAD - 1) == 0:
            _read_ahead(held, slots, states, hour, numbers, row)
        slot = (np.uint64(numbers[row]) if is_large else _hash(states, hour, row)) & mask
        while slots[slot] != _EMPTY:
            number = np.uint32(slots[slot])
            difference = np.uint64(held_hour[number] ^ hour[row])
            for word in range(states.shape[1]):
                difference |= held[number, word] ^ states[row, word]
            if not difference:
                break
            slot = (slot + np.uint64(1)) & mask
        if slots[slot] == _EMPTY:
            if 2 * count[0] >= len(slots):
                return row
            slots[slot] = count[0]
            if hour[row]:  # untouched zeros take no memory
                held_hour[count[0]] = hour[row]
            for word in range(states.shape[1]):
                held[count[0], word] = states[row, word]
            count[0] += 1
        numbers[row] = slots[slot]
    return len(states)
