"""What each kind of obstacle is to the monitor: something that a swept footprint has a clearance
from. Shapes are here; maps and scans have their own files."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import Obstacle
from reach_monitor.safety.obstacles import clearance as cl

FAR = 1.0
"""Clearances from maps and scans are reported up to this many metres."""


class Boundary(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def frame(self) -> cl.Frame: ...

    def clearances(self, bodies: Array, times: Array, far: float = FAR) -> Array:
        """For bodies in `frame`, with the seconds from now for which obstacles may have moved. A
        clearance above `far` may be given as that."""


def chain(points: Array, thickness: Array | float = 0.0, speed: Array | float = 0.0) -> Array:
    """The edges around points of shape (n, 2)."""
    edges = np.empty((len(points), cl.SPEED + 1))
    edges[:, :2], edges[:-1, 2:4], edges[-1, 2:4] = points, points[1:], points[0]
    edges[:, cl.THICKNESS], edges[:, cl.SPEED] = thickness, speed
    return edges


def clear_of_edges(edges: Array, bodies: Array, times: Array, cap: float) -> Array:
    near, clearances = np.empty_like(edges), np.empty(len(bodies))
    count = cl.keep_near(edges, bodies, cap, times.max(), near)
    cl.clear_of(near[:count], bodies, times, cap, clearances)
    return clearances


def are_encircled(edges: Array, bodies: Array) -> Array:
    marks = np.empty(len(bodies))
    cl.mark_encircled(edges, bodies, marks)
    return marks


class ShapeBoundary:
    frame = cl.Frame()

    def __init__(self, obstacle: Obstacle) -> None:
        self.name, self._obstacle = obstacle.name, obstacle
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
        """A convex polygon's farthest point is a corner."""
        shape = self._obstacle.shape
        offset = complex(*shape.corners[0]) - (bodies[:, cl.X] + 1j * bodies[:, cl.Y])
        center = offset * (bodies[:, cl.COS] - 1j * bodies[:, cl.SIN])
        corners = bodies[:, cl.CORNERS_X : cl.CORNERS_Y] + 1j * bodies[:, cl.CORNERS_Y :]
        farthest = np.abs(corners - center[:, None]).max(axis=1)
        return shape.radius - 1e-11 * shape.reach - farthest - bodies[:, cl.PAD]
