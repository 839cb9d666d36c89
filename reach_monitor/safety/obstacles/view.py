"""The obstacles of one cycle, against which tubes and nominal paths are checked."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import Shape
from reach_monitor.reach.probes import OUTLINE
from reach_monitor.reach.tube import Finding
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.beams import Flags
from reach_monitor.safety.obstacles.boundary import Boundary
from reach_monitor.safety.obstacles.free_space import FreeSpaceBoundary

_NOMINAL_STOP = 1.0
"""Seconds for which obstacles are taken to move, in a nominal clearance."""


class View:
    """Outlines are [step, pose, OUTLINE]. A tube's first pose is in the world, and its last is
    relative to the robot at the estimate's stamp, which is how sensors see it."""

    def __init__(self, footprint: Shape, boundaries: Sequence[Boundary]) -> None:
        self._corners = np.array(footprint.corners)
        self._radius = footprint.radius
        self.boundaries = boundaries
        self._sensed = [item for item in boundaries if isinstance(item, FreeSpaceBoundary)]
        self.names = [boundary.name for boundary in boundaries]

    def findings(self, times: Array, outlines: Array, rests_at: float = math.inf) -> list[Finding]:
        """A tube's clearance from each obstacle. `times` has the ends of its steps, from 0.

        Obstacles move only until the robot rests: it does not dodge what runs into it.
        """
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
        for boundary in self.boundaries:
            pose = -1 if boundary.is_relative else 0
            if placed != (pose, boundary.frame):
                placed = (pose, boundary.frame)
                chosen = np.ascontiguousarray(outlines[:, pose])
                cl.sweep(chosen, self._corners, self._radius, boundary.frame, bodies)
            yield boundary, bodies

    def clearances_at(self, poses: Array, anchor: list[float], error: float, far: float) -> Array:
        """Nominal clearances, [obstacle, pose], up to `far`, at poses (x, y) or (x, y, yaw).

        Sensors look from the pose `anchor`. From all else, the position's `error` is taken off.
        """
        outlines = np.zeros((len(poses), 2, OUTLINE))
        outlines[:, 0, : poses.shape[1]] = poses
        if self._sensed:
            x, y, yaw = (poses - anchor).T
            cos, sin = math.cos(anchor[2]), math.sin(anchor[2])
            outlines[:, 1, :3] = np.array([cos * x + sin * y, cos * y - sin * x, yaw]).T
        found, times = [], np.full(len(poses), _NOMINAL_STOP)
        for boundary, bodies in self._bodies(outlines):
            lost = 0.0 if boundary.is_relative else error
            found.append(boundary.clearances(bodies, times, far + lost) - lost)
        return np.array(found)

    def findings_at(self, pose: list[float]) -> list[Finding]:
        """The clearances of a robot that is exactly at (x, y) or (x, y, yaw)."""
        outlines = np.zeros((1, 2, OUTLINE))
        outlines[0, 0, : len(pose)] = pose
        return self.findings(np.zeros(2), outlines)

    def sees(self, directions: Array) -> Flags:
        """False for the angles from the robot's heading in which the sensors are blind."""
        is_seen = np.ones(len(directions), np.bool_)
        for boundary in self._sensed:
            is_seen &= boundary.sees(directions)
        return is_seen

    def failed_beams(self, name: str) -> str:
        """A sentence on the unknown beams of the sensor of this name, or ""."""
        return next((item.failed_beams for item in self._sensed if item.name == name), "")

    def advice(self, name: str, outlines: Array) -> str:
        """Why a tube fails on the obstacle of this name, if that is unseen space. Otherwise ""."""
        if any(item.name == name for item in self._sensed) and len(outlines):
            for boundary, bodies in self._bodies(outlines):
                if isinstance(boundary, FreeSpaceBoundary) and boundary.name == name:
                    return boundary.advice(bodies)
        return ""
