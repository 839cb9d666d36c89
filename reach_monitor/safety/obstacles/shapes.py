"""A circle or a polygon as a boundary."""

from __future__ import annotations

import math

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import Obstacle
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.boundary import FAR, are_encircled, chain, clear_of_edges


class ShapeBoundary:
    frame = cl.Frame()
    is_relative = False

    def __init__(self, obstacle: Obstacle) -> None:
        self.name = obstacle.name
        self._obstacle = obstacle
        self._edges = chain(np.array(obstacle.shape.corners), obstacle.shape.radius)

    def clearances(self, bodies: Array, times: Array, far: float = FAR) -> Array:
        shape, keeps_in = self._obstacle.shape, self._obstacle.keeps_in
        if len(shape.corners) == 1 and keeps_in:
            return self._inside_circle(bodies)
        clearances = clear_of_edges(self._edges, bodies, times, math.inf)
        if len(shape.corners) == 1:
            return clearances
        return cl.signed(clearances, bodies, are_encircled(self._edges, bodies) != keeps_in)

    def _inside_circle(self, bodies: Array) -> Array:
        """The clearances from within a circle. A body's farthest point is one of its corners."""
        shape = self._obstacle.shape
        offset = complex(*shape.corners[0]) - (bodies[:, cl.X] + 1j * bodies[:, cl.Y])
        center = offset * (bodies[:, cl.COS] - 1j * bodies[:, cl.SIN])
        corners = bodies[:, cl.CORNERS_X : cl.CORNERS_Y] + 1j * bodies[:, cl.CORNERS_Y :]
        farthest = np.abs(corners - center[:, None]).max(axis=1)
        return shape.radius - 1e-11 * shape.reach - farthest - bodies[:, cl.PAD]
