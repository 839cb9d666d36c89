"""Two-wheeled bases with a lidar: late, slipping and noisy."""

from __future__ import annotations

import cmath
import math
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from navigation.worlds import RoomSize, World

STEP = 0.01
_LATENCY = 0.04
"""Seconds until a command acts."""
_LAG = 0.1
"""A wheel's time constant, in seconds."""
_SLIP = 0.03
"""The share of its command by which a wheel may be off."""
_GUST = 0.5
"""Seconds for which that share stays."""
_DEVIATIONS = np.array([0.005, 0.005, 0.003, 0.005, 0.01])
"""Of the estimates of x, y, yaw, v and omega."""
_RANGE_DEVIATION = 0.01


@dataclass(frozen=True)
class Body:
    name: str
    track: float
    acceleration: float
    """Of each wheel, at most."""
    scanner_x: float
    range_max: float
    radius: float = 0.0
    half: complex = 0j
    """Half the length and half the width of a rectangular one."""
    beams: int = 360
    field_of_view: float = math.tau
    room: RoomSize | None = None

    @property
    def problem(self) -> Path:
        return Path(__file__).with_name(f"{self.name}.yaml")

    @property
    def angles(self) -> np.ndarray:
        if self.field_of_view == math.tau:
            return np.arange(self.beams) * math.tau / self.beams
        return np.linspace(-0.5, 0.5, self.beams) * self.field_of_view


BURGER = Body(
    name="burger",
    track=0.16,
    acceleration=1.0,
    scanner_x=-0.032,
    range_max=3.5,
    radius=0.105,
    room=RoomSize(side=5, pillar_radii=(0.15, 0.3), arrival=0.2, timeout=60),
)
KOBUKI = Body(
    name="kobuki",
    track=0.25,
    acceleration=1.0,
    scanner_x=0.0,
    range_max=10.0,
    radius=0.18,
    room=RoomSize(side=10, pillar_radii=(0.3, 0.6), arrival=0.5, timeout=100),
)
JACKAL = Body(
    name="jackal",
    track=0.37,
    acceleration=3.0,
    scanner_x=0.055,
    range_max=10.0,
    half=0.21 + 0.165j,
    beams=720,
    field_of_view=1.5 * math.pi,
)


class Base:
    def __init__(self, body: Body, world: World, random: np.random.Generator) -> None:
        self._body = body
        self._world = world
        self._slipping, self._sensing = random.spawn(2)
        self.position = world.start
        self.yaw = world.heading
        self._wheels = [0.0, 0.0]
        self._targets = [0.0, 0.0]
        self._grips = [1.0, 1.0]
        self._steps = 0
        self._pending: deque[tuple[int, list[float]]] = deque()

    def command(self, speed: float, turn: float) -> None:
        aside = turn * self._body.track / 2
        self._pending.append((self._steps + round(_LATENCY / STEP), [speed - aside, speed + aside]))

    def _twist(self) -> tuple[float, float]:
        left, right = self._wheels
        return (left + right) / 2, (right - left) / self._body.track

    def step(self) -> None:
        while self._pending and self._pending[0][0] <= self._steps:
            _, self._targets = self._pending.popleft()
        if self._steps % round(_GUST / STEP) == 0:
            self._grips = (1 + self._slipping.uniform(-_SLIP, _SLIP, 2)).tolist()
        before = self._twist()
        most = self._body.acceleration * STEP
        for k in range(2):
            change = (self._grips[k] * self._targets[k] - self._wheels[k]) * -math.expm1(
                -STEP / _LAG
            )
            self._wheels[k] += min(max(change, -most), most)
        speed, turn = ((a + b) / 2 for a, b in zip(before, self._twist(), strict=True))
        self.position += cmath.rect(speed * STEP, self.yaw + turn * STEP / 2)
        self.yaw += turn * STEP
        self._steps += 1

    def clearance(self) -> float:
        return self._world.clearance(self.position, self.yaw, self._body.half, self._body.radius)

    def estimate(self) -> dict[str, float]:
        true = [self.position.real, self.position.imag, self.yaw, *self._twist()]
        x, y, yaw, v, omega = (true + _DEVIATIONS * self._sensing.standard_normal(5)).tolist()
        return {"x": x, "y": y, "yaw": math.remainder(yaw, math.tau), "v": v, "omega": omega}

    def scan(self) -> np.ndarray:
        body = self._body
        origin = self.position + cmath.rect(body.scanner_x, self.yaw)
        ranges = self._world.ranges(origin, self.yaw + body.angles, body.range_max)
        ranges += _RANGE_DEVIATION * self._sensing.standard_normal(body.beams)
        return np.where(ranges <= body.range_max, ranges, np.inf)
