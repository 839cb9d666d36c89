"""Reads a PointCloud2 as DDS delivers it, without touching its points.

Building rclpy's message would copy them, which costs more than a cycle for a depth camera's cloud,
whether or not a cycle uses it.
"""

from __future__ import annotations

from rosbags.typesys import Stores, get_typestore

from reach_monitor.messages.sources import from_cloud
from reach_monitor.safety.obstacles.measurements import Cloud

CLOUD_TYPE = "sensor_msgs/msg/PointCloud2"


class CloudDecoder:
    def __init__(self) -> None:
        self._store = get_typestore(Stores.ROS2_JAZZY)
        self._store.get_msgdef(CLOUD_TYPE)  # It generates code, which no cycle should wait for.

    def __call__(self, data: bytes) -> Cloud:
        """The cloud in a serialized message, whose bytes it shares. Raises rosbags' errors."""
        return from_cloud(self._store.deserialize_cdr(memoryview(data), CLOUD_TYPE))
