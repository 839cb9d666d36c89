"""Forwards certified commands, and otherwise publishes the fallback."""

from __future__ import annotations

import sys

from geometry_msgs.msg import Twist
from rclpy.duration import Duration
from visualization_msgs.msg import MarkerArray

from reach_monitor import msg
from reach_monitor.ros import convert
from reach_monitor.ros.markers import mode_markers
from reach_monitor.ros.node import NEWEST, ProblemNode, Reporter, run
from reach_monitor.safety.arbiter import Arbiter, Driver
from reach_monitor.safety.settings import ArbiterSettings


class ArbiterNode(ProblemNode):
    def __init__(self) -> None:
        super().__init__("arbiter")
        self._codec = convert.CommandCodec(self.problem)
        self._arbiter = Arbiter(self.problem, self.settings(ArbiterSettings))
        self._driver = Driver.FALLBACK
        self._commands = self.create_publisher(Twist, "cmd_vel", 10)
        self._modes = self.create_publisher(msg.Mode, "reach_monitor/mode", 10)
        self._markers = self.create_publisher(MarkerArray, "reach_monitor/markers", 10)
        self._reporter = Reporter(self)
        if self._arbiter.needs_estimates:
            self.follow_estimates(self._arbiter.observe)
        self.create_subscription(msg.Verdict, "reach_monitor/verdict", self._on_verdict, 10)
        self.create_subscription(Twist, "cmd_vel_policy", self._on_command, NEWEST)
        self.create_timer(self._arbiter.tick, lambda: self._act(speak_for=Driver.FALLBACK))

    def _on_verdict(self, message: msg.Verdict) -> None:
        self._arbiter.observe_verdict(convert.verdict_from_message(message), self.now())
        self._act(speak_for=None)

    def _on_command(self, message: Twist) -> None:
        self._arbiter.observe_command(self._codec.read(message), self.now())
        self._act(speak_for=Driver.POLICY)

    def _act(self, speak_for: Driver | None) -> None:
        """Publishes a command if the driver has changed, or is the one that has news."""
        now = self.now()
        decision = self._arbiter.decide(now)
        previous, self._driver = self._driver, decision.driver
        if decision.driver == previous and decision.driver != speak_for:
            return
        self._commands.publish(self._codec.write(decision.command))
        header, is_ok = convert.header(now, self.robot.frame), decision.driver == Driver.POLICY
        driver, reason = int(decision.driver), int(decision.cause)
        self._modes.publish(
            msg.Mode(header=header, driver=driver, reason=reason, text=decision.text)
        )
        if self._reporter.report(is_ok, decision.cause.name, decision.text):
            text = f"{decision.driver.name}: {decision.cause.name}"
            self._markers.publish(mode_markers(text, header, is_ok))

    def before_exit(self) -> None:
        self._commands.publish(self._codec.write(self._arbiter.fallback(self.now())))
        self._commands.wait_for_all_acked(Duration(seconds=0.5))


if __name__ == "__main__":
    sys.exit(run(ArbiterNode))
