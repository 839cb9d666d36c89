"""Bags with tf, and with a costmap's updates."""

import math

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.bags.writer import writing_bag
from reach_monitor.replay.replayer import ReplayJob, replay_bag
from reach_monitor.report.page import write_report
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.obstacles.scan import scan_beams
from support.estimates import estimate
from support.frames import ERROR, bag_header, link, write_tf
from support.problems import shared, template

OPEN = {"safe": None, "robot__footprint": 0.2}


def replayed(bag, problem, *topics):
    return replay_bag(ReplayJob(str(bag), problem, bag, read_wiring(None, topics)))


def standing(folder, path, more, before=lambda bag: None):
    """One second of a robot at the origin, from time 100. `more` adds to each twentieth."""
    with writing_bag(folder / "bag", load_problem(path)) as bag:
        before(bag)
        for k in range(20):
            bag.estimate(estimate(now := 100 + k / 20), now)
            more(bag, k, now + 0.001)
    return folder / "bag"


def scanning(yaw, roll):
    """Scans of a post 0.45 m ahead of a scanner that is mounted so."""
    angles = yaw + math.cos(roll) * np.arange(90) * math.tau / 90
    ranges = np.where(np.cos(angles) > 0.99, 0.45, np.inf)
    return lambda bag, _, now: bag.scan(Scan(now, "laser", 0, math.tau / 90, 0, 9, ranges), now)


@pytest.mark.parametrize(("yaw", "roll"), [(math.pi, 0), (1, math.pi)])
def test_mount_from_tf_guards_and_is_drawn(write, tmp_path, yaw, roll):
    def before(bag):
        write_tf(bag, "/tf_static", 90, link("base_link", "mast", x=0.1))
        write_tf(bag, "/tf_static", 90, link("mast", "laser", yaw=yaw, roll=roll))
        for k in range(2100):  # More than replay keeps while it waits for the first estimate.
            write_tf(bag, "/tf", 91 + k / 300, link("base_link", "wheel", stamp=91 + k / 300))

    path = write.demo(**OPEN, robot__scan={})
    journal = replayed(standing(tmp_path, path, scanning(yaw, roll), before), path)
    assert (journal.safe_cycles, journal.interventions[0].obstacle) == (0, "scan")
    assert np.abs(np.vstack(journal.hits.items) - (0.55, 0)).max() < 0.07


@pytest.mark.parametrize("topic", ["/tf_static", "/robot/tf_static", None])
def test_scanner_is_at_the_origin_only_in_a_bag_without_tf(write, tmp_path, topic):
    def more(bag, k, now):
        scanning(math.pi, 0)(bag, k, now)
        if topic and k == 15:
            write_tf(bag, topic, now, link("base_link", "laser", yaw=math.pi))

    path = write.demo(**OPEN, robot__scan={})
    bag = standing(tmp_path, path, more)
    journal = replayed(bag, path)
    is_assumed = any("There is no tf" in text for text in journal.warnings)
    assert bool(journal.safe_cycles) == is_assumed == (topic is None)
    if topic:
        assert journal.reasons["WRONG_FRAME"] > 10
        assert replayed(bag, path, f"tf_static={topic}").reasons["LOOK_AHEAD"]


@pytest.mark.parametrize(("stamp", "safe_cycles"), [(100, 10), (50, 5)])
def test_costmaps_updates_are_followed_in_its_own_frame(write, tmp_path, stamp, safe_cycles):
    """A map that was latched long before the recording may lack earlier updates."""

    def more(bag, k, now):
        write_tf(bag, "/tf", now, link("map", "odom", 12, 2, stamp=now + 1))
        if k == 0:
            grid = bag.new("nav_msgs/msg/OccupancyGrid", header=bag_header(bag, stamp, "map"))
            grid.info.width, grid.info.height, grid.info.resolution = 40, 40, 0.1
            grid.info.origin.position.x, grid.info.origin.orientation.w = 10.0, 1.0
            grid.data = np.zeros(1600, np.int8)
            bag.write("/map", now, grid)
        if k in (5, 10):
            fields = {"x": 5, "y": 5, "width": 34, "height": 30}
            cells = np.zeros((30, 34), np.int8)
            cells[:, 20] = 100 * (k == 10)
            fields |= {"header": bag_header(bag, now, "map"), "data": cells.ravel()}
            bag.write("/map_updates", now, bag.new("map_msgs/msg/OccupancyGridUpdate", **fields))

    path = write.demo(**OPEN, robot__map={}, robot__frames={"map": ERROR})
    journal = replayed(standing(tmp_path, path, more), path)
    assert (journal.safe_cycles, journal.reasons["LOOK_AHEAD"]) == (safe_cycles, 9)
    write_report(tmp_path / "report.html", "", [journal], [[]])
    assert "translate(-2.0 -2.0)" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "radius", "x"), [("burger", 0.1, -0.032), ("waffle", 0.2, -0.064)]
)
def test_turtlebot_replays_with_nothing_but_its_own_tf(tmp_path, monkeypatch, name, radius, x):
    def noted(scan, options, mount, footprint):
        mounts.add(mount)
        return scan_beams(scan, options, mount, footprint)

    mounts = set()
    monkeypatch.setattr("reach_monitor.safety.obstacles.sensor.scan_beams", noted)
    keys = {"robot__obstacles": None, "robot__footprint": radius, "robot__model_check": "warn"}
    keys |= {"robot__cycle": 0.2, "robot__intervention": "stop", "robot__limits__turn": [-3, 3]}
    path = template("diff_drive", tmp_path, has_network=False, robot__scan={}, **keys)
    journal = replayed(shared(f"bags/turtlebot3_{name}"), path)
    assert list(mounts) == [pytest.approx((x, 0, 0, False))]
    assert not {"WRONG_FRAME", "STALE_TRANSFORM", "INVALID_TRANSFORM"} & set(journal.reasons)
    assert journal.safe_cycles > journal.cycles / 2
    assert not journal.warnings
