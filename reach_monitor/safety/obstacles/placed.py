"""A boundary that is given in another frame than the estimate."""

from __future__ import annotations

import cmath
import math

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles import bodies as bd
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.boundary import Boundary
from reach_monitor.safety.state.frames import Placement

_UNMOVED = Placement()


def placed(boundary: Boundary, placement: Placement) -> Boundary:
    """The boundary of a frame with this placement, as seen from robot.frame."""
    return boundary if placement == _UNMOVED else PlacedBoundary(boundary, placement)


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

    def clearances(self, bodies: Array, query: cl.Query) -> Array:
        grown, placement = bodies.copy(), self._placement
        _grow(grown, self._pivot, placement.position_error, placement.yaw_error)
        return self.unplaced.clearances(grown, query)


@kernel
def _grow(bodies: Array, pivot: complex, position_error: float, yaw_error: float) -> None:
    """Grows each body by a placement's error.

    The true frame is the placed one, turned about the pivot and shifted. Undoing that moves a
    point b of the body by at most position_error + yaw_error * |b - pivot|.
    """
    for body in bodies:
        center = math.hypot(body[bd.X] - pivot.real, body[bd.Y] - pivot.imag)
        body[bd.PAD] += position_error + yaw_error * (center + body[bd.OUTER] + body[bd.PAD])
