"""Every type of source, in bags."""

import json
import math

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.bags.reader import Bag
from reach_monitor.bags.writer import writing_bag
from reach_monitor.replay.replayer import ReplayJob, replay_bag
from support.command import in_process
from support.problems import shared
from support.sources import CAMERA, SONAR, depth_image, fill_cloud, odometry, packed, robot_with

SOURCES = {
    "lidar": {"type": "scan", "topic": "rear/scan"},
    "camera": {"type": "pointcloud", "topic": "/camera/points"},
    "sonar": {"type": "range"},
    "people": {"type": "polygon"},
    "zone": {"type": "polygon", "timeout": 0},
    "costmap": {"type": "costmap", "topic": "local/costmap"},
}


def write_drive(path, problem):
    """A robot stands, and asks for 0.6 m/s. Source k shows something ahead in second 2 k + 1."""
    with writing_bag(path, problem) as bag:

        def new(kind, now, frame, **fields):
            stamp = bag.new(
                "builtin_interfaces/msg/Time", sec=int(now), nanosec=round(now % 1 * 1e9)
            )
            header = bag.new("std_msgs/msg/Header", stamp=stamp, frame_id=frame)
            return bag.new(kind, header=header, **fields)

        def square(left):
            corners = [(left, -0.5), (left + 1, -0.5), (left + 1, 0.5), (left, 0.5)]
            points = [bag.new("geometry_msgs/msg/Point32", x=x, y=y) for x, y in corners]
            return bag.new("geometry_msgs/msg/Polygon", points=points)

        links = []
        for mount in (CAMERA, SONAR):
            kind = "geometry_msgs/msg/TransformStamped"
            links.append(link := new(kind, 0, "base_link", child_frame_id=mount.child))
            at, turn = link.transform.translation, link.transform.rotation
            at.x, at.y, at.z = mount.translation
            turn.x, turn.y, turn.z, turn.w = mount.rotation
        bag.write("/tf_static", 99.0, bag.new("tf2_msgs/msg/TFMessage", transforms=links))
        grid = new("nav_msgs/msg/OccupancyGrid", 100, "odom", data=np.full(1600, 99, np.int8))
        grid.info.width, grid.info.height, grid.info.resolution = 40, 40, 0.1
        at, grid.info.origin.orientation.w = grid.info.origin.position, 1
        at.x = at.y = -2
        bag.write("/local/costmap", 100, grid)
        for k in range(260):
            now = 100 + k / 20
            near = list(SOURCES)[k // 40] if k // 20 % 2 else None
            bag.estimate(odometry(now), now)
            bag.command([0.6, 0.0], now + 0.001, "/cmd_vel_policy")
            if k % 20 == 0:
                polygon = square(0.3 if near == "zone" else 5)
                message = new("geometry_msgs/msg/PolygonStamped", now, "odom", polygon=polygon)
                bag.write("/zone", now, message)
                cell = np.array([100 if near == "costmap" else 0], np.int8)
                fields = {"x": 23, "y": 20, "width": 1, "height": 1, "data": cell}
                update = new("map_msgs/msg/OccupancyGridUpdate", now, "odom", **fields)
                bag.write("/local/costmap_updates", now, update)
            if k % 2:
                continue
            ranges = np.full(360, 0.3 if near == "lidar" else 5, np.float32)
            fan = {"angle_increment": math.tau / 360, "range_max": 9, "ranges": ranges}
            bag.write("/rear/scan", now, new("sensor_msgs/msg/LaserScan", now, "base_link", **fan))
            cloud = packed(depth_image(0.42 if near == "camera" else math.inf, width=40))
            message = new("sensor_msgs/msg/PointCloud2", now, "optical", data=cloud.data)
            fill_cloud(message, cloud, lambda **x: bag.new("sensor_msgs/msg/PointField", **x))
            bag.write("/depth/points", now, message)
            fields = {"field_of_view": 0.5, "max_range": 3, "range": 0.1 if near == "sonar" else 2}
            bag.write("/sonar", now, new("sensor_msgs/msg/Range", now, "sonar", **fields))
            polygon = square(0.3 if near == "people" else 4)
            instance = bag.new("geometry_msgs/msg/PolygonInstance", id=4, polygon=polygon)
            kind = "geometry_msgs/msg/PolygonInstanceStamped"
            bag.write("/people", now, new(kind, now, "base_link", polygon=instance))
    return path


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    problem = robot_with(folder, SOURCES)
    return problem, write_drive(folder / "drive", load_problem(problem))


def test_each_source_causes_its_intervention_and_is_drawn(drive, tmp_path):
    report = tmp_path / "report.html"
    result = in_process(
        "replay", *drive, "--topic", "camera=depth/points", "--json", "--report", report
    )
    (fields,) = json.loads(result.stdout)["bags"]
    assert [item["obstacle"] for item in fields["interventions"]] == list(SOURCES)
    starts = [item["start"] for item in fields["interventions"]]
    assert starts == pytest.approx([1, 3, 5, 7, 9, 11], abs=0.15)
    assert "M5.00,-0.50L6.00,-0.50" in report.read_text()


@pytest.mark.parametrize(
    ("topics", "words"),
    [
        ([], "no messages on '/camera/points'. Choose one with --topic camera=TOPIC"),
        (["--topic", "camera=/sonar"], "not sensor_msgs/msg/PointCloud2"),
        (["--topic", "camra=/x"], "Did you mean 'camera'?"),
    ],
)
def test_wrong_topic_is_named(drive, topics, words):
    result = in_process("replay", *drive, *topics)
    assert result.returncode == 2
    assert words in " ".join(result.stderr.split())


@pytest.mark.parametrize("name", ["neato_drive_square", "neato_obstacle_avoider"])
def test_real_cloud_in_odom_comes_back_to_its_place_by_tf_and_odometry(tmp_path, name):
    path, topic = shared(f"bags/{name}"), "/projected_stable_scan"
    with Bag(path) as bag:
        rows = [message.data.view("<f4").reshape(-1, 5) for _, _, message in bag.messages([topic])]
    points = np.concatenate(rows)[:, :2] @ [1, 1j]
    source = {"type": "pointcloud", "topic": topic, "unknown": "free", "range_error": 0}
    problem = robot_with(tmp_path, {"seen": source | {"timeout": 1}}, robot__model_check="warn")
    journal = replay_bag(ReplayJob(name, problem, path, read_wiring(None)))
    hits = np.concatenate(journal.hits.items) @ [1, 1j]
    assert len(hits) > 500
    print(
        journal.reasons, np.percentile([np.abs(points - hit).min() for hit in hits], [50, 90, 100])
    )
    assert np.median([np.abs(points - hit).min() for hit in hits]) < 0.03
