"""The nodes on a robot that is wired as Nav2 wires one: tf, AMCL and a costmap, in a namespace."""

import array
import math

import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from map_msgs.msg import OccupancyGridUpdate
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Empty
from tf2_msgs.msg import TFMessage

from reach_monitor.messages.writing import header
from reach_monitor.msg import Mode, Verdict
from reach_monitor.ros.node import LATCHED
from support.frames import ERROR, GOAL, link, tf_message
from support.graph import because

OPEN = {"safe": None, "robot__footprint": 0.2}


def test_scanners_mount_comes_from_two_late_publishers(graph, write):
    """The scanner hangs upside down and looks left. A wall stands just ahead of the robot, which
    is at the scanner's own left."""
    ranges = [0.55 if 15 <= beam <= 30 else 3.0 for beam in range(90)]

    def scan():
        stamp = header(graph.now(), "laser")
        return LaserScan(header=stamp, angle_increment=math.tau / 90, range_max=9.0, ranges=ranges)

    graph.repeat(LaserScan, "scan", scan, period=0.1)
    graph.localize({})
    graph.publish(TFMessage, "tf_static", tf_message(link("base_link", "mast")), LATCHED)
    graph.start("monitor", write.demo(**OPEN, robot__scan={}))

    def is_refused(verdict):
        assert not verdict.safe
        return verdict.reason == Verdict.WRONG_FRAME

    assert "from 'laser'" in graph.expect("verdict", is_refused).text
    mount = link("mast", "laser", yaw=math.pi / 2, roll=math.pi)
    graph.publish(TFMessage, "tf_static", tf_message(mount), LATCHED)
    assert graph.expect("verdict", because(Verdict.LOOK_AHEAD)).obstacle == "scan"
    ranges.reverse()  # The wall is behind the robot now.
    graph.expect("verdict", lambda verdict: verdict.safe)


def test_goal_and_costmap_in_the_map_frame_are_followed_until_tf_falls_silent(graph, write):
    """Odom's origin is at (12, 2) in the map."""
    grid = OccupancyGrid(header=header(graph.now(), "map"), data=array.array("b", bytes(1600)))
    grid.info.width, grid.info.height, grid.info.resolution = 40, 40, 0.1
    grid.info.origin.position.x = 10.0
    goal = PoseStamped(header=grid.header)
    goal.pose.position.x, goal.pose.position.y = 15.0, 2.0
    graph.publish(OccupancyGrid, "costmap", grid, LATCHED)
    graph.publish(PoseStamped, "goal_pose", goal, LATCHED)
    updates = graph.node.create_publisher(OccupancyGridUpdate, "costmap_updates", LATCHED)
    amcl = graph.repeat(
        TFMessage, "tf", lambda: tf_message(link("map", "odom", 12, 2, stamp=graph.now() + 1)), 0.1
    )
    graph.localize({})
    keys = {"robot__frames": {"map": ERROR}, "robot__map": {}, "robot__inputs": GOAL}
    path = write.demo(**OPEN, **keys, robot__model_check="warn")
    for node in ("monitor", "policy", "arbiter"):
        graph.start(node, path, map_topic="costmap")
    graph.expect("verdict", lambda verdict: "may have been missed" in verdict.text)

    def update(value, x, width):
        cells = array.array("b", [value] * width * 30)
        message = OccupancyGridUpdate(x=x, y=5, width=width, height=30, data=cells)
        updates.publish(message)  # With no stamp, as in Humble.

    update(0, x=5, width=34)
    graph.expect("mode", lambda mode: mode.driver == Mode.POLICY)
    assert abs(graph.expect("cmd_vel", lambda command: command.linear.x > 0.3).angular.z) < 0.1
    update(100, x=25, width=1)
    assert graph.expect("verdict", because(Verdict.LOOK_AHEAD)).obstacle == "map"
    amcl.cancel()
    assert "'odom' to 'map'" in graph.expect("verdict", because(Verdict.STALE_TRANSFORM)).text


def test_simulator_lays_the_other_frames_on_the_robots(graph, write):
    keys = {"robot__frames": {"map": ERROR}, "robot__base_frame": "body", "robot__scan": {}}
    graph.node.create_subscription(TFMessage, "tf_static", graph.heard["tf"].append, LATCHED)
    graph.start("simulator", write.demo(**OPEN, **keys))
    links = {(x.header.frame_id, x.child_frame_id) for x in graph.expect("tf").transforms}
    assert links == {("odom", "map"), ("body", "laser")}
    assert graph.expect("truth").child_frame_id == "body"


def test_late_monitor_asks_amcl_for_a_pose_and_then_leaves_it_alone(graph, write):
    poses = graph.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    poses.publish(PoseWithCovarianceStamped(header=header(graph.now() - 60, "map")))
    calls = []

    def update_without_motion(_, response):
        calls.append(graph.now())
        poses.publish(PoseWithCovarianceStamped(header=header(graph.now(), "map")))
        return response

    graph.node.create_service(Empty, "request_nomotion_update", update_without_motion)
    graph.localize({"x": 7.0})
    walls = {"walls": {"polygon": [[-2, -0.5], [9, -0.5], [9, 0.5], [-2, 0.5]], "keep": "in"}}
    path = write.demo(**OPEN, robot__frame="map", robot__obstacles=walls, inputs__goal_y=0)
    graph.start("monitor", path, estimate_type="pose")
    graph.expect("verdict", lambda verdict: verdict.safe)
    graph.spin(2.5)
    assert len(calls) == 1
