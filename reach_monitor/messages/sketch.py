"""The lines that markers show, on the ground. It imports no ROS."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from reach_monitor.problem.robot_definition import Obstacle, Point, Robot, Shape
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.state.frames import Placement

Color = tuple[float, float, float]
GREEN, RED, BLUE, GREY = (0.1, 0.7, 0.2), (0.9, 0.2, 0.2), (0.2, 0.4, 0.9), (0.6, 0.6, 0.6)
AMBER = (1.0, 0.65, 0.0)
_MAX_BOXES, _MAX_HITS, _MAX_SIDES = 10, 120, 300
_TICK = 0.01 + 0.01j
_CIRCLE_SIDES = 24


class Sketch(NamedTuple):
    name: str
    color: Color
    points: list[Point]
    """Each two are the ends of one line."""


def sketches(cycle: Cycle, robot: Robot) -> list[Sketch]:
    obstacles = [point for _, corners in outlines(robot, cycle.frames) for point in _lines(corners)]
    drawn = [
        Sketch("tube", GREEN if cycle.is_clear else RED, _boxes(cycle.ahead, robot)),
        Sketch("stop", BLUE, _boxes(cycle.stop, robot)),
        Sketch("obstacles", GREY, obstacles),
    ]
    if robot.sources:
        drawn.append(Sketch("sources", GREY, _sighted(cycle)))
    if robot.corrects:
        asked, sent = ([], []) if cycle.paths is None else cycle.paths.tolist()
        drawn += [Sketch("asked", RED, _path(asked)), Sketch("sent", AMBER, _path(sent))]
    return drawn


def _sighted(cycle: Cycle) -> list[Point]:
    """The ends of the lines around keep-out polygons, and of a short one through each hit."""
    if (sightings := cycle.sightings) is None:
        return []
    hits = sightings.hits()
    ticks = hits[:: len(hits) // _MAX_HITS + 1, None] + np.array([-_TICK, _TICK])
    ends = np.concatenate([sightings.keep_outs()[:_MAX_SIDES], ticks])
    return [(end.real, end.imag) for end in ends.ravel().tolist()]


def _path(points: Sequence[Sequence[float]]) -> list[Point]:
    """The ends of the lines that join successive points, leaving out those that are not finite."""
    finite = [(x, y) for x, y in points if abs(x) + abs(y) < 1e9]
    return [point for pair in itertools.pairwise(finite) for point in pair]


def outlines(robot: Robot, frames: Mapping[str, Placement]) -> list[tuple[Obstacle, list[Point]]]:
    """Each obstacle with its outline in robot.frame, but for those whose frame is not placed."""
    placements = {"": Placement(), **frames}
    return [
        (item, [placements[item.frame].place(corner) for corner in outline(item.shape)])
        for item in robot.obstacles
        if item.frame in placements
    ]


def outline(shape: Shape) -> Sequence[Point]:
    """A polygon's corners, or points around a circle."""
    if len(shape.corners) > 1:
        return shape.corners
    x, y = shape.corners[0]
    angles = [math.tau * k / _CIRCLE_SIDES for k in range(_CIRCLE_SIDES)]
    return [(x + shape.radius * math.cos(a), y + shape.radius * math.sin(a)) for a in angles]


def _lines(corners: Sequence[Point]) -> list[Point]:
    """The ends of the lines around a closed polygon."""
    return [point for k, corner in enumerate(corners) for point in (corners[k - 1], corner)]


def _boxes(checked: CheckedTube | None, robot: Robot) -> list[Point]:
    """The ends of the lines around the tube's boxes, in x and y."""
    points = []
    axes = robot.pose[:2]
    for _, _, lower, upper in checked.reach.tube.pieces(_MAX_BOXES) if checked and axes else ():
        (left, bottom), (right, top) = lower[axes].tolist(), upper[axes].tolist()
        points += _lines([(left, bottom), (right, bottom), (right, top), (left, top)])
    return points
