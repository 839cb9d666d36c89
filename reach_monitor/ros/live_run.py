"""Runs a scenario on the real nodes, and records it from their topics."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from reach_monitor import msg
from reach_monitor.messages import reading
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.robot_definition import ESTIMATE_FIELDS
from reach_monitor.ros.processes import NodeFailure, NodeProcess, isolation
from reach_monitor.simulation.scenario import Scenario
from reach_monitor.simulation.trace import Trace

_SIMULATOR_TIMEOUT = 30.0
"""Seconds to wait for the simulator's next message."""


class _Recorder:
    def __init__(self, node: Node, problem: Problem, is_guarded: bool) -> None:
        self.trace = Trace()
        self.heard_at = time.monotonic()
        self._fields = [ESTIMATE_FIELDS.index(f) for f in robot_of(problem).estimate]
        self._policy_drives = not is_guarded
        self._is_corrected = False
        node.create_subscription(Odometry, "ground_truth", self._on_truth, 100)
        node.create_subscription(msg.Mode, "reach_monitor/mode", self._on_mode, 100)
        node.create_subscription(msg.Verdict, "reach_monitor/verdict", self._on_verdict, 100)
        node.create_subscription(msg.Tube, "reach_monitor/tube", self._on_tube, 100)

    def _on_truth(self, message: Odometry) -> None:
        truth = reading.from_odometry(message)
        self.heard_at = time.monotonic()
        self.trace.add_state(
            truth.stamp, truth.values[self._fields], self._policy_drives, self._is_corrected
        )

    def _on_mode(self, message: msg.Mode) -> None:
        self._policy_drives = message.driver in (msg.Mode.POLICY, msg.Mode.CORRECTED)
        self._is_corrected = message.driver == msg.Mode.CORRECTED

    def _on_verdict(self, message: msg.Verdict) -> None:
        self.trace.verdicts.append(reading.from_verdict(message))

    def _on_tube(self, message: msg.Tube) -> None:
        if message.boxes and self.trace.verdicts:
            boxes = np.array([(box.lower, box.upper) for box in message.boxes])
            verdict = self.trace.verdicts[-1]
            self.trace.tubes.append((boxes, verdict.safe and verdict.time_to_violation == np.inf))


def run_live(problem: Problem, scenario: Scenario, is_over: Callable[[Trace], bool]) -> Trace:
    os.environ.update(isolation())
    namespace = f"/demo_{os.getpid()}_{scenario.name}"
    common = {"problem": problem.source.path}
    with ExitStack() as stack:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        node = rclpy.create_node("recorder", namespace=namespace)
        executor = SingleThreadedExecutor()
        stack.callback(node.destroy_node)
        stack.callback(executor.shutdown)
        executor.add_node(node)
        recorder = _Recorder(node, problem, scenario.is_guarded)
        children = []

        def start(name: str, parameters: dict[str, object], *remappings: str) -> None:
            children.append(NodeProcess(name, namespace, common | parameters, *remappings))
            stack.callback(children[-1].stop)

        def spin_until(is_done: Callable[[], bool]) -> None:
            while not is_done():
                executor.spin_once(timeout_sec=0.1)
                _check_alive(children, recorder)

        start("simulator", {"start": scenario.start, **scenario.simulator})
        spin_until(lambda: bool(recorder.trace.times))
        start("policy", {}, *(() if scenario.is_guarded else ("cmd_vel_policy:=cmd_vel",)))
        if scenario.is_guarded:
            start("monitor", {})
            start("arbiter", {})
        spin_until(lambda: is_over(recorder.trace))
    return recorder.trace


def _check_alive(children: list[NodeProcess], recorder: _Recorder) -> None:
    for child in children:
        if child.process.poll() is not None:
            raise NodeFailure(f"the {child.name} node has exited:\n{child.output()}")
    if time.monotonic() - recorder.heard_at > _SIMULATOR_TIMEOUT:
        raise NodeFailure("no message from the simulator. Check that DDS may use loopback.")
