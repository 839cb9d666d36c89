"""The problem's plant, with every error and disturbance at one of its bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings

_DWELLS = (0.0, 0.3, math.inf)
"""Seconds for which a corner is kept: it chatters, switches now and then, or stays."""
_INSIDE = 1 - 1e-9
"""Keeps an error within its bound after the estimate is rounded."""
_LONGEST_STEP = 0.025
_STEP_PER_TIME_CONSTANT = 0.2
_MOST_STEPS = 100


class WorstCaseRobot(SimulatedRobot):
    def __init__(
        self, problem: Problem, settings: SimulatorSettings, start: Sequence[float], now: float
    ) -> None:
        super().__init__(problem, settings, start, now)
        self._gust, dwell = (_DWELLS[k] for k in self._random.integers(len(_DWELLS), size=2))
        self._error_dwell = math.inf if self._robot.error_is_bias else dwell
        self._next_error = now
        self._has_jitter = self._random.random() < 0.5
        if not problem.is_discrete:
            self._step = self._fitting_step(robot_of(problem).cycle / 2)

    def _fitting_step(self, tick: float) -> float:
        """A whole fraction of a tick that is short against the plant's fastest mode."""
        self._disturb()
        nudged = [self._rate(self.state + 1e-6 * axis) for axis in np.eye(len(self.state))]
        jacobian = np.nan_to_num(
            (np.array(nudged) - self._rate(self.state)) / 1e-6, copy=False, posinf=0, neginf=0
        )
        fastest = float(np.abs(np.linalg.eigvals(jacobian)).max())
        needed = min(tick * fastest / _STEP_PER_TIME_CONSTANT, _MOST_STEPS)
        return tick / math.ceil(max(needed, tick / _LONGEST_STEP) - 1e-9)

    def _delay(self) -> float:
        return 0.0 if self._has_jitter and self._random.random() < 0.5 else super()._delay()

    def _disturb(self) -> float:
        for name, bounds in self._problem.disturbances.items():
            self._others[name] = bounds[self._random.random() < 0.5]
        return self._gust

    def _error(self) -> tuple[Array, Array]:
        sigmas = self._robot.sigmas
        if self._noise is None or self._time >= self._next_error:
            self._next_error = self._time + self._error_dwell
            self._noise = np.copysign(_INSIDE * sigmas, self._random.random(len(self.state)) - 0.5)
        return np.array(self._robot.floor) / sigmas, self._noise
