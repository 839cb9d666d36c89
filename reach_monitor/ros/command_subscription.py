"""Receives the commands that the base was sent, however late the monitor gets round to them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.subscription import Subscription

from reach_monitor.ros.node import EVERY, ProblemNode

_PROMPT = 0.005
"""Wall seconds within which a message counts as not having waited in a simulation."""
_LONGEST_WAIT = 1.0
"""After a longer stall, the monitor forgets what it has heard anyway."""


class CommandSubscription:
    """Subscribes to commands, and works out how long each has waited in the queue.

    A command that waited in the queue may have acted all that time. Taking it for a new one would
    make a busy monitor blame the model for its own delay.
    """

    def __init__(
        self, node: ProblemNode, kind: Any, topic: str, hear: Callable[[Any, float, float], None]
    ) -> None:
        """`hear` gets each message, the time, and the seconds for which it may have waited."""
        self._node = node
        self._hear = hear
        self._in_time_at = node.now()
        has_stamps = hasattr(Subscription, "CallbackType")  # Not in Humble.
        callback = self._on_message if has_stamps else lambda message: self._on_message(message, {})
        (self._subscription,) = node.subscribe(kind, topic, callback, EVERY)

    def _on_message(self, message: Any, info: Mapping[str, Any]) -> None:
        self._pass_on(message, info)
        self.catch_up()

    def catch_up(self) -> None:
        """Takes every waiting message. The executor would take only one between other work."""
        subscription = self._subscription
        for _ in range(EVERY.depth):
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken is None:
                return
            self._pass_on(*taken)

    def _pass_on(self, message: Any, info: Mapping[str, Any]) -> None:
        now = self._node.now()
        stamp = info.get("source_timestamp")
        waited = time.time() - 1e-9 * stamp if stamp else math.inf
        is_prompt = waited <= _PROMPT
        if not stamp or self._node.uses_sim_time:
            # Wall seconds say little here. But it was sent after the last one that came in time.
            waited = 0.0 if is_prompt else now - self._in_time_at
        if is_prompt or not stamp:
            self._in_time_at = now
        self._hear(message, now, min(max(waited, 0.0), _LONGEST_WAIT))
