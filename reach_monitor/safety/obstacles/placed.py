"""A boundary that is given in another frame than the estimate."""

from __future__ import annotations

import cmath

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.boundary import FAR, Boundary
from reach_monitor.safety.state.frames import Placement


def placed(boundary: Boundary, placement: Placement) -> Boundary:
    """The boundary of a frame with this placement, as seen from robot.frame."""
    return boundary if placement == Placement() else PlacedBoundary(boundary, placement)


class PlacedBoundary:
    is_relative = False

    def __init__(self, boundary: Boundary, placement: Placement) -> None:
        self.name = boundary.name
        own = boundary.frame
        x, y = placement.place((own.x, own.y))
        self.frame = own._replace(x=x, y=y, yaw=own.yaw + placement.yaw)
        self.unplaced = boundary
        self._placement = placement
        self._pivot = (complex(*placement.pivot) - complex(x, y)) * cmath.rect(1, -self.frame.yaw)

    def clearances(self, bodies: Array, times: Array, far: float = FAR) -> Array:
        """Grows each body by the placement's error.

        The true frame is the placed one, turned about the pivot and shifted. Undoing that moves a
        point b of the body by at most position_error + yaw_error * |b - pivot|.
        """
        centers = np.hypot(bodies[:, cl.X] - self._pivot.real, bodies[:, cl.Y] - self._pivot.imag)
        farthest = centers + bodies[:, cl.OUTER] + bodies[:, cl.PAD]
        grown = bodies.copy()
        grown[:, cl.PAD] += self._placement.position_error + self._placement.yaw_error * farthest
        return self.unplaced.clearances(grown, times, far)
