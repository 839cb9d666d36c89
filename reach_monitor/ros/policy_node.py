"""Runs the problem's network on the newest estimate and scan, once per control period."""

from __future__ import annotations

import sys

from sensor_msgs.msg import LaserScan

from reach_monitor.messages import reading
from reach_monitor.ros.node import NEWEST, ProblemNode
from reach_monitor.ros.spin import run
from reach_monitor.ros.tf_subscription import TfSubscription
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.verdict import CannotCertify


class PolicyNode(ProblemNode):
    def __init__(self) -> None:
        super().__init__("policy")
        self._settings = self.declare(Settings)

    def prepare(self) -> None:
        self._codec = self.codec(self._settings, "policy_command_type")
        self._inputs = self.codec(self._settings, "inputs_type")
        self._policy = PolicyRunner(self.problem, self._settings)
        self._commands = self.publisher(self._codec.kind, self._settings.policy_command_topic)

    def start(self) -> None:
        policy = self._policy
        self._tf = TfSubscription(self, policy, self._settings) if policy.needs_tf else None
        self.follow_estimates(self._policy, self._settings)
        self.follow_inputs(self._policy, self._settings, self._inputs)
        if self.problem.policy.beams:
            self.subscribe(
                LaserScan,
                self._settings.scan_topic,
                lambda m: policy.observe_scan(reading.from_scan(m), self.now()),
                NEWEST,
            )
        self.every(self.problem.policy_period, self._on_timer)

    def _on_timer(self) -> None:
        if self._tf:
            self._tf.catch_up()
        now = self.now()
        try:
            command = self._policy.command(now)
        except CannotCertify as refusal:
            self.get_logger().info(refusal.text, throttle_duration_sec=5.0)
            return
        self._commands.publish(self._codec.write(command, now, self._settings.base_frame))


if __name__ == "__main__":
    sys.exit(run(PolicyNode))
