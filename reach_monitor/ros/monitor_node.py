"""Publishes a verdict every control period."""

from __future__ import annotations

import sys
import traceback

from geometry_msgs.msg import Twist
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from reach_monitor import msg
from reach_monitor.ros import convert
from reach_monitor.ros.markers import tube_markers
from reach_monitor.ros.node import EVERY, ProblemNode, Reporter, run
from reach_monitor.safety.monitor import Cycle, Monitor
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.verdict import Reason, Verdict


class MonitorNode(ProblemNode):
    def __init__(self) -> None:
        super().__init__("monitor")
        self._codec = convert.CommandCodec(self.problem)
        settings = self.settings(MonitorSettings)
        method = self.parameter("method", "", "Overrides the problem file's method.")
        self.get_logger().info("Loading kernels. The first start on a machine compiles them.")
        self._monitor = Monitor(self.problem, settings, str(method))
        self._verdicts = self.create_publisher(msg.Verdict, "reach_monitor/verdict", 10)
        self._flags = self.create_publisher(Bool, "reach_monitor/unsafe", 10)
        self._tubes = self.create_publisher(msg.Tube, "reach_monitor/tube", 10)
        self._markers = self.create_publisher(MarkerArray, "reach_monitor/markers", 10)
        self._reporter = Reporter(self)
        self.follow_estimates(self._monitor.observe)
        self.create_subscription(Twist, "cmd_vel", self._on_command, EVERY)
        self.create_timer(self.period, self._on_timer)

    def _on_command(self, message: Twist) -> None:
        self._monitor.observe_command(self._codec.read(message), self.now())

    def _on_timer(self) -> None:
        now = self.now()
        try:
            cycle = self._monitor.cycle(now)
        except Exception as error:  # A bug must stop the robot, and must not stop the verdicts.
            self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
            cycle = Cycle(Verdict(now, Reason.INTERNAL_ERROR, f"Please report this: {error!r}"))
        self._publish(cycle)

    def _publish(self, cycle: Cycle) -> None:
        verdict, frame = cycle.verdict, self.robot.frame
        self._verdicts.publish(convert.verdict_message(verdict, frame))
        self._flags.publish(Bool(data=not verdict.safe))
        start = convert.header(cycle.tube_start if cycle.tube else verdict.stamp, frame)
        if self._tubes.get_subscription_count():
            self._tubes.publish(convert.tube_message(cycle.tube, self.problem.states, start))
        if self._markers.get_subscription_count():
            self._markers.publish(tube_markers(cycle.tube, self.robot, start, verdict.safe))
        figures = {"margin": verdict.margin, "compute_time": verdict.compute_time}
        self._reporter.report(verdict.safe, verdict.reason.name, verdict.text, **figures)


if __name__ == "__main__":
    sys.exit(run(MonitorNode))
