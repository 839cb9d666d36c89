"""What each kind of obstacle is to the monitor: something that a swept footprint has a clearance
from. Shapes, maps and sensors each have a file of their own."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles import clearance as cl

FAR = 1.0
"""Clearances from maps and scans are reported up to this many metres."""


class Boundary(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def frame(self) -> cl.Frame: ...

    @property
    def is_relative(self) -> bool:
        """Whether `frame` lies in the robot's own frame, rather than in the world."""

    def clearances(self, bodies: Array, times: Array, far: float = FAR) -> Array:
        """A lower bound on each body's distance, in metres. One above `far` may be given as that.

        `bodies` is [body, BODY], in `frame`. `times` has, for each, the seconds from now for which
        obstacles may have moved.
        """


def chain(points: Array, thickness: Array | float = 0.0, speed: Array | float = 0.0) -> Array:
    """The closed chain of edges, [..., n, EDGE], through points of the shape [..., n, 2]."""
    edges = np.empty((*points.shape[:-1], cl.EDGE))
    edges[..., :2] = points
    edges[..., :-1, 2:4] = points[..., 1:, :]
    edges[..., -1, 2:4] = points[..., 0, :]
    edges[..., cl.THICKNESS] = thickness
    edges[..., cl.SPEED] = speed
    return edges


def clear_of_edges(edges: Array, bodies: Array, times: Array, cap: float) -> Array:
    """A lower bound on each body's distance from the nearest edge, up to `cap`."""
    near, clearances = np.empty_like(edges), np.empty(len(bodies))
    count = cl.keep_near(edges, bodies, cap, times.max(), near)
    cl.clear_of(near[:count], bodies, times, cap, clearances)
    return clearances


def are_encircled(edges: Array, bodies: Array) -> Array:
    """For each body, 1 if the closed chain winds around its centre, and otherwise 0."""
    marks = np.empty(len(bodies))
    cl.mark_encircled(edges, bodies, marks)
    return marks
