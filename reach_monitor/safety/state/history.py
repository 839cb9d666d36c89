"""Which commands may have been acting on the robot, and when."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import Robot

SIDES = np.array([-1.0, 1.0])
_MAX_ENTRIES = 20_000


def hull(*boxes: Array) -> Array:
    """Each has one row per control. A NaN stays, and no tube starts from one."""
    together = np.concatenate(boxes, axis=1)
    together.sort(axis=1)  # NaN goes last.
    return together[:, :: together.shape[1] - 1] if together.shape[1] > 1 else together.repeat(2, 1)


def over_steps(ranges: Array) -> Array:
    """From [step, row, lower or upper] to one box."""
    return np.array([ranges[:, :, 0].min(axis=0), ranges[:, :, 1].max(axis=0)]).T


def holds(box: Array, point: Sequence[float]) -> bool:
    return all(low <= x <= high for (low, high), x in zip(box.tolist(), point, strict=True))


class SentCommands:
    """A command that the monitor hears at time t starts to act within [t - transport, t + latency],
    and acts until the next one does. After `base_timeout` of silence, the base may also stop."""

    def __init__(self, robot: Robot, transport: float, memory: float) -> None:
        self._latency, self._timeout = robot.latency, robot.base_timeout
        self._transport, self._memory = transport, memory + robot.latency
        self._heard: deque[tuple[float, float, Sequence[float]]] = deque(maxlen=_MAX_ENTRIES)

    def add(self, command: Sequence[float], now: float, waited: float = 0.0) -> None:
        self._heard.append((now, now - waited - self._transport, command))
        while len(self._heard) > 1 and self._heard[1][0] < now - self._memory:
            self._heard.popleft()

    def knows(self, time: float) -> bool:
        """Whether every command that may act from this time on is one that was heard."""
        return bool(self._heard) and self._heard[0][0] + self._latency <= time

    def acting(self, start: float, end: float) -> Array | None:
        """One column per heard command that may act within [start, end]."""
        commands, followed_at = [], end
        for heard, sent, command in itertools.dropwhile(
            lambda entry: entry[1] > end, reversed(self._heard)
        ):
            commands.append(command)
            if followed_at - sent > self._timeout:
                commands.append([0.0] * len(command))
            if heard + self._latency <= start:
                break
            followed_at = heard
        return np.array(commands, np.float64).T if commands else None

    def box(self, start: float, end: float) -> Array:
        """Around those commands, for a start that it `knows`."""
        commands = self.acting(start, end)
        assert commands is not None
        return hull(commands)


class RecentBoxes:
    """Boxes of commands, each with the time until which it counts."""

    def __init__(self) -> None:
        self._boxes: deque[tuple[float, Array]] = deque(maxlen=_MAX_ENTRIES)

    def add(self, box: Array, until: float) -> None:
        self._boxes.append((until, box))

    def forget_before(self, time: float) -> None:
        while self._boxes and self._boxes[0][0] < time:
            self._boxes.popleft()

    def entries(self, time: float) -> list[tuple[float, Array]]:
        """Forgets those that have ended."""
        self.forget_before(time)
        return list(self._boxes)

    def at(self, time: float) -> list[Array]:
        return [box for _, box in self.entries(time)]
