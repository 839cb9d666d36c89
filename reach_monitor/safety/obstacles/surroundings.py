"""Keeps every source of obstacles current, and gives each cycle its view of them."""

from __future__ import annotations

import numpy as np

from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.robot_definition import MapOptions, Obstacle, Shape
from reach_monitor.safety.obstacles import memory
from reach_monitor.safety.obstacles.boundary import Boundary
from reach_monitor.safety.obstacles.free_space import FreeSpaceBoundary
from reach_monitor.safety.obstacles.grid import grid_boundary
from reach_monitor.safety.obstacles.map_source import MapSource
from reach_monitor.safety.obstacles.measurements import Grid, Scan
from reach_monitor.safety.obstacles.placed import placed
from reach_monitor.safety.obstacles.sensor import Sensor, Whereabouts
from reach_monitor.safety.obstacles.shapes import ShapeBoundary
from reach_monitor.safety.obstacles.view import View
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.frames import Frames
from reach_monitor.safety.state.transforms import PlanarPose
from reach_monitor.safety.verdict import CannotCertify, Reason


class Surroundings:
    def __init__(self, problem: Problem, settings: MonitorSettings) -> None:
        robot = robot_of(problem)
        self._footprint = robot.footprint or Shape(((0.0, 0.0),))
        self._shapes = [(ShapeBoundary(x), x.frame or robot.frame) for x in robot.obstacles]
        self._map = MapSource(problem, settings) if robot.map else None
        self._sensors = {
            options.name: Sensor(options, self._footprint, robot.cycle, settings.scan_timeout)
            for options in robot.sensors
        }
        self._memory = memory.FreeSpaceMemory(self._footprint)
        self._needs_memory = not all(options.unknown_is_free for options in robot.sensors)

    @property
    def warnings(self) -> list[str]:
        of_sensors = [sensor.warning for sensor in self._sensors.values() if sensor.warning]
        return [*(self._map.warnings if self._map else ()), *of_sensors]

    def forget(self) -> None:
        """Drops what the sensors have shown. A map stays: it may never be published again."""
        self._memory.forget()
        if self._map:
            self._map.forget()
        for sensor in self._sensors.values():
            sensor.forget()

    def observe_measurement(self, source: str, measurement: Scan, now: float) -> None:
        self._sensors[source].observe(measurement, now)

    @property
    def map(self) -> MapSource:
        assert self._map
        return self._map

    @property
    def mounts(self) -> dict[str, PlanarPose]:
        """Those that the sensors' newest measurements were placed with."""
        return {name: mount for name, sensor in self._sensors.items() if (mount := sensor.mount)}

    def view(self, where: Whereabouts, frames: Frames, stamp: float, now: float) -> View:
        """Raises `CannotCertify` unless every source is usable with the estimate of this stamp."""
        boundaries = [
            placed(shape, frames.placement(frame, "An obstacle")) for shape, frame in self._shapes
        ]
        if self._map:
            boundaries.append(self._map.boundary(frames, now))
        if self._sensors:
            boundaries += self._sensed(where, stamp, now)
        return View(self._footprint, boundaries)

    def _sensed(self, where: Whereabouts, stamp: float, now: float) -> list[FreeSpaceBoundary]:
        odometry = where.odometry
        if not odometry.samples or odometry.samples[-1].stamp != stamp:
            text = "Placing a scan needs a finite pose and twist."
            raise CannotCertify(Reason.INVALID_ESTIMATE, text)
        # All go into the memory first, so that each is filled in from the others' newest.
        for sensor in self._sensors.values():
            if (beams := sensor.select(where, now)) and self._needs_memory:
                self._memory.add(beams, sensor.options, odometry)
        spaces = (sensor.free_space(self._memory, odometry) for sensor in self._sensors.values())
        return [FreeSpaceBoundary(space, odometry, now) for space in spaces]


def warm_up() -> None:
    """Compiles the kernels, or loads them from the cache."""
    triangle = Shape(((0.0, 0.0), (1.0, 0.0), (0.0, 1.0)))
    grid = Grid(0.0, "", (0.0, 0.0, 0.0), 1.0, np.zeros((1, 1), np.int8))
    boundaries: list[Boundary] = [
        ShapeBoundary(Obstacle("", triangle, keeps_in=False)),
        grid_boundary(grid, MapOptions(None, False, 50)),
    ]
    View(triangle, boundaries).findings_at([0.0, 0.0])
    memory.warm_up()
