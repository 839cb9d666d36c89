"""Receives the map and its updates, and notices when an update may have been missed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from map_msgs.msg import OccupancyGridUpdate
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from reach_monitor.messages import reading
from reach_monitor.ros.node import LATCHED, NEWEST, ProblemNode
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.obstacles.measurements import Grid

_EVERY_UPDATE = QoSProfile(depth=50, reliability=ReliabilityPolicy.RELIABLE)
_LOOK_EVERY = 0.2
"""Wall seconds between two looks at who publishes updates."""


class MapSubscription:
    """Passes the map on `topic`, and the updates on `topic`_updates, to the monitor."""

    def __init__(
        self, node: ProblemNode, monitor: Monitor, topic: str, source: str = "map"
    ) -> None:
        self._source = source
        self._node = node
        self._monitor = monitor
        self._publishers: set[bytes] = set()
        self._waiting: Grid | None = None
        self._sequence_number: int | None = None
        has_info = hasattr(Subscription, "CallbackType")  # Not in Humble.
        on_update = self._on_update if has_info else lambda message: self._on_update(message, {})
        (self._updates,) = node.subscribe(
            OccupancyGridUpdate, f"{topic}_updates", on_update, _EVERY_UPDATE
        )
        node.subscribe(OccupancyGrid, topic, self._on_map, LATCHED, NEWEST)
        node.every(_LOOK_EVERY, self._catch_up, is_wall=True)

    def _on_map(self, message: Any) -> None:
        self._waiting = reading.from_grid(message)
        self._catch_up()

    def _catch_up(self) -> None:
        """Until a simulation's clock has been heard, nobody can tell how old a map is."""
        if now := self._node.now():
            self._watch_publishers(now)
            grid, self._waiting = self._waiting, None
            if grid:
                self._monitor.observe_map(grid, now, self._source)

    def _on_update(self, message: Any, info: Mapping[str, Any]) -> None:
        self._catch_up()
        now = self._node.now()
        update = reading.from_grid_update(message)
        number, last = info.get("publication_sequence_number"), self._sequence_number
        if number is not None and last is not None and number != last + 1:
            self._monitor.miss_map_updates(update.stamp or now, now, self._source)
        self._sequence_number = number
        self._monitor.observe_map_update(update, now, self._source)

    def _watch_publishers(self, now: float) -> None:
        """What a publisher sent before it was found is lost. One that is not reliable is never
        heard at all."""
        found = self._node.get_publishers_info_by_topic(self._updates.topic_name)
        publishers = {bytes(item.endpoint_gid) for item in found}
        is_deaf = any(x.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for x in found)
        if is_deaf or publishers - self._publishers:
            self._monitor.miss_map_updates(now, now, self._source)
            self._sequence_number = None
        self._publishers = publishers
