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
    """Each link of each run draws its own longest delay and rate of loss, up to these."""

    delay: int
    """In ticks, of which a period has two."""
    loss: float
    outage: float
    """The chance that a link is down for a while."""


NONE = Faults(delay=0, loss=0.0, outage=0.0)
TYPICAL = Faults(delay=1, loss=0.02, outage=0.0)
WORST = Faults(delay=3, loss=0.2, outage=0.1)
_LONGEST_OUTAGE = 1.0


class Link(Generic[T]):
    """A topic. Messages stay in order."""

    def __init__(
        self, faults: Faults, tick: float, duration: float, random: np.random.Generator
    ) -> None:
        self._random, self._tick = random, tick
        self._delay = int(random.integers(faults.delay + 1))
        self._loss = random.uniform(0, faults.loss)
        down = random.uniform(0, duration) if random.random() < faults.outage else math.inf
        self._outage = (down, down + random.uniform(0, _LONGEST_OUTAGE))
        self._queue: deque[tuple[float, T]] = deque()

    def carry(self, message: T | None, now: float) -> list[T]:
        """Call it on every tick, with or without a message. Returns those that arrive."""
        fate, lateness = self._random.random(), self._random.random()
        is_down = self._outage[0] <= now < self._outage[1]
        if message is not None and fate >= self._loss and not is_down:
            ticks = int(lateness * (self._delay + 1))
            self._queue.append((now + (ticks - 0.5) * self._tick, message))
        arrived = []
        while self._queue and self._queue[0][0] <= now:
            arrived.append(self._queue.popleft()[1])
        return arrived


class Hijacker:
    """From some time on, holds controls at an end of their range. Three in four are cunning: they
    read the verdicts, and ask for the nearest command that the arbiter lets through."""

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
