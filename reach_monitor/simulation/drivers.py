"""What plays the policy in a simulation: the problem's network, or else a careless driver."""

from __future__ import annotations

import cmath
import itertools
import math

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.proof.rollouts import Rollouts
from reach_monitor.safety.settings import Settings

_SECONDS = 1.0
_MOST_COMMANDS = 700


class CarelessDriver(Listener):
    """Heads for a goal as fast as `robot.limits` allow, blind to obstacles.

    Of a grid of commands, it takes the one that brings the resting model nearest to the goal, and
    facing it. Without a goal it drives straight on, and without a position it wanders among the
    limits' corners.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.goal: complex | None = None
        self._limits = np.array(self._robot.limits)
        self._commands = self._candidates()
        if self._robot.pose:
            rollouts = Rollouts(problem)
            ends = rollouts.held(rollouts.origin, self._commands, _SECONDS)[-1]
            x, y, *yaw = np.nan_to_num(ends[self._robot.pose])
            self._moves = x + 1j * y
            self._turns = yaw[0] if yaw else None

    def _candidates(self) -> Array:
        """Commands spread over the limits, as [command, control]."""
        lower, upper = self._limits.T
        points = min(int(_MOST_COMMANDS ** (1 / len(lower))), 13)
        if points < 2:
            return np.random.default_rng(0).uniform(lower, upper, (_MOST_COMMANDS, len(lower)))
        values = np.vstack([np.linspace(lower, upper, points), np.clip(0, lower, upper)])
        return np.array(list(itertools.product(*values.T)))

    def observe_scan(self, scan: Scan, now: float) -> None:
        """It pays no heed to scans."""

    def command(self, now: float) -> list[float]:
        """A value for each control. Raises `CannotCertify` without a usable estimate."""
        self._notice(now)
        state = self._localization.read(now).state
        if not self._robot.pose:
            random = np.random.default_rng(abs(math.floor(now / _SECONDS)))
            return [float(random.choice(ends)) for ends in self._limits]
        x, y, *yaw = state[self._robot.pose].tolist()
        farthest = float(np.abs(self._moves).max()) + 1e-9
        way = complex(farthest)
        if self.goal is not None:
            way = (self.goal - complex(x, y)) * cmath.exp(-1j * sum(yaw))
        costs = np.abs(self._moves - cmath.rect(min(abs(way), farthest), cmath.phase(way)))
        if self._turns is not None:
            costs += 0.5 * farthest * np.abs(self._turns - cmath.phase(way))
        return self._commands[costs.argmin()].tolist()


AnyPolicy = PolicyRunner | CarelessDriver


def make_policy(problem: Problem, estimate_type: str = "auto") -> AnyPolicy:
    kind = PolicyRunner if problem.policy.has_network else CarelessDriver
    return kind(problem, Settings(estimate_type=estimate_type))
