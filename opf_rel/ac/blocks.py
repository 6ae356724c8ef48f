"""Sparse symmetric matrices with a 4 × 4 block for each bus and each pair of joined buses.

Buses are eliminated in the order of their numbers, with pivoting inside a block only.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from opf_rel.compiled import Floats, Ints, allocating, compiled

_PIVOT_SHARE = 0.5  # a diagonal pivot must be this share of the largest entry beside it


class Matrix(NamedTuple):
    """A matrix with room for its factors. The blocks below the diagonal are listed by column."""

    start: Ints
    row: Ints
    blocks: Floats  # the diagonal ones, then entry p of that list in slot buses + p
    inverse_pivots: Floats
    scratch: Floats


@allocating
def zero_matrix(buses: int, ends: Ints) -> Matrix:
    """A matrix that joins the two buses in each row of `ends`."""
    first_edge, next_edge = np.full(buses, -1), np.full(len(ends), -1)
    for edge in range(len(ends)):
        later = max(ends[edge, 0], ends[edge, 1])
        next_edge[edge], first_edge[later] = first_edge[later], edge
    start, row = np.full(buses + 1, 0), np.full(0, 0)
    for sweep in range(2):  # the first counts, the second fills
        parent, seen_from, count = np.full(buses, -1), np.full(buses, -1), np.full(buses, 0)
        for bus in range(buses):
            seen_from[bus], edge = bus, first_edge[bus]
            while edge >= 0:
                column = min(ends[edge, 0], ends[edge, 1])
                while seen_from[column] != bus:
                    if sweep:
                        row[start[column] + count[column]] = bus
                    if parent[column] < 0:
                        parent[column] = bus
                    count[column] += 1
                    seen_from[column], column = bus, parent[column]
                edge = next_edge[edge]
        if not sweep:
            for bus in range(buses):
                start[bus + 1] = start[bus] + count[bus]
            row = np.full(start[buses], 0)
    return Matrix(start, row, np.zeros((buses + len(row), 4, 4)), np.zeros((buses, 4)), np.zeros((4, 4)))


@allocating
def slots_of(matrix: Matrix, ends: Ints) -> Ints:
    """Where the block that joins each pair of buses is stored. Its rows belong to the later bus."""
    slots = np.full(len(ends), 0)
    for edge in range(len(ends)):
        entry = matrix.start[min(ends[edge, 0], ends[edge, 1])]
        while matrix.row[entry] != max(ends[edge, 0], ends[edge, 1]):
            entry += 1
        slots[edge] = len(matrix.start) - 1 + entry
    return slots


@compiled
def factorise(matrix: Matrix) -> int:
    """Overwrite the matrix with its factors, and return the number of its negative eigenvalues."""
    start, row, blocks, inverse_pivots, scratch = matrix
    buses, negative = len(start) - 1, 0
    for bus in range(buses):
        negative += _diagonalise(blocks, inverse_pivots, bus, scratch)
        first, last = buses + start[bus], buses + start[bus + 1]
        for slot in range(first, last):
            for i in range(4):
                a, b, c, d = blocks[slot, i, 0], blocks[slot, i, 1], blocks[slot, i, 2], blocks[slot, i, 3]
                for j in range(4):
                    blocks[slot, i, j] = _row_times(blocks, bus, j, a, b, c, d)
        for slot in range(first, last):
            for i in range(4):
                for j in range(4):
                    scratch[i, j] = inverse_pivots[bus, i] * blocks[slot, j, i]
            target = row[slot - buses]
            cursor = start[target]
            for other in range(slot, last):
                if other > slot:
                    while row[cursor] != row[other - buses]:
                        cursor += 1
                    target = buses + cursor
                for i in range(4):
                    a, b = blocks[other, i, 0], blocks[other, i, 1]
                    c, d = blocks[other, i, 2], blocks[other, i, 3]
                    for j in range(4):
                        blocks[target, i, j] -= (
                            a * scratch[0, j] + b * scratch[1, j] + c * scratch[2, j] + d * scratch[3, j]
                        )
    return negative


@compiled
def substitute(factors: Matrix, vector: Floats) -> None:
    """Overwrite `vector`, (buses, 4), with the solution for that right-hand side."""
    start, row, blocks, inverse_pivots, _ = factors
    buses = len(start) - 1
    for bus in range(buses):
        a, b, c, d = vector[bus, 0], vector[bus, 1], vector[bus, 2], vector[bus, 3]
        for i in range(4):
            vector[bus, i] = inverse_pivots[bus, i] * _row_times(blocks, bus, i, a, b, c, d)
        a, b, c, d = vector[bus, 0], vector[bus, 1], vector[bus, 2], vector[bus, 3]
        for entry in range(start[bus], start[bus + 1]):
            for i in range(4):
                vector[row[entry], i] -= _row_times(blocks, buses + entry, i, a, b, c, d)
    for bus in range(buses - 1, -1, -1):
        for entry in range(start[bus], start[bus + 1]):
            later = row[entry]
            a, b, c, d = vector[later, 0], vector[later, 1], vector[later, 2], vector[later, 3]
            for j in range(4):
                vector[bus, j] -= inverse_pivots[bus, j] * _column_times(blocks, buses + entry, j, a, b, c, d)
        a, b, c, d = vector[bus, 0], vector[bus, 1], vector[bus, 2], vector[bus, 3]
        for j in range(4):
            vector[bus, j] = _column_times(blocks, bus, j, a, b, c, d)


@njit(inline="always")
def _row_times(blocks: Floats, slot: int, i: int, a: float, b: float, c: float, d: float) -> float:
    return blocks[slot, i, 0] * a + blocks[slot, i, 1] * b + blocks[slot, i, 2] * c + blocks[slot, i, 3] * d


@njit(inline="always")
def _column_times(blocks: Floats, slot: int, j: int, a: float, b: float, c: float, d: float) -> float:
    return blocks[slot, 0, j] * a + blocks[slot, 1, j] * b + blocks[slot, 2, j] * c + blocks[slot, 3, j] * d


@njit(inline="always")
def _diagonalise(blocks: Floats, inverse_pivots: Floats, bus: int, block: Floats) -> int:
    """Replace a diagonal block A by an M for which M A Mᵀ is diagonal, and count its negative eigenvalues.

    An explicit inverse would lose the small eigenvalues, which decide the last steps of the optimiser.
    """
    for i in range(4):
        for j in range(4):
            block[i, j], blocks[bus, i, j] = blocks[bus, i, j], i == j
    waiting, negative = 0b1111, 0
    for _ in range(4):
        diagonal, beside, pivot, p, q = -1.0, 0.0, 0, 0, 0
        for i in range(4):
            if waiting >> i & 1:
                if abs(block[i, i]) > diagonal:
                    diagonal, pivot = abs(block[i, i]), i
                for j in range(i):
                    if waiting >> j & 1 and abs(block[i, j]) > beside:
                        beside, p, q = abs(block[i, j]), i, j
        if diagonal < _PIVOT_SHARE * beside:  # adding row and column q to p makes a large diagonal entry
            pivot, sign = p, 1.0 if block[p, q] * (block[p, p] + block[q, q]) >= 0 else -1.0
            for j in range(4):
                block[p, j] += sign * block[q, j]
                blocks[bus, p, j] += sign * blocks[bus, q, j]
            for i in range(4):
                block[i, p] += sign * block[i, q]
        waiting &= ~(1 << pivot)
        inverse_pivots[bus, pivot] = inverse = 1 / block[pivot, pivot]
        negative += inverse < 0
        for i in range(4):
            if waiting >> i & 1:
                multiple = block[i, pivot] * inverse
                for j in range(4):
                    block[i, j] -= multiple * block[pivot, j]
                    blocks[bus, i, j] -= multiple * blocks[bus, pivot, j]
    return negative
