from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.bags.writer import writing_bag
from reach_monitor.calibration.scanner import study_scanner
from support.bases import EPOCH, Base, Robot, by_hand, ticks
from support.problems import template
from support.scanners import LDS_01, RPLIDAR, Scanner, post, room

WORLD = [*room(-3, -2.5, 3.5, 3), post(2.5, 2), post(-2, 1.8, 0.3)]
DRIVER = by_hand(3, speeds=(-0.3, 0.3), hold=(0.8, 1.4))


def studied(folder, scanner, driver=DRIVER, noise=0.004, late=0.0, posts=(), **keys):
    problem = load_problem(template("diff_drive", folder, False, robot__scan=keys))
    robot, random, rows = Robot(Base(rate=20)), np.random.default_rng(0), []

    def path(times):
        stamps, x, y, yaws = np.transpose(rows)
        return np.interp(times, stamps, x + 1j * y), np.interp(times, stamps, yaws)

    with writing_bag(folder / "bag", problem) as bag:
        for k, (now, odometry, _) in enumerate(ticks(robot, driver, 12)):
            rows.append((now - EPOCH, robot.x, robot.y, robot.yaw))
            if odometry:
                bag.estimate(odometry, now)
            if k % 20 == 19:
                scan = scanner.scan(WORLD, path, now - EPOCH)
                scan.ranges[list(posts)] = 0.15
                scan.ranges[:] += noise * random.standard_normal(len(scan.ranges))
                bag.scan(replace(scan, stamp=EPOCH + scan.stamp + late), now)
    return study_scanner(folder / "bag", problem, read_wiring(None))


@pytest.mark.parametrize(
    "scanner",
    [
        replace(LDS_01, mount=(-0.06, 0, 0)),
        replace(RPLIDAR, mount=(0.2, -0.1, 3.0)),
        Scanner(sweep=0.1, view=270),
    ],
    ids=["LDS-01", "rplidar", "270 degrees"],
)
def test_mount_order_and_stamp_are_found(tmp_path, scanner):
    found = studied(tmp_path, scanner)
    assert found.keys["mount"] == pytest.approx(scanner.mount, abs=0.01)
    assert (found.keys["order"], found.keys["stamp"]) == (scanner.order, scanner.stamp)
    assert "mask" not in found.keys
    assert not found.warnings


def test_self_hits_are_masked_and_noise_widens_the_range_error(tmp_path):
    found = studied(
        tmp_path, Scanner(), noise=0.012, posts=range(40, 44), range_error=0.01, mount=[0, 0, 0]
    )
    ((low, high),) = found.keys["mask"]
    assert np.radians(37) < low < np.radians(40) < np.radians(43) < high < np.radians(46)
    assert found.keys["range_error"][0] == pytest.approx(0.036, rel=0.25)


def test_wrong_mount_and_late_stamps_are_warned_of_and_the_delay_is_covered(tmp_path):
    found = studied(tmp_path, replace(LDS_01, is_upside_down=True), late=0.15, mount=[0, 0, 0])
    assert "upside down" in found.warnings[0]
    assert "-0.25 s from its stamp" in found.warnings[1]
    assert found.keys == {"stamp": "last", "stamp_delay": pytest.approx(0.18, abs=0.015)}


def test_straight_drive_states_nothing(tmp_path):
    assert not studied(tmp_path, LDS_01, driver=lambda _: (0.2, 0)).keys
