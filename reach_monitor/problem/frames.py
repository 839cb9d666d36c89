"""Checks the keys of the `robot` section that name tf frames."""

from __future__ import annotations

from reach_monitor.problem.document import Place
from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import FrameError, Robot
from reach_monitor.problem.schema import MapSection, ObstacleSection, RobotSection
from reach_monitor.problem.scope import Scope

_MOST_POSITION_ERROR = 1e3
_MOST_YAW_ERROR = 1.0


def read_base_frame(section: RobotSection, scope: Scope) -> str:
    if not section.has("base_frame"):
        return ""
    return _name(section.base_frame, ("robot", "base_frame"), scope)


def read_frames(section: RobotSection, scope: Scope) -> dict[str, FrameError]:
    frames = {}
    taken = {section.frame.lstrip("/"): "robot.frame"}
    taken[read_base_frame(section, scope)] = "robot.base_frame"
    for text, errors in section.frames.items():
        place = ("robot", "frames", text)
        name = _name(text, place, scope)
        if name in taken:
            fact = f"{quote(name)} is {taken[name]}"
            raise scope.source.error(place, fact, "List each other frame of the world once.")
        taken[name] = "listed twice"
        position = scope.positive(errors.position_error, (*place, "position_error"), or_zero=True)
        yaw = scope.positive(errors.yaw_error, (*place, "yaw_error"), or_zero=True)
        if position > _MOST_POSITION_ERROR or yaw >= _MOST_YAW_ERROR:
            raise scope.source.error(place, "the error is too large", "Use metres and radians.")
        frames[name] = FrameError(position, yaw)
    return frames


def read_frame(
    section: ObstacleSection | MapSection, robot: RobotSection, place: Place, scope: Scope
) -> str:
    """The frame of an obstacle or a map file: one of robot.frames, or "" for robot.frame."""
    place = (*place, "frame")
    own = robot.frame.lstrip("/")
    name = _name(section.frame, place, scope) if section.has("frame") else own
    if name == own:
        return ""
    if name not in read_frames(robot, scope):
        raise scope.source.error(
            place,
            f"{quote(name)} is neither robot.frame nor one of robot.frames",
            "List it there, with the position_error and yaw_error of its transform.",
        )
    return name


def check_frames(robot: Robot, scope: Scope) -> None:
    for key, is_set in (("frames", robot.frames), ("base_frame", robot.base_frame)):
        if is_set and not robot.pose:
            raise scope.source.error(
                ("robot", key),
                "this needs the robot's pose",
                "Map states to position.x and position.y under robot.estimate.",
            )


def _name(text: str, place: Place, scope: Scope) -> str:
    name = text.strip().lstrip("/")
    if not name or not name.isprintable():
        raise scope.source.error(place, f"{quote(text)} is no frame", "Name it as tf does.")
    return name
