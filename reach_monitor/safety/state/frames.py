"""Other frames of the world, such as map or odom, seen from robot.frame and with their error.

A localizer's transform jumps, but the things in its frame do not. So a cycle takes the newest
transform and keeps it for its whole proof. If that is within its stated error at the estimate's
stamp, the obstacles stay within that error while the robot stops, whatever tf says later.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import Point, Robot
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.state.transforms import Transforms, flattened
from reach_monitor.safety.verdict import CannotCertify, Reason


class Placement(NamedTuple):
    """Where a frame lies in robot.frame, in metres and radians. The default is robot.frame itself.

    A localizer's yaw error turns the world about the robot. So a point that is placed at p is
    within position_error + yaw_error * |p - pivot| of where it truly is.
    """

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    yaw: float = 0.0
    position_error: float = 0.0
    yaw_error: float = 0.0
    pivot: Point = (0.0, 0.0)
    """The robot's position in robot.frame."""

    def place(self, point: Point) -> Point:
        """A point of the frame, in robot.frame."""
        placed = complex(self.x, self.y) + complex(*point) * cmath.rect(1, self.yaw)
        return placed.real, placed.imag

    def error_at(self, placed: Point) -> float:
        return self.position_error + self.yaw_error * math.dist(placed, self.pivot)


class Frames:
    """The frames of the world at one estimate."""

    def __init__(
        self, robot: Robot, transforms: Transforms, base: str, stamp: float, position: Point
    ) -> None:
        """`base` is the robot's own frame, and `position` where it is in robot.frame."""
        self._robot = robot
        self._transforms = transforms
        self._base = base
        self._stamp = stamp
        self._position = position
        self.placed: dict[str, Placement] = {}
        """The other frames that have been asked for, by name without a leading slash."""

    def placement(self, frame: str, title: str) -> Placement:
        """Where the frame is. `title` says what is given in it, as in "The map".

        Raises `CannotCertify` unless robot.frames states its error and tf gives it.
        """
        if is_same_frame(frame, self._robot.frame):
            return Placement()
        frame = frame.lstrip("/")
        if frame not in self.placed:
            self._check_fixed(frame, title)
            self.placed[frame] = self._look_up(frame)
        return self.placed[frame]

    def _check_fixed(self, frame: str, title: str) -> None:
        world = self._robot.frame
        fact = f"{title} is in the frame {quote(frame)}"
        if frame not in self._robot.frames:
            raise CannotCertify(
                Reason.WRONG_FRAME,
                f"{fact}, but robot.frame is {quote(world)}. Change one of them, or state the "
                "error of the transform between them under robot.frames.",
            )
        if self._base and self._transforms.moves_with(frame, self._base, world):
            raise CannotCertify(
                Reason.WRONG_FRAME,
                f"{fact}, which moves with the robot. Use a fixed one, such as {quote(world)}.",
            )

    def _look_up(self, frame: str) -> Placement:
        world = self._robot.frame
        matrix = self._transforms.lookup(world, frame, self._stamp, newest=True)
        x, y, yaw, is_upside_down = flattened(matrix, world, frame)
        if is_upside_down:
            raise CannotCertify(
                Reason.INVALID_TRANSFORM,
                f"The frame {quote(frame)} is upside down in {quote(world)}. It must be upright.",
            )
        # A slight tilt makes the matrix's planar part A differ from the rotation R by the yaw.
        # That moves a point by at most |A - R| times its distance from the frame's origin.
        cos, sin = math.cos(yaw), math.sin(yaw)
        skew = float(np.linalg.norm(matrix[:2, :2] - [[cos, -sin], [sin, cos]]))
        stated = self._robot.frames[frame]
        return Placement(
            x=x,
            y=y,
            z=float(matrix[2, 3]),
            yaw=yaw,
            position_error=stated.position + skew * math.dist(self._position, (x, y)),
            yaw_error=stated.yaw + skew,
            pivot=self._position,
        )
