"""Keeps the obstacles' sources current, and checks tubes against them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import MapOptions, Obstacle, Shape
from reach_monitor.reach.probes import OUTLINE
from reach_monitor.reach.tube import Finding
from reach_monitor.safety.clock import check_age
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.boundary import Boundary, ShapeBoundary
from reach_monitor.safety.obstacles.grid import GridBoundary, grid_boundary
from reach_monitor.safety.obstacles.map_file import read_map_file
from reach_monitor.safety.obstacles.measurements import Grid, Scan
from reach_monitor.safety.obstacles.scan import FreeSpace, ScanBoundary, check_scan, free_space
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.verdict import CannotCertify, Reason

_SCANS_KEPT = 64
_NOMINAL_STOP = 1.0
"""Seconds for which obstacles are taken to move, in a nominal clearance."""


class View:
    """The obstacles of one cycle. A tube's first pose is in the world, and its last is relative to
    the robot at the estimate's stamp."""

    def __init__(self, footprint: Shape, boundaries: list[Boundary]) -> None:
        self._corners, self._radius = np.array(footprint.corners), footprint.radius
        self._boundaries = boundaries
        self.names = [boundary.name for boundary in boundaries]

    def findings(self, times: Array, outlines: Array, rests_at: float = math.inf) -> list[Finding]:
        """Obstacles move only until the robot rests: it does not dodge what runs into it."""
        findings: list[Finding] = []
        if not len(outlines):
            return findings
        moved = np.minimum(times[1:], rests_at)
        for boundary, bodies in self._bodies(outlines):
            clearances = boundary.clearances(bodies, moved)
            margin, since = float(clearances.min()), None
            if not margin >= 0:
                margin = -math.inf if math.isnan(margin) else margin
                since = float(times[np.argmin(clearances >= 0)])
            findings.append(Finding(boundary.name, False, margin, since, float(clearances[-1])))
        return findings

    def _bodies(self, outlines: Array) -> Iterator[tuple[Boundary, Array]]:
        """Each boundary, with the swept footprints in its frame."""
        bodies, placed = np.empty((len(outlines), cl.BODY)), None
        for boundary in self._boundaries:
            pose = -1 if isinstance(boundary, ScanBoundary) else 0
            if placed != (pose, boundary.frame):
                placed = (pose, boundary.frame)
                chosen = np.ascontiguousarray(outlines[:, pose])
                cl.sweep(chosen, self._corners, self._radius, boundary.frame, bodies)
            yield boundary, bodies

    def clearances_at(self, poses: Array, anchor: list[float], error: float, far: float) -> Array:
        """Nominal clearances, [obstacle, pose], up to `far`, at poses (x, y) or (x, y, yaw).

        A scan is seen from the pose `anchor`. From all else, the position's `error` is taken off.
        """
        outlines = np.zeros((len(poses), 2, OUTLINE))
        outlines[:, 0, : poses.shape[1]] = poses
        if isinstance(self._boundaries[-1], ScanBoundary):
            x, y, yaw = (poses - anchor).T
            cos, sin = math.cos(anchor[2]), math.sin(anchor[2])
            outlines[:, 1, :3] = np.array([cos * x + sin * y, cos * y - sin * x, yaw]).T
        found, times = [], np.full(len(poses), _NOMINAL_STOP)
        for boundary, bodies in self._bodies(outlines):
            lost = 0.0 if isinstance(boundary, ScanBoundary) else error
            found.append(boundary.clearances(bodies, times, far + lost) - lost)
        return np.array(found)

    def sees(self, directions: Array) -> NDArray[np.bool_]:
        """False for the angles from the robot's heading at which a scanner is blind."""
        if self._boundaries and isinstance(self._boundaries[-1], ScanBoundary):
            return self._boundaries[-1].sees(directions)
        return np.ones(len(directions), np.bool_)

    def findings_at(self, pose: list[float]) -> list[Finding]:
        """For a robot that is exactly at (x, y) or (x, y, yaw)."""
        outlines = np.zeros((1, 2, OUTLINE))
        outlines[0, 0, : len(pose)] = pose
        return self.findings(np.zeros(2), outlines)


