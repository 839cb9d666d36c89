"""A robot whose scanner has a blind sector drives, turns and backs up."""

import cmath
import math

import numpy as np
import pytest

from reach_monitor import Guard
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from support.problems import template
from support.scanners import Scanner, distance, room, wall

BOX = [[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2]]
OPEN = room(-4, -4, 6, 4)


class Blind:
    """The template under a `Guard`. A scan takes 0.1 s, and arrives when it ends."""

    def __init__(self, folder, view, world=OPEN, variances=None, footprint=0.2, x=0.1, **options):
        mount = (x, 0, 0)
        changes = {"robot__footprint": footprint, "robot__scan": {"mount": list(mount), **options}}
        self.guard = Guard(template("diff_drive", folder, False, robot__obstacles=None, **changes))
        self.robot = SimulatedRobot(self.guard.problem, SimulatorSettings(), [0.0] * 5, 0.0)
        self.scanner, self.world = Scanner(view=view, sweep=0.1, mount=mount), world
        self.variances, self.states = variances, [self.robot.state]

    def _path(self, times):
        x, y, yaw = (
            np.interp(times, 0.05 * np.arange(len(self.states)), values)
            for values in np.array(self.states).T[:3]
        )
        return x + 1j * y, yaw

    def run(self, seconds, speed, turn):
        """Returns the reasons."""
        reasons = []
        for k in range(len(self.states) - 1, len(self.states) - 1 + round(seconds / 0.05)):
            now, seen = 0.05 * k, self.robot.estimate().values[[0, 1, 5, 6, 11]]
            state = dict(zip(self.guard.problem.states, seen, strict=True))
            self.guard.observe_state(now, state, self.variances)
            if k % 2 == 0:
                scan = self.scanner.scan(self.world, self._path, now)
                keys = ("angle_min", "angle_increment", "range_max", "time_increment")
                self.guard.observe_scan(
                    scan.stamp, scan.ranges, **{key: getattr(scan, key) for key in keys}
                )
            decision = self.guard.step(now, {"speed": speed, "turn": turn})
            self.robot.command(list(decision.command.values()), now)
            self.robot.advance(now + 0.05)
            self.states.append(self.robot.state)
            reasons.append(decision.reason)
        return reasons

    @property
    def pose(self):
        return self.robot.state[:3]


@pytest.mark.parametrize("view", [180, 270])
@pytest.mark.parametrize("variances", [None, {"v": 1e-3, "omega": 1e-2}])
def test_it_drives_off_in_an_empty_room(tmp_path, view, variances):
    blind = Blind(tmp_path, view, variances=variances)
    reasons = blind.run(3, 0.5, 0)
    assert blind.pose[0] > 1.1
    assert set(reasons[20:]) == {"SAFE"}


@pytest.mark.parametrize("view", [180, 270])
@pytest.mark.parametrize("variances", [None, {"v": 1e-3, "omega": 1e-2}])
def test_long_robot_turns_on_the_spot(tmp_path, view, variances):
    blind = Blind(tmp_path, view, variances=variances, footprint=BOX)
    blind.run(4, 0, 1.0)
    assert blind.pose[2] > math.pi
    assert math.hypot(*blind.pose[:2]) < 0.3


@pytest.mark.parametrize("view", [180, 270])
@pytest.mark.parametrize("footprint", [0.2, BOX])
def test_it_backs_up_and_turns_with_a_proof_alone(tmp_path, view, footprint):
    blind = Blind(tmp_path, view, footprint=footprint, x=0, assume_clear=0)
    blind.run(6, 0.5, 0)
    blind.run(1, 0, 0)
    far = blind.pose[0]
    assert set(blind.run(2, -0.4, 0)) == {"SAFE"}
    assert blind.pose[0] < far - 0.65
    assert set(blind.run(3, 0, 1.0)) == {"SAFE"}


def test_it_does_not_back_into_a_wall_that_it_has_seen(tmp_path):
    world = [*OPEN, wall((1.2, -2), (1.2, 2))]
    blind = Blind(tmp_path, 180, world)
    blind.run(1.6, 0.4, 0)
    blind.run(math.pi, 0, 1.0)
    assert cmath.exp(1j * blind.pose[2]).real < -0.9
    blind.run(8, -0.3, 0)
    assert distance(world, blind._path(np.linspace(0, 13, 500))[0]).min() > 0.2


def test_it_sets_off_straight_where_the_turn_asked_for_would_sweep_unseen_space(tmp_path):
    blind = Blind(tmp_path, 180, footprint=BOX, x=0, assume_clear=0)
    assert "ESCAPING" in blind.run(1, 0.6, 1.2)
    assert blind.pose[0] > 0.05
