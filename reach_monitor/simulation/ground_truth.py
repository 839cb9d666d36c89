"""The true clearance of exact states. It judges the monitor, so it shares no geometry with it.

Points are complex numbers, and a clearance is negative where the robot overlaps something.
"""

from __future__ import annotations

import cmath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.plant import named
from reach_monitor.problem.robot_definition import Obstacle, Shape
from reach_monitor.safety.obstacles.measurements import Grid

Points = NDArray[np.complexfloating[Any, Any]]
_NEAR = 0.5
"""Clearances from maps and from points are exact up to this many metres."""
_SQUARE = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2


def corners_of(shape: Shape) -> Points:
    return np.array([complex(*corner) for corner in shape.corners])


def _outside(points: Points, corners: Points, radius: float = 0.0) -> Array:
    """The signed distance from a circle, or from a polygon by the even-odd rule."""
    if len(corners) == 1:
        return np.abs(points - corners[0]) - radius
    offsets = points[..., None] - corners
    edges = np.concatenate([corners[1:], corners[:1]]) - corners
    products = offsets * edges.conj()
    share = np.minimum(np.maximum(products.real / (np.abs(edges) ** 2 + 1e-300), 0), 1)
    distance = np.abs(offsets - share * edges).min(axis=-1)
    spans = (offsets.imag >= 0) != (offsets.imag >= edges.imag)
    crossings = (spans & ((products.imag > 0) == (edges.imag > 0))).sum(axis=-1)
    return np.where(crossings % 2, -distance, distance)


def _cross(bodies: Points, corners: Points) -> NDArray[np.bool_]:
    """Whether an edge of each body crosses an edge of the polygon."""
    first = bodies[..., None]
    along = (np.roll(bodies, -1, axis=-1) - bodies)[..., None]
    gap = corners - first
    edges = np.roll(corners, -1) - corners
    splits_edge = (gap * along.conj()).imag * ((gap + edges) * along.conj()).imag < 0
    splits_side = (gap * edges.conj()).imag * ((gap - along) * edges.conj()).imag < 0
    return np.asarray((splits_edge & splits_side).any(axis=(-1, -2)))


class Footprints:
    """The footprint at a batch of poses. Each `clear_of` method gives metres, as [pose]."""

    def __init__(self, shape: Shape, position: Points, yaw: Array) -> None:
        self._shape = shape
        self._own = corners_of(shape)
        self._position = position[:, None]
        self._heading = np.exp(1j * yaw)[:, None]
        self._corners = self._position + self._heading * self._own

    def _from(self, points: Points) -> Array:
        """The least signed distance of the points from each footprint."""
        seen = (points - self._position) * self._heading.conj()
        return _outside(seen, self._own, self._shape.radius).min(axis=1, initial=np.inf)

    def _near(self, points: Points, size: float = 0.0) -> Points:
        """Those points that may be within `_NEAR` + `size` of a footprint."""
        middle = self._position.mean()
        reach = np.abs(self._position - middle).max() + self._shape.reach + _NEAR + size
        return points[np.abs(points - middle) < reach]

    def clear_of_points(self, points: Points) -> Array:
        return np.minimum(self._from(self._near(points)), _NEAR)

    def clear_of(self, obstacle: Obstacle) -> Array:
        corners = corners_of(obstacle.shape)
        radius = obstacle.shape.radius
        if len(corners) == 1 and not obstacle.keeps_in:
            return self._from(corners) - radius
        distances = _outside(self._corners, corners, radius) * (-1 if obstacle.keeps_in else 1)
        clearance = distances.min(axis=1) - self._shape.radius
        if len(corners) == 1 or len(self._own) == 1:
            return clearance
        clearance = np.minimum(clearance, self._from(corners))
        return np.where(_cross(self._corners, corners), -np.abs(clearance), clearance)

    def clear_of_cells(self, centers: Points, size: float) -> Array:
        """The clearance from squares with sides of `size` along the axes."""
        centers = self._near(centers, size)
        offsets = self._corners[..., None] - centers
        x, y = np.abs(offsets.real) - size / 2, np.abs(offsets.imag) - size / 2
        distances = np.where((x > 0) & (y > 0), np.hypot(x, y), np.maximum(x, y))
        clearance = distances.min(axis=(1, 2), initial=np.inf) - self._shape.radius
        if len(self._own) > 1:
            cell_corners = (centers[:, None] + size * _SQUARE).ravel()
            clearance = np.minimum(clearance, self._from(cell_corners))
        return np.minimum(clearance, _NEAR)


class Walls:
    """A map's blocked cells that touch a free one, in the map's own axes."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        options = robot_of(problem).map
        assert options
        is_strict = not options.unknown_is_free
        cells = np.where(grid.cells < 0, is_strict, grid.cells >= options.occupied_from)
        self._blocked = blocked = np.pad(cells, 1, constant_values=is_strict)
        is_buried = np.logical_and.reduce([np.roll(blocked, k, a) for k in (1, -1) for a in (0, 1)])
        rows, columns = np.nonzero(blocked & ~is_buried)
        self._centers = grid.resolution * (columns - 0.5 + 1j * (rows - 0.5)).astype(np.complex128)
        self._origin = grid.origin
        self._size = grid.resolution

    def clearances(self, footprint: Shape, position: Points, yaw: Array) -> Array:
        x, y, turn = self._origin
        position = (position - complex(x, y)) * cmath.exp(-1j * turn)
        bodies = Footprints(footprint, position, yaw - turn)
        clearance = bodies.clear_of_cells(self._centers, self._size)
        places = np.nan_to_num(np.array([position.imag, position.real]) / self._size + 1)
        row, column = places.clip(0, np.array(self._blocked.shape)[:, None] - 1).astype(int)
        return np.where(self._blocked[row, column], -np.abs(clearance), clearance)


class GroundTruth:
    """Measures clearance from the shapes, the map, and the conditions that hold from time 0."""

    def __init__(self, problem: Problem, walls: Walls | None = None) -> None:
        self._robot = robot_of(problem)
        self._states = problem.states
        self._walls = walls
        self._margins = Evaluator([item.margin for item in problem.safe if item.start <= 0])
        others = problem.inputs | problem.disturbances
        self._others = {name: value.middle for name, value in others.items()}

    def clearances(self, states: Array, points: Points | None = None) -> Array:
        """The least clearance of each of `states` [run, state], as [run].

        `points` are further obstacles. A NaN gives minus infinity.
        """
        least = np.full(len(states), np.inf)
        robot = self._robot
        with np.errstate(all="ignore"):
            for margin in self._margins(self._others | named(self._states, states)):
                least = np.minimum(least, margin)
            if robot.footprint and robot.pose:
                x, y, *turn = states.T[robot.pose]
                position = x + 1j * y
                yaw = turn[0] if turn else np.zeros(len(states))
                bodies = Footprints(robot.footprint, position, yaw)
                for obstacle in robot.obstacles:
                    least = np.minimum(least, bodies.clear_of(obstacle))
                if points is not None:
                    least = np.minimum(least, bodies.clear_of_points(points))
                if self._walls:
                    walls = self._walls.clearances(robot.footprint, position, yaw)
                    least = np.minimum(least, walls)
        return np.where(np.isnan(least), -np.inf, least)
