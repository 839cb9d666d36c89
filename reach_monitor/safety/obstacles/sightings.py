"""What the sources showed in one cycle, in the world. It is for pictures, and proves nothing."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.beams import Points
from reach_monitor.safety.obstacles.boundary import Boundary
from reach_monitor.safety.obstacles.free_space import FreeSpaceBoundary
from reach_monitor.safety.obstacles.placed import PlacedBoundary
from reach_monitor.safety.obstacles.polygons import PolygonsBoundary


@dataclass
class Sightings:
    boundaries: Sequence[Boundary] = ()
    pose: Sequence[float] = ()
    """The estimate's x, y and yaw."""

    def hits(self) -> Points:
        """Where the sensors' beams end on obstacles, less their range error."""
        found = [
            self._in_world(item.hits, item)
            for item in self.boundaries
            if isinstance(item, FreeSpaceBoundary)
        ]
        return np.concatenate([np.empty(0, np.complex128), *found])

    def keep_outs(self) -> Points:
        """The sides of the keep-out polygons, as [side, start or end]."""
        found = [np.empty((0, 2), np.complex128)]
        for boundary in self.boundaries:
            own = boundary.unplaced if isinstance(boundary, PlacedBoundary) else boundary
            if isinstance(own, PolygonsBoundary):
                sides = own.edges[:, [cl.AX, cl.BX]] + 1j * own.edges[:, [cl.AY, cl.BY]]
                found.append(self._in_world(sides, boundary))
        return np.concatenate(found)

    def _in_world(self, points: Points, boundary: Boundary) -> Points:
        x, y, yaw = self.pose if boundary.is_relative else boundary.frame[:3]
        return complex(x, y) + cmath.exp(1j * yaw) * points
