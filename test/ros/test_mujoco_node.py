import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")
pytest.importorskip("mujoco", reason="needs the mujoco extra")

from geometry_msgs.msg import Twist, Vector3
from sensor_msgs.msg import LaserScan

from reach_monitor.problem.templates import DATA


def test_simulator_plays_a_robot_that_the_pillar_holds_back(graph):
    graph.listen("scan", LaserScan, "scan")
    graph.start(
        "simulator", DATA / "mujoco.yaml", backend="mujoco", start=[1.6, 0.0, 0.0, 0.0, 0.0]
    )
    assert min(graph.expect("scan").ranges) == pytest.approx(0.4, abs=0.03)
    graph.repeat(Twist, "cmd_vel", lambda: Twist(linear=Vector3(x=0.4)))
    graph.expect("truth", lambda message: message.pose.pose.position.x > 1.89)
    graph.spin(0.5)
    assert graph.expect("truth").pose.pose.position.x < 1.92
