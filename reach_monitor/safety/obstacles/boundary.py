"""What each kind of obstacle is to the monitor: something that a swept footprint has a clearance
from. Shapes, maps and sensors each have a file of their own."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles import bodies as bd
from reach_monitor.safety.obstacles import clearance as cl

FAR = 1.0
"""Clearances from maps and scans are reported up to this many metres."""


class Boundary(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def frame(self) -> bd.Frame: ...

    @property
    def is_relative(self) -> bool:
        """Whether `frame` is the robot's own, give or take its error, or lies in the world."""

    def clearances(self, bodies: Array, query: cl.Query) -> Array:
        """A lower bound on each body's distance in metres. `bodies` is [body, BODY] in `frame`."""


def chain(points: Array, thickness: Array | float = 0.0, speed: Array | float = 0.0) -> Array:
    """The closed chain of edges, [..., n, EDGE], through points of the shape [..., n, 2]."""
    edges = np.empty((*points.shape[:-1], cl.EDGE))
    edges[..., :2] = points
    edges[..., :-1, 2:4] = points[..., 1:, :]
    edges[..., -1, 2:4] = points[..., 0, :]
    edges[..., cl.THICKNESS] = thickness
    edges[..., cl.SPEED] = speed
    return edges
