"""A real ROS graph for one test: nodes as processes, and a probe in this one."""

import itertools
import os
import time
from collections import defaultdict

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from reach_monitor import msg
from reach_monitor.messages import writing
from reach_monitor.ros.processes import NodeProcess
from support.estimates import estimate

_NUMBERS = itertools.count()
TOPICS = {
    "verdict": (msg.Verdict, "reach_monitor/verdict"),
    "tube": (msg.Tube, "reach_monitor/tube"),
    "unsafe": (Bool, "reach_monitor/unsafe"),
    "mode": (msg.Mode, "reach_monitor/mode"),
    "markers": (MarkerArray, "reach_monitor/markers"),
    "cmd_vel": (Twist, "cmd_vel"),
    "truth": (Odometry, "ground_truth"),
}


def because(reason):
    return lambda message: message.reason == reason


class Graph:
    def __init__(self, command_type=Twist):
        self.namespace = f"/test_{os.getpid()}_{next(_NUMBERS)}"
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.heard, self.children = defaultdict(list), []
        for name, (kind, topic) in (TOPICS | {"cmd_vel": (command_type, "cmd_vel")}).items():
            self.listen(name, kind, topic)

    def listen(self, name, kind, topic):
        self.node.create_subscription(kind, topic, lambda m: self.heard[name].append(m), 100)

    def now(self):
        return self.node.get_clock().now().nanoseconds * 1e-9

    def start(self, name, problem, *remappings, **parameters):
        self.children.append(
            NodeProcess(name, self.namespace, {"problem": problem} | parameters, *remappings)
        )
        return self.children[-1]

    def repeat(self, kind, topic, make, period=0.025, qos=10):
        """Publishes make() until the returned timer is cancelled."""
        publisher = self.node.create_publisher(kind, topic, qos)
        return self.node.create_timer(period, lambda: publisher.publish(make()))

    def localize(self, state, clock=None, **options):
        """Publishes the demo robot's odometry from a dict that the test may change."""

        def make():
            return writing.odometry_from_estimate(estimate((clock or self.now)(), **state))

        return self.repeat(Odometry, "odom", make, **options)

    def publish(self, kind, topic, message, qos):
        self.node.create_publisher(kind, topic, qos).publish(message)

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        assert client.wait_for_service(60)
        for _ in range(12):  # A reply may be sent before its reader has been discovered.
            future = client.call_async(kind.Request(**fields))
            self._executor.spin_until_future_complete(future, 5)
            if future.done():
                return future.result()
        raise AssertionError(f"no reply from {name}")

    def spin(self, seconds):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.02)

    def expect(self, name, is_wanted=lambda _: True, seconds=60):
        """The next such message. The time-out only catches hangs."""
        self.heard[name].clear()
        deadline, last = time.monotonic() + seconds, None
        while time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.05)
            while self.heard[name]:
                last = self.heard[name].pop(0)
                if is_wanted(last):
                    return last
        logs = "\n".join(child.output()[-1500:] for child in self.children)
        raise AssertionError(f"no matching message on {name}; the last was {last}\n{logs}")

    def close(self):
        for child in self.children:
            child.stop()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
