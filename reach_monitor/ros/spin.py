"""The life of a node's process."""

from __future__ import annotations

import gc
import os
import signal
import sys
import traceback
from collections.abc import Callable

import rclpy
from rclpy.signals import SignalHandlerOptions

from reach_monitor.problem.errors import ProblemError
from reach_monitor.ros.dispatch import Dispatcher
from reach_monitor.ros.node import ProblemNode
from reach_monitor.ros.output import without_blocking

_ENDING = ("HUP", "QUIT", "USR1", "USR2", "ALRM", "VTALRM", "PROF", "XCPU", "IO", "PWR")
"""Beside SIGINT and SIGTERM, the signals from outside that would end the process."""


def run(create: Callable[[], ProblemNode]) -> int:
    """Spins a node until a signal ends it, and returns the exit status."""
    signals = _catch_signals()
    with without_blocking(1), without_blocking(2):
        try:
            _init()
            node = create()
            node.refuse_unknown_parameters(sys.argv)
            if node.startup.autostart:
                node.trigger_configure()
                if node.failure:
                    raise node.failure
                node.trigger_activate()
            gc.freeze()  # A full collection of the libraries' objects would outlast a cycle.
            _spin(node, signals)
        except ProblemError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        finally:
            rclpy.try_shutdown()
    return 0


def _init() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise ProblemError(f"ROS cannot start with these arguments. {error}") from None


def _catch_signals() -> list[int]:
    """Installs the handlers, and returns a list that gains each signal as it arrives.

    Apart from SIGINT and SIGTERM, a signal that is ignored, as under nohup, stays ignored.
    """
    signals: list[int] = []
    others = [signal.Signals[f"SIG{name}"] for name in (*_ENDING, "TSTP")]
    others = [number for number in others if signal.getsignal(number) == signal.SIG_DFL]
    for number in (signal.SIGINT, signal.SIGTERM, *others):
        signal.signal(number, lambda received, _: signals.append(received))
    return signals


def _spin(node: ProblemNode, signals: list[int]) -> None:
    dispatcher = Dispatcher(node)
    try:
        while not signals or signals[0] == signal.SIGTSTP:
            if signals:  # Ctrl-Z
                signals.pop(0)
                _suspend(node)
            for work in dispatcher.wait(timeout=0.1):
                try:
                    work()
                except Exception:  # A message that cannot be handled counts as one that never came.
                    node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
    finally:
        node.on_deactivate(None)
        dispatcher.close()
        node.destroy_node()


def _suspend(node: ProblemNode) -> None:
    """Deactivates the node, stops the process, and activates the node again when it resumes."""
    was_active = node.is_active
    resumed = list[int]()
    signal.signal(signal.SIGCONT, lambda received, _: resumed.append(received))
    node.on_deactivate(None)
    if not resumed:  # Stopping may have taken seconds.
        os.kill(os.getpid(), signal.SIGSTOP)
    if was_active:
        node.on_activate(None)
