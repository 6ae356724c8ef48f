"""The shared nodes of a binary decision diagram, and if-then-else on them, in compiled code."""

import numpy as np
from numpy.typing import NDArray

from bayesnet_rel.network.structure.records import Floats, Ints, Mask
from opf_rel.compiled import compiled, compiled_within

Places = NDArray[np.int32]
FALSE, TRUE = 0, 1
RANK, LOW, HIGH, COIN = range(4)  # of a node; the coin is a float's bits
_NODES, _KNOWN, _STEPS = range(3)  # what is counted
_FULL, _FIRST_ROOM, _GROWTH = -1, 256, 8


class NodeTable:
    """A node's children come before it. The kernels give up when a table is half full, and it is enlarged."""

    def __init__(self, bottom: int) -> None:
        self.nodes = np.array([[bottom, FALSE, FALSE, 0], [bottom, TRUE, TRUE, 0]])
        self._counts = np.array([2, 0, 0])
        self._make_room(_FIRST_ROOM)

    @property
    def steps(self) -> int:
        """The work done so far."""
        return int(self._counts[_STEPS])

    def node(self, rank: int, low: int, high: int, coin: float) -> int:
        bits = int(np.float64(coin).view(np.int64))
        while (found := _node(self.nodes, self._slots, self._counts, rank, low, high, bits)) == _FULL:
            self._make_room(_GROWTH * len(self.nodes))
        return found

    def choices(self, cases: Ints, most_steps: int) -> Ints | None:
        """The node for each row (condition, then, otherwise); None if that takes more steps in all."""
        found = np.empty(len(cases), dtype=np.int64)
        while not _choose(*self._tables, self._counts, most_steps, cases, found):
            if self.steps > most_steps:
                return None
            self._make_room(_GROWTH * len(self.nodes))
        return found

    def reached(self, roots: Ints) -> tuple[Ints, Ints, Floats]:
        """The inner nodes below these, from the bottom up: their numbers, (rank, low, high), and coins."""
        is_reached = np.zeros(self._counts[_NODES], dtype=bool)
        is_reached[roots] = True
        _mark(self.nodes, is_reached)
        numbers = np.flatnonzero(is_reached[TRUE + 1 :]) + TRUE + 1
        numbers = numbers[np.argsort(-self.nodes[numbers, RANK], kind="stable")]
        return numbers, self.nodes[numbers, :COIN], self.nodes[numbers, COIN].view(np.float64)

    def _make_room(self, room: int) -> None:
        old, count = self.nodes, self._counts[_NODES]
        self.nodes, self._slots = np.zeros((room, 4), dtype=np.int64), np.zeros(2 * room, dtype=np.int32)
        self.nodes[:count] = old[:count]
        self._counts[_KNOWN] = 0
        _file_all(self.nodes, self._slots, count)
        stacks = np.empty((2 * room + 4, 5), dtype=np.int64), np.empty(room + 4, dtype=np.int64)
        self._tables = self.nodes, self._slots, np.zeros((2 * room, 4), dtype=np.int32), *stacks


@compiled_within
def _hashed(a: int, b: int, c: int, size: int) -> int:
    value = (a * 0x1F3D5B79 + b) * 0x2545F4914F6CDD1D + c
    return ((value ^ value >> 29) * 0x2545F4914F6CDD1D >> 32) & (size - 1)


@compiled_within
def _slot(nodes: Ints, slots: Places, rank: int, low: int, high: int, coin: int) -> int:
    """Where this node is filed, or the empty place where it would be."""
    place = _hashed(rank, low, high, len(slots))
    while slots[place]:
        at = slots[place]
        is_alike = nodes[at, RANK] == rank and nodes[at, COIN] == coin
        if is_alike and nodes[at, LOW] == low and nodes[at, HIGH] == high:
            break
        place = (place + 1) & (len(slots) - 1)
    return place


@compiled
def _file_all(nodes: Ints, slots: Places, count: int) -> None:
    for at in range(TRUE + 1, count):
        slots[_slot(nodes, slots, nodes[at, RANK], nodes[at, LOW], nodes[at, HIGH], nodes[at, COIN])] = at


@compiled
def _node(nodes: Ints, slots: Places, counts: Ints, rank: int, low: int, high: int, coin: int) -> int:
    if low == high:
        return low
    place = _slot(nodes, slots, rank, low, high, coin)
    if not slots[place]:
        at = counts[_NODES]
        if at == len(nodes):
            return _FULL
        nodes[at, RANK], nodes[at, LOW], nodes[at, HIGH], nodes[at, COIN] = rank, low, high, coin
        slots[place], counts[_NODES] = at, at + 1
    return slots[place]


@compiled_within
def _known_place(known: Places, f: int, g: int, h: int) -> int:
    place = _hashed(f, g, h, len(known))
    while known[place, 0] and not (known[place, 0] == f and known[place, 1] == g and known[place, 2] == h):
        place = (place + 1) & (len(known) - 1)
    return place


@compiled_within
def _push(pending: Ints, at: int, f: int, g: int, h: int, rank: int, coin: int) -> None:
    pending[at, 0], pending[at, 1], pending[at, 2], pending[at, 3], pending[at, 4] = f, g, h, rank, coin


@compiled_within
def _branch(nodes: Ints, node: int, rank: int, side: int) -> int:
    return nodes[node, side] if nodes[node, RANK] == rank else node


@compiled
def _choose(
    nodes: Ints,
    slots: Places,
    known: Places,
    pending: Ints,
    done: Ints,
    counts: Ints,
    most_steps: int,
    cases: Ints,
    found: Ints,
) -> bool:
    """On a stack of its own, because a large grid's diagram is thousands of nodes deep.

    A pending case has a rank once its two branches are under way.
    """
    for case in range(len(cases)):
        _push(pending, 0, cases[case, 0], cases[case, 1], cases[case, 2], 0, 0)
        waiting, ready = 1, 0
        while waiting:
            waiting -= 1
            f, g, h, rank, coin = pending[waiting]
            if rank:
                ready -= 2
                node = _node(nodes, slots, counts, rank, done[ready], done[ready + 1], coin)
                if node == _FULL or counts[_KNOWN] >= len(nodes) or counts[_STEPS] > most_steps:
                    return False
                row = known[_known_place(known, f, g, h)]
                row[0], row[1], row[2], row[3] = f, g, h, node
                counts[_KNOWN] += 1
                counts[_STEPS] += 1
            elif f <= TRUE or g == h:
                node = g if f else h
            elif g == TRUE and h == FALSE:
                node = f
            elif known[_known_place(known, f, g, h), 0]:
                node = known[_known_place(known, f, g, h), 3]
            else:
                rank = min(nodes[f, RANK], nodes[g, RANK], nodes[h, RANK])
                top = f if nodes[f, RANK] == rank else g if nodes[g, RANK] == rank else h
                _push(pending, waiting, f, g, h, rank, nodes[top, COIN])
                for side in (HIGH, LOW):
                    waiting += 1
                    a, b = _branch(nodes, f, rank, side), _branch(nodes, g, rank, side)
                    _push(pending, waiting, a, b, _branch(nodes, h, rank, side), 0, 0)
                waiting += 1
                continue
            done[ready], ready = node, ready + 1
        found[case] = done[0]
    return True


@compiled
def _mark(nodes: Ints, is_reached: Mask) -> None:
    for node in range(len(is_reached) - 1, TRUE, -1):
        if is_reached[node]:
            is_reached[nodes[node, LOW]] = is_reached[nodes[node, HIGH]] = True
