"""A node's status on /diagnostics."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from reach_monitor.messages.writing import header
from reach_monitor.ros.node import ProblemNode

_PERIOD = 1.0


class Reporter:
    """Publishes a node's status, and logs each change of its code and each new warning."""

    def __init__(self, node: ProblemNode, warnings: Callable[[], list[str]]) -> None:
        self._node = node
        self._warnings = warnings
        self._publisher = node.publisher(DiagnosticArray, "/diagnostics")
        self._code: str | None = None
        self._warned: list[str] = []
        self._sent_at = -math.inf

    def report(self, is_ok: bool, code: str, text: str, **values: float) -> bool:
        """Publishes if the code has changed or a second has passed. Returns whether it did."""
        node = self._node
        wall = time.monotonic()
        if code != self._code:
            node.get_logger().info(f"{code}: {text}")
        elif wall - self._sent_at < _PERIOD:
            return False
        self._code = code
        self._sent_at = wall
        warnings = self._warnings()
        for warning in warnings:
            if warning not in self._warned:
                node.get_logger().warning(warning)
        self._warned = warnings
        pairs = {"reason": code} | {key: f"{value:.6g}" for key, value in values.items()}
        status = DiagnosticStatus(
            level=DiagnosticStatus.OK if is_ok and not warnings else DiagnosticStatus.WARN,
            name=node.get_fully_qualified_name(),
            message=" ".join([text, *warnings]),
            values=[KeyValue(key=key, value=value) for key, value in pairs.items()],
        )
        self._publisher.publish(DiagnosticArray(header=header(node.now(), ""), status=[status]))
        return True


def type_mismatches(node: ProblemNode, expected: Mapping[str, tuple[str, str]]) -> list[str]:
    """A warning for each topic that another node uses with a different type.

    `expected` gives each topic's type, and the parameter that sets it.
    """
    warnings = []
    for topic, (wanted, parameter) in expected.items():
        name = node.resolve_topic_name(topic)
        ends = [
            *node.get_publishers_info_by_topic(name),
            *node.get_subscriptions_info_by_topic(name),
        ]
        warnings += [
            f"Another node uses {name} as {other}, not {wanted}: set {parameter}."
            for other in sorted({end.topic_type for end in ends} - {wanted})
        ]
    return warnings
