"""Subscribes the monitor to the topics of `robot.sources`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from reach_monitor.messages.codec import message_type
from reach_monitor.messages.raw_cloud import CLOUD_TYPE, CloudDecoder
from reach_monitor.messages.sources import READERS
from reach_monitor.problem.robot_definition import CostmapOptions, KeepOutOptions, SensorOptions
from reach_monitor.ros.map_subscription import MapSubscription
from reach_monitor.ros.node import NEWEST, ProblemNode
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.obstacles.keep_out import MAX_POLYGONS

_EVERY_POLYGON = (
    QoSProfile(depth=MAX_POLYGONS, durability=DurabilityPolicy.TRANSIENT_LOCAL),
    QoSProfile(depth=MAX_POLYGONS, reliability=ReliabilityPolicy.BEST_EFFORT),
)
"""Deep, because each id is a message of its own."""
_SEARCH_PERIOD = 0.1


def follow_sources(node: ProblemNode, monitor: Monitor) -> None:
    """Passes each source's messages to the monitor, until the node is deactivated."""
    for options in node.robot.sources.values():
        if isinstance(options, KeepOutOptions):
            _await_publisher(node, monitor, options)
        elif isinstance(options, CostmapOptions):
            MapSubscription(node, monitor, options.topic, options.name)
        elif options.cloud:
            _subscribe_to_clouds(node, monitor, options)
        else:
            (type_name,) = READERS[options.kind]
            _subscribe(node, monitor, options, type_name, NEWEST)


def _subscribe(
    node: ProblemNode,
    monitor: Monitor,
    options: SensorOptions | KeepOutOptions,
    type_name: str,
    *qos: Any,
) -> None:
    assert options.topic
    read: Callable[[Any], Any] = READERS[options.kind][type_name]
    node.subscribe(
        message_type(type_name),
        options.topic,
        lambda message: monitor.observe_source(options.name, read(message), node.now()),
        *qos,
    )


def _subscribe_to_clouds(node: ProblemNode, monitor: Monitor, options: SensorOptions) -> None:
    """A cloud that cannot be decoded is as if it had been lost: the source's time-out applies."""
    assert options.topic
    decode = CloudDecoder()

    def observe(data: bytes) -> None:
        try:
            cloud = decode(data)
        except Exception as error:  # rosbags has no single error type.
            text = f"A message of the {options.title} cannot be read: {error!r}"
            node.get_logger().warning(text, throttle_duration_sec=30.0)
        else:
            monitor.observe_source(options.name, cloud, node.now())

    node.subscribe(message_type(CLOUD_TYPE), options.topic, observe, NEWEST, raw=True)


def _await_publisher(node: ProblemNode, monitor: Monitor, options: KeepOutOptions) -> None:
    """Polygons come in two message types, and DDS allows a node only one for each topic. So the
    first publisher's is taken."""
    topic = node.resolve_topic_name(options.topic)

    def search() -> None:
        for publisher in node.get_publishers_info_by_topic(topic):
            if publisher.topic_type in READERS[options.kind]:
                timer.cancel()
                _subscribe(node, monitor, options, publisher.topic_type, *_EVERY_POLYGON)
                return

    timer = node.every(_SEARCH_PERIOD, search, is_wall=True)
