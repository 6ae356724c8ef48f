"""Finds free places in a drawing, for units beside their bus and for labels."""

import numpy as np

from bayesnet_rel.plots.drawing.shapes import Box, Line
from opf_rel.compiled import Floats

_BORDER_PT = 8
_BOX_COST, _LINE_COST = 60, 1  # of each square point that is covered


class Room:
    """A raster, one cell a point, of what must stay clear (boxes and the border) and had better (lines)."""

    def __init__(self, width: float, bottom: float, top: float) -> None:
        self._cells = np.full((int(width) + 2 * _BORDER_PT, int(top) + 2 * _BORDER_PT), _BOX_COST, np.int8)
        self._cells[_BORDER_PT:-_BORDER_PT, _BORDER_PT + int(bottom) : -_BORDER_PT] = 0

    def take(self, box: Box) -> None:
        (x1, y1), (x2, y2) = self._corners(np.array(box[:2]), np.array(box[2:4]))
        self._cells[x1:x2, y1:y2] = _BOX_COST

    def cross(self, line: Line, weight: int = 1) -> None:
        start, end = np.array(line[:2]), np.array(line[2:4])
        x, y = self._cell(np.linspace(start, end, 2 + int(np.linalg.norm(end - start)))).T
        self._cells[x, y] = np.maximum(self._cells[x, y], weight * _LINE_COST)

    def cost(self, centres: Floats, size: Floats) -> Floats:
        """How bad it would be to put a box of this size at each of `centres`, shaped (..., 2)."""
        low, high = self._corners(centres.reshape(-1, 2), size)
        origin, far = low.min(axis=0), high.max(axis=0)
        sums = np.zeros(far - origin + 1, dtype=np.int32)
        sums[1:, 1:] = self._cells[origin[0] : far[0], origin[1] : far[1]]
        sums = sums.cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32)
        (x1, y1), (x2, y2) = (low - origin).T, (high - origin).T
        beyond = (size.prod() - (high - low + 1).prod(axis=1)).clip(min=0)
        covered = sums[x2, y2] - sums[x1, y2] - sums[x2, y1] + sums[x1, y1]
        return (covered + _BOX_COST * beyond).reshape(centres.shape[:-1])

    def _corners(self, centres: Floats, size: Floats) -> tuple[np.ndarray, np.ndarray]:
        return self._cell(centres - size / 2), self._cell(centres + size / 2)

    def _cell(self, points: Floats) -> np.ndarray:
        return (points + _BORDER_PT).round().astype(int).clip(0, np.array(self._cells.shape) - 1)


def directions(angles: np.ndarray) -> Floats:
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)
