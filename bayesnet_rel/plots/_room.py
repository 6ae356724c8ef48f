"""Finds free places in a drawing, for units beside their bus and for labels."""

from collections.abc import Iterable

import numpy as np

from bayesnet_rel.plots._shapes import Box, Line
from opf_rel.compiled import Floats

_LINE_STEP_PT = 3.0
_OVERLAP_COST = 20.0  # of a square point of overlap, against a step of a line that is covered


class Room:
    """The boxes that must stay clear, and the lines that had better."""

    def __init__(self, boxes: Iterable[Box], lines: Iterable[Line], low: Floats, high: Floats) -> None:
        self._boxes, self._low, self._high = np.array([box[:4] for box in boxes]), low, high
        self._points = np.vstack([np.empty((0, 2)), *map(_points_along, lines)])

    def take(self, box: Box) -> None:
        self._boxes = np.vstack([self._boxes, box[:4]])

    def cross(self, line: Line) -> None:
        self._points = np.vstack([self._points, _points_along(line)])

    def cost(self, centres: Floats, size: Floats) -> Floats:
        """How bad it would be to put a box of this size at each of `centres`, shaped (..., 2)."""
        spots = centres.reshape(-1, 1, 2)
        middle, reach = spots.mean(axis=0), np.ptp(spots, axis=0) + size
        near = self._points[(np.abs(self._points - middle) < reach).all(axis=1)]
        covered = (np.abs(near - spots) < size / 2).all(axis=2).sum(axis=1)
        depth = (size + self._boxes[:, 2:]) / 2 - np.abs(self._boxes[:, :2] - spots)
        overlap = depth.clip(min=0).prod(axis=2).sum(axis=1)
        outside = np.maximum(self._low - (spots - size / 2), spots + size / 2 - self._high).clip(min=0)
        return (covered + _OVERLAP_COST * (overlap + size.max() * outside.sum(axis=(1, 2)))).reshape(
            centres.shape[:-1]
        )


def directions(angles: Floats) -> Floats:
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def _points_along(line: Line) -> Floats:
    start, end = np.array(line[:2]), np.array(line[2:4])
    return np.linspace(start, end, 2 + int(np.linalg.norm(end - start) / _LINE_STEP_PT))
