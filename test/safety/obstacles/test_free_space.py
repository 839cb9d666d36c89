"""What the sensors' boundaries call free is free, whatever the driver, and remembered space too."""

import math
from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.safety.obstacles.sensor import Whereabouts
from reach_monitor.safety.obstacles.surroundings import Surroundings
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.frames import Frames
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.state.transforms import Transforms
from reach_monitor.safety.verdict import CannotCertify
from support.estimates import estimate
from support.problems import template
from support.scanners import LDS_01, RPLIDAR, Scanner, arc, distance, post, room, wall

RADIUS = 0.2
STEP = 0.02
GRID = (np.linspace(-1.2, 1.2, 33)[:, None] + 1j * np.linspace(-1.2, 1.2, 33)).ravel()


class Rig:
    """A robot on a given path. Its odometry is off by `slip`: shares of distance and of turning."""

    def __init__(self, folder, scanners, sources=None, **options):
        changes = {"robot__sources": sources} if sources else {"robot__scan": options}
        problem = load_problem(template("diff_drive", folder, robot__obstacles=None, **changes))
        self.surroundings = Surroundings(problem, MonitorSettings())
        self.robot = problem.robot
        self.odometry = OdometryBuffer(problem.robot)
        self.scanners = scanners if sources else {"scan": scanners}

    def drive(self, world, path, start, end, slip=(0, 0), spoil=lambda scan: scan):
        where, self.path = Whereabouts(self.odometry, Transforms(0.5), ""), path
        for k in range(round(start / STEP), round(end / STEP) + 1):
            self.now = now = k * STEP
            (before, after), yaws = path([now - 1e-4, now + 1e-4])
            speed = ((after - before) * np.exp(-1j * yaws.mean())).real / 2e-4 * (1 + slip[0])
            turn = (yaws[1] - yaws[0]) / 2e-4 * (1 + slip[1])
            self._report(now, speed, turn)
            for name, scanner in self.scanners.items():
                if k % max(round(scanner.sweep / STEP), 5) == 0:
                    scan = spoil(scanner.scan(world, path, now))
                    self.surroundings.observe_measurement(name, scan, now)
            if k % 5 == 0:
                try:
                    frames = Frames(self.robot, where.transforms, "", now, (0.0, 0.0))
                    self.view = self.surroundings.view(where, frames, now, now)
                except CannotCertify:
                    self.view = None

    def _report(self, now, speed, turn):
        x, y, yaw = self.odometry.samples[-1].reported if self.odometry.samples else (0, 0, 0)
        x += STEP * speed * math.cos(yaw + STEP * turn / 2)
        y += STEP * speed * math.sin(yaw + STEP * turn / 2)
        self.odometry.add(estimate(now, x=x, y=y, yaw=yaw + STEP * turn, v=speed, omega=turn))

    def claimed(self, points):
        """The clearance of the footprint at these points in the robot's frame."""
        points = np.atleast_1d(points).astype(complex)
        poses = np.array([points.real, points.imag, 0 * points.real]).T
        return self.view.clearances_at(poses, [0, 0, 0], 0.0, 1.0).min(axis=0)

    def true(self, world, points):
        position, yaw = self.path(self.now)
        return distance(world, position + np.exp(1j * yaw) * points) - RADIUS

    def assert_sound(self, world):
        """Returns how many places on the grid it calls free."""
        claimed = self.claimed(GRID)
        assert (claimed <= self.true(world, GRID))[claimed >= 0].all()
        return (claimed >= 0).sum()


def posts_beside(path, random, count, since):
    """Posts that the robot has not run over."""
    places = random.uniform(-1.6, 1.6, (count, 2))
    world = [post(x, y, random.uniform(0.03, 0.15)) for x, y in places]
    way = path(np.linspace(since, 10, 200))[0]
    return [item for item in world if distance([item], way).min() > RADIUS + 0.02]


@pytest.mark.parametrize("is_stated", [False, True])
@pytest.mark.parametrize("stamp", ["first", "last"])
@pytest.mark.parametrize("order", ["forward", "reverse"])
def test_no_driver_hides_a_post(tmp_path, order, stamp, is_stated):
    random, free = np.random.default_rng(1), 0
    options = {"order": order, "stamp": stamp} if is_stated else {}
    for _ in range(8):
        scanner = Scanner(angle_min=random.choice([0, -math.pi]), sweep=0.2, order=order)
        rig = Rig(tmp_path, replace(scanner, stamp=stamp), range_error=0, **options)
        path = arc(random.uniform(-0.6, 0.6), random.uniform(-1.5, 1.5))
        world = posts_beside(path, random, 8, 9)
        rig.drive(world, path, 9, 10)
        free += rig.assert_sound(world)
    assert free > 400


