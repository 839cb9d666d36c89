"""The problem's inputs, as the file gives them or as a topic last did."""

from __future__ import annotations

import cmath
import math
import re
from collections.abc import Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, Range, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.state.frames import Frames, Placement
from reach_monitor.safety.verdict import CannotCertify, Reason

_POINT_FIELD = re.compile(r"((?:.*\.)?(?:position|point))\.([xyz])")
_QUATERNION_FIELD = re.compile(r"((?:.*\.)?orientation)\.([zw])")


class Inputs:
    """Keeps the newest inputs. They go stale after `timeout` seconds, or never if that is 0."""

    def __init__(self, problem: Problem, timeout: float = 0.0) -> None:
        self._robot = robot_of(problem)
        self._timeout = timeout if self._robot.inputs else 0.0
        self._rows = [list(problem.inputs).index(name) for name in self._robot.inputs]
        self._box = np.array(list(problem.inputs.values()), np.float64).reshape(-1, 2)
        self._is_finite = bool(np.isfinite(self._box).all())
        self._arrival = -math.inf
        self.frame = ""
        """That of the newest inputs. Empty if they name none."""

    def observe(self, values: Sequence[float] | Sequence[Range], frame: str, now: float) -> None:
        """The values, or their ranges, follow `robot.inputs`. Ranges come without a frame."""
        self._box = self._box.copy()
        if self._rows:
            self._box[self._rows] = np.reshape(values, (len(self._rows), -1))
        self._is_finite = bool(np.isfinite(self._box).all())
        self.frame, self._arrival = frame, now

    def box(self, now: float, frames: Frames | None = None) -> Array:
        """The inputs in robot.frame, as [input, lower or upper]. Raises `CannotCertify`.

        A goal in another frame needs `frames`. The middle of its box is where tf puts it, and the
        width is the transform's error.
        """
        if self._timeout and not 0 <= now - self._arrival <= self._timeout:
            raise CannotCertify(
                Reason.INVALID_INPUTS, "No recent inputs. Check the goal_pose topic."
            )
        if not self._is_finite:
            raise CannotCertify(Reason.INVALID_INPUTS, "An input is not finite. Send another goal.")
        if not self.frame or is_same_frame(self.frame, self._robot.frame):
            return self._box
        assert frames
        return self._placed(frames.placement(self.frame, "The goal"))

    def _placed(self, placement: Placement) -> Array:
        values = self._box[:, 0]
        box = self._box.copy()

        def put(row: int, value: float, error: float) -> None:
            box[row] = value - error, value + error

        for rows in self._groups():
            if "w" in rows:
                # A turn by a about z multiplies w + iz by exp(ia / 2).
                turned = complex(values[rows["w"]], values[rows["z"]])
                turned *= cmath.rect(1, placement.yaw / 2)
                put(rows["w"], turned.real, abs(turned) * placement.yaw_error / 2)
                put(rows["z"], turned.imag, abs(turned) * placement.yaw_error / 2)
                continue
            x, y = placement.place((values[rows["x"]], values[rows["y"]]))
            error = placement.error_at((x, y))
            put(rows["x"], x, error)
            put(rows["y"], y, error)
            if "z" in rows:
                put(rows["z"], values[rows["z"]] + placement.z, error)
        return box

    def _groups(self) -> list[dict[str, int]]:
        """For each point and quaternion among the inputs, the row of each of its axes."""
        groups: dict[str, dict[str, int]] = {}
        for row, field in zip(self._rows, self._robot.inputs.values(), strict=True):
            match = _POINT_FIELD.fullmatch(field) or _QUATERNION_FIELD.fullmatch(field)
            name, axis = match.groups() if match else (field, "")
            groups.setdefault(name, {})[axis] = row
        for name, rows in groups.items():
            if not (rows.keys() >= {"x", "y"} or rows.keys() == {"z", "w"}):
                raise CannotCertify(
                    Reason.WRONG_FRAME,
                    f"The input {quote(name)} is in the frame {quote(self.frame)}. Only a "
                    "position's x and y, or an orientation's z and w, can be transformed together. "
                    f"Send it in {quote(self._robot.frame)}.",
                )
        return list(groups.values())
