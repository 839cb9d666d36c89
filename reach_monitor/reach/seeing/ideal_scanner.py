"""The scanner of `verify`: exact and instantaneous, among the problem's obstacles and map."""

from __future__ import annotations

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.map_file import read_map_file
from reach_monitor.problem.plant import Values, named
from reach_monitor.reach.seeing import rays
from reach_monitor.reach.seeing.fan import ideal_fan
from reach_monitor.reach.seeing.ranges import Blur, Poses, RangeForms, entry_forms, true_ranges
from reach_monitor.reach.seeing.surfaces import Surfaces, grid_surfaces, joined, shape_surfaces


class IdealScanner:
    """Each thread needs its own."""

    def __init__(self, problem: Problem) -> None:
        robot = robot_of(problem)
        assert robot.scan
        self._pose = robot.pose
        self._mount = complex(*robot.scan.mount[:2])
        self._names = problem.policy.beam_names
        self._fan = ideal_fan(problem.policy.beams)
        self._caster = rays.RayCaster(_world(problem))

    def forms(self, poses: Poses) -> RangeForms:
        """Bounds the entries of `policy.beams` on a set of poses."""
        ranges = true_ranges(self._caster, self._fan.angles, poses, self._mount, Blur())
        return entry_forms(self._fan, ranges, poses)

    def __call__(self, states: Array) -> Values:
        """The entries by name, for states of the shape [..., state], to within 0.1 mm or so."""
        poses = states[..., self._pose]
        ranges = np.full((*poses.shape[:-1], len(self._fan.angles)), np.nan)
        slack = np.full(len(self._fan.angles), self._caster.rounding)
        for index in np.ndindex(poses.shape[:-1]):
            x, y, yaw = poses[index].tolist()
            if np.isfinite(x + y + yaw):
                origin = complex(x, y) + self._mount * np.exp(1j * yaw)
                found = self._caster(origin, np.exp(1j * (yaw + self._fan.angles)), slack, slack, 0)
                ranges[index] = found[:, rays.NEAREST].clip(0, self._fan.longest)
        return named(self._names, self._fan.reduced(ranges))


def _world(problem: Problem) -> Surfaces:
    robot = robot_of(problem)
    for key, item in [
        *((("obstacles", x.name), x) for x in robot.obstacles),
        (("map",), robot.map),
    ]:
        if item and item.frame:
            raise problem.source.error(
                ("robot", *key, "frame"),
                "without tf, the policy's beams cannot be cast at something in another frame",
                "Give it in robot.frame.",
            )
    parts = [shape_surfaces(item.shape) for item in robot.obstacles]
    if robot.map and not robot.map.file:
        raise problem.source.error(
            ("robot", "map"), "the policy's beams need the map itself", "Name its 'file'."
        )
    if robot.map and robot.map.file:
        parts.append(grid_surfaces(read_map_file(robot.map.file, robot.frame)[0], robot.map))
    return joined(parts)