class Surroundings:
    def __init__(self, problem: Problem, settings: MonitorSettings) -> None:
        self._robot = robot_of(problem)
        self._period = self._robot.cycle
        self._settings = settings
        self._footprint = self._robot.footprint or Shape(((0.0, 0.0),))
        self._shapes: list[Boundary] = [ShapeBoundary(item) for item in self._robot.obstacles]
        self._scans: deque[Scan] = deque(maxlen=_SCANS_KEPT)
        self._space: tuple[Scan, FreeSpace] | None = None
        self._map: GridBoundary | CannotCertify = CannotCertify(
            Reason.NO_MAP, "No map has arrived. Check the map topic."
        )
        self._map_stamp: float | None = None
        self.warnings: list[str] = []
        if self._robot.map and self._robot.map.file:
            grid, self.warnings = read_map_file(self._robot.map.file, self._robot.frame)
            self.observe_map(grid)
            if isinstance(self._map, CannotCertify):
                raise problem.source.error(
                    ("robot", "map", "file"), "the map is unusable", self._map.text
                )
            self._map_stamp = None

    def forget(self) -> None:
        """A map stays, since it may never be published again."""
        self._scans.clear()

    def observe_scan(self, scan: Scan, now: float) -> None:
        while self._scans and not self._scans[-1].stamp <= now + self._period:
            self._scans.pop()
        if not self._scans or scan.stamp > self._scans[-1].stamp:
            self._scans.append(scan)

    def observe_map(self, grid: Grid) -> None:
        assert self._robot.map
        try:
            _check_frame("map", grid.frame, self._robot.frame, "robot.frame")
            self._map, self._map_stamp = grid_boundary(grid, self._robot.map), grid.stamp
        except CannotCertify as refusal:
            self._map = CannotCertify(refusal.reason, refusal.text)

    def view(self, track: OdometryBuffer, stamp: float, now: float) -> View:
        """Raises `CannotCertify` unless every source is usable with the estimate of this stamp."""
        boundaries = list(self._shapes)
        if self._robot.map:
            if isinstance(self._map, CannotCertify):
                raise CannotCertify(self._map.reason, self._map.text)
            if self._settings.map_timeout and self._map_stamp is not None:
                limits = (self._period, self._settings.map_timeout)
                check_age("map", self._map_stamp, now, limits, Reason.NO_MAP)
            boundaries.append(self._map)
        if self._robot.scan:
            if not track.samples or track.samples[-1].stamp != stamp:
                raise CannotCertify(
                    Reason.INVALID_ESTIMATE, "Placing a scan needs a finite pose and twist."
                )
            space = self._free_space(track, now)
            boundaries.append(ScanBoundary(space, track, self._robot.scan.obstacle_speed, now))
        return View(self._footprint, boundaries)

    def _free_space(self, track: OdometryBuffer, now: float) -> FreeSpace:
        """Of the newest scan that the odometry covers from its first beam to its last. It must
        have been fresh at the estimate's stamp, and the newest of all must be so now."""
        options, limits = self._robot.scan, (self._period, self._settings.scan_timeout)
        assert options
        if not self._scans:
            raise CannotCertify(Reason.NO_SCAN, "No scan has arrived. Check the scan topic.")
        check_age("scan", self._scans[-1].stamp, now, limits, Reason.NO_SCAN)
        first, last = track.samples[0].stamp, track.samples[-1].stamp
        for scan in reversed(self._scans):
            check_scan(scan)
            _check_frame("scan", scan.frame, options.frame or scan.frame, "robot.scan.frame")
            if max(first, last - limits[1]) <= scan.stamp <= last - scan.duration:
                if self._space is None or self._space[0] is not scan:
                    self._space = scan, free_space(scan, options, self._footprint.reach)
                return self._space[1]
        raise CannotCertify(Reason.NO_SCAN, "Waiting for odometry from before and after a scan.")


def _check_frame(source: str, found: str, expected: str, key: str) -> None:
    if not is_same_frame(found, expected):
        text = f"The {source} is in the frame {quote(found)}, but {key} is {quote(expected)}."
        raise CannotCertify(Reason.WRONG_FRAME, f"{text} Change one of them.")


def warm_up() -> None:
    """Compiles the kernels, or loads them from the cache."""
    triangle = Shape(((0.0, 0.0), (1.0, 0.0), (0.0, 1.0)))
    grid = Grid(0.0, "", (0.0, 0.0, 0.0), 1.0, np.zeros((1, 1), np.int8))
    boundaries: list[Boundary] = [
        ShapeBoundary(Obstacle("", triangle, keeps_in=False)),
        grid_boundary(grid, MapOptions(None, False, 50)),
    ]
    View(triangle, boundaries).findings_at([0.0, 0.0])
