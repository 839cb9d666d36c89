"""Message types, latched topics, services and the life cycle."""

import array
import math

import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped, Vector3
from lifecycle_msgs.msg import State as Phase
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from reach_monitor.messages import reading, writing
from reach_monitor.msg import Mode, Verdict
from reach_monitor.ros.node import LATCHED
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.graph import because


def test_latched_map_pose_and_goal_and_a_best_effort_scan_all_arrive(graph, write):
    inputs = {"goal_x": "pose.position.x", "goal_y": "pose.position.y"}
    sensors = {
        "robot__map": {},
        "robot__scan": {},
        "robot__footprint": 0.2,
        "robot__inputs": inputs,
    }
    header = writing.header(graph.now(), "map")
    grid = OccupancyGrid(header=header, data=array.array("b", bytes(1_000_000)))
    grid.info.width, grid.info.height, grid.info.resolution = 1000, 1000, 0.01
    fix, goal = PoseWithCovarianceStamped(header=header), PoseStamped(header=header)
    fix.pose.pose.position.x, fix.pose.pose.position.y = 5.0, 5.0
    goal.pose.position.x, goal.pose.position.y = 8.0, 8.0
    for topic, message in (("map", grid), ("amcl_pose", fix), ("goal_pose", goal)):
        graph.publish(type(message), topic, message, LATCHED)
    graph.localize({"x": -40.0}, qos=qos_profile_sensor_data)
    graph.start(
        "monitor", write.demo(safe=None, robot__frame="map", **sensors), estimate_type="pose"
    )
    graph.expect("verdict", because(Verdict.NO_SCAN))

    def scan():
        header = writing.header(graph.now(), "laser")
        return LaserScan(
            header=header, angle_increment=math.tau / 90, range_max=9.0, ranges=[3.0] * 90
        )

    scanner = graph.repeat(LaserScan, "scan", scan, period=0.1, qos=qos_profile_sensor_data)
    assert graph.expect("verdict", lambda message: message.safe).command_upper[1] > 0.3
    assert graph.expect("tube", lambda tube: tube.boxes).boxes[0].lower[0] > 4
    scanner.cancel()
    graph.expect("verdict", because(Verdict.NO_SCAN))


@pytest.mark.parametrize("graph", [[Float64MultiArray]], indirect=True)
def test_plant_with_named_states_and_array_commands_is_guarded(graph, write):
    robot = {
        "command": {"u": "data[1]"},
        "fallback": {"u": 0},
        "uncertainty": {"floor": {"x": 0.01}},
    }
    path = write(
        robot=robot, initial={"x": 0}, policy__action={"u": "0.5 + 0 * y0"}, safe=["x < 1.5"]
    )
    for name in ("simulator", "policy", "arbiter", "monitor"):
        graph.start(name, path, command_type="std_msgs/msg/Float64MultiArray")
    assert list(graph.expect("cmd_vel", lambda sent: sent.data[1]).data) == [0, 0.5]
    graph.expect("verdict", because(Verdict.LOOK_AHEAD))
    graph.expect("cmd_vel", lambda sent: not sent.data[1])


@pytest.mark.parametrize("graph", [[TwistStamped]], indirect=True)
def test_operators_twist_reaches_a_base_that_wants_it_stamped(graph):
    types = {
        "command_type": "geometry_msgs/msg/TwistStamped",
        "policy_command_type": "geometry_msgs/msg/Twist",
    }
    graph.start("arbiter", DEMO_PROBLEM, **types)
    graph.repeat(Twist, "cmd_vel_override", lambda: Twist(linear=Vector3(x=-0.2)))
    sent = graph.expect("cmd_vel", lambda message: message.twist.linear.x == -0.2)
    assert sent.header.frame_id == "base_link"
    assert reading.seconds(sent.header.stamp) == pytest.approx(graph.now(), abs=30)
    assert graph.expect("mode").driver == Mode.OPERATOR


@pytest.mark.parametrize("graph", [[TwistStamped]], indirect=True)
def test_wrong_command_type_shows_in_diagnostics(graph):
    graph.start("arbiter", DEMO_PROBLEM)
    graph.listen("diagnostics", DiagnosticArray, "/diagnostics")
    words = "as geometry_msgs/msg/TwistStamped, not geometry_msgs/msg/Twist: set command_type"
    graph.expect("diagnostics", lambda array: words in array.status[0].message)


def test_latch_waits_for_the_reset_service_and_the_stop_is_not_repeated_for_ever(graph):
    graph.start("arbiter", DEMO_PROBLEM, latch=True, stop_pub_timeout=0.2)
    graph.start("policy", DEMO_PROBLEM)
    graph.start("monitor", DEMO_PROBLEM)
    graph.localize({"y": 2.0})
    graph.expect("mode", because(Mode.CERTIFIED))
    latched = graph.expect("mode", because(Mode.LATCHED))  # The robot ignores its commands.
    graph.expect("mode", lambda mode: mode.header.stamp.sec > latched.header.stamp.sec + 1)
    graph.heard["cmd_vel"].clear()
    graph.spin(0.3)
    assert graph.heard["cmd_vel"] == []
    assert graph.call(Trigger, "reach_monitor/reset").success
    graph.expect("cmd_vel", lambda sent: sent.linear.x)


def test_life_cycle_can_be_managed_and_deactivating_sends_the_fallback(graph):
    graph.start("arbiter", DEMO_PROBLEM, autostart=False)
    graph.repeat(Twist, "cmd_vel_override", lambda: Twist(linear=Vector3(x=0.3)))

    def change(name):
        transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
        graph.call(ChangeState, "arbiter/change_state", transition=transition)
        return graph.call(GetState, "arbiter/get_state").current_state.id

    for _ in range(2):
        assert change("CONFIGURE") == Phase.PRIMARY_STATE_INACTIVE
        assert change("ACTIVATE") == Phase.PRIMARY_STATE_ACTIVE
        graph.expect("cmd_vel", lambda sent: sent.linear.x)
        assert change("DEACTIVATE") == Phase.PRIMARY_STATE_INACTIVE
        graph.spin(0.3)
        assert graph.heard["cmd_vel"][-1] == Twist()
        assert change("CLEANUP") == Phase.PRIMARY_STATE_UNCONFIGURED
    described = graph.call(DescribeParameters, "arbiter/describe_parameters", names=["latch"])
    assert "reset service" in described.descriptors[0].description
