"""Publishes a verdict every cycle."""

from __future__ import annotations

import gc
import math
import sys
import time
import traceback
from dataclasses import replace

from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from reach_monitor import msg
from reach_monitor.arithmetic.compiling import COMPILING, on_first_compilation
from reach_monitor.messages import reading, writing
from reach_monitor.messages.markers import cycle_markers
from reach_monitor.ros.command_subscription import CommandSubscription
from reach_monitor.ros.diagnostics import Reporter
from reach_monitor.ros.fix_request import FixRequest
from reach_monitor.ros.map_subscription import MapSubscription
from reach_monitor.ros.node import NEWEST, ProblemNode
from reach_monitor.ros.source_subscriptions import follow_sources
from reach_monitor.ros.spin import run
from reach_monitor.ros.tf_subscription import TfSubscription
from reach_monitor.safety.clock import PAUSED, Pacer, Pauses
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.verdict import Reason, Verdict

_NO_COMMANDS = "No command has been heard on cmd_vel, so the model is not being checked."
_MISMATCH = "The model does not explain the estimates, so the proofs may not apply."
_OVERLOADED = "The monitor is overloaded: a cycle began or ended late. Give it more CPU."
_NO_ARBITER = "The arbiter has fallen silent, so the base may be keeping its last command."
_ARBITER_TIMEOUT = 1.0
"""Wall seconds of silence after which an arbiter is missed, if one has ever been heard."""
_OVERLOAD_MEMORY = 2.0
"""Wall seconds for which the warning of an overload stays."""


class MonitorNode(ProblemNode):
    def __init__(self) -> None:
        super().__init__("monitor")
        self._settings = self.declare(MonitorSettings)

    def prepare(self) -> None:
        self._sent_codec = self.codec(self._settings, "command_type")
        self._asked_codec = self.codec(self._settings, "policy_command_type")
        self._inputs_codec = self.codec(self._settings, "inputs_type")
        self._verdicts = self.publisher(msg.Verdict, "reach_monitor/verdict")
        self._flags = self.publisher(Bool, "reach_monitor/unsafe")
        self._tubes = self.publisher(msg.Tube, "reach_monitor/tube")
        self._markers = self.publisher(MarkerArray, "reach_monitor/markers")
        self._reporter = Reporter(self, lambda: [*self._monitor.warnings, *self._warnings])
        with on_first_compilation(lambda: self.get_logger().info(COMPILING)):
            self._monitor = Monitor(self.problem, self._settings)
        gc.freeze()

    def start(self) -> None:
        monitor = self._monitor
        monitor.forget()
        self._pacer = Pacer(self.period)
        self._pauses = Pauses(self._settings.clock_timeout)
        self._warnings: list[str] = []
        self._arbiter_heard_at = math.inf
        self._overloaded_at = -math.inf
        self._cycled_at = math.inf
        self._sent_commands = CommandSubscription(
            self,
            self._sent_codec.kind,
            self._settings.command_topic,
            lambda m, now, waited: monitor.observe_command(self._sent_codec.read(m), now, waited),
        )
        self.subscribe(msg.Mode, "reach_monitor/mode", self._on_mode, NEWEST)
        self.subscribe(
            self._asked_codec.kind,
            self._settings.policy_command_topic,
            self._on_policy_command,
            NEWEST,
        )
        if self.robot.scan:
            self.subscribe(
                LaserScan,
                self._settings.scan_topic,
                lambda m: monitor.observe_scan(reading.from_scan(m), self.now()),
                NEWEST,
            )
        follow_sources(self, monitor)
        if self.robot.map and not self.robot.map.file:
            MapSubscription(self, monitor, self._settings.map_topic)
        if self._settings.estimate_type == "pose" and self._settings.nomotion_service:
            FixRequest(self, monitor, self._settings.nomotion_service)
        self._tf = TfSubscription(self, monitor, self._settings) if monitor.needs_tf else None
        self.follow_inputs(monitor, self._settings, self._inputs_codec)
        # The lag of a filtered twist is bounded from the commands, so those that wait come first.
        self.follow_estimates(
            monitor, self._settings, first=self._sent_commands.catch_up, then=self._on_estimate
        )
        self._timer = self.every(self.period, self._on_timer)
        self.every(self._settings.clock_timeout / 2, self._watch_clock, is_wall=True)

    def stop(self) -> None:
        self._publish(Cycle(Verdict(self.now(), Reason.NOT_SET, "The monitor has stopped.")))

    def _on_mode(self, _: object) -> None:
        self._arbiter_heard_at = time.monotonic()

    def _on_policy_command(self, message: object) -> None:
        command = self._asked_codec.read(message)
        now = self.now()
        self._monitor.observe_policy_command(command, now)
        if self._monitor.awaits_verdict(command) and self._pacer.takes_command(now):
            self._restart_timer(self._pacer.overdue_after)
            self._cycle()

    def _on_estimate(self) -> None:
        if self._pacer.takes_estimate(self.now()):
            self._restart_timer(self._pacer.overdue_after)
            self._cycle()

    def _on_timer(self) -> None:
        if self._timer.timer_period_ns > 1.1e9 * self.period:
            self._restart_timer(self.period)
        self._cycle()

    def _restart_timer(self, seconds: float) -> None:
        self._timer.timer_period_ns = round(seconds * 1e9)
        self._timer.reset()

    def _watch_clock(self) -> None:
        if self._pauses.is_paused(now := self.now(), time.monotonic()):
            self._publish(Cycle(Verdict(now, Reason.CLOCK_PAUSED, PAUSED)))

    def _cycle(self) -> None:
        self._sent_commands.catch_up()
        if self._tf:
            self._tf.catch_up()
        now = self.now()
        try:
            cycle = self._monitor.cycle(now, is_live=True)
        except Exception as error:  # A bug must stop the robot, and must not stop the verdicts.
            self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
            cycle = Cycle(Verdict(now, Reason.INTERNAL_ERROR, f"Please report this: {error!r}"))
        verdict = cycle.verdict
        finished = self.now()
        is_overdue = now - self._cycled_at > self._pacer.overdue_after + self.period / 4
        if is_overdue or finished - now > self.period:
            self._overloaded_at = time.monotonic()
        self._cycled_at = now
        if time.monotonic() - self._arbiter_heard_at > _ARBITER_TIMEOUT:
            verdict = Verdict(now, Reason.ARBITER_SILENT, _NO_ARBITER)
        self._publish(replace(cycle, verdict=self._monitor.within_deadline(verdict, finished)))

    def _publish(self, cycle: Cycle) -> None:
        verdict = cycle.verdict
        header = writing.header(verdict.stamp, self.robot.frame)
        self._verdicts.publish(writing.verdict_message(verdict, header))
        self._flags.publish(Bool(data=not cycle.passes))
        if self._tubes.get_subscription_count():
            self._tubes.publish(writing.tube_message(cycle, self.problem.states, header))
        if self._markers.get_subscription_count():
            self._markers.publish(cycle_markers(cycle, self.robot, header))
        is_warning = cycle.model_mismatch and verdict.reason != Reason.MODEL_MISMATCH
        self._warnings = [_MISMATCH] if is_warning else []
        if verdict.safe and not self._monitor.has_heard_commands:
            self._warnings.append(_NO_COMMANDS)
        if time.monotonic() - self._overloaded_at < _OVERLOAD_MEMORY:
            self._warnings.append(_OVERLOADED)
        figures = {"margin": verdict.margin, "compute_time": verdict.compute_time}
        self._reporter.report(verdict.safe, verdict.reason.name, verdict.text, **figures)


if __name__ == "__main__":
    sys.exit(run(MonitorNode))
