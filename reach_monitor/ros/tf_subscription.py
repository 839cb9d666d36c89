"""Receives /tf and /tf_static for a node, at little cost however busy they are."""

from __future__ import annotations

import time
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosbags.typesys import Stores, get_typestore
from tf2_msgs.msg import TFMessage

from reach_monitor.messages import reading
from reach_monitor.ros.node import ProblemNode
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state.transforms import Transform

_DEPTH = 200
_MOVING = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
_STATIC = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""Deep, because each publisher latches a message of its own."""
_DISCOVERY = 2.0
"""Wall seconds that DDS gets to find a publisher, before the robot is taken to have no tf."""


class TfSubscription:
    """Passes tf to a listener until the node is deactivated.

    Messages wait in DDS, and are taken in batches and decoded by rosbags. Waking the executor for
    each, and building rclpy's message objects, would cost several times as much.
    """

    def __init__(self, node: ProblemNode, listener: Listener, settings: Settings) -> None:
        self._node = node
        self._listener = listener
        self._store = get_typestore(Stores.ROS2_JAZZY)
        self._static = node.subscribe_polled(TFMessage, settings.tf_static_topic, _STATIC)
        self._moving = node.subscribe_polled(TFMessage, settings.tf_topic, _MOVING)
        # A publisher on the global topics counts too: a robot in a namespace may keep tf there.
        self._topics = {"/tf", "/tf_static", self._moving.topic_name, self._static.topic_name}
        self._has_publisher = False
        self._started = time.monotonic()
        self._watch_publishers()
        node.every(node.period, self.catch_up, is_wall=True)

    def catch_up(self) -> None:
        """Takes every waiting message."""
        self._take(self._static, is_static=True)
        self._take(self._moving, is_static=False)
        if not self._has_publisher:
            self._watch_publishers()

    def _take(self, subscription: Any, is_static: bool) -> None:
        transforms = []
        with subscription.handle:
            for _ in range(_DEPTH):
                if (taken := subscription.handle.take_message(TFMessage, True)) is None:
                    break
                transforms += self._decoded(taken[0])
        if transforms:
            self._listener.observe_transforms(transforms, is_static, self._node.now())

    def _decoded(self, data: bytes) -> list[Transform]:
        """One publisher's bad message, as with a name that is not UTF-8, must cost no other."""
        try:
            return reading.from_tf(self._store.deserialize_cdr(data, "tf2_msgs/msg/TFMessage"))
        except Exception as error:  # rosbags has no single error type.
            text = f"A tf message cannot be read: {error!r}"
            self._node.get_logger().warning(text, throttle_duration_sec=30.0)
            return []

    def _watch_publishers(self) -> None:
        transforms = self._listener.transforms
        is_published = any(map(self._node.count_publishers, self._topics))
        self._has_publisher = is_published or not transforms.is_empty
        is_early = time.monotonic() - self._started < _DISCOVERY
        transforms.is_expected = self._has_publisher or is_early
