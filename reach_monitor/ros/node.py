"""What all four nodes share: the problem, parameters, and the life of the process."""

from __future__ import annotations

import dataclasses
import math
import signal
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from reach_monitor.problem.errors import ProblemError, quote
from reach_monitor.problem.loader import load_problem
from reach_monitor.ros.convert import estimate_from_odometry, header
from reach_monitor.safety.estimate import Estimate

S = TypeVar("S")

NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For subscriptions that want only the latest message. It matches any publisher."""
EVERY = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)
_DIAGNOSTIC_PERIOD = 1.0


class ProblemNode(Node):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        super().__init__(name)
        path = self.parameter("problem", "", "Path of the problem file.")
        if not path or not isinstance(path, str):
            raise self.bad_parameter("problem", path, "Add --ros-args -p problem:=FILE.")
        self.problem = load_problem(path)
        self.robot, self.period = self.problem.require_robot()

    def parameter(self, name: str, default: object, description: str) -> Any:
        """Typed dynamically, so that `1` is as good as `1.0`."""
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        return self.declare_parameter(name, default, descriptor).value

    def bad_parameter(self, name: str, value: object, remedy: str) -> ProblemError:
        return ProblemError(
            f"{self.get_name()}: the parameter '{name}' is {quote(value)}. {remedy}"
        )

    def settings(self, kind: type[S]) -> S:
        """Declares one parameter for each field of a settings class."""
        values = {}
        for field in dataclasses.fields(kind):  # type: ignore[arg-type]
            value = self.parameter(field.name, field.default, field.metadata["description"])
            if type(value) not in (int, float) or not 0 <= value < math.inf:
                raise self.bad_parameter(field.name, value, "Use a number of at least 0.")
            if value == 0 and field.metadata["is_positive"]:
                raise self.bad_parameter(field.name, value, "Use a number above 0.")
            values[field.name] = value
        return kind(**values)

    def now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def follow_estimates(self, observe: Callable[[Estimate, float], None]) -> None:
        def on_odometry(message: Odometry) -> None:
            observe(estimate_from_odometry(message), self.now())

        self.create_subscription(Odometry, "odom", on_odometry, NEWEST)

    def before_exit(self) -> None:
        """Runs while the node can still publish."""


class Reporter:
    """Publishes a node's status on /diagnostics, and logs it when its code changes."""

    def __init__(self, node: ProblemNode) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._code: str | None = None
        self._sent_at = -math.inf

    def report(self, is_ok: bool, code: str, text: str, **values: float) -> bool:
        """Returns whether it published: on a change, and otherwise once a second."""
        node, now = self._node, self._node.now()
        if code != self._code:
            node.get_logger().info(f"{code}: {text}")
        elif 0 <= now - self._sent_at < _DIAGNOSTIC_PERIOD:
            return False
        self._code, self._sent_at = code, now
        pairs = {"reason": code} | {key: f"{value:.6g}" for key, value in values.items()}
        status = DiagnosticStatus(
            level=DiagnosticStatus.OK if is_ok else DiagnosticStatus.WARN,
            name=node.get_fully_qualified_name(),
            message=text,
            values=[KeyValue(key=key, value=value) for key, value in pairs.items()],
        )
        self._publisher.publish(DiagnosticArray(header=header(now, ""), status=[status]))
        return True


def run(create: Callable[[], ProblemNode]) -> int:
    """Spins a node until SIGINT or SIGTERM, and returns the exit status."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = create()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        try:
            while not signals:
                executor.spin_once(timeout_sec=0.1)
        finally:
            node.before_exit()
            executor.shutdown()
            node.destroy_node()
    except ProblemError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
    return 0
