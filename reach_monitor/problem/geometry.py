"""Checks the footprint, the obstacles and the map of the `robot` section."""

from __future__ import annotations

import math

from reach_monitor.problem.document import Place
from reach_monitor.problem.errors import quote
from reach_monitor.problem.frames import read_frame
from reach_monitor.problem.robot_definition import MapOptions, Obstacle, Robot, Shape
from reach_monitor.problem.schema import RobotSection
from reach_monitor.problem.scope import Scope

_MAX_FOOTPRINT_CORNERS = 100
_FARTHEST = 1e8


def read_footprint(value: object, scope: Scope) -> Shape:
    place = ("robot", "footprint")
    if not isinstance(value, list):
        return _checked(
            Shape(((0.0, 0.0),), scope.positive(value, place, or_zero=True)), place, scope
        )
    if len(value) > _MAX_FOOTPRINT_CORNERS:
        raise scope.source.error(
            place, f"there are {len(value)} corners", f"Use at most {_MAX_FOOTPRINT_CORNERS}."
        )
    return _read_polygon(value, place, scope)


def _checked(shape: Shape, place: Place, scope: Scope) -> Shape:
    if shape.reach > _FARTHEST:
        raise scope.source.error(place, f"this reaches past {_FARTHEST:g}", "Use metres.")
    return shape


def _read_polygon(value: object, place: Place, scope: Scope) -> Shape:
    if not isinstance(value, list) or len(value) < 3:
        raise scope.source.error(place, "a polygon needs three corners", "Write [[x, y], ...].")
    corners = tuple(scope.pair(corner, (*place, i), "[x, y]") for i, corner in enumerate(value))
    return _checked(Shape(corners), place, scope)


def read_obstacle(name: str, robot: RobotSection, scope: Scope) -> Obstacle:
    section = robot.obstacles[name]
    place = ("robot", "obstacles", name)
    frame = read_frame(section, robot, place, scope)
    keeps_in = scope.choice(section.keep, (*place, "keep"), ("out", "in")) == "in"
    given = {key for key in ("center", "radius", "polygon") if section.has(key)}
    if given == {"polygon"}:
        polygon = _read_polygon(section.polygon, (*place, "polygon"), scope)
        return Obstacle(name, polygon, keeps_in, frame)
    if given != {"center", "radius"}:
        raise scope.source.error(
            place, f"{quote(name)} has no one shape", "Give 'center' and 'radius', or 'polygon'."
        )
    center = scope.pair(section.center, (*place, "center"), "[x, y]")
    circle = Shape((center,), scope.positive(section.radius, (*place, "radius"), or_zero=True))
    return Obstacle(name, _checked(circle, place, scope), keeps_in, frame)


def _unknown_is_free(text: str, place: Place, scope: Scope) -> bool:
    return scope.choice(text, (*place, "unknown"), ("unsafe", "free")) == "free"


def read_map(robot: RobotSection, scope: Scope) -> MapOptions:
    section = robot.map
    place = ("robot", "map")
    if section.has("frame") and not section.has("file"):
        raise scope.source.error(
            (*place, "frame"), "a map on a topic names its own frame", "Remove this key."
        )
    return MapOptions(
        file=scope.source.path.parent / section.file if section.has("file") else None,
        unknown_is_free=_unknown_is_free(section.unknown, place, scope),
        occupied_from=scope.whole(section.occupied_from, (*place, "occupied_from"), 1, 100),
        frame=read_frame(section, robot, place, scope),
    )


def check_geometry(robot: Robot, scope: Scope) -> None:
    error = scope.source.error
    if not robot.has_obstacles:
        return
    if robot.footprint is None:
        raise error(("robot",), "obstacles need the key 'footprint'", "Add a radius or a polygon.")
    needs_yaw = bool(robot.placed_by_odometry) or len(robot.footprint.corners) > 1
    if len(robot.pose) < 2 + needs_yaw:
        fields = "position.x, position.y and orientation.yaw" if needs_yaw else "position.x and .y"
        raise error(("robot", "estimate"), "obstacles need the pose", f"Map states to {fields}.")
    for sensor in robot.sensors:
        is_outside = math.hypot(*sensor.mount[:2]) >= robot.footprint.reach + sensor.assume_clear
        if is_outside and not sensor.unknown_is_free:
            raise error(
                (*sensor.place, "mount"),
                "the sensor is outside the robot",
                "Give its pose in metres from the base, or enlarge the footprint.",
            )
