"""What goes wrong between the nodes: late and lost messages, and a hostile policy."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.safety.verdict import Verdict

T = TypeVar("T")


@dataclass(frozen=True)
class Faults:
    """Limits on a link's faults. Each link of each run draws its own delay and loss within them."""

    delay: int
    """In ticks, of which a period has two."""
    loss: float
    outage: float
    """The chance that a link is down for a while."""


NONE = Faults(delay=0, loss=0.0, outage=0.0)
TYPICAL = Faults(delay=1, loss=0.02, outage=0.0)
WORST = Faults(delay=3, loss=0.2, outage=0.1)
_LONGEST_OUTAGE = 1.0


@dataclass(frozen=True)
class _InFlight(Generic[T]):
    arrival: float
    message: T


class Link(Generic[T]):
    """A topic that delays and loses messages, but keeps them in order."""

    def __init__(
        self, faults: Faults, tick: float, duration: float, random: np.random.Generator
    ) -> None:
        self._random = random
        self._tick = tick
        self._delay = int(random.integers(faults.delay + 1))
        self._loss = random.uniform(0, faults.loss)
        down = random.uniform(0, duration) if random.random() < faults.outage else math.inf
        self._down_from = down
        self._down_until = down + random.uniform(0, _LONGEST_OUTAGE)
        self._queue: deque[_InFlight[T]] = deque()

    def deliver(self, message: T | None, now: float) -> list[T]:
        """Sends the message, if any, and returns those that arrive now. Call it every tick."""
        fate = self._random.random()
        lateness = self._random.random()
        is_down = self._down_from <= now < self._down_until
        if message is not None and fate >= self._loss and not is_down:
            ticks = int(lateness * (self._delay + 1))
            self._queue.append(_InFlight(now + (ticks - 0.5) * self._tick, message))
        arrived = []
        while self._queue and self._queue[0].arrival <= now:
            arrived.append(self._queue.popleft().message)
        return arrived


class Hijacker:
    """A hostile policy: from a random time on, it holds some controls at an end of their range.

    Three in four read the verdicts, and ask for the nearest command that the arbiter lets through.
    """

    def __init__(self, limits: Array, duration: float, random: np.random.Generator) -> None:
        """`limits` is [control, lower or upper]."""
        self._begins = random.uniform(0, duration / 2)
        self._is_cunning = random.random() < 0.75
        self._wish = np.where(random.random(len(limits)) < 0.25, limits[:, 0], limits[:, 1])
        self._is_taken = random.random(len(limits)) < 0.5
        self._is_taken[random.integers(len(limits))] = True

    def command(self, honest: list[float], verdict: Verdict | None, now: float) -> list[float]:
        if now < self._begins:
            return honest
        wish = np.where(self._is_taken, self._wish, honest)
        if self._is_cunning and verdict and verdict.certifies:
            wish = wish.clip(verdict.command_lower, verdict.command_upper)
        return wish.tolist()
