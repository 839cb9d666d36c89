"""Keeps every source of obstacles current, and gives each cycle its view of them."""

from __future__ import annotations

from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.robot_definition import Shape
from reach_monitor.safety.obstacles import memory
from reach_monitor.safety.obstacles.free_space import FreeSpaceBoundary
from reach_monitor.safety.obstacles.keep_out import KeepOuts
from reach_monitor.safety.obstacles.map_source import MapSource
from reach_monitor.safety.obstacles.measurements import Measurement, Polygon
from reach_monitor.safety.obstacles.placed import placed
from reach_monitor.safety.obstacles.sensor import ScanInUse, Sensor, Whereabouts
from reach_monitor.safety.obstacles.shapes import ShapeBoundary
from reach_monitor.safety.obstacles.view import View
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.frames import Frames
from reach_monitor.safety.verdict import CannotCertify, Reason


class Surroundings:
    def __init__(self, problem: Problem, settings: MonitorSettings) -> None:
        robot = robot_of(problem)
        self._footprint = robot.footprint or Shape(((0.0, 0.0),))
        self._shapes = [(ShapeBoundary(x), x.frame) for x in robot.obstacles]
        self.maps = {"map": MapSource(problem, settings)} if robot.map else {}
        self.maps |= {item.name: MapSource(problem, settings, item) for item in robot.costmaps}
        self._sensors = {
            options.name: Sensor(options, self._footprint, robot.cycle, settings.scan_timeout)
            for options in robot.sensors
        }
        self._keep_outs = {
            options.name: KeepOuts(options, robot, settings.scan_timeout)
            for options in robot.keep_outs
        }
        self._memory = memory.FreeSpaceMemory(self._footprint, robot.sensors)
        self._needs_memory = not all(options.unknown_is_free for options in robot.sensors)

    @property
    def warnings(self) -> list[str]:
        of_sensors = [sensor.warning for sensor in self._sensors.values() if sensor.warning]
        return [*(text for item in self.maps.values() for text in item.warnings), *of_sensors]

    def forget(self) -> None:
        """Drops what the sensors have shown. A map stays: it may never be published again."""
        self._memory.forget()
        for grid in self.maps.values():
            grid.forget()
        for sensor in self._sensors.values():
            sensor.forget()
        for keep_outs in self._keep_outs.values():
            keep_outs.forget()

    def forget_keep_outs(self) -> None:
        """Also drops the polygons that have no time-out, which `forget` keeps."""
        for keep_outs in self._keep_outs.values():
            keep_outs.clear()

    def observe_measurement(self, source: str, message: Measurement | Polygon, now: float) -> None:
        if isinstance(message, Polygon):
            self._keep_outs[source].observe(message, now)
        else:
            self._sensors[source].observe(message, now)

    def in_use(self, source: str) -> ScanInUse:
        """What the last `view` used of this scanner."""
        return self._sensors[source].in_use

    def view(self, where: Whereabouts, frames: Frames, stamp: float, now: float) -> View:
        """Raises `CannotCertify` unless every source is usable with the estimate of this stamp."""
        boundaries = [
            placed(shape, frames.placement(frame, "An obstacle")) if frame else shape
            for shape, frame in self._shapes
        ]
        boundaries += [grid.boundary(frames, now) for grid in self.maps.values()]
        samples = where.odometry.samples
        if (self._sensors or self._keep_outs) and not (samples and samples[-1].stamp == stamp):
            text = "Placing a scan or another source needs a finite pose and twist."
            raise CannotCertify(Reason.INVALID_ESTIMATE, text)
        boundaries += self._sensed(where, now)
        for keep_outs in self._keep_outs.values():
            boundaries += keep_outs.boundaries(where, frames, now)
        return View(self._footprint, boundaries)

    def _sensed(self, where: Whereabouts, now: float) -> list[FreeSpaceBoundary]:
        odometry = where.odometry
        # All go into the memory first, so that each is filled in from the others' newest.
        for sensor in self._sensors.values():
            options = sensor.options
            # The beams of these say where their hits are, and not that the rest is free.
            has_only_hits = options.unknown_is_free and options.kind != "scan"
            if (beams := sensor.select(where, now)) and self._needs_memory and not has_only_hits:
                self._memory.add(beams, options, sensor.track)
        return [sensor.boundary(self._memory, odometry, now) for sensor in self._sensors.values()]
