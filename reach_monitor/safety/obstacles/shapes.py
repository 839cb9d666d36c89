"""A circle or a polygon as a boundary."""

from __future__ import annotations

import math

import numpy as np

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import Obstacle
from reach_monitor.reach.probes import OUTLINE_SIDES
from reach_monitor.safety.obstacles import bodies as bd
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.boundary import chain


class ShapeBoundary:
    frame = bd.Frame()
    is_relative = False

    def __init__(self, obstacle: Obstacle) -> None:
        self.name = obstacle.name
        self._obstacle = obstacle
        edges = chain(np.array(obstacle.shape.corners), obstacle.shape.radius)
        sides = edges if len(edges) > 1 else edges[:0]
        self._edges = cl.Edges(edges, sides, obstacle.keeps_in, is_exact=True)

    def clearances(self, bodies: Array, query: cl.Query) -> Array:
        shape = self._obstacle.shape
        if len(shape.corners) == 1 and self._obstacle.keeps_in:
            clearances = np.empty(len(bodies))
            radius = shape.radius - bd.ALLOWANCE * shape.reach
            _inside_circle(complex(*shape.corners[0]), radius, bodies, clearances)
            return clearances
        return self._edges.clearances(bodies, query)


@kernel
def _inside_circle(center: complex, radius: float, bodies: Array, clearances: Array) -> None:
    """The clearances from within a circle. A body's farthest point is one of its corners."""
    for step, body in enumerate(bodies):
        x, y = bd.local(body, center.real, center.imag)
        farthest = 0.0
        for k in range(OUTLINE_SIDES):
            east, north = body[bd.CORNERS_X + k] - x, body[bd.CORNERS_Y + k] - y
            farthest = max(farthest, east * east + north * north)
        clearance = radius - math.sqrt(farthest) - body[bd.PAD]
        clearances[step] = clearance if bd.is_known(body) else -math.inf
