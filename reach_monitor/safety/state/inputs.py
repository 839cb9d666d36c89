"""The problem's inputs, as the file gives them or as a topic last did."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, Range, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.verdict import CannotCertify, Reason


class Inputs:
    def __init__(self, problem: Problem, timeout: float = 0.0) -> None:
        self._robot = robot_of(problem)
        self._timeout = timeout if self._robot.inputs else 0.0
        self._rows = [list(problem.inputs).index(name) for name in self._robot.inputs]
        self._box = np.array(list(problem.inputs.values()), np.float64).reshape(-1, 2)
        self._frame, self._arrival = "", -math.inf

    def observe(self, values: Sequence[float] | Sequence[Range], frame: str, now: float) -> None:
        """The values, or their ranges, follow `robot.inputs`. An empty frame means none."""
        self._box = self._box.copy()
        if self._rows:
            self._box[self._rows] = np.reshape(values, (len(self._rows), -1))
        self._frame, self._arrival = frame, now

    def box(self, now: float) -> Array:
        if self._timeout and not 0 <= now - self._arrival <= self._timeout:
            raise CannotCertify(
                Reason.INVALID_INPUTS, "No recent inputs. Check the goal_pose topic."
            )
        if self._frame and not is_same_frame(self._frame, self._robot.frame):
            raise CannotCertify(
                Reason.WRONG_FRAME,
                f"The inputs are in the frame {quote(self._frame)}. "
                f"Send them in {quote(self._robot.frame)}.",
            )
        if not np.isfinite(self._box).all():
            raise CannotCertify(Reason.INVALID_INPUTS, "An input is not finite. Send another goal.")
        return self._box
