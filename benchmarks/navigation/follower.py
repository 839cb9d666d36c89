"""A path follower that cuts corners: pure pursuit along a plan, and blind to the scan."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from navigation.policies import Senses
from navigation.worlds import World

SPEED = 1.0
MOST_TURN = 2.0
_LOOK_AHEAD = 1.5
_CELL = 0.05
_LEAST_ROOM = 0.28
"""What the plan keeps from every obstacle: a centimetre more than the Jackal needs to turn."""


def plan(world: World) -> np.ndarray:
    """The shortest way over a grid, from the start to the goal."""
    ends = np.array([world.start, world.goal, *world.centers])
    x, y = (np.arange(part.min(), part.max() + _CELL, _CELL) for part in (ends.real, ends.imag))
    points = x[:, None] + 1j * y
    tree = KDTree(np.column_stack([world.centers.real, world.centers.imag]))
    distances, nearest = tree.query(np.stack([points.real, points.imag], axis=-1))
    room = distances - world.radii[nearest]
    tolls = np.where(room < _LEAST_ROOM, 1e4, 1.0).ravel()
    cells = np.arange(points.size).reshape(points.shape)
    points = points.ravel()
    firsts = [cells[:-1], cells[:, :-1], cells[:-1, :-1], cells[:-1, 1:]]
    seconds = [cells[1:], cells[:, 1:], cells[1:, 1:], cells[1:, :-1]]
    a, b = (np.concatenate([part.ravel() for part in side]) for side in (firsts, seconds))
    graph = coo_array(
        (np.abs(points[a] - points[b]) * (tolls[a] + tolls[b]), (a, b)), (len(points),) * 2
    )
    start, goal = (int(np.abs(points - end).argmin()) for end in (world.start, world.goal))
    before = dijkstra(graph, False, goal, return_predecessors=True)[1]
    way = [start]
    while way[-1] != goal:
        way.append(before[way[-1]])
    return points[way]


class PathFollower:
    period = 0.05

    def __init__(self, world: World) -> None:
        self._path = plan(world)
        self._along = np.append(0, np.cumsum(np.abs(np.diff(self._path))))

    def __call__(self, senses: Senses) -> tuple[float, float]:
        here = self._along[np.abs(self._path - senses.position).argmin()]
        target = self._path[
            min(np.searchsorted(self._along, here + _LOOK_AHEAD), len(self._path) - 1)
        ]
        distance, bearing = senses.towards(target)
        if abs(bearing) > math.pi / 2:
            return 0.0, math.copysign(MOST_TURN, bearing)
        turn = 2 * SPEED * math.sin(bearing) / max(distance, _CELL)
        return SPEED, min(max(turn, -MOST_TURN), MOST_TURN)
