"""The obstacles of one cycle, against which tubes and nominal paths are checked."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import Shape
from reach_monitor.reach.probes import OUTLINE
from reach_monitor.reach.tube import Finding
from reach_monitor.safety.obstacles import bodies as bd
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.beams import Flags
from reach_monitor.safety.obstacles.boundary import FAR, Boundary
from reach_monitor.safety.obstacles.free_space import FreeSpaceBoundary

_NOMINAL_STOP = 1.0
"""Seconds for which obstacles are taken to move, in a nominal clearance."""


class View:
    """Outlines are [step, pose, OUTLINE]. A tube's first pose is in the world, and its last is
    relative to the robot at the estimate's stamp, which is how sensors see it."""

    def __init__(self, footprint: Shape, boundaries: Sequence[Boundary]) -> None:
        self._corners = bd.corners_by_side(footprint)
        self._radius = footprint.radius
        self.boundaries = boundaries

    @property
    def names(self) -> list[str]:
        return [boundary.name for boundary in self.boundaries]

    @property
    def _sensed(self) -> list[FreeSpaceBoundary]:
        return [item for item in self.boundaries if isinstance(item, FreeSpaceBoundary)]

    def findings(self, times: Array, outlines: Array, rests_at: float = math.inf) -> list[Finding]:
        """A tube's clearance from each obstacle. `times` has the ends of its steps, from 0.

        Obstacles move only until the robot rests: it does not dodge what runs into it. Most tubes
        are clear, so the quick query comes first.
        """
        findings: list[Finding] = []
        if not len(outlines):
            return findings
        quick = cl.Query(np.ascontiguousarray(times[1:]), FAR, is_quick=True, until=rests_at)
        for boundary, bodies in self._bodies(outlines):
            margin, unproven, last = _summary(boundary.clearances(bodies, quick))
            if unproven >= 0:
                full = quick._replace(is_quick=False)
                margin, unproven, last = _summary(boundary.clearances(bodies, full))
            since = None if unproven < 0 else float(times[unproven])
            findings.append(Finding(boundary.name, False, margin, since, last))
        return findings

    def _bodies(
        self, outlines: Array, anchor: Sequence[float] = ()
    ) -> Iterator[tuple[Boundary, Array]]:
        """Each boundary, with the swept footprints in its frame. With an `anchor`, all outlines are
        in the world, and the robot's own frame is at that pose."""
        outlines = np.ascontiguousarray(outlines)
        bodies, placed = np.empty((len(outlines), bd.BODY)), None
        for boundary in self.boundaries:
            pose, frame = -1 if boundary.is_relative else 0, boundary.frame
            if anchor and boundary.is_relative:
                x, y, yaw = anchor
                frame = bd.Frame(x, y, yaw, frame.position_error, frame.yaw_error)
            if placed != (pose, frame):
                is_shaped = placed is not None and placed[0] == pose
                bd.sweep(
                    outlines, pose, self._corners, self._radius, tuple(frame), bodies, is_shaped
                )
                placed = (pose, frame)
            yield boundary, bodies

    def clearances_at(self, poses: Array, anchor: list[float], error: float, far: float) -> Array:
        """Nominal clearances, [obstacle, pose], up to `far`, at poses (x, y) or (x, y, yaw).

        Sensors look from the pose `anchor`. From all else, the position's `error` is taken off.
        """
        outlines = np.zeros((len(poses), 1, OUTLINE))
        outlines[:, 0, : poses.shape[1]] = poses
        found, times = np.empty((len(self.boundaries), len(poses))), np.empty(len(poses))
        times.fill(_NOMINAL_STOP)
        for k, (boundary, bodies) in enumerate(self._bodies(outlines, list(map(float, anchor)))):
            if boundary.is_relative:
                found[k] = boundary.clearances(bodies, cl.Query(times, float(far)))
            else:
                found[k] = boundary.clearances(bodies, cl.Query(times, float(far + error))) - error
        return found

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


@kernel
def _summary(clearances: Array) -> tuple[float, int, float]:
    """The least clearance, the first step that is not clear or else -1, and the last clearance."""
    least, unproven = math.inf, -1
    for step, clearance in enumerate(clearances):
        least = -math.inf if math.isnan(clearance) else min(least, clearance)
        if unproven < 0 and least < 0:
            unproven = step
    return least, unproven, clearances[-1]
