"""Compiles the obstacles' kernels, or loads them from the cache, so that no cycle waits for that.

Each function runs a made-up cycle, which calls the kernels with the types that a real one does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reach_monitor.problem.robot_definition import MapOptions, Obstacle, Robot, SensorOptions, Shape
from reach_monitor.safety.obstacles import cloud
from reach_monitor.safety.obstacles.boundary import Boundary
from reach_monitor.safety.obstacles.free_space import FreeSpace, FreeSpaceBoundary
from reach_monitor.safety.obstacles.grid import grid_boundary
from reach_monitor.safety.obstacles.measurements import Grid, Scan
from reach_monitor.safety.obstacles.memory import FreeSpaceMemory
from reach_monitor.safety.obstacles.outline import full_turn
from reach_monitor.safety.obstacles.placed import placed
from reach_monitor.safety.obstacles.polygons import GrownPolygon, PolygonsBoundary
from reach_monitor.safety.obstacles.scan import scan_beams
from reach_monitor.safety.obstacles.shapes import ShapeBoundary
from reach_monitor.safety.obstacles.view import View
from reach_monitor.safety.state.frames import Placement
from reach_monitor.safety.state.odometry import OdometryBuffer, Sample
from reach_monitor.safety.state.past_poses import Track, past_poses, pose_of, track_of
from reach_monitor.safety.state.transforms import PlanarPose

_TRIANGLE = Shape(((0.0, 0.0), (1.0, 0.0), (0.0, 1.0)))


def warm_up_obstacles(robot: Robot) -> None:
    """Only a robot that has sources waits for their kernels."""
    grid = Grid(0.0, "", (0.0, 0.0, 0.0), 1.0, np.zeros((1, 1), np.int8))
    boundaries: list[Boundary] = [
        ShapeBoundary(Obstacle("", _TRIANGLE, keeps_in=False)),
        ShapeBoundary(Obstacle("", Shape(((0.0, 0.0),), 1.0), keeps_in=True)),
        PolygonsBoundary("", [GrownPolygon(np.zeros(1, np.complex128), 0.0)], 0.0),
        placed(grid_boundary(grid, MapOptions(None, False, 50)), Placement(x=1.0)),
    ]
    View(_TRIANGLE, boundaries).findings_at([0.0, 0.0])
    if robot.placed_by_odometry:
        odometry = OdometryBuffer(robot)
        odometry.samples.append(Sample(*(0.0,) * 13, (0.0, 0.0, 0.0)))
        past_poses(odometry, np.zeros(1))
        pose_of(odometry, odometry.samples[0])
        if robot.sensors:
            _warm_up_sensors(robot.sensors[0], track_of(odometry, 0.0, 0.0))
    if any(options.cloud for options in robot.sensors):
        cloud.warm_up()


def _warm_up_sensors(options: SensorOptions, track: Track) -> None:
    options = replace(options, unknown_is_free=True)
    scan = Scan(0.0, "", 0.0, 1.0, 0.0, range_max=3.0, ranges=np.array([2.0, np.nan]))
    beams = scan_beams(scan, options, PlanarPose(0.0, 0.0, 0.0), _TRIANGLE)
    memory, rays = FreeSpaceMemory(_TRIANGLE, [options]), full_turn(beams)
    memory.add(beams, options, track)
    recalled = memory.recall(beams, rays, options, track)
    space = FreeSpace(options, beams, rays, recalled, seam=rays, ring_radius=1.0, span=beams.span)
    FreeSpaceBoundary(space, track, 0.0)
