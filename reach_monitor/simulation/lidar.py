"""A planar laser scanner and its driver: when each beam is cast, and what the message says."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import RangeError, Robot, SensorOptions
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.state.estimate import is_same_frame, quaternion
from reach_monitor.safety.state.transforms import Transform
from reach_monitor.simulation.ground_truth import Points

_HEIGHT = 0.2
_EXACT = RangeError(0.0, 0.0)
_INSIDE = 1 - 1e-4
"""Keeps an error within its bound after the range is rounded to float32."""


class World(Protocol):
    """What a scanner needs to know of the recent past. All arrays are per ray."""

    def poses_at(self, times: Array) -> tuple[Points, Array]:
        """The robot's true position and yaw."""

    def cast(self, origins: Points, directions: Points, times: Array) -> Array:
        """The metres to the first thing that each ray meets, or infinity."""


@dataclass(frozen=True)
class Failures:
    """The beams that bring no valid range."""

    code: float = math.nan
    """What the driver sends for them: NaN, 0, a number below `range_min`, or infinity."""
    always: tuple[int, ...] = ()
    share: float = 0.0
    """The chance that any other beam fails, in each scan."""


@dataclass(frozen=True)
class Lidar:
    """By default a perfect one, which measures all around in an instant.

    Angles are radians in its own frame, lengths metres, and times seconds.
    """

    frame: str
    base: str
    """The robot's frame."""
    period: float
    """Between two scans."""
    mount: tuple[float, float, float] = (0.0, 0.0, 0.0)
    is_upside_down: bool = False
    beams: int = 720
    angle_min: float = -math.pi
    angle_increment: float = math.tau / 720
    range_min: float = 0.0
    range_max: float = 12.0
    phase: float = 0.0
    """When the first sweep ends."""
    sweep: float = 0.0
    """From the first beam in time to the last."""
    is_reversed: bool = False
    """Whether the last beam in the message is the first in time."""
    is_stamped_last: bool = False
    time_increment: float = 0.0
    scan_time: float = 0.0
    """With `time_increment`, what the message claims."""
    error: RangeError = _EXACT
    error_side: Literal["far", "near", "either"] = "far"
    """Every range is off by all that `error` allows, to this side."""
    failures: Failures = Failures()
    fixed: tuple[tuple[int, float], ...] = ()
    """Beams that always report the same range, as those that hit the robot's own posts do."""

    @cached_property
    def angles(self) -> Array:
        return self.angle_min + self.angle_increment * np.arange(self.beams, dtype=np.float64)

    @property
    def transforms(self) -> list[Transform]:
        """What /tf_static says of its mount."""
        if is_same_frame(self.frame, self.base):
            return []
        x, y, yaw = self.mount
        rotation = quaternion(math.pi * self.is_upside_down, 0.0, yaw)
        return [Transform(0.0, self.base, self.frame, (x, y, _HEIGHT), rotation)]

    def scan(self, world: World, end: float, random: np.random.Generator) -> Scan:
        """The message of the sweep that ends at the time `end`."""
        ages = np.linspace(0.0, self.sweep, self.beams)
        times = end - (ages if self.is_reversed else ages[::-1])
        positions, yaws = world.poses_at(times)
        origins = positions + np.exp(1j * yaws) * complex(*self.mount[:2])
        bearings = yaws + self.mount[2] + (-self.angles if self.is_upside_down else self.angles)
        return Scan(
            stamp=end if self.is_stamped_last else end - self.sweep,
            frame=self.frame,
            angle_min=self.angle_min,
            angle_increment=self.angle_increment,
            time_increment=self.time_increment,
            scan_time=self.scan_time,
            range_min=self.range_min,
            range_max=self.range_max,
            ranges=self._reported(world.cast(origins, np.exp(1j * bearings), times), random),
        )

    def _reported(self, true: Array, random: np.random.Generator) -> Array:
        """The message's ranges for these true ones."""
        metres, share = _INSIDE * self.error.metres, _INSIDE * self.error.share
        # Both solve |reported - true| = max(metres, share * reported).
        far = np.maximum(true + metres, true / (1 - share))
        near = np.minimum(true - metres, true / (1 + share))
        if self.error_side == "either":
            ranges = np.where(random.random(self.beams) < 0.5, far, near)
        else:
            ranges = far if self.error_side == "far" else near
        ranges = np.where(ranges > self.range_max, np.inf, np.maximum(ranges, self.range_min))
        for beam, reading in self.fixed:
            ranges[beam] = reading
        has_failed = np.minimum(true, ranges) < self.range_min
        has_failed[list(self.failures.always)] = True
        if self.failures.share:
            has_failed |= random.random(self.beams) < self.failures.share
        return np.where(has_failed, self.failures.code, ranges)


def base_frame(robot: Robot) -> str:
    """The frame whose pose the simulated odometry gives."""
    return robot.base_frame or "base_link"


def plain_lidar(robot: Robot, options: SensorOptions, period: float) -> Lidar:
    """A perfect scanner that keeps to the timing in the file, and scans at most every `period`."""
    sweep = options.sweep or 0.0
    return Lidar(
        frame=options.frame or ("laser" if options.topic is None else f"{options.name}_laser"),
        base=base_frame(robot),
        period=max(period, sweep),
        mount=options.mount,
        sweep=sweep,
        is_reversed=options.order == "reverse",
        is_stamped_last=options.stamp == "last",
        time_increment=sweep / (Lidar.beams - 1),
    )


class Scanning:
    """Runs a lidar on the simulated clock."""

    def __init__(self, lidar: Lidar, random: np.random.Generator) -> None:
        self.lidar = lidar
        self._random = random
        self._last_sweep = -1

    def poll(self, world: World, now: float, known_until: float) -> Scan | None:
        """The newest sweep, if one has ended since the last call. The world has been played up to
        `known_until`, which may be part of an integration step before `now`."""
        lidar = self.lidar
        sweep = math.floor((now - lidar.phase) / lidar.period + 1e-9)
        if sweep <= self._last_sweep:
            return None
        self._last_sweep = sweep
        end = lidar.phase + sweep * lidar.period
        return lidar.scan(world, known_until if end > known_until - 1e-9 else end, self._random)
