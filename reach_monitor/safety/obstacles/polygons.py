"""Several keep-out polygons in one frame as a boundary."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles import bodies as bd
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.beams import Points


class GrownPolygon(NamedTuple):
    corners: Points
    thickness: float
    """Metres by which it has grown by now."""


class PolygonsBoundary:
    """They may overlap. One corner is a point, and two are a line."""

    def __init__(
        self,
        name: str,
        polygons: Sequence[GrownPolygon],
        speed: float,
        relative: bd.Frame | None = None,
    ) -> None:
        """Each polygon goes on growing at `speed`, in m/s. If they are in the robot's own frame,
        `relative` has its error."""
        self.name = name
        self.frame = relative or bd.Frame()
        self.is_relative = relative is not None
        counts = np.array([len(polygon.corners) for polygon in polygons], np.int64)
        self._ends = np.cumsum(counts)
        self._starts = self._ends - counts
        self.edges = np.empty((int(counts.sum()), cl.EDGE))
        self._lower = self._upper = np.empty((0, 2))
        """With `_upper`, the box around each polygon."""
        if not polygons:
            return
        corners = np.concatenate([polygon.corners for polygon in polygons])
        points = corners.view(np.float64).reshape(-1, 2)
        following = np.arange(1, len(points) + 1)
        following[self._ends - 1] = self._starts
        self.edges[:, [cl.AX, cl.AY]] = points
        self.edges[:, [cl.BX, cl.BY]] = points[following]
        self.edges[:, cl.THICKNESS] = np.repeat([item.thickness for item in polygons], counts)
        self.edges[:, cl.SPEED] = speed
        self._lower = np.minimum.reduceat(points, self._starts)
        self._upper = np.maximum.reduceat(points, self._starts)

    def clearances(self, bodies: Array, query: cl.Query) -> Array:
        clearances = cl.Edges(self.edges).clearances(bodies, query)
        centers = bodies[:, bd.X : bd.Y + 1]
        lowest, highest = np.fmin.reduce(centers), np.fmax.reduce(centers)
        may_hold = (self._lower <= highest) & (self._upper >= lowest)
        # One at a time, since the windings of two polygons may cancel.
        for k in np.flatnonzero(may_hold.all(axis=1)):
            cl.keep_to_side(self.edges[self._starts[k] : self._ends[k]], False, bodies, clearances)
        return clearances
