"""Asks AMCL for a new pose when the monitor needs one. By itself it publishes only after motion."""

from __future__ import annotations

import time
from typing import Any

from std_srvs.srv import Empty

from reach_monitor.ros.node import ProblemNode
from reach_monitor.safety.clock import Backoff
from reach_monitor.safety.listener import Listener

_LOOK_EVERY = 0.25
"""Wall seconds."""


class FixRequest:
    """Calls the no-motion update service while the listener wants a fix, ever more seldom.

    Each call resamples AMCL's particles on the same view, so many would make it overconfident.
    """

    def __init__(self, node: ProblemNode, listener: Listener, service: str) -> None:
        self._listener = listener
        self._client = node.client(Empty, service)
        self._backoff = Backoff(first=1.0, longest=60.0)
        self._reply: Any = None
        node.every(_LOOK_EVERY, self._ask_if_due, is_wall=True)

    def _ask_if_due(self) -> None:
        is_wanted = self._listener.wants_fix and self._client.service_is_ready()
        if self._backoff.is_due(is_wanted, time.monotonic()):
            if self._reply and not self._reply.done():
                self._client.remove_pending_request(self._reply)
            self._reply = self._client.call_async(Empty.Request())
