"""Every type of source, over DDS."""

import array
import math

import geometry_msgs.msg as geometry
import pytest
from geometry_msgs.msg import Point32, Polygon, PolygonStamped, TransformStamped, Twist
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan, PointCloud2, PointField, Range
from tf2_msgs.msg import TFMessage

from reach_monitor.messages import writing
from reach_monitor.msg import Verdict
from reach_monitor.ros.node import LATCHED
from support.graph import because
from support.sources import CAMERA, SONAR, depth_image, fill_cloud, packed, robot_with


def start(graph, path):
    """A monitor that is asked for 0.6 m/s from rest."""
    links = []
    for mount in (CAMERA, SONAR):
        link = TransformStamped(header=writing.header(0.0, "base_link"), child_frame_id=mount.child)
        at, turn = link.transform.translation, link.transform.rotation
        at.x, at.y, at.z = mount.translation
        turn.x, turn.y, turn.z, turn.w = mount.rotation
        links.append(link)
    graph.publish(TFMessage, "tf_static", TFMessage(transforms=links), LATCHED)
    graph.localize({})
    graph.repeat(Twist, "cmd_vel_policy", lambda: Twist(linear=geometry.Vector3(x=0.6)), 0.05)
    graph.start("monitor", path)


def blocked_by(name):
    return lambda verdict: verdict.reason == Verdict.STOP_UNPROVEN and verdict.obstacle == name


def square(left):
    corners = [(left, -0.5), (left + 1, -0.5), (left + 1, 0.5), (left, 0.5)]
    return Polygon(points=[Point32(x=x, y=y) for x, y in corners])


def test_each_source_stops_the_robot_by_its_hits_and_by_its_silence(graph, tmp_path):
    sources = {
        "lidar": {"type": "scan", "topic": "rear/scan", "timeout": 2},
        "camera": {"type": "pointcloud", "topic": "camera/points", "timeout": 2},
        "sonar": {"type": "range", "timeout": 2},
        "person": {"type": "polygon", "timeout": 2},
        "costmap": {"type": "costmap", "topic": "local/costmap"},
    }
    clear = {"lidar": 5.0, "camera": math.inf, "sonar": math.inf, "person": 5.0, "costmap": 99}
    near = {"lidar": 0.3, "camera": 0.42, "sonar": 0.1, "person": 0.3, "costmap": 100}
    world = dict(clear)
    clouds = {at: packed(depth_image(at, width=640)) for at in (math.inf, 0.42)}

    def header(frame):
        return writing.header(graph.now(), frame)

    def scan():
        fan = {"angle_increment": math.tau / 360, "range_max": 9.0}
        return LaserScan(header=header("base_link"), ranges=[world["lidar"]] * 360, **fan)

    def cloud():
        seen = clouds[world["camera"]]
        message = PointCloud2(header=header("optical"), data=array.array("B", seen.data.tobytes()))
        return fill_cloud(message, seen, PointField)

    def reading():
        return Range(header=header("sonar"), field_of_view=0.5, max_range=3.0, range=world["sonar"])

    def polygon():
        return PolygonStamped(header=header("base_link"), polygon=square(world["person"]))

    def grid():
        message = OccupancyGrid(header=header("odom"), data=array.array("b", bytes(1600)))
        message.info.width, message.info.height, message.info.resolution = 40, 40, 0.1
        message.info.origin.position.x = message.info.origin.position.y = -2.0
        message.data[20 * 40 + 23] = world["costmap"]
        return message

    graph.repeat(OccupancyGrid, "local/costmap", grid, 0.1, LATCHED)
    graph.repeat(LaserScan, "rear/scan", scan, 0.1, qos_profile_sensor_data)
    graph.repeat(Range, "sonar", reading, 0.1)
    camera = graph.repeat(PointCloud2, "camera/points", cloud, 0.1, qos_profile_sensor_data)
    graph.repeat(PolygonStamped, "person", polygon, 0.1, qos_profile_sensor_data)
    start(graph, robot_with(tmp_path, sources))
    for name in sources:
        world.update(clear)
        graph.expect("verdict", lambda verdict: verdict.safe)
        world[name] = near[name]
        graph.expect("verdict", blocked_by(name))
    drawn = graph.expect("markers", lambda array: array.markers[-1].points).markers[-1]
    assert drawn.ns == "sources"
    assert (drawn.points[0].x, drawn.points[0].y) == pytest.approx((5, -0.5))
    camera.cancel()
    assert "pointcloud 'camera'" in graph.expect("verdict", because(Verdict.NO_SCAN)).text


@pytest.mark.skipif(not hasattr(geometry, "PolygonInstance"), reason="geometry_msgs is too old")
def test_all_latched_polygons_arrive_and_are_withdrawn_by_id(graph, tmp_path):
    kind = geometry.PolygonInstanceStamped
    qos = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = graph.node.create_publisher(kind, "zones", qos)

    def publish(id, polygon):
        instance = geometry.PolygonInstance(id=id, polygon=polygon)
        publisher.publish(kind(header=writing.header(0.0, "odom"), polygon=instance))

    for id, left in enumerate((0.3, 5.0, 7.0)):
        publish(id, square(left))
    start(graph, robot_with(tmp_path, {"zones": {"type": "polygon", "timeout": 0}}))
    graph.expect("verdict", blocked_by("zones"))
    publish(0, Polygon())
    graph.expect("verdict", lambda verdict: verdict.safe)
