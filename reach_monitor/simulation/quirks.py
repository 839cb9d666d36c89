"""Draws a run's lidars from all that real drivers do and the problem file does not rule out."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np

from reach_monitor.problem.robot_definition import Robot, SensorOptions, Shape
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.simulation.ground_truth import Footprints
from reach_monitor.simulation.lidar import Failures, Lidar, plain_lidar

T = TypeVar("T")

_PERIODS = (0.2, 0.18, 0.1, 0.067)
"""Seconds per turn: an LDS-01, an rplidar A1, and faster ones."""
_VIEWS = tuple(map(math.radians, (360, 270, 270, 180, 180)))
_ERROR_SIDES: tuple[Literal["far", "near", "either"], ...] = ("far", "far", "near", "either")
_RANGE_MIN = 0.12
_POST_WIDTH = math.radians(4)
_DROPOUT_SHARE = 0.005


def draw_lidars(robot: Robot, has_walkers: bool, random: np.random.Generator) -> dict[str, Lidar]:
    """One for each of the robot's scanners, by name."""
    lidars: dict[str, Lidar] = {}
    for k, options in enumerate(robot.sensors):
        assert robot.footprint
        draw = _Draw(options, robot.footprint, random)
        # The file promises that unseen space is free, and nothing may walk out of it. A random
        # scene cannot keep the promise behind the robot, so it has a blind sector only without it.
        may_be_blind = not (options.assume_clear or options.unknown_is_free or has_walkers)
        view = draw.one_of(_VIEWS) if may_be_blind else math.tau
        lidar = plain_lidar(robot, options, draw.one_of(_PERIODS))
        if twin := next((x for x in lidars.values() if is_same_frame(x.frame, lidar.frame)), None):
            lidar = replace(lidar, mount=twin.mount, is_upside_down=twin.is_upside_down)
        elif not (options.has_mount or is_same_frame(lidar.frame, lidar.base)):
            lidar = draw.mounted(lidar)
        facing = lidar.mount[2] if options.has_mount else math.tau * k / len(robot.sensors)
        lidars[options.name] = draw.flawed(draw.timed(draw.aimed(lidar, view, facing)))
    return lidars


class _Draw:
    """Each method draws some of a lidar's properties, and may read those of the methods above."""

    def __init__(
        self, options: SensorOptions, footprint: Shape, random: np.random.Generator
    ) -> None:
        self._options = options
        self._footprint = Footprints(footprint, np.zeros(1, np.complex128), np.zeros(1))
        self._random = random

    def one_of(self, choices: Sequence[T]) -> T:
        return choices[int(self._random.integers(len(choices)))]

    def _happens(self, chance: float) -> bool:
        return self._random.random() < chance

    def _depth(self, point: complex) -> float:
        """How far inside the footprint the point is, or 0."""
        return max(-float(self._footprint.clear_of_points(np.array([point]))[0]), 0.0)

    def mounted(self, lidar: Lidar) -> Lidar:
        """Off centre, turned to any side and perhaps upside down. Only tf tells."""
        offset = cmath.rect(self._depth(0j) / 2, self._random.uniform(0, math.tau))
        yaw = self.one_of((0.0, math.pi, self._random.uniform(-math.pi, math.pi)))
        mount = (offset.real, offset.imag, yaw)
        return replace(lidar, mount=mount, is_upside_down=self._happens(0.5))

    def aimed(self, lidar: Lidar, view: float, facing: float) -> Lidar:
        """A full turn begins ahead of the scanner or behind it. A narrower `view` is centred on
        the angle `facing` from the robot's heading."""
        step = math.radians(self.one_of((1.0, 0.5)))
        beams = round(view / step)
        first = self.one_of((0.0, -math.pi))
        if view < math.tau:
            middle = math.remainder(facing - lidar.mount[2], math.tau)
            first = (-middle if lidar.is_upside_down else middle) - view / 2
            beams += 1
        return replace(lidar, beams=beams, angle_min=first, angle_increment=step)

    def timed(self, lidar: Lidar) -> Lidar:
        """The order of the beams, the stamp, and which fields of the message tell the timing."""
        options, gaps = self._options, lidar.beams - 1
        share_of_turn = lidar.angle_increment * gaps / math.tau
        sweep = lidar.period * share_of_turn if options.sweep is None else options.sweep
        period = sweep / share_of_turn or lidar.period
        order = self.one_of(("forward", "reverse")) if options.order == "any" else options.order
        stamp = self.one_of(("first", "last")) if options.stamp == "any" else options.stamp
        claims = [(sweep / gaps, period), (sweep / gaps, 0.0), (0.0, period)]
        if order == "reverse":
            claims.append((-sweep / gaps, period))
        if options.sweep is not None:  # The file says what the message does not.
            claims.append((0.0, 0.0))
        elif period == _PERIODS[0]:  # The LDS-01's increment is far too small.
            claims.append((sweep / gaps / 20, 0.0))
        time_increment, scan_time = self.one_of(claims)
        return replace(
            lidar,
            period=period,
            phase=self._random.uniform(0, period),
            sweep=sweep,
            is_reversed=order == "reverse",
            is_stamped_last=stamp == "last",
            time_increment=time_increment,
            scan_time=scan_time,
        )

    def flawed(self, lidar: Lidar) -> Lidar:
        """The range error, the beams that fail, and those that hit the robot."""
        depth = self._depth(complex(*lidar.mount[:2]))
        range_min = min(_RANGE_MIN, depth)  # So that nothing outside the robot is too near to see.
        return replace(
            lidar,
            range_min=range_min,
            error=self._options.range_error,
            error_side=self.one_of(_ERROR_SIDES),
            failures=self._failures(lidar, range_min),
            fixed=(*self._posts(lidar, depth), *self._masked(lidar)),
        )

    def _failures(self, lidar: Lidar, range_min: float) -> Failures:
        codes = (0.0, math.nan, range_min / 30) if self._options.inf_is_valid else (math.inf,)
        seam = self.one_of(((0,), (lidar.beams - 1,), (0, lidar.beams - 1)))
        return Failures(
            code=self.one_of(codes),
            always=seam if self._happens(0.25) else (),
            share=_DROPOUT_SHARE if self._happens(0.25) else 0.0,
        )

    def _posts(self, lidar: Lidar, depth: float) -> list[tuple[int, float]]:
        """Four posts inside the footprint, on the diagonals of the robot."""
        if not (self._happens(0.25) and depth):
            return []
        bearings = lidar.mount[2] + (-lidar.angles if lidar.is_upside_down else lidar.angles)
        is_hit = np.abs(bearings % (math.pi / 2) - math.pi / 4) < _POST_WIDTH / 2
        return [(beam, 0.9 * depth) for beam in np.flatnonzero(is_hit).tolist()]

    def _masked(self, lidar: Lidar) -> list[tuple[int, float]]:
        """A masked beam may report anything, so it claims that all is free."""
        return [
            (beam, math.inf)
            for first, last in self._options.mask
            for beam, angle in enumerate(lidar.angles.tolist())
            if abs(math.remainder(angle - (first + last) / 2, math.tau)) < (last - first) / 2 - 1e-6
        ]
