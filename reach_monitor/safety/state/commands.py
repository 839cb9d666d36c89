"""The monitor's book of commands: those sent, those certified, and those that the policy gave."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.history import SIDES, RecentBoxes, SentCommands, holds, hull

COMMAND_SLACK = 1e-4
"""Room for a policy that runs in float32, relative to 1 + |command|. The proof includes it."""
_LEAST_SILENCE = 1.0
"""Seconds for which the policy's last command is still judged, or two of its periods if longer."""


class Lingering(NamedTuple):
    """Commands of an earlier cycle, [control, lower or upper], that may act for some more time."""

    seconds: float
    box: Array


def with_slack(box: Array) -> Array:
    return box + COMMAND_SLACK * (1 + np.abs(box)) * SIDES


def as_float32(box: Array) -> Array:
    """All that its commands may become in a message with float32 fields."""
    return box + 1e-6 * np.abs(box) * SIDES


def acting_time(problem: Problem, lifetime: float) -> float:
    """Seconds from a verdict's stamp for which its commands may act. The arbiter notices the expiry
    within a cycle, and the base follows after the latency. A discrete plant's last instant may
    also lie up to a cycle back."""
    robot = robot_of(problem)
    cycle = robot.cycle
    return lifetime + cycle * (1 + problem.is_discrete) + robot.latency


class CommandBook:
    """A box has one row per control, with its lower and upper bound."""

    def __init__(self, problem: Problem, settings: MonitorSettings, memory: float) -> None:
        """The commands sent are kept for `memory` seconds."""
        self._memory = memory
        self._robot = robot_of(problem)
        self._cycle = self._robot.cycle
        self._settings, self._policy_period = settings, problem.policy_period
        self._lifetime = settings.verdict_periods * self._cycle
        self._acting_time = acting_time(problem, self._lifetime)
        self._grid = self._cycle * problem.is_discrete
        """How far before now a carried set may lie."""
        self._judges_commands, self._limits = problem.judges_commands, np.array(self._robot.limits)
        self._certified, self._still_acting = RecentBoxes(), RecentBoxes()
        self._once_possible, self._once_asked = RecentBoxes(), RecentBoxes()
        """What the base may have followed since the oldest usable estimate, heard or not."""
        self._predicted, self._plausible = RecentBoxes(), RecentBoxes()
        self.forget_heard()

    def forget_heard(self) -> None:
        self.sent = SentCommands(self._robot, self._settings.transport_delay, self._memory)
        self._asked: tuple[float, Sequence[float]] = (-math.inf, ())

    def observe_policy_command(self, command: Sequence[float], now: float) -> None:
        self._asked = (now, command)
        if self._judges_commands and (box := self.within_limits(command)) is not None:
            self._once_asked.add(box, now + self._settings.estimate_timeout)
            self._once_asked.forget_before(now)

    def within_limits(self, command: Sequence[float] | Array) -> Array | None:
        """As a column. None for a command that is no number, which the arbiter never sends."""
        values = np.array(command, np.float64)
        if values.shape != self._limits.shape[:1] or not np.isfinite(values).all():
            return None
        return values.clip(*self._limits.T)[:, None]

    def policy_command(self, now: float) -> Array | None:
        """The newest, unless the policy has fallen silent."""
        heard, command = self._asked
        is_fresh = now - heard <= max(_LEAST_SILENCE, 2 * self._policy_period)
        return np.array(command, np.float64) if is_fresh else None

    def add_certified(self, box: Array, now: float) -> None:
        self._certified.add(box, now + self._lifetime)
        if self._judges_commands:
            box, end = as_float32(box), now + self._acting_time
            self._still_acting.add(box, end)
            self._once_possible.add(box, end + self._settings.estimate_timeout)
            self._once_possible.forget_before(now)

    def acting(self, begin: float, end: float, now: float, asked: Array, fallback: Array) -> Array:
        """A box around all commands that may act between two times. Those that may still be on
        their way to the monitor are certified or the fallback."""
        parts = self._under_way(begin, end, now, asked, fallback)
        if end > now - self._settings.transport_delay:
            parts += [fallback, *self._certified.at(now - self._settings.transport_delay)]
        return hull(*parts)

    def acting_now(self, now: float, asked: Array, fallback: Array) -> Array:
        """Up to the moment at which a command of this cycle can first be sure to act."""
        return self.acting(now - self._grid, now + self._robot.latency, now, asked, fallback)

    def lingering(self, now: float, asked: Array, fallback: Array) -> list[Lingering]:
        """All that the base may get apart from this cycle's box and the fallback. The arbiter
        follows an earlier verdict until the new one arrives, which may be as late as it likes."""
        under_way = self._robot.latency + self._cycle + self._grid
        earlier = [Lingering(end - now, box) for end, box in self._still_acting.entries(now)]
        return [Lingering(under_way, self.acting_now(now, asked, fallback)), *earlier]

    def _under_way(
        self, begin: float, end: float, now: float, asked: Array, fallback: Array
    ) -> list[Array]:
        """Until a command has been heard, the base is taken to follow the policy, the fallback
        or any verdict."""
        heard = self.sent.acting(begin, end)
        parts = [] if heard is None else [heard]
        if not self.sent.knows(begin):
            parts += [asked, fallback, *self._plausible.at(now), *self._once_asked.at(now)]
            since = begin + self._settings.estimate_timeout
            parts += [box for until, box in self._once_possible.entries(now) if until >= since]
        return parts

    def predict(self, predicted: Array, now: float) -> Array:
        """Takes what the network may command until the expiry. The box that it returns also has the
        last predictions, because the policy's newest command may stem from an older estimate."""
        commands = with_slack(hull(predicted, *self._predicted.at(now)))
        if np.isfinite(predicted).all():
            self._predicted.add(predicted, now + 1.5 * max(self._policy_period, self._cycle))
            self._plausible.add(commands, now + self._settings.estimate_timeout)
        return commands

    def is_implausible(self, now: float) -> bool:
        """Whether the network cannot have given the policy's newest command."""
        (heard, command), boxes = self._asked, self._plausible.at(now)
        return now - heard <= self._lifetime and bool(boxes) and not holds(hull(*boxes), command)
