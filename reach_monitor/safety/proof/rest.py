"""Reads from a stop's tube when the robot is at rest. Times are seconds from now."""

from __future__ import annotations

import math
from typing import NamedTuple

from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.reach.tube import Reach


class Stop(NamedTuple):
    """A stop's tube, and when the robot is at rest in it."""

    reach: Reach
    rests_at: float = math.inf
    """Infinity if rest is unproven."""
    creep: float = math.inf
    """A bound on the rates of `rest.states` from then on, or in the last step if it never rests."""


class RestCheck:
    """The robot rests once no command acts, and the rates of `rest.states` stay within
    `rest.speed`. A tube's first watched ranges must be those rates."""

    def __init__(self, problem: Problem) -> None:
        robot = robot_of(problem)
        self._rest = robot.rest
        # A discrete tube has no outline of its last state, so it gets one more step.
        self.hold_seconds = robot.rest.hold + robot.cycle * problem.is_discrete

    def _speed_in(self, reach: Reach, step: int) -> float:
        """A bound on the size of the rates of `rest.states` in one step, or NaN."""
        sizes = [*map(abs, reach.ranges[step, : len(self._rest.states)].ravel().tolist())]
        return math.nan if math.isnan(sum(sizes)) else max(sizes)  # max may drop a NaN.

    def is_slow_in(self, reach: Reach, step: int) -> bool:
        return self._speed_in(reach, step) <= self._rest.speed

    def outcome(self, reach: Reach, acting_time: float) -> Stop | float:
        """The stop, if the tube decides it. Otherwise the seconds by which the tube is too short to
        show rest for `rest.hold`."""
        if reach.lost:
            return Stop(reach)
        times = reach.tube.times.tolist()
        acting_until = just_before(acting_time)
        first, creep = len(times) - 1, 0.0  # The first of the steps at rest that end the tube.
        while first and times[first - 1] >= acting_until:
            speed = self._speed_in(reach, first - 1)
            if not speed <= self._rest.speed:
                break
            first, creep = first - 1, max(creep, speed)
        rests_at, end = times[first], times[-1]
        if rests_at > acting_time + self._rest.within:
            return Stop(reach, creep=self._speed_in(reach, -1))
        if end > rests_at and end >= rests_at + self.hold_seconds:
            return Stop(reach, rests_at=rests_at, creep=creep)
        return max(rests_at + self.hold_seconds - end, 0.0)


def just_before(time: float) -> float:
    """For comparing with a sum of steps that should equal this time, but was rounded."""
    return time * (1 - 1e-12)
