"""How long before a collision a guard would have spoken up."""

from __future__ import annotations

import math

import numpy as np

from navigation.filters import Command, Guarded, NoFilter
from navigation.runs import CYCLE

_WATCHED = 4.0
"""Seconds before the collision for which the guard looks on."""


class Onlooker(NoFilter):
    """Shows a guard the end of a run that collides at this time, and ignores what it sends."""

    def __init__(self, guard: NoFilter, collision: float) -> None:
        self._guard = guard
        self._since = collision - _WATCHED
        self.warning = 0.0
        """Seconds for which the guard has wanted another command, without a break."""
        self.foresight = 0.0
        """Likewise, for which its look-ahead has been unproven."""

    def reset(self) -> None:
        self._guard.reset()

    def observe_goal(self, goal: complex) -> None:
        self._guard.observe_goal(goal)

    def observe_scan(self, stamp: float, ranges: np.ndarray) -> None:
        if stamp >= self._since:
            self._guard.observe_scan(stamp, ranges)

    def step(self, now: float, state: dict[str, float], command: Command) -> Command:
        guard = self._guard
        if now >= self._since:
            objects = guard.step(now, state, command) != command
            self.warning = (self.warning + CYCLE) * objects
            is_unproven = isinstance(guard, Guarded) and guard.decision.time_to_violation < math.inf
            self.foresight = (self.foresight + CYCLE) * is_unproven
        return command
