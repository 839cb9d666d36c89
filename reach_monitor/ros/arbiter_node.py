"""Forwards certified commands, and otherwise publishes the fallback."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
import time
import traceback
from typing import Any

from rclpy.duration import Duration
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from reach_monitor import msg
from reach_monitor.messages import reading, writing
from reach_monitor.messages.markers import mode_markers
from reach_monitor.problem.errors import ProblemError
from reach_monitor.ros.diagnostics import Reporter, type_mismatches
from reach_monitor.ros.node import NEWEST, ProblemNode
from reach_monitor.ros.processes import has_respawned
from reach_monitor.ros.spin import run
from reach_monitor.ros.tf_subscription import TfSubscription
from reach_monitor.safety.arbiter import Arbiter, Decision, Driver
from reach_monitor.safety.clock import Pauses
from reach_monitor.safety.settings import ArbiterSettings

_HEARTBEAT = 0.25
"""Wall seconds after which the mode is repeated, so that the monitor can tell silence."""


class ArbiterNode(ProblemNode):
    def __init__(self) -> None:
        super().__init__("arbiter", shares_memory=False)
        self._settings = self.declare(ArbiterSettings)
        self._sources = {
            Driver.POLICY: self._settings.policy_command_topic,
            Driver.OPERATOR: self._settings.override_topic,
            Driver.FALLBACK: self._settings.fallback_topic,
        }

    def prepare(self) -> None:
        self._outgoing = self.codec(self._settings, "command_type")
        self._incoming = self.codec(self._settings, "policy_command_type")
        self._arbiter = Arbiter(self.problem, self._settings)
        self._inputs = None
        if has_respawned():  # It may have been latched, and only a person releases that.
            self._arbiter.set_latch()
        with contextlib.suppress(ProblemError):  # inputs_type may be set for the monitor alone.
            self._inputs = self.codec(self._settings, "inputs_type")
        self._commands = self.publisher(self._outgoing.kind, self._settings.command_topic)
        self._modes = self.publisher(msg.Mode, "reach_monitor/mode")
        self._markers = self.publisher(MarkerArray, "reach_monitor/markers")
        types = dict.fromkeys(
            self._sources.values(), (self._incoming.type_name, "policy_command_type")
        )
        types[self._settings.command_topic] = (self._outgoing.type_name, "command_type")
        self._reporter = Reporter(self, lambda: type_mismatches(self, types))

    def start(self) -> None:
        self._arbiter.forget()
        self._pauses = Pauses(self._settings.clock_timeout)
        self._driver = Driver.FALLBACK
        self._sent_at = -math.inf
        self._has_new_command = False
        self._sent: tuple[float, ...] = ()
        self._reported_at = -math.inf
        self._joined_at = -math.inf
        self._listeners = 0
        arbiter = self._arbiter
        self._tf = TfSubscription(self, arbiter, self._settings) if arbiter.needs_tf else None
        if self._inputs:
            self.follow_inputs(self._arbiter, self._settings, self._inputs)
        if self._arbiter.needs_estimates:
            self.follow_estimates(self._arbiter, self._settings)
        self.subscribe(msg.Verdict, "reach_monitor/verdict", self._on_verdict, 10)
        for source, topic in self._sources.items():
            if source != Driver.FALLBACK or self.robot.fallback.is_external:
                self.subscribe(
                    self._incoming.kind, topic, functools.partial(self._on_command, source), NEWEST
                )
        self.serve(Trigger, "reach_monitor/reset", self._on_reset)
        self.every(self._arbiter.tick, lambda: self._act(is_tick=True))
        self.every(min(self._arbiter.tick, _HEARTBEAT), self._watch_clock, is_wall=True)

    def stop(self) -> None:
        try:
            for step, command in enumerate(self._arbiter.last_commands(self.now())):
                time.sleep(self._arbiter.tick if step else 0)
                self._send(command, self.now())
        except Exception:
            self._fail_safe()
        self._commands.wait_for_all_acked(Duration(seconds=0.5))

    def _on_verdict(self, message: msg.Verdict) -> None:
        if self._tf:
            self._tf.catch_up()
        self._arbiter.observe_verdict(reading.from_verdict(message), self.now())
        self._act(is_verdict=True)

    def _on_command(self, source: Driver, message: object) -> None:
        self._arbiter.observe_command(self._incoming.read(message), self.now(), source)
        self._has_new_command |= source == self._driver
        self._act()

    def _on_reset(self, _: object, response: Any) -> Any:
        response.success = True
        response.message = "Released." if self._arbiter.release_latch() else "It was not latched."
        return response

    def _watch_clock(self) -> None:
        if self._pauses.is_paused(self.now(), time.monotonic()):
            self._act(is_tick=True)
        elif time.monotonic() - self._reported_at > _HEARTBEAT:
            self._act(is_heartbeat=True)

    def _act(self, **occasion: bool) -> None:
        try:
            self._publish(**occasion)
        except Exception:
            self._fail_safe()

    def _fail_safe(self) -> None:
        """Sends the fallback after an exception, so that the base drops its last command."""
        self._driver = Driver.FALLBACK
        self._arbiter.observe_failure()
        try:
            self._send(self._arbiter.fallback(now := self.now()), now)
        except Exception:
            self._send(self._arbiter.blind_fallback(), self.now())
        self._log_exception()

    def _log_exception(self) -> None:
        self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)

    def _publish(
        self, is_tick: bool = False, is_verdict: bool = False, is_heartbeat: bool = False
    ) -> None:
        """Decides, and sends the command if it is due.

        A command is due when the driver changes, or when the driver has a new one (at most twice
        per tick). The fallback is repeated on every tick. A verdict that changes the command has it
        sent at once, since the base must not keep one that has left the certified box.
        """
        now = self.now()
        decision = self._arbiter.decide(now, self._pauses.is_paused(now, time.monotonic()))
        previous = self._driver
        self._driver = decision.driver
        is_new = self._has_new_command and (
            is_tick or abs(now - self._sent_at) >= self._arbiter.tick / 2
        )
        is_repeat = is_tick and decision.driver == Driver.FALLBACK
        if decision.is_certified:
            is_repeat = is_tick and self.problem.judges_commands
            is_repeat |= (is_tick or is_verdict) and decision.command != self._sent
        is_due = decision.driver != previous or is_new or is_repeat
        if is_due and not (decision.is_muted and self._has_been_heard()):
            self._send(decision.command, now)
        if is_due or is_heartbeat:
            try:
                self._report(decision, now)
            except Exception:  # The right command is out, and has to stand.
                self._log_exception()

    def _has_been_heard(self) -> bool:
        """Whether the newest subscriber has had `stop_pub_timeout` to hear the fallback."""
        count = self._commands.get_subscription_count()
        wall = time.monotonic()
        if count > self._listeners:
            self._joined_at = wall
        self._listeners = count
        return wall - self._joined_at > self._settings.stop_pub_timeout

    def _report(self, decision: Decision, now: float) -> None:
        self._reported_at = time.monotonic()
        header = writing.header(now, self.robot.frame)
        driver = int(decision.driver)
        reason = int(decision.cause)
        self._modes.publish(
            msg.Mode(header=header, driver=driver, reason=reason, text=decision.text)
        )
        values: dict[str, float] = {}
        for name, asked, sent in zip(
            self.problem.controls, decision.asked, decision.command, strict=False
        ):
            values |= {f"asked {name}": asked, f"sent {name}": sent}
        is_ok = decision.driver == Driver.POLICY
        if self._reporter.report(is_ok, decision.cause.name, decision.text, **values):
            self._markers.publish(mode_markers(decision, header))

    def _send(self, command: tuple[float, ...], now: float) -> None:
        self._commands.publish(self._outgoing.write(command, now, self._settings.base_frame))
        self._sent = command
        self._sent_at = now
        self._has_new_command = False


if __name__ == "__main__":
    sys.exit(run(ArbiterNode))
