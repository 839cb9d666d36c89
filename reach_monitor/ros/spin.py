"""The life of a node's process."""

from __future__ import annotations

import gc
import signal
import sys
import traceback
from collections.abc import Callable

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from reach_monitor.problem.errors import ProblemError
from reach_monitor.ros.node import ProblemNode


def run(create: Callable[[], ProblemNode]) -> int:
    """Spins a node until SIGINT or SIGTERM, and returns the exit status."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = create()
        if node.startup.autostart:
            node.trigger_configure()
            if node.failure:
                raise node.failure
            node.trigger_activate()
        gc.freeze()  # A full collection of the libraries' objects would outlast a control period.
        _spin(node, signals)
    except ProblemError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
    return 0


def _spin(node: ProblemNode, signals: list[int]) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not signals:
            try:
                executor.spin_once(timeout_sec=0.1)
            except Exception:  # A message that cannot be handled counts as one that never came.
                node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
    finally:
        node.on_deactivate(None)
        executor.shutdown()
        node.destroy_node()
