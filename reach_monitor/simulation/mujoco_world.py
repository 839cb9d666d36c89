"""Describes a robot among a problem's shapes, in MuJoCo's XML."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

from reach_monitor.problem.robot_definition import Obstacle
from reach_monitor.problem.templates import DATA

OBSTACLE_GROUP = 1
"""What the lidar sees. The floor and the robot are in group 0."""
_HALF_HEIGHT = 0.25
_HALF_THICKNESS = 0.01
_SIDES_OF_A_RING = 64


def world_xml(backend: str, obstacles: Sequence[Obstacle]) -> str:
    """The robot's model with the obstacles added as the last body, so their geoms come last."""
    root = ElementTree.parse(DATA / f"{backend}.xml").getroot()
    body = ElementTree.SubElement(root.findall("worldbody")[0], "body", name="obstacles")
    for obstacle in obstacles:
        for kind, center, size, yaw in _geoms(obstacle):
            attributes = {
                "type": kind,
                "pos": f"{center.real} {center.imag} {_HALF_HEIGHT}",
                "size": " ".join(map(str, (*size, _HALF_HEIGHT))),
                "euler": f"0 0 {yaw}",
                "group": str(OBSTACLE_GROUP),
            }
            ElementTree.SubElement(body, "geom", attributes)
    return ElementTree.tostring(root, encoding="unicode")


def _geoms(obstacle: Obstacle) -> Iterator[tuple[str, complex, tuple[float, ...], float]]:
    """Type, centre, size and yaw of a cylinder, or of a wall on each edge's forbidden side."""
    corners = [complex(*corner) for corner in obstacle.shape.corners]
    radius = obstacle.shape.radius
    if len(corners) == 1 and not obstacle.keeps_in:
        yield "cylinder", corners[0], (max(radius, 1e-3),), 0.0
        return
    if len(corners) == 1:
        outer = radius / math.cos(math.pi / _SIDES_OF_A_RING)
        turn = math.tau / _SIDES_OF_A_RING
        corners = [corners[0] + cmath.rect(outer, k * turn) for k in range(_SIDES_OF_A_RING)]
    edges = [(a, b) for a, b in zip(corners, [*corners[1:], corners[0]], strict=True) if a != b]
    inside_is_left = sum((a.conjugate() * b).imag for a, b in edges) > 0
    side = 1j if inside_is_left != obstacle.keeps_in else -1j
    for a, b in edges:
        center = (a + b) / 2 + side * _HALF_THICKNESS * (b - a) / abs(b - a)
        yield "box", center, (abs(b - a) / 2, _HALF_THICKNESS), cmath.phase(b - a)
