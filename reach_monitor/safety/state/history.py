"""Which commands may have been acting on the robot, and when. Times are in seconds."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import Robot
from reach_monitor.safety.state.boxes import hull_of_points

_MAX_ENTRIES = 20_000


class _Heard(NamedTuple):
    heard_at: float
    earliest_sent: float
    command: Sequence[float]


class SentCommands:
    """The commands that the base was sent in the last `memory` seconds.

    A command that the monitor hears at time t starts to act within [t - transport, t + latency],
    and acts until the next one does. After `base_timeout` of silence, the base may also stop.
    """

    def __init__(self, robot: Robot, transport: float, memory: float) -> None:
        self._latency = robot.latency
        self._base_timeout = robot.base_timeout
        self._transport = transport
        self._memory = memory + robot.latency
        self._heard: deque[_Heard] = deque(maxlen=_MAX_ENTRIES)

    def add(self, command: Sequence[float], now: float, waited: float = 0.0) -> None:
        """Takes a command that is heard now, and may have `waited` in a queue before that."""
        self._heard.append(_Heard(now, now - waited - self._transport, command))
        while len(self._heard) > 1 and self._heard[1].heard_at < now - self._memory:
            self._heard.popleft()

    def knows(self, time: float) -> bool:
        """Whether every command that may act from this time on is one that was heard."""
        return bool(self._heard) and self._heard[0].heard_at + self._latency <= time

    def commands(self, start: float, end: float) -> list[Sequence[float]]:
        """The heard commands that may act within [start, end], the newest first."""
        commands: list[Sequence[float]] = []
        next_heard_at = end
        for heard_at, earliest_sent, command in reversed(self._heard):
            if earliest_sent > end and not commands:
                continue
            commands.append(command)
            if next_heard_at - earliest_sent > self._base_timeout:
                commands.append([0.0] * len(command))
            if heard_at + self._latency <= start:
                break
            next_heard_at = heard_at
        return commands

    def acting(self, start: float, end: float) -> Array | None:
        """A box around those commands, if there are any."""
        commands = self.commands(start, end)
        return hull_of_points(commands) if commands else None

    def box(self, start: float, end: float) -> Array:
        """A box around all commands that may act within [start, end]. It must know `start`."""
        box = self.acting(start, end)
        assert box is not None
        return box


class ExpiringBox(NamedTuple):
    until: float
    box: Array


class RecentBoxes:
    """Boxes of commands, each with the time until which it counts. Add them in that order.

    A question about one time forgets what had expired more than `kept_for` seconds before it.
    """

    def __init__(self, kept_for: float = 0.0) -> None:
        self._kept_for = kept_for
        self._entries: deque[ExpiringBox] = deque(maxlen=_MAX_ENTRIES)

    def add(self, box: Array, until: float) -> None:
        self._entries.append(ExpiringBox(until, box))

    def forget_before(self, time: float) -> None:
        while self._entries and self._entries[0].until < time - self._kept_for:
            self._entries.popleft()

    def entries(self, time: float) -> list[ExpiringBox]:
        """Those that still count at this time."""
        self.forget_before(time)
        return [entry for entry in self._entries if entry.until >= time]

    def at(self, time: float) -> list[Array]:
        """The boxes of `entries`."""
        self.forget_before(time)
        return [box for until, box in self._entries if until >= time]