@pytest.mark.parametrize("options", [{}, {"order": "reverse", "stamp": "last"}])
def test_post_in_the_gap_of_a_turning_sweep_is_taken_from_the_sweep_before(tmp_path, options):
    path, hidden = arc(0, 2.0), 0
    for bearing in np.linspace(-0.9, 0, 10):
        world = [post(0.7 * math.cos(bearing), 0.7 * math.sin(bearing), 0.04)]
        hidden += sum(np.isinf(LDS_01.scan(world, path, t).ranges).all() for t in (9.8, 10))
        rig = Rig(tmp_path, LDS_01, **options)
        rig.drive(world, path, 9, 10)
        rig.assert_sound(world)
    assert hidden


def test_stating_the_driver_gives_the_room_back(tmp_path):
    world, margins = [wall((1, -3), (1, 3))], []
    for options in ({}, {"order": "reverse", "stamp": "first"}):
        rig = Rig(tmp_path, RPLIDAR, range_error=0, **options)
        rig.drive(world, arc(0.6, 0), 9, 10)
        margins.append(rig.claimed(0.5)[0])
    assert 0 < margins[0] < margins[1] - 0.05
    assert 0.25 < margins[1] <= 0.3


@pytest.mark.parametrize("view", [180, 270])
@pytest.mark.parametrize("sweep", [0, 0.1])
def test_remembered_space_is_free_though_odometry_drifts(tmp_path, view, sweep):
    random, behind = np.random.default_rng(view), 0
    for _ in range(6):
        scanner = Scanner(view=view, sweep=sweep, order="reverse", mount=(0.1, 0, 0))
        rig = Rig(tmp_path, scanner, mount=[0.1, 0, 0], assume_clear=0, range_error=0)
        path = arc(random.uniform(0.3, 0.6), random.uniform(-0.8, 0.8))
        world = posts_beside(path, random, 12, 7)
        rig.drive(world, path, 7, 10, slip=random.choice([-0.047, 0.047], 2))
        rig.assert_sound(world)
        behind += (rig.claimed(GRID[GRID.real < -0.2]) >= 0).sum()
    assert behind > 100


def there_and_stop(times):
    """Drives 1 m along x until the time 10, and stands there."""
    elapsed = np.clip(np.asarray(times, float) - 10, -2, 0)
    return 0.5 * elapsed + 0j, 0 * elapsed


@pytest.mark.parametrize(
    ("options", "until", "is_free"),
    [
        ({}, 10, True),
        ({}, 25, True),
        ({"memory": 5}, 16, False),
        ({"memory": 0}, 10, False),
        ({"obstacle_speed": 0.5}, 12, False),
    ],
)
def test_way_back_is_remembered_for_a_while(tmp_path, options, until, is_free):
    rig = Rig(tmp_path, Scanner(view=180), assume_clear=0, **options)
    rig.drive(room(-3, -2, 3, 2), there_and_stop, 7.9, until)
    assert (rig.claimed(-0.4)[0] > 0) == is_free


def half_turn(times):
    """Turns on the spot, to face the other way at the time 10."""
    elapsed = np.clip(np.asarray(times, float) - 10, -3, 0)
    return 0j * elapsed, elapsed * math.pi / 3


def test_remembered_wall_takes_back_the_assumed_ring(tmp_path):
    margins = []
    for world in ([], [wall((-0.25, -1), (-0.25, 1))]):
        rig = Rig(tmp_path, Scanner(view=180), assume_clear=0.3, range_error=0)
        rig.drive(world, lambda t: half_turn(10 + 2 * (np.asarray(t) - 10)), 8.4, 10)
        margins.append(rig.claimed(0)[0])
    assert margins[0] > 0.28
    assert 0.01 < margins[1] <= 0.05


def test_box_that_was_put_down_later_overrules_older_scans(tmp_path):
    rig, world = Rig(tmp_path, Scanner(view=180)), room(-3, -3, 3, 3)
    rig.drive(world, half_turn, 6, 7.3)
    world.append(post(-0.8, 0))
    rig.drive(world, half_turn, 7.32, 10)
    assert rig.assert_sound(world) > 100


def test_two_scanners_fill_in_each_other(tmp_path):
    mounts = {"front": (0.1, 0.1, math.pi / 4), "rear": (-0.1, -0.1, -3 * math.pi / 4)}
    scanners = {name: Scanner(view=270, mount=mount) for name, mount in mounts.items()}
    options = {"type": "scan", "assume_clear": 0.05, "memory": 0}
    sources = {name: options | {"mount": list(mount)} for name, mount in mounts.items()}
    rig, world = Rig(tmp_path, scanners, sources), [*room(-2, -2, 2, 2), post(-0.9, -0.6)]
    rig.drive(world, arc(0, 0), 9.8, 10)
    rig.assert_sound(world)
    assert (rig.claimed([0.7, -0.4, 0.7j, -0.7j]) > 0.05).all()


def test_dropout_is_filled_in_from_the_scan_before(tmp_path):
    def spoil(scan):
        scan.ranges[10:13] = math.nan if scan.stamp > 9.95 else scan.ranges[10:13]
        return scan

    rig = Rig(tmp_path, Scanner())
    rig.drive(room(-3, -2, 3, 2), arc(0.5, 0), 9.5, 10, spoil=spoil)
    assert rig.claimed(0.8)[0] > 0.5
